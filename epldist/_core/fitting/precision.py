"""Robust covariances, and tests of several coefficients at once."""

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from ..likelihood.model import Likelihood
from ..rows.indexing import CELLS, Array, pieces
from .solution import Solution


def robust_covariance(solution: Solution, covariance: Array) -> Array:
    """Return the sandwich of a covariance around the squared scores of rankers, or of clusters."""
    rows, model = solution.rows, solution.model
    clusters, squares = rows.clusters, np.zeros(covariance.shape)
    sums = np.zeros((0 if clusters is None else clusters.max() + 1, model.form.size))
    for run in pieces(rows.n_rows, 20 * CELLS / model.form.size):
        part = rows.part(run)
        scores = Likelihood(part, model).scores(model.point)[0][0] * part.weights[0]
        if clusters is None:
            squares += (scores / part.voters[0]) @ scores.T
        else:
            cells = np.ones(part.n_rows), (clusters[run], np.arange(part.n_rows))
            sums += sparse.csr_array(cells, (len(sums), part.n_rows)) @ scores.T
    return np.asarray(covariance @ (squares + sums.T @ sums) @ covariance.T)


def wald(values: Array, covariance: Array) -> tuple[float, int, float]:
    """Return the statistic, degrees of freedom and p-value of the test that all values are 0."""
    scale = np.sqrt(np.abs(covariance.diagonal())) + 1e-150
    spread, axes = np.linalg.eigh(np.nan_to_num(covariance / scale / scale[:, None]))
    if spread[0] < 1e-10:  # as with fewer clusters than values
        return np.nan, len(values), np.nan
    statistic = float(((values / scale @ axes) ** 2 / spread).sum())
    return statistic, len(values), float(chdtrc(len(values), statistic))
