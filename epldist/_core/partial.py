"""Batches of partial rankings: tops, ties and subsets.

A row is a sequence of blocks, and what it hides is the order within them. Given the parameters, it
spreads its count over the complete orderings that agree with it. The likelihood, the fit and the
statistics all work on that spread.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from typing import Self, TypeAlias, TypeVar, cast

import numpy as np

from .batch import CELLS, Array, ByPosition, ByStage, invert, repeated, sources
from .chain import Chain
from .lattice import MAX_TIED, Lattice, lattices
from .streams import stream

# The block of a slot beyond the end of a short row.
ABSENT = 255
# Beyond this many items, pairs are counted over all stages together and not stage by stage.
MOST_ITEMS_BY_STAGE = 100
# With more tied items than this, an integral is cheaper than the recursion.
_CHEAP_TIES = 8
# Random completions of each ranker stand in for the recursion where that is too large.
_COMPLETIONS = 5


class _Partial:
    """Samples of equal shape.

    Parameters
    ----------
    orders : (B, M, R) int
        The item in each slot of each row. Tied items lie in any order.
    blocks : (B, M, R) uint8
        The first position of each slot's block, or `ABSENT`.
    n_tied : (B, R) int
        How many of a row's items are in ties.
    weights : (B, R) float
    n_items : int
    """

    def __init__(
        self, orders: Array, blocks: Array, n_tied: Array, weights: Array, n_items: int
    ) -> None:
        self.orders, self.blocks, self.n_tied = orders, blocks, n_tied
        self.weights, self.n_items = weights, n_items
        self.size, self.n_slots, self.n_rows = orders.shape
        self.total: Array = weights.sum(axis=1)

    def select(self, which: Array) -> Self:
        """Return the samples with the given numbers, which must be sorted and distinct."""
        if len(which) == self.size:
            return self
        parts = (self.orders, self.blocks, self.n_tied, self.weights)
        orders, blocks, n_tied, weights = (part[which] for part in parts)
        return type(self)(orders, blocks, n_tied, weights, self.n_items)

    def weighted(self, weights: Array) -> Self:
        """Return the same rows with other (B, R) weights."""
        other = copy.copy(self)
        other.weights, other.total = weights, weights.sum(axis=1)
        return other

    @property
    def lengths(self) -> Array:
        """(B, R): the number of items in each row."""
        return np.asarray((self.blocks != ABSENT).sum(axis=1))

    def _rearranged(self, slots: Array) -> tuple[Array, Array, Array, Array, int]:
        source = sources(self.size, len(slots))
        n_tied, weights = repeated(self.n_tied, len(slots)), repeated(self.weights, len(slots))
        return self.orders[source, slots], self.blocks[source, slots], n_tied, weights, self.n_items


class PartialByPosition(_Partial):
    """Partial rankings as they were given, best first."""

    @classmethod
    def of(cls, orders: Array, blocks: Array, weights: Array, n_items: int) -> Self:
        """Return (R, M) rows as a batch of one sample, in their own order."""
        same = (blocks[:, 1:] == blocks[:, :-1]) & (blocks[:, 1:] != ABSENT)
        n_tied = (np.pad(same, ((0, 0), (1, 0))) | np.pad(same, ((0, 0), (0, 1)))).sum(axis=1)
        orders, blocks = (np.ascontiguousarray(part.T)[None] for part in (orders, blocks))
        return cls(orders, blocks, n_tied[None], weights[None] * 1.0, n_items)

    @classmethod
    def distinct(cls, orders: Array, blocks: Array, weights: Array, n_items: int) -> Self:
        """Return (R, M) rows as a batch of one sample, equal rows merged and all rows sorted."""
        keys = packed(orders, blocks)[weights > 0]
        # Two narrow keys sort faster than one wide one.
        rows = np.lexsort([column for part in unpacked(keys) for column in part.T[::-1]])
        keys, weights = keys[rows], weights[weights > 0][rows]
        starts = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)])
        return cls.of(*unpacked(keys[starts]), np.add.reduceat(weights, starts), n_items)

    @classmethod
    def stack(cls, samples: Sequence[Self]) -> Self:
        """Join single samples, repeating a row with no weight where one has fewer."""
        rows = np.arange(max(sample.n_rows for sample in samples))
        orders, blocks, n_tied, weights = (
            np.concatenate([getattr(s, name).take(rows, axis=-1, mode="clip") for s in samples])
            for name in ("orders", "blocks", "n_tied", "weights")
        )
        weights *= rows < np.array([[sample.n_rows] for sample in samples])
        return cls(orders, blocks, n_tied, weights, samples[0].n_items)

    def in_order(self, rho: Array) -> PartialByStage:
        """Arrange by the (n B, M) orders `rho`, repeating each sample n times."""
        return PartialByStage(*self._rearranged(rho))

    def reweighted(self, weights: Array) -> Self:
        """Return a single sample's rows with other (R,) weights, less those that get none."""
        kept = np.flatnonzero(weights)
        orders, blocks, n_tied = (p[..., kept] for p in (self.orders, self.blocks, self.n_tied))
        return type(self)(orders, blocks, n_tied, weights[None, kept] * 1.0, self.n_items)

    @property
    def is_ragged(self) -> bool:
        """Whether rows differ in length, so that only forward and backward have a meaning."""
        return bool((self.blocks[:, -1] == ABSENT).any())

    @property
    def takes_any_order(self) -> bool:
        """Whether the likelihood is defined, and within reach, under every reference order."""
        return not self.is_ragged and bool(self.n_tied.max() <= MAX_TIED)

    @property
    def work(self) -> float:
        """The rough cost of one pass over a sample, in cells of a complete one."""
        states = np.where(self.n_tied > MAX_TIED, 20.0 * self.n_slots, 2.0**self.n_tied)
        return float(np.sum(states + 2 * self.lengths) * 2 / self.size)

    @property
    def counts(self) -> Array:
        """(B, M, K): items in positions, with tied items spread evenly over their block's."""
        counts = np.zeros((self.size, self.n_slots + 1, self.n_items))
        sample, slot, row = np.nonzero(self.blocks != ABSENT)
        start = self.blocks[sample, slot, row]
        block = (sample * self.n_rows + row) * self.n_slots + start
        size = np.bincount(block)[block]
        for place, sign in ((start, 1), (start + size, -1)):
            cells = sample, place, self.orders[sample, slot, row]
            np.add.at(counts, cells, sign * self.weights[sample, row] / size)
        return np.maximum(counts.cumsum(axis=1)[:, :-1], 0)


