"""Ballots from the items that each row was shown, and their ranks."""

import numpy as np

from ..._core.rows.indexing import Array
from ..._data.ballots import Ballots
from ..._errors import InputError, listed, shown
from ..tables.cells import Column, look_up
from ..tables.table import Table
from ..tables.wording import WEAK_MARKERS, marker
from .doubts import refuse_slips
from .reading import Options
from .values import item_numbers, note_markers, shared_codes


def refuse_rows(column: Column, bad: Array, table: Table, need: str) -> None:
    """Name the first cell whose row is flagged in `bad`."""
    if bad.any():
        row = int(bad.argmax())
        raise InputError(
            f"{table.noun} {table.lines[row]} has {shown(column[row])} under "
            f"{listed([column.title])}; {need}"
        )


def shown_ballots(table: Table, ranks: Array, options: Options, notes: list[str]) -> Ballots:
    """Pair the cells with their (R, columns) ranks. Nothing is known of the items not shown."""
    values, codes = shared_codes(table.columns)
    names = [v for v in values if not marker(str(v)) or str(v).lower() in WEAK_MARKERS - {"na"}]
    labels, numbers = item_numbers(values, names)
    items = np.array([look_up(numbers, column) for column in codes]).T
    refuse_slips(items, labels, table.lines, True, notes)
    note_markers(table.columns, labels, notes)
    ballots = Ballots(labels, np.ones(len(items)), table.lines, items, ranks, only_shown=True)
    ballots.slot_names = [column.title for column in table.columns]
    return ballots
