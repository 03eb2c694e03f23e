"""What a user's function returns, as arrays of floats that keep their labels."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._core.rows.indexing import Array
from .._errors import InputError, shown

MOST_VALUES = 1_000_000
_LARGEST_EXACT = 2**53


class Dimension(NamedTuple):
    """One dimension of a result: its labels, unless it has only positions, and any name."""

    labels: list[Any] | None = None
    name: str | None = None
    # A DataArray's dimensions keep their names, even beside others with the same labels.
    keeps_name: bool = False


class Result(NamedTuple):
    """An array of floats, with its dimensions."""

    values: Array
    dimensions: tuple[Dimension, ...]

    def labels(self, axis: int) -> list[Any]:
        """Return a dimension's labels, or else its positions from 0."""
        return self.dimensions[axis].labels or list(range(self.values.shape[axis]))


def as_result(what: str, value: Any) -> Result:
    """Convert a number, an array, a dict, a Series, a DataFrame or a DataArray."""
    given, dimensions = value, None
    if isinstance(value, Mapping):
        dimensions = [_dimension(what, value)]
        value = [np.nan if _is_no_value(own) else own for own in value.values()]
    elif isinstance(value, pd.Series | pd.DataFrame):
        dimensions = [_dimension(what, index, index.name) for index in value.axes]
        value = value.to_numpy(object, na_value=np.nan).tolist()
    elif isinstance(value, xr.DataArray):
        dimensions = [_dimension(what, value[dim].to_index(), dim, True) for dim in value.dims]
        value = value.values
    values = _floats(what, value)
    if values is None or (dimensions is not None and len(dimensions) != values.ndim):
        raise InputError(
            f"{what} is {shown(given)}; return a number, a dict or Series of numbers, or an array "
            f"of up to three dimensions, with 1 to {MOST_VALUES:,} numbers"
        )
    return Result(values, tuple(dimensions or [Dimension()] * values.ndim))


def _is_no_value(value: object) -> bool:
    return value is pd.NA or value is np.ma.masked


def _floats(what: str, value: Any) -> Array | None:
    """Return numbers as floats, with NaN for any that are masked; or None for anything else."""
    try:
        array: Any = np.ma.asarray(np.nan if _is_no_value(value) else value)
    except ValueError:  # it is ragged
        return None
    if array.dtype.kind not in "biuf" or array.ndim > 3 or not 0 < array.size <= MOST_VALUES:
        return None
    floats = np.ma.filled(array.astype(float), np.nan)
    if array.dtype.kind in "iu":
        for number in array.data[np.abs(floats) >= _LARGEST_EXACT].tolist():
            if float(number) != number:
                raise InputError(f"{what} holds {number}, which a float would round; split it")
    return np.asarray(floats)


def _dimension(
    what: str, given: Iterable[Any], name: object = None, keeps_name: bool = False
) -> Dimension:
    """Return labels that are all numbers, all booleans, or else all text."""
    labels = [label.item() if isinstance(label, np.number | np.bool_) else label for label in given]
    all_booleans = all(isinstance(label, bool) for label in labels)
    if not all_booleans and not all(map(_is_number, labels)):
        labels = [str(label) for label in labels]
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise InputError(f"{what} has the label {shown(twice)} twice; give each value its own")
    is_word = isinstance(name, str) and name.isidentifier()
    return Dimension(labels, str(name) if is_word else None, keeps_name and is_word)


def _is_number(label: object) -> bool:
    if isinstance(label, bool) or not isinstance(label, int | float):
        return False
    return (
        abs(label) < _LARGEST_EXACT if isinstance(label, numbers.Integral) else math.isfinite(label)
    )
