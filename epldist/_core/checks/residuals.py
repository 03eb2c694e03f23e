"""Standardised residuals of one fitted sample, cell by cell.

A count's variance is binomial, less the part that fitting the support absorbs (its leverage). Left
in, that part would hide a misfit in just the cells that the estimate leans on most. Where rows
hide anything, no such formula holds, and the variance is that of replicates.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fitting.boundary import gap_variances
from ..likelihood.marginals import SMALLEST, stage_marginals
from ..likelihood.method import to_support
from ..rows.indexing import Array, invert
from .fitted import FittedSamples

# Leverage rests on the observed information, so under a bad fit it can even pass 1.
_MOST_LEVERAGE = 0.9
_DIFFERENCE_STEP = 1e-2


class Cells(NamedTuple):
    """Counts, their expectations, and their differences in standard deviations."""

    observed: Array
    expected: Array
    residual: Array


def position_cells(fit: FittedSamples, covariance: Array) -> Cells:
    """Return the residuals of the number of rankers who put each item in each position.

    A cell is binomial, with N trials and the marginal probability p. By the delta method the
    variance of its fitted log-odds is g' C g, where g is the gradient of log(p / (1 - p)) in the
    log-supports, by central differences. `_binomial_cells` gives the residual.

    Parameters
    ----------
    covariance : (K, K) array
        C, the covariance of the fitted log-supports.

    Returns
    -------
    Cells of (position, item) arrays
    """
    stage_of_position = invert(fit.model.orders[0, 0])
    identity = np.eye(len(stage_of_position))

    def probabilities(theta: Array) -> tuple[Array, Array]:
        p = stage_marginals(to_support(theta)[None])[0, stage_of_position]
        # Summing the other cells keeps q = 1 - p accurate where p is all but 1.
        return p, (1 - identity) @ p

    def log_odds(theta: Array) -> Array:
        p, q = probabilities(theta)
        return np.log(p) - np.log(q)

    theta = np.log(fit.support[0])
    steps = _DIFFERENCE_STEP * identity
    differences = np.stack([log_odds(theta + h) - log_odds(theta - h) for h in steps], axis=2)
    variance = (differences @ covariance * differences).sum(axis=2) / (2 * _DIFFERENCE_STEP) ** 2
    hits = fit.counts[0, stage_of_position]
    misses = fit.rows.total[0] - hits
    return _binomial_cells(hits, misses, *probabilities(theta), variance)


def pair_cells(fit: FittedSamples, covariance: Array) -> Cells:
    """Return the residuals of the number who choose i before j, of those with both left.

    A cell is binomial with the chance p that i comes first, whose log-odds is the difference of
    two log-supports. `_binomial_cells` gives the residual: NaN for a pair never left together.

    Returns
    -------
    Cells of (stage, i, j) arrays
    """
    p = fit.win_chances[0, 0]
    wins = fit.pairs[0]
    return _binomial_cells(wins, wins.mT, p, p.T, gap_variances(covariance))


def tables(fit: FittedSamples, names: Sequence[str]) -> dict[str, tuple[Array, Array]]:
    """Return observed and expected counts, summed over groups.

    The names are "pairs", by (sample, stage, i, j), and "marginal", by (sample, position, item).
    """
    by_group = {}
    if "pairs" in names:
        both_left = fit.pairs + fit.pairs.mT
        by_group["pairs"] = fit.pairs, both_left * fit.win_chances
    if "marginal" in names:
        stage_of_position = invert(np.concatenate(fit.model.orders))
        by_position = np.arange(len(stage_of_position))[:, None], stage_of_position
        by_group["marginal"] = fit.counts[by_position], fit.expected_counts()[by_position]
    return {
        name: (fit.pooled(observed), fit.pooled(expected))
        for name, (observed, expected) in by_group.items()
    }


def simulated_cells(observed: Array, expected: Array, variance: Array, trials: Array) -> Cells:
    """Return the residuals (O - E) / sqrt(v) of counts whose `variance` was simulated.

    v is that variance, but at least a tenth of the binomial E (1 - E / trials), and at least
    min(E, 1/4). A cell where nothing is expected has a NaN residual.
    """
    # As where there is a formula, a cell that the fit all but matches is not left to stand out.
    binomial = expected * (1 - expected / np.maximum(trials, SMALLEST))
    variance = np.maximum(variance, (1 - _MOST_LEVERAGE) * binomial)
    # A few replicates miss rare cells, whose variance is about their expectation.
    variance = np.maximum(variance, np.clip(expected, SMALLEST, 0.25))
    residual = np.where(expected > 1e-200, (observed - expected) / np.sqrt(variance), np.nan)
    return Cells(observed, expected, residual)


def _binomial_cells(
    hits: Array, misses: Array, p: Array, q: Array, log_odds_variance: Array
) -> Cells:
    """Return standardised Pearson residuals, as in logistic regression.

    With n = hits + misses trials and q = 1 - p, the leverage is h = n p q var(fitted log-odds),
    capped at `_MOST_LEVERAGE`, and

        residual = (hits - n p) / sqrt(n p q (1 - h)).
    """
    n = hits + misses
    binomial_variance = n * p * q
    leverage = np.clip(binomial_variance * log_odds_variance, 0, _MOST_LEVERAGE)
    sd = np.sqrt(np.maximum(binomial_variance * (1 - leverage), SMALLEST))
    excess = hits * q - misses * p  # hits - n p, but accurate where p is all but 1
    residual = np.where(n > 0, excess / sd, np.nan)
    return Cells(hits, n * p, residual)


def misplaced(fit: FittedSamples) -> Array:
    """Return for each sample the share of placements that must move to give the expected counts.

    With sums over positions and items, it is sum(|O - E|) / (2 sum(O)).
    """
    observed, expected = tables(fit, ["marginal"])["marginal"]
    distance = np.abs(observed - expected).sum(axis=(1, 2))
    return np.asarray(distance / (2 * observed.sum(axis=(1, 2))))
