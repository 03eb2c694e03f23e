"""Plots of what the rankers prefer, of dampening, and of a comparison of models."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._results.base_fit import BaseFit
from .._results.fit import as_dataset
from .._results.variables import require
from .._text.words import DECISIVE, DECISIVE_FOR_CONTINUUM
from ._style import (
    AS_TYPED,
    BLUE,
    GREY,
    MOST_ITEMS,
    RED,
    axes,
    item_size,
    legend,
    short_names,
    tick_size,
)


def preferences(result: xr.Dataset | BaseFit, ax: Axes | None = None) -> Axes:
    """Plot each item's observed mean rank, best first, which needs no model.

    Parameters
    ----------
    result : Fit, MixtureFit or xarray.Dataset
        Any analysis of one data set. Of more than 100 items, the best are shown.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    found = as_dataset(result)
    ranks, last = require(found, "mean_rank", "fit or check").values, found.sizes["stage"]
    order = np.argsort(ranks, kind="stable")[:MOST_ITEMS]
    ax, rows = axes(ax, item_size(len(order))), np.arange(len(order))
    ax.hlines(rows, (1 + last) / 2, ranks[order], color=GREY, linewidth=1)
    ax.plot(ranks[order], rows, "o", color=BLUE)
    names = np.array(short_names(found["item"].values))[order]
    ax.set_yticks(rows, names, fontsize=tick_size(len(order)), **AS_TYPED)
    ax.set(xlabel="mean rank (1 is best)", xlim=(0.8, last + 0.2), ylim=(len(order) - 0.5, -0.5))
    ax.grid(axis="x", alpha=0.3)
    return ax


def sharpness(result: xr.Dataset | BaseFit, ax: Axes | None = None) -> Axes:
    """Plot how closely each stage's choices follow the supports, with intervals.

    Parameters
    ----------
    result : Fit, MixtureFit or xarray.Dataset
        With dampening. The result of `bootstrap_fit` adds its own interval.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    found = as_dataset(result)
    values, ax = require(found, "sharpness", "a fit with dampening").values, axes(ax)
    stages, half = found.choice.values, 1.96 * found.sharpness_se.values
    intervals = [
        ("95% interval given the order", np.maximum(values - half, 0), values + half, BLUE)
    ]
    if "sharpness_interval" in found:
        label = f"{100 * found.attrs['level']:g}% bootstrap interval"
        intervals.append((label, *found.sharpness_interval.values.T, RED))  # type: ignore[arg-type]
    for shift, (label, low, high, colour) in enumerate(intervals):
        ys = np.column_stack([low, high, np.full(len(stages), np.nan)]).ravel()
        ax.plot(np.repeat(stages + 0.12 * shift, 3), ys, color=colour, label=label)
    ax.plot(stages, values, "o:", color=BLUE)
    ax.set_xticks(stages[:: 1 + len(stages) // 20])
    ax.set(
        xlabel="stage",
        ylabel="sharpness (0 is a random choice)",
        ylim=(-0.03, min(ax.get_ylim()[1], 2)),
    )
    ax.grid(axis="y", alpha=0.3)
    legend(ax, ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax


def comparison(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot how far each model is behind the leader in the criterion.

    Parameters
    ----------
    result : xarray.Dataset
        From `compare`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    values = require(result, "criterion", "compare").dropna("model")
    gaps, ax = values.values - values.values.min(), axes(ax, item_size(values.size))
    ax.axvspan(0, DECISIVE, color=GREY, alpha=0.2, linewidth=0)
    meaning = "shaded: undecided"
    if "factors" in result and result.factors.any() and (result.groups > 1).any():
        ax.axvspan(DECISIVE, DECISIVE_FOR_CONTINUUM, color=GREY, alpha=0.08, linewidth=0)
        meaning += "; paler: between groups and factors"
    ax.plot(gaps, np.arange(len(gaps)), "o", color=BLUE, clip_on=False)
    ax.set_xscale("symlog", linthresh=10, linscale=1)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.set_yticks(range(len(gaps)), values.model.values)
    ax.set(
        xlabel=f"behind the leader in the criterion ({meaning})",
        ylim=(len(gaps) - 0.5, -0.5),
    )
    ax.set_xlim(0, max(12, 1.5 * gaps.max()))
    ax.grid(alpha=0.3)
    return ax
