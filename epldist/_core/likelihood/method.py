"""What the exact methods share. Each serves a chunk of rows of a batch that is in stage order.

A method gives its rows' log-probabilities, and their derivatives in the log-supports theta and in
the sharpness alpha. `evaluate` is the forward pass. The *backward pass* that it returns adds up
sum_r w_r score_r for weights w that may depend on the result, as a mixture's do.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..rows.indexing import Array

# The widest spread of log-supports whose squared reciprocals stay within floating point.
MAX_LOG_RATIO = 330.0
# Beyond this many items, pairs are counted over all stages together and not stage by stage.
MOST_ITEMS_BY_STAGE = 100
_DIFFERENCE_STEP = 1e-4


def to_support(theta: Array) -> Array:
    """Return exp(theta) / sum(exp(theta)) on the last axis, no ratio below exp(-WIDEST)."""
    weights = np.exp(np.maximum(theta - theta.max(axis=-1, keepdims=True), -MAX_LOG_RATIO))
    return weights / weights.sum(axis=-1, keepdims=True)


class Supports(NamedTuple):
    """What the kernel takes, or a gradient of the same shape.

    Attributes
    ----------
    table : (B, K) float, or (B, R K) where each row has its own
        The supports p. In a gradient, the derivatives in log p.
    sharpness : (B, M) float, optional
        The power alpha_t to which each stage raises them. In a gradient, the derivatives in it.
    """

    table: Array
    sharpness: Array | None = None

    def zeros(self) -> "Supports":
        """Return a gradient of zeros, to add to."""
        by_stage = None if self.sharpness is None else np.zeros(self.sharpness.shape)
        return Supports(np.zeros(self.table.shape), by_stage)


# backward(weights, total) adds the weighted sum of a chunk's scores to the gradient `total`.
BackwardPass: TypeAlias = Callable[[Array, Supports], None]


class Tally:
    """Weighted counts of choices, in which a hidden choice counts by its probability given the row.

    Items are numbered in a flat (B, K) table. The first axis holds the observed counts and then,
    in a `conditional` tally, the model's expected counts given the items that were left.

    Attributes
    ----------
    counts : (1 or 2, M, B K) float
        The choices of an item at a stage.
    firsts : (1 or 2, M, B K, K) float
        The choices of an item at a stage while another is left. Beyond `MOST_ITEMS_BY_STAGE`
        items, all stages are added into one.
    """

    def __init__(self, size: int, n_stages: int, n_items: int, conditional: bool) -> None:
        self.n_items, self.conditional = n_items, conditional
        layers = 2 if conditional else 1
        stages = n_stages if n_items <= MOST_ITEMS_BY_STAGE else 1
        self.counts = np.zeros((layers, n_stages, size * n_items))
        self.firsts = np.zeros((layers, stages, size * n_items, n_items))

    def count(self, stage: int, items: Array, amounts: Array, expected: bool = False) -> None:
        """Add to the observed counts of items at a stage, or to the `expected` ones."""
        np.add.at(self.counts[int(expected), stage], items.ravel(), amounts.ravel())

    def compare(
        self, stage: int, items: Array, others: Array, amounts: Array, odds: Array | None
    ) -> None:
        """Add choices of `items` i while `others` j are left.

        Given the `odds` p_j / p_i, each choice also adds 1 / (1 + odds) to the expected count of i
        before j, and the rest of 1 to that of j before i.
        """
        k = self.n_items
        tables = self.firsts[:, stage % self.firsts.shape[1]]
        pairs = (items * k + others % k).ravel()
        np.add.at(tables[0].reshape(-1), pairs, np.broadcast_to(amounts, others.shape).ravel())
        if odds is not None:
            expected = amounts / (1 + odds)
            reversed_pairs = (others * k + items % k).ravel()
            np.add.at(tables[1].reshape(-1), pairs, expected.ravel())
            np.add.at(tables[1].reshape(-1), reversed_pairs, (expected * odds).ravel())


class Chunk(NamedTuple):
    """Some n rows of one length m, in stage order.

    Attributes
    ----------
    rows : (n,) int
        Their numbers in a flat (B, R) table.
    samples : (n,) int
        The sample of each.
    cells : (m, n) int
        The place of each slot's item in the flat table of supports.
    blocks : (m, n) int
        Equal for the slots of a row that are tied.
    """

    rows: Array
    samples: Array
    cells: Array
    blocks: Array

    def some(self, which: Array) -> "Chunk":
        """Return the rows with these numbers."""
        return Chunk(*(field.take(which, axis=-1) for field in self))


class ExactMethod:
    """An exact method for a chunk of rows.

    A subclass needs only `logp_and_scores` and `tally`. The rest follows from those, and is
    overridden where there is a faster way.
    """

    # 0 for rows that only pad.
    real: Array | float = 1.0

    def __init__(self, chunk: Chunk) -> None:
        self.rows, self.samples, self.cells, self.blocks = chunk

    def logp_and_scores(
        self, chosen: Array, sharpness: Array | None
    ) -> tuple[Array, Array, Array | None]:
        """Return each row's log-probability and its scores, slot by slot.

        Parameters
        ----------
        chosen : (m, n) float
            The support of the item in each slot.
        sharpness : (m, n) float or None

        Returns
        -------
        logp : (n,) float
        by_slot : (m, n) float
            The derivative in the log-support of each slot's item.
        by_stage : (m, n) float or None
            The derivative in each stage's sharpness.
        """
        raise NotImplementedError

    def tally(self, supports: Supports, weights: Array, tally: Tally) -> None:
        """Add the rows' choices."""
        raise NotImplementedError

    def gather(self, supports: Supports) -> tuple[Array, Array | None]:
        """Return the supports and the sharpness by slot."""
        table, by_stage = supports
        chosen = table.take(self.cells, mode="clip")  # cheaper than checking bounds
        return chosen, None if by_stage is None else by_stage.T[: len(chosen), self.samples]

    def items(self, n_items: int) -> Array:
        """Return the (m, n) places of the items in a flat (B, K) table."""
        return self.samples * n_items + self.cells % n_items

    def evaluate(self, supports: Supports) -> tuple[Array, BackwardPass]:
        """Return each row's log-probability, and the backward pass."""
        logp, by_slot, by_stage = self.logp_and_scores(*self.gather(supports))

        def backward(weights: Array, total: Supports) -> None:
            self.scatter(by_slot * weights, total.table)
            if by_stage is not None and total.sharpness is not None:
                for stage, gradients in enumerate(by_stage * weights):
                    total.sharpness[:, stage] += np.bincount(
                        self.samples, gradients, len(total.table)
                    )

        return logp, backward

    def add_gradient(
        self, supports: Supports, weights: Array, values: Array | None, total: Supports
    ) -> None:
        """Add the weighted rows' gradient to `total`, and their log-likelihood to any `values`."""
        logp, backward = self.evaluate(supports)
        backward(weights, total)
        if values is not None:
            values += np.bincount(self.samples, logp * weights, len(values))

    def scatter(self, by_slot: Array, table: Array) -> None:
        """Add (m, n) values to their items' cells."""
        np.add.at(table.reshape(-1), self.cells.ravel(), by_slot.ravel())

    def row_hessians(self, supports: Supports, exact: bool) -> Array:
        """Return each row's (m, m, n) second derivatives in the log-supports, off the diagonal.

        They are central differences of the scores s. Unless `exact` they are -s s', which under
        the model has the same mean.
        """
        chosen, sharpness = self.gather(supports)
        if not exact:
            score = self.logp_and_scores(chosen, sharpness)[1]
            return -score * score[:, None]
        differences = [
            self.logp_and_scores(chosen * factor, sharpness)[1]
            - self.logp_and_scores(chosen / factor, sharpness)[1]
            for factor in np.exp(_DIFFERENCE_STEP * np.eye(len(chosen)))[:, :, None]
        ]
        return np.array(differences) / (2 * _DIFFERENCE_STEP)

    def add_hessian_by_differences(
        self, supports: Supports, weights: Array, hessian: Array
    ) -> None:
        """Do what `add_hessian` does, by central differences of the whole gradient."""
        for item, factor in enumerate(np.exp(_DIFFERENCE_STEP * np.eye(hessian.shape[1]))):
            above, below = supports.zeros(), supports.zeros()
            self.add_gradient(
                supports._replace(table=supports.table * factor), weights, None, above
            )
            self.add_gradient(
                supports._replace(table=supports.table / factor), weights, None, below
            )
            hessian[:, item] += (above.table - below.table) / (2 * _DIFFERENCE_STEP)

    def add_hessian(self, supports: Supports, weights: Array, exact: bool, hessian: Array) -> None:
        """Add sum_r w_r d2 log P(r) / d theta_i d theta_j to the (B, K, K) `hessian`.

        Only the entries with i != j need be right: `Kernel.information` fills the diagonal.
        """
        k = hessian.shape[1]
        items = self.items(k)
        pairs = items[:, None] * k + items % k
        values = self.row_hessians(supports, exact) * weights
        np.add.at(hessian.reshape(-1), pairs.ravel(), values.ravel())


def information_from_hessian(hessian: Array) -> Array:
    """Return minus the Hessians in log-supports, given only their entries off the diagonal.

    A common shift of the log-supports changes nothing, so each row of a Hessian sums to 0.
    """
    identity = np.eye(hessian.shape[1])
    off_diagonal = (hessian + hessian.mT) * (1 - identity) / 2
    return off_diagonal.sum(axis=2)[:, :, None] * identity - off_diagonal
