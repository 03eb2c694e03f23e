"""The likelihood of rankings of few items, from a table over the sets of items that can be left.

A choice depends only on that set, so rows merely look up, and once they are counted a pass costs
the same for any number of them. A row may begin with a tie, which is the chance of reaching a set
by any path, and end with one, which is certain.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..rows.indexing import Array, accumulate
from .method import BackwardPass, Chunk, ExactMethod, Supports, Tally

MOST_FOR_SETS = 15


class SubsetIndex(NamedTuple):
    """The sets of K items, numbered by the stage at which they are left.

    `number` is that of each bit mask, `member` the (set, item) table of 0 and 1, and `child` the
    set less the item, or 0 if it is not in it. `arrivals[t]` lists, for each set of layer t + 1,
    the flat (set, item) choices of layer t that lead to it.
    """

    layers: list[slice]
    number: Array
    stage: Array
    member: Array
    child: Array
    arrivals: list[Array]


@cache
def subset_index(k: int) -> SubsetIndex:
    """Return the sets of `k` items."""
    masks = np.argsort(k - np.bitwise_count(np.arange(2**k)), kind="stable")
    number, bits, stage = np.argsort(masks), 1 << np.arange(k), k - np.bitwise_count(masks)
    member, starts = masks[:, None] & bits > 0, np.searchsorted(stage, np.arange(k + 2)).tolist()
    layers = list(map(slice, starts, starts[1:]))
    choices = number[masks[:, None] | bits] * k + np.arange(k)
    arrivals = [
        choices[after][~member[after]].reshape(-1, t + 1) - layers[t].start * k
        for t, after in enumerate(layers[1:])
    ]
    return SubsetIndex(
        layers, number, stage, member * 1.0, number[masks[:, None] ^ bits] * member, arrivals
    )


@cache
def _members_by_stage(k: int) -> sparse.csr_array:
    """Return the (set, stage x item) table of the items that are left at each set's own stage."""
    number, item = np.nonzero((sets := subset_index(k)).member)
    return sparse.csr_array(
        (np.ones(len(item)), (number, sets.stage[number] * k + item)), (2**k, k * k)
    )


class Sets(ExactMethod):
    """Rows of all K items in a batch of `size` samples. Any tie is at an end."""

    def __init__(self, chunk: Chunk, size: int, dampened: bool) -> None:
        super().__init__(chunk)
        (_, samples, cells, blocks), k, self._size = chunk, len(chunk.cells), size
        self._sets = subset_index(k)
        self._dampened = dampened
        self._items = (cells - samples * k).astype(np.uint16)
        masks = accumulate(np.left_shift(1, self._items[::-1], dtype=np.uint16))[::-1]
        self._left = self._sets.number.take(masks, mode="clip")
        self._left += samples * 2**k
        first, last = blocks == blocks[0], blocks == blocks[-1]
        n_first, n_last = (end.sum(axis=0, dtype=np.uint8) for end in (first, last))
        self._known = ~(last & (n_last > 1)) & ~(first & (n_first > 1))
        # The rows that begin with a tie, and the sets that they reach; those that end with one.
        self._led = np.flatnonzero((n_first > 1) & (n_first < k))
        self._open = np.flatnonzero(n_last > 1)
        self._reached = self._left[n_first[self._led], self._led]
        self._ends = self._left[k - n_last[self._open], self._open]
        self._lookups: list[sparse.csr_array] = []
        self._counted: tuple[Array, Array, Array, Array, Array] | None = None

    def _look_up(self) -> list[sparse.csr_array]:
        """Return the matrices that add up, over rows' known choices, their sets and their items."""
        if not self._lookups:
            k, starts = len(self.cells), np.r_[0, self._known.sum(axis=0).cumsum()]
            tables = [
                (self._left, 2**k),
                (self._items + (self.samples * k + np.arange(k)[:, None]) * k, k * k),
            ]
            # With one sharpness and no ties, every row takes every item once.
            for places, size in tables if self._dampened or not self._known.all() else tables[:1]:
                cells = np.ones(starts[-1]), places.T[self._known.T], starts
                self._lookups.append(sparse.csr_array(cells, (len(self.rows), self._size * size)))
        return self._lookups

    def _count(self, weights: Array) -> tuple[Array, Array, Array, Array]:
        """Count choices by (set, item), by set and by (stage, item); and the sets reached."""
        if self._counted is None or self._counted[0] is not weights:
            b, k = self._size, len(self.cells)
            cells, amounts = self._left * k, np.where(self._known, weights, 0)
            cells += self._items
            flow = np.bincount(cells.ravel(), amounts.ravel(), b * 2**k * k).reshape(b, -1, k)
            self._counted = weights, flow, *_margins(flow), self._reach(weights)
        return self._counted[1:]

    def _reach(self, weights: Array) -> Array:
        size = self._size * len(self._sets.number)
        return np.bincount(self._reached, weights[self._led], size).reshape(self._size, -1)

    def evaluate(self, supports: Supports) -> tuple[Array, BackwardPass]:
        """Return each row's log-probability, and what adds up their slopes."""
        table, (sets, *items) = _Table(supports, self._led.size > 0), self._look_up()
        logp = (
            items[0] @ table.logs.ravel() if items else table.logs[:, 0].sum(axis=1)[self.samples]
        )
        logp -= sets @ np.log(table.totals).ravel()
        logp[self._led] += np.log(table.reach.take(self._reached))

        def backward(weights: Array, total: Supports) -> None:
            leaves, k = (sets.T @ weights).reshape(self._size, -1), len(self.cells)
            takes = items[0].T @ weights if items else (leaves[:, 0] / k).repeat(k * k)
            table.backward(leaves, takes.reshape(-1, k, k), self._reach(weights), total)

        return logp, backward

    def add_gradient(
        self, supports: Supports, weights: Array, values: Array | None, total: Supports
    ) -> None:
        """Add the rows' slopes and (B,) log-likelihoods, from their counts alone."""
        table = _Table(supports, self._led.size > 0)
        _, leaves, takes, reach = self._count(weights)
        table.backward(leaves, takes, reach, total)
        if values is not None:
            values += (takes * table.logs).sum(axis=(1, 2)) - np.vecdot(
                leaves, np.log(table.totals)
            )
            values += np.vecdot(reach, np.log(table.reach)) if self._led.size else 0

    def add_hessian(self, supports: Supports, weights: Array, exact: bool, hessian: Array) -> None:
        """Add the couplings of two items to a (B, K, K) table, whose diagonal is not used."""
        if self._led.size:
            return self.add_hessian_by_differences(supports, weights, hessian)
        chances, leaves = _Table(supports, False).chances(), self._count(weights)[1]
        if supports.sharpness is not None:
            chances[:, :-1] *= supports.sharpness[:, self._sets.stage[:-1], None]
        hessian += (chances.mT * leaves[:, None]) @ chances

    def tally(self, supports: Supports, weights: Array, tally: Tally) -> None:
        """Add the rows' choices, as expected given what they show."""
        sets, b, k = self._sets, self._size, len(self.cells)
        table, (flow, _, _, reach) = _Table(supports, True), self._count(weights)
        flow = flow + table.flow_before(reach) if self._led.size else flow
        waiting = np.bincount(self._ends, weights[self._open], b * 2**k).reshape(b, -1) * 1.0
        for t, layer in enumerate(sets.layers[:-1]):
            onward = waiting[:, layer, None] * table.chance[:, layer]
            waiting[:, sets.layers[t + 1]] += onward.reshape(b, -1)[:, sets.arrivals[t]].sum(axis=2)
            onward += flow[:, layer]
            firsts = onward.mT @ sets.member[layer] * (1 - np.eye(k))
            tally.counts[0, t] += onward.sum(axis=1).ravel()
            tally.firsts[0, t] += firsts.reshape(-1, k)
            if tally.conditional:
                own = table.powers[:, t, :, None]
                tally.counts[1, t] += (onward.sum(axis=2)[:, None] @ table.chance[:, layer]).ravel()
                tally.firsts[1, t] += ((firsts + firsts.mT) * own / (own + own.mT)).reshape(-1, k)


