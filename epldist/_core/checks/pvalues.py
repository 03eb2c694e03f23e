"""Bootstrap p-values."""

import numpy as np

from ..rows.indexing import Array

# Equal statistics reached by different iterations agree to about 1e-6.
_TIE = 1e-5


def pvalues(observed: Array, replicates: Array) -> tuple[Array, float]:
    """Return each test's bootstrap p-value, and the combined p-value of all the tests.

    With B replicates, p = (1 + replicates at least as large as the data) / (1 + B).

    For the combined p-value, each replicate is given p-values in the same way, against the pool of
    data and replicates. It is the share of that pool whose smallest p-value is at most the data's.

    Parameters
    ----------
    observed : (tests,) array
    replicates : (B, tests) array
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
    """Return each test's posterior predictive p-value, and their Bonferroni bound.

    With B draws, p = (1 + draws whose replicate is at least as large as the data) / (1 + B).
    The bound for T tests is min(1, T min(p)).

    Parameters
    ----------
    observed, replicates : (B, T) arrays
        The statistics of the data, and of the draw's own replicate, at each posterior draw.
    """
    if not np.isfinite([observed, replicates]).all():
        raise FloatingPointError("a statistic is not finite, so it has no p-value")
    as_large = (replicates >= observed - 1e-10 * np.abs(observed)).sum(axis=0)
    p = (1 + as_large) / (1 + len(replicates))
    return p, min(1.0, len(p) * float(p.min()))
