"""The profile likelihood of reference orders for partial rankings."""

import itertools
import math

import numpy as np

from .batch import CELLS, Array, invert, is_plain
from .moves import single_moves
from .partial import Data, PartialByPosition
from .profile import leaders
from .support import PRIOR_SD, fit_partial, penalised


class PartialProfile:
    """Fits orders to one sample, each once. Orders that the rows cannot tell apart are one."""

    def __init__(self, data: PartialByPosition) -> None:
        self.data = data
        self.work, self.counts = data.work, data.counts[0]
        self._block = max(1, int(4 * CELLS // (self.work + data.n_items**2)))
        self._fits: dict[bytes, tuple[float, Array, Array]] = {}
        self.climbed: set[bytes] = set()
        self.classes = position_classes(data)

    def fit(self, orders: Array, parent: tuple[float, Array, Array] | None = None) -> Array:
        """Return the maximised log-likelihoods of (C, M) canonical orders."""
        keys = [rho.tobytes() for rho in orders]
        new = orders[list({key: n for n, key in enumerate(keys) if key not in self._fits}.values())]
        if parent is None:
            self.improve(new, first_guesses(self.counts, new))
        else:
            self.improve(new, np.tile(parent[1], (len(new), 1)), parent[2])
        return np.array([self._fits[key][0] for key in keys])

    def improve(self, orders: Array, starts: Array, inverse: Array | None = None) -> None:
        """Fit orders from the given (C, K) starts, and keep what is better than before."""
        for first in range(0, len(orders), self._block):
            run = slice(first, first + self._block)
            peak = fit_partial(self.data.in_order(orders[run]), starts[run], inverse, 1e-6)
            values = (peak.value + _penalty(peak.point)).tolist()
            for rho, *found in zip(orders[run], values, peak.point, peak.inverse, strict=True):
                if found[0] > self._fits.get(rho.tobytes(), (-np.inf,))[0]:
                    self._fits[rho.tobytes()] = found[0], found[1], found[2]

    def try_other_peaks(self, orders: Array) -> None:
        """Refit orders from both ends of the leading axes of the position by item table."""
        if self.data.n_tied.any():
            starts = np.vstack([axes := leading_axes(self.counts)[1], -axes])
            mixed = orders[~is_plain(orders)]
            self.improve(np.repeat(mixed, len(starts), axis=0), np.tile(starts, (len(mixed), 1)))

    def screen(self, orders: Array, parent: tuple[float, Array, Array]) -> Array:
        """Return what one Newton step from a similar order's fit promises for each order."""
        _, theta, inverse = parent
        values = np.array([self._fits.get(rho.tobytes(), (np.nan,))[0] for rho in orders])
        new = np.flatnonzero(np.isnan(values))
        for first in range(0, len(new), self._block):
            rows = new[first : first + self._block]
            value, slope = penalised(self.data.in_order(orders[rows]))(
                np.tile(theta, (len(rows), 1))
            )
            values[rows] = value + _penalty(theta) + (slope @ inverse * slope).sum(axis=1) / 2
        return values

    def __contains__(self, rho: Array) -> bool:
        return rho.tobytes() in self._fits

    def __getitem__(self, rho: Array) -> tuple[float, Array, Array]:
        return self._fits[rho.tobytes()]

    def best(self, n: int) -> Array:
        """Return the `n` best orders so far; of tied ones, a plain order or else the first."""
        plain = bytes(range(self.data.n_slots))
        keys = sorted(self._fits, key=lambda key: (key not in (plain, plain[::-1]), key))
        chosen = leaders(np.array([self._fits[key][0] for key in keys]), n)
        return np.array([np.frombuffer(keys[i], np.uint8) for i in chosen])


def first_guesses(counts: Array, orders: Array) -> Array:
    """Return rough (C, K) log-supports from (M, K) counts: one minorise-maximise step."""
    exposure = np.cumsum(1 / np.arange(len(counts), 0, -1))[invert(orders)]
    return np.log(counts.sum(axis=0) + 1) - np.log(exposure @ counts + 1)


def leading_axes(counts: Array) -> tuple[Array, Array]:
    """Return two (2, M) scores of positions, and the (2, K) scores of items that go with them."""
    spread = np.sqrt(counts.sum(axis=0) + 1e-9)
    shares = counts / spread
    positions, _, items = np.linalg.svd(shares - shares.mean(axis=0), full_matrices=False)
    scores = items[:2] / spread
    return positions.T[:2].round(9), scores / (scores.std(axis=1, keepdims=True) + 1e-12)


def _penalty(theta: Array) -> Array:
    return (theta**2).sum(axis=-1) / (2 * PRIOR_SD**2)


def position_classes(data: Data) -> Array:
    """Number the positions, giving one number to neighbours that are tied in every row."""
    if not isinstance(data, PartialByPosition):
        return np.arange(data.n_slots)
    return np.r_[0, (data.blocks[0, 1:] != data.blocks[0, :-1]).any(axis=1).cumsum()]


def canonical(orders: Array, classes: Array) -> Array:
    """Fill the positions of each class in the direction in which the rest of the order runs."""
    orders, m = np.asarray(orders, np.uint8), len(classes)
    if classes[-1] == m - 1:
        return orders
    middle = (np.bincount(classes, np.arange(m)) / np.bincount(classes))[classes]
    falling = middle[orders] @ (np.arange(m) - (m - 1) / 2) < -1e-9
    stages = np.argsort(classes[orders], axis=1, kind="stable")
    mirrored = np.where(falling[:, None], 2 * middle - np.arange(m), np.arange(m))
    return np.take_along_axis(mirrored.round().astype(np.uint8), invert(stages), axis=1)


def distinguishable(classes: Array) -> Array:
    """Return every canonical order."""
    m = len(classes)
    rows: list[tuple[int, ...]] = [()]
    for size in np.bincount(classes):
        rows = [
            row + stages
            for row in rows
            for stages in itertools.combinations(sorted(set(range(m)) - set(row)), size)
        ]
    return canonical(invert(np.array(rows)), classes)


def n_orders(classes: Array) -> int:
    """Return the number of canonical orders."""
    return math.factorial(len(classes)) // math.prod(map(math.factorial, np.bincount(classes)))


def neighbours(rho: Array, classes: Array) -> tuple[Array, Array]:
    """Return the distinct neighbours of an order, and each one's single move, or else -1."""
    m = len(rho)
    source, target, rearranged = single_moves(m)
    # With many positions, only short moves and those to either end are tried.
    short = (np.abs(source - target) <= max(2, 100 // m)) | (target % (m - 1) == 0)
    moves = np.flatnonzero(short | (m <= 12))
    near = rho[rearranged[moves]]
    if classes[-1] < m - 1 and m <= 24:
        # Among hidden positions, a swap moves one that is seen and leaves the others in place.
        first, second = np.triu_indices(m, 2)
        swapped, rows = np.tile(rho, (len(first), 1)), np.arange(len(first))
        swapped[rows, first], swapped[rows, second] = rho[second], rho[first]
        near, moves = np.vstack([near, swapped]), np.r_[moves, np.full(len(first), -1)]
    near, first = np.unique(canonical(near, classes), axis=0, return_index=True)
    other = (near != rho).any(axis=1)
    return near[other], moves[first[other]]
