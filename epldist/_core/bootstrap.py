"""Replicates of the goodness-of-fit statistics, in numbered blocks from a stream key."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .batch import Array, batch_size
from .estimation import Solution, needs_thorough_search
from .hiding import Design
from .likelihood import to_support
from .partial import Data, PartialByPosition, Staged
from .residuals import tables
from .sampling import Sampler, n_rows
from .search import search
from .statistics import Fitted, Statistic
from .streams import Key, substreams
from .support import fit_support


class Replicator(Protocol):
    """Anything that can be simulated from and refitted: one EPL, or a mixture."""

    def fits(self, refits: Sequence[str], key: Key, numbers: range) -> Iterator[list[Fitted]]:
        """Yield batches of the numbered samples, refitted in each of the ways asked for."""


class Null(NamedTuple):
    """A fitted model to simulate from, and how to refit what it gives."""

    rho: Array
    theta: Array
    n_rankings: int
    covariance: Array
    thorough: bool
    design: Design | None
    work: float

    @classmethod
    def of(cls, data: Data, solution: Solution, refits: Sequence[str]) -> "Null":
        """Build it from a sample and its fit."""
        n = int(data.total[0])
        partial = isinstance(data, PartialByPosition)
        return cls(
            solution.rho,
            solution.estimate.theta[0],
            n,
            solution.covariance,
            "full" in refits and needs_thorough_search(data, solution),
            Design.of(data) if isinstance(data, PartialByPosition) else None,
            data.work if partial else data.n_items * n_rows(data.n_items, n),
        )

    @property
    def batch_size(self) -> int:
        """How many replicates are handled together."""
        return batch_size(k := len(self.theta), int(self.work) // k)

    def batches(self, key: Key, numbers: range) -> Iterator[Staged]:
        """Yield the numbered samples in stage order, a batch at a time."""
        support, rngs = to_support(self.theta), substreams(key, numbers)
        sampler = None if self.design else Sampler(support, self.n_rankings)
        for first in range(0, len(numbers), self.batch_size):
            size = min(self.batch_size, len(numbers) - first)
            if sampler:
                yield sampler.draw(rngs, size)
            elif self.design:
                samples = [self.design.draw(self.rho, support, next(rngs)) for _ in range(size)]
                yield PartialByPosition.stack(samples).in_order(np.tile(self.rho, (size, 1)))

    def fits(self, refits: Sequence[str], key: Key, numbers: range) -> Iterator[list[Fitted]]:
        """Yield batches of the numbered samples, refitted in each of the ways asked for."""
        for batch in self.batches(key, numbers):
            yield [_refit(self, batch, mode) for mode in refits]


def evaluate(statistics: Sequence[Statistic], fit: Fitted) -> Array:
    """Return the (B, T) values of the statistics."""
    return np.stack([fit.pooled(statistic(fit)) for statistic in statistics], axis=1)


def statistic_block(
    null: Replicator,
    statistics: Sequence[Statistic],
    refits: Sequence[str],
    key: Key,
    numbers: range,
) -> Array:
    """Return (replicate, refit, test) statistics; all refit modes see the same samples."""
    parts = [
        np.stack([evaluate(statistics, fit) for fit in fits], axis=1)
        for fits in null.fits(refits, key, numbers)
    ]
    return np.concatenate(parts)


def squared_gaps(null: Replicator, by_position: bool, key: Key, numbers: range) -> dict[str, Array]:
    """Return, for each table, the sum over replicates of (observed - expected) squared."""
    sums: dict[str, Array] = {}
    for (fit,) in null.fits(["support"], key, numbers):
        for name, (observed, expected) in tables(fit, by_position).items():
            sums[name] = sums.get(name, 0) + ((observed - expected) ** 2).sum(axis=0)
    return sums


def _refit(null: Null, batch: Staged, mode: str) -> Fitted:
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
    # The fit of partial rankings pins the shift of all log-supports, which the covariance lacks.
    inverse = null.covariance + (null.design is not None) / len(null.theta) ** 2
    return Fitted(batch, rho, fit_support(batch, start, inverse, tolerance).support)
