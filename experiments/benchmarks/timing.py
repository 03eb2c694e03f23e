"""Timing side by side, so that a machine whose speed drifts still gives true ratios."""

import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    """One line of the table. `met` is None where there is no target."""

    work: str
    measured: str
    target: str = ""
    met: bool | None = None


def side_by_side(
    *functions: Callable[[], object], rounds: int = 7, warm: bool = True
) -> np.ndarray:
    """Call the functions in turn, after a round to `warm` up; return seconds by round."""
    seconds = np.empty((rounds + warm, len(functions)))
    for row in seconds:
        for column, function in enumerate(functions):
            start = time.perf_counter()
            function()
            row[column] = time.perf_counter() - start
    return seconds[-rounds:]


def ratio(seconds: np.ndarray, top: int = 0, bottom: int = 1) -> float:
    """Return the median over the rounds of one function's time over another's."""
    return float(np.median(seconds[:, top] / seconds[:, bottom]))


def peak_megabytes() -> float:
    """Return this process's peak resident memory on Linux; getrusage would count its parent's."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3


@contextmanager
def one_core() -> Iterator[None]:
    """Hold this thread, and those it starts, to one core: pandas parses large files in threads."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
