"""Loading a study's working store, or naming a file that it has lost."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
import zarr

from .._core.rows.indexing import Array
from .._errors import InputError, listed
from .._results.variables import coordinate
from .damage import DONE, FAILED, chunk_key, damaged, unreadable
from .growing import Layout, n_done_at_last_end
from .integrity import CHECKSUM, surely_damaged
from .location import Location

_REFILL = "copy it again, or run the study on it to refill it"


def read_study(location: Location, layout: Layout, attrs: dict[str, Any]) -> xr.Dataset:
    """Load a study, even one that is being written or was killed half-way through growing."""
    store = location.zarr_store(read_only=True)
    axes, labels, variables, _ = layout
    n_done = n_done_at_last_end(location)
    arrays: dict[str, zarr.Array[Any]] = {}

    def lost(name: str, index: Iterable[int] = ()) -> InputError:
        key = f"{name}/zarr.json"
        if name in arrays:
            key = chunk_key(arrays[name], np.array(list(index)) // arrays[name].chunks)
        return damaged(location, key, _REFILL)

    def load(name: str) -> Array:
        variable = variables[name]
        shape = [len(labels[dim]) for dim in variable.dims]
        values = np.full(
            shape, variable.fill, object if variable.dtype == "str" else variable.dtype
        )
        try:
            array = zarr.open_array(store, path=name, mode="r", zarr_format=3)
        except FileNotFoundError:  # a killed run had yet to create it, or it was lost
            return values
        except ValueError:
            raise lost(name) from None
        arrays[name] = array
        region = tuple(slice(min(sizes)) for sizes in zip(array.shape, shape, strict=True))
        try:
            values[region] = array[region]
        except Exception:
            for key in unreadable(array):
                raise damaged(location, key, _REFILL) from None
            raise
        return values

    # Status is read first, as it is written last.
    status = load("status")
    found = {name: status if name == "status" else load(name) for name in variables}
    done = status == DONE
    for place in np.ndindex(status.shape[:-1]):
        own = {name: values[place] for name, values in found.items()}
        if CHECKSUM in own:
            for row in np.flatnonzero(surely_damaged(own, done[place]))[:1]:
                names = [name for name in variables if name not in ("error", "status", CHECKSUM)]
                if own[CHECKSUM][row] == 0 and attrs["format_version"] > 2:
                    names = [CHECKSUM]
                raise _altered(location, names, arrays, (*place, row))
            continue
        cell = tuple(values[i] for values, i in zip(axes.values(), place, strict=True))
        for name, values in own.items():
            blank = np.argwhere(layout.blank(cell, name, values))
            for index in blank[done[place][blank[:, 0]]][:1]:
                raise lost(name, (*place, *index))
    for index in np.argwhere((status == FAILED) & (found["error"] == ""))[:1]:
        raise lost("error", index)
    first = next(iter(found.values())).reshape(*status.shape, -1)[..., 0]
    if (status == DONE).sum() < n_done or "status" not in arrays:
        written = ~np.isnan(first) & (first.dtype == float) | (found.get(CHECKSUM, 0) != 0)
        for index in np.argwhere(~done & written)[:1]:
            raise lost("status", index)
    dataset = xr.Dataset(
        coords={dim: coordinate(dim, values) for dim, values in labels.items()}, attrs=attrs
    )
    for name, variable in variables.items():
        if name != "status":
            found[name][status == DONE if name == "error" else status != DONE] = variable.fill
        dataset[name] = (variable.dims, found[name], {"description": variable.description})
    return dataset


def _altered(
    location: Location,
    names: Iterable[str],
    arrays: dict[str, zarr.Array[Any]],
    index: tuple[Any, ...],
) -> InputError:
    """Return the refusal of a data set whose results are not those written, naming the file."""
    keys = []
    for name in names:
        if (array := arrays.get(name)) is None:
            return damaged(location, f"{name}/zarr.json", _REFILL)
        outer = np.array(index) // array.chunks[: len(index)]
        keys += [
            chunk_key(array, [*outer, *i]) for i in np.ndindex(array.cdata_shape[len(index) :])
        ]
    absent = [key for key in keys if location.read(key) is None]
    # A method that ran before another brought a result has no file for it, so there may be several.
    if absent:
        return damaged(location, "' or '".join(absent[:8]), _REFILL)
    return InputError(
        f"{location.name} holds values other than those written, in one of {listed(keys)}; "
        f"{_REFILL}"
    )
