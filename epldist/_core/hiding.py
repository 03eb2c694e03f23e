"""Samples that hide what the data hid: the same subsets, with blocks of the same sizes."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .batch import CELLS, Array, invert
from .partial import ABSENT, PartialByPosition
from .sampling import Sampler

# From this many rankers on, a kind of row is drawn by itself, perhaps as counts of orderings.
_MANY = 256


class Design(NamedTuple):
    """The kinds of row in a sample: their (D, M) items and blocks, and each one's rankers."""

    items: Array
    blocks: Array
    counts: Array
    n_items: int

    @classmethod
    def of(cls, data: PartialByPosition) -> "Design":
        """Return the design of a single sample."""
        blocks = data.blocks[0].T
        items = np.sort(np.where(blocks == ABSENT, data.n_items, data.orders[0].T), axis=1)
        table = np.hstack([items, blocks]).astype(np.uint16)
        rows = np.lexsort(table.T[::-1])
        starts = np.flatnonzero(np.r_[True, (np.diff(table[rows], axis=0) != 0).any(axis=1)])
        counts = np.add.reduceat(data.weights[0, rows], starts).astype(int)
        return cls(items[rows[starts]] % data.n_items, blocks[rows[starts]], counts, data.n_items)

    @property
    def freedom(self) -> float:
        """An upper bound on the number of parameters that such rows can determine."""
        m = self.blocks.shape[1]
        cells = np.arange(len(self.blocks))[:, None] * (m + 1) + np.minimum(self.blocks, m)
        sizes = np.bincount(cells.ravel(), minlength=len(cells) * (m + 1)).reshape(-1, m + 1)[:, :m]
        outcomes = gammaln(sizes.sum(axis=1) + 1) - gammaln(sizes + 1).sum(axis=1)
        return float(np.expm1(np.minimum(outcomes, 40)).round().sum())

    def draw(self, rho: Array, support: Array, rng: np.random.Generator) -> PartialByPosition:
        """Draw one sample from an EPL."""
        return PartialByPosition.distinct(*self.rows(rho, support, rng), self.n_items)

    def rows(
        self, rho: Array, support: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Draw one sample, as (R, M) orders and blocks with (R,) weights."""
        m, parts = len(rho), []
        lengths = (self.blocks != ABSENT).sum(axis=1)
        alone = (self.counts >= _MANY) & (lengths == m)
        for kind in np.flatnonzero(alone):
            chances = support[self.items[kind]]
            batch = Sampler(chances / chances.sum(), self.counts[kind]).draw([rng], 1)
            orders = self.items[kind][batch.orders[0, invert(rho)].T]
            parts.append(
                (orders, np.broadcast_to(self.blocks[kind], orders.shape), batch.weights[0])
            )
        kinds = np.repeat(np.arange(len(lengths)), self.counts * ~alone)
        for run in np.array_split(kinds, 1 + len(kinds) * m // CELLS):
            items, blocks = self.items[run], self.blocks[run]
            clocks = rng.standard_exponential(items.shape) / support[items]
            if (lengths < m).any():  # forward or backward, with the empty slots last
                places = np.argsort(
                    np.where(blocks == ABSENT, np.inf, clocks * (-1) ** bool(rho[0]))
                )
            else:
                places = np.argsort(clocks)[:, invert(rho)]
            parts.append((np.take_along_axis(items, places, axis=1), blocks, np.ones(len(run))))
        orders, blocks, weights = map(np.concatenate, zip(*parts, strict=True))
        return orders, blocks, weights
