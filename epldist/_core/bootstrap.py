"""Replicates of the goodness-of-fit statistics, in numbered blocks from a stream key."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .batch import Array, ByPosition, ByStage, batch_size
from .estimation import Solution, needs_thorough_search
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
    def of(cls, data: ByPosition, solution: Solution, refits: Sequence[str]) -> "Null":
        """Build it from a sample, and that sample's fit."""
        return cls(
            solution.rho,
            solution.estimate.theta[0],
            int(data.total[0]),
            covariance(solution.batch, solution.estimate)[0],
            "full" in refits and needs_thorough_search(data, solution),
        )

    def batches(self, key: Key, numbers: range) -> Iterator[ByStage]:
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


def _refit(null: Null, batch: ByStage, mode: str) -> Fitted:
    rho = np.tile(null.rho, (batch.size, 1))
    start = np.tile(null.theta, (batch.size, 1))
    if mode == "none":
        return Fitted(batch, rho, to_support(start))
    if mode == "full":
        data = batch.by_position(rho)
        for b in range(batch.size):
            found = search(data.select(np.array([b])), null.thorough)
            rho[b], start[b] = found.orders[0], found.theta[0]
        batch = data.in_order(rho)
    # Full precision matters only where a replicate can tie with the data, and with every item
    # this well determined that has no real chance. The error is then below 1e-3 standard errors.
    tolerance = 1e-4 if null.covariance.diagonal().max() < 0.02 else 1e-10
    return Fitted(batch, rho, fit_support(batch, start, null.covariance, tolerance).support)
