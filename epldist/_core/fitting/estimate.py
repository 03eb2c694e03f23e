"""The maximum of models' likelihoods at their orders, under a weak prior where one is needed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..likelihood.layout import ParameterLayout
from ..likelihood.method import WIDEST
from ..likelihood.model import Likelihood, Model
from ..rows.batch import Rows
from ..rows.indexing import CELLS, TIED_BATCHES, Array, chunks, invert
from .boundary import cuts
from .maximise import maximise

# The precision of the normal prior on log-supports: a standard deviation of 100.
RIDGE = 1e-4
_MOST_STEPS = 1500
# Slopes alone, from a good start, reach a concave peak within so many steps or never.
_QUICK_STEPS = 19
# The curvature at a poor start is a poor guide: it is damped, and taken afresh at this step.
_DAMPING, _SECOND_LOOK = 0.3, 6


class FittedModels(NamedTuple):
    """Fitted models, with flags for those that got the prior and those that converged.

    Any `inverse` is the curvature that the climb has learnt.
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
        """Return the values and the slopes."""
        value, gradient = self.likelihood.loglik_and_gradient(parameters, self.with_value)
        backward = self.precision * parameters
        return None if value is None else value - np.vecdot(
            backward, parameters
        ) / 2, gradient - backward

    @property
    def precision(self) -> Array:
        """The (S, P) precisions. A curve keeps the prior, since a sharpness may well be 0."""
        precision = self.ridge[:, None].repeat(self.likelihood.layout.size, axis=1)
        precision[:, self.likelihood.layout.tail] = RIDGE
        return precision

    def inverse(self, parameters: Array, damping: float = 0, hidden: float = 0.95) -> Array:
        """Return the inverse curvature: exact where that is cheap and surely positive."""
        own, layout = self.likelihood, self.likelihood.layout
        floor = self.ridge + damping + (1e-13 * own.rows.total if own.is_concave else 1e-3)
        table = own.information(parameters, own.is_concave, hidden) + layout.shifts
        return np.linalg.inv(table + floor[:, None, None] * np.eye(layout.size))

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
) -> FittedModels:
    """Maximise from the likelihood's own models, to a squared distance in standard errors.

    The `inverse` information of similar fits saves time. Unless the counts show that a maximum is
    finite the prior is used, which moves a finite one by a negligible amount.
    """
    if likelihood.is_concave:
        return _concave(likelihood, tolerance, inverse)
    model, size = likelihood.model, len(likelihood.model.parameters)
    problem, start = (
        Penalised(likelihood, np.full(size, ridge)),
        model.layout.centred(model.parameters),
    )
    refresh = [_SECOND_LOOK] if inverse is None and model.layout.n_groups == 1 else []
    inverse = problem.inverse(start, _DAMPING) if inverse is None else inverse
    maximum = maximise(problem, start, inverse, tolerance, _MOST_STEPS, refresh, cutoff=cutoff)
    loglik = (
        maximum.value + np.vecdot(problem.precision * maximum.parameters, maximum.parameters) / 2
    )
    found = model._replace(parameters=model.layout.centred(maximum.parameters), loglik=loglik)
    return FittedModels(
        found, np.full(size, ridge > 0), maximum.converged(tolerance), maximum.inverse
    )


def _concave(likelihood: Likelihood, tolerance: float, inverse: Array | None) -> FittedModels:
    """Follow the slopes alone, which halves a replicate's cost; where that fails, go by Newton.

    Log-likelihoods are left out, since replicates need none.
    """
    layout, rows = likelihood.layout, likelihood.kernel.rows
    parameters = layout.centred(likelihood.model.parameters)
    parameters *= (
        0.99 * WIDEST / np.maximum(np.ptp(parameters, axis=1, keepdims=True), 0.99 * WIDEST)
    )
    penalised, done = np.asarray(cuts(rows.counts).any(axis=1)), np.zeros(len(parameters), bool)
    problem = Penalised(likelihood, np.zeros(len(parameters)), with_value=False)
    if (own := np.flatnonzero(~penalised)).size:
        part = problem.select(own)
        if inverse is None:
            inverse = part.inverse(parameters[own], 1e-3 * rows.total.mean())
        maximum = maximise(part, parameters[own], inverse, tolerance, _QUICK_STEPS, longest=1)
        done[own] = reached = np.abs(maximum.distance) < tolerance
        parameters[own[reached]] = (maximum.parameters + maximum.step)[reached]
    # A maximum that exists but lies beyond floating point gets the prior on the second pass.
    for _ in range(2):
        if (own := np.flatnonzero(~done)).size:
            ridge = penalised * chain_ridge(rows.n_items, rows.total)
            part, steps = Penalised(likelihood, ridge).select(own), range(200)
            maximum = maximise(
                part,
                parameters[own],
                np.eye(layout.size),
                tolerance,
                len(steps),
                steps,
                layout.size / 2,
            )
            done[own] = maximum.converged(tolerance)
            parameters[own] = np.where(done[own, None], maximum.parameters + maximum.step, 0)
            penalised |= ~done
    if not done.all():
        raise FloatingPointError("the fit of the support did not converge")
    found = likelihood.model._replace(
        parameters=layout.centred(parameters), loglik=np.full(len(done), np.nan)
    )
    return FittedModels(found, penalised, done)


def at_once(rows: Rows, model: Model) -> list[Array]:
    """Cut the numbers of many models into runs that are evaluated together on one sample."""
    each = model.layout.n_groups * (rows.work + model.layout.predictor.size**2)
    numbers, cells = (
        np.arange(len(model.parameters)),
        CELLS * (2 if rows.is_complete else TIED_BATCHES),
    )
    return [numbers[run] for run in chunks(len(numbers), cells / each)]


def refit(
    rows: Rows,
    start: Model,
    tolerance: float,
    inverse: Array | None = None,
    cutoff: Array | None = None,
) -> Model:
    """Fit any number of models to one sample, perhaps each with an `inverse` and a `cutoff`."""
    parts = []
    for run in at_once(rows, start):
        likelihood = Likelihood(rows, start.take(run))
        own = None if inverse is None or likelihood.is_concave else inverse[run]
        found = estimate(
            likelihood, tolerance, own, cutoff=None if cutoff is None else cutoff[run]
        ).model
        if likelihood.is_concave:
            found = found._replace(loglik=likelihood.loglik(found.parameters))
        parts.append(found)
    return Model.joined(*parts)


def first_guesses(counts: Array, orders: Array, extra: float = 1) -> Array:
    """Return rough (C, K) log-supports from (M, K) counts: one minorise-maximise step."""
    exposure = np.cumsum(1 / np.arange(len(counts), 0, -1))[invert(orders)]
    return np.log(counts.sum(axis=0) + extra) - np.log(exposure @ counts + extra)


def guessed(
    rows: Rows, layout: ParameterLayout, orders: Array, theta: Array | None = None
) -> Model:
    """Return models of one group at (C, M) orders, near these log-supports or first guesses."""
    orders = np.asarray(orders, np.uint8)
    if theta is None:
        theta = first_guesses(rows.counts[0], orders, 0 if rows.is_complete else 1)
    return Model.of(layout, orders[:, None], layout.predictor.coefficients(theta)[:, None])
