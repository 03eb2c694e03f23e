"""One way to read a table, and what its user has asked for."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, TypeAlias

from ..._data.ballots import Ballots
from ..tables.cells import Column
from ..tables.table import Table

Picks: TypeAlias = str | int | Sequence[str | int]


@dataclass(frozen=True)
class Options:
    """The reader's flags.

    `partial` says that rows may hold other items than their neighbours, and `spoilt` that there
    is a rule for rows that repeat an item. The columns in the places `named` have another use, and
    those `aside` are no part of the ranking unless they are picked.
    """

    format: str | None = None
    picked: bool = False
    zero: str | None = None
    best: str | None = None
    partial: bool = False
    spoilt: bool = False
    aside: Collection[int] = ()
    named: Collection[int] = ()


class Evidence(Enum):
    """What speaks for a reading."""

    CELLS = auto()
    # The header names positions, such as Rank_1; or a ranker, an item and a rank.
    POSITIONS = auto()
    ROLES = auto()


class Against(Enum):
    """What speaks against a reading, in so far as that decides what is done."""

    SOMETHING = auto()
    # Its columns never vary, so it is not even worth offering.
    NO_VARIETY = auto()
    # Its items look like ranks, so the layout is in doubt even if the user names the columns.
    ITEMS_LIKE_RANKS = auto()
    # The table holds choices in a layout that has to be reshaped first.
    UNREAD_LAYOUT = auto()


class Doubt(NamedTuple):
    """Something against a reading, in words and by kind."""

    text: str
    kind: Against = Against.SOMETHING


# From a table of a reading's columns, with notes to add to, to ballots whose counts are all 1.
Build: TypeAlias = Callable[[Table, Options, list[str]], Ballots]


@dataclass
class Reading:
    """Columns and their meaning, with the evidence for it and any `doubt` against it."""

    format: str
    meaning: str
    reason: str
    columns: list[Column]
    build: Build
    doubt: Doubt | None = None
    # The value of --best that the user must give to choose it.
    best: str | None = None
    evidence: Evidence = Evidence.CELLS

    def is_doubted(self, kind: Against) -> bool:
        """Say whether the doubt is of this kind."""
        return self.doubt is not None and self.doubt.kind is kind

    @property
    def places(self) -> set[int]:
        """The numbers of its columns."""
        return {column.place for column in self.columns}

    def may_be_ragged(self, table: Table) -> bool:
        """Say whether rows may end early, as only a list of items at the table's end may."""
        return self.format == "orderings" and table.columns[-1].place in self.places
