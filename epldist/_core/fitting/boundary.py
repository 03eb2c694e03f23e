"""Which items the rows compare, and so whether a likelihood has a finite maximum.

Draw an arrow from i to j if some ranker surely chose i before j. The maximum is finite if arrows
lead from every item to every other (Hunter, 2004). If some items are always chosen before all the
rest, the likelihood keeps rising as their supports move away. The strongly connected components of
that graph are the *tiers*.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..rows.batch import Rows
from ..rows.indexing import Array, invert

# Two log-supports whose difference has a larger variance are held together by the prior alone.
LOOSE = 50


def cuts(counts: Array) -> Array:
    # The first t stages hold at least t different items, and exactly t if all rankers agree.
    """Flag the stages after which all complete rankings hold the same items.

    Any such cut lets the likelihood rise for ever; with none, it has a finite maximum.

    Parameters
    ----------
    counts : (B, K, K) float
        Of each item at each stage.

    Returns
    -------
    (B, K - 1) bool
    """
    n_items_so_far = np.count_nonzero(counts.cumsum(axis=1)[:, :-1], axis=2)
    return n_items_so_far == np.arange(1, counts.shape[1])


def gap_variances(covariance: Array) -> Array:
    """Return Var(x_i - x_j) = V_ii + V_jj - 2 V_ij, for covariances V on the last two axes."""
    own = np.diagonal(covariance, axis1=-2, axis2=-1)
    return np.abs(own[..., None] + own[..., None, :] - covariance - covariance.mT)


def separate_parts(rows: Rows) -> Array:
    """Number the (K,) items of one sample by the sets that rows compare, directly or not."""
    neighbours = []
    for _, items, blocks in rows.by_length():
        informative = (blocks != blocks[0]).any(axis=0)  # one tie of all compares nothing
        neighbours.append((items[:-1, informative], items[1:, informative]))
    return _components(neighbours, rows.n_items, rows.n_items, "weak")


def tiers(rows: Rows) -> tuple[Array, bool]:
    """Number the items of a sample in stage order by the sets whose supports have finite ratios.

    Returns
    -------
    tiers : (K,) int
        All 0 if "was surely chosen before" connects every item to every other.
    certain : bool
        False if some tie's stages are not consecutive. Such a row tells more than its arrows do,
        so the true tiers may be fewer.
    """
    if rows.is_complete:
        tier_of_stage = np.r_[0, cuts(rows.counts)[0].cumsum()]
        return tier_of_stage[invert(rows.orders[0, :, 0])], True
    edges = []
    n_nodes = rows.n_items
    certain = True
    for numbers, items, blocks in rows.by_length():
        m, n = items.shape
        row = np.arange(n)
        # The first and the last stage of each block.
        first, last = np.zeros((2, m, n), int)
        for stage in range(m):
            first[blocks[m - 1 - stage], row] = m - 1 - stage
            last[blocks[stage], row] = stage
        # A node, or gate, between each two stages keeps a row's edges linear in its length. An item
        # follows the gate before its block's first stage, and leads to the one after its last.
        gates = n_nodes + np.arange((m + 1) * n).reshape(m + 1, n)
        n_nodes += gates.size
        edges += [
            (gates[:-1], gates[1:]),
            (gates[first[blocks, row], row], items),
            (items, gates[last[blocks, row] + 1, row]),
        ]
        n_runs = (blocks[1:] != blocks[:-1]).sum(axis=0) + 1
        n_blocks = rows.shapes[0, 2, numbers]
        certain &= bool((n_runs == n_blocks).all())
    return _components(edges, n_nodes, rows.n_items, "strong"), certain


def linked(pairs: Array) -> Array:
    """Number the items by the sets that a (K, K) table of flags connects."""
    source, target = np.nonzero(pairs)
    return _components([(source, target)], len(pairs), len(pairs), "weak")


def _components(edges: list[tuple[Array, Array]], n_nodes: int, k: int, kind: str) -> Array:
    """Number the first `k` nodes by their "weak" or "strong" components, from 0."""
    source = np.concatenate([sources.ravel() for sources, _ in edges])
    target = np.concatenate([targets.ravel() for _, targets in edges])
    graph = sparse.csr_array((np.ones(len(source), bool), (source, target)), (n_nodes, n_nodes))
    _, labels = connected_components(graph, connection=kind)
    return np.unique(labels[:k], return_inverse=True)[1]
