"""A study's work, cut into jobs, and the task that computes one."""

import itertools
import traceback
from collections.abc import Iterator
from pathlib import Path

from .._cluster.jobs import Job
from .._storage.damage import DONE, FAILED
from .._storage.growing import DATASETS_A_CHUNK, Cell, StudyStore
from .common import Record
from .grid import Study
from .kinds import KINDS

# A large study gets tasks long enough for one driver to feed hundreds of workers; a small one gets
# short tasks, so that it still spreads over a cluster.
_TASK_SECONDS = (0.2, 3.0)


def dataset_seconds(study: Study, cell: Cell) -> float:
    """Return the rough cost of one data set."""
    return float(KINDS[study.grid.kind].seconds(study, cell))


def missing_jobs(study: Study, store: StudyStore, cost: float) -> Iterator[Job]:
    """Yield jobs for the data sets that the store lacks, which cost `cost` seconds in all."""
    seconds = min(max(cost / 200, _TASK_SECONDS[0]), _TASK_SECONDS[1])
    # The largest cells go first, so that the run ends on short tasks.
    for cell in sorted(study.grid.cells(), key=lambda cell: -dataset_seconds(study, cell)):
        size = min(max(1, round(seconds / dataset_seconds(study, cell))), DATASETS_A_CHUNK)
        missing = store.missing(cell, study.grid.n_datasets)
        while numbers := list(itertools.islice(missing, size)):
            yield Job(cell, numbers)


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
