"""The climber for complete rankings in one plain group, which judges moves by a `Screen`.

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
_BUDGET, _WALKERS = 2e6, (4, 16)
# Walkers move a position by at most so many stages, and screen so many single moves a step.
_REACH, _NEAR = 10, 3
# The precision of walkers' values, and of the leaders'.
_ROUGH, _CLOSE = 1.0, 0.01
# A sample with three times these rows is first explored on a part of them.
_EXPLORED = 2500
# Likelihoods are rough with fewer rankers an item than this, with a gain over uniform rankings
# below this times K squared, or with log-supports further apart than this.
_FEW, _FAINT, _WIDE = 15, 1.5, 12


class Rough(Climber):
    """Climbs by gains at a fixed support, and one Newton step from there."""

    least_gain, other_maximum = -0.05, np.inf

    def __init__(self, rows: Rows, layout: ParameterLayout) -> None:
        super().__init__(rows, layout)
        k, self._screen = rows.n_items, Screen(rows)
        self._effort = _BUDGET / (k**2 * max(rows.n_rows, k**2 / 2))
        self.n_walkers = int(np.clip(min(self._effort, 0.8 * k), *_WALKERS))
        self._each_item = self._screen.total / k
        self._polished: set[bytes] = set()

    def _fit(
        self, orders: Array, theta: Array, slack: float, inverse: Array | None = None
    ) -> Model:
        found = Model(
            self.layout, orders[:, None], *self._screen.fit(orders, theta, slack, inverse)
        )
        self.record = self._screen.record
        return found

    def _afresh(self, orders: Array) -> Model:
        """Fit orders loosely, and replace each by the greedy order for its support."""
        theta = first_guesses(self.rows.counts[0], orders, 0)
        theta = self._screen.fit(orders, theta, 0.02 * self._screen.total * theta.shape[1])[0]
        return self._fit(self._screen.greedy(theta), theta, _ROUGH)

    def starts(self, thorough: bool, rng: np.random.Generator) -> Model:
        """Start from the heuristic and, unless a quick search has many rankers, from others."""
        k, counts = self.rows.n_items, self.rows.counts.round()
        if not thorough and self._each_item >= _FEW:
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
        orders, theta, screen = walkers.orders[:, 0], walkers.parameters, self._screen
        source, target, rearranged = single_moves(orders.shape[1], _REACH)
        gains = screen.move_gains(orders, theta, _REACH)[:, source, target]
        each = np.arange(len(theta))
        near = orders[each[:, None, None], rearranged[np.argsort(-gains)[:, :_NEAR]]]
        trials = np.concatenate([combine_moves(orders, gains, _REACH)[:, None], near], axis=1)
        values, steps, promise = screen.promises(
            trials, theta, inverse := screen.inverse(orders, theta)
        )
        best = each, (values + promise).argmax(axis=1)
        orders, theta, values = trials[best], theta + steps[best], (values + promise)[best]
        # A small promise can be trusted; a large one is followed up.
        if (far := promise[best] > _ROUGH + 0.1 * (screen.record - values)).any():
            theta[far], values[far] = screen.fit(orders[far], theta[far], _ROUGH, inverse[far])
        self.record = screen.record
        return Model(self.layout, orders[:, None], theta, values)

    def relatives(self, elite: Model, rng: np.random.Generator) -> Model:
        """Kick the best orders, and turn them round."""
        n = self.n_walkers
        parents = elite.take(np.arange(3 * n) % len(elite.loglik))
        found = [
            self._fit(kick(parents.orders[:, 0], rng), parents.parameters, _ROUGH).best(3 * n // 2)
        ]
        found.append(self._fit(turned := elite.orders[:2, 0, ::-1], -elite.parameters[:2], _ROUGH))
        if np.ptp(elite.parameters[0]) > _WIDE:
            found.append(self._afresh(kick(np.tile(turned, (n, 1)), rng)))
        return Model.joined(*found)

    def polish(self, met: Model) -> Model:
        """Fit the best closely, and screen the leader's moves of any length."""
        k, screen, n = self.rows.n_items, self._screen, N_BEST + 2
        source, target, rearranged = single_moves(k)
        most = int(np.clip(4 * self._effort, 12, 400))
        best = met.best(2)
        best = self._fit(best.orders[:, 0], best.parameters, _CLOSE).best(n)
        while (key := best.orders[0].tobytes()) not in self._polished:
            self._polished.add(key)
            rho, theta, moves = best.orders[0], best.parameters[:1], rearranged
            if most < len(source):
                moves = moves[
                    np.argsort(-screen.move_gains(rho, theta, k)[0, source, target])[:most]
                ]
            trials, inverse = rho[:, moves], screen.inverse(rho, theta)
            values, steps, promise = (part[0] for part in screen.promises(trials, theta, inverse))
            kept = np.argsort(-values - promise)[:n]
            near = self._fit(trials[0, kept], theta + steps[kept], _CLOSE, inverse[kept * 0])
            best = Model.joined(best, near).best(n)
        return best

    def patience(self, leader: Model, arrivals: int, thorough: bool) -> int:
        """Ask more starts to agree on a rough likelihood, and else try as long as is cheap."""
        if not thorough:
            return 0 if self._each_item >= _FEW or arrivals > 1 else 1
        wide = np.ptp(leader.parameters[0]) > _WIDE
        rough = self._each_item < _FEW / 3 or self._signal(leader) < _FAINT
        if not wide and arrivals >= (6 if rough else 3):
            return 0
        if self._effort > 8 and (wide or arrivals < 3 or self._each_item < 2):
            return 5
        return 2 if self._effort > 4 else 1

    def contenders(self, thorough: bool) -> Model | None:
        """Explore a part of a large sample, unless that is too near uniform to be a guide."""
        if self.rows.n_rows <= 3 * _EXPLORED:
            return None
        part = Rough(self.rows.thinned(max(_EXPLORED, self.rows.n_rows / 10)), self.layout)
        best, peaks = part.explore(thorough)
        if part._signal(best) < 3 * _FAINT:
            return None
        k = self.rows.n_items
        return each_way(Model.joined(best.best(), peaks.best(30, 3 * k)), 2, within=k / 4)

    def _signal(self, leader: Model) -> float:
        k = self.rows.n_items
        return float(leader.loglik[0] + self._screen.total * math.lgamma(k + 1)) / k**2
