"""Covariates, survey weights and clusters, from other columns and from a table of items."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._core.rows.indexing import Array
from .._errors import InputError, counted, listed, one_of, shown
from .._labelled.ballots import Ballots
from .._labelled.extras import Extras, formula_of, parsed, variables_of
from .._labelled.frames import wide_tag
from .._labelled.labels import as_labels
from .._labelled.rankings import Rankings
from .cells import Column
from .layouts.picking import find, titles
from .layouts.values import refuse
from .table import Table
from .wording import folded, marker

# Text that may well be a level, though it would be no rank or item.
_LEVELS = ("none", "nil", "blank", "empty")
_CODES = (-99, -999, -9999)
_MOST_CELLS = 100_000_000


class Wanted:
    """The columns that a user asks for beside the ranking."""

    def __init__(
        self,
        table: Table | None,
        items: Table | None,
        covariates: str | Iterable[str] | None,
        weights: str | int | None,
        clusters: str | int | None,
    ) -> None:
        self._table, self._items, columns = table, items, table.columns if table else []
        self.formula = "" if covariates is None else formula_of(covariates)
        if items is not None and covariates is None:
            raise InputError(
                "a table of items needs --covariates, to say which of its columns to use"
            )
        if table is None and (weights, clusters) != (None, None):
            raise InputError("a ballot file has no columns of weights or clusters; give a table")
        self._weights, self._clusters = (
            None if name is None else find(columns, name)[0] for name in (weights, clusters)
        )
        self._sources: dict[str, list[Column]] = {}
        every = [*columns, *(items.columns if items else [])]
        for name in variables_of(parsed(self.formula)) if covariates is not None else ():
            own = [c for c in every if name in (c.name, c.code)]
            self._sources[name] = own or [c for c in columns if wide_tag(c.code or c.name, name)]
            if len(own) > 1:
                raise InputError(f"more than one column is named {shown(name)}; rename one")
            if not self._sources[name]:
                one_of("covariate", name, (c.name for c in every if c.name))
        used = [*(c for own in self._sources.values() for c in own if c in columns), self._weights]
        # The ranker's column may be that of the clusters too, and so stays on offer.
        self.aside = {column.place for column in used if column}
        self.named = self.aside | ({self._clusters.place} if self._clusters else set())

    def name_items(self, ballots: Ballots) -> None:
        """Take the stem off items such as ``rank.Xbox``, to match a covariate's ``own.Xbox``."""
        tags = {
            wide_tag(c.code or c.name, name) for name, own in self._sources.items() for c in own
        }
        for stem in re.findall(r"(?=^(.+?)[._ :-])|[._ :-]([^._ :-]+)$", str(ballots.labels[0])):
            labels = [wide_tag(str(label), "".join(stem)) for label in ballots.labels]
            if all(labels) and tags & set(labels) and len(set(labels)) == len(labels):
                ballots.labels = as_labels(labels)
                return

    def attach(self, data: Rankings, ballots: Ballots, drop: bool, notes: list[str]) -> Rankings:
        """Return the rankings, one row for each that was given, with what was asked for."""
        origin = data._source()
        if len(origin.rows) * data.n_items > _MOST_CELLS:
            raise InputError(
                f"covariates and weights allow {_MOST_CELLS:,} rankings times items; take a sample"
            )
        cells = _Cells(self._table, ballots, data)
        variables = {name: self._variable(name, own, cells) for name, own in self._sources.items()}
        weights, clusters, names = None, None, dict(ballots.key_columns)
        if self._table and self._weights:
            values = self._weights.numbers
            bad = ~_absent(self._weights) & ~(np.isfinite(values) & (values >= 0))
            refuse(self._weights, bad, self._table, "a survey weight must be a number from 0")
            weights = cells.per_ranking(self._weights, values)
            names["weights"] = self._weights.title
        if self._clusters:
            numbers = pd.factorize(np.array(self._clusters.texts, object))[0] * 1.0
            clusters = cells.per_ranking(self._clusters, numbers)
            names["clusters"] = self._clusters.title
        lost = cells.lost(drop, notes)
        if weights is not None and (zero := ~lost & (weights == 0)).any():
            notes.append(
                f"Left out {counted(int(origin.counts[zero].sum()), 'ranking')} with a survey "
                "weight of 0."
            )
            lost |= zero
        if lost.all():
            raise InputError("no ranking is left with all its values; check the columns")
        extras = Extras(self.formula, variables, weights, clusters, names).take(
            kept := np.flatnonzero(~lost)
        )
        if extras.weights is not None:
            extras = extras._replace(
                weights=extras.weights / np.average(extras.weights, weights=origin.counts[kept])
            )
            notes.append(
                f"Survey weights come from {listed([names['weights']])}, scaled to a mean of 1."
            )
        if extras.clusters is not None:
            extras = extras._replace(clusters=(numbers := pd.factorize(extras.clusters)[0]))
            if not numbers.any():
                raise InputError(
                    f"{shown(names['clusters'])} is the same for every ranking, which gives one "
                    "cluster; use another column"
                )
            notes.append(
                f"The rankings fall into {numbers.max() + 1:,} clusters by "
                f"{listed([names['clusters']])}."
            )
        return data._unmerged(kept, extras)

    def _variable(self, name: str, columns: list[Column], cells: "_Cells") -> Array:
        of_items = self._items is not None and columns[0] in self._items.columns
        source = self._items if of_items else self._table
        assert source is not None
        values, levels = _parsed(
            name, columns, source, f"C({name}" in self.formula.replace("`", "")
        )
        if of_items:
            table = cells.of_items(name, source, values[0][columns[0].codes])
        else:
            table = cells.of_rows(name, columns, values)
        # What is still missing is in cells that are not used.
        table = np.where(np.isnan(table), np.nanmax(table, initial=0), table)
        return table if levels is None else levels[table.astype(int)]


