"""Markov chains on the exact posterior.

A chain is a few independent walkers, moved together so that numpy has enough to do, whose draws are
laid end to end. A sweep makes three Metropolis-Hastings moves, each of which leaves the posterior
unchanged:

1. `jump`: an independence proposal of an order and a support, which can cross between modes;
2. `move_orders`: a move of one position, with a matching change of the support;
3. `move_support`: Hamiltonian Monte Carlo on the support, at a fixed order.

A warm-up tunes the Hamiltonian step size, and the number of sweeps and moves for each draw.
"""

import math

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


def run_chains(
    target: Target, proposals: Proposals, n_draws: int, key: Key, numbers: range
) -> Array:
    """Run the numbered chains.

    Returns
    -------
    (chains, draws, M + K) array
        Each draw is its order (M values), its parameters (K - 1) and its log-density.
    """
    return np.array(
        [_Chain(target, proposals, rng).run(n_draws) for rng in substreams(key, numbers)]
    )


def by_walker(draws: Array) -> Array:
    """Cut (chain, draw, ...) draws into (walker, draw, ...), less any walker that was cut short."""
    each = math.ceil(draws.shape[1] / _WALKERS)
    return draws[:, : draws.shape[1] // each * each].reshape(-1, each, *draws.shape[2:])


class _Chain:
    """The walkers' present `orders` and `parameters`, and the log-density `value` of each."""

    def __init__(self, target: Target, proposals: Proposals, rng: np.random.Generator) -> None:
        self.target = target
        self.proposals = proposals
        self.rng = rng
        # Walkers start further apart than the posterior is wide, so that disagreement can show.
        self.orders = proposals.draw(_WALKERS, rng, proposals.flattened)[0]
        self.parameters = proposals.shapes.centre[proposals.find(self.orders)]
        self.value = target.log_density(self.orders, self.parameters)
        self._counts = target.data.counts[0]
        self._step_size = 1.2 / self.parameters.shape[1] ** 0.25
        # The item that belongs to each position, if the rankers had to agree on one ordering.
        self._usual_item = scipy.optimize.linear_sum_assignment(self._counts, maximize=True)[1]

    def run(self, n_draws: int) -> Array:
        """Warm up, settle the step and the effort, and then keep them fixed for the draws."""
        space = self.target.space
        # Where most walkers jump to a fresh draw in every sweep, little else is needed.
        easy = self._warm_up() > 0.55
        n_sweeps = 1 if easy else 3
        n_moves = 2 if easy else len(space.classes) // 2 + 2
        if space.only is not None or (easy and self.proposals.lists_every_order):
            n_moves = 0
        per_walker = math.ceil(n_draws / _WALKERS)
        n_discarded = 0 if easy else max(15, per_walker // 4)

        draws = []
        for _ in range(n_discarded + per_walker):
            for _ in range(n_sweeps):
                self.jump()
                self.move_orders(n_moves)
                self.move_support()
            orders = space.any_alike(self.orders, self.rng)
            draws.append(np.column_stack([orders, self.parameters, self.value]))
        kept = np.array(draws[n_discarded:])
        return kept.swapaxes(0, 1).reshape(per_walker * _WALKERS, -1)[:n_draws]

    def _warm_up(self) -> float:
        """Tune the step size to accept 75% of the time; return the share of walkers that jump."""
        jumped = []
        for _ in range(16):
            jumped.append(self.jump())
            self.move_orders(0 if self.proposals.lists_every_order else 3)
            accepted = self.move_support()
            self._step_size *= np.exp(0.7 * (accepted - 0.75))
        return float(np.mean(jumped[4:]))

    def jump(self) -> float:
        """Propose listed orders with fresh supports, `_JUMPS` times; return the share that moved.

        With the weight r = posterior / proposal density, a jump has the chance min(1, r_new / r).
        """
        orders, parameters = self.proposals.draw(_JUMPS * _WALKERS, self.rng)
        value = self.target.log_density(orders, parameters)
        log_r_new = value - self.proposals.log_density(orders, parameters)
        log_r = self.value - self.proposals.log_density(self.orders, self.parameters)
        moved = np.zeros(_WALKERS, bool)
        for new in np.arange(len(value)).reshape(_JUMPS, -1):
            taken = self._accept(log_r_new[new] - log_r, orders[new], parameters[new], value[new])
            log_r[taken] = log_r_new[new][taken]
            moved |= taken
        return float(moved.mean())

    def move_orders(self, n_moves: int) -> None:
        """Propose nearby orders, with a change of the support that the way back undoes exactly.

        The proposal is symmetric and keeps volume, so only the posterior enters the ratio.
        """
        space = self.target.space
        each = np.arange(_WALKERS)[:, None]
        for _ in range(n_moves):
            before = space.any_alike(self.orders, self.rng)
            after = before[each, self._rearrangements()]
            orders = canonical(after, space.classes)
            theta = theta_of(self.parameters)
            if len(self._usual_item) == theta.shape[1] and self.rng.random() < 0.3:
                # Among like-minded rankers, a support belongs to a stage more than to an item.
                theta[each, self._usual_item[after]] = theta[each, self._usual_item[before]]
            else:
                guesses = first_guesses(self._counts, np.vstack([orders, self.orders]))
                new_guess, old_guess = guesses[:_WALKERS], guesses[_WALKERS:]
                theta += self.rng.uniform(0.5, 1.8) * (new_guess - old_guess)
            parameters = parameters_of(theta)
            value = self.target.log_density(orders, parameters)
            self._accept(value - self.value, orders, parameters, value)

    def move_support(self) -> float:
        """Take a Hamiltonian step; return the share of walkers that moved.

        With R the root of the nearest proposal's scale, and a standard normal momentum p, a
        leapfrog step of size h is

            p += h / 2 R' gradient,  parameters += h R p,  p += h / 2 R' gradient.

        The end is accepted with the chance min(1, exp(H_start - H_end)), where the energy H is
        |p|^2 / 2 less the log-density.
        """
        density = Density.of(self.target, self.orders)
        root = self.proposals.shapes.root
        nearest = self.proposals.nearest(self.orders)
        parameters = self.parameters
        n_leapfrog = 2 + min(parameters.shape[1] // 20, 10)
        h = self._step_size * self.rng.uniform(0.3, 1.2, (_WALKERS, 1))
        momentum = self.rng.standard_normal(parameters.shape)
        start_energy = (momentum**2).sum(axis=1) / 2 - self.value

        value, gradient = density(parameters)
        force = times(root.mT, nearest, gradient)
        for _ in range(n_leapfrog):
            momentum += h / 2 * force
            parameters = parameters + h * times(root, nearest, momentum)
            value, gradient = density(parameters)
            force = times(root.mT, nearest, gradient)
            momentum += h / 2 * force
        log_ratio = start_energy + value - (momentum**2).sum(axis=1) / 2
        return float(self._accept(log_ratio, self.orders, parameters, value).mean())

    def _rearrangements(self) -> Array:
        """Draw moves of one position, mostly short. Each is as likely as its inverse."""
        source, target, rearranged = single_moves(self.orders.shape[1])
        chances = np.cumsum(np.abs(source - target) ** -1.5)
        return rearranged[np.searchsorted(chances, self.rng.random(_WALKERS) * chances[-1])]

    def _accept(self, log_ratio: Array, orders: Array, parameters: Array, value: Array) -> Array:
        """Move each walker with the chance min(1, exp(log_ratio)), and flag those that moved."""
        log_uniform = -self.rng.standard_exponential(_WALKERS)
        taken = log_ratio > log_uniform
        self.orders[taken] = orders[taken]
        self.parameters[taken] = parameters[taken]
        self.value[taken] = value[taken]
        return taken
