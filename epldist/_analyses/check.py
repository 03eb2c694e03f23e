"""Testing one data set, and finding where it fits badly."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .._cluster.tuning import tuned
from .._core.checks.residuals import misplaced
from .._core.checks.score_tests import sharpness_score
from .._core.checks.statistics import REASONS
from .._core.likelihood.shared import SharedKernel
from .._core.orders.heuristics import t_matrix
from .._data.labels import Label
from .._data.rankings import Rankings
from .._data.validation import MAX_RESAMPLES, Order, Seed, seed_or_rng, whole_number
from .._errors import ConvergenceWarning, InputError, one_of
from .._models.model import EPL
from .._results.fit import Fit
from .._results.mixture_fit import MixtureFit
from .._text.words import LEVEL
from .eligibility import meaningless, require_basic_epl, require_testable, usable
from .goodness import REFITS, Bootstrap, Tested
from .groups import Groups, analysis_of, fit_groups
from .misfit import residual_tables, simulated_tables
from .plugins import Choices, by_name, resolve_tests

if TYPE_CHECKING:
    from distributed import Client

# The likely reason is only a lead, and p-values down to 0.02 will do for it.
_N_FOR_REASONS = 59


def check(
    data: Rankings | Fit | MixtureFit,
    tests: str | Sequence[str | Callable[[Rankings, EPL], float]] | None = None,
    n_resamples: int = 1000,
    refit: str = "support",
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
    """Fit the EPL, and test its fit by a parametric bootstrap.

    Replicates of incomplete rankings hide what the data hid. That assumes that how much a ranker
    reports does not depend on the ranking. Each ranker keeps any covariates and survey weight,
    and all of one person's rankings share a group or scores. Beyond that, rankings are taken as
    independent, whatever their clusters.

    Parameters
    ----------
    data : Rankings, Fit or MixtureFit
        A fit is tested as it stands, on its own rankings and with no new search.
    tests : sequence of str or callable, or "all", optional
        By default "t_min", "top", "paired", "marginal" and "iia"; "all" adds "sharpness" and
        "heterogeneity". The paper's literal
        "paired_upper" and "iia_upper" change when items are relabelled. A function
        ``f(data, model)`` of your own, or its ``"module:function"``, takes `Rankings` and the
        fitted `EPL` and returns a number that is large when the fit is bad. A default test that
        has no meaning for the data is left out, with the reason in ``attrs["left_out"]``.
    n_resamples : int
        The number of bootstrap replicates.
    refit : {"support", "full", "none", "posterior"}
        What each replicate re-estimates: the support, the order too, or nothing. "full" is best
        calibrated in small samples and slower; "none" is conservative. "posterior" gives posterior
        predictive p-values, combined by Bonferroni, which are conservative too.
    seed, rng : int or numpy.random.Generator, optional
        A seed or a generator, under either name. By default a seed is drawn. It is
        recorded in ``attrs["seed"]``.
    client : distributed.Client, optional
        By default the active client, the scheduler in ``DASK_SCHEDULER_ADDRESS``, or else Dask's
        local scheduler. The result is the same on all of them.
    rho : array_like of int, "forward" or "backward", optional
        A reference order to hold fixed. "forward" asks whether plain Plackett-Luce fits.
    groups : int, range, "auto" or MixtureFit
        Test a mixture, as `fit_mixture` finds it or has found it. Replicates refit its weights and
        supports, and each statistic is a sum over the groups. Your own get a `Mixture`.
    dampening : {"steady", "free"}, optional
        As for `fit`. Replicates refit the sharpness too.
    factors : {0, 1, 2}
        As for `fit`. Replicates draw new scores, and refit the loadings at the same order.
    base : int or str, optional
        As for `fit`.
    progress : bool
        Whether to show progress on standard error when the work is long.

    Returns
    -------
    xarray.Dataset
        ``statistic``, ``pvalue``, ``combined_pvalue`` and ``replicates``; the fit (``rho``,
        ``support``, ``loglik`` and more); and the residuals ``marginal_residual``,
        ``paired_residual`` and ``iia_residual``; the size of the misfit, ``misplaced``, beside
        ``misplaced_by_chance``. After a rejection, ``reason_pvalue`` holds
        those of "sharpness" and "heterogeneity". Each variable describes itself.

    Examples
    --------
    >>> data = EPL([3, 1, 2, 4], [0.4, 0.3, 0.2, 0.1]).sample(500, rng=1)
    >>> result = check(data, n_resamples=199, seed=1)
    >>> result.rho.values.tolist(), result.replicates.shape
    ([3, 1, 2, 4], (199, 5))
    """
    chosen = resolve_tests(tests)
    n_resamples = whole_number("n_resamples", n_resamples, 1, MAX_RESAMPLES)
    one_of("refit", refit, REFITS)
    seed = seed_or_rng(seed, rng)
    analysis, wanted = analysis_of(data, client, progress, groups, rho, dampening, base, factors)
    if analysis.n_factors and refit in ("full", "posterior"):
        raise InputError(f"refit '{refit}' does not cover factors; use refit 'support'")
    if refit == "full" and analysis.held:
        raise InputError("refit 'full' re-estimates the order, so it cannot go with rho; drop one")
    if refit == "posterior" and wanted != 1 and not isinstance(wanted, Fit):
        raise InputError(
            "the posterior is for one group; give the rankings with no groups or mixture, or use "
            "refit 'support'"
        )
    rows, named, layout = analysis.rows, by_name(tests), analysis.layout
    if refit == "posterior":
        require_basic_epl(analysis.data, layout)
    if refit == "full" and analysis.given is not None:  # no other order is within reach
        refit = "support"
    # What can be refused is refused before the fit.
    asked = layout.with_groups(2 if isinstance(groups, int) and groups > 1 else 1)
    asked = asked.changed(mixing=asked.mixing._replace(n_factors=analysis.n_factors))
    usable(chosen, meaningless(rows, asked), named)
    require_testable(rows, layout.with_stages(2))
    fit_groups(analysis, wanted)
    layout = analysis.mle.model.layout
    chosen, left_out = usable(chosen, meaningless(rows, layout), named)
    with tuned():
        bootstrap = Bootstrap(analysis.mle, analysis.spec, seed, analysis.run, analysis.given)
        tested = bootstrap.test(chosen, [refit], n_resamples, simulated_tables(bootstrap))
        residuals = residual_tables(bootstrap, tested.variances)
        residuals["misplaced"] = misplaced(bootstrap.fitted)[0]
        reasons, _ = usable(dict.fromkeys(REASONS), meaningless(rows, layout), by_name=False)
        rejected = tested.combined_pvalue[0] <= LEVEL
        found = _reasons(bootstrap, reasons, chosen, tested, refit) if rejected and reasons else {}
    values = {
        "statistic": tested.statistic,
        "pvalue": tested.pvalue[0],
        "combined_pvalue": tested.combined_pvalue[0],
        "replicates": tested.replicates[:, 0],
        "misplaced_by_chance": tested.misplaced_by_chance,
        **residuals,
        **found,
    }
    if "t_min" not in meaningless(rows, layout):
        values["t_matrix"] = t_matrix(rows.counts)[0]
    settings = {"seed": str(seed), "n_resamples": n_resamples, "refit": refit}
    if bootstrap.fitted.conditional:
        settings["given_items_left"] = 1
    if isinstance(bootstrap.fitted.kernel, SharedKernel) and rows.n_tied.any():
        settings["stated_choices"] = 1
    if tested.at_draws is not None:
        values |= {"at_draws": tested.at_draws, "statistic": tested.at_draws.mean(axis=0)}
    if tested.doubt:
        warnings.warn(tested.doubt, ConvergenceWarning, stacklevel=2)
        settings["convergence_note"] = tested.doubt
    settings |= {"left_out": json.dumps(left_out)} if left_out else {}
    return analysis.dataset("check", values, settings, test=list(chosen), reason=list(reasons))


def _reasons(
    bootstrap: Bootstrap, reasons: Choices, chosen: Choices, tested: Tested, refit: str
) -> dict[str, Any]:
    """Run the tests that say why a model fails, on the first replicates, unless that is done."""
    if any(chosen.get(name, name) is not None for name in reasons):
        chosen = reasons
        tested = bootstrap.test(reasons, [refit], min(len(tested.replicates), _N_FOR_REASONS))
    found = dict(zip(chosen, tested.pvalue[0], strict=True))
    score = sharpness_score(bootstrap.fitted)[0].sum()
    return {"reason_pvalue": [found[name] for name in reasons], "sharpness_sign": np.sign(score)}
