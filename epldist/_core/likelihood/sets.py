"""The likelihood of rankings of few items, from a table over the sets of items that can be left.

A choice depends only on the set A that is left, whose size gives the stage t:

    q(i | A) = p_i^alpha_t / D(A),    D(A) = sum(p_j^alpha_t for j in A).

So rows merely look up. If c_ti is the weighted count of choices of item i at stage t, and n(A) that
of choices from A,

    loglik = sum_ti c_ti alpha_t theta_i - sum_A n(A) log D(A),

and once the rows are counted a pass costs the same for any number of them.

A row may end with a tie, which is certain. It may also begin with one, which adds log reach(A) for
the set A that the tie leaves. That is the probability of getting there in any order:

    reach(all items) = 1,    reach(A) = sum(reach(A + i) q(i | A + i) for i not in A).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..rows.indexing import Array, accumulate
from .method import BackwardPass, Chunk, ExactMethod, Supports, Tally

MOST_FOR_SETS = 15
# With more rows than this for each set, a table of every choice repays its cost.
_ROWS_PER_SET = 4


class SubsetIndex(NamedTuple):
    """The 2^K sets of K items, numbered by the stage at which they are left.

    Attributes
    ----------
    layers : list of K + 1 slices
        The sets of each stage, from the full set to the empty one.
    number : (2^K,) int
        The number of the set with each bit mask.
    stage : (2^K,) int
    member : (2^K, K) float
        1 for a set's items, and 0 for the others.
    child : (2^K, K) int
        The set less the item, or 0 if the item is not in it.
    arrivals : list of K arrays
        For each set of layer t + 1, the flat (set, item) choices of layer t that lead to it.
    """

    layers: list[slice]
    number: Array
    stage: Array
    member: Array
    child: Array
    arrivals: list[Array]


@cache
def subset_index(k: int) -> SubsetIndex:
    """Return the sets of `k` items."""
    masks = np.argsort(k - np.bitwise_count(np.arange(2**k)), kind="stable")
    number = np.argsort(masks)
    stage = k - np.bitwise_count(masks)
    starts = np.searchsorted(stage, np.arange(k + 2)).tolist()
    layers = list(map(slice, starts, starts[1:]))
    bits = 1 << np.arange(k)
    member = (masks[:, None] & bits) > 0
    child = number[masks[:, None] ^ bits] * member
    # The choice of each item from the set that has it as well.
    choices = number[masks[:, None] | bits] * k + np.arange(k)
    arrivals = [
        choices[after][~member[after]].reshape(-1, t + 1) - layers[t].start * k
        for t, after in enumerate(layers[1:])
    ]
    return SubsetIndex(layers, number, stage, member * 1.0, child, arrivals)


@cache
def _members_by_stage(k: int) -> tuple[sparse.csr_array, sparse.csc_array]:
    """Return the (set, stage x item) table of each set's items at its stage, and transposed."""
    sets = subset_index(k)
    number, item = np.nonzero(sets.member)
    cells = number, sets.stage[number] * k + item
    table = sparse.csr_array((np.ones(len(item)), cells), (2**k, k * k))
    return table, table.T


class _Counts(NamedTuple):
    """The weighted counts of rows' known choices, and of the ties that they begin with."""

    choices: Array  # (B, set, item)
    by_set: Array  # (B, set): n(A)
    by_stage: Array  # (B, stage, item): c_ti
    reached: Array  # (B, set): the rows whose first tie leaves this set


class _Lookup(NamedTuple):
    """A (row, place) table of indicators, with its transpose, which is slow to make."""

    by_row: sparse.csr_array
    by_place: sparse.csc_array

    @classmethod
    def of(cls, places: Array, flags: Array, n_places: int) -> "_Lookup":
        """Return the table with a 1 at each flagged one of the (stage, row) `places`."""
        k, n = places.shape
        columns = places.T.astype(np.int32, order="C").ravel()
        starts = np.arange(0, k * n + 1, k, dtype=np.int32)
        table = sparse.csr_array((flags.T.flatten(), columns, starts), (n, n_places))
        table.eliminate_zeros()
        table.data = np.ones(table.nnz)
        return cls(table, table.T)


