"""Proposals for better reference orders, at a fixed support.

At a fixed support the log-likelihood depends on the order only through the set of positions
still open at each stage.
"""

from functools import cache

import numpy as np

from .batch import CELLS, Array
from .scout import Scout, relative


@cache
def _open_sets(k: int, reach: int) -> tuple[Array, Array]:
    """Return 0/1 rows of the old stages that are open at stage t if stage a crosses it.

    Their flat places in a (K - 1, K) table of (t, a) come second. Today's own sets end the rows.
    """
    t, a, member = np.ogrid[1:k, :k, :k]
    delayed = (member > t) | (member == a)
    advanced = (member >= t - 1) & (member != a)
    places = np.flatnonzero(np.abs(t - 0.5 - a) < reach)
    sets = np.where(a < t, delayed, advanced).reshape(-1, k)[places]
    return np.vstack([sets, (member >= t)[:, 0]]).astype(np.float32), places


def move_gains(scout: Scout, orders: Array, theta: Array, reach: int) -> Array:
    """Return the (C, K, K) gain from moving the position filled at stage a to stage b.

    It is right for moves of at most `reach` stages.
    """
    size, k = orders.shape
    sets, places = _open_sets(k, reach)
    support, logs = relative(theta)[1], np.zeros((size, len(sets)))
    for items, weights, _ in scout.runs():
        some = max(1, CELLS // len(weights))
        for first in range(0, size, step := max(1, some // len(sets))):
            c = slice(first, first + step)
            chosen = support[c].take(items, axis=1, mode="clip")
            chosen = chosen[np.arange(len(chosen))[:, None], orders[c]]
            for start in range(0, len(sets), some):
                # Sums of positive terms: subtracting a dominant item would cancel all the rest.
                left = sets[start : start + some] @ chosen
                logs[c, start : start + some] += np.log(left, out=left) @ weights
    running = np.zeros((size, k * k))
    running[:, places + k] = logs[:, : len(places)] - logs[:, len(places) + places // k]
    running = running.reshape(size, k, k).cumsum(axis=1).mT
    crossed = running - np.diagonal(running, axis1=1, axis2=2)[:, :, None]
    return crossed * np.sign(np.arange(k)[:, None] - np.arange(k))


@cache
def single_moves(k: int, reach: int | None = None) -> tuple[Array, Array, Array]:
    """Return each distinct move as (from, to, the rearrangement of stages that makes it)."""
    shift = np.arange(k) - np.arange(k)[:, None]
    source, target = np.nonzero((shift != 0) & (shift != -1) & (np.abs(shift) <= (reach or k)))
    keys = np.tile(np.arange(k, dtype=float), (len(source), 1))
    keys[np.arange(len(source)), source] = target + np.sign(target - source) / 2
    return source, target, keys.argsort(axis=1).astype(np.uint8)


def combine_moves(orders: Array, gains: Array, reach: int | None = None) -> Array:
    """Make the best of (C, moves) gains that cross no stage in common, and therefore add up."""
    source, target, rearranged = single_moves(orders.shape[1], reach)
    low, high = np.minimum(source, target), np.maximum(source, target)
    rows = np.arange(len(orders))[:, None]
    while (gaining := gains[rows, best := gains.argmax(axis=1)[:, None]] > 1e-6).any():
        orders = np.where(gaining, orders[rows, rearranged[best[:, 0]]], orders)
        gains = gains * ((low > high[best]) | (high < low[best])) * gaining
    return orders


def greedy_orders(scout: Scout, theta: Array) -> Array:
    """Build an order for each (C, K) log-support, from the last stage back to the first."""
    k, items, weights = scout.n_items, scout.data.orders[0], scout.data.weights[0]
    step = max(1, CELLS // items.size)
    if len(theta) > step:
        parts = [theta[first : first + step] for first in range(0, len(theta), step)]
        return np.concatenate([greedy_orders(scout, part) for part in parts])
    own, walkers = relative(theta)[1].take(items, axis=1, mode="clip"), np.arange(len(theta))
    weights, behind = weights.astype(own.dtype), np.zeros_like(own[:, 0])
    orders = np.tile(np.arange(k, dtype=np.uint8), (len(theta), 1))
    # The positions not yet placed are kept in front, so each stage looks at one fewer.
    for stage in range(k - 1, 0, -1):
        left = own[:, : stage + 1] + behind[:, None]
        best = (np.log(left, out=left) @ weights).argmin(axis=1)
        behind += own[walkers, best]
        own[walkers, best] = own[:, stage]
        orders[walkers, best], orders[:, stage] = orders[:, stage].copy(), orders[walkers, best]
    return orders


def kick(orders: Array, rng: np.random.Generator) -> Array:
    """Reverse a random run of stages of each (C, K) order, move it elsewhere, or both."""
    size, k = orders.shape
    first, other, place, kind = rng.integers([k + 1, k, 10**6, 3], size=(size, 1, 4)).transpose(
        2, 0, 1
    )
    other += other >= first
    low, high, stages = np.minimum(first, other), np.maximum(first, other), np.arange(k)
    place %= np.maximum(k - (high - low), 1)
    place += (place >= low) * (high - low + 1)
    place = np.where((kind == 0) & (high - low > 1), low, place)
    within = place - 0.5 + np.where(kind == 1, stages, -stages) / (2 * k)
    keys = np.where((stages >= low) & (stages < high), within, stages)
    return orders[np.arange(size)[:, None], keys.argsort(axis=1)]
