"""Fits to resamples of the rankers."""

import numpy as np

from .batch import Array, ByPosition
from .likelihood import to_support
from .search import search
from .streams import Key, substreams


def resample_block(orders: Array, counts: Array, thorough: bool, key: Key, numbers: range) -> Array:
    """Resample the rankers and refit everything; return (replicate, 2, K) orders and supports."""
    total = int(counts.sum())
    fits = []
    for rng in substreams(key, numbers):
        weights = rng.multinomial(total, counts[0] / total)
        kept = np.flatnonzero(weights)
        found = search(ByPosition(orders.take(kept, axis=2), weights[None, kept] * 1.0), thorough)
        fits.append([found.orders[0], to_support(found.theta[0])])
    return np.array(fits)
