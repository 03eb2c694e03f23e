"""The performance measures of Morris, White and Crowther (2019), with their Monte Carlo errors.

In the formulas, i runs over the n data sets that have a value, and e_i = estimate_i - truth_i.
"""

from collections.abc import Hashable
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from .._data.validation import check_level
from .._errors import InputError, one_of, shown
from .estimates import Estimates, read_estimates
from .measure import Measure, described, free_name

MEASURES = {
    "bias": "mean of estimate - truth",
    "empirical_se": "standard deviation of estimate - truth",
    "mse": "mean squared error",
    "model_se": "root mean square of the reported standard errors",
    "se_error": "percentage by which model_se exceeds empirical_se",
    "precision_gain": "percentage gain in precision over the reference",
    "mse_difference": "mean squared error less that of the reference",
    "coverage": "share of intervals that hold the truth",
    "rejection": "share of tests that reject",
    "n_missing": "number of finished or failed data sets with no usable estimate",
}

# A value, its Monte Carlo standard error, and the number of data sets behind them.
_Parts = tuple[xr.DataArray, xr.DataArray, xr.DataArray]


def performance(
    results: xr.Dataset, reference: str | None = None, level: float = 0.95
) -> xr.Dataset:
    """Compute how well each method estimates the truth, with Monte Carlo standard errors.

    The measures are those of Morris, White and Crowther (2019), "Using simulation studies to
    evaluate statistical methods", Statistics in Medicine 38, 2074-2102.

    Parameters
    ----------
    results : xarray.Dataset
        A study, or any Dataset with ``estimate`` and ``truth``, and any of ``se``, ``lower``,
        ``upper`` and ``pvalue``. The repetitions lie along ``dataset``, and any methods along
        ``method``. The truth may differ between data sets.
    reference : str, optional
        The method that the others are compared with, on the data sets that both have. By default
        the first that has any estimates.
    level : float
        The confidence level of an interval that is made from ``se``. A test rejects when its
        p-value is at most ``1 - level``.

    Returns
    -------
    xarray.Dataset
        ``bias``, ``empirical_se``, ``mse`` and ``n_missing``; with methods, ``precision_gain`` and
        ``mse_difference``; with ``se``, ``model_se`` and ``se_error``; with an interval or ``se``,
        ``coverage``; and with those or ``pvalue``, ``rejection``. Each has a Monte Carlo standard
        error such as ``bias_mcse``. ``se_error`` and ``precision_gain`` are percentages. A measure
        that the data sets leave undefined is NaN, and a name that an axis has taken ends in ``_``.

    Raises
    ------
    InputError
        For a negative ``se``, a reversed interval, a p-value outside 0 to 1, an infinite truth, or
        dimensions that cannot be matched with those of ``estimate``.

    Examples
    --------
    >>> results = xr.Dataset({"estimate": ("dataset", [1.0, 2.0, 3.0, 6.0]), "truth": 2.0})
    >>> measures = performance(results)
    >>> float(measures.bias), round(float(measures.bias_mcse), 2)
    (1.0, 1.08)
    """
    measures = performance_measures(results, reference, level)
    found = xr.Dataset(attrs={"level": check_level(level)})
    if (label := reference_method(results, reference)) is not None:
        found.attrs["reference"] = label
    taken: set[Hashable] = {*measures[0].value.dims, *measures[0].value.coords}
    for measure in measures:
        name = measure.name
        found[free_name(taken, name)] = described(measure.value, MEASURES[name])
        found[free_name(taken, f"{name}_mcse")] = described(
            measure.mcse, f"Monte Carlo standard error of {name}"
        )
    return found


def has_estimates(results: xr.Dataset) -> bool:
    """Say whether results are those of a custom study that returns estimates and their truth."""
    returned = set(results.data_vars)
    return results.attrs.get("kind") == "custom" and {"estimate", "truth"} <= returned


def reference_method(results: xr.Dataset, reference: str | None) -> Any:
    """Return the label of the reference, or None if the estimates come from a single method."""
    if "method" not in results["estimate"].dims:
        if reference is not None:
            raise InputError(
                f"these results have no methods to compare with {shown(reference)}; "
                "drop --reference"
            )
        return None
    labels = {str(label): label for label in results["method"].values.tolist()}
    if reference is None:
        estimate = results["estimate"]
        has_any = estimate.notnull().any([dim for dim in estimate.dims if dim != "method"])
        return list(labels.values())[has_any.values.argmax()]
    return labels[one_of("reference method", str(reference), labels)]


