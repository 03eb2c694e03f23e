"""Replicates of a fitted mixture, and fits of it to resampled rankers."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on use

from .batch import Array, ByPosition, batch_size, distinct_rows, invert
from .hiding import Design
from .mixture import Mixtures, by_group, refit, terms_of
from .mixture_moves import climb
from .partial import Data, PartialByPosition
from .sampling import Sampler, n_rows
from .statistics import Fitted
from .streams import Key, substreams


def fitted(data: Data, mixtures: Mixtures) -> Fitted:
    """Return the input of a statistic."""
    rho, support = (np.concatenate(part) for part in (mixtures.orders, mixtures.support))
    return Fitted(by_group(data, mixtures), rho, support, mixtures.weights)


def complete_rows(mixture: Mixtures, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw `n` rankers, as (R, K) orderings with (R,) counts."""
    parts, sizes = [], rng.multinomial(n, mixture.weights[0])
    for group in np.flatnonzero(sizes):
        batch = Sampler(mixture.support[0, group], int(sizes[group])).draw([rng], 1)
        parts.append((batch.orders[0, invert(mixture.orders[0, group])].T, batch.weights[0]))
    orders, counts = map(np.concatenate, zip(*parts, strict=True))
    return orders, counts


class MixtureNull(NamedTuple):
    """A fitted mixture to simulate from. Replicates are refitted from its own parameters."""

    mixture: Mixtures
    n_rankings: int
    design: Design | None
    work: float

    @classmethod
    def of(cls, data: Data, mixture: Mixtures) -> "MixtureNull":
        """Build it from a sample and its fit."""
        n, k, g = int(data.total[0]), data.n_items, mixture.n_groups
        if isinstance(data, PartialByPosition):
            return cls(mixture, n, Design.of(data), g * data.work)
        return cls(mixture, n, None, g * k * n_rows(k, n))

    def draw(self, rng: np.random.Generator) -> Data:
        """Draw one sample that hides what the data hid."""
        mixture, design = self.mixture, self.design
        if design is None:
            return distinct_rows(*complete_rows(mixture, self.n_rankings, rng))
        sizes = rng.multinomial(design.counts, mixture.weights[0]).T
        parts = [
            design._replace(counts=counts).rows(rho, support, rng)
            for counts, rho, support in zip(
                sizes, mixture.orders[0], mixture.support[0], strict=True
            )
        ]
        orders, blocks, weights = map(np.concatenate, zip(*parts, strict=True))
        return PartialByPosition.distinct(orders, blocks, weights, design.n_items)

    def fits(self, refits: Sequence[str], key: Key, numbers: range) -> Iterator[list[Fitted]]:
        """Yield batches of the numbered samples, refitted in each of the ways asked for."""
        rngs, k = substreams(key, numbers), self.mixture.support.shape[2]
        step = batch_size(k, int(self.work) // k)
        for first in range(0, len(numbers), step):
            samples = [self.draw(next(rngs)) for _ in numbers[first : first + step]]
            data = stacked(samples)
            yield [fitted(data, self._refit(data, samples, mode)) for mode in refits]

    def _refit(self, data: Data, samples: list[Data], mode: str) -> Mixtures:
        found = self.mixture.take([0] * len(samples))
        if mode == "full":
            found = refit(data, found, 1e-3)
            found = Mixtures.joined(
                [climb(s, found.take([n]), -np.inf) for n, s in enumerate(samples)]
            )
        return found if mode == "none" else refit(data, found, 1e-6)


def stacked(samples: Sequence[Data]) -> Data:
    """Join single samples of one kind."""
    complete = [sample for sample in samples if isinstance(sample, ByPosition)]
    partial = [sample for sample in samples if isinstance(sample, PartialByPosition)]
    return ByPosition.stack(complete) if complete else PartialByPosition.stack(partial)


def resample_groups(data: Data, mixture: Mixtures, key: Key, numbers: range) -> Array:
    """Resample the rankers and refit at the same orders; return (n, G, K + 1) supports and weight.

    Groups with the same order can change places, so each goes to the one whose rankers it shares.
    """
    total, found = int(data.total[0]), []
    own = terms_of(data, mixture).membership[0] * data.weights
    other_order = (mixture.orders[0][:, None] != mixture.orders[0]).any(axis=2)
    for rng in substreams(key, numbers):
        fit = refit(data.reweighted(rng.multinomial(total, data.weights[0] / total)), mixture, 1e-6)
        overlap = own @ terms_of(data, fit).membership[0].T
        match = scipy.optimize.linear_sum_assignment(np.where(other_order, np.inf, -overlap))[1]
        found.append(np.column_stack([fit.support[0], fit.weights[0]])[match])
    return np.array(found)
