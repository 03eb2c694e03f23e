"""The profile likelihood of reference orders for one sample, each order fitted once."""

from typing import NamedTuple

import numpy as np

from .batch import Array, ByPosition, batch_size
from .likelihood import loglik
from .support import fit_support

# Log-likelihoods this close are tied; the lexicographically first order then wins.
TIE = 1e-5
N_BEST = 6


class Found(NamedTuple):
    """The best (n, K) orders met, best first, with their log-likelihoods and log-supports.

    `plain` holds the log-likelihoods of the forward and backward orders, if they were fitted.
    """

    orders: Array
    logliks: Array
    theta: Array
    exhaustive: bool
    plain: Array | None


def leaders(values: Array, n: int) -> list[int]:
    """Return the places of the `n` highest values, best first; of tied ones, the earliest."""
    chosen, left = [], values.copy()
    for _ in range(min(n, len(values))):
        chosen.append(int(np.argmax(left >= left.max() - TIE)))
        left[chosen[-1]] = -np.inf
    return chosen


class Profile:
    """Fits orders to a batch of one sample, and remembers them."""

    def __init__(self, data: ByPosition) -> None:
        self.data = data
        self.block = batch_size(data.n_items, data.n_rows)
        self._fits: dict[bytes, tuple[float, Array]] = {}

    def loglik(self, orders: Array, starts: Array | None = None) -> Array:
        """Return the maximised log-likelihoods of (C, K) orders, given any (C, K) log-supports."""
        orders = np.asarray(orders, np.uint8)
        keys = [rho.tobytes() for rho in orders]
        new = list({key: row for row, key in enumerate(keys) if key not in self._fits}.values())
        for first in range(0, len(new), self.block):
            rows = new[first : first + self.block]
            batch = self.data.in_order(orders[rows])
            fit = fit_support(batch, None if starts is None else starts[rows], tolerance=1e-4)
            values = loglik(batch, fit.support).tolist()
            fits = zip(values, fit.theta, strict=True)
            self._fits.update(zip([keys[row] for row in rows], fits, strict=True))
        return np.array([self._fits[key][0] for key in keys])

    def theta(self, orders: Array) -> Array:
        """Return the (C, K) log-supports of orders fitted earlier."""
        return np.array([self._fits[rho.tobytes()][1] for rho in orders])

    def best(self, n: int) -> tuple[Array, Array]:
        """Return the `n` best orders so far and their log-likelihoods, best first."""
        keys = sorted(self._fits)
        values = np.array([self._fits[key][0] for key in keys])
        chosen = leaders(values, n)
        return np.array([np.frombuffer(keys[i], np.uint8) for i in chosen]), values[chosen]
