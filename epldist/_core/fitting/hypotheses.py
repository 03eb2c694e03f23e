"""Tests of a linear hypothesis C b = 0 on a model's parameters b, at given orders."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.special import chdtrc

from ..likelihood.model import Likelihood, Model
from ..rows.batch import Rows
from ..rows.indexing import Array
from .estimate import RIDGE, Penalised
from .maximise import maximise
from .precision import score_products

# A direction with a smaller share of the largest variance has none but for rounding.
_NO_VARIANCE = 1e-10
_MOST_STEPS = 1500
_TOLERANCE = 1e-10


class ChiSquared(NamedTuple):
    """A statistic, which is NaN where the data allow no test, and its degrees of freedom."""

    statistic: float
    df: int

    @property
    def pvalue(self) -> float:
        """The upper tail of the chi-squared distribution."""
        return float(chdtrc(self.df, self.statistic))


def wald_test(values: Array, covariance: Array) -> ChiSquared:
    """Test that all the estimates b are 0, by b' V^-1 b, given their covariance V."""
    # On the scale of correlations, a singular V shows whatever the units of b.
    scale = np.sqrt(np.abs(covariance.diagonal())) + 1e-150
    variances, axes = np.linalg.eigh(np.nan_to_num(covariance / scale / scale[:, None]))
    if variances[0] < _NO_VARIANCE:
        return ChiSquared(np.nan, len(values))
    return ChiSquared(float(((values / scale @ axes) ** 2 / variances).sum()), len(values))


def likelihood_ratio(larger: Model, smaller: Model) -> ChiSquared:
    """Test a fitted model within a larger one, by 2 (loglik_larger - loglik_smaller)."""
    gain = max(0.0, float(larger.loglik[0] - smaller.loglik[0]))
    return ChiSquared(2 * gain, larger.layout.n_parameters - smaller.layout.n_parameters)


def restricted_fit(rows: Rows, start: Model, hypothesis: Array) -> Model:
    """Fit a model subject to C b = 0, from the nearest parameters that meet that."""
    likelihood = Likelihood(rows, start)
    problem = _Restricted(Penalised(likelihood, np.full(1, RIDGE)), orth(hypothesis.T).T)
    parameters = problem.projected(start.layout.centred(start.parameters))
    maximum = maximise(problem, parameters, problem.inverse(parameters), _TOLERANCE, _MOST_STEPS)
    return start._replace(
        parameters=maximum.parameters, loglik=likelihood.loglik(maximum.parameters)
    )


def robust_score_test(rows: Rows, null: Model, hypothesis: Array) -> ChiSquared:
    """Test C b = 0 at its `restricted_fit`, allowing for weights and clusters (Boos, 1992).

    Let s be the weighted score of a ranker or a cluster, and H the information, both split into
    the tested directions (t) and the others (o). The efficient scores

        s_t - H_to H_oo^-1 s_o

    are the rows of U, and u is their sum. The statistic is u' (U'U)^- u. A Wald test would take
    its variance from the residuals of the few rankers who inform a term, and reject too often.
    """
    likelihood, layout = Likelihood(rows, null), null.layout
    tested = orth(hypothesis.T).T
    df = len(tested)
    if n_independent(rows) <= df:  # the statistic is then their number, whatever the data
        return ChiSquared(np.nan, df)
    information = likelihood.information(null.parameters)[0]
    information = information + layout.shifts + RIDGE * np.eye(layout.size)
    # The (df, P) map from a score s to s_t - H_to H_oo^-1 s_o.
    efficient = tested - tested @ information @ _inverse_of_others(information, tested)
    _, gradient = likelihood.loglik_and_gradient(null.parameters)
    u = efficient @ gradient[0]
    # U'U, whose generalised inverse leaves out the directions with no variance.
    variances, axes = np.linalg.eigh(efficient @ score_products(rows, null) @ efficient.T)
    varies = variances > _NO_VARIANCE * variances[-1]
    if not varies.any():
        return ChiSquared(np.nan, df)
    statistic = ((u @ axes[:, varies]) ** 2 / variances[varies]).sum()
    return ChiSquared(float(statistic), int(varies.sum()))


def n_independent(rows: Rows) -> int:
    """Return the number of clusters, or of rankers if there are none."""
    return round(rows.voters.sum()) if rows.clusters is None else int(rows.clusters.max()) + 1


def _inverse_of_others(information: Array, tested: Array) -> Array:
    """Return H_oo^-1 as a (P, P) table that is 0 along the orthonormal rows of `tested`."""
    along = tested.T @ tested
    across = np.eye(len(along)) - along
    return np.asarray(np.linalg.solve(across @ information @ across + along, across))


class _Restricted(NamedTuple):
    """A penalised likelihood that is climbed only across the orthonormal rows of `tested`."""

    whole: Penalised
    tested: Array

    def projected(self, vectors: Array) -> Array:
        return np.asarray(vectors - vectors @ self.tested.T @ self.tested)

    def __call__(self, parameters: Array) -> tuple[Array | None, Array]:
        value, gradient = self.whole(parameters)
        return value, self.projected(gradient)

    def inverse(self, parameters: Array) -> Array:
        information = np.linalg.inv(self.whole.inverse(parameters, damping=0.3)[0])
        return _inverse_of_others(information, self.tested)[None]

    def select(self, which: Array) -> _Restricted:
        return self
