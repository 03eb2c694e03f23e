"""The posterior density of an order and a support.

The order is uniform on a `Space`, and the support w is Dirichlet(a, ..., a), where a is `prior`.
The *parameters* are log(w_i / w_K) for i < K. With the Jacobian prod(w), their log-density is

    loglik(rho, w) + a sum(log w) + log Gamma(K a) - K log Gamma(a) - log(number of orders).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ..likelihood.kernel import Kernel
from ..likelihood.method import MAX_LOG_RATIO, Supports, to_support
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
        # Bit t of an order's number says whether stage t fills the lowest position left.
        from_bottom = (np.arange(self.size)[:, None] >> np.arange(m)) & 1
        lowest_left = m - from_bottom.cumsum(axis=1)
        highest_left = (1 - from_bottom).cumsum(axis=1) - 1
        return np.where(from_bottom, lowest_left, highest_left).astype(np.uint8)

    def contains(self, orders: Array) -> Array:
        """Say which of the (C, M) orders have any prior probability."""
        if self.only is not None:
            return np.asarray((orders[:, None] == self.only).all(axis=2).any(axis=1))
        inside = (canonical(orders, self.classes) == orders).all(axis=1)
        if self.top_or_bottom:  # then the positions left are always consecutive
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
    """Return the K log-supports, whose last is 0, from K - 1 parameters on the last axis."""
    return np.concatenate([parameters, np.zeros((*parameters.shape[:-1], 1))], axis=-1)


def parameters_of(theta: Array) -> Array:
    """Return the K - 1 parameters, from K log-supports on the last axis."""
    return theta[..., :-1] - theta[..., -1:]


class Target(NamedTuple):
    """One sample, with a uniform prior on a `space` of orders and a Dirichlet on the support."""

    data: Rows
    space: Space
    prior: float

    @property
    def orders_at_once(self) -> int:
        """How many orders are evaluated together."""
        return max(1, int(2 * CELLS // (self.data.work + self.data.n_items**2 / 4)))

    def log_density(self, orders: Array, parameters: Array) -> Array:
        """Return the log of likelihood times prior, whose integral is the evidence."""
        support, values = self.support_and_prior(parameters)
        values[~self.space.contains(orders)] = -np.inf
        inside = np.flatnonzero(np.isfinite(values))
        for chunk in chunks(len(inside), self.orders_at_once):
            which = inside[chunk]
            kernel = Kernel(self.data.in_order(orders[which]))
            row_logliks = kernel.evaluate(Supports(support[which]))[0]
            values[which] += row_logliks @ self.data.weights[0]
        return values

    def support_and_prior(self, parameters: Array) -> tuple[Array, Array]:
        """Return the supports and the log-prior, which is cut off where floating point ends."""
        theta = theta_of(parameters)
        k = theta.shape[1]
        inside = np.ptp(theta, axis=1) < MAX_LOG_RATIO
        support = to_support(np.where(inside[:, None], theta, 0))
        constant = gammaln(k * self.prior) - k * gammaln(self.prior) - math.log(self.space.size)
        log_prior = self.prior * np.log(support).sum(axis=1) + constant
        return support, np.where(inside, log_prior, -np.inf)


class Density(NamedTuple):
    """A target's log-density at some orders, as `maximise` takes it."""

    target: Target
    kernel: Kernel

    @classmethod
    def of(cls, target: Target, orders: Array) -> "Density":
        """Return it at (B, M) orders."""
        return cls(target, Kernel(target.data.in_order(orders)))

    def __call__(self, parameters: Array) -> tuple[Array, Array]:
        """Return the log-densities and their gradients, to which the prior adds a (1 - K w_i)."""
        support, values = self.target.support_and_prior(parameters)
        loglik, gradients = self.kernel.loglik_and_gradient(Supports(support))
        gradient = gradients.table + self.target.prior * (1 - support.shape[1] * support)
        return values + loglik, gradient[:, :-1]

    def curvature(self, parameters: Array) -> Array:
        """Return minus the Hessian: the information, plus the prior's a K (diag(w) - w w').

        Returns
        -------
        (B, K - 1, K - 1) array
        """
        support = to_support(theta_of(parameters))
        k = support.shape[1]
        of_prior = self.target.prior * k * support[:, :, None] * (np.eye(k) - support[:, None])
        return (self.kernel.information(Supports(support)) + of_prior)[:, :-1, :-1]

    def inverse(self, parameters: Array) -> Array:
        """Return a positive inverse of the damped curvature."""
        values, axes = np.linalg.eigh(self.curvature(parameters))
        return (axes / np.maximum(values + 0.1, 1e-3)[:, None]) @ axes.mT

    def select(self, which: Array) -> "Density":
        """Return it at some of the orders."""
        return self._replace(kernel=Kernel(self.kernel.rows.select(which)))
