"""Maximising many smooth functions at once, whether or not they are concave."""

from collections.abc import Container
from typing import NamedTuple, Protocol, Self

import numpy as np

from ..rows.indexing import Array

# Rounding can stall a climb that is within a hundredth of a standard error, which is close enough.
_CLOSE = 1e-4
_SHORTEST = 1e-4
# A climb may yet gain this many times the squared distance, which is twice what it expects.
_GAIN_BOUND = 3


class Problem(Protocol):
    """B functions of P numbers."""

    def __call__(self, parameters: Array) -> tuple[Array | None, Array]:
        """Return (B,) values and (B, P) slopes. Near a concave peak the slopes alone will do."""

    def inverse(self, parameters: Array) -> Array:
        """Return roughly the (B, P, P) inverses of the curvature."""

    def select(self, which: Array) -> Self:
        """Return the functions with these sorted numbers."""


class Maximum(NamedTuple):
    """(B, P) points with their values and inverse curvatures, and the step that would come next.

    `distance` is that step's squared length in standard errors.
    """

    parameters: Array
    value: Array
    inverse: Array
    step: Array
    distance: Array

    def converged(self, tolerance: float) -> Array:
        """Flag the climbs that neither stalled nor ran out of steps short of the maximum."""
        return np.abs(self.distance) <= max(tolerance, _CLOSE)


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
        A first guess of the inverse curvature.
    tolerance : float
        Bound on the squared distance from the maximum, in standard errors.
    most_steps : int
    refresh : container of int
        The steps before which the curvature is taken afresh. With all, this is Newton's method.
    longest : float
        The most that a step changes any number.
    bar : (B,) float, optional
        A climb is given up when it has no hope of reaching this value.
    """
    size, n = start.shape
    which, parameters, reach = np.arange(size), start.copy(), np.ones(size)
    inverse = np.array(np.broadcast_to(inverse, (size, n, n)), float)
    found, gradient = problem(parameters)
    while found is not None and (wild := np.isneginf(found) & parameters.any(axis=1)).any():
        parameters[wild] /= 2  # a start beyond floating point
        found, gradient = problem(parameters)
    value = np.zeros(size) if found is None else found
    maximum = Maximum(*map(np.empty_like, (parameters, value, inverse, parameters, value)))
    for count in range(most_steps + 1):
        if count in refresh:
            inverse = problem.inverse(parameters)
        step = (inverse @ gradient[:, :, None])[:, :, 0]
        distance = np.vecdot(step, gradient)
        if cutoff is not None:
            reach[value + _GAIN_BOUND * distance < cutoff[which]] = 0
        reach[distance <= tolerance] = 0  # one that has finished stays so
        going = (reach > _SHORTEST) & (count < most_steps)
        # Finished problems ride along until they are half, since leaving them out has a cost too.
        if 2 * going.sum() <= len(which):
            for table, part in zip(
                maximum, (parameters, value, inverse, step, distance), strict=True
            ):
                table[which] = part
            if not going.any():
                break
            state: list[Array] = [
                which,
                parameters,
                value,
                gradient,
                inverse,
                reach,
                step,
                distance,
            ]
            which, parameters, value, gradient, inverse, reach, step, distance = (
                a[going] for a in state
            )
            problem, going = problem.select(np.flatnonzero(going)), going[going]
        length = going * reach / np.maximum(np.abs(step).max(axis=1) / longest, 1)
        step *= length[:, None]
        trial, trial_gradient = problem(parameters + step)
        gains = going
        if trial is not None:
            gains = going & (trial - value >= 1e-4 * length * distance - 1e-13 * np.abs(value))
            value[gains] = trial[gains]
        _update(inverse, step, np.where(gains[:, None], gradient - trial_gradient, 0), gains)
        parameters[gains] += step[gains]
        gradient[gains] = trial_gradient[gains]
        reach = np.where(gains, 1, np.where(going, reach / 4, reach))
    return maximum


def _update(inverse: Array, step: Array, change: Array, taken: Array) -> None:
    """Apply the BFGS update in place, where a (B, P) step lowered the slope by `change`."""
    bend = np.vecdot(step, change)[:, None]
    scaled = step * ((bend > 0) / np.where(bend > 0, bend, 1))
    pulled = (inverse @ change[:, :, None])[:, :, 0]
    other = (step + scaled * np.vecdot(change, pulled)[:, None]) / 2 - pulled
    inverse += np.stack([scaled, other], axis=2) @ np.stack([other, scaled], axis=1)
    # Where the slope has not fallen, the function is not concave, and longer steps will do.
    inverse[taken & (bend[:, 0] <= 0)] *= 2
