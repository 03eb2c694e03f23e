"""Permutations, and arrays cut to a size that stays in cache."""

import itertools
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# Cells (samples x items x rankings) handled at once: temporaries of this size stay in cache,
# and memory does not grow with the number of rankings.
CELLS = 144_000
# Rows with ties take many short steps, which only batches so many times as large repay.
TIED_BATCHES = 12


def chunks(n: int, step: float) -> list[slice]:
    """Cut `n` things into chunks of `step`, and at least one."""
    whole = max(1, int(step))
    return [slice(first, min(first + whole, n)) for first in range(0, n, whole)]


def repeated(table: Array, n: int) -> Array:
    """Repeat each sample's entry in a table evenly, to `n` samples."""
    if len(table) in (1, n):
        return table if len(table) == n else np.broadcast_to(table, (n, *table.shape[1:]))
    return np.repeat(table, n // len(table), axis=0)


def accumulate(table: Array) -> Array:
    """Sum along the first axis in place: several times faster than np.cumsum on long rows."""
    for before, row in itertools.pairwise(table):
        row += before
    return table


def arrangements(sizes: Sequence[int] | Array) -> Array:
    """List the ways to deal the numbers from 0 into blocks of these sizes, each block ascending."""
    ways = np.arange(sum(sizes), dtype=np.uint8)[None]
    for first, size in zip(np.cumsum(sizes) - sizes, sizes, strict=True):
        left = range(first, ways.shape[1])
        picks = [
            [*range(first), *block, *(n for n in left if n not in block)]
            for block in itertools.combinations(left, size)
        ]
        ways = ways[:, picks].reshape(-1, ways.shape[1])
    return ways


def batch_size(n_items: int, n_rows: float) -> int:
    """Return how many samples of this shape to handle together."""
    # Few rows still leave K x K x K pair counts, and K x K x nodes terms in the marginals.
    return max(1, CELLS // int(n_items * max(n_rows, n_items**2 // 2, 32)))


def invert(permutations: Array, axis: int = -1) -> Array:
    """Invert permutations: orderings become ranks, and ranks orderings."""
    shape = [1] * permutations.ndim
    shape[axis] = -1
    places = np.arange(permutations.shape[axis], dtype=permutations.dtype).reshape(shape)
    inverse = np.empty_like(permutations)
    np.put_along_axis(inverse, permutations, places, axis)
    return inverse


def is_forward_or_backward(orders: Array) -> Array:
    """Say whether orders, along the last axis, are forward or backward."""
    return np.asarray((np.abs(np.diff(np.asarray(orders, int))) == 1).all(axis=-1))


def first_equal_row(orders: Array, n_values: int) -> Array:
    """Return, for each row, the number of the first row that equals it."""
    n, k = len(orders), n_values
    row_bits = n.bit_length()

    def first_equal(key: Array) -> Array:
        # With the row's number in the low bits, any sort groups equal keys in their order.
        packed = np.sort(key << row_bits | np.arange(n))
        rows = packed & ((1 << row_bits) - 1)
        starts = np.diff(packed >> row_bits, prepend=-1) > 0
        key[rows] = rows[starts][starts.cumsum() - 1]
        return key

    key, bound = np.zeros(n, np.int64), 1
    for column in orders.T:
        if bound * k << row_bits >= 2**63:
            key, bound = first_equal(key), n
        key *= k
        key += column
        bound *= k
    return first_equal(key)
