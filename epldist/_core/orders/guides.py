"""What one Newton step promises to gain under other orders, by the cheapest likelihood at hand."""

import numpy as np

from ..fitting.estimate import Penalised, at_once
from ..likelihood.marginals import marginal_scores
from ..likelihood.model import Likelihood, Model
from ..rows.batch import Rows
from ..rows.indexing import Array, invert
from .jumps import MOST_FOR_MARGINALS, seen_counts
from .screening import Screen, newton

_DAMPING, _MOST_DAMPENED = 0.1, 12
# The likelihood itself is asked on about this work, or these rows. The screen skips faint ones.
_WORK, _FEWEST_ROWS, _FAINT = 20_000, 200, 0.01


def promises(rows: Rows, models: Model) -> Array:
    """Return the gain of each model over the first. They differ only in an order."""
    orders, parameters, k = models.orders[:, 0], models.parameters[:1], rows.n_items
    most = _MOST_DAMPENED if models.layout.curve else MOST_FOR_MARGINALS
    if models.layout.is_concave(rows):
        screen = Screen(rows.take(rows.weights[0] > _FAINT * min(1, rows.weights.max())))
        values, gradients = (part[0] for part in screen.evaluate(orders[None], parameters))
        inverse = screen.inverse(orders[:1], parameters)[0]
    elif models.layout.n_groups == 1 and not rows.is_personal and rows.n_slots == k <= most:
        values, gradients, inverse = _by_position(rows, invert(orders), models)
    else:
        rows = rows.thinned(max(rows.n_rows * _WORK / rows.work, _FEWEST_ROWS))
        found = [
            Likelihood(rows, models.take(r)).loglik_and_gradient(models.parameters[r])
            for r in at_once(rows, models)
        ]
        values, gradients = map(np.concatenate, zip(*found, strict=True))
        inverse = Penalised(Likelihood(rows, models.take([0])), np.zeros(1)).inverse(
            parameters, _DAMPING
        )[0]
    values += newton(gradients[None], inverse)[1][0]
    return values[1:] - values[0]


def _by_position(rows: Rows, stages: Array, models: Model) -> tuple[Array, Array, Array]:
    """Take the positions that are seen as independent, so that one table serves every order."""
    k, layout, seen = rows.n_slots, models.layout, seen_counts(rows)
    logs, scores = marginal_scores(
        lambda parameters: layout.supports(parameters, rows), models.parameters[0]
    )
    scores = layout.centred(scores)
    each = np.arange(k), stages
    own, due = scores[stages[0]], seen.sum(axis=1, keepdims=True) * np.exp(logs[stages[0]])
    inverse = np.linalg.inv(
        ((own.mT * due[:, None]) @ own).sum(axis=0) + _DAMPING * np.eye(layout.size)
    )
    return (
        (seen @ logs.T)[each].sum(axis=1),
        (seen @ scores).swapaxes(0, 1)[each].sum(axis=1),
        inverse,
    )
