"""One column an item, whose cells are ranks."""

import numpy as np

from ..._core.rows.indexing import Array
from ..._data.ballots import Ballots
from ..._data.labels import as_labels
from ..._data.validation import MAX_ITEMS, MAX_SUBSET_ITEMS, check_n_items
from ..layout_parts.blocks import blocks, groups, small_valued
from ..layout_parts.chance import share_and_chance
from ..layout_parts.doubts import doubt_of_names, doubt_of_tasks, doubt_of_variety
from ..layout_parts.reading import Doubt, Options, Reading
from ..layout_parts.values import (
    answers,
    from_one,
    gap_free,
    is_signed,
    note_markers,
    rank_values,
    read_ranks,
)
from ..tables.cells import Column
from ..tables.headers import are_generic, position, role
from ..tables.table import Table

MEANING = "ranks: one column an item, with rank 1 the best"


def readings(table: Table, options: Options) -> list[Reading]:
    """Offer the sets of columns whose rows are rankings, with or without ties."""
    sets = [table.columns] if options.picked else numeric_sets(table.columns, options)
    found = []
    for columns in sets:
        headed = sum(position(column.own_name) is not None for column in columns)
        numeric = 2 * sum(column.is_numeric for column in columns) >= len(columns)
        if options.format or (numeric and headed < max(2, len(columns) - 1)):
            generic = are_generic([column.own_name for column in columns])
            reason = "the cells are ranks in words" if generic else "the header names items"
            doubt = doubt_of_variety(columns, table.columns)
            doubt = doubt or (None if options.format else doubt_of_names(columns))
            valid, strict = validity(columns)
            doubt = doubt_of_tasks(columns, strict) or doubt
            if valid < 0.6 and options.best != "highest" and not _has_some_rankings(columns):
                doubt = doubt or Doubt("its rows are mostly not rankings")
            if strict == 0 and sum(c.filled.mean() for c in columns) > MAX_ITEMS:
                doubt = doubt or Doubt("its rows hold more numbers than a ranking may")
            others = sum(column.is_numeric for column in table.columns) - len(columns)
            if len(table.lines) < 3 and others > len(columns):
                doubt = doubt or Doubt("in so few rows, some columns are bound to look like ranks")
            found.append(Reading("ranks", MEANING, reason, columns, build, doubt))
    return found


def validity(columns: list[Column]) -> tuple[float, float]:
    """Return the shares of rows that are rankings, and strict ones, numbered from 1 or from 0."""
    ranks = np.array([rank_values(column, len(columns))[column.codes] for column in columns]).T
    return validity_of(ranks, np.array([column.numbers[column.codes] for column in columns]).T)


def validity_of(ranks: Array, written: Array) -> tuple[float, float]:
    """Return those shares, given (R, K) ranks with 0 for no answer, and the numbers as written."""
    if is_signed(written):
        return 1, 0
    if np.nanmax(ranks, initial=0) < 2:  # ticks
        return 0, 0
    ranks, zeros = np.nan_to_num(ranks, nan=10 * ranks.shape[1]), written == 0
    from_zero = (zeros.sum(axis=1) == 1).mean() > 0.5
    return max(gap_free(ranks), gap_free(ranks + ((ranks > 0) | zeros)) if from_zero else (0, 0))


def _has_some_rankings(columns: list[Column]) -> bool:
    """Say whether a grid that lets rankers give any ranks holds more rankings than chance would."""
    cells = answers(columns)
    if not columns[0].question or np.nanmax(cells, initial=0) != len(columns):
        return False
    return share_and_chance(cells)[1] < 0.01


def numeric_sets(columns: list[Column], options: Options) -> list[list[Column]]:
    """Return blocks without repeats, or in their place a wider set that ties explain better."""
    found = blocks(columns, numeric=True)
    for group in groups(columns):
        plain = [c for c in group if c.is_numeric and (c.question or not role(c.name))]
        wide = plain if options.best == "highest" else small_valued(plain)
        inner = [block for block in found if set(block) & set(wide)]
        if len(wide) < 3 or any(
            set(block) >= set(wide) or validity(block)[1] >= 0.9 for block in inner
        ):
            continue
        is_alone = not inner and (options.best == "highest" or _has_some_rankings(wide))
        if (valid := validity(wide)[0]) >= 0.8 or is_alone:
            found = [b for b in found if b not in inner or validity(b)[0] >= valid] + [wide]
    return found


def build(table: Table, options: Options, notes: list[str]) -> Ballots:
    """Read the columns as items."""
    k = check_n_items(len(table.columns), MAX_SUBSET_ITEMS)
    labels = as_labels(column.own_name or n for n, column in enumerate(table.columns, 1))
    ranks = from_one(read_ranks(table, k, k, options, notes), k, options, notes)
    note_markers(table.columns, [""] * k, notes)
    return Ballots(labels, np.ones(len(ranks)), table.lines, ranks=ranks)
