"""Samples with the models that they are judged by: the input of every statistic."""

from typing import NamedTuple, cast

import numpy as np

from ..likelihood.marginals import SMALLEST, stage_marginals, subset_marginals
from ..likelihood.model import Likelihood, Model
from ..rows.batch import MAX_TIED
from ..rows.indexing import Array

# The first axis of a tally. The second entry exists only where expectations are conditional.
_OBSERVED, _EXPECTED = 0, 1


class _Tallies(NamedTuple):
    counts: Array
    pairs: Array


class FittedSamples:
    """The observed and expected counts of S samples, each under its own model of G groups.

    Each row is shared among the groups by its responsibilities, and put in each group's stage
    order. That makes B = S G weighted Plackett-Luce samples, which are the first axis of every
    table. Where rows hide anything, "observed" counts are those expected given what was seen.

    Attributes
    ----------
    rows : Rows
        The S samples, by position.
    staged : Rows
        The B samples, by stage.
    support : array
        The supports p of the B samples.
    conditional : bool
        Whether expectations are taken given the items that each ranker had left, as they are with
        dampening or rankers' own covariates.
    hides_nothing : bool
        Whether the counts are seen directly, so that their variances have a formula.
    """

    def __init__(self, likelihood: Likelihood, model: Model) -> None:
        self.rows = likelihood.rows
        self.kernel = likelihood.kernel
        self.model = model
        self.supports = model.layout.supports(model.parameters, likelihood.rows)
        self.support = self.supports.table
        self.group_weights = likelihood.group_weights(model.parameters)
        self.staged = self.kernel.rows
        if model.layout.n_components > 1:
            self.staged = self.staged.weighted(self.group_weights)
        self.hides_nothing = likelihood.is_concave and self.rows.panel is None
        self.conditional = self.kernel.conditional
        self._marginals: Array | None = None
        self._tallies: _Tallies | None = None

    def pooled(self, values: Array) -> Array:
        """Add up each sample's values over its groups, from (B, ...) to (S, ...)."""
        n_samples = len(self.model.parameters)
        return values.reshape(n_samples, -1, *values.shape[1:]).sum(axis=1)

    def _tally(self) -> _Tallies:
        if self._tallies is None:
            self._tallies = _Tallies(*self.kernel.tallies(self.supports, self.group_weights))
        return self._tallies

    @property
    def counts(self) -> Array:
        """O[t, i], the number of rankers who choose item i at stage t.

        Returns
        -------
        (B, stages, K) array
        """
        return self.staged.counts if self.hides_nothing else self._tally().counts[_OBSERVED]

    @property
    def pairs(self) -> Array:
        """n[t, i, j], the number of rankers with i and j left at stage t who choose i before j.

        Returns
        -------
        (B, stages - 1, K, K) array
        """
        return np.asarray(self._tally().pairs[_OBSERVED])

    @property
    def begins_unseen(self) -> Array:
        """Whether every row begins with more than `MAX_TIED` tied items.

        The counts of the first stage are then approximate, and a test of them rejects too often.

        Returns
        -------
        (B,) array of bool
        """
        rows = self.staged
        if rows.blocks is None or rows.n_slots <= MAX_TIED or rows.is_ragged:
            return np.zeros(rows.size, bool)
        hidden = rows.blocks[:, 0] == rows.blocks[:, MAX_TIED]
        return np.asarray((hidden | (rows.weights == 0)).all(axis=1))

    def expected_counts(self, first_only: bool = False) -> Array:
        """Return E[t, i], the model's expectation of `counts`.

        E[t, i] sums over rankers the probability of choosing item i at stage t. That is the
        marginal probability or, if `conditional`, the one given the items that the ranker had left.

        Returns
        -------
        (B, stages, K) array, or (B, 1, K) for the first stage only
        """
        if self.conditional:
            n_stages = 1 if first_only else None
            return np.asarray(self._tally().counts[_EXPECTED, :, :n_stages])
        if first_only:
            return self.marginal_counts(first_only=True)
        if self._marginals is None:
            self._marginals = self.marginal_counts(first_only=False)
        return self._marginals

    def marginal_counts(self, first_only: bool) -> Array:
        """Sum the marginal probabilities over rankers, each among the items on offer to them."""
        rows, support = self.staged, self.support
        if rows.n_slots == rows.n_items and not rows.is_ragged:  # all are offered every item
            chances = support[:, None] if first_only else stage_marginals(support)
            return rows.total[:, None, None] * chances
        counts = np.zeros((1 if first_only else rows.n_slots, support.size))
        for numbers, cells, _ in rows.by_length():
            weights = rows.weights.reshape(-1)[numbers]
            if first_only:
                offered = support.take(cells)
                np.add.at(counts[0], cells, offered * (weights / offered.sum(axis=0)))
                continue
            stages = np.arange(len(cells))[:, None]
            for subsets, subset_of_row, chunk, chances in subset_marginals(support, cells):
                n_rankers = np.bincount(subset_of_row, weights[chunk])
                np.add.at(counts, (stages, subsets[:, None]), chances * n_rankers[:, None, None])
        return counts.reshape(len(counts), *support.shape).swapaxes(0, 1)

    @property
    def win_chances(self) -> Array:
        """q[i, j] = p_i / (p_i + p_j), the chance that i is chosen before j when both are left.

        If `conditional` it is e[t, i, j] / (e[t, i, j] + e[t, j, i]) at stage t, where e is the
        expectation of `pairs`, taking each choice given the items that were left.

        Returns
        -------
        (B, 1, K, K) array, or (B, stages - 1, K, K) if `conditional`
        """
        if self.conditional:
            expected = self._tally().pairs[_EXPECTED] + SMALLEST
            return np.asarray(expected / (expected + expected.mT))
        p = self.support[:, None, :, None]
        return p / (p + p.mT)


