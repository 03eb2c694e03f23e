"""The posterior density of an order and a support.

The support is held as a *point*: the logs of its first K - 1 values over the last.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .batch import CELLS, Array, ByStage
from .likelihood import gradient, information, loglik, to_support
from .mixture_moves import any_order
from .optimise import Objective
from .partial import Data, Staged
from .partial_profile import canonical, distinguishable, n_orders, position_classes

# The posterior is cut off where the squared ratio of two supports would leave floating point.
_WIDEST = 330


class Space(NamedTuple):
    """The orders over which the prior is uniform.

    Orders that differ only within one of the position `classes` fit alike, and count as one.
    `only` lists the orders, where they are neither all nor the top-or-bottom ones.
    """

    classes: Array
    only: Array | None = None
    top_or_bottom: bool = False

    @classmethod
    def of(cls, data: Data, given: Array | None = None, top_or_bottom: bool = False) -> "Space":
        """Return the orders that were asked for, as far as the rows allow them."""
        forward = np.arange(data.n_slots, dtype=np.uint8)
        if given is not None:
            return cls(forward, np.array([given], np.uint8))
        if not any_order(data):
            return cls(forward, np.array([forward, forward[::-1]]))
        return cls(forward if top_or_bottom else position_classes(data), None, top_or_bottom)

    @property
    def size(self) -> int:
        """The number of orders."""
        if self.only is not None:
            return len(self.only)
        return 2 ** (len(self.classes) - 1) if self.top_or_bottom else n_orders(self.classes)

    def everything(self) -> Array:
        """List the orders."""
        if self.only is not None:
            return self.only
        if not self.top_or_bottom:
            return distinguishable(self.classes)
        m = len(self.classes)
        worst = np.arange(self.size)[:, None] >> np.arange(m) & 1
        return np.where(worst, m - worst.cumsum(axis=1), (1 - worst).cumsum(axis=1) - 1).astype(
            np.uint8
        )

    def contains(self, orders: Array) -> Array:
        """Say which of the (C, M) orders have any prior probability."""
        if self.only is not None:
            return np.asarray((orders[:, None] == self.only).all(axis=2).any(axis=1))
        inside = (canonical(orders, self.classes) == orders).all(axis=1)
        if self.top_or_bottom:  # then the positions left always form one run
            left = orders[:, ::-1].astype(int)
            span = np.maximum.accumulate(left, axis=1) - np.minimum.accumulate(left, axis=1)
            inside &= (span == np.arange(orders.shape[1])).all(axis=1)
        return np.asarray(inside)

    def any_alike(self, orders: Array, rng: np.random.Generator) -> Array:
        """Replace each order by a random one of those that count as it."""
        if self.classes[-1] == len(self.classes) - 1:
            return orders
        renamed = np.argsort(self.classes + rng.random(orders.shape), axis=1).astype(np.uint8)
        return np.take_along_axis(renamed, orders, axis=1)


def theta_of(point: Array) -> Array:
    """Return the (..., K) log-supports of points, whose last is 0."""
    return np.concatenate([point, np.zeros((*point.shape[:-1], 1))], axis=-1)


def point_of(theta: Array) -> Array:
    """Return the (..., K - 1) points of log-supports."""
    return theta[..., :-1] - theta[..., -1:]


class Target(NamedTuple):
    """One sample, with a uniform prior on a `space` of orders and a Dirichlet on the support."""

    data: Data
    space: Space
    prior: float

    @property
    def block(self) -> int:
        """How many orders are evaluated together."""
        return max(1, int(2 * CELLS // (self.data.work + self.data.n_items**2 / 4)))

    def log_density(self, orders: Array, point: Array) -> Array:
        """Return the log of likelihood times prior, whose integral is the evidence."""
        support, values = self._support_and_prior(point)
        values[~self.space.contains(orders)] = -np.inf
        rows = np.flatnonzero(np.isfinite(values))
        for run in (rows[first : first + self.block] for first in range(0, len(rows), self.block)):
            values[run] += loglik(self.data.in_order(orders[run]), support[run])
        return values

    def objective(self, batch: Staged) -> Objective:
        """Return `log_density` with its gradient, at the orders of a batch."""

        def evaluate(point: Array) -> tuple[Array, Array]:
            support, values = self._support_and_prior(point)
            if isinstance(batch, ByStage):
                value, slope = loglik(batch, support), gradient(batch, support)
            else:
                logp, scores = batch.evaluate(support)
                value, slope = (
                    (logp * batch.weights).sum(axis=1),
                    batch.gradient(scores, batch.weights),
                )
            return values + value, (slope + self.prior * (1 - batch.n_items * support))[:, :-1]

        return evaluate

    def curvature(self, batch: Staged, point: Array) -> Array:
        """Return minus the (B, K - 1, K - 1) second derivatives."""
        support, k = to_support(theta_of(point)), batch.n_items
        of_prior = support[:, :, None] * (np.eye(k) - support[:, None])
        return (information(batch, support) + self.prior * k * of_prior)[:, :-1, :-1]

    def _support_and_prior(self, point: Array) -> tuple[Array, Array]:
        theta, k = theta_of(point), point.shape[1] + 1
        inside = np.ptp(theta, axis=1) < _WIDEST
        support = to_support(np.where(inside[:, None], theta, 0))
        scale = gammaln(k * self.prior) - k * gammaln(self.prior) - math.log(self.space.size)
        return support, np.where(inside, self.prior * np.log(support).sum(axis=1) + scale, -np.inf)
