"""The reference orders that a sample can tell apart, and the moves between them.

An order lists the position that each stage fills. Positions that are tied in every row form a
*class*, and orders that differ only within classes fit alike; the `canonical` one stands for them.
A *single move* takes one stage's position to another stage, and a *kick* is a larger, random move.
"""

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
    orders = np.asarray(orders, np.uint8)
    m = len(classes)
    if classes[-1] == m - 1:  # every position is a class of its own
        return orders
    positions = np.arange(m)
    class_middle = (np.bincount(classes, positions) / np.bincount(classes))[classes]
    centred_stages = np.arange(m) - (m - 1) / 2
    runs_backward = class_middle[orders] @ centred_stages < -1e-9
    # The stage of each position, if every class were filled from its first position to its last.
    stages = np.argsort(classes[orders], axis=1, kind="stable")
    mirrored = np.where(runs_backward[:, None], 2 * class_middle - positions, positions)
    return np.take_along_axis(mirrored.round().astype(np.uint8), invert(stages), axis=1)


def distinguishable(classes: Array) -> Array:
    """Return every canonical order."""
    return canonical(invert(arrangements(np.bincount(classes))), classes)


def n_orders(classes: Array) -> int:
    """Return the number of canonical orders: M! over the product of the classes' factorials."""
    return math.factorial(len(classes)) // math.prod(map(math.factorial, np.bincount(classes)))


def n_choices(rows: Rows) -> int:
    """Return the number of orders that a search of these rows chooses among."""
    if rows.takes_any_order:
        return n_orders(position_classes(rows))
    return 2 if rows.n_slots > 2 else 1


@cache
def single_moves(k: int, reach: int | None = None) -> tuple[Array, Array, Array]:
    """List the distinct moves of one stage's position to another stage, at most `reach` away.

    Returns
    -------
    source, target : (moves,) arrays
        The two stages.
    rearranged : (moves, k) array
        `rho[rearranged[n]]` is the order `rho` after move n.
    """
    shift = np.arange(k) - np.arange(k)[:, None]
    # One stage back is the same swap as the neighbour's one stage forward.
    source, target = np.nonzero((shift != 0) & (shift != -1) & (np.abs(shift) <= (reach or k)))
    sort_keys = np.tile(np.arange(k, dtype=float), (len(source), 1))
    sort_keys[np.arange(len(source)), source] = target + np.sign(target - source) / 2
    return source, target, sort_keys.argsort(axis=1).astype(np.uint8)


def combine_moves(orders: Array, gains: Array, reach: int | None = None) -> Array:
    """Make the best single moves that cross no stage in common, and whose gains therefore add up.

    Parameters
    ----------
    orders : (C, K) array
    gains : (C, moves) array
        The gain of each of `single_moves(K, reach)`.
    """
    source, target, rearranged = single_moves(orders.shape[1], reach)
    low, high = np.minimum(source, target), np.maximum(source, target)
    each = np.arange(len(orders))[:, None]
    while True:
        best = gains.argmax(axis=1)[:, None]
        gaining = gains[each, best] > 1e-6
        if not gaining.any():
            return orders
        orders = np.where(gaining, orders[each, rearranged[best[:, 0]]], orders)
        disjoint = (low > high[best]) | (high < low[best])
        gains = gains * disjoint * gaining


def neighbours(rho: Array, classes: Array) -> tuple[Array, Array]:
    """Return the distinct neighbours of an order.

    Returns
    -------
    orders : (neighbours, M) array
    moves : (neighbours,) array
        The number of each among `single_moves`, or -1 for a swap.
    """
    m = len(rho)
    source, target, rearranged = single_moves(m)
    # With many positions, only short moves and those to either end are tried.
    short = (np.abs(source - target) <= max(2, 100 // m)) | (target % (m - 1) == 0)
    moves = np.flatnonzero(short | (m <= 12))
    near = rho[rearranged[moves]]
    if classes[-1] < m - 1 and m <= 24:
        # Among hidden positions, a swap moves one that is seen and leaves the others in place.
        first, second = np.triu_indices(m, 2)
        swapped = np.tile(rho, (len(first), 1))
        each = np.arange(len(first))
        swapped[each, first], swapped[each, second] = rho[second], rho[first]
        near = np.vstack([near, swapped])
        moves = np.r_[moves, np.full(len(first), -1)]
    near, first = np.unique(canonical(near, classes), axis=0, return_index=True)
    other = (near != rho).any(axis=1)
    return near[other], moves[first[other]]


def kick(orders: Array, rng: np.random.Generator) -> Array:
    """Reverse a random segment of stages of each (C, K) order, move it elsewhere, or both."""
    size, k = orders.shape
    draws = rng.integers([k + 1, k, 10**6, 3], size=(size, 1, 4))
    cut, other_cut, place, kind = draws.transpose(2, 0, 1)
    reverse_only, move_only = kind == 0, kind == 1

    # Two distinct cuts bound the segment, which is the stages from low up to high.
    other_cut += other_cut >= cut
    low, high = np.minimum(cut, other_cut), np.maximum(cut, other_cut)
    length = high - low
    # It goes to any cut outside it. A single stage always moves, since it cannot be reversed.
    place %= np.maximum(k - length, 1)
    place += (place >= low) * (length + 1)
    place = np.where(reverse_only & (length > 1), low, place)

    # Sort the stages, with the segment's squeezed in just before stage `place`.
    stages = np.arange(k)
    squeezed = place - 0.5 + np.where(move_only, stages, -stages) / (2 * k)
    sort_keys = np.where((stages >= low) & (stages < high), squeezed, stages)
    return orders[np.arange(size)[:, None], sort_keys.argsort(axis=1)]
