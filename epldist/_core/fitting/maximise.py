"""Maximising many smooth functions at once, whether or not they are concave."""

from collections.abc import Container
from typing import NamedTuple, Protocol, Self

import numpy as np

from ..rows.indexing import Array

# Rounding can stall a climb that is within a hundredth of a standard error, which is close enough.
_CLOSE = 1e-4
_SHORTEST = 1e-4
# A climb may yet gain this many times the squared distance, which is twice what it expects.
_HOPE = 3


class Problem(Protocol):
    """B functions of P numbers."""

    def __call__(self, point: Array) -> tuple[Array | None, Array]:
        """Return (B,) values and (B, P) slopes. Near a concave peak the slopes alone will do."""

    def inverse(self, point: Array) -> Array:
        """Return roughly the (B, P, P) inverses of the curvature."""

    def select(self, which: Array) -> Self:
        """Return the functions with these sorted numbers."""


class Peak(NamedTuple):
    """(B, P) points with their values and inverse curvatures, and the step that would come next.

    `distance` is that step's squared length in standard errors.
    """

    point: Array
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
    bar: Array | None = None,
) -> Peak:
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
    which, point, reach = np.arange(size), start.copy(), np.ones(size)
    inverse = np.array(np.broadcast_to(inverse, (size, n, n)), float)
    found, slope = problem(point)
    while found is not None and (wild := np.isneginf(found) & point.any(axis=1)).any():
        point[wild] /= 2  # a start beyond floating point
        found, slope = problem(point)
    value = np.zeros(size) if found is None else found
    peak = Peak(*map(np.empty_like, (point, value, inverse, point, value)))
    for count in range(most_steps + 1):
        if count in refresh:
            inverse = problem.inverse(point)
        step = (inverse @ slope[:, :, None])[:, :, 0]
        distance = np.vecdot(step, slope)
        if bar is not None:
            reach[value + _HOPE * distance < bar[which]] = 0
        reach[distance <= tolerance] = 0  # one that has finished stays so
        going = (reach > _SHORTEST) & (count < most_steps)
        # Finished problems ride along until they are half, since leaving them out has a cost too.
        if 2 * going.sum() <= len(which):
            for table, part in zip(peak, (point, value, inverse, step, distance), strict=True):
                table[which] = part
            if not going.any():
                break
            state: list[Array] = [which, point, value, slope, inverse, reach, step, distance]
            which, point, value, slope, inverse, reach, step, distance = (a[going] for a in state)
            problem, going = problem.select(np.flatnonzero(going)), going[going]
        length = going * reach / np.maximum(np.abs(step).max(axis=1) / longest, 1)
        step *= length[:, None]
        trial, trial_slope = problem(point + step)
        gains = going
        if trial is not None:
            gains = going & (trial - value >= 1e-4 * length * distance - 1e-13 * np.abs(value))
            value[gains] = trial[gains]
        _update(inverse, step, np.where(gains[:, None], slope - trial_slope, 0), gains)
        point[gains] += step[gains]
        slope[gains] = trial_slope[gains]
        reach = np.where(gains, 1, np.where(going, reach / 4, reach))
    return peak


def _update(inverse: Array, step: Array, change: Array, taken: Array) -> None:
    """Apply the BFGS update in place, where a (B, P) step lowered the slope by `change`."""
    bend = np.vecdot(step, change)[:, None]
    scaled = step * ((bend > 0) / np.where(bend > 0, bend, 1))
    pulled = (inverse @ change[:, :, None])[:, :, 0]
    other = (step + scaled * np.vecdot(change, pulled)[:, None]) / 2 - pulled
    inverse += np.stack([scaled, other], axis=2) @ np.stack([other, scaled], axis=1)
    # Where the slope has not fallen, the function is not concave, and longer steps will do.
    inverse[taken & (bend[:, 0] <= 0)] *= 2
