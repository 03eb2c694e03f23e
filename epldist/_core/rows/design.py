"""What a sample shows of each ranker: the items on offer, and the sizes of their blocks."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .batch import ABSENT, Panel, Rows
from .indexing import Array


class Design(NamedTuple):
    """The kinds of row in a sample: their (D, M) items and blocks, and each one's rankers."""

    items: Array
    blocks: Array
    counts: Array
    n_items: int
    panel: Panel | None = None

    @classmethod
    def complete(cls, n_items: int, n_rankings: int) -> "Design":
        """Return the design of complete rankings."""
        everything = np.arange(n_items, dtype=np.uint8)[None]
        return cls(everything, everything, np.array([n_rankings]), n_items)

    @classmethod
    def of(cls, rows: Rows) -> "Design":
        """Return the design of a single sample, in which rankers who differ are kept apart."""
        if rows.panel is None:
            return cls.pooled(rows)
        return cls(
            rows.orders[0].T,
            rows.slot_blocks[0].T,
            rows.voters[0].astype(int),
            rows.n_items,
            rows.panel,
        )

    @classmethod
    def pooled(cls, rows: Rows) -> "Design":
        """Return the design of a single sample, as if its rankers were alike."""
        if rows.blocks is None:
            return cls.complete(rows.n_items, round(rows.voters.sum()))
        blocks = rows.blocks[0].T
        items = np.sort(np.where(blocks == ABSENT, rows.n_items, rows.orders[0].T), axis=1)
        table = np.hstack([items, blocks]).astype(np.uint16)
        order = np.lexsort(table.T[::-1])
        starts = np.flatnonzero(np.r_[True, (np.diff(table[order], axis=0) != 0).any(axis=1)])
        counts, kinds = np.add.reduceat(rows.voters[0, order], starts).astype(int), order[starts]
        return cls(items[kinds] % rows.n_items, blocks[kinds], counts, rows.n_items)

    @property
    def is_complete(self) -> bool:
        """Whether every row ranks every item, with no ties."""
        return (
            self.blocks.shape[1] == self.n_items and (self.blocks == np.arange(self.n_items)).all()
        )

    @property
    def sizes(self) -> Array:
        """(D, M): the size of the block that begins at each position."""
        m = self.blocks.shape[1]
        cells = np.arange(len(self.blocks))[:, None] * (m + 1) + np.minimum(self.blocks, m)
        return np.bincount(cells.ravel(), minlength=len(cells) * (m + 1)).reshape(-1, m + 1)[:, :m]

    @property
    def n_outcomes(self) -> Array:
        """(D,): the number of rows that each kind could be, or a very large number.

        For m items in blocks of the sizes m_1, m_2, ... it is m! / (m_1! m_2! ...).
        """
        sizes = self.sizes
        logs = gammaln(sizes.sum(axis=1) + 1) - gammaln(sizes + 1).sum(axis=1)
        return np.asarray(np.exp(np.minimum(logs, 40)).round())

    @property
    def freedom(self) -> float:
        """An upper bound on the number of parameters that such rows can determine."""
        return float((self.n_outcomes - 1).sum())
