"""One table of a study's measures, with its methods or tests side by side."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._studies.measure import Measure
from .document import Table
from .rounding import with_error


class Entry(NamedTuple):
    """A value, its Monte Carlo standard error, and the number of data sets behind it."""

    value: float
    mcse: float
    n: int


class Row(NamedTuple):
    """One measure in one cell. A method that is skipped there has None."""

    measure: str
    labels: dict[str, Any]
    entries: list[Entry | None]


class SideBySide(NamedTuple):
    """Rows that are labelled along `dims`, with an entry for each of `methods`."""

    dims: list[str]
    methods: list[str]
    rows: list[Row]
    is_cut: bool


def side_by_side(measures: list[Measure], across: str | None, most: float = math.inf) -> SideBySide:
    """Lay out the labels of `across` as columns, with at `most` so many rows a measure."""
    spread = [measure for measure in measures if across in measure.sizes]
    methods = [str(label) for label in spread[0].labels(str(across))] if spread else ["value"]
    all_dims: dict[str, None] = {}
    rows, is_cut = [], False
    for measure in measures:
        dims = [dim for dim in measure.sizes if dim != across]
        all_dims |= dict.fromkeys(dims)
        labels = {dim: measure.labels(dim) for dim in dims}
        parts = [
            part.transpose(*dims, ...).values
            for part in (measure.value, measure.mcse, measure.n, measure.wanted)
        ]
        for number, place in enumerate(measure.places(dims)):
            if number >= most:
                is_cut = True
                break
            # The truth has no method, and so is the same under each.
            own = (np.broadcast_to(part[tuple(place.values())], len(methods)) for part in parts)
            entries = [
                Entry(value.item(), mcse.item(), int(n)) if wanted else None
                for value, mcse, n, wanted in zip(*own, strict=True)
            ]
            rows.append(Row(measure.name, {dim: labels[dim][place[dim]] for dim in dims}, entries))
    return SideBySide(list(all_dims), methods, rows, is_cut)


def printed_table(table: SideBySide) -> Table:
    """Round the entries for a reader, with each error in brackets."""
    rows = [
        [
            row.measure,
            *(row.labels.get(dim, "") for dim in table.dims),
            _data_sets(row),
            *map(_printed, row.entries),
        ]
        for row in table.rows
    ]
    return Table(["measure", *table.dims, "data sets", *table.methods], rows, 1 + len(table.dims))


def _printed(entry: Entry | None) -> str:
    if entry is None:
        return ""
    if isinstance(entry.value, int):  # a count, which is known exactly
        return str(entry.value)
    return with_error(entry.value, entry.mcse)


def _data_sets(row: Row) -> str:
    """Return the number of data sets behind the row's values, or its range over the methods."""
    counts = [entry.n for entry in row.entries if entry is not None and entry.n] or [0]
    fewest, most = min(counts), max(counts)
    return str(most) if fewest == most else f"{fewest} to {most}"
