"""Cross-validation: dealing rankers into folds, and adding up their held-out scores."""

import numpy as np

from .._core.rows.batch import Rows
from .._core.rows.indexing import Array
from .._core.rows.streams import stream
from .._data.validation import whole_number

_MOST_FOLDS = 100


def check_folds(rows: Rows, folds: int) -> int:
    """Return a number of folds that the rankers, or the clusters, can fill; 0 means none."""
    n_units = round(rows.voters.sum()) if rows.clusters is None else rows.clusters.max() + 1
    return whole_number("folds", folds, 2, min(_MOST_FOLDS, n_units)) if folds else 0


def deal_folds(rows: Rows, n_folds: int, seed: int) -> Array:
    """Deal the rankers, or whole clusters, into even folds; return their (fold, R) counts."""
    rng = stream(seed, "folds")
    if rows.clusters is not None:
        fold_of_cluster = rng.permutation(rows.clusters.max() + 1) % max(n_folds, 1)
        return (fold_of_cluster[rows.clusters] == np.arange(n_folds)[:, None]) * rows.voters
    left = rows.voters[0].astype(int)
    counts = np.zeros((n_folds, rows.n_rows))
    for fold in range(n_folds):
        dealt = rng.multivariate_hypergeometric(left, left.sum() // (n_folds - fold))
        counts[fold] = dealt
        left = left - dealt
    return counts


def held_out_columns(
    names: list[str], scores: dict[str, Array], held_out: Array, rows: Rows
) -> dict[str, Array]:
    """Return each model's held-out log-likelihood, and the error of its gap to the first model's.

    Ranker n has the survey weight w_n, and the log-probability l_n under the fit to the other
    folds. With d_n the gap in l_n to the first model, and d its weighted mean,

        held-out log-likelihood = sum(w_n l_n),    variance of the gap = N / (N - 1) sum(e^2),

    where e is w_n (d_n - d), or its sum over a cluster, and N counts the rankers or the clusters.
    """
    unscored = np.full(held_out.shape, np.nan)
    log_probability = np.array([scores.get(name, unscored) for name in names])
    weight = rows.weights / rows.voters
    gap = log_probability - log_probability[0]
    mean_gap = (gap * held_out * weight).sum(axis=(1, 2), keepdims=True) / rows.total
    deviation = weight * (gap - mean_gap)
    if rows.clusters is None:
        n_units = held_out.sum()
        squares = (deviation**2 * held_out).sum(axis=(1, 2))
    else:
        by_row = (deviation * held_out).sum(axis=1)
        by_cluster = np.array([np.bincount(rows.clusters, own) for own in by_row])
        n_units = by_cluster.shape[1]
        squares = (by_cluster**2).sum(axis=1)
    return {
        "heldout_loglik": (log_probability * held_out * weight).sum(axis=(1, 2)),
        "heldout_gap_se": np.sqrt(squares * n_units / (n_units - 1)),
    }
