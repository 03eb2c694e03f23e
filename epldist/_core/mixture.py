"""The likelihood of mixtures of EPL, and its maximum at given orders.

A mixture hides each ranker's group. Given the parameters, a row spreads its count over the groups,
and every gradient is that of one EPL with those counts.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .batch import CELLS, Array
from .likelihood import information, scorer, to_support
from .optimise import Objective, maximise
from .partial import Data, Staged
from .support import PRIOR_SD

RIDGE = PRIOR_SD**-2
_WIDEST = 300
# Two log-supports whose difference has a larger variance are held together by the prior alone.
LOOSE = 50


class Mixtures(NamedTuple):
    """S mixtures of G groups.

    `orders` is (S, G, M). `point` is (S, G, K + 1): a group's log-supports, then its log-weight.
    `loglik` is (S,), and NaN until they are fitted.
    """

    orders: Array
    point: Array
    loglik: Array

    @classmethod
    def of(cls, orders: Array, theta: Array, weights: Array) -> "Mixtures":
        """Return one mixture, from (G, M) orders, (G, K) log-supports and (G,) weights."""
        point = np.column_stack([theta, np.log(weights)])
        return cls(np.array(orders, np.uint8)[None], point[None], np.full(1, np.nan))

    @classmethod
    def joined(cls, parts: "list[Mixtures]") -> "Mixtures":
        """Return them all as one set."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, which: Array | slice | list[int]) -> "Mixtures":
        """Return copies of some of them."""
        return Mixtures(*(part[which].copy() for part in self))

    def best(self, n: int = 1) -> "Mixtures":
        """Return the best `n`, best first."""
        return self.take(np.argsort(-self.loglik, kind="stable")[:n])

    @property
    def n_groups(self) -> int:
        """G."""
        return int(self.orders.shape[1])

    @property
    def support(self) -> Array:
        """The (S, G, K) supports."""
        return to_support(self.point[:, :, :-1])

    @property
    def weights(self) -> Array:
        """The (S, G) weights."""
        return to_support(self.point[:, :, -1])


class Terms(NamedTuple):
    """Each row's part in S mixtures.

    `joint` is the (S, G, R) log-probability of a group and the row, `total` the (S, R) one of the
    row, and `scores` the (S, G, K, R) gradients within each group.
    """

    joint: Array
    total: Array
    scores: Array

    @property
    def membership(self) -> Array:
        """The (S, G, R) chances that a ranker with that row belongs to each group."""
        return np.exp(self.joint - self.total[:, None])


def staged(data: Data, orders: Array) -> Staged:
    """Arrange one sample, or one a mixture, by each of the (S, G, M) orders."""
    return data.in_order(orders.reshape(-1, orders.shape[2]))


def log_total(joint: Array) -> Array:
    """Add up log-probabilities along the second axis."""
    peak = joint.max(axis=1)
    return peak + np.log(np.exp(joint - peak[:, None]).sum(axis=1))


def evaluator(batch: Staged) -> Callable[[Array], Terms]:
    """Return the function from (S, G, K + 1) points to their terms on `staged` rows."""
    score = scorer(batch)

    def evaluate(point: Array) -> Terms:
        size, g, k = point[:, :, :-1].shape
        theta = point[:, :, :-1].reshape(-1, k)
        logp, scores = score(to_support(np.maximum(theta, theta.max(1, keepdims=True) - _WIDEST)))
        joint = logp.reshape(size, g, -1) + np.log(to_support(point[:, :, -1]))[:, :, None]
        return Terms(joint, log_total(joint), scores.reshape(size, g, k, -1))

    return evaluate


def terms_of(data: Data, mixtures: Mixtures) -> Terms:
    """Evaluate mixtures once."""
    return evaluator(staged(data, mixtures.orders))(mixtures.point)


def slopes(scores: Array, shares: Array, point: Array) -> Array:
    """Return gradients shaped like `point`, from the (S, G, R) counts expected in each group."""
    sizes = shares.sum(axis=2)
    of_weights = sizes - sizes.sum(axis=1, keepdims=True) * to_support(point[:, :, -1])
    return np.concatenate([(scores @ shares[..., None])[..., 0], of_weights[..., None]], axis=2)


