"""Tests that look at each ranker's own choices, and not at counts of them."""

from collections.abc import Iterator

import numpy as np

from ..likelihood.kernel import Kernel
from ..rows.batch import Rows
from ..rows.indexing import Array, accumulate
from .fitted import FittedSamples


def sharpness_score(fit: FittedSamples) -> tuple[Array, Array]:
    """Return the (B,) score against Benter's dampening, and its variance.

    A positive score means that later choices follow the supports more closely than early ones.
    """
    rows, support, theta = fit.staged, fit.support, np.log(fit.support)
    each = theta.reshape(-1, rows.n_items)
    each -= np.vecdot(support.reshape(each.shape), each)[:, None]
    # Sums of U, c U, V, c V and c c V, from which the V-weighted mean of c comes off at the end.
    sums = np.zeros((5, rows.size))
    for gaps, variances in _by_stage(rows, support, theta):
        powers = np.cumsum(1 / np.arange(len(gaps), 0, -1)) ** np.arange(3)[:, None]
        sums += np.vstack([powers[:2] @ gaps, powers @ variances])
    # Equal supports, or certain choices, say nothing; the floor keeps rounding from speaking.
    floor = 1e-11 * (rows.total + 1)
    mean = sums[3] / (sums[2] + floor)
    return sums[1] - mean * sums[0], np.maximum(sums[4] - mean * sums[3], 0) + floor


def _by_stage(rows: Rows, support: Array, theta: Array) -> Iterator[list[Array]]:
    """Yield (m, B) sums of U and of V, over some rows of one length m."""
    if rows.is_complete:
        for run in rows.chunks():
            cells, weights = rows.cells(run), rows.weights[:, run]
            terms = _moments(support.take(cells), theta.take(cells))
            yield [np.vecdot(term.reshape(-1, *weights.shape), weights) for term in terms]
        return
    for numbers, cells, blocks in rows.by_length():
        # A choice counts only if it is known, and so is the set that it was made from: that is,
        # if no tie has slots on both sides of the cut before it or of the cut after it.
        stages, columns = np.arange(m := len(cells))[:, None], np.arange(len(numbers))
        last = np.zeros(blocks.shape, int)
        for stage, block in enumerate(blocks):
            last[block, columns] = stage
        clean = np.maximum.accumulate(last[blocks, columns], axis=0) == stages
        weights = (
            clean * np.vstack([np.ones(len(numbers)), clean[:-1]]) * rows.weights.ravel()[numbers]
        )
        places = (stages * rows.size + numbers // rows.n_rows).ravel()
        terms = _moments(support.take(cells), theta.take(cells))
        yield [
            np.bincount(places, (t * weights).ravel(), m * rows.size).reshape(m, -1) for t in terms
        ]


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


def information_gap(fit: FittedSamples) -> Array:
    """Return White's (B,) distance of the rankers' squared gradients from the information."""
    rows, table = fit.staged, fit.kernel.information(fit.supports, fit.responsibilities)
    outer = np.zeros(table.shape)
    runs = rows.chunks() if rows.is_complete and not rows.is_personal else [slice(None)]
    for run in runs:
        scores = (fit.kernel if len(runs) == 1 else Kernel(rows.take(run))).scores(fit.supports)[0]
        outer += (scores * rows.weights[:, None, run]) @ scores.mT
    scale = np.sqrt(np.abs(np.diagonal(table, axis1=1, axis2=2)) + 1e-12)
    gaps = (outer - table) / (scale[:, :, None] * scale[:, None])
    return np.triu(gaps**2, 1).sum(axis=(1, 2))
