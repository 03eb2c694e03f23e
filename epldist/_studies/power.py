"""Studies of the size and power of tests."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._analyses.eligibility import HIDDEN_POSITIONS, meaningless, usable
from .._analyses.factors import GROUPS_OR_FACTORS, check_factors, factor_ladders
from .._analyses.goodness import REFITS, Bootstrap
from .._analyses.ladder import MAX_GROUPS, here, ladder
from .._analyses.plugins import Choices, by_name, resolve, resolve_tests
from .._core.likelihood.layout import Curve, ParameterLayout
from .._core.likelihood.mixing import Mixing
from .._core.likelihood.predictor import Predictor
from .._core.orders.search import solve
from .._core.rows.batch import Rows
from .._data.validation import MAX_RESAMPLES, check_order, whole_number
from .._errors import InputError, one_of
from .._models.simulation import MODELS
from .._models.specification import DAMPENINGS, Specification
from .._results.variables import BOUNDARY, FIT, STATISTIC, Variable
from .._storage.growing import Cell
from .common import (
    EVERY_STUDY,
    SIMULATION_KEYS,
    Record,
    as_list,
    distinct,
    generate,
    required,
    slots,
    true_values,
)
from .grid import Grid, Study

KEYS = (*SIMULATION_KEYS, "models", "n_resamples", "refit", "tests", "fit")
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
    spec: Mapping[str, Any], folder: Path | None, axes: dict[str, list[Any]]
) -> tuple[dict[str, list[Any]], dict[str, Any], dict[str, Choices]]:
    """Return this kind's own axes, its settings, and the functions that they name."""
    functions = {
        "models": resolve("model", required(spec, "models"), MODELS, folder),
        "tests": resolve_tests(spec.get("tests"), folder),
    }
    refits = [one_of("refit", refit, REFITS) for refit in as_list(spec.get("refit", "support"))]
    tops = axes.get("top", [spec["top"]] if "top" in spec else [])
    fit = _fit(spec.get("fit", {}), axes["n_items"], refits)
    if 1 in tops:
        raise InputError("first choices alone fit any EPL exactly; set top to 2 or more")
    # A complete ranking stands in for the data sets, to ask which tests suit the model.
    rows, curve = Rows.of(np.arange(3)[None], np.ones(1), 3), Curve("steady", 3, 2)
    layout = ParameterLayout(
        Predictor(3), fit.get("groups", 1), mixing=Mixing(fit.get("factors", 0))
    )
    reasons = meaningless(rows, layout.changed(curve=curve if "dampening" in fit else None))
    reasons |= {"t_min": HIDDEN_POSITIONS} if tops else {}
    functions["tests"], _ = usable(functions["tests"], reasons, by_name(spec.get("tests")))
    settings = {
        "n_resamples": whole_number("n_resamples", spec.get("n_resamples", 1000), 1, MAX_RESAMPLES),
        "refit": distinct("refit", refits),
        "tests": list(functions["tests"]),
    }
    return {"model": list(functions["models"])}, settings | ({"fit": fit} if fit else {}), functions


def _fit(table: Mapping[str, Any], sizes: list[int], refits: list[str]) -> dict[str, Any]:
    """Validate the ``[fit]`` table, which names the model that is tested."""
    keys = "rho", "groups", "dampening", "factors"
    fit = {one_of("key in [fit]", key, keys): value for key, value in table.items()}
    for k in sizes if "rho" in fit else ():
        order = (check_order(fit["rho"], k) + 1).tolist()
        fit["rho"] = fit["rho"] if isinstance(fit["rho"], str) else order
    if "dampening" in fit:
        one_of("dampening", fit["dampening"], DAMPENINGS)
    if (groups := whole_number("fit.groups", fit.pop("groups", 1), 1, MAX_GROUPS)) > 1:
        fit["groups"] = groups
    if factors := check_factors(fit.pop("factors", 0)):
        fit["factors"] = factors
        if groups > 1:
            raise InputError(GROUPS_OR_FACTORS)
        if {"full", "posterior"} & set(refits):
            raise InputError("the refits 'full' and 'posterior' do not cover factors; drop them")
    if "rho" in fit and "full" in refits:
        raise InputError(
            "refit 'full' re-estimates the order, so it cannot go with fit.rho; drop one"
        )
    if fit.keys() - {"rho"} and "posterior" in refits:
        raise InputError("the posterior is for one group with no dampening; drop that refit")
    return fit


def variables(grid: Grid) -> tuple[dict[str, Variable], dict[str, list[Any]]]:
    """Return one data set's variables, and the labels of their dimensions."""
    return VARIABLES, slots(grid) | {
        "refit": grid.settings["refit"],
        "test": grid.settings["tests"],
    }


def compute(study: Study, cell: Cell, dataset: int) -> Record:
    """Draw one data set, and test it as `check` would. Of groups, the largest is recorded."""
    settings, own = study.grid.settings, study.functions["models"][study.grid.labels(cell)["model"]]
    (data, truth, seed), fit = generate(study.grid, cell, dataset, own), settings.get("fit", {})
    tests = {name: study.functions["tests"][name] for name in settings["tests"]}
    spec = Specification(data)
    layout, given = spec.model(fit.get("rho"), fit.get("dampening"))
    if "factors" in fit:
        ladders = factor_ladders(spec.rows, layout, given, fit["factors"])
        mle = max((own[-1] for own in ladders), key=lambda own: own.loglik)
    else:
        single = solve(spec.rows, layout, given)[0]
        *_, mle = ladder(single, given, fit.get("groups", 1), False, here)
    bootstrap = Bootstrap(mle, spec, seed, given=given)
    tested = bootstrap.test(tests, settings["refit"], settings["n_resamples"])
    return true_values(truth) | {
        "pvalue": tested.pvalue,
        "combined_pvalue": tested.combined_pvalue,
        "statistic": tested.statistic,
        "rho": mle.model.orders[0, 0] + 1,
        "support": mle.model.support[0, 0],
        "loglik": mle.loglik,
        "boundary": float(mle.boundary),
    }
