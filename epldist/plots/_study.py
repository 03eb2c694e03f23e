"""Plots of simulation studies."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import one_of
from .._studies.measure import Measure
from .._studies.rates import all_pvalues, rate_measure, recovery_rates, rejection_rates, study_kind
from ._curves import curves, epl_gives_size, further_axes, new_figure, panels
from ._custom import draw_study
from ._style import AS_TYPED, GREY, axes, legend, series_styles, short


def _label(results: xr.Dataset, dim: str, value: Any) -> Any:
    """Return a label that the study has, by default its first."""
    labels = {str(label): label for label in np.atleast_1d(results[dim].values).tolist()}
    return labels[next(iter(labels)) if value is None else one_of(dim, str(value), labels)]


def _whole(results: xr.Dataset) -> xr.Dataset:
    """Give back their dimensions to labels that a selection made scalar."""
    dims = ("model", "n_items", "n_rankings", "refit", "test", "method")
    return results.expand_dims(
        [dim for dim in dims if dim in results.coords and dim not in results.dims]
    )


def power(
    results: xr.Dataset,
    model: str | None = None,
    refit: str | None = None,
    level: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Plot each test's rejection rate under one model, by K and N.

    With a ``[grid]``, the rate is drawn along its first axis, at the first labels of the others;
    select others beforehand.

    Parameters
    ----------
    results : xarray.Dataset
        A power study.
    model, refit : str, optional
        By default the study's first. Under "epl" the rate is the size, unless the order is given.
    level : float
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax = axes(ax, (7.5, 4))
    if further := further_axes(results):
        rates = _whole(rejection_rates(results, level))
        chosen = {"model": _label(rates, "model", model), "refit": _label(rates, "refit", refit)}
        place = {dim: [rates[dim].values.tolist().index(label)] for dim, label in chosen.items()}
        _draw_rate(ax, rate_measure(rates, results).at(place), further[0], "test", level)
    else:
        rates = _whole(rejection_rates(results, level))
        _draw_power(ax, rates, model, refit, epl_gives_size(results))
    legend(ax, ax, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _draw_rate(ax: Axes, rate: Measure, along: str, series: str, level: float | None) -> None:
    curves(ax, rate, along, [series], level)
    what = "share rejected" if series == "test" else "share recovered exactly"
    ax.set(ylim=(-0.03, 1.03), ylabel=what)


def _draw_power(
    ax: Axes, rates: xr.Dataset, model: str | None, refit: str | None, epl_is_null: bool
) -> None:
    model = _label(rates, "model", model)
    refit = _label(rates, "refit", refit)
    level = rates.attrs["level"]
    chosen = rates.sel(model=model).transpose("refit", "test", "n_items", "n_rankings")
    sizes, tests = rates.n_rankings.values, rates.test.values
    # N runs within each K, and a NaN after each K breaks the lines.
    x = np.arange(rates.sizes["n_items"])[:, None] * (len(sizes) + 0.5) + np.arange(len(sizes) + 1)
    for number, (test, style) in enumerate(series_styles(tests)):
        cell = chosen.sel(refit=refit, test=test)
        rate, error = (
            np.pad(cell[name].values, ((0, 0), (0, 1)), constant_values=np.nan).ravel()
            for name in ("rate", "rate_se")
        )
        dodge = 0.45 * ((number + 0.5) / len(tests) - 0.5)
        ax.errorbar(
            x.ravel() + dodge,
            rate,
            error,
            label=short(test),
            markersize=4,
            linewidth=1,
            elinewidth=0.5,
            **style,
        )
    ax.axhline(level, color=GREY, linestyle="--", linewidth=1)
    ax.set_xticks(x[:, :-1].ravel(), [str(n) for n in sizes] * len(x), fontsize=7, rotation=90)
    groups = ax.secondary_xaxis("top")
    groups.set_xticks(
        x[:, :-1].mean(axis=1), [f"K = {k}" for k in rates.n_items.values], fontsize=8
    )
    groups.tick_params(length=0)
    highest = np.nan_to_num((chosen.rate + chosen.rate_se).values).max()
    what = "size" if model == "epl" else "power"
    what = what if epl_is_null else "share rejected"
    top = max(3 * level, 1.05 * highest) if what == "size" else 1.03
    ax.set(xlabel="N", ylabel=what, ylim=(-0.03 * top, top))
    ax.set_title(f"{short(model)}, refit = {refit}", fontsize=9, **AS_TYPED)
    ax.grid(axis="y", alpha=0.3)


def null_pvalues(results: xr.Dataset, refit: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the distribution of each test's p-values under a true EPL, over all K and N.

    Parameters
    ----------
    results : xarray.Dataset
        A power study that includes the model "epl".
    refit : str, optional
        By default the study's first.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    pvalue = _whole(all_pvalues(results).to_dataset(name="p")).p
    refit = _label(results, "refit", refit)
    # Along the parameters of other models, the EPL's data sets only repeat.
    repeats = set(further_axes(results)) - {"top", "parameter_rho", "parameter_support"}
    pvalue = pvalue.isel(dict.fromkeys(repeats, 0)).sel(
        model=_label(results, "model", "epl"), refit=refit
    )
    ax = axes(ax)
    ax.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=1)
    grid, n = np.linspace(0, 1, 201), 0
    for number, (test, style) in enumerate(series_styles(pvalue.test.values)):
        values = pvalue.sel(test=test).values.ravel()
        values = np.sort(values[~np.isnan(values)])
        share = np.searchsorted(values, grid, side="right") / ((n := len(values)) or np.nan)
        ax.plot(
            grid,
            share,
            label=short(test),
            linewidth=1.2,
            markersize=4,
            markevery=(5 * number + 5, 40),
            **style,
        )
    ax.set(xlabel="p-value", ylabel="share of data sets at or below it", xlim=(0, 1), ylim=(0, 1))
    ax.set_title(f"True EPL, refit = {refit} ({n:,} data sets)", fontsize=10)
    legend(ax, ax, loc="upper left")
    return ax


def recovery(results: xr.Dataset, n_items: int | None = None, ax: Axes | None = None) -> Axes:
    """Plot each method's rate of exact recovery against N, or the first axis of a ``[grid]``.

    Parameters
    ----------
    results : xarray.Dataset
        A recovery study.
    n_items : int, optional
        By default the study's smallest K.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    rates = _whole(recovery_rates(results))
    n_items = _label(rates, "n_items", n_items)
    sizes, ax = rates.n_rankings.values, axes(ax)
    if further := further_axes(results):
        place = {"n_items": [rates.n_items.values.tolist().index(n_items)]}
        _draw_rate(ax, rate_measure(rates, results).at(place), further[0], "method", None)
        legend(ax, ax, loc="best")
        return ax
    for method, style in series_styles(rates.method.values):
        cell = rates.sel({"n_items": n_items, "method": method})
        ax.errorbar(
            sizes,
            cell.rate,
            cell.rate_se,
            label=short(method),
            markersize=5,
            elinewidth=0.7,
            **style,
        )
    ax.set_xscale("log")
    ax.set_xticks(sizes, [f"{n:,}" for n in sizes])
    ax.minorticks_off()
    ax.set(xlabel="N", ylabel="share recovered exactly", ylim=(-0.03, 1.03), title=f"K = {n_items}")
    ax.grid(axis="y", alpha=0.3)
    legend(ax, ax, loc="best")
    return ax


