"""Plots of standings."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._results.variables import require
from ._style import AS_TYPED, BLUE, axes, heat_map, item_size, short_names, tick_size

MOST_RANKED, MOST_RIVALS = 50, 12


def standings(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot each item's rank with its interval, best first.

    Parameters
    ----------
    result : xarray.Dataset
        From `epldist.standings`. Of more than 50 items, the best are shown.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    intervals = require(result, "rank_interval", "standings").dropna("item")
    low, high = intervals.values[:MOST_RANKED].T
    rows = np.arange(len(low))
    ax = axes(ax, item_size(len(rows)))
    ax.hlines(rows, low - 0.3, high + 0.3, color=BLUE, alpha=0.45, linewidth=4)
    ranks = 1 + np.argsort(np.argsort(-result.strength.sel(item=intervals["item"]).values))
    ax.plot(ranks[:MOST_RANKED], rows, "o", color=BLUE, markersize=5)
    names = short_names(intervals["item"].values[:MOST_RANKED], 32)
    ax.set_yticks(rows, names, fontsize=tick_size(len(rows)), **AS_TYPED)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel(f"rank (1 is best), with its {100 * result.attrs['level']:g}% interval")
    if len(intervals) > MOST_RANKED:
        ax.set_ylabel(f"the best {MOST_RANKED} of {len(intervals):,} items")
    ax.set(xlim=(0.4, high.max() + 0.6), ylim=(len(rows) - 0.5, -0.5))
    ax.grid(axis="x", alpha=0.3)
    return ax


def wins(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the chance that each of the best items beats each other.

    Parameters
    ----------
    result : xarray.Dataset
        From `epldist.standings`. Of more than 12 items, the best are shown.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    items = result["item"].values[:MOST_RIVALS]
    chances = require(result, "win_chance", "standings").sel(item=items, rival=items).values
    ax = axes(ax, item_size(len(items)))
    rows = [f"{name} ({n})" for n, name in enumerate(short_names(items, 32), 1)]
    columns = [f"({n})" for n in range(1, len(items) + 1)]
    scale = "% chance that the row wins"
    heat_map(ax, 100 * chances, rows, columns, scale, ".0f", cmap="RdBu", vmin=0, vmax=100)
    ax.set_xlabel("rival")
    return ax
