"""The finished fit of one sample at given orders: its precision, and whether its maximum exists."""

from typing import NamedTuple

import numpy as np

from ..likelihood.mixing import USUAL_GRID
from ..likelihood.model import Likelihood, Model
from ..rows.batch import Rows
from ..rows.indexing import Array
from .boundary import LOOSE, gap_variances, linked, tiers
from .estimate import RIDGE, FittedModels, Penalised, chain_ridge, estimate

# Taking the prior off a finite maximum moves two log-supports apart by far less than this.
_DRIFT = 1


class MLE(NamedTuple):
    """One sample, and the model that was fitted to it.

    Attributes
    ----------
    rows : Rows
    model : Model
    boundary : bool
        Whether there is no finite maximum, so that the prior was needed.
    converged : bool
    tiers : (G, K) int
        Numbers each group's items by the sets within which supports have finite ratios.
    covariance : (P, P) float
        Of the centred parameters: the inverse of the observed information. For groups or
        factors it is only rough; see `exact_covariance`.
    loose : (G, Q) bool, optional
        With covariates or factors, the coefficients that only the prior keeps finite.
    n_starts, n_reached : int
        In a search for groups, the independent starts, and those that reached this fit.
    quadrature_error : float
        With factors, how far the next finer quadrature moves the log-likelihood.
    is_exact : bool
        Whether `covariance` has been made exact.
    """

    rows: Rows
    model: Model
    boundary: bool
    converged: bool
    tiers: Array
    covariance: Array
    loose: Array | None = None
    n_starts: int = 1
    n_reached: int = 1
    quadrature_error: float = 0.0
    is_exact: bool = False

    @property
    def loglik(self) -> float:
        """The log-likelihood, with no penalty in it."""
        return float(self.model.loglik[0])

    def exact_covariance(self) -> Array:
        """Return the inverse of the observed information, for several groups too."""
        layout = self.model.layout
        if layout.n_components == 1 or self.is_exact:
            return self.covariance
        ridge = RIDGE if self.boundary else 0
        if layout.n_factors:
            return _covariance_with_factors(self.rows, self.model)
        return _covariance(Likelihood(self.rows, self.model), self.model.parameters, ridge)

    def coefficient_covariance(self, covariance: Array) -> Array:
        """Turn a covariance V of the parameters into the coefficients' at the sharpest stage.

        By the delta method it is J V J', with J from `ParameterLayout.sharpest_jacobians`.
        """
        layout = self.model.layout
        if layout.curve is None:
            return covariance[: layout.n_coefficients, : layout.n_coefficients]
        jacobian, _ = layout.sharpest_jacobians(self.model.parameters)
        return jacobian @ covariance @ jacobian.T

    def support_se(self, covariance: Array) -> Array:
        """Return the (G, K) standard errors of the supports, by the delta method.

        A group's support is p = softmax(theta). With V the covariance of its theta,

            se(p_i) = p_i sqrt(V_ii - 2 (V p)_i + p' V p).
        """
        predictor = self.model.layout.predictor
        of_coefficients = self.coefficient_covariance(covariance)
        errors = []
        for group, p in enumerate(self.model.support[0]):
            own = slice(group * predictor.size, (group + 1) * predictor.size)
            v = of_coefficients[own, own]
            if not predictor.is_identity:  # theta = X b has the covariance X V X'
                v = predictor.log_supports(predictor.log_supports(v).T)
            v_p = v @ p
            # p stays outside the root, since its square can underflow.
            errors.append(p * _root(v.diagonal() - 2 * v_p + p @ v_p))
        return np.array(errors)

    def sharpness_se(self, covariance: Array) -> Array:
        """Return the standard errors of each stage's sharpness, relative to the largest.

        By the delta method, se(alpha_t) = alpha_t sqrt(J_t V J_t'), where J_t is the gradient of
        log alpha_t. It is NaN where the sharpness has run down to its limit, 0.
        """
        layout, parameters = self.model.layout, self.model.parameters
        _, jacobian = layout.sharpest_jacobians(parameters)
        variance_of_log = np.vecdot(jacobian @ covariance, jacobian)
        alpha = layout.sharpness(parameters)[0]
        alpha = alpha / alpha.max()
        at_limit = (variance_of_log > LOOSE) & (alpha < 0.01)
        return np.where(at_limit, np.nan, alpha * _root(variance_of_log))