def study(results: xr.Dataset, level: float = 0.05, figure: Figure | None = None) -> Figure:
    """Plot a whole study: `power` for each model and refit, or `recovery` for each K.

    With a ``[grid]``, each of the first 24 combinations of the other axes has a panel. A custom
    study has one for each measure of `performance`, and one of `means` for each other result.

    Parameters
    ----------
    results : xarray.Dataset
    level : float
        The level of the study's tests.
    figure : matplotlib.figure.Figure, optional
        An empty figure, which is resized.

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure, kind = new_figure(figure), study_kind(results)
    if kind == "custom":
        draw_study(figure, results, level)
        return figure
    if further := further_axes(results):
        is_power = kind == "power"
        series = "test" if is_power else "method"
        rates = _whole(rejection_rates(results, level) if is_power else recovery_rates(results))
        rate = rate_measure(rates, results)
        places = list(rate.places([dim for dim in rate.sizes if dim not in (further[0], series)]))
        for place, ax in zip(places, panels(figure, len(places)), strict=False):
            own = rate.at({dim: [n] for dim, n in place.items()})
            _draw_rate(ax, own, further[0], series, level if is_power else None)
        legend(figure, figure.axes[-1], loc="outside lower center", ncols=4, fontsize=9)
        return figure
    if kind == "recovery":
        rate = rate_measure(_whole(recovery_rates(results)), results)
        sizes = [rate.labels("n_items")[place["n_items"]] for place in rate.places(["n_items"])]
        columns = min(len(sizes), 3)
        rows = -(-len(sizes) // columns)
        figure.set_size_inches(max(3.7 * columns, 6), 3.4 * rows)
        for number, k in enumerate(sizes, 1):
            recovery(results, k, figure.add_subplot(rows, columns, number))
        return figure
    rates = _whole(rejection_rates(results, level))
    wanted = rate_measure(rates, results).places(["model"])
    models, refits = [rates.model.values[place["model"]] for place in wanted], rates.refit.values
    figure.set_size_inches(max(2.6 * len(models), 7), 3.1 * len(refits) + 0.4)
    table = figure.subplots(len(refits), len(models), squeeze=False)
    for (row, column), ax in np.ndenumerate(table):
        _draw_power(ax, rates, models[column], refits[row], epl_gives_size(results))
    legend(
        figure,
        table[0, 0],
        loc="outside lower center",
        ncols=8 if len(models) > 3 else 4,
        fontsize=9,
    )
    return figure
