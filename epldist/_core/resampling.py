"""Fits to resamples of the rankers."""

import numpy as np

from .batch import Array
from .likelihood import to_support
from .partial import Data
from .search import search
from .streams import Key, substreams


def resample_block(data: Data, thorough: bool, key: Key, numbers: range) -> Array:
    """Resample the rankers and refit everything; return each order, followed by its support."""
    total, fits = int(data.total[0]), []
    for rng in substreams(key, numbers):
        found = search(data.reweighted(rng.multinomial(total, data.weights[0] / total)), thorough)
        fits.append(np.r_[found.orders[0], to_support(found.theta[0])])
    return np.array(fits)
