"""Numbers as people write them: with separators of thousands, a decimal comma, or a unit.

A cell such as 1,200 has two readings, so a variable's cells are judged together.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np

from ..._errors import InputError, listed, shown
from .cells import Column
from .table import Table
from .wording import plain_digits

DECIMAL_MARKS = (".", ",")
_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_ASK = "say which mark is the decimal one, with --decimal . or --decimal ,"

_CURRENCY = (
    r"(?:[A-Z]{1,2}\$|[$\u00a2-\u00a5\u0e3f\u20a0-\u20c0\uffe5\u5186\u5143]|Rs\.?|kr\.?|z\u0142"
    r"|K\u010d|USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|NZD|INR|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK|HUF|KES)"
)
# Only these are units when no space parts them from the number, unlike those of 2nd, 3D or 5G.
_MEASURE = (
    r"%|\u2030|\u00b0[CF]?|[kKM]|[kmµμ]?g|[kcm]?m[2²]?|[mcd]?[lL]|t|ha|lbs?|oz|ft|in|mi|mph|km/h"
    r"|m?s|sec|mins?|h|hrs?|d|y|yrs?|k?cal|k?Wh?|[kMGT]B|[kMG]?Hz"
)
_CELL = re.compile(
    rf"(?P<sign>[+-]?)(?:(?P<currency>{_CURRENCY}) ?(?P<inner_sign>-?))?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]{0,60}[0-9])?)"
    r"(?P<exponent>e[+-]?[0-9]{1,3}|E[+-][0-9]{1,3})?"
    rf"(?: ?(?P<unit>{_CURRENCY}|{_MEASURE})| (?P<word>[^\W\d_]{{1,20}}\.?))?"
)
_SAME_SIGNS = str.maketrans("\u2212\u2019\u00a0\u202f\u2009\uff05\uff0e\uff0c", "-'   %.,")
# Groups have three digits, or two before the last as in India's 1,20,000.
_DIGITS = {
    mark: re.compile(
        rf"(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?P<gap>[{other}' ])"
        rf"(?:(?:[0-9]{{3}}(?P=gap))*|(?:[0-9]{{2}}(?P=gap))*)[0-9]{{3}})"
        rf"(?:[{mark}](?P<fraction>[0-9]+))?"
    )
    for mark, other in _OTHER_MARK.items()
}
# Nearly every cell of a large file is like this, and has one reading.
_PLAIN_DECIMAL = re.compile(r"-?([0-9]{1,30}\.(?:[0-9]{1,2}|[0-9]{4,30}))")
_NOT_PLAIN = re.compile(r"[,' ]|\..*\.")
_GROUPED = re.compile(r"[0-9][.,'\s][0-9]{3}")


class Written(NamedTuple):
    """A number as it is written, and its value under each decimal mark that it can have."""

    digits: str
    values: dict[str, float]
    unit: str
    # A word that is no known unit may as well be part of a level's name, as in '1 low'.
    unit_is_known: bool

    @property
    def is_ambiguous(self) -> bool:
        """Whether the value depends on the decimal mark."""
        return len(self.values) == 2 and self.values["."] != self.values[","]


def written_numbers(columns: Sequence[Column]) -> dict[str, Written]:
    """Return the texts of these columns that are numbers."""
    found = {}
    for column in columns:
        for text in column.texts:
            if text in column.stored_numbers:
                found[text] = Written("", dict.fromkeys(DECIMAL_MARKS, float(text)), "", False)
            elif (number := _written(text)) is not None:
                found[text] = number
    return found


def _written(text: str) -> Written | None:
    if plain := _PLAIN_DECIMAL.fullmatch(text):
        return Written(plain[1], {".": float(text)}, "", False)
    text = plain_digits(text).translate(_SAME_SIGNS)
    # Accountants put a negative sum of money in brackets.
    if text[:1] + text[-1:] == "()" and re.search(_CURRENCY, text):
        text = f"-{text[1:-1]}"
    cell = _CELL.fullmatch(text)
    if cell is None:
        return None
    sign = "-" if "-" in (cell["sign"], cell["inner_sign"]) else ""
    values = {}
    for mark, pattern in _DIGITS.items():
        if parts := pattern.fullmatch(cell["digits"]):
            whole = parts["whole"].replace(parts["gap"] or " ", "")
            values[mark] = float(f"{sign}{whole}.{parts['fraction'] or 0}{cell['exponent'] or ''}")
    if not values or not all(abs(value) < np.inf for value in values.values()):
        return None
    if cell["exponent"] and len(values) == 2 and "." in cell["digits"]:
        del values[","]  # nobody groups the digits of 1.234e5
    elif cell["exponent"] and len(values) == 2 and "," in cell["digits"]:
        del values["."]
    known = (cell["currency"] or "") + (cell["unit"] or "")
    word = (cell["word"] or "").lower().rstrip(".").removesuffix("s")  # 1 year, 2 years
    return Written(cell["digits"], values, f"{known} {word}".strip(), bool(known) and not word)


def is_money(unit: str) -> bool:
    """Say whether a unit is a currency and no more."""
    return re.fullmatch(_CURRENCY, unit) is not None


def shared_unit(
    written: dict[str, Written], columns: Sequence[Column], table: Table, advice: str
) -> str:
    """Return the one unit of some numbers, if any, or refuse those in another."""
    units = Counter(number.unit for number in written.values() if any(number.values.values()))
    usual = max(units, key=units.__getitem__, default="")
    named = [unit for unit in units if unit]
    # A bare 5 beside $5 is plain enough, but not 0.05 beside 5%, or 900 beside 1 kg.
    if len(named) == 1 and is_money(named[0]):
        return named[0]
    if len(units) > 1:
        alike = next(text for text, number in written.items() if number.unit == usual)
        odd = {t for t, n in written.items() if n.unit != usual and any(n.values.values())}
        _refuse(odd, columns, table, f"others are like {shown(alike)}, so use one unit{advice}")
    return usual


def values_of(
    written: dict[str, Written],
    columns: Sequence[Column],
    table: Table,
    notes: list[str],
    *,
    any_scale: bool = False,
) -> dict[str, float]:
    """Return the value of each text, and note any reading that is not obvious.

    With `any_scale`, as for weights, a factor of 1000 in every value would do no harm.
    """
    ambiguous = [text for text, number in written.items() if number.is_ambiguous]
    mark = table.decimal
    if mark is not None:
        if unfit := {text for text, number in written.items() if mark not in number.values}:
            need = f"that is no number with a decimal {_MARK_NAMES[mark]}; correct it or --decimal"
            _refuse(unfit, columns, table, need)
    elif ambiguous:
        mark = _decimal_mark(written, table.by_semicolons, any_scale)
        if mark is None:
            refuse_ambiguous(written, columns, table)
    values = {
        text: number.values[mark] if mark in number.values else next(iter(number.values.values()))
        for text, number in written.items()
    }
    # A plain decimal point needs no remark, unless nothing in the column bears it out.
    sure = any(list(number.values) == ["."] for number in written.values())
    guessed = [text for text in ambiguous if "," in text or mark == "," or not sure]
    unusual = (t for t, n in written.items() if n.unit or _NOT_PLAIN.search(n.digits))
    if example := next(iter(guessed), None) or next(unusual, None):
        remedy = "; if that is wrong, use --decimal" if guessed and not table.decimal else ""
        notes.append(
            f"Under {listed((column.title for column in columns), 3)}, {shown(example)} was read "
            f"as the number {values[example]:.15g}, and the rest likewise{remedy}."
        )
    return values


def _decimal_mark(written: dict[str, Written], by_semicolons: bool, any_scale: bool) -> str | None:
    """Return the mark that the cells show to be decimal, or None if they leave it open."""
    ambiguous = [number.digits for number in written.values() if number.is_ambiguous]
    # The mark of each cell that can have only one, such as 0.5 or 1.200,50.
    proofs = [next(iter(n.values)) for n in written.values() if len(n.values) == 1]
    whole = [n.digits for n in written.values() if n.digits.isdigit()]
    used = {digits[-4] for digits in ambiguous}
    # Whoever writes decimals as 1.200 writes 950.000 too, and whoever writes 950 writes 1.2.
    padded = any(digits.endswith("0") for digits in ambiguous)
    hundreds = any(len(digits) == 3 for digits in whole)
    if len(set(proofs)) > 1:
        return None
    if proofs:
        # A few slips such as 2,47 must not turn a column of thousands into decimals.
        outvoted = padded and hundreds and proofs[0] in used and len(proofs) < len(ambiguous)
        return None if outvoted else proofs[0]
    if len(used) > 1:
        return None
    if used == {","} and padded and hundreds:
        return "."
    if hundreds or (padded and whole):
        return None
    if any_scale and len(ambiguous) == len(written):
        return used.pop()
    # Semicolons part the fields where the comma is decimal, and the point parts thousands.
    if used == {","}:
        return "," if by_semicolons else None
    return None if by_semicolons and all(digits.endswith("0") for digits in ambiguous) else "."


def refuse_ambiguous(written: dict[str, Written], columns: Sequence[Column], table: Table) -> None:
    """Name the first cell whose value depends on the decimal mark, if there is one."""
    if ambiguous := {text for text, number in written.items() if number.is_ambiguous}:
        _refuse(ambiguous, columns, table, f"that may have a thousands separator, so {_ASK}")


def _refuse(texts: set[str], columns: Sequence[Column], table: Table, need: str) -> NoReturn:
    column = next(column for column in columns if texts.intersection(column.texts))
    row = int(np.array([text in texts for text in column.texts])[column.codes].argmax())
    raise InputError(
        f"{table.noun} {table.lines[row]} has {shown(column[row])} under "
        f"{listed([column.title])}; {need}"
    )


def plain_scores(columns: list[Column], table: Table, notes: list[str]) -> list[Column]:
    """Return columns of scores with their separators of thousands taken out."""
    if not any(_GROUPED.search(text) for column in columns for text in column.texts):
        return columns
    written = {text: n for text, n in written_numbers(columns).items() if not n.unit}
    values = values_of(written, columns, table, notes, any_scale=True)
    plain = {text: f"{value:.15g}" for text, value in values.items()}
    return [replace(c, texts=[plain.get(text, text) for text in c.texts]) for c in columns]
