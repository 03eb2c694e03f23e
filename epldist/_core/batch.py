"""A batch of samples of rankings, and the counts that every statistic is built from."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Self

import numpy as np

from .counting import Array, BitTable, ShareTable, count_table

__all__ = [
    "CELLS",
    "Array",
    "ByPosition",
    "ByStage",
    "Slab",
    "batch_size",
    "distinct_rows",
    "first_equal_row",
    "invert",
    "is_plain",
    "repeated",
    "sources",
]

# Cells (samples x items x rankings) handled at once: temporaries of this size stay in cache,
# and memory does not grow with the number of rankings.
CELLS = 144_000


def batch_size(n_items: int, n_rows: int) -> int:
    """Return how many samples of this shape to handle together."""
    # Few rows still leave K x K x K pair counts, and K x K x nodes terms in the marginals.
    return max(1, CELLS // (n_items * max(n_rows, n_items**2 // 2, 32)))


def invert(permutations: Array, axis: int = -1) -> Array:
    """Invert permutations: orderings become ranks, and ranks orderings."""
    shape = [1] * permutations.ndim
    shape[axis] = -1
    places = np.arange(permutations.shape[axis], dtype=permutations.dtype).reshape(shape)
    inverse = np.empty_like(permutations)
    np.put_along_axis(inverse, permutations, places, axis)
    return inverse


def is_plain(orders: Array) -> Array:
    """Say whether orders, along the last axis, are forward or backward."""
    return np.asarray((np.abs(np.diff(np.asarray(orders, int))) == 1).all(axis=-1))


def sources(size: int, n: int) -> Array:
    """Return, as a column, the sample behind each of `n` that repeat `size` samples evenly."""
    return np.arange(n)[:, None] * size // n


def repeated(table: Array, n: int) -> Array:
    """Repeat each sample's row of a (B, R) table evenly, to `n` rows."""
    if len(table) in (1, n):
        return np.broadcast_to(table, (n, table.shape[1]))
    return np.repeat(table, n // len(table), axis=0)


class Slab:
    """A run of rows of a batch, indexed so that gathers from flat arrays do all the work."""

    def __init__(self, orders: Array, weights: Array) -> None:
        size, k, _ = orders.shape
        self.weights = weights
        self._items = orders.transpose(1, 0, 2).astype(np.intp, order="C")
        self._slots: Array | None = None
        if size > 1:
            self._items += np.arange(size)[:, None] * k

    def by_slot(self, values: Array) -> Array:
        """Turn (B, K) values of items into the (K, B, R) values of the items in each slot."""
        return values.take(self._items, mode="clip")  # cheaper than checking bounds

    def item_sums(self, values: Array) -> Array:
        """Add up (K, B, R) values of slots into the (B, K) totals of the items in them."""
        k, size, _ = self._items.shape
        return np.bincount(self._items.ravel(), values.ravel(), size * k).reshape(size, k)

    def by_item(self, values: Array) -> Array:
        """Turn (K, B, R) values of slots into the (B, K, R) values of each item's slot."""
        if self._slots is None:
            k, size, n = self._items.shape
            cells = self._items * n
            cells += np.arange(n)
            self._slots = np.empty((size, k, n), np.intp)
            self._slots.ravel()[cells.ravel()] = np.arange(cells.size)
        return values.take(self._slots, mode="clip")


class _Batch:
    """Samples of equal shape, with rankings on the last axis.

    Parameters
    ----------
    orders : (B, K, R) uint8
        ``orders[b, t, r]`` is the item that row ``r`` of sample ``b`` has in slot ``t``. The
        subclass says whether slots are positions or stages.
    weights : (B, R) float
        How many rankers gave each row, or the share of them that is expected in a group.
    counts : (B, K, K) float, optional
        The value of `counts`, where it is known already.
    """

    def __init__(self, orders: Array, weights: Array, counts: Array | None = None) -> None:
        self.orders = orders
        self.weights = weights
        self.size, self.n_items, self.n_rows = orders.shape
        self.n_slots = self.n_items
        self.total: Array = weights.sum(axis=1)
        # functools.cached_property would make all threads share one lock on Python 3.11.
        self._counts = counts
        self._bits: BitTable | ShareTable | None = None

    def select(self, which: Array) -> Self:
        """Return the samples with the given numbers, which must be sorted and distinct."""
        if len(which) == self.size:
            return self
        counts = None if self._counts is None else self._counts[which]
        return type(self)(self.orders[which], self.weights[which], counts)

    def _rearranged(self, slots: Array) -> tuple[Array, Array, Array]:
        source = sources(self.size, len(slots))
        return (
            self.orders[source, slots],
            repeated(self.weights, len(slots)),
            self.counts[source, slots],
        )

    def slices(self, cells: int = CELLS) -> list[slice]:
        """Cut the rows into runs of about equal length that hold at most about `cells` cells."""
        n_runs = -(-self.orders.size // cells)
        step = -(-self.n_rows // n_runs)
        return [slice(start, start + step) for start in range(0, self.n_rows, step)]

    @property
    def counts(self) -> Array:
        """(B, K, K): how many rankers have item ``i`` in slot ``t``, at ``[b, t, i]``."""
        if self._counts is None:
            self._counts = self._add_up(lambda t: t.slot_counts()).transpose(2, 1, 0).copy()
        return self._counts

    def _add_up(self, count: Callable[[BitTable | ShareTable], Array]) -> Array:
        runs = self.slices(min(2 * CELLS, 60_000 * self.size * self.n_items))
        if len(runs) == 1:
            self._bits = self._bits or count_table(self.orders, self.weights)
            return count(self._bits)
        tables = (count_table(self.orders[:, :, rows], self.weights[:, rows]) for rows in runs)
        return reduce(np.add, map(count, tables))

    def weighted(self, weights: Array) -> Self:
        """Return the same rows with other (B, R) weights."""
        return type(self)(self.orders, weights)


class ByPosition(_Batch):
    """Rankings as they were given: slot t holds the item in position t."""

    @classmethod
    def stack(cls, samples: Sequence[Self]) -> Self:
        """Join single samples, repeating a row with no weight where one has fewer."""
        rows = np.arange(max(sample.n_rows for sample in samples))
        orders = np.concatenate([s.orders.take(rows, axis=2, mode="clip") for s in samples])
        weights = [s.weights.take(rows, axis=1, mode="clip") * (rows < s.n_rows) for s in samples]
        return cls(orders, np.concatenate(weights))

    def in_order(self, rho: Array) -> ByStage:
        """Arrange by the (n B, K) orders `rho`, repeating each sample n times."""
        return ByStage(*self._rearranged(rho))

    def reweighted(self, weights: Array) -> ByPosition:
        """Return a single sample's rows with other (R,) weights, less those that get none."""
        kept = np.flatnonzero(weights)
        return ByPosition(self.orders.take(kept, axis=2), weights[None, kept] * 1.0)

    @property
    def work(self) -> float:
        """The number of cells in one pass over a sample."""
        return self.n_items * self.n_rows


class ByStage(_Batch):
    """Rankings under a reference order, as likelihoods and statistics need them."""

    _pairs: Array | None = None
    _slab: Slab | None = None

    def by_position(self, rho: Array) -> ByPosition:
        """Undo the (B, K) orders `rho`."""
        return ByPosition(*self._rearranged(invert(rho)))

    def slabs(self) -> Iterator[Slab]:
        """Yield the rows run by run. A batch of one run keeps it for the next pass."""
        if self._slab is None and self.orders.size <= CELLS:
            self._slab = Slab(self.orders, self.weights)
        if self._slab is not None:
            yield self._slab
            return
        for rows in self.slices():
            yield Slab(self.orders[:, :, rows], self.weights[:, rows])

    @property
    def pairs(self) -> Array:
        """(B, K - 1, K, K): rankers who have i and j left at stage t, and take i earlier."""
        if self._pairs is None:
            pairs = self._add_up(lambda t: t.first_choices()).transpose(2, 3, 0, 1).copy()
            for stage in range(self.n_items - 3, -1, -1):
                pairs[stage] += pairs[stage + 1]
            self._pairs = pairs.astype(float).swapaxes(0, 1)
        return self._pairs


def first_equal_row(orders: Array, n_values: int) -> Array:
    """Return, for each row, the number of the first row that equals it."""
    n, k = len(orders), n_values
    row_bits = n.bit_length()

    def first_equal(key: Array) -> Array:
        # With the row's number in the low bits, a plain sort groups equal keys in their order.
        packed = np.sort(key << row_bits | np.arange(n))
        rows = packed & ((1 << row_bits) - 1)
        starts = np.diff(packed >> row_bits, prepend=-1) > 0
        key[rows] = rows[starts][starts.cumsum() - 1]
        return key

    key, bound = np.zeros(n, np.int64), 1
    for column in orders.T:
        if bound * k << row_bits >= 2**63:
            key, bound = first_equal(key), n
        key *= k
        key += column
        bound *= k
    return first_equal(key)


def distinct_rows(orders: Array, weights: Array) -> ByPosition:
    """Return (R, K) orders as a batch of one sample, equal rows merged and all rows sorted."""
    rows = np.lexsort(orders.T[::-1])
    rows = rows[weights[rows] > 0]
    orders = orders[rows]
    starts = np.flatnonzero(np.r_[True, (orders[1:] != orders[:-1]).any(axis=1)])
    merged = np.add.reduceat(weights[rows], starts).astype(float)
    return ByPosition(np.ascontiguousarray(orders[starts].T, np.uint8)[None], merged[None])
