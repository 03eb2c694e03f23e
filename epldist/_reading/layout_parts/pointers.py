"""Columns that list the items shown, and columns that point at one of them."""

import re
from functools import lru_cache

import numpy as np

from ..._core.rows.indexing import Array
from ..tables.cells import Column
from ..tables.headers import differences, is_about_side, words

NOBODY, TIE, UNKNOWN = -1, -2, -3
_TIE = re.compile(r"(tie|tied|draw|drawn|equal|same|both|neither|no (preference|difference))\b.*|d")
_SIDES = (("left", "right"), ("first", "second"), ("home", "away"), ("l", "r"))
# No more columns than this are compared with each other.
_MOST_COLUMNS = 300


def cells(column: Column) -> Array:
    """Return the text of each cell, or '' for a marker."""
    return np.where(column.missing, "", np.array(column.texts, object))[column.codes]


def _hashes(column: Column) -> Array:
    """Return a number for each cell's text, or 0 for a marker: they compare far faster."""
    return np.where(column.missing, 0, [hash(text) for text in column.texts])[column.codes]


def rivals(columns: list[Column]) -> list[list[Column]]:
    """Group the columns that draw on the same values, and hardly ever agree within a row."""
    found: list[list[Column]] = []
    usable = [
        c for c in columns[:_MOST_COLUMNS] if len(c.values) > 1 and not (c.numbers % 1 > 0).any()
    ]
    texts, values = {c: _hashes(c) for c in usable}, {c: c.values for c in usable}
    repeats = {c: float((np.bincount(c.codes)[c.codes] > 1).mean()) for c in usable}

    def meets(column: Column, group: list[Column]) -> bool:
        mine, n = texts[column], len(column.codes)
        if any(np.count_nonzero(mine[mine == texts[other]]) > 0.05 * n for other in group):
            return False
        pool = set.union(*(values[other] for other in group))
        # Of very many items a sample shows few twice, and two columns then share as few.
        shared, seen_again = len(values[column] & pool), repeats[group[0]]
        fewest = min(len(values[column]), len(pool)) / 3
        if shared < min(fewest, max(10, seen_again * fewest)):
            return False
        return not column.is_numeric or _stem(column.own_name) == _stem(group[0].own_name)

    for column in usable:
        if group := next((group for group in found if meets(column, group)), None):
            group.append(column)
        else:
            found.append([column])
    return [
        group
        for group in found
        if 1 < len(group) < len(set.union(*(values[c] for c in group)))
        or (len(group) > 2 and not group[0].is_numeric)
    ]


def _stem(name: str) -> list[str]:
    """Return a name without what may say which of several it is."""
    return [
        w
        for w in words(name).split()
        if len(w) > 1
        and not w.isdigit()
        and not is_about_side(w)
        and not any(w in pair for pair in _SIDES)
    ]


def pointed(pointer: Column, shown: list[Column]) -> Array:
    """Return the place among `shown` that each row names: by the item, or else by its slot."""
    mine = _hashes(pointer)
    ties = np.array([bool(_TIE.fullmatch(words(text))) for text in pointer.texts])
    rest = np.where(pointer.missing, NOBODY, np.where(ties & (len(shown) == 2), TIE, UNKNOWN))
    matches = np.array([(_hashes(column) == mine) & (mine != 0) for column in shown])
    by_item = np.where(matches.any(axis=0), matches.argmax(axis=0), rest[pointer.codes])
    slots = _slots(tuple(column.own_name for column in shown))
    keys = ((words(text), words(text).rpartition(" ")[2]) for text in pointer.texts)
    by_slot = np.array([slots.get(whole, slots.get(last, UNKNOWN)) for whole, last in keys])
    # A negative number is no slot, though its words are.
    by_slot = np.where(
        (by_slot < 0) | pointer.missing | ties | (pointer.numbers % 1 > 0) | (pointer.numbers < 0),
        np.where(ties & (by_slot >= 0) & (len(shown) > 2), by_slot, rest),
        by_slot,
    )
    by_slot = by_slot[pointer.codes]
    return by_item if (by_item == UNKNOWN).sum() <= (by_slot == UNKNOWN).sum() else by_slot


@lru_cache(maxsize=100)
def _slots(shown: tuple[str, ...]) -> dict[str, int]:
    """Return the words for each slot: those of its column's name, or else of its place."""
    own = differences(shown)
    found: dict[str, int] = {}
    if not all(len(tag) == 1 and tag.isalpha() for tag in own):
        found |= {letter: n for n, letter in enumerate("abcdefghijklmnopqrstuvwxyz"[: len(shown)])}
    if not all(tag.isdigit() for tag in own):
        found |= {str(n + 1): n for n in range(len(shown))}
    if len(shown) == 2:
        found |= {
            word: n
            for pair in _SIDES
            for n, word in enumerate(pair)
            if word not in ("home", "away")
        }
    for n, (name, tag) in enumerate(zip(shown, own, strict=True)):
        initial = tag[0] if any(tag in pair for pair in _SIDES) else ""
        found |= {key: n for key in (words(name), tag, initial) if key}
    return found


def pointers(shown: list[Column], columns: list[Column]) -> list[Column]:
    """Return the other columns that, row by row, pick now one and now another of those shown."""
    found, pool = [], set.union(*(column.values for column in shown))
    for column in columns[:_MOST_COLUMNS]:
        few = len(column.values) <= len(shown) + 4
        if column in shown or not (few or column.values & pool):
            continue
        slots = pointed(column, shown)
        picks = slots[slots >= 0]
        if len(set(picks.tolist())) > 1 and (slots == UNKNOWN).sum() <= 0.15 * len(picks):
            found.append(column)
    return found
