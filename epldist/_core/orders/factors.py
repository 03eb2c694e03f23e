"""The search for factors, at a given order.

A factor is added to the fit with one fewer. Its loadings start along the directions in which the
rankers' scores vary more than the information says, since that is where a small factor gains most.
The starts are compared on a subsample and a rough grid. At the best, the quadrature is checked
against the next finer one, which takes over for as long as the two disagree.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..fitting.estimate import FittedModels, estimate
from ..fitting.mle import MLE, finished_factors
from ..likelihood.kernel import Kernel
from ..likelihood.mixing import FINEST, ROUGH_GRID, USUAL_GRID, Units, whole_units
from ..likelihood.model import Likelihood, Model
from ..rows.batch import Rows
from ..rows.indexing import Array

# Two quadratures agree if their log-likelihoods are this close.
AGREEMENT = 0.1
# The most nodes times rows, and times items too where the rows cannot share their choices.
MOST_CELLS = 6e7
# A finite maximum takes some tens of steps. Loadings that run off would take all that are allowed.
_MOST_WORK, _STEPS = 1e8, (80, 600)
_ROWS_FOR_STARTS = 1000
_DIRECTIONS = 3
# The root mean square of a new factor's first loadings.
_FIRST_LOADING = 0.6
# Squared distances from the maximum, in standard errors: of starts, the fit, and a finer grid.
_LOOSELY, _CLOSELY, _REFINED = 0.1, 1e-5, 1e-4


def factor_ladder(single: MLE, most: int) -> Iterator[MLE]:
    """Yield the best fits with 1 to `most` factors, given the fit with none."""
    rows, fewer = single.rows, single.model
    subsample = rows.thinned(_ROWS_FOR_STARTS) if rows.n_rows > 2 * _ROWS_FOR_STARTS else rows
    directions = _overdispersed_directions(subsample, fewer)
    undampened = _undampened(fewer)
    for _ in range(most):
        starts = _starts(fewer, directions)
        if undampened is not None:  # the model holds that one too, which may lie far from it
            undampened = _best(subsample, _starts(undampened, directions)).model
            starts.append(undampened.laid_out(starts[0].layout))
        rough = _best(subsample, starts)
        if subsample is not rows:
            rough = _climbed(rows, rough.model, _LOOSELY)
        fit = _climbed(rows, rough.model.on_grid(USUAL_GRID), _CLOSELY, rough.inverse)
        mle = _refined(rows, fit)
        # A factor with no loadings changes nothing, so with this candidate none fits worse.
        idle = fewer.laid_out(mle.model.layout)
        if mle.loglik < fewer.loglik[0] and mle.loglik < _loglik(rows, idle):
            mle = _refined(rows, _climbed(rows, idle, _CLOSELY))
        yield mle
        fewer = mle.model


def _undampened(model: Model) -> Model | None:
    layout = model.layout
    return model.laid_out(layout.changed(curve=None)) if layout.curve else None


def _overdispersed_directions(rows: Rows, model: Model) -> Array:
    """Return the leading eigenvectors of J - H in the log-supports, as rows.

    J sums the outer products of the units' scores, and H is the information, with no factor.
    """
    kernel = Kernel(rows.in_order(model.orders[0]), model.layout.curve is not None)
    supports = model.layout.supports(model.parameters, rows)
    units = Units(rows)
    scores = units.totals(kernel.scores(supports)[0][0])
    excess = (scores * rows.weights * units.share) @ scores.T - kernel.information(supports)[0]
    # The direction of a common shift changes nothing, so it is sent to the back.
    axes = np.linalg.eigh(excess - np.abs(excess).sum())[1]
    return np.asarray(axes.T[:0:-1])


def _starts(fewer: Model, directions: Array) -> list[Model]:
    """Add a factor along each of the first directions, less what the other factors have of it."""
    mixing = fewer.layout.mixing
    layout = fewer.layout.changed(
        mixing=mixing._replace(n_factors=mixing.n_factors + 1, fineness=ROUGH_GRID)
    )
    known = fewer.layout.loadings(fewer.parameters)[0]
    starts = []
    for direction in directions[:_DIRECTIONS]:
        new = direction - direction @ np.linalg.pinv(known) @ known
        start = fewer.laid_out(layout)
        layout.loadings(start.parameters)[0, -1] = _FIRST_LOADING * new / max(new.std(), 1e-9)
        starts.append(start)
    return starts


def _climbed(
    rows: Rows, start: Model, tolerance: float, inverse: Array | None = None
) -> FittedModels:
    """Fit from a start, in fewer steps the more each one costs."""
    most_steps = int(np.clip(_MOST_WORK / Likelihood.cells(rows, start), *_STEPS))
    return estimate(Likelihood(rows, start), tolerance, inverse, most_steps=most_steps)


def _best(rows: Rows, starts: list[Model]) -> FittedModels:
    """Fit on the rough grid, and judge on the usual one: wild loadings can exploit the former."""
    fits = [_climbed(rows, start, _LOOSELY) for start in starts]
    return max(fits, key=lambda fit: _loglik(rows, fit.model.on_grid(USUAL_GRID)))


def _loglik(rows: Rows, model: Model) -> float:
    """Return the log-likelihood, in chunks of rows that any quadrature leaves room for."""
    n_chunks = math.ceil(Likelihood.cells(rows, model) / MOST_CELLS)
    chunks = whole_units(rows, math.ceil(rows.n_rows / n_chunks))
    return sum(
        float(Likelihood(rows.take(own), model).loglik(model.parameters)[0]) for own in chunks
    )


def _refined(rows: Rows, fit: FittedModels) -> MLE:
    """Finish a fit on the coarsest quadrature that the next one agrees with, if there is room."""
    while True:
        mixing = fit.model.layout.mixing
        finer = fit.model.on_grid(mixing.fineness + 1)
        finer = finer._replace(loglik=np.array([_loglik(rows, finer)]))
        error = abs(finer.loglik[0] - fit.model.loglik[0])
        can_refine = mixing.fineness < FINEST and Likelihood.cells(rows, finer) <= MOST_CELLS
        if error <= AGREEMENT or not can_refine:
            return finished_factors(rows, fit)._replace(quadrature_error=float(error))
        if fit.converged[0]:
            fit = _climbed(rows, finer, _REFINED, fit.inverse)
        else:  # it would only run on, but its log-likelihood must not owe anything to the grid
            fit = fit._replace(model=finer)


def principal_axes(loadings: Array) -> Array:
    """Return the (D, D) rotation that puts (D, K) loadings on their principal axes.

    The rotated factors are orthogonal over the items, and the widest comes first. The sign of each
    is arbitrary, so its largest loading is made positive.
    """
    centred = loadings - loadings.mean(axis=1, keepdims=True)
    rotation = np.linalg.svd(centred, full_matrices=False)[0].T
    rotated = rotation @ centred
    largest = rotated[np.arange(len(rotated)), np.abs(rotated).argmax(axis=1)]
    return np.asarray(rotation * np.where(largest < 0, -1, 1)[:, None])
