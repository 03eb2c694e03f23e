"""The evidence, by Meng and Wong's bridge between the posterior and a known density."""

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on use
from scipy.special import expit

from ..orders.space import canonical
from ..rows.indexing import Array
from .posterior import Target
from .proposals import Proposals, StudentT

_BATCHES = 20


class _FittedDensity:
    """A density fitted to draws, for posteriors that cover too many orders to list.

    Stage t fills position j, of those left, with a chance proportional to `_weights[t, j]`. Given
    the order, the parameters are a t about a linear regression on its `_features`. Only the
    commoner direction of the orders is followed, since a bridge needs only overlap.
    """

    def __init__(self, orders: Array, parameters: Array) -> None:
        m = orders.shape[1]
        # An order's direction is its side of the leading axis of the positions' centred stages.
        stages = orders.argsort(axis=1) - (m - 1) / 2
        side = stages @ np.linalg.eigh(stages.T @ stages)[1][:, -1] > 0
        commoner = side == (side.mean() > 0.5)
        orders, parameters = orders[commoner], parameters[commoner]

        # Minorise-maximise steps for the weights. Axes are draw n, stage t and position p.
        left = orders.argsort(axis=1)[:, None] >= np.arange(m)[:, None]
        chosen = (orders[:, :, None] == np.arange(m)).sum(axis=0) + 0.2  # with a pseudo-count
        self._weights = chosen
        for _ in range(10):
            total_left = np.einsum("ntp,tp->nt", left, self._weights)
            exposure = np.einsum("ntp,nt->tp", left, 1 / total_left)
            pseudo_exposure = 0.2 * m / self._weights.sum(axis=1, keepdims=True)
            self._weights = chosen / (exposure + pseudo_exposure)

        features = self._features(orders)
        self._coefficients = np.linalg.lstsq(features, parameters, rcond=1e-8)[0]
        residuals = parameters - features @ self._coefficients
        covariance = np.cov(residuals.T) + 1e-9 * np.eye(parameters.shape[1])
        self._residuals = StudentT.of(parameters[:1], np.linalg.inv(covariance)[None])

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        m = len(self._weights)
        orders = np.empty((n, m), np.uint8)
        taken = np.zeros((n, m))
        # The first of exponential times with these rates is a draw in proportion to them.
        for stage, weights in enumerate(self._weights):
            orders[:, stage] = (rng.standard_exponential((n, m)) / weights + taken).argmin(axis=1)
            taken[np.arange(n), orders[:, stage]] = np.inf
        noise = self._residuals.noise(np.zeros(n, int), rng)
        return orders, self._features(orders) @ self._coefficients + noise

    def log_density(self, orders: Array, parameters: Array) -> Array:
        deviation = parameters - self._features(orders) @ self._coefficients
        total = self._residuals.log_density(np.zeros(len(orders), int), deviation)
        for stage, weights in enumerate(self._weights):
            total += np.log(weights[orders[:, stage]] / weights[orders[:, stage:]].sum(axis=1))
        return total

    def _features(self, orders: Array) -> Array:
        """Return a constant and, for each position's stage t, sum(1 / (M - s + 1) for s <= t)."""
        waits = np.cumsum(1 / np.arange(orders.shape[1], 0, -1))
        return np.column_stack([waits[orders.argsort(axis=1)], np.ones(len(orders))])


def log_evidence(
    target: Target, proposals: Proposals, draws: Array, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the log evidence and its Monte Carlo error, from the draws of `run_chains`.

    Let q be likelihood times prior, Z its integral, and g a density that can be drawn from. Given
    n1 draws from the posterior and n2 from g, put b = n1 q / (n1 q + n2 Z g). Meng and Wong's
    (1996) optimal bridge estimate is the Z for which

        sum of b over the draws from g = sum of 1 - b over the draws from the posterior.

    The error of log Z is the root of the sum of those two sums' squared relative errors.
    """
    m = target.data.n_slots
    draws = draws.reshape(-1, draws.shape[2])
    orders = canonical(draws[:, :m].astype(np.uint8), target.space.classes)
    parameters = draws[:, m:-1]
    log_q = draws[:, -1]
    g: Proposals | _FittedDensity = proposals
    if (proposals.find(orders) >= 0).mean() < 0.1:
        half = len(draws) // 2  # the draws that shape g cannot also judge it
        g = _FittedDensity(orders[:half], parameters[:half])
        orders, parameters, log_q = orders[half:], parameters[half:], log_q[half:]

    n1 = len(log_q)
    n2 = max(n1, 2000)
    from_g = g.draw(n2, rng)
    # log(q / g) at the two sets of draws.
    ratios_from_g = target.log_density(*from_g) - g.log_density(*from_g)
    ratios_from_posterior = log_q - g.log_density(orders, parameters)
    log_sizes = np.log(n1 / n2)

    def terms(log_z: float) -> tuple[Array, Array]:
        b = expit(ratios_from_g + log_sizes - log_z)
        one_less_b = expit(log_z - log_sizes - ratios_from_posterior)
        return b, one_less_b

    def imbalance(log_z: float) -> float:
        b, one_less_b = terms(log_z)
        return float(b.sum() - one_less_b.sum())

    ratios = np.r_[ratios_from_posterior, ratios_from_g]
    ratios = ratios[np.isfinite(ratios)]
    log_z = scipy.optimize.brentq(imbalance, ratios.min() - 50, ratios.max() + 50)

    b, one_less_b = terms(log_z)
    # The posterior's draws are correlated, so batch means stand in for independent ones.
    batch_means = [batch.mean() for batch in np.array_split(one_less_b, min(_BATCHES, n1))]
    variances = (np.var(x) / len(x) / max(np.mean(x) ** 2, 1e-300) for x in (b, batch_means))
    return float(log_z), float(np.sqrt(sum(variances)))
