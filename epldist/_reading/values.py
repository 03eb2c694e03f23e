"""From the cells of the chosen columns to ballots."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._core.batch import Array, invert
from .._errors import InputError, counted, listed, shown
from .._labelled.ballots import EMPTY, Ballots
from .._labelled.labels import Label, as_labels, sorting
from .._labelled.validation import MAX_RANKINGS, MAX_SUBSET_ITEMS, check_n_items
from .cells import Column, look_up, marks_missing
from .layout import Layout

_PLAIN_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,14})([.,]0+)?")


def read_ballots(
    layout: Layout, lines: Array, zero: str | None, partial: bool, notes: list[str]
) -> Ballots:
    """Read a layout's columns; `zero` says whether 0 is the first number or a missing value."""
    counts = np.ones(len(lines)) if layout.counts is None else _counts(layout.counts, lines)
    if layout.format == "long":
        return _long(layout.columns, counts, lines, zero, partial, notes)
    if layout.format == "orderings":
        items, labels = _orderings(layout.columns, lines, zero, partial, notes)
        return Ballots(labels, counts, lines, items=items)
    k = len(layout.columns)
    labels = as_labels(column.name or number for number, column in enumerate(layout.columns, 1))
    ranks = np.array([_ranks(column, k, lines) for column in layout.columns]).T
    return Ballots(labels, counts, lines, ranks=_from_one(ranks, k, zero, notes))


def _refuse(column: Column, bad: Array, lines: Array, need: str) -> None:
    """Name the first cell whose text is flagged in `bad`."""
    if bad.any():
        row = int(bad[column.codes].argmax())
        cell = shown(column[row]) if column[row] else "nothing"
        raise InputError(f"line {lines[row]} has {cell} under {listed([column.title])}; {need}")


def _counts(column: Column, lines: Array) -> Array:
    values = column.numbers
    grouped = np.array(
        [bool(re.fullmatch(r"[1-9][0-9]{0,2}[.,][0-9]{3}", text)) for text in column.texts]
    )
    _refuse(column, grouped, lines, "write counts with no thousands separator and no decimals")
    _refuse(
        column, ~(values >= 0) | (values % 1 != 0), lines, "a count must be a whole number from 0"
    )
    _refuse(
        column, values > MAX_RANKINGS, lines, f"that is over the limit of {MAX_RANKINGS:,} rankings"
    )
    return values.take(column.codes)


def _ranks(column: Column, n_items: int, lines: Array) -> Array:
    """Return the ranks as written, with -1 for a missing one. Halves are mid-ranks of ties."""
    values = column.numbers
    valid = (values >= 0) & (values <= n_items) & (2 * values % 1 == 0)
    need = (
        f"a rank must be a whole number from 1 to {n_items} (if this is no column of ranks, "
        "see --columns and --format)"
    )
    _refuse(column, ~valid & ~column.missing, lines, need)
    ranks = np.where(column.missing, -1, values)
    return look_up(
        ranks.astype(np.float32 if (ranks % 1).any() or n_items > 126 else np.int8), column.codes
    )


def _from_one(ranks: Array, k: int, zero: str | None, notes: list[str]) -> Array:
    """Decide what 0 means, and return ranks from 1 with 0 for a missing one."""
    zeros = ranks == 0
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
        return ranks + 1
    if zeros.any():
        notes.append("0 marks an unranked item.")
    return np.maximum(ranks, 0)


def _shared_codes(columns: Sequence[Column]) -> tuple[list[Label], Array]:
    """Return the values that occur in any column, and the (columns, rows) index of each cell."""
    known: dict[Label, int] = {"": 0}
    spellings: dict[str, str] = {}  # Unicode can write one accented letter in two ways

    def value_of(text: str) -> Label:
        if whole := _PLAIN_INTEGER.fullmatch(text):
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


def _is_item(value: Label, values: list[Label], codes: Array, zero: str | None) -> bool:
    """Say whether a value in an ordering is an item, as 0 and NA can be, or a missing one."""
    if value != 0 and not marks_missing(str(value)):
        return True
    if value == "" or (value == 0 and zero is not None):
        return value == 0 and zero == "first"
    here = codes == values.index(value)
    # Missing values trail the items; an item stands before others in many rows.
    followed = here[:-1] & ~here[1:] & (codes[1:] != 0)
    if followed.any(axis=0).mean() >= 0.5:
        return True
    numbered = all(isinstance(other, int) for other in values[1:] if other != value)
    fits = len(values) - 1 <= len(codes) and here.sum(axis=0).max() == 1
    return bool(fits and (value == 0 or not numbered))


