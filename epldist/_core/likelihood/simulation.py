"""Drawing samples from a model, which hide what a design hides."""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from ..rows.batch import ABSENT, Rows
from ..rows.design import Design
from ..rows.indexing import (
    CELLS,
    TIED_BATCHES,
    Array,
    accumulate,
    arrangements,
    batch_size,
    chunks,
    invert,
)
from .kernel import Kernel
from .marginals import SMALLEST
from .method import Supports
from .model import Likelihood, Model

_ITEM_BITS = 127
_MOST_ITEMS_TO_ENUMERATE = 9
# Only the counts of a kind of row are drawn if it has at least this many rankers, and at most
# four times as many outcomes.
_MANY = 64
_MOST_OUTCOMES = 400_000


def n_rows(n_items: int, n_rankings: int) -> int:
    """Return the number of rows in a sample: one a ranker, or one a permutation if fewer."""
    if n_items > _MOST_ITEMS_TO_ENUMERATE:
        return n_rankings
    return min(n_rankings, math.factorial(n_items))


class StageOrders:
    """Draws batches of `n_rankings` complete stage orders under one support.

    Its use of a generator is fixed, since a seed keeps its data sets and these replicates.
    """

    def __init__(self, support: Array, n_rankings: int) -> None:
        self.support = support
        self.n_rankings = n_rankings
        self.n_rows = n_rows(len(support), n_rankings)
        if self.n_rows < n_rankings:
            self._orders = np.ascontiguousarray(arrangements([1] * len(support)).T)
            everything = Rows(self._orders[None], np.ones((1, self.n_rows)), len(support))
            chances = np.exp(Kernel(everything).evaluate(Supports(support[None]))[0][0])
            self._chances = chances / chances.sum()

    def draw(self, rngs: Iterable[np.random.Generator], size: int) -> Rows:
        """Draw `size` samples, each from the next generator."""
        k, n = len(self.support), self.n_rows
        each = itertools.islice(rngs, size)
        if n < self.n_rankings:
            weights = np.array(
                [rng.multinomial(self.n_rankings, self._chances) for rng in each], float
            )
            return Rows(np.broadcast_to(self._orders, (size, k, n)), weights, k)
        orders = np.empty((size, k, n), np.uint8)
        for sample, rng in zip(orders, each, strict=True):
            _race(self.support, sample, rng)
        return Rows(orders, np.ones((size, n)), k)


