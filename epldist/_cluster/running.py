"""Running jobs as `dask.delayed` tasks, a bounded number at a time."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

import dask
from dask.system import CPU_COUNT

from .._errors import RunError
from .._progress import Progress
from .._provenance import Computers, versions
from .clients import Where, resolve_client
from .jobs import Crash, Done, Finished, Job
from .tuning import tuned

if TYPE_CHECKING:
    from distributed import Client

# Tasks start long, which saves on scheduling, and shrink, so that the workers end together.
_TASK_SECONDS = (0.2, 1.5)


def run_jobs(
    work: Callable[[Job], Any],
    jobs: Iterable[Job],
    client: Client | None,
    divisible: bool = False,
    threads: bool = True,
) -> Generator[Finished, None, None]:
    """Yield jobs with their results, in any order and in lists that may be empty.

    The units of `divisible` jobs give the same results when run apart, so that one that kills
    its worker can be singled out. With no client, jobs share `threads` or else run in turn.
    """
    task = partial(_run_tuned, work)
    if client is not None:
        from .remote import RemoteRun

        yield from RemoteRun(client, task, jobs, divisible).results()
        return
    waiting = iter(jobs)
    scheduler = dask.config.get("scheduler", None) or ("threads" if threads else "sync")
    while window := list(itertools.islice(waiting, 2 * CPU_COUNT)):
        tasks = [
            dask.delayed(partial(task, job), name=f"epldist-{n}")() for n, job in enumerate(window)
        ]
        results = dask.compute(*tasks, scheduler=scheduler)
        yield [Done(*pair, versions()) for pair in zip(window, results, strict=True)]


def run_blocks(
    kernel: Callable[[range], Any],
    total: int,
    seconds_each: float,
    client: Where,
    bar: Progress,
    computers: Computers,
    whole: int = 1,
    threads: bool = True,
) -> list[Any]:
    """Compute `total` numbered units in blocks that begin at multiples of `whole`."""
    jobs, blocks = _blocks(total, seconds_each, whole), {}
    with (
        resolve_client(client, total * seconds_each) as found,
        closing(run_jobs(partial(_block, kernel), jobs, found, threads=threads)) as results,
    ):
        for job, block, theirs in itertools.chain.from_iterable(results):
            if isinstance(block, Crash):
                raise RunError(f"a block of {bar.unit} failed with {block.message}")
            computers.add(theirs)
            blocks[job.numbers[0]] = block
            bar.advance(len(job.numbers))
    return [blocks[first] for first in sorted(blocks)]


def _blocks(total: int, seconds_each: float, whole: int) -> Iterator[Job]:
    first = 0
    while left := total - first:
        seconds = min(max(left * seconds_each / 16, _TASK_SECONDS[0]), _TASK_SECONDS[1])
        step = max(1, int(seconds / seconds_each))
        step = min(max(step - step % whole, whole), left)
        yield Job((), range(first, first + step))
        first += step


def _block(kernel: Callable[[range], Any], job: Job) -> Any:
    return kernel(range(job.numbers[0], job.numbers[-1] + 1))


def _run_tuned(work: Callable[[Job], Any], job: Job) -> Any:
    with tuned():
        return work(job)
