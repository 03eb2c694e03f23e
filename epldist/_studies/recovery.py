"""Studies of how often estimators find the reference order."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._analyses.costs import replicate_seconds, search_seconds
from .._analyses.eligibility import HIDDEN_POSITIONS
from .._analyses.plugins import Choices, resolve
from .._core.orders.heuristics import HEURISTICS
from .._core.orders.space import canonical
from .._core.rows.indexing import invert
from .._errors import InputError, shown
from .._labelled.order import ESTIMATORS
from .._labelled.validation import permutation
from .._labelled.variables import Variable
from .._storage.growing import Cell
from .common import EVERY_STUDY, Record, generate, true_values
from .grid import Study

KEYS = ("methods",)
DIMENSIONS = {"method": "methods"}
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
    spec: Mapping[str, Any], folder: Path | None
) -> tuple[dict[str, list[Any]], dict[str, Any], dict[str, Choices]]:
    """Return this kind's own axes, its settings, and the functions that they name."""
    default = ["mle"] if "top" in spec else list(ESTIMATORS)
    methods = resolve("method", spec.get("methods", default), ESTIMATORS, folder)
    for name in methods if "top" in spec else ():
        if name in HEURISTICS:
            raise InputError(
                f"the method '{name}' cannot go with top: {HIDDEN_POSITIONS}; leave it out"
            )
    return {}, {"methods": list(methods)}, {"methods": methods}


def seconds(study: Study, cell: Cell) -> float:
    """Return the rough cost of one data set."""
    (k, n), methods = cell, study.grid.settings["methods"]
    search = search_seconds(k, n, thorough=True) * ("mle" in methods)
    return len(methods) * (0.002 + 8 * replicate_seconds(k, n)) + search


def compute(study: Study, cell: Cell, dataset: int) -> Record:
    """Draw one data set from an EPL, and score each method's order."""
    k, n = cell
    data, truth, _ = generate(study.grid, "epl", k, n, dataset)
    batch = data._batch()
    estimates = []
    for name in study.grid.settings["methods"]:
        own = study.functions["methods"][name]
        # Estimators see the data alone: the truth only scores them, below.
        rho = (
            ESTIMATORS[name](batch)
            if own is None
            else permutation(f"the order from {shown(name)}", own(data), k)
        )
        estimates.append(rho.astype(int))
    # The positions below a top cannot be told apart, so their own order is not scored.
    classes = np.minimum(np.arange(k), int(study.grid.settings.get("top") or k))
    stages = invert(canonical(np.array([truth["rho"] - 1, *estimates]), classes)).astype(int)
    gaps = stages[1:] - stages[0]
    return true_values(truth) | {
        "recovered": (gaps == 0).all(axis=1),
        "spearman": 1 - 6 * (gaps**2).sum(axis=1) / (k**3 - k),
        "rho": np.array(estimates) + 1,
    }
