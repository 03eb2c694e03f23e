"""Plots of a posterior."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._errors import listed
from .._results.variables import require
from .._text.words import SPLIT
from ._style import AS_TYPED, BLUE, MOST_ITEMS, RED, axes, item_size, legend, short_names, tick_size


def orders(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the probabilities of the most probable orders.

    Parameters
    ----------
    result : xarray.Dataset
        From `sample_posterior`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    chances = require(result, "likely_probability", "sample_posterior").values
    ax = axes(ax, item_size(10))
    ax.bar_label(ax.barh(range(len(chances)), chances, color=BLUE), fmt="%.3f", padding=3)
    names = [listed(rho, 20) for rho in result.likely_rho.values.tolist()]
    ax.set_yticks(range(len(chances)), names, fontsize=9)
    ax.set(xlim=(0, 1.15 * chances[0]), ylim=(max(len(chances), 5) - 0.4, -0.6))
    ax.set(
        xlabel=f"posterior probability (all others: {max(0, 1 - chances.sum()):.3f})",
        ylabel="order",
    )
    return ax


def credible(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot each item's median support with its 95% credible interval.

    A posterior that is split between an order and its near reverse is drawn once for each.

    Parameters
    ----------
    result : xarray.Dataset
        From `sample_posterior`. Of more than 100 items, the highest and lowest are shown.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    best = require(result, "likely_rho", "sample_posterior").values[0]
    support = np.concatenate(result.support.values)
    stages = np.concatenate(result.rho.values).argsort()
    parts = [("median and 95% credible interval", support, BLUE)]
    if (share := float(result.opposite_share)) > SPLIT:
        against = (stages - stages.mean()) @ best.argsort() < 0
        parts = [
            (f"orders like the most probable ({1 - share:.0%})", support[~against], BLUE),
            (f"orders that run the other way ({share:.0%})", support[against], RED),
        ]
    medians = np.median(parts[0][1], axis=0)
    order = np.argsort(-medians, kind="stable")
    if len(order) > MOST_ITEMS:
        order = np.r_[order[: MOST_ITEMS // 2], order[-MOST_ITEMS // 2 :]]
    ax = axes(ax, item_size(k := len(order)))
    for shift, (label, draws, colour) in enumerate(parts):
        low, middle, high = np.quantile(draws[:, order], [0.025, 0.5, 0.975], axis=0)
        errors = [middle - low, high - middle]
        ax.errorbar(
            middle, np.arange(k) + shift / 4, xerr=errors, fmt="o", color=colour, label=label
        )
    names = np.array(short_names(result["item"].values))[order]
    ax.set_yticks(range(k), names, fontsize=tick_size(k), **AS_TYPED)
    wide = bool(medians.max() > 30 * medians.min())
    ax.set(
        xscale="log" if wide else "linear",
        xlabel="support (log scale)" if wide else "support",
        ylim=(k - 0.3, -0.7),
    )
    ax.grid(axis="x", alpha=0.3)
    legend(ax, ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax
