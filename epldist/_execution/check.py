"""The goodness-of-fit bootstrap."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from .._core.batch import Array
from .._core.heuristics import t_matrix
from .._core.pvalues import pvalues
from .._core.replicates import REFITS, Null, evaluate, statistic_block
from .._core.residuals import pair_cells, position_cells
from .._core.statistics import Fitted
from .._core.streams import Key
from .._errors import one_of
from .._labelled.model import EPL
from .._labelled.rankings import Rankings
from .._labelled.validation import MAX_RESAMPLES, check_seed, whole_number
from .analysis import Analysis
from .costs import check_seconds
from .plugins import resolve_tests, statistics
from .tuning import tuned

if TYPE_CHECKING:
    from distributed import Client


def check(
    data: Rankings,
    tests: Sequence[str | Callable[[Rankings, EPL], float]] | None = None,
    n_resamples: int = 1000,
    refit: str = "support",
    seed: int | str | None = None,
    client: Client | None = None,
    *,
    progress: bool = True,
) -> xr.Dataset:
    """Fit the EPL, and test its fit by a parametric bootstrap.

    Parameters
    ----------
    data : Rankings
    tests : sequence of str or callable, optional
        By default "t_min", "top", "paired", "marginal" and "iia". The paper's literal
        "paired_upper" and "iia_upper" change when items are relabelled. A function
        ``f(data, model)`` of your own, or its ``"module:function"``, takes `Rankings` and the
        fitted `EPL` and returns a number that is large when the fit is bad.
    n_resamples : int
        The number of bootstrap replicates.
    refit : {"support", "full", "none"}
        What each replicate re-estimates: the support, the order too, or nothing. "full" is best
        calibrated in small samples and slower; "none" is conservative.
    seed : int, optional
        By default one is drawn. It is recorded in ``attrs["seed"]``.
    client : distributed.Client, optional
        By default the active client, the scheduler in ``DASK_SCHEDULER_ADDRESS``, or else Dask's
        local scheduler. The result is the same on all of them.
    progress : bool
        Whether to show progress on standard error when the work is long.

    Returns
    -------
    xarray.Dataset
        ``statistic``, ``pvalue``, ``combined_pvalue`` and ``replicates``; the fit (``rho``,
        ``support``, ``loglik`` and more); and the residuals ``marginal_residual``,
        ``paired_residual`` and ``iia_residual``. Each variable describes itself.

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
    seed = check_seed(seed)
    analysis = Analysis(data)
    functions = statistics(chosen, data.items)
    fitted = analysis.solution.fitted
    with tuned():
        observed = evaluate(functions, fitted)[0]
        null = Null.of(analysis.batch, analysis.solution, [refit])
        residuals = _residuals(fitted, null.covariance)
    kernel = partial(statistic_block, null, functions, [refit], replicate_key(seed))
    seconds = check_seconds(data.n_items, data.n_rankings, [refit], chosen, null.thorough)
    replicates = analysis.replicate(kernel, n_resamples, seconds, client, progress)[:, 0]
    each, combined = pvalues(observed, replicates)
    values = {
        "statistic": observed,
        "pvalue": each,
        "combined_pvalue": combined,
        "replicates": replicates,
        "t_matrix": t_matrix(analysis.batch.counts)[0],
        **residuals,
    }
    settings = {"seed": str(seed), "n_resamples": n_resamples, "refit": refit}
    return analysis.dataset("check", values, settings, test=list(chosen))


def replicate_key(seed: int) -> Key:
    """Return the key of the replicates' streams; a study uses it too, so `check` can replay one."""
    return seed, "check"


def _residuals(fitted: Fitted, covariance: Array) -> dict[str, Array]:
    tables = {
        f"marginal_{name}": table
        for name, table in position_cells(fitted, covariance)._asdict().items()
    }
    for name, table in pair_cells(fitted, covariance)._asdict().items():
        # No pair is left at the last stage.
        last = np.full_like(table[:1], np.nan if name == "residual" else 0)
        tables |= {f"paired_{name}": table[0], f"iia_{name}": np.concatenate([table, last])}
    return tables
