"""What speaks against a reading, judged by how its values lie in the table."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._core.rows.indexing import Array
from ..._data.labels import Label
from ..._errors import InputError, counted, listed, shown
from ..tables.cells import Column
from ..tables.headers import are_generic, is_place, names_an_item, parts, side, tags
from ..tables.table import Table
from ..tables.wording import SCALE_WORD, folded, is_no_name, number, rank
from .pointers import cells, pointers
from .reading import Against, Doubt


def doubt_of_variety(block: list[Column], all_columns: list[Column]) -> Doubt | None:
    """Doubt columns that never vary, such as ticks or a survey's status, unless they are all."""
    fixed = [column for column in block if len(column.values) <= 1]
    if len(block) == len(all_columns) and not any(column.missing.any() for column in fixed):
        return None
    if len(fixed) == len(block):
        return Doubt("its columns never vary", Against.NO_VARIETY)
    texts = [column for column in fixed if not column.is_numeric]
    if texts and not are_generic([column.own_name for column in block]):
        return Doubt(f"{listed([texts[0].title])} never varies", Against.NO_VARIETY)
    return None


def doubt_of_items(columns: list[Column], headed: bool) -> Doubt | None:
    """Doubt items that look like ranks, dates or IDs."""
    texts = sorted({text for column in columns for text in column.values})
    words = [text for text in texts if np.isnan(number(text))]
    if odd := [text for text in texts if is_no_name(text)]:
        return Doubt(f"{listed(odd[:1])} looks like a date, an address or an ID, not an item")
    ranks = [t for t in words if not np.isnan(rank(t)) or (not headed and SCALE_WORD.match(t))]
    stems = {re.sub("[0-9]+", "#", text) for text in words}
    named = not headed and not are_generic([column.own_name for column in columns])
    if 2 * len(ranks) > len(texts) or (
        named and len(stems) == 1 < len(words) and not names_an_item(*stems)
    ):
        return Doubt(f"its items ({listed(texts, 3)}) look like ranks", Against.ITEMS_LIKE_RANKS)
    filled = sum((~column.missing[column.codes]).sum() for column in columns)
    if len(columns[0].codes) > 1 and len(texts) > 0.9 * filled:
        return Doubt("hardly any of its items occurs twice")
    return None


def doubt_of_order(columns: list[Column], table: Table) -> Doubt | None:
    """Doubt that columns of names, which no positions head, run from best to worst."""
    values = [column.values for column in columns]
    if named := [c.name for c in table.columns if any(c.name in own for own in values)]:
        return Doubt(f"its item {listed(named[:1])} is the name of a column")
    # True items move between the columns. One that holds a single name may be a unanimous place.
    varied = [column for column in columns if len(column.values) > 1]
    filled = [[text for text in cells(column) if text] for column in varied]
    sets = [set(texts) for texts in filled]
    # One stray cell does not join two columns.
    linked = np.array(
        [[sum(t in s for t in texts) > (len(texts) > 6) for s in sets] for texts in filled], bool
    )
    if varied and (parts := connected_components(linked & linked.T)[1]).any():
        apart = varied[np.argmin(np.bincount(parts)[parts])]
        return Doubt(
            f"{listed(sorted(apart.values), 3)} occur only apart, under {listed([apart.title])}"
        )
    rows = [[text for text in row if text] for row in zip(*map(cells, columns), strict=True)]
    if np.mean([len(set(row)) < len(row) for row in rows]) > 0.5:
        return Doubt("most of its rows repeat an item")
    if chooser := [p for p in pointers(columns, table.columns) if not p.is_numeric]:
        return Doubt(
            f"{listed([chooser[0].title])} picks one of them, so they may only be those shown"
        )
    names = [column.own_name for column in columns]
    sides = [side(name) for name in names]
    if "worst" in sides[:-1] or ("best" in sides[1:] and sides[0] != "best"):
        text = f"the header ({listed(names, 4)}) does not run from best to worst"
        return Doubt(text, Against.SOMETHING if sides[0] == "worst" else Against.UNREAD_LAYOUT)
    if table.unordered and not (are_generic(names) or tags(names) or side(names[0]) == "best"):
        return Doubt(f"the keys {listed(names, 4)} of a JSON record have no order")
    return None


