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
    """(replicate, refit, test) statistics, each table's sum of squares, and shares misplaced."""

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
        """Measure a batch."""
        fits, squares = [self.refitter.refit(rows, mode) for mode in self.modes], {}
        if (n := self.n_for_residuals - numbers[0]) > 0:
            for name, (seen, due) in tables(fits[0], self.tables).items():
                squares[name] = ((seen - due)[:n] ** 2).sum(axis=0, dtype=np.float32)
        values = np.stack([evaluate(self.statistics, fit) for fit in fits], axis=1)
        n = self.n_misplaced - numbers[0]
        return Measured(values, squares, misplaced(fits[0])[:n] if n > 0 else np.zeros(0))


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
    """Refit resamples of the `data`.

    Groups with the same order can change places, so each goes to the one whose rankers it shares.
    """
    own, fits = refitter.model, refitter.refit(rows, mode).model
    if own.layout.n_groups == 1:
        return fits
    before, after = (softmax(Likelihood(data, m).joint(m.parameters), axis=1) for m in (own, fits))
    other_order = (own.orders[0][:, None] != own.orders[0]).any(axis=2)
    costs = np.where(other_order, np.inf, -(before * data.weights) @ after.mT)
    return fits.regrouped(np.array([scipy.optimize.linear_sum_assignment(c)[1] for c in costs]))


def likelihood_ratio(best: MLE) -> tuple[float, MLE]:
    """Return twice the gain of the `best` fit over the forward order's, and the forward fit."""
    forward = solve(best.rows, best.model.layout, np.arange(best.rows.n_slots))[0]
    same = np.array_equal(best.model.orders, forward.model.orders)
    return 0.0 if same else max(0.0, 2 * (best.loglik - forward.loglik)), forward


def likelihood_ratios(layout: ParameterLayout, rows: Rows, numbers: range) -> Array:
    """Return each sample's likelihood ratio, fitted as real data is."""
    ratios = []
    for sample in (rows.sample(n).distinct() for n in range(rows.size)):
        if sample.n_slots <= _CAN_TIE or not layout.is_basic_epl:
            ratios.append(likelihood_ratio(solve(sample, layout)[0])[0])
        else:
            best, _, plain = best_orders(sample, layout)
            ratios.append(2 * max(0.0, best.loglik[0] - plain[0]))
    return np.array(ratios)
