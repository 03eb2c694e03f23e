"""Two contestants a row: as winner and loser, with an outcome, or each with a rank."""

import itertools
from dataclasses import replace

import numpy as np

from ..._core.rows.indexing import Array
from ..._data.ballots import Ballots
from ..._errors import InputError, listed
from ..layout_parts.pointers import NOBODY, TIE, UNKNOWN, cells, pointed, pointers, rivals
from ..layout_parts.reading import Doubt, Options, Reading
from ..layout_parts.shown import refuse_rows, shown_ballots
from ..tables.cells import Column
from ..tables.headers import differences, hints_at_ranks, is_outcome, parts, position, side
from ..tables.numbers import plain_scores
from ..tables.table import Table
from ..tables.wording import is_no_name

_MEANINGS = {
    2: "pairs: the winner and the loser",
    3: "pairs: two contestants, and which of them won",
    4: "pairs: two contestants, and the rank or score of each",
}
_POINTS = {"score", "scores", "goal", "goals", "point", "points", "pts"}


def readings(table: Table, options: Options) -> list[Reading]:
    """Offer two columns of the same items, in each way that something says who won."""
    if options.picked:
        found = _picked(table.columns, options)
    else:
        pairs = [group for group in rivals(table.columns) if len(group) == 2 and _are_items(group)]
        # An ID beside a name stands for the same contestant, and the name is kept.
        pairs = [pair for pair in pairs if not pair[0].is_numeric] or pairs
        found = [reading for pair in pairs for reading in _of_pair(pair, table.columns, options)]
        # Any two columns of small numbers can pass for contestants, so those need no doubt.
        found = [r for r in found if not (r.doubt and r.columns[0].is_numeric)]
    return found


def _are_items(pair: list[Column]) -> bool:
    headed = all(position(column.own_name) is not None for column in pair)
    return not headed and not any(is_no_name(text) for c in pair for text in c.values)


def _reading(
    columns: list[Column], reason: str, doubt: str = "", best: str | None = None
) -> Reading:
    against = Doubt(doubt) if doubt else None
    return Reading("pairs", _MEANINGS[len(columns)], reason, columns, build, against, best)


def _picked(columns: list[Column], options: Options) -> list[Reading]:
    if options.format:
        if len(columns) not in _MEANINGS:
            raise InputError(
                "for pairs, --columns takes the winner and the loser; or both contestants and "
                "then the outcome, or the rank of each"
            )
        return [_reading(columns, "as asked")]
    pairs = [group for group in rivals(columns) if len(group) == 2 and _are_items(group)]
    found = (reading for pair in pairs for reading in _of_pair(pair, columns, options))
    return [reading for reading in found if len(reading.columns) == len(columns)]


def _of_pair(pair: list[Column], columns: list[Column], options: Options) -> list[Reading]:
    sides = [side(column.own_name) for column in pair]
    if sorted(sides) == ["best", "worst"]:
        # The best and the worst of several that were shown are no pair.
        if any(len(group) > 2 and pair[0] in pointers(group, pair) for group in rivals(columns)):
            return []
        pool, rows = pair[0].values | pair[1].values, np.array([cells(c) for c in pair])
        if len(rows[0]) > 3 and any(
            len(c.values) > 1 and c.values <= pool and (cells(c) != rows).all() for c in columns
        ):
            return []  # the ends of a longer ordering
        return [_reading(pair if sides[0] == "best" else pair[::-1], "the header names both")]
    found = []
    picks = pointers(pair, columns)
    for column in (c for c in columns if c not in pair and (c in picks or _is_score(c))):
        named = bool(side(column.own_name) or is_outcome(column.own_name))
        reason = f"{listed([column.title])} gives the outcome"
        if options.best or (named and column in picks):
            found.append(
                _reading(
                    [*pair, column],
                    reason,
                    ""
                    if named or options.picked
                    else f"{listed([column.title])} may be no outcome",
                )
            )
        else:
            found += _either_way([*pair, column], f"{listed([column.title])} may mark either side")
    for numbers in _one_each(pair, columns):
        name, reason = numbers[0].own_name, "the header gives each a rank or a score"
        if {"win", "wins"} & set(parts(name)):
            doubt = (
                f"{listed([name])} counts wins; give a row for each winner and loser, with a count"
            )
            return [_reading([*pair, *numbers], reason, doubt)]
        if options.best or hints_at_ranks(name) or _POINTS & set(parts(name)):
            found.append(_reading([*pair, *numbers], reason))
        else:
            found += _either_way([*pair, *numbers], f"{listed([name])} may be a rank or a score")
    if not found and not pair[0].is_numeric:
        doubt = "nothing says which of the two won"
        for column in [c for c in columns if c not in pair and is_outcome(c.own_name)][:1]:
            doubt += f", since {listed([column.title])} holds no names, sides or ties"
        found = [_reading(order, "", doubt) for order in (pair, pair[::-1])]
    return found


