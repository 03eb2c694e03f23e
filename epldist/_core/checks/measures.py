"""What is measured on a batch of replicates: statistics, fits, or likelihood ratios."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on use
from scipy.special import softmax

from ..fitting.mle import MLE
from ..likelihood.layout import ParameterLayout
from ..likelihood.model import Likelihood, Model
from ..likelihood.simulation import Simulator
from ..orders.search import best_orders, solve
from ..rows.batch import Rows
from ..rows.design import Design
from ..rows.indexing import Array
from .fitted import FittedSamples
from .replicates import Refitter
from .residuals import misplaced, tables
from .statistics import Statistic, evaluate

# With so few positions a replicate can tie with the data, and then needs the data's precision.
_CAN_TIE = 7


class Measured(NamedTuple):
    """What `Statistics` finds in a batch of replicates.

    Attributes
    ----------
    values : (replicates, modes of refitting, tests) array
        The statistics.
    squares : dict of arrays
        For each table of counts, (observed - expected)^2 summed over replicates.
    misplaced : array
        The share misplaced, in the replicates for which it was asked.
    """

    values: Array
    squares: dict[str, Array]
    misplaced: Array


@dataclass
class Statistics:
    """Statistics under each mode of refitting, which all see the same samples.

    The first `n_for_residuals` replicates, in the first mode, also give the `tables`' variances,
    and the first `n_misplaced` the size of a misfit by chance.
    """

    refitter: Refitter
    modes: Sequence[str]
    statistics: Sequence[Statistic]
    tables: Sequence[str] = ()
    n_for_residuals: int = 0
    n_misplaced: int = 0

    def __call__(self, rows: Rows, numbers: range) -> Measured:
        """Refit and measure the replicates with these numbers."""
        fits = [self.refitter.refit(rows, mode) for mode in self.modes]
        squares = {}
        n_for_residuals = self.n_for_residuals - numbers[0]
        if n_for_residuals > 0:
            for name, (observed, expected) in tables(fits[0], self.tables).items():
                excess = (observed - expected)[:n_for_residuals]
                squares[name] = np.square(excess, out=excess).sum(axis=0, dtype=np.float32)
        values = np.stack([evaluate(self.statistics, fit) for fit in fits], axis=1)
        n_misplaced = self.n_misplaced - numbers[0]
        shares = misplaced(fits[0])[:n_misplaced] if n_misplaced > 0 else np.zeros(0)
        return Measured(values, squares, shares)


@dataclass
class Predictive:
    """One sample with posterior draws, each of which gives a replicate and judges both."""

    rows: Rows
    design: Design
    draws: Model
    statistics: Sequence[Statistic]

    def draw(self, rngs: Iterator[np.random.Generator], numbers: range) -> Rows:
        """Draw a sample from each numbered draw."""
        sources = (Simulator(self.draws.take([n]), self.design) for n in numbers)
        return Rows.stacked([source.draw(rngs, range(1)) for source in sources])

    def __call__(self, replicates: Rows, numbers: range) -> Array:
        """Return (draw, 2, test) statistics: the data's, and the replicate's."""
        draws = self.draws.take(numbers)
        fits = (FittedSamples(Likelihood(rows, draws), draws) for rows in (self.rows, replicates))
        return np.stack([evaluate(self.statistics, fit) for fit in fits], axis=1)


def resampled_fits(refitter: Refitter, mode: str, data: Rows, rows: Rows, numbers: range) -> Model:
    """Refit resamples of the `data`, and undo any switching of the groups' labels.

    Groups with the same order can change places. With r and r* the data's responsibilities under
    its own fit and under a resample's, group g is matched with h so as to maximise the total of

        overlap[g, h] = sum over rankers of r[g] r*[h].
    """
    original = refitter.model
    fits = refitter.refit(rows, mode).model
    if original.layout.n_groups == 1:
        return fits

    def responsibilities(model: Model) -> Array:
        return np.asarray(softmax(Likelihood(data, model).log_joint(model.parameters), axis=1))

    overlap = (responsibilities(original) * data.weights) @ responsibilities(fits).mT
    orders_differ = (original.orders[0][:, None] != original.orders[0]).any(axis=2)
    costs = np.where(orders_differ, np.inf, -overlap)
    matches = [scipy.optimize.linear_sum_assignment(cost)[1] for cost in costs]
    return fits.regrouped(np.array(matches))


def likelihood_ratio(best: MLE) -> tuple[float, MLE]:
    """Return 2 (loglik of `best` - loglik at the forward order), and the forward fit."""
    forward = solve(best.rows, best.model.layout, np.arange(best.rows.n_slots))[0]
    if np.array_equal(best.model.orders, forward.model.orders):
        return 0.0, forward
    return max(0.0, 2 * (best.loglik - forward.loglik)), forward


def likelihood_ratios(layout: ParameterLayout, rows: Rows, numbers: range) -> Array:
    """Return each sample's likelihood ratio, fitted as real data is."""
    ratios = []
    for sample in (rows.sample(n).distinct() for n in range(rows.size)):
        if sample.n_slots <= _CAN_TIE or not layout.is_basic_epl:
            ratios.append(likelihood_ratio(solve(sample, layout)[0])[0])
        else:
            found = best_orders(sample, layout)
            forward_loglik = found.forward_backward_loglik[0]
            ratios.append(2 * max(0.0, found.best.loglik[0] - forward_loglik))
    return np.array(ratios)
