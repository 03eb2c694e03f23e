"""Covariates, weights, clusters and persons, from other columns and from a table of items."""

import re

import numpy as np
import pandas as pd

from ..._core.rows.indexing import Array
from ..._data.ballots import Ballots
from ..._data.extras import Extras
from ..._data.labels import as_labels
from ..._data.rankings import Rankings
from ..._errors import InputError, counted, listed, one_of, printable, shown
from ..._models.formula import Use, parsed, use_of, variables_of
from ..._models.frames import wide_tag
from ..layout_parts.picking import find
from ..tables.cells import Column
from ..tables.table import Table
from .alignment import Cells, composed
from .persons import check_persons
from .slot import SLOT, slot_note, slots_of
from .variables import absent, read_variable, read_weights

_MOST_CELLS = 100_000_000


class Wanted:
    """The columns that a user asks for beside the ranking."""

    def __init__(
        self,
        table: Table | None,
        items: Table | None,
        covariates: str | None,
        weights: str | int | None,
        clusters: str | int | None,
        person: str | int | None,
        membership: str | None,
    ) -> None:
        self._table, self._items, columns = table, items, table.columns if table else []
        self.formula, self._membership = covariates or "", membership
        if table is None and (weights, clusters, person, membership) != (None,) * 4:
            raise InputError(
                "a ballot file has no columns of weights, clusters, persons or membership; give a "
                "table"
            )
        self._weights, self._clusters, self._person = (
            None if name is None else find(columns, name)[0] for name in (weights, clusters, person)
        )
        self._sources: dict[str, list[Column]] = {}
        every = [*columns, *(items.columns if items else [])]
        formulas = [formula for formula in (covariates, membership) if formula is not None]
        for name in (name for formula in formulas for name in variables_of(parsed(formula))):
            own = [c for c in every if name in (c.name, c.code)]
            self._sources[name] = own or [c for c in columns if wide_tag(c.code or c.name, name)]
            if len(own) > 1:
                raise InputError(f"more than one column is named {shown(name)}; rename one")
            if not self._sources[name] and name != SLOT:
                one_of("covariate", name, (c.name for c in every if c.name))
        used = [*(c for own in self._sources.values() for c in own if c in columns), self._weights]
        # The ranker's column may be that of the clusters or persons too, and so stays on offer.
        self.aside = {column.place for column in used if column}
        self.named = self.aside | {c.place for c in (self._clusters, self._person) if c}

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
        cells = Cells(self._table, ballots, data, notes)
        extras = self._covariates(self.formula, cells, ballots, data, notes)
        if self._membership is not None:
            membership = self._covariates(self._membership, cells, ballots, data, notes)
            extras = extras._replace(membership=_of_rankers(membership, len(origin.rows)))
        weights, names = None, extras.columns
        if self._sources.get(SLOT) == []:
            names[SLOT] = slot_note(ballots)
        if self._table and self._weights:
            values = read_weights(self._weights, self._table, notes)
            weights = cells.per_ranking(self._weights, values)
            names["weights"] = self._weights.title
        if self._person:
            persons, person_names = _numbered(self._person, cells)
            extras = extras._replace(persons=persons, person_names=person_names, clusters=persons)
            names["person"] = self._person.title
        if self._clusters and self._clusters is not self._person:
            extras = extras._replace(clusters=_numbered(self._clusters, cells)[0])
            names["clusters"] = self._clusters.title
        lost = cells.lost(drop)
        if weights is not None and (zero := ~lost & (weights == 0)).any():
            notes.append(
                f"Left out {counted(int(origin.counts[zero].sum()), 'ranking')} with a survey "
                "weight of 0."
            )
            lost |= zero
        if lost.all():
            raise InputError("no ranking is left with all its values; check the columns")
        extras = extras._replace(weights=weights).take(kept := np.flatnonzero(~lost))
        if extras.weights is not None:
            extras = extras._replace(
                weights=extras.weights / np.average(extras.weights, weights=origin.counts[kept])
            )
            notes.append(
                f"Survey weights come from {listed([names['weights']])}, scaled to a mean of 1."
            )
        if extras.clusters is not None:
            extras = extras._replace(clusters=pd.factorize(extras.clusters)[0])
            notes += [_note_on_clusters(extras)] if "clusters" in names else []
        if extras.persons is not None and extras.person_names is not None:
            persons, seen = pd.factorize(extras.persons.astype(int))
            extras = extras._replace(persons=persons, person_names=extras.person_names[seen])
        found = data._unmerged(kept, extras)
        if extras.persons is not None:
            notes.append(check_persons(found))
        if self._membership is not None:
            formula = printable(self._membership)
            notes.append(f"In models with several groups, membership depends on {formula}.")
        return found

    def _covariates(
        self, formula: str, cells: Cells, ballots: Ballots, data: Rankings, notes: list[str]
    ) -> Extras:
        """Return the variables of a formula, which may be empty."""
        variables, levels, written = {}, {}, {}
        for name in variables_of(parsed(formula)) if formula else ():
            if not self._sources[name]:
                variables[name] = slots_of(ballots, data, notes)
                continue
            use = use_of(parsed(formula), name)
            variables[name], order, written[name] = self._variable(name, use, cells, notes)
            if order is not None:
                levels[name] = order
        columns = dict(ballots.key_columns)
        return Extras(formula, variables, None, None, columns, levels or None, written)

    def _variable(
        self, name: str, use: Use, cells: Cells, notes: list[str]
    ) -> tuple[Array, tuple[str | float, ...] | None, dict[str, float]]:
        """Return a covariate's values, any order of them, and its unusually written numbers."""
        columns = self._sources[name]
        of_items = self._items is not None and columns[0] in self._items.columns
        source = self._items if of_items else self._table
        assert source is not None
        values, levels, order = read_variable(name, columns, source, use, notes)
        if of_items:
            table = cells.of_items(name, source, values[0][columns[0].codes])
        else:
            table = cells.of_rows(name, columns, values, use.as_it_is)
        # What is still missing is in cells that are not used.
        table = np.where(np.isnan(table), np.nanmax(table, initial=0), table)
        if levels is not None:
            return levels[table.astype(int)], order, {}
        written: dict[str, float] = {}
        for column, numbers in zip(columns, values, strict=True):
            texts = pd.Series(column.texts, dtype=object)
            unusual = np.isfinite(numbers) & ~np.isclose(
                pd.to_numeric(texts, errors="coerce"), numbers, atol=0
            )
            written |= dict(zip(texts[unusual], numbers[unusual].tolist(), strict=True))
        return table, order, written


def _numbered(column: Column, cells: Cells) -> tuple[Array, Array]:
    """Return each ranking's number, or NaN, among the distinct values that are also returned."""
    numbers, names = pd.factorize(np.array([composed(text) for text in column.texts], object))
    return cells.per_ranking(column, np.where(absent(column), np.nan, numbers)), np.asarray(names)


def _note_on_clusters(extras: Extras) -> str:
    assert extras.clusters is not None
    column = extras.columns["clusters"]
    if not extras.clusters.any():
        raise InputError(
            f"{shown(column)} is the same for every ranking, which gives one cluster; use another "
            "column"
        )
    return f"The rankings fall into {extras.clusters.max() + 1:,} clusters by {listed([column])}."


def _of_rankers(membership: Extras, n_rankings: int) -> Extras:
    """Refuse a variable of membership that is not one value for each ranking."""
    for name, values in membership.variables.items():
        if values.shape != (n_rankings, 1):
            raise InputError(
                f"{shown(name)} differs between items, so it cannot say which group a ranker is "
                "in; move it from --membership to --covariates"
            )
    return membership
