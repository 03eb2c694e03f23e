"""Proposals for better reference orders, at a fixed support.

At a fixed support the log-likelihood depends on the order only through the set of positions
still open at each stage. Sets are scored here in float32, which is fast and only ranks the
proposals: the search refits each one that it takes in full precision.
"""

from functools import cache

import numpy as np

from .batch import CELLS, Array, ByPosition, ByStage


def _weights32(theta: Array) -> Array:
    # A wider spread is scaled down, so that ratios of supports stay within float32.
    theta = theta - theta.max(axis=1, keepdims=True)
    return np.exp(theta * 80 / np.maximum(-theta.min(axis=1, keepdims=True), 80)).astype(np.float32)


@cache
def _open_sets(k: int) -> Array:
    """Return 0/1 rows (K - 1, K, K): the old stages open at stage t + 1 if stage a crosses it."""
    t, a, member = np.ogrid[1:k, :k, :k]
    delayed = (member > t) | (member == a)
    advanced = (member >= t - 1) & (member != a)
    return np.where(a < t, delayed, advanced).astype(np.float32)


def move_gains(batch: ByStage, theta: Array) -> Array:
    """Return the (B, K, K) gain from moving the position filled at stage a to stage b."""
    k = batch.n_items
    support = _weights32(theta)
    loss = np.zeros((batch.size, k - 1, k))
    for slab in batch.slabs():
        chosen = slab.by_slot(support)
        column = slab.weights.astype(np.float32)[:, :, None]
        # Sums of positive terms only: subtracting a dominant item would cancel everything else.
        today = np.triu(np.ones((k, k), np.float32)) @ chosen.reshape(k, -1)
        step = max(1, CELLS // chosen.size)
        for start in range(0, k - 1, step):
            stages = slice(start, start + step)
            sets = _open_sets(k)[stages]
            ratio = (sets.reshape(-1, k) @ chosen.reshape(k, -1)).reshape(len(sets), k, -1)
            ratio /= today[1:][stages, None]
            logs = np.log(ratio, out=ratio).reshape(-1, *chosen.shape[1:]).swapaxes(0, 1)
            loss[:, stages] += (logs @ column).reshape(batch.size, -1, k)
    running = np.zeros((batch.size, k, k))
    running[:, :, 1:] = loss.cumsum(axis=1).transpose(0, 2, 1)
    crossed = running - np.diagonal(running, axis1=1, axis2=2)[:, :, None]
    return crossed * np.sign(np.arange(k)[:, None] - np.arange(k))


@cache
def single_moves(k: int) -> tuple[Array, Array, Array]:
    """Return each distinct move as (from, to, the rearrangement of stages that makes it)."""
    pairs = [(a, b) for a in range(k) for b in range(k) if b not in (a, a - 1)]
    rearranged = [np.insert(np.delete(np.arange(k), a), b, a) for a, b in pairs]
    source, target = np.array(pairs).T
    return source, target, np.array(rearranged, np.uint8)


def combine_moves(rho: Array, gains: Array) -> Array:
    """Make the best gaining moves that cross no stage in common, whose gains therefore add up."""
    source, target, rearranged = single_moves(len(rho))
    gain = gains[source, target]
    low, high = np.minimum(source, target), np.maximum(source, target)
    while gain[best := gain.argmax()] > 1e-6:
        rho = rho[rearranged[best]]
        gain[(low <= high[best]) & (high >= low[best])] = 0
    return rho


def greedy_orders(data: ByPosition, theta: Array) -> Array:
    """Build an order for each (W, K) log-support, from the last stage back to the first."""
    k, walkers = data.n_items, np.arange(len(theta))
    support = _weights32(theta)
    runs = data.slices(CELLS // len(theta))
    filled = [support.take(data.orders[0], axis=1)] if len(runs) == 1 else None
    weights = data.weights[0].astype(np.float32)
    behind = np.zeros((len(theta), 1, data.n_rows), np.float32)
    taken = np.zeros((len(theta), k))
    rho = np.empty((len(theta), k), np.uint8)
    for stage in range(k - 1, -1, -1):
        cost = taken.copy()
        for rows in runs:
            own = filled[0] if filled else support.take(data.orders[0, :, rows], axis=1)
            open_support = own + behind[:, :, rows]
            cost += np.log(open_support, out=open_support) @ weights[rows]
        rho[:, stage] = best = cost.argmin(axis=1)
        taken[walkers, best] = np.inf
        behind[:, 0] += support[walkers[:, None], data.orders[0, best]]
    return rho


def kick(rho: Array, rng: np.random.Generator) -> Array:
    """Reverse a random run of stages, move it elsewhere, or both."""
    low, high = np.sort(rng.choice(len(rho) + 1, 2, replace=False))
    run, rest = rho[low:high], np.concatenate([rho[:low], rho[high:]])
    kind = rng.integers(3) if len(run) > 1 else 1
    place = low if kind == 0 else rng.integers(len(rest) + 1)
    return np.insert(rest, place, run if kind == 1 else run[::-1])
