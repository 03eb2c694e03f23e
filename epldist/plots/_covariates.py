"""Plots of coefficients, and of what covariates do to the ranks."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._errors import one_of
from .._results.base_fit import BaseFit
from .._results.fit import as_dataset
from .._results.variables import require
from .._text.coefficients import readable_names
from ._style import (
    AS_TYPED,
    BLUE,
    GREY,
    MOST_ITEMS,
    axes,
    item_size,
    legend,
    series_styles,
    short,
    short_names,
    tick_size,
)

_MOST_LINES = 10


def coefficients(
    result: xr.Dataset | BaseFit, term: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot coefficients with their intervals: the bootstrap's if there are any, or else 95% ones.

    Parameters
    ----------
    result : Fit, MixtureFit or xarray.Dataset
    term : str, optional
        A term of the formula, or "" for the items' constants. By default all, although their
        units differ. At most 100 coefficients are shown.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    found = as_dataset(result)
    require(found, "estimate", "fit")
    if term is not None:
        terms = (
            found.estimate_term.values
            if "estimate_term" in found
            else np.full(found.sizes["coefficient"], "")
        )
        found = found.isel(coefficient=terms == one_of("term", term, dict.fromkeys(terms.tolist())))
    found = found.isel(coefficient=slice(MOST_ITEMS))
    values, n = np.atleast_2d(found.estimate.values), found.sizes["coefficient"]
    errors = (
        1.96 * found["estimate_robust_se" if found.attrs.get("robust") else "estimate_se"].values
    )
    ends, kind = np.stack([values - errors, values + errors], axis=-1), "95% interval"
    if "estimate_interval" in found:
        ends = found.estimate_interval.values.reshape(ends.shape)
        kind = f"{100 * found.attrs['level']:g}% bootstrap interval"
    ax, groups = axes(ax, item_size(n)), [f"group {g + 1}" for g in range(len(values))]
    ax.axvline(0, color=GREY, linewidth=1)
    for g, (label, style) in enumerate(
        series_styles(groups) if groups[1:] else [("", {"color": BLUE, "marker": "o"})]
    ):
        rows = np.arange(n) + 0.6 * (g - (len(groups) - 1) / 2) / len(groups)
        ax.hlines(rows, *ends[g].T, color=style["color"])
        ax.plot(values[g], rows, linestyle="none", label=label, **style)
    ax.set_yticks(range(n), short_names(readable_names(found)), fontsize=tick_size(n), **AS_TYPED)
    ax.set_xlabel(
        f"log-odds of being chosen earlier, with {kind}; base: {short(found.attrs['base'], 24)}",
        **AS_TYPED,
    )
    ax.set_ylim(n - 0.5, -0.5)
    ax.grid(axis="x", alpha=0.3)
    if groups[1:]:
        legend(ax, ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4)
    return ax


def effects(
    result: xr.Dataset | BaseFit, covariate: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the items' expected ranks along a covariate, averaged over the rankers.

    A covariate that differs between items is changed for each item alone.

    Parameters
    ----------
    result : Fit, MixtureFit or xarray.Dataset
        With covariates, and at most 30 items. The ten that move most are shown.
    covariate : str, optional
        A column that the formula uses; by default the first.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    found = as_dataset(result)
    require(found, "effect_rank", "a fit with covariates and at most 30 items")
    names = found.covariate.values[found.effect_value.values[:, 0] != ""].tolist()
    own = found.sel(
        covariate=one_of("covariate", names[0] if covariate is None else covariate, names)
    )
    values = [value for value in own.effect_value.values.tolist() if value]
    ranks, ax = own.effect_rank.values[: len(values)], axes(ax, (7, 4))
    shown = np.argsort(np.fmin.reduce(ranks) - np.fmax.reduce(ranks), kind="stable")[:_MOST_LINES]
    shown = shown[np.argsort(ranks[-1, shown], kind="stable")]
    try:
        places, line = np.array(values, float), "-"
    except ValueError:
        places, line = np.arange(len(values)) * 1.0, ":"
    if line == ":" or len(values) < 4:
        ax.set_xticks(places, short_names(values, 16), **AS_TYPED)
    # An item keeps its colour and marker from one covariate's plot to the next.
    styles = list(series_styles(short_names(found["item"].values, 24)))
    for item in shown:
        label, style = styles[item]
        ax.plot(places, ranks[:, item], linestyle=line, label=f" {label}", **style)
    ax.set_xlabel(short(own.covariate.item()), **AS_TYPED)
    ax.set_ylabel("expected rank (1 is best)")
    ax.invert_yaxis()
    ax.grid(alpha=0.3)
    legend(ax, ax, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
