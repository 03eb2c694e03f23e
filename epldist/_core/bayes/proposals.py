"""The likeliest orders, each with a t approximation to its support's posterior.

Every order is fitted or, if there are too many, climbs from the maximum likelihood search's best
orders are followed by the neighbours of the likeliest orders met. An order's t is centred at its
posterior mode, with the inverse curvature there as its scale, and its chance follows Laplace's
approximation. They only propose: the chains and the evidence judge by the exact density.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from ..fitting.estimate import first_guesses
from ..fitting.maximise import maximise
from ..likelihood.layout import ParameterLayout
from ..orders.search import climber
from ..orders.space import canonical, single_moves
from ..rows.indexing import Array
from .posterior import Density, Target, parameters_of


class StudentT(NamedTuple):
    """n multivariate t distributions in D dimensions, each with the scale matrix R R'.

    Attributes
    ----------
    centre : (n, D) array
    root, inverse_root : (n, D, D) arrays
        R and its inverse.
    log_scale : (n,) array
        log |det R|.
    """

    centre: Array
    root: Array
    inverse_root: Array
    log_scale: Array

    @classmethod
    def of(cls, centre: Array, curvature: Array) -> "StudentT":
        """Build them from (n, D) centres and (n, D, D) inverse scales."""
        values, axes = np.linalg.eigh(curvature)
        widths = np.maximum(values, 1e-3)[:, None] ** -0.5
        return cls(centre, axes * widths, (axes / widths).mT, np.log(widths[:, 0]).sum(axis=1))

    @property
    def degrees_of_freedom(self) -> int:
        """Enough degrees of freedom for heavy tails that still fit in many dimensions."""
        return max(6, int(self.centre.shape[1]))

    def noise(self, which: Array, rng: np.random.Generator) -> Array:
        """Draw R z sqrt(v / chi-squared(v)), for normal z, from each numbered distribution."""
        v = self.degrees_of_freedom
        z = rng.standard_normal((len(which), self.centre.shape[1]))
        stretch = np.sqrt(v / rng.chisquare(v, (len(which), 1)))
        return times(self.root, which, z) * stretch

    def log_density(self, which: Array, deviation: Array) -> Array:
        """Return the log-density of deviations x from the centre, with v degrees of freedom.

        It is log Gamma((v + D) / 2) - log Gamma(v / 2) - D / 2 log(v pi) - log |det R|
        - (v + D) / 2 log(1 + |R^-1 x|^2 / v).
        """
        d = self.centre.shape[1]
        v = self.degrees_of_freedom
        squared_distance = (times(self.inverse_root, which, deviation) ** 2).sum(axis=1)
        constant = gammaln((v + d) / 2) - gammaln(v / 2) - d / 2 * np.log(v * np.pi)
        return constant - self.log_scale[which] - (v + d) / 2 * np.log1p(squared_distance / v)


def times(matrices: Array, which: Array, vectors: Array) -> Array:
    """Multiply each vector by its numbered matrix, without copying large matrices."""
    if matrices[0].size * len(which) < 1e6:
        return (matrices[which] @ vectors[:, :, None])[:, :, 0]
    products = np.empty_like(vectors)
    for number in np.unique(which):
        products[which == number] = vectors[which == number] @ matrices[number].T
    return products


class Proposals:
    """Orders, likeliest first, with the chance that each is proposed.

    With e the orders' approximate log `evidence`, chance = 0.9 softmax(e) + 0.1 softmax(e / 2).
    Unless all `n_orders` are listed, those that trail the best e by 25 or more are dropped.
    """

    def __init__(self, orders: Array, evidence: Array, shapes: StudentT, n_orders: int) -> None:
        self.lists_every_order = len(orders) == n_orders
        ranked = np.argsort(-evidence, kind="stable")
        if not self.lists_every_order:
            ranked = ranked[: (evidence > evidence.max() - 25).sum()]
        self.orders = orders[ranked]
        self.shapes = StudentT(*(array[ranked] for array in shapes))
        # A flattened share guards against an order whose approximation is too low.
        self.flattened = softmax(evidence[ranked] / 2)
        self.chance = np.maximum(0.9 * softmax(evidence[ranked]) + 0.1 * self.flattened, 1e-100)
        self._numbers = {rho.tobytes(): number for number, rho in enumerate(self.orders)}
        self._stages = self.orders[:200].argsort(axis=1) * 1.0

    def find(self, orders: Array) -> Array:
        """Return each order's number, or -1."""
        return np.array([self._numbers.get(rho.tobytes(), -1) for rho in orders])

    def nearest(self, orders: Array) -> Array:
        """Return each order's number, or that of the likeliest among those most like it."""
        own = self.find(orders)
        return np.where(own >= 0, own, (orders.argsort(axis=1) @ self._stages.T).argmax(axis=1))

    def draw(
        self, n: int, rng: np.random.Generator, chance: Array | None = None
    ) -> tuple[Array, Array]:
        """Propose orders and parameters."""
        which = rng.choice(len(self.orders), n, p=self.chance if chance is None else chance)
        return self.orders[which], self.shapes.centre[which] + self.shapes.noise(which, rng)

    def log_density(self, orders: Array, parameters: Array) -> Array:
        """Return the log-density of proposing them."""
        which = self.find(orders)
        own = self.shapes.log_density(which, parameters - self.shapes.centre[which])
        return np.where(which >= 0, np.log(self.chance[which]) + own, -np.inf)


