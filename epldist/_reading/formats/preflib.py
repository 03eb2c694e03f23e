"""PrefLib's ordinal files, in the current format and the one used before September 2022."""

import re
from dataclasses import dataclass, field

import numpy as np

from ..._data.ballots import Ballots
from ..._data.validation import MAX_RANKINGS, MAX_SUBSET_ITEMS, check_n_items
from ..._errors import InputError, shown
from ..tables.cells import check_size
from ..tables.wording import plain_digits
from .names import told_apart

_KINDS = ("soc", "soi", "toc", "toi")
_INTEGER = "[0-9]{1,18}"
_GROUP = rf"(?:{_INTEGER}|\{{(?:{_INTEGER}(?:,{_INTEGER})*)?\}})"
_ORDER = re.compile(rf"(?:{_GROUP}(?:,{_GROUP})*)?")
_OLD_START = re.compile(r"\s*[0-9]+[ ,]*\n\s*[01] *,[^\n]*\n\s*[12] *,[^\n]*\n")
_TOTALS = re.compile(rf"({_INTEGER}) *, *({_INTEGER}) *, *({_INTEGER})[ ,]*")
_DAMAGED = "the file may be cut short or edited; fetch it again, or correct its header"

Line = tuple[int, str]


@dataclass
class _Header:
    kind: str
    names: dict[int, str] = field(default_factory=dict)
    totals: dict[str, int] = field(default_factory=dict)


def is_preflib(text: str, name: str) -> bool:
    """Recognise the format by its content, or else by the file's extension."""
    head = text[:100_000]
    if re.search(r"^# *(NUMBER ALTERNATIVES|ALTERNATIVE NAME [0-9]+) *:", head, re.I | re.M):
        return True
    if _OLD_START.match(head):
        # A table can begin like this too, but not with as many names as it says and then totals.
        lines = [line.strip() for line in head.split("\n") if line.strip()]
        after = int(lines[0].strip(" ,")[:6]) + 1
        if (
            after < len(lines)
            and _TOTALS.fullmatch(lines[after])
            and "," not in lines[0].rstrip(", ")
        ):
            return True
    return name.lower().rpartition(".")[2] in _KINDS


