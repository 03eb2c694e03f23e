"""What the exact methods share. Each serves some rows of a batch that is in stage order."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..rows.indexing import Array

# The widest spread of log-supports whose squared reciprocals stay within floating point.
WIDEST = 330.0
# Beyond this many items, pairs are counted over all stages together and not stage by stage.
MOST_ITEMS_BY_STAGE = 100
_DIFFERENCE_STEP = 1e-4


def to_support(theta: Array) -> Array:
    """Turn log-weights into supports that sum to 1."""
    weights = np.exp(np.maximum(theta - theta.max(axis=-1, keepdims=True), -WIDEST))
    return weights / weights.sum(axis=-1, keepdims=True)


class Supports(NamedTuple):
    """A table of supports, and the (B, M) power that each stage raises them to, if any.

    The table is (B, K), or (B, R K) where each row has its own. Slopes have the same shape: by the
    log of the table, and by the sharpness.
    """

    table: Array
    sharpness: Array | None = None

    def zeros(self) -> "Supports":
        """Return slopes to add to."""
        by_stage = None if self.sharpness is None else np.zeros(self.sharpness.shape)
        return Supports(np.zeros(self.table.shape), by_stage)


# Adds the slopes of rows, given their weights, to a total.
BackwardPass: TypeAlias = Callable[[Array, Supports], None]


class Tally:
    """Choices as expected given the rows: of an item at a stage, and of one while another is left.

    Items are numbered in a flat (B, K) table. The first axis holds what was seen and, in a
    `conditional` tally, then what the model expects given the items that were left.
    """

    def __init__(self, size: int, n_stages: int, n_items: int, conditional: bool) -> None:
        self.n_items, self.conditional = n_items, conditional
        layers, stages = 2 if conditional else 1, n_stages if n_items <= MOST_ITEMS_BY_STAGE else 1
        self.counts = np.zeros((layers, n_stages, size * n_items))
        self.firsts = np.zeros((layers, stages, size * n_items, n_items))

    def count(self, stage: int, items: Array, amounts: Array, due: bool = False) -> None:
        """Add choices of items, or what is `due` to them."""
        np.add.at(self.counts[int(due), stage], items.ravel(), amounts.ravel())

    def compare(
        self, stage: int, items: Array, others: Array, amounts: Array, odds: Array | None
    ) -> None:
        """Add choices of items while others are left, who had these `odds` of going first."""
        k, tables = self.n_items, self.firsts[:, stage % self.firsts.shape[1]]
        cells = (items * k + others % k).ravel()
        np.add.at(tables[0].reshape(-1), cells, np.broadcast_to(amounts, others.shape).ravel())
        if odds is not None:
            due = amounts / (1 + odds)
            np.add.at(tables[1].reshape(-1), cells, due.ravel())
            np.add.at(tables[1].reshape(-1), (others * k + items % k).ravel(), (due * odds).ravel())


class Chunk(NamedTuple):
    """Rows of one length m.

    `rows` are their (n,) numbers in a flat (B, R) table, `samples` their samples, and `cells` the
    (m, n) places of their items in the table of supports, which are tied where `blocks` are equal.
    """

    rows: Array
    samples: Array
    cells: Array
    blocks: Array

    def some(self, which: Array) -> "Chunk":
        """Return the rows with these numbers."""
        return Chunk(*(part.take(which, axis=-1) for part in self))


class ExactMethod:
    """An exact method for a lot of rows. The simplest needs only `by_slot` and `tally`."""

    # 0 for rows that only pad.
    real: Array | float = 1.0

    def __init__(self, chunk: Chunk) -> None:
        self.rows, self.samples, self.cells, self.blocks = chunk

    def by_slot(self, chosen: Array, sharpness: Array | None) -> tuple[Array, Array, Array | None]:
        """From (m, n) supports and sharpness, return log-probabilities and the slopes of both."""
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
        """Return each row's log-probability, and what adds up their slopes."""
        logp, by_slot, by_stage = self.by_slot(*self.gather(supports))

        def backward(weights: Array, total: Supports) -> None:
            self.scatter(by_slot * weights, total.table)
            if by_stage is not None and total.sharpness is not None:
                for stage, gradients in enumerate(by_stage * weights):
                    total.sharpness[:, stage] += np.bincount(
                        self.samples, gradients, len(total.table)
                    )

        return logp, backward

    def add(
        self, supports: Supports, weights: Array, values: Array | None, total: Supports
    ) -> None:
        """Add the rows' slopes, and if asked their (B,) log-likelihoods, under these weights."""
        logp, backward = self.evaluate(supports)
        backward(weights, total)
        if values is not None:
            values += np.bincount(self.samples, logp * weights, len(values))

    def scatter(self, by_slot: Array, table: Array) -> None:
        """Add (m, n) values to their items' cells."""
        np.add.at(table.reshape(-1), self.cells.ravel(), by_slot.ravel())

    def coupling(self, supports: Supports, exact: bool) -> Array:
        """Return each row's (m, m, n) second derivatives, or a cheap estimate of their mean."""
        chosen, sharpness = self.gather(supports)
        if not exact:
            score = self.by_slot(chosen, sharpness)[1]
            return -score * score[:, None]
        gradients = [
            self.by_slot(chosen * h, sharpness)[1] - self.by_slot(chosen / h, sharpness)[1]
            for h in np.exp(_DIFFERENCE_STEP * np.eye(len(chosen)))[:, :, None]
        ]
        return np.array(gradients) / (2 * _DIFFERENCE_STEP)

    def compete_by_differences(self, supports: Supports, weights: Array, shared: Array) -> None:
        """Do what `compete` does, for a method that has no slopes for single rows."""
        for item, nudge in enumerate(np.exp(_DIFFERENCE_STEP * np.eye(shared.shape[1]))):
            above, below = supports.zeros(), supports.zeros()
            self.add(supports._replace(table=supports.table * nudge), weights, None, above)
            self.add(supports._replace(table=supports.table / nudge), weights, None, below)
            shared[:, item] += (above.table - below.table) / (2 * _DIFFERENCE_STEP)

    def compete(self, supports: Supports, weights: Array, exact: bool, shared: Array) -> None:
        """Add the couplings of two items to a (B, K, K) table, whose diagonal is not used."""
        items = self.items(k := shared.shape[1])
        values = self.coupling(supports, exact) * weights
        np.add.at(shared.reshape(-1), (items[:, None] * k + items % k).ravel(), values.ravel())
