"""The plot of factors: the items on them, and the rankers among the items."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._core.rows.indexing import Array
from .._results.base_fit import BaseFit
from .._results.fit import as_dataset
from .._results.variables import require
from ._style import AS_TYPED, BLUE, GREY, RED, axes, item_size, legend, short_names, tick_size

_MOST_SHOWN, _MOST_NAMED = 40, 20


def factor_size(result: xr.Dataset) -> tuple[float, float]:
    """Return the size of the figure."""
    if result.sizes["factor"] > 1:
        return 7.5, 6.5
    width, height = item_size(min(result.sizes["item"], _MOST_SHOWN))
    return width, height + 1.2


def factors(result: xr.Dataset | BaseFit, ax: Axes | None = None) -> Axes:
    """Plot the items' loadings, with the rankers' scores on the same axes.

    A ranker favours the items that lie in the same direction from the middle, and the more so the
    further out both are. Under the backward order the loadings are reversed, to keep that so.

    Parameters
    ----------
    result : Fit or xarray.Dataset
        With factors. Of many items, those with the largest loadings are named. Any whose loadings
        are not determined are left out.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    found = as_dataset(result)
    found = found.isel(item=require(found, "loading_determined", "a fit with factors").values)
    loadings = found.loading.values
    steps = np.diff(found.rho.values)
    meaning = "loading"
    if (steps == -1).all():
        loadings, meaning = -loadings, "loading, reversed so that high is liked"
    elif (steps != 1).any():
        meaning = "loading: high is chosen earlier"
    names = np.array(short_names(found["item"].values, 30))
    ax = axes(ax, factor_size(found))
    if found.sizes["factor"] == 1:
        _on_a_line(
            ax, loadings[:, 0], found.loading_se.values[:, 0], names, found.ranker_score.values
        )
        ax.set_xlabel(f"factor 1: a ranker's score, and an item's {meaning}")
    else:
        _on_a_plane(ax, loadings, names, found.ranker_score.values, meaning)
    return ax


def _on_a_line(ax: Axes, loadings: Array, errors: Array, names: Array, scores: Array) -> None:
    """Give each item a row, below a histogram of the scores."""
    largest = np.argsort(-np.abs(loadings), kind="stable")[:_MOST_SHOWN]
    order = largest[np.argsort(-loadings[largest], kind="stable")]
    rows, height = np.arange(len(order)), 2 + len(order) / 8
    counts, edges = np.histogram(scores, bins=25)
    ax.stairs(
        -1 - height * counts / counts.max(), edges, baseline=-1, fill=True, color=GREY, alpha=0.5
    )
    half = 1.96 * errors[order]
    ax.hlines(rows, loadings[order] - half, loadings[order] + half, color=BLUE)
    ax.plot(loadings[order], rows, "o", color=BLUE, label="item, with its 95% interval")
    ax.axvline(0, color=GREY, linewidth=0.8)
    reach = 1.15 * max(np.abs(loadings[order]).max() + np.nanmedian(half), np.abs(scores).max())
    ax.set_yticks(
        [-1 - height / 2, *rows],
        ["(the rankers)", *names[order]],
        fontsize=tick_size(len(order)),
        **AS_TYPED,
    )
    ax.set(ylim=(len(order) - 0.5, -1.3 - height), xlim=(-reach, reach))
    ax.grid(axis="x", alpha=0.3)
    legend(ax, ax, loc="lower center", bbox_to_anchor=(0.5, 1))


def _on_a_plane(ax: Axes, loadings: Array, names: Array, scores: Array, meaning: str) -> None:
    """Draw the rankers as a cloud, and each item as a line from its middle."""
    faintness = np.clip(150 / len(scores), 0.15, 0.6)
    ax.plot(*scores.T, ".", color=GREY, alpha=faintness, markeredgewidth=0, label="ranker's scores")
    for x, y in loadings:
        ax.plot([0, x], [0, y], color=RED, linewidth=0.6, alpha=0.6)
    ax.plot(*loadings.T, "o", color=RED, markersize=5, label=f"item's {meaning}")
    reach = np.abs(np.vstack([loadings, scores])).max()
    named = np.argsort(-np.hypot(*loadings.T), kind="stable")[:_MOST_NAMED]
    for side in (-1, 1):
        own = named[(loadings[named, 0] >= 0) == (side > 0)]
        own = own[np.argsort(loadings[own, 1], kind="stable")]
        heights = _apart(loadings[own, 1], 0.065 * reach)
        for item, y in zip(own, heights, strict=True):
            ax.annotate(
                names[item],
                loadings[item],
                (loadings[item, 0] + side * 0.05 * reach, y),
                ha="left" if side > 0 else "right",
                va="center",
                fontsize=9,
                arrowprops={"arrowstyle": "-", "linewidth": 0.4, "relpos": ((1 - side) / 2, 0.5)},
                **AS_TYPED,
            )
    ax.set(xlabel="factor 1", ylabel="factor 2", aspect="equal")
    ax.set(xlim=(-1.35 * reach, 1.35 * reach), ylim=(-1.1 * reach, 1.1 * reach))
    ax.grid(alpha=0.3)
    legend(ax, ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize=9)


def _apart(heights: Array, gap: float) -> Array:
    """Move ascending heights until they are at least `gap` apart, keeping their mean."""
    steps = gap * np.arange(len(heights))
    upward = np.maximum.accumulate(heights - steps)
    downward = np.minimum.accumulate((heights - steps)[::-1])[::-1]
    return np.asarray((upward + downward) / 2 + steps)
