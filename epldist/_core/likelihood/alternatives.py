"""Exact samplers for models other than the EPL. Each returns (N, K) orderings, best first.

Mallows probabilities are proportional to exp(-theta * distance to the centre), and the centre is
an ordering. Loops run over items, never over rankings.
"""

import numpy as np
from scipy.special import gammaln

from ..rows.indexing import Array


def mallows_kendall(rng: np.random.Generator, n: int, centre: Array, theta: float) -> Array:
    """Sample under the number of pairs in opposite order."""
    k = len(centre)
    # The distance is the sum of the independent digits of a Lehmer code.
    slots = np.zeros((k, n), np.uint8)
    for j in range(k - 2, -1, -1):
        weights = np.exp(-theta * np.arange(k - j))
        slots[j] = rng.choice(k - j, n, p=weights / weights.sum())
        slots[j + 1 :] += slots[j + 1 :] >= slots[j]
    return centre[slots.T]


def mallows_cayley(rng: np.random.Generator, n: int, centre: Array, theta: float) -> Array:
    """Sample under the least number of swaps."""
    orderings = np.tile(centre, (n, 1))
    # A Fisher-Yates shuffle in which each real swap joins two cycles, and so adds 1.
    for j in range(1, len(centre)):
        rows = np.flatnonzero(rng.random(n) * (1 + j * np.exp(-theta)) >= 1)
        other = rng.integers(j, size=len(rows))
        orderings[rows, j], orderings[rows, other] = orderings[rows, other], orderings[rows, j]
    return orderings


def mallows_hamming(rng: np.random.Generator, n: int, centre: Array, theta: float) -> Array:
    """Sample under the number of items out of place."""
    k = len(centre)
    places = np.arange(k)
    # Let s places be shuffled freely and the rest held. A permutation with f fixed points arises
    # from any held subset of them; weighting each held place by e^theta - 1 sums to e^(theta f).
    free = np.arange(k + 1)
    if theta == 0:
        weights = (free == k) * 1.0
    else:
        logs = (k - free) * (theta + np.log(-np.expm1(-theta))) - gammaln(k - free + 1)
        weights = np.exp(logs - logs.max())
    n_free = rng.choice(k + 1, (n, 1), p=weights / weights.sum())
    chosen = rng.permuted(np.tile(places, (n, 1)), axis=1)
    shuffle = np.argsort(np.where(places < n_free, rng.random((n, k)), places + 1), axis=1)
    orderings = np.empty((n, k), centre.dtype)
    np.put_along_axis(orderings, chosen, centre[np.take_along_axis(chosen, shuffle, 1)], axis=1)
    return orderings


def thurstone(rng: np.random.Generator, n: int, means: Array, variance: float) -> Array:
    """Sample by sorting independent normal scores, highest first."""
    return np.argsort(-rng.normal(means, np.sqrt(variance), (n, len(means))), axis=1)