def _orderings(
    columns: list[Column], lines: Array, zero: str | None, partial: bool, notes: list[str]
) -> tuple[Array, Sequence[Label]]:
    values, codes = _shared_codes(columns)
    width = len(codes)
    present = [value for value in values if _is_item(value, values, codes, zero)]
    if 0 in values:
        notes.append("Items are numbered from 0." if 0 in present else "0 marks an empty position.")
    found = list(present)
    if all(value in range(1, width + 1) for value in present):
        found += sorted(set(range(1, width + 1)) - set(present))  # numbered, but never ranked
    items, places = _sorted_items(found)
    place = dict(zip(found, places, strict=True))
    numbers = [place[value] if value in present else EMPTY for value in values]
    item_of = np.array(numbers, np.int8 if len(items) < 127 else np.int16)
    table = np.array([look_up(item_of, column) for column in codes]).T
    if not partial:
        _refuse_strays(table, items, lines)
    return table, items


def _sorted_items(values: Sequence[Label]) -> tuple[list[Label], Array]:
    """Return the labels sorted, and the place among them of each value."""
    labels = as_labels(values)
    order = sorting(labels)
    return [labels[i] for i in order], invert(order)


def _refuse_strays(table: Array, items: Sequence[Label], lines: Array) -> None:
    """Stop at a typing slip, which would otherwise become an item that everyone ranks last."""
    width = table.shape[1]
    if not width < len(items) <= 2 * width:
        return
    used = np.array([(table == item).any(axis=1) for item in range(len(items))]).T
    rarest = np.argsort(used.sum(axis=0), kind="stable")[: len(items) - width]
    affected = used[:, rarest].any(axis=1)
    # Of two spellings of one item, one is in at most half of the rows.
    if affected.sum() <= max(1, len(table) / 2):
        # Of equally rare values, blame the one that appears last.
        rare = np.flatnonzero(used.sum(axis=0) == used[:, rarest[0]].sum())
        item = rare[used[:, rare].argmax(axis=0).argmax()]
        raise InputError(
            f"line {lines[used[:, item].argmax()]} has item {shown(items[item])}, which is in only "
            f"{counted(int(used[:, item].sum()), 'ranking')} and makes "
            f"{len(items)} items for {width} "
            "positions; correct it or, if it is a real item, use --incomplete top or subset"
        )


def _long(
    columns: list[Column],
    counts: Array,
    lines: Array,
    zero: str | None,
    partial: bool,
    notes: list[str],
) -> Ballots:
    ranker, item, rank = columns
    for column in (ranker, item):
        _refuse(
            column,
            np.array([not text for text in column.texts]),
            lines,
            "every row needs its ranker and item",
        )
    values, codes = _shared_codes([item])
    items, places = _sorted_items(values[1:])
    k = check_n_items(len(items), MAX_SUBSET_ITEMS)
    row_of = pd.factorize(pd.factorize(np.array(ranker.texts, object))[0][ranker.codes])[0]
    cells = row_of * k + places[codes[0] - 1]
    if (repeated := pd.Index(cells).duplicated()).any():
        row = int(repeated.argmax())
        raise InputError(
            f"line {lines[row]} repeats item {shown(item[row])} for ranker {shown(ranker[row])}; "
            "list each item once"
        )
    first = np.unique(row_of, return_index=True)[1]
    if (differs := counts != counts[first][row_of]).any():
        raise InputError(
            f"line {lines[differs.argmax()]} changes its ranker's count; give each ranker one count"
        )
    ranks = _ranks(rank, k, lines)
    ballots = Ballots.of_entries(items, counts[first], lines[first], row_of, cells % k, ranks)
    assert ballots.items is not None and ballots.ranks is not None  # noqa: PT018
    if not partial:
        _refuse_strays(ballots.items, items, lines[first])
    ballots.ranks = _from_one(np.where(ballots.items < 0, -1, ballots.ranks), k, zero, notes)
    return ballots
