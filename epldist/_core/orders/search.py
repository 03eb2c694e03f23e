"""The search for the order of one group that maximises the profile likelihood.

1. Where the orders are few, all are candidates. Otherwise a `Climber` explores them, and the best
   that it meets are candidates, as a rule with the forward and backward orders.
2. Each candidate's other parameters are fitted by the exact likelihood.
3. Where those can have several local maxima, the best orders are refitted from other starts.
4. A fixed rule breaks ties, so the result depends on the data alone.

`solve` is the entry point, and `search` holds these steps.
"""

from typing import NamedTuple

import numpy as np

from ..fitting.estimate import refit, starting_models
from ..fitting.mle import MLE, fit_mle, stages_seen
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
# Every order is tried if there are at most so many: see `_can_try_all`.
_ALL_ANY_MODEL = 24
_ALL_IF_CHEAP = 120
_ALL_THOROUGH = 720
_ALL_FEW_ROWS = 5040
_FEW_ROWS = 400
_CHEAP_WORK = 3e6
# Starts at a given order are compared on about so many rows.
_ROWS_FOR_STARTS = 1000
# The parameters of a starting dampening curve rise, or fall, by this.
_TILT = 2


class OrderSearch(NamedTuple):
    """The result of a search.

    Attributes
    ----------
    best : Model
        The best models met, best first.
    exhaustive : bool
        Whether every order was tried.
    forward_backward_loglik : (2,) array
        The log-likelihoods of the forward and the backward order; -inf for one not fitted.
    """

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
        return fit_mle(rows, start_at_order(rows, layout, rho)), None
    found = best_orders(rows, layout)
    return fit_mle(rows, found.best.take([0])), found


def start_at_order(rows: Rows, layout: ParameterLayout, rho: Array) -> Model:
    """Return a start for a given order: where there may be several maxima, near the highest."""
    if layout.curve:
        layout = layout.with_stages(stages_seen(rows, rho[None]))
    start = starting_models(rows, layout, rho[None])
    others = _other_starts(rows, start)
    if others is None:
        return start
    subsample = rows.thinned(_ROWS_FOR_STARTS) if rows.n_rows > 3 * _ROWS_FOR_STARTS else rows
    return refit(subsample, Model.joined(start, others), 0.1).best()


def best_orders(rows: Rows, layout: ParameterLayout) -> OrderSearch:
    """Search with items and rows sorted by content, so that neither's order can sway a near tie."""
    if not layout.is_concave(rows):
        return search(rows, layout)
    label = invert(np.lexsort(rows.counts[0])).astype(np.uint8)
    renamed = Rows(label[rows.orders], rows.weights, rows.n_items)
    found = search(renamed.take(np.lexsort(renamed.orders[0])), layout)
    in_own_labels = found.best._replace(parameters=found.best.parameters[:, label])
    return found._replace(best=in_own_labels)


def search(rows: Rows, layout: ParameterLayout, thorough: bool = True) -> OrderSearch:
    """Find the best orders. Resamples, which need no runners-up, search quickly."""
    forward_backward = forward_and_backward(rows.n_slots)
    layout = layout.with_stages()
    exhaustive = rows.takes_any_order and _can_try_all(rows, layout, thorough)

    candidates = []
    if exhaustive:
        candidates.append(starting_models(rows, layout, distinguishable(position_classes(rows))))
    elif thorough or not layout.is_concave(rows):
        candidates.append(starting_models(rows, layout, forward_backward))
    # Trying every order tries one start of the support for each, which climbs can improve on.
    doubtful = thorough and rows.n_slots > 5 and rows.hidden > MUCH_HIDDEN
    if rows.takes_any_order and (doubtful or not exhaustive):
        best, _ = climber(rows, layout).explore(thorough)
        candidates.append(best if thorough else best.best(N_BEST, within=0.5))

    fits = _fit(rows, Model.joined(*candidates))
    others = _other_starts(rows, fits.best(3 if exhaustive else 1))
    if others is not None:
        fits = Model.joined(fits, _fit(rows, others))
    logliks = np.array([_best_loglik_at(fits, rho) for rho in forward_backward])
    return OrderSearch(_leaders(rows, fits, N_BEST), exhaustive, logliks)


