"""What is reported of factors: loadings on their principal axes, and the rankers' scores."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from .._core.fitting.boundary import gap_variances
from .._core.fitting.mle import MLE
from .._core.likelihood.mixing import Mixing, Units
from .._core.likelihood.model import Likelihood, Model
from .._core.orders.factors import principal_axes
from .._core.rows.batch import Rows
from .._core.rows.indexing import Array
from .._models.continuum import over_nodes
from .._models.model import EPL
from .best_first import field_and_rare, fitted_ranks
from .observed import times_offered

# A result keeps the scores of so many rankers, for its plot.
_MOST_SCORED = 2000
_DIFFERENCE_STEP = 1e-6
# A ratio of variances: standard errors five times as large.
_FAR_LESS_SURE = 25


class Factors(NamedTuple):
    """The quadrature, and the (D, K) loadings on its axes; the (R, D) scores and their errors.

    `is_determined` flags the items whose loadings the data pin down.
    """

    mixing: Mixing
    loadings: Array
    scores: Array
    score_se: Array
    is_determined: Array


def determined_items(mle: MLE) -> Array:
    """Flag the items on which the loadings are centred and rotated.

    One wild loading would otherwise move every other, and turn the axes. So an item is left out if
    it is rare, or if its gaps to the others, in loading or in log-support, are far less sure than
    is usual.
    """
    layout, rows, k = mle.model.layout, mle.rows, mle.rows.n_items
    _, is_doubtful = field_and_rare(times_offered(rows), rows.voters.sum())
    starts = [*range(layout.of_loadings.start, layout.of_loadings.stop, k)]
    starts += [0] if layout.predictor.n_blocks else []  # the items' constants come first
    for start in starts:
        block = mle.covariance[start : start + k, start : start + k]
        of_gaps = np.median(np.abs(gap_variances(block)), axis=1)
        is_doubtful |= of_gaps > max(1, _FAR_LESS_SURE * np.median(of_gaps))
    return ~is_doubtful if (~is_doubtful).sum() > layout.n_factors + 1 else np.ones(k, bool)


def reported_loadings(models: Model, among: Array, like: Array | None = None) -> Array:
    """Return the (S, D, K) loadings at the sharpest stage, centred and on their principal axes.

    Both are taken `among` the flagged items. The sign of a factor is arbitrary. It is made to agree
    with any (D, K) loadings `like`.
    """
    own = models.layout.sharpest_loadings(models.parameters)
    centred = own - own[:, :, among].mean(axis=2, keepdims=True)
    rotated = np.array([principal_axes(loadings[:, among]) @ loadings for loadings in centred])
    if like is None:
        return rotated
    agreement = np.vecdot(rotated[:, :, among], like[:, among])
    return np.asarray(rotated * np.where(agreement < 0, -1, 1)[:, :, None])


def _loading_se(model: Model, loadings: Array, among: Array, covariance: Array) -> Array:
    """Return the (D, K) standard errors by the delta method, with a Jacobian by differences."""
    layout = model.layout
    own = slice(layout.of_loadings.start, layout.size)  # the loadings, and any curve
    moved = model.parameters + _DIFFERENCE_STEP * np.eye(layout.size)[own]
    changes = reported_loadings(model._replace(parameters=moved), among, loadings) - loadings
    jacobian = changes.reshape(len(moved), -1).T / _DIFFERENCE_STEP
    variance = np.vecdot(jacobian @ covariance[own, own], jacobian).reshape(loadings.shape)
    return np.sqrt(np.where((variance >= 0) & among, variance, np.nan))


def fitted_factors(rows: Rows, model: Model, among: Array) -> Factors:
    """Score each row: the mean and the standard deviation of z given its ranker's rankings.

    With r_c the responsibility of the node z_c, turned to the principal axes,

        score = sum(r_c z_c),    variance = sum(r_c z_c^2) - score^2.
    """
    mixing, loadings = model.layout.mixing, model.layout.sharpest_loadings(model.parameters)[0]
    z = mixing.quadrature[0] @ principal_axes(loadings[:, among]).T
    r = softmax(Likelihood(rows, model).log_joint(model.parameters)[0], axis=0).T
    scores = r @ z
    return Factors(mixing, loadings, scores, np.sqrt(np.maximum(r @ z**2 - scores**2, 0)), among)


def factor_values(
    mle: MLE, covariance: Array, typical: EPL, rows: Rows, factors: Factors
) -> dict[str, Any]:
    """Return the variables of the factors. `typical` is the model at z = 0."""
    among = factors.is_determined
    loadings = reported_loadings(mle.model, among)[0]
    field, is_rare = field_and_rare(times_offered(rows), rows.voters.sum())
    unsorted = np.zeros(rows.n_items)

    def ranks_at(offset: Array) -> Array:
        ranker = [typical._shifted(offset)]
        return fitted_ranks(ranker, np.ones(1), field, unsorted, is_rare).expected

    of_all = fitted_ranks(*over_nodes(typical, loadings), field, unsorted, is_rare)
    return {
        "loading": loadings.T,
        "loading_se": _loading_se(mle.model, loadings, among, covariance).T,
        "loading_determined": among,
        "factor_rank": [[ranks_at(-own), ranks_at(own)] for own in loadings],
        "fitted_rank": of_all.expected,
        "fitted_first": of_all.first_place,
        "ranker_score": _of_some_rankers(rows, factors.scores),
        "score_reliability": _reliability(rows, factors),
        "quadrature_error": mle.quadrature_error,
    }


def _reliability(rows: Rows, factors: Factors) -> Array:
    """Return the share of each factor's variance that the rankers' scores capture."""
    weights = rows.weights[0] * Units(rows).share
    captured = np.average(factors.scores**2, axis=0, weights=weights)
    missed = np.average(factors.score_se**2, axis=0, weights=weights)
    return np.asarray(captured / (captured + missed))


def _of_some_rankers(rows: Rows, scores: Array) -> Array:
    """Return the scores of every ranker or person, or of a systematic sample by the first score."""
    order = np.argsort(scores[:, 0], kind="stable")
    so_far = (rows.voters[0] * Units(rows).share)[order].cumsum()
    n = min(round(so_far[-1]), _MOST_SCORED)
    return np.asarray(scores[order[np.searchsorted(so_far, (np.arange(n) + 0.5) / n * so_far[-1])]])
