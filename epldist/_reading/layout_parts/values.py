"""From the cells of a column to counts, ranks or items."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ..._core.rows.indexing import Array, invert
from ..._data.ballots import EMPTY, OVERVOTE, UNPLACED
from ..._data.labels import Label, as_labels, sorting
from ..._data.validation import MAX_RANKINGS, MAX_SUBSET_ITEMS
from ..._errors import InputError, listed, shown
from ..tables.cells import Column, look_up
from ..tables.numbers import plain_scores, refuse_ambiguous, values_of, written_numbers
from ..tables.table import Table
from ..tables.wording import BAD, GOOD, LAST, marker, number, plain_digits
from .reading import Options

# Surveys' codes for no answer, wherever they are too large to be ranks.
CODES = ("98", "99", "999", "9999", "99.0", "999.0")
_PLAIN_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,14})([.,]0+)?")
_MISSING = -1
# The number -1 may mark no answer or the worst item, and only whole rankings tell which.
_MINUS_ONE = -3
_WORST = "-1 marks the worst item, and the largest number the best."


def refuse(column: Column, bad: Array, table: Table, need: str) -> None:
    """Name the first cell whose text is flagged in `bad`."""
    if bad.any():
        row = int(bad[column.codes].argmax())
        cell = shown(column[row]) if column[row] else "nothing"
        if re.fullmatch(r"[0-9]+ ?[:*x] ?\S+", column[row]) and column.place == 1:
            need = "if that begins with a count, give counts a column of their own"
        place = f"{table.noun} {table.lines[row]}"
        raise InputError(f"{place} has {cell} under {listed([column.title])}; {need}")


def read_counts(column: Column, table: Table, notes: list[str]) -> Array:
    """Return how many rankers gave each row."""
    written = {text: n for text, n in written_numbers([column]).items() if not n.unit}
    # Read as thousands, a column of weights such as 1.250 would pass for counts.
    if table.decimal is None:
        refuse_ambiguous(written, [column], table)
    numbers = values_of(written, [column], table, notes)
    values = np.array([numbers.get(text, np.nan) for text in column.texts])
    refuse(
        column,
        ~(values >= 0) | (values % 1 != 0),
        table,
        "a count must be a whole number from 0; for weights use --survey-weights",
    )
    refuse(
        column, values > MAX_RANKINGS, table, f"that is over the limit of {MAX_RANKINGS:,} rankings"
    )
    return values.take(column.codes)


def rank_values(column: Column, n_items: int) -> Array:
    """Return the rank in each of a column's texts: NaN if it has none, and 0 for a marker."""
    codes = np.isin(column.texts, CODES) & (column.ranks > n_items)
    return np.where(
        column.missing | codes, 0, np.where(column.ranks == LAST, n_items, column.ranks)
    )


def answers(columns: Sequence[Column], n_items: int | None = None) -> Array:
    """Return the (R, columns) numbers in some columns, with NaN for no answer.

    0 is an answer only where no row has two, or beside -1.
    """
    found = np.array([rank_values(c, n_items or len(columns))[c.codes] for c in columns], float).T
    written = np.array([column.numbers[column.codes] for column in columns]).T
    if is_signed(written):
        return np.asarray(written)
    zeros = written == 0
    return np.where((found == 0) & ~(zeros & (zeros.sum(axis=1).max() == 1)), np.nan, found)


def read_ranks(
    table: Table, n_items: int, most: float, options: Options, notes: list[str]
) -> Array:
    """Return the (R, columns) ranks as written. Halves are mid-ranks of ties."""
    if options.best is None and (anchor := _reversed_scale(table.columns, n_items)):
        raise InputError(
            f"{shown(anchor)} suggests that the largest number is the best; if so use --best "
            "highest, and if not --best lowest"
        )
    columns = table.columns
    if options.best == "highest":
        columns = plain_scores(columns, table, notes)
    found = []
    for column in columns:
        values = rank_values(column, n_items)
        for code in np.flatnonzero(np.isnan(values)) if options.format else ():
            numbers = re.findall("[0-9]+", plain_digits(column.texts[code]))
            values[code] = int(numbers[0][:9]) if len(numbers) == 1 else np.nan
        valid = (values >= 0) & (values <= most) & (2 * values % 1 == 0)
        if options.best == "highest":
            valid = values >= 0
        need = (
            f"a rank must be a whole number from 1 to {most:g} (if this marks no answer use "
            "--missing; if it is no column of ranks, see --columns and --format)"
        )
        refuse(column, ~valid, table, need)
        values[(values == 0) & (column.ranks != 0)] = _MISSING
        values[column.numbers == -1] = _MINUS_ONE
        values[[marker(text, True) == "unplaced" for text in column.texts]] = UNPLACED
        small = not (values % 1).any() and values.max() < 127
        found.append(look_up(values.astype(np.int8 if small else np.float32), column.codes))
    return np.array(found).T


