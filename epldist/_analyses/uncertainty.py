"""How sure the fit is, and whether the extension is needed at all."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from .._cluster.tuning import tuned
from .._core.checks.measures import likelihood_ratio, likelihood_ratios, resampled_fits
from .._core.checks.pvalues import pvalues
from .._core.checks.replicates import Refitter, Replicates, Resampler
from .._core.likelihood.model import Model
from .._core.likelihood.simulation import Simulator
from .._core.rows.batch import Rows
from .._core.rows.design import Design
from .._core.rows.indexing import Array
from .._data.labels import Label
from .._data.rankings import Rankings
from .._data.validation import (
    MAX_RESAMPLES,
    Order,
    Seed,
    check_level,
    seed_or_rng,
    whole_number,
)
from .._errors import InputError
from .._results.coefficients import estimates
from .._results.factors import reported_loadings
from .._results.fit import Fit
from .._results.membership import has_membership, membership_estimates
from .._results.mixture_fit import MixtureFit
from .groups import Groups, analysis_of, fit_groups

if TYPE_CHECKING:
    from distributed import Client


def bootstrap_fit(
    data: Rankings | Fit | MixtureFit,
    n_resamples: int = 200,
    level: float = 0.95,
    seed: Seed = None,
    client: Client | None = None,
    *,
    rng: Seed = None,
    rho: Order | None = None,
    groups: Groups = 1,
    dampening: str | None = None,
    factors: int = 0,
    base: Label | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Resample the rankers, and refit the support, and any order not given, each time.

    Rankers, or whole persons or clusters, are drawn with replacement, so the result does not
    assume that the EPL is true.

    Parameters
    ----------
    data : Rankings, Fit or MixtureFit
        A fit is taken as it stands, with its own rankings.
    n_resamples : int
    level : float
        The coverage of the intervals.
    seed, rng, client, rho, groups, dampening, factors, base, progress
        As for `check`. A mixture's orders are held, since its supports mean nothing under others,
        as is the order of factors.

    Returns
    -------
    xarray.Dataset
        ``order_share``, ``support_interval``, ``estimate_interval``, each resample's fit,
        and the fit to the data. Orders that are held have no ``order_share``, and groups
        have a ``weight_interval``, and factors a ``loading_interval``.

    Examples
    --------
    >>> from epldist import EPL
    >>> data = EPL([3, 1, 2], [0.6, 0.3, 0.1]).sample(2000, rng=1)
    >>> bootstrap_fit(data, 20, seed=1).order_share.sel(stage=1).values.tolist()
    [0.0, 0.0, 1.0]
    """
    n_resamples = whole_number("n_resamples", n_resamples, 1, MAX_RESAMPLES)
    tail = (1 - check_level(level)) / 2
    seed = seed_or_rng(seed, rng)
    analysis, wanted = analysis_of(data, client, progress, groups, rho, dampening, base, factors)
    fit_groups(analysis, wanted)
    rows, mle, key = analysis.rows, analysis.mle, (seed, "fit")

    def interval(values: Array) -> Array:
        # The (B + 1) p order statistic: numpy's default makes intervals too short at a small B.
        return np.moveaxis(np.quantile(values, [tail, 1 - tail], axis=0, method="weibull"), 0, -1)

    g = mle.model.layout.n_groups
    mode = "full" if mle.model.layout.n_components == 1 and analysis.given is None else "support"
    refit = mode if rows.n_slots > 2 else "support"  # pairs have no order to search for
    with tuned():
        refitter = Refitter.of(mle, [refit])
    kernel = Replicates(Resampler(rows), partial(_fit_and_shares, refitter, refit, rows), key, 1)
    each_fit, each_share = zip(
        *analysis.run(kernel, n_resamples, "resamples of the fit"), strict=True
    )
    fits, shares = Model.joined(*each_fit), np.concatenate(each_share)
    supports = fits.support if g > 1 else fits.support[:, 0]
    values = {"support_interval": interval(supports), "resampled_support": supports}
    values["estimate_interval"] = interval(
        estimates(analysis.spec, fits)[:, slice(None) if g > 1 else 0]
    )
    if (sharpness := fits.layout.sharpest(fits.parameters)[1]) is not None:
        values["sharpness_interval"] = interval(sharpness[:, :-1])
    if g > 1:
        values |= {"weight_interval": interval(shares), "resampled_weights": shares}
        if has_membership(fits.layout):
            values["membership_interval"] = interval(membership_estimates(analysis.spec, fits))
    elif (own := analysis.fit._factors) is not None:
        loadings = reported_loadings(fits, own.is_determined, analysis.fit._values["loading"].T)
        values["loading_interval"] = interval(loadings.mT)
    elif mode == "full":
        values["order_share"] = (fits.orders[:, 0, :, None] == np.arange(rows.n_slots)).mean(axis=0)
        values["resampled_rho"] = fits.orders[:, 0] + 1
    settings = {"seed": str(seed), "n_fit_resamples": n_resamples, "level": float(level)}
    return analysis.dataset("fit", values, settings, bound=["lower", "upper"])


def _fit_and_shares(
    refitter: Refitter, mode: str, data: Rows, resample: Rows, numbers: range
) -> tuple[Model, Array]:
    """Refit one resample. With membership, the groups' shares are those among its own rankers."""
    fit = resampled_fits(refitter, mode, data, resample, numbers)
    return fit, fit.mean_shares(resample)


def likelihood_ratio_test(
    data: Rankings | Fit,
    n_resamples: int = 200,
    seed: Seed = None,
    client: Client | None = None,
    *,
    rng: Seed = None,
    dampening: str | None = None,
    base: Label | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Test plain Plackett-Luce against the EPL.

    The order is discrete, so the ratio has no chi-squared limit. Replicates are drawn from the
    fitted Plackett-Luce model, and each gets the same search for its order as the data.

    Parameters
    ----------
    data : Rankings or Fit
        A fit, whose order must have been searched, is taken as it stands.
    n_resamples : int
    seed, rng, client, base, progress
        As for `check`.
    dampening : {"steady", "free"}, optional
        Give both models dampening, and so ask whether another order is needed beyond it.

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
    seed = seed_or_rng(seed, rng)
    analysis, wanted = analysis_of(data, client, progress, 1, None, dampening, base)
    if analysis.n_factors:
        raise InputError("the test is of a model with no factors; give the rankings instead")
    if analysis.held or isinstance(wanted, MixtureFit):
        raise InputError(
            "the test is of one group's searched order; give the rankings, or what fit makes of "
            "them with no rho"
        )
    if analysis.given is not None:
        raise InputError(
            "with dampening these rankings allow only one order, so there is none to test"
        )
    fit_groups(analysis, wanted)
    with tuned():
        ratio, forward = likelihood_ratio(analysis.mle)
        source = Simulator(forward.model, Design.of(analysis.rows))
    kernel = Replicates(
        source, partial(likelihood_ratios, forward.model.layout), (seed, "ratio"), 1
    )
    if analysis.rows.n_slots == 2:  # both orders fit pairs alike, so every ratio is 0
        ratios = np.zeros(n_resamples)
    else:
        ratios = np.concatenate(analysis.run(kernel, n_resamples, "likelihood-ratio replicates"))
    values = {
        "lr_statistic": ratio,
        "lr_pvalue": pvalues(np.array([ratio]), ratios[:, None])[0][0],
        "lr_replicates": ratios,
        "forward_loglik": forward.loglik,
    }
    return analysis.dataset("fit", values, {"seed": str(seed), "n_lr_resamples": n_resamples})
