"""What is reported of membership: its coefficients against the largest group, and their tests."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr, softmax

from .._core.fitting.boundary import LOOSE
from .._core.fitting.hypotheses import (
    ChiSquared,
    restricted_fit,
    robust_score_test,
)
from .._core.fitting.mle import MLE
from .._core.fitting.precision import robust_covariance
from .._core.likelihood.layout import ParameterLayout
from .._core.likelihood.mixing import Units
from .._core.likelihood.model import Likelihood, Model
from .._core.rows.indexing import Array
from .._errors import listed
from .._models.membership import Membership
from .._models.specification import Specification
from .._text.coefficients import readable
from .coefficients import interval_table

INTERCEPT = "Intercept"


def has_membership(layout: ParameterLayout) -> bool:
    """Say whether a model has groups whose shares depend on covariates."""
    return layout.n_groups > 1 and layout.mixing.n_traits > 0


def _against_largest(layout: ParameterLayout) -> Array:
    """Return the (G - 1, 1 + Z, P) weights of the parameters in a_g - a_1 and c_g - c_1."""
    own = np.eye(layout.size)[layout.shares.start : layout.of_membership.stop]
    by_group = own.reshape(-1, layout.n_groups, layout.size).swapaxes(0, 1)
    return by_group[1:] - by_group[0]


def fitted_membership(spec: Specification, model: Model) -> Membership:
    """Return what gives the chance of each group, for any ranker."""
    assert spec.membership is not None
    assert spec.data._extras is not None
    assert spec.data._extras.membership is not None
    layout = model.layout
    own = model.parameters[0, layout.shares.start : layout.of_membership.stop]
    pattern = spec.data._extras.membership.pattern()
    return Membership(spec.membership, own.reshape(-1, layout.n_groups), pattern)


def membership_estimates(spec: Specification, models: Model) -> Array:
    """Return the (S, G - 1, 1 + Z) coefficients against the first group, in the user's units."""
    assert spec.membership is not None
    contrasts = spec.membership.unscaling() @ _against_largest(models.layout)
    return np.moveaxis(contrasts @ models.parameters.T, -1, 0)


def membership_values(spec: Specification, mle: MLE, usual: Array) -> dict[str, Any]:
    """Return the variables of membership, given the fit's `usual` covariance."""
    assert spec.membership is not None
    contrasts = _against_largest(mle.model.layout)
    in_users_units = spec.membership.unscaling() @ contrasts
    values: dict[str, Any] = {"membership_estimate": membership_estimates(spec, mle.model)[0]}
    # The user's intercept is finite if the base level's log-odds is, and a slope if the core's is.
    is_judged = np.concatenate([in_users_units[:, :1], contrasts[:, 1:]], axis=1)
    is_finite = np.abs(np.vecdot(is_judged @ usual, is_judged)) < LOOSE
    is_finite[:, 0] |= is_finite[:, 1:].all(axis=1)
    values["membership_finite"] = is_finite
    for name, covariance in (("se", usual), ("robust_se", robust_covariance(mle, usual))):
        variance = np.vecdot(in_users_units @ covariance, in_users_units)
        values[f"membership_{name}"] = np.sqrt(np.where(variance >= 0, variance, np.nan))
    tests = [
        _term_test(spec, mle, contrasts[:, 1 + np.array(term.columns)])
        for term in spec.membership.terms
    ]
    for part in ("statistic", "df", "pvalue"):
        values[f"membership_{part}"] = [getattr(test, part) for test in tests]
    values["separation"] = _separation(mle)
    return values


def _separation(mle: MLE) -> float:
    """Return how much of the entropy of a ranker's group the rankings remove, from 0 to 1."""
    rows, parameters = mle.rows, mle.model.parameters
    before = np.exp(mle.model.layout.log_priors(parameters, rows)[0])
    after = softmax(Likelihood(rows, mle.model).log_joint(parameters)[0], axis=0)
    weights = rows.weights[0] * Units(rows).share
    left, whole = (entr(chances).sum(axis=0) @ weights for chances in (after, before))
    return float(1 - left / whole) if whole > 1e-6 else 1.0


def _term_test(spec: Specification, mle: MLE, contrasts: Array) -> ChiSquared:
    """Test that a term's slopes are equal in all groups, by a likelihood ratio or a robust score.

    A Wald test would fail just where a term matters most: as it comes to separate the groups, its
    standard error grows faster than its slope.
    """
    hypothesis = contrasts.reshape(-1, mle.model.layout.size)
    null = restricted_fit(mle.rows, mle.model, hypothesis)
    if spec.robust:
        return robust_score_test(mle.rows, null, hypothesis)
    return ChiSquared(2 * max(0.0, mle.loglik - float(null.loglik[0])), len(hypothesis))


def separation_note(spec: Specification, is_finite: Array) -> str:
    """Name the columns that keep some rankers out of a group for certain, if any do."""
    assert spec.membership is not None
    columns = np.flatnonzero(~is_finite[:, 1:].all(axis=0))
    names = [readable(spec.membership.names[z]) for z in columns]
    if not names:
        return ""
    return (
        f"Membership has no finite estimate for {listed(names)}, which seems to keep some rankers "
        "out of a group altogether. Go by the term's test and the profiles."
    )


def membership_table(values: dict[str, Any], labels: dict[str, Any], robust: bool) -> pd.DataFrame:
    """Return the coefficients of membership as a table."""
    index = pd.MultiIndex.from_product(
        [labels["other_group"], labels["membership_coefficient"]], names=["group", "coefficient"]
    )
    parts = (values[f"membership_{name}"] for name in ("estimate", "se", "robust_se"))
    return interval_table(*parts, robust=robust, index=index)
