"""A study's results in words and tables."""

import itertools
import json
from typing import Any

import numpy as np
import xarray as xr

from .._errors import counted
from .._storage.damage import DONE, FAILED
from .._studies.grid import Grid
from .._studies.rates import recovery_rates, rejection_rates
from .document import Document, Section, Table


def describe_study(results: xr.Dataset, level: float) -> Document:
    """Describe a power or recovery study, finished or not."""
    counts = _progress(results)
    headline = (
        f"{results.attrs['kind'].capitalize()} study: "
        f"{counts['n_done']:,} of {counted(counts['n_total'], 'data set')} done"
    )
    if counts["n_failed"]:
        headline += f", {counts['n_failed']:,} failed"
    if counts["n_done"] < counts["n_total"]:
        headline += "; rates count only the finished ones"
    sections = _power(results, level) if "pvalue" in results else [_recovery(results)]
    if failures := _failures(results):
        rows = [list(failure.values()) for failure in failures[:10]]
        sections.append(
            Section("The first failed data sets", [Table(list(failures[0]), rows, left=5)])
        )
    return Document(f"{headline}.", sections)


def study_json(results: xr.Dataset, level: float) -> dict[str, Any]:
    """Return the object that ``--json`` prints; a rate with no data sets behind it is null."""
    rates = rejection_rates(results, level) if "pvalue" in results else recovery_rates(results)
    rows = json.loads(
        rates.to_dataframe().reset_index().to_json(orient="records", double_precision=15)
    )
    head = {"kind": results.attrs["kind"], "seed": results.attrs["seed"], **rates.attrs}
    return head | _progress(results) | {"rates": rows, "failures": _failures(results)}


def study_toml(results: xr.Dataset) -> str:
    """Return the study file that fills the whole store."""
    grid = Grid.from_json(results.attrs["study"])
    axes = {"models" if name == "model" else name: labels for name, labels in grid.axes.items()}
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
    return f"{hint}{lines(keys)}\n\n[parameters]\n{lines(grid.parameters)}"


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


def _with_errors(cell: xr.Dataset, name: str) -> list[str]:
    pairs = zip(np.ravel(cell[name]), np.ravel(cell[f"{name}_se"]), strict=True)
    return [
        "-"
        if np.isnan(value)
        else f"{value:.2f} ({error:.3f})".replace("(0.", "(.").replace("nan", "-")
        for value, error in pairs
    ]


def _power(results: xr.Dataset, level: float) -> list[Section]:
    rates = rejection_rates(results, level)
    sections = []
    for refit in rates.refit.values:
        rows = []
        for model, k, n in itertools.product(
            rates.model.values, rates.n_items.values, rates.n_rankings.values
        ):
            cell = rates.sel(refit=refit, model=model, n_items=k, n_rankings=n)
            rows.append([model, k, n, int(cell.n[0]), *_with_errors(cell, "rate")])
        note = (
            f"Share of data sets with p <= {level:g}, "
            "with its Monte Carlo standard error in brackets. "
            "Under epl this is a test's size; under other models, its power."
        )
        table = Table(["model", "K", "N", "data sets", *rates.test.values], rows)
        sections.append(Section(f"Rejection rates, refit = {refit}", [note, table]))
    return sections


def _recovery(results: xr.Dataset) -> Section:
    rates = recovery_rates(results)
    rows = []
    for k, n, method in itertools.product(
        rates.n_items.values, rates.n_rankings.values, rates.method.values
    ):
        # A dict, because sel has a keyword of its own called method.
        cell = rates.sel({"n_items": k, "n_rankings": n, "method": method})
        figures = [_with_errors(cell, name)[0] for name in ("rate", "spearman", "abs_spearman")]
        rows.append([method, k, n, int(cell.n), *figures])
    note = (
        "Share of exact recoveries, "
        "and mean Spearman correlation between the true and estimated stage "
        "of each position; Monte Carlo standard errors in brackets."
    )
    header = ["method", "K", "N", "data sets", "recovered", "Spearman", "|Spearman|"]
    return Section("Recovery of the reference order", [note, Table(header, rows)])
