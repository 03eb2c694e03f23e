"""Which rankers a DataFrame holds, and which items each of them is offered.

A frame is long if one column names the items, with a row for each ranker and item. Otherwise a row
is a ranker, who is offered the items that several columns name, or else all of them. Other columns
are harmless, so that a survey's own file will do, unless they leave the question in doubt.
"""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.rows.indexing import Array
from .._data.extras import Extras
from .._data.labels import Label
from .._errors import InputError, listed, shown

_PEOPLE = "ranker|person|respondent|subject|participant|judge|voter|customer"
_RANKER_NAME = re.compile(rf"(?i)(?:.*[._ -])?(?:id|{_PEOPLE})(?:[._ -]?(?:id|no|number))?")
# Headers under which the items are an answer, such as Rank_1, 2nd, V3 and Q3_1, and so no offer.
_PLACE_NAME = re.compile(
    r"(?i).*(?:rank|choice|pref|place|position|first|second|third|\d(?:st|nd|rd|th)).*|[vxq]?[\d._]+"
)
_GIVE_LONG = "give a row for each ranker and item, with the items under 'item'"
_ALL_ON_OFFER = (
    "every item was taken to be on offer; if only those ranked were, give the Rankings that "
    "read_rankings makes of the frame"
)


class Offer(NamedTuple):
    """The rankers of a frame, the items, and which of those each ranker is offered."""

    rankers: Array
    items: Sequence[Label]
    # (R, K): the frame's row that offers an item to a ranker, or -1.
    rows: Array
    # The columns that name the items, each with the number of the item on each row, or -1.
    item_columns: dict[str, Array]
    # What the user should be warned of.
    doubt: str = ""

    @property
    def is_long(self) -> bool:
        """Whether a row of the frame describes one item."""
        return len(self.item_columns) == 1


def wide_tag(column: str, name: str) -> str | None:
    """Return what a column such as ``own.Xbox`` or ``Xbox_own`` adds to a variable's name."""
    found = re.fullmatch(
        rf"{re.escape(name)}(?:[._ :-]+(.+)|([0-9]+))|(.+?)[._ :-]+{re.escape(name)}", column
    )
    return next(filter(None, found.groups())) if found else None


def texts(column: pd.Series) -> pd.Series:
    """Return cells as the text of labels, in which 3.0 is 3, and an empty cell has none."""

    def text(value: object) -> str:
        return f"{value:.15g}" if isinstance(value, float) else str(value).strip()

    try:
        codes, values = pd.factorize(column)
    except TypeError:  # its cells are lists, which may do no harm
        codes, values = pd.factorize(column.astype(str))
    return pd.Series(np.array([*map(text, values), ""], object)[codes], column.index, object)


def with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame with text for its columns' names, and any telling index as a column too."""
    frame = frame.rename(columns=str)
    for name in frame.columns[frame.columns.duplicated()][:1]:
        raise InputError(f"more than one column is named {shown(name)}; rename one")
    for level, given in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        several = frame.index.nlevels > 1
        name = f"index {level + 1}" if several else "index"
        name = name if given is None else str(given)
        if (several or given is not None or values.dtype.kind not in "iu") and name not in frame:
            frame[name] = values
    return frame


def frame_offer(
    frame: pd.DataFrame, fitted: Extras, items: Sequence[Label], takes_new: bool
) -> Offer:
    """Return who is offered which of `items`, or which of any items if the fit `takes_new` ones."""
    columns = item_columns(frame, fitted, items)
    doubt = ""
    if len(columns) > 1 and all(_PLACE_NAME.fullmatch(column) for column in columns):
        if len(columns) < len(items) or any((texts(frame[c]) == "").any() for c in columns):
            doubt = f"{listed(columns)} look like places in a ranking, so {_ALL_ON_OFFER}"
        columns = []
    if not columns:
        everything = np.arange(len(frame))[:, None].repeat(len(items), axis=1)
        doubt = doubt or _doubt_of_ranks(frame, items)
        return Offer(np.asarray(frame.index), items, everything, {}, doubt)

    if takes_new:
        items = _items_named(frame[columns], items)
    numbers = {column: item_numbers(frame, column, items, len(columns) > 1) for column in columns}
    if len(columns) > 1:
        owners, rankers = np.arange(len(frame)), np.asarray(frame.index)
    else:
        owners, rankers = _rankers(frame, fitted, columns[0], numbers[columns[0]])
    rows = np.full((len(rankers), len(items)), -1)
    for own in numbers.values():
        rows[owners[own >= 0], own[own >= 0]] = np.flatnonzero(own >= 0)
    if len(columns) > 1:
        for ranker in rankers[(rows >= 0).sum(axis=1) < 2][:1]:
            raise InputError(
                f"row {ranker} names fewer than two items under {listed(columns)}; leave it out, "
                f"or {_GIVE_LONG}"
            )
    return Offer(rankers, items, rows, numbers)


