"""Finding, among the columns of a wide table, those that hold one ranking a row."""

from collections import Counter

import numpy as np

from ..._core.rows.indexing import Array
from ..._data.validation import MAX_ITEMS
from ..tables.cells import Column
from ..tables.headers import are_generic, role
from ..tables.questions import is_display_order
from .values import CODES, rank_values

_MOST_BLOCKS = 20


def groups(columns: list[Column]) -> list[list[Column]]:
    """Return the columns that may rank, one list for each question and one for all others."""
    has_header = any(column.name for column in columns)
    found: dict[str, list[Column]] = {}
    for column in columns:
        if _may_rank(column, has_header):
            found.setdefault(column.question, []).append(column)
    # A stem that only a few names happen to share is no question.
    others = [c for q, group in found.items() if not q or len(group) < 3 for c in group]
    asked = [group for question, group in found.items() if question and len(group) >= 3]
    return [*asked, sorted(others, key=lambda column: column.place)]


def blocks(columns: list[Column], numeric: bool) -> list[list[Column]]:
    """Return the sets of columns in which most rows list the same few values, each once."""
    found = []
    for group in groups(columns):
        alike = [column for column in group if column.is_numeric == numeric]
        keys = _keys(alike)
        small = small_valued(alike) if numeric else []
        whole = next((part for part in (small, alike) if _is_block(part, keys)), None)
        found += [whole] if whole else _runs(alike, keys)
    # A very wide table has many short ones by chance, and each is costly to judge.
    longest = sorted(found, key=len, reverse=True)[:_MOST_BLOCKS]
    return [block for block in found if block in longest]


def counts_rows(column: Column) -> bool:
    """Say whether a column numbers the rows: 1, 2, 3, ..., perhaps with gaps."""
    values = column.numbers[column.codes]
    return bool(len(values) > 1 and (np.diff(values) > 0).all())


def _may_rank(column: Column, has_header: bool) -> bool:
    if has_header and column.name in ("", "Unnamed: 0"):
        return False
    if is_display_order(column):
        return False
    if role(column.name) == "ranker" and counts_rows(column):
        return False
    # A column with nothing in it, or one that gives every row the same count.
    return not column.missing.all() and not (
        role(column.name) == "count" and len(column.texts) == 1
    )


def _keys(columns: list[Column]) -> dict[int, Array]:
    """Give each distinct value of the table a positive code; 0 and missing values get 0."""
    known: dict[object, int] = {0.0: 0}
    keys = {}
    for column in columns:
        values = [
            0.0 if missing or text in CODES else text if np.isnan(value) else value
            for text, value, missing in zip(column.texts, column.ranks, column.missing, strict=True)
        ]
        keys[column.place] = np.array([known.setdefault(v, len(known)) for v in values])[
            column.codes
        ]
    return keys


def _without_repeats(table: Array) -> Array:
    ordered = np.sort(table, axis=0)
    return ~((ordered[1:] == ordered[:-1]) & (ordered[1:] > 0)).any(axis=0)


def _is_block(columns: list[Column], keys: dict[int, Array]) -> bool:
    if len(columns) < 3:
        return False
    table = np.array([keys[column.place] for column in columns])
    common = [key for key, _ in Counter(table[table > 0].tolist()).most_common(len(columns))]
    if not columns[0].is_numeric:
        # Tops hold more names than columns, but each name turns up in several of them.
        keys_seen, times = np.unique(
            np.concatenate(list(map(np.unique, table))), return_counts=True
        )
        common += keys_seen[times > 1].tolist()
    valid = _without_repeats(table) & np.isin(table, [0, *common]).all(axis=0)
    several = (table > 0).sum(axis=0) >= 2  # a lone value is valid in any set of columns
    # Each column must fit where it has a value, or a mostly empty one would pass as an item that
    # everyone ranks last. One named like a count or an ID has more to prove.
    needed = np.array([0.9 if role(column.name) else 0.5 for column in columns])
    has_value = (table > 0) & several
    fits = (has_value & valid).sum(axis=1) >= needed * has_value.sum(axis=1)
    return bool(several.any() and fits.all())


def small_valued(columns: list[Column]) -> list[Column]:
    """Keep the columns whose values could be ranks among the columns kept."""
    medians = {column: _median_rank(column) for column in columns}
    while len(kept := [c for c in columns if medians[c] <= len(columns)]) < len(columns):
        columns = kept
    return kept


def _median_rank(column: Column) -> float:
    """Return the lower median of the numbers in a column that could be ranks, or 0."""
    ranks = rank_values(column, 1)[column.codes]
    ranks = np.sort(ranks[ranks > 0])
    return float(ranks[(len(ranks) - 1) // 2]) if len(ranks) else 0


def _runs(columns: list[Column], keys: dict[int, Array]) -> list[list[Column]]:
    """Return the longest runs of neighbouring columns that form blocks."""
    runs, covered = [], 0
    table = np.array([keys[column.place] for column in columns], np.int32)
    medians = [_median_rank(column) for column in columns]
    for start in range(len(columns)):
        stop, clean = start, np.ones(table.shape[1], bool)
        while stop < min(len(columns), start + MAX_ITEMS + 1):
            # A column of mostly different values, such as an ID, ends the run too.
            if len(columns[stop].texts) > (MAX_ITEMS + 10 if columns[stop].is_numeric else 490):
                break
            clean &= (table[stop] == 0) | (table[start:stop] != table[stop]).all(axis=0)
            if clean.mean() <= 0.5:
                break
            stop += 1
        for end in range(stop, max(covered, start + 2, stop - 8), -1):
            run = columns[start:end]
            # Part of a damaged ranking can look whole, but then its ranks are too large.
            if max(medians[start:end]) <= len(run) and _is_block(run, keys):
                runs.append(run)
                covered = end
                break
    return runs


def likeliest(columns: list[Column]) -> list[Column]:
    """Return the columns that were most likely meant, so that reading them names the fault."""
    pool = max(
        groups(columns), key=lambda group: (len(group) >= 3 and bool(group[0].question), len(group))
    )
    plain = [column for column in pool if role(column.name) not in ("count", "ranker", "other")]
    if plain and len(plain[0].codes) > len(plain) and counts_rows(plain[0]):
        plain = plain[1:]
    small = small_valued([column for column in plain if column.is_numeric])
    return (
        small if len(small) >= 3 and not are_generic([column.name for column in small]) else plain
    )
