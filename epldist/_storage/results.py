"""Saving finished results, and loading them."""

import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import xarray as xr
import zarr
from zarr.core.buffer.cpu import Buffer

from .._errors import InputError
from .._results.base_fit import BaseFit
from .._results.fit import as_dataset
from . import snapshot
from .damage import ARRAY_FILE, chunks_of, damaged, is_json, may_be_blank, unreadable
from .growing import is_working
from .lease import FOLDER, Lease
from .location import Location, Url


def read_saved(location: Location) -> xr.Dataset:
    """Load what `save_results` wrote, or name a file that is lost or is not as it was saved."""
    files = snapshot.read_files(location)
    attrs = location.ours(files.get(snapshot.ROOT)) or {}
    snapshot.verify(location, files, attrs)
    names = {key.partition("/")[0] for key in files if ARRAY_FILE.fullmatch(key)}
    metadata = [
        f"{name}/{snapshot.ROOT}" for name in sorted({*names, *attrs.get(snapshot.OWN, ())})
    ]
    for key in [snapshot.ROOT, *metadata]:
        if not files.get(key) or (key.endswith(snapshot.ROOT) and not is_json(files[key])):
            raise damaged(location, key)
    memory = zarr.storage.MemoryStore({k: Buffer.from_bytes(v) for k, v in files.items()})
    arrays = dict(zarr.open_group(memory, mode="r", use_consolidated=False).arrays())
    try:
        dataset = xr.open_zarr(memory, consolidated=False, chunks=None).load().drop_encoding()
    except Exception:
        for array in arrays.values():
            for key in unreadable(array):
                raise damaged(location, key) from None
        raise
    if dataset.attrs.pop(snapshot.MANIFEST, None) is None:
        for name, array in arrays.items():
            absent = [key for key, _ in chunks_of(array) if key not in files]
            # Some chunks of a large study, which has several, may be blank while others are not.
            whole = len(absent) == array.nchunks or "study" not in attrs
            if absent and whole and not may_be_blank(dataset, name):
                raise damaged(location, absent[0])
    dataset.attrs.pop(snapshot.OWN, None)
    for name, variable in list(dataset.variables.items()):
        if variable.dtype.kind in "TU":  # text comes back as the objects that it went in as
            dataset[name] = (variable.dims, variable.values.astype(object), variable.attrs)
    # Zarr lists arrays in an order that changes from run to run, and tables would follow it.
    parts = (dataset.data_vars, dataset.coords)
    variables, coords = ({n: part[n].variable for n in sorted(part, key=str)} for part in parts)
    return xr.Dataset(variables, coords, dataset.attrs)


def save_results(results: xr.Dataset | BaseFit, store: Url, overwrite: bool = False) -> None:
    """Write results to Zarr, for `open_results` or plain xarray.

    Parameters
    ----------
    results : xarray.Dataset, Fit or MixtureFit
        Any of epldist's results. A study is saved as a snapshot, which can be read but not resumed.
    store : str or path
        A folder or an fsspec URL. A name that ends in ``.zip`` gives one compact file.
    overwrite : bool
        Whether to replace results saved there before. They stay until the new ones are whole.
        Nothing else is ever replaced, not even the working store of a study. Of two saves at the
        same time, one is refused.
    """
    results = as_dataset(results)
    if not isinstance(results, xr.Dataset) or not {"format_version", "epldist_version"} <= set(
        results.attrs
    ):
        raise InputError(
            "only a Dataset of epldist's, with its attributes, can be saved; otherwise use to_zarr"
        )
    location = Location(store)
    before = _check_replaceable(location, overwrite)
    with location.access("write to", working=True), tempfile.TemporaryDirectory() as folder:
        # One chunk a variable compresses best and makes the fewest files.
        encoding = {
            name: {"chunks": v.shape}
            for name, v in results.variables.items()
            if 0 < v.nbytes < 2**27 and v.ndim
        }
        listed = results.drop_encoding().assign_attrs({snapshot.OWN: list(results.variables)})
        listed.attrs.pop(snapshot.MANIFEST, None)  # of a result that was opened with plain xarray
        listed.to_zarr(folder, mode="w", consolidated=False, encoding=encoding)
        paths = [path for path in sorted(Path(folder).rglob("*")) if path.is_file()]
        files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
        with _alone(location):
            if _check_replaceable(location, overwrite) != before:
                raise InputError(
                    f"another save to {location.name} came first, and its result is kept; "
                    "choose another store, or save again"
                )
            snapshot.write_files(location, snapshot.listed(files))


@contextmanager
def _alone(location: Location) -> Iterator[None]:
    """Keep other writers out. A zip cannot hold a lease, so its own lies beside it."""
    holder = Location(f"{location.url}.{FOLDER}") if location.is_zip else location
    holder.name = location.name
    try:
        with Lease(holder):
            yield
    finally:
        if location.is_zip and location.is_local:
            with suppress(OSError):
                Path(holder.path).rmdir()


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


def _check_replaceable(location: Location, overwrite: bool) -> bytes | None:
    """Refuse a place that must not be written to, and return the fingerprint of what it holds."""
    with location.access("read"):
        if not set(location.entries()) - {FOLDER}:
            return None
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
        return snapshot.fingerprint(location)
