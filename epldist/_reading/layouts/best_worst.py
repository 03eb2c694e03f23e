"""The items that were shown, then the best and the worst of them. The rest are tied between."""

import itertools
from dataclasses import replace

import numpy as np

from ..._data.ballots import Ballots
from ..._errors import InputError, listed
from ..layout_parts.pointers import NOBODY, UNKNOWN, cells, pointed, pointers, rivals
from ..layout_parts.reading import Doubt, Options, Reading
from ..layout_parts.shown import refuse_rows, shown_ballots
from ..tables.cells import Column
from ..tables.headers import is_about_side, position, side, words
from ..tables.table import Table

MEANING = "best-worst tasks: the items shown, the best and the worst, with the rest tied between"


def readings(table: Table, options: Options) -> list[Reading]:
    """Offer each set of items shown, with each two columns that pick different ones of them."""
    columns = table.columns
    if options.picked:
        if len(columns) < 5 and options.format:
            raise InputError("--columns takes three or more items shown, the best and the worst")
        fits = len(columns) >= 5 and columns[:-2] in rivals(columns[:-2])
        if options.format or (fits and pointers(columns[:-2], columns[-2:]) == columns[-2:]):
            return [Reading("best_worst", MEANING, "the last two columns pick", columns, build)]
        return []
    found = []
    for shown in rivals(columns):
        if len(shown) < 3 or all(position(column.own_name) is not None for column in shown):
            continue
        picks = pointers(shown, columns)
        best, worst = ([c for c in picks if side(c.own_name) == end] for end in ("best", "worst"))
        named = [
            (a, b)
            for a, b in itertools.product(best, worst)
            if len(best) == len(worst) == 1 or _trait(a) == _trait(b)
        ]
        for a, b in named:
            reason = f"{listed([a.title])} and {listed([b.title])} each pick one"
            found.append(Reading("best_worst", MEANING, reason, [*shown, a, b], build))
        for a, b in () if named else itertools.permutations(picks[:8], 2):
            slots = pointed(a, shown), pointed(b, shown)
            if len(slots[0]) >= 8 and np.mean((slots[0] == slots[1]) & (slots[0] >= 0)) <= 0.05:
                doubt = Doubt("nothing says which column picks the best")
                found.append(Reading("best_worst", MEANING, "", [*shown, a, b], build, doubt))
    return found


def _trait(column: Column) -> tuple[str, list[str]]:
    return column.question, [
        word for word in words(column.own_name).split() if not is_about_side(word)
    ]


def build(table: Table, options: Options, notes: list[str]) -> Ballots:
    """Rank the best first and the worst last. A task with neither is blank."""
    *shown, first, last = table.columns
    best, worst = pointed(first, shown), pointed(last, shown)
    present, rows = np.array([cells(column) != "" for column in shown]).T, np.arange(len(best))
    for column, slots in ((first, best), (last, worst)):
        bad = (slots == UNKNOWN) | ((slots >= 0) & ~present[rows, np.maximum(slots, 0)])
        need = "it must name an item shown, by name, letter or number; see --missing"
        refuse_rows(column, bad, table, need)
    need = f"{listed([first.title])} names the same item; correct it, or empty both cells"
    refuse_rows(last, (best == worst) & (best >= 0), table, need)
    slots = np.arange(len(shown))
    ranks = 1 + (best >= 0)[:, None] * (slots != best[:, None]) + (slots == worst[:, None])
    ranks[(best == NOBODY) & (worst == NOBODY)] = 0
    return shown_ballots(replace(table, columns=shown), ranks, options, notes)
