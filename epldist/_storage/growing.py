"""A study's Zarr store, which survives a kill at any moment.

A chunk or a metadata file is written atomically, but a set of them is not. So the root attributes
are the one authority on shapes and labels: they are written first, and opening the store brings
the arrays into line with them. And a data set counts as done only once its ``status`` says so,
which is written after everything else.
"""

from __future__ import annotations

import json
import re
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import zarr

from .._core.rows.indexing import Array
from .._errors import InputError
from .._labelled.variables import COORDINATES, Variable, coordinate
from .damage import DONE, FAILED, chunk_key, damaged, is_due, unreadable
from .lease import Lease
from .location import Location

# An empty group that marks a store laid out by this module. Attributes would not do: xarray copies
# them into whatever selection of the results a user saves.
WORKING = "working"
DATASETS_A_CHUNK = 100
# These grow with the largest K, so their chunks cannot be tied to today's length.
_SLOT_CHUNKS = {"stage": 20, "item": 20, "position": 20}
_FLUSH_SECONDS = 2.0
_REFILL = "copy it again, or run the study on it to refill it"


Cell = tuple[Any, ...]
Chunk = tuple[Cell, int]


class Layout(NamedTuple):
    """The arrays of a store."""

    axes: dict[str, list[Any]]
    labels: dict[str, list[Any]]
    variables: dict[str, Variable]

    def blank(self, cell: Cell, name: str, values: Array) -> Array:
        """Flag the values of a cell's data sets that are blank, and would not be if finished."""
        labels, variable = dict(zip(self.axes, cell, strict=True)), self.variables[name]
        inner = variable.dims[len(cell) + 1 :]
        if not is_due(name, labels.get("model", "epl")):
            return np.zeros(len(values), bool)
        slots = (slice(labels["n_items"] if dim in _SLOT_CHUNKS else None) for dim in inner)
        values = values[(slice(None), *slots)]
        return np.isnan(values) if variable.dtype == "float64" else values == variable.fill


class StudyStore:
    """The only writer of a store, which it creates, extends or repairs to hold `layout`."""

    def __init__(
        self, location: Location, lease: Lease, layout: Layout, attrs: dict[str, Any]
    ) -> None:
        self._location, self._lease, self._layout = location, lease, layout
        self._buffer: defaultdict[Chunk, dict[int, dict[str, Any]]] = defaultdict(dict)
        self._flushed = time.monotonic()
        self._root = root = attrs
        with location.access("write to"):
            if location.is_local:
                self._sweep()
            if root != location.attributes():
                location.write_group(WORKING, {"n_done": _n_done(location)})
                location.write_group("", root)
            self._group = zarr.open_group(location.zarr_store(), mode="r+", use_consolidated=False)
            labels = layout.labels
            for name, values in labels.items():
                self._conform_coordinate(name, values)
            self._arrays = {
                name: self._conform(name, v, labels) for name, v in layout.variables.items()
            }

    def relaid(self, layout: Layout, attrs: dict[str, Any]) -> StudyStore:
        """Return the same store with further arrays and attributes."""
        self.flush()
        self._lease.confirm()
        return StudyStore(self._location, self._lease, layout, self._root | attrs)

    def describe(self, attrs: dict[str, Any]) -> None:
        """Update the root attributes."""
        if (root := self._root | attrs) != self._root:
            with self._location.access("write to", working=True):
                self._lease.confirm()
                self._location.write_group("", root)
            self._root = root

    def missing(self, cell: Cell, n_datasets: int) -> Iterator[int]:
        """Yield the numbers of a cell's data sets that are not done, failed ones included."""
        for start in range(0, n_datasets, 50 * DATASETS_A_CHUNK):
            region: Any = (
                *self._index(cell),
                slice(start, min(start + 50 * DATASETS_A_CHUNK, n_datasets)),
            )
            with self._location.access("read", working=True):
                done = self._read("status", region) == DONE
                excused = (
                    "has_nan" in self._arrays and done.any() and self._read("has_nan", region) > 0
                )
                for name in self._arrays if done.any() else ():
                    # A chunk that was lost, say in a copy, is computed again.
                    blank = self._layout.blank(cell, name, self._read(name, region))
                    done &= excused | ~blank.any(axis=tuple(range(1, blank.ndim)))
            yield from (start + 1 + np.flatnonzero(~done)).tolist()

    def seal(self) -> None:
        """Record how many data sets are done, so that a lost status can be told from a late one."""
        with self._location.access("write to", working=True):
            n_done = int((self._read("status", ...) == DONE).sum())
            self._location.write_group(WORKING, {"n_done": n_done})

    def _read(self, name: str, region: Any) -> Array:
        """Read a region, first removing any chunks that were cut short."""
        try:
            return np.asarray(self._arrays[name][region])
        except OSError:
            raise
        except Exception:
            for key in list(unreadable(self._arrays[name])):
                self._location.remove(key)
            return np.asarray(self._arrays[name][region])

    def add(self, cell: Cell, dataset: int, record: dict[str, Any]) -> None:
        """Hold a data set's record until the next flush."""
        chunk, row = divmod(dataset - 1, DATASETS_A_CHUNK)
        self._buffer[cell, chunk][row] = record

    def flush_if_due(self) -> None:
        """Write every few seconds: a kill loses little, and tasks share the cost of a write."""
        if time.monotonic() > self._flushed + _FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        """Write all that is held."""
        if self._buffer:
            # Threads overlap the round trips to an object store; no two of them share a chunk.
            with self._location.access("write to", working=True), ThreadPoolExecutor(16) as pool:
                for names in ([name for name in self._arrays if name != "status"], ["status"]):
                    self._lease.confirm()
                    writes = [
                        pool.submit(self._write, name, chunk)
                        for chunk in self._buffer
                        for name in names
                    ]
                    for write in writes:
                        write.result()
            self._buffer.clear()
        self._flushed = time.monotonic()

    def _sweep(self) -> None:
        """Remove what killed writes left in this study's own arrays."""
        folder = Path(self._location.path)
        names = [*self._layout.variables, *self._layout.labels]
        for path in [*folder.glob("*"), *(p for name in names for p in (folder / name).rglob("*"))]:
            if re.search(r"[0-9a-f]{32}\.partial$", path.name):
                path.unlink()

    def _index(self, cell: Cell) -> tuple[int, ...]:
        return tuple(
            labels.index(label)
            for labels, label in zip(self._layout.axes.values(), cell, strict=True)
        )

    def _write(self, name: str, chunk: Chunk) -> None:
        records, array = self._buffer[chunk], self._arrays[name]
        if name != "error" and not any(name in record for record in records.values()):
            return
        start = chunk[1] * DATASETS_A_CHUNK
        region: Any = (*self._index(chunk[0]), slice(start, start + DATASETS_A_CHUNK))
        before = self._read(name, region)
        block = before.copy()
        for row, record in records.items():
            value = record.get(name, array.fill_value)
            corner: Any = (row, *map(slice, np.shape(value)))
            block[corner] = value
        if name != "error" or (block != before).any():
            array[region] = block

    def _conform(
        self, name: str, variable: Variable, labels: dict[str, list[Any]]
    ) -> zarr.Array[Any]:
        outer = _SLOT_CHUNKS | dict.fromkeys(self._layout.axes, 1) | {"dataset": DATASETS_A_CHUNK}
        shape = tuple(len(labels[dim]) for dim in variable.dims)
        chunks = tuple(outer.get(dim, size) for dim, size in zip(variable.dims, shape, strict=True))
        return self._require(name, variable, shape, chunks)

    def _conform_coordinate(self, name: str, labels: list[Any]) -> None:
        kind = "str" if isinstance(labels[0], str) else np.array(labels).dtype.name
        variable = Variable((name,), COORDINATES.get(name, name), kind)
        array = self._require(
            name, variable, (len(labels),), (65_536 if name == "dataset" else 256,)
        )
        if any(unreadable(array)) or np.asarray(array[:]).tolist() != labels:
            for key in list(unreadable(array)):
                self._location.remove(key)
            array[:] = np.array(labels)

    def _require(
        self, name: str, variable: Variable, shape: tuple[int, ...], chunks: tuple[int, ...]
    ) -> zarr.Array[Any]:
        try:
            array = self._group.get(name)
        except ValueError:  # metadata that was cut short
            self._location.remove(f"{name}/zarr.json")
            array = None
        # An axis of whole numbers may have been given a fraction.
        if not isinstance(array, zarr.Array) or (variable.dtype == "float64" != array.dtype):
            return self._group.create_array(
                name,
                overwrite=array is not None,
                shape=shape,
                chunks=chunks,
                dtype=variable.dtype,
                fill_value=variable.fill,
                dimension_names=variable.dims,
                attributes={"description": variable.description},
            )
        if array.shape != shape:
            array.resize(shape)
        return array


