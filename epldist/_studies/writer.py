"""Passing records on to a store, and telling the user early of failures and warnings."""

import logging
from collections import Counter
from typing import Any

import numpy as np

from .._errors import InputError, printable
from .._storage.damage import DONE, FAILED
from .._storage.growing import StudyStore
from .common import Record
from .custom import WARNINGS
from .faults import failure, with_source
from .grid import Grid
from .kinds import layout
from .outputs import Outputs
from .pilot import FIRST
from .returned import Dimension, Result
from .tasks import Unit


class Writer:
    """Writes to a store, whose `grid` may be larger than the study, and counts what it is given."""

    def __init__(self, store: StudyStore, grid: Grid) -> None:
        self.store, self._grid, self._outputs = store, grid, Outputs(grid)
        self._records: list[tuple[Unit, Record]] = []
        self._warned: set[str] = set()
        # By method, or under "" where there are none.
        self._n_done, self._n_failed = Counter[str](), Counter[str]()
        self.first_error = ""
        # The methods that have succeeded in an earlier run.
        self.proven: set[str] = set()

    @property
    def n_failed(self) -> int:
        """The number of records that were failures."""
        return self._n_failed.total()

    @property
    def n_records(self) -> int:
        """The number of all records."""
        return self._n_done.total() + self.n_failed

    def add(self, unit: Unit, record: Record) -> None:
        """Take a record, which is a failure if its results do not suit the store."""
        if "results" in record:
            try:
                record = self._placed(record)
            except InputError as refusal:
                record = failure(refusal.args[0])
        self._records.append((unit, record := with_source(record)))
        method = unit[0][-1] if self._grid.methods else ""
        if record["status"] != FAILED:
            self._n_done[method] += 1
            return
        self._n_failed[method] += 1
        place = "".join(f"{axis}={label}, " for axis, label in self._grid.labels(unit[0]).items())
        error = printable(f"{place}dataset={unit[1]}: {record['error']}")
        self.first_error = self.first_error or error
        working = {*self.proven, *self._n_done}
        if self._n_failed[method] == FIRST and working and method not in working:
            _tell("a method has failed on all its data sets so far: %s", error)

    def write(self, last: bool = False) -> None:
        """Pass the records on, and make sure that they are written if these are the `last`."""
        if (grid := self._outputs.grid) is not self._grid:
            attrs = {"study": grid.to_json(), "format_version": grid.format_version}
            self.store, self._grid = self.store.relaid(layout(grid), attrs), grid
        for (cell, dataset), record in self._records:
            self.store.add(cell, dataset, record)
        self._records.clear()
        if last:
            self.store.flush()
        self.store.flush_if_due()

    def _placed(self, record: Record) -> Record:
        results, by_kind = dict(record["results"]), Counter[str]()
        has_nan = any(np.isnan(result.values).any() for result in results.values())
        for (kind, message), n in sorted(record["warnings"].items()):
            by_kind[kind] += n
            if kind not in self._warned:
                self._warned.add(kind)
                _tell("a data set gave %s; the store counts these", printable(f"{kind}: {message}"))
        if by_kind:
            counts = np.array(list(by_kind.values()), float)
            results[WARNINGS] = Result(counts, (Dimension(list(by_kind), "warning"),))
        return self._outputs.place(results) | {"has_nan": int(has_nan), "status": DONE}


def _tell(message: str, *values: Any) -> None:
    logging.getLogger("epldist").warning(message, *values)
