"""The whole fit of one sample: the reference order, then the support."""

from typing import NamedTuple

import numpy as np

from .batch import Array, ByPosition, ByStage, invert, is_plain
from .likelihood import loglik
from .partial import Data, PartialByPosition, Staged
from .partial_profile import PartialProfile
from .profile import TIE, Found
from .search import search
from .statistics import Fitted
from .support import Estimate, covariance, cuts, fit_support, settle


class Solution(NamedTuple):
    """One sample in stage order, with its fit.

    `found` is None where the order was given. `tiers` numbers the items by the sets within which
    supports have finite ratios, and so is all 0 where the maximum is finite.
    """

    batch: Staged
    rho: Array
    estimate: Estimate
    loglik: float
    found: Found | None
    tiers: Array
    covariance: Array

    @property
    def fitted(self) -> Fitted:
        """The input of a statistic."""
        return Fitted(self.batch, self.rho[None], self.estimate.support)

    def support_se(self) -> Array:
        """Return the standard errors of the support given the order, by the delta method."""
        support = self.estimate.support[0]
        # The support itself is kept out of the variance of its log, since its square can underflow.
        shared = self.covariance @ support
        variance = self.covariance.diagonal() - 2 * shared + support @ shared
        # A negative variance marks a point that is no maximum, and has no standard error.
        return support * np.sqrt(np.where(variance > -1e-9, np.abs(variance), np.nan))

    @property
    def converged(self) -> bool:
        """Whether the fit ended at a maximum."""
        return bool(self.estimate.converged and np.isfinite(self.support_se()).all())


def solve(data: Data, rho: Array | None = None) -> Solution:
    """Fit a batch of one sample."""
    found, start = None, None
    if rho is None:
        found = best_orders(data)
        rho = found.orders[0]
        start = found.theta[0]
    elif isinstance(data, PartialByPosition) and data.n_tied.any() and not is_plain(rho):
        profile = PartialProfile(data)
        profile.fit(rho[None])
        profile.try_other_peaks(rho[None])
        start = profile[rho][1]
    batch = data.in_order(rho[None])
    estimate = fit_support(batch, start)
    if isinstance(batch, ByStage):
        tiers = np.r_[0, cuts(batch.counts)[0].cumsum()][invert(batch.orders[0, :, 0])]
    else:
        estimate, tiers = settle(batch, estimate)
    value = float(loglik(batch, estimate.support)[0])
    return Solution(batch, rho, estimate, value, found, tiers, covariance(batch, estimate)[0])


def needs_thorough_search(data: Data, solution: Solution) -> bool:
    """Say whether the quick search misses this fit, and so cannot be trusted on its resamples."""
    return bool(search(data, thorough=False).logliks[0] < solution.loglik - 100 * TIE)


def best_orders(data: Data) -> Found:
    """Search with items and rows sorted by content, so that neither's order can sway a near tie."""
    if not isinstance(data, ByPosition):
        return search(data)
    label = invert(np.lexsort(data.counts[0])).astype(np.uint8)
    orders = label[data.orders[0]]
    rows = np.lexsort(orders)
    found = search(ByPosition(orders.take(rows, axis=1)[None], data.weights[:, rows]))
    return found._replace(theta=found.theta[:, label])