class Sets(ExactMethod):
    """Rows of all K items in a batch of `size` samples. Any tie is at an end."""

    def __init__(self, chunk: Chunk, size: int, dampened: bool) -> None:
        super().__init__(chunk)
        _, samples, cells, blocks = chunk
        k = len(cells)
        self._size = size
        self._sets = subset_index(k)
        self._dampened = dampened
        self._items = (cells - samples * k).astype(np.uint16)
        # The set that each row has left at each stage, in a flat (B, set) table.
        masks = accumulate(np.left_shift(1, self._items[::-1], dtype=np.uint16))[::-1]
        self._left = self._sets.number.take(masks, mode="clip")
        self._left += samples * 2**k
        # A choice is known unless it lies in a tie at either end.
        first, last = blocks == blocks[0], blocks == blocks[-1]
        n_first = first.sum(axis=0, dtype=np.uint8)
        n_last = last.sum(axis=0, dtype=np.uint8)
        self._known = ~(last & (n_last > 1)) & ~(first & (n_first > 1))
        # The rows that begin with a tie, and the sets that it leaves.
        self._tied_first = np.flatnonzero((n_first > 1) & (n_first < k))
        self._reached = self._left[n_first[self._tied_first], self._tied_first]
        # The rows that end with a tie, and the sets of its items.
        self._tied_last = np.flatnonzero(n_last > 1)
        self._last_ties = self._left[k - n_last[self._tied_last], self._tied_last]
        self._lookups: tuple[_Lookup, _Lookup | None] | None = None
        # One lookup of whole choices replaces two, where the rows far outnumber the sets.
        needs_two = dampened or not self._known.all()
        self._by_choice = needs_two and len(samples) > _ROWS_PER_SET * size * 2**k
        self._choices: _Lookup | None = None
        self._counted: tuple[Array, _Counts] | None = None

    def _look_up(self) -> tuple[_Lookup, _Lookup | None]:
        """Return the (row, set) and (row, stage x item) indicators of the rows' known choices.

        The second is None with no dampening and no ties, since every row takes every item once.
        """
        if self._lookups is None:
            k = len(self.cells)
            items = None
            if self._dampened or not self._known.all():
                stages = self.samples * k + np.arange(k)[:, None]
                items = _Lookup.of(self._items + stages * k, self._known, self._size * k * k)
            self._lookups = _Lookup.of(self._left, self._known, self._size * 2**k), items
        return self._lookups

    def _count(self, weights: Array) -> _Counts:
        """Return the counts under these weights, which are kept for the next pass."""
        if self._counted is None or self._counted[0] is not weights:
            b, k = self._size, len(self.cells)
            if self._choices is None:
                cells = self._left * k
                cells += self._items
                amounts = np.where(self._known, weights, 0)
                choices = np.bincount(cells.ravel(), amounts.ravel(), b * 2**k * k)
            else:
                choices = self._choices.by_place @ weights
            choices = choices.reshape(b, -1, k)
            by_set, by_stage = _margins(choices)
            self._counted = (
                weights,
                _Counts(choices, by_set, by_stage, self._count_reached(weights)),
            )
        return self._counted[1]

    def _count_reached(self, weights: Array) -> Array:
        """Return the (B, set) weight of the rows whose first tie leaves each set."""
        size = self._size * len(self._sets.number)
        return np.bincount(self._reached, weights[self._tied_first], size).reshape(self._size, -1)

    def evaluate(self, supports: Supports) -> tuple[Array, BackwardPass]:
        """Return each row's log-probability, and the backward pass."""
        k = len(self.cells)
        table = _Table(supports, self._tied_first.size > 0)
        if self._by_choice:
            return self._evaluate_by_choice(table)
        sets, items = self._look_up()
        if items is None:
            logp = table.log_powers[:, 0].sum(axis=1)[self.samples]
        else:
            logp = items.by_row @ table.log_powers.ravel()
        logp -= sets.by_row @ np.log(table.totals).ravel()
        logp[self._tied_first] += np.log(table.reach.take(self._reached))

        def backward(weights: Array, total: Supports) -> None:
            by_set = (sets.by_place @ weights).reshape(self._size, -1)
            # With no dampening only an item's total over the stages matters.
            if items is None:
                by_stage = (by_set[:, 0] / k).repeat(k * k)
            else:
                by_stage = items.by_place @ weights
            table.backward(by_set, by_stage.reshape(-1, k, k), self._count_reached(weights), total)

        return logp, backward

    def _evaluate_by_choice(self, table: "_Table") -> tuple[Array, BackwardPass]:
        """Do what `evaluate` does, from a table of log q(i | A) for every set and item."""
        k = len(self.cells)
        if self._choices is None:
            cells = self._left * k + self._items
            self._choices = _Lookup.of(cells, self._known, self._size * 2**k * k)
        choices = self._choices
        stages = np.minimum(self._sets.stage, k - 1)
        log_chances = table.log_powers.take(stages, axis=1) - np.log(table.totals)[:, :, None]
        logp = choices.by_row @ log_chances.ravel()
        logp[self._tied_first] += np.log(table.reach.take(self._reached))

        def backward(weights: Array, total: Supports) -> None:
            counts = (choices.by_place @ weights).reshape(log_chances.shape)
            table.backward(*_margins(counts), self._count_reached(weights), total)

        return logp, backward

    def add_gradient(
        self, supports: Supports, weights: Array, values: Array | None, total: Supports
    ) -> None:
        """Add the gradient, and the log-likelihood to any `values`, from the counts alone."""
        table = _Table(supports, self._tied_first.size > 0)
        counts = self._count(weights)
        table.backward(counts.by_set, counts.by_stage, counts.reached, total)
        if values is not None:
            numerators = (counts.by_stage * table.log_powers).sum(axis=(1, 2))
            values += numerators - np.vecdot(counts.by_set, np.log(table.totals))
            if self._tied_first.size:
                values += np.vecdot(counts.reached, np.log(table.reach))

    def add_hessian(self, supports: Supports, weights: Array, exact: bool, hessian: Array) -> None:
        """Add sum_A n(A) alpha_t^2 q(i | A) q(j | A); or differences, if rows begin with ties."""
        if self._tied_first.size:
            return self.add_hessian_by_differences(supports, weights, hessian)
        q = _Table(supports, False).chances()
        if supports.sharpness is not None:
            q[:, :-1] *= supports.sharpness[:, self._sets.stage[:-1], None]
        hessian += (q.mT * self._count(weights).by_set[:, None]) @ q

    def tally(self, supports: Supports, weights: Array, tally: Tally) -> None:
        """Add the rows' choices, each by its probability given the row."""
        sets = self._sets
        b, k = self._size, len(self.cells)
        table = _Table(supports, True)
        counts = self._count(weights)
        shown = counts.choices
        if self._tied_first.size:
            shown = shown + table.choices_before(counts.reached)
        # Within a last tie, rankers go on from set to set as the model has them do.
        entering = np.bincount(self._last_ties, weights[self._tied_last], b * 2**k)
        hidden = entering.reshape(b, -1) * 1.0
        for t, layer in enumerate(sets.layers[:-1]):
            choices = hidden[:, layer, None] * table.chance[:, layer]
            hidden[:, sets.layers[t + 1]] += choices.reshape(b, -1)[:, sets.arrivals[t]].sum(axis=2)
            choices += shown[:, layer]
            firsts = choices.mT @ sets.member[layer] * (1 - np.eye(k))
            tally.counts[0, t] += choices.sum(axis=1).ravel()
            tally.firsts[0, t] += firsts.reshape(-1, k)
            if tally.conditional:
                by_set = choices.sum(axis=2)
                tally.counts[1, t] += (by_set[:, None] @ table.chance[:, layer]).ravel()
                power = table.powers[:, t, :, None]
                expected = (firsts + firsts.mT) * power / (power + power.mT)
                tally.firsts[1, t] += expected.reshape(-1, k)


