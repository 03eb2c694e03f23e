"""The T matrix, and likelihood-free estimates of the reference order up to its direction.

`t_matrix`, `pca` and `mds` follow Mollica and Tardella. Each heuristic takes (B, position, item)
counts, and returns (B, K) orders.
"""

from collections.abc import Callable

import numpy as np

from ..rows.indexing import Array


def t_matrix(counts: Array) -> Array:
    """Return how far each two positions are from ranking the items in opposite ways.

    With r[j, i] the mid-rank of item i's count among the K counts of position j,

        T[j, l] = sum over i of |r[j, i] + r[l, i] - (K + 1)|.

    It is 0 for opposite rankings, and u_K = floor(K^2 / 2) for equal ones without ties.

    Parameters
    ----------
    counts : (B, position, item) array

    Returns
    -------
    (B, K, K) array
    """
    k = counts.shape[1]
    # Items run down the first axis, so that every sum adds long rows; whole counts fit int32.
    dtype = np.int32 if (counts == counts.round()).all() else float
    by_item = np.ascontiguousarray(counts.transpose(2, 1, 0), dtype=dtype).reshape(k, -1)
    # The counts below less those above is 2 r - (K + 1), a whole number even with ties.
    centred = np.sign(by_item[:, None] - by_item).astype(np.int32, copy=False)
    centred = centred.sum(axis=1, dtype=np.int32).reshape(k, k, -1)
    twice_t = np.abs(centred[:, :, None] + centred[:, None]).sum(axis=0, dtype=np.int32)
    return twice_t.transpose(2, 0, 1) / 2


def _distances(counts: Array) -> Array:
    """Return D = |T - u_K|, which is small for positions that are filled at nearby stages."""
    return np.abs(t_matrix(counts) - counts.shape[1] ** 2 // 2)


def _order_on_first_axis(gram: Array) -> Array:
    """Sort positions along the leading eigenvector; equal scores keep the order of positions."""
    scores = np.linalg.eigh(gram)[1][:, :, -1].round(9)
    # Fix the arbitrary sign, so that ties fall the same way on every machine.
    first = np.take_along_axis(scores, (scores != 0).argmax(axis=1)[:, None], axis=1)
    return np.argsort(-scores * np.sign(first), axis=1, kind="stable")


def _first_component(table: Array) -> Array:
    centred = table - table.mean(axis=1, keepdims=True)
    return _order_on_first_axis(centred @ centred.transpose(0, 2, 1))


def pca(counts: Array) -> Array:
    """Order positions by the first principal component of D = |T - u_K|."""
    return _first_component(_distances(counts))


def mds(counts: Array) -> Array:
    """Order positions by classical scaling of D = |T - u_K| in one dimension.

    That is by the leading eigenvector of -1/2 times the doubly centred table of squared distances.
    """
    squared = _distances(counts) ** 2
    squared -= squared.mean(axis=1, keepdims=True)
    squared -= squared.mean(axis=2, keepdims=True)
    return _order_on_first_axis(-squared / 2)


def marginal_pca(counts: Array) -> Array:
    """Order positions by the first principal component of the counts themselves."""
    return _first_component(counts)


HEURISTICS: dict[str, Callable[[Array], Array]] = {
    "pca": pca,
    "mds": mds,
    "marginal_pca": marginal_pca,
}


def leading_axes(counts: Array) -> tuple[Array, Array]:
    """Return scores of positions and of items on the two leading axes of their counts.

    Much as in correspondence analysis, each item's counts are divided by the root of their total
    and centred, and the axes are the singular vectors. Items' scores are divided by that root
    again, and scaled to a standard deviation of 1.

    Returns
    -------
    positions : (2, M) array
    items : (2, K) array
    """
    root_total = np.sqrt(counts.sum(axis=0) + 1e-9)
    scaled = counts / root_total
    positions, _, items = np.linalg.svd(scaled - scaled.mean(axis=0), full_matrices=False)
    scores = items[:2] / root_total
    return positions.T[:2].round(9), scores / (scores.std(axis=1, keepdims=True) + 1e-12)
