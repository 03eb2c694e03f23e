"""From supports to rows' log-probabilities and their derivatives, by the cheapest exact method.

All methods compute the same P(row), which the package's docstring gives. A row goes to the first
of these that suits it:

Complete  Every row is complete, with one set of supports for all rankers and stages; unless the
          kernel is reused often enough to repay `Sets`.
Sets      There are few items, the row has them all and its ties are at its ends, and such rows
          are enough to repay a table over all sets of items.
Runs      Each tie fills consecutive stages; and there is none, or only a last one, or the ties
          are too large for a lattice.
Triples   It is one of many top threes of few items, with no dampening.
Lattice   Any other row.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..rows.batch import MAX_TIED, Rows
from ..rows.indexing import CELLS, Array, accumulate, chunks
from .complete import Complete
from .lattice import Lattice, lattices
from .method import Chunk, ExactMethod, Supports, Tally, information_from_hessian
from .runs import Runs
from .sets import MOST_FOR_SETS, Sets
from .triples import Triples

# What is wanted of the rows: their likelihood and its gradient, each row's score, or their choices.
Need: TypeAlias = Literal["values", "scores", "choices"]

# With more tied items than this, an integral is cheaper than the recursion.
_CHEAP_TIES = 8
# A batch of more cells is indexed afresh at each pass, so that memory does not grow with it.
_MOST_KEPT = 30 * CELLS
# A pass of `Triples` costs about as much as so many states of a lattice, and ten for each set.
_TRIPLES = 30_000


class TiePattern(NamedTuple):
    """What decides the method of each of n rows."""

    n_tied: Array  # items that are in ties
    n_blocks: Array
    in_runs: Array  # every tie fills consecutive stages
    only_at_ends: Array  # every tie holds the first stage or the last
    only_last: Array  # there is one tie, and it holds the last stage

    @classmethod
    def of(cls, blocks: Array, shapes: Array) -> "TiePattern":
        """Return the pattern of rows of one length, in stage order."""
        _, n_tied, n_blocks = shapes
        n_runs = (blocks[1:] != blocks[:-1]).sum(axis=0, dtype=np.uint8) + 1
        n_first = (blocks == blocks[0]).sum(axis=0, dtype=np.uint8)
        n_last = (blocks == blocks[-1]).sum(axis=0, dtype=np.uint8)
        only_at_ends = n_tied <= n_first * (n_first > 1) + n_last * (n_last > 1)
        only_last = (n_tied == n_last) & (n_last > 1)
        return cls(n_tied, n_blocks, n_runs == n_blocks, only_at_ends, only_last)


class Kernel:
    """The likelihood of a batch of `rows` in stage order, with or without a sharpness by stage.

    If it is `reused` for many passes, tables repay their cost on complete rankings too.
    """

    def __init__(self, rows: Rows, dampened: bool = False, reused: bool = False) -> None:
        self.rows = rows
        self._dampened = dampened
        self._kept: dict[Need, list[tuple[ExactMethod, Array]]] = {}
        # Whether expected counts are taken given the items that were left.
        self.conditional = dampened or rows.is_personal
        self._basic_complete = rows.is_complete and not self.conditional
        # Whether a table over all sets of items may be used.
        few_items = rows.n_items <= MOST_FOR_SETS and not rows.is_personal
        self._tabled = few_items and rows.n_slots == rows.n_items and rows.orders.size <= _MOST_KEPT
        if self._basic_complete:
            self._tabled &= reused and 2**rows.n_items <= 4 * rows.n_rows

    def _choose(self, need: Need) -> Iterator[ExactMethod]:
        """Give each row the cheapest method that is exact for what is needed."""
        rows = self.rows
        tabled = self._tabled and need != "scores"  # tables give only sums of scores
        if self._basic_complete and not tabled:
            yield from self._complete_chunks()
            return
        shapes = rows.shapes.transpose(1, 0, 2).reshape(3, -1)
        for numbers, cells, blocks in rows.by_length():
            chunk = Chunk(numbers, numbers // rows.n_rows, cells, blocks)
            ties = TiePattern.of(blocks, shapes.take(numbers, 1))
            yield from self._assign(chunk, ties, need, tabled and len(cells) == rows.n_items)

    def _complete_chunks(self) -> Iterator[Complete]:
        rows = self.rows
        samples = np.arange(rows.size)
        blocks = rows.slot_blocks[0]
        for chunk in rows.chunks():
            numbers = samples[:, None] * rows.n_rows + np.arange(chunk.start, chunk.stop)
            sample_of_row = samples.repeat(numbers.shape[1])
            yield Complete(Chunk(numbers.ravel(), sample_of_row, rows.cells(chunk), blocks))

    def _assign(
        self, chunk: Chunk, ties: TiePattern, need: Need, tabled: bool
    ) -> Iterator[ExactMethod]:
        """Share rows of one length out among the methods, in the module's order of preference."""
        m, n = chunk.blocks.shape
        waiting = np.ones(n, bool)

        taken = self._rows_for_sets(ties, m) if tabled else np.zeros(0, int)
        if taken.size:
            yield Sets(
                chunk if len(taken) == n else chunk.some(taken), self.rows.size, self._dampened
            )
            waiting[taken] = False

        taken = np.flatnonzero(waiting & self._suits_runs(ties, need))
        for some in chunks(len(taken), max(64, CELLS // m)):
            yield Runs(chunk.some(taken[some]), self.rows.is_personal)
        waiting[taken] = False

        if tabled and need == "values" and not self._dampened:
            for taken in _rows_for_triples(chunk, ties, waiting):
                yield Triples(chunk.some(taken))
                waiting[taken] = False

        if waiting.any():
            yield from lattices(chunk.some(np.flatnonzero(waiting)))

    def _rows_for_sets(self, ties: TiePattern, m: int) -> Array:
        """Return the rows that suit `Sets`, or none if their lattices would cost less."""
        suited = np.flatnonzero(ties.in_runs & ties.only_at_ends & (ties.n_tied <= MAX_TIED))
        lattice_states = np.sum((1 << ties.n_tied[suited].astype(int)) + m)
        return suited if lattice_states >= self.rows.size * 2**m else suited[:0]

    def _suits_runs(self, ties: TiePattern, need: Need) -> Array:
        """Flag the rows for `Runs`, which counts the choices within a tie only roughly."""
        last_tie_is_certain = ties.only_last & (need != "choices")
        most_for_lattice = MAX_TIED if need == "choices" or self.conditional else _CHEAP_TIES
        too_large = ties.n_tied > most_for_lattice
        return ties.in_runs & ((ties.n_tied == 0) | last_tie_is_certain | too_large)

    def methods(
        self, weights: Array | None = None, need: Need = "values"
    ) -> Iterable[tuple[ExactMethod, Array]]:
        """Return the methods, each with the weights of its own rows.

        Building a method costs more than a pass of it, so they are kept unless the batch is large.

        Parameters
        ----------
        weights : (B, R) float, optional
            In place of the rows' own.
        need : {"values", "scores", "choices"}
        """
        weights = self.rows.weights if weights is None else weights
        if self.rows.orders.size > _MOST_KEPT and self.rows.is_complete:
            return _with_weights(self._choose(need), weights)
        # The methods of the likelihood often serve the other needs too.
        at_hand = {type(method) for method, _ in self._kept.get("values", [])}
        able = {Sets} if need == "choices" else {Complete, Runs, Lattice}
        if at_hand and at_hand <= able:
            need = "values"
        if need not in self._kept:
            self._kept[need] = list(_with_weights(self._choose(need), self.rows.weights))
        if weights is self.rows.weights:
            return self._kept[need]
        return _with_weights((method for method, _ in self._kept[need]), weights)

    def loglik_and_gradient(
        self, supports: Supports, with_value: bool = True
    ) -> tuple[Array | None, Supports]:
        """Return sum_r w_r log P(r) for each sample, unless it is not wanted, and its gradient."""
        values = np.zeros(self.rows.size) if with_value else None
        gradients = supports.zeros()
        for method, weights in self.methods():
            method.add_gradient(supports, weights, values, gradients)
        return values, gradients

    def evaluate(self, supports: Supports) -> tuple[Array, Callable[[Array], Supports]]:
        """Return the rows' log-probabilities, and the backward pass.

        Returns
        -------
        logp : (B, R) float
        gradient : callable
            From any (B, R) weights w to the gradient of sum_r w_r log P(r).
        """
        logp = np.empty(self.rows.size * self.rows.n_rows)
        backward_passes = []
        for method, _ in self.methods():
            logp[method.rows], backward = method.evaluate(supports)
            backward_passes.append((method, backward))

        def gradient(weights: Array) -> Supports:
            total = supports.zeros()
            for method, backward in backward_passes:
                backward(weights.reshape(-1)[method.rows] * method.real, total)
            return total

        return logp.reshape(self.rows.size, -1), gradient

    def scores(self, supports: Supports) -> tuple[Array, Array]:
        """Return each row's score.

        Returns
        -------
        by_item : (B, K, R) float
            d log P(r) / d theta_i, which is 0 for an item that the row was not offered.
        by_stage : (B, M, R) float
            d log P(r) / d alpha_t. With no dampening it has no stages.
        """
        size, k, n = self.rows.size, self.rows.n_items, self.rows.n_rows
        n_stages = self.rows.n_slots if self._dampened else 0
        by_item = np.zeros(size * k * n)
        by_stage = np.zeros((n_stages, size * n))
        for method, _ in self.methods(need="scores"):
            _, by_slot, of_stages = method.logp_and_scores(*method.gather(supports))
            by_item[method.items(k) * n + method.rows % n] = by_slot
            if of_stages is not None:
                by_stage[: len(of_stages), method.rows] = of_stages
        return by_item.reshape(size, k, n), by_stage.reshape(n_stages, size, n).swapaxes(0, 1)

    def information(
        self, supports: Supports, weights: Array | None = None, exact: bool = True
    ) -> Array:
        """Return the (B, K, K) observed information, -sum_r w_r d2 log P(r) / d theta d theta'.

        Unless it must be `exact`, methods with no closed form give a cheaper estimate.
        """
        k = self.rows.n_items
        hessian = np.zeros((self.rows.size, k, k))
        for method, own_weights in self.methods(weights):
            method.add_hessian(supports, own_weights, exact, hessian)
        return information_from_hessian(hessian)

    def tallies(self, supports: Supports, weights: Array | None = None) -> tuple[Array, Array]:
        """Return the weighted counts of choices, hidden ones by their probability given the row.

        The first axis is that of a `Tally`: observed and, if `conditional`, expected.

        Returns
        -------
        counts : (1 or 2, B, M, K) float
            Of each item at each stage.
        pairs : (1 or 2, B, stages, K, K) float
            Of i before j, among the rankers who had both left at that stage.
        """
        rows = self.rows if weights is None else self.rows.weighted(weights)
        size, k, m = rows.size, rows.n_items, rows.n_slots
        if self._basic_complete:
            counts, firsts = rows.counts[None], rows.first_choices()[None]
        else:
            tally = Tally(size, m, k, self.conditional)
            for method, own in self.methods(weights, "choices"):
                method.tally(supports, own, tally)
            counts = tally.counts.reshape(-1, m, size, k).swapaxes(1, 2)
            firsts = tally.firsts[:, : m - 1].reshape(len(counts), -1, size, k, k)
        # Both are left at a stage if the first of them is chosen then or later.
        accumulate(firsts.swapaxes(0, 1)[::-1])
        return counts, firsts.astype(float, copy=False).swapaxes(1, 2)


def _rows_for_triples(chunk: Chunk, ties: TiePattern, waiting: Array) -> list[Array]:
    """Return the waiting top threes of each sample in which they repay a pass of `Triples`."""
    m = len(chunk.blocks)
    threes = np.flatnonzero(waiting & (ties.n_blocks == 4) & (chunk.blocks.max(axis=0) == 3))
    by_sample = np.split(threes, np.flatnonzero(np.diff(chunk.samples[threes])) + 1)
    cost = max(0, _TRIPLES + 10 * 2**m)
    return [rows for rows in by_sample if len(rows) * 2.0 ** (m - 3) > cost]


def _with_weights(
    methods: Iterable[ExactMethod], weights: Array
) -> Iterator[tuple[ExactMethod, Array]]:
    """Pair each method with its rows' entries of the (B, R) weights, and 0 for any padding."""
    flat = weights.reshape(-1)
    return ((method, flat[method.rows] * method.real) for method in methods)
