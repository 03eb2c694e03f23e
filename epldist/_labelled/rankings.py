"""Complete, strict rankings, held as distinct rows with counts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.batch import Array, ByPosition, distinct_rows, invert
from .._errors import InputError, counted, listed, shown
from .display import Rows, html_table, text_table
from .labels import Label, as_labels, label_array, sorting
from .validation import MAX_RANKINGS, check_n_items, vector


class Rankings:
    """A sample of complete, strict rankings.

    Build one with `from_orderings`, `from_ranks` or `epldist.read_rankings`. Equal rankings are
    merged into one row, and rows keep the order in which they first appear.

    Attributes
    ----------
    items : tuple of int or str
        The labels of the items.
    counts : ndarray
        How many rankers gave each distinct row.
    notes : tuple of str
        How the file was read, if it came from one.
    n_dropped : int
        How many incomplete rankings were dropped on reading.

    Examples
    --------
    >>> data = Rankings.from_orderings([["tea", "cola", "milk"], ["milk", "tea", "cola"]], [3, 1])
    >>> data.items, data.n_rankings
    (('cola', 'milk', 'tea'), 4)
    >>> data.ranks.tolist()
    [[2, 3, 1], [3, 1, 2]]
    """

    items: tuple[Label, ...]
    counts: Array
    notes: tuple[str, ...] = ()
    n_dropped: int = 0
    _orders: Array

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise TypeError("use Rankings.from_orderings, Rankings.from_ranks or read_rankings")

    @classmethod
    def _build(cls, orders: Array, counts: Array, items: Sequence[Label]) -> Rankings:
        """Wrap valid 0-based (R, K) orderings and whole counts."""
        total = counts.sum(dtype=float)
        if total == 0:
            raise InputError("there are no rankings: every count is 0")
        if total > MAX_RANKINGS:
            raise InputError(
                f"{total:,.0f} rankings are more than the limit of {MAX_RANKINGS:,}; "
                "check the counts, or take a random sample"
            )
        if not counts.all():
            orders, counts = orders[counts > 0], counts[counts > 0]
        twin = _first_equal_row(orders)
        first = twin == np.arange(len(twin))
        self = object.__new__(cls)
        self.items = tuple(items)
        self.counts = np.bincount(twin, counts, len(twin))[first].astype(np.int64)
        self._orders = orders.compress(first, axis=0).astype(np.uint8, copy=False)
        self.counts.flags.writeable = self._orders.flags.writeable = False
        return self

    @classmethod
    def from_orderings(cls, rows: Any, counts: ArrayLike | None = None) -> Rankings:
        """Build rankings from rows that list the items, best first.

        Parameters
        ----------
        rows : list of lists, array or DataFrame
            Each row holds every item's label once. Items are sorted, numbers as numbers.
        counts : array_like of int or str, optional
            How many rankers gave each row, or the name of the DataFrame's column that says so.

        Returns
        -------
        Rankings
        """
        table, weights, _ = _table(rows, counts)
        try:
            codes, values = pd.factorize(table.ravel())
        except TypeError:
            raise InputError("items must be numbers or text; rows are nested too deeply") from None
        codes = codes.reshape(table.shape)
        k = table.shape[1]
        if (row := _first((codes < 0).any(axis=1))) is not None:
            raise InputError(f"row {row + 1} has a missing item; complete the row or leave it out")
        ordered = np.sort(codes, axis=1)
        repeats = ordered[:, 1:] == ordered[:, :-1]
        if (row := _first(repeats.any(axis=1))) is not None:
            item = values[ordered[row, repeats[row].argmax()]]
            raise InputError(f"row {row + 1} repeats item {shown(item)}; list each item once")
        if (row := _first(ordered[:, -1] >= k)) is not None:
            raise InputError(
                f"row {row + 1} has item {shown(values[ordered[row, -1]])}, which row 1 lacks; "
                "every row must list the same items"
            )
        labels = as_labels(values)
        order = sorting(labels)
        return cls._build(invert(order)[codes], weights, [labels[i] for i in order])

    @classmethod
    def from_ranks(
        cls, table: Any, items: Iterable[Label] | None = None, counts: ArrayLike | None = None
    ) -> Rankings:
        """Build rankings from a table with one column an item, where rank 1 is best.

        Parameters
        ----------
        table : list of lists, array or DataFrame
            Each row holds every rank from 1 to K once.
        items : sequence of int or str, optional
            The label of each column. The default is a DataFrame's column names, or else 1 to K.
            Where all of them are among a DataFrame's columns, they pick those columns.
        counts : array_like of int or str, optional
            How many rankers gave each row, or the name of the DataFrame's column that says so.

        Returns
        -------
        Rankings
        """
        names = None if items is None else list(items)
        cells, weights, columns = _table(table, counts, names)
        k = cells.shape[1]
        labels = as_labels(names if names is not None else columns or range(1, k + 1))
        if len(labels) != k:
            raise InputError(f"items has {len(labels)} labels, but the table has {k} columns")
        ranks = np.asarray(pd.to_numeric(cells.ravel(), errors="coerce"), float).reshape(-1, k)
        if (row := _first((np.sort(ranks, axis=1) != np.arange(1, k + 1)).any(axis=1))) is not None:
            raise InputError(
                f"row {row + 1} is {listed(cells[row])}; "
                f"each row must hold every rank from 1 to {k} once"
            )
        return cls._build(invert((ranks - 1).astype(np.uint8)), weights, labels)

    @property
    def n_items(self) -> int:
        """The number of items, K."""
        return len(self.items)

    @property
    def n_rankings(self) -> int:
        """The number of rankers, N."""
        return int(self.counts.sum())

    @property
    def ranks(self) -> Array:
        """The rank of each item (1 is best), one row a distinct ranking."""
        return invert(self._orders).astype(int) + 1

    @property
    def orderings(self) -> Array:
        """The labels of the items, best first, one row a distinct ranking."""
        return label_array(self.items)[self._orders]

    def _batch(self) -> ByPosition:
        """Return the core's view, with rows sorted so that their order changes nothing."""
        return distinct_rows(self._orders, self.counts)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Rankings):
            return NotImplemented
        mine, theirs = self._batch(), other._batch()
        return (
            self.items == other.items
            and np.array_equal(mine.orders, theirs.orders)
            and np.array_equal(mine.weights, theirs.weights)
        )

    def _commonest(self) -> tuple[str, list[str], Rows]:
        top = np.argsort(-self.counts, kind="stable")[:5]
        caption = (
            f"{counted(self.n_rankings, 'ranking')} of {self.n_items} items, "
            f"{len(self.counts):,} distinct. The most common:"
        )
        rows = [[listed(self.items[i] for i in self._orders[row]), self.counts[row]] for row in top]
        return caption, ["ordering, best first", "count"], rows

    def __repr__(self) -> str:
        caption, header, rows = self._commonest()
        return f"{caption}\n{text_table(header, rows)}"

    def _repr_html_(self) -> str:
        return html_table(*self._commonest())


