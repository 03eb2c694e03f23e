"""Goodness-of-fit statistics: each gives one value a sample, large where the model fits badly."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .batch import CELLS, Array, ByStage
from .heuristics import t_matrix
from .marginals import SMALLEST, stage_marginals
from .partial import PartialByStage, Staged
from .score_tests import dampening, information_gap


class Fitted:
    """Samples in stage order, with the (B, M) orders and (B, K) supports that they are judged by.

    Where rows hide anything, the counts are those expected given what was observed. A sample from
    a mixture with (S, G) `weights` is G of these in a row, one for each group.
    """

    def __init__(
        self, batch: Staged, rho: Array, support: Array, weights: Array | None = None
    ) -> None:
        self.batch, self.rho, self.support = batch, rho, support
        self.weights = np.ones((batch.size, 1)) if weights is None else weights
        self._tallies: tuple[Array, Array] | None = None

    @property
    def hides_nothing(self) -> bool:
        """Whether these are complete rankings in one group."""
        return isinstance(self.batch, ByStage) and self.weights.shape[1] == 1

    def pooled(self, values: Array) -> Array:
        """Add up each sample's values over its groups."""
        return values.reshape(len(self.weights), -1, *values.shape[1:]).sum(axis=1)

    @property
    def counts(self) -> Array:
        """(B, M, K): rankers who take item i at stage t."""
        return (
            self.batch.counts if isinstance(self.batch, ByStage) else self._expected(self.batch)[0]
        )

    @property
    def pairs(self) -> Array:
        """(B, stages, K, K): rankers who have i and j left at stage t, and take i earlier."""
        return (
            self.batch.pairs if isinstance(self.batch, ByStage) else self._expected(self.batch)[1]
        )

    def model_counts(self, first_only: bool = False) -> Array:
        """Return what the model expects of `counts`, or of their first stage."""
        batch, support = self.batch, self.support

        def chances(offered: Array) -> Array:
            return offered[:, None] if first_only else stage_marginals(offered)

        if isinstance(batch, ByStage) or (batch.lengths == batch.n_items).all():
            return batch.total[:, None, None] * chances(support)
        counts = np.zeros((1 if first_only else batch.n_slots, support.size))
        for rows, items, _ in batch.by_length():
            subsets, kind = np.unique(np.sort(items.T), axis=0, return_inverse=True)
            weights = np.bincount(kind.ravel(), batch.weights.ravel()[rows])
            step = max(1, CELLS // (16 * len(items) ** 2))
            for run in (slice(first, first + step) for first in range(0, len(subsets), step)):
                offered = support.take(subsets[run])
                table = chances(offered / offered.sum(axis=1, keepdims=True))
                cells = np.arange(table.shape[1])[:, None], subsets[run, None]
                np.add.at(counts, cells, table * weights[run, None, None])
        return counts.reshape(len(counts), *support.shape).swapaxes(0, 1)

    def _expected(self, batch: PartialByStage) -> tuple[Array, Array]:
        self._tallies = self._tallies or batch.tallies(self.support)
        return self._tallies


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
    return t_matrix(fit.counts)[:, ~np.eye(fit.batch.n_items, dtype=bool)].min(axis=1)


def top(fit: Fitted) -> Array:
    """Return chi-squared for the item chosen at the first stage."""
    return _pearson(fit.counts[:, 0], fit.model_counts(first_only=True)[:, 0]).sum(axis=1)


def paired(fit: Fitted) -> Array:
    """Return chi-squared for which of two items is chosen first, over all ordered pairs."""
    return _pair_terms(fit.pairs[:, :1], fit.support).sum(axis=(1, 2))


def marginal(fit: Fitted) -> Array:
    """Return chi-squared for the stage by item counts."""
    return _pearson(fit.counts, fit.model_counts()).sum(axis=(1, 2))


def iia(fit: Fitted) -> Array:
    """Return `paired`, summed over the pairs still available at each stage."""
    return _pair_terms(fit.pairs, fit.support).sum(axis=(1, 2))


def paired_upper(fit: Fitted) -> Array:
    """Return `paired` over i < j only, as the paper prints it."""
    return np.triu(_pair_terms(fit.pairs[:, :1], fit.support)).sum(axis=(1, 2))


def iia_upper(fit: Fitted) -> Array:
    """Return `iia` over i < j only, as the paper prints it."""
    return np.triu(_pair_terms(fit.pairs, fit.support)).sum(axis=(1, 2))


def sharpness(fit: Fitted) -> Array:
    """Return the score test of choices that grow more, or less, random from stage to stage."""
    score, variance = dampening(fit.batch, fit.support)
    return score**2 / variance


def heterogeneity(fit: Fitted) -> Array:
    """Return how much more rankers differ than chance allows."""
    return information_gap(fit.batch, fit.support)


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