def performance_measures(results: xr.Dataset, reference: str | None, level: float) -> list[Measure]:
    """Return the measures that the results allow, in the order of `MEASURES`."""
    level = check_level(level)
    given = read_estimates(results)
    usable = abs(given.estimate) < np.inf
    e = given.estimate.where(usable) - given.truth
    # Errors that differ by less than this differ only by the rounding of that subtraction.
    rounding = 4 * np.finfo(float).eps * (abs(given.estimate) + abs(given.truth)).where(usable)
    rounding = rounding.fillna(0).max("dataset")

    found = {
        "bias": _bias(e, rounding),
        "empirical_se": _empirical_se(e, rounding),
        "mse": _mean(e**2),
        "n_missing": _n_missing(e, given.attempted),
    }
    if (label := reference_method(results, reference)) is not None:
        place = {"method": results["method"].values.tolist().index(label)}
        e_reference = e.isel(place, drop=True)
        rounding_of_pair = rounding + rounding.isel(place, drop=True)
        found["precision_gain"] = _precision_gain(e, e_reference, rounding_of_pair)
        found["mse_difference"] = _mean(e**2 - e_reference**2)
    inputs = set(results.data_vars)
    if "se" in inputs:
        se = given.se.where(e.notnull())
        found["model_se"] = _model_se(se)
        found["se_error"] = _se_error(se, e.where(se.notnull()), rounding)
    lower, upper = _interval(given, level)
    if inputs & {"se", "lower", "upper"}:
        found["coverage"] = _share(_holds(lower, upper, given.truth))
    if inputs & {"se", "lower", "upper", "pvalue"}:
        found["rejection"] = _share(_rejects(given.pvalue, lower, upper, level))
    return [Measure.of(name, *found[name], given.status) for name in MEASURES if name in found]


def rejection_alone(results: xr.Dataset, alpha: float) -> Measure | None:
    """Return how often a study's `pvalue` is at most `alpha`, where it has no estimates."""
    if "pvalue" not in results.data_vars or has_estimates(results):
        return None
    pvalue = results["pvalue"]
    if ((pvalue < 0) | (pvalue > 1)).any():  # it only shares the name
        return None
    rejects = (pvalue <= alpha).where(pvalue.notnull())
    return Measure.of(f"pvalue <= {alpha:g}", *_share(rejects), results["status"])


def _average(x: xr.DataArray) -> xr.DataArray:
    n = x.count("dataset")
    return x.sum("dataset") / n.where(n > 0)


def _covariance(x: xr.DataArray, y: xr.DataArray) -> xr.DataArray:
    """Return sum((x_i - mean(x)) (y_i - mean(y))) / (n - 1), for x and y with the same gaps."""
    n = x.count("dataset")
    products = (x - _average(x)) * (y - _average(y))
    is_defined = (n > 1) & (abs(_average(x)) < np.inf) & (abs(_average(y)) < np.inf)
    return products.sum("dataset") / (n - 1).where(is_defined)


def _sd(x: xr.DataArray, rounding: xr.DataArray | float = 0.0) -> xr.DataArray:
    """Return the standard deviation, which is exactly 0 for values that differ by rounding."""
    sd = _covariance(x, x) ** 0.5
    width = x.fillna(-np.inf).max("dataset") - x.fillna(np.inf).min("dataset")
    return sd.where((width > rounding) | sd.isnull(), 0.0)


def _mean(x: xr.DataArray) -> _Parts:
    """Return mean(x), with mcse = sd(x) / sqrt(n).

    For the mse, x_i = e_i^2. For its difference, x_i = e_i^2 - r_i^2, with the reference's r_i.
    """
    n = x.count("dataset")
    return _average(x), _sd(x) / n**0.5, n


def _bias(e: xr.DataArray, rounding: xr.DataArray) -> _Parts:
    """Return bias = mean(e), with mcse = sd(e) / sqrt(n)."""
    n = e.count("dataset")
    return _average(e), _sd(e, rounding) / n**0.5, n


def _empirical_se(e: xr.DataArray, rounding: xr.DataArray) -> _Parts:
    """Return s = sd(e), with mcse = s / sqrt(2 (n - 1)).

    With a fixed truth s is the spread of the estimates. With a truth that differs between data
    sets, the spread of the estimates would hold that of the truth too.
    """
    n = e.count("dataset")
    s = _sd(e, rounding)
    return s, s / (2 * (n - 1).where(n > 1)) ** 0.5, n


