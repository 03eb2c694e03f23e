"""Finding, among the columns of a wide table, those that hold one ranking a row."""

from collections import Counter

import numpy as np

from .._core.batch import Array
from .._errors import InputError, listed
from .._labelled.validation import MAX_ITEMS
from .cells import Column
from .headers import are_generic, role

PICK = "pick the ranking's columns with --columns"


def ranking_columns(columns: list[Column], has_header: bool) -> list[Column]:
    """Return the columns in which most rows list the same few values, each once.

    Where no set of columns does, return the likeliest, so that validation can name the fault.
    """
    pool = [column for column in columns if _may_rank(column, has_header)]
    keys = _keys(pool)
    blocks: list[list[Column]] = []
    for numeric in (True, False):
        alike = [column for column in pool if column.is_numeric == numeric]
        small = _small_valued(alike) if numeric else []
        whole = next((group for group in (small, alike) if _is_block(group, keys)), None)
        blocks += [whole] if whole else _runs(alike, keys)
    # Columns of fixed text, such as a survey's status and language, look like a unanimous ranking.
    blocks = [block for block in blocks if not all(map(_is_fixed_text, block))] or blocks
    if len(blocks) > 1:
        spans = " and ".join(
            f"{listed([b[0].title])} to {listed([b[-1].title])}" for b in blocks[:2]
        )
        raise InputError(f"more than one set of columns looks like a ranking ({spans}); {PICK}")
    if not blocks:
        return _likeliest(pool)
    block = blocks[0]
    fixed = [column for column in block if _is_fixed_text(column)]
    if fixed and len(fixed) < len(block) and not are_generic([column.name for column in block]):
        raise InputError(
            f"{listed([fixed[0].title])} never varies, so it may not be part of the ranking; {PICK}"
        )
    return block


def counts_rows(column: Column) -> bool:
    """Say whether a column numbers the rows: 1, 2, 3, ..., perhaps with gaps."""
    values = column.numbers[column.codes]
    return bool(len(values) > 1 and (np.diff(values) > 0).all())


def _may_rank(column: Column, has_header: bool) -> bool:
    if has_header and column.name in ("", "Unnamed: 0"):
        return False
    if role(column.name) == "ranker" and counts_rows(column):
        return False
    # A column with nothing in it, or one that gives every row the same count.
    return not column.missing.all() and not (
        role(column.name) == "count" and len(column.texts) == 1
    )


def _is_fixed_text(column: Column) -> bool:
    return len(column.texts) == 1 and not column.is_numeric


def _keys(columns: list[Column]) -> dict[int, Array]:
    """Give each distinct value of the table a positive code; 0 and missing values get 0."""
    known: dict[object, int] = {0.0: 0}
    keys = {}
    for column in columns:
        values = [
            0.0 if missing else text if np.isnan(value) else value
            for text, value, missing in zip(
                column.texts, column.numbers, column.missing, strict=True
            )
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
    valid = _without_repeats(table) & np.isin(table, [0, *common]).all(axis=0)
    several = (table > 0).sum(axis=0) >= 2  # a lone value is valid in any set of columns
    # Each column must fit where it has a value, or a mostly empty one would pass as an item that
    # everyone ranks last. One named like a count or an ID has more to prove.
    needed = np.array([0.9 if role(column.name) else 0.5 for column in columns])
    has_value = (table > 0) & several
    fits = (has_value & valid).sum(axis=1) >= needed * has_value.sum(axis=1)
    return bool(several.any() and fits.all())


def _small_valued(columns: list[Column]) -> list[Column]:
    """Keep the columns whose values could be ranks among the columns kept."""

    def share(column: Column, above: int) -> float:
        return float(np.mean(column.numbers[column.codes] > above))

    while True:
        kept = [c for c in columns if 2 * share(c, len(columns)) <= share(c, 0)]
        if len(kept) == len(columns):
            return kept
        columns = kept


def _runs(columns: list[Column], keys: dict[int, Array]) -> list[list[Column]]:
    """Return the longest runs of neighbouring columns that form blocks."""
    runs, covered = [], 0
    for start in range(len(columns)):
        stop, clean = start, np.ones(len(keys[columns[start].place]), bool)
        seen: list[Array] = []
        while stop < min(len(columns), start + MAX_ITEMS + 1):
            values = keys[columns[stop].place]
            # A column of mostly different values, such as an ID, ends the run too.
            if len(columns[stop].texts) > MAX_ITEMS + 10:
                break
            clean &= ~((np.array(seen).reshape(-1, len(values)) == values) & (values > 0)).any(
                axis=0
            )
            if clean.mean() <= 0.5:
                break
            seen.append(values)
            stop += 1
        for end in range(stop, max(covered, start + 2, stop - 8), -1):
            run = columns[start:end]
            # Part of a damaged ranking can look whole, but then its ranks are too large.
            if _is_block(run, keys) and len(_small_valued(run)) == len(run):
                runs.append(run)
                covered = end
                break
    return runs


def _likeliest(pool: list[Column]) -> list[Column]:
    plain = [column for column in pool if role(column.name) not in ("count", "ranker", "other")]
    if plain and len(plain[0].codes) > len(plain) and counts_rows(plain[0]):
        plain = plain[1:]
    small = _small_valued([column for column in plain if column.is_numeric])
    return (
        small if len(small) >= 3 and not are_generic([column.name for column in small]) else plain
    )
