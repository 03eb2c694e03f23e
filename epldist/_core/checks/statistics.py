"""Goodness-of-fit statistics: each gives one value a sample, large where the model fits badly."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from ..likelihood.marginals import SMALLEST
from ..orders.heuristics import t_matrix
from ..rows.indexing import Array
from .fitted import FittedSamples
from .score_tests import information_gap, sharpness_score

Statistic: TypeAlias = Callable[[FittedSamples], Array]


def evaluate(statistics: Sequence[Statistic], fit: FittedSamples) -> Array:
    """Return the (S, T) values of the statistics, each a sum over the groups."""
    values = [fit.pooled(statistic(fit)) for statistic in statistics]
    return np.reshape(values, (len(values), len(fit.model.parameters))).T


def _pearson(observed: Array, expected: Array) -> Array:
    # A cell that nobody could have filled has observed = expected = 0, and adds 0.
    return (observed - expected) ** 2 / np.maximum(expected, SMALLEST)


def _pair_terms(fit: FittedSamples, n_stages: int | None = None) -> Array:
    """Return the (B, K, K) chi-squared terms of pairs, summed over the first stages."""
    pairs, chances = fit.pairs[:, :n_stages], fit.win_chances[:, :n_stages]
    together = pairs + pairs.mT
    excess = pairs - together * chances
    excess *= excess
    excess /= np.maximum(together, 1, out=together)  # a pair never left together adds 0
    excess /= chances
    return np.asarray(excess.sum(axis=1))


def t_min(fit: FittedSamples) -> Array:
    """Return the smallest off-diagonal entry of the T matrix."""
    return t_matrix(fit.counts)[:, ~np.eye(fit.rows.n_items, dtype=bool)].min(axis=1)


def top(fit: FittedSamples) -> Array:
    """Return chi-squared for the item chosen at the first stage, or the last if that is unseen."""
    first = _pearson(fit.counts[:, 0], fit.model_counts(first_only=True)[:, 0]).sum(axis=1)
    if not (unseen := fit.begins_unseen).any():
        return first
    return np.where(
        unseen, _pearson(fit.counts[:, -1], fit.model_counts()[:, -1]).sum(axis=1), first
    )


def paired(fit: FittedSamples) -> Array:
    """Return chi-squared for which of two items is chosen first, over all ordered pairs."""
    return _pair_terms(fit, 1).sum(axis=(1, 2))


def marginal(fit: FittedSamples) -> Array:
    """Return chi-squared for the stage by item counts."""
    return _pearson(fit.counts, fit.model_counts()).sum(axis=(1, 2))


def iia(fit: FittedSamples) -> Array:
    """Return `paired`, summed over the pairs still available at each stage."""
    return _pair_terms(fit).sum(axis=(1, 2))


def paired_upper(fit: FittedSamples) -> Array:
    """Return `paired` over i < j only, as the paper prints it."""
    return np.triu(_pair_terms(fit, 1)).sum(axis=(1, 2))


def iia_upper(fit: FittedSamples) -> Array:
    """Return `iia` over i < j only, as the paper prints it."""
    return np.triu(_pair_terms(fit)).sum(axis=(1, 2))


def sharpness(fit: FittedSamples) -> Array:
    """Return the score test of choices that grow more, or less, random from stage to stage."""
    score, variance = sharpness_score(fit)
    return score**2 / variance


def heterogeneity(fit: FittedSamples) -> Array:
    """Return how much more rankers differ than chance allows."""
    return information_gap(fit)


STATISTICS: dict[str, Statistic] = {
    function.__name__: function
    for function in (
        t_min,
        top,
        paired,
        marginal,
        iia,
        paired_upper,
        iia_upper,
        sharpness,
        heterogeneity,
    )
}
DEFAULT_TESTS = ("t_min", "top", "paired", "marginal", "iia")
# These say why a model fails.
REASONS = ("sharpness", "heterogeneity")
