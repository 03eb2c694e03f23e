"""Markov chains on the exact posterior.

A chain is a few independent walkers, moved together so that numpy has enough to do, whose draws are
laid end to end. Each of the three moves leaves the posterior unchanged.
"""

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on use

from ..fitting.estimate import first_guesses
from ..orders.space import canonical, single_moves
from ..rows.indexing import Array
from ..rows.streams import Key, substreams
from .posterior import Density, Target, parameters_of, theta_of
from .proposals import Proposals, times

_WALKERS = 10
_JUMPS = 4


def chain_block(
    target: Target, proposals: Proposals, n_draws: int, key: Key, numbers: range
) -> Array:
    """Return the (chain, draw, M + K) draws of numbered chains: order, point and log-density."""
    return np.array(
        [_Chain(target, proposals, rng).run(n_draws) for rng in substreams(key, numbers)]
    )


def by_walker(draws: Array) -> Array:
    """Cut (chain, draw, ...) draws into (walker, draw, ...), less any walker that was cut short."""
    each = -(-draws.shape[1] // _WALKERS)
    return draws[:, : draws.shape[1] // each * each].reshape(-1, each, *draws.shape[2:])


class _Chain:
    def __init__(self, target: Target, proposals: Proposals, rng: np.random.Generator) -> None:
        self.target, self.proposals, self.rng = target, proposals, rng
        # Walkers start further apart than the posterior is wide, so that disagreement can show.
        self.orders = proposals.draw(_WALKERS, rng, proposals.flattened)[0]
        self.parameters = proposals.shapes.centre[proposals.find(self.orders)]
        self.value = target.log_density(self.orders, self.parameters)
        self._counts, self._step = target.data.counts[0], 1.2 / self.parameters.shape[1] ** 0.25
        # The item that belongs to each position, if the rankers had to agree on one ordering.
        self._usual = scipy.optimize.linear_sum_assignment(self._counts, maximize=True)[1]

    def run(self, n_draws: int) -> Array:
        """Warm up, settle the step and the effort, and then keep them fixed for the draws."""
        each, space = -(-n_draws // _WALKERS), self.target.space
        jumped = []
        for _ in range(16):
            jumped.append(self.jump())
            self.move_orders(0 if self.proposals.whole else 3)
            self._step *= np.exp(0.7 * (self.move_support() - 0.75))
        # Where most walkers jump to a fresh draw in every sweep, little else is needed.
        easy = np.mean(jumped[4:]) > 0.55
        n_sweeps = 1 if easy else 3
        n_moves = 2 if easy else len(space.classes) // 2 + 2
        if space.only is not None or (easy and self.proposals.whole):
            n_moves = 0
        draws = []
        for _ in range(each + (0 if easy else max(15, each // 4))):
            for _ in range(n_sweeps):
                self.jump()
                self.move_orders(n_moves)
                self.move_support()
            orders = space.any_alike(self.orders, self.rng)
            draws.append(np.column_stack([orders, self.parameters, self.value]))
        return np.array(draws[-each:]).swapaxes(0, 1).reshape(each * _WALKERS, -1)[:n_draws]

    def jump(self) -> float:
        """Propose an order that is listed, with a fresh support; return the share that moved."""
        orders, parameters = self.proposals.draw(_JUMPS * _WALKERS, self.rng)
        value = self.target.log_density(orders, parameters)
        excess = value - self.proposals.log_density(orders, parameters)
        own = self.value - self.proposals.log_density(self.orders, self.parameters)
        moved = np.zeros(_WALKERS, bool)
        for run in np.arange(len(value)).reshape(_JUMPS, -1):
            taken = self._accept(excess[run] - own, orders[run], parameters[run], value[run])
            own[taken] = excess[run][taken]
            moved |= taken
        return float(moved.mean())

    def move_orders(self, n_moves: int) -> None:
        """Propose nearby orders, with a change of the support that the way back undoes exactly."""
        space, rows = self.target.space, np.arange(_WALKERS)[:, None]
        for _ in range(n_moves):
            before = space.any_alike(self.orders, self.rng)
            after = before[rows, self._rearrangements()]
            orders, theta = canonical(after, space.classes), theta_of(self.parameters)
            if len(self._usual) == theta.shape[1] and self.rng.random() < 0.3:
                # Among like-minded rankers, a support belongs to a stage more than to an item.
                theta[rows, self._usual[after]] = theta[rows, self._usual[before]]
            else:
                guesses = first_guesses(self._counts, np.vstack([orders, self.orders]))
                theta += self.rng.uniform(0.5, 1.8) * (guesses[:_WALKERS] - guesses[_WALKERS:])
            value = self.target.log_density(orders, parameters := parameters_of(theta))
            self._accept(value - self.value, orders, parameters, value)

    def move_support(self) -> float:
        """Take a Hamiltonian step in the proposals' metric; return the share that moved."""
        objective = Density.of(self.target, self.orders)
        root, which = self.proposals.shapes.root, self.proposals.nearest(self.orders)
        step = self._step * self.rng.uniform(0.3, 1.2, (_WALKERS, 1))
        parameters, push = self.parameters, self.rng.standard_normal(self.parameters.shape)
        energy = (push**2).sum(axis=1) / 2 - self.value
        force = times(root.mT, which, objective(parameters)[1])
        for _ in range(2 + parameters.shape[1] // 20 if parameters.shape[1] < 200 else 12):
            push += step / 2 * force
            parameters = parameters + step * times(root, which, push)
            value, gradient = objective(parameters)
            push += step / 2 * (force := times(root.mT, which, gradient))
        gain = energy + value - (push**2).sum(axis=1) / 2
        return float(self._accept(gain, self.orders, parameters, value).mean())

    def _rearrangements(self) -> Array:
        """Draw moves of one position, mostly short. Each is as likely as its inverse."""
        source, target, rearranged = single_moves(self.orders.shape[1])
        chances = np.cumsum(np.abs(source - target) ** -1.5)
        return rearranged[np.searchsorted(chances, self.rng.random(_WALKERS) * chances[-1])]

    def _accept(self, log_ratio: Array, orders: Array, parameters: Array, value: Array) -> Array:
        taken = log_ratio > -self.rng.standard_exponential(_WALKERS)
        self.orders[taken], self.parameters[taken] = orders[taken], parameters[taken]
        self.value[taken] = value[taken]
        return taken
