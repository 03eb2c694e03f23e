"""Opening any store, which for a study that may be unfinished takes its grid."""

import xarray as xr

from .._errors import InputError
from .._storage import snapshot
from .._storage.damage import damaged, is_json
from .._storage.growing import is_working, read_study
from .._storage.location import Location, Url
from .._storage.results import read_saved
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
        if (attrs := snapshot.attributes(location)) is None:
            if {"rho", "status"} & set(location.entries()) and not is_json(
                location.read("zarr.json")
            ):
                raise damaged(location, "zarr.json")
            raise InputError(f"there are no epldist results at {location.name}; check the path")
        if not is_working(location):
            return read_saved(location)
        results = read_study(location, layout(grid := Grid.from_json(attrs["study"])), attrs)
    numeric = [name for name, labels in grid.axes.items() if not isinstance(labels[0], str)]
    return results.sortby(numeric) if numeric else results
