"""Plots of how well, and where, the model fits."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import ndtri

from .._core.rows.indexing import Array
from .._errors import one_of
from .._results.variables import require
from .._text.words import counts_are_imputed, item_names, ordinal, p_text
from ._style import (
    AS_TYPED,
    BLUE,
    GREY,
    MOST_ITEMS,
    PLAIN_SIZE,
    RED,
    axes,
    heat_map,
    item_size,
    legend,
    short,
    short_names,
)

_MOST_PAIRS = 20


def marginals(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot observed against expected counts of each item in each position.

    Parameters
    ----------
    result : xarray.Dataset
        From `check`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    observed = require(result, "marginal_observed", "check").values.ravel()
    expected, names = result.marginal_expected.values.ravel(), short_names(item_names(result), 36)
    ax = axes(ax)
    line = np.linspace(0, max(observed.max(), expected.max()), 200)
    band = 2 * np.sqrt(line * np.maximum(1 - line / result.attrs["n_rankings"], 0))
    ax.fill_between(
        line, np.maximum(line - band, 0), line + band, color=GREY, alpha=0.15, linewidth=0
    )
    ax.plot(line, line, color=GREY, linewidth=1)
    worst = np.argsort(
        -np.nan_to_num(np.abs(result.marginal_residual.values)), axis=None, kind="stable"
    )[:3]
    k, imputed = len(names), counts_are_imputed(result)
    _scatter(
        ax,
        expected,
        observed,
        worst,
        [f"{names[c % k]}, {ordinal(c // k + 1, result.sizes['position'])}" for c in worst],
    )
    ax.set(
        xlabel="expected count (band: 2 standard deviations)",
        ylabel="count, with hidden places imputed" if imputed else "observed count",
        title="Items in positions",
    )
    return ax


def half_normal(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the absolute paired deviates against half-normal quantiles, after Cohen and Mallows.

    Parameters
    ----------
    result : xarray.Dataset
        From `check`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = require(result, "paired_residual", "check").values
    names = short_names(item_names(result), 28)
    first, second = np.triu_indices(len(names), 1)
    order = np.argsort(np.abs(table[first, second]), kind="stable")
    order = order[np.isfinite(table[first, second][order])]  # some pairs never meet
    first, second, n = first[order], second[order], len(order)
    quantiles = ndtri(0.5 + (np.arange(n) + 0.5) / (2 * n))
    ax = axes(ax)
    ax.plot([0, quantiles[-1]], [0, quantiles[-1]], color=GREY, linewidth=1)
    worst = np.arange(n)[:-4:-1]
    labels = [f"{names[first[i]]} and {names[second[i]]}" for i in worst]
    _scatter(ax, quantiles, np.abs(table[first, second]), worst, labels)
    ax.set(xlabel="half-normal quantile", ylabel="absolute deviate", title="Paired comparisons")
    return ax


def _scatter(ax: Axes, x: Array, y: Array, marked: Array, labels: Sequence[str]) -> None:
    """Plot points, and name the marked ones in a legend, where names cannot collide."""
    ax.plot(
        x,
        y,
        "o",
        color=BLUE,
        markersize=3.5,
        alpha=0.6,
        markeredgewidth=0,
        rasterized=len(x) > 5000,
    )
    for point, label, marker in zip(marked, labels, "s^D", strict=False):
        ax.plot(x[point], y[point], marker, color=RED, fillstyle="none", markersize=8, label=label)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.15 * (high - low))
    legend(ax, ax, loc="upper left")


def residuals(result: xr.Dataset, table: str = "marginal", ax: Axes | None = None) -> Axes:
    """Plot standardised residuals as a heat map.

    Parameters
    ----------
    result : xarray.Dataset
        From `check`.
    table : {"marginal", "paired", "iia"}
        Item by position; pair by pair; or pair by stage, for the 20 pairs that fit worst. Of more
        than 100 items, those that fit worst are shown. Grey cells never occur.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    name = f"{one_of('table', table, ('marginal', 'paired', 'iia'))}_residual"
    found = require(result, name, "check")
    if result.sizes["item"] > MOST_ITEMS:
        sizes = abs(found).fillna(0).max([dim for dim in found.dims if dim != "item"]).values
        worst = np.sort(np.argsort(-sizes, kind="stable")[:MOST_ITEMS])
        result = result.isel(item=worst, other_item=worst)
    values = result[name].values
    names, k = item_names(result), result.sizes["item"]
    rows, size = short_names(names), item_size(k)
    if table == "marginal":
        values, xlabel, title = values.T, "position (1 is best)", "Items in positions"
    elif table == "paired":
        xlabel, title = "other item, by its number", "Item chosen before other item"
        if result["item"].values.tolist() != list(range(1, k + 1)):
            rows = [f"{short(name)} ({number})" for number, name in enumerate(names, 1)]
    else:
        first, second = np.triu_indices(k, 1)
        values = values[:-1, first, second].T
        worst = np.argsort(-np.nansum(values**2, axis=1), kind="stable")[:_MOST_PAIRS]
        names = short_names(names, 28)
        rows = [f"{names[first[i]]} before {names[second[i]]}" for i in worst]
        values, size = values[worst], (size[0] + 1, item_size(len(worst))[1])
        xlabel, title = "stage at which both are left (grey: never)", "Pairs by stage (IIA)"
    ax = axes(ax, size)
    # A fixed scale keeps noise pale, and one wild cell from washing out the rest.
    limit = float(np.clip(np.nanpercentile(np.abs(values), 98), 4, 12))
    heat_map(
        ax,
        values,
        rows,
        range(1, values.shape[1] + 1),
        "residual",
        "z.1f",
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
    )
    ax.set(xlabel=xlabel, title=title)
    return ax


