"""Climbing among the orders of a mixture's groups."""

import numpy as np

from .batch import CELLS, Array, ByPosition
from .climbing import Climber
from .likelihood import scorer
from .mixture import Mixtures, Terms, log_total, refit, rough_inverse, slopes, terms_of
from .moves import combine_moves, single_moves
from .partial import Data
from .partial_profile import canonical, neighbours, position_classes
from .search import explore

# Fits during the search are this close to their maximum, in squared standard errors.
ROUGH = 2e-3
_GAIN = 0.01


def any_order(data: Data) -> bool:
    """Say whether the rows allow more than the forward and backward orders."""
    return data.n_slots > 2 and (isinstance(data, ByPosition) or data.takes_any_order)


def climb(data: Data, mixture: Mixtures, record: float) -> Mixtures:
    """Change orders, refitting everything each time, while that gains.

    The costly moves are spared where it trails the `record` by far, or has just equalled it.
    """
    moves = [_reversed]
    if any_order(data):
        moves = [_searched] * (isinstance(data, ByPosition) and data.n_items > 5)
        moves += [_screened, _reversed, _rotated]
    place, visited = 0, {mixture.orders.tobytes()}
    while place < len(moves) and abs(record - mixture.loglik[0]) > _GAIN:
        if place and mixture.loglik[0] < record - 3 * data.n_slots:
            break
        trials = [t for t in moves[place](data, mixture) if t.orders.tobytes() not in visited]
        place += 1
        if trials:
            visited |= {trial.orders.tobytes() for trial in trials}
            best = refit(data, Mixtures.joined(trials), ROUGH).best()
            if best.loglik[0] > mixture.loglik[0] + _GAIN:
                mixture, place = best, place - 1 if moves[place - 1] is _screened else 0
    return mixture


def reverse(data: Data, mixture: Mixtures, group: int) -> Mixtures:
    """Turn a group's order round, with the opposite supports, which rank the items alike."""
    other = mixture.take([0])
    other.orders[0, group] = canonical(mixture.orders[:, group, ::-1], position_classes(data))
    other.point[0, group, :-1] *= -1
    return other


def _reversed(data: Data, mixture: Mixtures) -> list[Mixtures]:
    return [reverse(data, mixture, group) for group in range(mixture.n_groups)]


def _rotated(data: Data, mixture: Mixtures) -> list[Mixtures]:
    """Move a group's first stage to the end, or its last to the front, with its usual item.

    An item that all but owns a position is explained as well by a huge support and an early stage
    as by a tiny one and a late stage. No small step of the support leads from one to the other.
    """
    found = []
    for group, theta in enumerate(mixture.point[0, :, :-1]):
        ranked = np.argsort(theta)
        for shift, item, rest in ((-1, ranked[-1], ranked[0]), (1, ranked[0], ranked[-1])):
            other = mixture.take([0])
            rolled = np.roll(mixture.orders[:, group], shift, axis=1)
            other.orders[0, group] = canonical(rolled, position_classes(data))
            other.point[0, group, item] = theta[rest] + 2 * shift
            found.append(other)
    return found


def _searched(data: Data, mixture: Mixtures) -> list[Mixtures]:
    """Search afresh for each group's order among the rankers that it is expected to hold."""
    assert isinstance(data, ByPosition)
    other = mixture.take([0])
    for group, shares in enumerate(terms_of(data, mixture).membership[0] * data.weights):
        if shares.sum() > 2:
            own = Climber(data.reweighted(shares * (shares > 1e-3 * shares.max())))
            found = explore(own, thorough=False)[0].best(1)
            other.orders[0, group], other.point[0, group, :-1] = found.orders[0], found.theta[0]
    return [other]


def _screened(data: Data, mixture: Mixtures) -> list[Mixtures]:
    """Propose the neighbours for which one Newton step of the whole mixture promises most."""
    terms, classes = terms_of(data, mixture), position_classes(data)
    inverse = rough_inverse(terms, mixture.point, data.weights, 0.7)[0]
    together, found = mixture.take([0]), []
    for group, rho in enumerate(mixture.orders[0]):
        near, moves = neighbours(rho, classes)
        step = max(1, int(CELLS // max(data.work / 2, data.n_items * data.n_rows)))
        parts = [near[first : first + step] for first in range(0, len(near), step)]
        promise = np.concatenate([_promise(data, mixture, terms, inverse, group, p) for p in parts])
        gains = np.zeros((1, len(single_moves(len(rho))[0])))
        gains[0, moves[moves >= 0]] = promise[moves >= 0]
        together.orders[0, group] = canonical(combine_moves(rho[None], gains), classes)
        found += [(-promise[n], group, n, near[n]) for n in np.argsort(-promise)[:4]]
    trials = {together.orders.tobytes(): together}
    for loss, group, _, rho in sorted(found)[: 2 + mixture.n_groups]:
        if loss < 3:
            (other := mixture.take([0])).orders[0, group] = rho
            trials[other.orders.tobytes()] = other
    return list(trials.values())


def _promise(
    data: Data, mixture: Mixtures, terms: Terms, inverse: Array, group: int, orders: Array
) -> Array:
    n, weights = len(orders), data.weights[0]
    logp, scores = scorer(data.in_order(orders))(np.tile(mixture.support[0, group], (n, 1)))
    joint = np.repeat(terms.joint, n, axis=0)
    joint[:, group] = logp + np.log(mixture.weights[0, group])
    total = log_total(joint)
    shares = np.exp(joint - total[:, None]) * weights
    slope = slopes(terms.scores, shares, mixture.point)
    slope[:, group, :-1] = (scores @ shares[:, group, :, None])[..., 0]
    slope = slope.reshape(n, -1)
    step = slope @ inverse
    length = 1 / np.maximum(np.abs(step).max(axis=1) / 1.5, 1)
    return (total - terms.total) @ weights + (step * slope).sum(axis=1) * length * (1 - length / 2)
