"""The posterior density of an order and a support.

The support is held as a *point*: the logs of its first K - 1 values over the last.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ..likelihood.kernel import Kernel
from ..likelihood.method import WIDEST, Supports, to_support
from ..orders.space import (
    canonical,
    distinguishable,
    forward_and_backward,
    n_orders,
    position_classes,
)
from ..rows.batch import Rows
from ..rows.indexing import CELLS, Array, chunks


class Space(NamedTuple):
    """The orders over which the prior is uniform.

    Orders that differ only within one of the position `classes` fit alike, and count as one.
    `only` lists the orders, where they are neither all nor the top-or-bottom ones.
    """

    classes: Array
    only: Array | None = None
    top_or_bottom: bool = False

    @classmethod
    def of(cls, data: Rows, given: Array | None = None, top_or_bottom: bool = False) -> "Space":
        """Return the orders that were asked for, as far as the rows allow them."""
        forward = np.arange(data.n_slots, dtype=np.uint8)
        if given is not None:
            return cls(forward, np.array([given], np.uint8))
        if not data.takes_any_order:
            return cls(forward, forward_and_backward(data.n_slots))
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


def theta_of(parameters: Array) -> Array:
    """Return the (..., K) log-supports of points, whose last is 0."""
    return np.concatenate([parameters, np.zeros((*parameters.shape[:-1], 1))], axis=-1)


def parameters_of(theta: Array) -> Array:
    """Return the (..., K - 1) points of log-supports."""
    return theta[..., :-1] - theta[..., -1:]


class Target(NamedTuple):
    """One sample, with a uniform prior on a `space` of orders and a Dirichlet on the support."""

    data: Rows
    space: Space
    prior: float

    @property
    def block(self) -> int:
        """How many orders are evaluated together."""
        return max(1, int(2 * CELLS // (self.data.work + self.data.n_items**2 / 4)))

    def log_density(self, orders: Array, parameters: Array) -> Array:
        """Return the log of likelihood times prior, whose integral is the evidence."""
        support, values = self.support_and_prior(parameters)
        values[~self.space.contains(orders)] = -np.inf
        inside = np.flatnonzero(np.isfinite(values))
        for run in (inside[piece] for piece in chunks(len(inside), self.block)):
            logp = Kernel(self.data.in_order(orders[run])).evaluate(Supports(support[run]))[0]
            values[run] += logp @ self.data.weights[0]
        return values

    def support_and_prior(self, parameters: Array) -> tuple[Array, Array]:
        """Return the supports and the log-prior, which is cut off where floating point ends."""
        theta, k = theta_of(parameters), parameters.shape[1] + 1
        inside = np.ptp(theta, axis=1) < WIDEST
        support = to_support(np.where(inside[:, None], theta, 0))
        scale = gammaln(k * self.prior) - k * gammaln(self.prior) - math.log(self.space.size)
        return support, np.where(inside, self.prior * np.log(support).sum(axis=1) + scale, -np.inf)


class Density(NamedTuple):
    """A target's log-density at some orders, as `maximise` takes it."""

    target: Target
    kernel: Kernel

    @classmethod
    def of(cls, target: Target, orders: Array) -> "Density":
        """Return it at (B, M) orders."""
        return cls(target, Kernel(target.data.in_order(orders)))

    def __call__(self, parameters: Array) -> tuple[Array, Array]:
        """Return the values and the slopes."""
        support, values = self.target.support_and_prior(parameters)
        loglik, gradients = self.kernel.loglik_and_gradient(Supports(support))
        gradient = gradients.table + self.target.prior * (1 - support.shape[1] * support)
        return values + loglik, gradient[:, :-1]

    def curvature(self, parameters: Array) -> Array:
        """Return minus the (B, K - 1, K - 1) second derivatives."""
        support, k = to_support(theta_of(parameters)), parameters.shape[1] + 1
        of_prior = self.target.prior * k * support[:, :, None] * (np.eye(k) - support[:, None])
        return (self.kernel.information(Supports(support)) + of_prior)[:, :-1, :-1]

    def inverse(self, parameters: Array) -> Array:
        """Return a positive inverse of the damped curvature."""
        values, axes = np.linalg.eigh(self.curvature(parameters))
        return (axes / np.maximum(values + 0.1, 1e-3)[:, None]) @ axes.mT

    def select(self, which: Array) -> "Density":
        """Return it at some of the orders."""
        return self._replace(kernel=Kernel(self.kernel.rows.select(which)))
