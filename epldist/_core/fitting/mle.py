"""The finished fit of one sample at given orders: its precision, and whether its maximum exists."""

from typing import NamedTuple

import numpy as np

from ..likelihood.model import Likelihood, Model
from ..rows.batch import Rows
from ..rows.indexing import Array
from .boundary import LOOSE, gap_variances, linked, tiers
from .estimate import RIDGE, FittedModels, Penalised, chain_ridge, estimate

# Taking the prior off a finite maximum moves two log-supports apart by far less than this.
_DRIFT = 1


class MLE(NamedTuple):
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
    # With covariates: the (G, Q) coefficients that only the prior keeps finite.
    loose: Array | None = None
    # In a search for groups: the independent starts, and those that reached this fit.
    n_starts: int = 1
    n_reached: int = 1

    @property
    def loglik(self) -> float:
        """The log-likelihood, with no penalty in it."""
        return float(self.model.loglik[0])

    def exact_covariance(self) -> Array:
        """Return the covariance, for groups too."""
        if self.model.layout.n_groups == 1:
            return self.covariance
        return _covariance(
            Likelihood(self.rows, self.model), self.model.parameters, RIDGE if self.boundary else 0
        )

    def coefficient_covariance(self, covariance: Array) -> Array:
        """Turn a covariance of the point into that of the coefficients at the sharpest stage."""
        layout, parameters = self.model.layout, self.model.parameters
        if layout.curve is None:
            return covariance[: layout.n_coefficients, : layout.n_coefficients]
        gradients = layout.sharpest_jacobians(parameters)[0]
        return gradients @ covariance @ gradients.T

    def support_se(self, covariance: Array) -> Array:
        """Return the (G, K) standard errors of the supports, by the delta method."""
        predictor = self.model.layout.predictor
        of_coefficients = self.coefficient_covariance(covariance)
        errors = []
        for group, support in enumerate(self.model.support[0]):
            own = slice(group * predictor.size, (group + 1) * predictor.size)
            covariance = of_coefficients[own, own]
            if not predictor.is_identity:
                covariance = predictor.log_supports(predictor.log_supports(covariance).T)
            # The support is kept out of the variance of its log, since its square can underflow.
            shared = covariance @ support
            errors.append(support * _root(covariance.diagonal() - 2 * shared + support @ shared))
        return np.array(errors)

    def sharpness_se(self, covariance: Array) -> Array:
        """Return those of each stage's sharpness, or NaN where it has run down to its limit, 0."""
        layout, parameters = self.model.layout, self.model.parameters
        gradients, sharpness = (
            layout.sharpest_jacobians(parameters)[1],
            layout.sharpness(parameters)[0],
        )
        variance, sharpness = (
            np.vecdot(gradients @ covariance, gradients),
            sharpness / sharpness.max(),
        )
        return np.where(
            (variance > LOOSE) & (sharpness < 0.01), np.nan, sharpness * _root(variance)
        )


def _root(variance: Array) -> Array:
    # A negative variance marks a point that is no maximum, and has no standard error.
    return np.sqrt(np.where(variance > -1e-9, np.abs(variance), np.nan))


def stages_seen(rows: Rows, orders: Array) -> int:
    """Return the number of stages that come before some row's end, or its last tie."""
    if rows.is_complete:
        return rows.n_slots - 1
    lots = rows.in_order(orders).by_length()
    return max(int(np.flatnonzero((b != b[-1]).any(axis=1)).max(initial=0)) + 1 for *_, b in lots)


def settle(rows: Rows, start: Model) -> MLE:
    """Fit one model closely, and without the prior if its maximum is finite."""
    start = start.seeing(stages_seen(rows, start.orders[0])) if start.layout.curve else start
    found = estimate(likelihood := Likelihood(rows, start), 1e-10)
    if not start.layout.predictor.is_identity:
        return _with_covariates(likelihood, found)
    sets, ridge = _tiers(likelihood, found.model), RIDGE
    if likelihood.is_concave:
        ridge = float(chain_ridge(rows.n_items, rows.total)[0])
    elif not sets.any():
        # With groups or dampening, supports can drift apart so slowly that the prior hid it.
        likelihood.model = found.model
        free = estimate(likelihood, 1e-12, found.inverse, ridge=0)
        if not (sets := _tiers(likelihood, free.model)).any():
            drift = np.log(free.model.support[0] / found.model.support[0])
            sets = np.array([linked(np.abs(own - own[:, None]) < _DRIFT) for own in drift])
        found = found if sets.any() else free
    parameters, boundary = found.model.parameters, bool(found.penalised[0])
    model = found.model._replace(loglik=likelihood.loglik(parameters))
    if start.layout.n_groups > 1:
        covariance = Penalised(likelihood, np.full(1, RIDGE)).inverse(parameters)[0]
        return MLE(rows, model, boundary, bool(found.converged[0]), sets, covariance)
    covariance = _covariance(likelihood, parameters, ridge if boundary else 0)
    mle = MLE(rows, model, boundary, bool(found.converged[0]), sets, covariance)
    return mle._replace(converged=mle.converged and all(mle.support_se(covariance)[0] >= 0))


def _with_covariates(likelihood: Likelihood, found: FittedModels) -> MLE:
    """Settle a fit, whose maximum is finite unless a variance is like the prior's."""
    rows, layout, parameters = likelihood.rows, likelihood.layout, found.model.parameters
    # The groups count as known here: two that coincide are loose in another way.
    table = (
        likelihood.information(parameters)[0]
        if layout.n_groups == 1
        else likelihood.scores(parameters)[1][0]
    )

    def inverse(ridge: float) -> Array:
        floor = Penalised(likelihood, np.full(1, ridge + 1e-13 * rows.total[0])).precision[0]
        return layout.centred(np.linalg.inv(table + layout.shifts + np.diag(floor)))

    loose = np.abs(layout.coefficients((covariance := inverse(RIDGE)).diagonal()[None])[0]) > LOOSE
    if not loose.any():  # taking the prior off moves the point too little to change the table
        likelihood.model, covariance = found.model, inverse(0)
        found = estimate(likelihood, 1e-12, found.inverse, ridge=0)
    converged = bool(
        found.converged[0] and (layout.coefficients(covariance.diagonal()[None]) > -1e-9).all()
    )
    sets = np.zeros((layout.n_groups, rows.n_items), int)
    return MLE(rows, found.model, bool(loose.any()), converged, sets, covariance, loose)


def _covariance(likelihood: Likelihood, parameters: Array, ridge: float) -> Array:
    layout, floor = likelihood.layout, ridge + 1e-13 * likelihood.rows.total
    table = (
        likelihood.information(parameters)[0]
        + layout.shifts
        + np.diag(Penalised(likelihood, floor).precision[0])
    )
    return layout.centred(np.linalg.inv(table))


def _tiers(likelihood: Likelihood, model: Model) -> Array:
    """Go by who was chosen before whom or, where that leaves doubt, by the variances."""
    k, known = likelihood.rows.n_items, np.arange(likelihood.rows.n_items)
    if model.layout.n_groups == 1:
        known, certain = tiers(likelihood.kernel.rows)
        if certain or not known.any():
            return known[None]
    # The groups count as known here: two that coincide are loose in another way.
    supports = model.layout.supports(model.parameters, likelihood.rows)
    weights = likelihood.responsibilities(model.parameters)
    table = likelihood.kernel.information(supports, weights) + 1 + RIDGE * np.eye(k)
    tight = (gap_variances(np.linalg.inv(table)) < LOOSE) | (known[:, None] == known)
    return np.array([linked(pairs) for pairs in tight])
