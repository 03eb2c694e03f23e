"""Saving finished results, and loading them."""

import tempfile
import uuid
from pathlib import Path

import xarray as xr
import zarr
from zarr.core.buffer.cpu import Buffer

from .._errors import InputError
from .._labelled.fitting import Estimated, as_dataset
from . import snapshot
from .growing import is_working
from .location import Location, Url


def read_saved(location: Location) -> xr.Dataset:
    """Load what `save_results` wrote."""
    files = snapshot.read_files(location)
    memory = zarr.storage.MemoryStore({k: Buffer.from_bytes(v) for k, v in files.items()})
    dataset = xr.open_zarr(memory, consolidated=False, chunks=None).load().drop_encoding()
    dataset.attrs.pop(snapshot.OWN, None)
    for name, variable in list(dataset.variables.items()):
        if variable.dtype.kind in "TU":  # text comes back as the objects that it went in as
            dataset[name] = (variable.dims, variable.values.astype(object), variable.attrs)
    return dataset


def save_results(results: xr.Dataset | Estimated, store: Url, overwrite: bool = False) -> None:
    """Write results to Zarr, for `open_results` or plain xarray.

    Parameters
    ----------
    results : xarray.Dataset, Fit or MixtureFit
        Any of epldist's results. A study is saved as a snapshot, which can be read but not resumed.
    store : str or path
        A folder or an fsspec URL. A name that ends in ``.zip`` gives one compact file.
    overwrite : bool
        Whether to replace results saved there before. They stay until the new ones are whole.
        Nothing else is ever replaced, not even the working store of a study.
    """
    results = as_dataset(results)
    if not isinstance(results, xr.Dataset) or not {"format_version", "epldist_version"} <= set(
        results.attrs
    ):
        raise InputError(
            "only a Dataset of epldist's, with its attributes, can be saved; otherwise use to_zarr"
        )
    location = Location(store)
    _check_replaceable(location, overwrite)
    with location.access("write to", working=True), tempfile.TemporaryDirectory() as folder:
        # One chunk a variable compresses best and makes the fewest files.
        encoding = {
            name: {"chunks": v.shape}
            for name, v in results.variables.items()
            if 0 < v.nbytes < 2**27 and v.ndim
        }
        listed = results.drop_encoding().assign_attrs({snapshot.OWN: list(results.variables)})
        listed.to_zarr(folder, mode="w", consolidated=False, encoding=encoding)
        paths = [path for path in sorted(Path(folder).rglob("*")) if path.is_file()]
        snapshot.write_files(
            location, {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
        )


def check_destination(store: Url, overwrite: bool) -> None:
    """Refuse a place that `save_results` could not write to, before the work is done."""
    location = Location(store)
    _check_replaceable(location, overwrite)
    with location.access("write to"):
        probe = f"{uuid.uuid4().hex}.partial"
        if location.is_local:
            folder = next(path for path in (Path(location.path) / probe).parents if path.exists())
            tempfile.TemporaryFile(
                dir=folder.parent if location.is_zip and folder.is_file() else folder
            ).close()
        else:
            location.write(probe, b"")
            location.remove(probe)


def _check_replaceable(location: Location, overwrite: bool) -> None:
    with location.access("read"):
        if not location.entries():
            return
        attrs = snapshot.attributes(location)
        if attrs is None or is_working(location):
            what = "something other than epldist results" if attrs is None else "a study"
            raise InputError(
                f"{location.name} holds {what}, which is never overwritten; choose another store"
            )
        if not overwrite:
            raise InputError(
                f"{location.name} already holds results; choose another store, or add --overwrite"
            )
