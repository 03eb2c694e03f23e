"""Finding the columns that a user names, and the column of counts."""

import math
import re

import numpy as np

from ..._data.labels import split_names
from ..._errors import InputError, listed, shown
from ..tables.cells import Column
from ..tables.headers import role
from .blocks import counts_rows
from .reading import Picks

_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(,[0-9]{3})+")


def titles(columns: list[Column]) -> str:
    """List columns by name."""
    return listed((column.title for column in columns), 100)


def spans(columns: list[Column]) -> str:
    """Write columns as ``--columns`` takes them."""
    runs: list[list[int]] = []
    for column in columns:
        if runs and runs[-1][1] + 1 == column.place:
            runs[-1][1] += 1
        else:
            runs.append([column.place, column.place])
    return ",".join(str(low) if low == high else f"{low}-{high}" for low, high in runs)


def find(columns: list[Column], name: str | int) -> list[Column]:
    """Find a question, or a column by name, label or code in any case, or by number from 1."""
    text = " ".join(str(name).split())

    def named(key: str, fold: bool) -> list[Column]:
        texts = (" ".join(getattr(column, key).split()) for column in columns)
        same = (t == text or (fold and t.lower() == text.lower()) for t in texts)
        return [
            c
            for c, hit in zip(columns, same, strict=True)
            if hit and isinstance(name, str) and text
        ]

    ways = [named(key, fold) for fold in (False, True) for key in ("name", "code", "label")]
    ways.append([column for column in columns if str(column.place) == text])
    if len(found := next(filter(None, ways), [])) == 1:
        return found
    coded = [
        c for c in columns if re.fullmatch(rf"{re.escape(text)}_[0-9]+", c.code or c.name, re.I)
    ]
    if not found and (question := named("question", True) or coded):
        return question
    problem = "more than one column is named" if found else "there is no column"
    raise InputError(f"{problem} {shown(name)}; give a name or a number among {titles(columns)}")


def pick(columns: list[Column], picks: Picks) -> list[Column]:
    """Return the columns of a list of names, numbers and ranges."""
    names = {
        " ".join(text.split()) for c in columns for text in (c.name, c.code, c.label, c.question)
    }
    parts = [picks] if isinstance(picks, int) else picks
    picked: list[Column] = []
    for part in split_names(parts, names) if isinstance(parts, str) else parts:
        text = str(part).strip()
        span = re.fullmatch("([0-9]+)-([0-9]+)", text) or re.fullmatch("(.+):(.+)", text)
        if span and text not in names:
            low, high = (
                find(columns, end if ":" in span[0] else int(end)) for end in span.groups()
            )
            picked += [c for c in columns if low[0].place <= c.place <= high[-1].place]
        else:
            picked += find(columns, part)
    if not picked or len(set(picked)) < len(picked):
        raise InputError(f"--columns {shown(picks)} must name each of the ranking's columns once")
    return picked


def _is_doubtful_count(column: Column) -> bool:
    """Say whether a column named like counts may be a body weight, or number the rows."""
    numbering = len(column.codes) > 3 and counts_rows(column) and column.numbers.min() == 1
    return role(column.name) == "count" and (column.name.lower().startswith("weight") or numbering)


def count_column(rest: list[Column]) -> Column | None:
    """Return the column that its name shows to be counts, if any."""
    named = [c for c in rest if role(c.name) == "count" and not _is_doubtful_count(c)]
    if len(named) > 1:
        raise InputError(f"{titles(named)} could each be the counts; pick one with --counts")
    return named[0] if named else None


def refuse_possible_counts(rest: list[Column], columns: list[Column]) -> None:
    """Stop if an unexplained column may be counts: to leave it out would be a silent misread."""
    rows = {tuple(column[row] for column in columns) for row in range(len(columns[0].codes))}
    n_rows = len(columns[0].codes)
    distinct = len(rows) == n_rows
    # Rankers with a row each would have repeated one another by now.
    tallied = (
        distinct and len(columns) > 1 and n_rows * (n_rows - 1) > 4 * math.factorial(len(columns))
    )
    for column in rest:
        # A count may be written 1,200.
        values = np.where([bool(_THOUSANDS.fullmatch(t)) for t in column.texts], 1, column.numbers)
        whole = (np.isfinite(values) & (values >= 0) & (values % 1 == 0)).all()
        leading = column.place < columns[0].place
        is_index = leading and (counts_rows(column) or (not column.name and columns[0].name))
        # As counts, a column of ones would change nothing.
        unexplained = whole and (values != 1).any() and not role(column.name) and not is_index
        suspect = tallied or not column.name or (distinct and len(rest) == 1)
        if _is_doubtful_count(column) or (unexplained and suspect):
            raise InputError(
                f"{titles([column])} is not part of the ranking, "
                "and may say how many gave each row; "
                f"if so use --counts {column.place}, "
                f"and if not --columns {spans(columns)}"
            )