def _model_se(se: xr.DataArray) -> _Parts:
    """Return m = sqrt(mean(se^2)), with mcse = sd(se^2) / (2 m sqrt(n))."""
    n = se.count("dataset")
    m = _average(se**2) ** 0.5
    # If m is 0 then so is every se, and so is the numerator.
    return m, _sd(se**2) / (2 * m.where(m > 0, 1) * n**0.5), n


def _se_error(se: xr.DataArray, e: xr.DataArray, rounding: xr.DataArray) -> _Parts:
    """Return 100 (m / s - 1), for the model's m and the empirical s of the same data sets.

    Its mcse = 100 sqrt(mcse(m)^2 + m^2 / (2 (n - 1))) / s.
    """
    m, m_mcse, n = _model_se(se)
    s = _sd(e, rounding)
    s = s.where(s > 0)
    mcse = 100 * (m_mcse**2 + m**2 / (2 * (n - 1).where(n > 1))) ** 0.5 / s
    return 100 * (m / s - 1), mcse, n


def _precision_gain(e: xr.DataArray, r: xr.DataArray, rounding: xr.DataArray) -> _Parts:
    """Return 100 (q - 1), where q = var(r) / var(e) and r_i is the reference's error.

    Both are taken over the n data sets that both methods have. With c their correlation,

        mcse = 200 q sqrt((1 - c^2) / (n - 1)).
    """
    both = e.notnull() & r.notnull()
    e, r = e.where(both), r.where(both).transpose(*e.dims)
    n = both.sum("dataset")
    var_e = _covariance(e, e).where(_sd(e, rounding) > 0)
    var_r = _covariance(r, r).where(_sd(r, rounding) > 0)
    q = var_r / var_e
    covariance = _covariance(e, r)
    unexplained = 1 - (covariance / var_e) * (covariance / var_r)
    unexplained = xr.where(unexplained < 1e-13, 0, unexplained)  # c is 1 but for rounding
    return 100 * (q - 1), 200 * q * (unexplained / (n - 1).where(n > 1)) ** 0.5, n


def _interval(given: Estimates, level: float) -> tuple[xr.DataArray, xr.DataArray]:
    """Return a method's own limits if it gives any, and else estimate -+ z se.

    The choice holds for all data sets of a cell, since a mixture of the two would be the coverage
    of neither.
    """
    z = NormalDist().inv_cdf((1 + level) / 2)
    estimate = given.estimate.where(abs(given.estimate) < np.inf)
    has_limits = (given.lower.notnull() | given.upper.notnull()).any("dataset")
    lower = given.lower.where(has_limits, estimate - z * given.se)
    upper = given.upper.where(has_limits, estimate + z * given.se)
    return lower, upper


def _holds(lower: xr.DataArray, upper: xr.DataArray, value: xr.DataArray) -> xr.DataArray:
    """Return 1 where lower <= value <= upper, 0 where not, and NaN where any of them is unknown."""
    is_known = lower.notnull() & upper.notnull() & value.notnull()
    return ((lower <= value) & (value <= upper)).where(is_known)


def _rejects(
    pvalue: xr.DataArray, lower: xr.DataArray, upper: xr.DataArray, level: float
) -> xr.DataArray:
    """Return whether p <= 1 - level or, for a method with no p-values, the interval misses 0."""
    # Unrounded, 1 - 0.9 lies below 0.1, and a bootstrap's p-value of 0.1 would not reject.
    alpha = round(1 - level, 15)
    by_pvalue = (pvalue <= alpha).where(pvalue.notnull())
    by_interval = 1 - _holds(lower, upper, xr.zeros_like(lower))
    return by_pvalue.where(pvalue.notnull().any("dataset"), by_interval)


def _share(outcome: xr.DataArray) -> _Parts:
    """Return p = mean(outcome), with mcse = sqrt(p (1 - p) / n)."""
    n = outcome.count("dataset")
    p = _average(outcome)
    return p, (p * (1 - p) / n.where(n > 1)) ** 0.5, n


def _n_missing(e: xr.DataArray, attempted: xr.DataArray) -> _Parts:
    """Return the k of n attempted data sets with no e_i, with mcse = sqrt(k (1 - k / n))."""
    n = attempted.sum("dataset")
    k = (attempted & e.isnull()).sum("dataset")
    return k, (k * (1 - k / n.where(n > 1))) ** 0.5, n
