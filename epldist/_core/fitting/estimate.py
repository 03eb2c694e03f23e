"""The maximum of models' likelihoods at their orders, under a weak prior where one is needed.

The prior makes the parameters b independent and normal around 0, so what is maximised is

    loglik(b) - sum_j precision_j b_j^2 / 2.

A model's `loglik` never includes that penalty.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..likelihood.layout import ParameterLayout
from ..likelihood.method import MAX_LOG_RATIO
from ..likelihood.model import Likelihood, Model
from ..rows.batch import Rows
from ..rows.indexing import CELLS, TIED_BATCHES, Array, chunks, invert
from .boundary import cuts
from .maximise import Maximum, maximise

# The precision of the normal prior on log-supports: a standard deviation of 100.
RIDGE = 1e-4
_MOST_STEPS = 1500
# Gradients alone, from a good start, reach a concave maximum within so many steps or never.
_QUICK_STEPS = 19
_NEWTON_STEPS = 200
# The information at a poor start is a poor guide. So this is added to its diagonal,
_DAMPING = 0.3
# and it is computed afresh at this step.
_SECOND_LOOK = 6


class FittedModels(NamedTuple):
    """Fitted models, with flags for those that got the prior and those that converged.

    Any `inverse` is the (S, P, P) inverse information that BFGS has learnt.
    """

    model: Model
    penalised: Array
    converged: Array
    inverse: Array | None = None


class Penalised(NamedTuple):
    """A likelihood times normal priors with the (S,) precisions `ridge`: what `maximise` climbs."""

    likelihood: Likelihood
    ridge: Array
    with_value: bool = True

    def __call__(self, parameters: Array) -> tuple[Array | None, Array]:
        """Return loglik - sum(precision b^2) / 2 at the parameters b, and its gradient."""
        loglik, gradient = self.likelihood.loglik_and_gradient(parameters, self.with_value)
        penalty_gradient = self.precision * parameters
        value = None if loglik is None else loglik - np.vecdot(penalty_gradient, parameters) / 2
        return value, gradient - penalty_gradient

    @property
    def precision(self) -> Array:
        """The (S, P) precisions. A curve keeps the prior, since a sharpness may well be 0."""
        precision = self.ridge[:, None].repeat(self.likelihood.layout.size, axis=1)
        precision[:, self.likelihood.layout.of_curve] = RIDGE
        return precision

    def inverse(self, parameters: Array, damping: float = 0, hidden: float = 0.95) -> Array:
        """Return (H + shifts + (ridge + damping) I)^-1, to guide steps.

        H is the observed information where the likelihood is concave, so that H is cheap and
        surely positive. Otherwise it is the estimate of `Likelihood.information` with this
        `hidden`. A little more on the diagonal keeps the sum invertible.
        """
        likelihood, layout = self.likelihood, self.likelihood.layout
        concave = likelihood.is_concave
        diagonal = self.ridge + damping + (1e-13 * likelihood.rows.total if concave else 1e-3)
        information = likelihood.information(parameters, concave, hidden) + layout.shifts
        return np.linalg.inv(information + diagonal[:, None, None] * np.eye(layout.size))

    def select(self, which: Array) -> Penalised:
        """Return those with these sorted numbers."""
        return self._replace(likelihood=self.likelihood.select(which), ridge=self.ridge[which])


def chain_ridge(n_items: int, total: Array) -> Array:
    """Return the prior's precision for complete rankings that have no finite maximum."""
    # The second term keeps a long unanimous chain of items within floating point.
    return np.maximum(RIDGE, total * np.exp(-200 / n_items) / (25 * n_items))


def estimate(
    likelihood: Likelihood,
    tolerance: float,
    inverse: Array | None = None,
    ridge: float = RIDGE,
    cutoff: Array | None = None,
    most_steps: int | None = None,
) -> FittedModels:
    """Maximise the likelihood, starting from its own models.

    Parameters
    ----------
    likelihood : Likelihood
    tolerance : float
        Bound on the squared distance from the maximum, in standard errors.
    inverse : (P, P) or (S, P, P) float, optional
        The inverse information of similar fits, which saves time.
    ridge : float
        The precision of the prior, which moves a finite maximum by a negligible amount.
    cutoff : (S,) float, optional
        A fit is given up when it is not expected to reach this value.
    most_steps : int, optional
        Fewer than the usual limit on the steps.

    Returns
    -------
    FittedModels
        A concave likelihood ignores `ridge` and `cutoff`, gets a prior only if it needs one, and
        leaves `loglik` as NaN.
    """
    if likelihood.is_concave:
        return _estimate_concave(likelihood, tolerance, inverse)
    model, layout = likelihood.model, likelihood.layout
    n_models = len(model.parameters)
    problem = Penalised(likelihood, np.full(n_models, ridge))
    start = layout.centred(model.parameters)
    refresh = [_SECOND_LOOK] if inverse is None and layout.n_groups == 1 else []
    if inverse is None:
        inverse = problem.inverse(start, _DAMPING)
    most_steps = min(most_steps or _MOST_STEPS, _MOST_STEPS)
    maximum = maximise(problem, start, inverse, tolerance, most_steps, refresh, cutoff=cutoff)
    penalty = np.vecdot(problem.precision * maximum.parameters, maximum.parameters) / 2
    fitted = model._replace(
        parameters=layout.centred(maximum.parameters), loglik=maximum.value + penalty
    )
    penalised = np.full(n_models, ridge > 0)
    return FittedModels(fitted, penalised, maximum.converged(tolerance), maximum.inverse)