def bootstrap(result: xr.Dataset, test: str, ax: Axes | None = None) -> Axes:
    """Plot a statistic's bootstrap distribution, with its value on the data.

    Parameters
    ----------
    result : xarray.Dataset
        From `check` or `likelihood_ratio_test`.
    test : str
        One of the result's tests, or "likelihood_ratio".
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if test == "likelihood_ratio" and "lr_pvalue" in result:
        values = result.lr_replicates.values
        observed = float(result.lr_statistic)
        p = float(result.lr_pvalue)
    else:
        row = result.sel(
            test=one_of("test", test, require(result, "replicates", "check").test.values)
        )
        values, observed, p = row.replicates.values, float(row.statistic), float(row.pvalue)
    ax = axes(ax, (PLAIN_SIZE[0], 2.8))
    low, high = min(values.min(), observed), max(values.max(), observed)
    distinct = np.unique(values)
    # Cells with tiny expectations give chi-squared a very long tail.
    if low > 0 and high > 30 * np.median(values):
        ax.hist(values, np.geomspace(low, high, 60).tolist(), color=BLUE)
        ax.set_xscale("log")
    elif len(distinct) <= 60 and (values == values.round()).all():
        ax.bar(distinct, [(values == value).sum() for value in distinct], color=BLUE)
    else:
        # Bars must stay visible when the data lies far from the replicates.
        ax.hist(values, int(np.clip(100 * np.ptp(values) / (high - low or 1), 1, 40)), color=BLUE)
    ax.axvline(observed, color=RED, linewidth=2)
    if "at_draws" in result and test in result.test:
        # The data's own value changes with the draw.
        low, high = np.quantile(result.at_draws.sel(test=test), [0.025, 0.975])
        ax.axvspan(low, high, color=RED, alpha=0.15, linewidth=0)
    ax.autoscale(axis="x")
    ax.set_title(
        f"{short(test)}: the data (line) has {observed:.4g}, p = {p_text(p)}",
        fontsize=10,
        **AS_TYPED,
    )
    ax.set(xlabel="statistic", ylabel="replicates")
    return ax
