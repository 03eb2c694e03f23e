"""A study's work, the task that computes a part of it, and the shapes of a trial's results."""

import time
import traceback
from collections.abc import Iterator
from pathlib import Path

from .._cluster.jobs import Job
from .._storage.damage import DONE, FAILED
from .._storage.growing import Cell
from .common import Record
from .custom import mismatch, shapes_of
from .grid import Grid, Study
from .kinds import KINDS

# The longest that results wait for the one that is to decide their shapes.
_PATIENCE = 8


def compute_job(study: Study, job: Job) -> list[Record]:
    """Return a record for each data set of a job. One that raises is recorded, never redrawn."""
    records = []
    for dataset in job.numbers:
        try:
            record = KINDS[study.grid.kind].compute(study, job.cell, dataset)
            records.append(record | {"status": DONE})
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = f"{frame.name}, {Path(frame.filename).name} line {frame.lineno}"
            records.append(failure(f"{type(error).__name__}: {str(error)[:1000]} (in {place})"))
    return records


def failure(message: str) -> Record:
    """Return the record of a data set that failed."""
    return {"status": FAILED, "error": message.encode(errors="backslashreplace").decode()}


class Shapes:
    """Holds a custom study's records back until the names and shapes of its `outputs` are known.

    The first cell whose first data set succeeds decides them, so that timing does not.
    """

    def __init__(self, grid: Grid) -> None:
        self._checked, self.outputs = grid.kind == "custom", grid.outputs
        self._cells, self._since = list(grid.cells()), 0.0
        self._held: dict[tuple[Cell, int], Record] = {}

    def add(self, cell: Cell, dataset: int, record: Record) -> None:
        """Take a record."""
        self._since = self._since or time.monotonic()
        self._held[cell, dataset] = record

    def decide(self, last: bool) -> bool:
        """Say whether the outputs have just become known. At the `last`, any record will do."""
        if not self._checked or self.outputs is not None:
            return False
        firsts = [self._held.get((cell, 1)) for cell in self._cells] + list(self._held.values())
        for record in firsts:
            if record is None and not last and time.monotonic() < self._since + _PATIENCE:
                break
            if record is not None and record["status"] == DONE:
                self.outputs = shapes_of(record)
                return True
        return False

    def released(self, last: bool) -> Iterator[tuple[Cell, int, Record]]:
        """Yield the records that can be stored."""
        if self._checked and self.outputs is None and not last:
            return
        held, self._held = self._held, {}
        for (cell, dataset), record in held.items():
            fault = self.outputs and record["status"] == DONE and mismatch(record, self.outputs)
            yield cell, dataset, failure(fault) if fault else record