class PooledSamples:
    """The counts of samples under factors, added up over the nodes before any statistic is taken.

    Nodes are no kinds of ranker, and each has too few for a chi-squared of its own. So there is one
    table a sample, with the interface that the statistics of counts need of `FittedSamples`.
    """

    hides_nothing = False

    def __init__(self, by_node: FittedSamples) -> None:
        self._by_node = by_node
        self.rows, self.model, self.kernel = by_node.rows, by_node.model, by_node.kernel
        # Only dampening, covariates or what the rows hide call for conditional expectations.
        has_marginals = self.rows.is_complete and not (
            self.model.layout.curve or self.rows.is_personal
        )
        self.conditional = by_node.conditional and not has_marginals
        self._marginals: Array | None = None
        self.counts = by_node.pooled(by_node.counts)
        self.pairs = by_node.pooled(by_node.pairs)
        self.begins_unseen = by_node.pooled(by_node.begins_unseen) == self.model.layout.n_components

    def pooled(self, values: Array) -> Array:
        """Return the values, which are by sample already."""
        return values

    def expected_counts(self, first_only: bool = False) -> Array:
        """Return E[t, i], summed over the nodes."""
        by_node = self._by_node
        if self.conditional:
            return by_node.pooled(by_node.expected_counts(first_only))
        if first_only:
            return by_node.pooled(by_node.marginal_counts(first_only=True))
        if self._marginals is None:
            self._marginals = by_node.pooled(by_node.marginal_counts(first_only=False))
        return self._marginals

    @property
    def win_chances(self) -> Array:
        """The nodes' chances of i before j, weighted by their rankers with both left."""
        by_node = self._by_node
        expected = by_node.pooled((by_node.pairs + by_node.pairs.mT) * by_node.win_chances)
        expected += SMALLEST
        return np.asarray(expected / (expected + expected.mT))


def fitted_samples(likelihood: Likelihood, model: Model) -> FittedSamples:
    """Return what the statistics take: counts by group, or pooled over the nodes of factors."""
    by_component = FittedSamples(likelihood, model)
    if model.layout.n_factors:
        return cast(FittedSamples, PooledSamples(by_component))
    return by_component
