"""The climber for any model, which judges moves by the likelihood itself.

A cheap guide ranks the neighbours of each group's order, and the best are fitted for as long as
they have a chance. A walker that none of them helps tries jumps.
"""

from __future__ import annotations

import numpy as np

from ..fitting.estimate import Penalised, guessed, refit
from ..likelihood.layout import ParameterLayout
from ..likelihood.model import Likelihood, Model
from ..rows.batch import Rows
from ..rows.indexing import Array
from .climb import N_BEST, SAME, Climber, each_way
from .guides import promises
from .heuristics import leading_axes
from .jumps import (
    by_position,
    matched,
    rarest_at_either_end,
    reversals,
    rotations,
    shifts,
    with_order,
)
from .rough import Rough
from .space import (
    both_ways,
    canonical,
    combine_moves,
    forward_and_backward,
    kick,
    neighbours,
    position_classes,
    single_moves,
)

# Walkers are fitted to this squared distance from their maximum, in standard errors, and those
# that only compete to become walkers to the second.
ROUGH, _LOOSE = 2e-3, 2.0
# The most promising neighbours are fitted at once, and so many more a group if those fail.
_FIRST, _SECOND = 2, 3
# A move is given up when it is sure to lose this much. Its first steps are damped by the second.
_SLACK, _DAMPING = 0.2, 0.03
# A sample of twice this work is explored on a part of it, of at least these rows.
_EXPLORED, _FEWEST_ROWS = 40_000, 200
# On that part, a walker that is behind by more than this for each position is dropped.
_BEHIND = 5
# Where more than this share of the places is hidden, the support itself can have several peaks.
MUCH_HIDDEN = 1 / 3
# Beyond so many rankers, a walker may then trail by more: the way to a peak grows with the sample.
_RANKERS = 300
_BUDGET, _MOST_WALKERS, _KICKS = 3e7, 6, 8


