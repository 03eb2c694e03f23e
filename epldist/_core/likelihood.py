"""The Plackett-Luce log-likelihood of stage orders, and its derivatives in the log-support."""

import itertools
from collections.abc import Callable

import numpy as np

from .batch import Array, ByStage, Slab
from .partial import PartialByStage, Staged


def accumulate(table: Array) -> None:
    """Sum along the first axis in place: several times faster than np.cumsum on long rows."""
    for before, row in itertools.pairwise(table):
        row += before


def _remaining(support: Array, slab: Slab) -> Array:
    """Return the (K, B, R) total support still available to each row at each stage."""
    table = slab.by_slot(support)
    accumulate(table[::-1])
    return table


def _until_chosen(slab: Slab, denominators: Array) -> Array:
    """Return the (K, B, R) sums of weight / denominator over the stages up to each one."""
    terms = np.divide(slab.weights, denominators, out=denominators)
    accumulate(terms)
    return terms


def to_support(theta: Array) -> Array:
    """Turn log-weights into supports that sum to 1."""
    weights = np.exp(theta - theta.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def log_probabilities(batch: Staged, support: Array) -> Array:
    """Return the (B, R) log-probability of each row under the (B, K) supports."""
    if isinstance(batch, PartialByStage):
        return batch.evaluate(support)[0]
    parts = [np.log(_remaining(support, slab)).sum(axis=0) for slab in batch.slabs()]
    return np.log(support).sum(axis=1, keepdims=True) - np.concatenate(parts, axis=1)


def loglik(batch: Staged, support: Array) -> Array:
    """Return the (B,) log-likelihoods."""
    return (log_probabilities(batch, support) * batch.weights).sum(axis=1)


def gradient(batch: ByStage, support: Array) -> Array:
    """Return the (B, K) gradients."""
    exposure = np.zeros(support.shape)
    for slab in batch.slabs():
        exposure += slab.item_sums(_until_chosen(slab, _remaining(support, slab)))
    return batch.total[:, None] - support * exposure


def scorer(batch: Staged) -> Callable[[Array], tuple[Array, Array]]:
    """Return what gives, for supports, rows' (B, R) log-probabilities and (B, K, R) gradients."""
    if isinstance(batch, PartialByStage):
        n = batch.n_rows
        cells = [part.items * n + part.rows % n for part in batch.parts]

        def of_partial(support: Array) -> tuple[Array, Array]:
            logp, parts = batch.evaluate(support)
            scores = np.zeros(support.size * n)
            for places, part in zip(cells, parts, strict=True):
                scores[places] = part
            return logp, scores.reshape(*support.shape, n)

        return of_partial
    slabs = list(batch.slabs())

    def of_complete(support: Array) -> tuple[Array, Array]:
        logs, waits = [], []
        for slab in slabs:
            left = _remaining(support, slab)
            logs.append(np.log(left).sum(axis=0))
            accumulate(np.reciprocal(left, out=left))
            waits.append(slab.by_item(left))
        scores = np.concatenate(waits, axis=2) if len(waits) > 1 else waits[0]
        scores *= -support[:, :, None]
        scores += 1
        return np.log(support).sum(axis=1, keepdims=True) - np.concatenate(logs, axis=1), scores

    return of_complete


def information(batch: Staged, support: Array) -> Array:
    """Return the (B, K, K) observed information, whose rows sum to zero."""
    if isinstance(batch, PartialByStage):
        return batch.information(support)
    k = batch.n_items
    shared = np.zeros((batch.size, k, k))
    for slab in batch.slabs():
        running = slab.by_item(_until_chosen(slab, _remaining(support, slab) ** 2))
        ones = np.ones(running.shape[2])
        # Two items compete until the first is chosen, and the running sum only grows.
        for i in range(k - 1):
            shared[:, i, i + 1 :] += np.minimum(running[:, i, None], running[:, i + 1 :]) @ ones
    shared *= support[:, :, None] * support[:, None, :]
    shared = shared + shared.transpose(0, 2, 1)
    return shared.sum(axis=2)[:, :, None] * np.eye(k) - shared
