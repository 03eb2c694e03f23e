"""Robust covariances, and the design effect of weights or clusters."""

import numpy as np
from scipy import sparse

from ..likelihood.mixing import whole_units
from ..likelihood.model import Likelihood, Model
from ..rows.batch import Rows
from ..rows.indexing import CELLS, Array
from .mle import MLE


def score_products(rows: Rows, model: Model) -> Array:
    """Return the (P, P) J = sum(s s'), where s is a ranker's or a cluster's weighted score."""
    size, clusters = model.layout.size, rows.clusters
    products = np.zeros((size, size))
    by_cluster = np.zeros((0 if clusters is None else clusters.max() + 1, size))
    for numbers in whole_units(rows, 20 * CELLS / max(size, model.layout.n_components)):
        chunk = rows.take(numbers)
        scores = Likelihood(chunk, model).scores(model.parameters)[0][0] * chunk.weights[0]
        if clusters is None:
            # A row of n rankers holds n times the score of each, and adds n of their products.
            products += (scores / chunk.voters[0]) @ scores.T
        else:
            entries = np.ones(chunk.n_rows), (clusters[numbers], np.arange(chunk.n_rows))
            by_cluster += sparse.csr_array(entries, (len(by_cluster), chunk.n_rows)) @ scores.T
    return np.asarray(products + by_cluster.T @ by_cluster)


def robust_covariance(mle: MLE, covariance: Array) -> Array:
    """Return the sandwich covariance V J V (Huber, 1967; White, 1982).

    V is the usual `covariance`, which inverts the information, and J is from `score_products`.
    There is no small-sample factor.
    """
    return np.asarray(covariance @ score_products(mle.rows, mle.model) @ covariance.T)


def design_effect(mle: MLE) -> float:
    """Return the mean ratio of robust to usual variances, and at least 1.

    It is trace(V J) / P for P parameters (Rao and Scott, 1981): the mean of (robust_se / se)^2
    over uncorrelated combinations of them, so that no base item or origin of a covariate matters.
    """
    products = score_products(mle.rows, mle.model)
    ratio = np.sum(mle.covariance * products) / mle.model.layout.n_parameters
    return max(1.0, float(ratio))
