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
from .layout import Form
from .part import WIDEST, to_support

_NUDGE = 1e-4
# A rough information needs only so many rows for each number.
_ROWS_A_NUMBER = 40


class Model(NamedTuple):
    """S models of one form: (S, G, M) orders, (S, P) points, and (S,) log-likelihoods or NaN."""

    form: Form
    orders: Array
    point: Array
    loglik: Array

    @classmethod
    def of(
        cls, form: Form, orders: Array, coefficients: Array, shares: Array | None = None
    ) -> Model:
        """Build them from (S, G, M) orders, (S, G, Q) coefficients and (S, G) log-shares."""
        form = form.with_groups(orders.shape[1])
        point = np.zeros((len(orders), form.size))
        point[:, : form.n_coefficients] = coefficients.reshape(len(orders), -1)
        if shares is not None and form.n_groups > 1:
            point[:, form.shares] = shares
        return cls(form, orders, point, np.full(len(orders), np.nan))

    @classmethod
    def joined(cls, *parts: Model) -> Model:
        """Return them all as one set."""
        return cls(parts[0].form, *(np.concatenate([part[n] for part in parts]) for n in (1, 2, 3)))

    def take(self, which: Array | slice | Sequence[int]) -> Model:
        """Return some of them: copies, unless `which` is a slice."""
        return Model(self.form, self.orders[which], self.point[which], self.loglik[which])

    def put(self, which: Array, others: Model) -> None:
        """Replace some of them. Of several for one place, the last stays."""
        self.orders[which], self.point[which], self.loglik[which] = others[1:]

    def regrouped(self, groups: Array | Sequence[int]) -> Model:
        """Return each with these of its groups, given once for all or as an (S, G) table."""
        own = np.arange(len(self.orders))[:, None], np.asarray(groups)
        shares = self.form.log_shares(self.point)[own]
        found = Model.of(self.form, self.orders[own], self.coefficients[own], shares)
        found.point[:, found.form.tail] = self.point[:, self.form.tail]
        return found

    def seeing(self, n_stages: int | None = None) -> Model:
        """Return them with a curve over so many stages, or all: the same, as far as it goes."""
        form = self.form.seeing(n_stages)
        if form.curve == self.form.curve:
            return self
        tail = self.point[:, self.form.tail]
        if form.curve and form.curve.kind == "free":
            tail = tail[:, np.minimum(np.arange(form.curve.seen), tail.shape[1] - 1)]
        point = np.hstack([self.point[:, : form.tail.start], tail])
        point[:, : form.n_coefficients] *= (
            self.form.sharpness(self.point)[:, :1] / form.sharpness(point)[:, :1]
        )
        return Model(form, self.orders, point, self.loglik)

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
        return self.form.coefficients(self.point)

    @property
    def support(self) -> Array:
        """The (S, G, K) supports, at the sharpest stage."""
        return to_support(self.form.predictor.log_supports(self.form.sharpest(self.point)[0]))

    @property
    def shares(self) -> Array:
        """The (S, G) shares of the groups."""
        return np.exp(self.form.log_shares(self.point))


