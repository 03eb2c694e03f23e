"""Sampling from the Plackett-Luce model, in stage order."""

import itertools
import math
from collections.abc import Iterable
from functools import cache

import numpy as np

from .batch import CELLS, Array, ByStage
from .likelihood import log_probabilities

_ITEM_BITS = 127
_MOST_ITEMS_TO_ENUMERATE = 9


@cache
def all_orders(n_items: int) -> Array:
    """Return every permutation as a (K!, K) array, in lexicographic order."""
    orders = np.array(list(itertools.permutations(range(n_items))), np.uint8)
    orders.flags.writeable = False
    return orders


def n_rows(n_items: int, n_rankings: int) -> int:
    """Return the number of rows in a sample: one a ranker, or one a permutation if fewer."""
    if n_items > _MOST_ITEMS_TO_ENUMERATE:
        return n_rankings
    return min(n_rankings, math.factorial(n_items))


class Sampler:
    """Draws batches of `n_rankings` stage orders under one support."""

    def __init__(self, support: Array, n_rankings: int) -> None:
        self.support = support
        self.n_rankings = n_rankings
        self.n_rows = n_rows(len(support), n_rankings)
        if self.n_rows < n_rankings:
            self._orders = np.ascontiguousarray(all_orders(len(support)).T)
            everything = ByStage(self._orders[None], np.ones((1, self.n_rows)))
            chances = np.exp(log_probabilities(everything, support[None])[0])
            self._chances = chances / chances.sum()

    def draw(self, rngs: Iterable[np.random.Generator], size: int) -> ByStage:
        """Draw `size` samples, each from the next generator."""
        k, n = len(self.support), self.n_rows
        each = itertools.islice(rngs, size)
        if n < self.n_rankings:
            weights = np.array(
                [rng.multinomial(self.n_rankings, self._chances) for rng in each], float
            )
            return ByStage(np.broadcast_to(self._orders, (size, k, n)), weights)
        orders = np.empty((size, k, n), np.uint8)
        run = min(n, CELLS // k)
        # Tiled once, since numpy broadcasts slowly along a short last axis.
        scales, items = np.tile(1 / self.support, run), np.tile(np.arange(k), run)
        for sample, rng in zip(orders, each, strict=True):
            for start in range(0, n, run):
                part = sample[:, start : start + run]
                # Items are chosen as their exponential clocks ring. Positive floats sort like their
                # bits, so with the item in the lowest 7 of 64 a plain sort does an argsort's work.
                clocks = rng.standard_exponential(part.size)
                clocks *= scales[: part.size]
                keys = clocks.view(np.int64)
                keys &= ~_ITEM_BITS
                keys |= items[: part.size]
                keys.reshape(-1, k).sort(axis=1)
                part[...] = keys.reshape(-1, k).T
        orders &= _ITEM_BITS
        return ByStage(orders, np.ones((size, n)))
