"""Fitting one group."""

import warnings

from .._data.labels import Label
from .._data.rankings import Rankings
from .._data.validation import Order
from .._results.fit import Fit
from .._results.remarks import UNUSED_MEMBERSHIP
from .analysis import Analysis


def fit(
    data: Rankings,
    rho: Order | None = None,
    *,
    dampening: str | None = None,
    factors: int = 0,
    base: Label | None = None,
    progress: bool = True,
) -> Fit:
    """Fit the EPL by maximum likelihood.

    The search for the order depends on the data alone, so a fit is repeatable with no seed. An
    order other than the forward one is compared with its plainest rival, the forward order with
    dampening.

    Parameters
    ----------
    data : Rankings
        Any covariates, survey weights and clusters that they carry are used.
    rho : array_like of int, "forward" or "backward", optional
        A reference order to hold fixed; forward is plain Plackett-Luce. By default it is estimated.
        Subsets of unequal size, and rows with more than 12 tied items, allow only those two.
    dampening : {"steady", "free"}, optional
        Let choices grow more, or less, random from stage to stage: by one ratio throughout, or
        freely. Beyond 12 tied items, only tops under the forward order allow it.
    factors : {0, 1, 2}
        Let rankers differ along a continuum: each has a standard normal score on each factor, which
        times the items' loadings is added to the log-supports. An order that is not given is then
        the better of forward and backward.
    base : int or str, optional
        The item that the coefficients are measured against; by default the one compared most often.
    progress : bool
        Whether to show progress on standard error when the work is long.

    Returns
    -------
    Fit

    Warns
    -----
    BoundaryWarning
        If some items are always chosen before the rest, or never compared with them, so that no
        finite maximum exists.
    ConvergenceWarning
        If the fit stopped short of a maximum.

    Examples
    --------
    >>> from epldist import EPL
    >>> data = EPL([1, 5, 2, 4, 3], [0.15, 0.4, 0.12, 0.08, 0.25]).sample(2000, rng=1)
    >>> fit(data).rho.tolist()
    [1, 5, 2, 4, 3]
    """
    analysis = Analysis(data, None, progress, rho, dampening, base, factors)
    if analysis.spec.membership is not None:
        warnings.warn(UNUSED_MEMBERSHIP, stacklevel=2)
    return analysis.fit_one()[1]