class PartialByStage(_Partial):
    """Partial rankings under a reference order: a stage takes some item of its slot's block."""

    _parts: list[Chain | Lattice] | None = None

    def by_position(self, rho: Array) -> PartialByPosition:
        """Undo the (B, M) orders `rho`."""
        return PartialByPosition(*self._rearranged(invert(rho)))

    def by_length(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield flat row numbers, with (m, n) items as flat (B, K) indices and their blocks."""
        lengths = self.lengths.ravel()
        orders, blocks = (
            part.transpose(0, 2, 1).reshape(-1, self.n_slots) for part in (self.orders, self.blocks)
        )
        for m in np.unique(lengths):
            rows = np.flatnonzero(lengths == m)
            items, labels = orders[rows], blocks[rows]
            if m < self.n_slots:
                items, labels = (part[labels != ABSENT].reshape(-1, m) for part in (items, labels))
            flat = items.T + rows // self.n_rows * self.n_items
            yield rows, np.ascontiguousarray(flat), np.ascontiguousarray(labels.T)

    @property
    def parts(self) -> list[Chain | Lattice]:
        """The rows, each with the cheapest method that is exact for it."""
        if self._parts is None:
            self._parts = []
            for rows, items, blocks in self.by_length():
                n_tied = self.n_tied.ravel()[rows]
                last = (blocks == blocks[-1]).sum(axis=0)
                closed = (n_tied == 0) | ((n_tied == last) & (last > 1))
                chained = in_runs(blocks) & (closed | (n_tied > _CHEAP_TIES))
                which = np.flatnonzero(chained)
                step = max(64, 4 * CELLS // len(items) ** 2) * (1 + len(items) // 30)
                for run in (which[first : first + step] for first in range(0, len(which), step)):
                    self._parts.append(Chain(rows[run], items[:, run], blocks[:, run]))
                if (rest := np.flatnonzero(~chained)).size:
                    self._parts += lattices(
                        rows[rest], items[:, rest], blocks[:, rest], n_tied[rest]
                    )
        return self._parts

    def evaluate(self, support: Array) -> tuple[Array, list[Array]]:
        """Return the (B, R) log-probabilities, and each part's gradients by slot."""
        logp, scores = np.empty(self.size * self.n_rows), []
        for part in self.parts:
            logp[part.rows], score = part.evaluate(support)
            scores.append(score)
        return logp.reshape(self.size, -1), scores

    def gradient(self, scores: list[Array], weights: Array) -> Array:
        """Add up the gradients from `evaluate`, with (B, R) weights, into (B, K) totals."""
        total, weights = np.zeros(self.size * self.n_items), weights.ravel()
        for part, score in zip(self.parts, scores, strict=True):
            weighted = score * (weights[part.rows] * part.real)
            total += np.bincount(part.items.ravel(), weighted.ravel(), len(total))
        return total.reshape(self.size, -1)

    def information(self, support: Array, exact: bool = True) -> Array:
        """Return the (B, K, K) observed information, or one that is rougher and never negative."""
        k, weights = self.n_items, self.weights.ravel()
        shared = np.zeros(self.size * k * k)
        for part in self.parts:
            cells = part.items[:, None] * k + part.items % k
            values = part.coupling(support, exact) * (weights[part.rows] * part.real)
            np.add.at(shared, cells.ravel(), values.ravel())
        shared = shared.reshape(-1, k, k) * (1 - np.eye(k))
        shared = (shared + shared.mT) / 2
        return shared.sum(axis=2)[:, :, None] * np.eye(k) - shared

    def tallies(self, support: Array) -> tuple[Array, Array]:
        """Return the `counts` and `pairs` of a complete batch, as expected given the rows."""
        k, m = self.n_items, self.n_slots
        counts = np.zeros((m, self.size * k))
        pairs = np.zeros((m if k <= MOST_ITEMS_BY_STAGE else 1, self.size * k * k))

        def add(rows: Array, items: Array, blocks: Array, n_tied: Array, weights: Array) -> None:
            for part in lattices(np.arange(len(rows)), items, blocks, n_tied) if len(rows) else ():
                row_weights = weights[part.rows] * part.real
                for stage, item, other, row, chance in part.choices(support):
                    table = counts[stage] if other is None else pairs[stage % len(pairs)]
                    cells = item if other is None else item * k + other % k
                    np.add.at(table, cells.ravel(), (chance * row_weights[row]).ravel())

        for rows, items, blocks in self.by_length():
            n_tied, weights = self.n_tied.ravel()[rows], self.weights.ravel()[rows]
            exact = n_tied <= MAX_TIED
            add(rows[exact], items[:, exact], blocks[:, exact], n_tied[exact], weights[exact])
            for drawn in _completions(
                items[:, ~exact], blocks[:, ~exact], weights[~exact], support
            ):
                n, sample = drawn.shape[1], drawn[0, 0] // k
                if len(drawn) < k:
                    strict = np.broadcast_to(np.arange(len(drawn))[:, None], drawn.shape)
                    add(drawn[0], drawn, strict, np.zeros(n), np.full(n, 1 / _COMPLETIONS))
                    continue
                whole = ByStage((drawn % k).astype(np.uint8)[None], np.ones((1, n)))
                counts.reshape(m, -1, k)[:, sample] += whole.counts[0] / _COMPLETIONS
                first = -np.diff(whole.pairs[0], axis=0, append=0)
                pairs.reshape(m, -1, k, k)[:-1, sample] += first / _COMPLETIONS
        pairs = np.cumsum(pairs[::-1], axis=0)[::-1][: m - 1].reshape(-1, self.size, k, k)
        return counts.reshape(m, -1, k).swapaxes(0, 1), pairs.swapaxes(0, 1)


Data: TypeAlias = ByPosition | PartialByPosition
Staged: TypeAlias = ByStage | PartialByStage
_Sample = TypeVar("_Sample", bound=Data)


def in_runs(blocks: Array) -> Array:
    """Say, for each of (m, n) rows, whether every block fills consecutive stages."""
    ordered = np.sort(blocks, axis=0)
    return np.asarray(
        (blocks[1:] != blocks[:-1]).sum(axis=0) == (ordered[1:] != ordered[:-1]).sum(axis=0)
    )


def packed(orders: Array, blocks: Array) -> Array:
    """Return (R, M) keys that are equal for equal rows, however their tied items lie."""
    items = np.where(blocks == ABSENT, 0, orders).astype(np.int32)
    return np.sort(blocks.astype(np.int32) << 11 | items, axis=1)


def unpacked(keys: Array) -> tuple[Array, Array]:
    """Return the orders and the blocks of `packed` rows."""
    return (keys & 2047).astype(np.uint16), (keys >> 11).astype(np.uint8)


def _completions(items: Array, blocks: Array, weights: Array, support: Array) -> Iterator[Array]:
    """Yield random (m, n) orderings that agree with rows in runs, one sample at a time."""
    samples = items[0] // support.shape[1]
    for sample in np.unique(samples):
        # A fixed stream makes the statistics a function of the data, as a bootstrap needs.
        rng, mine = stream("completions"), np.flatnonzero((samples == sample) & (weights > 0))
        copies = np.repeat(mine, (_COMPLETIONS * weights[mine] + rng.random(len(mine))).astype(int))
        for first in range(0, len(copies), step := 4 * CELLS // len(items)):
            run = copies[first : first + step]
            yield Chain(run, items[:, run], blocks[:, run]).complete(support, rng)


def subsample(data: _Sample, share: float) -> _Sample:
    """Keep about that share of the rows, the common ones surely, weighted to stand for all."""
    weights = data.weights[0]
    unit = weights.sum() / (share * data.n_rows)
    for _ in range(5):
        unit *= np.minimum(weights / unit, 1).sum() / (share * data.n_rows)
    chance = np.minimum(weights / unit, 1)
    kept = stream("subsample").random(data.n_rows) < chance
    return cast("_Sample", data.reweighted(kept * weights / chance / max(unit, 1)))
