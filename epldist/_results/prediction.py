"""What a fit predicts for new rankers, given their covariates and the items on offer."""

import re
import warnings
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._core.likelihood.method import to_support
from .._core.rows.indexing import Array
from .._data.extras import Extras
from .._data.labels import Label, as_labels, label_array
from .._data.rankings import Rankings
from .._errors import InputError, counted, listed, shown
from .._models.encoding import Place
from .._models.expected_ranks import first_place_and_rank
from .._models.frames import (
    Offer,
    frame_offer,
    item_columns,
    naming_column,
    require_values,
    texts,
    wide_tag,
    with_index_as_columns,
)
from .._models.model import EPL
from .._models.regression import Regression
from .population import Population
from .variables import PREDICTION, analysis_dataset

_NO_COVARIATES = Extras("", {}, None, None, {})
# What surveys write for no answer, as the reader knows too.
_MISSING_CODES = (-99, -999, -9999)


class Question(NamedTuple):
    """R rankers and K items, the (R, K) flags of those on offer, and the covariates given."""

    rankers: Array
    items: Sequence[Label]
    present: Array
    variables: dict[str, Array]
    place: Place
    # What the user should be warned of.
    doubts: list[str]


class ItemTable(NamedTuple):
    """Some items, and the (1, K) values of the covariates that their table gives."""

    items: Sequence[Label]
    variables: dict[str, Array]


def predicted(
    groups: Sequence[EPL],
    population: Population,
    frame: pd.DataFrame | Rankings | None,
    item_table: pd.DataFrame | None,
) -> xr.Dataset:
    """Return the supports in each of these groups, and what the population does on average."""
    question = _question(population, frame, item_table)
    present = question.present
    shares = population.shares_of(question.variables, present, question.place)
    outcomes = np.zeros((2, *present.shape))
    for component, share in zip(population.components, shares.T, strict=True):
        theta = _log_supports(component, question)
        outcomes += share[:, None] * first_place_and_rank(
            component._rho, theta, component._sharpness
        )
    first_place, expected_rank = outcomes
    supports = [to_support(_log_supports(group, question)) * present for group in groups]
    alone = present & (present.sum(axis=1, keepdims=True) == 1)
    first_place[alone] = expected_rank[alone] = 1
    if (lost := (np.isnan(expected_rank) & present).any(axis=1)).any():
        question.doubts.append(
            f"first_place and expected_rank are NaN for {counted(int(lost.sum()), 'ranker')}, "
            f"first on {question.place(int(lost.argmax()))}: a mixed order holds only for as many "
            "items as it was fitted to, and any order for at most 100, or 15 with dampening"
        )
    for doubt in filter(None, question.doubts):
        warnings.warn(doubt, stacklevel=3)

    values = {
        "support": supports if len(groups) > 1 else supports[0],
        "first_place": first_place,
        "expected_rank": expected_rank,
    }
    if population.membership is not None:
        values["membership"] = shares
    declared = dict(PREDICTION)
    if len(groups) > 1:
        declared["support"] = declared["support"]._replace(dims=("group", "ranker", "item"))
    labels = {"ranker": question.rankers, "item": label_array(question.items)}
    return analysis_dataset(values, labels, {}, declared)


def _log_supports(group: EPL, question: Question) -> Array:
    """Return the (R, K) log-supports, which are -inf for an item that is not on offer."""
    if isinstance(group, Regression):
        theta = group._theta(question.variables, question.items, question.present, question.place)
        return np.where(question.present, theta, -np.inf)
    support = dict(zip(map(str, group.items), group.support, strict=True))
    if new := [item for item in question.items if str(item) not in support]:
        raise InputError(
            f"the fit has not seen {listed(new)}; leave them out, or use one of "
            f"{listed(group.items)}"
        )
    theta = np.log([support[str(item)] for item in question.items])
    return np.where(question.present, theta, -np.inf)


def _needed(population: Population) -> Extras:
    """Return the pattern of the variables that the supports, and any membership, depend on."""
    model = population.components[0]
    fitted = model._extras if isinstance(model, Regression) else _NO_COVARIATES
    if population.membership is None:
        return fitted
    own = population.membership.pattern
    return own._replace(
        variables=own.variables | fitted.variables,
        written=(own.written or {}) | (fitted.written or {}),
    )


