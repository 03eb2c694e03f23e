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
    orders, point, k = models.orders[:, 0], models.point[:1], rows.n_items
    most = _MOST_DAMPENED if models.form.curve else MOST_FOR_MARGINALS
    if models.form.is_plain and rows.is_complete:
        screen = Screen(rows.part(rows.weights[0] > _FAINT * min(1, rows.weights.max())))
        values, slopes = (part[0] for part in screen.evaluate(orders[None], point))
        inverse = screen.inverse(orders[:1], point)[0]
    elif models.form.n_groups == 1 and not rows.is_personal and rows.n_slots == k <= most:
        values, slopes, inverse = _by_position(rows, invert(orders), models)
    else:
        rows = rows.thinned(max(rows.n_rows * _WORK / rows.work, _FEWEST_ROWS))
        found = [
            Likelihood(rows, models.take(r)).total(models.point[r]) for r in at_once(rows, models)
        ]
        values, slopes = map(np.concatenate, zip(*found, strict=True))
        inverse = Penalised(Likelihood(rows, models.take([0])), np.zeros(1)).inverse(
            point, _DAMPING
        )[0]
    values += newton(slopes[None], inverse)[1][0]
    return values[1:] - values[0]


def _by_position(rows: Rows, stages: Array, models: Model) -> tuple[Array, Array, Array]:
    """Take the positions that are seen as independent, so that one table serves every order."""
    k, form, seen = rows.n_slots, models.form, seen_counts(rows)
    logs, scores = marginal_scores(lambda point: form.supports(point, rows), models.point[0])
    scores = form.centred(scores)
    each = np.arange(k), stages
    own, due = scores[stages[0]], seen.sum(axis=1, keepdims=True) * np.exp(logs[stages[0]])
    inverse = np.linalg.inv(
        ((own.mT * due[:, None]) @ own).sum(axis=0) + _DAMPING * np.eye(form.size)
    )
    return (
        (seen @ logs.T)[each].sum(axis=1),
        (seen @ scores).swapaxes(0, 1)[each].sum(axis=1),
        inverse,
    )