def _estimate_concave(
    likelihood: Likelihood, tolerance: float, inverse: Array | None
) -> FittedModels:
    """Fit the basic EPL to complete rankings.

    The counts show which maxima are finite. Those are first sought by gradients alone, which halves
    a replicate's cost. The rest, and any that fail, go by Newton's method. Log-likelihoods are left
    out, since replicates need none.
    """
    layout, rows = likelihood.layout, likelihood.kernel.rows
    parameters = layout.centred(likelihood.model.parameters)
    widest = 0.99 * MAX_LOG_RATIO  # a start is shrunk to lie within floating point
    parameters *= widest / np.maximum(np.ptp(parameters, axis=1, keepdims=True), widest)
    n_models = len(parameters)
    penalised = np.asarray(cuts(rows.counts).any(axis=1))
    done = np.zeros(n_models, bool)

    finite = np.flatnonzero(~penalised)
    if finite.size:
        problem = Penalised(likelihood, np.zeros(n_models), with_value=False).select(finite)
        if inverse is None:
            inverse = problem.inverse(parameters[finite], 1e-3 * rows.total.mean())
        maximum = maximise(problem, parameters[finite], inverse, tolerance, _QUICK_STEPS, longest=1)
        reached = np.abs(maximum.distance) < tolerance
        done[finite] = reached
        parameters[finite[reached]] = (maximum.parameters + maximum.step)[reached]

    # A maximum that exists but lies beyond floating point gets the prior on the second pass.
    for _ in range(2):
        rest = np.flatnonzero(~done)
        if not rest.size:
            break
        ridge = penalised * chain_ridge(rows.n_items, rows.total)
        maximum = _newton(Penalised(likelihood, ridge).select(rest), parameters[rest], tolerance)
        done[rest] = maximum.converged(tolerance)
        parameters[rest] = np.where(done[rest, None], maximum.parameters + maximum.step, 0)
        penalised |= ~done
    if not done.all():
        raise FloatingPointError("the fit of the support did not converge")
    fitted = likelihood.model._replace(
        parameters=layout.centred(parameters), loglik=np.full(n_models, np.nan)
    )
    return FittedModels(fitted, penalised, done)


def _newton(problem: Penalised, start: Array, tolerance: float) -> Maximum:
    """Maximise with the information computed afresh at every step."""
    size = start.shape[1]
    every_step = range(_NEWTON_STEPS)
    return maximise(
        problem, start, np.eye(size), tolerance, _NEWTON_STEPS, every_step, longest=size / 2
    )


def model_chunks(rows: Rows, model: Model) -> list[Array]:
    """Cut the numbers of many models into chunks that are evaluated together on one sample."""
    cells_per_model = model.layout.n_components * (rows.work + model.layout.predictor.size**2)
    cells = CELLS * (2 if rows.is_complete else TIED_BATCHES)
    numbers = np.arange(len(model.parameters))
    return [numbers[chunk] for chunk in chunks(len(numbers), cells / cells_per_model)]


def refit(
    rows: Rows,
    start: Model,
    tolerance: float,
    inverse: Array | None = None,
    cutoff: Array | None = None,
) -> Model:
    """Fit any number of models to one sample, perhaps each with an `inverse` and a `cutoff`."""
    fitted = []
    for chunk in model_chunks(rows, start):
        likelihood = Likelihood(rows, start.take(chunk))
        own_inverse = None if inverse is None or likelihood.is_concave else inverse[chunk]
        own_cutoff = None if cutoff is None else cutoff[chunk]
        models = estimate(likelihood, tolerance, own_inverse, cutoff=own_cutoff).model
        if likelihood.is_concave:
            models = models._replace(loglik=likelihood.loglik(models.parameters))
        fitted.append(models)
    return Model.joined(*fitted)


def first_guesses(counts: Array, orders: Array, extra: float = 1) -> Array:
    """Return rough log-supports: one step like Hunter's (2004) MM, from equal supports.

    With equal supports, an item that is chosen at stage t has the exposure
    E_t = sum(1 / (M - s + 1) for s <= t). If c_ti counts the choices of item i at stage t,

        p_i = (sum_t c_ti + extra) / (sum_t c_ti E_t + extra).

    Parameters
    ----------
    counts : (M, K) float
        Of each item in each position.
    orders : (S, M) int
    extra : float
        Keeps the guess finite for an item that was never seen.

    Returns
    -------
    (S, K) float
    """
    exposure = np.cumsum(1 / np.arange(len(counts), 0, -1))[invert(orders)]
    return np.log(counts.sum(axis=0) + extra) - np.log(exposure @ counts + extra)


def starting_models(
    rows: Rows, layout: ParameterLayout, orders: Array, theta: Array | None = None
) -> Model:
    """Return models of one group at (S, M) orders, near these log-supports or first guesses."""
    orders = np.asarray(orders, np.uint8)
    if theta is None:
        theta = first_guesses(rows.counts[0], orders, 0 if rows.is_complete else 1)
    return Model.of(layout, orders[:, None], layout.predictor.coefficients(theta)[:, None])