def parse_preflib(text: str, name: str, notes: list[str]) -> Ballots:
    """Read the rows, and hold them to the totals in the header."""
    check_size(text.count("\n"), 1)
    lines = [
        (number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()
    ]
    header = _Header(name.lower().rpartition(".")[2])
    old = bool(re.fullmatch(rf"{_INTEGER}[ ,]*", lines[0][1]))
    rows = _old_header(lines, header) if old else _current_header(lines, header)
    k = check_n_items(header.totals.get("alternatives", len(header.names)), MAX_SUBSET_ITEMS)
    if header.names and len(header.names) != k:
        raise InputError(
            f"the header names {len(header.names)} of its {k} alternatives; {_DAMAGED}"
        )
    ids = sorted(header.names) or list(range(1, k + 1))
    column = {str(number): place for place, number in enumerate(ids)}
    parsed = [_row(line, "," if old else ":", column, header.kind) for line in rows]
    counts = np.array([count for count, _ in parsed], float)
    for what, found in (("voters", int(counts.sum())), ("unique orders", len(rows))):
        if header.totals.get(what, found) != found:
            fault = f"header promises {header.totals[what]:,} {what}, but the rows hold {found:,}"
            if what == "voters" or "voters" not in header.totals:
                raise InputError(f"the {fault}; {_DAMAGED}")
            notes.append(f"The {fault}. The voters add up, so all rows were read.")
    if any(text.endswith(",") for _, text in rows):
        notes.append("Commas at the ends of lines were ignored.")
    if not rows:
        raise InputError(f"there are no rankings below the header; {_DAMAGED}")
    notes.insert(
        0,
        (
            f"Read as PrefLib orderings{' in the old format' if old else ''}: counts, then items, "
            "best first."
        ),
    )
    names = [header.names.get(number) or str(number) for number in ids]
    names = told_apart(names, ids, notes)
    numbers = np.array([number for number, _ in rows])
    entries = [list(ranks.items()) for _, ranks in parsed]
    return Ballots.of_rows(names if header.names else ids, counts, numbers, entries)


def _current_header(lines: list[Line], header: _Header) -> list[Line]:
    for number, line in lines:
        if not line.startswith("#"):
            continue
        key, _, value = (part.strip() for part in line[1:].partition(":"))
        key = " ".join(key.lower().split())
        if key == "data type":
            header.kind = value.lower()
            if header.kind not in _KINDS:
                raise InputError(
                    f"line {number} gives the data type {shown(value)}; only soc, soi, "
                    "toc and toi hold rankings"
                )
        elif named := re.fullmatch(rf"alternative name ({_INTEGER})", key):
            header.names[int(named[1])] = value
        elif key in ("number alternatives", "number voters", "number unique orders"):
            if not re.fullmatch(_INTEGER, value):
                raise InputError(
                    f"line {number} has {shown(value)} where a whole number belongs; {_DAMAGED}"
                )
            header.totals[key.removeprefix("number ")] = int(value)
    if not header.names and "alternatives" not in header.totals:
        raise InputError(
            "PrefLib's line '# NUMBER ALTERNATIVES: K' is missing; add it, "
            "or name a plain table .csv"
        )
    return [line for line in lines if not line[1].startswith("#")]


def _old_header(lines: list[Line], header: _Header) -> list[Line]:
    k = header.totals["alternatives"] = check_n_items(
        int(lines[0][1].strip(" ,")), MAX_SUBSET_ITEMS
    )
    for number, line in lines[1 : k + 1]:
        if not (named := re.fullmatch(rf"({_INTEGER}) *,(.*)", line)):
            raise InputError(
                f"line {number} should be an item's number and name, not {shown(line)}; {_DAMAGED}"
            )
        header.names[int(named[1])] = named[2].strip(", ")
    number, line = lines[min(k + 1, len(lines) - 1)]
    if len(lines) < k + 2 or not (totals := _TOTALS.fullmatch(line)):
        raise InputError(f"the three totals are missing at line {number}; {_DAMAGED}")
    # The first total counts voters and the second adds up the rows, which differ if weighted.
    header.totals |= {"voters": int(totals[2]), "unique orders": int(totals[3])}
    return lines[k + 2 :]


def _row(
    line: Line, separator: str, column: dict[str, int], kind: str
) -> tuple[int, dict[int, int]]:
    """Return a row's count and its items' ranks; tied items share a rank."""
    number, text = line[0], plain_digits(line[1]).rstrip(", ")
    count, _, order = re.sub(r"\s*([,:{}])\s*", r"\1", " ".join(text.split())).partition(separator)
    if not re.fullmatch(_INTEGER, count) or not _ORDER.fullmatch(order):
        raise InputError(f"line {number} is {shown(text)}, not a count and an ordering; {_DAMAGED}")
    if int(count) > MAX_RANKINGS:
        raise InputError(
            f"line {number} has the count {int(count):,}, "
            f"over the limit of {MAX_RANKINGS:,} rankings"
        )
    ranks: dict[int, int] = {}
    for group in re.findall(r"\{[^}]+\}|[0-9]+", order):
        rank = len(ranks) + 1
        for item in group.strip("{}").split(","):
            if item not in column:
                raise InputError(
                    f"line {number} has item {item}, which the header does not list; "
                    "correct one of them"
                )
            if column[item] in ranks:
                raise InputError(f"line {number} repeats item {item}; list each item once")
            ranks[column[item]] = rank
    if kind in ("soc", "toc") and len(ranks) < len(column):
        raise InputError(
            f"line {number} lists {len(ranks)} of {len(column)} items, "
            f"though a .{kind} file lists all; {_DAMAGED}"
        )
    return int(count), ranks