def dampened_marginals(supports: Supports) -> Array:
    """Return the (B, stage, item) chances of each choice."""
    table = _Table(supports, True)
    return _margins(table.reach[:, :, None] * table.chance)[1]


def _margins(flow: Array) -> tuple[Array, Array]:
    """Add up (B, set, item) choices by set, and by (stage, item)."""
    starts = [layer.start for layer in subset_index(flow.shape[2]).layers]
    return flow @ np.ones(flow.shape[2]), np.add.reduceat(flow, starts, axis=1)[:, :-1]


class _Table:
    """Each set's total support at its stage and, if `reached`, the chance of getting there."""

    def __init__(self, supports: Supports, reached: bool) -> None:
        (b, k), self._supports = supports.table.shape, supports
        self._sets = sets = subset_index(k)
        self.logs = np.log(supports.table)[:, None].repeat(k, axis=1)
        if supports.sharpness is None:
            self.powers, self._members = supports.table[:, None], sets.member
        else:
            self.logs *= supports.sharpness[:, :, None]
            self.powers, self._members = np.exp(self.logs), _members_by_stage(k)
        self.totals = np.ascontiguousarray((self._members @ self.powers.reshape(b, -1).T).T)
        self.totals[:, -1] = 1  # of the empty set
        self.reach = np.ones(self.totals.shape)
        if reached:
            self.chance = self.chances()
            for layer, after, arrivals in zip(
                sets.layers, sets.layers[1:], sets.arrivals, strict=False
            ):
                paths = (self.reach[:, layer, None] * self.chance[:, layer]).reshape(b, -1)
                self.reach[:, after] = np.maximum(paths[:, arrivals].sum(axis=2), 1e-300)

    def chances(self) -> Array:
        """Return the (B, set, item) chances of each choice."""
        stages = np.minimum(self._sets.stage, self.powers.shape[1] - 1)
        return self.powers[:, stages] * self._sets.member / self.totals[:, :, None]

    def flow_before(self, reached: Array) -> Array:
        """Return the (B, set, item) choices expected of rankers on their way to these sets."""
        onward, flow = reached / self.reach, np.zeros(self.chance.shape)
        for layer in self._sets.layers[-2::-1]:
            flow[:, layer] = self.chance[:, layer] * onward[:, self._sets.child[layer]]
            onward[:, layer] += flow[:, layer].sum(axis=2)
        return flow * self.reach[:, :, None]

    def backward(self, leaves: Array, takes: Array, reached: Array, total: Supports) -> None:
        """Add the slopes: what is taken at each stage, less what is due."""
        if reached.any():
            more = _margins(self.flow_before(reached))
            leaves, takes = leaves + more[0], takes + more[1]
        due = self.powers * (self._members.T @ (leaves / self.totals).T).T.reshape(
            self.powers.shape
        )
        if self._supports.sharpness is None or total.sharpness is None:
            total.table[...] += takes.sum(axis=1) - due[:, 0]
        else:
            total.table[...] += (self._supports.sharpness[:, None] @ (takes - due))[:, 0]
            total.sharpness[...] += np.vecdot(takes - due, np.log(self._supports.table)[:, None])
