"""Columns that say which item was shown in each slot, and as many that give each slot's rank."""

import itertools
import re
from dataclasses import replace

from ..._labelled.ballots import Ballots
from ..cells import Column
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
        pairs = list(itertools.product(blocks(table.columns, False), blocks(table.columns, True)))
    return [
        Reading("slots", MEANING, "the header numbers both alike", [*names, *ranks], build)
        for names, ranks in pairs
        if len(names) == len(ranks) and (options.format or _tags(names) == _tags(ranks) != [])
    ]


def _tags(columns: list[Column]) -> list[str]:
    """Return what tells the names apart, if that is a number or one letter."""
    parts = [
        re.findall(r"[0-9]+|[a-z]+", re.sub("([a-z])([A-Z])", r"\1 \2", c.name).lower())
        for c in columns
    ]
    own = [
        "".join(word for word in words if not all(word in other for other in parts))
        for words in parts
    ]
    return own if all(re.fullmatch("[0-9]+|[a-z]", tag) for tag in own) else []


def build(table: Table, options: Options, notes: list[str]) -> Ballots:
    """Pair the first half of the columns with the second."""
    m = len(table.columns) // 2
    ballots = orderings.build(replace(table, columns=table.columns[:m]), options, notes)
    ranks = read_ranks(replace(table, columns=table.columns[m:]), m, m, options)
    ballots.ranks = from_one(ranks, m, options, notes)
    return ballots
