"""Rows as they were given, and the rules that say what an incomplete or spoilt one means."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._core.rows.batch import ABSENT
from .._core.rows.indexing import Array
from .._errors import InputError, counted, listed, one_of, shown
from .._text.words import row_in_words
from .extras import Description
from .labels import Label, split_names
from .validation import MAX_ITEMS, MAX_SUBSET_ITEMS, check_n_items

MEANINGS = ("error", "drop", "top", "subset")
# In place of an item.
EMPTY, OVERVOTE = -1, -2
# In place of a rank: the item took part, and is tied last with others like it.
UNPLACED = -2

_LAST = 1e6
_OVERVOTE, _REPEAT, _SKIP = "an overvote", "a repeated item", "a skipped place"
_MENDED = {
    _OVERVOTE: "Ended {} at an overvote.",
    _REPEAT: "Kept only an item's first mention in {}.",
    _SKIP: "Closed up skipped places in {}.",
}


@dataclass
class Ballots:
    """(R, M) cells, each an item with its rank, and each row's count and place in its source.

    Without `items`, column j is item j; without `ranks`, it is rank j + 1. Rank 0 is no rank.
    """

    labels: Sequence[Label]
    counts: Array
    lines: Array
    items: Array | None = None
    ranks: Array | None = None
    ids: tuple[str, Array] | None = None
    noun: str = "line"
    # Where several rows of a table make one ballot.
    ballot_of_row: Array | None = None
    # The layout says that only the items listed took part.
    only_shown: bool = False
    # In a long table, the names of the columns of the "item" and the "ranker".
    key_columns: dict[str, str] = field(default_factory=dict)
    # The names of the columns of `items`, where those are sides such as home and away.
    slot_names: Sequence[str] = ()
    # Why the reading of the source may be wrong, if it is not sure.
    guess: str = ""
    # The table's other columns that describe the rankers, and one that seems to name persons.
    descriptions: dict[str, Description] = field(default_factory=dict)
    likely_person: str = ""

    @classmethod
    def of_entries(
        cls,
        labels: Sequence[Label],
        counts: Array,
        lines: Array,
        rows: Array,
        items: Array,
        ranks: Array,
    ) -> "Ballots":
        """Gather entries, each a row's number with an item and its rank, into their rows."""
        order, sizes = np.argsort(rows, kind="stable"), np.bincount(rows, minlength=len(counts))
        cells = rows[order], np.arange(len(rows)) - np.repeat(sizes.cumsum() - sizes, sizes)
        shape = len(counts), max(1, sizes.max(initial=0))
        if shape[0] * shape[1] > max(20_000_000, 30 * len(rows)):
            raise InputError(
                f"the ranking on line {lines[sizes.argmax()]} has {shape[1]:,} entries, far more "
                "than the others; correct it"
            )
        item_table, rank_table = np.full(shape, EMPTY, np.int16), np.zeros(shape, np.float32)
        item_table[cells], rank_table[cells] = items[order], ranks[order]
        return cls(labels, counts, lines, item_table, rank_table)

    @classmethod
    def of_rows(
        cls,
        labels: Sequence[Label],
        counts: Array,
        lines: Array,
        rows: Sequence[Sequence[tuple[int, int]]],
    ) -> "Ballots":
        """Build ballots from rows of (item, rank)."""
        numbers = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
        items, ranks = np.array([entry for row in rows for entry in row], int).reshape(-1, 2).T
        return cls.of_entries(labels, counts, lines, numbers, items, ranks)


class Resolved(NamedTuple):
    """Valid (R, M) rows for `Rankings`; those left out have a count of 0."""

    orders: Array
    blocks: Array | None
    counts: Array
    labels: Sequence[Label]
    n_dropped: int


class _Cleaned(NamedTuple):
    """Rows sorted by rank and closed up, with what was wrong with each."""

    items: Array
    blocks: Array
    n_placed: Array
    spoilt: dict[str, Array]
    repeated_item: Array


