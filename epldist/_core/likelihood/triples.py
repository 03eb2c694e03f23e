"""The likelihood of top threes under any order, which know three stages and hide the rest.

A complete ranking is a path through the sets A of items left, and all paths share their numerator.
With D(A) the support of a set,

    P(row) = prod_i p_i * sum over the paths that agree with the row of prod_A 1 / D(A).

One pass over the sets serves every such row. Paths carry the item of the first known stage
forwards, and that of the last backwards, and meet at the middle one in a K x K x K table of sums.
As in `lattice`, with v(A) the probability of a set given the row,

    d log P / d theta_i = 1 - p_i sum(v(A) / D(A) over the sets A that hold i).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..rows.indexing import Array
from .marginals import marginal_scores
from .method import BackwardPass, Chunk, ExactMethod, Supports, to_support
from .sets import subset_index


class _Step(NamedTuple):
    """The choices of one stage, from its sets to those of the next."""

    forth: sparse.csr_array  # (next set, set): ones where a choice leads there
    back: sparse.csr_array  # its transpose
    source: Array  # (K, choices): the sets that hold each item,
    target: Array  # those sets less the item,
    item: Array  # and the item


@cache
def _steps(k: int) -> list[_Step]:
    """Return the choices of each stage, for `k` items."""
    sets = subset_index(k)
    steps = []
    for layer, after in zip(sets.layers, sets.layers[1:], strict=False):
        item, source = np.nonzero(sets.member[layer].T)
        target = sets.child[layer][source, item] - after.start
        forth = sparse.csr_array((np.ones(len(item)), (target, source)))
        by_item = (table.reshape(k, -1) for table in (source, target, item))
        steps.append(_Step(forth, forth.T.tocsr(), *by_item))
    return steps


class Triples(ExactMethod):
    """Top threes of all K items, in one sample."""

    def __init__(self, chunk: Chunk) -> None:
        super().__init__(chunk)
        k = len(chunk.cells)
        self._sample = int(chunk.samples[0])
        self._stages = np.flatnonzero(chunk.blocks[:, 0] < 3).tolist()
        first, middle, last = chunk.cells[self._stages] % k
        self._places = (middle * k + first) * k + last

    def evaluate(self, supports: Supports) -> tuple[Array, BackwardPass]:
        """Return each row's log-probability, and the backward pass."""
        support = supports.table[self._sample]
        k = len(self.cells)
        first, middle, last = self._stages
        sets, steps = subset_index(k), _steps(k)
        # Rows that are possible at all stay within floating point, with a geometric mean of 1.
        support = np.maximum(support / np.exp(np.log(support).mean()), 1e-30)
        # 1 / D(A) for the sets of each stage: the mean wait for the next clock to ring.
        waits = [1 / (sets.member[layer] @ support)[:, None] for layer in sets.layers[:-1]]

        def move(t: int, table: Array, back: bool) -> Array:
            """Carry sums of paths across stage t, forwards or `back`.

            At an outer known stage, a table of one column gains a column for each item that could
            be chosen there. A table that has those columns loses them, each by its own item.
            """
            step = steps[t]
            edges = step.back if back else step.forth
            if t not in (first, last):
                return np.asarray(edges @ table)
            source, target = (step.target, step.source) if back else (step.source, step.target)
            size = edges.shape[0]
            if table.shape[1] > 1:
                return np.bincount(target.ravel(), table[source, step.item].ravel(), size)[:, None]
            moved = np.zeros((size, k))
            moved[target, step.item] = table[source, 0]
            return moved

        # The sums of paths up to a set, with its own wait, and of those from it on, without.
        before = {0: waits[0]}
        after = {k: np.ones((1, 1))}

        def sweep(forth: range, back: range) -> None:
            for t in forth:
                before[t + 1] = move(t, before[t], False) * waits[t + 1]
            for t in back:
                after[t] = move(t, after[t + 1] * (waits[t + 1] if t + 1 < k else 1), True)

        sweep(range(middle), range(k - 1, middle, -1))
        source, target = steps[middle].source, steps[middle].target
        early, late = before[middle], after[middle + 1] * waits[middle + 1]
        # Item by item, so that what is gathered stays in cache.
        table = [
            early.take(own, 0).T @ late.take(less, 0)
            for own, less in zip(source, target, strict=True)
        ]
        paths = np.maximum(np.take(table, self._places), 1e-300)

        def backward(weights: Array, total: Supports) -> None:
            # Carry w_r / paths_r outwards from the middle stage, to complete both tables.
            shares = np.bincount(self._places, weights / paths, k**3).reshape(k, k, k)
            onward, back = np.zeros(late.shape), np.zeros(early.shape)
            for own, less, share in zip(source, target, shares, strict=True):
                onward[less] = onward.take(less, 0) + early.take(own, 0) @ share
                back[own] = back.take(own, 0) + late.take(less, 0) @ share.T
            before[middle + 1] = onward * waits[middle + 1]
            after[middle] = back
            sweep(range(middle + 1, k - 1), range(middle - 1, -1, -1))
            visits = [np.einsum("si,si->s", before[t], after[t]) * waits[t][:, 0] for t in range(k)]
            exposure = np.concatenate(visits) @ sets.member[:-1]
            total.table[self._sample] += weights.sum() - support * exposure

        return np.log(paths) + np.log(support).sum(), backward

    def add_hessian(self, supports: Supports, weights: Array, exact: bool, hessian: Array) -> None:
        """Add differences of the gradient or, unless `exact`, a cheap estimate.

        That treats the three known stages as independent. With m_ti the marginal of item i at
        stage t, and s_ti the gradient of its logarithm, a row has the information
        sum(m_ti s_ti s_ti').
        """
        if exact:
            return self.add_hessian_by_differences(supports, weights, hessian)
        theta = np.log(supports.table[self._sample])
        logs, scores = marginal_scores(lambda theta: Supports(to_support(theta)), theta)
        logs, scores = logs[self._stages], scores[self._stages]
        by_stage = (scores.mT * np.exp(logs)[:, None]) @ scores
        hessian[self._sample] -= weights.sum() * by_stage.sum(axis=0)
