"""Samples with the models that they are judged by: the input of every statistic."""

import numpy as np

from ..likelihood.marginals import SMALLEST, stage_marginals, subset_marginals
from ..likelihood.model import Likelihood, Model
from ..rows.batch import MAX_TIED
from ..rows.indexing import Array


class FittedSamples:
    """S samples, each spread over its model's G groups: B = S G samples in stage order.

    Where rows hide anything, the counts are those expected given what was observed.
    """

    def __init__(self, likelihood: Likelihood, model: Model) -> None:
        self.rows, self.model, self.kernel = likelihood.rows, model, likelihood.kernel
        self.supports = model.layout.supports(model.parameters, likelihood.rows)
        self.responsibilities = likelihood.responsibilities(model.parameters)
        self.support, staged = self.supports.table, self.kernel.rows
        self.staged = (
            staged if model.layout.n_groups == 1 else staged.weighted(self.responsibilities)
        )
        # Then the counts are seen, and their variances have a formula.
        self.hides_nothing = likelihood.is_concave and self.rows.panel is None
        self.conditional = self.kernel.conditional
        self._marginals: Array | None = None
        self._tallies: tuple[Array, Array] | None = None

    def pooled(self, values: Array) -> Array:
        """Add up each sample's values over its groups."""
        return values.reshape(len(self.model.parameters), -1, *values.shape[1:]).sum(axis=1)

    def _tally(self) -> tuple[Array, Array]:
        self._tallies = self._tallies or self.kernel.tallies(self.supports, self.responsibilities)
        return self._tallies

    @property
    def counts(self) -> Array:
        """(B, M, K): rankers who take item i at stage t."""
        return self.staged.counts if self.hides_nothing else self._tally()[0][0]

    @property
    def pairs(self) -> Array:
        """(B, stages, K, K): rankers who have i and j left at stage t, and take i earlier."""
        return np.asarray(self._tally()[1][0])

    @property
    def begins_unseen(self) -> Array:
        """(B,): every row begins in a long tie. A test of that stage would reject too often."""
        rows = self.staged
        if rows.blocks is None or rows.n_slots <= MAX_TIED or rows.is_ragged:
            return np.zeros(rows.size, bool)
        hidden = rows.blocks[:, 0] == rows.blocks[:, MAX_TIED]
        return np.asarray((hidden | (rows.weights == 0)).all(axis=1))

    def model_counts(self, first_only: bool = False) -> Array:
        """Return what the model expects of `counts`, or of their first stage."""
        if self.conditional:
            return np.asarray(self._tally()[0][1, :, : 1 if first_only else None])
        if first_only:
            return self._computed(first_only)
        self._marginals = self._computed(False) if self._marginals is None else self._marginals
        return self._marginals

    def _computed(self, first_only: bool) -> Array:
        rows, support = self.staged, self.support
        if rows.n_slots == rows.n_items and not rows.is_ragged:
            chances = support[:, None] if first_only else stage_marginals(support)
            return rows.total[:, None, None] * chances
        counts = np.zeros((1 if first_only else rows.n_slots, support.size))
        for numbers, cells, _ in rows.by_length():
            weights = rows.weights.reshape(-1)[numbers]
            if first_only:
                offered = support.take(cells)
                np.add.at(counts[0], cells, offered * (weights / offered.sum(axis=0)))
                continue
            for subsets, kind, own, chances in subset_marginals(support, cells):
                places = np.arange(len(cells))[:, None], subsets[:, None]
                np.add.at(counts, places, chances * np.bincount(kind, weights[own])[:, None, None])
        return counts.reshape(len(counts), *support.shape).swapaxes(0, 1)

    @property
    def win_chances(self) -> Array:
        """(B, stages or 1, K, K): the chance that i is taken before j, when both are left."""
        if self.conditional:
            due = self._tally()[1][1] + SMALLEST
            return np.asarray(due / (due + due.mT))
        own = self.support[:, None, :, None]
        return own / (own + own.mT)
