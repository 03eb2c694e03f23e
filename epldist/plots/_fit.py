"""Plots of the fit."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._results.base_fit import BaseFit
from .._results.best_first import item_ranks
from .._results.fit import as_dataset
from .._results.variables import require
from .._text.words import ordinal
from ._style import (
    AS_TYPED,
    BLUE,
    MOST_ITEMS,
    RED,
    axes,
    heat_map,
    item_size,
    legend,
    outline,
    short_names,
    tick_size,
)


def support(result: xr.Dataset | BaseFit, ax: Axes | None = None) -> Axes:
    """Plot each item's support with its interval, the best item first.

    The 95% interval given the order is normal on the log scale. The result of `bootstrap_fit`
    adds its own interval, which allows for the uncertainty of the order.

    Parameters
    ----------
    result : Fit or xarray.Dataset
        From `fit`, `check` or `bootstrap_fit`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    result = as_dataset(result)
    require(result, "support_se", "fit, check or bootstrap_fit, for one group")
    order = item_ranks(result).best_first
    if len(order) > MOST_ITEMS:
        order = np.r_[order[: MOST_ITEMS // 2], order[-MOST_ITEMS // 2 :]]
        ax = axes(ax, item_size(MOST_ITEMS))
        ax.set_ylabel(f"the {MOST_ITEMS // 2} best and worst of {result.sizes['item']:,} items")
    value, k = result.support.values[order], len(order)
    ax = axes(ax, item_size(k))
    spread = np.exp(np.minimum(1.96 * result.support_se.values[order] / value, 10))
    intervals = [
        ("95% interval given the order", value / spread, np.minimum(value * spread, 1), BLUE)
    ]
    if "support_interval" in result:
        label = f"{100 * result.attrs['level']:g}% bootstrap interval"
        label += ", order refitted" if "order_share" in result else ""
        low, high = result.support_interval.values[order].T
        intervals.append((label, low, high, RED))
    for shift, (label, low, high, colour) in enumerate(intervals):
        rows = np.arange(k) + 0.25 * shift
        # One line a set, broken by NaN between items.
        xs = np.column_stack([low, high, np.full(k, np.nan)]).ravel()
        ax.plot(xs, np.repeat(rows, 3), color=colour, linewidth=2 - 0.8 * shift, label=label)
    ax.plot(value, np.arange(k), "o", color=BLUE, markersize=5)
    ax.set_yticks(
        range(k),
        np.array(short_names(result["item"].values))[order],
        fontsize=tick_size(k),
        **AS_TYPED,
    )
    logarithmic = value.max() > 30 * value.min()
    if logarithmic:
        ax.set_xscale("log")
    else:
        ax.set_xlim(left=0)
    ax.set_ylim(k - 0.3, -0.7)
    place = ordinal(int(result.rho[0]), result.sizes["stage"])
    what = "chance of" if result.sizes["stage"] == result.sizes["item"] else "weight for"
    whose = "a typical ranker's" if "loading" in result or "formula" in result.attrs else "the"
    scale = " (log scale)" if logarithmic else ""
    ax.set_xlabel(f"support: {whose} {what} being put in {place} place{scale}")
    ax.grid(axis="x", alpha=0.3)
    legend(ax, ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax


def order_uncertainty(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the share of resamples, or of the posterior, that fills each position at each stage.

    Parameters
    ----------
    result : xarray.Dataset
        From `bootstrap_fit` or `sample_posterior`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    share = require(result, "order_share", "bootstrap_fit").transpose("position", "stage").values
    places = range(1, len(share) + 1)
    ax = axes(ax, item_size(len(share)))
    drawn = "likely_rho" in result
    scale, rho = (
        ("% of the posterior", result.likely_rho[0]) if drawn else ("% of resamples", result.rho)
    )
    heat_map(ax, 100 * share, places, places, scale, ".0f", cmap="Blues", vmin=0, vmax=100)
    for text in list(ax.texts):
        if text.get_text() == "0":
            text.remove()
    outline(ax, ((position - 1, stage) for stage, position in enumerate(rho.values)))
    ax.set(xlabel="stage", ylabel="position (1 is best)", title="When each position is filled")
    return ax


def t_matrix(result: xr.Dataset | xr.DataArray, ax: Axes | None = None) -> Axes:
    """Plot the T matrix, and outline the fitted first and last stages.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        From `check` or `epldist.t_matrix`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    values = (
        result if isinstance(result, xr.DataArray) else require(result, "t_matrix", "check")
    ).values
    places = range(1, len(values) + 1)
    ax = axes(ax, item_size(len(values)))
    heat_map(
        ax,
        values,
        places,
        places,
        "T (small: opposite orders of the items)",
        "g",
        cmap="Blues_r",
        vmin=0,
    )
    if isinstance(result, xr.Dataset):
        first, last = result.rho.values[[0, -1]] - 1
        outline(ax, [(first, last), (last, first)])
    ax.set(xlabel="position", ylabel="position", title="T matrix")
    return ax
