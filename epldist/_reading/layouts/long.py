"""One row for each ranker and item."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._core.rows.indexing import Array
from ..._data.ballots import EMPTY, Ballots
from ..._data.validation import MAX_ITEMS, MAX_SUBSET_ITEMS, check_n_items
from ..._errors import InputError, listed, shown
from ..layout_parts.doubts import is_total, refuse_slips
from ..layout_parts.reading import Doubt, Evidence, Options, Reading
from ..layout_parts.values import (
    from_one,
    gap_free,
    is_signed,
    item_numbers,
    note_markers,
    rank_values,
    read_ranks,
    refuse,
    shared_codes,
)
from ..tables.cells import Column, look_up
from ..tables.headers import hints_at_ranks, role, side, words
from ..tables.table import Table
from ..tables.wording import WEAK_MARKERS, is_no_name, marker

MEANING = "a long table: one row for each ranker and item"
_ROLES = ("ranker", "item", "rank")
_MOST_RANKERS = 16
_TICKS = ({"0", "1"}, {"false", "true"})


def readings(table: Table, options: Options) -> list[Reading]:
    """Offer the columns that the header names, or else those that the values suggest.

    `table` is whole, since a ranker's rows may lie anywhere in it.
    """
    columns = table.columns
    named = _named(columns) if options.format or _names_all(columns) else None
    if (
        options.picked
        and options.format
        and len(columns) >= 3
        and not (named and _names_all(columns))
    ):
        named = columns  # all but the last two make up the ranker
    if named:
        reason = "the header names a ranker, an item and a rank"
        named = (_with_rest if options.picked else _with_task)(named, columns)
        return [Reading("long", MEANING, reason, named, build, evidence=Evidence.ROLES)]
    found = []
    merged, parts = _with_signs(columns)
    for rankers, item, rank in _suggested(merged):
        signed = set(rank.numbers[~rank.missing | (rank.numbers == -1)]) == {-1, 0, 1}
        is_named = signed or hints_at_ranks(rank.name)
        doubt = None if is_named else Doubt(f"{listed([rank.title])} may be no rank")
        reason = f"{listed([rank.title])} ranks {listed([item.title])} within each " + listed(
            [" and ".join(column.title for column in rankers)]
        )
        own = [*rankers, item, *(parts if rank not in columns else [rank])]
        found.append(Reading("long", MEANING, reason, own, build, doubt))
    return found


def _with_signs(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """Merge columns that tick the best and the worst into a last one of +1, 0 and -1."""
    ticks = [c for c in columns if len(c.texts) < 9 and {t.lower() for t in c.values} in _TICKS]
    best, worst = ([c for c in ticks if side(c.name) == end] for end in ("best", "worst"))
    if not len(best) == len(worst) == 1:
        return columns, []
    up, down = (np.isin(np.char.lower(c.texts), ("1", "true"))[c.codes] for c in best + worst)
    # A row that ticks both gets a text that is no rank, and so is refused with its line.
    signs = Column(
        (up + 2 * down).astype(np.uint8),
        ["0", "1", "-1", "both"],
        f"{best[0].title} and {worst[0].title}",
        best[0].place,
    )
    return [*(c for c in columns if c not in best + worst), signs.rows(slice(None))], best + worst


def _groups(columns: list[Column]) -> Array:
    """Number the rows by their texts in these columns together."""
    group = np.zeros(len(columns[0].codes), np.int64)
    for column in columns:
        texts = pd.factorize(np.array(column.texts, object))[0][column.codes]
        group = pd.factorize(group * len(column.texts) + texts)[0]
    return group


def _are_tasks(ranker: Column, task: Column, item: Column) -> bool:
    """Say whether a ranker's rankings are of different items, and not of one set by each trait."""
    rows = np.flatnonzero(_groups([ranker]) < 60)
    ranker, task, item = (column.rows(rows) for column in (ranker, task, item))
    sizes = [_groups(part).max() + 1 for part in ([ranker], [ranker, task], [ranker, item])]
    return bool(sizes[2] / sizes[0] > 1.2 * len(rows) / sizes[1])


