"""Maximum likelihood for the support at a fixed reference order."""

from typing import NamedTuple

import numpy as np

from .batch import Array, ByStage
from .comparisons import tiers
from .likelihood import gradient, information, loglik, to_support
from .optimise import Objective, Peak, maximise
from .partial import PartialByStage, Staged

PRIOR_SD = 100.0
# The widest spread of log-supports whose squared reciprocals stay within floating point.
_WIDEST = 330.0
_MOST_STEPS = 200


class Estimate(NamedTuple):
    """Fitted supports.

    `theta` holds the centred (B, K) log-supports, `boundary` flags the samples that needed the
    prior, and `inverse` is roughly the (B, K, K) inverse information, to precondition similar fits.
    """

    theta: Array
    boundary: Array
    inverse: Array
    converged: bool = True

    @property
    def support(self) -> Array:
        """The (B, K) supports, which sum to 1."""
        return to_support(self.theta)


def cuts(counts: Array) -> Array:
    """Flag, as (B, K - 1), the stages after which every ranker has taken the same items.

    Any such cut lets the likelihood grow without end; with none, it has a finite maximum.
    """
    seen = np.count_nonzero(counts.cumsum(axis=1)[:, :-1], axis=2)
    return seen == np.arange(1, counts.shape[1])


def prior_precision(n_items: int, total: Array) -> Array:
    """Return the precision of the normal prior on the log-supports of a boundary sample."""
    # The second term keeps a long unanimous chain of items within floating point.
    return np.maximum(PRIOR_SD**-2, total * np.exp(-200 / n_items) / (25 * n_items))


def covariance(batch: Staged, estimate: Estimate) -> Array:
    """Return the (B, K, K) inverse information of the centred log-supports."""
    partial = isinstance(batch, PartialByStage)
    ridge = PRIOR_SD**-2 if partial else prior_precision(batch.n_items, batch.total)
    ridge = estimate.boundary * ridge
    inverse = np.linalg.inv(_curvature(batch, estimate.support, ridge))
    return inverse - inverse.mean(axis=2, keepdims=True)


def fit_support(
    batch: Staged,
    start: Array | None = None,
    preconditioner: Array | None = None,
    tolerance: float = 1e-10,
) -> Estimate:
    """Maximise each sample's likelihood, under a weak prior only where it has no maximum.

    Partial rankings always get the prior, which moves a finite maximum by a negligible amount;
    `settle` takes it off again.

    Parameters
    ----------
    batch : ByStage
        Samples in stage order.
    start : (K,) or (B, K) float, optional
        Log-supports to start from.
    preconditioner : (K, K) or (B, K, K) float, optional
        The inverse information of similar fits. It saves time, and does not change the answer.
    tolerance : float
        Bound on the squared distance from the maximum, in standard errors, before the last step.
    """
    if isinstance(batch, PartialByStage):
        peak = fit_partial(batch, start, preconditioner, min(tolerance, 1e-7))
        return Estimate(
            peak.point, np.ones(batch.size, bool), peak.inverse, bool(peak.converged.all())
        )
    theta = np.empty((batch.size, batch.n_items))
    theta[:] = first_guess(batch) if start is None else start
    theta -= theta.mean(axis=1, keepdims=True)
    theta *= _WIDEST / np.maximum(np.ptp(theta, axis=1, keepdims=True), _WIDEST)
    boundary = np.asarray(cuts(batch.counts).any(axis=1))
    fit = Estimate(theta, boundary, np.empty((*theta.shape, batch.n_items)))
    if preconditioner is None:
        preconditioner = np.linalg.inv(_curvature(batch, fit.support, 1e-3 * batch.total))
    fit.inverse[:] = preconditioner
    done = _quasi_newton(batch, fit, tolerance)
    # A maximum that exists but lies beyond floating point gets the prior on the second pass.
    for _ in range(2):
        if done.all():
            return fit
        _newton(batch, fit, done, tolerance)
        boundary |= ~done
        theta[~done] = 0
    if not done.all():
        raise FloatingPointError("the fit of the support did not converge")
    return fit


def penalised(batch: PartialByStage, ridge: float = PRIOR_SD**-2) -> Objective:
    """Return the log-likelihood of (B, K) log-supports, plus a normal prior's log-density."""

    def objective(theta: Array) -> tuple[Array, Array]:
        wide = np.ptp(theta, axis=1) > _WIDEST
        logp, scores = batch.evaluate(to_support(theta * ~wide[:, None]))
        value = (logp * batch.weights).sum(axis=1) - ridge / 2 * (theta**2).sum(axis=1)
        # The likelihood ignores a shift of all log-supports; the last terms pin that direction.
        shift = theta.sum(axis=1)
        slope = batch.gradient(scores, batch.weights) - ridge * theta - shift[:, None]
        return np.where(wide, -np.inf, value - shift**2 / 2), slope

    return objective