def _root(variance: Array) -> Array:
    # A negative variance marks a fit that is no maximum, and has no standard error.
    return np.sqrt(np.where(variance > -1e-9, np.abs(variance), np.nan))


def stages_seen(rows: Rows, orders: Array) -> int:
    """Return the number of stages that come before some row's end, or its last tie."""
    if rows.is_complete:
        return rows.n_slots - 1
    last_seen = 0
    for _, _, blocks in rows.in_order(orders).by_length():
        before_last_block = (blocks != blocks[-1]).any(axis=1)
        last_seen = max(last_seen, int(np.flatnonzero(before_last_block).max(initial=0)))
    return last_seen + 1


def fit_mle(rows: Rows, start: Model) -> MLE:
    """Fit one model closely, and without the prior if its maximum is finite.

    The first fit has the weak prior, unless the counts show that it needs none. If that leaves the
    items in one tier, the prior comes off. The covariance is taken at whichever fit stands.
    """
    if start.layout.curve:
        start = start.with_stages(stages_seen(rows, start.orders[0]))
    likelihood = Likelihood(rows, start)
    if start.layout.n_factors:
        return finished_factors(rows, estimate(likelihood, 1e-6))
    fit = estimate(likelihood, 1e-10)
    if not start.layout.predictor.is_identity:
        return _finish_with_covariates(likelihood, fit)

    item_tiers = _tiers(likelihood, fit.model)
    ridge = RIDGE
    if likelihood.is_concave:
        ridge = float(chain_ridge(rows.n_items, rows.total)[0])
    elif not item_tiers.any():
        fit, item_tiers = _without_prior_if_finite(likelihood, fit)

    parameters = fit.model.parameters
    model = fit.model._replace(loglik=likelihood.loglik(parameters))
    boundary, converged = bool(fit.penalised[0]), bool(fit.converged[0])
    if start.layout.n_groups > 1:
        covariance = Penalised(likelihood, np.full(1, RIDGE)).inverse(parameters)[0]
        return MLE(rows, model, boundary, converged, item_tiers, covariance)
    covariance = _covariance(likelihood, parameters, ridge if boundary else 0)
    mle = MLE(rows, model, boundary, converged, item_tiers, covariance)
    return mle._replace(converged=converged and all(mle.support_se(covariance)[0] >= 0))


def finished_factors(rows: Rows, fit: FittedModels) -> MLE:
    """Finish a fit with factors, as far as a comparison or a replicate needs.

    The weak prior stays, since taking it off costs passes over all the nodes and gains nothing.
    """
    assert fit.inverse is not None
    covariance = fit.model.layout.centred(fit.inverse[0])
    one_tier = np.zeros((1, rows.n_items), int)
    return MLE(rows, fit.model, False, bool(fit.converged[0]), one_tier, covariance)


def confirmed_factors(mle: MLE) -> MLE:
    """Give a fit with factors its exact covariance, which says whether it is a finite maximum.

    It is none if a variance is negative, and is not finite if one is like the prior's.
    """
    layout, covariance = mle.model.layout, mle.exact_covariance()
    variances = covariance.diagonal()[: layout.of_loadings.stop]
    is_loose = np.abs(variances) > LOOSE
    return mle._replace(
        covariance=covariance,
        is_exact=True,
        boundary=bool(is_loose.any()),
        loose=is_loose[None, : layout.n_coefficients],
        converged=mle.converged and bool((variances > -1e-9).all()),
    )


def _covariance_with_factors(rows: Rows, model: Model) -> Array:
    likelihood = Likelihood(rows, model)
    if rows.persons is None:  # then the usual grid errs far less than a standard error shows
        likelihood = Likelihood(rows, model.on_grid(USUAL_GRID))
    information = likelihood.information(model.parameters)[0]
    turn = model.layout.rotation(model.parameters)  # it changes nothing, and so has no variance
    return _inverted(information + rows.total[0] * np.outer(turn, turn), likelihood, RIDGE)


