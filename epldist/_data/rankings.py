"""Rankings, complete or not, held as distinct rows with counts."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core.rows.batch import ABSENT, MAX_TIED, Panel, Rows, packed, unpacked
from .._core.rows.indexing import Array, first_equal_row, invert
from .._errors import InputError, counted, listed, unmarked
from .._text.display import Cells, html_table, text_table
from .._text.words import row_in_words
from .ballots import Ballots, resolve
from .extras import Description, Extras, same_extras
from .labels import Label, label_array
from .memory import doubting_numbers, ordering_ballots, rank_ballots
from .validation import MAX_RANKINGS, Order, check_order, vector


class Origin(NamedTuple):
    """The rows that were given and kept: each one's distinct row, count, line and perhaps ID."""

    rows: Array
    counts: Array
    lines: Array
    ids: tuple[str, Array] | None
    # Which of the rows that were given these are, and what to call one.
    kept: Array | slice = slice(None)
    noun: str = "row"
    # The table's other columns that describe the rankers.
    descriptions: dict[str, Description] | None = None

    def described(self, rows: Array | slice) -> dict[str, Description]:
        """Return the descriptions of some rows."""
        return {name: own.take(rows) for name, own in (self.descriptions or {}).items()}


class Rankings:
    """A sample of rankings: complete ones, tops, rankings with ties, or rankings of subsets.

    Build one with `from_orderings`, `from_ranks` or `epldist.read_rankings`. Equal rankings are
    merged into one row, and rows keep the order in which they first appear. Rankings with
    covariates, survey weights, clusters or persons are not merged.

    Attributes
    ----------
    items : tuple of int or str
        The labels of the items.
    counts : ndarray
        How many rankers gave each distinct row.
    notes : tuple of str
        How the file was read, if it came from one.
    n_dropped : int
        How many blank, incomplete or spoilt rankings were left out.

    Examples
    --------
    >>> data = Rankings.from_orderings([["tea", "cola", "milk"], ["milk", "tea", "cola"]], [3, 1])
    >>> data.items, data.n_rankings
    (('cola', 'milk', 'tea'), 4)
    >>> data.ranks.tolist()
    [[2, 3, 1], [3, 1, 2]]
    >>> Rankings.from_orderings([["a", {"b", "c"}], ["d"]], incomplete="top").ranks.tolist()
    [[1, 2, 2, 4], [2, 2, 2, 1]]
    """

    items: tuple[Label, ...]
    counts: Array
    n_dropped: int = 0
    _orders: Array
    # The first position of each slot's block; None for complete rankings.
    _blocks: Array | None = None
    _origin: Origin | None = None
    _extras: Extras | None = None
    # The note which says that the reading of the file is a guess, if it is.
    _guess: str = ""
    # A column that seems to name persons with several rankings, if it was not read as that.
    _likely_person: str = ""

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise TypeError("use Rankings.from_orderings, Rankings.from_ranks or read_rankings")

    @classmethod
    def _build(
        cls,
        orders: Array,
        counts: Array,
        items: Sequence[Label],
        blocks: Array | None = None,
        source: Ballots | None = None,
    ) -> Rankings:
        """Wrap valid 0-based (R, M) orderings and whole counts."""
        total = counts.sum(dtype=float)
        if total == 0:
            raise InputError("there are no rankings: every count is 0")
        if total > MAX_RANKINGS:
            raise InputError(
                f"{total:,.0f} rankings are more than the limit of {MAX_RANKINGS:,}; "
                "check the counts, or take a random sample"
            )
        kept = slice(None) if counts.all() else counts > 0
        orders, counts, k = orders[kept], counts[kept], len(items)
        self = object.__new__(cls)
        if blocks is not None:
            blocks = blocks[kept]
            width = int((blocks != ABSENT).any(axis=0).sum())
            orders, blocks = orders[:, :width], blocks[:, :width]
        if blocks is None or (blocks.shape[1] == k and (blocks == np.arange(k)).all()):
            orders = orders.astype(np.uint8, copy=False)
            twin = first_equal_row(orders[:, :-1], k)
            first = twin == np.arange(len(twin))
            self._orders = orders.compress(first, axis=0)
        else:
            if not ((blocks > 0) & (blocks != ABSENT)).any():
                raise InputError(
                    "no row compares two items; if items that are not listed lie below those that "
                    "are, use --incomplete top"
                )
            twin = first_equal_row(keys := packed(orders, blocks), 2**19)
            first = twin == np.arange(len(twin))
            self._orders, self._blocks = unpacked(keys[first])
        self.items = tuple(items)
        self.counts = np.bincount(twin, counts, len(twin))[first].astype(np.int64)
        self.counts.flags.writeable = self._orders.flags.writeable = False
        if source is not None:
            ids = source.ids and (source.ids[0], source.ids[1][kept])
            rows = (first.cumsum(dtype=np.int32) - 1)[twin]
            descriptions = {name: own.take(kept) for name, own in source.descriptions.items()}
            lines = source.lines[kept]
            self._origin = Origin(
                rows, counts.astype(np.int32), lines, ids, kept, source.noun, descriptions
            )
        return self

    @classmethod
    def _from_ballots(
        cls, ballots: Ballots, incomplete: str, exclude: Any, notes: list[str]
    ) -> Rankings:
        found = resolve(ballots, incomplete, exclude, notes)
        if found.n_dropped and not found.counts.any():
            raise InputError("no row ranks any item; check the columns")
        self = cls._build(found.orders, found.counts, found.labels, found.blocks, ballots)
        self.notes, self.n_dropped = (*notes, *self._kinds()), found.n_dropped
        return self

    def _replicate(self, rows: Rows) -> Rankings:
        """Wrap a sample that is like this one: its own rows, or those of each ranker in turn."""
        blocks, counts = None if rows.blocks is None else rows.blocks[0].T, rows.voters[0].round()
        source = Ballots(self.items, counts, each := np.arange(rows.n_rows), noun="row")
        found = Rankings._build(
            rows.orders[0].T, counts, self.items, blocks, source if self._extras else None
        )
        if self._extras is None:
            return found
        same = rows.n_rows == len(self.counts)
        return found._unmerged(
            each,
            self._extras.take(each if same else np.arange(len(self.counts)).repeat(self.counts)),
        )

    @classmethod
    def from_orderings(
        cls,
        rows: Any,
        counts: ArrayLike | None = None,
        *,
        incomplete: str = "error",
        items: Iterable[Label] | None = None,
    ) -> Rankings:
        """Build rankings from rows that list the items, best first.

        Parameters
        ----------
        rows : list of lists, array or DataFrame
            Each row holds an item's label at most once. A set of labels is a tie, and None or NaN
            an empty place.
        counts : array_like of int or str, optional
            How many rankers gave each row, or the name of the DataFrame's column that says so.
        incomplete : {"error", "top", "subset", "drop"}
            What a row means that lacks items or has ties. Under "top" every item was on offer, and
            those not listed lie below the rest. Under "subset" only those listed took part.
        items : sequence of int or str, optional
            All the items, even any that no row lists. By default those that occur, sorted with
            numbers as numbers.

        Returns
        -------
        Rankings
        """
        ballots = ordering_ballots(rows, counts, items, incomplete == "error")
        return cls._from_ballots(ballots, incomplete, None, [])

    @classmethod
    @doubting_numbers
    def from_ranks(
        cls,
        table: Any,
        items: Iterable[Label] | None = None,
        counts: ArrayLike | None = None,
        *,
        incomplete: str = "error",
    ) -> Rankings:
        """Build rankings from a table with one column an item, where rank 1 is best.

        Parameters
        ----------
        table : list of lists, array or DataFrame
            Equal ranks are a tie, and 0 or NaN is no rank.
        items : sequence of int or str, optional
            The label of each column. The default is a DataFrame's column names, or else 1 to K.
            Where all of them are among a DataFrame's columns, they pick those columns.
        counts, incomplete
            As for `from_orderings`. There the counts come second, and here third, so give them by
            name.

        Returns
        -------
        Rankings
        """
        ballots = rank_ballots(table, items, counts, incomplete == "error")
        return cls._from_ballots(ballots, incomplete, None, [])

    @property
    def notes(self) -> tuple[str, ...]:
        """How the file was read, if the rankings came from one."""
        return tuple(vars(self).get("notes", ()))

    @notes.setter
    def notes(self, notes: Iterable[str]) -> None:
        # Notes are worded as errors are, but are never rewritten, and so need no marks.
        vars(self)["notes"] = tuple(map(unmarked, notes))

    @property
    def is_complete(self) -> bool:
        """Whether every row ranks every item, with no ties."""
        return self._blocks is None

    @property
    def n_items(self) -> int:
        """The number of items, K."""
        return len(self.items)

    @property
    def n_rankings(self) -> int:
        """The number of rankers, N."""
        return int(self.counts.sum())

    @property
    def ranks(self) -> Array:
        """The rank of each item (1 is best), one row a distinct ranking.

        Tied items share their lowest rank, as do those below a top. 0 means not in the subset.
        """
        if self._blocks is None:
            return invert(self._orders).astype(int) + 1
        ranks = np.zeros((len(self.counts), self.n_items), int)
        row, slot = np.nonzero(self._blocks != ABSENT)
        ranks[row, self._orders[row, slot]] = self._blocks[row, slot] + 1
        return ranks

    @property
    def orderings(self) -> Array:
        """The labels of the items, best first, one row a distinct ranking.

        Unless the rankings are complete, each row is a list, in which a set is a tie.
        """
        labels = label_array(self.items)[self._orders]
        if self._blocks is None:
            return labels
        rows = np.empty(len(labels), object)
        for number, (row, blocks) in enumerate(zip(labels, self._blocks, strict=True)):
            parts = (row[blocks == block].tolist() for block in np.unique(blocks[blocks != ABSENT]))
            rows[number] = [part[0] if len(part) == 1 else set(part) for part in parts]
        return rows

    def _batch(self) -> Rows:
        """Return the core's view, with rows sorted so that their order changes nothing."""
        return self._rows().distinct()

    def _rows(self) -> Rows:
        """Return the core's view, with the rows of `counts`."""
        rows, extras = Rows.of(self._orders, self.counts, self.n_items, self._blocks), self._extras
        if extras is None:
            return rows
        n = rows.n_rows
        unit = np.ones(n) if extras.weights is None else extras.weights
        traits, attributes = np.zeros((n, 0)), np.zeros((n, self.n_items, 0))
        rows.panel = Panel(unit, extras.clusters, traits, attributes, extras.persons)
        return rows.weighted(rows.weights * unit)

    def _unmerged(self, rows: Array, extras: Extras) -> Rankings:
        """Return some of the rows as they were given, with their extras."""
        origin, found = self._source(), copy.copy(self)
        own, ids = origin.rows[rows], origin.ids and (origin.ids[0], origin.ids[1][rows])
        found._orders = self._orders[own]
        found._blocks = None if self._blocks is None else self._blocks[own]
        if found._blocks is not None:
            width = int((found._blocks != ABSENT).any(axis=0).sum())
            found._orders, found._blocks = found._orders[:, :width], found._blocks[:, :width]
        found.counts, found._extras = origin.counts[rows].astype(np.int64), extras
        found._origin = Origin(
            np.arange(len(own)),
            found.counts,
            origin.lines[rows],
            ids,
            noun=origin.noun,
            descriptions=origin.described(rows),
        )
        found.n_dropped = self.n_dropped + self.n_rankings - found.n_rankings
        return found

    def _place(self, row: int) -> str:
        """Name where a row was first given."""
        origin = self._source()
        return f"{origin.noun} {origin.lines[np.argmax(origin.rows == row)]}"

    def _slot_blocks(self) -> Array:
        """Return the first position of each slot's block, for complete rankings too."""
        blocks = np.arange(self.n_items, dtype=np.uint8) if self._blocks is None else self._blocks
        return np.broadcast_to(blocks, self._orders.shape)

    def _source(self) -> Origin:
        """Return the rows as they were given, or else the distinct ones."""
        rows = np.arange(len(self.counts))
        return self._origin or Origin(rows, self.counts, rows + 1, None)

    def _in_words(self, row: int, most: int = 12) -> str:
        return unmarked(row_in_words(self.items, self._orders[row], self._slot_blocks()[row], most))

    def _top(self, n: int) -> Rankings:
        """Return what would be known had each ranker given only the first `n` places."""
        blocks = self._slot_blocks()
        cut = np.where(blocks >= n, blocks, ABSENT).min(axis=1, keepdims=True)
        blocks = np.where(blocks == ABSENT, ABSENT, np.minimum(blocks, cut))
        return Rankings._build(self._orders, self.counts, self.items, blocks)

    def _kinds(self) -> list[str]:
        """Say how many rows are of each incomplete kind."""
        if self._blocks is None:
            return []
        present = self._blocks != ABSENT
        lengths = present.sum(axis=1)
        last = self._blocks[np.arange(len(lengths)), lengths - 1][:, None]
        same = (self._blocks[:, 1:] == self._blocks[:, :-1]) & present[:, 1:]
        subsets, sizes = lengths < self.n_items, lengths[lengths < self.n_items]
        tied = (same & (subsets[:, None] | (self._blocks[:, 1:] != last))).any(axis=1)
        level = (last[:, 0] == 0) & (lengths > 1)
        span = " to ".join(map(str, sorted({sizes.min(initial=100), sizes.max(initial=0)})))
        kinds = {
            "gave a top, with the other items below it": same.any(axis=1) & ~tied & ~level,
            f"rank a subset of {span} items, and say nothing of the rest": subsets,
            "gave ties, whose order is taken as unknown": tied & ~level,
            "tied all their items, which is counted but carries no information here": level,
        }
        found = [
            f"{self.counts[rows].sum():,} {what}" for what, rows in kinds.items() if rows.any()
        ]
        return [f"Of the rankers, {'; '.join(found)}."]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Rankings):
            return NotImplemented
        mine, theirs = self._batch(), other._batch()
        return (
            self.items == other.items
            and same_extras(self._extras, other._extras)
            and all(
                np.array_equal(getattr(mine, name), getattr(theirs, name))
                for name in ("orders", "slot_blocks", "weights")
            )
        )

    def _commonest(self) -> tuple[str, list[str], Cells]:
        # Rankings with extras keep a row for each ranker, so equal ones are merged here.
        merged = self._build(self._orders, self.counts, self.items, self._blocks)
        top = np.argsort(-merged.counts, kind="stable")[:5]
        caption = (
            f"{counted(self.n_rankings, 'ranking')} of {self.n_items} items, "
            f"{len(self.counts):,} {'rows' if self._extras else 'distinct'}."
        )
        caption += f"{self._extras.in_words()}\n" if self._extras else " "
        caption += "The most common:"
        rows = [
            [
                listed(self.items[i] for i in merged._orders[row])
                if merged._blocks is None
                else row_in_words(self.items, merged._orders[row], merged._blocks[row]),
                merged.counts[row],
            ]
            for row in top
        ]
        return caption, ["ordering, best first", "count"], rows

    def __repr__(self) -> str:
        caption, header, rows = self._commonest()
        return f"{caption}\n{text_table(header, rows)}"

    def _repr_html_(self) -> str:
        return html_table(*self._commonest())