def fit_partial(
    batch: PartialByStage,
    start: Array | None,
    inverse: Array | None,
    tolerance: float,
    ridge: float = PRIOR_SD**-2,
) -> Peak:
    """Maximise the likelihoods of partial rankings, which need not be concave."""
    k = batch.n_items
    theta = np.zeros((batch.size, k)) + (0 if start is None else start)
    theta -= theta.mean(axis=1, keepdims=True)
    # The curvature at a poor start is a poor guide, so it is taken afresh after some steps.
    for steps in (500,) if inverse is not None else (6, 500):
        if inverse is None:
            rough = batch.information(to_support(theta), exact=False)
            inverse = np.linalg.inv(rough + (0.3 if steps < 500 else 1e-3) * np.eye(k) + 1)
        peak = maximise(
            lambda which: penalised(batch.select(which), ridge), theta, inverse, tolerance, steps
        )
        theta, inverse = peak.point, None
    return peak


def settle(batch: PartialByStage, estimate: Estimate) -> tuple[Estimate, Array]:
    """Refit one sample without the prior if it has a finite maximum; number its items' tiers."""
    groups = tiers(batch, lambda: covariance(batch, estimate)[0])
    if groups.any():
        return estimate, groups
    peak = fit_partial(batch, estimate.theta, estimate.inverse, 1e-12, ridge=0)
    return Estimate(peak.point, np.zeros(1, bool), peak.inverse, bool(peak.converged.all())), groups


def first_guess(batch: ByStage) -> Array:
    """Return rough log-supports: one minorise-maximise step, which needs only the counts."""
    exposure = np.cumsum(1 / np.arange(batch.n_items, 0, -1))
    return -np.log(exposure @ batch.counts)


def _curvature(batch: Staged, support: Array, ridge: Array) -> Array:
    # The likelihood ignores a shift of all log-supports; the constant pins that direction.
    diagonal = (ridge + 1e-13 * batch.total)[:, None, None] * np.eye(batch.n_items)
    return information(batch, support) + diagonal + 1.0


def _quasi_newton(batch: ByStage, fit: Estimate, tolerance: float) -> Array:
    """Take BFGS steps with no line search. Update `fit` where they converge, and say where."""
    done = np.zeros(batch.size, bool)
    active = ~fit.boundary
    if not active.any():
        return done
    theta, inverse = fit.theta.copy(), fit.inverse
    identity = np.eye(batch.n_items)
    slope = gradient(batch, to_support(theta))[:, :, None]
    for _ in range(20):
        step = inverse @ slope
        distance = (step.mT @ slope)[:, 0, 0]
        longest = np.abs(step).max(axis=(1, 2))
        active &= (distance >= 0) & (longest < 10)
        step *= (active / np.maximum(longest, 1))[:, None, None]
        theta += step[:, :, 0]
        done |= active & (distance < tolerance)
        active &= ~done
        if not active.any():
            break
        previous, slope = slope, gradient(batch, to_support(theta))[:, :, None]
        change = previous - slope
        bend = (step.mT @ change)[:, 0, 0]
        active &= bend > 0
        scaled = step * (active / np.where(active, bend, 1))[:, None, None]
        turn = identity - scaled * change.mT
        inverse = turn @ inverse @ turn.mT + scaled * step.mT
    fit.theta[done] = (theta - theta.mean(axis=1, keepdims=True))[done]
    fit.inverse[done] = inverse[done]
    return done


def _newton(batch: ByStage, fit: Estimate, done: Array, tolerance: float) -> None:
    """Finish the samples not `done` by damped Newton steps, which converge from any start."""
    active = np.flatnonzero(~done)
    batch = batch.select(active)
    for _ in range(_MOST_STEPS):
        theta = fit.theta[active]
        support = to_support(theta)
        ridge = fit.boundary[active] * prior_precision(batch.n_items, batch.total)
        slope = gradient(batch, support) - ridge[:, None] * theta
        fit.inverse[active] = inverse = np.linalg.inv(_curvature(batch, support, ridge))
        step = (inverse @ slope[:, :, None])[:, :, 0]
        distance = (step * slope).sum(axis=1)
        length = _step_length(batch, theta, step, distance, ridge)
        fit.theta[active] += length[:, None] * step
        done[active] = distance < tolerance
        going = np.flatnonzero(~done[active] & (length > 0))
        if not going.size:
            break
        batch, active = batch.select(going), active[going]


def _step_length(batch: ByStage, theta: Array, step: Array, distance: Array, ridge: Array) -> Array:
    """Halve each step until it gains; 0 means that it would leave floating point."""

    def objective(part: ByStage, point: Array, pull: Array) -> Array:
        return loglik(part, to_support(point)) - pull / 2 * (point**2).sum(axis=1)

    spread = np.ptp(step, axis=1)
    length = np.minimum(1, batch.n_items / np.maximum(spread, 1))
    length[np.ptp(theta + length[:, None] * step, axis=1) > _WIDEST] = 0
    base = np.zeros(batch.size)
    # Along a step of spread s the curvature changes by at most exp(s), so s <= 1 is sure to gain.
    doubtful = np.flatnonzero(length * spread > 1)
    if doubtful.size:
        base[doubtful] = objective(batch.select(doubtful), theta[doubtful], ridge[doubtful])
    while doubtful.size:
        trial = theta[doubtful] + length[doubtful, None] * step[doubtful]
        gain = objective(batch.select(doubtful), trial, ridge[doubtful]) - base[doubtful]
        doubtful = doubtful[gain < 0.1 * length[doubtful] * distance[doubtful]]
        length[doubtful] /= 2
        doubtful = doubtful[length[doubtful] * spread[doubtful] > 1]
    return length