def _absent(column: Column) -> Array:
    """Flag the texts that are no value, such as -99 where no other number is negative."""
    numbers = column.numbers
    words = [marker(text) == "missing" and text.lower() not in _LEVELS for text in column.texts]
    coded = np.isin(numbers, _CODES)
    return np.where(np.isfinite(numbers), coded & ~(numbers[~coded] < 0).any(), words)


def _parsed(
    name: str, columns: list[Column], table: Table, as_levels: bool
) -> tuple[list[Array], Array | None]:
    """Return the number in each column's texts: its own, or that of its level. NaN is no value."""
    texts = {
        t: n
        for c in columns
        for t, n, gone in zip(c.texts, c.numbers, _absent(c), strict=True)
        if not gone
    }
    truths = {"true": 1.0, "false": 0.0}
    words = sorted(text for text, number in texts.items() if not np.isfinite(number))
    levels = None
    if words and all(word.lower() in truths for word in words):
        texts |= {word: truths[word.lower()] for word in words}
    elif words:
        if 2 * len(words) <= len(texts) and not as_levels:
            need = f"the rest are numbers, so correct it, name it in --missing, or write C({name})"
            for column in columns:
                refuse(column, pd.Index(column.texts).isin(words), table, need)
        if not as_levels:
            _refuse_twins(name, columns, table)
        levels = np.array(sorted(texts), object)
        texts = {text: number for number, text in enumerate(levels)}
    return [np.array([texts.get(text, np.nan) for text in c.texts], float) for c in columns], levels


def _refuse_twins(name: str, columns: list[Column], table: Table) -> None:
    """Refuse the rarer spelling of a level that has two."""
    usual: dict[str, str] = {}
    for column in columns:
        times = np.bincount(column.codes, minlength=len(column.texts)) * ~_absent(column)
        for code in np.argsort(-times, kind="stable")[: np.count_nonzero(times)].tolist():
            text = column.texts[code]
            if (other := usual.setdefault(folded(text).rstrip(".,;"), text)) != text:
                need = (
                    f"others have {shown(other)}, so spell it one way, or write C({name}) for two"
                )
                refuse(column, np.arange(len(column.texts)) == code, table, need)


class _Cells:
    """Lays a table's values out by ranking and item, and remembers those that are missing."""

    def __init__(self, table: Table | None, ballots: Ballots, data: Rankings) -> None:
        self._table, self._ballots, self._origin = table, ballots, data._source()
        self._labels = {str(label): number for number, label in enumerate(data.items)}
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
            self._labels.get(text, self._labels.get(f"{n:.15g}", -1))
            for text, n in zip(column.texts, column.numbers, strict=True)
        ]
        return np.array(numbers)[column.codes]

    def per_ranking(self, column: Column, values: Array) -> Array:
        """Return the one value that a column has for each ranking."""
        table, cells = self._rows(), np.where(_absent(column), np.nan, values)[column.codes]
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

    def of_rows(self, name: str, columns: list[Column], values: list[Array]) -> Array:
        """Return a variable as (R, 1), (1, K) or (R, K) values, by how it varies."""
        table, own = self._rows(), np.full(self._present.shape, np.nan)
        blank = np.zeros(len(own), bool)
        for column, numbers, items in zip(
            columns, values, self._places(name, columns, table), strict=True
        ):
            cells = numbers[column.codes]
            used = (self._owner >= 0) & (True if items is None else items >= 0)
            if items is None:
                own = np.broadcast_to(cells[used][:, None], own.shape)
            else:
                own[self._owner[used], items[used]] = cells[used]
                blank[self._owner[used & np.isnan(cells)]] = True
        # Tops leave some items out of a long table, and a ranker's or an item's own value fills
        # those.
        for axis in (1, 0):
            low, high = (f.reduce(own, axis=axis, keepdims=True) for f in (np.fmin, np.fmax))
            if not (low < high).any():
                own = low
                break
        self._missing[name] = (np.isnan(own) & self._present).any(axis=1) | blank
        return own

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
            tag = wide_tag(column.code or column.name, name) or ""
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

    def lost(self, drop: bool, notes: list[str]) -> Array:
        """Flag the rankings that lack a value, or refuse them."""
        lost, counts = np.zeros(len(self._present), bool), self._origin.counts
        for name, flags in self._missing.items():
            if flags.any() and not drop:
                place = f"{self._ballots.noun} {self._origin.lines[flags.argmax()]}"
                raise InputError(
                    f"{shown(name)} lacks a value in "
                    f"{counted(int(counts[flags].sum()), 'ranking')}, first in that of {place}; "
                    "fill it in, or leave those out with --drop-missing"
                )
            lost |= flags
        if lost.any():
            names = listed(name for name, flags in self._missing.items() if flags.any())
            notes.append(
                f"Dropped {counted(int(counts[lost].sum()), 'ranking')} with no value for {names}."
            )
        return lost
