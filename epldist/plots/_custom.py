"""Plots of custom studies: the means of their results, and the performance of their methods."""

import math

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import InputError, one_of
from .._studies.estimates import INPUTS
from .._studies.measure import Measure
from .._studies.performance import has_estimates, performance_measures
from .._studies.rates import mean_measures
from ._curves import MOST_PANELS, curves, new_figure, panels
from ._style import axes, legend

# More lines than this are hard to tell apart.
_READABLE_LINES = 12
_BEST_AT_ZERO = ("bias", "se_error", "precision_gain", "mse_difference")


def means(
    results: xr.Dataset, name: str | None = None, along: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the mean of one of a custom study's results along an axis, with its Monte Carlo error.

    Each method, and each of the result's own labels, has a line. So has each label of the next
    axis, if the lines stay few. Any other axes stay at their first label.

    Parameters
    ----------
    results : xarray.Dataset
        A custom study.
    name, along : str, optional
        By default the first result, and the first axis; or the result's labels, if they are many.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    found = {mean.name: mean for mean in mean_measures(results)}
    name = one_of("name of a result", next(iter(found), "") if name is None else name, found)
    ax = axes(ax)
    _draw_in_one_panel(ax, results, found[name], along, None)
    _own_legend(ax)
    return ax


def performance(
    results: xr.Dataset,
    measure: str = "bias",
    *,
    along: str | None = None,
    reference: str | None = None,
    level: float = 0.95,
    figure: Figure | None = None,
) -> Figure:
    """Plot a measure of `epldist.performance` along an axis, with a line for each method.

    Each of the first 24 combinations of the other axes, and of the estimates' labels, has a panel.
    Bars are one Monte Carlo standard error.

    Parameters
    ----------
    results : xarray.Dataset
        A study with ``estimate`` and ``truth``, or whatever else `epldist.performance` takes.
    measure : str
        Such as "bias", "mse" or "coverage".
    along : str, optional
        By default the first axis, or the longest if the panels would be too many.
    reference, level
        As in `epldist.performance`.
    figure : matplotlib.figure.Figure, optional
        An empty figure, which is resized.

    Returns
    -------
    matplotlib.figure.Figure
    """
    found = {own.name: own for own in performance_measures(results, reference, level)}
    chosen = found[one_of("measure", measure, found)]
    if along is not None:
        one_of("axis", along, chosen.sizes)
    figure = new_figure(figure)
    draw_measure(figure, chosen, along, level)
    return figure


def draw_measure(figure: Figure, measure: Measure, along: str | None, level: float) -> None:
    """Fill a figure with one measure: a line for each method, and panels for the rest."""
    sizes = measure.sizes
    if along is None:
        others = [dim for dim in sizes if dim != "method"]
        along = _first_axis(measure, others)
        if math.prod(sizes[dim] for dim in others if dim != along) > MOST_PANELS:
            along = max(others, key=lambda dim: sizes[dim])
    series = ["method"] if "method" in sizes and along != "method" else []
    places = list(measure.places([dim for dim in sizes if dim != along and dim not in series]))
    for place, ax in zip(places, panels(figure, len(places)), strict=False):
        own = measure.at({dim: [position] for dim, position in place.items()})
        curves(ax, own, along, series, _target(measure, level))
        # On a scale of its own, a panel with nothing but noise would look as bad as any.
        if measure.name in ("coverage", "rejection") and ax is not figure.axes[0]:
            ax.sharey(figure.axes[0])
            ax.autoscale(axis="y")
    if series and places:
        legend(figure, figure.axes[0], loc="outside lower center", ncols=4, fontsize=9)


def draw_means(figure: Figure, results: xr.Dataset, found: list[Measure]) -> None:
    """Fill a figure with a panel for each mean."""
    for mean, ax in zip(found, panels(figure, len(found)), strict=False):
        _draw_in_one_panel(ax, results, mean, None, None)
    _legends(figure)


def draw_study(figure: Figure, results: xr.Dataset, level: float) -> None:
    """Fill a figure with a panel for each measure of performance, and for each other mean."""
    found = mean_measures(results)
    try:
        measures = performance_measures(results, None, 1 - level) if has_estimates(results) else []
    except InputError:  # the results only share those names, and their means can still be drawn
        measures = []
    if measures:
        found = [mean for mean in found if mean.name not in INPUTS]
    drawn = [(measure, _target(measure, 1 - level)) for measure in worth_drawing(measures)]
    drawn += [(mean, None) for mean in found]
    for (measure, target), ax in zip(drawn, panels(figure, len(drawn)), strict=False):
        _draw_in_one_panel(ax, results, measure, None, target)
    _legends(figure)
    varied = [dim for dim in results["status"].dims[:-1] if results.sizes[dim] > 1]
    if len(set(varied) - {"method"}) > 1 and not figure.get_suptitle():
        note = (
            "An axis that a panel's title names is held at that label; other cells are not shown."
        )
        figure.suptitle(note, fontsize=9)


def worth_drawing(measures: list[Measure]) -> list[Measure]:
    """Leave out the count of missing estimates if there are none."""
    return [own for own in measures if own.name != "n_missing" or own.value.any()]


def _target(measure: Measure, level: float) -> float | None:
    if measure.name == "coverage":
        return level
    return 0.0 if measure.name in _BEST_AT_ZERO else None


def _first_axis(measure: Measure, dims: list[str]) -> str | None:
    """Return the first of these dimensions that varies, or else the first."""
    return min(dims, key=lambda dim: measure.sizes[dim] == 1, default=None)


def _draw_in_one_panel(
    ax: Axes, results: xr.Dataset, measure: Measure, along: str | None, target: float | None
) -> None:
    sizes = measure.sizes
    grid = [dim for dim in sizes if dim in results["status"].dims and dim != "method"]
    labelled = [dim for dim in sizes if dim not in results["status"].dims]
    always_shown = [dim for dim in sizes if dim not in grid]

    def n_lines(dims: list[str]) -> int:
        return math.prod(sizes[dim] for dim in dims if dim != along)

    if along is not None:
        one_of("axis", along, sizes or ["all"])
        along = along if sizes else None
    else:
        along = _first_axis(measure, grid + labelled)
        if labelled and n_lines(always_shown) > _READABLE_LINES:
            along = max(labelled, key=lambda dim: sizes[dim])
    series = [dim for dim in always_shown if dim != along]
    next_axis = [dim for dim in grid if dim != along and sizes[dim] > 1][:1]
    if n_lines(series) == 1 or n_lines(series + next_axis) <= _READABLE_LINES:
        series += next_axis
    curves(ax, measure, along, series, target)


def _own_legend(ax: Axes) -> None:
    n_lines = len(ax.containers)
    if n_lines > 5:
        columns = -(-n_lines // 21)
        legend(ax, ax, loc="upper left", bbox_to_anchor=(1, 1), fontsize=6, ncols=columns)
    elif n_lines > 1:
        legend(ax, ax, loc="best")


def _legends(figure: Figure) -> None:
    """Give the figure one legend if its panels have the same lines, and else each its own."""
    names = {tuple(line.get_label() for line in ax.containers) for ax in figure.axes}
    if len(names) == 1 and len(names.pop()) > 1:
        legend(figure, figure.axes[0], loc="outside lower center", ncols=3)
    else:
        for ax in figure.axes:
            _own_legend(ax)
