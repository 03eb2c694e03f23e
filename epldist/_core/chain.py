"""The likelihood of partial rankings whose ties each fill a run of consecutive stages.

Such a row is a chain of independent choices. A single item is an ordinary Plackett-Luce choice, and
a tie that ends the row is certain. Any other tie comes before the rest when all its exponential
clocks ring before the first of theirs: one integral over time, however large the tie.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .batch import Array

_TIES_AT_ONCE = 2000


class _Ties(NamedTuple):
    """Ties of one sample, with the posterior of the time at which the first later clock rings."""

    rows: Array
    items: Array  # (n, m), numbered within the sample
    inside: Array  # (n, m)
    share: Array  # (n, m): each later item's share of `later`
    later: Array  # (n,): the support of the items after the tie
    times: Array  # (Q,)
    rates: Array  # (K, Q): support x time
    posterior: Array  # (n, Q)
    logp: Array

    @property
    def slopes(self) -> Array:
        """(K, Q): the derivative in its log-support of the log-chance that a clock has rung."""
        return self.rates * np.exp(-self.rates) / -np.expm1(-self.rates)


class Chain:
    """Rows of one length. `items` (m, n) index a flat (B, K) table, and equal `blocks` are tied."""

    real = 1.0

    def __init__(self, rows: Array, items: Array, blocks: Array) -> None:
        self.rows, self.items, self.blocks = rows, items, blocks
        edge = np.ones((len(items) + 1, len(rows)), bool)
        edge[1:-1] = blocks[1:] != blocks[:-1]
        self._single = edge[:-1] & edge[1:]
        row, stage = np.nonzero((edge[:-1] & ~edge[1:] & (blocks != blocks[-1])).T)
        self._tie_rows, self._tie_stages = row, stage

    def evaluate(self, support: Array) -> tuple[Array, Array]:
        """Return each row's log-probability, and its (m, n) gradient by stage."""
        chosen, left = self._supports(support)
        logp = np.log(chosen / left, out=np.zeros_like(left), where=self._single).sum(axis=0)
        score = self._single - chosen * np.cumsum(self._single / left, axis=0)
        for ties in self._ties(support):
            own = np.take_along_axis(ties.posterior @ ties.slopes.T, ties.items, axis=1)
            wait = 1 - ties.later * (ties.posterior @ ties.times)
            np.add.at(logp, ties.rows, ties.logp)
            np.add.at(score.T, ties.rows, own * ties.inside + ties.share * wait[:, None])
        return logp, score

    def coupling(self, support: Array, exact: bool) -> Array:
        """Return each row's (m, m, n) second derivatives; the diagonal is not used."""
        chosen, left = self._supports(support)
        stages = np.arange(len(chosen))
        both_left = np.cumsum(self._single / left**2, axis=0)[np.minimum.outer(stages, stages)]
        coupling = both_left * chosen * chosen[:, None]
        for ties in self._ties(support, 2_000_000 // (200 * len(chosen))):
            slope = ties.slopes[ties.items] * ties.inside[:, :, None]
            slope -= ties.share[:, :, None] * (ties.later[:, None] * ties.times)[:, None]
            slope -= slope @ ties.posterior[:, :, None]
            spread = (slope * ties.posterior[:, None]) @ slope.mT
            spread -= ties.share[:, :, None] * ties.share[:, None]
            np.add.at(coupling.transpose(2, 0, 1), ties.rows, spread)
        return coupling

    def complete(self, support: Array, rng: np.random.Generator) -> Array:
        """Draw, for each row, an (m, n) order of its items that agrees with it."""
        chosen, _ = self._supports(support)
        deadline = np.full(chosen.shape, np.inf)
        for ties in self._ties(support):
            node = (ties.posterior.cumsum(axis=1)[:, :-1] < rng.random((len(ties.rows), 1))).sum(1)
            tie, stage = np.nonzero(ties.inside)
            deadline[stage, ties.rows[tie]] = ties.times[node[tie]]
        clocks = -np.log1p(rng.random(chosen.shape) * np.expm1(-chosen * deadline)) / chosen
        block = np.cumsum(np.diff(self.blocks, axis=0, prepend=0) != 0, axis=0)
        return np.take_along_axis(self.items, np.lexsort((clocks, block), axis=0), axis=0)

    def _supports(self, support: Array) -> tuple[Array, Array]:
        chosen = support.take(self.items)
        return chosen, np.cumsum(chosen[::-1], axis=0)[::-1]

    def _ties(self, support: Array, most: int = _TIES_AT_ONCE) -> Iterator[_Ties]:
        k, m = support.shape[1], len(self.items)
        samples = self.items[0, self._tie_rows] // k
        for sample in np.unique(samples):
            mine = np.flatnonzero(samples == sample)
            for part in np.array_split(mine, -(-len(mine) // most)):
                rows, first = self._tie_rows[part], self._tie_stages[part]
                items = self.items[:, rows].T - sample * k
                inside = self.blocks[first, rows][:, None] == self.blocks[:, rows].T
                after = support[sample, items] * (~inside & (np.arange(m) > first[:, None]))
                later = after.sum(axis=1)
                # The trapezoid rule in log-time. The sharpest integrand is a gamma density of shape
                # m, which sets the spacing for a relative error of about 1e-9.
                spacing = 0.8 / np.sqrt(m + 4)
                times = np.exp(np.arange(-8, np.log((2 * m + 45) / later.min()), spacing))
                rates = support[sample, :, None] * times
                starts = np.r_[0, inside.sum(axis=1).cumsum()]
                members = sparse.csr_array(
                    (np.ones(starts[-1]), items[inside], starts), (len(rows), k)
                )
                logs = members @ np.log(-np.expm1(-rates)) + np.log(times) - later[:, None] * times
                peak = logs.max(axis=1)
                posterior = np.exp(logs - peak[:, None])
                total = posterior.sum(axis=1)
                yield _Ties(
                    rows,
                    items,
                    inside,
                    after / later[:, None],
                    later,
                    times,
                    rates,
                    posterior / total[:, None],
                    peak + np.log(total * later * spacing),
                )
