"""Columns that say which item was shown in each slot, and as many that give each slot's rank."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from ..._data.ballots import Ballots
from ..layout_parts.blocks import blocks
from ..layout_parts.reading import Doubt, Options, Reading
from ..layout_parts.values import from_one, read_ranks
from ..tables.cells import Column
from ..tables.headers import parts, tags
from ..tables.table import Table
from . import orderings
from .ranks import validity

MEANING = "slots: the items that were shown, then the rank of each"


def readings(table: Table, options: Options) -> list[Reading]:
    """Offer a block of names with ranks, tied or not, that are numbered or lettered alike."""
    columns, doubt = table.columns, None
    if options.picked and options.format:
        pairs = [(columns[: (half := len(columns) // 2)], columns[half:])]
    else:
        shown = [_by_tag(block) for block in blocks(columns, numeric=False)]
        numeric = [column for column in columns if column.is_numeric]
        pairs = [(names, own) for names in shown for own in series_like(names, numeric)]
        pairs = [(names, own) for names, own in pairs if validity(own)[0] >= 0.6]
        if not pairs:
            pairs = list(itertools.product(shown, map(_by_tag, blocks(columns, numeric=True))))
            doubt = None if options.format else Doubt("their names do not match")
    return [
        Reading("slots", MEANING, "the header numbers both alike", [*names, *ranks], build, doubt)
        for names, ranks in pairs
        if len(names) == len(ranks)
    ]


def series_like(columns: list[Column], others: list[Column]) -> Iterator[list[Column]]:
    """Yield the sets of other columns whose names are numbered, or lettered, as these are."""
    wanted = _tags(columns)
    by_stem = defaultdict[tuple[str, ...], dict[str, Column]](dict)
    for column in others if wanted else ():
        own = parts(column.name)
        for place, word in enumerate(own):
            if word in wanted:
                by_stem[*own[:place], "#", *own[place + 1 :]][word] = column
    for series in by_stem.values():
        if len(series) == len(wanted):
            yield [series[tag] for tag in wanted]


def _tags(columns: list[Column]) -> list[str]:
    return tags([column.name for column in columns])


def _by_tag(columns: list[Column]) -> list[Column]:
    own = _tags(columns) or [""] * len(columns)
    return [columns[n] for n in sorted(range(len(own)), key=lambda n: own[n].zfill(9))]


def build(table: Table, options: Options, notes: list[str]) -> Ballots:
    """Pair the first half of the columns with the second."""
    m = len(table.columns) // 2
    ballots = orderings.build(replace(table, columns=table.columns[:m]), options, notes)
    ranks = read_ranks(replace(table, columns=table.columns[m:]), m, m, options, notes)
    ballots.ranks = from_one(ranks, m, options, notes)
    return ballots
