"""Rates from a study's results, each with its Monte Carlo error."""

import numpy as np
import xarray as xr

from .._labelled.validation import check_level
from .._labelled.variables import require
from .._storage.damage import DONE
from .custom import OWN


def all_pvalues(results: xr.Dataset) -> xr.DataArray:
    """Return a power study's p-values, with the combined one as a last test."""
    require(results, "true_theta", "a power study")
    each = results.pvalue if "test" in results.dims else results.pvalue.expand_dims("test")
    combined = results.combined_pvalue.drop_vars("test", errors="ignore")
    return xr.concat([each, combined.expand_dims(test=np.array(["combined"], object))], "test")


def rejection_rates(results: xr.Dataset, level: float = 0.05) -> xr.Dataset:
    """Compute how often each test of a power study rejects.

    Unfinished and failed data sets are left out, and never count as non-rejections.

    Parameters
    ----------
    results : xarray.Dataset
        From `run_study` or `open_results`, or a selection of it.
    level : float
        A test rejects when its p-value is at most this.

    Returns
    -------
    xarray.Dataset
        ``rate``, its binomial standard error ``rate_se``, and the number of data sets ``n``, over
        the study's axes, refit and test. The last test is ``"combined"``.
    """
    pvalue = all_pvalues(results)
    rates = _rate((pvalue <= check_level(level)).where(pvalue.notnull()), "reject the EPL")
    return rates.assign_attrs(level=level)


def recovery_rates(results: xr.Dataset) -> xr.Dataset:
    """Compute how well each method of a recovery study finds the reference order.

    Parameters
    ----------
    results : xarray.Dataset
        From `run_study` or `open_results`, or a selection of it.

    Returns
    -------
    xarray.Dataset
        The ``rate`` of exact recovery, the mean ``spearman`` correlation and the mean of its
        absolute value, ``abs_spearman``; each has a standard error such as ``rate_se``. ``n`` is
        the number of finished data sets.
    """
    rates = _rate(require(results, "recovered", "a recovery study"), "recover the order exactly")
    for name, values in (("spearman", results.spearman), ("abs_spearman", abs(results.spearman))):
        rates.update(_mean(name, values))
    return rates


def study_means(results: xr.Dataset) -> xr.Dataset:
    """Compute the mean of everything that a custom study's trial returns.

    Parameters
    ----------
    results : xarray.Dataset
        From `run_study` or `open_results`, or a selection of it.

    Returns
    -------
    xarray.Dataset
        For each name, such as ``bias``, its mean, its Monte Carlo standard error ``bias_se``, and
        ``bias_n``, the number of its values that are not NaN. ``n`` counts the finished data sets.
    """
    require(results, "has_nan", "a custom study")
    means = xr.Dataset(
        {"n": _described((results.status == DONE).sum("dataset"), "number of finished data sets")}
    )
    for name in (str(name) for name in results if name not in OWN):
        means.update(_mean(name, results[name]))
        means[f"{name}_n"] = _described(
            results[name].count("dataset"), f"number of values of {name}"
        )
    return means


def _mean(name: str, values: xr.DataArray) -> dict[str, xr.DataArray]:
    n = values.count("dataset")
    mean = values.sum("dataset") / n.where(n > 0)
    error = (((values - mean) ** 2).sum("dataset") / (n * (n - 1)).where(n > 1)) ** 0.5
    return {
        name: _described(mean, f"mean of {name} over the data sets"),
        f"{name}_se": _described(error, f"Monte Carlo standard error of {name}"),
    }


def _rate(outcome: xr.DataArray, what: str) -> xr.Dataset:
    n = outcome.count("dataset")
    rate = outcome.sum("dataset") / n.where(n > 0)
    return xr.Dataset(
        {
            "rate": _described(rate, f"share of data sets that {what}"),
            "rate_se": _described(
                (rate * (1 - rate) / n) ** 0.5, "Monte Carlo standard error of rate"
            ),
            "n": _described(n, "number of finished data sets"),
        }
    )


def _described(values: xr.DataArray, description: str) -> xr.DataArray:
    described = values.copy(deep=False)
    described.attrs = {"description": description}
    return described
