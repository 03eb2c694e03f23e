"""The likelihood of partial rankings under any order, by a recursion over sets of tied items.

Each stage takes an item from the tie that holds its position. A state is the set of slots still
left, and a path through the states is one complete ordering that agrees with the row. Rows with the
same pattern of ties have the same states, so they are laid side by side in bundles, and each stage
of all bundles is one product of a sparse matrix with a dense one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .batch import Array

# A row with this many tied items has 4,096 states.
MAX_TIED = 12
_STATES_AT_ONCE = 400_000


class _Stage(NamedTuple):
    states: slice
    source: Array
    target: Array
    slot: Array
    bundle: Array  # of each state that the stage leads to
    left: Array  # (those states, m)
    back: sparse.csr_array
    forth: sparse.csc_array


def tied(blocks: Array) -> Array:
    """Flag the slots, along the first axis, that share their block with another."""
    return (blocks[:, None] == blocks).sum(axis=1) > 1


def lattices(rows: Array, items: Array, blocks: Array, n_tied: Array) -> Iterator["Lattice"]:
    """Bundle (m, n) rows by their pattern, and yield lattices of bounded size."""
    order = np.lexsort(blocks)
    ordered = blocks[:, order]
    starts = np.flatnonzero(np.r_[True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)])
    counts = np.diff(starts, append=len(order))
    states = 2.0 ** n_tied[order[starts]] + len(items)
    # Wide bundles waste padding, and narrow ones repeat the work of laying out the states.
    widths = np.unique(np.minimum(2 ** np.arange(10), counts.max()))
    widths = widths[widths * states.max() <= 2 * _STATES_AT_ONCE]
    width = widths[(-(-counts // widths[:, None]) @ states * (widths + 16)).argmin()]
    n_bundles = -(-counts // width)
    pattern = np.repeat(np.arange(len(counts)), n_bundles)
    number = np.arange(len(pattern)) - (n_bundles.cumsum() - n_bundles)[pattern]
    place = number[:, None] * width + np.arange(width)
    real = place < counts[pattern, None]
    members = order[starts[pattern, None] + place * real]
    run = (np.cumsum(states[pattern]) * width // _STATES_AT_ONCE).astype(int)
    for part in np.split(np.arange(len(run)), np.flatnonzero(np.diff(run)) + 1):
        which = members[part].ravel()
        yield Lattice(rows[which], items[:, which], blocks[:, members[part, 0]], real[part].ravel())


class Lattice:
    """Bundles of rows: `items` is (m, bundles x width), `patterns` (m, bundles).

    Rows that only pad a bundle are not `real`.
    """

    def __init__(self, rows: Array, items: Array, patterns: Array, real: Array) -> None:
        self.rows, self.items, self.real = rows, items, real
        m, n = patterns.shape
        self._n_bundles, self._stages = n, []
        flags = tied(patterns)
        bits, patterns = (flags << (flags.cumsum(axis=0) - flags)).T, patterns.T
        bundle, left = np.arange(n), np.ones((n, m), bool)
        key, first = bundle << MAX_TIED, 0
        columns, lengths = [], []
        for stage in range(m):
            state, member = np.nonzero(left)
            columns.append(member * n + bundle[state])
            lengths.append(np.full(len(key), m - stage))
            may = (patterns == patterns[:, stage, None]).T.ravel()[columns[-1]]
            source, slot = state[may], member[may]
            reached = key[source] | bits[bundle[source], slot]
            starts = np.searchsorted(source, np.arange(len(key) + 1))
            states = slice(first, first := first + len(key))
            key, edge, target = np.unique(reached, return_index=True, return_inverse=True)
            bundle, left = key >> MAX_TIED, left[source[edge]]
            left[np.arange(len(key)), slot[edge]] = False
            back = sparse.csr_array(
                (np.ones(len(slot)), target, starts), (len(starts) - 1, len(key))
            )
            self._stages.append(_Stage(states, source, target, slot, bundle, left, back, back.T))
        starts = np.r_[0, np.concatenate(lengths).cumsum()]
        self._holds = sparse.csr_array(
            (np.ones(starts[-1]), np.concatenate(columns), starts), (first, m * n)
        )
        self._held_by = self._holds.T

    def evaluate(self, support: Array) -> tuple[Array, Array]:
        """Return each row's log-probability, and its (m, n) gradient by slot."""
        return self._evaluate(support.take(self.items))

    def coupling(self, support: Array, exact: bool) -> Array:
        """Return each row's (m, m, n) second derivatives, or a cheap estimate of their mean."""
        chosen = support.take(self.items)
        if not exact:
            score = self._evaluate(chosen)[1]
            return -score * score[:, None]
        nudges = np.exp(1e-4 * np.eye(len(chosen)))[:, :, None]
        slopes = [self._evaluate(chosen * h)[1] - self._evaluate(chosen / h)[1] for h in nudges]
        return np.array(slopes) / 2e-4

    def choices(self, support: Array) -> Iterator[tuple[int, Array, Array | None, Array, Array]]:
        """Yield a stage, items, other items, rows, and the chance of that choice in that row.

        The choice is of the item at that stage or, where there are others, of the item while the
        other is left.
        """
        m, n = len(self.items), self._n_bundles
        items, rows = self.items.reshape(m, n, -1), np.arange(len(self.rows)).reshape(n, -1)
        _, before, after, _ = self._sweep(support.take(self.items))
        for t, stage in enumerate(self._stages):
            flow = before[stage.states][stage.source] * after[t][stage.target]
            cell = stage.bundle[stage.target] * m + stage.slot
            cells, chance = _sums(cell, np.arange(len(cell)), flow)
            yield t, items[cells % m, cells // m], None, rows[cells // m], chance
            edge, other = np.nonzero(stage.left[stage.target])
            cells, chance = _sums(cell[edge] * m + other, edge, flow)
            bundle = cells // m**2
            yield t, items[cells // m % m, bundle], items[cells % m, bundle], rows[bundle], chance

    def _evaluate(self, chosen: Array) -> tuple[Array, Array]:
        log_paths, before, _, onward = self._sweep(chosen)
        before *= onward
        exposure = (self._held_by @ before).reshape(chosen.shape)
        return np.log(chosen).sum(axis=0) + log_paths, 1 - chosen * exposure

    def _sweep(self, chosen: Array) -> tuple[Array, Array, list[Array], Array]:
        """Sum, forwards and backwards, the products of 1 / support left along all paths.

        Return the log of the total; the sums up to each state; those from each stage's targets on;
        and those from each state on. The last two are divided by the total.
        """
        m, n = len(chosen), self._n_bundles
        onward = 1 / (self._holds @ chosen.reshape(m * n, -1))
        before = onward.copy()
        rescale = -m * np.log(chosen.min()) > 600
        reach, log_total, scales = np.ones((n, onward.shape[1])), np.zeros(1), []
        for stage in self._stages:
            before[stage.states] *= reach
            reach = stage.forth @ before[stage.states]
            if rescale:
                scale = np.maximum.reduceat(reach, np.searchsorted(stage.bundle, np.arange(n)))
                log_total = log_total + np.log(scale)
                scales.append(scale[stage.bundle])
                reach = np.maximum(reach / scales[-1], 1e-280)
        rest, after = 1 / reach, []
        for stage in self._stages[::-1]:
            after.append(rest / scales.pop() if rescale else rest)
            rest = onward[stage.states]
            rest *= stage.back @ after[-1]
        return (log_total + np.log(reach)).ravel(), before, after[::-1], onward


def _sums(cells: Array, rows: Array, table: Array) -> tuple[Array, Array]:
    """Return the distinct cells, and the sum of the table's rows that go with each."""
    distinct, place = np.unique(cells, return_inverse=True)
    adder = sparse.coo_array((np.ones(len(rows)), (place, rows)), (len(distinct), len(table)))
    return distinct, adder @ table
