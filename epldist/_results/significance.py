"""The tests that stand on a fit: of each term, of the items' attributes and of dampening.

With survey weights or clusters every one is a robust score test. Without, a term has a Wald test,
and the others a likelihood ratio.
"""

from typing import Any

import numpy as np
from scipy.linalg import null_space

from .._core.fitting.hypotheses import (
    ChiSquared,
    likelihood_ratio,
    restricted_fit,
    robust_score_test,
    wald_test,
)
from .._core.fitting.mle import MLE, fit_mle, stages_seen
from .._core.likelihood.layout import ParameterLayout
from .._core.likelihood.model import Model
from .._core.orders.search import solve
from .._core.rows.indexing import Array
from .._models.specification import Specification


def significance_tests(
    spec: Specification, mle: MLE, covariance: Array, searched: bool
) -> dict[str, Any]:
    """Return the variables of all the tests that apply, given the fit's usual `covariance`."""
    values: dict[str, Any] = {}
    if spec.encoding is not None:
        values |= _covariate_tests(spec, mle, covariance)
    if mle.model.layout.curve is not None:
        values |= _variables("dampening", _dampening_test(spec, mle, searched))
    return values


def _variables(name: str, test: ChiSquared) -> dict[str, Any]:
    return {f"{name}_{part}": getattr(test, part) for part in ("statistic", "df", "pvalue")}


def _covariate_tests(spec: Specification, mle: MLE, covariance: Array) -> dict[str, Any]:
    """Test each term, and any attributes that replace the items' constants.

    Beside such attributes another term could take up what they miss of the constants, and seem to
    matter. So it is tested in the fit with free constants.
    """
    assert spec.encoding is not None
    values: dict[str, Any] = {}
    free, free_covariance = mle, covariance
    if not spec.encoding.constants:
        free = _with_free_constants(spec, mle)
        free_covariance = free.exact_covariance()
        if free.model.layout.n_parameters > mle.model.layout.n_parameters:
            values |= _variables("constants", _constants_test(spec, mle, free))
    tests = []
    for term in spec.encoding.terms:
        contrasts = spec.contrasts_of(term.name)
        if term.role == "item" or free is mle:
            tests.append(_term_test(spec, mle, covariance, contrasts))
        else:
            tests.append(
                _term_test(spec, free, free_covariance, _beside_constants(spec, contrasts))
            )
    for part in ("statistic", "df", "pvalue"):
        values[f"term_{part}"] = [getattr(test, part) for test in tests]
    return values


def _term_test(spec: Specification, mle: MLE, covariance: Array, contrasts: Array) -> ChiSquared:
    """Test that some (n, Q) contrasts of the coefficients are 0 in every group."""
    rows, model = mle.rows, mle.model
    hypothesis = _in_every_group(model.layout, contrasts)
    if spec.robust:
        return robust_score_test(rows, restricted_fit(rows, model, hypothesis), hypothesis)
    contrasts = hypothesis[:, : model.layout.n_coefficients]
    estimates = contrasts @ model.layout.sharpest(model.parameters)[0].ravel()
    return wald_test(estimates, contrasts @ mle.coefficient_covariance(covariance) @ contrasts.T)


def _in_every_group(layout: ParameterLayout, contrasts: Array) -> Array:
    """Return the (G n, P) hypothesis that (n, Q) contrasts are 0 in each of G groups."""
    of_coefficients = np.kron(np.eye(layout.n_groups), contrasts)
    return np.pad(of_coefficients, ((0, 0), (0, layout.size - layout.n_coefficients)))


def _beside_constants(spec: Specification, values: Array, constants: Array | None = None) -> Array:
    """Lay (..., Q) values out for free constants: those first, and no attributes of items."""
    assert spec.encoding is not None
    of_items = spec.encoding.of_items
    kept = np.r_[np.ones(values.shape[-1] - len(of_items), bool), ~of_items]
    if constants is None:
        constants = np.zeros((*values.shape[:-1], spec.rows.n_items))
    return np.concatenate([constants, values[..., kept]], axis=-1)


def _as_constants(spec: Specification, model: Model) -> Model:
    """Return the same distribution, with what the items' attributes give as free constants."""
    assert spec.encoding is not None
    of_items, coefficients = spec.encoding.of_items, model.coefficients
    of_attributes = coefficients[..., -len(of_items) :][..., of_items]
    constants = of_attributes @ spec.encoding.typical[:, of_items].T
    layout = model.layout.changed(predictor=spec.with_constants()[0])
    laid_out = _beside_constants(spec, coefficients, constants).reshape(1, -1)
    parameters = np.hstack([laid_out, model.parameters[:, model.layout.n_coefficients :]])
    return Model(layout, model.orders, parameters, model.loglik)


def _with_free_constants(spec: Specification, mle: MLE) -> MLE:
    """Fit again at the same orders, with constants in place of the items' attributes."""
    rows, start = spec.with_constants()[1], _as_constants(spec, mle.model)
    if start.layout.n_components > 1:
        return fit_mle(rows, start)
    return solve(rows, start.layout, start.orders[0, 0])[0]


def _constants_test(spec: Specification, mle: MLE, free: MLE) -> ChiSquared:
    """Test whether attributes of the items do as well as the `free` constants."""
    assert spec.encoding is not None
    if not spec.robust:
        return likelihood_ratio(free.model, mle.model)
    k, null = spec.rows.n_items, _as_constants(spec, mle.model)
    explained = np.vstack([np.ones(k), spec.encoding.typical.T[spec.encoding.of_items]])
    unexplained = null_space(explained).T @ np.eye(k, null.layout.predictor.size)
    return robust_score_test(free.rows, null, _in_every_group(null.layout, unexplained))


def _dampening_test(spec: Specification, mle: MLE, searched: bool) -> ChiSquared:
    """Test that all stages are equally sharp.

    If one group's order was searched, the model with no dampening gets a search of its own: an
    order that suits only the dampened model would count against it.
    """
    rows, model = mle.rows, mle.model
    if model.layout.n_components == 1:
        order = None if searched else model.orders[0, 0]
        level = solve(rows, ParameterLayout(model.layout.predictor), order)[0].model
    else:
        level = fit_mle(rows, model.laid_out(model.layout.changed(curve=None))).model
    if not spec.robust:
        return likelihood_ratio(model, level)
    layout = model.layout.with_stages(stages_seen(rows, level.orders[0]))
    parameters = np.pad(level.parameters, ((0, 0), (0, layout.size - level.layout.size)))
    # The rows of the curve's design give the log-sharpness of each stage, and these its steps.
    steps = np.diff(layout.design, axis=0)
    hypothesis = np.pad(steps, ((0, 0), (layout.of_curve.start, 0)))
    if not hypothesis.any():
        return ChiSquared(np.nan, 0)
    return robust_score_test(
        rows, Model(layout, level.orders, parameters, level.loglik), hypothesis
    )
