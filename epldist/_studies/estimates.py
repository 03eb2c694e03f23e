"""Reading a study's estimates, truths and intervals into arrays of one shape."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from .._errors import InputError, listed, shown
from .._storage.damage import DONE, FAILED, PENDING, SKIPPED

INPUTS = ("estimate", "truth", "se", "lower", "upper", "pvalue")


class Estimates(NamedTuple):
    """Arrays over the dimensions of `estimate`, which are NaN where nothing was given."""

    estimate: xr.DataArray
    truth: xr.DataArray
    se: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray
    pvalue: xr.DataArray
    attempted: xr.DataArray  # the data set has finished or failed
    status: xr.DataArray | None


def read_estimates(results: xr.Dataset) -> Estimates:
    """Align the inputs of `performance`, and refuse values that cannot be what they are named."""
    _require_inputs(results)
    estimate = _numbers(results, "estimate")
    status = _study_status(results)
    done = attempted = xr.ones_like(estimate, bool)
    if status is not None:
        done = done & (status == DONE)
        attempted = attempted & status.isin([DONE, FAILED])

    def read(name: str) -> xr.DataArray:
        # The truth may be an axis of the grid. An axis named `se` is no method's standard error.
        if name != "truth" and name not in results.data_vars:
            return xr.full_like(estimate, np.nan)
        return _aligned(name, _numbers(results, name), estimate).where(done)

    estimate, truth, se, lower, upper, pvalue = map(read, INPUTS)
    _refuse(abs(truth) == np.inf, "truth is infinite")
    _refuse(se < 0, "se is negative")
    _refuse(lower > upper, "lower is above upper")
    _refuse((pvalue < 0) | (pvalue > 1), "pvalue is outside 0 to 1")
    if status is not None:
        # A label of other cells, such as the fifth item where there are three, is not missing here.
        across = [dim for dim in ("method", "dataset") if dim in estimate.dims]
        is_known = (estimate.notnull() | truth.notnull()).any(across)
        labels = [dim for dim in estimate.dims if dim not in status.dims]
        applies = is_known | ~is_known.any(labels)
        attempted, pvalue = attempted & applies, pvalue.where(applies)
        status = status.where(applies, SKIPPED)
    return Estimates(estimate, truth, se, lower, upper, pvalue, attempted, status)


def _require_inputs(results: xr.Dataset) -> None:
    if not isinstance(results, xr.Dataset):
        raise InputError(
            f"performance takes an xarray Dataset, got a {type(results).__name__}; "
            "use open_results for a store, or to_xarray for a DataFrame"
        )
    for name in ("estimate", "truth"):
        if name not in results.variables:
            raise InputError(
                f"these results have no '{name}', only {listed(results.data_vars) or 'labels'}; "
                "performance needs 'estimate' and 'truth', so rename or add it"
            )
    if not results["estimate"].sizes.get("dataset"):
        raise InputError(
            "'estimate' has no values along a dimension 'dataset'; "
            "give that name to the dimension of the repetitions"
        )


def _numbers(results: xr.Dataset, name: str) -> xr.DataArray:
    if results[name].dtype.kind not in "biuf":
        raise InputError(f"'{name}' must hold numbers, not {results[name].dtype}; convert it")
    return results[name].astype(float)


def _study_status(results: xr.Dataset) -> xr.DataArray | None:
    """Return a study's `status`; another Dataset may use the name for, say, an optimiser's code."""
    if "status" not in results.data_vars:
        return None
    status, estimate = results["status"], results["estimate"]
    if not set(status.dims) <= set(estimate.dims) or status.dtype.kind not in "iu":
        return None
    if "study" in results.attrs:
        return status
    has_our_codes = status.isin([PENDING, DONE, FAILED, SKIPPED]).all()
    agrees = ((status == DONE) | estimate.isnull()).all()
    return status if has_our_codes and agrees else None


def _aligned(name: str, values: xr.DataArray, estimate: xr.DataArray) -> xr.DataArray:
    """Give values the dimensions of the estimates, and never a dimension more."""
    variable = values.variable
    if extra := [str(dim) for dim in values.dims if dim not in estimate.dims]:
        # Arrays without labels have the dimensions NAME_0, NAME_1, ... and match by position.
        partners = [str(dim) for dim in estimate.dims if dim not in values.dims]
        partners = [dim for dim in partners if dim.removeprefix("estimate_").isdigit()]
        pairs = {f"{name}_{dim.removeprefix('estimate_')}": dim for dim in partners}
        matches = set(pairs) == set(extra) and all(
            np.array_equal(values[own], estimate[partner]) for own, partner in pairs.items()
        )
        if not matches:
            raise InputError(
                f"'{name}' runs over {listed(extra)}, which cannot be matched with the dimensions "
                f"of 'estimate' ({listed(estimate.dims)}); give both the same labels"
            )
        variable = xr.Variable([pairs.get(str(dim), dim) for dim in values.dims], values.values)
    spread = variable.set_dims(dict(estimate.sizes)).transpose(*estimate.dims)
    return estimate.copy(data=spread.values)


def _refuse(wrong: xr.DataArray, what: str) -> None:
    if not wrong.any():
        return
    first = np.argwhere(wrong.values)[0]
    place = listed(
        f"{dim} = {shown(wrong[dim].values[i])}" for dim, i in zip(wrong.dims, first, strict=True)
    )
    raise InputError(f"{what} at {place}; correct it, or make it NaN where it is unknown")
