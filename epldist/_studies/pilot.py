"""A study's first data sets, which run before the rest and are judged in a fixed order.

So timing decides neither which result fixes the shapes, nor whether a typing slip stops the run.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from .._cluster.jobs import Job, Supply
from .._core.rows.indexing import Array
from .._storage.damage import DONE
from .._storage.growing import Cell
from .common import Record
from .grid import Grid
from .tasks import Unit, units_of

# So many data sets must fail alike, with none that succeeds, to stop a run.
FIRST = 20


class Pilot:
    """Hands `work` to a supply in rounds, until a data set succeeds; and then all the rest.

    A round takes the first data set of each cell, then the second, and so on. The data sets that
    `failed_before` are no news, so that each run of a study gets further than the last.
    """

    def __init__(
        self, grid: Grid, work: dict[Cell, Array], supply: Supply, failed_before: int
    ) -> None:
        self._grid, self._work, self._supply = grid, work, supply
        self._awaited: deque[Unit] = deque()
        self._arrived: dict[Unit, Record] = {}
        self._kinds: set[str] = set()
        self._n_handed_out, self._patience = 0, max(FIRST + failed_before, len(work))
        self.is_over = self.gave_up = False

    def begin(self, needed: bool) -> None:
        """Hand out the first round or, if no pilot is `needed`, everything."""
        if needed:
            self._hand_out(FIRST)
        else:
            self._end()

    def judged(self, unit: Unit, record: Record) -> Iterator[tuple[Unit, Record]]:
        """Take a record, and yield those that are now next in order."""
        self._arrived[unit] = record
        while not self.is_over and self._awaited and self._awaited[0] in self._arrived:
            unit = self._awaited.popleft()
            yield unit, (record := self._arrived.pop(unit))
            if record["status"] == DONE:
                self._end()
            else:
                self._kinds.add(record["kind"])
        if self.is_over:
            yield from self.leftovers()
        elif not self._awaited:
            self._after_a_failed_round()

    def leftovers(self) -> Iterator[tuple[Unit, Record]]:
        """Yield the records that still wait for an earlier one."""
        while self._arrived:
            unit = next(iter(self._arrived))
            yield unit, self._arrived.pop(unit)

    def _after_a_failed_round(self) -> None:
        if len(self._kinds) > 1 or self._n_handed_out < self._patience:
            self._hand_out(self._n_handed_out)
        else:
            self.gave_up = any(len(numbers) for numbers in self._work.values())

    def _hand_out(self, n: int) -> None:
        cells = list(self._work)
        heads = [(d, c) for c, cell in enumerate(cells) for d in self._work[cell][:n].tolist()]
        chosen = sorted(heads)[:n]
        for dataset, number in chosen:
            self._awaited.extend(units_of(self._grid, Job(cells[number], [dataset])))
        sizes = np.bincount([number for _, number in chosen], minlength=len(cells))
        for cell, size in zip(cells, sizes.tolist(), strict=True):
            self._supply.add(cell, size, iter(self._work[cell][:size].tolist()))
            self._work[cell] = self._work[cell][size:]
        self._n_handed_out += len(chosen)

    def _end(self) -> None:
        self.is_over = True
        for cell, numbers in self._work.items():
            self._supply.add(cell, len(numbers), map(int, numbers))
