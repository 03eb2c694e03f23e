"""The climber for any model, which judges moves by the likelihood itself.

A step ranks the neighbours of each group's order by their `predicted_gains`, and then tries in turn

1. the most promising moves, with all the good ones made at once as the first;
2. a few more single moves;
3. jumps, which change the order and the support together.

Each trial is fitted for as long as it may beat its walker, and only a walker that has not yet
gained goes on to the next of the three.
"""

from __future__ import annotations

import numpy as np

from ..fitting.estimate import Penalised, refit, starting_models
from ..likelihood.layout import ParameterLayout
from ..likelihood.model import Likelihood, Model
from ..rows.batch import Rows
from ..rows.indexing import Array
from .climb import N_BEST, SAME, Climber, each_way
from .guides import predicted_gains
from .heuristics import leading_axes
from .jumps import (
    matched,
    position_gradients,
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

# Walkers are fitted to this squared distance from their maximum, in standard errors.
ROUGH = 2e-3
# The same, for models that only compete to become walkers.
_LOOSE = 2.0
# So many of the most promising neighbours are fitted first.
_FIRST = 2
# If those fail, so many more for each group.
_SECOND = 3
# A move is given up when it is sure to lose this much.
_SLACK = 0.2
# Added to the diagonal of the information, to shorten the first steps of a move's fit.
_DAMPING = 0.03
# A sample of twice this work is explored on a subsample of this work, but at least these rows.
_SUBSAMPLE_WORK = 40_000
_FEWEST_ROWS = 200
# On that subsample, a walker that is behind by more than this for each position is dropped.
_BEHIND = 5
# Where more than this share of the places is hidden, the support itself can have several maxima.
MUCH_HIDDEN = 1 / 3
# Beyond so many rankers, a walker may then trail by more: the way uphill grows with the sample.
_RANKERS = 300
# A search's effort is this budget over the cost of a step. It sets the walkers and the patience.
_BUDGET = 3e7
_MOST_WALKERS = 6
# The kicks of the leader in a round of relatives.
_KICKS = 8


class Exact(Climber):
    """Climbs among the orders that the rows can tell apart."""

    least_gain = SAME / 4
    other_maximum = SAME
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
        # Each order's neighbours are kept, since a step moves few of a mixture's groups.
        self._near: dict[bytes, tuple[Array, Array]] = {}

    def starts(self, thorough: bool, rng: np.random.Generator) -> Model:
        """Sort the positions by the items that they attract, and match orders to those fits."""
        rows = self.rows
        if rows.is_complete and not rows.is_personal:
            # The basic EPL's maxima are cheap to find, and mostly near this model's.
            basic = Rough(rows, ParameterLayout.basic(rows.n_items))
            best, _ = basic.explore(thorough=False)
            guesses = np.vstack([both_ways(best.orders[0]), forward_and_backward(rows.n_slots)])
            met = self._fit_loosely(np.unique(guesses, axis=0))
            return self.fit(each_way(met, self.n_walkers))

        position_scores, item_scores = leading_axes(rows.counts[0])
        forward = np.arange(rows.n_slots)
        guesses = both_ways(np.vstack([forward, np.argsort(position_scores, kind="stable")]))
        if rows.is_personal:  # positions also differ in their items' covariates
            gradients = position_gradients(rows, self.layout)
            axes = np.linalg.svd(gradients, full_matrices=False)[0].T[:2]
            guesses = np.vstack([guesses, both_ways(np.argsort(axes.round(9), kind="stable"))])
        met = self._fit_loosely(np.unique(canonical(guesses, self.classes), axis=0))
        theta = np.vstack([np.log(met.support[:, 0]), item_scores, -item_scores])
        met = Model.joined(met, self._fit_loosely(*matched(rows, theta, self.classes)))
        return self.fit(each_way(met, self.n_walkers if thorough else 1))

    def _fit_loosely(self, orders: Array, theta: Array | None = None) -> Model:
        return refit(self.rows, starting_models(self.rows, self.layout, orders, theta), _LOOSE)

    def fit(
        self, walkers: Model, inverse: Array | None = None, cutoff: Array | None = None
    ) -> Model:
        """Fit walkers, as long as they may beat the `cutoff`, and remember them."""
        found = refit(self.rows, walkers, ROUGH, inverse, cutoff)
        self._met.append(found)
        self.record = max(self.record, found.loglik.max())
        return found

    def step(self, walkers: Model) -> Model:
        """Try the likeliest moves first, and others for the walkers that are stuck."""
        n_walkers = len(walkers.loglik)
        stuck = np.arange(n_walkers)
        moved = walkers.take(stuck)
        likelihood = Likelihood(self.rows, walkers)
        inverse = Penalised(likelihood, np.zeros(n_walkers)).inverse(walkers.parameters, _DAMPING)
        responsibilities = np.split(likelihood.group_weights(walkers.parameters), n_walkers)
        near = [self._neighbours(walkers.take([n]), responsibilities[n]) for n in range(n_walkers)]

        # The first neighbours, then the other neighbours, and then (None) the jumps.
        for which in (slice(_FIRST), slice(_FIRST, None), None):
            if which is None:
                trials = [self._jumps(walkers.take([n])) for n in stuck.tolist()]
            else:
                trials = [near[n].take(which) for n in stuck.tolist()]
            owner = np.repeat(stuck, [len(own.loglik) for own in trials])
            if owner.size:
                # A jump goes too far for the walker's own curvature to be a guide.
                first_inverse = None if which is None else inverse[owner]
                cutoff = walkers.loglik[owner] - _SLACK
                fits = self.fit(Model.joined(*trials), first_inverse, cutoff)
                # Of several trials for one walker, `put` keeps the last, so the best goes last.
                worst_first = np.argsort(fits.loglik)
                gains = fits.loglik > moved.loglik[owner]
                better = worst_first[gains[worst_first]]
                moved.put(owner[better], fits.take(better))
            stuck = np.flatnonzero(moved.loglik < walkers.loglik + self.least_gain)
            stuck = stuck[self.within_reach(moved.loglik[stuck])]
            if not stuck.size:
                break
        return moved

    def relatives(self, elite: Model, rng: np.random.Generator) -> Model:
        """Return the best of some kicks of the leader."""
        leader = elite.orders[0]
        orders = np.vstack([kick(np.tile(leader, (_KICKS, 1)), rng), leader[:, ::-1]])
        orders = np.unique(canonical(orders, self.classes), axis=0)
        return self.fit(self._fit_loosely(orders[(orders != leader).any(axis=1)]).best())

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
        """Explore a subsample of costly rows, unless that loses far more rankers than rows."""
        rows = self.rows
        repeats = max(1, rows.total[0] / rows.n_rows)
        if min(rows.work / _SUBSAMPLE_WORK, rows.n_rows / _FEWEST_ROWS) < 2 * repeats:
            return None
        subsample = rows.thinned(max(rows.n_rows * _SUBSAMPLE_WORK / rows.work, _FEWEST_ROWS))
        best, maxima = Exact(subsample, self.layout, self.classes).explore(thorough)
        # No limit on their number: the leader's neighbours would crowd out the other direction.
        met = Model.joined(best, maxima)
        return each_way(met.best(len(met.loglik), _BEHIND * rows.n_slots), 2 if thorough else 1)

    def _neighbours(self, walker: Model, responsibilities: Array) -> Model:
        """Return all the good moves at once, and then the most promising single ones."""
        if not self.rows.takes_any_order:
            return walker.take(slice(0))
        together = walker.take([0])
        by_group = []
        for group, rho in enumerate(walker.orders[0]):
            if (key := rho.tobytes()) not in self._near:
                self._near[key] = neighbours(rho, self.classes)
            near, move_numbers = self._near[key]
            orders = np.vstack([rho, near])
            if self.holds_members:
                models = with_order(walker.regrouped([group]), 0, orders)
                members = self.rows.weighted(responsibilities[group, None])
                predicted = predicted_gains(members, models)
            else:
                predicted = predicted_gains(self.rows, with_order(walker, group, orders))
            # The predicted gain stands in for the log-likelihood, so that `best` ranks by it.
            by_group.append(with_order(walker, group, near)._replace(loglik=predicted))

            is_single_move = move_numbers >= 0
            gains = np.zeros((1, len(single_moves(len(rho))[0])))
            gains[0, move_numbers[is_single_move]] = predicted[is_single_move]
            together.orders[0, group] = canonical(combine_moves(rho[None], gains), self.classes)
        singles = Model.joined(*by_group).best(_FIRST + _SECOND * len(by_group))
        if (together.orders == walker.orders).all() or (together.orders == singles.orders[0]).all():
            return singles
        return Model.joined(together, singles)

    def _jumps(self, walker: Model) -> Model:
        """Return the moves that no small change of the supports leads to."""
        rows = self.rows
        reversed_groups = reversals(walker, self.classes)
        if not rows.takes_any_order:
            return reversed_groups
        if self.layout.n_groups > 1:
            return Model.joined(reversed_groups, rotations(walker, self.classes))
        if rows.is_personal:
            # Fill first the positions whose items have the highest log-supports.
            mean_theta = position_gradients(rows, self.layout) @ walker.coefficients[0, 0]
            rho = canonical(np.argsort(-mean_theta.round(9), kind="stable")[None], self.classes)
            return Model.joined(reversed_groups, with_order(walker, 0, rho))
        theta = np.log(walker.support[0])
        found = self._matched(theta)
        if rows.hidden <= MUCH_HIDDEN:
            return found
        leads = walker.loglik[0] > self.record - SAME
        if leads:
            found = Model.joined(found, self._matched(rarest_at_either_end(rows, theta[0])))
        return Model.joined(shifts(walker, self.classes, singly=leads), found)

    def _matched(self, theta: Array) -> Model:
        return starting_models(self.rows, self.layout, *matched(self.rows, theta, self.classes))