def _question(population: Population, frame: object, item_table: object) -> Question:
    """Return what the arguments of `predict` ask."""
    model, fitted = population.components[0], _needed(population)
    takes_new = isinstance(model, Regression) and model._takes_new_items
    table, names = None, []
    if item_table is not None:
        rows = _checked("item_table", item_table, "a DataFrame with one row an item")
        table, names = _item_table(rows, fitted, model.items), list(rows)

    if isinstance(frame, Rankings):
        variables = frame._extras.every_variable if frame._extras else {}
        rankers = np.arange(1, len(frame.counts) + 1)
        question = Question(rankers, frame.items, frame.ranks > 0, variables, frame._place, [])
        names += list(variables)
    else:
        frame = pd.DataFrame(index=[1]) if frame is None else frame
        rows = _checked("predict", frame, "a DataFrame or Rankings")
        items = table.items if table else model.items
        question = _frame_question(rows, fitted, items, takes_new and table is None)
        names += list(rows)

    if table is not None:
        question = _joined(question, table)
    for name in fitted.variables:
        if name not in question.variables:
            _refuse_misspelt(name, set(names) - set(fitted.variables), question.items)
    return question


def _checked(taker: str, frame: object, wanted: str) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"{taker} takes {wanted}, got {type(frame).__name__}; build one, such as "
            "pandas.DataFrame({'item': ['Tea', 'Milk']})"
        )
    if len(frame) == 0:
        raise InputError(f"{taker} got a DataFrame with no rows; give at least one")
    return with_index_as_columns(frame)


def _item_table(table: pd.DataFrame, fitted: Extras, known: Sequence[Label]) -> ItemTable:
    column = naming_column(table, fitted, known)
    if column is None and not (fitted.variables and set(fitted.variables) & set(table)):
        raise InputError("no column of the table of items names them; add a column 'item'")
    if column is not None:
        require_values(table, column, (texts(table[column]) == "").to_numpy())
    names = table.index if column is None else table[column]
    items = as_labels(name.strip() if isinstance(name, str) else name for name in names)
    given = [name for name in fitted.variables if name in table]
    table = _numbers_as_in_fit(table, fitted)
    return ItemTable(
        items, {name: _values(table, name, fitted.variables[name])[None] for name in given}
    )


def _numbers_as_in_fit(frame: pd.DataFrame, fitted: Extras) -> pd.DataFrame:
    """Give texts such as $5 or 33.000 the values that they had in the fit, and guess no others."""
    frame = frame.copy()
    for name, written in (fitted.written or {}).items():
        own = (c for c in frame if c == name or wide_tag(c, name))
        for column in (c for c in own if written and frame[c].dtype.kind not in "biuf"):
            cells = texts(frame[column])
            known = cells.isin(written)
            for text in cells[~known & cells.str.fullmatch(r"-?[0-9]{1,3}\.[0-9]{3}")][:1]:
                raise InputError(
                    f"{shown(column)} is {shown(text)}, in which the point may part thousands; "
                    "give numbers, not text"
                )
            frame[column] = cells.where(~known, cells.map(written))
    return frame


def _frame_question(
    frame: pd.DataFrame, fitted: Extras, items: Sequence[Label], takes_new: bool
) -> Question:
    if takes_new and _lists_new_items(frame, fitted, items):
        column = naming_column(frame, fitted, items)
        frame = frame.assign(item=frame.index) if column is None else frame
        fitted = fitted._replace(columns={**fitted.columns, "item": column or "item"})
    offer = frame_offer(frame, fitted, items, takes_new)
    frame = _numbers_as_in_fit(frame, fitted)
    variables, doubts = {}, [offer.doubt]
    for name, own in fitted.variables.items():
        free = (column for column in frame if column not in fitted.variables)
        wide = {column: tag for column in free if (tag := wide_tag(column, name))}
        covered = _covered(wide, offer, len(frame))
        if name in frame:
            if covered and own.shape[1] > 1:
                raise InputError(
                    f"{shown(name)} is given twice, also as {listed(covered)}; drop one"
                )
            variables[name] = _from_one_column(frame, name, own, offer)
        elif covered:
            variables[name] = _from_wide_columns(frame, name, own, offer, covered)
            others = [c for c in wide if c not in covered and wide[c] not in frame]
            if others and not offer.item_columns and len(offer.items) >= own.shape[1]:
                doubts.append(f"{listed(others)} matched no item on offer, and played no part")

    def place(row: int) -> str:
        return f"{'the rows of ranker' if offer.is_long else 'row'} {offer.rankers[row]}"

    return Question(offer.rankers, offer.items, offer.rows >= 0, variables, place, doubts)


def _lists_new_items(frame: pd.DataFrame, fitted: Extras, items: Sequence[Label]) -> bool:
    """Say whether a row must be an item, though no column is known to name them."""
    of_items_alone = all(len(values) == 1 for values in fitted.variables.values())
    if not of_items_alone or not set(fitted.variables) & set(frame):
        return False
    # Numbers are not searched for the fit's items, since any may be new.
    return not item_columns(frame.select_dtypes(exclude="number"), fitted, items)