def resolve(
    ballots: Ballots, incomplete: str, exclude: str | Iterable[Label] | None, notes: list[str]
) -> Resolved:
    """Leave items out, and then refuse, drop or interpret what is not a complete ranking."""
    one_of("value of incomplete", incomplete, MEANINGS)
    if ballots.only_shown and incomplete in ("error", "top"):
        notes += (
            ["Only the items shown took part, so this is no top."] if incomplete == "top" else []
        )
        incomplete = "subset"
    wanted = _wanted(ballots.labels, exclude, notes)
    labels = [label for label, keep in zip(ballots.labels, wanted, strict=True) if keep]
    k, counts = len(labels), ballots.counts
    _check_size(k, incomplete)
    orders, whole = _whole_rows(ballots, wanted)
    others = np.flatnonzero(~whole & (counts > 0))
    if not others.size:
        return Resolved(orders, None, counts * whole, labels, 0)
    rows, weights = _clean(ballots, others, wanted), counts[others]
    blank = (rows.n_placed == 0) & ~rows.spoilt[_OVERVOTE]
    spoilt = np.logical_or.reduce(list(rows.spoilt.values())) & ~blank
    if incomplete == "subset":
        _check_subsets(ballots, others, rows, labels)
        mine, blocks, keep = rows.items, rows.blocks, ~blank
    else:
        mine, blocks = _as_tops(rows, k)
        strict = (blocks == np.arange(k)).all(axis=1)
        keep = rows.n_placed > 0 if incomplete == "top" else strict & ~spoilt
        if n := int(weights[keep & strict & (rows.n_placed < k)].sum()):
            notes.append(f"Completed {counted(n, 'ranking')} that lacked only the last item.")
    faulty, total = ~keep & ~blank, int(counts.sum())
    n_faulty, n_blank = int(weights[faulty].sum()), int(weights[blank].sum())
    if incomplete != "top" and n_faulty and (incomplete == "error" or n_faulty + n_blank == total):
        first = faulty.argmax()
        place = f"{ballots.noun} {ballots.lines[others[first]]}"
        raise InputError(_question(rows, first, place, labels, n_faulty, total - n_blank))
    if n_blank:
        notes.append(f"Left out {counted(n_blank, 'blank row')} with no ranking.")
    if incomplete != "subset":
        notes += _accounts(rows, weights * ~blank, incomplete, n_faulty, total)
    width = max(mine.shape[1], k * whole.any())
    all_orders = np.zeros((len(counts), width), np.uint16)
    all_blocks = np.full(all_orders.shape, ABSENT, np.uint8)
    if whole.any():
        all_orders[:], all_blocks[:] = orders, np.arange(k)
    all_blocks[others] = ABSENT
    all_orders[others, : mine.shape[1]] = np.maximum(mine, 0)
    all_blocks[others, : mine.shape[1]] = blocks
    whole[others] = keep
    return Resolved(all_orders, all_blocks, counts * whole, labels, n_faulty + n_blank)


def _accounts(
    rows: _Cleaned, weights: Array, incomplete: str, n_faulty: int, total: int
) -> list[str]:
    """Say what became of incomplete and spoilt rows, kind by kind."""
    kinds = {kind: n for kind, flags in rows.spoilt.items() if (n := int(weights[flags].sum()))}
    if incomplete == "top":
        lost = [f"Left out {counted(n_faulty, 'ranking')} with nothing before an overvote."]
        mended = [_MENDED[kind].format(counted(n, "ranking")) for kind, n in kinds.items()]
        return mended + lost if n_faulty else mended
    detail = f" ({', '.join(f'{n:,} with {kind}' for kind, n in kinds.items())})" if kinds else ""
    what = "incomplete, tied or spoilt" if kinds else "incomplete or tied"
    dropped = f"Dropped {n_faulty:,} of {counted(total, 'ranking')} as {what}{detail}."
    return [dropped] if n_faulty else []


def _wanted(
    labels: Sequence[Label], exclude: str | Iterable[Label] | None, notes: list[str]
) -> Array:
    """Flag the items that stay."""
    texts, wanted = [str(label) for label in labels], np.ones(len(labels), bool)
    if isinstance(exclude, str):
        exclude = split_names(exclude, texts)
    for name in map(
        str, () if exclude is None else exclude if isinstance(exclude, Iterable) else [exclude]
    ):
        near = [text for text in texts if text.lower() == name.lower()]
        name = near[0] if len(near) == 1 else one_of("item to exclude", name, texts)
        wanted[texts.index(name)] = False
    if not wanted.all():
        notes.append(f"Excluded {listed(np.array(texts)[~wanted], 100)}, and closed the gaps.")
    return wanted


