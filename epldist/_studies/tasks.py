"""The task that computes a part of a study, and the records that it returns."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from .._cluster.jobs import Job
from .._cluster.messages import sender
from .._storage.damage import DONE
from .._storage.growing import Cell
from . import custom
from .common import Record
from .faults import counting_warnings, failure_of
from .grid import Grid, Study
from .kinds import KINDS
from .overdue import Stopwatch, within

# A place in a store: a cell, whose last label may be a method, and a data set's number.
Unit = tuple[Cell, int]


def methods_of(grid: Grid, cell: Cell) -> tuple[str, ...]:
    """Return the methods that a job's cell ends in, if the study has any."""
    return cell[-1] if grid.methods else ()


def _narrowed(job: Job) -> Cell:
    """Return a job's cell, with just one method if that is to run alone."""
    return job.cell if job.part is None else (*job.cell[:-1], (job.part,))


def units_of(grid: Grid, job: Job) -> Iterator[Unit]:
    """Yield the places of a job's records. With methods, its cell ends in those that are to run."""
    cells = [(*job.cell[:-1], name) for name in _narrowed(job)[-1]] if grid.methods else [job.cell]
    return ((cell, dataset) for dataset in job.numbers for cell in cells)


def compute_job(study: Study, job: Job, topic: str | None = None) -> list[Record]:
    """Return a record for each unit of a job. One that raises is recorded, never redrawn.

    A data set that runs long is reported on the `topic`.
    """
    grid, records = study.grid, []
    with Stopwatch(sender(topic), job.cell) as stopwatch:
        for dataset in job.numbers:
            stopwatch.start(dataset)
            if grid.methods:
                records += _methods_on(study, _narrowed(job), dataset, stopwatch)
            elif grid.kind == "custom":
                records.append(_watched(study, partial(custom.run_trial, study, job.cell, dataset)))
            else:
                compute = partial(KINDS[grid.kind].compute, study, job.cell, dataset)
                records.append(within(study.timeout, partial(_caught, compute)))
    return records


def _methods_on(study: Study, cell: Cell, dataset: int, stopwatch: Stopwatch) -> list[Record]:
    """Generate a data set once, and run each method on it."""
    values = study.grid.labels(cell)
    names, records = values.pop("method"), []
    made = _watched(study, partial(custom.generate_data, study, values, dataset))
    if made["status"] != DONE:
        return [made] * len(names)
    for name in names:
        stopwatch.start(dataset, name)
        run = partial(custom.run_method, study, values, dataset, name, made["results"])
        records.append(_watched(study, run, made["warnings"]))
    return records


def _watched(
    study: Study, compute: Callable[[], Any], earlier: Counter[tuple[str, str]] | None = None
) -> Record:
    """Return the record of a user's function: its "results", and the "warnings" that it gave."""
    with counting_warnings() as warned:
        warned.update(earlier)
        return within(
            study.timeout, partial(_caught, lambda: {"results": compute(), "warnings": warned})
        )


def _caught(compute: Callable[[], Record]) -> Record:
    try:
        return compute() | {"status": DONE}
    except (Exception, SystemExit) as error:
        return failure_of(error)
