"""Drawing any data set of a study again."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .._analyses.plugins import resolve
from .._data.rankings import Rankings
from .._data.validation import whole_number
from .._errors import InputError, one_of
from .._models.simulation import MODELS
from .._storage.location import Url
from .common import generate
from .custom import generator
from .grid import DIMENSIONS, NUMERICS_VERSION, Grid
from .opening import open_results


def regenerate(
    results: xr.Dataset | Url, *, dataset: int, **labels: Any
) -> tuple[Rankings | np.random.Generator, dict[str, Any]]:
    """Draw one data set of a study again, whether it finished, failed or has yet to run.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        A study's results, or its store.
    dataset : int
        The data set's number, from 1.
    **labels
        Its label on each axis: ``n_items``, ``n_rankings``, and any of ``[grid]``. ``model`` is
        "epl" by default, and may be your own function or its ``"module:function"``. With
        ``generate``, a ``method`` asks for that method's generator.

    Returns
    -------
    data : Rankings or numpy.random.Generator
        For a custom study, the generator.
    truth : dict
        The true parameters of a built-in model and, in a power study, the ``seed`` with which
        `check` repeats the stored p-values. For a custom study, the other arguments of the trial,
        or of ``generate``.
    """
    attrs = (results if isinstance(results, xr.Dataset) else open_results(results)).attrs
    if "study" not in attrs:
        raise InputError("these results are not a study's, so they have no data sets to regenerate")
    if attrs["numerics_version"] != NUMERICS_VERSION:
        raise InputError(
            f"this study's data sets can be drawn again only by epldist {attrs['epldist_version']}"
        )
    grid, function = Grid.from_json(attrs["study"]), None
    if grid.kind != "custom":
        model, models = labels.pop("model", "epl"), grid.axes.get("model", ["epl"])
        if isinstance(model, str) and model not in MODELS and model in models:
            raise InputError(
                f"'{model}' is a model of your own; pass the function, or its 'module:function'"
            )
        ((name, function),) = resolve("model", model, MODELS).items()
        labels = {DIMENSIONS.get(key, key): label for key, label in labels.items()}
        labels |= (
            {"model": one_of("model in this study", name, models)}
            if name != "epl" or "model" in grid.axes
            else {}
        )
    for name in labels:
        one_of("axis of this study", name, grid.axes)
    method = None
    if grid.methods:
        if "method" in labels:
            method = one_of("method in this study", labels["method"], grid.methods)
        grid = replace(grid, axes={name: grid.axes[name] for name in grid.further_axes})
    cell = tuple(_label(name, own, labels.get(name)) for name, own in grid.axes.items())
    number = whole_number("dataset", dataset, 1, grid.n_datasets)
    if grid.kind == "custom":
        return generator(grid, grid.labels(cell), number, method), grid.labels(cell)
    data, truth, seed = generate(grid, cell, number, function)
    return data, truth | ({"seed": seed} if "n_resamples" in grid.settings else {})


def _label(axis: str, labels: list[Any], given: Any) -> Any:
    if given in labels:
        return labels[labels.index(given)]
    return labels[
        list(map(str, labels)).index(one_of(f"{axis} in this study", str(given), map(str, labels)))
    ]
