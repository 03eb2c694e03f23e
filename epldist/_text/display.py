"""Small tables as text and as HTML, for objects that show themselves and for the commands."""

import math
import unicodedata
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import printable

Cells = Sequence[Sequence[object]]


def number(value: float, layout: str, otherwise: str = "unknown") -> str:
    """Format a number, or say in a word that there is none."""
    return otherwise if math.isnan(value) else format(value, layout)


def for_json(values: ArrayLike) -> Any:
    """Return numbers as lists for JSON, which has no NaN or infinity."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def text_table(header: Sequence[str], rows: Cells, left: int = 1) -> str:
    """Align the first `left` columns to the left, and the rest to the right."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]

    def pad(cell: str, column: int) -> str:
        space = " " * (widths[column] - _width(cell))
        return cell + space if column < left else space + cell

    return "\n".join(
        ("  " + "  ".join(pad(cell, column) for column, cell in enumerate(row))).rstrip()
        for row in cells
    )


def html_text(value: object) -> str:
    """Escape text for HTML; each $ is set apart so that a notebook does not typeset it."""
    return escape(printable(value)).replace("$", "<span>$</span>")


def html_table(caption: str, header: Sequence[str], rows: Cells) -> str:
    """Return a captioned table for a notebook."""

    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    text = "<br>".join(map(html_text, caption.splitlines()))
    body = "".join(line("td", row) for row in rows)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{text}</p>'
        f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table></div>"
    )


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.combining(c) > 0 for c in text)
