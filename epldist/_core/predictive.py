"""Posterior predictive replicates."""

from collections.abc import Sequence

import numpy as np

from .batch import Array, ByPosition, batch_size
from .bootstrap import evaluate
from .hiding import Design
from .mixture_bootstrap import stacked
from .partial import Data
from .sampling import Sampler, n_rows
from .statistics import Fitted, Statistic
from .streams import Key, substreams


def predictive_block(
    data: Data,
    orders: Array,
    support: Array,
    statistics: Sequence[Statistic],
    key: Key,
    numbers: range,
) -> Array:
    """Return (draw, 2, test) statistics at numbered draws: the data's, and a replicate's."""
    k, n, rngs = data.n_items, int(data.total[0]), substreams(key, numbers)
    design = None if isinstance(data, ByPosition) else Design.of(data)

    def replicate(draw: int) -> Data:
        if design:
            return design.draw(orders[draw], support[draw], next(rngs))
        return Sampler(support[draw], n).draw(rngs, 1).by_position(orders[draw, None])

    step, parts = batch_size(k, int(data.work // k if design else n_rows(k, n))), []
    for first in range(0, len(numbers), step):
        draws = list(numbers[first : first + step])
        samples = data, stacked([replicate(draw) for draw in draws])
        fits = (Fitted(s.in_order(orders[draws]), orders[draws], support[draws]) for s in samples)
        parts.append(np.stack([evaluate(statistics, fit) for fit in fits], axis=1))
    return np.concatenate(parts)
