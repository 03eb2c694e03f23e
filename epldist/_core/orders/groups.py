"""The search for the best groups: rounds of starts, each followed by a climb."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ..fitting.estimate import RIDGE, Penalised, at_once, refit
from ..fitting.maximise import maximise
from ..fitting.mle import MLE, settle
from ..likelihood.kernel import Kernel
from ..likelihood.method import Supports
from ..likelihood.model import Likelihood, Model
from ..rows.batch import Rows
from ..rows.indexing import Array, invert
from ..rows.streams import stream
from .exact import ROUGH, Exact
from .jumps import reversals
from .space import canonical, kick, position_classes
from .standard import renumbered, standard_items, standard_rows

# Computes the numbered results of a kernel, given their number.
Run: TypeAlias = Callable[[Callable[[range], list[Model]], int], list[Model]]

# A round has so many starts. After the first, only some owe nothing to the leaders.
_STARTS, _INDEPENDENT, _MOST_ROUNDS = 8, 3, 12
# A start draws so many models, and goes on with the best after so many steps of EM.
_DRAWN, _EM_STEPS = 3, 8
# On a small sample so many starts move together, which gives numpy enough to do.
_TEAM = 4
# Starts are compared on a part of the sample with about this work, or else these rows.
_EXPLORED, _FEWEST_ROWS = 20_000, 1000
# Starts that end this close have reached the same fit.
_SAME = 0.05
# Unless so many agree, so many rounds must be idle; as many more under so many rankers.
_AGREED, _PATIENCE, _FEW_RANKERS = 3, 3, 300


class _Round(NamedTuple):
    rows: Rows
    given: Array | None
    fewer: Model
    leaders: Model | None
    known: Array
    number: int


def add_a_group(fewer: MLE, given: Array | None, run: Run) -> MLE:
    """Find the best model with one group more. It depends on the data alone."""
    rows = fewer.rows
    base = fewer.model.seeing() if given is None else fewer.model
    if rows.panel is None:
        best, n_starts, n_reached = _search(rows, base, given, run)
    else:
        items = standard_items(rows)
        best, n_starts, n_reached = _search(
            standard_rows(rows, items), renumbered(base, items), given, run
        )
        best = renumbered(best, invert(items))
    by_share = np.argsort(-best.shares[0], kind="stable")
    return settle(rows, best.regrouped(by_share))._replace(n_starts=n_starts, n_reached=n_reached)


def _search(rows: Rows, base: Model, given: Array | None, run: Run) -> tuple[Model, int, int]:
    """Return the best model with a group more than `base`, and the starts made and successful."""
    share = max(_EXPLORED / rows.work, _FEWEST_ROWS / rows.n_rows)
    part = rows.thinned(share * rows.n_rows) if share < 0.5 else rows
    team = _TEAM if part.work < _EXPLORED else 1
    found: list[Model] = []
    leaders, idle = None, 0
    for number in range(_MOST_ROUNDS):
        task = _Round(part, given, base, leaders, np.array([m.loglik[0] for m in found]), number)
        found += run(partial(_starts, task, team), _STARTS // team)
        record = -np.inf if leaders is None else leaders.loglik[0]
        met = Model.joined(*found)
        ranked = met.take(np.argsort(-met.loglik, kind="stable"))
        leaders = ranked.take(np.flatnonzero(np.diff(ranked.loglik, prepend=np.inf) < -_SAME)[:3])
        idle = idle + 1 if leaders.loglik[0] < record + _SAME else 0
        numbers = np.arange(len(found))
        own = met.loglik[(numbers < _STARTS) | (numbers % _STARTS < _INDEPENDENT)]
        reached = int((own > leaders.loglik[0] - _SAME).sum())
        if idle >= _patience(reached, rows.total[0]):
            break
    assert leaders is not None
    if given is None:
        leaders.put(np.array([0]), run(partial(_polished, part, leaders.take([0])), 1)[0])
        reached = int((own > leaders.loglik[0] - _SAME).sum())
    if part is not rows:
        on_part = leaders.take(leaders.loglik > leaders.loglik[0] - rows.n_slots)
        kernel = partial(_on_all_rows, rows, on_part, given)
        leaders = Model.joined(*run(kernel, len(on_part.loglik)))
        best_on_all = on_part.loglik[leaders.loglik > leaders.loglik.max() - _SAME]
        reached = int((np.abs(own[:, None] - best_on_all) < _SAME).any(axis=1).sum())
    # Halving a group loses nothing, so more groups never fit worse.
    close = leaders.take(leaders.loglik > leaders.loglik.max() - 0.5)
    best = refit(rows, Model.joined(close, _split(base, 0, 0)), 1e-9).best()
    return best, len(own), reached


def _patience(reached: int, n_rankings: float) -> int:
    """Return the rounds that must find nothing: more if few starts agree, or rankers are few."""
    rounds = 1 if reached >= _AGREED else _PATIENCE
    return rounds + _PATIENCE if n_rankings < _FEW_RANKERS else rounds


def climbed(rows: Rows, model: Model, known: Array | None = None) -> Model:
    """Return the peaks above fitted models, sparing the costly last step at a `known` value."""
    climber = Exact(rows, model.layout)
    climber.known = np.zeros(0) if known is None else known
    climber.record = climber.known.max(initial=model.loglik.max())
    return climber.climb(model)


def _polished(rows: Rows, leader: Model, numbers: range) -> list[Model]:
    """Climb once more, with every move judged by the whole model."""
    climber = Exact(rows, leader.layout)
    climber.holds_members = False
    return [climber.climb(leader)]


def _on_all_rows(rows: Rows, met: Model, given: Array | None, numbers: range) -> list[Model]:
    fits = (refit(rows, met.take([number]), ROUGH) for number in numbers)
    return [climbed(rows, fit) if given is None else fit for fit in fits]


def _starts(task: _Round, size: int, teams: range) -> list[Model]:
    """Draw a few models for each start, fit the most promising, and climb from the best."""
    rows, found = task.rows, []
    for team in teams:
        numbers = range(team * size, (team + 1) * size)
        rngs = [stream("mixture", task.fewer.layout.n_groups, task.number, n) for n in numbers]
        drawn = Model.joined(
            *(_draw(task, *pair) for pair in zip(numbers, rngs, strict=True) for _ in range(_DRAWN))
        )
        for run in at_once(rows, drawn):
            problem = Penalised(Likelihood(rows, drawn.take(run)), np.full(len(run), RIDGE))
            inverse = problem.inverse(
                parameters := drawn.layout.centred(drawn.parameters[run]), 1, hidden=0
            )
            drawn.parameters[run], drawn.loglik[run] = maximise(
                problem, parameters, inverse, ROUGH, _EM_STEPS
            )[:2]
        best = drawn.loglik.reshape(size, -1).argmax(axis=1) + np.arange(size) * _DRAWN
        fits = refit(rows, drawn.take(best), ROUGH)
        fits = climbed(rows, fits, task.known) if task.given is None else fits
        found += [fits.take([n]) for n in range(size)]
    return found


def _draw(task: _Round, number: int, rng: np.random.Generator) -> Model:
    """Start afresh, grow the smaller model, or rebuild a group of one of the best so far."""
    rows = task.rows
    free = task.given is None
    base = task.fewer
    classes = position_classes(task.rows)
    g = base.layout.n_groups
    if number == 0:
        found = base.regrouped([0] * (g + 1))
        for group in range(g + 1):
            found.orders[0, group], found.coefficients[0, group] = _around_a_row(task, base, rng)
        return found
    if task.leaders is not None and number >= _INDEPENDENT:
        leader = task.leaders.take(rng.integers(-2, 3, 1).clip(0, len(task.leaders.loglik) - 1))
        group = int(rng.integers(g + 1))
        if free and number == _STARTS - 1:
            leader = reversals(leader, classes).take([group]) if rng.random() < 0.5 else leader
            if rows.takes_any_order:
                kicked, others = kick(leader.orders[0], rng), rng.random(g + 1) < 0.5
                leader.orders[0, others] = canonical(kicked, classes)[others]
            return leader
        base = leader.regrouped(np.delete(np.arange(g + 1), group))
    if number % 2 == 0:
        group = rng.choice(g, p=(base.shares[0] + 1 / g) / 2)
        halves = _split(base, group, rng.normal(0, 0.5, base.layout.predictor.size))
        for half in (group, g):
            halves = (
                reversals(halves, classes).take([half]) if free and rng.random() < 0.3 else halves
            )
        return halves
    # A small group of like-minded rankers, or a larger and vaguer one.
    found, sharp = base.regrouped([*range(g), 0]), number % 4 == 1
    found.orders[0, g], found.coefficients[0, g] = _around_a_row(task, base, rng, sharp)
    found.parameters[0, found.layout.shares][g] = np.log(
        rng.uniform(*((0.02, 0.1) if sharp else (0.1, 0.5)))
    )
    return found


def _split(model: Model, group: int, shift: Array | float) -> Model:
    halves = model.regrouped([*range(model.layout.n_groups), group])
    halves.parameters[0, halves.layout.shares][[group, -1]] -= np.log(2)
    halves.coefficients[0, group] += shift
    halves.coefficients[0, -1] -= shift
    return halves


def _around_a_row(
    task: _Round, base: Model, rng: np.random.Generator, sharp: bool = False
) -> tuple[Array, Array]:
    """Return an order, and coefficients that favour one row, often one that `base` fits badly."""
    rows, forward, rho = task.rows, np.arange(task.rows.n_slots), task.given
    pool = [base.orders[0, rng.integers(base.layout.n_groups)], forward, forward[::-1]]
    if rows.takes_any_order:
        pool.append(rng.permutation(forward))
    if rho is None:
        rho = canonical(pool[rng.integers(len(pool))][None], position_classes(rows))[0]
    few = rows.take(rng.choice(rows.n_rows, rng.choice([1, 4]), p=rows.weights[0] / rows.total))
    if few.n_rows > 1:
        chances = np.exp(Likelihood(few, base).joint(base.parameters)[0]).sum(axis=0)
        few = few.take(np.argsort(chances / few.weights[0])[:1])
    scores = Kernel(few.in_order(rho[None])).scores(Supports(np.ones((1, rows.n_items))))[0][
        0, :, 0
    ]
    if sharp:  # evenly spaced
        scores = np.unique(scores.round(6), return_inverse=True)[1] * 1.0
    return rho, base.layout.predictor.coefficients(scores * rng.uniform(0.4, 1.2))
