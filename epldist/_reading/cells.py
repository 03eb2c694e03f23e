"""Columns of cells, held as codes into their distinct texts so that each text is parsed once."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._core.batch import Array
from .._errors import InputError
from .._labelled.validation import MAX_RANKINGS

MAX_COLUMNS = 2000
MAX_ROWS = MAX_RANKINGS + 1000

_NUMBER = re.compile(r"[+-]?[0-9]{1,30}([.,][0-9]+)?([eE][+-][0-9]{1,2})?")
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "."}


def number(text: str) -> float:
    """Return the number in a cell, with a decimal point or comma, or else NaN."""
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else np.nan


def marks_missing(text: str) -> bool:
    """Say whether this is how programs write a missing value."""
    return text.lower() in _MISSING


def look_up(table: Array, codes: Array) -> Array:
    """Return ``table[codes]``; for bytes, without numpy's widening of each code to 64 bits."""
    if table.itemsize == codes.itemsize == 1:
        return np.frombuffer(codes.tobytes().translate(table.tobytes().ljust(256)), table.dtype)
    return table.take(codes)


def check_size(n_rows: int, n_columns: int) -> None:
    """Refuse a table beyond the limits, before it is parsed."""
    if n_columns > MAX_COLUMNS:
        raise InputError(
            f"{n_columns:,} columns are more than the limit of {MAX_COLUMNS:,}; keep fewer"
        )
    if n_rows > MAX_ROWS or n_rows * n_columns > 120 * MAX_ROWS:
        raise InputError(
            f"{n_rows:,} rows of {n_columns} columns are beyond the limit of {MAX_RANKINGS:,} "
            "rankings of 100 items; take a random sample"
        )


@dataclass(eq=False)
class Column:
    """Cell ``r`` holds ``texts[codes[r]]``, stripped of spaces. A text may be listed twice."""

    codes: Array
    texts: list[str]
    name: str = ""
    place: int = 0

    def __getitem__(self, row: int) -> str:
        return self.texts[int(self.codes[row])]

    @property
    def title(self) -> str:
        """The name to use in a message."""
        return self.name or f"column {self.place}"

    def rows(self, which: Array | slice) -> Column:
        """Return some of the rows, with only the texts that they use."""
        codes = self.codes[which]
        if codes.itemsize == 1:
            present = codes.tobytes()
            used = np.array([code in present for code in range(len(self.texts))], bool)
        else:
            used = np.bincount(codes, minlength=len(self.texts)) > 0
        texts = [self.texts[i] for i in np.flatnonzero(used)]
        renumber = (used.cumsum() - 1).astype(codes.dtype)
        return Column(look_up(renumber, codes), texts, self.name, self.place)

    @cached_property
    def filled(self) -> Array:
        """Whether each cell holds anything."""
        return look_up(np.array([text != "" for text in self.texts], bool), self.codes)

    @cached_property
    def numbers(self) -> Array:
        """The number in each of `texts`, or NaN."""
        return np.array([number(text) for text in self.texts], float)

    @cached_property
    def missing(self) -> Array:
        """Whether each of `texts` marks a missing value."""
        return np.array([marks_missing(text) for text in self.texts], bool)

    @property
    def is_numeric(self) -> bool:
        """Whether at least half of the cells that hold a value hold a number."""
        present = ~self.missing[self.codes]
        return bool(2 * np.isfinite(self.numbers[self.codes]).sum() >= present.sum())

    @property
    def is_unique(self) -> bool:
        """Whether no two cells are alike."""
        return len(pd.unique(self.codes)) == len(self.codes)


@dataclass
class Grid:
    """All the cells of a file, with each row's line number and the number of fields it had."""

    columns: list[Column]
    lines: Array
    widths: Array
    by_spaces: bool = False


def grid_of(rows: Sequence[tuple[int, list[str]]]) -> Grid:
    """Return the grid of rows that are given as a line number and texts."""
    widths = np.array([len(texts) for _, texts in rows], int)
    columns = []
    for place in range(widths.max(initial=0)):
        cells = [texts[place].strip() if place < len(texts) else "" for _, texts in rows]
        codes, values = pd.factorize(np.array(cells, object))
        columns.append(Column(codes, list(values), place=place + 1))
    return Grid(columns, np.array([line for line, _ in rows], int), widths)
