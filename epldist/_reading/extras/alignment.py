"""Laying a table's values out by ranking and item."""

import re
import unicodedata

import numpy as np

from ..._core.rows.indexing import Array
from ..._data.ballots import Ballots
from ..._data.rankings import Rankings
from ..._errors import InputError, counted, listed, shown
from ..._models.frames import wide_tag
from ..layout_parts.picking import titles
from ..tables.cells import Column
from ..tables.table import Table
from .slips import are_slips, odd_cells


def composed(text: str) -> str:
    """Return one of the two ways in which Unicode can write an accented letter."""
    return unicodedata.normalize("NFC", text)


class Cells:
    """Lays a table's values out by ranking and item, and remembers those that are missing."""

    def __init__(
        self, table: Table | None, ballots: Ballots, data: Rankings, notes: list[str]
    ) -> None:
        self._notes = notes
        self._table, self._ballots, self._origin = table, ballots, data._source()
        self._labels = {composed(str(label)): number for number, label in enumerate(data.items)}
        self._present = (data.ranks > 0)[self._origin.rows]
        self._missing: dict[str, Array] = {}
        self._owner = np.full(len(ballots.counts), -1)
        self._owner[self._origin.kept] = np.arange(len(self._origin.rows))
        if ballots.ballot_of_row is not None:
            self._owner = self._owner[ballots.ballot_of_row]

    def _rows(self) -> Table:
        if self._table is None or len(self._table.lines) != len(self._owner):
            raise InputError(
                "in this layout the rows are not rankings, so covariates can come only from "
                "--item-table"
            )
        return self._table

    def _items_in(self, column: Column) -> Array:
        numbers = [
            self._labels.get(composed(text), self._labels.get(f"{n:.15g}", -1))
            for text, n in zip(column.texts, column.numbers, strict=True)
        ]
        return np.array(numbers)[column.codes]

    def per_ranking(self, column: Column, values: Array) -> Array:
        """Return the one value that a column has for each ranking."""
        table, cells = self._rows(), values[column.codes]
        own, used = np.full(len(self._present), np.nan), (self._owner >= 0) & ~np.isnan(cells)
        own[self._owner[used][::-1]] = cells[used][::-1]
        for row in np.flatnonzero(used & (own[self._owner] != cells))[:1]:
            raise InputError(
                f"{shown(column.title)} changes within a ranking, on {table.noun} "
                f"{table.lines[row]}; give each ranking one value"
            )
        self._missing[column.title] = np.isnan(own)
        return own

    def of_items(self, name: str, table: Table, values: Array) -> Array:
        """Return the (1, K) values of a column of the table of items."""
        items = max(
            (self._items_in(column) for column in table.columns), key=lambda i: len(set(i) - {-1})
        )
        times = np.bincount(items[items >= 0], minlength=len(self._labels))
        for label, n in zip(self._labels, times, strict=True):
            if n != 1:
                raise InputError(
                    f"the table of items has {'no row' if n == 0 else f'{n} rows'} for "
                    f"{shown(label)}; give each item one row, under its name"
                )
        for row in np.flatnonzero(np.isnan(values) & (items >= 0))[:1]:
            raise InputError(
                f"{shown(name)} has no value on {table.noun} {table.lines[row]} of the table of "
                "items; fill it in, or --exclude the item"
            )
        own = np.empty((1, len(times)))
        own[0, items[items >= 0]] = values[items >= 0]
        return own

    def of_rows(
        self, name: str, columns: list[Column], values: list[Array], may_vary: bool
    ) -> Array:
        """Return a variable as (R, 1), (1, K) or (R, K) values, by how it varies.

        Unless it `may_vary`, a few cells that alone decide its role are refused as slips.
        """
        table, own = self._rows(), np.full(self._present.shape, np.nan)
        blank = np.zeros(len(own), bool)
        places = self._places(name, columns, table)
        for column, numbers, items in zip(columns, values, places, strict=True):
            cells = numbers[column.codes]
            if len(columns) == 1 and self._is_on_first_rows(cells):
                self._notes.append(
                    f"{listed([name])} is filled only on the first row of each ranking, and was "
                    "taken to hold for all its rows."
                )
                return self.per_ranking(column, numbers)[:, None]
            used = (self._owner >= 0) & (True if items is None else items >= 0)
            if items is None:
                own = np.broadcast_to(cells[used][:, None], own.shape)
            else:
                own[self._owner[used], items[used]] = cells[used]
                on_offer = self._present[self._owner, items]
                blank[self._owner[used & on_offer & np.isnan(cells)]] = True
        # Tops leave some items out of a long table, and a ranker's or an item's own value fills
        # those.
        for axis in (1, 0):
            low, high = (f.reduce(own, axis=axis, keepdims=True) for f in (np.fmin, np.fmax))
            if not (low < high).any():
                own = low
                break
        else:
            if not may_vary:
                self._look_for_slips(name, own, columns, places)
        self._missing[name] = (np.isnan(own) & self._present).any(axis=1) | blank
        return own

    def _is_on_first_rows(self, cells: Array) -> bool:
        """Say whether a long table gives a value once a ranking, as merged cells do."""
        if self._ballots.ballot_of_row is None:
            return False
        later = np.ones(len(cells), bool)
        later[np.unique(self._ballots.ballot_of_row, return_index=True)[1]] = False
        filled = ~np.isnan(cells)
        return bool(later.any() and filled.any() and not filled[later].any())

    def _look_for_slips(
        self, name: str, own: Array, columns: list[Column], places: list[Array | None]
    ) -> None:
        """Refuse, or note, the few cells but for which a variable describes rankers or items."""
        for whose, values in (("ranker", own), ("item", own.T)):
            odd, usual = odd_cells(values)
            if not odd.any():
                continue
            group, member = np.argwhere(odd)[0]
            fellow = (values[group] == usual[group]).argmax()
            pairs = [(group, m) if whose == "ranker" else (m, group) for m in (member, fellow)]
            one, other = (self._cell(*pair, columns, places) for pair in pairs)
            n_odd = int(odd.sum())
            found = (
                f"{shown(name)} has one value for each {whose}, but for "
                f"{counted(n_odd, 'cell')}: it is {one}, and {other}"
            )
            if are_slips(n_odd, len(own)):
                term = name if name.isidentifier() else f"`{name}`"
                raise InputError(f"{found}; correct it or, if it does vary, write I({term})")
            self._notes.append(f"{found}. It was taken to vary.")
            return

    def _cell(
        self, ranking: int, item: int, columns: list[Column], places: list[Array | None]
    ) -> str:
        """Quote the cell that gave a ranking's value for an item, with its place."""
        table = self._rows()
        column, row = next(
            (column, row)
            for column, items in zip(columns, places, strict=True)
            for row in np.flatnonzero((self._owner == ranking) & (items == item)).tolist()
        )
        under = f" under {listed([column.title])}" if len(columns) > 1 else ""
        return f"{shown(column[row])} on {table.noun} {table.lines[row]}{under}"

    def _places(self, name: str, columns: list[Column], table: Table) -> list[Array | None]:
        """Return the item that each row of each column describes, or None for the ranker."""
        if name in (columns[0].name, columns[0].code):
            item = next(
                (c for c in table.columns if c.title == self._ballots.key_columns.get("item")), None
            )
            return [None if item is None else self._items_in(item)]
        slots = [
            c
            for c in table.columns
            if c not in columns and len(c.texts) < 3000 and (self._items_in(c) >= 0).mean() > 0.5
        ]
        found: list[Array | None] = []
        for column in columns:
            tag = composed(wide_tag(column.code or column.name, name) or "")
            ends = [
                c
                for c in slots
                if tag.lower()
                in (
                    c.name.lower(),
                    re.sub(r"\D", "", c.name),
                    *re.split("[._ :-]+", c.name.lower()),
                )
            ]
            if tag not in self._labels and len(ends) == 1:
                found.append(self._items_in(ends[0]))
            else:
                found.append(np.full(len(table.lines), self._labels.get(tag, -1)))
        if not any(items is not None and (items >= 0).any() for items in found):
            raise InputError(
                f"there is no column {shown(name)}, and {titles(columns)} do not end in the name "
                "of an item or of its column; rename them"
            )
        return found

    def lost(self, drop: bool) -> Array:
        """Flag the rankings that lack a value, or refuse them."""
        lost, counts = np.zeros(len(self._present), bool), self._origin.counts
        none_left = np.any([lost, *self._missing.values()], axis=0).all()
        for name, flags in self._missing.items():
            if flags.any() and (none_left or not drop):
                place = f"{self._ballots.noun} {self._origin.lines[flags.argmax()]}"
                remedy = ", or leave those out with --drop-missing"
                if none_left:
                    remedy = " (every ranking lacks some value, so none could be kept without)"
                raise InputError(
                    f"{shown(name)} lacks a value in "
                    f"{counted(int(counts[flags].sum()), 'ranking')}, first in that of {place}; "
                    f"fill it in{remedy}"
                )
            lost |= flags
        if lost.any():
            names = listed(name for name, flags in self._missing.items() if flags.any())
            self._notes.append(
                f"Dropped {counted(int(counts[lost].sum()), 'ranking')} with no value for {names}."
            )
        return lost
