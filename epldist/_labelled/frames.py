"""The covariates of new rankers or items, from a DataFrame that holds no rankings."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._core.rows.indexing import Array
from .._errors import InputError, shown
from .encoding import Place
from .extras import Extras
from .labels import Label, as_labels


def wide_tag(column: str, name: str) -> str | None:
    """Return what a column such as ``own.Xbox`` or ``Xbox_own`` adds to a variable's name."""
    found = re.fullmatch(
        rf"{re.escape(name)}(?:[._ :-]+(.+)|([0-9]+))|(.+?)[._ :-]+{re.escape(name)}", column
    )
    return next(filter(None, found.groups())) if found else None


def frame_variables(
    frame: pd.DataFrame | None,
    item_table: pd.DataFrame | None,
    fitted: Extras,
    items: Sequence[Label],
    any_items: bool,
) -> tuple[Array, Sequence[Label], dict[str, Array], Array, Place]:
    """Return the rankers, the items, their variables, which are on offer, and how to name a row.

    A frame is long if a column names items. Where `any_items` may be given and the variables
    describe only them, a frame may be a table of items.
    """
    for table in (frame, item_table):
        if not isinstance(table, pd.DataFrame | None) or (table is not None and table.empty):
            raise InputError(
                f"predict takes a DataFrame with some rows, or Rankings, got {type(table).__name__}"
            )
    if item_table is None and any_items and all(len(v) == 1 for v in fitted.variables.values()):
        frame, item_table = None, frame
    frame, variables = pd.DataFrame(index=[1]) if frame is None else frame.rename(columns=str), {}
    if item_table is not None:
        names = [
            c
            for c in item_table
            if c not in fitted.variables
            and item_table[c].is_unique
            and item_table[c].dtype.kind not in "f"
        ]
        items = as_labels(item_table[names[0]] if names else item_table.index)
        variables = {
            name: _values(item_table, name)[None] for name in fitted.variables if name in item_table
        }
    labels = [str(item) for item in items]
    column = _item_column(frame, fitted, labels)
    if column is None:
        for name in fitted.variables:
            wide = {wide_tag(c, name): c for c in frame}
            if name in frame:
                variables[name] = _values(frame, name)[:, None]
            elif set(labels) <= set(wide):
                variables[name] = np.column_stack([_values(frame, wide[label]) for label in labels])
        present, index = np.ones((len(frame), len(items)), bool), frame.index
        return np.asarray(index), items, variables, present, lambda row: f"row {index[row]}"
    offered = frame[column].astype(str)
    if any_items:
        labels = list(dict.fromkeys([*(labels if item_table is not None else ()), *offered]))
        items = labels
    for row in np.flatnonzero(~offered.isin(labels))[:1]:
        raise InputError(
            f"{shown(column)} is {shown(offered.iloc[row])} on row {frame.index[row]}, an item "
            "that the fit has not seen; leave it out"
        )
    ranker = fitted.columns.get("ranker")
    owner, rankers = pd.factorize(
        frame[ranker] if ranker in frame else offered.groupby(offered).cumcount() + 1
    )
    cells = (owner, pd.Index(labels).get_indexer(offered))
    present = np.zeros((len(rankers), len(items)), bool)
    present[cells] = True
    if present.sum() < len(frame):
        raise InputError(
            f"{shown(column)} lists an item twice for one {shown(ranker)}; list each once"
        )
    for name in fitted.variables.keys() & set(frame):
        variables[name] = np.full(present.shape, (values := _values(frame, name))[0], values.dtype)
        variables[name][cells] = values
    return (
        np.asarray(rankers),
        items,
        variables,
        present,
        lambda row: f"the rows of ranker {rankers[row]}",
    )


def _item_column(frame: pd.DataFrame, fitted: Extras, labels: list[str]) -> str | None:
    if fitted.columns.get("item") in frame:
        return fitted.columns["item"]
    texts = (c for c in frame if c not in fitted.variables and frame[c].dtype.kind not in "fiub")
    named = [c for c in texts if frame[c].astype(str).isin(labels).all()]
    return named[0] if len(named) == 1 else None


def _values(frame: pd.DataFrame, name: str) -> Array:
    column = frame[name]
    for row in frame.index[column.isna()][:1]:
        raise InputError(
            f"{shown(name)} has no value on row {row}; fill it in, or leave the row out"
        )
    if pd.api.types.is_numeric_dtype(column):
        return np.asarray(column, float)
    return np.array([str(value).strip() for value in column], object)
