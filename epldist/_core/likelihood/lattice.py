"""The likelihood of partial rankings under any order, by a recursion over sets of tied items.

Each stage takes an item from the block that holds its position. A *state* A is the set of slots
that are still left, an *edge* takes one of them, and a path from the full state to the empty one is
a complete ranking that agrees with the row. The sum over paths is that of a hidden Markov model.
With q(i | A) = p_i^alpha_t / sum(p_j^alpha_t for j in A) at A's stage t, the forward pass is

    reach(full) = 1,    reach(A) = sum(reach(A + i) q(i | A + i) over the edges into A),

and P(row) = reach(empty). The backward pass gives the probability, given the row, of each state
and edge. The score is the complete ranking's, averaged with those (Fisher's identity).

A row with j tied items has at most 2^j + m states. Rows with the same pattern of ties have the same
states, so they are laid side by side in *bundles*, and each stage of all bundles is one product of
a sparse matrix with a dense one. Tables by state have a column for each row of a bundle.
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
    """The edges of all bundles at one stage, from its states to those of the next."""

    states: slice  # this stage's, among those of all stages
    source: Array  # by edge: its state at this stage,
    target: Array  # its state at the next,
    slot: Array  # and the slot that it takes
    bundle: Array  # by next state: its bundle,
    left: Array  # and (m,) flags for its slots
    back: sparse.csr_array  # (state, next state): ones for the edges
    forth: sparse.csc_array  # its transpose


class _Sums(NamedTuple):
    """Sparse matrices that add up a stage's tables. A cell is a slot of a bundle."""

    holds: sparse.csr_array  # cells, by the states that hold them
    by_target: sparse.csr_array  # edges, by the state that they lead to
    by_source: sparse.csr_array  # edges, by the state that they leave
    by_cell: sparse.csr_array  # edges, by the cell that they take


class _Choices(NamedTuple):
    """What is known of one stage's choice, given the row."""

    edges: Array  # the probability of each edge
    taken: Array  # (m, n): the probability that each slot is taken
    expected: Array  # (m, n): q(i | A), averaged over the states A


def tied(blocks: Array) -> Array:
    """Flag the slots, along the first axis, that share their block with another."""
    return (blocks[:, None] == blocks).sum(axis=1) > 1


