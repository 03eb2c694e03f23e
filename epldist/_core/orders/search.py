"""The best order of one group. The result depends on the data alone."""

from typing import NamedTuple

import numpy as np

from ..fitting.estimate import guessed, refit
from ..fitting.solution import Solution, settle, stages_seen
from ..likelihood.layout import Form
from ..likelihood.model import Model
from ..rows.batch import Rows
from ..rows.indexing import Array, invert, is_plain
from .climb import N_BEST, Climber
from .exact import MUCH_HIDDEN, Exact
from .heuristics import HEURISTICS, leading_axes
from .rough import Rough
from .space import both_ways, distinguishable, n_orders, plain_orders, position_classes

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


class Found(NamedTuple):
    """The best models met, best first, and the plain orders' log-likelihoods, or -inf."""

    best: Model
    exhaustive: bool
    plain: Array


def climber(rows: Rows, form: Form) -> Climber:
    """Return the fastest climber for this model."""
    return Rough(rows, form) if rows.is_complete and form.is_plain else Exact(rows, form)


def solve(rows: Rows, form: Form, rho: Array | None = None) -> tuple[Solution, Found | None]:
    """Fit one group to one sample, and search for its order unless that is given."""
    if rho is not None:
        return settle(rows, at_order(rows, form, rho)), None
    found = best_orders(rows, form)
    return settle(rows, found.best.take([0])), found


def at_order(rows: Rows, form: Form, rho: Array) -> Model:
    """Return a start for a given order: where there may be several peaks, near the highest."""
    start = guessed(
        rows, form.seeing(stages_seen(rows, rho[None])) if form.curve else form, rho[None]
    )
    if others := _other_peaks(rows, start):
        return refit(_part(rows), Model.joined(start, others), 0.1).best()
    return start


def _part(rows: Rows) -> Rows:
    return rows.thinned(_ROWS_FOR_STARTS) if rows.n_rows > 3 * _ROWS_FOR_STARTS else rows


def best_orders(rows: Rows, form: Form) -> Found:
    """Search with items and rows sorted by content, so that neither's order can sway a near tie."""
    if not (rows.is_complete and form.is_plain):
        return search(rows, form)
    label = invert(np.lexsort(rows.counts[0])).astype(np.uint8)
    renamed = Rows(label[rows.orders], rows.weights, rows.n_items)
    found = search(renamed.part(np.lexsort(renamed.orders[0])), form)
    return found._replace(best=found.best._replace(point=found.best.point[:, label]))


def search(rows: Rows, form: Form, thorough: bool = True) -> Found:
    """Find the best orders. Resamples, which need no runners-up, search quickly."""
    plain, classes, form = plain_orders(rows.n_slots), position_classes(rows), form.seeing()
    exhaustive, met = rows.takes_any_order and _can_try_all(rows, form, thorough), []
    if exhaustive:
        met.append(guessed(rows, form, distinguishable(classes)))
    elif thorough or not (rows.is_complete and form.is_plain):
        met.append(guessed(rows, form, plain))
    # Trying every order tries one start of the support for each, which climbs can improve on.
    doubtful = thorough and rows.n_slots > 5 and rows.hidden > MUCH_HIDDEN
    if rows.takes_any_order and (doubtful or not exhaustive):
        best = climber(rows, form).explore(thorough)[0]
        met.append(best if thorough else best.best(N_BEST, within=0.5))
    fits = _fit(rows, Model.joined(*met))
    if others := _other_peaks(rows, fits.best(3 if exhaustive else 1)):
        fits = Model.joined(fits, _fit(rows, others))
    values = np.array(
        [fits.loglik[(fits.orders[:, 0] == rho).all(axis=1)].max(initial=-np.inf) for rho in plain]
    )
    return Found(_leaders(rows, fits, N_BEST), exhaustive, values)


def needs_thorough_search(solution: Solution) -> bool:
    """Say whether the quick search misses this fit, and so cannot be trusted on its resamples."""
    found = search(solution.rows, solution.model.form, thorough=False)
    return bool(found.best.loglik[0] < solution.loglik - 100 * TIE)


def directed(rows: Rows, method: str) -> Array:
    """Return a heuristic's order, in the direction that fits better."""
    both = guessed(rows, Form.plain(rows.n_items), both_ways(HEURISTICS[method](rows.counts)))
    return np.asarray(_leaders(rows, _fit(rows, both), 1).orders[0, 0])


def _can_try_all(rows: Rows, form: Form, thorough: bool) -> bool:
    n = n_orders(position_classes(rows))
    if not (rows.is_complete and form.is_plain):
        return n <= _ALL or (n <= _ALL_COMPLETE and n * rows.work <= _WORK)
    most = _ALL_FEW_ROWS if rows.n_rows <= _FEW_ROWS else _ALL_THOROUGH
    return n <= (most if thorough else _ALL_COMPLETE)


def _fit(rows: Rows, models: Model) -> Model:
    # A concave fit ends with a further step, which gains as much again.
    return refit(rows, models, 1e-4 if rows.is_complete and models.form.is_plain else 1e-6)


def _other_peaks(rows: Rows, models: Model) -> Model | None:
    """Return further starts for orders under which the support can have several peaks."""
    form, orders, found = models.form, models.orders[:, 0], []
    if rows.hidden and len(mixed := orders[~is_plain(orders)]):
        theta = np.vstack([axes := leading_axes(rows.counts[0])[1], -axes])
        found.append(
            guessed(rows, form, mixed.repeat(len(theta), 0), np.tile(theta, (len(mixed), 1)))
        )
    for tilt in (-_TILT, _TILT) if form.curve else ():
        found.append(tilted := guessed(rows, form, orders))
        tilted.point[:, form.tail] = tilt * np.linspace(1, 0, form.design.shape[1])
    return Model.joined(*found) if found else None


def _leaders(rows: Rows, fits: Model, n: int) -> Model:
    """Return the best; of tied ones the first in a dictionary, or for partial rows a plain one."""
    fits = fits.best(len(fits.loglik))
    later = np.zeros(len(fits.loglik), bool) if rows.is_complete else ~is_plain(fits.orders[:, 0])
    fits = fits.take(np.lexsort([*fits.orders[:, 0].T[::-1], later]))
    chosen, left = [], fits.loglik.copy()
    for _ in range(min(n, len(left))):
        chosen.append(int(np.argmax(left >= left.max() - TIE)))
        left[chosen[-1]] = -np.inf
    return fits.take(chosen)