def _from_one_column(frame: pd.DataFrame, name: str, fitted: Array, offer: Offer) -> Array:
    values = _values(frame, name, fitted)
    if offer.is_long:
        return values[offer.rows]
    if fitted.shape[1] > 1 and len(set(values.tolist())) > 1:
        raise InputError(
            f"{shown(name)} differs between items, and the frame does not say whose it is; "
            "name the items in a column 'item', or give columns such as "
            f"{shown(f'{name}_{offer.items[0]}')}"
        )
    return values[:, None]


def _covered(wide: dict[str, str], offer: Offer, n_rows: int) -> dict[str, Array]:
    """Return the item that each row of a column such as price_Tea or price_a describes, or -1."""
    labels, found = [str(item) for item in offer.items], {}
    for column, tag in wide.items():
        slots = [
            numbers
            for slot, numbers in offer.item_columns.items()
            if tag.lower()
            in (slot.lower(), re.sub(r"\D", "", slot), *re.split("[._ :-]+", slot.lower()))
        ]
        if tag in labels:
            found[column] = np.full(n_rows, labels.index(tag))
        elif len(slots) == 1 and not offer.is_long:
            found[column] = slots[0]
    return found


def _from_wide_columns(
    frame: pd.DataFrame, name: str, fitted: Array, offer: Offer, covered: dict[str, Array]
) -> Array:
    present = offer.rows >= 0
    values, filled = None, np.zeros(present.shape, bool)
    for column, items in covered.items():
        cells = present & (items[offer.rows] == np.arange(len(offer.items)))
        if not cells.any():
            continue
        if (cells & filled).any():
            raise InputError(
                f"{shown(column)} gives an item's {shown(name)} a second time; drop one"
            )
        own = _values(frame.iloc[offer.rows[cells]], column, fitted)
        # Cells that are not on offer are never used, and so may hold any value.
        values = np.full(present.shape, own[0], own.dtype) if values is None else values
        values[cells], filled[cells] = own, True
    if values is None or (present & ~filled).any():
        lacking = label_array(offer.items)[(present & ~filled).any(axis=0)]
        raise InputError(
            f"{shown(name)} is given as {listed(covered)}, but not for {listed(lacking)}; add "
            f"columns such as {shown(f'{name}_{lacking[0]}')}, or name the items on offer in a "
            "column 'item'"
        )
    return values


def _values(frame: pd.DataFrame, column: str, fitted: Array) -> Array:
    """Return a column as numbers or as text, whichever its covariate was in the fit."""
    cells = texts(frame[column])
    require_values(frame, column, (cells == "").to_numpy())
    if fitted.dtype == object:
        return np.asarray(cells, object)
    if frame[column].dtype.kind in "biuf":
        numbers = np.asarray(frame[column], float)
    else:
        truths = cells.str.lower().replace({"true": "1", "false": "0"})
        numbers = np.asarray(pd.to_numeric(truths, errors="coerce"), float)
    for row in np.flatnonzero(np.isnan(numbers))[:1]:
        raise InputError(
            f"{shown(column)} held numbers in the fit, and is {shown(cells.iloc[row])} on row "
            f"{frame.index[row]}; give a number"
        )
    coded = np.isin(numbers, _MISSING_CODES)
    if not (numbers[~coded] < 0).any() and not (fitted < 0).any():
        require_values(frame, column, coded)
    return numbers


def _joined(question: Question, table: ItemTable) -> Question:
    """Add what a table says of the items. The frame may repeat that, but not contradict it."""
    rows = pd.Index(map(str, table.items)).get_indexer([str(item) for item in question.items])
    for item in np.flatnonzero(rows < 0)[:1]:
        raise InputError(
            f"the table of items has no row for {shown(question.items[item])}; add one"
        )
    variables = dict(question.variables)
    for name, values in table.variables.items():
        given = variables.setdefault(name, values[:, rows])
        for row, item in np.argwhere((given != values[:, rows]) & question.present)[:1]:
            raise InputError(
                f"{shown(name)} of {shown(question.items[item])} is "
                f"{shown(values[0, rows[item]])} in the table of items, but not on "
                f"{question.place(row)}; give it in one place"
            )
    return question._replace(variables=variables)


def _refuse_misspelt(name: str, columns: Iterable[str], items: Sequence[Label]) -> None:
    """Refuse a column that seems meant for a covariate, lest the fit's own values stand in."""
    for column in sorted(columns):
        stems = [wide_tag(column.lower(), str(item).lower()) for item in items]
        words = [column.lower().strip(), *filter(None, stems)]
        if get_close_matches(name.lower(), words, cutoff=0.8):
            raise InputError(
                f"the covariate {shown(name)} is not given, but {shown(column)} is; rename that "
                "column, or drop it"
            )
