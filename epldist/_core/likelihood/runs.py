"""The likelihood of rows whose ties each fill a run of consecutive stages.

The items left after each block are then known, so P(row) has one factor for each block. With D_t
the support that is left at stage t, the factor is

    p[i_t] / D_t   for a single item, an ordinary Plackett-Luce choice;
    1              for a tie that ends the row, as a forward top's does;
    I              for any other tie T, before items of total support L.

For I, give each item a clock that rings after an exponential time of rate p_i: the order of ringing
is Plackett-Luce. The first of the later items' clocks rings at a time x with the density
L exp(-L x), and all of T must have rung by then:

    I = integral over x > 0 of L exp(-L x) prod_T F_i(x),    F_i(x) = 1 - exp(-p_i x).

That is one integral, however large the tie. Clocks need one sharpness for all stages, so dampened
rows come here only if they have no such tie.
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
    """Some n ties that need an integral. Those with the same T and later items share one.

    Attributes
    ----------
    rows, stages : (n,) int
        The row of each tie, and its first stage.
    inside, after : (n, m) bool
        The slots of that row that are in the tie, and those that follow it.
    cells : (k,) int
        The cells of the table of supports that these rows use.
    items : (n, m) int
        Each slot's item, as a place in `cells`.
    integral : (n,) int
        Which of the d distinct integrals each tie needs.
    members, others : (d, k) sparse
        Ones for the tied items of each integral, and for its later items.
    """

    def __init__(self, rows: Array, stages: Array, cells: Array, blocks: Array) -> None:
        self.rows, self.stages = rows, stages
        self.inside = blocks[stages, rows][:, None] == blocks[:, rows].T
        self.after = ~self.inside & (np.arange(len(cells)) > stages[:, None])
        used = cells[:, rows].T
        if np.ptp(used) < used.size:  # a short range needs no sorting
            self.cells = np.arange(used.min(), used.max() + 1)
            self.items = used - used.min()
        else:
            self.cells, places = np.unique(used, return_inverse=True)
            self.items = places.reshape(used.shape)
        # A sum of random 64-bit marks is a hash of the two sets, whatever their order.
        marks = stream("ties").integers(2**63, size=(2, len(self.cells)), dtype=np.uint64)
        keys = (marks[0, self.items] * self.inside + marks[1, self.items] * self.after).sum(axis=1)
        _, distinct, self.integral = np.unique(keys, return_index=True, return_inverse=True)
        self.members = _indicators(self.items[distinct], self.inside[distinct], len(self.cells))
        self.others = _indicators(self.items[distinct], self.after[distinct], len(self.cells))


def _indicators(items: Array, flags: Array, n_items: int) -> sparse.csr_array:
    """Return the table with a 1, in each row, for each of its flagged items."""
    starts = np.r_[0, flags.sum(axis=1).cumsum()]
    return sparse.csr_array((np.ones(flags.sum()), items[flags], starts), (len(items), n_items))


class _Integral:
    """The integrals I of some ties, on a grid of X times.

    The integrand over I is the posterior density of x. Derivatives of log I are moments, under it,
    of the gradient g(x) of the integrand's logarithm in the log-supports (Louis, 1982):

        g_i(x) = p_i x exp(-p_i x) / F_i(x)    for a tied item,
        g_j(x) = (p_j / L) (1 - L x)           for a later one;

        score = E[g],    Hessian off the diagonal = Cov[g] - (p_j / L) (p_k / L),

    where the last term is there only for two later items j and k.

    Attributes
    ----------
    support : (k,) float
    later : (d,) float
        L.
    times : (X,) float
    rates, rung, gradients : (k, X) float
        p_i x, F_i(x), and g_i(x) as for a tied item.
    posterior : (d, X) float
    logp : (d,) float
        log I.
    share : (n, m) float
        p_j / L for the slots after each tie, and 0 for the others.
    """

    def __init__(self, ties: _Ties, chosen: Array) -> None:
        m = len(chosen)
        self.support = np.ones(len(ties.cells))
        self.support[ties.items] = chosen[:, ties.rows].T
        self.later = ties.others @ self.support
        # The trapezoid rule in log-time. The sharpest integrand is a gamma density of shape m,
        # which sets the spacing for a relative error of about 1e-9.
        spacing = 0.8 / np.sqrt(m + 4)
        self.times = np.exp(np.arange(-8, np.log((2 * m + 45) / self.later.min()), spacing))
        self.rates = self.support[:, None] * self.times
        self.rung = -np.expm1(-self.rates)
        self.gradients = self.rates * np.exp(-self.rates) / self.rung
        # The log of the integrand, less log L; the factor x is from dx = x d(log x).
        logs = ties.members @ np.log(self.rung) + np.log(self.times)
        logs -= self.later[:, None] * self.times
        largest = logs.max(axis=1)
        self.posterior = np.exp(logs - largest[:, None])
        total = self.posterior.sum(axis=1)
        self.posterior /= total[:, None]
        self.logp = largest + np.log(total * self.later * spacing)
        self.share = self.support[ties.items] * ties.after / self.later[ties.integral, None]


class Runs(ExactMethod):
    """Rows whose ties each fill consecutive stages. If `personal`, each has its own supports."""

    def __init__(self, chunk: Chunk, personal: bool) -> None:
        super().__init__(chunk)
        rows, samples, cells, blocks = chunk
        # Whether a block begins at each stage; the row's end counts as one more beginning.
        self._edge = np.ones((len(cells) + 1, len(rows)), bool)
        self._edge[1:-1] = blocks[1:] != blocks[:-1]
        begins, ends = self._edge[:-1], self._edge[1:]
        self._single = begins & ends
        # The stages, but for the last, at which some row makes a known choice.
        self._known = np.flatnonzero(self._single[:-1].any(axis=1)).tolist()
        needs_integral = begins & ~ends & (blocks != blocks[-1])
        row, stage = np.nonzero(needs_integral.T)
        labels = np.arange(len(row)) // _PERSONAL_TIES if personal else samples[row]
        together = np.split(np.arange(len(row)), np.flatnonzero(np.diff(labels)) + 1)
        self._ties = [_Ties(row[own], stage[own], cells, blocks) for own in together if own.size]

    def logp_and_scores(
        self, chosen: Array, sharpness: Array | None
    ) -> tuple[Array, Array, Array | None]:
        """Return each row's log-probability and scores.

        With sums over the stages t of single items, and over the ties that need an integral,

            log P   = sum_t log(p[i_t] / D_t) + sum log I,
            score_i = [i is single] - p_i sum(1 / D_t while i is left) + sum E[g_i].
        """
        if sharpness is not None:
            return self._dampened(chosen, sharpness)
        known = self._known
        left = accumulate(chosen[::-1].copy())[::-1]
        logp = (np.log(chosen[known] / left[known]) * self._single[known]).sum(axis=0)
        score = self._single - chosen * accumulate(self._single / left)
        for ties in self._ties:
            found = _Integral(ties, chosen)
            of_tied = (found.posterior @ found.gradients.T)[ties.integral[:, None], ties.items]
            of_later = (1 - found.later * (found.posterior @ found.times))[ties.integral, None]
            np.add.at(logp, ties.rows, found.logp[ties.integral])
            _add_rows(score.T, ties.rows, of_tied * ties.inside + found.share * of_later)
        return logp, score, None

    def _dampened(self, chosen: Array, sharpness: Array) -> tuple[Array, Array, Array]:
        """Return log P and its scores under Benter's (1994) dampening.

        With q_ti = p_i^alpha_t / sum(p_j^alpha_t for j left), and sums over single items' stages,

            log P               = sum_t log q[t, i_t],
            d log P / d theta_i = sum_t alpha_t ([i = i_t] - q_ti),
            d log P / d alpha_t = theta[i_t] - sum_i q_ti theta_i.
        """
        theta = np.log(chosen)
        logp = np.zeros(chosen.shape[1])
        score, by_stage = np.zeros((2, *chosen.shape))
        for t, q in self._chances(theta, sharpness):
            logp += self._single[t] * np.log(q[0])
            # In place, q becomes q_ti - [i = i_t], or 0 in the rows that are tied at this stage.
            q[0] -= 1
            q *= self._single[t]
            score[t:] -= sharpness[t] * q
            by_stage[t] = -np.einsum("mn,mn->n", q, theta[t:])
        return logp, score, by_stage

    def _chances(self, theta: Array, sharpness: Array | None) -> Iterator[tuple[int, Array]]:
        """Yield each stage t with a known choice, and q_ti for the slots from t on."""
        for t in self._known:
            powers = np.exp(theta[t:] if sharpness is None else sharpness[t] * theta[t:])
            yield t, powers / powers.sum(axis=0)

    def row_hessians(self, supports: Supports, exact: bool) -> Array:
        """Return each row's (m, m, n) second derivatives in the log-supports, off the diagonal.

        Single items give p_i p_j sum(1 / D_t^2 while both are left), and ties what `_Integral`
        says. With dampening they are differences of the scores.
        """
        chosen, sharpness = self.gather(supports)
        if sharpness is not None:
            return super().row_hessians(supports, exact)
        stages = np.arange(len(chosen))
        left = accumulate(chosen[::-1].copy())[::-1]
        both_left = accumulate(self._single / left**2)[np.minimum.outer(stages, stages)]
        hessians = both_left * chosen * chosen[:, None]
        for ties in self._ties:
            found = _Integral(ties, chosen)
            for chunk in chunks(len(ties.rows), 10 * CELLS / (_NODES * len(chosen))):
                _add_rows(
                    hessians.transpose(2, 0, 1), ties.rows[chunk], _tie_hessians(ties, found, chunk)
                )
        return hessians

    def tally(self, supports: Supports, weights: Array, tally: Tally) -> None:
        """Add the known choices and, unless the tally is conditional, what ties tell of others."""
        chosen, sharpness = self.gather(supports)
        items = self.items(tally.n_items)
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
            self._count_tied(supports.table, weights, tally)
        if tally.n_items <= MOST_ITEMS_BY_STAGE:
            for ties in self._ties:
                _compare_within(ties, _Integral(ties, chosen), weights, tally)

    def _count_tied(self, table: Array, weights: Array, tally: Tally) -> None:
        """Share each tied item among its tie's stages, in proportion to its marginal at each.

        This is an approximation: it ignores what else the row shows.
        """
        m, k = len(self.cells), tally.n_items
        stages = np.arange(m)
        # The first and last stage of each slot's block, coded as one number.
        first = np.maximum.accumulate(self._edge[:-1] * stages[:, None], axis=0)
        last = m - 1 - np.maximum.accumulate(self._edge[:0:-1] * stages[:, None], axis=0)[::-1]
        for subsets, subset_of_row, rows, marginals in subset_marginals(table, self.cells):
            cells = self.cells[:, rows]
            place = cells % k if m == k else cells.argsort(axis=0).argsort(axis=0)
            spans = (first * m + last)[:, rows]
            for span in np.flatnonzero(np.bincount(spans.ravel())):
                low, high = divmod(span, m)
                if low >= high:  # a single item
                    continue
                amounts = ((spans == span) * weights[rows]).ravel()
                mass = np.bincount((subset_of_row * m + place).ravel(), amounts, subsets.size)
                within = marginals[:, low : high + 1]
                counts = within / within.sum(axis=1, keepdims=True) * mass.reshape(-1, 1, m)
                np.add.at(tally.counts[0], (stages[low : high + 1, None], subsets[:, None]), counts)


def _tie_hessians(ties: _Ties, found: _Integral, chunk: slice) -> Array:
    """Return Cov[g] - (p_j / L) (p_k / L) for a chunk of the ties, as (n, m, m) by slot."""
    integral = ties.integral[chunk]
    share = found.share[chunk]
    posterior = found.posterior[integral, None]
    g = found.gradients[ties.items[chunk]] * ties.inside[chunk, :, None]
    g -= share[:, :, None] * found.later[integral, None, None] * found.times  # but for a constant
    g -= g @ posterior.mT
    return (g * posterior) @ g.mT - share[:, :, None] * share[:, None]


def _compare_within(ties: _Ties, found: _Integral, weights: Array, tally: Tally) -> None:
    """Count, at a tie's first stage, its items against later ones and against each other.

    Given that both have rung by the time x, i rings before j with the probability

        (p_i / (p_i + p_j) (1 - exp(-(p_i + p_j) x)) - F_i (1 - F_j)) / (F_i F_j),

    which is averaged over the posterior of x.
    """
    k = len(found.support)
    p_i, p_j = found.support[:, None, None], found.support[:, None]
    f_i, f_j = found.rung[:, None], found.rung
    i_rang_first = -np.expm1(-(found.rates[:, None] + found.rates)) * p_i / (p_i + p_j)
    before = i_rang_first - f_i * (1 - f_j)
    before = np.clip(before / np.maximum(f_i * f_j, SMALLEST), 0, 1)
    before *= 1 - np.eye(k)[:, :, None]
    members, others = ties.members.toarray(), ties.others.toarray()
    for stage in np.unique(ties.stages):
        mass = np.bincount(ties.integral, weights[ties.rows] * (ties.stages == stage), len(members))
        wins = (members.T * mass) @ others
        for chunk in chunks(len(members), 10 * CELLS / k**2):
            pairs = (members[chunk, :, None] * members[chunk, None]).reshape(-1, k * k)
            at_times = pairs.T @ (found.posterior[chunk] * mass[chunk, None])
            wins += (at_times.reshape(before.shape) * before).sum(axis=2)
        tally.compare(stage, *np.meshgrid(ties.cells, ties.cells, indexing="ij"), wins, None)


def _add_rows(table: Array, rows: Array, values: Array) -> None:
    """Add to sorted rows; np.add.at is slow on whole rows, and needed only where they repeat."""
    if np.diff(rows).all():
        table[rows] += values
    else:
        np.add.at(table, rows, values)