def _refit_without_prior(likelihood: Likelihood, fit: FittedModels) -> FittedModels:
    """Climb on from a fit, which becomes the likelihood's own model, with the prior off."""
    likelihood.model = fit.model
    return estimate(likelihood, 1e-12, fit.inverse, ridge=0)


def _without_prior_if_finite(
    likelihood: Likelihood, fit: FittedModels
) -> tuple[FittedModels, Array]:
    """Return the fit without the prior, or the given one if supports then diverge; and the tiers.

    With groups or dampening, supports can drift apart so slowly that the prior hid it.
    """
    free = _refit_without_prior(likelihood, fit)
    item_tiers = _tiers(likelihood, free.model)
    if not item_tiers.any():
        drifts = np.log(free.model.support[0] / fit.model.support[0])
        item_tiers = np.array([linked(np.abs(drift - drift[:, None]) < _DRIFT) for drift in drifts])
    return (fit if item_tiers.any() else free), item_tiers


def _finish_with_covariates(likelihood: Likelihood, fit: FittedModels) -> MLE:
    """Finish a fit, whose maximum is finite unless a coefficient's variance is like the prior's."""
    rows, layout = likelihood.rows, likelihood.layout
    if layout.n_groups == 1:
        information = likelihood.information(fit.model.parameters)[0]
    else:  # the groups count as known here: two that coincide are loose in another way
        _, known = likelihood.scores(fit.model.parameters)
        information = known[0]

    def variances(covariance: Array) -> Array:
        return layout.coefficients(covariance.diagonal()[None])[0]

    covariance = _inverted(information, likelihood, RIDGE)
    loose = np.abs(variances(covariance)) > LOOSE
    if not loose.any():
        # Taking the prior off moves the parameters too little to change the information.
        covariance = _inverted(information, likelihood, 0)
        fit = _refit_without_prior(likelihood, fit)
    converged = bool(fit.converged[0] and (variances(covariance) > -1e-9).all())
    one_tier = np.zeros((layout.n_groups, rows.n_items), int)
    return MLE(rows, fit.model, bool(loose.any()), converged, one_tier, covariance, loose)


def _covariance(likelihood: Likelihood, parameters: Array, ridge: float) -> Array:
    """Return the inverse of the observed information, under a prior of the precision `ridge`."""
    return _inverted(likelihood.information(parameters)[0], likelihood, ridge)


def _inverted(information: Array, likelihood: Likelihood, ridge: float) -> Array:
    """Return the covariance of the centred parameters, (H + shifts + diag(precision))^-1 centred.

    The information H is singular along the shifts that change nothing. Adding `shifts` fills those
    directions and leaves the others alone, and centring takes them out again. With no prior the
    result is the pseudo-inverse of H.
    """
    layout = likelihood.layout
    against_rounding = 1e-13 * likelihood.rows.total
    precision = Penalised(likelihood, ridge + against_rounding).precision[0]
    return layout.centred(np.linalg.inv(information + layout.shifts + np.diag(precision)))


def _tiers(likelihood: Likelihood, model: Model) -> Array:
    """Number each group's items, as (G, K), by the sets whose supports have finite ratios.

    For one group, who was chosen before whom may settle it. Otherwise two items are also in one
    tier if the difference of their log-supports has a variance below `LOOSE`.
    """
    k = likelihood.rows.n_items
    known = np.arange(k)
    if model.layout.n_groups == 1:
        known, certain = tiers(likelihood.kernel.rows)
        if certain or not known.any():
            return known[None]
    # The groups count as known here: two that coincide are loose in another way.
    supports = model.layout.supports(model.parameters, likelihood.rows)
    weights = likelihood.group_weights(model.parameters)
    # The 1 fills the direction of a common shift, which no difference depends on.
    information = likelihood.kernel.information(supports, weights) + 1 + RIDGE * np.eye(k)
    tight = (gap_variances(np.linalg.inv(information)) < LOOSE) | (known[:, None] == known)
    return np.array([linked(pairs) for pairs in tight])
