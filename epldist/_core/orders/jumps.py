"""Changes of a group's order that come with a large change of its support."""

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on use

from ..likelihood.lattice import tied
from ..likelihood.layout import ParameterLayout
from ..likelihood.marginals import stage_marginals
from ..likelihood.method import to_support
from ..likelihood.model import Model
from ..rows.batch import Rows
from ..rows.indexing import Array
from .space import canonical, single_moves

MOST_FOR_MARGINALS = 30
# An item this far beyond the other log-supports nearly always takes the first or the last stage.
_FAR = 3


def with_order(model: Model, group: Array | int, orders: Array) -> Model:
    """Return a copy of one model for each of these orders of a group."""
    found = model.take(np.zeros(len(orders), int))
    found.orders[np.arange(len(orders)), group] = orders
    return found


def reversals(model: Model, classes: Array) -> Model:
    """Turn each group's order round, with the opposite supports, which rank the items alike."""
    each = np.arange(model.layout.n_groups)
    found = with_order(model, each, canonical(model.orders[0, :, ::-1], classes))
    found.coefficients[each, each] *= -1
    return found


def shifts(model: Model, classes: Array, singly: bool) -> Model:
    """Fill one group's positions a stage later or earlier: all at once, and perhaps `singly` too.

    Among hidden positions this rescales the support, which a guide's one step cannot follow.
    """
    rho = model.orders[0, 0]
    orders = np.array([np.roll(rho, 1), np.roll(rho, -1)])
    if singly:
        orders = np.vstack([orders, rho[single_moves(len(rho), 1)[2]]])
    orders = np.unique(canonical(orders, classes), axis=0)
    return with_order(model, 0, orders[(orders != rho).any(axis=1)])


def rotations(model: Model, classes: Array) -> Model:
    """Move a group's first stages to the end, with their usual items, at its two widest gaps.

    Items that all but own some positions are explained as well by huge supports and early stages
    as by tiny ones and late stages. No small step of the support leads from one to the other.
    """
    found = []
    for group, theta in enumerate(np.log(model.support[0])):
        rho = model.orders[0, group]
        falling = -np.sort(-theta)
        widest_gaps = np.argsort(np.diff(falling), kind="stable")[:2]
        for n_strong in widest_gaps + 1:
            n_stages = round(n_strong * len(rho) / len(theta))  # of subsets, the same share
            rotated = with_order(model, group, canonical(np.roll(rho, -n_stages)[None], classes))
            # The items above the gap drop to below the weakest.
            is_strong = theta >= falling[n_strong - 1]
            change = is_strong * (falling[-1] - falling[0] - 2)
            rotated.coefficients[0, group] += model.layout.predictor.coefficients(change)
            found.append(rotated)
    return Model.joined(*found)


def seen_counts(rows: Rows) -> Array:
    """Return the (M, K) counts of items in the positions that no tie hides."""
    cells = np.arange(rows.n_slots)[:, None] * rows.n_items + rows.orders[0]
    weights = ~tied(rows.slot_blocks[0]) * rows.weights
    counts = np.bincount(cells.ravel(), weights.ravel(), rows.n_slots * rows.n_items)
    return counts.reshape(rows.n_slots, -1)


def rarest_at_either_end(rows: Rows, theta: Array) -> Array:
    """Return two copies of log-supports, with the item that is seen least far below and far above.

    Such an item hides in the last stage or in the first, and a climb settles it in between.
    """
    found = np.array([theta, theta])
    found[:, seen_counts(rows).sum(axis=0).argmin()] = theta.min() - _FAR, theta.max() + _FAR
    return found


def position_gradients(rows: Rows, layout: ParameterLayout) -> Array:
    """Return, by position, the mean gradient of the log-support of the item that is seen there.

    The gradient is in the coefficients, so it is that item's covariates, here centred within
    each row. The mean is shrunk by one ranker, for positions that are hardly seen.

    Returns
    -------
    (positions, coefficients) array
    """
    m = rows.n_slots
    seen = ~tied(rows.slot_blocks[0]) * rows.weights
    holds = np.zeros((m, rows.n_rows, rows.n_items))  # 1 if the position holds the item in the row
    holds[np.arange(m)[:, None], np.arange(rows.n_rows), rows.orders[0]] = 1
    holds = (holds - holds.mean(axis=0)) * seen[:, :, None]
    totals = layout.predictor.gradient(holds.reshape(m, -1), rows)
    return totals / (seen.sum(axis=1, keepdims=True) + 1)


def matched(rows: Rows, theta: Array, classes: Array) -> tuple[Array, Array]:
    """Return the distinct orders whose stages best match the positions seen, with log-supports.

    With O[j, i] the count of item i in position j, and P[t, i] its marginal probability at stage t,
    stages are assigned to positions so as to maximise the sum of O[j, i] log P[t(j), i]. Each
    log-support is tried at three scales. For subsets or many items, positions are just sorted by
    the total log-support of their items.
    """
    if rows.n_slots < rows.n_items or rows.n_slots > MOST_FOR_MARGINALS:
        orders = np.argsort(-(theta @ rows.counts[0].T).round(9), kind="stable")
    else:
        theta = theta - theta.mean(axis=1, keepdims=True)
        theta = np.vstack([theta / 2, theta, theta * 2]).clip(-30, 30)
        fits = np.log(stage_marginals(to_support(theta))) @ seen_counts(rows).T
        orders = np.array([scipy.optimize.linear_sum_assignment(-table)[1] for table in fits])
    orders, first = np.unique(canonical(orders, classes), axis=0, return_index=True)
    return orders, theta[first]
