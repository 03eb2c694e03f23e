"""The sampler: the order in which a ranker chooses items.

Give item i a clock that rings after an exponential time with rate p_i, its support. The clocks
then ring in a Plackett-Luce order (Yellott, 1977), so one sort draws a whole ranking. With
dampening the rates change from stage to stage, and the choices are drawn one at a time.

`EPL.sample`, `Mixture.sample` and the replicates all draw here. The use of a generator is fixed,
since a seed keeps its data sets, and its replicates of complete rankings.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..rows.batch import Rows
from ..rows.indexing import CELLS, Array, accumulate, arrangements, chunks, invert
from .kernel import Kernel
from .marginals import SMALLEST
from .method import Supports

_ITEM_BITS = 127
_MOST_ITEMS_TO_ENUMERATE = 9


class Group(NamedTuple):
    """One EPL: its 0-based order, its support, and any sharpness of each stage."""

    rho: Array
    support: Array
    sharpness: Array | None


def draw_orderings(
    groups: Sequence[Group], shares: Array, n_rankings: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw complete rankings from groups with these shares. The EPL is one group.

    Returns
    -------
    orderings : (R, K) int
        The items from best to worst.
    counts : (R,) float
        The number of rankers who gave each.
    """
    orderings, counts = [], []
    sizes = rng.multinomial(n_rankings, shares).tolist()
    for (rho, support, sharpness), size in zip(groups, sizes, strict=True):
        if size == 0:
            continue
        if sharpness is None:
            by_stage = StageOrders(support, size).draw([rng], 1)
            orderings.append(by_stage.orders[0, invert(rho)].T)
            counts.append(by_stage.weights[0])
            continue
        for chunk in chunks(size, CELLS / len(rho)):
            each_ranker = support[:, None].repeat(chunk.stop - chunk.start, axis=1)
            positions = rho[dampened_stages(each_ranker, sharpness, rng)]
            orderings.append(invert(positions.T))
        counts.append(np.ones(size))
    return np.concatenate(orderings), np.concatenate(counts)


def n_rows(n_items: int, n_rankings: int) -> int:
    """Return the number of rows in a sample: one a ranker, or one a permutation if fewer."""
    if n_items > _MOST_ITEMS_TO_ENUMERATE:
        return n_rankings
    return min(n_rankings, math.factorial(n_items))


class StageOrders:
    """Draws batches of `n_rankings` complete stage orders under one support.

    With more rankers than permutations, only each permutation's count is drawn.
    """

    def __init__(self, support: Array, n_rankings: int) -> None:
        self.support = support
        self.n_rankings = n_rankings
        self.n_rows = n_rows(len(support), n_rankings)
        if self.n_rows < n_rankings:
            self._permutations = np.ascontiguousarray(arrangements([1] * len(support)).T)
            rows = Rows(self._permutations[None], np.ones((1, self.n_rows)), len(support))
            log_probabilities, _ = Kernel(rows).evaluate(Supports(support[None]))
            probabilities = np.exp(log_probabilities[0])
            self._probabilities = probabilities / probabilities.sum()

    def draw(self, rngs: Iterable[np.random.Generator], size: int) -> Rows:
        """Draw `size` samples, each from the next generator."""
        n_items = len(self.support)
        shape = (size, n_items, self.n_rows)
        generators = itertools.islice(rngs, size)
        if self.n_rows < self.n_rankings:
            counts = [rng.multinomial(self.n_rankings, self._probabilities) for rng in generators]
            orders = np.broadcast_to(self._permutations, shape)
            return Rows(orders, np.array(counts, float), n_items)
        orders = np.empty(shape, np.uint8)
        for sample, rng in zip(orders, generators, strict=True):
            race(self.support, sample, rng)
        return Rows(orders, np.ones((size, self.n_rows)), n_items)


def race(support: Array, orders: Array, rng: np.random.Generator) -> None:
    """Fill (K, n) `orders` with the items in the order in which their clocks ring."""
    n_items = len(support)
    for chunk in chunks(orders.shape[1], CELLS // n_items):
        mean_times, items = _tiled(support.tobytes(), chunk.stop - chunk.start)
        times = rng.standard_exponential(len(items))
        times *= mean_times
        # Positive floats sort like their bits, so with the item in the lowest 7 of 64 a sort does
        # an argsort's work.
        keys = times.view(np.int64)
        keys &= ~_ITEM_BITS
        keys |= items
        keys.reshape(-1, n_items).sort(axis=1)
        orders[:, chunk] = keys.reshape(-1, n_items).T
    orders &= _ITEM_BITS


@lru_cache(maxsize=2)
def _tiled(support: bytes, n: int) -> tuple[Array, Array]:
    """Repeat 1 / p and the items `n` times, since numpy broadcasts slowly along a short axis."""
    mean_times = 1 / np.frombuffer(support)
    return np.tile(mean_times, n), np.tile(np.arange(len(mean_times)), n)


def choice_times(support: Array, sharpness: Array | None, rng: np.random.Generator) -> Array:
    """Return when each of n rankers chooses each item, given their own (n, M) supports."""
    if sharpness is None:
        return np.asarray(rng.standard_exponential(support.shape) / support)
    return dampened_stages(np.ascontiguousarray(support.T), sharpness, rng).T


def dampened_stages(support: Array, sharpness: Array, rng: np.random.Generator) -> Array:
    """Return the stage at which each of (M, n) supports is chosen; those of 0 come last.

    Stage t takes item i with probability p_i^a_t / sum(p_j^a_t), over the items j that are left,
    where a_t is its sharpness.
    """
    n_slots, n_rankers = support.shape
    log_support = np.log(np.maximum(support, SMALLEST))
    rankers = np.arange(n_rankers)
    is_left = support > 0
    stages = np.full(support.shape, n_slots - 1)
    for stage, power in enumerate(sharpness[: n_slots - 1]):
        cumulative = accumulate(np.exp(power * log_support) * is_left)
        threshold = (1 - rng.random(n_rankers)) * cumulative[-1]
        taken = (cumulative < threshold).sum(axis=0, dtype=np.uint8), rankers
        stages[taken] = np.where(is_left[taken], stage, stages[taken])
        is_left[taken] = False
    return stages
