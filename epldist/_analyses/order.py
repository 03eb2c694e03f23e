"""The T matrix, and estimates of the reference order."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._core.likelihood.layout import ParameterLayout
from .._core.orders import heuristics
from .._core.orders.search import heuristic_order, solve
from .._core.rows.batch import Rows
from .._core.rows.indexing import Array
from .._data.rankings import Rankings, require_complete, require_rankings
from .._errors import one_of


def _mle(data: Rows) -> Array:
    return np.asarray(solve(data, ParameterLayout.basic(data.n_items))[0].model.orders[0, 0])


ESTIMATORS: dict[str, Callable[[Any], Array]] = {
    **{name: partial(heuristic_order, method=name) for name in heuristics.HEURISTICS},
    "mle": _mle,
}


def t_matrix(data: Rankings) -> xr.DataArray:
    """Compute the T matrix of Mollica and Tardella.

    An entry is small when two positions order the items oppositely by frequency, as the first and
    last stages of an EPL do. Tied frequencies get mid-ranks.

    Parameters
    ----------
    data : Rankings

    Returns
    -------
    xarray.DataArray
        Over ``(position, other_position)``.
    """
    values = heuristics.t_matrix(require_complete(data, "the T matrix").counts)[0]
    dims = ("position", "other_position")
    return xr.DataArray(
        values, dict.fromkeys(dims, np.arange(1, data.n_items + 1)), dims, name="t_matrix"
    )


def reference_order(data: Rankings, method: str = "marginal_pca") -> Array:
    """Estimate the order in which positions were filled.

    Parameters
    ----------
    data : Rankings
    method : {"marginal_pca", "pca", "mds", "mle"}
        "pca" and "mds" are the paper's heuristics on the T matrix, and "marginal_pca" takes the
        first principal component of the position by item counts. Each gives an order up to
        reversal, and the direction with the higher fitted likelihood is returned. "mle" is the
        order of `fit`, and the only method for incomplete rankings.

    Returns
    -------
    ndarray
        The position filled at each stage, from 1.
    """
    estimator = ESTIMATORS[one_of("method", method, ESTIMATORS)]
    if method != "mle":
        require_complete(data, f"the heuristic '{method}'")
    return estimator(require_rankings(data)._batch()).astype(int) + 1
