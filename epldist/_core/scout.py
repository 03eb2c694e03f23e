"""Rough fits of many orders to one sample, to tell which deserve an exact one.

All orders share the sample's rows, so a pass is a few matrix products in float32 with no
rearranging.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from .batch import CELLS, Array, ByPosition
from .partial import subsample
from .support import prior_precision

# Beyond this spread of log-supports, squared supports would leave float32.
_NARROW = 36
_WIDEST = 300
# About this many rows give the curvature.
_CURVED = 150

# The (K, r) item in each position, the (r,) weights, and the (K, r) flat cell of each item.
Run: TypeAlias = tuple[Array, Array, Array]


class Walkers(NamedTuple):
    """(C, K) orders, with their (C, K) log-supports and (C,) log-likelihoods, both rough."""

    orders: Array
    theta: Array
    values: Array

    def take(self, which: Array | slice) -> "Walkers":
        """Return some of them."""
        return Walkers(self.orders[which], self.theta[which], self.values[which])

    def best(self, n: int, within: float = np.inf) -> "Walkers":
        """Return at most `n` distinct ones, best first, that trail the best by at most `within`."""
        first: dict[bytes, int] = {}
        for row in np.argsort(-self.values, kind="stable").tolist():
            first.setdefault(self.orders[row].tobytes(), row)
            if len(first) == n:
                break
        rows = np.array(list(first.values()))
        return self.take(rows[self.values[rows] >= self.values[rows[0]] - within])


def joined(*parts: Walkers) -> Walkers:
    """Return all the walkers as one set."""
    return Walkers(*map(np.concatenate, zip(*parts, strict=True)))


def relative(theta: Array) -> tuple[Array, Array]:
    """Return log-supports whose largest is 0, and their supports in the cheapest safe type."""
    theta = theta - theta.max(axis=1, keepdims=True)
    if theta.min() > -_NARROW:
        return theta, np.exp(theta, dtype=np.float32)
    theta = np.maximum(theta, -_WIDEST)
    return theta, np.exp(theta)


class Scout:
    """Evaluates and roughly fits orders on a batch of one sample, whose weights may be any."""

    def __init__(self, data: ByPosition) -> None:
        self.data, self.n_items, self.total = data, data.n_items, float(data.total[0])
        k = self.n_items
        self._ridge = float(prior_precision(k, data.total)[0])
        # The constant pins the shift of all log-supports, which the likelihood ignores.
        self._identity = np.eye(k)
        self._pinned = self._ridge * self._identity + 1
        self.record = -np.inf
        few = subsample(data, _CURVED / data.n_rows) if data.n_rows > 1.5 * _CURVED else data
        self._few = _run(few.orders[0], few.weights[0] * self.total / few.total)
        self._kept = list(self._runs()) if data.orders.size <= 20 * CELLS else None
        self.counts = np.zeros((k, k))
        for items, weights, _ in self.runs():
            cells = (items + k * np.arange(k)[:, None]).ravel()
            self.counts += np.bincount(cells, np.tile(weights, k), k * k).reshape(k, k)

    def runs(self) -> Iterator[Run]:
        """Yield the rows, a run at a time."""
        return iter(self._kept or self._runs())

    def _runs(self) -> Iterator[Run]:
        for rows in self.data.slices(CELLS // 2):
            yield _run(self.data.orders[0, :, rows], self.data.weights[0, rows])

    def evaluate(self, orders: Array, theta: Array) -> tuple[Array, Array]:
        """Return the (C, n) values and (C, n, K) slopes of n orders at each of C log-supports."""
        size, n, k = orders.shape
        theta, support = relative(theta)
        # is_open[c, n, t, position]: the position is filled at stage t or later.
        is_open = orders.argsort(axis=2)[:, :, None] >= np.arange(k)[:, None]
        is_open = is_open.astype(support.dtype)
        logs, exposure = np.zeros((size, n)), np.zeros((size, n, k))
        for items, weights, cells in self.runs():
            some = max(1, CELLS // items.size)
            for c in _slices(size, max(1, some // n)):
                chosen = support[c].take(items, axis=1, mode="clip")
                for j in _slices(n, some):
                    sets = is_open[c, j]
                    left = (sets.reshape(len(sets), -1, k) @ chosen).reshape(*sets.shape[:3], -1)
                    waits = (sets.mT @ (1 / left)).reshape(-1, items.size)
                    waits = waits.take(cells, axis=1, mode="clip").reshape(-1, len(weights))
                    exposure[c, j] += (waits @ weights).reshape(sets.shape[:3])
                    by_stage = np.log(left, out=left).reshape(-1, len(weights)) @ weights
                    logs[c, j] += by_stage.reshape(sets.shape[:3]).sum(axis=2, dtype=float)
        centred = theta - theta.sum(axis=1, keepdims=True) / k
        slope = (self.total - self._ridge * centred)[:, None] - support[:, None] * exposure
        own = (self.total * theta - self._ridge / 2 * centred**2).sum(axis=1, keepdims=True)
        return own - logs, slope

    def inverse(self, orders: Array, theta: Array) -> Array:
        """Return roughly the (C, K, K) inverse curvature."""
        k, support = self.n_items, relative(theta)[1]
        items, weights, cells = self._few
        is_open = (orders.argsort(axis=1)[:, None] >= np.arange(k)[:, None]).astype(support.dtype)
        shared, ones = np.empty((len(theta), k, k)), np.ones(len(weights), support.dtype)
        for c in _slices(len(theta), max(1, CELLS // (k * items.size))):
            left = is_open[c] @ support[c].take(items, axis=1, mode="clip")
            running = (is_open[c].mT @ (weights / (left * left))).reshape(len(left), -1)
            running = running.take(cells, axis=1, mode="clip")
            # Two items compete until the first is chosen, and the running sum only grows.
            both = np.minimum(running[:, :, None], running[:, None]).reshape(-1, len(ones))
            shared[c] = (both @ ones).reshape(-1, k, k)
        shared *= support[:, :, None] * support[:, None]
        return np.linalg.inv(
            shared.sum(axis=2)[:, :, None] * self._identity - shared + self._pinned
        )

    def screen(self, orders: Array, theta: Array, inverse: Array) -> tuple[Array, Array, Array]:
        """Return for (C, n, K) orders their values, a Newton step, and what that promises."""
        values, slope = self.evaluate(orders, theta)
        self.record = max(self.record, values.max())
        step = slope @ inverse
        # A long step is cut short, and promises only what it gains that far.
        longest = np.maximum(theta.std(axis=1, keepdims=True) / 2, 1.5)
        length = 1 / np.maximum(np.abs(step).max(axis=2) / longest, 1)
        return (
            values,
            step * length[:, :, None],
            (step * slope).sum(axis=2) * length * (1 - length / 2),
        )

    def fit(
        self, orders: Array, theta: Array, slack: float, inverse: Array | None = None
    ) -> Walkers:
        """Step from `theta` until the next step promises less than `slack`."""
        theta, values = theta.copy(), np.empty(len(orders))
        going, before, last = np.arange(len(orders)), np.full(len(orders), -np.inf), theta * 0
        for count in range(40):
            if inverse is None or (count and count % 2 == 0):
                inverse = self.inverse(orders[going], theta[going])
            found = self.screen(orders[going, None], theta[going], inverse)
            value, step, gain = (part[:, 0] for part in found)
            # A step that lost is taken halfway back.
            lost = value < before - slack
            if lost.any():
                step[lost], value[lost], gain[lost] = -last[lost] / 2, before[lost], 0
            theta[going] += step
            values[going] = value + gain
            # Orders that trail by far need no precision.
            if not (on := lost | (gain > slack + 0.03 * (self.record - value))).any():
                break
            last = np.where(lost[:, None], -step, step)
            going, before, last, inverse = going[on], value[on], last[on], inverse[on]
        return Walkers(orders, theta, values)

    def guess(self, orders: Array) -> Array:
        """Return first (C, K) log-supports: one minorise-maximise step from equal ones."""
        exposure = np.cumsum(1 / np.arange(self.n_items, 0, -1))
        return -np.log(exposure[orders.argsort(axis=1)] @ self.counts)


def _run(orders: Array, weights: Array) -> Run:
    items, rows = orders.astype(np.intp), np.arange(len(weights))
    cells = np.empty_like(items)
    cells.ravel()[(items * len(rows) + rows).ravel()] = np.arange(items.size)
    return items, weights.astype(np.float32), cells


def _slices(n: int, step: int) -> list[slice]:
    return [slice(first, first + step) for first in range(0, n, step)]