class Exact(Climber):
    """Climbs among the orders that the rows can tell apart."""

    least_gain, other_maximum = SAME / 4, SAME
    # A group's moves are ranked among its present members, which is far cheaper, but underrates a
    # move that would win it others.
    holds_members = True

    def __init__(self, rows: Rows, layout: ParameterLayout, classes: Array | None = None) -> None:
        super().__init__(rows, layout)
        self.classes = position_classes(rows) if classes is None else classes
        self._effort = _BUDGET / (rows.work * min(rows.n_slots**2, 300))
        self.n_walkers = 2 if self._effort > 20 else 1
        if rows.hidden > MUCH_HIDDEN:
            self.n_walkers = 1 + int(min(self._effort, _MOST_WALKERS))
            if layout.n_groups == 1:
                self.trailing *= max(1, rows.total[0] / _RANKERS)
        self._met: list[Model] = []

    def starts(self, thorough: bool, rng: np.random.Generator) -> Model:
        """Sort the positions by the items that they attract, and match orders to those fits."""
        rows, (positions, items) = self.rows, leading_axes(self.rows.counts[0])
        guesses = both_ways(
            np.vstack([np.arange(rows.n_slots), np.argsort(positions, kind="stable")])
        )
        if rows.is_personal:  # positions also differ in their items' covariates
            axes = np.linalg.svd(by_position(rows, self.layout), full_matrices=False)[0].T[:2]
            guesses = np.vstack([guesses, both_ways(np.argsort(axes.round(9), kind="stable"))])
        elif rows.is_complete:  # the plain model's peaks are cheap, and mostly near this one's
            found = Model.joined(
                *Rough(rows, ParameterLayout.basic(rows.n_items)).explore(thorough=False)
            )
            guesses = np.vstack([both_ways(found.orders[0]), forward_and_backward(rows.n_slots)])
            return self.fit(each_way(self._loosely(np.unique(guesses, axis=0)), self.n_walkers))
        met = self._loosely(np.unique(canonical(guesses, self.classes), axis=0))
        theta = np.vstack([np.log(met.support[:, 0]), items, -items])
        met = Model.joined(met, self._loosely(*matched(rows, theta, self.classes)))
        return self.fit(each_way(met, self.n_walkers if thorough else 1))

    def _loosely(self, orders: Array, theta: Array | None = None) -> Model:
        return refit(self.rows, guessed(self.rows, self.layout, orders, theta), _LOOSE)

    def fit(
        self, walkers: Model, inverse: Array | None = None, cutoff: Array | None = None
    ) -> Model:
        """Fit walkers, as long as they may beat the `cutoff`, and remember them."""
        self._met.append(found := refit(self.rows, walkers, ROUGH, inverse, cutoff))
        self.record = max(self.record, found.loglik.max())
        return found

    def step(self, walkers: Model) -> Model:
        """Try the likeliest moves first, and others for the walkers that are stuck."""
        moved = walkers.take(stuck := np.arange(len(walkers.loglik)))
        likelihood = Likelihood(self.rows, walkers)
        inverse = Penalised(likelihood, np.zeros(len(stuck))).inverse(walkers.parameters, _DAMPING)
        weights = np.split(likelihood.responsibilities(walkers.parameters), len(stuck))
        near = [self._neighbours(walkers.take([n]), weights[n]) for n in stuck.tolist()]
        for attempt in (slice(_FIRST), slice(_FIRST, None), None):
            trials = [
                near[n].take(attempt) if attempt else self._jumps(walkers.take([n]))
                for n in stuck.tolist()
            ]
            if (owner := np.repeat(stuck, [len(part.loglik) for part in trials])).size:
                cutoff = walkers.loglik[owner] - _SLACK
                met = self.fit(Model.joined(*trials), inverse[owner] if attempt else None, cutoff)
                better = (rising := np.argsort(met.loglik))[
                    (met.loglik > moved.loglik[owner])[rising]
                ]
                moved.put(owner[better], met.take(better))
            stuck = np.flatnonzero(moved.loglik < walkers.loglik + self.least_gain)
            if not (stuck := stuck[self.hopeful(moved.loglik[stuck])]).size:
                break
        return moved

    def relatives(self, elite: Model, rng: np.random.Generator) -> Model:
        """Return the best of some kicks of the leader."""
        leader = elite.orders[0]
        orders = np.vstack([kick(np.tile(leader, (_KICKS, 1)), rng), leader[:, ::-1]])
        orders = np.unique(canonical(orders, self.classes), axis=0)
        return self.fit(self._loosely(orders[(orders != leader).any(axis=1)]).best())

    def polish(self, met: Model) -> Model:
        """Return the best of all that were fitted."""
        self._met = [Model.joined(met, *self._met).best(N_BEST)]
        return self._met[0]

    def patience(self, leader: Model, arrivals: int, thorough: bool) -> int:
        """Try for as long as is cheap, and in any case where much is hidden."""
        least = 2 if self.rows.hidden > MUCH_HIDDEN else 0
        most = 1 if self.rows.is_complete else 4
        return int(np.clip(self._effort / 10, least, most)) if thorough else 0

    def contenders(self, thorough: bool) -> Model | None:
        """Explore a part of a costly sample, unless that loses far more rankers than rows."""
        rows = self.rows
        repeats = max(1, rows.total[0] / rows.n_rows)
        if min(rows.work / _EXPLORED, rows.n_rows / _FEWEST_ROWS) < 2 * repeats:
            return None
        part = rows.thinned(max(rows.n_rows * _EXPLORED / rows.work, _FEWEST_ROWS))
        best, peaks = Exact(part, self.layout, self.classes).explore(thorough)
        # No limit on their number: the leader's neighbours would crowd out the other direction.
        met = Model.joined(best, peaks)
        return each_way(met.best(len(met.loglik), _BEHIND * rows.n_slots), 2 if thorough else 1)

    def _neighbours(self, walker: Model, weights: Array) -> Model:
        """Return all the good moves at once, and then the most promising single ones."""
        if not self.rows.takes_any_order:
            return walker.take(slice(0))
        together, found = walker.take([0]), []
        for group, rho in enumerate(walker.orders[0]):
            near, moves = neighbours(rho, self.classes)
            if self.holds_members:
                own = with_order(walker.regrouped([group]), 0, np.vstack([rho, near]))
                promise = promises(self.rows.weighted(weights[group, None]), own)
            else:
                promise = promises(self.rows, with_order(walker, group, np.vstack([rho, near])))
            gains = np.zeros((1, len(single_moves(len(rho))[0])))
            gains[0, moves[moves >= 0]] = promise[moves >= 0]
            together.orders[0, group] = canonical(combine_moves(rho[None], gains), self.classes)
            found.append(with_order(walker, group, near)._replace(loglik=promise))
        singles = Model.joined(*found).best(_FIRST + _SECOND * len(found))
        if (together.orders == walker.orders).all() or (together.orders == singles.orders[0]).all():
            return singles
        return Model.joined(together, singles)

    def _jumps(self, walker: Model) -> Model:
        """Return the moves that no small change of the supports leads to."""
        rows, turned = self.rows, reversals(walker, self.classes)
        if not rows.takes_any_order:
            return turned
        if self.layout.n_groups > 1:
            return Model.joined(turned, rotations(walker, self.classes))
        if rows.is_personal:
            scores = by_position(rows, self.layout) @ walker.coefficients[0, 0]
            rho = canonical(np.argsort(-scores.round(9), kind="stable")[None], self.classes)
            return Model.joined(turned, with_order(walker, 0, rho))
        found = self._matched(theta := np.log(walker.support[0]))
        if rows.hidden <= MUCH_HIDDEN:
            return found
        if leads := walker.loglik[0] > self.record - SAME:
            found = Model.joined(found, self._matched(rarest_at_either_end(rows, theta[0])))
        return Model.joined(shifts(walker, self.classes, singly=leads), found)

    def _matched(self, theta: Array) -> Model:
        return guessed(self.rows, self.layout, *matched(self.rows, theta, self.classes))