def _check_size(k: int, incomplete: str) -> None:
    if incomplete != "subset" and MAX_ITEMS < k <= MAX_SUBSET_ITEMS:
        raise InputError(
            f"{k:,} items are more than the limit of {MAX_ITEMS}; keep fewer with --exclude or, if "
            "each row ranks only those that took part, use --incomplete subset"
        )
    check_n_items(k, MAX_SUBSET_ITEMS if incomplete == "subset" else MAX_ITEMS)


def _whole_rows(ballots: Ballots, wanted: Array) -> tuple[Array, Array]:
    """Return 0-based orderings, and flag the rows that are plainly complete and strict."""
    k, n = len(wanted), len(ballots.counts)
    tables = [table for table in (ballots.items, ballots.ranks) if table is not None]
    if len(tables) > 1 or tables[0].shape[1] != k or k > MAX_ITEMS or not wanted.all():
        return np.zeros((n, 0), np.uint8), np.zeros(n, bool)
    slots = np.full((n, k + 1), 255, np.uint8)
    starts = np.arange(n) * (k + 1)
    for place, column in enumerate(tables[0].T):
        column = column if ballots.items is None else column + 1
        number = np.maximum(column, 0).astype(np.uint8)
        number *= (number == column) & (number <= k)
        slots.ravel()[starts + number] = place
    # K values fill all K slots only if none is missing, repeated or fractional.
    filled = np.ones(n, bool)
    for column in slots.T[1:]:
        filled &= column != 255
    return slots[:, 1:] if ballots.items is None else ballots.items, filled


def _clean(ballots: Ballots, rows: Array, wanted: Array) -> _Cleaned:
    given = [None if table is None else table[rows] for table in (ballots.items, ballots.ranks)]
    slots = np.arange(max(table.shape[1] for table in given if table is not None), dtype=np.int16)
    items, ranks = np.broadcast_arrays(
        slots if given[0] is None else given[0], slots + 1 if given[1] is None else given[1]
    )
    key = np.where(ranks == UNPLACED, _LAST, ranks).astype(np.float32)
    key[(items == EMPTY) | (ranks == 0)] = np.inf
    items, key = _sorted(items, key)
    start, size = _block_starts(key), _block_sizes(key)
    before = np.take_along_axis(np.pad(key, ((0, 0), (1, 0))), start, axis=1)
    if (odd := (np.floor(key) < key) & (size == 1)).any():
        row = odd.any(axis=1).argmax()
        raise InputError(
            f"{ballots.noun} {ballots.lines[rows[row]]} has the ranks "
            f"{listed(f'{rank:g}' for rank in ranks[row])}; "
            f"they must be the whole numbers 1 to {len(wanted)}"
        )
    ended = np.logical_or.accumulate((items == OVERVOTE) & (key < np.inf), axis=1)
    # Ties are numbered in several ways: 1 2 2 4, 1 2 2 3, 1 2.5 2.5 4 or 1 3 3 4.
    skipped = ((key < _LAST) & ~ended & (key > start + size) & (key != before + 1)).any(axis=1)
    live = (key < np.inf) & ~ended & wanted[items]
    by_item = np.argsort(np.where(live, items, -1), axis=1, kind="stable")
    ordered = np.take_along_axis(np.where(live, items, -1), by_item, axis=1)
    again = np.zeros(live.shape, bool)
    np.put_along_axis(
        again, by_item[:, 1:], (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0), axis=1
    )
    repeated_item = items[np.arange(len(rows)), again.argmax(axis=1)]
    renumber = wanted.cumsum() - 1
    items, key = _sorted(renumber[items], np.where(live & ~again, key, np.inf))
    n_placed = (key < _LAST).sum(axis=1)
    if not wanted.all():  # the gap may be an excluded item's
        skipped &= n_placed < wanted.sum()
    spoilt = {_OVERVOTE: ended[:, -1], _REPEAT: again.any(axis=1), _SKIP: skipped}
    blocks = np.where(key < np.inf, np.minimum(_block_starts(key), ABSENT - 1), ABSENT)
    items = np.where(key < np.inf, items, EMPTY)
    return _Cleaned(items, blocks.astype(np.uint8), n_placed, spoilt, renumber[repeated_item])


