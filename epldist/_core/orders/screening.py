"""Rough fits of many orders to one sample, for the basic EPL on complete rankings.

Let theta be the log-supports, w = exp(theta), and f_n the weight of row n, with total N. A position
is *open* at stage t if it is filled then or later, and D[n, t] sums w over the items that row n has
in the open positions. Every item is chosen once, so

    loglik = N sum(theta) - sum over n and t of f_n log D[n, t].

Only D depends on the order, and it is a 0/1 matrix of open positions times the supports by
position. One product of float32 matrices therefore judges many orders. This only proposes: the
exact likelihood has the last word.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ..fitting.estimate import chain_ridge
from ..likelihood.method import MAX_LOG_RATIO
from ..rows.batch import Rows
from ..rows.indexing import CELLS, Array, chunks

# Beyond this spread of log-supports, squared supports would leave float32.
_WIDEST_FOR_FLOAT32 = 36
# About this many rows give the information.
_ROWS_FOR_INFORMATION = 150
_MOST_STEPS = 40
# An order needs no more precision than this share of what it trails the record by.
_SLOPPY = 0.03


class _Chunk(NamedTuple):
    """A chunk of rows, ready for `take`.

    Attributes
    ----------
    items : (positions, rows) array
        The item in each position.
    weights : (rows,) array
    cells : (items, rows) array
        Where each item is in the flattened `items`. It turns a table by position into one by item.
    """

    items: Array
    weights: Array
    cells: Array


class Screen:
    """Evaluates and roughly fits many orders at once. Rows may have any weights.

    `record` is the highest value that `newton_steps` has met.
    """

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.total = float(rows.total[0])
        self.record = -np.inf
        self._ridge = float(chain_ridge(rows.n_items, rows.total)[0])
        many = rows.n_rows > 1.5 * _ROWS_FOR_INFORMATION
        few = rows.thinned(_ROWS_FOR_INFORMATION) if many else rows
        self._subsample = _chunk(few.orders[0], few.weights[0] * self.total / few.total)
        self._kept = list(self._chunks()) if rows.orders.size <= 20 * CELLS else None

    def _chunks(self) -> Iterator[_Chunk]:
        for chunk in self.rows.chunks(CELLS // 2):
            yield _chunk(self.rows.orders[0, :, chunk], self.rows.weights[0, chunk])

    def evaluate(self, orders: Array, theta: Array) -> tuple[Array, Array]:
        """Return penalised log-likelihoods and their gradients, for n orders at each of C supports.

        The weak prior takes ridge / 2 sum((theta - mean(theta))^2) off the log-likelihood. With
        exposure_i the sum of f_n / D[n, t] over the rows and stages at which item i is left,

            gradient_i = N - w_i exposure_i - ridge (theta_i - mean(theta)).

        Parameters
        ----------
        orders : (C, n, K) array
        theta : (C, K) array

        Returns
        -------
        values : (C, n) array
        gradients : (C, n, K) array
        """
        size, n, k = orders.shape
        theta, support = _relative(theta)
        # is_open[c, n, t, position]: the position is filled at stage t or later.
        is_open = orders.argsort(axis=2)[:, :, None] >= np.arange(k)[:, None]
        is_open = is_open.astype(support.dtype)
        sum_log_d = np.zeros((size, n))
        exposure = np.zeros((size, n, k))
        for items, weights, cells in self._kept or self._chunks():
            n_rows = len(weights)
            model_chunks = max(1, CELLS // items.size)
            for c in chunks(size, model_chunks // n):
                by_position = support[c].take(items, axis=1, mode="clip")
                for j in chunks(n, model_chunks):
                    sets = is_open[c, j]
                    shape = sets.shape[:3]
                    d = (sets.reshape(len(sets), -1, k) @ by_position).reshape(*shape, n_rows)
                    # Each row's exposure: by position, and then by item.
                    by_row = (sets.mT @ (1 / d)).reshape(-1, items.size)
                    by_row = by_row.take(cells, axis=1, mode="clip").reshape(-1, n_rows)
                    exposure[c, j] += (by_row @ weights).reshape(shape)
                    by_stage = np.log(d, out=d).reshape(-1, n_rows) @ weights
                    sum_log_d[c, j] += by_stage.reshape(shape).sum(axis=2, dtype=float)
        centred = theta - theta.sum(axis=1, keepdims=True) / k
        gradient = (self.total - self._ridge * centred)[:, None] - support[:, None] * exposure
        common = (self.total * theta - self._ridge / 2 * centred**2).sum(axis=1, keepdims=True)
        return common - sum_log_d, gradient

    def inverse(self, orders: Array, theta: Array) -> Array:
        """Return the inverse of the penalised information I, estimated on a subsample.

        Off the diagonal, I[i, j] = -w_i w_j sum(f_n / D[n, t]^2) over the rows and stages at which
        both items are left. Each row of I sums to 0, before the ridge is added to the diagonal.

        Parameters
        ----------
        orders, theta : (C, K) arrays

        Returns
        -------
        (C, K, K) array
        """
        size, k = theta.shape
        _, support = _relative(theta)
        items, weights, cells = self._subsample
        is_open = (orders.argsort(axis=1)[:, None] >= np.arange(k)[:, None]).astype(support.dtype)
        ones = np.ones(len(weights), support.dtype)
        shared = np.empty((size, k, k))
        for c in chunks(size, CELLS // (k * items.size)):
            d = is_open[c] @ support[c].take(items, axis=1, mode="clip")
            # f / D^2, summed up to the stage of each position, and then of each item.
            running = (is_open[c].mT @ (weights / (d * d))).reshape(len(d), -1)
            running = running.take(cells, axis=1, mode="clip")
            # Two items compete until the first is chosen, and the running sum only grows.
            both = np.minimum(running[:, :, None], running[:, None]).reshape(-1, len(ones))
            shared[c] = (both @ ones).reshape(-1, k, k)
        shared *= support[:, :, None] * support[:, None]
        information = (shared.sum(axis=2)[:, :, None] + self._ridge) * np.eye(k) - shared
        # The constant pins the shift of all log-supports, which the likelihood ignores.
        information += 1
        return np.linalg.inv(information)

    def newton_steps(
        self, orders: Array, theta: Array, inverse: Array
    ) -> tuple[Array, Array, Array]:
        """Return the values of `evaluate`, a `newton` step from each, and its predicted gain."""
        values, gradient = self.evaluate(orders, theta)
        self.record = max(self.record, values.max())
        longest = np.maximum(theta.std(axis=1)[:, None] / 2, 1.5)
        steps, gains = newton(gradient, inverse, longest)
        return values, steps, gains

    def fit(
        self, orders: Array, theta: Array, tolerance: float, inverse: Array | None = None
    ) -> tuple[Array, Array]:
        """Take Newton steps until one is predicted to gain less than `tolerance`.

        Parameters
        ----------
        orders, theta : (C, K) arrays
            The orders, and the log-supports to start from.

        Returns
        -------
        theta : (C, K) array
        values : (C,) array
            The values predicted after the last step.
        """
        theta = theta.copy()
        values = np.empty(len(orders))
        active = np.arange(len(orders))
        last_value = np.full(len(orders), -np.inf)
        last_step = np.zeros_like(theta)
        for count in range(_MOST_STEPS):
            if inverse is None or (count and count % 2 == 0):
                inverse = self.inverse(orders[active], theta[active])
            found = self.newton_steps(orders[active, None], theta[active], inverse)
            value, step, gain = (array[:, 0] for array in found)
            lost = value < last_value - tolerance
            if lost.any():  # go halfway back
                step[lost] = -last_step[lost] / 2
                value[lost] = last_value[lost]
                gain[lost] = 0
            theta[active] += step
            values[active] = value + gain
            unfinished = lost | (gain > tolerance + _SLOPPY * (self.record - value))
            if not unfinished.any():
                break
            last_step = np.where(lost[:, None], -step, step)[unfinished]
            last_value = value[unfinished]
            active = active[unfinished]
            inverse = inverse[unfinished]
        return theta, values

    def move_gains(self, orders: Array, theta: Array, reach: int) -> Array:
        """Return the gain from moving the position of stage a to stage b, at a fixed support.

        The move changes the open set only at the stages that it crosses, and there in a way that
        does not depend on b. With L(set) = sum over n of f_n log D[n] for a set of open positions,

            gain[a, b] = sum of L(old set) - L(new set) over min(a, b) < t <= max(a, b).

        Parameters
        ----------
        orders, theta : (C, K) arrays

        Returns
        -------
        (C, K, K) array, valid where |a - b| <= `reach`
        """
        size, k = orders.shape
        sets, places = _open_sets(k, reach)
        _, support = _relative(theta)
        sum_log_d = np.zeros((size, len(sets)))
        for items, weights, _ in self._kept or self._chunks():
            model_chunks = max(1, CELLS // len(weights))
            for c in chunks(size, model_chunks // len(sets)):
                chosen = support[c].take(items, axis=1, mode="clip")  # by position
                chosen = chosen[np.arange(len(chosen))[:, None], orders[c]]  # by stage
                for j in chunks(len(sets), model_chunks):
                    # Sums of positive terms: subtracting a dominant item would cancel the rest.
                    d = sets[j] @ chosen
                    sum_log_d[c, j] += np.log(d, out=d) @ weights
        n_new = len(places)
        loss = np.zeros((size, k * k))  # by (t, a); no move changes the first stage's set
        loss[:, places + k] = sum_log_d[:, :n_new] - sum_log_d[:, n_new + places // k]
        running = loss.reshape(size, k, k).cumsum(axis=1).mT
        from_a_to_b = running - np.diagonal(running, axis1=1, axis2=2)[:, :, None]
        return from_a_to_b * np.sign(np.arange(k)[:, None] - np.arange(k))

    def greedy(self, theta: Array) -> Array:
        """Build an order for each log-support, from the last stage back to the first.

        Stage t takes the position, of those not yet placed, with the least sum of f_n log D[n, t].
        """
        size, k = theta.shape
        items = self.rows.orders[0]
        pending = chunks(size, CELLS // items.size)
        if len(pending) > 1:
            return np.concatenate([self.greedy(theta[chunk]) for chunk in pending])
        by_position = _relative(theta)[1].take(items, axis=1, mode="clip")
        weights = self.rows.weights[0].astype(by_position.dtype)
        of_later_stages = np.zeros_like(by_position[:, 0])
        orders = np.tile(np.arange(k, dtype=np.uint8), (size, 1))
        each = np.arange(size)
        # The positions not yet placed are kept in front, so each stage looks at one fewer.
        for stage in range(k - 1, 0, -1):
            d = by_position[:, : stage + 1] + of_later_stages[:, None]
            best = (np.log(d, out=d) @ weights).argmin(axis=1)
            of_later_stages += by_position[each, best]
            by_position[each, best] = by_position[:, stage]
            orders[each, best], orders[:, stage] = orders[:, stage].copy(), orders[each, best]
        return orders


def newton(gradient: Array, inverse: Array, longest: Array | float = 1.5) -> tuple[Array, Array]:
    """Return Newton steps, cut short if long, and their gains under the quadratic approximation.

    For gradient g and information I, the step is s I^-1 g, with the largest s <= 1 that moves no
    parameter by more than `longest`. It gains s (1 - s / 2) g' I^-1 g.

    Parameters
    ----------
    gradient : (C, n, P) array
    inverse : (C, P, P) or (P, P) array
    """
    step = gradient @ inverse
    s = 1 / np.maximum(np.abs(step).max(axis=2) / longest, 1)
    return step * s[:, :, None], np.vecdot(step, gradient) * s * (1 - s / 2)


def _relative(theta: Array) -> tuple[Array, Array]:
    """Return log-supports whose largest is 0, and their supports in the cheapest safe type."""
    theta = np.maximum(theta - theta.max(axis=1, keepdims=True), -0.9 * MAX_LOG_RATIO)
    return theta, np.exp(theta, dtype=np.float32 if theta.min() > -_WIDEST_FOR_FLOAT32 else float)


def _chunk(orders: Array, weights: Array) -> _Chunk:
    items = orders.astype(np.intp)
    rows = np.arange(len(weights))
    cells = np.empty_like(items)
    cells.ravel()[(items * len(rows) + rows).ravel()] = np.arange(items.size)
    return _Chunk(items, weights.astype(np.float32), cells)


@cache
def _open_sets(k: int, reach: int) -> tuple[Array, Array]:
    """Return the sets that are open at stage t > 0 when the position of stage a is moved across it.

    Returns
    -------
    sets : (new sets + K - 1, K) array
        0/1 rows over the stages of the present order: the new sets, and then its own.
    places : (new sets,) array
        The flat place of each new set in a (K - 1, K) table of (t, a).
    """
    t, a, member = np.ogrid[1:k, :k, :k]
    delayed = (member > t) | (member == a)
    advanced = (member >= t - 1) & (member != a)
    places = np.flatnonzero(np.abs(t - 0.5 - a) < reach)
    sets = np.where(a < t, delayed, advanced).reshape(-1, k)[places]
    return np.vstack([sets, (member >= t)[:, 0]]).astype(np.float32), places
