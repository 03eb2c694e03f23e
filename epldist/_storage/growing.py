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
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr

from .._core.rows.indexing import Array
from .._results.variables import COORDINATES, Variable
from .damage import DONE, PENDING, is_due, unreadable
from .integrity import CHECKSUM, DATASETS_A_CHUNK, checksums, perhaps_damaged, surely_damaged
from .lease import Lease
from .location import Location

# An empty group that marks a store laid out by this module. Attributes would not do: xarray copies
# them into whatever selection of the results a user saves.
WORKING = "working"
# A copy of the root attributes, without which nothing else could be read or extended.
_SPARE = f"{WORKING}/study"
# These grow with the largest K, so their chunks cannot be tied to today's length.
_SLOT_CHUNKS = {"stage": 20, "item": 20, "position": 20}
_ROOM_FOR_LABELS = 16
_FLUSH_SECONDS = 2.0


Cell = tuple[Any, ...]
Chunk = tuple[Cell, int]


class Layout(NamedTuple):
    """The arrays of a store. The labels of some dimensions are `growing`."""

    axes: dict[str, list[Any]]
    labels: dict[str, list[Any]]
    variables: dict[str, Variable]
    growing: tuple[str, ...] = ()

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
            if root != location.attributes() or root != _spare_attributes(location):
                location.write_group(WORKING, {"n_done": n_done_at_last_end(location)})
                self._write_root(root)
            self._group = zarr.open_group(location.zarr_store(), mode="r+", use_consolidated=False)
            labels = layout.labels
            for name, values in labels.items():
                self._conform_coordinate(name, values)
            # A chunk of NaN gets a file too, so that one which is lost can be named.
            with zarr.config.set({"array.write_empty_chunks": CHECKSUM in layout.variables}):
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
                self._write_root(root)
            self._root = root

    def _write_root(self, root: dict[str, Any]) -> None:
        self._location.write_group(_SPARE, root)
        self._location.write_group("", root)

    def status(self, cell: Cell, n_datasets: int) -> Array:
        """Return the status of a cell's data sets. One that has lost a value is pending again."""
        parts = []
        for start in range(0, n_datasets, 50 * DATASETS_A_CHUNK):
            stop = min(start + 50 * DATASETS_A_CHUNK, n_datasets)
            region: Any = (*self._index(cell), slice(start, stop))
            with self._location.access("read", working=True):
                status = self._read("status", region).copy()
                if (done := status == DONE).any():
                    values = {name: self._read(name, region) for name in self._arrays}
                    status[self._lost(cell, values, done)] = PENDING
            parts.append(status)
        return np.concatenate(parts)

    def _lost(self, cell: Cell, values: dict[str, Array], done: Array) -> Array:
        if CHECKSUM in values:
            return np.asarray(surely_damaged(values, done) | perhaps_damaged(values, done))
        blanks = (self._layout.blank(cell, name, own) for name, own in values.items())
        return np.asarray(done & np.any([b.reshape(len(b), -1).any(axis=1) for b in blanks], 0))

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
        if CHECKSUM in self._arrays and record["status"] == DONE:
            record = record | {CHECKSUM: checksums(record, 1)[0]}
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
        is_given = any(name in record for record in records.values())
        if not is_given and name != "error" and CHECKSUM not in self._arrays:
            return
        start = chunk[1] * DATASETS_A_CHUNK
        region: Any = (*self._index(chunk[0]), slice(start, start + DATASETS_A_CHUNK))
        before = self._read(name, region)
        block = before.copy()
        for row, record in records.items():
            value = record.get(name, array.fill_value)
            corner: Any = (row, *map(slice, np.shape(value)))
            block[row], block[corner] = array.fill_value, value
        if name != "error" or (block != before).any():
            array[region] = block

    def _conform(
        self, name: str, variable: Variable, labels: dict[str, list[Any]]
    ) -> zarr.Array[Any]:
        outer = _SLOT_CHUNKS | dict.fromkeys(self._layout.axes, 1) | {"dataset": DATASETS_A_CHUNK}
        shape = tuple(len(labels[dim]) for dim in variable.dims)
        outer |= {dim: max(len(labels[dim]), _ROOM_FOR_LABELS) for dim in self._layout.growing}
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
    marks = (f"{folder}/zarr.json" for folder in (WORKING, _SPARE))
    return not location.is_zip and any(location.read(key) is not None for key in marks)


def study_attributes(location: Location) -> dict[str, Any] | None:
    """Return a store's root attributes, from their copy if the root file is lost."""
    return location.attributes() or _spare_attributes(location)


def _spare_attributes(location: Location) -> dict[str, Any] | None:
    return location.ours(location.read(f"{_SPARE}/zarr.json"))


def n_done_at_last_end(location: Location) -> int:
    """Return how many data sets were done when the last run ended. Releases 1 and 2 do not say."""
    try:
        return int(json.loads(location.read(f"{WORKING}/zarr.json") or b"")["attributes"]["n_done"])
    except (ValueError, KeyError):
        return 0
