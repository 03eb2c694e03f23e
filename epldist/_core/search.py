"""The search for the maximum-likelihood reference order."""

import numpy as np

from .batch import Array, ByPosition
from .heuristics import HEURISTICS
from .moves import combine_moves, greedy_orders, kick, move_gains, single_moves
from .partial import Data, PartialByPosition
from .partial_search import search_partial
from .profile import N_BEST, TIE, Found, Profile
from .sampling import all_orders
from .streams import stream
from .support import first_guess


def directed(data: ByPosition, method: str) -> Array:
    """Return a heuristic's order for one sample, in the direction that fits better."""
    profile = Profile(data)
    profile.loglik(_both_ways(HEURISTICS[method](data.counts)))
    return profile.best(1)[0][0]


def search(data: Data, thorough: bool = True) -> Found:
    """Find the best orders for a batch of one sample.

    The result depends on the data alone. The thorough search continues the quick one, and so is
    never worse.
    """
    if isinstance(data, PartialByPosition):
        return search_partial(data, thorough)
    k = data.n_items
    profile = Profile(data)
    exhaustive = k <= 5 or (thorough and (k == 6 or (k == 7 and data.n_rows <= 400)))
    if exhaustive:
        profile.loglik(all_orders(k))
    else:
        _climb_from_heuristic(profile)
        # With few rankers an item, one start often ends on a lesser peak.
        if thorough or data.total[0] < 15 * k:
            rng = stream("search")
            ends = _climb_from_many(profile, rng)
            if thorough:
                _shake(profile, ends, rng)
    orders, logliks = profile.best(N_BEST)
    plain = profile.loglik(_both_ways(np.arange(k)[None])) if thorough else None
    return Found(orders, logliks, profile.theta(orders), exhaustive, plain)


def _both_ways(orders: Array) -> Array:
    return np.vstack([orders, orders[:, ::-1]]).astype(np.uint8)


def _distinct(orders: Array) -> Array:
    return orders[list({rho.tobytes(): row for row, rho in enumerate(orders)}.values())]


def _climb_from_heuristic(profile: Profile) -> None:
    data = profile.data
    guesses = _both_ways(HEURISTICS["marginal_pca"](data.counts))
    starts = greedy_orders(data, first_guess(data.in_order(guesses)))
    values = profile.loglik(starts)
    # A direction that trails by far does not catch up.
    _climb(profile, _distinct(starts[values > values.max() - 2 * data.n_items]), n_near=2)


def _effort(data: ByPosition) -> tuple[float, int]:
    """Return how many steps a fixed budget buys, and the number of walkers to spend it on."""
    # Small samples have the roughest likelihoods and the cheapest fits, so they get the most.
    squared = data.n_items**2
    effort = 2e6 / (squared * max(data.n_rows, squared / 2))
    return effort, int(np.clip(effort, 4, 16))


def _climb_from_many(profile: Profile, rng: np.random.Generator) -> Array:
    data = profile.data
    forward = np.arange(data.n_items)
    _, walkers = _effort(data)
    guesses = [heuristic(data.counts) for heuristic in HEURISTICS.values()]
    shuffled = rng.permuted(np.tile(forward, (walkers // 2, 1)), axis=1)
    starts = _rebuild(profile, _both_ways(np.vstack([*guesses, forward, shuffled])))
    return _climb(profile, _contenders(profile, starts, 2 * walkers), n_near=3)


def _shake(profile: Profile, ends: Array, rng: np.random.Generator) -> None:
    """Kick the best orders and climb again, until several rounds in a row find nothing."""
    effort, walkers = _effort(profile.data)
    idle = 0
    while idle < 1 + (effort > 4) + (effort > 40):
        leader, record = profile.best(1)
        elite = _contenders(profile, np.vstack([ends, leader]), 4)
        parents = elite[np.arange(2 * walkers) % len(elite)]
        kicked = np.array([kick(rho, rng) for rho in parents])
        values = profile.loglik(kicked, parents)
        ends = _climb(profile, kicked[np.argsort(-values, kind="stable")[:walkers]], n_near=3)
        polished = _climb(profile, profile.best(1)[0], n_near=int(np.clip(4 * effort, 12, 400)))
        ends = np.vstack([ends, elite, polished])
        idle = idle + 1 if profile.best(1)[1][0] < record[0] + 10 * TIE else 0


def _rebuild(profile: Profile, starts: Array) -> Array:
    """Replace each start by the greedy order for its support, where that is better."""
    before = profile.loglik(starts)
    rebuilt = greedy_orders(profile.data, profile.theta(starts))
    return np.where((profile.loglik(rebuilt, starts) > before)[:, None], rebuilt, starts)


def _contenders(profile: Profile, orders: Array, most: int) -> Array:
    """Keep the best distinct orders."""
    orders = _distinct(orders)
    return orders[np.argsort(-profile.loglik(orders), kind="stable")[:most]]


def _climb(profile: Profile, orders: Array, n_near: int) -> Array:
    """Move single positions uphill from each order, and return the orders where that stops.

    Moves that gain at the current support are taken first. Then the `n_near` nearest misses are
    refitted, since a move that loses at this support may gain at its own.
    """
    source, target, rearranged = single_moves(profile.data.n_items)
    ends: list[Array] = []
    while len(orders):
        proposals = []
        for first in range(0, len(orders), profile.block):
            part = orders[first : first + profile.block]
            all_gains = move_gains(profile.data.in_order(part), profile.theta(part))
            for rho, gains in zip(part, all_gains, strict=True):
                near = np.argsort(-gains[source, target], kind="stable")[:n_near]
                proposals.append((combine_moves(rho, gains), rho[rearranged[near]]))
        values = profile.loglik(orders)
        moved = np.array([combined for combined, _ in proposals])
        rising = profile.loglik(moved, orders) > values + TIE
        stuck = np.flatnonzero(~rising)
        if stuck.size:
            misses = np.array([proposals[walker][1] for walker in stuck])
            parents = np.repeat(orders[stuck], misses.shape[1], axis=0)
            refitted = profile.loglik(misses.reshape(parents.shape), parents).reshape(
                len(stuck), -1
            )
            moved[stuck] = misses[np.arange(len(stuck)), refitted.argmax(axis=1)]
            rising[stuck] = refitted.max(axis=1) > values[stuck] + TIE
        ends.extend(orders[~rising])
        orders = _distinct(moved[rising])
    return np.array(ends)
