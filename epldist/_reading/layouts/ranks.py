"""One column an item, whose cells are ranks."""

import numpy as np

from ..._labelled.ballots import Ballots
from ..._labelled.labels import as_labels
from ..._labelled.validation import MAX_SUBSET_ITEMS, check_n_items
from ..cells import Column
from ..headers import are_generic, position, role
from ..table import Table
from .blocks import blocks, groups, small_valued
from .doubts import doubt_of_names, doubt_of_ties, doubt_of_variety
from .reading import Options, Reading
from .values import from_one, gap_free, is_signed, note_markers, rank_values, read_ranks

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
            doubt = doubt or ("" if options.format else doubt_of_names(columns))
            valid, strict = validity(columns)
            doubt = doubt or doubt_of_ties(columns, strict)
            if max(valid, options.best == "highest") < 0.6:
                doubt = doubt or "its rows are mostly not rankings"
            found.append(Reading("ranks", MEANING, reason, columns, build, doubt))
    return found


def validity(columns: list[Column]) -> tuple[float, float]:
    """Return the shares of rows that are rankings, and strict ones, numbered from 1 or from 0."""
    ranks = np.array([rank_values(column, len(columns))[column.codes] for column in columns]).T
    zeros = np.array([(column.ranks == 0)[column.codes] for column in columns]).T
    if is_signed(np.array([column.numbers[column.codes] for column in columns]).T):
        return 1, 0
    if np.nanmax(ranks, initial=0) < 2:  # ticks
        return 0, 0
    ranks = np.nan_to_num(ranks, nan=10 * len(columns))
    from_zero = (zeros.sum(axis=1) == 1).mean() > 0.5
    return max(gap_free(ranks), gap_free(ranks + ((ranks > 0) | zeros)) if from_zero else (0, 0))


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
        if (valid := validity(wide)[0]) >= 0.8 or (options.best == "highest" and not inner):
            found = [b for b in found if b not in inner or validity(b)[0] >= valid] + [wide]
    return found


def build(table: Table, options: Options, notes: list[str]) -> Ballots:
    """Read the columns as items."""
    k = check_n_items(len(table.columns), MAX_SUBSET_ITEMS)
    labels = as_labels(column.own_name or n for n, column in enumerate(table.columns, 1))
    ranks = from_one(read_ranks(table, k, k, options, notes), k, options, notes)
    note_markers(table.columns, [""] * k, notes)
    return Ballots(labels, np.ones(len(ranks)), table.lines, ranks=ranks)
