"""Pieces of work, how they are cut by measured time, and what comes of them."""

import heapq
import itertools
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

Cell: TypeAlias = tuple[Any, ...]

# Long tasks save on scheduling, and short ones lose little in a kill and let workers end together:
# they last a part of each slot's share of what is left, within these bounds.
_TASK_SECONDS, _PARTS = (0.2, 3.0), 4


class Job(NamedTuple):
    """Numbered units of work, such as replicates or data sets, in one cell of a grid.

    With a `part`, such as one of several methods, only that part of each unit is to be done.
    """

    cell: Cell
    numbers: Sequence[int]
    part: str | None = None


# Gives the parts that each unit of a cell has, or none.
Parts: TypeAlias = Callable[[Cell], Sequence[str]]


class Crash(NamedTuple):
    """Stands in for the result of a job that kills every worker that runs it."""

    message: str


class Done(NamedTuple):
    """A job, its result and seconds, and the versions of the process that computed it, if any."""

    job: Job
    result: Any
    seconds: float
    versions: dict[str, str] | None


Finished = list[Done]


class Supply:
    """Cuts the `work` of each cell, a count with its units' numbers, into jobs.

    A cell's first jobs are of `whole` units, and later ones a multiple of that, up to `most`,
    by what the earlier ones took. No value may depend on how work is cut.
    """

    def __init__(
        self, work: Mapping[Cell, tuple[int, Iterator[int]]], whole: int = 1, most: int = 10**9
    ) -> None:
        self._numbers: dict[Cell, Iterator[int]] = {}
        self._left = Counter[Cell]()
        self._whole, self._most = whole, most
        self._untried, self._waiting = deque[Cell](), deque[Cell]()
        # The cells that have been timed, the slowest first, so that a run ends on short tasks.
        self._timed: list[tuple[float, int, Cell]] = []
        self._arrivals = itertools.count()
        self._each: dict[Cell, float] = {}
        self._n_untimed, self._seconds_left = 0, 0.0
        self.seconds_spent, self._n_done = 0.0, 0
        for cell, (n, numbers) in work.items():
            self.add(cell, n, numbers)

    def add(self, cell: Cell, n: int, numbers: Iterator[int]) -> None:
        """Take `n` more units of a cell's work, even while jobs are running."""
        if not n:
            return
        self._numbers[cell] = itertools.chain(self._numbers.get(cell, ()), numbers)
        self._left[cell] += n
        if cell in self._each:
            self._seconds_left += self._each[cell] * n
            heapq.heappush(self._timed, (-self._each[cell], next(self._arrivals), cell))
        else:
            self._n_untimed += n
            self._untried.append(cell)

    @property
    def seconds_left(self) -> float:
        """The time that one slot would need for what is not done, as far as that is known."""
        return max(self._seconds_left, 0) + self._n_untimed * self.seconds_spent / max(
            self._n_done, 1
        )

    def seconds_each(self, cell: Cell) -> float | None:
        """Return what a cell's units have lately taken, if any has finished."""
        return self._each.get(cell)

    @property
    def share_done(self) -> float:
        """The share of all the time that has been spent."""
        return self.seconds_spent / (self.seconds_spent + self.seconds_left or 1)

    def jobs(self, slots: int) -> Iterator[Job]:
        """Yield the next jobs, for so many slots."""
        while self._numbers:
            size = self._whole
            if self._untried:
                self._waiting.append(cell := self._untried.popleft())
            elif self._timed:
                seconds = min(
                    max(self.seconds_left / slots / _PARTS, _TASK_SECONDS[0]), _TASK_SECONDS[1]
                )
                wanted = min(seconds / self._each[cell := self._timed[0][2]], self._most)
                size *= max(1, int(wanted / size))
                if cell not in self._numbers:
                    heapq.heappop(self._timed)
            else:
                cell = self._waiting[0]
                self._waiting.rotate(-1)
            if cell in self._numbers:
                if numbers := list(itertools.islice(self._numbers[cell], size)):
                    yield Job(cell, numbers)
                else:
                    del self._numbers[cell]

    def record(self, done: Done) -> None:
        """Learn from a finished job."""
        if done.job.part is not None:  # it does not say how long a whole unit takes
            return
        cell, n = done.job.cell, len(done.job.numbers)
        each, before = max(done.seconds / n, 1e-6), self._each.get(cell)
        if before is None:
            heapq.heappush(self._timed, (-each, next(self._arrivals), cell))
            self._n_untimed -= self._left[cell]
        self._seconds_left -= (before or 0) * self._left[cell]
        self._left[cell] -= n
        self._each[cell] = each if before is None else (before + each) / 2
        self._seconds_left += self._each[cell] * self._left[cell]
        self.seconds_spent, self._n_done = self.seconds_spent + done.seconds, self._n_done + n
