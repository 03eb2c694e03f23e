"""The likelihood of rows whose ties each fill a run of consecutive stages.

Such a row is a chain of independent choices. A single item is an ordinary Plackett-Luce choice, and
a tie that ends the row is certain. Any other tie comes before the rest when all its exponential
clocks ring before the first of theirs: one integral over time, however large the tie. Clocks need
one sharpness, so where that varies the rows have no other tie.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..rows.indexing import CELLS, Array, accumulate, chunks
from ..rows.streams import stream
from .marginals import SMALLEST, subset_marginals
from .method import MOST_ITEMS_BY_STAGE, Chunk, ExactMethod, Supports, Tally

_NODES = 200  # about, in an integral
# Where rows share no supports, the cost of ties that are handled together grows with their square.
_PERSONAL_TIES = 16


class _Ties:
    """Ties of one sample. Those of the same items, before the same others, share an integral."""

    def __init__(self, rows: Array, stages: Array, cells: Array, blocks: Array) -> None:
        self.rows, self.stages = rows, stages
        self.inside = blocks[stages, rows][:, None] == blocks[:, rows].T
        self.after = ~self.inside & (np.arange(len(cells)) > stages[:, None])
        own = cells[:, rows].T
        if np.ptp(own) < own.size:
            self.items, self.cells = own - own.min(), np.arange(own.min(), own.max() + 1)
        else:
            self.cells, places = np.unique(own, return_inverse=True)
            self.items = places.reshape(own.shape)
        marks = stream("ties").integers(2**63, size=(2, len(self.cells)), dtype=np.uint64)
        keys = (marks[0, self.items] * self.inside + marks[1, self.items] * self.after).sum(axis=1)
        _, distinct, self.twin = np.unique(keys, return_index=True, return_inverse=True)
        self.members, self.others = (
            sparse.csr_array(
                (np.ones(f.sum()), self.items[distinct][f], np.r_[0, f.sum(axis=1).cumsum()]),
                (len(distinct), len(self.cells)),
            )
            for f in (self.inside[distinct], self.after[distinct])
        )


class _Integral:
    """For distinct ties, the posterior of the time at which the first later clock rings."""

    def __init__(self, ties: _Ties, chosen: Array) -> None:
        m, self.support = len(chosen), np.ones(len(ties.cells))
        self.support[ties.items] = chosen[:, ties.rows].T
        self.later = ties.others @ self.support
        # The trapezoid rule in log-time. The sharpest integrand is a gamma density of shape m,
        # which sets the spacing for a relative error of about 1e-9.
        spacing = 0.8 / np.sqrt(m + 4)
        self.times = np.exp(np.arange(-8, np.log((2 * m + 45) / self.later.min()), spacing))
        self.rates = self.support[:, None] * self.times
        self.rung = -np.expm1(-self.rates)
        # The derivative, in its log-support, of the log-chance that a clock has rung.
        self.gradients = self.rates * np.exp(-self.rates) / self.rung
        logs = ties.members @ np.log(self.rung) + np.log(self.times)
        logs -= self.later[:, None] * self.times
        maximum = logs.max(axis=1)
        self.posterior = np.exp(logs - maximum[:, None])
        total = self.posterior.sum(axis=1)
        self.posterior /= total[:, None]
        self.logp = maximum + np.log(total * self.later * spacing)
        # Each later item's share of their support, by row and slot.
        self.share = self.support[ties.items] * ties.after / self.later[ties.twin, None]


class Runs(ExactMethod):
    """Rows whose ties are runs."""

    def __init__(self, chunk: Chunk, personal: bool) -> None:
        super().__init__(chunk)
        rows, samples, cells, blocks = chunk
        self._edge = edge = np.ones((len(cells) + 1, len(rows)), bool)
        edge[1:-1] = blocks[1:] != blocks[:-1]
        self._single = edge[:-1] & edge[1:]
        self._known = np.flatnonzero(self._single[:-1].any(axis=1)).tolist()
        row, stage = np.nonzero((edge[:-1] & ~edge[1:] & (blocks != blocks[-1])).T)
        sets = np.arange(len(row)) // _PERSONAL_TIES if personal else samples[row]
        each = np.split(np.arange(len(row)), np.flatnonzero(np.diff(sets)) + 1)
        self._ties = [_Ties(row[own], stage[own], cells, blocks) for own in each if own.size]

    def logp_and_scores(
        self, chosen: Array, sharpness: Array | None
    ) -> tuple[Array, Array, Array | None]:
        """From (m, n) supports and sharpness, return log-probabilities and the slopes of both."""
        if sharpness is not None:
            return self._dampened(chosen, sharpness)
        left, known = accumulate(chosen[::-1].copy())[::-1], self._known
        logp = (np.log(chosen[known] / left[known]) * self._single[known]).sum(axis=0)
        score = self._single - chosen * accumulate(self._single / left)
        for ties in self._ties:
            found = _Integral(ties, chosen)
            own = (found.posterior @ found.gradients.T)[ties.twin[:, None], ties.items]
            wait = 1 - found.later * (found.posterior @ found.times)
            np.add.at(logp, ties.rows, found.logp[ties.twin])
            _add_rows(score.T, ties.rows, own * ties.inside + found.share * wait[ties.twin, None])
        return logp, score, None

    def _dampened(self, chosen: Array, sharpness: Array) -> tuple[Array, Array, Array]:
        logs, logp = np.log(chosen), np.zeros(chosen.shape[1])
        score, by_stage = np.zeros((2, *chosen.shape))
        for t, chance in self._chances(logs, sharpness):
            logp += self._single[t] * np.log(chance[0])
            chance[0] -= 1
            chance *= self._single[t]
            score[t:] -= sharpness[t] * chance
            by_stage[t] = -np.einsum("mn,mn->n", chance, logs[t:])
        return logp, score, by_stage

    def _chances(self, logs: Array, sharpness: Array | None) -> Iterator[tuple[int, Array]]:
        """Yield each stage at which some choice is known, and the chances of the items left."""
        for t in self._known:
            weights = np.exp(logs[t:] if sharpness is None else sharpness[t] * logs[t:])
            yield t, weights / weights.sum(axis=0)

    def row_hessians(self, supports: Supports, exact: bool) -> Array:
        """Return each row's (m, m, n) second derivatives; the diagonal is not used."""
        chosen, sharpness = self.gather(supports)
        if sharpness is not None:
            return super().row_hessians(supports, exact)
        left, stages = accumulate(chosen[::-1].copy())[::-1], np.arange(len(chosen))
        both_left = accumulate(self._single / left**2)[np.minimum.outer(stages, stages)]
        coupling = both_left * chosen * chosen[:, None]
        for ties in self._ties:
            found = _Integral(ties, chosen)
            for run in chunks(len(ties.rows), 10 * CELLS / (_NODES * len(chosen))):
                share, posterior = found.share[run], found.posterior[ties.twin[run], None]
                gradient = found.gradients[ties.items[run]] * ties.inside[run, :, None]
                gradient -= (
                    share[:, :, None] * found.later[ties.twin[run], None, None] * found.times
                )
                gradient -= gradient @ posterior.mT
                spread = (gradient * posterior) @ gradient.mT - share[:, :, None] * share[:, None]
                _add_rows(coupling.transpose(2, 0, 1), ties.rows[run], spread)
        return coupling

    def tally(self, supports: Supports, weights: Array, tally: Tally) -> None:
        """Add the known choices and, unless the tally is conditional, what ties tell of others."""
        (chosen, sharpness), items = self.gather(supports), self.items(tally.n_items)
        amounts = self._single * weights
        for t in np.flatnonzero(self._single.any(axis=1)).tolist():
            tally.count(t, items[t], amounts[t])
        if tally.conditional:
            tally.count(len(items) - 1, items[-1], amounts[-1], expected=True)
            for t, chance in self._chances(np.log(chosen), sharpness):
                tally.count(t, items[t:], chance * amounts[t], expected=True)
                tally.compare(t, items[t], items[t + 1 :], amounts[t], chance[1:] / chance[0])
            return
        for t in self._known:
            tally.compare(t, items[t], items[t + 1 :], amounts[t], None)
        if not self._single.all():
            self._spread(supports.table, weights, tally)
        for ties in self._ties if tally.n_items <= MOST_ITEMS_BY_STAGE else ():
            _compare_within(ties, _Integral(ties, chosen), weights, tally)

    def _spread(self, table: Array, weights: Array, tally: Tally) -> None:
        """Spread each tied item over its tie's stages, in proportion to its chance at each."""
        m, k, stages = len(self.cells), tally.n_items, np.arange(len(self.cells))
        first = np.maximum.accumulate(self._edge[:-1] * stages[:, None], axis=0)
        last = m - 1 - np.maximum.accumulate(self._edge[:0:-1] * stages[:, None], axis=0)[::-1]
        for subsets, kind, rows, chances in subset_marginals(table, self.cells):
            cells = self.cells[:, rows]
            place = cells % k if m == k else cells.argsort(axis=0).argsort(axis=0)
            for span in np.flatnonzero(np.bincount((spans := (first * m + last)[:, rows]).ravel())):
                if (low := span // m) < (high := span % m):
                    amounts = ((spans == span) * weights[rows]).ravel()
                    mass = np.bincount((kind * m + place).ravel(), amounts, subsets.size)
                    part = chances[:, low : high + 1]
                    part = part / part.sum(axis=1, keepdims=True) * mass.reshape(-1, 1, m)
                    np.add.at(
                        tally.counts[0], (stages[low : high + 1, None], subsets[:, None]), part
                    )


def _compare_within(ties: _Ties, found: _Integral, weights: Array, tally: Tally) -> None:
    """Credit, at a tie's first stage, its items against later ones and against each other."""
    own, other = found.support[:, None, None], found.support[:, None]
    # The chance that the first of two clocks rings first, given that both have by each time.
    both = -np.expm1(-(found.rates[:, None] + found.rates)) * own / (own + other)
    first = both - found.rung[:, None] * (1 - found.rung)
    first = np.clip(first / np.maximum(found.rung[:, None] * found.rung, SMALLEST), 0, 1)
    first *= 1 - np.eye(n := len(found.support))[:, :, None]
    members, others = ties.members.toarray(), ties.others.toarray()
    for stage in np.unique(ties.stages):
        mass = np.bincount(ties.twin, weights[ties.rows] * (ties.stages == stage), len(members))
        wins = (members.T * mass) @ others
        for run in chunks(len(members), 10 * CELLS / n**2):
            pairs = (members[run, :, None] * members[run, None]).reshape(-1, n * n)
            at_times = pairs.T @ (found.posterior[run] * mass[run, None])
            wins += (at_times.reshape(first.shape) * first).sum(axis=2)
        tally.compare(stage, *np.meshgrid(ties.cells, ties.cells, indexing="ij"), wins, None)


def _add_rows(table: Array, rows: Array, values: Array) -> None:
    """Add to sorted rows; np.add.at is slow on whole rows, and needed only where they repeat."""
    if np.diff(rows).all():
        table[rows] += values
    else:
        np.add.at(table, rows, values)