def lattices(chunk: Chunk) -> Iterator["Lattice"]:
    """Bundle a chunk's rows by their pattern of ties, and yield lattices of bounded size."""
    order = np.lexsort(chunk.blocks)
    ordered = chunk.blocks[:, order]
    # By pattern: where its rows start in that order, how many they are, and its states at most.
    starts = np.flatnonzero(np.r_[True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)])
    counts = np.diff(starts, append=len(order))
    n_states = 2.0 ** tied(ordered[:, starts]).sum(axis=0) + len(ordered)
    width = _best_width(counts, n_states)
    n_bundles = -(-counts // width)
    # By bundle: its pattern, its number among that pattern's bundles, and its rows.
    pattern = np.repeat(np.arange(len(counts)), n_bundles)
    number = np.arange(len(pattern)) - (n_bundles.cumsum() - n_bundles)[pattern]
    place = number[:, None] * width + np.arange(width)
    real = place < counts[pattern, None]
    members = order[starts[pattern, None] + place * real]  # padded with the pattern's first row
    lattice = (np.cumsum(n_states[pattern]) * width // _STATES_AT_ONCE).astype(int)
    for bundles in np.split(np.arange(len(lattice)), np.flatnonzero(np.diff(lattice)) + 1):
        yield Lattice(chunk.some(members[bundles].ravel()), real[bundles])


def _best_width(counts: Array, n_states: Array) -> int:
    """Return the rows in a bundle, for patterns with so many rows and states.

    Wide bundles waste padding, and narrow ones repeat the work of laying out the states, which
    costs about as much as 16 rows.
    """
    widths = np.unique(np.minimum(2 ** np.arange(10), counts.max()))
    widths = widths[widths * n_states.max() <= 2 * _STATES_AT_ONCE]
    n_bundles = -(-counts // widths[:, None])
    cost = n_bundles @ n_states * (widths + 16)
    return int(widths[cost.argmin()])


class Lattice(ExactMethod):
    """Bundles of rows: (bundles, width) of them are `real`, and the rest only pad."""

    def __init__(self, chunk: Chunk, real: Array) -> None:
        """Lay out the states and edges of all bundles, stage by stage from the full states."""
        super().__init__(chunk)
        self.real = real.ravel()
        patterns = chunk.blocks[:, :: real.shape[1]]
        m, n = patterns.shape
        self._n_bundles = n
        self._stages: list[_Stage] = []
        self._sums: list[_Sums] = []  # built when first needed
        # A state's key holds its bundle, and below that a bit for each tied slot that is gone.
        is_tied = tied(patterns)
        bits = (is_tied << (is_tied.cumsum(axis=0) - is_tied)).T
        bundle = np.arange(n)
        key = bundle << MAX_TIED
        left = np.ones((n, m), bool)
        n_states = 0
        held_cells, n_held = [], []
        for t in range(m):
            states = slice(n_states, n_states + len(key))
            n_states = states.stop
            state, member = np.nonzero(left)
            cells = member * n + bundle[state]
            held_cells.append(cells)
            n_held.append(np.full(len(key), m - t))
            # An edge takes a slot that is left, from the block of this stage's position.
            allowed = (patterns == patterns[t]).ravel()[cells]
            source, slot = state[allowed], member[allowed]
            starts = np.searchsorted(source, np.arange(len(key) + 1))
            # Edges that reach the same key meet in one state of the next stage.
            reached = key[source] | bits[bundle[source], slot]
            key, first_edge, target = np.unique(reached, return_index=True, return_inverse=True)
            bundle = key >> MAX_TIED
            left = left[source[first_edge]]
            left[np.arange(len(key)), slot[first_edge]] = False
            shape = len(starts) - 1, len(key)
            back = sparse.csr_array((np.ones(len(slot)), target, starts), shape)
            self._stages.append(_Stage(states, source, target, slot, bundle, left, back, back.T))
        # (state, cell): ones for the slots that each state holds.
        starts = np.r_[0, np.concatenate(n_held).cumsum()]
        self._holds = sparse.csr_array(
            (np.ones(starts[-1]), np.concatenate(held_cells), starts), (n_states, m * n)
        )
        self._held_by = self._holds.T

    def logp_and_scores(
        self, chosen: Array, sharpness: Array | None
    ) -> tuple[Array, Array, Array | None]:
        """Return each row's log-probability and scores.

        With D(A) the support of a state, and v(A) its probability given the row,

            d log P / d theta_i = 1 - p_i sum(v(A) / D(A) over the states A that hold i).

        With dampening, let e_ti be the probability that i is taken at stage t, less the mean of
        q(i | A) over that stage's states, both given the row. Then

            d log P / d theta_i = sum_t alpha_t e_ti,    d log P / d alpha_t = sum_i e_ti theta_i.
        """
        theta = np.log(chosen)
        if sharpness is None:
            log_paths, visits_over_left = self._undampened_passes(chosen)
            exposure = (self._held_by @ visits_over_left).reshape(chosen.shape)
            return theta.sum(axis=0) + log_paths, 1 - chosen * exposure, None
        logp, stages = self._passes(theta, sharpness)
        e = np.array([choices.taken - choices.expected for choices in stages])
        return logp, (e * sharpness[:, None]).sum(axis=0), (e * theta).sum(axis=1)

    def tally(self, supports: Supports, weights: Array, tally: Tally) -> None:
        """Add the rows' choices, each by its probability given the row."""
        chosen, sharpness = self.gather(supports)
        sharpness = np.ones(chosen.shape) if sharpness is None else sharpness
        theta = np.log(chosen)
        items = self.items(tally.n_items)
        m, n = len(items), self._n_bundles
        item_of_cell = items.reshape(m * n, -1)
        _, stages = self._passes(theta, sharpness)
        for t, (stage, choices) in enumerate(zip(self._stages, stages, strict=True)):
            tally.count(t, items, choices.taken * weights)
            if tally.conditional:
                tally.count(t, items, choices.expected * weights, expected=True)
            # An edge puts its slot before each slot that it leaves: add up edges by such pairs.
            edge, other = np.nonzero(stage.left[stage.target])
            pairs = (stage.slot[edge] * m + other) * n + stage.bundle[stage.target[edge]]
            pairs, pair = np.unique(pairs, return_inverse=True)
            amounts = _adder(pair, len(pairs), edge, len(choices.edges)) @ choices.edges
            bundle = pairs % n
            amounts *= weights.reshape(n, -1)[bundle]
            winner = pairs // (m * n) * n + bundle
            loser = pairs % (m * n)
            odds = None
            if tally.conditional:
                log_powers = (sharpness[t] * theta).reshape(m * n, -1)
                odds = np.exp(log_powers[loser] - log_powers[winner])
            tally.compare(t, item_of_cell[winner], item_of_cell[loser], amounts, odds)

    def _stage_sums(self) -> list[_Sums]:
        """Return each stage's sparse sums."""
        if not self._sums:
            n = self._n_bundles
            for stage in self._stages:
                cells = stage.slot * n + stage.bundle[stage.target]
                by_target = _adder(stage.target, len(stage.bundle))
                by_source = _adder(stage.source, stage.states.stop - stage.states.start)
                by_cell = _adder(cells, len(self.cells) * n)
                self._sums.append(_Sums(self._holds[stage.states], by_target, by_source, by_cell))
        return self._sums

    def _largest(self, reach: Array, stage: _Stage) -> Array:
        """Return each row's largest `reach` after a stage: dividing by it keeps them in range."""
        first_states = np.searchsorted(stage.bundle, np.arange(self._n_bundles))
        return np.maximum.reduceat(reach, first_states)

    def _passes(self, theta: Array, sharpness: Array) -> tuple[Array, list[_Choices]]:
        """Return the log-probabilities and each stage's choices, by the module's two passes."""
        m, n = len(theta), self._n_bundles
        reach = np.ones((n, theta.shape[1] // n))
        logp = np.zeros(1)
        kept = []
        for t, (stage, sums) in enumerate(zip(self._stages, self._stage_sums(), strict=True)):
            cells = stage.slot * n + stage.bundle[stage.target]
            powers = np.exp(sharpness[t] * theta).reshape(m * n, -1)
            left = sums.holds @ powers
            through_edge = (reach / left)[stage.source] * powers[cells]
            reach = np.maximum(sums.by_target @ through_edge, 1e-300)
            # The last is the probability of each edge, given the state that it leads to.
            kept.append((stage, sums, powers, left, through_edge / reach[stage.target]))
            scale = self._largest(reach, stage)
            reach = reach / scale[stage.bundle]
            logp = logp + np.log(scale)

        visits = reach  # all ones: every path ends in the empty state
        choices = []
        for stage, sums, powers, left, edges in reversed(kept):
            edges *= visits[stage.target]
            visits = sums.by_source @ edges
            taken = sums.by_cell @ edges
            expected = powers * (sums.holds.T @ (visits / left))
            choices.append(
                _Choices(edges, taken.reshape(theta.shape), expected.reshape(theta.shape))
            )
        return logp.ravel(), choices[::-1]

    def _undampened_passes(self, chosen: Array) -> tuple[Array, Array]:
        """Return log Z, and v(A) / D(A) for each state, three times as fast as `_passes`.

        With no dampening all paths share the numerator prod_i p_i, which leaves

            Z = sum over paths of prod(1 / D(A) over the path's states).

        Let before(A) sum such products from the full state to A, and onward(A) those from A to the
        end, over Z. Both include 1 / D(A), so v(A) / D(A) = before(A) onward(A).
        """
        m, n = len(chosen), self._n_bundles
        # Both tables start as 1 / D(A), and are completed in place.
        onward = 1 / (self._holds @ chosen.reshape(m * n, -1))
        before = onward.copy()
        may_overflow = -m * np.log(chosen.min()) > 600

        reach = np.ones((n, onward.shape[1]))
        log_scale = np.zeros(1)
        scales = []
        for stage in self._stages:
            before[stage.states] *= reach
            reach = stage.forth @ before[stage.states]
            if may_overflow:
                scale = self._largest(reach, stage)
                log_scale = log_scale + np.log(scale)
                scales.append(scale[stage.bundle])
                reach = np.maximum(reach / scales[-1], 1e-280)

        rest = 1 / reach
        for stage in reversed(self._stages):
            after = stage.back @ (rest / scales.pop() if may_overflow else rest)
            rest = onward[stage.states]
            rest *= after
        return (log_scale + np.log(reach)).ravel(), np.multiply(before, onward, out=before)


def _adder(
    places: Array, size: int, sources: Array | None = None, n_sources: int = 0
) -> sparse.csr_array:
    """Return the matrix that adds each of a table's rows, or the `sources`, to its place."""
    sources = np.arange(len(places)) if sources is None else sources
    shape = size, n_sources or len(places)
    return sparse.csr_array((np.ones(len(places)), (places, sources)), shape)