def item_columns(frame: pd.DataFrame, fitted: Extras, items: Sequence[Label]) -> list[str]:
    """Return the columns that say which items are on offer."""
    labels = [str(item) for item in items]
    free = [column for column in frame if column not in fitted.variables]
    folded = {label.casefold() for label in labels}
    # Most cells suffice, in any case, so that a slip is refused and does not hide the column.
    found = [c for c in free if not _is_number(frame[c]) and _mostly_among(frame[c], folded)]
    # Beside variety_a, variety_b names items too, even if the fit has seen none of them.
    stems = {_stem(column) for column in found}
    words = (c for c in free if c in found or not _is_number(frame[c]))
    found = [c for c in words if c in found or (_stem(c) != c and _stem(c) in stems)]
    for name in (fitted.columns.get("item", "item"), "item"):
        if name in free:
            _refuse_rivals(frame, name, found)
            return [name]
    has_column_for_each = set(labels) <= set(frame) or any(
        set(labels) <= {wide_tag(column, name) for column in free} for name in fitted.variables
    )
    if len(found) == 1 and has_column_for_each:
        return []  # a further answer, such as a favourite
    if not found and not has_column_for_each:
        _refuse_numbered_items(frame[free], labels)
    if len(found) > 1:  # such as the items beside an index of the same
        cells = [texts(frame[column]) for column in found]
        return found[:1] if all(own.equals(cells[0]) for own in cells) else found
    return found


def naming_column(table: pd.DataFrame, fitted: Extras, items: Sequence[Label]) -> str | None:
    """Return the column that names the items of a table, all of which may be new."""
    free = [column for column in table if column not in fitted.variables]
    for name in (fitted.columns.get("item", "item"), "item"):
        if name in free:
            return name
    labels = {str(item).casefold() for item in items}
    words = [column for column in free if not _is_number(table[column])]
    seen = [column for column in words if texts(table[column]).str.casefold().isin(labels).any()]
    whole = [column for column in free if table[column].dtype.kind in "iu"]
    numbered = [column for column in whole if texts(table[column]).isin(labels).all()]
    distinct = [column for column in (*numbered, *words, *whole) if texts(table[column]).is_unique]
    if words and not seen and not distinct:
        raise InputError(
            f"no column of {listed(words)} names each item once; name the items' column 'item'"
        )
    return next(iter([*seen, *distinct]), None)


def item_numbers(
    frame: pd.DataFrame, column: str, items: Sequence[Label], may_be_empty: bool
) -> Array:
    """Return the place among `items` of the one that each row names, or -1."""
    names = texts(frame[column])
    numbers = pd.Index([str(item).strip() for item in items]).get_indexer(names)
    for row in np.flatnonzero((numbers < 0) & (names != ""))[:1]:
        raise InputError(
            f"{shown(column)} is {shown(names.iloc[row])} on row {frame.index[row]}, an item that "
            f"the fit, or the table of items, has not seen; leave it out, or use one of "
            f"{listed(items)}"
        )
    if not may_be_empty:
        require_values(frame, column, numbers < 0)
    return np.asarray(numbers)


def require_values(frame: pd.DataFrame, column: str, empty: Array) -> None:
    """Refuse the first row that is flagged as `empty`."""
    for row in frame.index[empty][:1]:
        raise InputError(
            f"{shown(column)} has no value on row {row}; fill it in, or leave the row out"
        )


def _stem(column: str) -> str:
    """Return a name without the letter, number or side that tells its slot, which may leave ''."""
    return re.sub(r"(?i)(?:(?:^|[._ -])(?:[a-z]|left|right|home|away)|[._ -]?[0-9]+)$", "", column)


def _is_number(column: pd.Series) -> bool:
    return column.dtype.kind in "biuf"


def _mostly_among(column: pd.Series, labels: Collection[str]) -> bool:
    names = texts(column)
    names = names[names != ""]
    return len(names) > 0 and names.str.casefold().isin(labels).mean() >= 0.5


def _items_named(columns: pd.DataFrame, known: Sequence[Label]) -> list[Label]:
    """Return the items that some columns name, in order of appearance."""
    names = pd.unique(np.column_stack([texts(columns[c]) for c in columns]).ravel())
    names = [name for name in names if name]
    numbered = isinstance(known[0], int) or all(_is_number(columns[c]) for c in columns)
    if numbered and all(re.fullmatch("0|[1-9][0-9]*", name) for name in names):
        return [int(name) for name in names]
    return list(names)


def _refuse_rivals(frame: pd.DataFrame, item_column: str, others: list[str]) -> None:
    """Refuse a column that always names another item than its row's, as in a table of pairs."""
    for column in others:
        if (texts(frame[column]) != texts(frame[item_column])).all():
            raise InputError(
                f"both {shown(item_column)} and {shown(column)} name items; drop one, or for pairs "
                "name them 'a' and 'b'"
            )


