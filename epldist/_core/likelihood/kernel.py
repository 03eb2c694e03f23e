"""Supports in, rows' log-probabilities and slopes out. Each row's exact method is chosen here."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..rows.batch import MAX_TIED, Rows
from ..rows.indexing import CELLS, Array, accumulate, pieces
from .complete import Complete
from .lattice import lattices
from .part import Part, Supports, Tally
from .runs import Runs

# With more tied items than this, an integral is cheaper than the recursion.
_CHEAP_TIES = 8
# A batch of more cells is indexed afresh at each pass, so that memory does not grow with it.
_MOST_KEPT = 30 * CELLS


class Kernel:
    """The likelihood of a batch of `rows` in stage order, with or without a sharpness by stage."""

    def __init__(self, rows: Rows, dampened: bool = False) -> None:
        self.rows, self._dampened = rows, dampened
        self._kept: dict[bool, list[tuple[Part, Array]]] = {}

    def _choose(self, tallied: bool) -> Iterator[Part]:
        """Give each row the cheapest method that is exact for it, or for its choices too."""
        rows = self.rows
        if rows.is_complete and not self._dampened:
            samples = np.arange(rows.size)
            for run in rows.runs():
                numbers = samples[:, None] * rows.n_rows + np.arange(run.start, run.stop)
                yield Complete(numbers.ravel(), samples.repeat(numbers.shape[1]), rows.cells(run))
            return
        shapes = rows.shapes.transpose(1, 0, 2).reshape(3, -1)
        for numbers, cells, blocks in rows.by_length():
            (_, n_tied, n_blocks), samples = shapes[:, numbers], numbers // rows.n_rows
            in_runs = (blocks[1:] != blocks[:-1]).sum(axis=0, dtype=np.uint8) + 1 == n_blocks
            n_last = (blocks == blocks[-1]).sum(axis=0, dtype=np.uint8)
            closed = (n_tied == n_last) & (n_last > 1) & (not tallied)
            large = n_tied > (MAX_TIED if tallied or self._dampened else _CHEAP_TIES)
            direct = np.flatnonzero(in_runs & ((n_tied == 0) | closed | large))
            for run in pieces(len(direct), max(64, CELLS // len(cells))):
                own = direct[run]
                yield Runs(numbers[own], samples[own], cells[:, own], blocks[:, own])
            if (own := np.setdiff1d(np.arange(len(numbers)), direct, assume_unique=True)).size:
                yield from lattices(numbers[own], samples[own], cells[:, own], blocks[:, own])

    def parts(
        self, weights: Array | None = None, tallied: bool = False
    ) -> Iterable[tuple[Part, Array]]:
        """Return the methods, each with its rows' share of the (B, R) weights, or of their own."""

        def weighted(parts: Iterable[Part], table: Array) -> Iterator[tuple[Part, Array]]:
            flat = table.reshape(-1)
            return ((part, flat[part.rows] * part.real) for part in parts)

        if self.rows.orders.size > _MOST_KEPT and self.rows.is_complete:
            return weighted(
                self._choose(tallied), self.rows.weights if weights is None else weights
            )
        if tallied not in self._kept:
            self._kept[tallied] = list(weighted(self._choose(tallied), self.rows.weights))
        kept = self._kept[tallied]
        return kept if weights is None else weighted((part for part, _ in kept), weights)

    def total(self, supports: Supports, with_value: bool = True) -> tuple[Array | None, Supports]:
        """Return the (B,) log-likelihoods, unless they are not wanted, and their slopes."""
        values, slopes = np.zeros(self.rows.size) if with_value else None, supports.zeros()
        for part, weights in self.parts():
            part.add(supports, weights, values, slopes)
        return values, slopes

    def evaluate(self, supports: Supports) -> tuple[Array, Callable[[Array], Supports]]:
        """Return the (B, R) log-probabilities, and what gives their slopes under any weights."""
        logp, pulls = np.empty(self.rows.size * self.rows.n_rows), []
        for part, _ in self.parts():
            logp[part.rows], pull = part.evaluate(supports)
            pulls.append((part, pull))

        def slopes(weights: Array) -> Supports:
            total = supports.zeros()
            for part, pull in pulls:
                pull(weights.reshape(-1)[part.rows] * part.real, total)
            return total

        return logp.reshape(self.rows.size, -1), slopes

    def scores(self, supports: Supports) -> tuple[Array, Array]:
        """Return each row's own slopes: (B, K, R) by item and (B, M, R) by the sharpness."""
        size, k, m, n = self.rows.size, self.rows.n_items, self.rows.n_slots, self.rows.n_rows
        by_item, by_stage = np.zeros(size * k * n), np.zeros((m if self._dampened else 0, size * n))
        for part, _ in self.parts():
            _, by_slot, of_stages = part.by_slot(*part.gather(supports))
            by_item[part.items(k) * n + part.rows % n] = by_slot
            if of_stages is not None:
                by_stage[: len(of_stages), part.rows] = of_stages
        return by_item.reshape(size, k, n), by_stage.reshape(-1, size, n).swapaxes(0, 1)

    def information(
        self, supports: Supports, weights: Array | None = None, exact: bool = True
    ) -> Array:
        """Return the (B, K, K) observed information of the items, or a rougher and cheaper one."""
        k = self.rows.n_items
        shared = np.zeros((self.rows.size, k, k))
        for part, own in self.parts(weights):
            part.compete(supports, own, exact, shared)
        shared = (shared + shared.mT) * (1 - np.eye(k)) / 2
        return shared.sum(axis=2)[:, :, None] * np.eye(k) - shared

    def tallies(self, supports: Supports, weights: Array | None = None) -> tuple[Array, Array]:
        """Return (B, M, K) counts by stage, and (B, stages, K, K) of i before j with both left.

        Both are as expected given the rows, with a first axis as in a `Tally`.
        """
        rows = self.rows if weights is None else self.rows.weighted(weights)
        size, k, m = rows.size, rows.n_items, rows.n_slots
        if rows.is_complete and not self._dampened:
            counts, firsts = rows.counts[None], rows.first_choices()[None]
        else:
            tally = Tally(size, m, k, conditional=self._dampened)
            for part, own in self.parts(weights, tallied=True):
                part.tally(supports, own, tally)
            counts = tally.counts.reshape(-1, m, size, k).swapaxes(1, 2)
            firsts = tally.firsts[:, : m - 1].reshape(len(counts), -1, size, k, k)
        accumulate(firsts.swapaxes(0, 1)[::-1])
        return counts, firsts.astype(float, copy=False).swapaxes(1, 2)
