"""What a result says, as sections that both the terminal and the report render."""

import textwrap
from dataclasses import dataclass, field
from enum import Enum, auto

from .._errors import printable
from .._text.display import Cells, text_table


@dataclass
class Table:
    """A table whose first `left` columns are text and the rest numbers."""

    header: list[str]
    rows: Cells
    left: int = 1


class Topic(Enum):
    """What a section is about, so that a page can set each plot beside its text."""

    OPENING = auto()
    COMPARISON = auto()
    N_GROUPS = auto()
    ORDER = auto()
    ITEMS = auto()
    COEFFICIENTS = auto()
    COVARIATES = auto()
    SHARPNESS = auto()
    EXTENSION = auto()
    TESTS = auto()
    RESIDUALS = auto()
    PERFORMANCE = auto()
    MEANS = auto()


@dataclass
class Section:
    """A heading, then paragraphs and tables."""

    title: str
    parts: list[str | Table] = field(default_factory=list)
    topic: Topic | None = None


@dataclass
class Document:
    """Sections, and the one line that sums them up, with any `caution` beside it.

    A page opens with any `finding` too.
    """

    headline: str
    sections: list[Section]
    finding: str = ""
    caution: str = ""

    def text(self) -> str:
        """Render for a terminal, where the last line is the one that stays in view."""
        blocks = ["\n".join([printable(s.title), *map(_plain, s.parts)]) for s in self.sections]
        ending = " ".join(filter(None, [self.headline, self.caution]))
        return "\n\n".join([*blocks, printable(ending)]).rstrip()


def _plain(part: str | Table) -> str:
    if isinstance(part, Table):
        return text_table(part.header, part.rows, part.left)
    return textwrap.fill(
        printable(part),
        120,
        initial_indent="  ",
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