def propose(target: Target) -> Proposals:
    """Fit every order or, if there are too many, those around each mode."""
    data, space = target.data, target.space
    most = int(np.clip(6e6 / (data.work + data.n_items**3 / 8), 8 * data.n_slots, 1500))
    survey = _Survey(target)
    if space.size <= most:
        survey.add(space.everything())
    else:
        # Each seed climbs first, so that a distant mode is not missed for a poor start.
        for seed in _seeds(target):
            survey.climb(seed, most)
        while len(survey.orders) < most and survey.widen():
            pass
    shapes = StudentT(*map(np.concatenate, zip(*survey.shapes, strict=True)))
    return Proposals(np.array(survey.orders), np.array(survey.evidence), shapes, space.size)


def _seeds(target: Target) -> Array:
    """Return the search's best orders, the leader's reverse, and the forward and backward ones."""
    data = target.data
    forward = np.arange(data.n_slots)
    best, maxima = climber(data, ParameterLayout.basic(data.n_items)).explore(thorough=True)
    found = np.vstack([best.orders[0], maxima.best(6, within=25).orders[:, 0]])
    seeds = np.vstack([found, found[0, ::-1], forward, forward[::-1]])
    seeds = canonical(seeds, target.space.classes)
    return seeds[target.space.contains(seeds)]


class _Survey:
    """The orders fitted so far, each with Laplace's approximation to its log evidence.

    Up to a constant, that is the log-density at the mode less half the log-determinant of the
    curvature there.
    """

    def __init__(self, target: Target) -> None:
        self.target = target
        self._counts = target.data.counts[0]
        self.orders: list[Array] = []
        self.evidence: list[float] = []
        self.shapes: list[StudentT] = []
        self._numbers: dict[bytes, int] = {}
        self._widened: set[int] = set()

    def add(self, orders: Array) -> list[int]:
        """Fit the orders that are new, and return the numbers of all."""
        new = list({r.tobytes(): r for r in orders if r.tobytes() not in self._numbers}.values())
        for first in range(0, len(new), self.target.orders_at_once):
            self._fit(np.array(new[first : first + self.target.orders_at_once]))
        return [self._numbers[rho.tobytes()] for rho in orders]

    def climb(self, seed: Array, most: int) -> None:
        """Fit neighbours on the way uphill, unless the climb is too slow to matter."""
        (number,) = self.add(seed[None])
        while number not in self._widened and len(self.orders) < 2 * most:
            self._widened.add(number)
            best = max([number, *self.add(self._near(number))], key=self.evidence.__getitem__)
            gain = self.evidence[best] - self.evidence[number]
            number = best
            if self.evidence[best] + len(seed) * gain < max(self.evidence) - 15:
                break

    def widen(self) -> bool:
        """Fit the neighbours of the likeliest orders that still matter; say if there were any."""
        shares = softmax(self.evidence)
        shares[list(self._widened)] = 0
        chosen = [n for n in np.argsort(-shares, kind="stable")[:8].tolist() if shares[n] > 1e-4]
        self._widened.update(chosen)
        if chosen:
            self.add(np.vstack([self._near(number) for number in chosen]))
        return bool(chosen)

    def _near(self, number: int) -> Array:
        rho, space = self.orders[number], self.target.space
        hidden = len(rho) - 1 - space.classes[-1]
        moves = single_moves(len(rho), (2 if len(rho) <= 15 else 1) + int(hidden))[2]
        near = canonical(rho[moves], space.classes)
        return near[space.contains(near)]

    def _fit(self, orders: Array) -> None:
        density = Density.of(self.target, orders)
        parameters = parameters_of(first_guesses(self._counts, orders))
        maximum = maximise(density, parameters, density.inverse(parameters), 3e-3)
        shapes = StudentT.of(maximum.parameters, density.curvature(maximum.parameters))
        self.shapes.append(shapes)
        self._numbers |= {rho.tobytes(): n for n, rho in enumerate(orders, len(self.orders))}
        self.orders.extend(orders)
        self.evidence += (maximum.value + shapes.log_scale).tolist()
