"""The evidence, by Meng and Wong's bridge between the posterior and a known density."""

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on use
from scipy.special import expit

from ..orders.space import canonical
from ..rows.indexing import Array
from .posterior import Target
from .proposals import Proposals, StudentT

_BATCHES = 20


class _Likeness:
    """A density like some draws, for posteriors that are spread over too many orders to list.

    It fills each stage with a position that is left, and the point is a t about a linear function
    of the order. Only the commoner direction is followed, since a bridge needs only overlap.
    """

    def __init__(self, orders: Array, parameters: Array) -> None:
        m = orders.shape[1]
        stages = orders.argsort(axis=1) - (m - 1) / 2
        side = stages @ np.linalg.eigh(stages.T @ stages)[1][:, -1] > 0
        kept = side == (side.mean() > 0.5)
        orders, parameters = orders[kept], parameters[kept]
        left = orders.argsort(axis=1)[:, None] >= np.arange(m)[:, None]
        chosen = (orders[:, :, None] == np.arange(m)).sum(axis=0) + 0.2
        self._table = chosen
        for _ in range(10):  # minorise-maximise steps for the choice at each stage
            exposure = np.einsum("ntp,nt->tp", left, 1 / np.einsum("ntp,tp->nt", left, self._table))
            self._table = chosen / (exposure + 0.2 * m / self._table.sum(axis=1, keepdims=True))
        self._slopes = np.linalg.lstsq(features := self._features(orders), parameters, rcond=1e-8)[
            0
        ]
        spread = np.cov((parameters - features @ self._slopes).T) + 1e-9 * np.eye(
            parameters.shape[1]
        )
        self._shape = StudentT.of(parameters[:1], np.linalg.inv(spread)[None])

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        m = len(self._table)
        orders, taken = np.empty((n, m), np.uint8), np.zeros((n, m))
        for stage, weights in enumerate(self._table):
            orders[:, stage] = (rng.standard_exponential((n, m)) / weights + taken).argmin(axis=1)
            taken[np.arange(n), orders[:, stage]] = np.inf
        noise = self._shape.noise(np.zeros(n, int), rng)
        return orders, self._features(orders) @ self._slopes + noise

    def log_density(self, orders: Array, parameters: Array) -> Array:
        deviation = parameters - self._features(orders) @ self._slopes
        total = self._shape.log_density(np.zeros(len(orders), int), deviation)
        for stage, weights in enumerate(self._table):
            total += np.log(weights[orders[:, stage]] / weights[orders[:, stage:]].sum(axis=1))
        return total

    def _features(self, orders: Array) -> Array:
        waits = np.cumsum(1 / np.arange(orders.shape[1], 0, -1))
        return np.column_stack([waits[orders.argsort(axis=1)], np.ones(len(orders))])


def log_evidence(
    target: Target, proposals: Proposals, draws: Array, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the log evidence and its Monte Carlo error, from the draws of `chain_block`."""
    m, rows = target.data.n_slots, draws.reshape(-1, draws.shape[2])
    orders = canonical(rows[:, :m].astype(np.uint8), target.space.classes)
    parameters, value = rows[:, m:-1], rows[:, -1]
    guide: Proposals | _Likeness = proposals
    if (proposals.find(orders) >= 0).mean() < 0.1:
        half = len(rows) // 2  # the draws that shape the guide cannot also judge it
        guide = _Likeness(orders[:half], parameters[:half])
        orders, parameters, value = orders[half:], parameters[half:], value[half:]
    proposed = guide.draw(max(len(value), 2000), rng)
    theirs = target.log_density(*proposed) - guide.log_density(*proposed)
    ours = value - guide.log_density(orders, parameters)
    tilt = np.log(len(ours) / len(theirs))

    def parts(log_z: float) -> tuple[Array, Array]:
        return expit(theirs + tilt - log_z), expit(log_z - tilt - ours)

    known = np.r_[ours[np.isfinite(ours)], theirs[np.isfinite(theirs)]]
    log_z = scipy.optimize.brentq(
        lambda z: np.subtract(*map(np.sum, parts(z))), known.min() - 50, known.max() + 50
    )
    # Runs of draws stand in for independent ones.
    of_guide, of_draws = parts(log_z)
    means = [run.mean() for run in np.array_split(of_draws, min(_BATCHES, len(ours)))]
    errors = (np.var(x) / len(x) / max(np.mean(x) ** 2, 1e-300) for x in (of_guide, means))
    return float(log_z), float(np.sqrt(sum(errors)))
