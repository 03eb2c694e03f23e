"""A study's rates or means along any of its axes."""

import itertools
import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._studies.grid import Grid
from .._studies.measure import Measure
from ._style import AS_TYPED, GREY, series_styles, short, short_names

MOST_PANELS = 24
_COLOURS, _MARKERS = 7, 9
_MOST_LINES = _COLOURS * _MARKERS


def further_axes(results: xr.Dataset) -> list[str]:
    """Return the axes of a study's ``[grid]`` that a selection has left, the numeric ones first."""
    names = Grid.from_json(results.attrs["study"]).further_axes if "study" in results.attrs else []
    left = [name for name in names if name in results.dims]
    return sorted(left, key=lambda name: (results.sizes[name] == 1, results[name].dtype == object))


def epl_gives_size(results: xr.Dataset) -> bool:
    """Say whether the tested model holds every EPL, which one with a given order does not."""
    settings = Grid.from_json(results.attrs["study"]).settings if "study" in results.attrs else {}
    return "rho" not in settings.get("fit", {})


def new_figure(figure: Figure | None) -> Figure:
    """Return the given figure, or a new one."""
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(layout="constrained")
    return figure


def panels(figure: Figure, n: int) -> list[Axes]:
    """Fill a figure with axes for so many plots, or for the first 24."""
    if n > MOST_PANELS:
        figure.suptitle(f"The first {MOST_PANELS} of {n:,} panels", fontsize=10)
    n = min(n, MOST_PANELS)
    columns = 2 if n == 4 else max(1, min(n, 3))
    rows = max(1, -(-n // columns))
    figure.set_size_inches(max(3.7 * columns, 6), 3.1 * rows + 0.6)
    return [figure.add_subplot(rows, columns, number + 1) for number in range(n)]


def curves(
    ax: Axes, measure: Measure, along: str | None, series: list[str], target: float | None = None
) -> None:
    """Draw a measure with its error, and a line for each combination of `series`.

    Other dimensions stay at their first labels that are not skipped. A `target` is a dashed line.
    """
    rest = [dim for dim in measure.sizes if dim != along and dim not in series]
    held = next(measure.places(rest), dict.fromkeys(rest, 0))
    title = _named(measure, held, ())
    measure = measure.at(held)

    labels = np.array([""]) if along is None else measure.value[along].values
    numeric = labels.dtype.kind in "if"
    x = labels if numeric else np.arange(len(labels))
    # Skipped lines keep their place, so that a method has one colour in every panel.
    places = itertools.islice(np.ndindex(*(measure.sizes[dim] for dim in series)), _MOST_LINES + 1)
    lines = [dict(zip(series, place, strict=True)) for place in places]
    if len(lines) > _MOST_LINES:
        lines, title = lines[:_MOST_LINES], f"{title} (the first {_MOST_LINES} lines)"
    names = [_named(measure, line, ("test", "method")) for line in lines]
    styles = [style for _, style in series_styles(names)]
    for number, (name, line) in enumerate(zip(names, lines, strict=True)):
        own, style = measure.at(line), styles[number]
        # A colour for each method, say, and a marker for each parameter, while both last.
        if len(series) == 2 and all(measure.sizes[dim] <= _COLOURS for dim in series):
            first, second = line.values()
            style = {"color": styles[first]["color"], "marker": styles[second]["marker"]}
        value, mcse, wanted = (np.atleast_1d(part) for part in (own.value, own.mcse, own.wanted))
        shown = [place for place in np.argsort(x) if wanted[place]]
        dodge = 0 if numeric else 0.5 * ((number + 0.5) / len(lines) - 0.5)
        ax.errorbar(
            x[shown] + dodge,
            np.where(np.isfinite(value), value, np.nan)[shown],
            np.where(np.isfinite(mcse), mcse, np.nan)[shown],
            # matplotlib hides a label that starts with an underscore.
            label=f" {name}" if name.startswith("_") else name,
            linestyle="-" if numeric else "none",
            markersize=4,
            linewidth=1,
            elinewidth=0.5,
            **style,
        )
    if numeric and x.min() > 0 and x.max() > 20 * x.min():
        ax.set_xscale("log")
        ax.minorticks_off()
    if len(labels) <= 12 or not numeric:
        slant: dict[str, Any] = {} if numeric else {"rotation": 30, "ha": "right"}
        ax.set_xticks(x, short_names(labels, 24), fontsize=8, **slant, **AS_TYPED)
    if not numeric:
        ax.set_xlim(-0.5, len(labels) - 0.5)
    if target is not None:
        ax.axhline(target, color=GREY, linestyle="--", linewidth=1)
    ax.set_title(textwrap.fill(title, 44), fontsize=9, **AS_TYPED)
    ax.set_xlabel(short(along or ""), **AS_TYPED)
    ax.set_ylabel(short(measure.name), **AS_TYPED)
    ax.grid(axis="y", alpha=0.3)


def _named(measure: Measure, place: dict[str, int], bare: tuple[str, ...]) -> str:
    """Return, say, 'mle, K = 5', where the labels of the `bare` dimensions stand alone."""
    short_dims = {"n_items": "K", "n_rankings": "N"}
    words = []
    for dim, position in place.items():
        label = str(short(measure.labels(dim)[position], 30))
        words.append(label if dim in bare else f"{short_dims.get(dim, dim)} = {label}")
    return ", ".join(words)
