"""Running jobs on a distributed cluster, whose workers and scheduler may come and go."""

from __future__ import annotations

import itertools
import logging
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, NamedTuple

import cloudpickle
import dask
from distributed import Client, Future, KilledWorker

from .._errors import InputError, RunError
from .cluster import timeout
from .provenance import build
from .tasks import Crash, Finished, Job

# A strike is one KilledWorker error, which Dask gives to every task that the dying workers held.
# After the first a job is split and queued again; after the second it runs with nothing beside it,
# so that later deaths can be its own doing; the fourth is recorded as its failure.
_STRIKES_TO_ISOLATE = 2
_STRIKES_TO_FAIL = 4


class _Attempt(NamedTuple):
    job: Job
    strikes: int = 0


def _make_shim() -> Callable[[str, bytes, bytes], tuple[str | None, Any]]:
    # A nested function is pickled by value, so it runs, and can explain, where epldist is missing.
    def shim(expected: str, task: bytes, job: bytes) -> tuple[str | None, Any]:
        import pickle

        try:
            import epldist
        except ImportError as error:
            return (
                f"a worker cannot import epldist ({error}); install {expected} on every worker",
                None,
            )
        found = str(getattr(epldist, "__version__", "of unknown version"))
        if found == expected.partition("+")[0]:
            try:
                from epldist._execution.provenance import build

                found = build()
            except ImportError:
                pass
        if found != expected:
            return (
                f"a worker has epldist {found}, but this is {expected}; install the same on both",
                None,
            )
        try:
            function = pickle.loads(task)
        except Exception as error:
            return (
                f"a worker cannot load your function ({error!r}); install what it imports there",
                None,
            )
        return None, function(pickle.loads(job))

    return shim


class RemoteRun:
    """Keeps a cluster fed with a bounded number of tasks, and gathers what they return."""

    def __init__(
        self, client: Client, task: Callable[[Job], Any], jobs: Iterable[Job], divisible: bool
    ) -> None:
        self._client = client
        try:
            self._task = cloudpickle.dumps(task)
        except Exception as error:
            raise InputError(
                f"your function cannot be sent to workers ({error}); keep open files, locks and "
                "connections out of it"
            ) from None
        self._shim = dask.delayed(_make_shim(), name="epldist", traverse=False)
        self._divisible = divisible
        self._fresh = map(_Attempt, jobs)
        self._again: deque[_Attempt] = deque()
        self._suspects: deque[_Attempt] = deque()
        self._flight: dict[Future[Any], _Attempt] = {}
        self._threads = 0
        self._looked = -1e9
        self._staffed = time.monotonic()
        self._told = False

    def results(self) -> Iterator[Finished]:
        """Yield what has finished, many times a second."""
        try:
            self._check_python()
            while True:
                self._watch()
                self._submit()
                if not self._flight:
                    return
                finished = self._collect()
                yield finished
                if not finished:
                    time.sleep(0.05)
        finally:
            for future in self._flight:
                future.release()

    def _ask(self, request: Callable[..., Any], **arguments: Any) -> Any:
        """Call the scheduler, which counts as lost if it does not answer."""
        if self._client.status == "running":
            with suppress(OSError, CancelledError):  # timeouts and closed connections are OSErrors
                return request(callback_timeout=max(30, timeout("scheduler", 10)), **arguments)
        raise self._lost()

    def _lost(self) -> RunError:
        return RunError("lost the connection to the Dask scheduler")

    def _check_python(self) -> None:
        # Pickled code crashes another version of Python, before the shim can say anything.
        async def fetch() -> Any:
            workers = await self._client.scheduler.broadcast(
                msg={"op": "versions"}, on_error="ignore"
            )
            return [await self._client.scheduler.versions(), *workers.values()]

        mine = "{}.{}".format(*sys.version_info)
        for report in self._ask(lambda **limit: self._client.sync(fetch, **limit)):
            theirs = ".".join(report["packages"]["python"].split(".")[:2])
            if theirs != mine:
                raise RunError(
                    f"the cluster runs Python {theirs}, but this is Python {mine}; "
                    "use the same on both"
                )

    def _watch(self) -> None:
        now = time.monotonic()
        if now < self._looked + 1:
            return
        self._looked = now
        self._threads = sum(self._ask(self._client.nthreads).values())
        patience = timeout("worker", 60)
        if self._threads:
            self._staffed, self._told = now, False
        elif now - self._staffed > patience:
            raise RunError(
                f"the cluster has had no workers for {patience:g} s; "
                "start some with 'dask worker', or "
                "wait longer by setting DASK_EPLDIST__WORKER_TIMEOUT=15m"
            )
        elif now - self._staffed > 3 and not self._told:
            self._told = True
            logging.getLogger("epldist").warning(
                "the cluster has no workers; waiting up to %g s for one", patience
            )

    def _submit(self) -> None:
        # Enough to keep every thread busy, and to show an autoscaler that there is more to do.
        room = 32 + 8 * self._threads - len(self._flight)
        if (
            any(attempt.strikes >= _STRIKES_TO_ISOLATE for attempt in self._flight.values())
            or room < 8
        ):
            return
        attempts = [self._again.popleft() for _ in range(min(room, len(self._again)))]
        attempts += itertools.islice(self._fresh, room - len(attempts))
        if not attempts and not self._flight and self._suspects:
            attempts = [self._suspects.popleft()]
        if not attempts:
            return
        # Dask starts equal tasks in falling order of their keys, so a countdown keeps ours.
        name = f"epldist-{uuid.uuid4().hex}"
        tasks = [
            self._shim(
                build(),
                self._task,
                cloudpickle.dumps(attempt.job),
                dask_key_name=f"{name}-{len(attempts) - place:06d}",
            )
            for place, attempt in enumerate(attempts)
        ]
        try:
            futures = self._client.compute(tasks, optimize_graph=False)
        except Exception:
            if self._client.status != "running":
                raise self._lost() from None
            raise
        self._flight.update(zip(futures, attempts, strict=True))

    def _collect(self) -> Finished:
        finished: Finished = []
        ready = []
        for future in list(self._flight):
            if future.status == "finished":
                ready.append(future)
            elif future.status == "cancelled":
                raise RunError("the Dask scheduler was lost or restarted, or it cancelled the work")
            elif future.status == "error":
                error = future.exception()
                if not isinstance(error, KilledWorker):
                    raise error
                finished += self._strike(self._flight.pop(future))
        for future, (problem, result) in zip(ready, self._gather(ready), strict=False):
            if problem:
                raise RunError(problem)
            finished.append((self._flight.pop(future).job, result))
        return finished

    def _gather(self, futures: list[Future[Any]]) -> list[Any]:
        """Fetch results, or none if one died with its worker: Dask then computes it again."""

        async def fetch() -> Any:
            return await self._client.gather(futures, direct=False, asynchronous=True)

        if futures:
            with suppress(OSError, CancelledError, KilledWorker):
                return list(self._client.sync(fetch, callback_timeout=5 + len(futures) / 20))
        return []

    def _strike(self, attempt: _Attempt) -> Finished:
        job, strikes = attempt.job, attempt.strikes + 1
        if strikes == _STRIKES_TO_FAIL:
            return [
                (
                    job,
                    Crash(
                        "KilledWorker: its worker died each time it ran, even alone; "
                        "it may need more memory"
                    ),
                )
            ]
        parts = [Job(job.cell, [number]) for number in job.numbers] if self._divisible else [job]
        queue = self._suspects if strikes >= _STRIKES_TO_ISOLATE else self._again
        queue.extend(_Attempt(part, strikes) for part in parts)
        return []
