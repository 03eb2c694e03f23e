"""The starts of a search for groups, one by one, for any rows and any orders.

A start draws a few models (`_draw`): afresh, by splitting or adding a group of the smaller model,
or by changing one of the leaders. The best of them after a few steps of the maximiser is fitted,
and its orders climb. Every start has its own fixed random stream.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ..fitting.estimate import RIDGE, Penalised, model_chunks, refit
from ..fitting.maximise import maximise
from ..likelihood.kernel import Kernel
from ..likelihood.method import Supports
from ..likelihood.model import Likelihood, Model
from ..rows.batch import Rows
from ..rows.indexing import Array
from ..rows.streams import stream
from .exact import ROUGH, Exact
from .jumps import reversals
from .space import canonical, kick, position_classes

# Calls a function on the numbers from 0 up to a count, perhaps in parallel, and joins its results.
Run: TypeAlias = Callable[[Callable[[range], list[Model]], int], list[Model]]

_STARTS = 8  # in each round
# After the first round, only the first so many starts of each are independent of the leaders.
_INDEPENDENT = 3
# A start draws so many models, and goes on with the best after so many steps of the maximiser.
_DRAWN = 3
_TRIAL_STEPS = 8
# On a small sample so many starts move together, which gives numpy enough to do.
_TEAM = 4
# Below this work, all of them do.
_TINY_WORK = 4000
# Starts are compared on a subsample with about this work, but at least these rows.
_SUBSAMPLE_WORK = 20_000
_FEWEST_ROWS = 1000
# Unless `_AGREED` starts reach the best fit, `_PATIENCE` rounds in a row must gain nothing.
_AGREED = 3
_PATIENCE = 3
_FEW_RANKERS = 300


class Starts:
    """Rounds of starts for one group more than `fewer`, on `rows` or a subsample of them."""

    def __init__(self, rows: Rows, given: Array | None, fewer: Model, run: Run) -> None:
        share = max(_SUBSAMPLE_WORK / rows.work, _FEWEST_ROWS / rows.n_rows)
        self.rows = rows.thinned(share * rows.n_rows) if share < 0.5 else rows
        self._given, self._fewer, self._run = given, fewer, run

    def round(
        self, number: int, leaders: Model | None, known: Array, extra: Model
    ) -> tuple[Model, Array]:
        """Return where a round's starts end, and any `extra` ones, and flag the independent."""
        work = self.rows.work
        team_size = _STARTS if work < _TINY_WORK else _TEAM if work < _SUBSAMPLE_WORK else 1
        task = _Round(self.rows, self._given, self._fewer, leaders, known, number, extra)
        ends = self._run(partial(_starts, task, team_size), _STARTS // team_size)
        n_independent = _STARTS if leaders is None else _INDEPENDENT
        return Model.joined(*ends), np.arange(len(ends)) < n_independent

    def finished(self, rows: Rows, models: Model) -> Model:
        """Fit the last few models closely, to all the `rows`."""
        return refit(rows, models, 1e-9)

    def patience(self, n_reached: int) -> int:
        """Return the rounds that must find nothing: more if few starts agree, or few rank."""
        rounds = 1 if n_reached >= _AGREED else _PATIENCE
        return rounds + _PATIENCE if self.rows.total[0] < _FEW_RANKERS else rounds


class _Round(NamedTuple):
    """What the starts of one round share.

    Attributes
    ----------
    given : array or None
        The order of every group, if it is not to be searched.
    fewer : Model
        The best fit with one group fewer.
    leaders : Model or None
        The best distinct fits of the earlier rounds.
    known : array
        The log-likelihoods at which earlier starts ended.
    extra : Model
        Any further starts, which the last team takes along.
    """

    rows: Rows
    given: Array | None
    fewer: Model
    leaders: Model | None
    known: Array
    number: int
    extra: Model


def climbed(rows: Rows, model: Model, known: Array | None = None) -> Model:
    """Climb from fitted models to local maxima, stopping early at a `known` log-likelihood."""
    climber = Exact(rows, model.layout)
    climber.known = np.zeros(0) if known is None else known
    climber.record = climber.known.max(initial=model.loglik.max())
    return climber.climb(model)


def _starts(task: _Round, team_size: int, teams: range) -> list[Model]:
    """Draw a few models for each start, fit the most promising, and climb from it."""
    ends = []
    for team in teams:
        candidates = []
        for start in range(team * team_size, (team + 1) * team_size):
            rng = stream("mixture", task.fewer.layout.n_groups, task.number, start)
            candidates += [_draw(task, start, rng) for _ in range(_DRAWN)]
        drawn = Model.joined(*candidates)
        _take_trial_steps(task.rows, drawn)
        best_of_start = drawn.loglik.reshape(team_size, _DRAWN).argmax(axis=1)
        chosen = drawn.take(best_of_start + np.arange(team_size) * _DRAWN)
        if (team + 1) * team_size == _STARTS:
            chosen = Model.joined(chosen, task.extra)
        fits = refit(task.rows, chosen, ROUGH)
        if task.given is None:
            fits = climbed(task.rows, fits, task.known)
        ends += [fits.take([n]) for n in range(len(fits.loglik))]
    return ends


def _take_trial_steps(rows: Rows, models: Model) -> None:
    """Improve the models in place by a few steps of the maximiser, enough to compare them."""
    for chunk in model_chunks(rows, models):
        problem = Penalised(Likelihood(rows, models.take(chunk)), np.full(len(chunk), RIDGE))
        parameters = models.layout.centred(models.parameters[chunk])
        inverse = problem.inverse(parameters, damping=1, hidden=0)
        reached = maximise(problem, parameters, inverse, ROUGH, _TRIAL_STEPS)
        models.parameters[chunk] = reached.parameters
        models.loglik[chunk] = reached.value


def _draw(task: _Round, start: int, rng: np.random.Generator) -> Model:
    """Draw a starting model, of a kind that depends on the start's number in its round.

    Start 0 is fresh. The others grow a smaller model: even ones split a group, and odd ones add
    one. That model is `task.fewer` for an independent start, and otherwise a leader less one
    group. Where there are leaders and orders to search, the last start changes a leader's orders.
    """
    if start == 0:
        return _all_groups_afresh(task, rng)
    base = task.fewer
    if task.leaders is not None and start >= _INDEPENDENT:
        # The best leader has three chances in five, and the next two have one each.
        rank = rng.integers(-2, 3, 1).clip(0, len(task.leaders.loglik) - 1)
        leader = task.leaders.take(rank)
        n_groups = leader.layout.n_groups
        group = int(rng.integers(n_groups))
        if task.given is None and start == _STARTS - 1:
            return _with_kicked_orders(task.rows, leader, group, rng)
        base = leader.regrouped(np.delete(np.arange(n_groups), group))
    if start % 2 == 0:
        return _with_a_split_group(task, base, rng)
    return _with_a_new_group(task, base, rng, sharp=start % 4 == 1)


def _all_groups_afresh(task: _Round, rng: np.random.Generator) -> Model:
    """Return groups of equal size, each around a row of its own."""
    n_groups = task.fewer.layout.n_groups + 1
    model = task.fewer.regrouped([0] * n_groups)
    # The curve that suits fewer groups can be so steep that no start gets away from it.
    model.parameters[:, model.layout.of_curve] = 0
    for group in range(n_groups):
        model.orders[0, group], model.coefficients[0, group] = _around_a_row(task, task.fewer, rng)
    return model


def _with_kicked_orders(rows: Rows, model: Model, group: int, rng: np.random.Generator) -> Model:
    """Perhaps reverse one `group`, then kick about half of the orders. This may change `model`."""
    classes = position_classes(rows)
    if rng.random() < 0.5:
        model = reversals(model, classes).take([group])
    if rows.takes_any_order:
        kicked = canonical(kick(model.orders[0], rng), classes)
        changed = rng.random(model.layout.n_groups) < 0.5
        model.orders[0, changed] = kicked[changed]
    return model


def _with_a_split_group(task: _Round, base: Model, rng: np.random.Generator) -> Model:
    """Split a group, more often a large one, and now and then reverse a half."""
    n_groups = base.layout.n_groups
    group = rng.choice(n_groups, p=(base.shares[0] + 1 / n_groups) / 2)
    shift = rng.normal(0, 0.5, base.layout.predictor.size)
    model = split(base, group, shift)
    for half in (group, n_groups):
        if task.given is None and rng.random() < 0.3:
            model = reversals(model, position_classes(task.rows)).take([half])
    return model


def _with_a_new_group(task: _Round, base: Model, rng: np.random.Generator, sharp: bool) -> Model:
    """Add a small group of like-minded rankers if `sharp`, or else a larger and vaguer one."""
    new = base.layout.n_groups
    model = base.regrouped([*range(new), 0])
    model.orders[0, new], model.coefficients[0, new] = _around_a_row(task, base, rng, sharp)
    share = rng.uniform(0.02, 0.1) if sharp else rng.uniform(0.1, 0.5)
    model.parameters[0, model.layout.shares][new] = np.log(share)
    return model


def split(model: Model, group: int, shift: Array | float) -> Model:
    """Halve a group, adding `shift` to one half's coefficients and taking it from the other's."""
    halves = model.regrouped([*range(model.layout.n_groups), group])
    halves.parameters[0, halves.layout.shares][[group, -1]] -= np.log(2)
    halves.coefficients[0, group] += shift
    halves.coefficients[0, -1] -= shift
    return halves


def _around_a_row(
    task: _Round, base: Model, rng: np.random.Generator, sharp: bool = False
) -> tuple[Array, Array]:
    """Return an order, and coefficients that favour one row, often one that `base` fits badly.

    The log-supports are a random multiple of that row's score at equal supports or, if `sharp`,
    of the ranks of that score.
    """
    rows = task.rows
    forward = np.arange(rows.n_slots)
    orders = [base.orders[0, rng.integers(base.layout.n_groups)], forward, forward[::-1]]
    if rows.takes_any_order:
        orders.append(rng.permutation(forward))
    rho = task.given
    if rho is None:
        drawn = orders[rng.integers(len(orders))]
        rho = canonical(drawn[None], position_classes(rows))[0]

    # One random row, or of four the least likely for its count.
    n_drawn = rng.choice([1, 4])
    row = rows.take(rng.choice(rows.n_rows, n_drawn, p=rows.weights[0] / rows.total))
    if row.n_rows > 1:
        chances = np.exp(Likelihood(row, base).log_joint(base.parameters)[0]).sum(axis=0)
        row = row.take(np.argsort(chances / row.weights[0])[:1])

    equal_supports = Supports(np.ones((1, rows.n_items)))
    scores = Kernel(row.in_order(rho[None])).scores(equal_supports)[0]
    theta = scores[0, :, 0]
    if sharp:
        theta = np.unique(theta.round(6), return_inverse=True)[1].astype(float)
    return rho, base.layout.predictor.coefficients(theta * rng.uniform(0.4, 1.2))
