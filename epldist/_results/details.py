"""What is computed from any fit: coefficients, tests, criteria and cautions."""

from typing import Any, NamedTuple

from .._core.fitting.mle import MLE
from .._core.likelihood.model import Model
from .._core.rows.batch import Rows
from .._core.rows.indexing import Array
from .._models.continuum import over_nodes
from .._models.membership import Membership
from .._models.mixture_model import Mixture
from .._models.model import EPL
from .._models.regression import Regression
from .._models.specification import Specification
from .coefficients import coefficient_covariance, precision_values
from .criteria import aic, bic, inflation
from .effects import Rankers
from .factors import Factors, determined_items, factor_values, fitted_factors
from .membership import (
    INTERCEPT,
    fitted_membership,
    has_membership,
    membership_values,
    separation_note,
)
from .scarcity import rare_note, scarcity_notes
from .significance import significance_tests


class Details(NamedTuple):
    """A fit's further variables, their labels and attributes, and any groups with covariates."""

    values: dict[str, Any]
    labels: dict[str, Any]
    attrs: dict[str, Any]
    regressions: list[Regression]
    # Whom the covariates' effects are averaged over. Fits pickled by release 3 have none.
    rankers: Rankers | None = None
    # The coefficients' covariance, robust where their intervals are. Nor had those fits this.
    covariance: Array | None = None
    factors: Factors | None = None
    membership: Membership | None = None


def fit_details(spec: Specification, mle: MLE, searched: bool) -> tuple[Details, Array]:
    """Describe a fit, whose orders may have been `searched`, and return the covariance to trust."""
    usual_covariance = mle.exact_covariance()
    values, covariance = precision_values(spec, mle, usual_covariance)
    values |= significance_tests(spec, mle, usual_covariance, searched)
    values["aic"] = aic(mle.rows, mle.model)
    values["bic"] = bic(mle.rows, mle.model)

    attrs = spec.record()
    if spec.robust:
        attrs["design_effect"] = inflation(mle.rows)
    if cautions := scarcity_notes(spec, values):
        attrs["cautions"] = "\n".join(cautions)
    if curve := mle.model.layout.curve:
        attrs["dampening"] = curve.kind
    if note := rare_note(spec):
        attrs["rare_note"] = note

    labels = {"coefficient": spec.names}
    rankers = None
    if spec.encoding and spec.data._extras:
        values["estimate_term"] = spec.terms
        labels["term"] = [term.name for term in spec.encoding.terms]
        labels["covariate"] = list(spec.data._extras.variables)
        rankers = Rankers.of(spec.data)
    groups = regressions(spec, mle.model)
    of_coefficients = coefficient_covariance(spec, mle, covariance)
    details = Details(values, labels, attrs, groups, rankers, of_coefficients)
    if mle.model.layout.n_factors:
        details = _with_factors(details, spec, mle, covariance)
    if has_membership(mle.model.layout):
        details = _with_membership(details, spec, mle, usual_covariance)
    return details, covariance


def _with_factors(details: Details, spec: Specification, mle: MLE, covariance: Array) -> Details:
    # Rows with no extras are sorted for the fit, and the scores follow those of the data.
    rows = mle.rows if mle.rows.panel else spec.data._rows()
    factors = fitted_factors(rows, mle.model, determined_items(mle))
    typical = _groups(spec, mle.model)[0]
    details.values.update(factor_values(mle, covariance, typical, rows, factors))
    details.labels["score"] = [-1, 1]
    return details._replace(factors=factors)


def _with_membership(details: Details, spec: Specification, mle: MLE, usual: Array) -> Details:
    assert spec.membership is not None
    details.values.update(membership_values(spec, mle, usual))
    details.labels["other_group"] = list(range(2, mle.model.layout.n_groups + 1))
    details.labels["membership_coefficient"] = [INTERCEPT, *spec.membership.names]
    details.labels["membership_term"] = [term.name for term in spec.membership.terms]
    if note := separation_note(spec, details.values["membership_finite"]):
        details.attrs["membership_note"] = note
    return details._replace(membership=fitted_membership(spec, mle.model))


def distribution(spec: Specification, model: Model, rows: Rows) -> EPL | Mixture:
    """Return one model, which was fitted to these rows, as the user sees it."""
    groups, layout = _groups(spec, model), model.layout
    if layout.n_factors:
        loadings = layout.sharpest_loadings(model.parameters)[0]
        nodes, shares = over_nodes(groups[0], loadings, layout.mixing.quadrature)
        return Mixture(shares, nodes)
    if layout.n_groups == 1:
        return groups[0]
    membership = fitted_membership(spec, model) if has_membership(layout) else None
    return Mixture(model.mean_shares(rows)[0], groups)._knowing(membership)


def _groups(spec: Specification, model: Model) -> list[EPL]:
    if spec.encoding is not None:
        return list(regressions(spec, model))
    sharpness = model.layout.sharpest(model.parameters)[1]
    curve = None if sharpness is None else sharpness[0, :-1]
    pairs = zip(model.orders[0], model.support[0], strict=True)
    return [EPL._fitted(rho, support, spec.data.items, curve) for rho, support in pairs]


def regressions(spec: Specification, model: Model) -> list[Regression]:
    """Return the groups of one model, if it has covariates."""
    if spec.encoding is None or spec.data._extras is None:
        return []
    coefficients, sharpness = model.layout.sharpest(model.parameters)
    curve = None if sharpness is None else sharpness[0, :-1]
    groups = []
    for rho, support, own in zip(model.orders[0], model.support[0], coefficients[0], strict=True):
        typical_ranker = Regression._fitted(rho, support, spec.data.items, curve)
        groups.append(typical_ranker._knowing(spec.encoding, own, spec.data._extras))
    return groups