def _reversed_scale(columns: Sequence[Column], n_items: int) -> str:
    """Return a cell, or a phrase of the question, which says that a high number is best."""
    texts = {text for column in columns for text in column.texts[:200]}
    for text in sorted(texts | {column.question or column.name for column in columns}):
        link = r"\s*(?:[-=:(\u2013]|being|is|as|for)?\s*(?:the |your )?"
        high = (
            rf"(?:{n_items}|10)\b"
            if text not in texts
            else r"(?<=^)(?:[2-9]|[1-9][0-9])(?![0-9]|nd|rd|th)"
        )
        if found := re.search(rf"\b1\b{link}(?:{BAD})\b|\b{high}{link}(?:{GOOD})\b", text, re.I):
            return text if text in texts else found[0]
    return ""


def from_one(ranks: Array, k: int, options: Options, notes: list[str]) -> Array:
    """Decide what 0 means, and return ranks from 1 with 0 for a missing one."""
    zeros, zero, minus = ranks == 0, options.zero, ranks == _MINUS_ONE
    if minus.any():
        answered = ((ranks > 0) | minus).any(axis=1)
        once = answered.sum() >= 3 and (minus.sum(axis=1) == 1)[answered].mean() >= 0.9
        signed = is_signed(np.where(minus, -1, np.where(ranks < 0, np.nan, ranks)))
        if (signed and options.best is None) or (
            options.best == "highest" and (once or ranks.max() <= 1)
        ):
            notes.append(_WORST)
            scores = np.where(
                minus, -1, np.where((ranks < 0) | (zeros & (zero == "missing")), np.nan, ranks)
            )
            return np.where(np.isnan(scores), 0, _dense_ranks(-scores))
        if once:
            raise InputError(
                "-1 occurs exactly once in every ranking, so it may mark the worst item; if the "
                "largest number is the best use --best highest, and if -1 is no answer --missing=-1"
            )
        ranks = np.where(minus, _MISSING, ranks)
    if options.best == "highest":
        notes.append("The largest number is the best.")
        scores = np.where((ranks < 0) | (zeros & (zero == "missing")), np.nan, ranks)
        return np.where(np.isnan(scores), UNPLACED * (ranks == UNPLACED), _dense_ranks(-scores))
    if zero is None and zeros.any():
        per_row, reaches_last = zeros.sum(axis=1), (ranks == k).any(axis=1)
        from_zero = per_row.max() == 1 and not reaches_last.any() and per_row.mean() > 0.5
        likely = np.mean(per_row == 1) > 0.5 and reaches_last.mean() < 0.1
        fixed = zeros.all(axis=0).any() and (ranks != ranks[0]).any()
        if likely and (fixed or not from_zero):
            raise InputError(
                "0 could be the best rank or mark an unranked item; say which with --zero first or "
                "--zero missing (or leave out a column that is no item with --columns)"
            )
        zero = "first" if from_zero else "missing"
    if zero == "first":
        if ranks.max() >= k:
            raise InputError(
                f"rank {k} occurs among {k} items, so ranks do not start at 0; drop --zero first"
            )
        notes.append(
            "Ranks are numbered from 0, so 0 is the best (if 0 means unranked, use --zero missing)."
        )
        return np.where(ranks == UNPLACED, ranks, ranks + 1)
    if zeros.any():
        notes.append("0 marks an unranked item.")
    return ranks + (ranks == _MISSING)


