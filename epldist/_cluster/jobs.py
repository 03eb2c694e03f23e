"""Pieces of work, and what comes of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple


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
