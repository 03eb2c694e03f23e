"""Whether the reading that won is sure, or a guess.

It is sure where the user gave the layout and the columns, or where chance could not have produced
its structure and nothing that it leaves out could change its meaning.
"""

import re

import numpy as np
import pandas as pd

from ..._core.rows.indexing import Array
from ..._data.ballots import Ballots
from ..._errors import listed
from ..layout_parts.blocks import blocks
from ..layout_parts.chance import share_and_chance
from ..layout_parts.pointers import cells, pointers
from ..layout_parts.reading import Evidence, Options, Reading
from ..layout_parts.values import answers
from ..layouts.slots import series_like
from ..tables.cells import Column
from ..tables.headers import hints_at_ranks, is_outcome, parts, role, side
from ..tables.table import Table

# The chance below which a structure proves itself.
_BEYOND_CHANCE = 1e-3
_MOST_RANKINGS = 500
_TIES = {"tie", "tied", "draw"}
_SCORES = {"score", "scores", "point", "points", "pts", "rating", "ratings", "stars"}
_SHOWING = {"display", "displayed", "shown", "presented", "presentation", "screen"}
_NUMBERS = re.compile(r"\W?(?:[0-9]{1,2}[ ,;|>]+){2,}[0-9]{1,2}\W?")
# A column with no more values than this could code a pick, or an order of three or four.
_FEW_ANSWERS = 24


def why_a_guess(
    reading: Reading, ballots: Ballots, table: Table, left_out: list[Column], options: Options
) -> str:
    """Return why a reading may be wrong, or '' if it is sure. Its columns are a sample's."""
    # IDs, dates and a column that never varies can mean nothing else.
    others = [c for c in left_out if len(c.values) > 1 and not _identifies(c)]
    if options.format and (options.picked or not left_out or table.format):
        return ""
    if are_scores(reading, options):
        return "its numbers are named like scores, and yet the smallest was taken as the best"
    if reading.format == "long" and _SHOWING & set(parts(reading.columns[-1].name)):
        return "the column that it takes for ranks may be the order of showing"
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


def _identifies(column: Column) -> bool:
    """Say whether a column tells who answered, or when. A 'response' may be an ID or an answer."""
    could_be_an_answer = is_outcome(column.name) and len(column.values) <= _FEW_ANSWERS
    return role(column.name) in ("ranker", "other") and not could_be_an_answer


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


def are_scores(reading: Reading, options: Options) -> bool:
    """Say whether numbers that were taken as ranks are named like scores, where more is better."""
    if options.best or reading.format not in ("ranks", "slots", "long"):
        return False
    last = reading.columns[-1]
    name = f"{last.question} {last.name}"
    return bool(_SCORES & set(parts(name))) and not hints_at_ranks(name)


def _could_change_it(
    reading: Reading, ballots: Ballots, table: Table, others: list[Column]
) -> list[Column]:
    """Return the columns that were left out, and could hold ranks, picks or the true items."""
    columns = reading.columns
    texts = [column for column in others if not column.is_numeric]
    if reading.format == "long":
        return _beside_a_long_table(columns, ballots, table, others)
    if reading.format in ("ranks", "transposed"):
        return next(series_like(columns, texts), [])  # the items shown in the slots that are ranked
    names = [column for column in columns if not column.is_numeric]
    pool = {value for column in names for value in column.values}
    found = [column for column in others if _adds_an_item(column, names, pool)]
    # What was taken for an item, such as B, may be the slot in which one was shown.
    letters = {str(label).lower() for label in ballots.labels}
    slots = [column for column in texts if letters & set(parts(column.name)[-1:])]
    found += slots if len(slots) == len(letters) else []
    if all(len(letter) == 1 for letter in letters):  # the slots may be numbered instead
        found += next((b for b in blocks(texts, numeric=False) if len(b) == len(letters)), [])
    outcomes = [column for column in others if is_outcome(column.own_name)]
    if reading.format == "pairs":
        found += [c for c in others if len(c.values) == 2 and _TIES & set(parts(c.name))]
        found += outcomes if len(columns) == 3 else []
    elif reading.format == "orderings" and len(columns) == 1:  # perhaps beside a list of ranks
        found += [c for c in texts if all(_NUMBERS.fullmatch(value) for value in c.values)]
    elif reading.format == "orderings":
        found += next(series_like(columns, [c for c in others if c.is_numeric]), [])
        if reading.evidence is Evidence.POSITIONS:  # then only a column that says so is a pick
            picks = [c for c in pointers(columns, others) if side(c.own_name)]
            found += picks + [column for column in outcomes if len(column.values) <= 3]
        elif side(columns[0].own_name) != "best":
            found += [column for column in others if len(column.values) <= _FEW_ANSWERS]
    return list(dict.fromkeys(found))


def _adds_an_item(column: Column, names: list[Column], pool: set[str]) -> bool:
    """Say whether a column names the same items, and mostly one that its row lacks."""
    if column.is_numeric or not names or 2 * len(column.values & pool) < len(column.values):
        return False
    own = cells(column)
    is_new = (np.array([cells(other) for other in names]) != own).all(axis=0)
    return bool(is_new[own != ""].mean() > 0.9)


def _beside_a_long_table(
    columns: list[Column], ballots: Ballots, table: Table, others: list[Column]
) -> list[Column]:
    """Find answers about the items, where the rank may only be the place in which one was shown."""
    *_, item, rank = columns
    name = set(parts(rank.name))
    if not name & {"order", "position", "pos"} or name & {"rank", "finish", "finishing", "final"}:
        return []
    assert ballots.ballot_of_row is not None
    rows = np.flatnonzero(ballots.ballot_of_row < _MOST_RANKINGS)
    item, rank, *whole = table.part([item, rank, *others[:100]]).columns
    keys = ballots.ballot_of_row[rows], item.codes[rows], rank.codes[rows]
    # A column that the ranker, the item or the rank determines is no answer of its own.
    return [
        column
        for column in whole
        if all(pd.Series(column.codes[rows]).groupby(key).nunique().max() > 1 for key in keys)
    ]
