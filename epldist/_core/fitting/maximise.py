"""Maximising many smooth functions at once, whether or not they are concave.

The method is BFGS with backtracking (Nocedal and Wright, 2006, chapters 3 and 6). With g the
gradient of f at x, and V an estimate of the inverse of minus its Hessian, each round

1. proposes the step V g, and finishes if the *distance* g' V g is within the tolerance;
2. tries a fraction a of that step, and takes it if f(x + a V g) - f(x) >= 1e-4 a g' V g;
3. updates V if it was taken, and otherwise tries a quarter as much in the next round.

For a log-likelihood V is a covariance, so the distance is the step's squared length in standard
errors. Half of it is the gain that a quadratic would give. Each round evaluates all functions
together, once.
"""

from collections.abc import Container
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from ..rows.indexing import Array

# Rounding can stall a climb that is within a hundredth of a standard error, which is close enough.
_CLOSE = 1e-4
# A climb has stalled once its steps are cut to this fraction.
_SHORTEST = 1e-4
# Armijo's condition: the least share of its first-order gain for which a step is taken.
_SUFFICIENT_GAIN = 1e-4
# The relative error of a value, by which a step may seem to lose.
_ROUNDING = 1e-13
# A climb is assumed to gain at most this many times its distance; a quadratic would gain half.
_GAIN_BOUND = 3


class Problem(Protocol):
    """B functions of P parameters."""

    def __call__(self, parameters: Array) -> tuple[Array | None, Array]:
        """Return the (B,) values and the (B, P) gradients.

        Near the maximum of a concave function the values may be None: every step is then taken.
        """

    def inverse(self, parameters: Array) -> Array:
        """Return roughly the (B, P, P) inverses of minus the Hessians."""

    def select(self, which: Array) -> Self:
        """Return the functions with these sorted numbers."""


class Maximum(NamedTuple):
    """Where B climbs ended.

    Attributes
    ----------
    parameters : (B, P) float
    value : (B,) float
        0 if the problem gives no values.
    inverse : (B, P, P) float
        V, the estimated inverse of minus the Hessian.
    step : (B, P) float
        V g, the step that would come next.
    distance : (B,) float
        g' V g, that step's squared length in standard errors.
    """

    parameters: Array
    value: Array
    inverse: Array
    step: Array
    distance: Array

    def converged(self, tolerance: float) -> Array:
        """Flag the climbs that neither stalled nor ran out of steps short of the maximum."""
        return np.abs(self.distance) <= max(tolerance, _CLOSE)


@dataclass
class _Climbs:
    """The climbs that are still being evaluated."""

    numbers: Array  # among all the problem's functions
    parameters: Array
    value: Array
    gradient: Array
    inverse: Array
    fraction: Array  # of its step that each will try next, or 0 once it has finished

    def take(self, which: Array) -> "_Climbs":
        return _Climbs(**{name: table[which] for name, table in vars(self).items()})


