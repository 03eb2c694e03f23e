"""The whole fit of one sample: the reference order, then the support."""

from typing import NamedTuple

import numpy as np

from .batch import Array, ByPosition, ByStage, invert
from .likelihood import loglik
from .profile import TIE
from .search import Found, search
from .statistics import Fitted
from .support import Estimate, covariance, fit_support


class Solution(NamedTuple):
    """One sample in stage order, with its fit. `found` is None where the order was given."""

    batch: ByStage
    rho: Array
    estimate: Estimate
    loglik: float
    found: Found | None

    @property
    def fitted(self) -> Fitted:
        """The input of a statistic."""
        return Fitted(self.batch, self.rho[None], self.estimate.support)

    def support_se(self) -> Array:
        """Return the standard errors of the support given the order, by the delta method."""
        support = self.estimate.support[0]
        # d log(support) / d theta; the support itself is kept out, since its square can underflow.
        jacobian = np.eye(len(support)) - support
        variance = np.einsum(
            "ij,jk,ik->i", jacobian, covariance(self.batch, self.estimate)[0], jacobian
        )
        return support * np.sqrt(np.maximum(variance, 0))


def solve(data: ByPosition, rho: Array | None = None) -> Solution:
    """Fit a batch of one sample."""
    found = None
    if rho is None:
        found = _search_unlabelled(data)
        rho = found.orders[0]
    batch = data.in_order(rho[None])
    estimate = fit_support(batch, None if found is None else found.theta[0])
    return Solution(batch, rho, estimate, float(loglik(batch, estimate.support)[0]), found)


def needs_thorough_search(data: ByPosition, solution: Solution) -> bool:
    """Say whether the quick search misses this fit, and so cannot be trusted on its resamples."""
    return bool(search(data, thorough=False).logliks[0] < solution.loglik - 100 * TIE)


def _search_unlabelled(data: ByPosition) -> Found:
    """Search with items and rows sorted by content, so that neither's order can sway a near tie."""
    label = invert(np.lexsort(data.counts[0])).astype(np.uint8)
    orders = label[data.orders[0]]
    rows = np.lexsort(orders)
    found = search(ByPosition(orders.take(rows, axis=1)[None], data.weights[:, rows]))
    return found._replace(theta=found.theta[:, label])
