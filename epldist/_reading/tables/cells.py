"""Columns of cells, held as codes into their distinct texts so that each text is parsed once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property

import numpy as np
import pandas as pd

from ..._core.rows.indexing import Array
from ..._data.validation import MAX_RANKINGS
from ..._errors import InputError
from .wording import NEXT, TIED, marker, number, rank

MAX_COLUMNS = 2100
MAX_ROWS = MAX_RANKINGS + 1000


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


def check_padding(n_rows: int, n_columns: int, n_cells: int) -> None:
    """Refuse as well a table that would be nearly all padding, since that is what it would cost."""
    check_size(n_rows, n_columns)
    if n_rows * n_columns > max(20_000_000, 30 * n_cells):
        raise InputError(
            f"{n_rows:,} rows would be padded to {n_columns:,} columns, which few of them fill; "
            "correct the longest row, or give a long table: ranker, item, rank"
        )


@dataclass(eq=False)
class Column:
    """Cell ``r`` holds ``texts[codes[r]]``, stripped of spaces. A text may be listed twice.

    A survey's column also has a `code`, the `question` that it belongs to, and its own `label`.
    `stored_numbers` are the texts that the source holds as numbers, so that their point is surely
    decimal. A Categorical, or a column with value labels, gives the `order` of its texts.
    """

    codes: Array
    texts: list[str]
    name: str = ""
    place: int = 0
    code: str = ""
    question: str = ""
    label: str = ""
    value_labels: dict[str, str] = field(default_factory=dict)
    stored_numbers: frozenset[str] = frozenset()
    order: tuple[str, ...] = ()
    is_categorical: bool = False

    def __getitem__(self, row: int) -> str:
        return self.texts[int(self.codes[row])]

    @property
    def title(self) -> str:
        """The name to use in a message."""
        return self.label or self.name or f"column {self.place}"

    @property
    def own_name(self) -> str:
        """The name without the question."""
        return self.label or self.name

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
        return replace(self, codes=look_up(renumber, codes), texts=texts)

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
        """Whether each of `texts` is a marker, in place of a rank or an item."""
        among_ranks = bool(np.isfinite(self.numbers).any())
        return np.array([bool(marker(text, among_ranks)) for text in self.texts], bool)

    @cached_property
    def ranks(self) -> Array:
        """The number, or the rank in words, in each of `texts`, or NaN."""
        return np.array([rank(text) for text in self.texts], float)

    @cached_property
    def values(self) -> set[str]:
        """The texts that are no markers."""
        return {text for text, missing in zip(self.texts, self.missing, strict=True) if not missing}

    @cached_property
    def is_numeric(self) -> bool:
        """Whether at least half of the cells that hold a value hold a number or a rank."""
        present = ~self.missing[self.codes]
        return bool(2 * (np.isfinite(self.ranks[self.codes]) & present).sum() >= present.sum())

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
    by_semicolons: bool = False
    # By its place, a column's first formula that has no stored value.
    uncomputed: dict[int, str] = field(default_factory=dict)


def grid_of(rows: Sequence[tuple[int, list[str]]]) -> Grid:
    """Return the grid of rows that are given as a line number and texts."""
    widths = np.array([len(texts) for _, texts in rows], int)
    check_padding(len(rows), widths.max(initial=0), widths.sum())
    columns = []
    for place in range(widths.max(initial=0)):
        cells = [texts[place].strip() if place < len(texts) else "" for _, texts in rows]
        columns.append(column_of(cells, place=place + 1))
    return Grid(columns, np.array([line for line, _ in rows], int), widths)


def column_of(cells: Sequence[str], name: str = "", place: int = 0) -> Column:
    """Return the column of these texts."""
    codes, values = pd.factorize(np.array(cells, object))
    return Column(codes, list(values), name, place)


def is_stored_number(value: object) -> bool:
    """Say whether a value from a workbook, a DataFrame or JSON is a number with a point."""
    return isinstance(value, float | np.floating | Decimal) and math.isfinite(value)


def cell_text(value: object) -> str:
    """Write a value from a workbook, a DataFrame or JSON as the text of a cell."""
    if isinstance(value, list | tuple | np.ndarray):
        ties = (v if isinstance(v, list | tuple | set | np.ndarray) else [v] for v in value)
        return NEXT.join(TIED.join(sorted(map(cell_text, tie))) for tie in ties)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating) and (value.is_integer() or np.isnan(value)):
        return "" if np.isnan(value) else str(int(value))
    try:
        text = str(value).strip()
        text.encode()
    except ValueError:  # a lone surrogate, or a number with thousands of digits
        raise InputError("a cell holds broken Unicode, or a huge number; correct it") from None
    return text
