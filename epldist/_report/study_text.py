"""A study's results in words and tables."""

import itertools
import json
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from .._errors import counted
from .._storage.damage import DONE, FAILED
from .._studies.grid import Grid
from .._studies.rates import recovery_rates, rejection_rates, study_means
from .document import Document, Section, Table

_MOST_ROWS = 1000


def describe_study(results: xr.Dataset, level: float) -> Document:
    """Describe a study, finished or not."""
    counts = _progress(results)
    headline = (
        f"{results.attrs['kind'].capitalize()} study: "
        f"{counts['n_done']:,} of {counted(counts['n_total'], 'data set')} done"
    )
    if counts["n_failed"]:
        headline += f", {counts['n_failed']:,} failed"
    if counts["n_done"] < counts["n_total"]:
        headline += "; rates count only the finished ones"
    rates = _rates(results, level)
    if "pvalue" in results:
        sections = _power(rates, Grid.from_json(results.attrs["study"]).settings.get("fit", {}))
    else:
        sections = _means(rates) if "has_nan" in results else [_recovery(rates)]
    if failures := _failures(results):
        rows = [list(failure.values()) for failure in failures[:10]]
        sections.append(
            Section("The first failed data sets", [Table(list(failures[0]), rows, len(rows[0]))])
        )
    return Document(f"{headline}.", sections)


def study_json(results: xr.Dataset, level: float) -> dict[str, Any]:
    """Return the object that ``--json`` prints; a rate with no data sets behind it is null."""
    rates, key = _rates(results, level), "means" if "has_nan" in results else "rates"
    rows = [
        row for part in (_by_name(rates) if key == "means" else [rates]) for row in _records(part)
    ]
    head = {"kind": results.attrs["kind"], "seed": results.attrs["seed"], **rates.attrs}
    return head | _progress(results) | {key: rows, "failures": _failures(results)}


def study_toml(results: xr.Dataset) -> str:
    """Return the study file that fills the whole store."""
    grid = Grid.from_json(results.attrs["study"])
    axes = {
        "models" if name == "model" else name: labels
        for name, labels in grid.axes.items()
        if name not in grid.further_axes
    }
    further = {name: grid.axes[name] for name in grid.further_axes}
    if grid.kind != "custom":
        cells = [grid.given(cell) for cell in grid.cells()]
        further = {key: list({str(c[key]): c[key] for c in cells}.values()) for key in cells[0]}
    tables = {
        "parameters": {k: v for k, v in grid.parameters.items() if k not in further},
        "grid": further,
        "fit": grid.settings.pop("fit", {}),
    }
    keys = {
        "kind": grid.kind,
        "seed": int(grid.seed),
        **axes,
        "n_datasets": grid.n_datasets,
        **grid.settings,
    }

    def lines(table: dict[str, Any]) -> str:
        return "\n".join(
            f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items()
        )

    own = any(run["functions"] for run in json.loads(results.attrs["runs"]))
    hint = "# Write your own functions as module:function.\n" if own else ""
    return "\n\n".join(
        [f"{hint}{lines(keys)}", *(f"[{name}]\n{lines(t)}" for name, t in tables.items() if t)]
    )


def _progress(results: xr.Dataset) -> dict[str, int]:
    status = results.status.values
    return {
        "n_total": status.size,
        "n_done": int((status == DONE).sum()),
        "n_failed": int((status == FAILED).sum()),
    }


def _failures(results: xr.Dataset) -> list[dict[str, Any]]:
    dims = [str(dim) for dim in results.status.dims]
    labels = [results[dim].values.tolist() for dim in dims]
    return [
        {dim: values[i] for dim, values, i in zip(dims, labels, cell, strict=True)}
        | {"error": results.error.values[tuple(cell)]}
        for cell in np.argwhere(results.status.values == FAILED)[:100]
    ]


def _rates(results: xr.Dataset, level: float) -> xr.Dataset:
    if "has_nan" in results:
        return study_means(results)
    return rejection_rates(results, level) if "pvalue" in results else recovery_rates(results)


