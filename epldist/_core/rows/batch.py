"""A batch of samples of rankings, and the counts that every statistic is built from.

A row is a sequence of blocks, and what it hides is the order within them. A top ends in one block,
and a complete ranking has a block for each item. Each slot holds an item, and the first position of
its block. With five items, and - for `ABSENT`:

    ranking                      orders       blocks
    complete, 2 > 0 > 4 > 1 > 3  2 0 4 1 3    0 1 2 3 4
    the top 2 > 0                2 0 1 3 4    0 1 2 2 2
    a tie, 2 > 0 = 4 > 1 > 3     2 0 4 1 3    0 1 1 3 4
    the subset 2 > 0 > 4         2 0 4 . .    0 1 2 - -

A batch has B samples of R rows, each of M slots, from K items.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from .counting import BitTable, ShareTable, count_table
from .indexing import CELLS, Array, chunks, repeated
from .streams import stream

# The block of a slot beyond the end of a short row.
ABSENT = 255
# The most tied items in a row whose orders can be summed over under any reference order.
MAX_TIED = 12


class Panel(NamedTuple):
    """What sets the rankers of R rows apart, in every sample of a batch.

    `unit` is one ranker's survey weight, and `clusters` numbers any clusters. `traits` are (R, Z),
    and `attributes` (R, K, A); either may have no columns. Rows of the same `persons` share a
    group or a factor's score, and `members` are the (R, Z) covariates of a group's share.
    """

    unit: Array
    clusters: Array | None
    traits: Array
    attributes: Array
    persons: Array | None = None
    members: Array | None = None

    def take(self, rows: Array) -> Panel:
        """Return that of some rows."""
        return Panel._make(None if part is None else part.take(rows, axis=0) for part in self)


@dataclass(eq=False)
class Rows:
    """Samples of equal shape, with rankings on the last axis.

    Parameters
    ----------
    orders : (B, M, R) int
        The item in each slot of each row. Slots are positions, or after `in_order` stages.
    weights : (B, R) float
        What each row counts for: its rankers, or the share of them that is expected in a group.
    n_items : int
    blocks : (B, M, R) uint8, optional
        The first position of each slot's block, or `ABSENT`. None for complete rankings.
    panel : Panel, optional
    design_effect : float
        So many rankings from the panel's clusters are worth one independent ranking.
    """

    orders: Array
    weights: Array
    n_items: int
    blocks: Array | None = None
    panel: Panel | None = None
    design_effect: float = 1.0
    # Kept once known. functools.cached_property would make all threads share a lock.
    _shapes: Array | None = None
    _counts: Array | None = None

    def __post_init__(self) -> None:
        self.size, self.n_slots, self.n_rows = self.orders.shape
        self.total: Array = self.weights.sum(axis=1)
        self._bits: BitTable | ShareTable | None = None

    @classmethod
    def of(cls, orders: Array, weights: Array, n_items: int, blocks: Array | None = None) -> Rows:
        """Return (R, M) rows as a batch of one sample, in their own order."""
        by_slot = None if blocks is None else np.ascontiguousarray(blocks.T)[None]
        return cls(np.ascontiguousarray(orders.T)[None], weights[None] * 1.0, n_items, by_slot)

    @classmethod
    def stacked(cls, samples: Sequence[Rows]) -> Rows:
        """Join single samples, padded with rows that count for nothing."""
        n = max(sample.n_rows for sample in samples)
        padded = [sample.take(np.arange(n) % sample.n_rows) for sample in samples]
        orders = np.vstack([sample.orders for sample in padded])
        weights = np.vstack([sample.weights for sample in padded])
        weights *= np.arange(n) < [[sample.n_rows] for sample in samples]
        blocks = (
            None if padded[0].is_complete else np.vstack([sample.slot_blocks for sample in padded])
        )
        return cls(orders, weights, samples[0].n_items, blocks)

    def distinct(self) -> Rows:
        """Return a single sample with equal rows merged, and sorted so that their order is lost."""
        if self.panel is not None:  # then no two are equal
            return self.sample(0)
        keys = self.orders[0].T
        keys = keys if self.blocks is None else packed(keys, self.blocks[0].T)
        # Two narrow keys sort faster than one wide one.
        tables = [keys] if self.blocks is None else unpacked(keys)
        rows = np.lexsort([column for table in tables for column in table.T[::-1]])
        rows = rows[self.weights[0, rows] > 0]
        keys = keys[rows]
        starts = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)])
        orders, blocks = (keys[starts], None) if self.blocks is None else unpacked(keys[starts])
        return Rows.of(orders, np.add.reduceat(self.weights[0, rows], starts), self.n_items, blocks)

    def _indexed(self, pick: Callable[[Array], Array], counts: Array | None = None) -> Rows:
        """Return the rows with `pick` applied to each table, and these `counts` if known."""
        return replace(
            self,
            orders=pick(self.orders),
            weights=pick(self.weights),
            blocks=None if self.blocks is None else pick(self.blocks),
            _shapes=None if self._shapes is None else pick(self._shapes),
            _counts=counts,
        )

    def select(self, which: Array) -> Rows:
        """Return the samples with these sorted, distinct numbers. A lone sample stands for all."""
        if self.size in (1, len(which)):
            return self
        counts = None if self._counts is None else self._counts[which]
        return self._indexed(lambda table: table[which], counts)

    def sample(self, number: int) -> Rows:
        """Return one sample, less any rows that count for nothing."""
        own = self.select(np.array([number]))
        return own if own.weights.all() else own.reweighted(own.weights[0])

    def copies(self, n: int) -> Rows:
        """Return a batch of `n` copies of a single sample, which may be written to."""
        return self._indexed(lambda table: table.repeat(n, axis=0))

    def take(self, rows: Array | slice) -> Rows:
        """Return some of the rows."""
        numbers = np.arange(self.n_rows)[rows]
        found = self._indexed(lambda table: table.take(numbers, axis=-1))
        found.panel = self.panel and self.panel.take(numbers)
        return found

    def weighted(self, weights: Array) -> Rows:
        """Return the same rows with other (B, R) weights."""
        return self if weights is self.weights else replace(self, weights=weights, _counts=None)

    def reweighted(self, weights: Array) -> Rows:
        """Return a single sample's rows with other (R,) weights, less those that get none."""
        return self.weighted(weights[None] * 1.0).take(np.flatnonzero(weights))

    def thinned(self, n_rows: float) -> Rows:
        """Keep about so many rows of a single sample, the common ones surely, to stand for all.

        A row is kept with the chance min(weight / unit, 1), and its weight is divided by that
        chance, as in the Horvitz-Thompson estimator. All weights are then divided by any unit above
        1, so that the total stays near what was really kept.
        """
        if n_rows >= self.n_rows:
            return self
        weights = self.weights[0]
        if self.persons is not None:  # they are kept whole, and all have the same chance
            is_kept = stream("subsample").random(self.persons.max() + 1) < n_rows / self.n_rows
            kept_weights = weights * is_kept[self.persons]
            return self.reweighted(kept_weights) if kept_weights.any() else self
        unit = weights.sum() / n_rows
        for _ in range(5):  # find the unit at which the chances sum to `n_rows`
            unit *= np.minimum(weights / unit, 1).sum() / n_rows
        chance = np.minimum(weights / unit, 1)
        kept = stream("subsample").random(self.n_rows) < chance
        return self.reweighted(kept * weights / np.maximum(chance, 1e-300) / max(unit, 1))

    def in_order(self, rho: Array) -> Rows:
        """Put the rows in stage order: slot t then holds what was in position rho[t].

        `rho` is (c B, M), with c orders for each sample, which is repeated for each of them.
        """
        n = len(rho)
        sample = np.arange(n)[:, None] * self.size // n
        cells = sample, rho
        return replace(
            self,
            orders=self.orders[cells],
            weights=repeated(self.weights, n),
            blocks=None if self.blocks is None else self.blocks[cells],
            _shapes=None if self.blocks is None else repeated(self.shapes, n),
            _counts=None if self._counts is None else self._counts[cells],
        )

    @property
    def is_complete(self) -> bool:
        """Whether every row ranks every item, with no ties."""
        return self.blocks is None

    @property
    def is_personal(self) -> bool:
        """Whether each row has supports of its own, so that a table of them is (B, R K)."""
        return self.panel is not None and self.panel.traits.size + self.panel.attributes.size > 0

    @property
    def voters(self) -> Array:
        """(B, R): the number of rankers who gave each row, whatever their survey weights."""
        return self.weights if self.panel is None else (self.weights / self.panel.unit).round()

    @property
    def weighting_effect(self) -> float:
        """The mean squared survey weight of a single sample's rankers."""
        if self.panel is None:
            return 1.0
        return float(np.average(self.panel.unit**2, weights=self.voters[0]))

    @property
    def n_units(self) -> float:
        """The number of a single sample's rankers, or of its persons if it has any."""
        return float(self.voters.sum() if self.persons is None else len(np.unique(self.persons)))

    @property
    def clusters(self) -> Array | None:
        """(R,): the number of each row's cluster, if there are any."""
        return None if self.panel is None else self.panel.clusters

    @property
    def persons(self) -> Array | None:
        """The (R,) number of each row's person, if one may have given several rows."""
        return None if self.panel is None else self.panel.persons

    @property
    def members(self) -> Array | None:
        """The (R, Z) covariates on which the groups' shares depend, if there are any."""
        return None if self.panel is None else self.panel.members

    @property
    def slot_blocks(self) -> Array:
        """`blocks`, for complete rankings too."""
        own = np.arange(self.n_slots, dtype=np.uint8)[:, None]
        return np.broadcast_to(own, self.orders.shape) if self.blocks is None else self.blocks

    @property
    def shapes(self) -> Array:
        """(B, 3, R): each row's number of items, of tied items and of blocks."""
        if self.blocks is None:
            strict = np.array([[self.n_slots], [0], [self.n_slots]], np.uint8)
            return np.broadcast_to(strict, (self.size, 3, self.n_rows))
        if self._shapes is None:
            present = self.blocks != ABSENT
            same = np.zeros((self.size, self.n_slots + 1, self.n_rows), bool)
            same[:, 1:-1] = (self.blocks[:, 1:] == self.blocks[:, :-1]) & present[:, 1:]
            tied = same[:, 1:] | same[:, :-1]
            begins_block = present & ~same[:, :-1]
            flags = present, tied, begins_block
            self._shapes = np.stack([flag.sum(axis=1, dtype=np.uint8) for flag in flags], axis=1)
        return self._shapes

    @property
    def lengths(self) -> Array:
        """(B, R): the number of items in each row."""
        return self.shapes[:, 0].astype(int)

    @property
    def n_tied(self) -> Array:
        """(B, R): the number of items in each row that are in ties."""
        return self.shapes[:, 1].astype(int)

    @property
    def hidden(self) -> float:
        """The share of a single sample's places that lie in a tie."""
        return float(self.shapes[0, 1] @ self.weights[0] / self.total[0] / self.n_slots)

    @property
    def is_ragged(self) -> bool:
        """Whether rows differ in length, so that only forward and backward have a meaning."""
        return self.blocks is not None and bool(self.shapes[:, 0].min() < self.n_slots)

    @property
    def takes_any_order(self) -> bool:
        """Whether the likelihood is defined, and within reach, beyond forward and backward."""
        within = self.blocks is None or bool(self.shapes[:, 1].max() <= MAX_TIED)
        return self.n_slots > 2 and within and not self.is_ragged

    @property
    def work(self) -> float:
        """The rough cost of one pass over a sample, in cells of a complete one."""
        if self.blocks is None:
            return self.n_items * self.n_rows
        lengths, n_tied, _ = self.shapes[0].astype(float)
        states = np.where(n_tied > MAX_TIED, 20.0 * self.n_slots, 2**n_tied)
        return float(2 * np.sum(states + 2 * lengths))

    def chunks(self, cells: int = CELLS) -> list[slice]:
        """Cut the rows into chunks of about equal length, of at most about `cells` cells."""
        n_chunks = math.ceil(self.orders.size / cells)
        return chunks(self.n_rows, math.ceil(self.n_rows / n_chunks))

    def cells(self, rows: slice = slice(None)) -> Array:
        """Return the (M, B r) places of some rows' items in a flat table of supports."""
        cells = self.orders[:, :, rows].transpose(1, 0, 2).astype(np.intp, order="C")
        if self.is_personal:
            numbers = np.arange(self.size)[:, None] * self.n_rows + np.arange(self.n_rows)[rows]
            cells += numbers * self.n_items
        elif self.size > 1:
            cells += np.arange(self.size)[:, None] * self.n_items
        return cells.reshape(self.n_slots, -1)

    def by_length(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the flat numbers of rows of one length m, with their (m, n) `cells` and blocks."""
        cells, blocks = self.cells(), self.slot_blocks.transpose(1, 0, 2).reshape(self.n_slots, -1)
        if not self.is_ragged:
            yield np.arange(cells.shape[1]), cells, blocks
            return
        lengths = self.lengths.ravel()
        for m in np.unique(lengths):
            rows = np.flatnonzero(lengths == m)
            present = (blocks[:, rows] != ABSENT).T
            own_cells = cells[:, rows].T[present].reshape(-1, m).T.copy()
            own_blocks = blocks[:, rows].T[present].reshape(-1, m).T.copy()
            yield rows, own_cells, own_blocks

    @property
    def counts(self) -> Array:
        """(B, M, K): items in slots, with tied items spread evenly over their block's positions."""
        if self._counts is None and self.blocks is None:
            self._counts = self._add_up(lambda t: t.slot_counts()).transpose(2, 1, 0).copy()
        elif self._counts is None:
            counts = np.zeros((self.size, self.n_slots + 1, self.n_items))
            sample, slot, row = np.nonzero(self.slot_blocks != ABSENT)
            start = self.slot_blocks[sample, slot, row]
            block = (sample * self.n_rows + row) * self.n_slots + start
            size = np.bincount(block)[block]
            # Each item's share starts at its block's first position and stops after the last.
            for place, sign in ((start, 1), (start + size, -1)):
                cells = sample, place, self.orders[sample, slot, row]
                np.add.at(counts, cells, sign * self.weights[sample, row] / size)
            self._counts = np.maximum(counts.cumsum(axis=1)[:, :-1], 0)
        return self._counts

    def first_choices(self) -> Array:
        """Return (K - 1, B, K, K) counts of complete rows with i in a slot and j in a later one."""
        return self._add_up(lambda t: t.first_choices()).transpose(2, 3, 0, 1).copy()

    def _add_up(self, count: Callable[[BitTable | ShareTable], Array]) -> Array:
        slices = self.chunks(min(2 * CELLS, BitTable.MOST_ROWS * self.size * self.n_items))
        if len(slices) == 1:
            self._bits = self._bits or count_table(self.orders, self.weights)
            return count(self._bits)
        tables = (count_table(self.orders[:, :, rows], self.weights[:, rows]) for rows in slices)
        return reduce(np.add, map(count, tables))


def packed(orders: Array, blocks: Array) -> Array:
    """Return (R, M) keys that are equal for equal rows, however their tied items lie."""
    items = np.where(blocks == ABSENT, 0, orders).astype(np.int32)
    return np.sort(blocks.astype(np.int32) << 11 | items, axis=1)


def unpacked(keys: Array) -> tuple[Array, Array]:
    """Return the orders and the blocks of `packed` rows."""
    return (keys & 2047).astype(np.uint16), (keys >> 11).astype(np.uint8)
