"""The likelihood of one sample, under one order, for many supports at once.

Whatever the supports, the rows make the same choices: item i from the set A at stage t. So the
distinct choices are indexed once, and each of B supports then costs a few sparse products:

    log q(choice) = alpha_t theta_i - log sum(p_j^alpha_t for j in A),
    log P(row)    = sum of log q over the row's choices.

A tie that ends a row is certain, and makes no choice. One that begins it is looked up in the table
over all sets, if the items are few.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..rows.batch import Rows
from ..rows.indexing import Array, accumulate
from ..rows.streams import stream
from .kernel import Kernel, TiePattern
from .method import Supports
from .sets import first_ties

_MOST_FOR_FIRST_TIES = 12


class Choices:
    """The distinct known choices of a single sample's rows in stage order.

    Attributes
    ----------
    of_row : (R, choices) sparse
        1 for each choice that a row makes.
    cell, left : (choices,) int
        The choice's place t K + i in a flat (stage, item) table, and the number of its set.
    members : (sets, M K) sparse
        1 for each item of a set, at the set's stage.
    tied_first, reached : arrays of int
        The rows that begin with a tie, and the bit masks of the items that it leaves.
    """

    def __init__(self, rows: Rows) -> None:
        k = rows.n_items
        self.n_stages, self.n_items = rows.n_slots, k
        # A set's key is the sum of random marks of its items, and one of its stage.
        marks = stream("sets").integers(2**63, size=k + rows.n_slots, dtype=np.uint64)
        row, cell, key = [], [], []
        items_by_stage = np.full((rows.n_rows, rows.n_slots), -1)
        self.tied_first, self.reached = np.zeros((2, 0), int)
        for numbers, items, blocks in rows.by_length():
            m = len(items)
            first, last = blocks == blocks[0], blocks == blocks[-1]
            n_first = first.sum(axis=0)
            is_known = ~(last & (last.sum(axis=0) > 1)) & ~(first & (n_first > 1))
            stage, own = np.nonzero(is_known)
            row.append(numbers[own])
            cell.append(stage * k + items[stage, own])
            key.append(accumulate(marks[items[::-1]])[::-1][stage, own] + marks[k + stage])
            items_by_stage[numbers, :m] = items.T
            if (is_tied := (n_first > 1) & (n_first < m)).any():
                self.tied_first = numbers[is_tied]
                self.reached = ((1 << items) * ~first).sum(axis=0)[is_tied]
        rows_of, cells, keys = (np.concatenate(part) for part in (row, cell, key))

        _, example, set_of = np.unique(keys, return_index=True, return_inverse=True)
        stage = cells[example] // k
        items = items_by_stage[rows_of[example]]
        number, slot = np.nonzero((np.arange(rows.n_slots) >= stage[:, None]) & (items >= 0))
        n_cells = rows.n_slots * k
        self.members = _ones(number, stage[number] * k + items[number, slot], len(stage), n_cells)
        distinct, choice = np.unique(set_of * n_cells + cells, return_inverse=True)
        self.left, self.cell = np.divmod(distinct, n_cells)
        self.of_row = _ones(rows_of, choice, rows.n_rows, len(distinct))
        each = np.arange(len(distinct))
        self.by_cell = _ones(self.cell, each, n_cells, len(distinct))
        self.by_set = _ones(self.left, each, len(stage), len(distinct))

    @staticmethod
    def suit(rows: Rows, first_ties: bool = True) -> bool:
        """Say whether a sample in stage order has shared supports, and ties only where allowed."""
        if rows.size > 1 or rows.is_personal:
            return False
        for numbers, _, blocks in rows.by_length():
            ties = TiePattern.of(blocks, rows.shapes[0][:, numbers])
            may_begin = first_ties and len(blocks) == rows.n_items <= _MOST_FOR_FIRST_TIES
            is_allowed = ties.only_at_ends if may_begin else ties.only_last | (ties.n_tied == 0)
            if not (ties.in_runs & is_allowed).all():
                return False
        return True


def _ones(row: Array, column: Array, n_rows: int, n_columns: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(row)), (row, column)), (n_rows, n_columns))


class SharedKernel(Kernel):
    """A kernel for B copies of one sample, whose `choices` are indexed once for all of them.

    Its tallies are of the known choices only, each with its expectation given the items left.
    """

    def __init__(self, copies: Rows, choices: Choices, dampened: bool) -> None:
        super().__init__(copies, dampened)
        self.conditional = True
        self._choices = choices

    def _log_powers(self, supports: Supports) -> Array:
        """Return alpha_t theta_i as (stage, item, B)."""
        theta = np.log(supports.table).T
        if supports.sharpness is None:
            return np.tile(theta, (self._choices.n_stages, 1, 1))
        return np.asarray(supports.sharpness.T[:, None] * theta)

    def evaluate(self, supports: Supports) -> tuple[Array, Callable[[Array], Supports]]:
        """Return the (B, R) log-probabilities, and the backward pass."""
        choices, n = self._choices, len(supports.table)
        log_powers = self._log_powers(supports).reshape(-1, n)
        powers = np.exp(log_powers)
        totals = choices.members @ powers
        logp = choices.of_row @ (log_powers[choices.cell] - np.log(totals)[choices.left])
        if choices.tied_first.size:
            of_ties, ties_backward = first_ties(supports, choices.reached)
            logp[choices.tied_first] += of_ties

        def gradient(weights: Array) -> Supports:
            by_row = np.ascontiguousarray(weights.reshape(n, -1).T)
            observed, expected = self._by_stage(choices.of_row.T @ by_row, powers, totals)
            excess = observed - expected
            if supports.sharpness is None:
                total = Supports(excess.sum(axis=1))
            else:
                by_item = (supports.sharpness[:, None] @ excess)[:, 0]
                total = Supports(by_item, np.vecdot(excess, np.log(supports.table)[:, None]))
            if choices.tied_first.size:
                ties_backward(by_row[choices.tied_first], total)
            return total

        return logp.T, gradient

    def _by_stage(self, counts: Array, powers: Array, totals: Array) -> tuple[Array, Array]:
        """From the (choice, B) counts, return the observed and expected (B, stage, item) ones."""
        choices = self._choices
        observed = choices.by_cell @ counts
        expected = powers * (choices.members.T @ (choices.by_set @ counts / totals))
        shape = -1, choices.n_stages, choices.n_items
        return observed.T.reshape(shape), expected.T.reshape(shape)

    def tallies(self, supports: Supports, weights: Array | None = None) -> tuple[Array, Array]:
        """Return the observed and expected counts, shaped as `Kernel.tallies` has them."""
        choices, n = self._choices, len(supports.table)
        m, k = choices.n_stages, choices.n_items
        counts = choices.of_row.T @ (self.rows.weights if weights is None else weights).T
        powers = np.exp(self._log_powers(supports))
        flat = powers.reshape(-1, n)
        by_stage = self._by_stage(counts, flat, choices.members @ flat)

        # Each choice puts its item before the others of its set.
        sets = choices.members[choices.left].tocoo()
        pairs = _ones(choices.cell[sets.row] * k + sets.col % k, sets.row, m * k * k, len(counts))
        observed = (pairs @ counts).reshape(m, k, k, n) * (1 - np.eye(k))[:, :, None]
        chance = powers[:, :, None] / (powers[:, :, None] + powers[:, None])
        expected = (observed + observed.swapaxes(1, 2)) * chance
        firsts = np.stack([observed, expected])[:, :-1]
        # Both are left at a stage if the first of them is chosen then or later.
        accumulate(firsts.swapaxes(0, 1)[::-1])
        return np.stack(by_stage), np.moveaxis(firsts, -1, 1)
