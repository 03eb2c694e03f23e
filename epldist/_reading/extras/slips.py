"""Finding the few cells that keep a covariate from describing the rankers, or the items."""

import numpy as np

from ..._core.rows.indexing import Array


def odd_cells(values: Array) -> tuple[Array, Array]:
    """Flag the cells that differ from their row's usual value, and return that value too.

    A row is a ranker or an item, and NaN is no cell. None is flagged unless the rows differ among
    themselves, as ages do and a rare promotion does not, and nine repeats in ten agree.
    """
    n_filled = (~np.isnan(values)).sum(axis=1)
    # Where most of a row agrees, its median is the value that it agrees on.
    usual = np.sort(values, axis=1)[np.arange(len(values)), np.maximum(n_filled - 1, 0) // 2]
    odd = (values != usual[:, None]) & ~np.isnan(values)
    n_repeats = np.maximum(n_filled - 1, 0).sum()
    rows_differ = len(np.unique(usual[n_filled > 1])) > 1
    return odd & (rows_differ and 10 * odd.sum() <= n_repeats), usual


def are_slips(n_odd: int, n_rankings: int) -> bool:
    """Say whether so few cells are more likely mistakes than a design."""
    return n_odd <= max(3, n_rankings / 100)
