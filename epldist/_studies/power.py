"""Studies of the size and power of tests."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._analyses.costs import check_seconds, search_seconds
from .._analyses.eligibility import HIDDEN_POSITIONS, usable
from .._analyses.goodness import REFITS, Bootstrap
from .._analyses.plugins import Choices, by_name, resolve, resolve_tests
from .._core.orders.search import solve
from .._errors import InputError, one_of
from .._labelled.simulation import MODELS
from .._labelled.specification import Specification
from .._labelled.validation import MAX_RESAMPLES, whole_number
from .._labelled.variables import BOUNDARY, FIT, STATISTIC, Variable
from .._storage.growing import Cell
from .common import EVERY_STUDY, Record, as_list, distinct, generate, required, true_values
from .grid import Study

KEYS = ("models", "n_resamples", "refit", "tests")
# The dimensions that the settings label.
DIMENSIONS = {"refit": "refit", "test": "tests"}
VARIABLES = {
    "pvalue": Variable(("refit", "test"), "bootstrap p-value; NaN where unfinished"),
    "combined_pvalue": Variable(("refit",), "smallest p-value of the study's tests, calibrated"),
    "statistic": STATISTIC,
    **FIT,
    "boundary": Variable((), f"1 if {BOUNDARY}"),
    "true_centre": Variable(
        ("position",), "central ordering of a Mallows model; 0 where there is none", "int16"
    ),
    "true_theta": Variable((), "concentration of a Mallows model"),
    "true_means": Variable(("item",), "mean scores of a Thurstone model"),
    "true_variance": Variable((), "variance of the scores of a Thurstone model"),
    **EVERY_STUDY,
}


def configure(
    spec: Mapping[str, Any], folder: Path | None
) -> tuple[dict[str, list[Any]], dict[str, Any], dict[str, Choices]]:
    """Return this kind's own axes, its settings, and the functions that they name."""
    functions = {
        "models": resolve("model", required(spec, "models"), MODELS, folder),
        "tests": resolve_tests(spec.get("tests"), folder),
    }
    if "top" in spec:
        if spec["top"] == 1:
            raise InputError("first choices alone fit any EPL exactly; set top to 2 or more")
        reasons = {"t_min": HIDDEN_POSITIONS}
        functions["tests"], _ = usable(functions["tests"], reasons, by_name(spec.get("tests")))
    refits = [one_of("refit", refit, REFITS) for refit in as_list(spec.get("refit", "support"))]
    settings = {
        "n_resamples": whole_number("n_resamples", spec.get("n_resamples", 1000), 1, MAX_RESAMPLES),
        "refit": distinct("refit", refits),
        "tests": list(functions["tests"]),
    }
    return {"model": list(functions["models"])}, settings, functions


def seconds(study: Study, cell: Cell) -> float:
    """Return the rough cost of one data set."""
    (_, k, n), settings = cell, study.grid.settings
    each = check_seconds(k, n, settings["refit"], study.functions["tests"])
    each *= 10 if "top" in settings else 1
    chains = ("posterior" in settings["refit"]) * (1 + 1e-4 * k * n)
    return chains + search_seconds(k, n, thorough=True) + settings["n_resamples"] * each


def compute(study: Study, cell: Cell, dataset: int) -> Record:
    """Draw one data set, and test it as `check` would."""
    (model, k, n), settings = cell, study.grid.settings
    data, truth, seed = generate(study.grid, model, k, n, dataset, study.functions["models"][model])
    tests = {name: study.functions["tests"][name] for name in settings["tests"]}
    spec = Specification(data)
    solution = solve(spec.rows, *spec.model(None, None))[0]
    bootstrap = Bootstrap(solution, spec, seed)
    tested = bootstrap.test(tests, settings["refit"], settings["n_resamples"])
    return true_values(truth) | {
        "pvalue": tested.pvalue,
        "combined_pvalue": tested.combined_pvalue,
        "statistic": tested.statistic,
        "rho": solution.model.orders[0, 0] + 1,
        "support": solution.model.support[0, 0],
        "loglik": solution.loglik,
        "boundary": float(solution.boundary),
    }
