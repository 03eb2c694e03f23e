"""How sure the fit is, and whether the extension is needed at all."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from .._cluster.tuning import tuned
from .._core.batch import Array
from .._core.bootstrap import Null
from .._core.estimation import needs_thorough_search
from .._core.mixture import Mixtures
from .._core.mixture_bootstrap import resample_groups
from .._core.pvalues import pvalues
from .._core.ratio import likelihood_ratio, ratio_block
from .._core.resampling import resample_block
from .._errors import InputError
from .._labelled.rankings import Rankings
from .._labelled.validation import MAX_RESAMPLES, check_level, check_seed, whole_number
from .analysis import Analysis
from .costs import refit_seconds
from .groups import Groups, fit_groups

if TYPE_CHECKING:
    from distributed import Client


def bootstrap_fit(
    data: Rankings,
    n_resamples: int = 200,
    level: float = 0.95,
    seed: int | str | None = None,
    client: Client | None = None,
    *,
    groups: Groups = 1,
    progress: bool = True,
) -> xr.Dataset:
    """Resample the rankers, and refit the order and the support each time.

    Rankers are drawn with replacement, so the result does not assume that the EPL is true.

    Parameters
    ----------
    data : Rankings
    n_resamples : int
    level : float
        The coverage of the intervals.
    seed, client, groups, progress
        As for `check`. A mixture's orders are held, since its supports mean nothing under others.

    Returns
    -------
    xarray.Dataset
        ``order_share(stage, position)``, ``support_interval(item, bound)``, each resample's fit,
        and the fit to the data. For groups, ``weight_interval`` in place of ``order_share``.

    Examples
    --------
    >>> from epldist import EPL
    >>> data = EPL([3, 1, 2], [0.6, 0.3, 0.1]).sample(2000, rng=1)
    >>> bootstrap_fit(data, 20, seed=1).order_share.sel(stage=1).values.tolist()
    [0.0, 0.0, 1.0]
    """
    n_resamples = whole_number("n_resamples", n_resamples, 1, MAX_RESAMPLES)
    tail = (1 - check_level(level)) / 2
    seed = check_seed(seed)
    analysis = Analysis(data, client, progress)
    fit_groups(analysis, groups, None)
    batch, solution, key = analysis.batch, analysis.solution, (seed, "fit")

    def interval(values: Array) -> Array:
        # The (B + 1) p order statistic: numpy's default makes intervals too short at a small B.
        return np.moveaxis(np.quantile(values, [tail, 1 - tail], axis=0, method="weibull"), 0, -1)

    if isinstance(solution, Mixtures):
        kernel = partial(resample_groups, batch, solution, key)
        seconds = 0.01 + 5e-7 * batch.work * solution.n_groups
        fits = analysis.replicate(kernel, n_resamples, seconds, "resamples of the fit")
        supports, weights = fits[:, :, :-1], fits[:, :, -1]
        values = {"weight_interval": interval(weights), "resampled_weights": weights}
    elif solution.found is None:
        raise InputError("one group's resamples re-estimate the order; fit it with no rho")
    else:
        with tuned():
            thorough = needs_thorough_search(batch, solution)
        kernel, seconds = (
            partial(resample_block, batch, thorough, key),
            refit_seconds(batch, thorough),
        )
        fits = analysis.replicate(kernel, n_resamples, seconds, "resamples of the fit")
        orders, supports = np.split(fits, [m := batch.n_slots], axis=1)
        values = {
            "order_share": (orders[:, :, None] == np.arange(m)).mean(axis=0),
            "resampled_rho": orders + 1,
        }
    values |= {"support_interval": interval(supports), "resampled_support": supports}
    settings = {"seed": str(seed), "n_fit_resamples": n_resamples, "level": float(level)}
    return analysis.dataset("fit", values, settings, bound=["lower", "upper"])


def likelihood_ratio_test(
    data: Rankings,
    n_resamples: int = 200,
    seed: int | str | None = None,
    client: Client | None = None,
    *,
    progress: bool = True,
) -> xr.Dataset:
    """Test plain Plackett-Luce against the EPL.

    The order is discrete, so the ratio has no chi-squared limit. Replicates are drawn from the
    fitted Plackett-Luce model, and each gets the same search for its order as the data.

    Parameters
    ----------
    data : Rankings
    n_resamples : int
    seed, client, progress
        As for `check`.

    Returns
    -------
    xarray.Dataset
        ``lr_statistic``, ``lr_pvalue``, ``lr_replicates``, ``forward_loglik`` and the EPL's fit.

    Examples
    --------
    >>> from epldist import EPL
    >>> data = EPL([2, 3, 1], [0.6, 0.3, 0.1]).sample(500, rng=1)
    >>> float(likelihood_ratio_test(data, 99, seed=1).lr_pvalue)
    0.01
    """
    n_resamples = whole_number("n_resamples", n_resamples, 1, MAX_RESAMPLES)
    seed = check_seed(seed)
    analysis = Analysis(data, client, progress)
    solution, _ = analysis.fit_one()
    with tuned():
        ratio, forward = likelihood_ratio(analysis.batch, solution)
        kernel = partial(ratio_block, Null.of(analysis.batch, forward, []), (seed, "ratio"))
    seconds = refit_seconds(analysis.batch, thorough=True)
    ratios = analysis.replicate(kernel, n_resamples, seconds, "likelihood-ratio replicates")
    values = {
        "lr_statistic": ratio,
        "lr_pvalue": pvalues(np.array([ratio]), ratios[:, None])[0][0],
        "lr_replicates": ratios,
        "forward_loglik": forward.loglik,
    }
    return analysis.dataset("fit", values, {"seed": str(seed), "n_lr_resamples": n_resamples})
