"""Which items the rows compare, and so whether a likelihood has a finite maximum."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..rows.batch import Rows
from ..rows.indexing import Array, invert

# Two log-supports whose difference has a larger variance are held together by the prior alone.
LOOSE = 50


def cuts(counts: Array) -> Array:
    """Flag, as (B, K - 1), the stages after which all complete rankings hold the same items.

    Any such cut lets the likelihood grow without end; with none, it has a finite maximum.
    """
    seen = np.count_nonzero(counts.cumsum(axis=1)[:, :-1], axis=2)
    return seen == np.arange(1, counts.shape[1])


def gap_variances(covariance: Array) -> Array:
    """Return the variances of all differences, from covariances on the last two axes."""
    own = np.diagonal(covariance, axis1=-2, axis2=-1)
    return np.abs(own[..., None] + own[..., None, :] - covariance - covariance.mT)


def separate_parts(rows: Rows) -> Array:
    """Number the (K,) items of one sample by the sets that rows compare, directly or not."""
    pairs = [
        (items[:-1, informative], items[1:, informative])
        for _, items, blocks in rows.by_length()
        for informative in [(blocks != blocks[0]).any(axis=0)]
    ]
    return _components(pairs, rows.n_items, rows.n_items, "weak")


def tiers(rows: Rows) -> tuple[Array, bool]:
    """Number the items of a sample in stage order by the sets whose supports have finite ratios.

    There is one set if "was surely chosen before" connects every item to every other. Ties can
    leave more sets in doubt; the flag says whether they are certain.
    """
    if rows.is_complete:
        return np.r_[0, cuts(rows.counts)[0].cumsum()][invert(rows.orders[0, :, 0])], True
    edges, n_nodes, certain = [], rows.n_items, True
    for numbers, items, blocks in rows.by_length():
        m, n = items.shape
        # A node between each two stages of a row keeps the number of edges linear in its length.
        gates = n_nodes + np.arange((m + 1) * n).reshape(m + 1, n)
        n_nodes += gates.size
        first, last, each = np.zeros((m, n), int), np.zeros((m, n), int), np.arange(n)
        for stage in range(m):
            first[blocks[m - 1 - stage], each], last[blocks[stage], each] = m - 1 - stage, stage
        edges += [
            (gates[:-1], gates[1:]),
            (gates[first[blocks, each], each], items),
            (items, gates[last[blocks, each] + 1, each]),
        ]
        n_runs = (blocks[1:] != blocks[:-1]).sum(axis=0) + 1
        certain &= bool((n_runs == rows.shapes[0, 2, numbers]).all())
    return _components(edges, n_nodes, rows.n_items, "strong"), certain


def linked(pairs: Array) -> Array:
    """Number the items by the sets that a (K, K) table of flags connects."""
    source, target = np.nonzero(pairs)
    return _components([(source, target)], len(pairs), len(pairs), "weak")


def _components(edges: list[tuple[Array, Array]], n_nodes: int, k: int, kind: str) -> Array:
    source, target = (np.concatenate([edge[end].ravel() for edge in edges]) for end in (0, 1))
    graph = sparse.csr_array((np.ones(len(source), bool), (source, target)), (n_nodes, n_nodes))
    return np.unique(connected_components(graph, connection=kind)[1][:k], return_inverse=True)[1]
