"""Ranks and chances from a normal posterior of the items' strengths s.

With d = s_i - s_j, whose posterior is normal with the mean m and the standard deviation v,

    chance that i is stronger than j = Phi(m / v),
    chance that i beats j            = E[1 / (1 + exp(-d))].

An item's rank, and whether it is the best, depend on all the strengths at once, and so are counted
in draws.
"""

import numpy as np
from scipy.special import expit, ndtr

from .._core.fitting.boundary import gap_variances
from .._core.rows.indexing import CELLS, Array, chunks

_NODES = 21


def n_draws_for(n_items: int) -> int:
    """Return the number of draws: enough for a chance within about 0.01, or 0.02 for very many."""
    return int(np.clip(4_000_000 // n_items, 4000, 20_000))


def pair_chances(strength: Array, covariance: Array) -> tuple[Array, Array]:
    """Return the (K, K) chances that i beats j, and that it is truly stronger."""
    mean = strength[:, None] - strength
    sd = np.sqrt(gap_variances(covariance))
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    wins = np.zeros(mean.shape)
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        wins += weight * expit(mean + node * sd)
    stronger = ndtr(mean / np.maximum(sd, 1e-300))
    for table in (wins, stronger):
        np.fill_diagonal(table, np.nan)
    return wins, stronger


def rank_counts(strength: Array, covariance: Array, rng: np.random.Generator) -> Array:
    """Return the (item, rank) number of draws in which each item has each rank, the best first."""
    k = len(strength)
    # Centred strengths have a singular covariance. A common shift mends that, and moves no rank.
    root = np.linalg.cholesky(covariance + covariance.diagonal().mean())
    counts = np.zeros(k * k, np.int64)
    for chunk in chunks(n_draws_for(k), 20 * CELLS / k):
        draws = strength + rng.standard_normal((chunk.stop - chunk.start, k)) @ root.T
        best_first = np.argsort(-draws, axis=1)
        counts += np.bincount((best_first * k + np.arange(k)).ravel(), minlength=k * k)
    return counts.reshape(k, k)


def rank_intervals(counts: Array, level: float) -> Array:
    """Return each item's central interval of ranks, which holds at least `level` of its draws."""
    tail = (1 - level) / 2
    at_most = counts.cumsum(axis=1) / counts.sum(axis=1, keepdims=True)
    lower = (at_most > tail).argmax(axis=1)
    upper = (at_most >= 1 - tail).argmax(axis=1)
    return np.column_stack([lower, upper]) + 1
