"""Bootstrap p-values."""

import numpy as np

from ..rows.indexing import Array

# Equal statistics reached by different iterations agree to about 1e-6.
_TIE = 1e-5


def pvalues(observed: Array, replicates: Array) -> tuple[Array, float]:
    """Return the (T,) p-values and the combined p-value, from (T,) and (B, T) statistics.

    The data and the replicates are pooled and each is given p-values against the pool, so that
    the smallest p-value of the data is compared with smallest p-values that were made alike.
    """
    pool = np.vstack([observed, replicates])
    if not np.isfinite(pool).all():
        raise FloatingPointError("a statistic is not finite, so it has no p-value")
    as_large = np.empty(pool.shape, np.int64)
    for test, values in enumerate(pool.T):
        # The median gives a scale to values that are zero but for rounding.
        slack = _TIE * np.maximum(np.abs(values), 1e-4 * np.median(np.abs(values)))
        # Whole numbers are counts, which carry no rounding error however large they are.
        if (values == values.round()).all():
            slack = 0
        as_large[:, test] = len(pool) - np.searchsorted(np.sort(values), values - slack)
    smallest = as_large.min(axis=1)
    return as_large[0] / len(pool), float(np.mean(smallest <= smallest[0]))


def predictive_pvalues(observed: Array, replicates: Array) -> tuple[Array, float]:
    """Return the (T,) p-values and their Bonferroni bound, from (B, T) statistics at each draw."""
    if not np.isfinite([observed, replicates]).all():
        raise FloatingPointError("a statistic is not finite, so it has no p-value")
    as_large = (replicates >= observed - 1e-10 * np.abs(observed)).sum(axis=0)
    each = (1 + as_large) / (1 + len(replicates))
    return each, min(1.0, len(each) * float(each.min()))
