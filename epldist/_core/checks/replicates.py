"""The one loop of replicates: draw a batch of samples, refit, and measure."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..fitting.estimate import RIDGE, Penalised, estimate, refit
from ..fitting.mle import MLE
from ..likelihood.model import Likelihood, Model
from ..orders.exact import ROUGH
from ..orders.search import needs_thorough_search, search
from ..orders.starts import climbed
from ..rows.batch import Rows
from ..rows.indexing import Array
from ..rows.streams import Key, substreams
from .fitted import FittedSamples, fitted_samples

# With variances of log-supports below this, a replicate has no real chance to tie with the data,
# and an error of a hundredth of a standard error does no harm.
_WELL_DETERMINED = 0.02
# Added to the diagonal of a mixture's information.
_DAMPING = 0.3


class Source(Protocol):
    """What samples are drawn from: a model, the rankers of a sample, or a posterior."""

    def draw(self, rngs: Iterator[np.random.Generator], numbers: range) -> Rows:
        """Draw the samples with these numbers, each from the next generator."""


@dataclass
class Replicates:
    """Numbered samples and what is measured on them. Batches begin at multiples of their size."""

    source: Source
    measure: Callable[[Rows, range], Any]
    key: Key
    batch_size: int

    def __call__(self, numbers: range) -> list[Any]:
        """Return the measure of each batch."""
        rngs = substreams(self.key, numbers)
        measures = []
        for _, in_batch in itertools.groupby(numbers, lambda n: n // self.batch_size):
            members = list(in_batch)
            batch = range(members[0], members[-1] + 1)
            measures.append(self.measure(self.source.draw(rngs, batch), batch))
        return measures


class Resampler(NamedTuple):
    """Draws the rankers of one sample, or its whole clusters, with replacement."""

    rows: Rows

    def draw(self, rngs: Iterator[np.random.Generator], numbers: range) -> Rows:
        """Draw the samples with these numbers, each from the next generator."""
        rows = self.rows
        clusters = rows.clusters
        # A row is drawn in proportion to its rankers, and all clusters are equally likely.
        sizes = rows.voters[0] if clusters is None else np.ones(clusters.max() + 1)
        n_units = round(sizes.sum())
        chances = sizes / sizes.sum()
        times_drawn = np.array([next(rngs).multinomial(n_units, chances) for _ in numbers])
        if clusters is None:
            weights = times_drawn * (rows.weights / sizes)
        else:
            weights = times_drawn[:, clusters] * rows.weights
        return rows.copies(len(numbers)).weighted(weights)


class Refitter(NamedTuple):
    """Refits samples that are like one that was fitted, starting from its fit.

    Attributes
    ----------
    model : Model
        The fit to the data.
    inverse : array
        Its covariance, rough for groups: a refit's first guess at the inverse information.
    tolerance : float
        The maximiser's tolerance.
    thorough : bool
        Whether a search for the order must be the thorough one.
    """

    model: Model
    inverse: Array
    tolerance: float
    thorough: bool

    @classmethod
    def of(cls, mle: MLE, modes: Sequence[str]) -> Refitter:
        """Prepare for these modes of `refit`."""
        model = mle.model
        tolerance = 1e-10 if model.layout.is_concave(mle.rows) else 1e-7
        if model.layout.n_groups == 1 and mle.covariance.diagonal().max() < _WELL_DETERMINED:
            tolerance = 1e-4
        if model.layout.n_components > 1:  # its replicates cannot tie with the data
            tolerance = 1e-4
        searched = "full" in modes and model.layout.n_groups == 1
        inverse = mle.covariance
        if model.layout.n_groups > 1:  # damped, so that no first step leaves for another maximum
            problem = Penalised(Likelihood(mle.rows, model), np.full(1, RIDGE))
            inverse = problem.inverse(model.parameters, _DAMPING)[0]
        return cls(model, inverse, tolerance, searched and needs_thorough_search(mle))

    def refit(self, rows: Rows, mode: str) -> FittedSamples:
        """Re-estimate nothing ("none"), all but the orders ("support"), or all ("full")."""
        start = self.model.take(np.zeros(rows.size, int))
        if mode == "full":
            start = Model.joined(*(self.searched(rows.sample(n)) for n in range(rows.size)))
        likelihood = Likelihood(rows, start)
        if mode == "none":
            return fitted_samples(likelihood, start)
        # Groups whose orders have climbed may be too far from the data's for its curvature.
        alike = start.layout.n_groups == 1 or mode != "full"
        inverse = self.inverse if alike and start.layout.size == len(self.inverse) else None
        return fitted_samples(likelihood, estimate(likelihood, self.tolerance, inverse).model)

    def searched(self, rows: Rows) -> Model:
        """Search for the order of one sample. The orders of groups climb from the data's."""
        if self.model.layout.n_groups == 1:
            return search(rows, self.model.layout, self.thorough).best.take([0])
        return climbed(rows, refit(rows, self.model.with_stages(), ROUGH))
