"""The search for the best mixture: rounds of independent starts, each followed by a climb."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from .batch import Array, ByPosition
from .likelihood import scorer
from .mixture import Mixtures, refit, settled, terms_of
from .mixture_moves import ROUGH, any_order, climb, reverse
from .moves import kick
from .partial import Data, subsample
from .partial_profile import canonical, position_classes
from .streams import stream

# Computes the numbered results of a kernel, given their number and rough cost in seconds.
Run: TypeAlias = Callable[[Callable[[range], list[Mixtures]], int, float], list[Mixtures]]

_STARTS_A_ROUND = 8
# After the first round, only the first few starts of each owe nothing to the leaders.
_INDEPENDENT = 3
_MOST_ROUNDS = 12
# Starts are compared on a subsample that costs about this many cells a pass.
_EXPLORED = 20_000
_SAME = 0.05


class Best(NamedTuple):
    """The best mixture, groups by falling weight, and how many independent starts reached it."""

    mixture: Mixtures
    n_starts: int
    n_reached: int
    converged: bool


class _Round(NamedTuple):
    data: Data
    given: Array | None
    fewer: Mixtures
    leaders: Mixtures | None
    number: int


def add_a_group(data: Data, fewer: Mixtures, given: Array | None, run: Run) -> Best:
    """Find the best mixture with one group more than `fewer`. It depends on the data alone."""
    share = max(_EXPLORED / data.work, 1000 / data.n_rows)
    part = subsample(data, share) if share < 0.5 else data
    seconds = (0.02 + 1e-5 * part.work) * (1 + (given is None) * data.n_slots / 3)
    seconds *= (fewer.n_groups + 1) / (3 if isinstance(data, ByPosition) else 1)
    found, leaders, idle = [], None, 0
    for number in range(_MOST_ROUNDS):
        kernel = partial(_starts, _Round(part, given, fewer, leaders, number))
        found += run(kernel, _STARTS_A_ROUND, seconds)
        record = -np.inf if leaders is None else leaders.loglik[0]
        leaders = _distinct(met := Mixtures.joined(found), 3)
        idle = idle + 1 if leaders.loglik[0] < record + _SAME else 0
        numbers = np.arange(len(found))
        own = met.loglik[(numbers < _STARTS_A_ROUND) | (numbers % _STARTS_A_ROUND < _INDEPENDENT)]
        reached = int((own > leaders.loglik[0] - _SAME).sum())
        # The fewer starts agree, and the smaller the sample, the rougher is the likelihood.
        if idle >= 1 + (reached < 5) + (reached < 3) + (reached < 8 and data.total[0] < 1500):
            break
    assert leaders is not None
    if part is not data:
        leaders = leaders.take(leaders.loglik > leaders.loglik[0] - data.n_slots)
        kernel = partial(_on_all_rows, data, leaders, given)
        on_part, leaders = (
            leaders,
            Mixtures.joined(run(kernel, len(leaders.loglik), seconds / share)),
        )
        best_on_all = on_part.loglik[leaders.loglik > leaders.loglik.max() - _SAME]
        reached = int((np.abs(own[:, None] - best_on_all) < _SAME).any(axis=1).sum())
    # Halving a group loses nothing, so more groups never fit worse.
    halved = _split(fewer, 0, np.zeros(data.n_items))
    close = leaders.take(leaders.loglik > leaders.loglik.max() - 0.5)
    best, converged = settled(data, refit(data, Mixtures.joined([close, halved]), 1e-9).best())
    order = np.argsort(-best.weights[0], kind="stable")
    best = Mixtures(best.orders[:, order], best.point[:, order], best.loglik)
    return Best(best, len(own), reached, converged)


def _distinct(met: Mixtures, n: int) -> Mixtures:
    met = met.best(len(met.loglik))
    return met.take(np.flatnonzero(np.diff(met.loglik, prepend=np.inf) < -_SAME)[:n])


def _on_all_rows(data: Data, met: Mixtures, given: Array | None, numbers: range) -> list[Mixtures]:
    fits = (refit(data, met.take([number]), ROUGH) for number in numbers)
    return [climb(data, fit, -np.inf) if given is None else fit for fit in fits]


def _starts(task: _Round, numbers: range) -> list[Mixtures]:
    """Draw a few mixtures for each start, fit the most promising, and climb from the best."""
    data, found = task.data, []
    record = -np.inf if task.leaders is None else task.leaders.loglik[0]
    for number in numbers:
        rng = stream("mixture", task.fewer.n_groups, task.number, number)
        drawn = Mixtures.joined([_draw(task, number, rng) for _ in range(5)])
        hopeful = refit(data, drawn, ROUGH, fresh=8).best(2)
        fit = refit(data, hopeful, ROUGH).best()
        found.append(climb(data, fit, record) if task.given is None else fit)
    return found


def _draw(task: _Round, number: int, rng: np.random.Generator) -> Mixtures:
    """Start afresh, grow the smaller mixture, or rebuild a group of one of the best so far."""
    data, free, base = task.data, task.given is None, task.fewer
    if number == 0:
        groups = [_around_a_row(task, base, rng) for _ in range(base.n_groups + 1)]
        orders, theta = map(np.array, zip(*groups, strict=True))
        return Mixtures.of(orders, theta, np.ones(len(groups)))
    if task.leaders is not None and number >= _INDEPENDENT:
        leader = task.leaders.take(rng.integers(-2, 3, 1).clip(0, len(task.leaders.loglik) - 1))
        group = int(rng.integers(leader.n_groups))
        if free and number == 7:
            leader = reverse(data, leader, group) if rng.random() < 0.5 else leader
            if any_order(data):
                kicked = kick(leader.orders[0], rng)
                others = rng.random(leader.n_groups) < 0.5
                leader.orders[0, others] = canonical(kicked, position_classes(data))[others]
            return leader
        orders, point = (np.delete(part, group, axis=1) for part in leader[:2])
        base = Mixtures(orders, point, leader.loglik)
    if number % 2 == 0:
        group = rng.choice(base.n_groups, p=(base.weights[0] + 1 / base.n_groups) / 2)
        halves = _split(base, group, rng.normal(0, 0.5, data.n_items))
        for half in (group, base.n_groups):
            halves = reverse(data, halves, half) if free and rng.random() < 0.3 else halves
        return halves
    rho, theta = _around_a_row(task, base, rng, sharp := number % 4 == 1)
    weights = np.r_[base.weights[0], rng.uniform(0.02, 0.1) if sharp else rng.uniform(0.1, 0.5)]
    return Mixtures.of(
        np.vstack([base.orders[0], rho]), np.vstack([base.point[0, :, :-1], theta]), weights
    )


def _split(mixture: Mixtures, group: int, shift: Array) -> Mixtures:
    groups = [*range(mixture.n_groups), group]
    halves = Mixtures(mixture.orders[:, groups], mixture.point[:, groups], mixture.loglik)
    halves.point[0, [group, -1], -1] -= np.log(2)
    halves.point[0, [group, -1], :-1] += [shift, -shift]
    return halves


def _around_a_row(
    task: _Round, base: Mixtures, rng: np.random.Generator, sharp: bool = False
) -> tuple[Array, Array]:
    """Return an order, and log-supports that favour one row, often one that `base` fits badly."""
    data, forward = task.data, np.arange(task.data.n_slots)
    pool = [base.orders[0, rng.integers(base.n_groups)], forward, forward[::-1]]
    pool += [rng.permutation(forward)] * any_order(data)
    rho = task.given
    if rho is None:
        rho = canonical(pool[rng.integers(len(pool))][None], position_classes(data))[0]
    weights, rows = data.weights[0], np.zeros(data.n_rows)
    rows[rng.choice(data.n_rows, 1 + 3 * rng.integers(2), p=weights / weights.sum())] = 1
    few = data.reweighted(rows * weights)
    row = np.argmax(np.log(few.weights[0]) - terms_of(few, base).total[0])
    scores = scorer(few.in_order(rho[None]))(np.ones((1, data.n_items)))[1][0, :, row]
    if sharp:  # evenly spaced, as in a group of like-minded rankers
        scores = np.unique(scores.round(6), return_inverse=True)[1] * 1.0
    return rho, scores * rng.uniform(0.4, 1.2)
