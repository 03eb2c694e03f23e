"""Tests that look at each ranker's own choices, and not at counts of them."""

from collections.abc import Iterator

import numpy as np

from .batch import Array, ByStage
from .likelihood import accumulate, information, scorer
from .partial import Staged


def dampening(batch: Staged, support: Array) -> tuple[Array, Array]:
    """Return the (B,) score against Benter's dampening, and its variance.

    A positive score means that later choices follow the supports more closely than early ones.
    """
    theta = np.log(support)
    theta -= (support * theta).sum(axis=1, keepdims=True)
    # Sums of U, c U, V, c V and c c V, from which the V-weighted mean of c comes off at the end.
    sums = np.zeros((5, batch.size))
    for m, gaps, variances in _by_stage(batch, support, theta):
        powers = np.cumsum(1 / np.arange(m, 0, -1)) ** np.arange(3)[:, None]
        sums += np.vstack([powers[:2] @ gaps, powers @ variances])
    # Equal supports, or certain choices, say nothing; the floor keeps rounding from speaking.
    floor = 1e-11 * (batch.total + 1)
    mean = sums[3] / (sums[2] + floor)
    return sums[1] - mean * sums[0], np.maximum(sums[4] - mean * sums[3], 0) + floor


def _by_stage(batch: Staged, support: Array, theta: Array) -> Iterator[tuple[int, Array, Array]]:
    """Yield a length of row, with (m, B) sums of U and of V over some rows of that length."""
    if isinstance(batch, ByStage):
        for slab in batch.slabs():
            terms = _moments(slab.by_slot(support), slab.by_slot(theta))
            gaps, variances = (np.vecdot(term, slab.weights) for term in terms)
            yield batch.n_items, gaps, variances
        return
    for rows, items, blocks in batch.by_length():
        # A choice counts only if it is known, and so is the set that it was made from: that is,
        # if no tie has slots on both sides of the cut before it or of the cut after it.
        stages, columns = np.arange(len(items))[:, None], np.arange(len(rows))
        last = np.zeros(blocks.shape, int)
        for stage, block in enumerate(blocks):
            last[block, columns] = stage
        clean = np.maximum.accumulate(last[blocks, columns], axis=0) == stages
        weights = clean * np.vstack([np.ones(len(rows)), clean[:-1]]) * batch.weights.ravel()[rows]
        cells = (stages * batch.size + rows // batch.n_rows).ravel()
        gaps, variances = (
            np.bincount(cells, (term * weights).ravel(), len(items) * batch.size).reshape(
                len(items), -1
            )
            for term in _moments(support.take(items), theta.take(items))
        )
        yield len(items), gaps, variances


def _moments(left: Array, chosen: Array) -> tuple[Array, Array]:
    """Turn supports and log-supports by stage into each choice's U and V, in place."""
    mean = left * chosen
    square = mean * chosen
    for table in (left, mean, square):
        accumulate(table[::-1])
    mean /= left
    square /= left
    chosen -= mean
    square -= np.square(mean, out=mean)
    return chosen, square


def information_gap(batch: Staged, support: Array) -> Array:
    """Return White's (B,) distance of the rankers' squared gradients from the information."""
    parts, outer = [batch], np.zeros((*support.shape, batch.n_items))
    if isinstance(batch, ByStage) and len(runs := batch.slices()) > 1:
        parts = [ByStage(batch.orders[:, :, rows], batch.weights[:, rows]) for rows in runs]
    while parts:
        scores = scorer(part := parts.pop())(support)[1]
        outer += (scores * part.weights[:, None]) @ scores.mT
    table = information(batch, support)
    scale = np.sqrt(np.abs(np.diagonal(table, axis1=1, axis2=2)) + 1e-12)
    gaps = (outer - table) / (scale[:, :, None] * scale[:, None])
    return np.triu(gaps**2, 1).sum(axis=(1, 2))
