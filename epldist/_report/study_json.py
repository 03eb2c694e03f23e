"""A study's results as plain values, unrounded."""

import math
from collections.abc import Hashable
from typing import Any

import xarray as xr

from .._studies.measure import Measure, free_name
from .._studies.performance import has_estimates, reference_method, rejection_alone
from .._studies.rates import (
    mean_measures,
    names_of_means,
    rate_measure,
    recovery_rates,
    rejection_rates,
)
from .study_measures import custom_measures
from .study_progress import failure_counts, first_failures, progress, warning_counts

_Rows = list[dict[str, Any]]


def study_json(results: xr.Dataset, level: float, reference: str | None = None) -> dict[str, Any]:
    """Return the object that ``--json`` prints; a value that is unknown or infinite is null."""
    kind = results.attrs["kind"]
    found = {"kind": kind, "seed": results.attrs["seed"]}
    if kind == "power" or has_estimates(results):
        found["level"] = level
    found |= progress(results)
    if kind == "custom":
        found["means"] = _means(results)
    else:
        rates = rejection_rates(results, level) if kind == "power" else recovery_rates(results)
        found["rates"] = _rows(rate_measure(rates, results), {str(n): rates[n] for n in rates})
    if has_estimates(results):
        found |= _performance(results, level, reference)
    if kind == "custom" and (rate := rejection_alone(results, level)):
        taken: set[Hashable] = set(rate.sizes)
        names = (free_name(taken, name) for name in ("rejection", "rejection_mcse"))
        columns = dict(zip(names, (rate.value, rate.mcse), strict=True))
        found |= {"level": level, "rejection": _rows(rate, columns)}
    return found | {
        "failures": first_failures(results),
        "failure_counts": failure_counts(results),
        "warnings": warning_counts(results),
    }


def _means(results: xr.Dataset) -> _Rows:
    """Return the rows of each result in turn, since their shapes differ."""
    _, names = names_of_means(results)
    rows = []
    for mean in mean_measures(results):
        error_name, count_name = names[mean.name]
        rows += _rows(mean, {mean.name: mean.value, error_name: mean.mcse, count_name: mean.n})
    return rows


def _performance(results: xr.Dataset, level: float, reference: str | None) -> dict[str, Any]:
    found = custom_measures(results, level, reference)
    if found.refusal:
        return {"performance": None, "performance_note": found.refusal}
    taken: set[Hashable] = set(found.performance[0].sizes)
    columns = {}
    for measure in found.performance:
        columns[free_name(taken, measure.name)] = measure.value
        columns[free_name(taken, f"{measure.name}_mcse")] = measure.mcse
    return {
        "reference": reference_method(results, reference),
        "performance": _rows(found.performance[0], columns),
    }


def _rows(layout: Measure, columns: dict[str, xr.DataArray]) -> _Rows:
    """Return the labels and the values of each cell of `layout` that is not skipped."""
    dims = list(layout.sizes)
    labels = {dim: layout.labels(dim) for dim in dims}
    arrays = {name: column.transpose(*dims).values for name, column in columns.items()}
    rows = []
    for place in layout.places(dims):
        row = {dim: labels[dim][position] for dim, position in place.items()}
        row |= {name: array[tuple(place.values())].item() for name, array in arrays.items()}
        rows.append({name: _finite(value) for name, value in row.items()})
    return rows


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
