"""What the plots share: sizes, colours, heat maps, and labels that stay as typed."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from .._core.rows.indexing import Array
from .._errors import printable

PLAIN_SIZE = (5.5, 4.0)
# More rows than this cannot be read.
MOST_ITEMS = 100
# Okabe and Ito's palette for colour-blind readers, less its faint yellow. Markers differ too.
BLUE, RED, GREY = "#0072B2", "#D55E00", "#777777"
_COLOURS = ("#E69F00", "#56B4E9", "#009E73", RED, BLUE, "#CC79A7", GREY)
_MARKERS = "v^sDoPX<>"
# Without this, matplotlib typesets a name with two dollar signs as mathematics, or fails on it.
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}


def item_size(n_items: int) -> tuple[float, float]:
    """Return the size of a figure with a row for each item."""
    return min(7 + 0.16 * n_items, 16), min(2.2 + 0.24 * n_items, 16)


def axes(ax: Axes | None, size: tuple[float, float] = PLAIN_SIZE) -> Axes:
    """Return the given axes, or those of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    return ax


def short(name: object, most: int = 48) -> str:
    """Shorten a very long name in its middle, since names often differ only at one end."""
    text = printable(name)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def short_names(names: Iterable[object], most: int = 48) -> list[str]:
    """Shorten item names, and number any that then look alike."""
    texts = [short(name, most) for name in names]
    times = Counter(texts)
    return [f"{text} ({n})" if times[text] > 1 else text for n, text in enumerate(texts, 1)]


def series_styles(names: Iterable[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Pair each name with a colour and a marker."""
    for name, colour, marker in zip(names, itertools.cycle(_COLOURS), itertools.cycle(_MARKERS)):
        yield (
            name,
            {"color": "black", "marker": "*"}
            if name == "combined"
            else {"color": colour, "marker": marker},
        )


def legend(parent: Any, ax: Axes, **options: Any) -> None:
    """Give axes or a figure the legend of `ax`."""
    handles: Sequence[Any] = ax.containers or [
        line for line in ax.lines if not str(line.get_label()).startswith("_child")
    ]
    drawn = parent.legend(
        handles,
        [handle.get_label() for handle in handles],
        frameon=False,
        **{"fontsize": 8, **options},
    )
    for text in drawn.get_texts():
        text.set(**AS_TYPED)


def tick_size(n: int) -> float:
    """Return a font size at which `n` labels fit along an axis."""
    return 9 if n <= 30 else 7


def heat_map(
    ax: Axes,
    values: Array,
    rows: Sequence[object],
    columns: Sequence[object],
    scale: str,
    digits: str,
    **colours: Any,
) -> None:
    """Draw a table with a colour bar, and with its numbers where they fit."""
    image = ax.imshow(values, aspect="auto", interpolation="nearest", **colours)
    ax.set_facecolor("#bbbbbb")
    ax.set_yticks(range(len(rows)), list(map(str, rows)), fontsize=tick_size(len(rows)), **AS_TYPED)
    step = 1 + len(columns) // 36
    ax.set_xticks(
        range(0, len(columns), step),
        list(map(str, columns[::step])),
        fontsize=tick_size(len(columns)),
    )
    ax.tick_params(length=0)
    low, high = image.get_clim()
    beyond = bool((values > high).any() or (values < low).any())
    ax.figure.colorbar(image, ax=ax, label=scale, extend="both" if beyond else "neither", aspect=30)
    if len(columns) <= 20:
        for (row, column), value in np.ndenumerate(values):
            if np.isfinite(value):
                dark = np.dot(image.cmap(image.norm(value))[:3], [0.3, 0.59, 0.11]) < 0.5
                text = format(
                    value,
                    digits
                    if abs(value) < 10 or digits == "g"
                    else ".0f"
                    if abs(value) < 1e4
                    else ".0e",
                )
                size = 8 if len(columns) <= 12 else 6.5
                ax.text(
                    column,
                    row,
                    text,
                    ha="center",
                    va="center",
                    fontsize=size,
                    color="white" if dark else "black",
                )


def outline(ax: Axes, cells: Iterable[tuple[int, int]]) -> None:
    """Outline the (row, column) cells of a heat map."""
    for row, column in cells:
        ax.add_patch(
            Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, edgecolor=RED, linewidth=1.8)
        )
