"""What a result says, as sections that both the terminal and the report render."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from .._errors import printable
from .._text.display import Cells, text_table

WIDTH = 120


@dataclass
class Table:
    """A table whose first `left` columns are text and the rest numbers."""

    header: list[str]
    rows: Cells
    left: int = 1


@dataclass
class Command:
    """Something to type, which is never wrapped, after what it is for."""

    purpose: str
    words: str


class Topic(Enum):
    """What a section is about, so that a page can set each plot beside its text."""

    OPENING = auto()
    COMPARISON = auto()
    N_GROUPS = auto()
    ORDER = auto()
    ITEMS = auto()
    FACTORS = auto()
    MEMBERSHIP = auto()
    COEFFICIENTS = auto()
    COVARIATES = auto()
    SHARPNESS = auto()
    EXTENSION = auto()
    TESTS = auto()
    RESIDUALS = auto()
    WINS = auto()
    PERFORMANCE = auto()
    MEANS = auto()


@dataclass
class Section:
    """A heading, then paragraphs and tables."""

    title: str
    parts: Sequence[str | Table | Command] = ()
    topic: Topic | None = None


@dataclass
class Document:
    """Sections, and the one line that sums them up, with any `caution` beside it."""

    headline: str
    sections: list[Section]
    caution: str = ""

    def text(self) -> str:
        """Render for a terminal, where the last line is the one that stays in view."""
        blocks = ["\n".join([printable(s.title), *map(_as_text, s.parts)]) for s in self.sections]
        ending = " ".join(filter(None, [self.headline, self.caution]))
        return "\n\n".join([*blocks, printable(ending)]).rstrip()


def _as_text(part: str | Table | Command) -> str:
    if isinstance(part, Command):
        return printable(f"  {part.purpose}: {part.words}")
    if isinstance(part, Table):
        return text_table(part.header, part.rows, part.left)
    return textwrap.fill(
        printable(part),
        WIDTH,
        initial_indent="  ",
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
