"""A whole ranking in one cell, such as 'Tea;Milk;Cola' or 'Tea > Milk = Cola'."""

import itertools
import re

import numpy as np

from ..._data.ballots import Ballots
from ..._errors import InputError, listed
from ..layout_parts.doubts import refuse_slips
from ..layout_parts.reading import Against, Doubt, Options, Reading
from ..layout_parts.values import item_numbers, note_markers, shared_codes
from ..tables.cells import Column, check_padding, column_of, look_up
from ..tables.headers import hints_at_ranks
from ..tables.questions import is_display_order
from ..tables.table import Table
from ..tables.wording import NEXT, TIED, WEAK_MARKERS, is_no_name, marker, number
from . import ranks

MEANING = "orderings: one cell lists the items, best first"


def readings(table: Table, options: Options) -> list[Reading]:
    """Offer the columns whose cells list the same few items in varying orders."""
    found = []
    for column in table.columns if not options.picked or len(table.columns) == 1 else ():
        if not (separator := _separator(column)) or (
            is_display_order(column) and not options.picked
        ):
            continue
        rows = [[*itertools.chain(*_split(text, separator))] for text in sorted(column.values)]
        items = {item for row in rows for item in row}
        pairs = {pair for row in rows[:100] for pair in itertools.combinations(row[:30], 2)}
        doubt = None
        if sum(len(set(row)) == len(row) for row in rows) < 0.7 * len(rows) or any(
            map(is_no_name, items)
        ):
            if not options.picked:
                continue
            doubt = Doubt("its cells are not lists of items")
        elif separator != ">" and not any((b, a) in pairs for a, b in pairs):
            doubt = Doubt("its items never vary in order, like ticked boxes", Against.NO_VARIETY)
        elif sum(map(len, rows)) < 1.5 * len(items) or len(items) < 3:
            doubt = Doubt("hardly any of its items occurs twice")
        elif separator != ">" and len(table.columns) > 1 and not hints_at_ranks(column.name):
            whole = 2 * sum(len(row) == len(items) for row in rows) > len(rows)
            doubt = None if whole else Doubt("it may list ticked boxes or words")
        numeric = separator != ">" and not any(np.isnan(number(item)) for item in items)
        reason = "the cells are lists" if separator == NEXT else f"parted by '{separator}'"
        found.append(Reading("orderings", MEANING, reason, [column], build, doubt))
        if numeric and len(set(map(len, rows))) == 1:
            meaning = "ranks: one cell lists the rank of each item"
            found.append(Reading("ranks", meaning, reason, [column], _build_ranks, doubt))
    return found


def _separator(column: Column) -> str:
    """Return the mark that parts the entries of most cells, if any does."""
    texts = list(itertools.islice((text for text in column.texts if not marker(text)), 500))
    if column.is_numeric:
        return ""
    shares = {mark: np.mean([mark in text for text in texts or [""]]) for mark in f"{NEXT}>;|, "}
    return next(
        (mark for mark, share in shares.items() if share > (0.5 if mark in ", " else 0.3)), ""
    )


def _split(text: str, separator: str) -> list[list[str]]:
    """Return a cell's blocks of tied items."""
    if bracketed := re.fullmatch(r"\[(.*)\]|\((.*)\)", text) if separator in ", " else None:
        text = re.sub(
            r"""(^|(?<=[, ]))['"]|['"]($|(?=[, ]))""", "", bracketed[1] or bracketed[2] or ""
        )
    parts = text.split() if separator == " " else text.strip(f"{separator} ").split(separator)
    tie = {">": "=", NEXT: TIED}.get(separator, TIED)
    return [
        [item.strip() for item in part.split(tie)] for part in parts if separator != ">" or part
    ]


def build(table: Table, options: Options, notes: list[str]) -> Ballots:
    """Read each distinct cell once, and give each row its cell's entries."""
    (column,) = table.columns
    if not (separator := _separator(column)):
        raise InputError(f"the cells of {listed([column.title])} are not lists; see --columns")
    cells = [
        [(item, rank) for rank, tie in enumerate(_split(text, separator), 1) for item in tie]
        for text in column.texts
    ]
    entries = column_of([item for cell in cells for item, _ in cell])
    values, codes = shared_codes([entries])
    # A name such as None is an item, unless it stands for a whole answer.
    alone = {cell[0][0] for cell in cells if len(cell) == 1}
    items = [
        v
        for v in values
        if not marker(str(v)) or (str(v).lower() in WEAK_MARKERS and v not in alone)
    ]
    labels, numbers = item_numbers(values, items)
    distinct = Ballots.of_entries(
        labels,
        np.ones(len(cells)),
        np.arange(len(cells)),
        np.repeat(np.arange(len(cells)), [len(cell) for cell in cells]),
        look_up(numbers, codes[0]),
        np.array([rank for cell in cells for _, rank in cell]),
    )
    assert distinct.items is not None and distinct.ranks is not None  # noqa: PT018
    check_padding(
        len(column.codes),
        distinct.items.shape[1],
        int(np.array([len(c) for c in cells])[column.codes].sum()),
    )
    rows, places = distinct.items[column.codes], distinct.ranks[column.codes]
    refuse_slips(rows, labels, table.lines, options.partial, notes)
    note_markers([entries], labels, notes)
    return Ballots(labels, np.ones(len(rows)), table.lines, rows, places)


def _build_ranks(table: Table, options: Options, notes: list[str]) -> Ballots:
    (column,) = table.columns
    separator = _separator(column)
    cells = [[tie[0] for tie in _split(text, separator)] for text in column.texts]
    check_padding(len(cells), max(map(len, cells)), sum(map(len, cells)))
    parts = itertools.zip_longest(*cells, fillvalue="")
    columns = [Column(column.codes, list(texts), place=column.place) for texts in parts]
    return ranks.build(Table(columns, table.lines), options, notes)
