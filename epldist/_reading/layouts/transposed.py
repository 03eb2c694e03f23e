"""One column a ranker, with a row for each item or each position."""

from dataclasses import replace

import numpy as np

from ..._data.ballots import Ballots
from ..._data.validation import MAX_SUBSET_ITEMS
from ..layout_parts.doubts import doubt_of_items
from ..layout_parts.reading import Doubt, Options, Reading
from ..layout_parts.values import rank_values
from ..tables.cells import Column, column_of
from ..tables.headers import role
from ..tables.table import Table
from . import orderings, ranks

MEANING = "a transposed table: one column a ranker"


def readings(table: Table, options: Options) -> list[Reading]:
    """Offer the table turned on its side, if nearly every column is a ranking. `table` is whole."""
    n = len(table.lines)
    if not 3 <= n <= MAX_SUBSET_ITEMS or n * len(table.columns) > 500_000:
        return []
    label = next((c for c in table.columns if _labels_rows(c, table.columns)), None)
    others = [column for column in table.columns if column is not label and column.values]
    asked = options.format is not None
    some = others[:: 1 + len(others) // 40]  # in most wide tables a few columns settle it
    if not asked and not options.picked and 2 * sum(_ranks(c, others) for c in some) < len(some):
        return []
    rankers = others if options.picked else [column for column in others if _ranks(column, others)]
    if len(rankers) < max(2, 0.75 * len(others) * (not asked)) or (
        label and role(label.name) == "ranker" and not asked
    ):
        return []
    numeric = rankers[0].is_numeric
    is_unnamed = numeric and (label is None or label.is_numeric)
    doubt = Doubt("nothing names its rows") if is_unnamed else None
    if not numeric:
        doubt = doubt_of_items(rankers, headed=False)
    columns = [label, *rankers] if label else rankers
    return [Reading("transposed", MEANING, "each column is a ranking", columns, build, doubt)]


def _labels_rows(column: Column, columns: list[Column]) -> bool:
    """Say whether a column names the items, or numbers the positions."""
    if not column.is_unique or column.missing.all() or len(columns) < 2:
        return False
    if column.is_numeric:
        counts = (np.diff(column.ranks[column.codes]) == 1).all() and column is columns[0]
        return bool(counts and (not columns[-1].is_numeric or role(column.name) or not column.name))
    return not any(column.values & other.values for other in columns if other is not column)


def _ranks(column: Column, others: list[Column]) -> bool:
    if column.is_numeric:
        cells = rank_values(column, len(column.codes)), column.numbers
        valid, strict = ranks.validity_of(*(values[column.codes][None] for values in cells))
        return bool(
            strict or (valid and 2 * len(column.values) > (~column.missing[column.codes]).sum())
        )
    filled = (~column.missing[column.codes]).sum()
    if not len(column.values) == filled >= 2:
        return False
    shared = {text for other in others if other is not column for text in other.values}
    return bool(2 * len(column.values & shared) > filled)


def build(table: Table, options: Options, notes: list[str]) -> Ballots:
    """Turn the table, and read it as ranks or as orderings."""
    label = table.columns[0] if _labels_rows(table.columns[0], table.columns) else None
    rankers = table.columns[bool(label) :]
    columns = [
        column_of([column[row] for column in rankers], label[row] if label else "", row + 1)
        for row in range(len(table.lines))
    ]
    turned = Table(columns, np.array([column.place for column in rankers]), noun="column")
    positions = not rankers[0].is_numeric or (label is not None and role(label.name) == "rank")
    ballots = (orderings if positions else ranks).build(
        turned, replace(options, format=None), notes
    )
    ballots.ids, ballots.noun = ("ranker", np.array([c.title for c in rankers], object)), "column"
    return ballots