def maximise(
    problem: Problem,
    start: Array,
    inverse: Array,
    tolerance: float,
    most_steps: int = 500,
    refresh: Container[int] = (),
    longest: float = 2,
    cutoff: Array | None = None,
) -> Maximum:
    """Climb by BFGS steps, shortened until they gain.

    Parameters
    ----------
    problem : Problem
    start : (B, P) float
    inverse : (P, P) or (B, P, P) float
        A first guess of V, the inverse of minus the Hessian.
    tolerance : float
        Bound on the squared distance from the maximum, in standard errors.
    most_steps : int
    refresh : container of int
        The steps before which V is computed afresh. With all, this is Newton's method.
    longest : float
        The most that a step changes any parameter.
    cutoff : (B,) float, optional
        A climb is given up when its value, plus a bound on its gain, is below this.

    Returns
    -------
    Maximum
    """
    climbs = _begin(problem, start, inverse)
    like = climbs.parameters, climbs.value, climbs.inverse, climbs.parameters, climbs.value
    maximum = Maximum(*map(np.empty_like, like))
    for count in range(most_steps + 1):
        if count in refresh:
            climbs.inverse = problem.inverse(climbs.parameters)
        step = (climbs.inverse @ climbs.gradient[:, :, None])[:, :, 0]
        distance = np.vecdot(step, climbs.gradient)
        if cutoff is not None:
            climbs.fraction[climbs.value + _GAIN_BOUND * distance < cutoff[climbs.numbers]] = 0
        climbs.fraction[distance <= tolerance] = 0
        going = (climbs.fraction > _SHORTEST) & (count < most_steps)
        # Finished climbs ride along until they are half, since leaving them out has a cost too.
        if 2 * going.sum() <= len(going):
            _record(maximum, climbs, step, distance)
            if not going.any():
                break
            problem = problem.select(np.flatnonzero(going))
            climbs = climbs.take(going)
            step, distance, going = step[going], distance[going], going[going]
        length = going * climbs.fraction / np.maximum(np.abs(step).max(axis=1) / longest, 1)
        step *= length[:, None]
        _try_step(problem, climbs, step, _SUFFICIENT_GAIN * length * distance, going)
    return maximum


def _begin(problem: Problem, start: Array, inverse: Array) -> _Climbs:
    """Evaluate the starts, and halve any that lies beyond floating point until it does not."""
    size, n = start.shape
    parameters = start.copy()
    value, gradient = problem(parameters)
    while value is not None:
        too_far = np.isneginf(value) & parameters.any(axis=1)
        if not too_far.any():
            break
        parameters[too_far] /= 2
        value, gradient = problem(parameters)
    value = np.zeros(size) if value is None else value
    inverse = np.array(np.broadcast_to(inverse, (size, n, n)), float)
    return _Climbs(np.arange(size), parameters, value, gradient, inverse, np.ones(size))


def _record(maximum: Maximum, climbs: _Climbs, step: Array, distance: Array) -> None:
    """Write the climbs' present state into their places in the result."""
    maximum.parameters[climbs.numbers] = climbs.parameters
    maximum.value[climbs.numbers] = climbs.value
    maximum.inverse[climbs.numbers] = climbs.inverse
    maximum.step[climbs.numbers] = step
    maximum.distance[climbs.numbers] = distance


def _try_step(
    problem: Problem, climbs: _Climbs, step: Array, least_gain: Array, going: Array
) -> None:
    """Move the `going` climbs whose step gains enough, and shorten the others' next try."""
    value, gradient = problem(climbs.parameters + step)
    taken = going
    if value is not None:
        taken = going & (value - climbs.value >= least_gain - _ROUNDING * np.abs(climbs.value))
        climbs.value[taken] = value[taken]
    fall = np.where(taken[:, None], climbs.gradient - gradient, 0)
    _bfgs_update(climbs.inverse, step, fall, taken)
    climbs.parameters[taken] += step[taken]
    climbs.gradient[taken] = gradient[taken]
    climbs.fraction = np.where(taken, 1, np.where(going, climbs.fraction / 4, climbs.fraction))


def _bfgs_update(inverse: Array, s: Array, y: Array, taken: Array) -> None:
    """Update V in place, where the (B, P) steps s lowered the gradients by y.

    With r = s / s'y and u = (s + r y'Vy) / 2 - V y, the new V is

        (I - r y') V (I - y r') + r s' = V + r u' + u r'.

    That needs s'y > 0. Otherwise the function is not concave along a step that was `taken`, and V
    is doubled, since longer steps will do.
    """
    curvature = np.vecdot(s, y)[:, None]
    r = s * ((curvature > 0) / np.where(curvature > 0, curvature, 1))
    v_y = (inverse @ y[:, :, None])[:, :, 0]
    u = (s + r * np.vecdot(y, v_y)[:, None]) / 2 - v_y
    inverse += np.stack([r, u], axis=2) @ np.stack([u, r], axis=1)
    inverse[taken & (curvature[:, 0] <= 0)] *= 2
