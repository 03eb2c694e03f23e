"""One way to read a table, and what its user has asked for."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from ..._labelled.ballots import Ballots
from ..cells import Column
from ..table import Table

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
    doubt: str = ""
    # What else the user must give to choose it.
    flags: str = ""

    @property
    def places(self) -> set[int]:
        """The numbers of its columns."""
        return {column.place for column in self.columns}

    def may_be_ragged(self, table: Table) -> bool:
        """Say whether rows may end early, as only a list of items at the table's end may."""
        return self.format == "orderings" and table.columns[-1].place in self.places