def _sorted(items: Array, key: Array) -> tuple[Array, Array]:
    """Sort each row by its keys, and cut off the columns that are then empty in all."""
    order = np.argsort(key, axis=1, kind="stable")[:, : max(1, (key < np.inf).sum(axis=1).max())]
    return np.take_along_axis(items, order, axis=1), np.take_along_axis(key, order, axis=1)


def _block_starts(key: Array) -> Array:
    new = np.pad(key[:, 1:] != key[:, :-1], ((0, 0), (1, 0)))
    return np.maximum.accumulate(new * np.arange(key.shape[1], dtype=np.int16), axis=1)


def _block_sizes(key: Array) -> Array:
    return key.shape[1] - _block_starts(key[:, ::-1])[:, ::-1] - _block_starts(key)


def _as_tops(rows: _Cleaned, k: int) -> tuple[Array, Array]:
    """Put the unplaced items, and those not listed, in one last block."""
    table = np.repeat(rows.n_placed[:, None].astype(np.uint8), k, axis=1)
    row, slot = np.nonzero(np.arange(rows.items.shape[1]) < rows.n_placed[:, None])
    table[row, rows.items[row, slot]] = rows.blocks[row, slot]
    return np.argsort(table, axis=1, kind="stable"), np.sort(table, axis=1)


def _check_subsets(
    ballots: Ballots, numbers: Array, rows: _Cleaned, labels: Sequence[Label]
) -> None:
    lengths = (rows.items >= 0).sum(axis=1)
    if (bad := rows.spoilt[_REPEAT] | rows.spoilt[_OVERVOTE] | (lengths > MAX_ITEMS)).any():
        row = bad.argmax()
        problem = f"ranks {lengths[row]} items, more than the limit of {MAX_ITEMS}; keep fewer"
        if rows.spoilt[_REPEAT][row]:
            problem = f"repeats item {shown(labels[rows.repeated_item[row]])}; list each item once"
        elif rows.spoilt[_OVERVOTE][row]:
            problem = "has an overvote, as ballots do; use --incomplete top or drop"
        raise InputError(f"{ballots.noun} {ballots.lines[numbers[row]]} {problem}")


def _question(
    rows: _Cleaned, row: int, place: str, labels: Sequence[Label], n_faulty: int, total: int
) -> str:
    """Ask what incomplete rows mean, and show the first of them each way."""
    k, n = len(labels), int(rows.n_placed[row])
    drop = f"; --incomplete drop goes on with the other {total - n_faulty:,}"
    drop = drop if n_faulty < total else ""
    if rows.spoilt[_REPEAT][row]:
        return (
            f"{place} repeats item {shown(labels[rows.repeated_item[row]])}; list each item once. "
            f"If this is a spoilt ballot, --incomplete top keeps the first mention{drop}"
        )
    if rows.spoilt[_OVERVOTE][row]:
        return f"{place} has an overvote; --incomplete top ends such a ballot there{drop}"
    fault = f"ranks {n} of {k} items"
    if (rows.blocks[row, :n] != np.arange(n)).any():
        fault = "has a tie (a repeated rank)"
    elif rows.spoilt[_SKIP][row]:
        fault = "skips a place"
    opening = (
        f"no row is a complete ranking ({place} {fault})"
        if n_faulty == total
        else f"{n_faulty:,} of {counted(total, 'ranking')} are incomplete or tied, "
        f"the first on {place}, which {fault}"
    )
    orders, blocks = _as_tops(rows, k)
    absent = k - int((rows.items[row] >= 0).sum())
    return (
        f"{opening}. What does it mean? With --incomplete top, every item was on offer: "
        f"{row_in_words(labels, orders[row], blocks[row], 8)}. With --incomplete subset, only "
        f"those listed took part: {row_in_words(labels, rows.items[row], rows.blocks[row], 8)}"
        f"{f', and nothing is known of the other {absent}' if absent else ''}{drop}"
    )
