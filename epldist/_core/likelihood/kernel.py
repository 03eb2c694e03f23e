"""Supports in, rows' log-probabilities and slopes out. Each row's exact method is chosen here."""

from collections.abc import Callable, Iterable, Iterator
from typing import Literal, TypeAlias

import numpy as np

from ..rows.batch import MAX_TIED, Rows
from ..rows.indexing import CELLS, Array, accumulate, chunks
from .complete import Complete
from .lattice import Lattice, lattices
from .method import Chunk, ExactMethod, Supports, Tally
from .runs import Runs
from .sets import MOST_FOR_SETS, Sets
from .triples import Triples

# What is wanted of the rows: their likelihood, slopes row by row too, or their choices.
Need: TypeAlias = Literal["values", "scores", "choices"]

# With more tied items than this, an integral is cheaper than the recursion.
_CHEAP_TIES = 8
# A batch of more cells is indexed afresh at each pass, so that memory does not grow with it.
_MOST_KEPT = 30 * CELLS
# A pass of `Triples` costs about as much as so many states of a lattice, and ten for each set.
_TRIPLES = 30_000


class Kernel:
    """The likelihood of a batch of `rows` in stage order, with or without a sharpness by stage.

    If it is `reused` for many passes, tables repay their cost on complete rankings too.
    """

    def __init__(self, rows: Rows, dampened: bool = False, reused: bool = False) -> None:
        self.rows, self._dampened = rows, dampened
        self._kept: dict[Need, list[tuple[ExactMethod, Array]]] = {}
        few = rows.n_items <= MOST_FOR_SETS and not rows.is_personal
        self._tabled = few and rows.n_slots == rows.n_items and rows.orders.size <= _MOST_KEPT
        # Then expectations are taken given the items that were left.
        self.conditional = dampened or rows.is_personal
        self._plain = rows.is_complete and not self.conditional
        if self._plain:
            self._tabled &= reused and 2**rows.n_items <= 4 * rows.n_rows

    def _choose(self, need: Need) -> Iterator[ExactMethod]:
        """Give each row the cheapest method that is exact for what is needed."""
        rows, tabled = self.rows, self._tabled and need != "scores"
        if self._plain and not tabled:
            samples, blocks = np.arange(rows.size), rows.slot_blocks[0]
            for run in rows.chunks():
                numbers = samples[:, None] * rows.n_rows + np.arange(run.start, run.stop)
                yield Complete(
                    Chunk(
                        numbers.ravel(), samples.repeat(numbers.shape[1]), rows.cells(run), blocks
                    )
                )
            return
        shapes = rows.shapes.transpose(1, 0, 2).reshape(3, -1)
        for numbers, cells, blocks in rows.by_length():
            chunk, own = (
                Chunk(numbers, numbers // rows.n_rows, cells, blocks),
                shapes.take(numbers, 1),
            )
            yield from self._share_out(chunk, own, need, tabled and len(cells) == rows.n_items)

    def _share_out(
        self, chunk: Chunk, shapes: Array, need: Need, tabled: bool
    ) -> Iterator[ExactMethod]:
        (_, n_tied, n_blocks), blocks, m = shapes, chunk.blocks, len(chunk.blocks)
        in_runs = (blocks[1:] != blocks[:-1]).sum(axis=0, dtype=np.uint8) + 1 == n_blocks
        n_first, n_last = ((blocks == blocks[end]).sum(axis=0, dtype=np.uint8) for end in (0, -1))
        at_ends = n_tied <= n_first * (n_first > 1) + n_last * (n_last > 1)
        left = np.ones(len(chunk.rows), bool)
        own = np.flatnonzero(in_runs & at_ends & (n_tied <= MAX_TIED))
        if tabled and np.sum((1 << n_tied[own].astype(int)) + m) >= self.rows.size * 2**m:
            yield Sets(
                chunk if len(own) == len(left) else chunk.some(own), self.rows.size, self._dampened
            )
            left[own] = False
        personal = self.rows.is_personal
        closed = (n_tied == n_last) & (n_last > 1) & (need != "choices")
        large = n_tied > (MAX_TIED if need == "choices" or self.conditional else _CHEAP_TIES)
        own = np.flatnonzero(left & in_runs & ((n_tied == 0) | closed | large))
        yield from (
            Runs(chunk.some(own[run]), personal) for run in chunks(len(own), max(64, CELLS // m))
        )
        left[own] = False
        if tabled and need == "values" and not self._dampened:
            threes = np.flatnonzero(left & (n_blocks == 4) & (blocks.max(axis=0) == 3))
            for own in np.split(threes, np.flatnonzero(np.diff(chunk.samples[threes])) + 1):
                if len(own) * 2.0 ** (m - 3) > max(0, _TRIPLES + 10 * 2**m):
                    yield Triples(chunk.some(own))
                    left[own] = False
        if left.any():
            yield from lattices(chunk.some(np.flatnonzero(left)))

    def methods(
        self, weights: Array | None = None, need: Need = "values"
    ) -> Iterable[tuple[ExactMethod, Array]]:
        """Return the methods, each with its rows' share of the (B, R) weights, or of their own."""

        def weighted(
            parts: Iterable[ExactMethod], table: Array
        ) -> Iterator[tuple[ExactMethod, Array]]:
            flat = table.reshape(-1)
            return ((part, flat[part.rows] * part.real) for part in parts)

        weights = self.rows.weights if weights is None else weights
        if self.rows.orders.size > _MOST_KEPT and self.rows.is_complete:
            return weighted(self._choose(need), weights)
        # The methods of the likelihood often serve the other needs too.
        methods = {type(part) for part, _ in self._kept.get("values", [])}
        able = {Sets} if need == "choices" else {Complete, Runs, Lattice}
        if methods and methods <= able:
            need = "values"
        if need not in self._kept:
            self._kept[need] = list(weighted(self._choose(need), self.rows.weights))
        kept = self._kept[need]
        return kept if weights is self.rows.weights else weighted((p for p, _ in kept), weights)

    def loglik_and_gradient(
        self, supports: Supports, with_value: bool = True
    ) -> tuple[Array | None, Supports]:
        """Return the (B,) log-likelihoods, unless they are not wanted, and their slopes."""
        values, gradients = np.zeros(self.rows.size) if with_value else None, supports.zeros()
        for part, weights in self.methods():
            part.add(supports, weights, values, gradients)
        return values, gradients

    def evaluate(self, supports: Supports) -> tuple[Array, Callable[[Array], Supports]]:
        """Return the (B, R) log-probabilities, and what gives their slopes under any weights."""
        logp, backward_passes = np.empty(self.rows.size * self.rows.n_rows), []
        for part, _ in self.methods():
            logp[part.rows], backward = part.evaluate(supports)
            backward_passes.append((part, backward))

        def gradient(weights: Array) -> Supports:
            total = supports.zeros()
            for part, backward in backward_passes:
                backward(weights.reshape(-1)[part.rows] * part.real, total)
            return total

        return logp.reshape(self.rows.size, -1), gradient

    def scores(self, supports: Supports) -> tuple[Array, Array]:
        """Return each row's own slopes: (B, K, R) by item and (B, M, R) by the sharpness."""
        size, k, m, n = self.rows.size, self.rows.n_items, self.rows.n_slots, self.rows.n_rows
        by_item, by_stage = np.zeros(size * k * n), np.zeros((m if self._dampened else 0, size * n))
        for part, _ in self.methods(need="scores"):
            _, by_slot, of_stages = part.by_slot(*part.gather(supports))
            by_item[part.items(k) * n + part.rows % n] = by_slot
            if of_stages is not None:
                by_stage[: len(of_stages), part.rows] = of_stages
        return by_item.reshape(size, k, n), by_stage.reshape(len(by_stage), size, n).swapaxes(0, 1)

    def information(
        self, supports: Supports, weights: Array | None = None, exact: bool = True
    ) -> Array:
        """Return the (B, K, K) observed information of the items, or a rougher and cheaper one."""
        k = self.rows.n_items
        shared = np.zeros((self.rows.size, k, k))
        for part, own in self.methods(weights):
            part.compete(supports, own, exact, shared)
        shared = (shared + shared.mT) * (1 - np.eye(k)) / 2
        return shared.sum(axis=2)[:, :, None] * np.eye(k) - shared

    def tallies(self, supports: Supports, weights: Array | None = None) -> tuple[Array, Array]:
        """Return (B, M, K) counts by stage, and (B, stages, K, K) of i before j with both left.

        Both are as expected given the rows, with a first axis as in a `Tally`.
        """
        rows = self.rows if weights is None else self.rows.weighted(weights)
        size, k, m = rows.size, rows.n_items, rows.n_slots
        if self._plain:
            counts, firsts = rows.counts[None], rows.first_choices()[None]
        else:
            tally = Tally(size, m, k, self.conditional)
            for part, own in self.methods(weights, "choices"):
                part.tally(supports, own, tally)
            counts = tally.counts.reshape(-1, m, size, k).swapaxes(1, 2)
            firsts = tally.firsts[:, : m - 1].reshape(len(counts), -1, size, k, k)
        accumulate(firsts.swapaxes(0, 1)[::-1])
        return counts, firsts.astype(float, copy=False).swapaxes(1, 2)
