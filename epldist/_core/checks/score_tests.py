"""Tests that look at each ranker's own choices, and not at counts of them."""

from collections.abc import Iterator

import numpy as np

from ..likelihood.kernel import Kernel
from ..rows.batch import Rows
from ..rows.indexing import Array, accumulate
from .fitted import FittedSamples


def sharpness_score(fit: FittedSamples) -> tuple[Array, Array]:
    """Return the score against Benter's dampening, and its variance.

    At stage t, U_t sums over rankers the chosen item's log-support less its mean among the items
    left, and V_t sums its variance; mean and variance weight the items by their supports. For
    rankings of m items let c_t = sum(1 / (m - s + 1) for s <= t), and let c_bar be its V-weighted
    mean, sum(c_t V_t) / sum(V_t). Then

        score = sum((c_t - c_bar) U_t),  variance = sum((c_t - c_bar)^2 V_t).

    A positive score means that later choices follow the supports more closely than early ones.

    Returns
    -------
    score, variance : (B,) arrays
    """
    rows = fit.staged
    # A shift of the log-supports changes nothing, and centring them limits rounding in V.
    theta = np.log(fit.support)
    by_item = theta.reshape(-1, rows.n_items)  # a view
    by_item -= np.vecdot(fit.support.reshape(by_item.shape), by_item)[:, None]

    # c_bar is known only at the end, so the sums are taken with c itself.
    sums = np.zeros((5, rows.size))
    by_stage = _sums_of_complete_rows if rows.is_complete else _sums_of_incomplete_rows
    for u, v in by_stage(rows, fit.support, theta):
        n_left = np.arange(len(u), 0, -1)
        c = np.cumsum(1 / n_left)
        powers = c ** np.arange(3)[:, None]  # 1, c and c^2
        sums += np.vstack([powers[:2] @ u, powers @ v])
    sum_u, sum_cu, sum_v, sum_cv, sum_ccv = sums

    # With equal supports or certain choices V is 0, and the floor keeps rounding out of the ratio.
    floor = 1e-11 * (rows.total + 1)
    c_bar = sum_cv / (sum_v + floor)
    score = sum_cu - c_bar * sum_u
    variance = np.maximum(sum_ccv - c_bar * sum_cv, 0) + floor
    return score, variance


def _sums_of_complete_rows(rows: Rows, support: Array, theta: Array) -> Iterator[list[Array]]:
    """Yield U_t and V_t for each chunk of rows, as two (K, B) arrays."""
    for chunk in rows.chunks():
        cells = rows.cells(chunk)
        weights = rows.weights[:, chunk]
        terms = _choice_terms(support.take(cells), theta.take(cells))
        yield [np.vecdot(term.reshape(-1, *weights.shape), weights) for term in terms]


def _sums_of_incomplete_rows(rows: Rows, support: Array, theta: Array) -> Iterator[list[Array]]:
    """Yield U_t and V_t over the known choices in the rows of each length m, as (m, B) arrays."""
    for numbers, cells, blocks in rows.by_length():
        m = len(cells)
        weights = _known_choices(blocks) * rows.weights.ravel()[numbers]
        sample = numbers // rows.n_rows
        stage_and_sample = (np.arange(m)[:, None] * rows.size + sample).ravel()
        terms = _choice_terms(support.take(cells), theta.take(cells))
        yield [
            np.bincount(stage_and_sample, (term * weights).ravel(), m * rows.size).reshape(m, -1)
            for term in terms
        ]


def _known_choices(blocks: Array) -> Array:
    """Return 1 where both the item chosen and the set that it was chosen from are known, else 0.

    That is so if no tie spans the cut before the stage, nor the cut after it.

    Parameters
    ----------
    blocks : (stages, rows) array
        The block of tied items that each stage belongs to.
    """
    n_stages, n_rows = blocks.shape
    each_row = np.arange(n_rows)
    last_stage_of_block = np.zeros(blocks.shape, int)
    for stage, block in enumerate(blocks):
        last_stage_of_block[block, each_row] = stage
    # The stage at which all the blocks begun so far have ended.
    all_ended = np.maximum.accumulate(last_stage_of_block[blocks, each_row], axis=0)
    cut_after = all_ended == np.arange(n_stages)[:, None]
    cut_before = np.vstack([np.ones(n_rows), cut_after[:-1]])
    return np.asarray(cut_after * cut_before)


def _choice_terms(support: Array, theta: Array) -> tuple[Array, Array]:
    """Return what each choice adds to U_t and to V_t. Both arguments are overwritten.

    With sums over the items left, mean = sum(p theta) / sum(p), and the two terms are

        theta_chosen - mean,  sum(p theta^2) / sum(p) - mean^2.

    Parameters
    ----------
    support, theta : (stages, rows) arrays
        The support p, and the log-support, of the item chosen at each stage.
    """
    mean = support * theta
    mean_square = mean * theta
    # The items left at a stage are those chosen then or later.
    for table in (support, mean, mean_square):
        accumulate(table[::-1])
    mean /= support
    mean_square /= support
    theta -= mean
    mean_square -= np.square(mean, out=mean)
    return theta, mean_square


def information_gap(fit: FittedSamples) -> Array:
    """Return the statistic of an information matrix test, after White (1982).

    Let s be a ranker's score for the log-supports, J = sum(s s') over rankers, and I the observed
    information. Under the model J and I have the same expectation, and the statistic is

        sum over i < j of (J[i, j] - I[i, j])^2 / (I[i, i] I[j, j]).

    Returns
    -------
    (B,) array
    """
    rows = fit.staged
    information = fit.kernel.information(fit.supports, fit.group_weights)
    outer_products = np.zeros(information.shape)
    chunks = rows.chunks() if rows.is_complete and not rows.is_personal else [slice(None)]
    for chunk in chunks:
        kernel = fit.kernel if len(chunks) == 1 else Kernel(rows.take(chunk))
        scores = kernel.scores(fit.supports)[0]
        outer_products += (scores * rows.weights[:, None, chunk]) @ scores.mT
    diagonal = np.diagonal(information, axis1=1, axis2=2)
    scale = np.sqrt(np.abs(diagonal) + 1e-12)
    gaps = (outer_products - information) / (scale[:, :, None] * scale[:, None])
    return np.triu(gaps**2, 1).sum(axis=(1, 2))