def _with_rest(named: list[Column], columns: list[Column]) -> list[Column]:
    """Let the other columns that the user picked part a ranker's rankings, if items repeat."""
    *rankers, item, rank = named
    if _groups([*rankers, item]).max() + 1 == len(item.codes):
        return named
    return [*rankers, *(column for column in columns if column not in named), item, rank]


def _with_task(named: list[Column], columns: list[Column]) -> list[Column]:
    """Add the one column that parts a ranker's rankings, where a ranker gave several."""
    ranker, item, rank = named
    others = [column for column in columns[:100] if column not in named]
    if not others or _groups([ranker, rank]).max() + 1 > 0.6 * len(ranker.codes):
        return named
    tasks = [r[1] for r, _, _ in _suggested([*named, *others]) if r[0] is ranker and len(r) == 2]
    return [ranker, tasks[0], item, rank] if len(set(tasks)) == 1 else named


def _names_all(columns: list[Column]) -> bool:
    roles = [role(column.name) for column in columns if column.name]
    if roles.count("rank") != 1:
        return False
    return ("item" in roles and "ranker" in roles) or (
        len(roles) == 3
        and ("item" in roles or "ranker" in roles or not all(c.is_numeric for c in columns))
    )


def _named(columns: list[Column]) -> list[Column] | None:
    pool = [column for column in columns if column.name] or columns
    named = {name: [column for column in pool if role(column.name) == name] for name in _ROLES}
    if len(named["ranker"]) > 1:  # a row's ID, or its answer, beside an ID of the ranker
        named["ranker"] = [c for c in named["ranker"] if c.name.lower() not in ("id", "response")]
    rest = [column for column in pool if role(column.name) not in _ROLES]
    gaps = [name for name in _ROLES if not named[name]]
    # Two unnamed columns could be ranker and item in either order, and both readings can be valid.
    if len(gaps) == len(rest) == 1 or (len(gaps) == len(rest) == 3):
        named.update(zip(gaps, ([column] for column in rest), strict=True))
    return (
        [named[name][0] for name in _ROLES]
        if all(len(found) == 1 for found in named.values())
        else None
    )


