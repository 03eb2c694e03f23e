"""Data sets that run too long: stopping them at a timeout, or else naming them."""

import contextvars
import ctypes
import faulthandler
import logging
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .._cluster.messages import this_worker
from .._errors import printable
from .common import Record
from .faults import failure_at

# A data set is overdue after so many times the mean of its cell, but never within these seconds.
_TIMES, _SECONDS = 10, 10.0
# Where none of its cell has finished, the first that takes this long is named.
_SECONDS_WITH_NO_OTHERS = 60
# How long after its timeout a data set that blocks its whole worker is given.
_GRACE_SECONDS = 5


def within(timeout: float | None, compute: Callable[[], Record]) -> Record:
    """Return what `compute` does, or a failure at the line where it stood when its time ran out.

    It runs in a thread of its own, which is then told to exit and is not waited for.
    """
    if timeout is None:
        return compute()
    found: list[Record] = []
    context = contextvars.copy_context()
    thread = threading.Thread(target=lambda: found.append(context.run(compute)), daemon=True)
    with _ending_a_blocked_worker(timeout + _GRACE_SECONDS):
        thread.start()
        thread.join(timeout)
    frame = sys._current_frames().get(thread.ident or 0)
    if found or frame is None:
        thread.join()
        return found[0]
    steps = list(traceback.walk_stack(frame))[::-1]
    ident, stop = ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, stop)
    return failure_at(steps, TimeoutError(f"it ran for over its timeout of {timeout:g} s"))


@contextmanager
def _ending_a_blocked_worker(seconds: float) -> Iterator[None]:
    """End a worker, for its nanny to restart, if compiled code keeps all its threads waiting."""
    worker = this_worker()
    if worker is None or not worker.nanny or worker.state.nthreads > 1:
        yield
        return
    with open(os.devnull, "w") as nowhere:
        faulthandler.dump_traceback_later(seconds, file=nowhere, exit=True)
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()


class Stopwatch:
    """Tells the driver, at lengthening intervals, how long a job's data set has been running."""

    def __init__(self, send: Callable[[Any], None], cell: tuple[Any, ...]) -> None:
        self._send, self._cell, self._ended = send, cell, threading.Event()
        self._running = 0, "", time.monotonic()

    def start(self, dataset: int, method: str = "") -> None:
        """Begin to time a data set, or one method on it."""
        self._running = dataset, method, time.monotonic()

    def __enter__(self) -> "Stopwatch":
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._ended.set()

    def _watch(self) -> None:
        last, due = None, _SECONDS
        while not self._ended.wait(_SECONDS / 10):
            dataset, method, since = running = self._running
            due = due if running == last else _SECONDS
            last, seconds = running, time.monotonic() - since
            if seconds >= due:
                self._send([self._cell, dataset, method, seconds])
                due = seconds + min(seconds, 6 * _SECONDS)


class Overdue:
    """Names, once each, the data sets that take far longer than their cell's others."""

    def __init__(self, axes: list[str], seconds_each: Callable[[Any], float | None]) -> None:
        self._axes, self._seconds_each = axes, seconds_each
        self._named: set[str] = set()

    def __call__(self, message: list[Any]) -> None:
        """Take a stopwatch's message."""
        labels, dataset, method, seconds = message
        cell = tuple(tuple(label) if isinstance(label, list) else label for label in labels)
        places = [f"{axis}={label}" for axis, label in zip(self._axes, cell, strict=False)]
        place = ", ".join(
            [*places, *([f"method={method}"] if method else []), f"dataset={dataset}"]
        )
        if (usual := self._seconds_each(cell)) is None:
            is_news = seconds >= _SECONDS_WITH_NO_OTHERS and not self._named
            others = "none of its cell has finished"
        else:
            is_news = seconds >= _TIMES * usual and place not in self._named
            others = f"the others of its cell take about {usual:.2g} s"
        if is_news:
            self._named.add(place)
            logging.getLogger("epldist").warning(
                "%s has run for %.0f s, and %s; if it hangs, stop the run, and give the study a "
                "timeout in seconds",
                printable(place),
                seconds,
                others,
            )
