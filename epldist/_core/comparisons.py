"""Which items partial rankings compare, and so whether their likelihood has a finite maximum."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .batch import Array
from .partial import PartialByStage, in_runs

# Two log-supports whose difference has a larger variance are held together by the prior alone.
_LOOSE = 50


def separate_parts(batch: PartialByStage) -> Array:
    """Number the (K,) items of one sample by the sets that rows compare, directly or not."""
    pairs = [
        (items[:-1, informative], items[1:, informative])
        for _, items, blocks in batch.by_length()
        for informative in [(blocks != blocks[0]).any(axis=0)]
    ]
    return _components(pairs, batch.n_items, batch.n_items, "weak")


def tiers(batch: PartialByStage, covariance: Callable[[], Array]) -> Array:
    """Number the (K,) items of one sample by the sets within which supports have finite ratios.

    There is one set if "was surely chosen before" connects every item to every other. Where ties
    leave that open, the (K, K) `covariance` of the log-supports under the weak prior decides.
    """
    edges, n_nodes, certain = [], batch.n_items, True
    for _, items, blocks in batch.by_length():
        m, n = items.shape
        # A node between each two stages of a row keeps the number of edges linear in its length.
        gates = n_nodes + np.arange((m + 1) * n).reshape(m + 1, n)
        n_nodes += gates.size
        first, last, rows = np.zeros((m, n), int), np.zeros((m, n), int), np.arange(n)
        for stage in range(m):
            first[blocks[m - 1 - stage], rows], last[blocks[stage], rows] = m - 1 - stage, stage
        edges += [
            (gates[:-1], gates[1:]),
            (gates[first[blocks, rows], rows], items),
            (items, gates[last[blocks, rows] + 1, rows]),
        ]
        certain &= bool(in_runs(blocks).all())
    found = _components(edges, n_nodes, batch.n_items, "strong")
    if certain or not found.any():
        return found
    table = covariance()
    variance = np.abs(table.diagonal()[:, None] + table.diagonal() - 2 * table)
    linked = np.nonzero((variance < _LOOSE) | (found[:, None] == found))
    return _components([(linked[0], linked[1])], batch.n_items, batch.n_items, "weak")


def _components(edges: list[tuple[Array, Array]], n_nodes: int, k: int, kind: str) -> Array:
    source, target = (np.concatenate([edge[end].ravel() for edge in edges]) for end in (0, 1))
    graph = sparse.csr_array((np.ones(len(source), bool), (source, target)), (n_nodes, n_nodes))
    return np.unique(connected_components(graph, connection=kind)[1][:k], return_inverse=True)[1]
