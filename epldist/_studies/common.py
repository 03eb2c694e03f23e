"""What all kinds of study share: simulated data sets, their record, and lists in a study file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._analyses.plugins import Function
from .._core.rows.streams import stream
from .._data.rankings import Rankings
from .._errors import InputError, shown
from .._models.simulation import Truth, draw_sample, draw_truth
from .._results.variables import Variable
from .._storage.damage import DONE, FAILED, PENDING
from .._storage.growing import Cell
from .grid import Grid

Record = dict[str, Any]

EVERY_STUDY = {
    "true_rho": Variable(
        ("stage",), "true reference order of an EPL; 0 where there is none", "int16"
    ),
    "true_support": Variable(("item",), "true support of an EPL"),
    "error": Variable((), "why the data set failed, if it did", "str"),
    "status": Variable((), f"{PENDING}: not computed, {DONE}: done, {FAILED}: failed", "int8"),
}


# The keys of the kinds that simulate rankings themselves.
SIMULATION_KEYS = ("n_items", "n_rankings", "top", "parameters")


def slots(grid: Grid) -> dict[str, list[Any]]:
    """Return the labels of the dimensions that run to the largest number of items."""
    return {
        dim: list(range(1, max(grid.axes["n_items"]) + 1)) for dim in ("stage", "item", "position")
    }


def top_of(grid: Grid, cell: Cell) -> int | None:
    """Return the number of places that a cell's rankings are cut to, if they are."""
    top: int | None = grid.labels(cell).get("top", grid.settings.get("top"))
    return top


def generate(
    grid: Grid, cell: Cell, dataset: int, own_model: Function | None = None
) -> tuple[Rankings, Truth, int]:
    """Return a data set, its true parameters, and the seed of its bootstrap.

    The key of its stream leaves the further axes out, so that cells which differ only in those
    share their random numbers, as do studies that differ only in a parameter.
    """
    labels, top = grid.labels(cell), top_of(grid, cell)
    model, k, n = labels.get("model", "epl"), labels["n_items"], labels["n_rankings"]
    key = (int(grid.seed), model, k, n, dataset)
    rng = stream(*key, "data")
    seed = int(stream(*key, "seed").integers(2**63))
    if own_model is None:
        given = {name: v for name, v in grid.given(cell).items() if name != "top"}
        ranges = grid.parameters | {
            name: [v, v] if isinstance(v, float) else v for name, v in given.items()
        }
        truth = draw_truth(model, k, ranges, rng)
        data = draw_sample(model, truth, n, rng)
        return data._top(top) if top else data, truth, seed
    data = own_model(k, n, rng)
    if not isinstance(data, Rankings):
        raise InputError(
            f"the model {shown(model)} must return Rankings, got {type(data).__name__}"
        )
    if (data.n_items, data.n_rankings) != (k, n):
        raise InputError(
            f"the model {shown(model)} was asked for {n} rankings of {k} items, "
            f"and gave {data.n_rankings} of {data.n_items}"
        )
    return data._top(top) if top else data, {}, seed


def true_values(truth: Truth) -> Record:
    """Return the true parameters as they are stored. `regenerate` gives the others too."""
    others = "share", "spread", "supports", "dampening", "factors", "loading_sd", "loadings"
    return {f"true_{name}": value for name, value in truth.items() if name not in others}


def required(spec: Mapping[str, Any], key: str) -> Any:
    """Return the value of a key that has no default."""
    if key not in spec:
        raise InputError(f"the key '{key}' is missing; add it")
    return spec[key]


def as_list(value: Any) -> list[Any]:
    """Let a single value stand for a list of one."""
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


def distinct(key: str, values: list[Any]) -> list[Any]:
    """Return values of which there are some, and no two alike."""
    if not values or len(set(values)) < len(values):
        raise InputError(f"{key} must list at least one value and none twice, got {shown(values)}")
    return values