def _either_way(columns: list[Column], doubt: str) -> list[Reading]:
    return [_reading(columns, "", doubt, way) for way in ("highest", "lowest")]


def _is_score(column: Column) -> bool:
    """Say whether a column may be the first contestant's result: 1 and 0, or 1 and -1."""
    numbers = set(column.numbers[np.isfinite(column.numbers)].tolist())
    return column.is_numeric and 1 in numbers and len(numbers) > 1 and numbers <= {-1, 0, 0.5, 1}


def _one_each(pair: list[Column], columns: list[Column]) -> list[list[Column]]:
    """Return the pairs of numeric columns whose names differ as the contestants' do."""
    own = differences([column.own_name for column in pair])
    numeric = [c for c in columns if c.is_numeric and c.values and c not in pair]
    first, second = (
        [c for c in numeric if set(tag.split()) <= set(parts(c.own_name))] for tag in own
    )
    return [
        [a, b]
        for a, b in itertools.product(first[:30], second[:30])
        if all(own)
        and differences([a.own_name, b.own_name]) == own
        and "id" not in parts(a.own_name)
    ]


def build(table: Table, options: Options, notes: list[str]) -> Ballots:
    """Read each row as a ranking of two items, which may be tied."""
    pair, rest = table.columns[:2], table.columns[2:]
    winner = np.zeros(len(table.lines), int)
    if len(rest) == 1:
        winner = _by_outcome(rest[0], table, options, notes)
    elif rest:
        winner = _by_numbers(rest, table, options, notes)
    ranks = np.where(winner[:, None] == NOBODY, 0, 1 + (winner[:, None] == [1, 0]))
    return shown_ballots(replace(table, columns=pair), ranks, options, notes)


def _by_outcome(outcome: Column, table: Table, options: Options, notes: list[str]) -> Array:
    winner, first = pointed(outcome, table.columns[:2]), listed([table.columns[0].title])
    if _is_score(outcome) and (options.best or (winner == UNKNOWN).any()):
        if options.best is None:
            raise InputError(
                f"the numbers under {listed([outcome.title])} do not say who won; use --best "
                f"highest if 1 means that {first} did, and --best lowest if it means the other"
            )
        lowest = np.nanmin(outcome.numbers)
        winner = np.where(outcome.numbers == lowest, 0, np.where(outcome.numbers == 1, 1, TIE))
        others = np.where(outcome.missing, NOBODY, UNKNOWN)
        winner = np.where(np.isnan(outcome.numbers), others, winner)[outcome.codes]
    refuse_rows(outcome, winner == UNKNOWN, table, "it must name a contestant, its side, or a tie")
    if options.best == "highest" or (side(outcome.own_name) == "worst" and not options.best):
        winner = np.where(winner >= 0, 1 - winner, winner)
    if (winner == 0).any() and outcome[row := int(np.argmax(winner == 0))] != table.columns[0][row]:
        notes.append(
            f"Under {listed([outcome.title])}, {listed([outcome[row]])} means that {first} won."
        )
    return winner


def _by_numbers(numbers: list[Column], table: Table, options: Options, notes: list[str]) -> Array:
    name = numbers[0].own_name
    points = bool(_POINTS & set(parts(name))) and not hints_at_ranks(name)
    highest = options.best == "highest" or (points and options.best is None)
    notes.append(f"The {'larger' if highest else 'smaller'} number wins.")
    values = []
    for column in plain_scores(numbers, table, notes):
        bad = np.isnan(column.ranks) & ~column.missing
        refuse_rows(column, bad[column.codes], table, "it must be a rank or a score")
        absent = (
            column.missing
            if highest
            else column.missing | (column.ranks <= 0) & (options.zero == "missing")
        )
        values.append(np.where(absent, np.nan, column.ranks)[column.codes])
    lead = values[0] - values[1] if highest else values[1] - values[0]
    return np.where(np.isnan(lead), NOBODY, np.where(lead == 0, TIE, lead < 0))