def require_rankings(data: object) -> Rankings:
    """Return `data` if it is `Rankings`; a bare table could be ranks or orderings."""
    if not isinstance(data, Rankings):
        raise InputError(
            f"expected Rankings, got {type(data).__name__}; build them with read_rankings, "
            "Rankings.from_orderings or Rankings.from_ranks"
        )
    return data


def require_complete(data: object, what: str) -> Rows:
    """Return the core's view of complete rankings, which `what` needs."""
    if not (rows := require_rankings(data)._batch()).is_complete:
        raise InputError(
            f"{what} counts items in positions, which incomplete rankings hide; use the likelihood "
            "(fit, or the method 'mle'), or --incomplete drop"
        )
    return rows


def order_for(rows: Rows, rho: Order) -> Array:
    """Return a reference order as a 0-based one that suits the rows."""
    m = rows.n_slots
    if rows.is_complete or isinstance(rho, str):
        return check_order(rho, m)
    given = vector("rho", rho)
    for name, numbers in (("forward", given), ("backward", given[::-1])):
        if len(given) in (m, rows.n_items) and (numbers == np.arange(1, len(given) + 1)).all():
            return check_order(name, m)
    if rows.is_ragged or m < 3:
        sizes = (
            f"differ in size ({rows.lengths.min()} to {m} items)" if rows.is_ragged else "are pairs"
        )
        raise InputError(
            f"the subsets {sizes}, so a general rho has no meaning; give forward or backward"
        )
    if not rows.takes_any_order:
        raise InputError(
            f"a row has {rows.n_tied.max()} tied or unranked items, and a general rho allows "
            f"{MAX_TIED}; give forward or backward, or exclude some items"
        )
    return check_order(rho, m)
