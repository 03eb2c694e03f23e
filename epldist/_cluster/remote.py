"""Running jobs on a distributed cluster, whose workers and scheduler may come and go."""

from __future__ import annotations

import itertools
import logging
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from importlib.resources import files
from typing import Any, NamedTuple

import cloudpickle
import dask
from distributed import Client, Future, KilledWorker, LocalCluster

from .._errors import InputError, MismatchError, RunError
from .._progress import waiting
from .._provenance import build
from .clients import timeout
from .jobs import Crash, Done, Finished, Job, Parts, Supply

# A strike is one KilledWorker error, which Dask gives to every task that the dying workers held.
# After the first a job is split into units and queued again; after the second each part of a unit
# runs with nothing beside it, so that later deaths can be its own doing; the fourth is recorded as
# its failure.
_STRIKES_TO_ISOLATE = 2
_STRIKES_TO_FAIL = 4


class _Attempt(NamedTuple):
    job: Job
    strikes: int = 0


# Nothing but a built-in and text is unpickled on a worker until the shim has looked around.
_CALL = "(lambda scope: exec(source, scope) or scope['run'](*arguments))({})"
# A worker whose heartbeat is this far behind another's is taken for frozen.
_SILENT_SECONDS = 10
# One that has been paused and idle for so long will not free its memory.
_PAUSED_SECONDS = 3
# How long a cluster may be empty; and how long if it has asked a queue, such as SLURM, for workers.
_EMPTY_SECONDS, _QUEUE_SECONDS = 60, 72 * 3600


