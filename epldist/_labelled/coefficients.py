"""A fit's coefficients, against a base item, with their errors and joint tests."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.special import chdtrc, ndtr

from .._core.fitting.precision import robust_covariance, wald
from .._core.fitting.solution import Solution
from .._core.likelihood.model import Model
from .._core.rows.indexing import Array
from .._errors import listed
from .specification import Specification

# Without weights or clusters, robust errors are left out where they would cost more than this.
_MOST_WORK = 5e9
# An item is rare if it is in fewer rankings than this, and in a fifth as many as most items.
_RARE = 10


def estimates(spec: Specification, models: Model) -> Array:
    """Return the (S, G, n) coefficients of some models."""
    return np.asarray(spec.contrasted(models.form.sharpest(models.point)[0]))


def precision_values(spec: Specification, solution: Solution) -> tuple[dict[str, Any], Array]:
    """Return the variables of the coefficients and the sharpness, and the covariance to trust."""
    model, usual = solution.model, solution.exact_covariance()
    robust, g = np.full(usual.shape, np.nan), model.form.n_groups
    if spec.robust or len(usual) ** 2 * solution.rows.n_rows < _MOST_WORK:
        robust = robust_covariance(solution, usual)
    trusted, own = robust if spec.robust else usual, slice(None) if g > 1 else 0
    found = estimates(spec, model)[0]
    values, tables = {"estimate": found[own]}, []
    for name, covariance in (("estimate_se", usual), ("estimate_robust_se", robust)):
        tables.append(_contrasted(spec, solution.coefficient_covariance(covariance), g))
        variance = tables[-1].diagonal().reshape(found.shape)[own]
        values[name] = np.sqrt(np.where(variance >= 0, variance, np.nan))
    if spec.encoding is not None:
        terms = np.tile(spec.terms, g)
        sets = (terms == term.name for term in spec.encoding.terms)
        tests = [wald(found.ravel()[on], tables[spec.robust][on][:, on]) for on in sets]
        values |= dict(
            zip(("term_statistic", "term_df", "term_pvalue"), zip(*tests, strict=True), strict=True)
        )
    if (sharpness := model.form.sharpest(model.point)[1]) is not None:
        values |= {
            "sharpness": sharpness[0, :-1],
            "sharpness_se": solution.sharpness_se(trusted)[:-1],
        }
    return values, trusted


def _contrasted(spec: Specification, covariance: Array, g: int) -> Array:
    for _ in range(2):
        covariance = (
            spec.contrasted(covariance.reshape(len(covariance), g, -1))
            .reshape(len(covariance), -1)
            .T
        )
    return covariance


def constants_test(spec: Specification, solution: Solution, free: Solution) -> dict[str, Any]:
    """Test whether attributes of the items do as well as the `free` constants of another fit."""
    own, k = free.model.form, free.rows.n_items
    if (df := own.n_parameters - solution.model.form.n_parameters) < 1 or spec.encoding is None:
        return {}
    statistic = 2 * max(0, free.loglik - solution.loglik)
    if spec.robust:  # the ratio is then no chi-squared, so the constants are tested directly
        span = np.vstack([np.ones(k), spec.encoding.typical.T[spec.encoding.of_items]])
        apart = null_space(span).T @ np.eye(k, own.n_coefficients)
        covariance = free.coefficient_covariance(robust_covariance(free, free.covariance))
        statistic = wald(
            apart @ own.sharpest(free.model.point)[0].ravel(), apart @ covariance @ apart.T
        )[0]
    return {
        "constants_statistic": statistic,
        "constants_df": df,
        "constants_pvalue": chdtrc(df, statistic),
    }


def rare_note(spec: Specification) -> str:
    """Name the items that take part too seldom for their supports to be known."""
    times = spec.appearances()
    if not (rare := np.flatnonzero((times < _RARE) & (5 * times < np.median(times)))).size:
        return ""
    names = listed((f"{spec.data.items[i]} ({times[i]:.0f})" for i in rare), 20)
    return (
        f"Seldom compared: {names}. Supports sum to 1, so the doubt about these widens every "
        "support's interval; the other items' coefficients are unharmed."
    )


def coefficient_table(values: dict[str, Any], names: Sequence[str], robust: bool) -> pd.DataFrame:
    """Return the coefficients of a fit as a table, by group too if it has several."""
    columns = {name: np.ravel(values[f"estimate_{name}"]) for name in ("se", "robust_se")}
    estimate, error = np.ravel(values["estimate"]), columns["robust_se" if robust else "se"]
    index = pd.Index(names, name="coefficient", dtype=object)
    if len(estimate) > len(names):
        index = pd.MultiIndex.from_product(
            [range(1, len(estimate) // len(names) + 1), index], names=["group", "coefficient"]
        )
    with np.errstate(all="ignore"):
        more = {
            "lower": estimate - 1.959964 * error,
            "upper": estimate + 1.959964 * error,
            "pvalue": 2 * ndtr(-np.abs(estimate / error)),
        }
    return pd.DataFrame({"estimate": estimate, **columns, **more}, index)
