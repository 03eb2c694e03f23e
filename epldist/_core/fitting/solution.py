"""The finished fit of one sample at given orders: its precision, and whether its maximum exists."""

from typing import NamedTuple

import numpy as np

from ..likelihood.model import Likelihood, Model
from ..rows.batch import Rows
from ..rows.indexing import Array
from .boundary import LOOSE, gap_variances, linked, tiers
from .estimate import RIDGE, Penalised, chain_ridge, estimate


class Solution(NamedTuple):
    """One sample, and the model that was fitted to it.

    `tiers` numbers each group's (G, K) items by the sets within which supports have finite ratios.
    `boundary` says that the prior was needed. `covariance` is that of the centred point, and for
    groups only a rough one.
    """

    rows: Rows
    model: Model
    boundary: bool
    converged: bool
    tiers: Array
    covariance: Array

    @property
    def loglik(self) -> float:
        """The log-likelihood, with no penalty in it."""
        return float(self.model.loglik[0])

    def support_se(self) -> Array:
        """Return the standard errors of one group's support, by the delta method."""
        support = self.model.support[0, 0]
        covariance = self.covariance[: len(support), : len(support)]
        # The support itself is kept out of the variance of its log, since its square can underflow.
        shared = covariance @ support
        variance = covariance.diagonal() - 2 * shared + support @ shared
        # A negative variance marks a point that is no maximum, and has no standard error.
        return support * np.sqrt(np.where(variance > -1e-9, np.abs(variance), np.nan))


def settle(rows: Rows, start: Model) -> Solution:
    """Fit one model closely, and without the prior if its maximum is finite."""
    found = estimate(likelihood := Likelihood(rows, start), 1e-10)
    sets, ridge = _tiers(likelihood, found.model), RIDGE
    if likelihood.is_concave:
        ridge = float(chain_ridge(rows.n_items, rows.total)[0])
    elif not sets.any():
        # Groups can drift apart so slowly that the prior hid it.
        free = estimate(Likelihood(rows, found.model), 1e-12, ridge=0)
        found = found if (sets := _tiers(likelihood, free.model)).any() else free
    point, boundary = found.model.point, bool(found.penalised[0])
    model = found.model._replace(loglik=likelihood.loglik(point))
    if start.form.n_groups > 1:
        covariance = Penalised(likelihood, np.full(1, RIDGE)).inverse(point)[0]
        return Solution(rows, model, boundary, bool(found.converged[0]), sets, covariance)
    covariance = _covariance(likelihood, point, ridge if boundary else 0)
    solution = Solution(rows, model, boundary, bool(found.converged[0]), sets, covariance)
    return solution._replace(converged=solution.converged and all(solution.support_se() >= 0))


def _covariance(likelihood: Likelihood, point: Array, ridge: float) -> Array:
    form, floor = likelihood.form, ridge + 1e-13 * likelihood.rows.total[0]
    table = likelihood.information(point)[0] + form.shifts + floor * np.eye(form.size)
    return form.centred(np.linalg.inv(table))


def _tiers(likelihood: Likelihood, model: Model) -> Array:
    """Go by who was chosen before whom or, where that leaves doubt, by the variances."""
    k, known = likelihood.rows.n_items, np.arange(likelihood.rows.n_items)
    if model.form.n_groups == 1:
        known, certain = tiers(likelihood.kernel.rows)
        if certain or not known.any():
            return known[None]
    # The groups count as known here: two that coincide are loose in another way.
    supports, weights = model.form.supports(model.point), likelihood.spread(model.point)
    table = likelihood.kernel.information(supports, weights) + 1 + RIDGE * np.eye(k)
    tight = (gap_variances(np.linalg.inv(table)) < LOOSE) | (known[:, None] == known)
    return np.array([linked(pairs) for pairs in tight])
