"""What a table's other columns say of the rankers: who gave several rankings, and their traits."""

import numpy as np

from ..._core.rows.indexing import Array
from ..._data.ballots import Ballots
from ..._data.extras import Description
from ..._errors import InputError
from ..._models.formula import Use
from ..tables.cells import Column
from ..tables.headers import names_a_person, role
from ..tables.table import Table
from .variables import absent, read_variable

# Descriptions are kept for `profiles`. Nobody asked for them, so their cost is bounded.
_MOST_COLUMNS, _MOST_LEVELS, _MOST_TEXTS, _MOST_CELLS = 50, 12, 20_000, 10_000_000
_AS_STORED = Use(is_bare=True, as_levels=False, in_order=False, as_text=False, as_it_is=False)


def descriptions(table: Table, ballots: Ballots, columns: list[Column]) -> dict[str, Description]:
    """Return those of these columns that hold a number, or one of a few levels, for each ranking.

    A column that would be refused as a covariate is passed over, as are IDs.
    """
    found = {}
    named = [column for column in columns if column.name and not _is_an_id(column)]
    most = min(_MOST_COLUMNS, _MOST_CELLS // len(table.lines))
    for column in table.part(named[:most]).columns:
        codes = _of_each_ranking(column, ballots)
        if codes is None or not 1 < len(column.texts) <= _MOST_TEXTS:
            continue
        try:
            (numbers,), levels, _ = read_variable(column.name, [column], table, _AS_STORED, [])
        except InputError:
            continue
        if levels is None or len(levels) <= _MOST_LEVELS:
            found[column.title] = Description(numbers[codes], levels)
    return found


def likely_person(table: Table, ballots: Ballots) -> str:
    """Name a column that is headed like a person's, and has one value for several rankings."""
    for column in (column for column in table.columns if names_a_person(column.name)):
        codes = _of_each_ranking(column, ballots)
        if codes is not None and (ballots.counts == 1).all():
            codes = codes[~absent(column)[codes]]
            # A few repeats are more likely to be slips.
            if 1 < len(np.unique(codes)) <= 0.9 * len(codes):
                return column.title
    return ""


def _is_an_id(column: Column) -> bool:
    name = column.name.lower()
    return role(name) == "ranker" or name.endswith((" id", "_id", "index"))


def _of_each_ranking(column: Column, ballots: Ballots) -> Array | None:
    """Return the code of each ranking's cell, or None if some ranking has several."""
    if (ballot_of_row := ballots.ballot_of_row) is None:
        return column.codes if len(column.codes) == len(ballots.counts) else None
    codes = np.zeros(len(ballots.counts), column.codes.dtype)
    codes[ballot_of_row] = column.codes
    return codes if np.array_equal(codes[ballot_of_row], column.codes) else None
