"""From the cells of the chosen columns to ballots."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._core.batch import Array, invert
from .._errors import InputError, counted, listed, shown
from .._labelled.labels import Label, as_labels, sorting
from .._labelled.validation import MAX_ITEMS, MAX_RANKINGS, check_n_items
from .ballots import Ballots
from .cells import Column, look_up, marks_missing
from .layout import Layout

_PLAIN_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,14})([.,]0+)?")


def read_ballots(layout: Layout, lines: Array, zero: str | None, notes: list[str]) -> Ballots:
    """Read a layout's columns; `zero` says whether 0 is the first number or a missing value."""
    counts = np.ones(len(lines)) if layout.counts is None else _counts(layout.counts, lines)
    if layout.format == "long":
        return _long(layout.columns, counts, lines, zero, notes)
    if layout.format == "orderings":
        ranks, items = _orderings(layout.columns, lines, zero, notes)
    else:
        k = len(layout.columns)
        items = as_labels(column.name or number for number, column in enumerate(layout.columns, 1))
        ranks = np.array([_ranks(column, k, lines) for column in layout.columns]).T
        ranks = _from_one(ranks, zero, notes)
    return Ballots(ranks, counts, items, lines)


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
    return look_up(ranks.astype(np.float32 if (ranks % 1).any() else np.int8), column.codes)


def _from_one(ranks: Array, zero: str | None, notes: list[str]) -> Array:
    """Decide what 0 means, and return ranks from 1 with 0 for a missing one."""
    k = ranks.shape[1]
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
        values = map(value_of, column.texts[: 10 * MAX_ITEMS])
        tables.append([known.setdefault(value, len(known)) for value in values])
        if len(known) > 2 * MAX_ITEMS:
            raise InputError(
                f"{listed([column.title])} brings the different values to more than the limit of "
                f"{MAX_ITEMS} items; if it is not part of the ranking, use --columns"
            )
    codes = [
        look_up(np.array(table, np.uint8), c.codes)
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
    columns: list[Column], lines: Array, zero: str | None, notes: list[str]
) -> tuple[Array, Sequence[Label]]:
    values, codes = _shared_codes(columns)
    width, n = codes.shape
    present = [value for value in values if _is_item(value, values, codes, zero)]
    if 0 in values:
        notes.append("Items are numbered from 0." if 0 in present else "0 marks an empty position.")
    found = list(present)
    if all(value in range(1, width + 1) for value in present):
        found += sorted(set(range(1, width + 1)) - set(present))  # numbered, but never ranked
    items, places = _sorted_items(found)
    k = len(items)
    item_of = np.array([places[found.index(v)] if v in present else k for v in values], np.uint8)
    ranks = np.zeros((k + 1, n), np.uint8)
    rows = np.arange(n)
    for place, column in enumerate(codes, 1):
        item = look_up(item_of, column)
        cells = np.multiply(item, n, dtype=np.intp)
        cells += rows
        repeated = (ranks.ravel().take(cells) > 0) & (item < k)
        if repeated.any():
            row = repeated.argmax()
            raise InputError(
                f"line {lines[row]} repeats item {shown(values[column[row]])}; list each item once"
            )
        ranks.ravel()[cells] = place
    _refuse_strays(ranks[:k].T, items, width, lines)
    check_n_items(k)
    # With fewer items than columns, a hole in a row can push a position past K.
    return np.where(ranks[:k] > k, 0, ranks[:k]).T if k < width else ranks[:k].T, items


def _sorted_items(values: Sequence[Label]) -> tuple[list[Label], Array]:
    """Return the labels sorted, and the place among them of each value."""
    labels = as_labels(values)
    order = sorting(labels)
    return [labels[i] for i in order], invert(order)


def _refuse_strays(ranks: Array, items: Sequence[Label], width: int, lines: Array) -> None:
    """Stop at a typing slip, which would otherwise become an item that everyone ranks last."""
    if len(items) <= width:
        return
    used = ranks > 0
    rarest = np.argsort(used.sum(axis=0), kind="stable")[: len(items) - width]
    affected = used[:, rarest].any(axis=1)
    # Of two spellings of one item, one is in at most half of the rows.
    if affected.sum() <= max(1, len(ranks) / 2):
        # Of equally rare values, blame the one that appears last.
        rare = np.flatnonzero(used.sum(axis=0) == used[:, rarest[0]].sum())
        item = rare[used[:, rare].argmax(axis=0).argmax()]
        raise InputError(
            f"line {lines[used[:, item].argmax()]} has item {shown(items[item])}, which is in only "
            f"{counted(int(used[:, item].sum()), 'ranking')} and makes "
            f"{len(items)} items for {width} "
            "positions; correct it or, if it is a real item, "
            "give it a position (an empty one will do)"
        )


def _long(
    columns: list[Column], counts: Array, lines: Array, zero: str | None, notes: list[str]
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
    k = check_n_items(len(items))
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
    written = np.full((len(first), k), -1, np.float32)
    written.ravel()[cells] = _ranks(rank, k, lines)
    listed_on = np.zeros(written.shape, np.int64)
    listed_on.ravel()[cells] = lines
    _refuse_strays(listed_on, items, int(np.bincount(row_of).max()), lines[first])
    return Ballots(_from_one(written, zero, notes), counts[first], items, lines[first])
