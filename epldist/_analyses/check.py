"""Testing one data set, and finding where it fits badly."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from .._cluster.tuning import tuned
from .._core.batch import Array
from .._core.bootstrap import REFITS
from .._core.heuristics import t_matrix
from .._core.residuals import pair_cells, position_cells
from .._core.statistics import Fitted
from .._core.support import covariance
from .._errors import one_of
from .._labelled.model import EPL
from .._labelled.rankings import Rankings
from .._labelled.validation import MAX_RESAMPLES, check_seed, whole_number
from .analysis import Analysis
from .goodness import bootstrap_tests
from .plugins import resolve_tests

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
    analysis = Analysis(data, client, progress)
    batch, solution = analysis.batch, analysis.solution
    with tuned():
        residuals = _residuals(solution.fitted, covariance(solution.batch, solution.estimate)[0])
        tested = bootstrap_tests(
            data, batch, solution, chosen, [refit], n_resamples, seed, analysis.replicate
        )
    values = {
        "statistic": tested.statistic,
        "pvalue": tested.pvalue[0],
        "combined_pvalue": tested.combined_pvalue[0],
        "replicates": tested.replicates[:, 0],
        "t_matrix": t_matrix(analysis.batch.counts)[0],
        **residuals,
    }
    settings = {"seed": str(seed), "n_resamples": n_resamples, "refit": refit}
    return analysis.dataset("check", values, settings, test=list(chosen))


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
