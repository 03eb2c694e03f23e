"""What the cells of a covariate or a weight hold: numbers, levels, or no value."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.rows.indexing import Array
from ..._errors import listed, shown
from ..._models.formula import Use
from ..layout_parts.values import refuse
from ..tables.cells import Column
from ..tables.numbers import Written, shared_unit, values_of, written_numbers
from ..tables.table import Table
from ..tables.wording import folded, marker

# Text that may well be a level, though it would be no rank or item.
_LEVELS = ("none", "nil", "blank", "empty")
_CODES = (-99, -999, -9999)
_TRUTHS = {"true": 1.0, "false": 0.0}
# A band such as '3+ years' or '$5-$10', which shows that '2 years' or '$5' beside it is a level.
_BAND = re.compile(
    r"^[<>\u2264\u2265]|\d.*[+\u2013]|\d.*-.*\d|\b(or|to|and|than|over|under|above|below)\b", re.I
)
_MOST_BANDS = 20


class Variable(NamedTuple):
    """The number in each of its columns' texts: its own, or that of its level. NaN is no value.

    `order` is that of its values, where the source gives one.
    """

    numbers: list[Array]
    levels: Array | None
    order: tuple[str | float, ...] | None


def absent(column: Column) -> Array:
    """Flag the texts that are no value."""
    numbers = dict(zip(column.texts, column.numbers.tolist(), strict=True))
    gone = _no_values(column.texts, {text: n for text, n in numbers.items() if np.isfinite(n)})
    return np.array([text in gone for text in column.texts])


def _no_values(texts: Iterable[str], numbers: dict[str, float]) -> set[str]:
    """Return the markers, and codes such as -99 where no other number is negative."""
    words = (text for text in texts if text not in numbers)
    gone = {text for text in words if marker(text) == "missing" and text.lower() not in _LEVELS}
    negative = {text: value for text, value in numbers.items() if value < 0}
    if all(value in _CODES for value in negative.values()):
        gone |= set(negative)
    return gone


def read_weights(column: Column, table: Table, notes: list[str]) -> Array:
    """Return the survey weight in each of a column's texts, or NaN where there is none."""
    written = written_numbers([column])
    shared_unit(written, [column], table, "")
    numbers = values_of(written, [column], table, notes, any_scale=True)
    gone = _no_values(column.texts, numbers)
    weights = np.array([np.nan if t in gone else numbers.get(t, -1) for t in column.texts])
    refuse(column, weights < 0, table, "a survey weight must be a number from 0")
    return weights


def read_variable(
    name: str, columns: list[Column], table: Table, use: Use, notes: list[str]
) -> Variable:
    """Read a covariate's columns as numbers if they hold numbers, and otherwise as levels."""
    written = written_numbers(columns)
    # Which numbers are codes for no answer does not hang on the decimal mark.
    rough = {text: min(number.values.values()) for text, number in written.items()}
    texts = dict.fromkeys(text for column in columns for text in column.texts)
    gone = _no_values(texts, rough)
    present = [text for text in texts if text not in gone]
    written = {text: number for text, number in written.items() if text not in gone}
    declared = list(dict.fromkeys(text for column in columns for text in column.order))
    truths = {text: _TRUTHS[text.lower()] for text in present if text.lower() in _TRUTHS}

    if all(column.is_categorical for column in columns) and use.is_bare and not truths:
        if len(written) == len(present):
            notes.append(f"{listed([name])} is stored as categories, so its numbers are levels.")
        _refuse_twins(name, columns, table, gone)
        return _as_levels(columns, present, declared)

    if use.as_levels or use.as_text or _units_name_levels(written, present):
        written = {text: number for text, number in written.items() if not number.unit}
    words = [text for text in present if text not in written]
    if len(words) == len(truths):
        shared_unit(written, columns, table, f", or write C({name}) for levels")
        values = values_of(written, columns, table, notes) | truths
        numbers = [np.array([values.get(text, np.nan) for text in c.texts]) for c in columns]
        order = tuple(dict.fromkeys(values[text] for text in declared if text in values))
        is_whole = set(order) == set(values.values())
        return Variable(numbers, None, order if order and is_whole and use.as_levels else None)

    if not use.as_levels:
        if 2 * len(words) <= len(present):
            need = f"the rest are numbers, so correct it, name it in --missing, or write C({name})"
            for column in columns:
                refuse(column, pd.Index(column.texts).isin(words), table, need)
        _refuse_twins(name, columns, table, gone)
    if use.in_order and not declared and set(present) <= set(rough):
        declared = sorted(present, key=rough.__getitem__)  # 5 mg comes before 10 mg
    return _as_levels(columns, present, declared)


def _units_name_levels(written: dict[str, Written], present: list[str]) -> bool:
    """Say whether texts such as '1 low', or '2 years' beside '3+ years', are no measurements."""
    with_unit = [number for number in written.values() if number.unit]
    words = {number.unit for number in with_unit if not number.unit_is_known}
    if len(present) > _MOST_BANDS:
        return 2 * len(words) > len(with_unit)
    others = [text for text in present if text not in written]
    return len(words) > 1 or any(_BAND.search(text) for text in others)


def _as_levels(columns: list[Column], present: list[str], declared: Sequence[str]) -> Variable:
    """Number the levels: in their declared order, and any others after those, sorted."""
    spellings: dict[str, str] = {}  # Unicode can write one accented letter in two ways
    level_of = {t: spellings.setdefault(unicodedata.normalize("NFC", t), t) for t in present}
    first = [level_of[text] for text in declared if text in level_of]
    levels = list(dict.fromkeys([*first, *sorted(spellings.values())]))
    place = {level: n for n, level in enumerate(levels)}
    number_of = {text: place[level] for text, level in level_of.items()}
    numbers = [np.array([number_of.get(text, np.nan) for text in c.texts], float) for c in columns]
    return Variable(numbers, np.array(levels, object), tuple(levels) if first else None)


def _refuse_twins(name: str, columns: list[Column], table: Table, gone: set[str]) -> None:
    """Refuse the rarer spelling of a level that has two."""
    usual: dict[str, str] = {}
    for column in columns:
        times = np.bincount(column.codes, minlength=len(column.texts))
        times[pd.Index(column.texts).isin(gone)] = 0
        for code in np.argsort(-times, kind="stable")[: np.count_nonzero(times)].tolist():
            text = unicodedata.normalize("NFC", column.texts[code])
            if (other := usual.setdefault(folded(text).rstrip(".,;"), text)) != text:
                need = (
                    f"others have {shown(other)}, so spell it one way, or write C({name}) for two"
                )
                refuse(column, np.arange(len(column.texts)) == code, table, need)
