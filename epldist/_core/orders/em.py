"""Many mixtures on one sample at once, where all their groups have the same given order.

The rows then make the same choices in every group of every mixture. Let C be the (row, item) table
of the choices, I the (row, set) table of the sets of items left at them, and A the (set, item)
table of those sets' members. For supports W, with a column for each group of each mixture,

    log P = C log W - I log(A W).

With Z the rows' weights times their responsibilities, each item's counts of choices are

    observed = C' Z,    expected = W * A' (I' Z / A W).

Their difference is the gradient in log W, and their ratio is Hunter's (2004) MM step. With
dampening an item has a row of W for each stage, which holds p_i^alpha_t.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ..fitting.estimate import RIDGE
from ..likelihood.layout import ParameterLayout
from ..likelihood.method import MAX_LOG_RATIO
from ..likelihood.shared import Choices
from ..rows.batch import Rows
from ..rows.indexing import Array

Table: TypeAlias = Array | sparse.csr_array

# A table with more than this share of its cells filled multiplies faster as a dense one.
_DENSE = 0.08
# Added to both counts in a step of EM, so that no support or share reaches 0.
_PSEUDO_COUNT = 0.01
# In single precision, log-supports stay within this of the largest.
_WIDEST_SINGLE = 40
_DIFFERENCE_STEP = 1e-6
# Added to the diagonal of a rough information, to shorten the first steps.
_DAMPING = 0.3


class _Tables(NamedTuple):
    """C, I and A, with their transposes and the rows' weights, in one precision."""

    chosen: Table
    left: Table
    members: Table
    chosen_t: Table
    left_t: Table
    members_t: Table
    weights: Array

    @classmethod
    def of(cls, tables: list[sparse.csr_array], weights: Array, dtype: type) -> _Tables:
        stored = [
            (table.toarray() if table.nnz > _DENSE * np.prod(table.shape) else table).astype(dtype)
            for table in tables
        ]
        return cls._make([*stored, *(table.T for table in stored), weights.astype(dtype)])


class Counts(NamedTuple):
    """The result of an E step for S mixtures of G groups.

    Attributes
    ----------
    logp : (S, R) float
        Each row's log-probability.
    sizes : (S, G) float
        The weight that is expected in each group.
    observed, expected : (S, G, stages, K) float
        The counts of choices. With no dampening all stages count as one.
    """

    logp: Array
    sizes: Array
    observed: Array
    expected: Array


class SharedRows:
    """One sample's tables C, I and A under an order, with or without a row of W for each stage."""

    def __init__(self, rows: Rows, rho: Array, dampened: bool) -> None:
        self.rows, self.rho = rows, rho
        choices = Choices(rows.in_order(rho[None]))
        members = choices.members
        # The last item is no choice, and counting it as one would slow EM down.
        real = np.flatnonzero(members.sum(axis=1)[choices.left] > 1)
        of_row = choices.of_row[:, real]
        chosen, left = of_row @ choices.by_cell.T[real], of_row @ choices.by_set.T[real]
        self.n_stages = rows.n_slots if dampened else 1
        if not dampened:
            item_of_cell = sparse.csr_array(np.tile(np.eye(rows.n_items), (rows.n_slots, 1)))
            chosen, members = chosen @ item_of_cell, members @ item_of_cell
        self._sparse = [chosen, left, members]
        self._double = _Tables.of(self._sparse, rows.weights[0], np.float64)
        self._single = _Tables.of(self._sparse, rows.weights[0], np.float32)
        # The rough cost of a pass for one group.
        self.work = left.nnz + 3 * left.shape[1] + members.nnz // 4

    def row_scores(self, numbers: Array) -> Array:
        """Return the (n, K) scores of the numbered rows at equal supports: C - I (A / |A|)."""
        chosen, left, members = self._sparse
        by_cell = chosen[numbers] - left[numbers].multiply(1 / members.sum(axis=1)) @ members
        return np.asarray(by_cell.toarray().reshape(len(numbers), self.n_stages, -1).sum(axis=1))

    def counts(self, log_powers: Array, log_shares: Array) -> Counts:
        """Take an E step from (S, G, stages, K) alpha_t theta_i, in their own precision."""
        tables = self._single if log_powers.dtype == np.float32 else self._double
        n_columns = log_shares.size
        log_w = np.ascontiguousarray(log_powers.reshape(n_columns, -1).T)
        w = np.exp(log_w)
        totals = tables.members @ w
        joint = tables.chosen @ log_w
        joint -= tables.left @ np.log(totals)

        # Sums over groups are far quicker with the rows on the last axis.
        z = np.ascontiguousarray(joint.T).reshape(*log_shares.shape, -1)
        z += log_shares[:, :, None]
        largest = z.max(axis=1)
        z -= largest[:, None]
        # The floor keeps out subnormal numbers, which are many times slower.
        np.exp(np.maximum(z, -_WIDEST_SINGLE, out=z), out=z)
        total = z.sum(axis=1)
        z *= (tables.weights / total)[:, None]

        by_row = np.ascontiguousarray(z.reshape(n_columns, -1).T)
        observed = tables.chosen_t @ by_row
        expected = w * (tables.members_t @ (tables.left_t @ by_row / totals))
        shape = log_powers.shape
        logp = largest + np.log(total)
        return Counts(logp, z.sum(axis=2), observed.T.reshape(shape), expected.T.reshape(shape))


