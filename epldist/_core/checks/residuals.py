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
_STEP = 1e-2


class Cells(NamedTuple):
    """Counts, their expectations, and their differences in standard deviations."""

    observed: Array
    expected: Array
    residual: Array


def position_cells(fit: FittedSamples, covariance: Array) -> Cells:
    """Return the (position, item) table, given the (K, K) covariance of the log-supports."""
    stage, total = invert(fit.model.orders[0, 0]), fit.rows.total[0]
    identity = np.eye(len(stage))

    def table(theta: Array) -> tuple[Array, Array]:
        chances = stage_marginals(to_support(theta)[None])[0, stage]
        # Summing the other cells keeps 1 - chance accurate where a chance is all but 1.
        return chances, (1 - identity) @ chances

    def log_odds(theta: Array) -> Array:
        chances, complement = table(theta)
        return np.log(chances) - np.log(complement)

    theta = np.log(fit.support[0])
    gradients = np.stack(
        [log_odds(theta + h) - log_odds(theta - h) for h in _STEP * identity], axis=2
    )
    variance = (gradients @ covariance * gradients).sum(axis=2) / (2 * _STEP) ** 2
    observed = fit.counts[0, stage]
    return _cells(observed, total - observed, *table(theta), variance)


def pair_cells(fit: FittedSamples, covariance: Array) -> Cells:
    """Return the (stage, item, other) table; a pair never left together has a NaN residual."""
    chances, pairs = fit.win_chances[0, 0], fit.pairs[0]
    return _cells(pairs, pairs.mT, chances, chances.T, gap_variances(covariance))


def tables(fit: FittedSamples, names: Sequence[str]) -> dict[str, tuple[Array, Array]]:
    """Return observed and expected counts: of "pairs" by stage, or "marginal" by position."""
    found = {}
    if "pairs" in names:
        found["pairs"] = fit.pairs, (fit.pairs + fit.pairs.mT) * fit.win_chances
    if "marginal" in names:
        cells = np.arange(fit.staged.size)[:, None], invert(np.concatenate(fit.model.orders))
        found["marginal"] = fit.counts[cells], fit.model_counts()[cells]
    return {name: (fit.pooled(seen), fit.pooled(due)) for name, (seen, due) in found.items()}


def simulated_cells(observed: Array, expected: Array, variance: Array, trials: Array) -> Cells:
    """Return a table whose `variance` was simulated, of counts out of so many `trials`."""
    # As where there is a formula, a cell that the fit all but matches is not left to stand out.
    binomial = expected * (1 - expected / np.maximum(trials, SMALLEST))
    variance = np.maximum(variance, (1 - _MOST_LEVERAGE) * binomial)
    # A few replicates miss rare cells, whose variance is about their expectation.
    variance = np.maximum(variance, np.clip(expected, SMALLEST, 0.25))
    residual = np.where(expected > 1e-200, (observed - expected) / np.sqrt(variance), np.nan)
    return Cells(observed, expected, residual)


def _cells(
    hits: Array, misses: Array, chance: Array, complement: Array, log_odds_variance: Array
) -> Cells:
    trials = hits + misses
    binomial = trials * chance * complement
    leverage = np.clip(binomial * log_odds_variance, 0, _MOST_LEVERAGE)
    spread = np.sqrt(np.maximum(binomial * (1 - leverage), SMALLEST))
    residual = np.where(trials > 0, (hits * complement - misses * chance) / spread, np.nan)
    return Cells(hits, trials * chance, residual)


def misplaced(fit: FittedSamples) -> Array:
    """Return the (S,) share of placements that would have to move for the counts to be as due."""
    seen, due = tables(fit, ["marginal"])["marginal"]
    return np.asarray(np.abs(seen - due).sum(axis=(1, 2)) / (2 * seen.sum(axis=(1, 2))))
