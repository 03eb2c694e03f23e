"""A fit's coefficients, against a base item, with their standard errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._core.fitting.mle import MLE
from .._core.fitting.precision import robust_covariance
from .._core.likelihood.model import Model
from .._core.rows.indexing import Array
from .._models.specification import Specification

# Without weights or clusters, robust errors are left out where they would cost more than this.
_MOST_WORK = 5e9


def estimates(spec: Specification, models: Model) -> Array:
    """Return the (S, G, n) coefficients of some models."""
    return np.asarray(spec.contrasted(models.layout.sharpest(models.parameters)[0]))


def precision_values(spec: Specification, mle: MLE, usual: Array) -> tuple[dict[str, Any], Array]:
    """Return the variables of the coefficients and the sharpness, and the covariance to trust."""
    model, g = mle.model, mle.model.layout.n_groups
    robust = np.full(usual.shape, np.nan)
    work = len(usual) ** 2 * mle.rows.n_rows
    work *= 10 * model.layout.n_components if model.layout.n_factors else 1
    if spec.robust or work < _MOST_WORK:
        robust = robust_covariance(mle, usual)
    trusted, own = robust if spec.robust else usual, slice(None) if g > 1 else 0
    found = estimates(spec, model)[0]
    values = {"estimate": found[own]}
    for name, covariance in (("estimate_se", usual), ("estimate_robust_se", robust)):
        table = _contrasted(spec, mle.coefficient_covariance(covariance), g)
        variance = table.diagonal().reshape(found.shape)[own]
        values[name] = np.sqrt(np.where(variance >= 0, variance, np.nan))
    if (sharpness := model.layout.sharpest(model.parameters)[1]) is not None:
        values |= {
            "sharpness": sharpness[0, :-1],
            "sharpness_se": mle.sharpness_se(trusted)[:-1],
        }
    return values, trusted


def coefficient_covariance(spec: Specification, mle: MLE, covariance: Array) -> Array:
    """Turn a covariance of the core's parameters into that of the coefficients, group by group."""
    of_core = mle.coefficient_covariance(covariance)
    table = _contrasted(spec, of_core, mle.model.layout.n_groups)
    return (table + table.T) / 2


def _contrasted(spec: Specification, covariance: Array, g: int) -> Array:
    for _ in range(2):
        covariance = (
            spec.contrasted(covariance.reshape(len(covariance), g, -1))
            .reshape(len(covariance), -1)
            .T
        )
    return covariance


def coefficient_table(values: dict[str, Any], names: Sequence[str], robust: bool) -> pd.DataFrame:
    """Return the coefficients of a fit as a table, by group too if it has several."""
    n_groups = np.size(values["estimate"]) // len(names)
    index = pd.Index(names, name="coefficient", dtype=object)
    if n_groups > 1:
        groups = range(1, n_groups + 1)
        index = pd.MultiIndex.from_product([groups, index], names=["group", "coefficient"])
    parts = (values[name] for name in ("estimate", "estimate_se", "estimate_robust_se"))
    return interval_table(*parts, robust=robust, index=index)


def interval_table(*parts: Array, robust: bool, index: pd.Index) -> pd.DataFrame:
    """Tabulate estimates, their usual and their robust errors, with 95% intervals and p-values."""
    estimate, se, robust_se = map(np.ravel, parts)
    error = robust_se if robust else se
    with np.errstate(all="ignore"):
        columns = {
            "estimate": estimate,
            "se": se,
            "robust_se": robust_se,
            "lower": estimate - 1.959964 * error,
            "upper": estimate + 1.959964 * error,
            "pvalue": 2 * ndtr(-np.abs(estimate / error)),
        }
    return pd.DataFrame(columns, index)
