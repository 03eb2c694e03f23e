"""Studies of how often estimators find the reference order."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._analyses.eligibility import HIDDEN_POSITIONS
from .._analyses.order import ESTIMATORS
from .._analyses.plugins import Choices, resolve
from .._core.orders.heuristics import HEURISTICS
from .._core.orders.space import canonical
from .._core.rows.indexing import invert
from .._data.validation import permutation
from .._errors import InputError, shown
from .._results.variables import Variable
from .._storage.growing import Cell
from .common import EVERY_STUDY, SIMULATION_KEYS, Record, generate, slots, top_of, true_values
from .grid import Grid, Study

KEYS = (*SIMULATION_KEYS, "methods")
VARIABLES = {
    "recovered": Variable(
        ("method",), "1 if the estimated order is the true one, else 0; NaN where unfinished"
    ),
    "spearman": Variable(
        ("method",), "correlation of the true and estimated stage of each position"
    ),
    "rho": Variable(
        ("method", "stage"), "estimated reference order; 0 where there is none", "int16"
    ),
    **EVERY_STUDY,
}


def configure(
    spec: Mapping[str, Any], folder: Path | None, axes: dict[str, list[Any]]
) -> tuple[dict[str, list[Any]], dict[str, Any], dict[str, Choices]]:
    """Return this kind's own axes, its settings, and the functions that they name."""
    cut = "top" in spec or "top" in axes
    default = ["mle"] if cut else list(ESTIMATORS)
    methods = resolve("method", spec.get("methods", default), ESTIMATORS, folder)
    for name in methods if cut else ():
        if name in HEURISTICS:
            raise InputError(
                f"the method '{name}' cannot go with top: {HIDDEN_POSITIONS}; leave it out"
            )
    return {}, {"methods": list(methods)}, {"methods": methods}


def variables(grid: Grid) -> tuple[dict[str, Variable], dict[str, list[Any]]]:
    """Return one data set's variables, and the labels of their dimensions."""
    return VARIABLES, slots(grid) | {"method": grid.settings["methods"]}


def compute(study: Study, cell: Cell, dataset: int) -> Record:
    """Draw one data set from an EPL, and score each method's order."""
    data, truth, _ = generate(study.grid, cell, dataset)
    rows, k = data._batch(), data.n_items
    estimates = []
    for name in study.grid.settings["methods"]:
        own = study.functions["methods"][name]
        # Estimators see the data alone: the truth only scores them, below.
        rho = (
            ESTIMATORS[name](rows)
            if own is None
            else permutation(f"the order from {shown(name)}", own(data), k)
        )
        estimates.append(rho.astype(int))
    # The positions below a top cannot be told apart, so their own order is not scored.
    classes = np.minimum(np.arange(k), top_of(study.grid, cell) or k)
    stages = invert(canonical(np.array([truth["rho"] - 1, *estimates]), classes)).astype(int)
    gaps = stages[1:] - stages[0]
    return true_values(truth) | {
        "recovered": (gaps == 0).all(axis=1),
        "spearman": 1 - 6 * (gaps**2).sum(axis=1) / (k**3 - k),
        "rho": np.array(estimates) + 1,
    }