class RemoteRun:
    """Keeps a cluster fed with a bounded number of tasks, and gathers what they return."""

    def __init__(
        self, client: Client, task: Callable[[Job], Any], supply: Supply, parts: Parts | None
    ) -> None:
        self._client = client
        try:
            self._task = cloudpickle.dumps(task)
        except Exception as error:
            raise InputError(
                f"your function cannot be sent to workers ({error}); keep open files, locks and "
                "connections out of it"
            ) from None
        self._shim = files(__package__).joinpath("shim.py").read_text("utf-8")
        self._parts = parts
        self._supply = supply
        self._again: deque[_Attempt] = deque()
        self._suspects: deque[_Attempt] = deque()
        self._flight: dict[Future[Any], _Attempt] = {}
        self._stranded: dict[Future[Any], str] = {}
        self._healthy: list[str] | None = None
        self._mismatch = ""
        self._threads = 0
        self._looked = -1e9
        self._staffed = time.monotonic()
        self._told = False
        self._paused: dict[str, float] = {}
        self._has_restarted = False

    def results(self) -> Iterator[Finished]:
        """Yield what has finished, many times a second."""
        try:
            self._check_scheduler()
            while True:
                self._watch()
                self._submit()
                if not self._flight:
                    return
                finished = self._collect()
                yield finished
                if not finished:
                    time.sleep(0.02)
        except Exception as error:
            # Other versions of Dask may work together, but when they do not, it looks like this.
            if self._mismatch and not isinstance(error, InputError | MismatchError):
                raise MismatchError(f"the run failed, and {self._mismatch}") from error
            raise
        finally:
            for future in self._flight:
                future.release()

    def _ask(self, question: str, **arguments: Any) -> Any:
        """Call the scheduler, which counts as lost if it does not answer."""
        if self._client.status == "running":
            with suppress(OSError, CancelledError):  # timeouts and closed connections are OSErrors
                return self._client.sync(
                    getattr(self._client.scheduler, question),
                    callback_timeout=max(30, timeout("scheduler", 10)),
                    **arguments,
                )
        raise self._lost()

    def _lost(self) -> RunError:
        return RunError("lost the connection to the Dask scheduler")

    def _check_scheduler(self) -> None:
        # Workers are not asked: a frozen one never answers, and a late one would be missed.
        theirs = self._ask("versions")["packages"]
        python = ".".join(theirs["python"].split(".")[:2])
        if python != _python():
            raise MismatchError(
                f"the cluster runs Python {python}, but this is Python {_python()}; "
                "use the same on both"
            )
        if theirs["dask"] != dask.__version__:
            self._mismatch = (
                f"the cluster runs dask {theirs['dask']}, but this is dask {dask.__version__}; "
                f"match it here with: pip install dask=={theirs['dask']} "
                f"distributed=={theirs['distributed']}"
            )
            logging.getLogger("epldist").warning("%s", self._mismatch)

    def _watch(self) -> None:
        now = time.monotonic()
        if now < self._looked + 1:
            return
        self._looked = now
        workers = self._ask("identity", n_workers=-1)["workers"]
        latest = max((worker["last_seen"] for worker in workers.values()), default=0)
        healthy = [at for at, w in workers.items() if w["last_seen"] > latest - _SILENT_SECONDS]
        full = self._full_of_memory(workers)
        healthy = [address for address in healthy if address not in full]
        self._healthy = healthy if 0 < len(healthy) < len(workers) else None
        self._rescue(sorted(set(workers) - set(healthy)))
        self._threads = sum(workers[address]["nthreads"] for address in healthy)
        if self._threads:
            self._staffed, self._told = now, False
        elif full and not any(workers[address]["nanny"] for address in full):
            raise RunError(
                "every worker has paused with its memory full, as when a function leaks it, and "
                "has no nanny to restart it; mend the leak, or start workers without --no-nanny"
            )
        else:
            self._wait_for_workers(now - self._staffed)

    def _full_of_memory(self, workers: dict[str, Any]) -> list[str]:
        """Return the workers that stay paused with nothing to do, and restart any with a nanny.

        Dask pauses a worker at 80% of its memory. If that was leaked, it neither dies nor works.
        """
        now = time.monotonic()
        self._paused = {
            address: self._paused.get(address, now)
            for address, worker in workers.items()
            if worker["status"] == "paused"
            and not worker["metrics"]["task_counts"].get("executing")
        }
        full = [address for address, since in self._paused.items() if now > since + _PAUSED_SECONDS]
        if restartable := [address for address in full if workers[address]["nanny"]]:
            if not self._has_restarted:
                logging.getLogger("epldist").warning(
                    "a worker's memory stays full, as when a function leaks it; restarting any such"
                )
            self._has_restarted = True
            self._ask(
                "restart_workers",
                workers=restartable,
                timeout=20,
                on_error="return",
                stimulus_id=f"epldist-{uuid.uuid4().hex}",
            )
        return full

    def _wait_for_workers(self, waited: float) -> None:
        """Give up on an empty cluster, but not soon on one whose workers wait in a queue."""
        waiting()
        cluster = self._client.cluster
        asked = not isinstance(cluster, LocalCluster) and getattr(cluster, "plan", None)
        patience = timeout("worker", _QUEUE_SECONDS if asked else _EMPTY_SECONDS)
        if waited > patience:
            raise RunError(
                f"the cluster has had no workers for {_duration(patience)}; start some with 'dask "
                "worker', or wait longer by setting DASK_EPLDIST__WORKER_TIMEOUT=15m"
            )
        if waited > 3 and not self._told and not self._has_restarted:
            self._told = True
            logging.getLogger("epldist").warning(
                "the cluster has no workers; waiting up to %s for one", _duration(patience)
            )

    def _rescue(self, silent: list[str]) -> None:
        """Queue again what frozen workers hold. They may yet wake, and the first result counts."""
        held = {
            key: address
            for question in ("processing", "has_what") * bool(silent)
            # All are asked for, since the scheduler refuses the name of one that has just left.
            for address, keys in self._ask(question).items()
            if address in silent
            for key in keys
        }
        stranded = {future: held[future.key] for future in self._flight if future.key in held}
        self._again.extend(self._flight[f] for f in stranded if f not in self._stranded)
        self._stranded = stranded

    def _submit(self) -> None:
        # Enough to keep every thread busy, and to show an autoscaler that there is more to do.
        moving = [attempt for f, attempt in self._flight.items() if f not in self._stranded]
        room = 8 + 3 * self._threads - len(moving)
        if any(attempt.strikes >= _STRIKES_TO_ISOLATE for attempt in moving) or room < 4:
            return
        attempts = [self._again.popleft() for _ in range(min(room, len(self._again)))]
        attempts += map(
            _Attempt,
            itertools.islice(self._supply.jobs(max(self._threads, 1)), room - len(attempts)),
        )
        if not attempts and not self._flight and self._suspects:
            attempts = [self._suspects.popleft()]
        if not attempts:
            return
        # Dask starts equal tasks in falling order of their keys, so a countdown keeps ours.
        name = f"epldist-{uuid.uuid4().hex}"
        tasks = [
            dask.delayed(eval, name="epldist", traverse=False)(
                _CALL,
                {
                    "source": self._shim,
                    "arguments": (_python(), build(), self._task, cloudpickle.dumps(attempt.job)),
                },
                dask_key_name=f"{name}-{len(attempts) - place:06d}",
            )
            for place, attempt in enumerate(attempts)
        ]
        try:
            where = {"workers": self._healthy, "allow_other_workers": True} if self._healthy else {}
            futures = self._client.compute(tasks, optimize_graph=False, **where)
        except Exception:
            if self._client.status != "running":
                raise self._lost() from None
            raise
        self._flight.update(zip(futures, attempts, strict=True))

    def _collect(self) -> Finished:
        finished: Finished = []
        ready = []
        for future in list(self._flight):
            if future in self._stranded or future not in self._flight:
                continue
            if future.status == "finished":
                ready.append(future)
            elif future.status == "cancelled":
                raise RunError("the Dask scheduler was lost or restarted, or it cancelled the work")
            elif future.status == "error":
                error = future.exception()
                if not isinstance(error, KilledWorker):
                    raise error
                finished += self._strike(self._land(future))
        for future, (problem, versions, result) in zip(ready, self._gather(ready), strict=False):
            if problem:
                raise MismatchError(problem)
            if future in self._flight:
                finished.append(Done(self._land(future).job, result[0], result[1], versions))
                self._supply.record(finished[-1])
        return finished

    def _land(self, future: Future[Any]) -> _Attempt:
        """Take an attempt out of flight, with every copy of it."""
        attempt = self._flight[future]
        for copy in [f for f, other in self._flight.items() if other is attempt]:
            del self._flight[copy]
            copy.release()
        self._again = deque(other for other in self._again if other is not attempt)
        return attempt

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
            cause = (
                "its worker died each time it ran, even alone; it may need more memory, or crash"
            )
            return [Done(job, Crash(f"KilledWorker: {cause}"), 0, None)]
        queue = self._suspects if strikes >= _STRIKES_TO_ISOLATE else self._again
        queue.extend(_Attempt(piece, strikes) for piece in self._split(job, strikes))
        return []

    def _split(self, job: Job, strikes: int) -> list[Job]:
        if self._parts is None or job.part is not None:
            return [job]
        if strikes >= _STRIKES_TO_ISOLATE and (parts := self._parts(job.cell)):
            return [Job(job.cell, [number], part) for number in job.numbers for part in parts]
        return [Job(job.cell, [number]) for number in job.numbers]


def _duration(seconds: float) -> str:
    return f"{seconds:g} s" if seconds < 7200 else f"{seconds / 3600:g} hours"


def _python() -> str:
    return "{}.{}".format(*sys.version_info)
