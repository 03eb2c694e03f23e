"""Opening any store, which for a study that may be unfinished takes its grid."""

from typing import Any

import numpy as np
import xarray as xr

from .._errors import InputError
from .._storage import snapshot
from .._storage.damage import DONE, SKIPPED, damaged, is_json
from .._storage.growing import is_working, study_attributes
from .._storage.integrity import CHECKSUM
from .._storage.loading import read_study
from .._storage.location import Location, Url
from .._storage.results import read_saved
from .custom import WARNINGS
from .grid import Grid
from .kinds import layout


def open_results(store: Url) -> xr.Dataset:
    """Load a stored check or study into memory.

    Parameters
    ----------
    store : str or path
        A folder, a ``.zip`` file written by `save_results`, or an fsspec URL. A study may be
        unfinished, or still running.

    Returns
    -------
    xarray.Dataset
    """
    location = Location(store)
    with location.access("read"):
        # A run marks its store before it writes the root. Looking in the other order, we cannot
        # take a study that is just being created for a saved result.
        has_root = snapshot.attributes(location) is not None
        if is_working(location) and (attrs := study_attributes(location)) is not None:
            return _open_study(location, attrs)
        if not has_root:
            if {"rho", "status"} & set(location.entries()) and not is_json(
                location.read("zarr.json")
            ):
                raise damaged(location, "zarr.json")
            raise InputError(f"there are no epldist results at {location.name}; check the path")
        return read_saved(location)


def _open_study(location: Location, attrs: dict[str, Any]) -> xr.Dataset:
    grid = Grid.from_json(attrs["study"])
    try:
        results = read_study(location, layout(grid), attrs)
    except InputError:
        # A run may have added a result or a label while we read.
        if (now := study_attributes(location)) in (None, attrs):
            raise
        return _open_study(location, now or attrs)
    for place, cell in zip(np.ndindex(results.status.shape[:-1]), grid.cells(), strict=True):
        if grid.skips(cell):
            status = results.status.values[place]
            status[status != DONE] = SKIPPED
            results.error.values[place] = ""
    if grid.skip:
        results.status.attrs["description"] += f", {SKIPPED}: skipped"
    if grid.kind == "custom":
        results = _as_returned(results, grid)
    numeric = [name for name, labels in grid.axes.items() if not isinstance(labels[0], str)]
    # Labels that came later are sorted too, since they came in an order that timing decided.
    unordered = [*numeric, *(grid.grown or ())]
    return results.sortby(unordered) if unordered else results


def _as_returned(results: xr.Dataset, grid: Grid) -> xr.Dataset:
    """Take out what serves only the store."""
    results = results.drop_vars(CHECKSUM)
    if WARNINGS in results:
        counts = results[WARNINGS]
        results[WARNINGS] = counts.where(counts.notnull() | (results.status != DONE), 0)
        results[WARNINGS].attrs = counts.attrs
    if grid.methods and "truth" in results:  # it is stored with each method's results
        results["truth"] = results["truth"].reduce(np.fmax.reduce, "method", keep_attrs=True)
    return results
