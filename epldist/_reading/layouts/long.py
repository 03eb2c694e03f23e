"""One row for each ranker and item."""

import itertools

import numpy as np
import pandas as pd

from ..._errors import InputError, listed, shown
from ..._labelled.ballots import EMPTY, Ballots
from ..._labelled.validation import MAX_ITEMS, MAX_SUBSET_ITEMS, check_n_items
from ..cells import Column, look_up
from ..headers import hints_at_ranks, role
from ..table import Table
from ..wording import WEAK_MARKERS, is_no_name, marker
from .reading import Options, Reading
from .values import (
    from_one,
    gap_free,
    item_numbers,
    note_markers,
    rank_values,
    read_ranks,
    refuse,
    refuse_slips,
    shared_codes,
)

MEANING = "a long table: one row for each ranker and item"
_ROLES = ("ranker", "item", "rank")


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
        return [
            Reading("long", MEANING, "the header names a ranker, an item and a rank", named, build)
        ]
    found = []
    for ranker, item, rank in _suggested(columns):
        doubt = f"{listed([rank.title])} may be no rank" * (not hints_at_ranks(rank.name))
        reason = "{} ranks {} within each {}".format(
            *(listed([c.title]) for c in (rank, item, ranker))
        )
        found.append(Reading("long", MEANING, reason, [ranker, item, rank], build, doubt))
    return found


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
    if len(named["ranker"]) > 1:  # an ID of the row beside an ID of the ranker
        named["ranker"] = [column for column in named["ranker"] if column.name.lower() != "id"]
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


def _suggested(columns: list[Column]) -> list[tuple[Column, Column, Column]]:
    """Find columns such that, within each value of the first, the third ranks the second."""
    n, found, seen = len(columns[0].codes), [], set()
    for ranker in sorted(columns[:100], key=lambda column: role(column.name) != "ranker"):
        if not 3 <= len(ranker.texts) <= n / 2.5 or n / len(ranker.texts) > MAX_ITEMS:
            continue
        group = pd.factorize(ranker.codes)[0]
        rows = np.flatnonzero(group < 60)
        group = group[rows]
        slot = pd.Series(group).groupby(group).cumcount().to_numpy()
        if slot.max() >= 5 * MAX_ITEMS or group.tobytes() in seen:
            continue
        seen.add(group.tobytes())
        others = [column for column in columns[:100] if column is not ranker]
        parts = {column: column.rows(rows) for column in others}
        ranks: list[Column] = []
        items: dict[bytes, Column] = {}
        for column, part in sorted(parts.items(), key=lambda pair: pair[1].is_numeric):
            if part.is_numeric:
                table = np.zeros((group.max() + 1, slot.max() + 1))
                table[group, slot] = np.nan_to_num(rank_values(part, slot.max() + 1), nan=1e6)[
                    part.codes
                ]
                valid, strict = gap_free(table)
                ranks += [column] * (valid >= 0.9 and strict >= 0.5)
            once = not pd.MultiIndex.from_arrays([group, part.codes]).has_duplicates
            whole = not (part.numbers % 1 > 0).any() and not any(map(is_no_name, part.texts))
            if once and whole and len(part.texts) < 0.7 * len(rows):
                # A name and a number that go together are one item, and the name is kept.
                items.setdefault(pd.factorize(part.codes)[0].tobytes(), column)
        # A second column of places, such as a starting grid, is no item if anything else can be.
        items = {key: column for key, column in items.items() if column not in ranks} or items
        ranks = [column for column in ranks if hints_at_ranks(column.name)] or ranks
        for item, rank in itertools.product(items.values(), ranks):
            pairs = pd.MultiIndex.from_arrays([parts[item].codes, parts[rank].codes])
            if pairs.nunique() > len(parts[item].texts):
                found.append((ranker, item, rank))
    return found


def build(table: Table, options: Options, notes: list[str]) -> Ballots:
    """Gather each ranker's rows. The ballots' lines are their first rows'."""
    *rankers, item, rank = table.columns
    for column in (*rankers, item):
        empty = np.array([not text for text in column.texts])
        refuse(column, empty, table, "every row needs its ranker and item")
        totals = np.array([text.lower() in ("total", "totals", "sum") for text in column.texts])
        if totals[column.codes[:-1]].sum() == 0:
            refuse(column, totals, table, "delete the row of totals")
    values, codes = shared_codes([item])
    present = [v for v in values if not marker(str(v)) or str(v).lower() in WEAK_MARKERS]
    labels, numbers = item_numbers(values, present)
    k = check_n_items(len(labels), MAX_SUBSET_ITEMS)
    row_of, items = np.zeros(len(table.lines), np.int64), look_up(numbers, codes[0])
    for column in rankers:
        texts = pd.factorize(np.array(column.texts, object))[0][column.codes]
        row_of = pd.factorize(row_of * len(column.texts) + texts)[0]
    repeated = (
        pd.Index(row_of * k + items).where(items >= 0, -1 - np.arange(len(items))).duplicated()
    )
    if repeated.any() and not options.spoilt:
        row = int(repeated.argmax())
        raise InputError(
            f"{table.noun} {table.lines[row]} repeats item {shown(item[row])} for ranker "
            f"{shown(rankers[-1][row])}; list each item once, name all the columns that make up a "
            "ranker before the item and the rank in --columns, or for ballots use --incomplete top"
        )
    first = np.unique(row_of, return_index=True)[1]
    # A place in a field may be beyond the items that the table lists.
    most = 10**6 if options.partial else k
    ranks = read_ranks(Table([rank], table.lines, noun=table.noun), k, most, options)[:, 0]
    ballots = Ballots.of_entries(
        labels, np.ones(len(first)), table.lines[first], row_of, items, ranks
    )
    assert ballots.items is not None and ballots.ranks is not None  # noqa: PT018
    refuse_slips(ballots.items, labels, ballots.lines, options.partial)
    ballots.ranks = from_one(np.where(ballots.items == EMPTY, -1, ballots.ranks), k, options, notes)
    ballots.ids = rankers[-1].title, np.array(rankers[-1].texts, object)[rankers[-1].codes[first]]
    ballots.ballot_of_row = row_of
    note_markers([item, rank], labels, notes)
    return ballots
