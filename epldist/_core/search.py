"""The search for the maximum-likelihood reference order."""

import math

import numpy as np

from .batch import Array, ByPosition
from .climbing import Climber
from .heuristics import HEURISTICS
from .moves import kick
from .partial import Data, PartialByPosition, subsample
from .partial_search import search_partial
from .profile import N_BEST, Found, Profile
from .sampling import all_orders
from .scout import Walkers, joined
from .streams import stream

# A sample with several times these rows is first explored on a part of them.
_EXPLORED = 2500


def directed(data: ByPosition, method: str) -> Array:
    """Return a heuristic's order for one sample, in the direction that fits better."""
    profile = Profile(data)
    profile.loglik(_both_ways(HEURISTICS[method](data.counts)))
    return profile.best(1)[0][0]


def search(data: Data, thorough: bool = True) -> Found:
    """Find the best orders for a batch of one sample. The result depends on the data alone."""
    if isinstance(data, PartialByPosition):
        return search_partial(data, thorough)
    k, profile = data.n_items, Profile(data)
    ends = _both_ways(np.arange(k)[None])
    exhaustive = k <= 5 or (thorough and (k == 6 or (k == 7 and data.n_rows <= 400)))
    if exhaustive:
        profile.loglik(all_orders(k))
    else:
        climber = Climber(data)
        close = explore(climber, thorough)[0]
        if thorough:
            close = joined(climber.fit(ends, climber.guess(ends), 0.1), close)
        # Bootstraps, which search quickly, want the best order and not the runners-up.
        close = close if thorough else close.best(N_BEST, within=0.5)
        profile.loglik(close.orders, close.theta)
    orders, logliks = profile.best(N_BEST)
    plain = profile.loglik(ends) if thorough else None
    return Found(orders, logliks, profile.theta(orders), exhaustive, plain)


def explore(climber: Climber, thorough: bool) -> tuple[Walkers, Walkers]:
    """Return the orders that deserve an exact fit, and the peaks that were met."""
    data, k, rng = climber.data, climber.n_items, stream("search")
    if data.n_rows > 3 * _EXPLORED and (met := _from_a_part(climber, thorough)):
        peaks = climber.climb(climber.fit(met.orders, met.theta, 3.0))
        return climber.polish(peaks, N_BEST), peaks
    # Small samples have the roughest likelihoods and the cheapest fits, so they get the most.
    effort = 2e6 / (k**2 * max(data.n_rows, k**2 / 2))
    most = int(np.clip(4 * effort, 12, 400))
    n = int(np.clip(min(effort, 0.8 * k), 2 if effort < 0.3 else 4, 16))
    counts, few = climber.counts[None].round(), climber.total < 15 * k
    guesses = [HEURISTICS["marginal_pca"](counts)]
    # With few rankers an item, one start often ends on a lesser peak.
    if thorough or few:
        shuffled = rng.permuted(np.tile(np.arange(k), (n // (4 - 2 * thorough), 1)), axis=1)
        guesses += [HEURISTICS["pca"](counts), np.arange(k), shuffled]
    starts = climber.start(_both_ways(np.vstack(guesses)))
    # With many, a direction that trails by far does not catch up.
    starts = starts.best(n + n * thorough, within=np.inf if thorough or few else 2 * k)
    peaks = climber.climb(starts)
    if not thorough and (not few or climber.arrivals(starts, peaks.best(1).orders[0]) > 1):
        return peaks, peaks
    close = climber.polish(peaks, most)
    arrivals = climber.arrivals(starts, close.orders[0])
    # The fewer the rankers, the more climbs must agree.
    enough = 2 if climber.total >= 10 * k and k <= 12 else 3 if climber.total >= 5 * k else 6
    # Many rankers who are close to uniform leave a likelihood as rough as a few do.
    if thorough and _signal(climber, close) < 1.5:
        enough = 6
    # Supports that lie far apart, as in a near-unanimous sample, make screening unreliable.
    wide = np.ptp(close.theta[0]) > 12
    if arrivals >= enough and not wide:
        return close, peaks
    # The climbs disagree, so the best orders are kicked until several rounds find nothing.
    idle, rough = 0, arrivals < 3 or climber.total < 2 * k or wide
    while idle < 1 + thorough * ((effort > 4) + rough * 3 * (effort > 8)):
        elite, record = joined(close.best(1), peaks).best(4), close.values[0]
        kicked = climber.kicked(elite.take(np.arange(3 * n) % len(elite.values)), rng)
        mirrored = climber.fit(elite.orders[:2, ::-1], -elite.theta[:2], 1.0)
        if wide:
            mirrored = joined(mirrored, climber.start(kick(np.tile(mirrored.orders, (n, 1)), rng)))
        peaks = joined(elite, climber.climb(joined(kicked.best(3 * n // 2), mirrored)))
        close = climber.polish(joined(close, peaks), most, deep=rough and thorough)
        idle = idle + 1 if close.values[0] < record + 0.02 else 0
    return close, peaks


def _from_a_part(climber: Climber, thorough: bool) -> Walkers | None:
    """Return the contenders on a subsample, unless that is too near uniform to be a guide."""
    k, share = climber.n_items, max(_EXPLORED / climber.data.n_rows, 0.1)
    part = Climber(subsample(climber.data, share))
    close, peaks = explore(part, thorough)
    if _signal(part, close) < 4:
        return None
    met = joined(close.best(1), peaks.best(30, within=3 * k))
    # An order and its near reverse are far apart, so the best of each kind goes on.
    centred = met.theta - met.theta.mean(axis=1, keepdims=True)
    against = centred @ centred[0] < 0
    alike = met.take(~against).best(2, within=k / 4)
    return joined(alike, met.take(against).best(1)) if against.any() else alike


def _signal(climber: Climber, close: Walkers) -> float:
    """Return the leader's gain in log-likelihood over uniform rankings, in units of K squared."""
    k = climber.n_items
    return float(close.values[0] + climber.total * math.lgamma(k + 1)) / k**2


def _both_ways(orders: Array) -> Array:
    return np.vstack([orders, orders[:, ::-1]]).astype(np.uint8)
