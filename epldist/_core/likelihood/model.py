"""The model: groups, each with a share, an order and coefficients. One group is the EPL.

A ranker's group is hidden. Given the parameters, a row spreads its weight over the groups, and
every slope is that of one EPL with those weights.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..rows.batch import Rows
from ..rows.indexing import Array
from .kernel import Kernel
from .layout import ParameterLayout
from .method import WIDEST, to_support

_DIFFERENCE_STEP = 1e-4
# A rough information needs only so many rows for each number.
_ROWS_A_NUMBER = 40


class Model(NamedTuple):
    """S models of one form: (S, G, M) orders, (S, P) points, and (S,) log-likelihoods or NaN."""

    layout: ParameterLayout
    orders: Array
    parameters: Array
    loglik: Array

    @classmethod
    def of(
        cls,
        layout: ParameterLayout,
        orders: Array,
        coefficients: Array,
        shares: Array | None = None,
    ) -> Model:
        """Build them from (S, G, M) orders, (S, G, Q) coefficients and (S, G) log-shares."""
        layout = layout.with_groups(orders.shape[1])
        parameters = np.zeros((len(orders), layout.size))
        parameters[:, : layout.n_coefficients] = coefficients.reshape(len(orders), -1)
        if shares is not None and layout.n_groups > 1:
            parameters[:, layout.shares] = shares
        return cls(layout, orders, parameters, np.full(len(orders), np.nan))

    @classmethod
    def joined(cls, *parts: Model) -> Model:
        """Return them all as one set."""
        return cls(
            parts[0].layout, *(np.concatenate([part[n] for part in parts]) for n in (1, 2, 3))
        )

    def take(self, which: Array | slice | Sequence[int]) -> Model:
        """Return some of them: copies, unless `which` is a slice."""
        return Model(self.layout, self.orders[which], self.parameters[which], self.loglik[which])

    def put(self, which: Array, others: Model) -> None:
        """Replace some of them. Of several for one place, the last stays."""
        self.orders[which], self.parameters[which], self.loglik[which] = others[1:]

    def regrouped(self, groups: Array | Sequence[int]) -> Model:
        """Return each with these of its groups, given once for all or as an (S, G) table."""
        own = np.arange(len(self.orders))[:, None], np.asarray(groups)
        shares = self.layout.log_shares(self.parameters)[own]
        found = Model.of(self.layout, self.orders[own], self.coefficients[own], shares)
        found.parameters[:, found.layout.tail] = self.parameters[:, self.layout.tail]
        return found

    def seeing(self, n_stages: int | None = None) -> Model:
        """Return them with a curve over so many stages, or all: the same, as far as it goes."""
        layout = self.layout.seeing(n_stages)
        if layout.curve == self.layout.curve:
            return self
        tail = self.parameters[:, self.layout.tail]
        if layout.curve and layout.curve.kind == "free":
            tail = tail[:, np.minimum(np.arange(layout.curve.seen), tail.shape[1] - 1)]
        parameters = np.hstack([self.parameters[:, : layout.tail.start], tail])
        parameters[:, : layout.n_coefficients] *= (
            self.layout.sharpness(self.parameters)[:, :1] / layout.sharpness(parameters)[:, :1]
        )
        return Model(layout, self.orders, parameters, self.loglik)

    def best(self, n: int = 1, within: float = np.inf) -> Model:
        """Return at most `n` with distinct orders, best first, that trail by at most `within`."""
        first: dict[bytes, int] = {}
        for row in np.argsort(-self.loglik, kind="stable").tolist():
            first.setdefault(self.orders[row].tobytes(), row)
            if len(first) == n:
                break
        rows = np.array(list(first.values()))
        return self.take(rows[self.loglik[rows] >= self.loglik[rows[0]] - within])

    @property
    def coefficients(self) -> Array:
        """A view of the (S, G, Q) coefficients."""
        return self.layout.coefficients(self.parameters)

    @property
    def support(self) -> Array:
        """The (S, G, K) supports, at the sharpest stage."""
        return to_support(
            self.layout.predictor.log_supports(self.layout.sharpest(self.parameters)[0])
        )

    @property
    def shares(self) -> Array:
        """The (S, G) shares of the groups."""
        return np.exp(self.layout.log_shares(self.parameters))


class Likelihood:
    """The likelihood of S models' points, at their orders, on one sample or on a sample each."""

    def __init__(self, rows: Rows, model: Model) -> None:
        self.rows, self.model, self.layout = rows, model, model.layout
        staged = rows.in_order(model.orders.reshape(-1, rows.n_slots))
        self.kernel = Kernel(staged, self.layout.curve is not None, reused=self.layout.n_groups > 1)
        self._alone = self.layout.n_groups == 1
        self.is_concave = self.layout.is_concave(rows)

    def select(self, which: Array) -> Likelihood:
        """Return that of the models with these sorted, distinct numbers."""
        if len(which) == len(self.model.orders):
            return self
        return Likelihood(self.rows.select(which), self.model.take(which))

    def joint(self, parameters: Array) -> Array:
        """Return the (S, G, R) log-probabilities of each group and row."""
        logp = self.kernel.evaluate(self.layout.supports(parameters, self.rows))[0]
        return (
            logp.reshape(len(parameters), -1, logp.shape[1])
            + self.layout.log_shares(parameters)[:, :, None]
        )

    def loglik(self, parameters: Array) -> Array:
        """Return the (S,) log-likelihoods."""
        return (self._mixed(self.joint(parameters))[0] * self.rows.weights).sum(axis=1)

    def responsibilities(self, parameters: Array) -> Array:
        """Return the (S G, R) weights that are expected in each group."""
        if self._alone:
            return self.kernel.rows.weights
        chance = self._mixed(self.joint(parameters))[1]
        return (chance * self.rows.weights[:, None]).reshape(-1, self.rows.n_rows)

    def _mixed(self, joint: Array) -> tuple[Array, Array]:
        """Return the rows' (S, R) log-probabilities, and their (S, G, R) chances of each group."""
        if self._alone:
            return joint[:, 0], np.ones(joint.shape)
        maximum = joint.max(axis=1)
        chance = np.exp(joint - maximum[:, None])
        total = chance.sum(axis=1)
        return maximum + np.log(total), chance / total[:, None]

    def loglik_and_gradient(
        self, parameters: Array, with_value: bool = True
    ) -> tuple[Array | None, Array]:
        """Return the (S,) log-likelihoods, which are -inf beyond floating point, and slopes."""
        layout, supports, sizes = self.layout, self.layout.supports(parameters, self.rows), None
        if self._alone:
            value, gradients = self.kernel.loglik_and_gradient(supports, with_value)
        else:
            logp, backward = self.kernel.evaluate(supports)
            shares, weights = layout.log_shares(parameters), self.rows.weights
            logp, chance = self._mixed(logp.reshape(*shares.shape, -1) + shares[:, :, None])
            chance *= weights[:, None]
            value, gradients, sizes = np.vecdot(logp, weights), backward(chance), chance.sum(axis=2)
        gradient = np.zeros(parameters.shape)
        by_stage = None if gradients.sharpness is None else gradients.sharpness[..., None]
        own = layout.predictor.gradient(gradients.table, self.rows).reshape(
            len(parameters), layout.n_groups, -1, 1
        )
        own, of_curve = layout.chain(parameters, own, by_stage)
        gradient[:, : layout.n_coefficients] = own.reshape(len(parameters), -1)
        gradient[:, layout.tail] = of_curve.sum(axis=(1, 3))
        if sizes is not None:
            gradient[:, layout.shares] = sizes - sizes.sum(axis=1, keepdims=True) * np.exp(shares)
        if value is not None:
            value[
                supports.table.reshape(len(parameters), -1).min(axis=1) <= np.exp(-WIDEST)
            ] = -np.inf
        return value, gradient

    def scores(self, parameters: Array) -> tuple[Array, Array]:
        """Return rows' (S, P, R) slopes, and their sums of squares were the groups known."""
        layout, size, g, q = (
            self.layout,
            len(parameters),
            self.layout.n_groups,
            self.layout.predictor.size,
        )
        chance, weights = self._mixed(self.joint(parameters))[1], self.rows.weights[:, None]
        by_item, by_stage = self.kernel.scores(layout.supports(parameters, self.rows))
        own = layout.predictor.scores(by_item, self.kernel.rows).reshape(size, g, q, -1)
        own, of_curve = layout.chain(parameters, own, by_stage)
        own = np.concatenate([own, of_curve], axis=2) if layout.curve else own
        scores = np.zeros((size, layout.size, own.shape[3]))
        known = np.zeros((size, layout.size, layout.size))
        for group in range(g):
            places = np.r_[group * q : (group + 1) * q, layout.tail]
            shared = own[:, group] * chance[:, group, None]
            scores[:, group * q : (group + 1) * q] = shared[:, :q]
            scores[:, layout.tail] += shared[:, q:]
            known[:, places[:, None], places] += (shared * weights) @ own[:, group].mT
        if g > 1:
            shares = np.exp(layout.log_shares(parameters))[:, :, None]
            scores[:, layout.shares] = chance - shares
            known[:, layout.shares, layout.shares] = (
                self.rows.total[:, None, None] * shares * (np.eye(g) - shares.mT)
            )
        return scores, known

    def information(self, parameters: Array, exact: bool = True, hidden: float = 0.95) -> Array:
        """Return the (S, P, P) observed information, or a rougher one from rows' outer products.

        In that, with `hidden` = 0 the groups count as known and a step is one of EM: safe, but slow
        on a flat ridge. Near 1 it is about one of Newton's.
        """
        layout, weights = self.layout, self.rows.weights[:, None]
        if self._alone and layout.curve is None and (exact or not self.rows.is_personal):
            return layout.predictor.information(
                self.kernel, layout.supports(parameters, self.rows), exact
            )
        if exact:
            nudges = _DIFFERENCE_STEP * np.eye(layout.size)
            gradients = [
                self.loglik_and_gradient(parameters - h)[1]
                - self.loglik_and_gradient(parameters + h)[1]
                for h in nudges
            ]
            table = np.stack(gradients, axis=1) / (2 * _DIFFERENCE_STEP)
            return (table + table.mT) / 2
        if self.rows.size == 1 and self.rows.n_rows > 2 * (few := _ROWS_A_NUMBER * layout.size):
            part = self.rows.thinned(few)
            return (
                Likelihood(part, self.model).information(parameters, False, hidden)
                * self.rows.total
                / part.total
            )
        scores, known = self.scores(parameters)
        return (1 - hidden) * known + hidden * (scores * weights) @ scores.mT
