"""Lists, arrays and DataFrames as ballots. Nothing is guessed, and a slip is an error."""

import numbers
import warnings
from collections.abc import Callable, Iterable, Set
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from .._core.rows.indexing import Array, invert
from .._errors import InputError, listed, shown
from .ballots import EMPTY, Ballots
from .labels import Label, as_labels, sorting
from .validation import vector

_MEANING = "say what incomplete rows mean with incomplete='top' or 'subset'"
_RANKS_SECOND = "the second argument of from_ranks names the items, so give counts as counts="
_ORDERINGS_SECOND = "the second argument of from_orderings is the counts, so give items as items="

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def ordering_ballots(
    rows: Any, counts: Any, items: Iterable[Label] | None, strict: bool
) -> Ballots:
    """Read rows that list items, best first; a set is a tie. `strict` rows must be complete."""
    table, ranks = rows, None
    if not isinstance(rows, pd.DataFrame | np.ndarray) or np.ndim(rows) == 1:
        table, ranks = _flattened(rows, strict)
    if _are_items(counts, table):
        raise InputError(f"the counts {shown(counts)} are names of items; {_ORDERINGS_SECOND}")
    table, weights, _ = _table(table, counts)
    known = np.array([] if items is None else list(as_labels(items)), object)
    try:
        cells = np.concatenate([known, table.ravel()]) if len(known) else table.ravel()
        codes, values = pd.factorize(cells)
    except TypeError:
        raise InputError("items must be numbers or text; write a tie as a set") from None
    codes = codes[len(known) :].reshape(table.shape)
    ordered = np.sort(codes, axis=1)
    repeats = (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)
    if (row := _first(repeats.any(axis=1))) is not None:
        item = values[ordered[row, repeats[row].argmax()]]
        raise InputError(f"row {row + 1} repeats item {shown(item)}; list each item once")
    if strict and (row := _first(ordered[:, 0] < 0)) is not None:
        raise InputError(f"row {row + 1} has a missing item; complete it, or {_MEANING}")
    n_known = len(known) or (table.shape[1] if strict else len(values))
    if (row := _first(ordered[:, -1] >= n_known)) is not None:
        cause = "items lacks; add it" if len(known) else f"row 1 lacks; correct it, or {_MEANING}"
        raise InputError(f"row {row + 1} has item {shown(values[ordered[row, -1]])}, which {cause}")
    labels = as_labels(values)
    order = np.arange(len(labels)) if len(known) else sorting(labels)
    numbers = np.append(invert(order), EMPTY).astype(np.int32)[codes]
    lines = np.arange(1, len(table) + 1)
    return Ballots([labels[i] for i in order], weights, lines, numbers, ranks, noun="row")


def rank_ballots(table: Any, items: Iterable[Label] | None, counts: Any, strict: bool) -> Ballots:
    """Read a table with one column an item. `strict` rows must be complete."""
    names = None if items is None else list(items)
    cells, weights, columns = _table(table, counts, names)
    k = cells.shape[1]
    if counts is None and names is not None:
        if isinstance(items, str) and items in columns:
            raise InputError(f"{shown(items)} is one column; {_RANKS_SECOND}")
        are_labels = len(names) == len(set(map(str, names))) == k
        if not are_labels and _could_be_counts(names, len(cells)):
            raise InputError(f"the numbers {listed(names)} cannot name {k} items; {_RANKS_SECOND}")
    labels = as_labels(names if names is not None else columns or range(1, k + 1))
    if len(labels) != k:
        raise InputError(f"items has {len(labels)} labels, but the table has {k} columns")
    ranks = np.asarray(pd.to_numeric(cells.ravel(), errors="coerce"), float).reshape(-1, k)
    ranks = np.where(pd.isna(cells), 0, ranks)
    if strict:
        bad = np.sort(ranks, axis=1) != np.arange(1, k + 1)
        need = f"each row must hold every rank from 1 to {k} once, or else {_MEANING}"
    else:
        bad = ~((ranks == 0) | ((ranks >= 1) & (ranks <= k)))
        need = f"a rank is a number from 1 to {k}, and 0 or NaN for none"
    if (row := _first(bad.any(axis=1))) is not None:
        raise InputError(f"row {row + 1} is {listed(cells[row])}; {need}")
    return Ballots(labels, weights, np.arange(1, len(ranks) + 1), ranks=ranks, noun="row")


