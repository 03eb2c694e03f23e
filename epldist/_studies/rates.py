"""Rates from a study's results, each with its Monte Carlo error."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from .._data.validation import check_level
from .._errors import InputError
from .._results.variables import require
from .._storage.damage import DONE
from .custom import OWN
from .measure import Measure, described, free_name

# A variable that each kind of study has.
_MARKS = {"custom": "has_nan", "power": "true_theta", "recovery": "recovered"}


def study_kind(results: xr.Dataset) -> str:
    """Return a study's kind. A trial's results can have any name, so the attribute decides."""
    attrs = getattr(results, "attrs", {})
    if "kind" in attrs:
        return str(attrs["kind"])
    # Arithmetic can drop the attributes, and then only the variables are left to go by.
    variables = getattr(results, "data_vars", ())
    return next((kind for kind, mark in _MARKS.items() if mark in variables), "")


def _require_kind(results: xr.Dataset, kind: str) -> None:
    require(results, _MARKS[kind], f"a {kind} study")
    if (own := study_kind(results)) != kind:
        raise InputError(f"these are the results of a {own} study; pass those of a {kind} study")


def all_pvalues(results: xr.Dataset) -> xr.DataArray:
    """Return a power study's p-values, with the combined one as a last test."""
    _require_kind(results, "power")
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
    _require_kind(results, "recovery")
    rates = _rate(results.recovered, "recover the order exactly")
    for name, values in (("spearman", results.spearman), ("abs_spearman", abs(results.spearman))):
        mean = _mean(name, values, None)
        rates[name], rates[f"{name}_se"] = mean.value, mean.mcse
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
        Where a result or an axis has such a name, ours is ``bias_mcse``, ``bias_count`` or
        ``n_done``, with trailing underscores if that is taken too.
    """
    _require_kind(results, "custom")
    n_name, names = names_of_means(results)
    n_done = (results["status"] == DONE).sum("dataset")
    means = xr.Dataset({n_name: described(n_done, "number of finished data sets")})
    for mean in mean_measures(results):
        error_name, count_name = names[mean.name]
        means.update({mean.name: mean.value, error_name: mean.mcse, count_name: mean.n})
    return means


def result_names(results: xr.Dataset) -> list[str]:
    """Return the names of what a custom study's own functions returned."""
    ours = {*OWN, "warnings_by_kind"}
    # In a store of release 3, a trial may have returned a result of this name.
    if not has_warnings(results):
        ours.remove("warnings_by_kind")
    return [str(name) for name in results.data_vars if name not in ours]


def has_warnings(results: xr.Dataset) -> bool:
    """Say whether a study holds counts of warnings."""
    return (
        "warnings_by_kind" in results.data_vars and "warning" in results["warnings_by_kind"].coords
    )


def names_of_means(results: xr.Dataset) -> tuple[str, dict[str, tuple[str, str]]]:
    """Name the count of finished data sets, and each result's error and count. Users' names win."""
    taken: set[Hashable] = {*results.variables, *results.dims}
    names = {
        name: (
            free_name(taken, f"{name}_se", f"{name}_mcse"),
            free_name(taken, f"{name}_n", f"{name}_count"),
        )
        for name in result_names(results)
    }
    return free_name(taken, "n", "n_done"), names


def mean_measures(results: xr.Dataset) -> list[Measure]:
    """Return the mean of each result of a custom study."""
    _require_kind(results, "custom")
    return [_mean(name, results[name], results["status"]) for name in result_names(results)]


def rate_measure(rates: xr.Dataset, results: xr.Dataset, name: str = "rate") -> Measure:
    """Return one of the rates or means of a power or recovery study."""
    return Measure.of(name, rates[name], rates[f"{name}_se"], rates["n"], results.get("status"))


def _mean(name: str, values: xr.DataArray, status: xr.DataArray | None) -> Measure:
    """Return the mean of the n values that are not NaN, with the error sd / sqrt(n)."""
    n = values.count("dataset")
    mean = values.sum("dataset") / n.where(n > 0)
    has_error = (n > 1) & (abs(mean) < np.inf)
    error = (((values - mean) ** 2).sum("dataset") / (n * (n - 1)).where(has_error)) ** 0.5
    measure = Measure.of(name, mean, error, n, status)
    return Measure(
        name,
        described(measure.value, f"mean of {name} over the data sets"),
        described(measure.mcse, f"Monte Carlo standard error of {name}"),
        described(measure.n, f"number of values of {name}"),
        measure.wanted,
    )


def _rate(outcome: xr.DataArray, what: str) -> xr.Dataset:
    n = outcome.count("dataset")
    rate = outcome.sum("dataset") / n.where(n > 0)
    return xr.Dataset(
        {
            "rate": described(rate, f"share of data sets that {what}"),
            "rate_se": described(
                (rate * (1 - rate) / n) ** 0.5, "Monte Carlo standard error of rate"
            ),
            "n": described(n, "number of finished data sets"),
        }
    )
