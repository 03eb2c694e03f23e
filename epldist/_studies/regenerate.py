"""Drawing any data set of a study again."""

from collections.abc import Callable

import xarray as xr

from .._analyses.plugins import resolve
from .._errors import InputError, one_of
from .._labelled.rankings import Rankings
from .._labelled.simulation import MODELS, Truth
from .._labelled.validation import whole_number
from .._storage.location import Url
from .common import generate
from .grid import NUMERICS_VERSION, Grid
from .opening import open_results


def regenerate(
    results: xr.Dataset | Url,
    *,
    n_items: int,
    n_rankings: int,
    dataset: int,
    model: str | Callable[..., Rankings] = "epl",
) -> tuple[Rankings, Truth]:
    """Draw one data set of a study again, whether it finished, failed or has yet to run.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        A study's results, or its store.
    n_items, n_rankings, dataset : int
        The data set's labels; data sets are numbered from 1.
    model : str or callable
        A built-in model's name, or your own function or its ``"module:function"``.

    Returns
    -------
    data : Rankings
    truth : dict
        The true parameters of a built-in model and, in a power study, the ``seed`` with which
        `check` repeats the stored p-values.
    """
    attrs = (results if isinstance(results, xr.Dataset) else open_results(results)).attrs
    if "study" not in attrs:
        raise InputError("these results are not a study's, so they have no data sets to regenerate")
    if attrs["numerics_version"] != NUMERICS_VERSION:
        raise InputError(
            f"this study's data sets can be drawn again only by epldist {attrs['epldist_version']}"
        )
    grid = Grid.from_json(attrs["study"])
    if isinstance(model, str) and model not in MODELS and model in grid.axes.get("model", []):
        raise InputError(
            f"'{model}' is a model of your own; pass the function, or its 'module:function'"
        )
    ((name, function),) = resolve("model", model, MODELS).items()
    one_of("model in this study", name, grid.axes.get("model", ["epl"]))
    for axis, value in (("n_items", n_items), ("n_rankings", n_rankings)):
        one_of(
            f"{axis} in this study", str(whole_number(axis, value, 1)), map(str, grid.axes[axis])
        )
    number = whole_number("dataset", dataset, 1, grid.n_datasets)
    data, truth, seed = generate(grid, name, int(n_items), int(n_rankings), number, function)
    return data, truth | ({"seed": seed} if "n_resamples" in grid.settings else {})