def _best_loglik_at(fits: Model, rho: Array) -> float:
    """Return the highest log-likelihood among the fits with this order, or -inf."""
    has_order = (fits.orders[:, 0] == rho).all(axis=1)
    return float(fits.loglik[has_order].max(initial=-np.inf))


def needs_thorough_search(mle: MLE) -> bool:
    """Say whether the quick search misses this fit, and so cannot be trusted on its resamples."""
    found = search(mle.rows, mle.model.layout, thorough=False)
    return bool(found.best.loglik[0] < mle.loglik - 100 * TIE)


def heuristic_order(rows: Rows, method: str) -> Array:
    """Return a heuristic's order, in the direction that fits better."""
    orders = both_ways(HEURISTICS[method](rows.counts))
    fits = _fit(rows, starting_models(rows, ParameterLayout.basic(rows.n_items), orders))
    return np.asarray(_leaders(rows, fits, 1).orders[0, 0])


def _can_try_all(rows: Rows, layout: ParameterLayout, thorough: bool) -> bool:
    """Say whether fitting every order is affordable. Concave fits are by far the cheapest."""
    n = n_orders(position_classes(rows))
    if not layout.is_concave(rows):
        return n <= _ALL_ANY_MODEL or (n <= _ALL_IF_CHEAP and n * rows.work <= _CHEAP_WORK)
    if not thorough:
        return n <= _ALL_IF_CHEAP
    return n <= (_ALL_FEW_ROWS if rows.n_rows <= _FEW_ROWS else _ALL_THOROUGH)


def _fit(rows: Rows, models: Model) -> Model:
    # A concave fit ends with a further step, which gains as much again.
    return refit(rows, models, 1e-4 if models.layout.is_concave(rows) else 1e-6)


def _other_starts(rows: Rows, models: Model) -> Model | None:
    """Return further starts for the orders under which there can be several local maxima."""
    layout = models.layout
    orders = models.orders[:, 0]
    starts = []
    if rows.hidden:
        # Log-supports along the two leading axes of the counts, in both directions.
        mixed = orders[~is_forward_or_backward(orders)]
        if len(mixed):
            _, item_scores = leading_axes(rows.counts[0])
            theta = np.vstack([item_scores, -item_scores])
            each_order = mixed.repeat(len(theta), axis=0)
            starts.append(
                starting_models(rows, layout, each_order, np.tile(theta, (len(mixed), 1)))
            )
    if layout.curve:
        # A rising and a falling sharpness.
        for tilt in (-_TILT, _TILT):
            tilted = starting_models(rows, layout, orders)
            tilted.parameters[:, layout.of_curve] = tilt * np.linspace(1, 0, layout.design.shape[1])
            starts.append(tilted)
    return Model.joined(*starts) if starts else None


def _leaders(rows: Rows, fits: Model, n: int) -> Model:
    """Return the best `n` fits with distinct orders, best first.

    Ties go to the lexicographically first order, but for incomplete rows to a forward or backward
    order before that.
    """
    fits = fits.best(len(fits.loglik))
    orders = fits.orders[:, 0]
    goes_last = np.zeros(len(orders), bool) if rows.is_complete else ~is_forward_or_backward(orders)
    fits = fits.take(np.lexsort([*orders.T[::-1], goes_last]))
    chosen = []
    left = fits.loglik.copy()
    for _ in range(min(n, len(left))):
        first_of_tied = int(np.argmax(left >= left.max() - TIE))
        chosen.append(first_of_tied)
        left[first_of_tied] = -np.inf
    return fits.take(chosen)
