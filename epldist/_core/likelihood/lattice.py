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

from ..rows.batch import MAX_TIED
from ..rows.indexing import Array
from .method import Chunk, ExactMethod, Supports, Tally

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


def lattices(chunk: Chunk) -> Iterator["Lattice"]:
    """Bundle (m, n) rows by their pattern, and yield lattices of bounded size."""
    order = np.lexsort(chunk.blocks)
    ordered = chunk.blocks[:, order]
    starts = np.flatnonzero(np.r_[True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)])
    counts = np.diff(starts, append=len(order))
    states = 2.0 ** tied(ordered[:, starts]).sum(axis=0) + len(ordered)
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
        yield Lattice(chunk.some(members[part].ravel()), real[part])


class Lattice(ExactMethod):
    """Bundles of rows: (bundles, width) of them are `real`, and the rest only pad."""

    def __init__(self, chunk: Chunk, real: Array) -> None:
        super().__init__(chunk)
        self.real, patterns = real.ravel(), chunk.blocks[:, :: real.shape[1]]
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
        self._adders: list[tuple[sparse.csr_array, ...]] = []

    def logp_and_scores(
        self, chosen: Array, sharpness: Array | None
    ) -> tuple[Array, Array, Array | None]:
        """From (m, n) supports and sharpness, return log-probabilities and the slopes of both."""
        logs = np.log(chosen)
        if sharpness is None:
            log_paths, visits = self._sweep(chosen)
            exposure = (self._held_by @ visits).reshape(chosen.shape)
            return logs.sum(axis=0) + log_paths, 1 - chosen * exposure, None
        logp, stages = self._flows(logs, sharpness)
        gaps = np.array([taken - due for _, taken, due in stages])
        return logp, (gaps * sharpness[:, None]).sum(axis=0), (gaps * logs).sum(axis=1)

    def tally(self, supports: Supports, weights: Array, tally: Tally) -> None:
        """Add the rows' choices, as expected given what they show."""
        (chosen, sharpness), items = self.gather(supports), self.items(tally.n_items)
        m, n, logs = len(items), self._n_bundles, np.log(chosen)
        sharpness = np.ones(chosen.shape) if sharpness is None else sharpness
        for t, (flow, taken, due) in enumerate(self._flows(logs, sharpness)[1]):
            tally.count(t, items, taken * weights)
            if tally.conditional:
                tally.count(t, items, due * weights, expected=True)
            stage = self._stages[t]
            edge, other = np.nonzero(stage.left[stage.target])
            cells = (stage.slot[edge] * m + other) * n + stage.bundle[stage.target[edge]]
            cells, place = np.unique(cells, return_inverse=True)
            chance = _adder(place, len(cells), edge, len(flow)) @ flow
            own, rival = cells // (m * n) * n + cells % n, cells % (m * n)
            table, powers = (part.reshape(m * n, -1) for part in (items, sharpness[t] * logs))
            odds = np.exp(powers[rival] - powers[own]) if tally.conditional else None
            chance *= weights.reshape(n, -1)[cells % n]
            tally.compare(t, table[own], table[rival], chance, odds)

    def _flows(
        self, logs: Array, sharpness: Array
    ) -> tuple[Array, list[tuple[Array, Array, Array]]]:
        """Follow every choice with its own chance, as a sharpness by stage demands.

        Return the log-probabilities and, for each stage and given the row, the chance of each of
        its edges, that each (m, n) slot is taken, and what is due to each slot.
        """
        m, n = len(logs), self._n_bundles
        reach, logp, kept = np.ones((n, logs.shape[1] // n)), np.zeros(1), []
        for t, stage in enumerate(self._stages):
            cells = stage.slot * n + stage.bundle[stage.target]
            if t == len(self._adders):
                sizes = len(stage.bundle), stage.states.stop - stage.states.start, m * n
                ends = zip((stage.target, stage.source, cells), sizes, strict=True)
                self._adders.append((self._holds[stage.states], *(_adder(*end) for end in ends)))
            holds, into, _, _ = self._adders[t]
            weights = np.exp(sharpness[t] * logs).reshape(m * n, -1)
            left = holds @ weights
            paths = (reach / left)[stage.source] * weights[cells]
            reach = np.maximum(into @ paths, 1e-300)
            kept.append((weights, left, paths / reach[stage.target]))
            scale = np.maximum.reduceat(reach, np.searchsorted(stage.bundle, np.arange(n)))
            reach, logp = reach / scale[stage.bundle], logp + np.log(scale)
        visits, found = reach, []
        for stage, (holds, _, out_of, by_cell), (weights, left, flow) in zip(
            self._stages[::-1], self._adders[::-1], kept[::-1], strict=True
        ):
            flow *= visits[stage.target]
            visits = out_of @ flow
            due = weights * (holds.T @ (visits / left))
            found.append((flow, (by_cell @ flow).reshape(logs.shape), due.reshape(logs.shape)))
        return logp.ravel(), found[::-1]

    def _sweep(self, chosen: Array) -> tuple[Array, Array]:
        """Sum, forwards and backwards, the products of 1 / support left along all paths.

        With one sharpness all paths share their numerator, which makes this three times as fast
        as `_flows`. Return the log of the sum, and each state's chance over its support left.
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
        rest = 1 / reach
        for stage in self._stages[::-1]:
            after = stage.back @ (rest / scales.pop() if rescale else rest)
            rest = onward[stage.states]
            rest *= after
        return (log_total + np.log(reach)).ravel(), np.multiply(before, onward, out=before)


def _adder(
    places: Array, size: int, sources: Array | None = None, n_sources: int = 0
) -> sparse.csr_array:
    """Return the matrix that adds each of a table's rows, or the `sources`, to its place."""
    sources = np.arange(len(places)) if sources is None else sources
    shape = size, n_sources or len(places)
    return sparse.csr_array((np.ones(len(places)), (places, sources)), shape)
