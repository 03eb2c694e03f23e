"""Rough fits of many orders to one sample of complete rankings in one plain group.

At a fixed support the log-likelihood depends on the order only through the set of positions still
open at each stage, so one product of float32 matrices judges many orders. This only proposes,
and the kernel has the last word.
"""

from collections.abc import Iterator
from functools import cache
from typing import TypeAlias

import numpy as np

from ..fitting.estimate import chain_ridge
from ..likelihood.method import WIDEST
from ..rows.batch import Rows
from ..rows.indexing import CELLS, Array, chunks

# Beyond this spread of log-supports, squared supports would leave float32.
_NARROW = 36
# About this many rows give the curvature.
_CURVED = 150
_MOST_STEPS = 40
# An order needs no more precision than this share of what it trails the record by.
_SLOPPY = 0.03

# The (K, r) item in each position, the (r,) weights, and the (K, r) flat cell of each item.
_Run: TypeAlias = tuple[Array, Array, Array]


class Screen:
    """Evaluates and roughly fits (C, K) orders and log-supports. Rows may have any weights."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self.total, self.record = rows, float(rows.total[0]), -np.inf
        self._ridge = float(chain_ridge(rows.n_items, rows.total)[0])
        few = rows.thinned(_CURVED) if rows.n_rows > 1.5 * _CURVED else rows
        self._few = _run(few.orders[0], few.weights[0] * self.total / few.total)
        self._kept = list(self._runs()) if rows.orders.size <= 20 * CELLS else None

    def _runs(self) -> Iterator[_Run]:
        for run in self.rows.chunks(CELLS // 2):
            yield _run(self.rows.orders[0, :, run], self.rows.weights[0, run])

    def evaluate(self, orders: Array, theta: Array) -> tuple[Array, Array]:
        """Return the (C, n) values and (C, n, K) slopes of n orders at each of C log-supports."""
        size, n, k = orders.shape
        theta, support = _relative(theta)
        # is_open[c, n, t, position]: the position is filled at stage t or later.
        is_open = orders.argsort(axis=2)[:, :, None] >= np.arange(k)[:, None]
        is_open = is_open.astype(support.dtype)
        logs, exposure = np.zeros((size, n)), np.zeros((size, n, k))
        for items, weights, cells in self._kept or self._runs():
            some = max(1, CELLS // items.size)
            for c in chunks(size, some // n):
                chosen = support[c].take(items, axis=1, mode="clip")
                for j in chunks(n, some):
                    sets = is_open[c, j]
                    left = (sets.reshape(len(sets), -1, k) @ chosen).reshape(*sets.shape[:3], -1)
                    waits = (sets.mT @ (1 / left)).reshape(-1, items.size)
                    waits = waits.take(cells, axis=1, mode="clip").reshape(-1, len(weights))
                    exposure[c, j] += (waits @ weights).reshape(sets.shape[:3])
                    by_stage = np.log(left, out=left).reshape(-1, len(weights)) @ weights
                    logs[c, j] += by_stage.reshape(sets.shape[:3]).sum(axis=2, dtype=float)
        centred = theta - theta.sum(axis=1, keepdims=True) / k
        gradient = (self.total - self._ridge * centred)[:, None] - support[:, None] * exposure
        own = (self.total * theta - self._ridge / 2 * centred**2).sum(axis=1, keepdims=True)
        return own - logs, gradient

    def inverse(self, orders: Array, theta: Array) -> Array:
        """Return roughly the (C, K, K) inverse curvature."""
        k, support = theta.shape[1], _relative(theta)[1]
        items, weights, cells = self._few
        is_open = (orders.argsort(axis=1)[:, None] >= np.arange(k)[:, None]).astype(support.dtype)
        shared, ones = np.empty((len(theta), k, k)), np.ones(len(weights), support.dtype)
        for c in chunks(len(theta), CELLS // (k * items.size)):
            left = is_open[c] @ support[c].take(items, axis=1, mode="clip")
            running = (is_open[c].mT @ (weights / (left * left))).reshape(len(left), -1)
            running = running.take(cells, axis=1, mode="clip")
            # Two items compete until the first is chosen, and the running sum only grows.
            both = np.minimum(running[:, :, None], running[:, None]).reshape(-1, len(ones))
            shared[c] = (both @ ones).reshape(-1, k, k)
        shared *= support[:, :, None] * support[:, None]
        # The constant pins the shift of all log-supports, which the likelihood ignores.
        return np.linalg.inv(
            (shared.sum(axis=2)[:, :, None] + self._ridge) * np.eye(k) - shared + 1
        )

    def promises(self, orders: Array, theta: Array, inverse: Array) -> tuple[Array, Array, Array]:
        """Return for (C, n, K) orders their values, a Newton step, and what that promises."""
        values, gradient = self.evaluate(orders, theta)
        self.record = max(self.record, values.max())
        return values, *newton(gradient, inverse, np.maximum(theta.std(axis=1)[:, None] / 2, 1.5))

    def fit(
        self, orders: Array, theta: Array, slack: float, inverse: Array | None = None
    ) -> tuple[Array, Array]:
        """Step until the next step promises less than `slack`; return log-supports and values."""
        theta, values = theta.copy(), np.empty(len(orders))
        going, before, last = np.arange(len(orders)), np.full(len(orders), -np.inf), theta * 0
        for count in range(_MOST_STEPS):
            if inverse is None or (count and count % 2 == 0):
                inverse = self.inverse(orders[going], theta[going])
            found = self.promises(orders[going, None], theta[going], inverse)
            value, step, gain = (part[:, 0] for part in found)
            # A step that lost is taken halfway back.
            if (lost := value < before - slack).any():
                step[lost], value[lost], gain[lost] = -last[lost] / 2, before[lost], 0
            theta[going] += step
            values[going] = value + gain
            if not (on := lost | (gain > slack + _SLOPPY * (self.record - value))).any():
                break
            last = np.where(lost[:, None], -step, step)
            going, before, last, inverse = going[on], value[on], last[on], inverse[on]
        return theta, values

    def move_gains(self, orders: Array, theta: Array, reach: int) -> Array:
        """Return the (C, K, K) gain from moving the position of stage a to b, within `reach`."""
        size, k = orders.shape
        sets, places = _open_sets(k, reach)
        support, logs = _relative(theta)[1], np.zeros((size, len(sets)))
        for items, weights, _ in self._kept or self._runs():
            some = max(1, CELLS // len(weights))
            for c in chunks(size, some // len(sets)):
                chosen = support[c].take(items, axis=1, mode="clip")
                chosen = chosen[np.arange(len(chosen))[:, None], orders[c]]
                for run in chunks(len(sets), some):
                    # Sums of positive terms: subtracting a dominant item would cancel the rest.
                    left = sets[run] @ chosen
                    logs[c, run] += np.log(left, out=left) @ weights
        running = np.zeros((size, k * k))
        running[:, places + k] = logs[:, : len(places)] - logs[:, len(places) + places // k]
        running = running.reshape(size, k, k).cumsum(axis=1).mT
        crossed = running - np.diagonal(running, axis1=1, axis2=2)[:, :, None]
        return crossed * np.sign(np.arange(k)[:, None] - np.arange(k))

    def greedy(self, theta: Array) -> Array:
        """Build an order for each log-support, from the last stage back to the first."""
        k, items = theta.shape[1], self.rows.orders[0]
        if len(runs := chunks(len(theta), CELLS // items.size)) > 1:
            return np.concatenate([self.greedy(theta[run]) for run in runs])
        own, each = _relative(theta)[1].take(items, axis=1, mode="clip"), np.arange(len(theta))
        weights, behind = self.rows.weights[0].astype(own.dtype), np.zeros_like(own[:, 0])
        orders = np.tile(np.arange(k, dtype=np.uint8), (len(theta), 1))
        # The positions not yet placed are kept in front, so each stage looks at one fewer.
        for stage in range(k - 1, 0, -1):
            left = own[:, : stage + 1] + behind[:, None]
            best = (np.log(left, out=left) @ weights).argmin(axis=1)
            behind += own[each, best]
            own[each, best] = own[:, stage]
            orders[each, best], orders[:, stage] = orders[:, stage].copy(), orders[each, best]
        return orders


def newton(gradient: Array, inverse: Array, longest: Array | float = 1.5) -> tuple[Array, Array]:
    """Return Newton steps for (C, n, P) slopes, cut short if long, and what they gain that far."""
    step = gradient @ inverse
    length = 1 / np.maximum(np.abs(step).max(axis=2) / longest, 1)
    return step * length[:, :, None], np.vecdot(step, gradient) * length * (1 - length / 2)


def _relative(theta: Array) -> tuple[Array, Array]:
    """Return log-supports whose largest is 0, and their supports in the cheapest safe type."""
    theta = np.maximum(theta - theta.max(axis=1, keepdims=True), -0.9 * WIDEST)
    return theta, np.exp(theta, dtype=np.float32 if theta.min() > -_NARROW else float)


def _run(orders: Array, weights: Array) -> _Run:
    items, rows = orders.astype(np.intp), np.arange(len(weights))
    cells = np.empty_like(items)
    cells.ravel()[(items * len(rows) + rows).ravel()] = np.arange(items.size)
    return items, weights.astype(np.float32), cells


@cache
def _open_sets(k: int, reach: int) -> tuple[Array, Array]:
    """Return 0/1 rows of the old stages that are open at stage t if stage a crosses it.

    Their flat places in a (K - 1, K) table of (t, a) come second. Today's own sets end the rows.
    """
    t, a, member = np.ogrid[1:k, :k, :k]
    delayed = (member > t) | (member == a)
    advanced = (member >= t - 1) & (member != a)
    places = np.flatnonzero(np.abs(t - 0.5 - a) < reach)
    sets = np.where(a < t, delayed, advanced).reshape(-1, k)[places]
    return np.vstack([sets, (member >= t)[:, 0]]).astype(np.float32), places
