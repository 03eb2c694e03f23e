"""Columns that say which item was shown in each slot, and as many that give each slot's rank."""

import itertools
from dataclasses import replace

from ..._labelled.ballots import Ballots
from ..cells import Column
from ..headers import tags
from ..table import Table
from . import orderings
from .blocks import blocks
from .reading import Options, Reading
from .values import from_one, read_ranks

MEANING = "slots: the items that were shown, then the rank of each"


def readings(table: Table, options: Options) -> list[Reading]:
    """Offer a block of names with a block of ranks that is numbered or lettered alike."""
    if options.picked and options.format:
        pairs = [(table.columns[: (half := len(table.columns) // 2)], table.columns[half:])]
    else:
        shown, ranked = ([_by_tag(b) for b in blocks(table.columns, n)] for n in (False, True))
        pairs = list(itertools.product(shown, ranked))
    return [
        Reading("slots", MEANING, "the header numbers both alike", [*names, *ranks], build)
        for names, ranks in pairs
        if len(names) == len(ranks) and (options.format or _tags(names) == _tags(ranks) != [])
    ]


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
