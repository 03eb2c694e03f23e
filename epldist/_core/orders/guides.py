"""Predictions of what another order would gain, by the cheapest likelihood at hand."""

import numpy as np

from ..fitting.estimate import Penalised, model_chunks
from ..likelihood.marginals import marginal_scores
from ..likelihood.model import Likelihood, Model
from ..rows.batch import Rows
from ..rows.indexing import Array, invert
from .jumps import MOST_FOR_MARGINALS, seen_counts
from .screening import Screen, newton

# Added to the diagonal of the information.
_DAMPING = 0.1
# With dampening, the marginals serve up to so many items.
_MOST_DAMPENED = 12
# The likelihood itself is evaluated on a subsample of about this work, but at least these rows.
_SUBSAMPLE_WORK = 20_000
_FEWEST_ROWS = 200
# The screen skips rows with less weight than this: those that belong to other groups.
_LEAST_WEIGHT = 0.01


def predicted_gains(rows: Rows, models: Model) -> Array:
    """Predict the gain of each later model over the first. They differ only in an order.

    A model's maximum is predicted as its log-likelihood at the shared parameters, plus the gain of
    one `newton` step with its own gradient and the first model's information.
    """
    layout = models.layout
    most_items = _MOST_DAMPENED if layout.curve else MOST_FOR_MARGINALS
    if layout.is_concave(rows):
        values, gradients, inverse = _by_screen(rows, models)
    elif (
        layout.n_groups == 1 and not rows.is_personal and rows.n_slots == rows.n_items <= most_items
    ):
        values, gradients, inverse = _by_marginals(rows, models)
    else:
        values, gradients, inverse = _by_subsample(rows, models)
    _, gains = newton(gradients[None], inverse)
    values += gains[0]
    return values[1:] - values[0]


def _by_screen(rows: Rows, models: Model) -> tuple[Array, Array, Array]:
    """Return log-likelihoods, gradients and the first's inverse information, in float32 sums."""
    orders = models.orders[:, 0]
    theta = models.parameters[:1]
    screen = Screen(rows.take(rows.weights[0] > _LEAST_WEIGHT * min(1, rows.weights.max())))
    values, gradients = screen.evaluate(orders[None], theta)
    return values[0], gradients[0], screen.inverse(orders[:1], theta)[0]


def _by_subsample(rows: Rows, models: Model) -> tuple[Array, Array, Array]:
    """Return log-likelihoods, gradients and the first's inverse information, on a subsample."""
    rows = rows.thinned(max(rows.n_rows * _SUBSAMPLE_WORK / rows.work, _FEWEST_ROWS))
    by_chunk = [
        Likelihood(rows, models.take(chunk)).loglik_and_gradient(models.parameters[chunk])
        for chunk in model_chunks(rows, models)
    ]
    values, gradients = map(np.concatenate, zip(*by_chunk, strict=True))
    first = Penalised(Likelihood(rows, models.take([0])), np.zeros(1))
    return values, gradients, first.inverse(models.parameters[:1], _DAMPING)[0]


def _by_marginals(rows: Rows, models: Model) -> tuple[Array, Array, Array]:
    """Return composite log-likelihoods, their gradients, and the first's inverse information.

    The positions that are seen are taken as independent. With O[j, i] the count of item i in
    position j, t(j) the stage that fills it, and P[t, i] the marginal probability of i at stage t,

        loglik = sum over j and i of O[j, i] log P[t(j), i],

    so that one table P serves every order. The information is the expected one.
    """
    layout = models.layout
    observed = seen_counts(rows)
    stages = invert(models.orders[:, 0])
    log_p, scores = marginal_scores(
        lambda parameters: layout.supports(parameters, rows), models.parameters[0]
    )
    scores = layout.centred(scores)

    position_and_stage = np.arange(rows.n_slots), stages
    values = (observed @ log_p.T)[position_and_stage].sum(axis=1)
    gradients = (observed @ scores).swapaxes(0, 1)[position_and_stage].sum(axis=1)

    first_scores = scores[stages[0]]
    expected = observed.sum(axis=1, keepdims=True) * np.exp(log_p[stages[0]])
    information = ((first_scores.mT * expected[:, None]) @ first_scores).sum(axis=0)
    return values, gradients, np.linalg.inv(information + _DAMPING * np.eye(layout.size))
