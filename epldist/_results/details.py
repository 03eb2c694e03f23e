"""What is computed from any fit: coefficients, tests, criteria and cautions."""

from typing import Any, NamedTuple

from .._core.fitting.mle import MLE
from .._core.likelihood.model import Model
from .._core.rows.indexing import Array
from .._models.regression import Regression
from .._models.specification import Specification
from .coefficients import coefficient_covariance, precision_values
from .criteria import aic, bic, inflation
from .effects import Rankers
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
    return Details(values, labels, attrs, groups, rankers, of_coefficients), covariance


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
