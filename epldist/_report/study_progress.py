"""How far a study has come, and what failed or warned on the way."""

import itertools
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from .._errors import counted
from .._storage.damage import DONE, FAILED, SKIPPED
from .._studies.rates import has_warnings
from .document import Section, Table

_MOST_LISTED = 100
_MOST_PRINTED = 10


def progress(results: xr.Dataset) -> dict[str, int]:
    """Count the data sets. Skipped ones are no part of the total."""
    status = results["status"].values
    return {
        "n_total": int((status != SKIPPED).sum()),
        "n_done": int((status == DONE).sum()),
        "n_failed": int((status == FAILED).sum()),
        "n_skipped": int((status == SKIPPED).sum()),
    }


def first_failures(results: xr.Dataset) -> list[dict[str, Any]]:
    """Return the labels and the error of the first failed data sets."""
    first = itertools.islice(_failures(results), _MOST_LISTED)
    return [labels | {"error": error} for labels, error in first]


def failure_counts(results: xr.Dataset) -> list[dict[str, Any]]:
    """Count the failures by method and message, commonest first, each with its first data set."""
    counts: Counter[tuple[Any, str]] = Counter()
    first: dict[tuple[Any, str], dict[str, Any]] = {}
    for labels, error in _failures(results):
        key = labels.pop("method", None), error
        counts[key] += 1
        first.setdefault(key, labels)
    return [
        _with_method(method, {"count": count, "first": first[method, error], "error": error})
        for (method, error), count in counts.most_common()
    ]


def warning_counts(results: xr.Dataset) -> list[dict[str, Any]]:
    """Count the warnings, and the data sets that gave any, by method and kind."""
    if not has_warnings(results):
        return []
    counts = results["warnings_by_kind"]
    by_method = "method" in counts.dims
    found = []
    for place, method in enumerate(counts["method"].values.tolist() if by_method else [None]):
        of_method = counts.isel({"method": place}) if by_method else counts
        for number, kind in enumerate(counts["warning"].values.tolist()):
            own = of_method.isel({"warning": number}).values
            if (warned := own > 0).any():
                row = {"warning": kind, "count": int(own[warned].sum())}
                found.append(_with_method(method, row | {"n_datasets": int(warned.sum())}))
    return found


def problem_sections(results: xr.Dataset) -> list[Section]:
    """Return a section on the failures and one on the warnings, if there are any."""
    sections = []
    if failures := failure_counts(results):
        section = Section("Failed data sets", [_table(failures[:_MOST_PRINTED], len(failures[0]))])
        if rest := failures[_MOST_PRINTED:]:
            n_failed = sum(failure["count"] for failure in rest)
            section.parts = [
                *section.parts,
                f"{n_failed:,} more failed, with {counted(len(rest), 'other message')}; "
                "the variable 'error' holds them all.",
            ]
        sections.append(section)
    if warned := warning_counts(results):
        sections.append(Section("Warnings", [_table(warned, len(warned[0]) - 2)]))
    return sections


def _failures(results: xr.Dataset) -> Iterator[tuple[dict[str, Any], str]]:
    status = results["status"]
    errors = results["error"].transpose(*status.dims).values
    labels = {str(dim): status[dim].values.tolist() for dim in status.dims}
    for place in np.argwhere(status.values == FAILED).tolist():
        own = {dim: labels[dim][i] for dim, i in zip(labels, place, strict=True)}
        yield own, str(errors[tuple(place)])


def _with_method(method: Any, row: dict[str, Any]) -> dict[str, Any]:
    return row if method is None else {"method": method} | row


def _table(rows: list[dict[str, Any]], left: int) -> Table:
    def text(cell: Any) -> Any:
        if isinstance(cell, dict):
            return ", ".join(f"{dim} = {label}" for dim, label in cell.items())
        return cell

    header = [{"n_datasets": "data sets", "first": "first at"}.get(key, key) for key in rows[0]]
    return Table(header, [[text(cell) for cell in row.values()] for row in rows], left)
