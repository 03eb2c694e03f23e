"""A study's rates or means along any of its axes."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._studies.grid import Grid
from ._style import AS_TYPED, GREY, series_styles, short, short_names

_MOST_PANELS = 24


def further_axes(results: xr.Dataset) -> list[str]:
    """Return the axes of a study's ``[grid]`` that a selection has left, the numeric ones first."""
    names = Grid.from_json(results.attrs["study"]).further_axes if "study" in results.attrs else []
    left = [name for name in names if name in results.dims]
    return sorted(left, key=lambda name: (results.sizes[name] == 1, results[name].dtype == object))


def epl_gives_size(results: xr.Dataset) -> bool:
    """Say whether the tested model holds every EPL, which one with a given order does not."""
    settings = Grid.from_json(results.attrs["study"]).settings if "study" in results.attrs else {}
    return "rho" not in settings.get("fit", {})


def panels(figure: Figure, n: int) -> list[Axes]:
    """Fill a figure with axes for so many plots, or for the first 24."""
    n = min(n, _MOST_PANELS)
    rows, columns = max(1, -(-n // 3)), max(1, min(n, 3))
    figure.set_size_inches(max(3.7 * columns, 6), 3.1 * rows + 0.6)
    return [figure.add_subplot(rows, columns, number + 1) for number in range(n)]


def curves(ax: Axes, found: xr.Dataset, name: str, along: str, series: str | None) -> None:
    """Draw a variable with its error, a line for each of `series`, at the first of the rest."""
    rest = [str(dim) for dim in found[name].dims if dim not in (along, series)]
    found, labels = found.isel(dict.fromkeys(rest, 0)), found[along].values
    numeric = labels.dtype.kind in "if"
    x = labels if numeric else np.arange(len(labels))
    names = [""] if series is None else [str(label) for label in found[series].values.tolist()]
    for number, (label, style) in enumerate(series_styles(names)):
        own = found if series is None else found.isel({series: number})
        label = short(label if series in ("test", "method") else f" {series} = {label}", 30)
        line = "-" if numeric else "none"
        ax.errorbar(
            x,
            own[name],
            own[f"{name}_se"],
            label=label,
            linestyle=line,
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
    if "level" in found.attrs:
        ax.axhline(found.attrs["level"], color=GREY, linestyle="--", linewidth=1)
    if series in ("test", "method") and name == "rate":
        ax.set_ylim(-0.03, 1.03)
        name = "share rejected" if series == "test" else "share recovered exactly"
    short_dims = {"n_items": "K", "n_rankings": "N"}
    title = ", ".join(
        f"{short_dims.get(dim, dim)} = {short(found[dim].item(), 24)}" for dim in rest
    )
    ax.set_title(textwrap.fill(title, 44), fontsize=9, **AS_TYPED)
    ax.set(xlabel=along, ylabel=name)
    ax.grid(axis="y", alpha=0.3)
