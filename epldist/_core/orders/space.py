"""The reference orders that a sample can tell apart, and the moves between them."""

import math
from functools import cache

import numpy as np

from ..rows.batch import Rows
from ..rows.indexing import Array, arrangements, invert


def forward_and_backward(n_slots: int) -> Array:
    """Return the forward and the backward order."""
    return both_ways(np.arange(n_slots)[None])


def both_ways(orders: Array) -> Array:
    """Return (C, M) orders, followed by their reverses."""
    return np.vstack([orders, orders[:, ::-1]]).astype(np.uint8)


def position_classes(rows: Rows) -> Array:
    """Number the positions, giving one number to neighbours that are tied in every row."""
    if rows.blocks is None:
        return np.arange(rows.n_slots)
    return np.r_[0, (rows.blocks[0, 1:] != rows.blocks[0, :-1]).any(axis=1).cumsum()]


def canonical(orders: Array, classes: Array) -> Array:
    """Fill the positions of each class in the direction in which the rest of the order runs."""
    orders, m = np.asarray(orders, np.uint8), len(classes)
    if classes[-1] == m - 1:
        return orders
    middle = (np.bincount(classes, np.arange(m)) / np.bincount(classes))[classes]
    falling = middle[orders] @ (np.arange(m) - (m - 1) / 2) < -1e-9
    stages = np.argsort(classes[orders], axis=1, kind="stable")
    mirrored = np.where(falling[:, None], 2 * middle - np.arange(m), np.arange(m))
    return np.take_along_axis(mirrored.round().astype(np.uint8), invert(stages), axis=1)


def distinguishable(classes: Array) -> Array:
    """Return every canonical order."""
    return canonical(invert(arrangements(np.bincount(classes))), classes)


def n_orders(classes: Array) -> int:
    """Return the number of canonical orders."""
    return math.factorial(len(classes)) // math.prod(map(math.factorial, np.bincount(classes)))


def n_choices(rows: Rows) -> int:
    """Return the number of orders that a search of these rows chooses among."""
    if rows.takes_any_order:
        return n_orders(position_classes(rows))
    return 2 if rows.n_slots > 2 else 1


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


def neighbours(rho: Array, classes: Array) -> tuple[Array, Array]:
    """Return the distinct neighbours of an order, and each one's single move, or else -1."""
    m = len(rho)
    source, target, rearranged = single_moves(m)
    # With many positions, only short moves and those to either end are tried.
    short = (np.abs(source - target) <= max(2, 100 // m)) | (target % (m - 1) == 0)
    moves = np.flatnonzero(short | (m <= 12))
    near = rho[rearranged[moves]]
    if classes[-1] < m - 1 and m <= 24:
        # Among hidden positions, a swap moves one that is seen and leaves the others in place.
        first, second = np.triu_indices(m, 2)
        swapped, rows = np.tile(rho, (len(first), 1)), np.arange(len(first))
        swapped[rows, first], swapped[rows, second] = rho[second], rho[first]
        near, moves = np.vstack([near, swapped]), np.r_[moves, np.full(len(first), -1)]
    near, first = np.unique(canonical(near, classes), axis=0, return_index=True)
    other = (near != rho).any(axis=1)
    return near[other], moves[first[other]]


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
