"""The Plackett-Luce likelihood of complete rankings: the fast path of most replicates.

For a ranking (i_1, ..., i_K) in stage order, let D_t = sum(p[i_s] for s >= t) be the support that
is left at stage t, and t(i) the stage at which item i is chosen. With theta = log p,

    log P                          = sum_i log p_i - sum_t log D_t,
    d log P / d theta_i            = 1 - p_i sum(1 / D_t for t <= t(i)),
    d2 log P / d theta_i d theta_j = p_i p_j sum(1 / D_t^2 for t <= min(t(i), t(j))),  i != j.

The sum of 1 / D_t is the item's *exposure*, as in survival analysis: p_i times it adds up the
item's probabilities at the stages at which it was left. It is also the denominator of the MM
algorithm of Hunter (2004), but for the last stage. In the code D is `left`.
"""

import numpy as np

from ..rows.indexing import Array, accumulate
from .method import BackwardPass, ExactMethod, Supports


class Complete(ExactMethod):
    """The same chunk of rows from every sample of a batch, sample after sample."""

    def logp_and_scores(self, chosen: Array, sharpness: Array | None) -> tuple[Array, Array, None]:
        """Return each row's log P = sum_t log(p[i_t] / D_t), and its scores 1 - p exposure."""
        left = _support_left(chosen.copy())
        logp = np.log(chosen / left).sum(axis=0)
        exposure = accumulate(np.reciprocal(left, out=left))
        return logp, 1 - chosen * exposure, None

    def evaluate(self, supports: Supports) -> tuple[Array, BackwardPass]:
        """Return each row's log P = sum_i log p_i - sum_t log D_t, and the backward pass."""
        p = supports.table
        left = _support_left(self.gather(supports)[0])
        # One logarithm serves all stages, where their product cannot underflow.
        safe = len(left) * np.log(p.min()) > -700
        log_denominator = np.log(left.prod(axis=0)) if safe else np.log(left).sum(axis=0)
        log_numerator = np.log(p).sum(axis=1, keepdims=True)
        logp = log_numerator - log_denominator.reshape(len(p), -1)

        def backward(weights: Array, total: Supports) -> None:
            self._backward(p, weights / left, weights, total)

        return logp.ravel(), backward

    def add_gradient(
        self, supports: Supports, weights: Array, values: Array | None, total: Supports
    ) -> None:
        """Add the weighted rows' gradient to `total`, and their log-likelihood to any `values`."""
        if values is None:
            left = _support_left(self.gather(supports)[0])
            self._backward(supports.table, np.divide(weights, left, out=left), weights, total)
        else:
            logp, backward = self.evaluate(supports)
            values += (logp * weights).reshape(len(values), -1).sum(axis=1)
            backward(weights, total)

    def _backward(self, p: Array, terms: Array, weights: Array, total: Supports) -> None:
        """Add sum_r w_r (1 - p_i exposure_ri), from the (K, n) `terms` w_r / D_t, used up here."""
        exposure = np.bincount(self.cells.ravel(), accumulate(terms).ravel(), p.size)
        times_chosen = weights.reshape(len(p), -1).sum(axis=1, keepdims=True)
        total.table[...] += times_chosen - p * exposure.reshape(p.shape)

    def add_hessian(self, supports: Supports, weights: Array, exact: bool, hessian: Array) -> None:
        """Add p_i p_j sum_r w_r sum(1 / D_t^2 over the stages at which both are left)."""
        p = supports.table
        n_samples, k = p.shape
        n_rows = len(weights) // n_samples
        # running[b, i, r] = w_r sum(1 / D_t^2 for t <= t(i))
        running = np.empty((n_samples, k, n_rows))
        places = self.cells * n_rows + np.tile(np.arange(n_rows), n_samples)
        running.ravel()[places] = accumulate(weights / _support_left(self.gather(supports)[0]) ** 2)
        upper = np.zeros(hessian.shape)
        ones = np.ones(n_rows)
        # The running sum only grows, so the smaller of two is that of the item chosen first.
        for i in range(k - 1):
            upper[:, i, i + 1 :] = np.minimum(running[:, i, None], running[:, i + 1 :]) @ ones
        hessian += (upper + upper.mT) * p[:, :, None] * p[:, None]


def _support_left(chosen: Array) -> Array:
    """Turn the supports p[i_t] by stage into D_t, in place."""
    return accumulate(chosen[::-1])[::-1]