def doubt_of_names(columns: list[Column]) -> Doubt | None:
    """Doubt that columns of numbers are items, where their names are places."""
    places = [column.own_name for column in columns if is_place(column.own_name)]
    return Doubt(f"{listed(places, 3)} look like places, not items") if len(places) >= 2 else None


def doubt_of_tasks(columns: list[Column], strict: float) -> Doubt | None:
    """Doubt numbers that seem to record best-worst tasks, and not one ranking a row."""
    names = [column.own_name for column in columns]
    series = Counter(re.sub("[0-9]+", "#", name) for name in names)
    repeated = [n for stem, n in series.items() if "#" in stem and n >= 3]
    if strict < 0.2 and len(repeated) > 1 and 2 * sum(repeated) > len(names):
        text = f"{listed(names, 4)} look like the answers to several tasks"
        return Doubt(text, Against.UNREAD_LAYOUT)
    shared = set.intersection(*(set(parts(f"{c.question} {c.name}")) for c in columns))
    has_two_codes = set().union(*(column.values for column in columns)) - {"0"} == {"1", "2"}
    if len(columns) > 2 and has_two_codes and {"best", "worst"} <= set(map(side, shared)):
        text = "its 1 and 2 seem to mark the best and the worst, and not the first and the second"
        return Doubt(text, Against.UNREAD_LAYOUT)
    return None


def refuse_slips(
    table: Array, items: Sequence[Label], lines: Array, partial: bool, notes: list[str]
) -> None:
    """Stop at a typing slip, which would otherwise become an item of its own."""
    if partial:
        last = table[-1][table[-1] >= 0]
        if len(last) == 1 and (table == last[0]).sum() == 1 and is_total(str(items[last[0]])):
            raise InputError(f"line {lines[-1]} looks like a row of totals; delete it")
        _refuse_twins(table, [str(item) for item in items], lines, notes)
    width = table.shape[1]
    if partial or not width < len(items) <= 2 * width:
        return
    used = np.array([(table == item).any(axis=1) for item in range(len(items))]).T
    rarest = np.argsort(used.sum(axis=0), kind="stable")[: len(items) - width]
    affected = used[:, rarest].any(axis=1)
    # Of two spellings of one item, one is in at most half of the rows.
    if affected.sum() <= max(1, len(table) / 2):
        # Of equally rare values, blame the one that appears last.
        rare = np.flatnonzero(used.sum(axis=0) == used[:, rarest[0]].sum())
        item = rare[used[:, rare].argmax(axis=0).argmax()]
        raise InputError(
            f"line {lines[used[:, item].argmax()]} has item {shown(items[item])}, which is in only "
            f"{counted(int(used[:, item].sum()), 'ranking')} and makes {len(items)} items for "
            f"{width} positions; correct it or, if it is a real item, use --incomplete top or "
            "subset, or --exclude"
        )


def is_total(text: str) -> bool:
    """Say whether a cell names a row of totals."""
    return text.lower() in ("total", "totals", "sum", "grand total")


def _refuse_twins(table: Array, items: list[str], lines: Array, notes: list[str]) -> None:
    """Refuse two names that differ only in form and never meet; note those that may be two."""
    plain = [folded(item) for item in items]
    bare = [
        re.sub(r"( ?[*^] ?| [x\u00d7] ?)[0-9]+$", "", p[:200]).strip(" .,;:!*'\"`_") for p in plain
    ]
    first: dict[str, int] = {}
    for item in sorted(range(len(items)), key=lambda item: len(items[item])):
        twin = first.setdefault(bare[item] or plain[item], item)
        stem = re.split(r" ?[(\[{#/]| [^\w\s]", bare[item], maxsplit=1)[0]
        if (other := first.get(stem, item) if twin == item else twin) == item:
            continue
        mine, theirs = ((table == n).any(axis=1) for n in (item, other))
        if (mine & theirs).any() or not mine.any() or not theirs.any():
            continue
        where = (
            f"line {lines[mine.argmax()]} has {shown(items[item])} and line "
            f"{lines[theirs.argmax()]} {shown(items[other])}"
        )
        # A suffix that only ever ends a row belongs to the row, and not to the item.
        rows = table[mine]
        ends = rows[np.arange(len(rows)), (rows >= 0).cumsum(axis=1).argmax(axis=1)] == item
        if twin != item or (ends.all() and table.shape[1] > 2):
            raise InputError(f"{where}; spell each item one way, or give the two clearer names")
        notes.append(f"Taken as two items, though they are never ranked together: {where}.")
