"""Fitting factors: how many the rankings allow, and in which direction positions are filled."""

from collections.abc import Iterator

import numpy as np

from .._core.fitting.estimate import FittedModels
from .._core.fitting.mle import MLE
from .._core.likelihood.layout import ParameterLayout
from .._core.likelihood.mixing import MAX_FACTORS
from .._core.likelihood.model import Likelihood, Model
from .._core.orders.factors import MOST_CELLS, factor_ladder
from .._core.orders.search import OrderSearch, solve
from .._core.orders.space import forward_and_backward
from .._core.rows.batch import Rows
from .._core.rows.indexing import Array
from .._data.validation import whole_number
from .._errors import InputError, ModelNotAllowedError, counted
from .._models.specification import Specification
from .._results.building import build_factors
from .._results.fit import Fit
from .ladder import MAX_ITEMS, numbers_determined

GROUPS_OR_FACTORS = (
    "rankers differ in groups or along factors, and no model has both; drop one, or let compare "
    "weigh the two"
)


def check_factors(factors: object) -> int:
    """Return a number of factors, where 0 is none."""
    return whole_number("factors", factors, 0, MAX_FACTORS)


def most_factors(rows: Rows, layout: ParameterLayout, rho: Array) -> tuple[int, str]:
    """Return the most factors that can be fitted at an order, and why no more."""
    if rows.n_items > MAX_ITEMS:
        return 0, f"factors are limited to {MAX_ITEMS} items"
    free = numbers_determined(rows)
    for n in range(1, MAX_FACTORS + 1):
        wider = layout.changed(mixing=layout.mixing._replace(n_factors=n))
        if (needed := wider.n_without_covariates) > free or n >= rows.n_items:
            return n - 1, (
                f"rankings as short as these determine at most {free:,.0f} numbers, and a model "
                f"with {counted(n, 'factor')} has {needed}"
            )
        model = Model.of(wider, rho[None, None], np.zeros((1, 1, layout.predictor.size)))
        if Likelihood.cells(rows, model) > MOST_CELLS:
            return n - 1, (
                f"{counted(rows.n_rows, 'distinct ranking')} of this kind are too many for the "
                f"quadrature of {counted(n, 'factor')}"
            )
    return MAX_FACTORS, f"{MAX_FACTORS} is the limit"


def with_factors(rows: Rows, layout: ParameterLayout, rho: Array, most: int) -> Iterator[MLE]:
    """Yield the best fits with 0 to `most` factors."""
    single, _ = solve(rows, layout, rho)
    yield single
    yield from factor_ladder(single, most)


def factor_ladders(
    rows: Rows, layout: ParameterLayout, given: Array | None, n_factors: int
) -> list[list[MLE]]:
    """Fit 0 to `n_factors` factors at the given order, or else forward and then backward."""
    orders = forward_and_backward(rows.n_slots) if given is None else given[None]
    if rows.n_slots == 2:  # for pairs the two directions are one model
        orders = orders[:1]
    for rho in orders:
        most, limit = most_factors(rows, layout, rho)
        if most < n_factors:
            remedy = "use fewer" if most else "drop --factors"
            raise InputError(f"{counted(n_factors, 'factor')} cannot be fitted: {limit}; {remedy}")
    return [list(with_factors(rows, layout, rho, n_factors)) for rho in orders]


def fit_factors(
    spec: Specification,
    layout: ParameterLayout,
    given: Array | None,
    n_factors: int,
    stacklevel: int,
) -> tuple[MLE, Fit]:
    """Fit at the given order, or else at the better of the forward and the backward one."""
    ladders = factor_ladders(spec.rows, layout, given, n_factors)
    orders = np.concatenate([ladder[-1].model.orders for ladder in ladders])
    logliks = np.array([ladder[-1].loglik for ladder in ladders])
    best, search, rival = int(logliks.argmax()), None, None
    if len(ladders) > 1:
        best_first, model = [best, 1 - best], ladders[best][-1].model
        compared = model._replace(orders=orders[best_first], loglik=logliks[best_first])
        search = OrderSearch(compared, False, logliks)
        rival = _rival(spec, layout, n_factors, ladders[0][-1]) if best else None
    fit = build_factors(spec, ladders[best], n_factors, search, rival, stacklevel + 1)
    return ladders[best][-1], fit


def _rival(
    spec: Specification, layout: ParameterLayout, n_factors: int, forward: MLE
) -> FittedModels | None:
    """Return the forward fit with dampening, which can pass for the backward order."""
    if layout.curve is None:
        try:
            dampened, rho = spec.model("forward", "steady")
        except ModelNotAllowedError:
            return None
        *_, forward = with_factors(spec.rows, dampened, np.asarray(rho), n_factors)
    return FittedModels(forward.model, np.ones(1, bool), np.array([forward.converged]))
