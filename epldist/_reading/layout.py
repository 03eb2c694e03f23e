"""Choosing the layout: which columns matter, and whether they are ranks or orderings."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import InputError, listed, shown
from .._labelled.validation import MAX_SUBSET_ITEMS, check_n_items
from .blocks import PICK, counts_rows, ranking_columns
from .cells import Column
from .headers import are_generic, position, role
from .table import Table

FORMATS = ("ranks", "orderings", "long")

Picks = str | int | Sequence[str | int]


@dataclass
class Layout:
    """How to read a table. The columns of a long table are ranker, item and rank."""

    format: str
    columns: list[Column]
    counts: Column | None


def choose_layout(
    table: Table,
    format: str | None,
    picks: Picks | None,
    counts: str | int | None,
    notes: list[str],
) -> Layout:
    """Decide on evidence alone, and otherwise ask; say what was decided in `notes`."""
    sample = table.sample()
    counted = None if counts is None else _find(sample.columns, counts)
    free = [column for column in sample.columns if column is not counted]
    picked = None if picks is None else _pick(free, picks)
    if format == "long" or (format is None and _is_long(picked or free)):
        reason = "as asked" if format else "the header names a ranker, an item and a rank"
        format, columns = "long", _long_columns(free, picked)
    else:
        columns = (
            _by_position(picked or free, picked is not None, format)
            or picked
            or ranking_columns(free, table.has_header)
        )
        check_n_items(len(columns), MAX_SUBSET_ITEMS)
        format, reason = (format, "as asked") if format else _wide_format(columns, sample)
    rest = [column for column in free if column not in columns]
    counted = counted or _count_column(rest)
    if counted is None and picked is None and format != "long":
        _refuse_possible_counts(rest, columns)
    whole = {column.place: column for column in table.columns}
    notes.insert(0, f"Read as {_MEANINGS[format]} ({reason}).")
    if not table.has_header:
        notes.append(f"There is no header: line {table.lines[0]} is data.")
    if counted is not None:
        notes.append(f"Counts come from {_titles([counted])}.")
    if left_out := [column for column in rest if column is not counted]:
        notes.append(f"Left out: {_titles(left_out)}.")
    return Layout(format, [whole[c.place] for c in columns], counted and whole[counted.place])


_MEANINGS = {
    "ranks": "ranks: one column an item, with rank 1 the best",
    "orderings": "orderings: each row lists the items, best first",
    "long": "a long table: one row for each ranker and item",
}


def _titles(columns: list[Column]) -> str:
    return listed((column.title for column in columns), 100)


def _find(columns: list[Column], name: str | int) -> Column:
    """Find a column by name, in any letter case, or else by its number from 1."""
    text = str(name).strip()
    by_name = isinstance(name, str)
    found = (
        [column for column in columns if by_name and column.name == text]
        or [column for column in columns if by_name and column.name.lower() == text.lower()]
        or [column for column in columns if str(column.place) == text]
    )
    if len(found) != 1:
        problem = "more than one column is named" if found else "there is no column"
        raise InputError(
            f"{problem} {shown(name)}; give a name or a number among {_titles(columns)}"
        )
    return found[0]


def _pick(columns: list[Column], picks: Picks) -> list[Column]:
    parts = (
        picks.split(",") if isinstance(picks, str) else [picks] if isinstance(picks, int) else picks
    )
    names = {column.name for column in columns}
    picked: list[Column] = []
    for part in parts:
        span = re.fullmatch(r"\s*([0-9]+)-([0-9]+)\s*", str(part)) or re.fullmatch(
            "(.+):(.+)", str(part)
        )
        if span and str(part).strip() not in names:
            low, high = (
                _find(columns, end if ":" in span[0] else int(end)).place for end in span.groups()
            )
            picked += [column for column in columns if low <= column.place <= high]
        else:
            picked.append(_find(columns, part))
    if not picked or len({column.place for column in picked}) < len(picked):
        raise InputError(f"--columns {shown(picks)} must name each of the ranking's columns once")
    return picked


def _by_position(columns: list[Column], picked: bool, format: str | None) -> list[Column]:
    """Return the columns headed by positions, in the order of those positions."""
    headed = [(place, column) for column in columns if (place := position(column.name)) is not None]
    if len(headed) < 2 or (picked and len(headed) < len(columns)) or format == "ranks":
        return []
    # A last column such as 'Last choice' follows the numbered ones.
    last = [column for column in columns if re.fullmatch(r"last\W?\w*", column.name.lower())]
    last = [
        column
        for column in last
        if role(column.name) is None and set(column.texts) & set(headed[-1][1].texts)
    ]
    headed.sort(key=lambda pair: pair[0])
    places = [place for place, _ in headed]
    if places[0] > 1 or (np.diff(places) != 1).any():
        if picked:
            return []
        raise InputError(
            f"the header names the positions {listed(places)}, not each from 1 on once; {PICK}"
        )
    return [column for _, column in headed] + last[:1]


def _wide_format(columns: list[Column], sample: Table) -> tuple[str, str]:
    if 2 * sum(column.is_numeric for column in columns) < len(columns):
        return "orderings", "the cells hold names"
    if sum(position(column.name) is not None for column in columns) >= max(2, len(columns) - 1):
        return "orderings", "the header names positions"
    if not are_generic([column.name for column in columns]):
        return "ranks", "the header names items"
    cells = [column[0] for column in columns]
    names = [column.name or f"item {number}" for number, column in enumerate(columns, 1)]
    as_ranks = listed(
        (f"{name} has rank {cell}" for name, cell in zip(names[:2], cells, strict=False))
    )
    cause = (
        f"the header ({listed(names[:2])}, ...) does not say"
        if sample.has_header
        else "with no header, nothing says"
    )
    long = "; for rows of ranker, item and rank use --format long" if len(columns) == 3 else ""
    raise InputError(
        f"{cause} whether the rows are ranks or orderings. "
        f"Line {sample.lines[0]} is {listed(cells)}: "
        f"with --format ranks, {as_ranks}; with --format orderings, "
        f"item {listed(cells[:1])} is first "
        f"and item {listed(cells[1:2])} second{long}"
    )


def _is_long(columns: list[Column]) -> bool:
    roles = [role(column.name) for column in columns if column.name]
    if roles.count("rank") != 1:
        return False
    return ("item" in roles and "ranker" in roles) or (
        len(roles) == 3
        and ("item" in roles or "ranker" in roles or not all(c.is_numeric for c in columns))
    )


def _long_columns(columns: list[Column], picked: list[Column] | None) -> list[Column]:
    """Return the ranker, item and rank columns."""
    if picked is not None and len(picked) == 3 and not _is_long(picked):
        return picked
    pool = picked or [column for column in columns if column.name] or columns
    wanted = ("ranker", "item", "rank")
    named = {name: [column for column in pool if role(column.name) == name] for name in wanted}
    if len(named["ranker"]) > 1:  # an ID of the row beside an ID of the ranker
        named["ranker"] = [column for column in named["ranker"] if column.name.lower() != "id"]
    rest = [column for column in pool if role(column.name) not in wanted]
    gaps = [name for name in wanted if not named[name]]
    # Two unnamed columns could be ranker and item in either order, and both readings can be valid.
    if len(gaps) == len(rest) == 1 or (len(gaps) == len(rest) == 3):
        named.update(zip(gaps, ([column] for column in rest), strict=True))
    if any(len(found) != 1 for found in named.values()):
        raise InputError(
            f"cannot tell the ranker, the item and the rank among {_titles(pool)}; "
            "name them in that order with --format long --columns"
        )
    return [named[name][0] for name in wanted]


def _is_doubtful_count(column: Column) -> bool:
    """Say whether a column named like counts may be a body weight, or number the rows."""
    numbering = len(column.codes) > 3 and counts_rows(column) and column.numbers.min() == 1
    return role(column.name) == "count" and (column.name.lower().startswith("weight") or numbering)


def _count_column(rest: list[Column]) -> Column | None:
    named = [c for c in rest if role(c.name) == "count" and not _is_doubtful_count(c)]
    if len(named) > 1:
        raise InputError(f"{_titles(named)} could each be the counts; pick one with --counts")
    return named[0] if named else None


def _refuse_possible_counts(rest: list[Column], columns: list[Column]) -> None:
    """Stop if an unexplained column may be counts: to leave it out would be a silent misread."""
    rows = {tuple(column[row] for column in columns) for row in range(len(columns[0].codes))}
    n_rows = len(columns[0].codes)
    distinct = len(rows) == n_rows
    # Rankers with a row each would have repeated one another by now.
    tallied = distinct and n_rows * (n_rows - 1) > 4 * math.factorial(len(columns))
    for column in rest:
        values = column.numbers
        whole = (np.isfinite(values) & (values >= 0) & (values % 1 == 0)).all()
        leading = column.place < columns[0].place
        is_index = leading and (counts_rows(column) or (not column.name and columns[0].name))
        unexplained = whole and not role(column.name) and not is_index
        suspect = tallied or not column.name or (distinct and len(rest) == 1)
        if _is_doubtful_count(column) or (unexplained and suspect):
            raise InputError(
                f"{_titles([column])} is not part of the ranking, "
                "and may say how many gave each row; "
                f"if so use --counts {column.place}, "
                f"and if not --columns {columns[0].place}-{columns[-1].place}"
            )
