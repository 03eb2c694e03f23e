"""The Plackett-Luce likelihood of complete rankings: the fast path of most replicates."""

import numpy as np

from ..rows.indexing import Array, accumulate
from .method import BackwardPass, ExactMethod, Supports


class Complete(ExactMethod):
    """The same run of rows of every sample of a batch, sample after sample."""

    def by_slot(self, chosen: Array, sharpness: Array | None) -> tuple[Array, Array, None]:
        """From (K, n) supports, return log-probabilities and their slopes."""
        left = _remaining(chosen.copy())
        logp = np.log(chosen / left).sum(axis=0)
        return logp, 1 - chosen * accumulate(np.reciprocal(left, out=left)), None

    def evaluate(self, supports: Supports) -> tuple[Array, BackwardPass]:
        """Return each row's log-probability, and what adds up their slopes."""
        table, left = supports.table, _remaining(self.gather(supports)[0])
        # One logarithm serves all stages, where their product cannot underflow.
        safe = len(left) * np.log(table.min()) > -700
        logs = np.log(left.prod(axis=0)) if safe else np.log(left).sum(axis=0)
        logp = np.log(table).sum(axis=1, keepdims=True) - logs.reshape(len(table), -1)
        return logp.ravel(), lambda weights, total: self._backward(
            table, weights / left, weights, total
        )

    def add(
        self, supports: Supports, weights: Array, values: Array | None, total: Supports
    ) -> None:
        """Add the rows' slopes, and if asked their (B,) log-likelihoods, under these weights."""
        if values is None:
            left = _remaining(self.gather(supports)[0])
            self._backward(supports.table, np.divide(weights, left, out=left), weights, total)
        else:
            logp, backward = self.evaluate(supports)
            values += (logp * weights).reshape(len(values), -1).sum(axis=1)
            backward(weights, total)

    def _backward(self, table: Array, terms: Array, weights: Array, total: Supports) -> None:
        exposure = np.bincount(self.cells.ravel(), accumulate(terms).ravel(), table.size)
        each = weights.reshape(len(table), -1).sum(axis=1, keepdims=True)
        total.table[...] += each - table * exposure.reshape(table.shape)

    def compete(self, supports: Supports, weights: Array, exact: bool, shared: Array) -> None:
        """Add the couplings of two items to a (B, K, K) table, whose diagonal is not used."""
        table, (size, k) = supports.table, supports.table.shape
        n = len(weights) // size
        running = np.empty((size, k, n))
        places = self.cells * n + np.tile(np.arange(n), size)
        running.ravel()[places] = accumulate(weights / _remaining(self.gather(supports)[0]) ** 2)
        upper, ones = np.zeros(shared.shape), np.ones(n)
        # Two items compete until the first is chosen, and the running sum only grows.
        for i in range(k - 1):
            upper[:, i, i + 1 :] = np.minimum(running[:, i, None], running[:, i + 1 :]) @ ones
        shared += (upper + upper.mT) * table[:, :, None] * table[:, None]


def _remaining(chosen: Array) -> Array:
    """Turn supports by stage into the total that is left at each, in place."""
    return accumulate(chosen[::-1])[::-1]
