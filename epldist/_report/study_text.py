"""A study's results in words and tables."""

import itertools
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from .._errors import counted, printable
from .._studies.grid import Grid
from .._studies.measure import Measure
from .._studies.performance import reference_method
from .._studies.rates import rate_measure, recovery_rates, rejection_rates
from .document import Document, Section, Table, Topic
from .rounding import with_error
from .side_by_side import printed_table, side_by_side
from .study_measures import custom_measures, method_dimension
from .study_progress import problem_sections, progress

_MOST_ROWS = 1000
_MORE = "... (--json gives all)"


def describe_study(results: xr.Dataset, level: float, reference: str | None = None) -> Document:
    """Describe a study, finished or not."""
    kind = results.attrs["kind"]
    if kind == "custom":
        sections = _custom(results, level, reference)
    elif kind == "power":
        sections = _power(results, level)
    else:
        sections = [_recovery(results)]
    return Document(_headline(results), [*sections, *problem_sections(results)])


def _headline(results: xr.Dataset) -> str:
    counts = progress(results)
    headline = (
        f"{results.attrs['kind'].capitalize()} study: "
        f"{counts['n_done']:,} of {counted(counts['n_total'], 'data set')} done"
    )
    if counts["n_failed"]:
        headline += f", {counts['n_failed']:,} failed"
    if counts["n_skipped"]:
        headline += f"; {counts['n_skipped']:,} more skipped"
    if Grid.from_json(results.attrs["study"]).methods:
        headline += " (each counts once for each method)"
    if counts["n_done"] < counts["n_total"]:
        headline += "; rates count only the finished ones"
    return f"{headline}."


def study_toml(results: xr.Dataset) -> str:
    """Return the study file that fills the whole store."""
    grid = Grid.from_json(results.attrs["study"])
    axes = {
        "models" if name == "model" else name: labels
        for name, labels in grid.axes.items()
        if name not in grid.further_axes
    }
    further = {name: grid.axes[name] for name in grid.further_axes}
    if grid.methods:
        axes["methods"] = axes.pop("method")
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
    if grid.skip:
        keys["skip"] = grid.skip

    def lines(table: dict[str, Any]) -> str:
        return "\n".join(_toml_pair(key, value) for key, value in table.items())

    own = any(run["functions"] for run in json.loads(results.attrs["runs"]))
    hint = "# Write your own functions as module:function.\n" if own else ""
    return "\n\n".join(
        [f"{hint}{lines(keys)}", *(f"[{name}]\n{lines(t)}" for name, t in tables.items() if t)]
    )


def _toml_pair(key: str, value: Any) -> str:
    is_bare = key.isascii() and key.isidentifier()
    return f"{key if is_bare else _toml_value(key)} = {_toml_value(value)}"


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_toml_pair(key, own) for key, own in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml_value, value)) + "]"
    # TOML writes texts, numbers and booleans as JSON does, but for one more control character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _with_errors(cell: Measure) -> list[str]:
    pairs = zip(np.ravel(cell.value), np.ravel(cell.mcse), strict=True)
    texts = ("-" if np.isnan(value) else f"{value:.2f} ({error:.3f})" for value, error in pairs)
    return [text.replace("(0.", "(.").replace("nan", "-") for text in texts]


def _table(
    measure: Measure,
    dims: list[str],
    header: list[Any],
    cells: Callable[[dict[str, int]], list[Any]],
) -> Table:
    """Return a row for each combination of these dimensions' labels that is not skipped."""
    labels = {dim: measure.labels(dim) for dim in dims}
    places = list(itertools.islice(measure.places(dims), _MOST_ROWS + 1))
    rows = [
        [*(labels[dim][place[dim]] for dim in dims), *cells(place)] for place in places[:_MOST_ROWS]
    ]
    if len(places) > _MOST_ROWS:
        rows.append([_MORE, *[""] * (len(rows[0]) - 1)])
    return Table(
        [*({"n_items": "K", "n_rankings": "N"}.get(dim, dim) for dim in dims), *header], rows
    )


