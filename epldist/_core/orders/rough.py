"""The climber for the basic EPL on complete rankings, which judges moves by a `Screen`.

A step computes, at the walker's present support, the gain of every move of one position by up to
`_REACH` stages. The best few, and all the good ones made at once, then get one Newton step of the
support, and the walker takes the one with the highest predicted log-likelihood.

Each rule here lost fits, or time, on the corpus of `make calibration` when it was switched off.
"""

from __future__ import annotations

import math

import numpy as np

from ..fitting.estimate import first_guesses
from ..likelihood.layout import ParameterLayout
from ..likelihood.model import Model
from ..rows.batch import Rows
from ..rows.indexing import Array
from .climb import N_BEST, Climber, each_way
from .heuristics import marginal_pca
from .screening import Screen
from .space import both_ways, combine_moves, kick, single_moves

# Small samples have the roughest likelihoods and the cheapest fits, so they get the most walkers:
# as many as this many operations pay for, within bounds.
_BUDGET = 2e6
_WALKERS = (4, 16)
# Walkers move a position by at most so many stages.
_REACH = 10
# So many single moves get a Newton step.
_NEAR = 3
# The precision of walkers' log-likelihoods, and of the leaders'.
_ROUGH = 1.0
_CLOSE = 0.01
# A sample with three times these rows is first explored on a subsample.
_SUBSAMPLE_ROWS = 2500
# Three signs that the likelihood has many local maxima:
_FEW_RANKERS = 15  # fewer rankers for each item than this
_WEAK_SIGNAL = 1.5  # a `_signal` below this
_WIDE = 12  # log-supports further apart than this


