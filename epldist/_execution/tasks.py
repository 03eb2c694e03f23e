"""Running jobs as `dask.delayed` tasks, a bounded number at a time."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Generator, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import dask
from dask.system import CPU_COUNT

from .provenance import versions
from .tuning import tuned

if TYPE_CHECKING:
    from distributed import Client


class Job(NamedTuple):
    """Numbered units of work, such as replicates or data sets, in one cell of a grid."""

    cell: tuple[Any, ...]
    numbers: Sequence[int]


class Crash(NamedTuple):
    """Stands in for the result of a job that kills every worker that runs it."""

    message: str


class Done(NamedTuple):
    """A job, its result, and the versions of the process that computed it, if any did."""

    job: Job
    result: Any
    versions: dict[str, str] | None


Finished = list[Done]


def run_jobs(
    work: Callable[[Job], Any], jobs: Iterable[Job], client: Client | None, divisible: bool = False
) -> Generator[Finished, None, None]:
    """Yield jobs with their results, in any order and in lists that may be empty.

    The units of `divisible` jobs give the same results when run apart, so that one that kills
    its worker can be singled out.
    """
    task = partial(_run_tuned, work)
    if client is not None:
        from .remote import RemoteRun

        yield from RemoteRun(client, task, jobs, divisible).results()
        return
    waiting = iter(jobs)
    while window := list(itertools.islice(waiting, 2 * CPU_COUNT)):
        tasks = [
            dask.delayed(partial(task, job), name=f"epldist-{n}")() for n, job in enumerate(window)
        ]
        results = dask.compute(*tasks)
        yield [Done(*pair, versions()) for pair in zip(window, results, strict=True)]


def _run_tuned(work: Callable[[Job], Any], job: Job) -> Any:
    with tuned():
        return work(job)
