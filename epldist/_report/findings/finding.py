"""One finding, with the doubts that bear on it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from ..._errors import printable
from ..document import Table


class Question(Enum):
    """What a finding answers. Its value heads the finding."""

    PREFERENCE = "What the rankers prefer"
    STANDINGS = "Who is best"
    HEAD_TO_HEAD = "Head to head"
    GROUPS = "How the groups differ"
    MEMBERSHIP = "Who is in each group"
    FACTORS = "How the rankers differ"
    COVARIATES = "What the covariates do"
    COMPARISON = "What explains the rankings"
    DIFFERENCES = "Groups or a continuum"
    MODEL = "The model"
    FIT = "Whether it fits"


@dataclass
class Finding:
    """A `claim`, which like each of its `doubts` is a clause with no full stop.

    The `table` and the `notes` support it. Where room is short, a table keeps only the rows at its
    two ends if it is `ranked`, and else its first rows; and always the rows that are `named`.
    """

    question: Question
    claim: str
    doubts: list[str] = field(default_factory=list)
    table: Table | None = None
    notes: list[str] = field(default_factory=list)
    ranked: bool = False
    named: list[int] = field(default_factory=list)

    @property
    def sentence(self) -> str:
        """The claim and its doubts, as one sentence that no output splits."""
        doubts = f"; but {'; and '.join(self.doubts)}" if self.doubts else ""
        return f"{self.claim}{doubts}."

    def as_dict(self) -> dict[str, Any]:
        """Return what ``--json`` gives."""
        return {
            "question": self.question.name.lower(),
            "text": printable(self.sentence),
            "doubts": [printable(doubt) for doubt in self.doubts],
            "notes": [printable(note) for note in self.notes],
        }


def in_a_list(parts: Iterable[str]) -> str:
    """Join words as 'a, b and c'."""
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last


def percent(share: float) -> str:
    """Write a share, never as 0% or 100% unless it is that."""
    if share != share:
        return ""
    if 0 < share <= 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def chance(probability: float) -> str:
    """Write a probability, which is never certain."""
    if probability != probability:
        return ""
    return percent(min(max(probability, 1e-9), 1 - 1e-9))