def rough_inverse(terms: Terms, point: Array, weights: Array, hidden: float) -> Array:
    """Return (S, P, P) inverses of the curvature, from the outer products of rows' gradients.

    With `hidden` = 0 the groups count as known, and a step is one of EM: safe, but slow on a flat
    ridge. Near 1 it is about one of Newton's.
    """
    (size, g, k, _), chance = terms.scores.shape, terms.membership[:, :, None]
    rows = np.concatenate([terms.scores, np.ones_like(chance)], axis=2)
    known = (rows * (chance * weights[:, None, None])) @ rows.mT
    known[:, :, -1, :-1] = known[:, :, :-1, -1] = 0
    table = (1 - hidden) * np.einsum("sgij,gh->sgihj", known, np.eye(g))
    table = table.reshape(size, p := g * (k + 1), p)
    if hidden:
        rows *= chance
        rows[:, :, -1] -= to_support(point[:, :, -1])[:, :, None]
        rows = rows.reshape(size, p, -1)
        table += hidden * (rows * weights[:, None]) @ rows.mT
    return np.linalg.inv(table + (1.02 - hidden) * np.eye(p))


def refit(
    data: Data, start: Mixtures, tolerance: float, fresh: int = 0, ridge: float = RIDGE
) -> Mixtures:
    """Maximise the weights and supports on one sample, or on one a mixture, under a weak prior.

    With `fresh` steps, only so many are taken, in EM's metric: enough to compare poor starts.
    """
    size, g, _ = start.point.shape
    step = max(1, int(2 * CELLS // (g * max(data.work, data.n_items * data.n_rows))))
    if size > step:
        runs = [np.arange(first, min(first + step, size)) for first in range(0, size, step)]
        parts = [refit(_own(data, run), start.take(run), tolerance, fresh, ridge) for run in runs]
        return Mixtures.joined(parts)
    return _maximised(data, start, tolerance, fresh, ridge)[0]


def settled(data: Data, start: Mixtures) -> tuple[Mixtures, bool]:
    """Fit one mixture closely, without the prior if it needs none; say whether that converged."""
    ridge = 0 if looseness(data, start).max() < LOOSE else RIDGE
    found, converged = _maximised(data, start, 1e-11 if ridge == 0 else 1e-9, 0, ridge)
    return found, bool(converged[0])


def _maximised(
    data: Data, start: Mixtures, tolerance: float, fresh: int, ridge: float
) -> tuple[Mixtures, Array]:
    size, g, width = start.point.shape
    evaluate = evaluator(staged(data, start.orders))

    def objective_of(which: Array) -> Objective:
        mine = _own(data, which)
        own = evaluate if len(which) == size else evaluator(staged(mine, start.orders[which]))

        def objective(flat: Array) -> tuple[Array, Array]:
            terms = own(point := flat.reshape(-1, g, width))
            slope = slopes(terms.scores, terms.membership * mine.weights[:, None], point)
            value = (terms.total * mine.weights).sum(axis=1) - ridge / 2 * (flat**2).sum(axis=1)
            return value, slope.reshape(flat.shape) - ridge * flat

        return objective

    point = _centred(start.point)
    inverse = rough_inverse(evaluate(point), point, data.weights, 0 if fresh else 0.95)
    peak = maximise(objective_of, point.reshape(size, -1), inverse, tolerance, fresh or 1500)
    loglik = peak.value + ridge / 2 * (peak.point**2).sum(axis=1)
    return Mixtures(start.orders, _centred(peak.point.reshape(point.shape)), loglik), peak.converged


def by_group(data: Data, mixtures: Mixtures) -> Staged:
    """Return S G samples in stage order, with the counts expected in each group."""
    batch = staged(data, mixtures.orders)
    chance = evaluator(batch)(mixtures.point).membership
    return batch.weighted(batch.weights * chance.reshape(batch.weights.shape))


def looseness(data: Data, mixture: Mixtures) -> Array:
    """Return the (G, K, K) variances of differences of log-supports, were the groups known."""
    table = information(by_group(data, mixture), mixture.support[0])
    inverse = np.linalg.inv(table + 1 + RIDGE * np.eye(data.n_items))
    own = np.diagonal(inverse, axis1=1, axis2=2)
    return np.abs(own[:, :, None] + own[:, None] - 2 * inverse)


def _own(data: Data, which: Array) -> Data:
    return data if data.size == 1 else data.select(which)


def _centred(point: Array) -> Array:
    theta, logits = point[:, :, :-1], point[:, :, -1:]
    parts = theta - theta.mean(axis=2, keepdims=True), logits - logits.mean(axis=1, keepdims=True)
    return np.concatenate(parts, axis=2)
