"""The task that computes a part of a study, and the records that it returns."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from .._cluster.jobs import Job
from .._storage.damage import DONE
from .._storage.growing import Cell
from . import custom
from .common import Record
from .faults import counting_warnings, failure_of
from .grid import Grid, Study
from .kinds import KINDS

# A place in a store: a cell, whose last label may be a method, and a data set's number.
Unit = tuple[Cell, int]


def units_of(grid: Grid, job: Job) -> Iterator[Unit]:
    """Yield the places of a job's records. With methods, its cell ends in those that are to run."""
    cells = [(*job.cell[:-1], name) for name in job.cell[-1]] if grid.methods else [job.cell]
    return ((cell, dataset) for dataset in job.numbers for cell in cells)


def compute_job(study: Study, job: Job) -> list[Record]:
    """Return a record for each unit of a job. One that raises is recorded, never redrawn."""
    grid = study.grid
    if grid.methods:
        return [record for n in job.numbers for record in _methods_on(study, job.cell, n)]
    if grid.kind == "custom":
        return [_watched(partial(custom.run_trial, study, job.cell, n)) for n in job.numbers]
    return [_caught(partial(KINDS[grid.kind].compute, study, job.cell, n)) for n in job.numbers]


def _methods_on(study: Study, cell: Cell, dataset: int) -> list[Record]:
    """Generate a data set once, and run each method on it."""
    values = study.grid.labels(cell)
    names = values.pop("method")
    made = _watched(partial(custom.generate_data, study, values, dataset))
    if made["status"] != DONE:
        return [made] * len(names)
    run = partial(custom.run_method, study, values, dataset)
    return [_watched(partial(run, name, made["results"]), made["warnings"]) for name in names]


def _watched(compute: Callable[[], Any], earlier: Counter[tuple[str, str]] | None = None) -> Record:
    """Return the record of a user's function: its "results", and the "warnings" that it gave."""
    with counting_warnings() as warned:
        warned.update(earlier)
        return _caught(lambda: {"results": compute(), "warnings": warned})


def _caught(compute: Callable[[], Record]) -> Record:
    try:
        return compute() | {"status": DONE}
    except (Exception, SystemExit) as error:
        return failure_of(error)