def _suggested(columns: list[Column]) -> list[tuple[list[Column], Column, Column]]:
    """Find columns such that, within each value of the first, the third ranks the second.

    Failing one column for the ranker, two may serve, such as a person and a task.
    """
    n = len(columns[0].codes)
    keys = [c for c in columns[:100] if 2 <= len(c.texts) <= n / 2.5]
    keys.sort(key=lambda column: role(column.name) != "ranker")
    many = [key for key in keys if len(key.texts) >= max(3, n / MAX_ITEMS)]
    # In a wide table, only the likeliest are tried: those whose equal values stand together.
    by_runs = sorted(many, key=lambda key: np.count_nonzero(np.diff(key.codes)) / len(key.texts))
    likeliest = {*many[: _MOST_RANKERS // 2], *by_runs[: _MOST_RANKERS // 2]}
    singles = [[key] for key in many if key in likeliest]
    # Trying every two columns is slow, so the table must first show a column like ranks.
    likely = any(hints_at_ranks(c.name) or (c.numbers == -1).any() for c in columns[:100])
    pairs = itertools.combinations([k for k in keys if not hints_at_ranks(k.name)][:8], 2)
    for choices in (singles, [list(pair) for pair in pairs if likely]):
        seen: set[bytes] = set()
        if found := [each for rankers in choices for each in _within(rankers, columns, seen)]:
            return found
    return []


def _within(
    rankers: list[Column], columns: list[Column], seen: set[bytes]
) -> list[tuple[list[Column], Column, Column]]:
    group = _groups(rankers)
    rows = np.flatnonzero(group < 60)
    group = group[rows]
    slot = pd.Series(group).groupby(group).cumcount().to_numpy()
    if (
        slot.max() >= 5 * MAX_ITEMS
        or len(rows) < 2.5 * (group.max() + 1)
        or group.tobytes() in seen
    ):
        return []
    seen.add(group.tobytes())
    parts = {column: column.rows(rows) for column in columns[:100] if column not in rankers}
    ranks: list[Column] = []
    items: dict[bytes, Column] = {}
    for column, part in sorted(parts.items(), key=lambda pair: pair[1].is_numeric):
        once = len(np.unique(group * len(part.texts) + part.codes)) == len(group)
        if part.is_numeric:
            table, signs = np.zeros((2, group.max() + 1, slot.max() + 1))
            table[group, slot] = np.nan_to_num(rank_values(part, slot.max() + 1), nan=1e6)[
                part.codes
            ]
            signs[group, slot] = part.numbers[part.codes]
            valid, strict = gap_free(table)
            # A column that is named a rank may have gaps, as where only some finishers are listed.
            is_named = once and words(column.name) == "rank"
            if (valid >= 0.9 and strict >= 0.5) or is_signed(signs) or is_named:
                ranks.append(column)
        whole = not (part.numbers % 1 > 0).any() and not any(map(is_no_name, part.texts))
        if once and whole and len(part.texts) < 0.7 * len(rows):
            # A name and a number that go together are one item, and the name is kept.
            items.setdefault(pd.factorize(part.codes)[0].tobytes(), column)
    # A second column of places, such as a starting grid, is no item if anything else can be.
    items = {key: column for key, column in items.items() if column not in ranks} or items
    signed = [
        column for column in ranks if (column.numbers == -1).any() and column.numbers.max() == 1
    ]
    ranks = signed or [column for column in ranks if hints_at_ranks(column.name)] or ranks
    return [
        (rankers, item, rank)
        for item, rank in itertools.product(items.values(), ranks)
        if pd.MultiIndex.from_arrays([parts[item].codes, parts[rank].codes]).nunique()
        > len(parts[item].texts)
        and (len(rankers) == 1 or _are_tasks(rankers[0], rankers[1], item))
    ]


def build(table: Table, options: Options, notes: list[str]) -> Ballots:
    """Gather each ranker's rows. The ballots' lines are their first rows'."""
    *rankers, item, rank = _with_signs(table.columns)[0]
    for column in (*rankers, item):
        empty = np.array([not text for text in column.texts])
        refuse(column, empty, table, "every row needs its ranker and item")
        totals = np.array([is_total(text) for text in column.texts])
        if totals[column.codes[:-1]].sum() == 0:
            refuse(column, totals, table, "delete the row of totals")
    values, codes = shared_codes([item])
    present = [v for v in values if not marker(str(v)) or str(v).lower() in WEAK_MARKERS]
    labels, numbers = item_numbers(values, present)
    k = check_n_items(len(labels), MAX_SUBSET_ITEMS)
    row_of, items = _groups(rankers), look_up(numbers, codes[0])
    repeated = (
        pd.Index(row_of * k + items).where(items >= 0, -1 - np.arange(len(items))).duplicated()
    )
    if repeated.any() and not options.spoilt:
        row = int(repeated.argmax())
        raise InputError(
            f"{table.noun} {table.lines[row]} repeats item {shown(item[row])} for ranker "
            f"{shown(rankers[-1][row])}; list each item once, keep the rows of one trait, "
            "name all the columns that make up a "
            "ranker before the item and the rank in --columns, or for ballots use --incomplete top"
        )
    first = np.unique(row_of, return_index=True)[1]
    # A place in a field may be beyond the items that the table lists.
    most = 10**6 if options.partial else k
    ranks = read_ranks(replace(table, columns=[rank]), k, most, options, notes)[:, 0]
    ballots = Ballots.of_entries(
        labels, np.ones(len(first)), table.lines[first], row_of, items, ranks
    )
    assert ballots.items is not None and ballots.ranks is not None  # noqa: PT018
    refuse_slips(ballots.items, labels, ballots.lines, options.partial, notes)
    ballots.ranks = from_one(np.where(ballots.items == EMPTY, -1, ballots.ranks), k, options, notes)
    ids = [np.array(column.texts, object)[column.codes[first]] for column in rankers]
    ballots.ids = (
        " / ".join(c.title for c in rankers),
        functools.reduce(lambda a, b: a + " / " + b, ids),
    )
    ballots.ballot_of_row = row_of
    ballots.key_columns = {"item": item.title, "ranker": rankers[0].title}
    note_markers([item, rank], labels, notes)
    return ballots
