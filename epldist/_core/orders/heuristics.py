"""The T matrix, and likelihood-free estimates of the reference order up to its direction."""

from collections.abc import Callable

import numpy as np

from ..rows.indexing import Array


def t_matrix(counts: Array) -> Array:
    """Return the (B, K, K) T matrices of (B, position, item) counts; ties get mid-ranks."""
    k = counts.shape[1]
    # Items run down the first axis, so that every sum adds long rows; whole counts fit int32.
    kind = np.int32 if (counts == counts.round()).all() else float
    table = np.ascontiguousarray(counts.transpose(2, 1, 0), dtype=kind).reshape(k, -1)
    # Twice the mid-rank, less K + 1.
    centred = (
        np.sign(table[:, None] - table)
        .astype(np.int32, copy=False)
        .sum(axis=1, dtype=np.int32)
        .reshape(k, k, -1)
    )
    doubled = np.abs(centred[:, :, None] + centred[:, None]).sum(axis=0, dtype=np.int32)
    return doubled.transpose(2, 0, 1) / 2


def _distances(counts: Array) -> Array:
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
    """Order positions by classical scaling of D = |T - u_K| in one dimension."""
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
    """Return two (2, M) scores of positions, and the (2, K) scores of items that go with them."""
    spread = np.sqrt(counts.sum(axis=0) + 1e-9)
    shares = counts / spread
    positions, _, items = np.linalg.svd(shares - shares.mean(axis=0), full_matrices=False)
    scores = items[:2] / spread
    return positions.T[:2].round(9), scores / (scores.std(axis=1, keepdims=True) + 1e-12)
