"""Each item's expected rank, and its chance of first place, among the items on offer.

If P_ti is the chance that stage t takes item i, and that stage fills position rho_t, then

    expected rank of i = sum(rho_t P_ti over the stages t).

Under the forward order with no dampening, j is above i with probability p_j / (p_i + p_j) whatever
else is on offer, which gives the same with no integral:

    expected rank of i = 1 + sum(p_j / (p_i + p_j) over the other items j).
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._core.likelihood.marginals import stage_marginals
from .._core.likelihood.method import Supports, to_support
from .._core.likelihood.sets import MOST_FOR_SETS, dampened_marginals
from .._core.rows.indexing import CELLS, Array, chunks, is_forward_or_backward
from .._core.rows.streams import stream
from .._data.validation import MAX_ITEMS

# Random fields are drawn until they have taken about so many terms.
_WORK = 2e7


class Part(NamedTuple):
    """Which of so many equal parts of the random fields to draw."""

    number: int = 0
    n_parts: int = 1


_WHOLE = Part()


def expected_ranks(rho: Array, theta: Array, sharpness: Array | None = None) -> Array:
    """Return the expected ranks, from 1.

    Parameters
    ----------
    rho : (M,) int
        The 0-based order.
    theta : (R, K) float
        Each ranker's log-supports, which are -inf for an item that is not on offer.
    sharpness : (M,) float, optional

    Returns
    -------
    (R, K) float
        NaN for an item that is not on offer, and where `first_place_and_rank` says.
    """
    if not has_closed_form(rho, sharpness):
        return first_place_and_rank(rho, theta, sharpness)[1]
    offered = np.isfinite(theta)
    liking = np.where(offered, -theta if rho[0] else theta, 0)
    ranks = np.empty(theta.shape)
    for chunk in chunks(len(theta), CELLS / theta.shape[1] ** 2):
        other_is_above = expit(liking[chunk, None, :] - liking[chunk, :, None])
        other_is_above *= offered[chunk, None, :]
        ranks[chunk] = other_is_above.sum(axis=2) + 0.5  # the sum holds a half for the item itself
    return np.where(offered, ranks, np.nan)


def has_closed_form(rho: Array, sharpness: Array | None) -> bool:
    """Say whether expected ranks follow from the pairs alone."""
    return bool(is_forward_or_backward(rho)) and sharpness is None


def first_place_and_rank(rho: Array, theta: Array, sharpness: Array | None) -> tuple[Array, Array]:
    """Return the (R, K) chances of first place, and the expected ranks, from the marginals.

    They are NaN where a mixed order has no meaning for so many items, or the items are too many.
    """
    first_place, rank = np.full((2, *theta.shape), np.nan)
    offered = np.isfinite(theta)
    n_offered = offered.sum(axis=1)
    most = MAX_ITEMS if sharpness is None else MOST_FOR_SETS
    for m in np.unique(n_offered[(n_offered > 1) & (n_offered <= most)]).tolist():
        order = np.arange(m)[:: -1 if rho[0] else 1] if is_forward_or_backward(rho) else rho
        if len(order) != m:
            continue
        rankers = np.flatnonzero(n_offered == m)
        terms_a_ranker = 40 * m * m if sharpness is None else m * 2**m
        for chunk in chunks(len(rankers), 4 * CELLS / terms_a_ranker):
            items = np.nonzero(offered[rankers[chunk]])[1].reshape(-1, m)
            cells = rankers[chunk, None], items
            by_stage = _marginals(to_support(theta[cells]), sharpness)
            first_place[cells] = by_stage[:, order.argmin()]
            rank[cells] = (order + 1.0) @ by_stage
    return np.where(offered, first_place, 0), rank


def _marginals(support: Array, sharpness: Array | None) -> Array:
    """Return P by (ranker, stage, item). Stages beyond the curve repeat its last sharpness."""
    if sharpness is None:
        return stage_marginals(support)
    n_rankers, n_stages = support.shape
    by_stage = sharpness.take(range(n_stages), mode="clip")
    return dampened_marginals(Supports(support, np.tile(by_stage, (n_rankers, 1))))


def ranks_in_random_fields(
    rho: Array,
    theta: Array,
    sharpness: Array | None,
    size: float,
    is_rival: Array,
    part: Part = _WHOLE,
) -> Array:
    """Return each of K items' expected rank in a field of this size, among random rivals.

    With no closed form, fields are listed or, if they are many, drawn. Every item meets the same
    draws, so their noise hardly moves one item against another. Rivals are taken by their places
    in the order of the supports, so that names do not matter.
    """
    k = len(theta)
    if has_closed_form(rho, sharpness):
        liking = -theta if rho[0] else theta
        n_above = expit(liking[is_rival] - liking[:, None]).sum(axis=1) - is_rival / 2
        return np.asarray(1 + (size - 1) * n_above / (is_rival.sum() - is_rival))
    m = round(size)
    terms_a_field = 40 * m * m if sharpness is None else m * 2.0**m
    n_fields = int(np.clip(_WORK / (k * terms_a_field * part.n_parts), 3, 400))
    pool = np.flatnonzero(is_rival)[np.argsort(theta[is_rival], kind="stable")]
    rivals = pool[_fields(len(pool), m, n_fields, part)]
    # Each item takes the first place in the field. If it is there already, it swaps.
    fields = theta[rivals][:, None].repeat(k, axis=1)
    fields[:, :, 0] = theta
    each = np.arange(len(rivals))[:, None]
    fields[each, rivals[:, 1:], np.arange(1, m)] = theta[rivals[:, :1]]
    ranks = first_place_and_rank(rho, fields.reshape(-1, m), sharpness)[1][:, 0]
    return np.asarray(ranks.reshape(-1, k).mean(axis=0))


def _fields(n_rivals: int, m: int, most: int, part: Part) -> Array:
    """Return fields of m rivals: all, with each rival first in turn, or else `most` draws."""
    if m * math.comb(n_rivals, m) <= most:
        fields = np.array(list(itertools.combinations(range(n_rivals), m)))
        return np.vstack([np.roll(fields, turn, axis=1) for turn in range(m)])
    chances = stream("fields").random((part.number + 1, most, n_rivals))[-1]
    return chances.argsort(axis=1)[:, :m]
