"""Maximising many smooth functions at once, whether or not they are concave."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .batch import Array

# From (B, P) points to their (B,) values and (B, P) gradients.
Objective: TypeAlias = Callable[[Array], tuple[Array, Array]]


# Rounding can stall a climb that is within a hundredth of a standard error, which is close enough.
_CLOSE = 1e-4


class Peak(NamedTuple):
    """(B, P) points, their (B,) values, and rough (B, P, P) inverses of their curvature.

    A climb has not `converged` if it stalled, or ran out of steps, short of the maximum.
    """

    point: Array
    value: Array
    inverse: Array
    converged: Array


def maximise(
    objective_of: Callable[[Array], Objective],
    start: Array,
    inverse: Array,
    tolerance: float,
    most_steps: int = 500,
) -> Peak:
    """Climb by BFGS steps, shortened until they gain.

    Parameters
    ----------
    objective_of : callable
        Returns the objective of the problems with the given numbers.
    start : (B, P) float
    inverse : (P, P) or (B, P, P) float
        A first guess of the inverse curvature.
    tolerance : float
        Bound on the squared distance from the maximum, in standard errors.
    most_steps : int
    """
    size, n = start.shape
    peak = Peak(start.copy(), np.empty(size), np.empty((size, n, n)), np.empty(size, bool))
    which, point = np.arange(size), start.copy()
    inverse = np.array(np.broadcast_to(inverse, (size, n, n)), float)
    objective = objective_of(which)
    value, slope = objective(point)
    reach = np.ones(size)
    for count in range(most_steps + 1):
        step = (inverse @ slope[:, :, None])[:, :, 0]
        distance = (step * slope).sum(axis=1)
        going = (distance > tolerance) & (reach > 1e-4) & (count < most_steps)
        # Finished problems ride along until they are half, since leaving them out has a cost too.
        if 2 * going.sum() <= len(which):
            peak.point[which], peak.value[which], peak.inverse[which] = point, value, inverse
            peak.converged[which] = distance <= max(tolerance, _CLOSE)
            if not going.any():
                break
            kept = (a[going] for a in (which, point, value, slope, inverse, reach, step, distance))
            which, point, value, slope, inverse, reach, step, distance = kept
            objective, going = objective_of(which), going[going]
        length = going * reach / np.maximum(np.abs(step).max(axis=1) / 2, 1)
        step *= length[:, None]
        trial, trial_slope = objective(point + step)
        gains = going & (trial - value >= 1e-4 * length * distance - 1e-13 * np.abs(value))
        change = np.where(gains[:, None], slope - trial_slope, 0)
        update_inverse(inverse, step, change)
        # Where the slope has not fallen, the function is not concave, and longer steps will do.
        inverse[gains & ((step * change).sum(axis=1) <= 0)] *= 2
        point[gains] += step[gains]
        value[gains], slope[gains] = trial[gains], trial_slope[gains]
        reach = np.where(gains, 1, np.where(going, reach / 4, reach))
    return peak


def update_inverse(inverse: Array, step: Array, change: Array) -> None:
    """Apply the BFGS update in place, where a (B, P) step lowered the slope by `change`."""
    bend = (step * change).sum(axis=1, keepdims=True)
    scaled = step * ((bend > 0) / np.where(bend > 0, bend, 1))
    pulled = (inverse @ change[:, :, None])[:, :, 0]
    other = (step + scaled * (change * pulled).sum(axis=1, keepdims=True)) / 2 - pulled
    inverse += np.stack([scaled, other], axis=2) @ np.stack([other, scaled], axis=1)
