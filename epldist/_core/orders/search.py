"""The best order of one group. The result depends on the data alone."""

from typing import NamedTuple

import numpy as np

from ..fitting.estimate import guessed, refit
from ..fitting.mle import MLE, settle, stages_seen
from ..likelihood.layout import ParameterLayout
from ..likelihood.model import Model
from ..rows.batch import Rows
from ..rows.indexing import Array, invert, is_forward_or_backward
from .climb import N_BEST, Climber
from .exact import MUCH_HIDDEN, Exact
from .heuristics import HEURISTICS, leading_axes
from .rough import Rough
from .space import both_ways, distinguishable, forward_and_backward, n_orders, position_classes

# Log-likelihoods this close are tied, and then a fixed rule chooses.
TIE = 1e-5
# Every order is tried if there are at most so many, and more for complete rankings in a plain
# group, whose fits are far cheaper: in a thorough search, or one of so few rows.
_ALL = 24
_ALL_COMPLETE, _ALL_THOROUGH, _ALL_FEW_ROWS, _FEW_ROWS = 120, 720, 5040, 400
# Otherwise as many are tried as for complete rankings, within this work.
_WORK = 3e6
# Starts at a given order are compared on about so many rows. Their curves rise and fall by this.
_ROWS_FOR_STARTS, _TILT = 1000, 2


class OrderSearch(NamedTuple):
    """The best models met, best first, and the plain orders' log-likelihoods, or -inf."""

    best: Model
    exhaustive: bool
    forward_backward_loglik: Array


def climber(rows: Rows, layout: ParameterLayout) -> Climber:
    """Return the fastest climber for this model."""
    return Rough(rows, layout) if layout.is_concave(rows) else Exact(rows, layout)


def solve(
    rows: Rows, layout: ParameterLayout, rho: Array | None = None
) -> tuple[MLE, OrderSearch | None]:
    """Fit one group to one sample, and search for its order unless that is given."""
    if rho is not None:
        return settle(rows, at_order(rows, layout, rho)), None
    found = best_orders(rows, layout)
    return settle(rows, found.best.take([0])), found


def at_order(rows: Rows, layout: ParameterLayout, rho: Array) -> Model:
    """Return a start for a given order: where there may be several peaks, near the highest."""
    start = guessed(
        rows, layout.seeing(stages_seen(rows, rho[None])) if layout.curve else layout, rho[None]
    )
    if others := _other_maxima(rows, start):
        return refit(_part(rows), Model.joined(start, others), 0.1).best()
    return start


def _part(rows: Rows) -> Rows:
    return rows.thinned(_ROWS_FOR_STARTS) if rows.n_rows > 3 * _ROWS_FOR_STARTS else rows


def best_orders(rows: Rows, layout: ParameterLayout) -> OrderSearch:
    """Search with items and rows sorted by content, so that neither's order can sway a near tie."""
    if not layout.is_concave(rows):
        return search(rows, layout)
    label = invert(np.lexsort(rows.counts[0])).astype(np.uint8)
    renamed = Rows(label[rows.orders], rows.weights, rows.n_items)
    found = search(renamed.take(np.lexsort(renamed.orders[0])), layout)
    return found._replace(best=found.best._replace(parameters=found.best.parameters[:, label]))


def search(rows: Rows, layout: ParameterLayout, thorough: bool = True) -> OrderSearch:
    """Find the best orders. Resamples, which need no runners-up, search quickly."""
    plain, classes, layout = (
        forward_and_backward(rows.n_slots),
        position_classes(rows),
        layout.seeing(),
    )
    exhaustive, met = rows.takes_any_order and _can_try_all(rows, layout, thorough), []
    if exhaustive:
        met.append(guessed(rows, layout, distinguishable(classes)))
    elif thorough or not layout.is_concave(rows):
        met.append(guessed(rows, layout, plain))
    # Trying every order tries one start of the support for each, which climbs can improve on.
    doubtful = thorough and rows.n_slots > 5 and rows.hidden > MUCH_HIDDEN
    if rows.takes_any_order and (doubtful or not exhaustive):
        best = climber(rows, layout).explore(thorough)[0]
        met.append(best if thorough else best.best(N_BEST, within=0.5))
    fits = _fit(rows, Model.joined(*met))
    if others := _other_maxima(rows, fits.best(3 if exhaustive else 1)):
        fits = Model.joined(fits, _fit(rows, others))
    values = np.array(
        [fits.loglik[(fits.orders[:, 0] == rho).all(axis=1)].max(initial=-np.inf) for rho in plain]
    )
    return OrderSearch(_leaders(rows, fits, N_BEST), exhaustive, values)


def needs_thorough_search(mle: MLE) -> bool:
    """Say whether the quick search misses this fit, and so cannot be trusted on its resamples."""
    found = search(mle.rows, mle.model.layout, thorough=False)
    return bool(found.best.loglik[0] < mle.loglik - 100 * TIE)


def directed(rows: Rows, method: str) -> Array:
    """Return a heuristic's order, in the direction that fits better."""
    both = guessed(
        rows, ParameterLayout.basic(rows.n_items), both_ways(HEURISTICS[method](rows.counts))
    )
    return np.asarray(_leaders(rows, _fit(rows, both), 1).orders[0, 0])


def _can_try_all(rows: Rows, layout: ParameterLayout, thorough: bool) -> bool:
    n = n_orders(position_classes(rows))
    if not layout.is_concave(rows):
        return n <= _ALL or (n <= _ALL_COMPLETE and n * rows.work <= _WORK)
    most = _ALL_FEW_ROWS if rows.n_rows <= _FEW_ROWS else _ALL_THOROUGH
    return n <= (most if thorough else _ALL_COMPLETE)


def _fit(rows: Rows, models: Model) -> Model:
    # A concave fit ends with a further step, which gains as much again.
    return refit(rows, models, 1e-4 if models.layout.is_concave(rows) else 1e-6)


def _other_maxima(rows: Rows, models: Model) -> Model | None:
    """Return further starts for orders under which the support can have several peaks."""
    layout, orders, found = models.layout, models.orders[:, 0], []
    if rows.hidden and len(mixed := orders[~is_forward_or_backward(orders)]):
        theta = np.vstack([axes := leading_axes(rows.counts[0])[1], -axes])
        found.append(
            guessed(rows, layout, mixed.repeat(len(theta), 0), np.tile(theta, (len(mixed), 1)))
        )
    for tilt in (-_TILT, _TILT) if layout.curve else ():
        found.append(tilted := guessed(rows, layout, orders))
        tilted.parameters[:, layout.tail] = tilt * np.linspace(1, 0, layout.design.shape[1])
    return Model.joined(*found) if found else None


def _leaders(rows: Rows, fits: Model, n: int) -> Model:
    """Return the best; of tied ones the first in a dictionary, or for partial rows a plain one."""
    fits = fits.best(len(fits.loglik))
    later = (
        np.zeros(len(fits.loglik), bool)
        if rows.is_complete
        else ~is_forward_or_backward(fits.orders[:, 0])
    )
    fits = fits.take(np.lexsort([*fits.orders[:, 0].T[::-1], later]))
    chosen, left = [], fits.loglik.copy()
    for _ in range(min(n, len(left))):
        chosen.append(int(np.argmax(left >= left.max() - TIE)))
        left[chosen[-1]] = -np.inf
    return fits.take(chosen)