def _refuse_numbered_items(frame: pd.DataFrame, labels: list[str]) -> None:
    """Refuse a column that could name numbered items as well as hold any other numbers."""
    numbers = [c for c in frame if _is_number(frame[c]) and not _RANKER_NAME.fullmatch(c)]
    possible = [c for c in numbers if texts(frame[c]).isin(labels).all()]
    if len(possible) >= len(labels) or all(_PLACE_NAME.fullmatch(c) for c in possible):
        return  # they are the ranking itself
    if len(possible) > 1 or frame[possible[0]].nunique() > 1:
        raise InputError(
            f"the numbers under {listed(possible)} could be items; if they are, {_GIVE_LONG}, "
            "and if not, drop them"
        )


def _doubt_of_ranks(frame: pd.DataFrame, items: Sequence[Label]) -> str:
    """Look at columns that are named after items, which are harmless if they are a full ranking."""
    named = [item for item in items if isinstance(item, str) and item in frame]
    cells = frame[named]
    flags = named and cells.isin([0, 1]).all(axis=None) and len(items) > 2
    if flags or 1 < len(named) < len(items):
        raise InputError(
            f"the columns {listed(named)} cannot say which items are on offer; {_GIVE_LONG}, "
            "or drop them"
        )
    if (cells.isna() | cells.isin([0])).any(axis=None):
        return f"some ranks under {listed(named)} are empty or 0, and {_ALL_ON_OFFER}"
    return ""


def _rankers(
    frame: pd.DataFrame, fitted: Extras, item_column: str, items: Array
) -> tuple[Array, Array]:
    """Return the number of the ranker on each row of a long frame, and the rankers' labels."""
    column = _ranker_column(frame, fitted, item_column, items)
    if column is None:
        # The n-th mention of an item is the n-th ranker's, if all are offered the same items.
        if np.ptp(np.unique(items, return_counts=True)[1]):
            raise InputError(
                f"{shown(item_column)} lists some items more often than others, and no column says "
                f"to whom; add a column 'ranker', or drop {shown(item_column)} if a row is a ranker"
            )
        owners = pd.Series(items).groupby(items).cumcount().to_numpy()
        return owners, np.arange(1, owners.max() + 2)
    require_values(frame, column, frame[column].isna().to_numpy())
    owners, rankers = pd.factorize(frame[column])
    for row in np.flatnonzero(pd.MultiIndex.from_arrays([owners, items]).duplicated())[:1]:
        raise InputError(
            f"{shown(item_column)} lists an item twice for one {shown(column)}, on row "
            f"{frame.index[row]}; list each once, or number the rankings in a column 'ranker'"
        )
    return owners, np.asarray(rankers)


def _ranker_column(
    frame: pd.DataFrame, fitted: Extras, item_column: str, items: Array
) -> str | None:
    """Return the column that tells the rankers of a long frame apart, under whatever name."""
    free = [c for c in frame if c != item_column and c not in fitted.variables]
    for name in ("ranker", fitted.columns.get("ranker")):
        if name in free:
            return name
    owners = {column: pd.factorize(texts(frame[column]))[0] for column in free}
    sizes = {column: np.bincount(own) for column, own in owners.items()}
    # A column with a value for each row, or for each item, is the row's or the item's own ID.
    by_item = pd.factorize(items)[0]
    shared = [c for c in free if sizes[c].max() > 1 and (owners[c] != by_item).any()]
    shared += [c for c in free if c not in shared and len(sizes[c]) == 1]
    named = [column for column in shared if _RANKER_NAME.fullmatch(column)]
    fitting = [
        c for c in shared if not pd.MultiIndex.from_arrays([owners[c], items]).has_duplicates
    ]
    if named and not set(named) & set(fitting):
        return named[0]  # whose repeated item is then refused
    possible = [c for c in named if c in fitting] or [
        c for c in fitting if len(sizes[c]) > 1 and sizes[c].min() > 1
    ]
    if not possible:
        for column in free:
            if _RANKER_NAME.fullmatch(column) and re.search(_PEOPLE, column.lower()):
                raise InputError(
                    f"{shown(item_column)} offers each {shown(column)} one item; list all that "
                    f"are on offer, or drop {shown(item_column)} if a row is a ranker"
                )
        return None
    agree = all((owners[column] == owners[possible[0]]).all() for column in possible)
    # Where no item is repeated, a column could as well sort one ranker's items into kinds.
    traits = [name for name, v in fitted.variables.items() if v.shape[1] == 1 and name in frame]
    several = len(set(items)) < len(items) or any(frame[name].nunique() > 1 for name in traits)
    if not agree or not (named or several):
        raise InputError(
            f"{listed(possible)} could tell rankers apart; name the rankers' column 'ranker', or "
            "add one with a single value if there is one ranker"
        )
    return possible[0]
