"""Whether the reading that won is sure, or a guess.

It is sure where the user gave the layout and the columns, or where chance could not have produced
its structure and nothing that it leaves out could change its meaning.
"""

import re

import numpy as np
import pandas as pd

from ..._core.rows.indexing import Array
from ..._errors import listed
from ..._labelled.ballots import Ballots
from ..cells import Column
from ..headers import is_place, parts, role, side, words
from ..table import Table
from .blocks import small_valued
from .chance import are_rankings, share_and_chance
from .pointers import cells, pointers
from .reading import Evidence, Options, Reading
from .slots import series_like
from .values import answers

# The chance below which a structure proves itself.
_BEYOND_CHANCE = 1e-3
_MOST_RANKINGS = 500
_TIES = {"tie", "tied", "draw"}


def why_a_guess(
    reading: Reading, ballots: Ballots, table: Table, left_out: list[Column], options: Options
) -> str:
    """Return why a reading may be wrong, or '' if it is sure. Its columns are a sample's."""
    # IDs, dates and a column that never varies can mean nothing else.
    others = [c for c in left_out if len(c.values) > 1 and role(c.name) not in ("ranker", "other")]
    if options.format and (options.picked or not left_out or table.format):
        return ""
    if len(ballots.counts) < 3:
        return "one or two rows can pass for almost anything"
    if options.picked:
        others = []
    numbers = _numbers(reading, ballots, table)
    if numbers is not None and (reason := _could_be_chance(numbers, others)):
        return reason
    if reading.format == "orderings" and reading.evidence is Evidence.CELLS:
        rows = [
            [text for text in row if text] for row in zip(*map(cells, reading.columns), strict=True)
        ]
        if np.mean([len(set(row)) < len(row) for row in rows]) > 0.1:
            return "many of its rows repeat an item, as the answers to separate questions would"
    if rivals := _could_change_it(reading, ballots, table, others):
        return (
            f"it leaves out {listed((c.title for c in rivals), 4)}, which could change its meaning"
        )
    return ""


def _numbers(reading: Reading, ballots: Ballots, table: Table) -> Array | None:
    """Return the cells that were taken as ranks, one row a ranking, if the layout has any."""
    columns = reading.columns
    if reading.format == "ranks" and len(columns) > 1:
        return answers(columns)
    if reading.format == "slots":
        return answers(columns[len(columns) // 2 :])
    if reading.format == "transposed" and columns[-1].is_numeric:
        return answers([c for c in columns if c.is_numeric], len(table.lines)).T
    # A long table's header may itself say which column ranks, and best-worst ticks are no numbers.
    if (
        reading.format == "long"
        and reading.evidence is Evidence.CELLS
        and not side(columns[-1].name)
    ):
        return _by_ranking(columns[-1], ballots, table)
    return None


def _by_ranking(column: Column, ballots: Ballots, table: Table) -> Array:
    """Lay a long table's column out with one row a ranking, for the first rankings."""
    assert ballots.ballot_of_row is not None
    rows = np.flatnonzero(ballots.ballot_of_row < _MOST_RANKINGS)
    owner = ballots.ballot_of_row[rows]
    slot = pd.Series(owner).groupby(owner).cumcount().to_numpy()
    found = np.full((owner.max() + 1, slot.max() + 1), np.nan)
    whole = table.part([column]).columns[0].rows(rows)
    found[owner, slot] = np.where(whole.missing & (whole.numbers != -1), np.nan, whole.ranks)[
        whole.codes
    ]
    return found


def _could_be_chance(numbers: Array, others: list[Column]) -> str:
    share, chance = share_and_chance(numbers)
    if share < 0.5 and any(column.is_numeric for column in others):
        return "its numbers have many ties or gaps, and were picked out of a wider table"
    if chance > _BEYOND_CHANCE:
        if share < 0.5:
            return "its numbers have many ties or gaps, as ratings or counts would"
        return "so few rows of small numbers could look like rankings by chance"
    return ""


def _could_change_it(
    reading: Reading, ballots: Ballots, table: Table, others: list[Column]
) -> list[Column]:
    """Return the columns that were left out, and could hold ranks, picks or further items."""
    columns = reading.columns
    if reading.format == "long":
        return _beside_a_long_table(columns[-1], ballots, table, others)
    names = [column for column in columns if not column.is_numeric]
    if reading.format in ("ranks", "transposed"):
        # The items that were shown in the slots which these numbers rank.
        return next(series_like(columns, [c for c in others if not c.is_numeric]), [])
    pool = {value for column in names for value in column.values}
    further = [c for c in others if _adds_an_item(c, names, pool)]
    if reading.format == "pairs":
        return further + [c for c in others if len(c.values) == 2 and _TIES & set(parts(c.name))]
    if reading.format != "orderings":
        return further
    if len(columns) == 1:  # a list of items in one cell, perhaps beside a list of their ranks
        lists = (
            c for c in others if all(re.fullmatch(r"\W?(\d+\W+){2,}\d+\W?", v) for v in c.values)
        )
        return [c for c in lists if not re.search(r"date|time|\bip\b", words(c.name))]
    numeric = [column for column in others if column.is_numeric]
    picks = pointers(columns, others)
    if reading.evidence is Evidence.POSITIONS:
        # Under a header of positions, only a column that says so can be a pick.
        picks = [column for column in picks if is_place(column.own_name) and side(column.own_name)]
    else:
        picks += small if len(small := small_valued(numeric)) >= len(columns) else []
        alike = [column for column in others if not column.is_numeric and column.values <= pool]
        picks += alike if len(alike) > 1 else []  # one may only repeat the favourite
    return list(dict.fromkeys([*further, *next(series_like(columns, numeric), []), *picks]))


def _adds_an_item(column: Column, names: list[Column], pool: set[str]) -> bool:
    """Say whether a column names the same items, and mostly one that its row lacks."""
    if column.is_numeric or not names or 2 * len(column.values & pool) < len(column.values):
        return False
    own = cells(column)
    is_new = (np.array([cells(other) for other in names]) != own).all(axis=0)
    return bool(is_new[own != ""].mean() > 0.9)


def _beside_a_long_table(
    rank: Column, ballots: Ballots, table: Table, others: list[Column]
) -> list[Column]:
    """Find other ranks or picks, where the rank may only be the place of showing."""
    if not {"order", "position", "pos"} & set(parts(rank.name)) or "finish" in words(rank.name):
        return []
    if (np.diff(_by_ranking(rank, ballots, table), axis=1) <= 0).any():
        return []  # the rows do not follow it, as they would follow the order of showing
    found = []
    for column in (c for c in others[:100] if c.is_numeric):
        own = _by_ranking(column, ballots, table)
        is_pick = ((own == 1).sum(axis=1) == 1) & ~(own > 1).any(axis=1)
        if max(is_pick.mean(), are_rankings(own).mean()) > 0.9:
            found += [column] if (np.diff(own, axis=1) < 0).any() and (own[:, 0] != 1).any() else []
    return found
