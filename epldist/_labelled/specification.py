"""From what a user asks for to the form of a model, and the criterion that compares models."""

import math

import numpy as np

from .._core.fitting.solution import Solution
from .._core.likelihood.form import Curve, Form
from .._core.likelihood.predictor import Predictor
from .._core.orders.space import n_choices, plain_orders
from .._core.rows.batch import MAX_TIED, Rows
from .._core.rows.design import Design
from .._core.rows.indexing import Array
from .._errors import InputError, one_of
from .rankings import Rankings, order_for
from .validation import Order

DAMPENINGS = ("steady", "free")


def specified(
    data: Rankings, rows: Rows, rho: Order | None, dampening: str | None
) -> tuple[Form, Array | None]:
    """Return the form of one group, and its order if that is given or only one is within reach."""
    given, predictor = None if rho is None else order_for(rows, rho), Predictor(data.n_items)
    if dampening is None:
        return Form(predictor), given
    one_of("dampening", dampening, DAMPENINGS)
    if rows.n_slots < 3 or Design.of(rows).freedom < data.n_items:
        raise InputError(
            "these rankings show only one choice each, so there is no dampening to fit; drop "
            "--dampening, or collect longer rankings"
        )
    plain = plain_orders(rows.n_slots) if given is None else [given]
    if not (orders := [order for order in plain if within_reach(rows, order)]):
        raise InputError(
            f"a row has {rows.n_tied.max()} tied or unranked items, and dampening allows "
            f"{MAX_TIED}, or any number at the last stages, as in tops under the forward order; "
            "drop --dampening, or exclude some items"
        )
    form = Form(predictor, 1, Curve(dampening, rows.n_slots, rows.n_slots - 1))
    return form, orders[0] if len(orders) == 1 else None


def within_reach(rows: Rows, rho: Array) -> bool:
    """Say whether every row's ties are few enough for the recursion, or are one that ends it."""
    if not (large := rows.n_tied[0] > MAX_TIED).any():
        return True
    staged = rows.part(large).in_order(rho[None])
    lots = ((staged.n_tied[0, numbers], blocks) for numbers, _, blocks in staged.by_length())
    return all(np.array_equal((b == b[-1]).sum(axis=0), n_tied) for n_tied, b in lots)


def bic(solution: Solution) -> float:
    """Return the Bayesian criterion, which counts all but the orders."""
    n = float(solution.rows.total[0])
    return math.log(n) * solution.model.form.n_parameters - 2 * solution.loglik


def criterion(solution: Solution, searched: bool) -> float:
    """Return BIC, plus twice the log of the number of orders for each that was searched."""
    choices = n_choices(solution.rows) if searched else 1
    return bic(solution) + 2 * solution.model.form.n_groups * math.log(choices)
