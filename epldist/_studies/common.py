"""What all kinds of study share: simulated data sets, their record, and lists in a study file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._analyses.plugins import Function
from .._core.rows.streams import stream
from .._errors import InputError, shown
from .._labelled.rankings import Rankings
from .._labelled.simulation import Truth, draw_sample, draw_truth
from .._labelled.variables import Variable
from .._storage.damage import DONE, FAILED, PENDING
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


def generate(
    grid: Grid, model: str, k: int, n: int, dataset: int, own_model: Function | None = None
) -> tuple[Rankings, Truth, int]:
    """Return a data set, its true parameters, and the seed of its bootstrap."""
    key = (int(grid.seed), model, k, n, dataset)
    rng = stream(*key, "data")
    seed = int(stream(*key, "seed").integers(2**63))
    if own_model is None:
        truth = draw_truth(model, k, grid.parameters, rng)
        return _cut(grid, draw_sample(model, truth, n, rng)), truth, seed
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
    return _cut(grid, data), {}, seed


def _cut(grid: Grid, data: Rankings) -> Rankings:
    # The key of the stream leaves `top` out, so studies that differ in it share their rankers.
    return data._top(grid.settings["top"]) if "top" in grid.settings else data


def true_values(truth: Truth) -> Record:
    """Return the true parameters as they are stored. `regenerate` gives the others too."""
    others = "share", "spread", "supports", "dampening"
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