def is_signed(scores: Array) -> bool:
    """Say whether rows are best-worst tasks, coded +1 and -1 once each and otherwise 0 or NaN."""
    scores = np.nan_to_num(scores)
    rows = scores[(scores != 0).any(axis=1)]
    once = ((rows == 1).sum(axis=1) == 1) & ((rows == -1).sum(axis=1) == 1)
    return bool(len(rows) and np.isin(rows, (-1, 0, 1)).all() and once.mean() >= 0.9)


def _dense_ranks(scores: Array) -> Array:
    order = np.argsort(scores, axis=1)
    steps = np.diff(np.take_along_axis(scores, order, axis=1), axis=1, prepend=-np.inf) > 0
    return np.take_along_axis(steps.cumsum(axis=1), invert(order), axis=1)


def gap_free(ranks: Array) -> tuple[float, float]:
    """Return the shares of rows, among those with two ranks, that are rankings, and strict ones."""
    ranks = np.sort(np.where(ranks > 0, ranks, np.inf), axis=1)
    ranks = ranks[np.isfinite(ranks[:, 1])] if ranks.shape[1] > 1 else ranks[:0]
    if not len(ranks):
        return 0, 0
    places, absent = np.arange(1, ranks.shape[1] + 1), np.isinf(ranks)
    before = np.pad(ranks[:, :-1], ((0, 0), (1, 0)))
    tied = (ranks == before) | (ranks == np.roll(ranks, -1, axis=1))
    follows = (
        (ranks == places)
        | (ranks == before + 1)
        | (ranks == before)
        | (tied & (ranks == places[-1]))  # the items below a top may all be given the last rank
        | (tied & (np.floor(ranks) < ranks))
    )
    return float((absent | follows).all(axis=1).mean()), float(
        (absent | (ranks == places)).all(axis=1).mean()
    )


def shared_codes(columns: Sequence[Column]) -> tuple[list[Label], Array]:
    """Return the values that occur in any column, and the (columns, rows) index of each cell."""
    known: dict[Label, int] = {"": 0}
    spellings: dict[str, str] = {}  # Unicode can write one accented letter in two ways

    def value_of(text: str) -> Label:
        if whole := _PLAIN_INTEGER.fullmatch(plain_digits(text)):
            return int(whole[1])
        return spellings.setdefault(unicodedata.normalize("NFC", text), text)

    tables = []
    for column in columns:
        values = map(value_of, column.texts[: 10 * MAX_SUBSET_ITEMS])
        tables.append([known.setdefault(value, len(known)) for value in values])
        if len(known) > MAX_SUBSET_ITEMS + 100:
            raise InputError(
                f"{listed([column.title])} brings the different values to more than the limit of "
                f"{MAX_SUBSET_ITEMS:,} items; if it is not part of the ranking, use --columns"
            )
    codes = [
        look_up(np.array(table, np.uint8 if len(known) < 256 else np.uint16), c.codes)
        for table, c in zip(tables, columns, strict=True)
    ]
    return list(known), np.array(codes)


def sorted_items(values: Sequence[Label]) -> tuple[list[Label], Array]:
    """Return the labels sorted, and the place among them of each value."""
    labels = as_labels(values)
    order = sorting(labels)
    return [labels[i] for i in order], invert(order)


def item_numbers(values: list[Label], items: Sequence[Label]) -> tuple[list[Label], Array]:
    """Return the items sorted, and each value's item, or `EMPTY` or `OVERVOTE`."""
    labels, places = sorted_items(items)
    place = dict(zip(items, places.tolist(), strict=True))
    numbers = [place.get(v, OVERVOTE if marker(str(v)) == "overvote" else EMPTY) for v in values]
    return labels, np.array(numbers, np.int8 if len(items) < 127 else np.int16)


def note_markers(columns: Sequence[Column], items: Sequence[Label], notes: list[str]) -> None:
    """Say which markers were met."""
    texts = {text for column in columns for text in column.texts[:5000]} - {"", *map(str, items)}
    texts -= {text for text in texts if _WORST in notes and number(text) == -1}
    for kind, meaning in (("missing", "no answer"), ("unplaced", "tied last")):
        codes = {
            text for text in texts & set(CODES) if float(text) > len(items) and kind == "missing"
        }
        if found := sorted({text for text in texts if marker(text, True) == kind} | codes):
            notes.append(f"Taken as {meaning}: {listed(found)}.")
