"""Rates from a study's results, each with its Monte Carlo error."""

import numpy as np
import xarray as xr

from .._labelled.validation import check_level
from .._labelled.variables import require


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
        model, n_items, n_rankings, refit and test. The last test is ``"combined"``.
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
        mean = values.sum("dataset") / rates.n.where(rates.n > 0)
        squares = ((values - mean) ** 2).sum("dataset")
        rates[name] = _described(mean, f"mean of {name} over the data sets")
        error = (squares / (rates.n * (rates.n - 1)).where(rates.n > 1)) ** 0.5
        rates[f"{name}_se"] = _described(error, f"Monte Carlo standard error of {name}")
    return rates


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