def _by_name(means: xr.Dataset) -> Iterator[xr.Dataset]:
    """Yield each result of a trial alone, since their shapes differ."""
    for name in (name for name in means if f"{name}_n" in means and f"{name}_se" in means):
        yield means[[name, f"{name}_se", f"{name}_n"]]


def _records(rates: xr.Dataset) -> list[dict[str, Any]]:
    if not rates.dims:
        rates = rates.expand_dims("row")
    table = rates.to_dataframe().reset_index().drop(columns="row", errors="ignore")
    return list(json.loads(table.to_json(orient="records", double_precision=15)))


def _with_errors(cell: xr.Dataset, name: str, layout: str = "{:.2f} ({:.3f})") -> list[str]:
    pairs = zip(np.ravel(cell[name]), np.ravel(cell[f"{name}_se"]), strict=True)
    texts = ("-" if np.isnan(value) else layout.format(value, error) for value, error in pairs)
    return [text.replace("(0.", "(.").replace("nan", "-") for text in texts]


def _table(
    rates: xr.Dataset, dims: list[Any], header: list[Any], cells: Callable[[xr.Dataset], list[Any]]
) -> Table:
    """Return a row for each combination of these dimensions' labels."""
    places = itertools.islice(np.ndindex(*(rates.sizes[dim] for dim in dims)), _MOST_ROWS)
    each = (rates.isel(dict(zip(dims, place, strict=True))) for place in places)
    rows = [[*(cell[dim].item() for dim in dims), *cells(cell)] for cell in each]
    if len(rows) < math.prod(rates.sizes[dim] for dim in dims):
        rows.append(["... (--json gives all)", *[""] * (len(rows[0]) - 1)])
    return Table(
        [*({"n_items": "K", "n_rankings": "N"}.get(dim, dim) for dim in dims), *header], rows
    )


def _power(rates: xr.Dataset, fit: dict[str, Any]) -> list[Section]:
    tested = ", ".join(["the EPL", *(f"{key} = {value}" for key, value in fit.items())])
    note = (
        f"Share of data sets with p <= {rates.attrs['level']:g}, with its Monte Carlo standard "
        f"error in brackets. Under the model that is tested ({tested}) this is a test's size; "
        "under others, its power."
    )
    dims = [dim for dim in rates.n.dims if dim not in ("refit", "test")]
    header = ["data sets", *rates.test.values]
    return [
        Section(
            f"Rejection rates, refit = {refit}",
            [
                note,
                _table(
                    rates.sel(refit=refit),
                    dims,
                    header,
                    lambda cell: [int(cell.n[0]), *_with_errors(cell, "rate")],
                ),
            ],
        )
        for refit in rates.refit.values
    ]


def _recovery(rates: xr.Dataset) -> Section:
    def cells(cell: xr.Dataset) -> list[Any]:
        return [
            int(cell.n),
            *(_with_errors(cell, name)[0] for name in ("rate", "spearman", "abs_spearman")),
        ]

    note = (
        "Share of exact recoveries, and mean Spearman correlation between the true and estimated "
        "stage of each position; Monte Carlo standard errors in brackets."
    )
    header = ["data sets", "recovered", "Spearman", "|Spearman|"]
    return Section(
        "Recovery of the reference order", [note, _table(rates, list(rates.n.dims), header, cells)]
    )


def _means(means: xr.Dataset) -> list[Section]:
    parts: list[str | Table] = [
        "Monte Carlo standard errors are in brackets. A value of NaN is left out."
    ]
    for own in _by_name(means):
        name = str(next(iter(own)))

        def cells(cell: xr.Dataset, name: str = name) -> list[Any]:
            return [int(cell[f"{name}_n"]), *_with_errors(cell, name, "{:.4g} ({:.2g})")]

        parts.append(_table(own, list(own[name].dims), ["data sets", name], cells))
    return [Section("Means", parts)]