def doubting_numbers(from_ranks: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make `from_ranks` warn of a second argument that fits both the items and the counts.

    Only a wrapper can see that it came by position, and not as ``items=``, which leaves no doubt.
    """

    @wraps(from_ranks)
    def wrapper(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        found = from_ranks(*args, **kwargs)
        given: tuple[Any, ...] = args[1:]  # the first is the class
        if len(given) == 2 and "counts" not in kwargs and all(hasattr(g, "__len__") for g in given):
            table, names = given[0], list(given[1])
            numbering = names in (list(range(len(names))), list(range(1, len(names) + 1)))
            if _could_be_counts(names, len(table)) and not numbering:
                warnings.warn(
                    f"{listed(names)} were taken as the names of the items; write items= if they "
                    "are, and counts= if they are counts",
                    stacklevel=2,
                )
        return found

    return wrapper


def _could_be_counts(values: list[Any], n_rows: int) -> bool:
    return len(values) == n_rows and all(
        isinstance(v, numbers.Real) and float(v) >= 0 for v in values
    )


def _are_items(counts: Any, table: Any) -> bool:
    """Say whether what came as the counts cannot be that, and lists the first row's items."""
    if not isinstance(counts, list | tuple | range | np.ndarray | pd.Index):
        return False
    if getattr(counts, "ndim", 1) != 1 or np.ndim(table) != 2 or 0 in table.shape:
        return False
    if len(counts) == len(table) and all(str(n).replace(".", "").isdigit() for n in counts[:1]):
        return False
    first_row = {str(item) for item in np.asarray(table[:1])[0] if item is not None}
    return bool(first_row) and first_row <= set(map(str, counts))


def _first(flags: Array) -> int | None:
    return int(flags.argmax()) if flags.any() else None


def _flattened(rows: Any, strict: bool) -> tuple[Array, Array | None]:
    """Return the items of rows of any length, and their ranks if some are tied."""
    rows = _lists(rows)
    if not any(issubclass(kind, Set) for kind in {type(entry) for row in rows for entry in row}):
        width = max(map(len, rows), default=0) or 1
        padded = rows if strict else [[*row, *[None] * (width - len(row))] for row in rows]
        return _rectangle(padded), None
    ranked = [
        [(item, rank) for rank, entry in enumerate(row, 1) for item in _members(entry)]
        for row in rows
    ]
    items = np.full((len(rows), max(1, *map(len, ranked))), None, object)
    ranks = np.zeros(items.shape, np.int32)
    for number, row in enumerate(ranked):
        for place, (item, rank) in enumerate(row):
            items[number, place], ranks[number, place] = item, rank
    return items, ranks


def _members(entry: Any) -> list[Any]:
    return sorted(entry, key=str) if isinstance(entry, Set) else [entry]


def _table(
    rows: Any, counts: Any, pick: list[Label] | None = None
) -> tuple[Array, Array, list[Any]]:
    """Return a rectangular table, its counts, and a DataFrame's own column names."""
    columns = []
    if isinstance(rows, pd.DataFrame):
        if isinstance(counts, str):
            if counts not in rows:
                raise InputError(
                    f"no column {shown(counts)} for the counts among {listed(rows.columns)}"
                )
            rows, counts = rows.drop(columns=counts), rows[counts]
        if not isinstance(rows.columns, pd.RangeIndex):
            if pick and set(pick) <= set(rows.columns):
                rows = rows[pick]
            columns = list(rows.columns)
        rows = rows.to_numpy()
    elif not isinstance(rows, np.ndarray):
        rows = _rectangle(rows)
    if len(rows) == 0:
        raise InputError("there are no rankings: the table is empty")
    if rows.ndim != 2:
        raise InputError(f"expected a table with one row a ranking, got shape {rows.shape}")
    weights = np.ones(len(rows)) if counts is None else vector("counts", counts, len(rows))
    if (
        row := _first(~np.isfinite(weights) | (weights < 0) | (weights != weights.round()))
    ) is not None:
        raise InputError(
            f"the count of row {row + 1} is {weights[row]:g}; counts are whole numbers from 0"
        )
    return rows, weights, columns


def _lists(rows: Any) -> list[Any]:
    if isinstance(rows, str | dict) or not isinstance(rows, Iterable):
        raise InputError(f"expected a table with one row a ranking, got {shown(rows)}")
    rows = list(rows)
    for number, row in enumerate(rows, 1):
        if isinstance(row, str | set | dict) or not hasattr(row, "__len__"):
            raise InputError(f"row {number} is {shown(row)}; each row must be a list")
    return rows


def _rectangle(rows: Any) -> Array:
    rows = _lists(rows)
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(
                f"row {number} has {len(row)} values, but row 1 has {len(rows[0])}; "
                f"complete it, or {_MEANING}"
            )
    return np.array(rows, object)
