"""The likelihood of top threes under any order, which know three stages and hide the rest.

One pass over the sets of items serves every such row. Paths carry the item of the first known stage
forwards, and that of the last backwards, and meet at the middle one in a K x K x K table. All paths
share their numerator, so only 1 / support left is multiplied along them.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from ..rows.indexing import Array
from .marginals import marginal_scores
from .method import BackwardPass, Chunk, ExactMethod, Supports, to_support
from .sets import subset_index


@cache
def _steps(k: int) -> list[tuple[Any, ...]]:
    """Return each stage's sums forth and back, and by item its sets with it, and those less it."""
    sets, found = subset_index(k), []
    for layer, after in zip(sets.layers, sets.layers[1:], strict=False):
        item, source = np.nonzero(sets.member[layer].T)
        target = sets.child[layer][source, item] - after.start
        forth = sparse.csr_array((np.ones(len(item)), (target, source)))
        found.append((forth, forth.T.tocsr(), *(a.reshape(k, -1) for a in (source, target, item))))
    return found


class Triples(ExactMethod):
    """Top threes of all K items, in one sample."""

    def __init__(self, chunk: Chunk) -> None:
        super().__init__(chunk)
        k, self._sample = len(chunk.cells), int(chunk.samples[0])
        self._stages = np.flatnonzero(chunk.blocks[:, 0] < 3).tolist()
        first, middle, last = chunk.cells[self._stages] % k
        self._places = (middle * k + first) * k + last

    def evaluate(self, supports: Supports) -> tuple[Array, BackwardPass]:
        """Return each row's log-probability, and what adds up their slopes."""
        support = supports.table[self._sample]
        k = len(self.cells)
        first, middle, last = self._stages
        sets, steps = subset_index(k), _steps(k)
        # Rows that are possible at all stay within floating point, with a geometric mean of 1.
        support = np.maximum(support / np.exp(np.log(support).mean()), 1e-30)
        waits = [1 / (sets.member[layer] @ support)[:, None] for layer in sets.layers[:-1]]

        def move(t: int, table: Array, back: bool) -> Array:
            """Cross stage t, and take up its item if it is known or, if held, hand it in."""
            source, target, item = steps[t][2:]
            if t not in (first, last):
                return np.asarray(steps[t][back] @ table)
            source, target = (target, source) if back else (source, target)
            size = steps[t][back].shape[0]
            if table.shape[1] > 1:
                return np.bincount(target.ravel(), table[source, item].ravel(), size)[:, None]
            moved = np.zeros((size, k))
            moved[target, item] = table[source, 0]
            return moved

        # The sums of paths up to a set, with its own wait, and of those from it on, without.
        before, after = {0: waits[0]}, {k: np.ones((1, 1))}

        def sweep(forth: range, back: range) -> None:
            for t in forth:
                before[t + 1] = move(t, before[t], False) * waits[t + 1]
            for t in back:
                after[t] = move(t, after[t + 1] * (waits[t + 1] if t + 1 < k else 1), True)

        sweep(range(middle), range(k - 1, middle, -1))
        source, target, _ = steps[middle][2:]
        early, late = before[middle], after[middle + 1] * waits[middle + 1]
        # Item by item, so that what is gathered stays in cache.
        table = [
            early.take(own, 0).T @ late.take(less, 0)
            for own, less in zip(source, target, strict=True)
        ]
        paths = np.maximum(np.take(table, self._places), 1e-300)

        def backward(weights: Array, total: Supports) -> None:
            shares = np.bincount(self._places, weights / paths, k**3).reshape(k, k, k)
            onward, back = np.zeros(late.shape), np.zeros(early.shape)
            for own, less, share in zip(source, target, shares, strict=True):
                onward[less] = onward.take(less, 0) + early.take(own, 0) @ share
                back[own] = back.take(own, 0) + late.take(less, 0) @ share.T
            before[middle + 1], after[middle] = onward * waits[middle + 1], back
            sweep(range(middle + 1, k - 1), range(middle - 1, -1, -1))
            visits = [np.einsum("si,si->s", before[t], after[t]) * waits[t][:, 0] for t in range(k)]
            total.table[self._sample] += weights.sum() - support * (
                np.concatenate(visits) @ sets.member[:-1]
            )

        return np.log(paths) + np.log(support).sum(), backward

    def add_hessian(self, supports: Supports, weights: Array, exact: bool, hessian: Array) -> None:
        """Add the couplings of two items; roughly, those of three independent positions."""
        if exact:
            return self.add_hessian_by_differences(supports, weights, hessian)
        found = marginal_scores(
            lambda theta: Supports(to_support(theta)), np.log(supports.table[self._sample])
        )
        logs, scores = (part[self._stages] for part in found)
        hessian[self._sample] -= weights.sum() * ((scores.mT * np.exp(logs)[:, None]) @ scores).sum(
            axis=0
        )