class Likelihood:
    """The likelihood of S models' points, at their orders, on one sample or on a sample each."""

    def __init__(self, rows: Rows, model: Model) -> None:
        self.rows, self.model, self.form = rows, model, model.form
        staged = rows.in_order(model.orders.reshape(-1, rows.n_slots))
        self.kernel = Kernel(staged, self.form.curve is not None, reused=self.form.n_groups > 1)
        self._alone = self.form.n_groups == 1
        # Then there is one peak, and whether it is finite can be read from the counts.
        self.is_concave = self.form.is_plain and rows.is_complete

    def select(self, which: Array) -> Likelihood:
        """Return that of the models with these sorted, distinct numbers."""
        if len(which) == len(self.model.orders):
            return self
        return Likelihood(self.rows.select(which), self.model.take(which))

    def joint(self, point: Array) -> Array:
        """Return the (S, G, R) log-probabilities of each group and row."""
        logp = self.kernel.evaluate(self.form.supports(point, self.rows))[0]
        return logp.reshape(len(point), -1, logp.shape[1]) + self.form.log_shares(point)[:, :, None]

    def loglik(self, point: Array) -> Array:
        """Return the (S,) log-likelihoods."""
        return (self._mixed(self.joint(point))[0] * self.rows.weights).sum(axis=1)

    def spread(self, point: Array) -> Array:
        """Return the (S G, R) weights that are expected in each group."""
        if self._alone:
            return self.kernel.rows.weights
        chance = self._mixed(self.joint(point))[1]
        return (chance * self.rows.weights[:, None]).reshape(-1, self.rows.n_rows)

    def _mixed(self, joint: Array) -> tuple[Array, Array]:
        """Return the rows' (S, R) log-probabilities, and their (S, G, R) chances of each group."""
        if self._alone:
            return joint[:, 0], np.ones(joint.shape)
        peak = joint.max(axis=1)
        chance = np.exp(joint - peak[:, None])
        total = chance.sum(axis=1)
        return peak + np.log(total), chance / total[:, None]

    def total(self, point: Array, with_value: bool = True) -> tuple[Array | None, Array]:
        """Return the (S,) log-likelihoods, which are -inf beyond floating point, and slopes."""
        form, supports, sizes = self.form, self.form.supports(point, self.rows), None
        if self._alone:
            value, slopes = self.kernel.total(supports, with_value)
        else:
            logp, pull = self.kernel.evaluate(supports)
            shares, weights = form.log_shares(point), self.rows.weights
            logp, chance = self._mixed(logp.reshape(*shares.shape, -1) + shares[:, :, None])
            chance *= weights[:, None]
            value, slopes, sizes = np.vecdot(logp, weights), pull(chance), chance.sum(axis=2)
        slope = np.zeros(point.shape)
        by_stage = None if slopes.sharpness is None else slopes.sharpness[..., None]
        own = form.predictor.slopes(slopes.table, self.rows).reshape(
            len(point), form.n_groups, -1, 1
        )
        own, of_curve = form.chain(point, own, by_stage)
        slope[:, : form.n_coefficients] = own.reshape(len(point), -1)
        slope[:, form.tail] = of_curve.sum(axis=(1, 3))
        if sizes is not None:
            slope[:, form.shares] = sizes - sizes.sum(axis=1, keepdims=True) * np.exp(shares)
        if value is not None:
            value[supports.table.reshape(len(point), -1).min(axis=1) <= np.exp(-WIDEST)] = -np.inf
        return value, slope

    def scores(self, point: Array) -> tuple[Array, Array]:
        """Return rows' (S, P, R) slopes, and their sums of squares were the groups known."""
        form, size, g, q = self.form, len(point), self.form.n_groups, self.form.predictor.size
        chance, weights = self._mixed(self.joint(point))[1], self.rows.weights[:, None]
        by_item, by_stage = self.kernel.scores(form.supports(point, self.rows))
        own = form.predictor.scores(by_item, self.kernel.rows).reshape(size, g, q, -1)
        own, of_curve = form.chain(point, own, by_stage)
        own = np.concatenate([own, of_curve], axis=2) if form.curve else own
        scores = np.zeros((size, form.size, own.shape[3]))
        known = np.zeros((size, form.size, form.size))
        for group in range(g):
            places = np.r_[group * q : (group + 1) * q, form.tail]
            shared = own[:, group] * chance[:, group, None]
            scores[:, group * q : (group + 1) * q] = shared[:, :q]
            scores[:, form.tail] += shared[:, q:]
            known[:, places[:, None], places] += (shared * weights) @ own[:, group].mT
        if g > 1:
            shares = np.exp(form.log_shares(point))[:, :, None]
            scores[:, form.shares] = chance - shares
            known[:, form.shares, form.shares] = (
                self.rows.total[:, None, None] * shares * (np.eye(g) - shares.mT)
            )
        return scores, known

    def information(self, point: Array, exact: bool = True, hidden: float = 0.95) -> Array:
        """Return the (S, P, P) observed information, or a rougher one from rows' outer products.

        In that, with `hidden` = 0 the groups count as known and a step is one of EM: safe, but slow
        on a flat ridge. Near 1 it is about one of Newton's.
        """
        form, weights = self.form, self.rows.weights[:, None]
        if self._alone and form.curve is None and (exact or not self.rows.is_personal):
            return form.predictor.information(self.kernel, form.supports(point, self.rows), exact)
        if exact:
            nudges = _NUDGE * np.eye(form.size)
            slopes = [self.total(point - h)[1] - self.total(point + h)[1] for h in nudges]
            table = np.stack(slopes, axis=1) / (2 * _NUDGE)
            return (table + table.mT) / 2
        if self.rows.size == 1 and self.rows.n_rows > 2 * (few := _ROWS_A_NUMBER * form.size):
            part = self.rows.thinned(few)
            return (
                Likelihood(part, self.model).information(point, False, hidden)
                * self.rows.total
                / part.total
            )
        scores, known = self.scores(point)
        return (1 - hidden) * known + hidden * (scores * weights) @ scores.mT
