"""Goodness-of-fit statistics, each large where the model fits badly.

`t_min`, `top`, `paired`, `marginal` and `iia` follow Mollica and Tardella. Rankings are taken in
stage order, and the formulas use these tables of `FittedSamples`:

    O[t, i]     `counts`          rankers who choose item i at stage t
    E[t, i]     `expected_counts` the model's expectation of O[t, i]
    n[t, i, j]  `pairs`           rankers with i and j left at stage t who choose i before j
    m[t, i, j]                    n[t, i, j] + n[t, j, i]: rankers with both left at stage t
    q[i, j]     `win_chances`     p_i / (p_i + p_j) for supports p: the chance of i before j

With dampening or rankers' own covariates, q depends on the stage too. A statistic returns one value
for each group of each sample, and `evaluate` adds up the groups.
"""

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
    """Return each statistic of each sample, summed over the sample's groups.

    Returns
    -------
    (samples, statistics) array
    """
    n_samples = len(fit.model.parameters)
    values = [fit.pooled(statistic(fit)) for statistic in statistics]
    return np.reshape(values, (len(values), n_samples)).T


def _pearson(observed: Array, expected: Array) -> Array:
    """Return Pearson's term (O - E)^2 / E for each cell; one that nobody could fill adds 0."""
    return (observed - expected) ** 2 / np.maximum(expected, SMALLEST)


def _pair_terms(fit: FittedSamples, n_stages: int | None = None) -> Array:
    """Return Pearson's term for each ordered pair, summed over the first `n_stages`, or all.

        X[i, j] = sum over t of (n[t, i, j] - m[t, i, j] q[i, j])^2 / (m[t, i, j] q[i, j])

    In the denominator m is at least 1, so that a pair that is never left together adds 0.

    Returns
    -------
    (B, K, K) array, with 0 on the diagonal
    """
    n = fit.pairs[:, :n_stages]
    q = fit.win_chances[:, :n_stages]
    m = n + n.mT
    # In place, since each table has K^3 cells for every replicate.
    terms = n - m * q
    terms *= terms
    terms /= np.maximum(m, 1, out=m)
    terms /= q
    return np.asarray(terms.sum(axis=1))


def t_min(fit: FittedSamples) -> Array:
    """Return the smallest off-diagonal entry of the T matrix.

    With r[t, i] the mid-rank of O[t, i] among the K counts of stage t,

        t_min = min over s != t of sum over i of |r[s, i] + r[t, i] - (K + 1)|.

    Under an EPL the first and last stages rank the items in opposite ways, so it tends to 0.
    """
    off_diagonal = ~np.eye(fit.rows.n_items, dtype=bool)
    return t_matrix(fit.counts)[:, off_diagonal].min(axis=1)


def top(fit: FittedSamples) -> Array:
    """Return chi-squared for the item chosen at the first stage, or the last if that is unseen.

    With t that stage (see `FittedSamples.begins_unseen`),

        top = sum over i of (O[t, i] - E[t, i])^2 / E[t, i].
    """
    at_first = _pearson(fit.counts[:, 0], fit.expected_counts(first_only=True)[:, 0]).sum(axis=1)
    unseen = fit.begins_unseen
    if not unseen.any():
        return at_first
    at_last = _pearson(fit.counts[:, -1], fit.expected_counts()[:, -1]).sum(axis=1)
    return np.where(unseen, at_last, at_first)


def paired(fit: FittedSamples) -> Array:
    """Return chi-squared for which of two items is chosen first, over all ordered pairs.

    With n and m taken at the first stage, when all items are left,

        paired = sum over i != j of (n[i, j] - m[i, j] q[i, j])^2 / (m[i, j] q[i, j]).
    """
    return _pair_terms(fit, 1).sum(axis=(1, 2))


def marginal(fit: FittedSamples) -> Array:
    """Return chi-squared for the stage by item counts.

    Each stage fills one position, so this is also chi-squared for the position by item counts:

        marginal = sum over t and i of (O[t, i] - E[t, i])^2 / E[t, i].
    """
    return _pearson(fit.counts, fit.expected_counts()).sum(axis=(1, 2))


def iia(fit: FittedSamples) -> Array:
    """Return `paired`, summed over the pairs still available at each stage.

    By the independence of irrelevant alternatives, i comes before j with chance q[i, j], whichever
    other items are gone. Of the m[t, i, j] rankers with both left at stage t, n[t, i, j] choose i
    before j, and

        iia = sum over t and i != j of (n[t, i, j] - m[t, i, j] q[i, j])^2 / (m[t, i, j] q[i, j]).
    """
    return _pair_terms(fit).sum(axis=(1, 2))


def paired_upper(fit: FittedSamples) -> Array:
    """Return `paired` over i < j only, as the paper prints it."""
    return np.triu(_pair_terms(fit, 1)).sum(axis=(1, 2))


def iia_upper(fit: FittedSamples) -> Array:
    """Return `iia` over i < j only, as the paper prints it."""
    return np.triu(_pair_terms(fit)).sum(axis=(1, 2))


def sharpness(fit: FittedSamples) -> Array:
    """Return the score test of choices that grow more, or less, random from stage to stage.

    It is score^2 / variance, with both as defined in `sharpness_score`.
    """
    score, variance = sharpness_score(fit)
    return score**2 / variance


def heterogeneity(fit: FittedSamples) -> Array:
    """Return how much more rankers differ than chance allows: see `information_gap`."""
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