def require_rankings(data: object) -> Rankings:
    """Return `data` if it is `Rankings`; a bare table could be ranks or orderings."""
    if not isinstance(data, Rankings):
        raise InputError(
            f"expected Rankings, got {type(data).__name__}; build them with read_rankings, "
            "Rankings.from_orderings or Rankings.from_ranks"
        )
    return data


def _first(flags: Array) -> int | None:
    return int(flags.argmax()) if flags.any() else None


def _first_equal_row(orders: Array) -> Array:
    """Return, for each row, the number of the first row that equals it."""
    n, k = orders.shape
    row_bits = n.bit_length()

    def first_equal(key: Array) -> Array:
        # With the row's number in the low bits, a plain sort groups equal keys in their order.
        packed = np.sort(key << row_bits | np.arange(n))
        rows = packed & ((1 << row_bits) - 1)
        starts = np.diff(packed >> row_bits, prepend=-1) > 0
        key[rows] = rows[starts][starts.cumsum() - 1]
        return key

    key, bound = np.zeros(n, np.int64), 1
    for column in orders.T[:-1]:
        if bound * k << row_bits >= 2**63:
            key, bound = first_equal(key), n
        key *= k
        key += column
        bound *= k
    return first_equal(key)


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
    check_n_items(rows.shape[1])
    weights = np.ones(len(rows)) if counts is None else vector("counts", counts, len(rows))
    if (
        row := _first(~np.isfinite(weights) | (weights < 0) | (weights != weights.round()))
    ) is not None:
        raise InputError(
            f"the count of row {row + 1} is {weights[row]:g}; counts are whole numbers from 0"
        )
    return rows, weights, columns


def _rectangle(rows: Any) -> Array:
    if isinstance(rows, str | dict) or not isinstance(rows, Iterable):
        raise InputError(f"expected a table with one row a ranking, got {shown(rows)}")
    rows = list(rows)
    for number, row in enumerate(rows, 1):
        if isinstance(row, str | set | dict) or not hasattr(row, "__len__"):
            raise InputError(f"row {number} is {shown(row)}; each row must be a list")
        if len(row) != len(rows[0]):
            raise InputError(
                f"row {number} has {len(row)} values, but row 1 has {len(rows[0])}; "
                "every ranking must be complete"
            )
    return np.array(rows, object)
