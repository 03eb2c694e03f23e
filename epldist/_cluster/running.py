"""Running jobs as `dask.delayed` tasks, a bounded number at a time."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Generator
from contextlib import closing, nullcontext
from functools import partial
from typing import Any

import dask
from dask.system import CPU_COUNT

from .._errors import RunError
from .._progress import Progress, in_a_task
from .._provenance import Computers, versions
from .clients import OnDemand, Where, resolve_client
from .jobs import Crash, Done, Finished, Job, Parts, Supply
from .messages import relayed
from .tuning import tuned


def run_jobs(
    work: Callable[[Job], Any],
    supply: Supply,
    where: Where,
    long: bool,
    parts: Parts | None = None,
    threads: bool = True,
    topic: str | None = None,
) -> Generator[Finished, None, None]:
    """Yield jobs with their results, in any order and in lists that may be empty.

    Processes on demand start at once for work that is known to be `long`, and else when it proves
    so. With `parts`, a job's units and their parts give the same results when run apart, so that
    one that kills its worker can be singled out. With no client, jobs share `threads` or else run
    in turn. What they say on a `topic` reaches its listener.
    """
    task, nested = partial(_run_timed, work), in_a_task.get()
    scheduler = dask.config.get("scheduler", None) or ("threads" if threads else "sync")
    slots = 1 if nested or scheduler in ("sync", "synchronous") else CPU_COUNT
    while True:
        # A task that sent tasks of its own to its cluster could wait for ever.
        with (
            nullcontext()
            if nested
            else resolve_client(where, math.inf if long else supply.seconds_left)
        ) as client:
            if client is not None:
                from .remote import RemoteRun

                with relayed(client, topic):
                    yield from RemoteRun(client, task, supply, parts).results()
                return
        if not (
            window := list(itertools.islice(supply.jobs(slots), 2 * slots if slots > 1 else 1))
        ):
            return
        tasks = [
            dask.delayed(partial(task, job), name=f"epldist-{n}")() for n, job in enumerate(window)
        ]
        results = dask.compute(*tasks, scheduler="sync" if nested else scheduler)
        finished = [
            Done(job, result, seconds, versions())
            for job, (result, seconds) in zip(window, results, strict=True)
        ]
        for done in finished:
            supply.record(done)
            if isinstance(where, OnDemand):
                where.seconds_spent += done.seconds
        yield finished


def run_blocks(
    kernel: Callable[[range], Any],
    total: int,
    where: Where,
    bar: Progress,
    computers: Computers,
    whole: int = 1,
    long: bool = False,
    threads: bool = True,
) -> list[Any]:
    """Compute `total` numbered units in blocks that begin at multiples of `whole`."""
    supply, blocks = Supply({(): (total, iter(range(total)))}, whole), {}
    with closing(
        run_jobs(partial(_block, kernel), supply, where, long, threads=threads)
    ) as results:
        for job, block, _, theirs in itertools.chain.from_iterable(results):
            if isinstance(block, Crash):
                raise RunError(f"a block of {bar.unit} failed with {block.message}")
            computers.add(theirs)
            blocks[job.numbers[0]] = block
            bar.advance(len(job.numbers))
    return [blocks[first] for first in sorted(blocks)]


def _block(kernel: Callable[[range], Any], job: Job) -> Any:
    return kernel(range(job.numbers[0], job.numbers[-1] + 1))


def _run_timed(work: Callable[[Job], Any], job: Job) -> tuple[Any, float]:
    token = in_a_task.set(True)
    try:
        with tuned():
            start = time.perf_counter()
            return work(job), time.perf_counter() - start
    finally:
        in_a_task.reset(token)