def _power(results: xr.Dataset, level: float) -> list[Section]:
    fit = Grid.from_json(results.attrs["study"]).settings.get("fit", {})
    tested = ", ".join(["the EPL", *(f"{key} = {value}" for key, value in fit.items())])
    note = (
        f"Share of data sets with p <= {level:g}, with its Monte Carlo standard "
        f"error in brackets. Under the model that is tested ({tested}) this is a test's size; "
        "under others, its power."
    )
    rate = rate_measure(rejection_rates(results, level), results)
    dims = [dim for dim in rate.sizes if dim not in ("refit", "test")]
    header = ["data sets", *rate.labels("test")]

    def table(own: Measure) -> Table:
        def cells(place: dict[str, int]) -> list[Any]:
            cell = own.at(place)
            return [int(cell.n[0]), *_with_errors(cell)]

        return _table(own, dims, header, cells)

    return [
        Section(f"Rejection rates, refit = {refit}", [note, table(rate.at({"refit": number}))])
        for number, refit in enumerate(rate.labels("refit"))
    ]


def _recovery(results: xr.Dataset) -> Section:
    rates = recovery_rates(results)
    measures = [rate_measure(rates, results, name) for name in ("rate", "spearman", "abs_spearman")]
    rate = measures[0]

    def cells(place: dict[str, int]) -> list[Any]:
        return [int(rate.n[place]), *(_with_errors(own.at(place))[0] for own in measures)]

    note = (
        "Share of exact recoveries, and mean Spearman correlation between the true and estimated "
        "stage of each position; Monte Carlo standard errors in brackets."
    )
    header = ["data sets", "recovered", "Spearman", "|Spearman|"]
    return Section(
        "Recovery of the reference order", [note, _table(rate, list(rate.sizes), header, cells)]
    )


def _custom(results: xr.Dataset, level: float, reference: str | None) -> list[Section]:
    found = custom_measures(results, level, reference)
    sections = []
    if found.performance:
        sections.append(_performance(results, found.performance, level, reference))
    if found.refusal:
        sections.append(
            Section("Performance", [f"Not computed: {found.refusal}."], Topic.PERFORMANCE)
        )
    if found.means or not sections:
        note = "Monte Carlo standard errors are in brackets. A value of NaN is left out."
        sections.append(Section("Means", [note, *map(_mean_table, found.means)], Topic.MEANS))
    return sections


def _performance(
    results: xr.Dataset, measures: list[Measure], level: float, reference: str | None
) -> Section:
    names = {measure.name for measure in measures}
    notes = ["Monte Carlo standard errors are in brackets."]
    if (label := reference_method(results, reference)) is not None:
        notes.append(
            f"precision_gain (in percent) and mse_difference compare with {printable(label)}, on "
            "the data sets that both methods have."
        )
    if "se_error" in names:
        notes.append("se_error is in percent.")
        notes.append(
            f"A method that gives no limits has the normal {100 * (1 - level):g}% interval."
        )
    if "rejection" in names:
        notes.append(f"A test rejects if p <= {level:g} or, with no p, if the interval misses 0.")
    shown = [own for own in measures if own.name != "n_missing" or own.value.any()]
    most = _MOST_ROWS // len(shown)
    whole = side_by_side(shown, method_dimension(results), most)
    table = printed_table(whole)
    if whole.is_cut:
        table.rows = [*table.rows, [_MORE, *[""] * (len(table.header) - 1)]]
    return Section("Performance", [" ".join(notes), table], Topic.PERFORMANCE)


def _mean_table(mean: Measure) -> Table:
    def cells(place: dict[str, int]) -> list[Any]:
        index = tuple(place.values())
        return [
            int(mean.n.values[index]),
            with_error(mean.value.values[index], mean.mcse.values[index]),
        ]

    return _table(mean, list(mean.sizes), ["data sets", mean.name], cells)
