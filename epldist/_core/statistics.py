"""Goodness-of-fit statistics: each gives one value a sample, large where the model fits badly."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .batch import Array, ByStage
from .heuristics import t_matrix
from .marginals import SMALLEST, stage_marginals


class Fitted(NamedTuple):
    """Samples in stage order, with the (B, K) orders and supports that they are judged against."""

    batch: ByStage
    rho: Array
    support: Array


Statistic: TypeAlias = Callable[[Fitted], Array]


def win_chances(support: Array) -> Array:
    """Return the (B, K, K) probabilities that item i is chosen before item j."""
    return support[:, :, None] / (support[:, :, None] + support[:, None, :])


def _pearson(observed: Array, expected: Array) -> Array:
    # A cell that nobody could have filled has observed = expected = 0, and adds 0.
    return (observed - expected) ** 2 / np.maximum(expected, SMALLEST)


def _pair_terms(pairs: Array, support: Array) -> Array:
    """Return (B, K, K) chi-squared terms of (B, stages, K, K) pair counts, summed over stages."""
    together = pairs + pairs.swapaxes(2, 3)
    chances = win_chances(support)
    excess = pairs - together * chances[:, None]
    excess *= excess
    excess /= np.maximum(together, 1, out=together)  # a pair never left together adds 0
    return excess.sum(axis=1) / chances


def t_min(fit: Fitted) -> Array:
    """Return the smallest off-diagonal entry of the T matrix."""
    return t_matrix(fit.batch.counts)[:, ~np.eye(fit.batch.n_items, dtype=bool)].min(axis=1)


def top(fit: Fitted) -> Array:
    """Return chi-squared for the item chosen at the first stage."""
    return _pearson(fit.batch.counts[:, 0], fit.batch.total[:, None] * fit.support).sum(axis=1)


def paired(fit: Fitted) -> Array:
    """Return chi-squared for which of two items is chosen first, over all ordered pairs."""
    return _pair_terms(fit.batch.pairs[:, :1], fit.support).sum(axis=(1, 2))


def marginal(fit: Fitted) -> Array:
    """Return chi-squared for the stage by item counts."""
    expected = fit.batch.total[:, None, None] * stage_marginals(fit.support)
    return _pearson(fit.batch.counts, expected).sum(axis=(1, 2))


def iia(fit: Fitted) -> Array:
    """Return `paired`, summed over the pairs still available at each stage."""
    return _pair_terms(fit.batch.pairs, fit.support).sum(axis=(1, 2))


def paired_upper(fit: Fitted) -> Array:
    """Return `paired` over i < j only, as the paper prints it."""
    return np.triu(_pair_terms(fit.batch.pairs[:, :1], fit.support)).sum(axis=(1, 2))


def iia_upper(fit: Fitted) -> Array:
    """Return `iia` over i < j only, as the paper prints it."""
    return np.triu(_pair_terms(fit.batch.pairs, fit.support)).sum(axis=(1, 2))


STATISTICS: dict[str, Statistic] = {
    function.__name__: function
    for function in (t_min, top, paired, marginal, iia, paired_upper, iia_upper)
}
DEFAULT_TESTS = ("t_min", "top", "paired", "marginal", "iia")
