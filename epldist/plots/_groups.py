"""Plots of a mixture."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._results.base_fit import BaseFit
from .._results.fit import as_dataset
from .._results.variables import require
from ._style import (
    AS_TYPED,
    BLUE,
    GREY,
    MOST_ITEMS,
    RED,
    axes,
    item_size,
    legend,
    series_styles,
    short_names,
    tick_size,
)


def groups(result: xr.Dataset | BaseFit, ax: Axes | None = None) -> Axes:
    """Plot each item's mean rank in each group, side by side.

    Parameters
    ----------
    result : MixtureFit or xarray.Dataset
        From `fit_mixture` or `check`, with two groups or more. Of more than 100 items, those on
        which the groups differ most are shown.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    found = as_dataset(result)
    ranks = require(found, "group_mean_rank", "fit_mixture, with two groups or more").values
    shown = np.argsort(-np.ptp(ranks, axis=0), kind="stable")[:MOST_ITEMS]
    order = shown[np.argsort(ranks[0, shown], kind="stable")]
    k, (width, height) = len(order), item_size(len(order))
    ax = axes(ax, (width, height + 0.5))
    labels = [f"group {g} ({share:.0%})" for g, share in enumerate(found.weights.values, 1)]
    for row, (label, style) in zip(ranks[:, order], series_styles(labels), strict=True):
        ax.plot(row, np.arange(k), label=label, linewidth=1, markersize=7, **style)
    names = np.array(short_names(found["item"].values))[order]
    ax.set_yticks(range(k), names, fontsize=tick_size(k), **AS_TYPED)
    ax.set(
        xlabel="mean rank (1 is best)", ylim=(k - 0.5, -0.5), xlim=(0.8, found.sizes["stage"] + 0.2)
    )
    ax.grid(alpha=0.3)
    legend(ax, ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, fontsize=9)
    return ax


def criterion(result: xr.Dataset | BaseFit, ax: Axes | None = None) -> Axes:
    """Plot the criterion and BIC against the number of groups.

    Parameters
    ----------
    result : MixtureFit or xarray.Dataset
        From `fit_mixture` or `check`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    found = as_dataset(result)
    values = require(found, "selection_criterion", "fit_mixture").values
    numbers = found.n_groups.values
    ax = axes(ax)
    ax.plot(numbers, found.selection_bic.values, "s--", color=GREY, markersize=4, label="BIC")
    ax.plot(numbers, values, "o-", color=BLUE, label="criterion: BIC and a charge for the orders")
    best = values.argmin()
    ax.plot(
        numbers[best], values[best], "o", color=RED, fillstyle="none", markersize=13, label="chosen"
    )
    ax.set_xticks(numbers)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(xlabel="number of groups", ylabel="lower is better")
    ax.grid(axis="y", alpha=0.3)
    legend(ax, ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return ax