def is_working(location: Location) -> bool:
    """Say whether a run fills this store, as opposed to its being a saved copy of results."""
    return not location.is_zip and location.read(f"{WORKING}/zarr.json") is not None


def _n_done(location: Location) -> int:
    """Return how many data sets were done when the last run ended. Releases 1 and 2 do not say."""
    try:
        return int(json.loads(location.read(f"{WORKING}/zarr.json") or b"")["attributes"]["n_done"])
    except (ValueError, KeyError):
        return 0


def read_study(location: Location, layout: Layout, attrs: dict[str, Any]) -> xr.Dataset:
    """Load a study, even one that is being written or was killed half-way through growing."""
    group = zarr.open_group(location.zarr_store(read_only=True), mode="r", use_consolidated=False)
    axes, labels, variables = layout
    n_done = _n_done(location)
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
            array = group.get(name)
        except ValueError:
            raise lost(name) from None
        if isinstance(array, zarr.Array):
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
    whole = (status == DONE) & (found.get("has_nan", 0) == 0)
    for place in np.ndindex(status.shape[:-1]):
        cell = tuple(values[i] for values, i in zip(axes.values(), place, strict=True))
        for name, values in found.items():
            blank = np.argwhere(layout.blank(cell, name, values[place]))
            for index in blank[whole[place][blank[:, 0]]][:1]:
                raise lost(name, (*place, *index))
    for index in np.argwhere((status == FAILED) & (found["error"] == ""))[:1]:
        raise lost("error", index)
    first = next(iter(found.values())).reshape(*status.shape, -1)[..., 0]
    if (status == DONE).sum() < n_done or "status" not in arrays:
        for index in np.argwhere((status != DONE) & ~np.isnan(first) & (first.dtype == float))[:1]:
            raise lost("status", index)
    dataset = xr.Dataset(
        coords={dim: coordinate(dim, values) for dim, values in labels.items()}, attrs=attrs
    )
    for name, variable in variables.items():
        if name != "status":
            found[name][status == DONE if name == "error" else status != DONE] = variable.fill
        dataset[name] = (variable.dims, found[name], {"description": variable.description})
    return dataset
