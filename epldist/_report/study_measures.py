"""Which measures the summary of a study gives, in text, JSON, plots and tables alike."""

from dataclasses import replace
from typing import NamedTuple

import xarray as xr

from .._errors import InputError, unmarked
from .._studies.estimates import INPUTS
from .._studies.measure import Measure
from .._studies.performance import (
    has_estimates,
    performance_measures,
    reference_method,
    rejection_alone,
)
from .._studies.rates import mean_measures, rate_measure, recovery_rates, rejection_rates


class CustomMeasures(NamedTuple):
    """The performance of a study's estimates or why it has none, and the other results' means."""

    performance: list[Measure]
    refusal: str
    means: list[Measure]


def check_reference(results: xr.Dataset, reference: str | None) -> None:
    """Refuse a reference that the results do not have, or have no use for."""
    if reference is None:
        return
    if not has_estimates(results):
        raise InputError(
            "only a custom study with 'estimate' and 'truth' has a reference; drop --reference"
        )
    reference_method(results, reference)


def custom_measures(results: xr.Dataset, level: float, reference: str | None) -> CustomMeasures:
    """Return the measures of a custom study, whose tests have this `level`."""
    means = mean_measures(results)
    if not has_estimates(results):
        rejection = rejection_alone(results, level)
        return CustomMeasures([], "", [rejection, *means] if rejection else means)
    try:
        performance = performance_measures(results, reference, round(1 - level, 15))
    except InputError as error:  # the means and the failures are still worth having
        return CustomMeasures([], unmarked(error.args[0]), means)
    return CustomMeasures(performance, "", [mean for mean in means if mean.name not in INPUTS])


def method_dimension(results: xr.Dataset) -> str | None:
    """Return the dimension whose labels stand side by side in a study's table."""
    if results.attrs["kind"] == "power":
        return "test"
    variable = "status" if results.attrs["kind"] == "custom" else "recovered"
    return "method" if "method" in results[variable].dims else None


def table_measures(results: xr.Dataset, level: float, reference: str | None) -> list[Measure]:
    """Return what the table of any kind of study holds."""
    if results.attrs["kind"] == "power":
        return [replace(rate_measure(rejection_rates(results, level), results), name="rejection")]
    if results.attrs["kind"] == "recovery":
        rates = recovery_rates(results)
        recovered = replace(rate_measure(rates, results), name="recovered")
        others = [rate_measure(rates, results, name) for name in ("spearman", "abs_spearman")]
        return [recovered, *others]
    found = custom_measures(results, level, reference)
    # A method may return its own `coverage` or `bias`, which must not pass for ours.
    ours = {measure.name for measure in found.performance}
    means = [
        replace(mean, name=f"mean of {mean.name}") if mean.name in ours else mean
        for mean in found.means
    ]
    return found.performance + means
