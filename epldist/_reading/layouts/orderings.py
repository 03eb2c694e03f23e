"""One column a position, whose cells are items."""

import re
from dataclasses import replace

import numpy as np

from ..._core.rows.indexing import Array
from ..._data.ballots import OVERVOTE, Ballots
from ..._data.labels import Label
from ..._errors import listed
from ..layout_parts.blocks import blocks
from ..layout_parts.doubts import (
    doubt_of_items,
    doubt_of_names,
    doubt_of_order,
    doubt_of_variety,
    refuse_slips,
)
from ..layout_parts.reading import Doubt, Evidence, Options, Reading
from ..layout_parts.values import CODES, item_numbers, note_markers, shared_codes
from ..tables.cells import Column, look_up
from ..tables.headers import are_generic, position, role
from ..tables.table import Table
from ..tables.wording import SCALE_WORD, WEAK_MARKERS, marker, number

MEANING = "orderings: each row lists the items, best first"


def readings(table: Table, options: Options) -> list[Reading]:
    """Offer the columns that positions head, and those that list the same names."""
    found = []
    for columns, doubt in _by_position(table.columns):
        if not options.picked or (len(columns) == len(table.columns) and not doubt):
            doubt = doubt or doubt_of_items(columns, headed=True)
            reading = Reading("orderings", MEANING, "the header names positions", columns, build)
            found.append(replace(reading, doubt=doubt, evidence=Evidence.POSITIONS))
    taken = {column for reading in found for column in reading.columns}
    free = [column for column in table.columns if column not in taken]
    sets = [free] if options.picked else blocks(free, False) + blocks(free, True)
    for columns in filter(None, sets):
        if len(columns) == 1 and any(">" in value for value in columns[0].values):
            continue  # its cells are whole orderings, and no first choices
        if 2 * sum(column.is_numeric for column in columns) < len(columns):
            doubt = doubt_of_variety(columns, table.columns) or doubt_of_items(columns, False)
            doubt = doubt or doubt_of_order(columns, table)
            found.append(
                Reading("orderings", MEANING, "the cells hold names", columns, build, doubt)
            )
        elif options.format or _may_be_items(columns) or doubt_of_names(columns):
            doubt = doubt_of_variety(columns, table.columns)
            if not options.format and not _may_be_items(columns):
                doubt = doubt or Doubt("its numbers may be ranks")
            found.append(
                Reading("orderings", MEANING, "the cells hold numbers", columns, build, doubt)
            )
    return found


def _may_be_items(columns: list[Column]) -> bool:
    """Say whether numeric cells could be the numbers of items, as far as the header tells."""
    texts = {text for column in columns for text in column.values}
    if all(re.fullmatch(r"[0-9]+\W+\D+", text) and not SCALE_WORD.search(text) for text in texts):
        return True  # such as '2 - Tea'
    plain = not any(np.isnan(number(text)) for text in texts)
    names = [column.own_name for column in columns]
    return plain and (are_generic(names) or all(position(name) is not None for name in names))


def _by_position(columns: list[Column]) -> list[tuple[list[Column], Doubt | None]]:
    """Return each question's columns in the order of the positions that head them, and a doubt."""
    runs: list[dict[int, Column]] = []
    # A column of fractions, such as '1st place (%)', says something of a position but is none.
    for column in (column for column in columns if not (column.numbers % 1 > 0).any()):
        if (place := position(column.own_name)) is not None:
            if (
                not runs
                or place in runs[-1]
                or column.question != next(iter(runs[-1].values())).question
            ):
                runs.append({})
            runs[-1][place] = column
    found = []
    for run in (run for run in runs if len(run) >= 2):
        places = sorted(run)
        # A last column such as 'Last choice' follows the numbered ones.
        last = [
            column
            for column in columns
            if re.fullmatch(r"last\W?\w*", column.own_name.lower())
            and role(column.name) is None
            and set(column.texts) & set(run[places[-1]].texts)
        ]
        broken = places[0] > 1 or (np.diff(places) != 1).any()
        doubt = Doubt(f"the header names the positions {listed(places)}, not each from 1 on once")
        found.append(([run[place] for place in places] + last[:1], doubt if broken else None))
    return found


def build(table: Table, options: Options, notes: list[str]) -> Ballots:
    """Read the columns as positions."""
    values, codes = shared_codes(table.columns)
    present = [value for value in values if _is_item(value, values, codes, options.zero)]
    # An overvote may be written as the candidates that were marked.
    names = set(map(str, present))
    several = [
        v for v in present if len(p := re.split(r"\s*[|;=]\s*", str(v))) > 1 and names >= set(p)
    ]
    present = [value for value in present if value not in several]
    if 0 in values:
        notes.append("Items are numbered from 0." if 0 in present else "0 marks an empty position.")
    if all(value in range(1, len(codes) + 1) for value in present):
        present = list(range(1, len(codes) + 1))  # numbered, even if one is never ranked
    labels, numbers = item_numbers(values, present)
    numbers[[value in several for value in values]] = OVERVOTE
    items = np.array([look_up(numbers, column) for column in codes]).T
    refuse_slips(items, labels, table.lines, options.partial, notes)
    note_markers(table.columns, labels, notes)
    return Ballots(labels, np.ones(len(items)), table.lines, items=items)


def _is_item(value: Label, values: list[Label], codes: Array, zero: str | None) -> bool:
    """Say whether a value is an item, as even 0, 99 and NA can be, or a marker."""
    text = str(value)
    if value == 0 and zero is not None:
        return zero == "first"
    if text in CODES:
        return any(isinstance(v, int) and 0 < abs(v - int(float(text))) < 20 for v in values)
    if value != 0 and text.lower() not in WEAK_MARKERS:
        return not marker(text)
    here = codes == values.index(value)
    # Markers trail the items, and repeat; an item stands before others.
    followed = (here[:-1] & ~here[1:] & (codes[1:] != 0)).any(axis=0).mean()
    if np.mean(here.sum(axis=0) > 1) > 0.1:
        return False
    numbered = all(isinstance(other, int) for other in values[1:] if other != value)
    fits = len(values) - 1 <= len(codes) and here.sum(axis=0).max() == 1
    return bool(followed >= 0.5 or (fits and (value == 0 or (followed > 0 and not numbered))))
