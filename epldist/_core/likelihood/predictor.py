"""From a group's coefficients to its supports, and from their slopes back."""

import numpy as np

from ..rows.batch import Rows
from ..rows.indexing import Array
from .kernel import Kernel
from .part import Supports, to_support


class Predictor:
    """The identity: a coefficient is an item's log-support, for every ranker."""

    def __init__(self, n_items: int) -> None:
        self.n_items = self.size = n_items
        # Ones on each block of coefficients whose common shift changes nothing.
        self.shifts: Array = np.ones((n_items, n_items))

    def log_supports(self, coefficients: Array) -> Array:
        """Return the (..., K) log-supports of a typical ranker."""
        return coefficients

    def coefficients(self, theta: Array) -> Array:
        """Return the (..., Q) coefficients that come closest to giving all rankers these."""
        return theta

    def supports(self, coefficients: Array) -> Array:
        """Return the kernel's table for (B, Q) coefficients."""
        return to_support(coefficients)

    def slopes(self, table: Array) -> Array:
        """Turn the slopes of that table into those of the coefficients."""
        return table

    def scores(self, by_item: Array, rows: Rows) -> Array:
        """Turn rows' (B, K, R) slopes by item into their (B, Q, R) slopes."""
        return by_item

    def information(self, kernel: Kernel, supports: Supports, exact: bool) -> Array:
        """Return the (B, Q, Q) information."""
        return kernel.information(supports, exact=exact)
