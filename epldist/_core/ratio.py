"""The likelihood ratio of the EPL against plain Plackett-Luce, and its replicates."""

import numpy as np

from .batch import Array, ByPosition, distinct_rows
from .bootstrap import Null
from .estimation import Solution, best_orders, solve
from .partial import Data
from .streams import Key


def likelihood_ratio(data: Data, best: Solution) -> tuple[float, Solution]:
    """Return twice the gain of the `best` fit over the forward order's, and the forward fit."""
    forward = solve(data, np.arange(data.n_slots))
    same = np.array_equal(best.rho, forward.rho)
    return 0.0 if same else max(0.0, 2 * (best.loglik - forward.loglik)), forward


def ratio_block(null: Null, key: Key, numbers: range) -> Array:
    """Return likelihood ratios of samples from a forward `null`, each fitted as real data is."""
    ratios = []
    for batch in null.batches(key, numbers):
        samples = batch.by_position(np.tile(null.rho, (batch.size, 1)))
        for b in range(batch.size):
            data = samples.select(np.array([b]))
            if isinstance(data, ByPosition):
                data = distinct_rows(data.orders[0].T, data.weights[0])
            else:
                data = data.reweighted(data.weights[0])
            ratios.append(_ratio(data))
    return np.array(ratios)


def _ratio(data: Data) -> float:
    # With few items a replicate can tie with the data, and then needs the data's precision.
    if data.n_slots <= 7:
        return likelihood_ratio(data, solve(data))[0]
    found = best_orders(data)
    assert found.plain is not None
    return 2 * max(0.0, float(found.logliks[0] - found.plain[0]))