def dampened_marginals(supports: Supports) -> Array:
    """Return the (B, stage, item) marginals: reach(A) q(i | A), summed over a stage's sets."""
    table = _Table(supports, True)
    return _margins(table.reach[:, :, None] * table.chance)[1]


def first_ties(supports: Supports, masks: Array) -> tuple[Array, BackwardPass]:
    """Return log reach(A) for the n sets with these bit masks, as (n, B), and the backward pass."""
    size, k = supports.table.shape
    table = _Table(supports, True)
    sets = subset_index(k).number[masks]

    def backward(weights: Array, total: Supports) -> None:
        ones = np.ones(len(sets)), (sets, np.arange(len(sets)))
        reached = (sparse.csr_array(ones, (2**k, len(sets))) @ weights).T
        table.backward(np.zeros(reached.shape), np.zeros((size, k, k)), reached, total)

    return np.log(table.reach).T[sets], backward


def _margins(choices: Array) -> tuple[Array, Array]:
    """Add up (B, set, item) choices by set, and by (stage, item)."""
    k = choices.shape[2]
    starts = [layer.start for layer in subset_index(k).layers]
    return choices @ np.ones(k), np.add.reduceat(choices, starts, axis=1)[:, :-1]


class _Table:
    """The model's side of the likelihood, for every set.

    Attributes
    ----------
    log_powers : (B, stage, item) float
        alpha_t theta_i.
    powers : (B, stage, item) float
        p_i^alpha_t, with a single stage where there is no dampening.
    totals : (B, set) float
        D(A).
    reach : (B, set) float
        reach(A) if `with_reach`, and otherwise 1.
    chance : (B, set, item) float
        q(i | A), only if `with_reach`.
    """

    def __init__(self, supports: Supports, with_reach: bool) -> None:
        b, k = supports.table.shape
        self._supports = supports
        self._sets = sets = subset_index(k)
        self.log_powers = np.log(supports.table)[:, None].repeat(k, axis=1)
        if supports.sharpness is None:
            self.powers = supports.table[:, None]
            members, self._sets_of_item = sets.member, sets.member.T
        else:
            self.log_powers *= supports.sharpness[:, :, None]
            self.powers = np.exp(self.log_powers)
            members, self._sets_of_item = _members_by_stage(k)
        self.totals = np.ascontiguousarray((members @ self.powers.reshape(b, -1).T).T)
        self.totals[:, -1] = 1  # of the empty set
        self.reach = np.ones(self.totals.shape)
        if with_reach:
            self.chance = self.chances()
            for t, arrivals in enumerate(sets.arrivals):
                layer, after = sets.layers[t], sets.layers[t + 1]
                paths = (self.reach[:, layer, None] * self.chance[:, layer]).reshape(b, -1)
                self.reach[:, after] = np.maximum(paths[:, arrivals].sum(axis=2), 1e-300)

    def chances(self) -> Array:
        """Return q(i | A) as (B, set, item)."""
        stages = np.minimum(self._sets.stage, self.powers.shape[1] - 1)
        return self.powers[:, stages] * self._sets.member / self.totals[:, :, None]

    def choices_before(self, reached: Array) -> Array:
        """Return the (B, set, item) choices expected within first ties that leave these sets.

        Of the rankers who are known to reach E, the share that takes i from A on the way is
        reach(A) q(i | A) P(from A - i to E) / reach(E). One backward pass sums that over all E.
        """
        onward = reached / self.reach
        choices = np.zeros(self.chance.shape)
        for layer in self._sets.layers[-2::-1]:
            choices[:, layer] = self.chance[:, layer] * onward[:, self._sets.child[layer]]
            onward[:, layer] += choices[:, layer].sum(axis=2)
        return choices * self.reach[:, :, None]

    def backward(self, by_set: Array, by_stage: Array, reached: Array, total: Supports) -> None:
        """Add the gradient to `total`, given the counts n(A) and c_ti, and the sets `reached`.

        The counts first gain the choices expected within first ties. With e_ti the sum of
        n(A) q(i | A) over the sets of stage t,

            d loglik / d theta_i = sum_t alpha_t (c_ti - e_ti),
            d loglik / d alpha_t = sum_i theta_i (c_ti - e_ti).
        """
        if reached.any():
            more_by_set, more_by_stage = _margins(self.choices_before(reached))
            by_set = by_set + more_by_set
            by_stage = by_stage + more_by_stage
        exposure = (self._sets_of_item @ (by_set / self.totals).T).T
        expected = self.powers * exposure.reshape(self.powers.shape)
        p, alpha = self._supports
        if alpha is None or total.sharpness is None:
            total.table[...] += by_stage.sum(axis=1) - expected[:, 0]
        else:
            excess = by_stage - expected
            total.table[...] += (alpha[:, None] @ excess)[:, 0]
            total.sharpness[...] += np.vecdot(excess, np.log(p)[:, None])