def _race(support: Array, orders: Array, rng: np.random.Generator) -> None:
    """Fill (K, n) stage orders: items are chosen as their exponential clocks ring."""
    for run in chunks(orders.shape[1], CELLS // (k := len(support))):
        scales, items = _tiled(support.tobytes(), run.stop - run.start)
        clocks = rng.standard_exponential(len(items))
        clocks *= scales
        # Positive floats sort like their bits, so with the item in the lowest 7 of 64 a plain sort
        # does an argsort's work.
        keys = clocks.view(np.int64)
        keys &= ~_ITEM_BITS
        keys |= items
        keys.reshape(-1, k).sort(axis=1)
        orders[:, run] = keys.reshape(-1, k).T
    orders &= _ITEM_BITS


@lru_cache(maxsize=2)
def _tiled(support: bytes, n: int) -> tuple[Array, Array]:
    """Return scales and items for `n` rankers, since numpy broadcasts slowly along a short axis."""
    scales = 1 / np.frombuffer(support)
    return np.tile(scales, n), np.tile(np.arange(len(scales)), n)


def stages_of(chosen: Array, sharpness: Array, rng: np.random.Generator) -> Array:
    """Return the stage at which each of (M, n) supports is chosen; those of 0 come last."""
    logs, each = np.log(np.maximum(chosen, SMALLEST)), np.arange(chosen.shape[1])
    left, stages = chosen > 0, np.full(chosen.shape, len(chosen) - 1)
    for stage, power in enumerate(sharpness[: len(chosen) - 1]):
        bounds = accumulate(np.exp(power * logs) * left)
        taken = (bounds < (1 - rng.random(len(each))) * bounds[-1]).sum(axis=0, dtype=np.uint8)
        stages[taken, each] = np.where(left[taken, each], stage, stages[taken, each])
        left[taken, each] = False
    return stages


class Simulator:
    """Draws batches of samples of one design from one model. All have the same kinds of row."""

    def __init__(self, model: Model, design: Design) -> None:
        self._model, self._design = model, design
        self._plain = None
        if design.is_complete and model.layout.is_basic_epl and design.panel is None:
            self._plain = StageOrders(model.support[0, 0], int(design.counts[0]))
            self.batch_size = batch_size(design.n_items, self._plain.n_rows)
            return
        most = np.minimum(4 * design.counts, _MOST_OUTCOMES)
        listed = (design.counts >= _MANY) & (design.n_outcomes <= most) & (design.panel is None)
        self._counts, sizes = design.counts[listed], design.sizes
        outcomes = [self._outcomes(kind, sizes[kind]) for kind in np.flatnonzero(listed).tolist()]
        self._singly = np.repeat(np.flatnonzero(~listed), design.counts[~listed])
        kinds = np.repeat(np.flatnonzero(listed), [len(part) for part in outcomes])
        self._kinds = np.r_[kinds, self._singly]
        items = np.concatenate([*outcomes, design.items[self._singly]])
        blocks = None if design.is_complete else design.blocks[self._kinds]
        self._alike = model.layout.is_basic_epl and bool(
            (sizes.sum(axis=1) == design.n_items).all()
        )
        self._rows = Rows.of(items, np.ones(len(items)), design.n_items, blocks)
        if design.panel is not None:
            self._rows.panel = design.panel.take(self._kinds)
            self._rows = self._rows.weighted(self._rows.panel.unit[None])
        self._supports = model.layout.supports(model.parameters, self._rows)
        work = model.layout.n_groups * self._rows.work / (1 if design.is_complete else TIED_BATCHES)
        self.batch_size, self._chances = batch_size(design.n_items, work / design.n_items), []
        if outcomes:
            joint = Likelihood(self._rows.take(slice(len(kinds))), model).joint(model.parameters)
            each = np.split(np.exp(joint[0]).sum(axis=0), np.flatnonzero(np.diff(kinds)) + 1)
            self._chances = [chances / chances.sum() for chances in each]

    def _outcomes(self, kind: int, sizes: Array) -> Array:
        ways, items = arrangements(sizes[sizes > 0]), self._design.items[kind]
        return np.pad(items[ways], ((0, 0), (0, len(items) - ways.shape[1])))

    def draw(self, rngs: Iterator[np.random.Generator], numbers: range) -> Rows:
        """Draw the samples with these numbers, each from the next generator."""
        size = len(numbers)
        if self._plain:
            return self._plain.draw(rngs, size).in_order(
                invert(self._model.orders[0]).repeat(size, 0)
            )
        rows = self._rows.copies(size)
        weights, first = rows.weights, rows.n_rows - len(self._singly)
        for sample, rng in enumerate(itertools.islice(rngs, size)):
            if self._chances:
                counts = map(rng.multinomial, self._counts, self._chances)
                weights[sample, :first] = np.concatenate(list(counts))
            if self._alike:
                _race(self._model.support[0, 0], own := rows.orders[sample, :, first:], rng)
                own[self._model.orders[0, 0]] = own.copy()
                continue
            for run in chunks(len(self._singly), CELLS / rows.n_slots):
                rows.orders[sample, :, first:][:, run] = self._one_by_one(run, rng).T
        rows, used = rows.weighted(weights.copy()), np.asarray(weights.any(axis=0))
        return rows if used.mean() > 0.8 else rows.take(used)

    def _one_by_one(self, run: slice, rng: np.random.Generator) -> Array:
        """Return an (n, M) ordering for each of a run of the rankers who are drawn singly."""
        model = self._model
        supports = self._supports
        shares = self._model.shares[0]
        kinds = self._singly[run]
        items = self._design.items[kinds]
        own = np.arange(run.start, run.stop) * self._rows.is_personal
        group = (
            np.zeros(1, int) if len(shares) == 1 else rng.choice(len(shares), len(kinds), p=shares)
        )
        absent = self._design.blocks[kinds] == ABSENT
        chosen = supports.table.take(
            items + (group * supports.table.shape[1] + own * self._design.n_items)[:, None]
        )
        if supports.sharpness is None:  # then items are chosen as their exponential clocks ring
            clocks = rng.standard_exponential(items.shape) / chosen
        else:
            clocks = stages_of(
                np.ascontiguousarray((chosen * ~absent).T), supports.sharpness[0], rng
            ).T
        if absent.any():  # then the order is plain, and the empty slots come last in both
            clocks = np.where(absent, np.inf, clocks * np.where(model.orders[0, group, :1], -1, 1))
            return np.take_along_axis(items, np.argsort(clocks), axis=1)
        starts = np.arange(0, items.size, items.shape[1])[:, None]
        stages = np.argsort(clocks).take(starts + invert(model.orders[0])[group])
        return items.take(starts + stages)