class Rough(Climber):
    """Climbs by gains at a fixed support, and one Newton step from there."""

    least_gain = -0.05
    other_maximum = np.inf  # at a fixed order the log-likelihood is concave

    def __init__(self, rows: Rows, layout: ParameterLayout) -> None:
        super().__init__(rows, layout)
        k = rows.n_items
        self._screen = Screen(rows)
        self._effort = _BUDGET / (k**2 * max(rows.n_rows, k**2 / 2))
        self.n_walkers = int(np.clip(min(self._effort, 0.8 * k), *_WALKERS))
        self._rankers_per_item = self._screen.total / k
        self._polished: set[bytes] = set()

    def _fit(
        self, orders: Array, theta: Array, tolerance: float, inverse: Array | None = None
    ) -> Model:
        theta, loglik = self._screen.fit(orders, theta, tolerance, inverse)
        self.record = self._screen.record
        return Model(self.layout, orders[:, None], theta, loglik)

    def _afresh(self, orders: Array) -> Model:
        """Fit orders loosely, and replace each by the greedy order for its support."""
        theta = first_guesses(self.rows.counts[0], orders, 0)
        theta = self._screen.fit(orders, theta, 0.02 * self._screen.total * theta.shape[1])[0]
        return self._fit(self._screen.greedy(theta), theta, _ROUGH)

    def starts(self, thorough: bool, rng: np.random.Generator) -> Model:
        """Start from the heuristic and, unless a quick search has many rankers, from others."""
        k = self.rows.n_items
        counts = self.rows.counts.round()
        if not thorough and self._rankers_per_item >= _FEW_RANKERS:
            return self._afresh(both_ways(marginal_pca(counts))).best(2, within=2 * k)
        n = 2 * self.n_walkers if thorough else self.n_walkers
        shuffled = rng.permuted(np.tile(np.arange(k), (n // 4 + 1, 1)), axis=1)
        guesses = np.vstack([marginal_pca(counts), np.arange(k), shuffled])
        return self._afresh(both_ways(guesses)).best(n)

    def fit(self, walkers: Model) -> Model:
        """Fit walkers roughly."""
        return self._fit(walkers.orders[:, 0], walkers.parameters, _ROUGH)

    def step(self, walkers: Model) -> Model:
        """Screen the moves that gain most: together, and singly, as supports may then change."""
        screen = self._screen
        orders, theta = walkers.orders[:, 0], walkers.parameters
        each_walker = np.arange(len(theta))
        source, target, rearranged = single_moves(orders.shape[1], _REACH)
        gains = screen.move_gains(orders, theta, _REACH)[:, source, target]
        best_moves = np.argsort(-gains)[:, :_NEAR]
        singly = orders[each_walker[:, None, None], rearranged[best_moves]]
        together = combine_moves(orders, gains, _REACH)
        trials = np.concatenate([together[:, None], singly], axis=1)

        inverse = screen.inverse(orders, theta)
        values, steps, step_gains = screen.newton_steps(trials, theta, inverse)
        predicted = values + step_gains
        best = each_walker, predicted.argmax(axis=1)
        orders = trials[best]
        theta = theta + steps[best]
        loglik = predicted[best]
        # A small predicted gain can be trusted; a large one is followed up.
        far = step_gains[best] > _ROUGH + 0.1 * (screen.record - loglik)
        if far.any():
            theta[far], loglik[far] = screen.fit(orders[far], theta[far], _ROUGH, inverse[far])
        self.record = screen.record
        return Model(self.layout, orders[:, None], theta, loglik)

    def relatives(self, elite: Model, rng: np.random.Generator) -> Model:
        """Kick the best orders, and reverse the best two."""
        n = self.n_walkers
        parents = elite.take(np.arange(3 * n) % len(elite.loglik))
        kicked = self._fit(kick(parents.orders[:, 0], rng), parents.parameters, _ROUGH)
        reverses = elite.orders[:2, 0, ::-1]
        found = [kicked.best(3 * n // 2), self._fit(reverses, -elite.parameters[:2], _ROUGH)]
        if np.ptp(elite.parameters[0]) > _WIDE:
            found.append(self._afresh(kick(np.tile(reverses, (n, 1)), rng)))
        return Model.joined(*found)

    def polish(self, met: Model) -> Model:
        """Fit the best closely, and screen the leader's moves of any length."""
        n = N_BEST + 2
        best = met.best(2)
        best = self._fit(best.orders[:, 0], best.parameters, _CLOSE).best(n)
        while best.orders[0].tobytes() not in self._polished:
            self._polished.add(best.orders[0].tobytes())
            near = self._best_neighbours(best.orders[0], best.parameters[:1], n)
            best = Model.joined(best, near).best(n)
        return best

    def _best_neighbours(self, rho: Array, theta: Array, n: int) -> Model:
        """Fit closely the `n` most promising single moves from one (1, K) order."""
        k = self.rows.n_items
        screen = self._screen
        source, target, moves = single_moves(k)
        most_moves = int(np.clip(4 * self._effort, 12, 400))
        if most_moves < len(moves):
            gains = screen.move_gains(rho, theta, k)[0, source, target]
            moves = moves[np.argsort(-gains)[:most_moves]]
        trials = rho[:, moves]
        inverse = screen.inverse(rho, theta)
        values, steps, step_gains = screen.newton_steps(trials, theta, inverse)
        kept = np.argsort(-values[0] - step_gains[0])[:n]
        inverses = inverse.repeat(len(kept), axis=0)
        return self._fit(trials[0, kept], theta + steps[0, kept], _CLOSE, inverses)

    def patience(self, leader: Model, arrivals: int, thorough: bool) -> int:
        """Ask more starts to agree on a rough likelihood, and else try as long as is cheap."""
        if not thorough:
            return 0 if self._rankers_per_item >= _FEW_RANKERS or arrivals > 1 else 1
        wide = np.ptp(leader.parameters[0]) > _WIDE
        rough = self._rankers_per_item < _FEW_RANKERS / 3 or self._signal(leader) < _WEAK_SIGNAL
        if not wide and arrivals >= (6 if rough else 3):
            return 0
        if self._effort > 8 and (wide or arrivals < 3 or self._rankers_per_item < 2):
            return 5
        return 2 if self._effort > 4 else 1

    def contenders(self, thorough: bool) -> Model | None:
        """Explore a subsample of many rows, unless that is too near uniform to be a guide."""
        if self.rows.n_rows <= 3 * _SUBSAMPLE_ROWS:
            return None
        subsample = self.rows.thinned(max(_SUBSAMPLE_ROWS, self.rows.n_rows / 10))
        on_subsample = Rough(subsample, self.layout)
        best, maxima = on_subsample.explore(thorough)
        if on_subsample._signal(best) < 3 * _WEAK_SIGNAL:
            return None
        k = self.rows.n_items
        return each_way(Model.joined(best.best(), maxima.best(30, 3 * k)), 2, within=k / 4)

    def _signal(self, leader: Model) -> float:
        """Return the gain over uniform rankings, (loglik + N log K!) / K^2."""
        k = self.rows.n_items
        return float(leader.loglik[0] + self._screen.total * math.lgamma(k + 1)) / k**2