class Mixtures(NamedTuple):
    """The likelihood of any number of mixtures of one layout, as a problem for `maximise`."""

    shared: SharedRows
    layout: ParameterLayout

    def _unpacked(self, parameters: Array) -> tuple[Array, Array, Array]:
        """Return the log-supports less their largest, the sharpness, and the log-shares.

        The first two are scaled to the sharpest stage, and broadcast to (S, G, stages, K).
        """
        theta, alpha = self.layout.sharpest(parameters)
        theta = theta - theta.max(axis=2, keepdims=True)
        alpha = np.ones((len(theta), 1)) if alpha is None else alpha
        return theta[:, :, None], alpha[:, None, :, None], self.layout.log_shares(parameters)

    def counts(self, parameters: Array) -> Counts:
        """Take an E step."""
        theta, alpha, log_shares = self._unpacked(parameters)
        return self.shared.counts(alpha * np.maximum(theta, -MAX_LOG_RATIO), log_shares)

    def em(self, parameters: Array, n_steps: int) -> tuple[Array, Array]:
        """Take steps of EM in single precision, with any curves held.

        Each M step is one of MM, which gains since no alpha_t exceeds 1:

            p_i <- p_i sum_t(alpha_t observed_ti) / sum_t(alpha_t expected_ti).

        Returns
        -------
        parameters : (S, P) float
        loglik : (S,) float
            Before the last step.
        """
        layout = self.layout
        theta, alpha, log_shares = (part.astype(np.float32) for part in self._unpacked(parameters))
        for _ in range(n_steps):
            theta = np.maximum(theta - theta.max(axis=3, keepdims=True), -_WIDEST_SINGLE)
            counts = self.shared.counts(alpha * theta, log_shares)
            observed = alpha.mT @ counts.observed if layout.curve else counts.observed
            expected = alpha.mT @ counts.expected if layout.curve else counts.expected
            theta += np.log((observed + _PSEUDO_COUNT) / (expected + _PSEUDO_COUNT))
            sizes = counts.sizes + _PSEUDO_COUNT
            log_shares = np.log(sizes / sizes.sum(axis=1, keepdims=True))

        found = parameters.copy()
        layout.coefficients(found)[...] = theta[:, :, 0] / layout.greatest_sharpness(parameters)
        found[:, layout.shares] = log_shares
        return layout.centred(found), counts.logp @ self.shared.rows.weights[0]

    def __call__(self, parameters: Array) -> tuple[Array, Array]:
        """Return the log-likelihoods under the weak prior, and their gradients."""
        layout, rows = self.layout, self.shared.rows
        theta, alpha, log_shares = self._unpacked(parameters)
        counts = self.shared.counts(alpha * np.maximum(theta, -MAX_LOG_RATIO), log_shares)
        excess = counts.observed - counts.expected

        gradient = -RIDGE * parameters
        value = counts.logp @ rows.weights[0] + np.vecdot(gradient, parameters) / 2
        value[theta.min(axis=(1, 2, 3)) <= -MAX_LOG_RATIO] = -np.inf
        gradient[:, layout.shares] += counts.sizes - rows.total * np.exp(log_shares)
        if layout.curve:
            by_stage = excess @ theta.mT
            excess, by_curve = layout.chain(parameters, (alpha.mT @ excess).mT, by_stage)
            gradient[:, layout.of_curve] += by_curve.sum(axis=(1, 3))
        gradient[:, : layout.n_coefficients] += excess.reshape(len(parameters), -1)
        return value, gradient

    def inverse(self, parameters: Array) -> Array:
        """Return a diagonal inverse information, whose first step is like one of EM."""
        layout = self.layout
        counts = self.counts(parameters)
        information = np.full(parameters.shape, self.shared.rows.total[0])
        alpha = layout.sharpness(parameters)[:, None, None] if layout.curve else np.ones((1, 1))
        layout.coefficients(information)[...] = (alpha**2 @ counts.expected)[:, :, 0]
        information[:, layout.shares] = counts.sizes
        return np.eye(layout.size) / (information[:, :, None] + _DAMPING)

    def exact_inverse(self, parameters: Array) -> Array:
        """Return the inverse of one mixture's observed information, by differences of gradients.

        The eigenvalues are taken as positive, so that steps lead uphill near a saddle too.
        """
        steps = _DIFFERENCE_STEP * np.eye(self.layout.size + 1, self.layout.size)
        _, gradients = self(parameters + steps)
        information = (gradients[-1] - gradients[:-1]) / _DIFFERENCE_STEP + self.layout.shifts
        values, vectors = np.linalg.eigh((information + information.T) / 2)
        return np.asarray(vectors / np.maximum(np.abs(values), RIDGE) @ vectors.T)

    def select(self, which: Array) -> Mixtures:
        """Return the same problem, which holds nothing of any one mixture."""
        return self
