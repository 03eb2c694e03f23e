"""The resampling kernels. Each computes a numbered block of replicates from a stream key."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .batch import Array, Batch, batch_size, distinct_rows, invert
from .estimation import Solution, needs_thorough_search, solve
from .likelihood import to_support
from .sampling import Sampler
from .search import search
from .statistics import Fitted, Statistic
from .streams import Key, substreams
from .support import covariance, fit_support

REFITS = ("none", "support", "full")


class Null(NamedTuple):
    """A fitted model to simulate from, and how to refit what it gives."""

    rho: Array
    theta: Array
    n_rankings: int
    covariance: Array
    thorough: bool

    @classmethod
    def of(cls, data: Batch, solution: Solution, refits: Sequence[str]) -> "Null":
        """Build it from a sample whose slots are positions, and that sample's fit."""
        return cls(
            solution.rho,
            solution.estimate.theta[0],
            int(data.total[0]),
            covariance(solution.batch, solution.estimate)[0],
            "full" in refits and needs_thorough_search(data, solution),
        )

    def batches(self, key: Key, numbers: range) -> Iterator[Batch]:
        """Yield the numbered samples in stage order, a batch at a time."""
        sampler = Sampler(to_support(self.theta), self.n_rankings)
        step = batch_size(len(self.rho), sampler.n_rows)
        rngs = substreams(key, numbers)
        for first in range(0, len(numbers), step):
            yield sampler.draw(rngs, min(step, len(numbers) - first))


def evaluate(statistics: Sequence[Statistic], fit: Fitted) -> Array:
    """Return the (B, T) values of the statistics."""
    return np.stack([statistic(fit) for statistic in statistics], axis=1)


def statistic_block(
    null: Null, statistics: Sequence[Statistic], refits: Sequence[str], key: Key, numbers: range
) -> Array:
    """Return (replicate, refit, test) statistics; all refit modes see the same samples."""
    parts = [
        np.stack([evaluate(statistics, _refit(null, batch, mode)) for mode in refits], axis=1)
        for batch in null.batches(key, numbers)
    ]
    return np.concatenate(parts)


def _refit(null: Null, batch: Batch, mode: str) -> Fitted:
    rho = np.tile(null.rho, (batch.size, 1))
    start = np.tile(null.theta, (batch.size, 1))
    if mode == "none":
        return Fitted(batch, rho, to_support(start))
    if mode == "full":
        data = batch.in_order(invert(rho))
        for b in range(batch.size):
            found = search(data.select(np.array([b])), null.thorough)
            rho[b], start[b] = found.orders[0], found.theta[0]
        batch = data.in_order(rho)
    # Full precision matters only where a replicate can tie with the data, and with every item
    # this well determined that has no real chance. The error is then below 1e-3 standard errors.
    tolerance = 1e-4 if null.covariance.diagonal().max() < 0.02 else 1e-10
    return Fitted(batch, rho, fit_support(batch, start, null.covariance, tolerance).support)


def likelihood_ratio(data: Batch, best: Solution) -> tuple[float, Solution]:
    """Return twice the gain of the `best` fit over the forward order's, and the forward fit."""
    forward = solve(data, np.arange(data.n_items))
    same = np.array_equal(best.rho, forward.rho)
    return 0.0 if same else max(0.0, 2 * (best.loglik - forward.loglik)), forward


def ratio_block(null: Null, key: Key, numbers: range) -> Array:
    """Return likelihood ratios of samples from a forward `null`, each fitted as real data is."""
    ratios = []
    for batch in null.batches(key, numbers):
        for b in range(batch.size):
            data = distinct_rows(batch.orders[b].T, batch.weights[b])
            ratios.append(likelihood_ratio(data, solve(data))[0])
    return np.array(ratios)


def resample_block(orders: Array, counts: Array, thorough: bool, key: Key, numbers: range) -> Array:
    """Resample the rankers and refit everything; return (replicate, 2, K) orders and supports."""
    total = int(counts.sum())
    fits = []
    for rng in substreams(key, numbers):
        weights = rng.multinomial(total, counts[0] / total)
        kept = np.flatnonzero(weights)
        found = search(Batch(orders.take(kept, axis=2), weights[None, kept] * 1.0), thorough)
        fits.append([found.orders[0], to_support(found.theta[0])])
    return np.array(fits)
