"""The variables of an analysis, each declared once: its dimensions, type and meaning."""

from collections.abc import Mapping
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._errors import InputError

# A store has the first format that can describe it; only studies need later ones.
FORMAT_VERSION, NEWEST_FORMAT = 1, 3


class Variable(NamedTuple):
    """A variable; in a study, `dims` are those of one data set."""

    dims: tuple[str, ...]
    description: str
    dtype: str = "float64"

    @property
    def fill(self) -> Any:
        """What an unwritten cell reads as."""
        return {"float64": np.nan, "str": ""}.get(self.dtype, 0)


class RobustTo(Enum):
    """What a fit's standard errors allow for, as its attribute ``robust`` stores it."""

    NOTHING = ""
    WEIGHTS = "survey weights"
    CLUSTERS = "clusters"
    BOTH = "survey weights and the clusters"

    @classmethod
    def of(cls, result: xr.Dataset) -> "RobustTo":
        """Return that of a result."""
        return cls(result.attrs.get("robust", ""))

    @property
    def has_weights(self) -> bool:
        """Whether the rankers have survey weights."""
        return self in (RobustTo.WEIGHTS, RobustTo.BOTH)

    @property
    def has_clusters(self) -> bool:
        """Whether the rankings are in clusters."""
        return self in (RobustTo.CLUSTERS, RobustTo.BOTH)


COORDINATES = {
    "stage": "stage of the ranking process, from 1",
    "choice": "stage at which there is a choice, from 1",
    "position": "position in a ranking; 1 is best",
    "other_position": "position in a ranking; 1 is best",
    "item": "item",
    "other_item": "item",
    "rival": "item that it is set against",
    "coefficient": "an item's constant, an attribute, or a trait's effect on an item",
    "term": "term of the formula",
    "covariate": "column that the formula uses",
    "step": "step from a low value of a covariate to a high one",
    "ranker": "ranker",
    "test": "goodness-of-fit test",
    "reason": "test that says why a model fails",
    "resample": "bootstrap replicate of the tests",
    "fit_resample": "resample of the rankers",
    "lr_resample": "bootstrap replicate under plain Plackett-Luce",
    "runner_up": "place among the next best orders",
    "bound": "end of an interval",
    "chain": "Markov chain, from 0 as in ArviZ",
    "draw": "draw of a chain, from 0 as in ArviZ",
    "likely_order": "place among the most probable orders",
    "group": "group of rankers, by falling weight",
    "other_group": "group that is set against the first",
    "n_groups": "number of groups",
    "factor": "factor along which the rankers differ, the widest first",
    "n_factors": "number of factors",
    "score": "score on the factor, in standard deviations",
    "scored_ranker": "ranker or person, or one of a systematic sample of 2,000",
    "membership_coefficient": "column of membership's formula",
    "membership_term": "term of membership's formula",
    "column": "column that describes the rankers, or one of its levels",
    "model": "model that generated the data",
    "n_items": "number of items, K",
    "n_rankings": "number of rankings, N",
    "dataset": "simulated data set, from 1",
    "top": "number of places that each ranking is cut to",
    "refit": "what each bootstrap replicate re-estimates",
    "method": "estimator of the reference order",
}

FIT = {
    "rho": Variable(("stage",), "fitted position filled at each stage", "int16"),
    "support": Variable(("item",), "fitted support, summing to 1"),
    "loglik": Variable((), "log-likelihood of the fit"),
}
STATISTIC = Variable(("test",), "value of the statistic on the data")
BOUNDARY = "the likelihood has no finite maximum, so a weak prior was used"


def _tables(name: str, dims: tuple[str, ...], what: str) -> dict[str, Variable]:
    return {
        f"{name}_observed": Variable(
            dims, f"number of rankers who {what}; what rows hide is imputed"
        ),
        f"{name}_expected": Variable(dims, f"expected number of rankers who {what}"),
        f"{name}_residual": Variable(
            dims, f"{name}_observed less {name}_expected, in standard deviations"
        ),
    }


ANALYSIS = {
    **FIT,
    "support_se": Variable(("item",), "standard error of the support, given the order"),
    "mean_rank": Variable(("item",), "observed mean rank; a tie takes its middle"),
    "n_compared": Variable(("item",), "number of rankings that hold the item", "int64"),
    "component": Variable(("item",), "set of items that the rankings connect it with", "int16"),
    "win_share": Variable(("item",), "observed share won of its pairs that were not tied"),
    "first_share": Variable(("item",), "observed share of first places; a tie shares its place"),
    "times_above": Variable(
        ("item", "other_item"), "weighted number of rankings with the item above the other"
    ),
    "aic": Variable((), "Akaike's criterion, which does not count the order"),
    "bic": Variable((), "Bayesian criterion, which does not count the order"),
    "boundary": Variable((), BOUNDARY, "bool"),
    "converged": Variable((), "the fit ended at a maximum", "bool"),
    "exhaustive": Variable((), "every reference order was tried", "bool"),
    "runner_up_rho": Variable(
        ("runner_up", "stage"), "next best orders that the search met", "int16"
    ),
    "runner_up_loglik": Variable(("runner_up",), "log-likelihood of each of those orders"),
    "sharpness": Variable(
        ("choice",), "power that the stage raises the support to; the largest is 1"
    ),
    "sharpness_se": Variable(("choice",), "its standard error; NaN where it has run down to 0"),
    "sharpness_interval": Variable(("choice", "bound"), "percentile interval of the sharpness"),
    "dampened_forward_loglik": Variable((), "log-likelihood of the forward order with dampening"),
    "dampened_forward_converged": Variable((), "that rival's fit ended at a maximum", "bool"),
    "dampened_forward_lead": Variable(
        (), "how far that rival is ahead of this fit in the criterion"
    ),
    "estimate": Variable(
        ("coefficient",), "log-odds of being chosen earlier, against the base item"
    ),
    "estimate_se": Variable(
        ("coefficient",), "its standard error from the information, given the order"
    ),
    "estimate_robust_se": Variable(
        ("coefficient",), "its sandwich standard error, given the order"
    ),
    "estimate_interval": Variable(("coefficient", "bound"), "its percentile interval"),
    "estimate_term": Variable(("coefficient",), "its term of the formula, if any", "object"),
    "term_statistic": Variable(
        ("term",), "that all the term's coefficients are 0: Wald, or robust score"
    ),
    "term_df": Variable(("term",), "its degrees of freedom", "int16"),
    "term_pvalue": Variable(("term",), "its chi-squared p-value, given the order"),
    "constants_statistic": Variable(
        (), "statistic of the items' attributes against free constants"
    ),
    "constants_df": Variable((), "its degrees of freedom", "int16"),
    "constants_pvalue": Variable((), "its chi-squared p-value, given the order"),
    "dampening_statistic": Variable(
        (), "that all stages are equally sharp: likelihood ratio, or robust score"
    ),
    "dampening_df": Variable((), "its degrees of freedom", "int16"),
    "dampening_pvalue": Variable((), "its chi-squared p-value"),
    "effect_sample": Variable(
        ("covariate",), "size of the sample of rankers behind effect_rank; 0 for all", "int32"
    ),
    "effect_value": Variable(("covariate", "step"), "value that the covariate is set to", "object"),
    "effect_rank": Variable(
        ("covariate", "step", "item"), "mean expected rank among the items on offer, at that value"
    ),
    "loading": Variable(("item", "factor"), "change in log-support for one standard deviation"),
    "loading_se": Variable(("item", "factor"), "its standard error, robust where the others are"),
    "loading_determined": Variable(
        ("item",), "the data pin its loadings down; these items set the centre and axes", "bool"
    ),
    "loading_interval": Variable(("item", "factor", "bound"), "its percentile interval"),
    "factor_rank": Variable(
        ("factor", "score", "item"), "expected rank at that score, with any other score at 0"
    ),
    "fitted_rank": Variable(("item",), "expected rank, averaged over the factors"),
    "fitted_first": Variable(("item",), "chance of first place, averaged over the factors"),
    "ranker_score": Variable(("scored_ranker", "factor"), "posterior mean of the ranker's score"),
    "score_reliability": Variable(("factor",), "share of its variance that the scores capture"),
    "factor_loglik": Variable(("n_factors",), "best log-likelihood with so many factors"),
    "factor_criterion": Variable(("n_factors",), "its BIC; lower is better"),
    "quadrature_error": Variable((), "how far the next finer quadrature moves the log-likelihood"),
    "misplaced": Variable((), "share of placements that would have to move to match the model"),
    "misplaced_by_chance": Variable((), "mean of misplaced over the replicates"),
    "statistic": STATISTIC,
    "pvalue": Variable(("test",), "bootstrap p-value"),
    "combined_pvalue": Variable((), "smallest p-value, calibrated on the same replicates"),
    "replicates": Variable(("resample", "test"), "value of the statistic on each replicate"),
    "at_draws": Variable(
        ("resample", "test"), "value of the statistic on the data, at each posterior draw"
    ),
    "reason_pvalue": Variable(
        ("reason",), "p-value on the first replicates; no part of the verdict"
    ),
    "sharpness_sign": Variable(
        (), "1 if later choices are less random than early ones, -1 if more"
    ),
    "t_matrix": Variable(("position", "other_position"), "T matrix of the data"),
    **_tables("marginal", ("position", "item"), "put the item in the position"),
    **_tables(
        "paired", ("item", "other_item"), "choose the item at an earlier stage than the other"
    ),
    **_tables(
        "iia",
        ("stage", "item", "other_item"),
        "have both left at the stage and choose the item earlier",
    ),
    "order_share": Variable(
        ("stage", "position"), "share of resamples that fill the position at the stage"
    ),
    "support_interval": Variable(
        ("item", "bound"),
        "percentile interval of the support; an order that was not given is refitted",
    ),
    "resampled_rho": Variable(("fit_resample", "stage"), "order fitted to each resample", "int16"),
    "resampled_support": Variable(("fit_resample", "item"), "support fitted to each resample"),
    "forward_loglik": Variable((), "log-likelihood of plain Plackett-Luce"),
    "backward_loglik": Variable((), "log-likelihood under the backward order"),
    "lr_statistic": Variable((), "twice the EPL's gain in log-likelihood over plain Plackett-Luce"),
    "lr_pvalue": Variable((), "bootstrap p-value of plain Plackett-Luce against the EPL"),
    "lr_replicates": Variable(("lr_resample",), "lr_statistic on each replicate"),
}

_OF_MEMBERSHIP = "other_group", "membership_coefficient"
# A mixture's variables, in place of any of the same name.
MIXTURE = ANALYSIS | {
    "weights": Variable(("group",), "share of the rankers"),
    "rho": FIT["rho"]._replace(dims=("group", "stage")),
    "support": FIT["support"]._replace(dims=("group", "item")),
    **{
        name: variable._replace(dims=("group", *variable.dims))
        for name, variable in ANALYSIS.items()
        if name in ("estimate", "estimate_se", "estimate_robust_se", "estimate_interval")
    },
    "group_mean_rank": Variable(
        ("group", "item"), "observed mean rank, with rankers counted by their chance of the group"
    ),
    "membership_estimate": Variable(_OF_MEMBERSHIP, "log-odds of the group, against the first"),
    "membership_se": Variable(_OF_MEMBERSHIP, "its standard error from the information"),
    "membership_robust_se": Variable(_OF_MEMBERSHIP, "its sandwich standard error"),
    "membership_finite": Variable(_OF_MEMBERSHIP, "it has a finite estimate", "bool"),
    "membership_interval": Variable((*_OF_MEMBERSHIP, "bound"), "its percentile interval"),
    "membership_statistic": Variable(
        ("membership_term",), "that the term moves no share: likelihood ratio, or robust score"
    ),
    "membership_df": Variable(("membership_term",), "its degrees of freedom", "int16"),
    "membership_pvalue": Variable(("membership_term",), "its chi-squared p-value"),
    "separation": Variable((), "share of the entropy of a ranker's group that rankings remove"),
    "profile": Variable(
        ("column", "group"), "mean or share, with rankers counted by their chance of the group"
    ),
    "profile_of_all": Variable(("column",), "the same among all rankers"),
    "selection_loglik": Variable(("n_groups",), "best log-likelihood"),
    "selection_bic": Variable(("n_groups",), "Bayesian criterion"),
    "selection_criterion": Variable(("n_groups",), "BIC plus twice the log of the orders searched"),
    "selection_n_starts": Variable(("n_groups",), "independent starts of the search", "int16"),
    "selection_n_reached": Variable(("n_groups",), "those that reached the best value", "int16"),
    "weight_interval": Variable(("group", "bound"), "percentile interval, given the orders"),
    "support_interval": Variable(
        ("group", "item", "bound"), "percentile interval, given the orders"
    ),
    "resampled_weights": Variable(("fit_resample", "group"), "weights fitted to each resample"),
    "resampled_support": Variable(
        ("fit_resample", "group", "item"), "supports fitted to each resample"
    ),
}

COMPARISON = {
    name: Variable(("model",), *rest)
    for name, *rest in (
        ("loglik", "log-likelihood of the model's fit"),
        ("n_parameters", "number of its parameters, apart from orders"),
        ("criterion", "BIC plus twice the log of the orders searched; lower is better"),
        ("groups", "number of its groups", "int16"),
        ("orders", "each group's reference order", "object"),
        ("fit_converged", "the fit ended at a maximum", "bool"),
        ("obstacle", "why the data do not allow the model, if they do not", "object"),
        ("factors", "number of its factors", "int16"),
        ("covariate_gain", "loglik less that of the same model with no covariates"),
        ("heldout_loglik", "log-likelihood of each fold under the fit to the others"),
        ("heldout_gap_se", "standard error of the gap in heldout_loglik to the first model's"),
    )
}

STANDINGS = {
    "n_compared": ANALYSIS["n_compared"],
    "strength": Variable(("item",), "log-odds of beating the base, or else an average item"),
    "strength_se": Variable(("item",), "its posterior standard deviation"),
    "rank_interval": Variable(("item", "bound"), "central interval of its true rank; 1 is best"),
    "chance_best": Variable(("item",), "probability that it is truly the strongest"),
    "mean_rank": ANALYSIS["mean_rank"],
    "component": ANALYSIS["component"],
    "win_chance": Variable(("item", "rival"), "chance of beating the rival, unless they tie"),
    "chance_stronger": Variable(("item", "rival"), "probability that it is truly the stronger"),
    "times_above": Variable(("item", "rival"), "weighted number of rankings with it above that"),
    "prior_sd": Variable((), "standard deviation of the strengths' prior; inf with no shrinking"),
    "converged": ANALYSIS["converged"],
    "win_share": ANALYSIS["win_share"],
    "other_direction_lead": Variable((), "twice the other direction's lead in log evidence"),
    "estimate": Variable(("coefficient",), "effect on the strength, which all items share"),
    "estimate_se": Variable(("coefficient",), "its posterior standard deviation"),
}

PREDICTION = {
    "support": Variable(("ranker", "item"), "support, summing to 1 over the items on offer"),
    "first_place": Variable(("ranker", "item"), "probability of being ranked first"),
    "expected_rank": Variable(("ranker", "item"), "expected rank; 1 is best"),
    "membership": Variable(("ranker", "group"), "chance of the group, given the covariates alone"),
}

POSTERIOR = {
    "support": Variable(("chain", "draw", "item"), "posterior draws of the support"),
    "rho": Variable(("chain", "draw", "stage"), "posterior draws of the order", "int16"),
    "lp": Variable(
        ("chain", "draw"), "log-density of the order and the log-supports, to a constant"
    ),
    "order_share": Variable(("stage", "position"), "probability that the stage fills the position"),
    "likely_rho": Variable(("likely_order", "stage"), "most probable orders", "int16"),
    "likely_probability": Variable(("likely_order",), "posterior probability of each of them"),
    "opposite_share": Variable((), "probability of orders that run against the most probable one"),
    "expected_rank": Variable(("item",), "posterior mean of the item's expected rank"),
    "mean_rank": ANALYSIS["mean_rank"],
    "log_evidence": Variable((), "log of the likelihood averaged over both priors"),
    "log_evidence_se": Variable((), "Monte Carlo error of log_evidence"),
    "forward_log_evidence": Variable((), "log evidence of plain Plackett-Luce"),
    "forward_log_evidence_se": Variable((), "Monte Carlo error of forward_log_evidence"),
    "log_bayes_factor": Variable((), "log_evidence less forward_log_evidence"),
    "support_rhat": Variable(("item",), "rank-normalised split R-hat of the support"),
    "support_ess": Variable(("item",), "bulk effective sample size of the support"),
    "order_rhat": Variable(("position",), "R-hat of the stage at which the position is filled"),
    "order_ess": Variable(("position",), "effective sample size of that stage"),
    "converged": Variable((), "every R-hat and effective size is within its limit", "bool"),
}


def coordinate(name: str, labels: Any) -> xr.Variable:
    """Return a described coordinate; text is held as objects, which Zarr stores at any length."""
    values = np.asarray(labels)
    values = values.astype(object) if values.dtype.kind == "U" else values
    return xr.Variable(name, values, {"description": COORDINATES.get(name, name)})


def analysis_dataset(
    values: Mapping[str, Any],
    labels: Mapping[str, Any],
    attrs: Mapping[str, Any],
    declared: Mapping[str, Variable] = ANALYSIS,
) -> xr.Dataset:
    """Label the results for one data set; a dimension with no `labels` is numbered from 1."""
    variables = {}
    for name, value in values.items():
        dims, description, dtype = declared[name]
        variables[name] = xr.Variable(dims, np.asarray(value, dtype), {"description": description})
    sizes = {
        str(dim): size for variable in variables.values() for dim, size in variable.sizes.items()
    }
    coords = {
        dim: coordinate(dim, labels.get(dim, np.arange(1, n + 1))) for dim, n in sizes.items()
    }
    return xr.Dataset(variables, coords, attrs)


def require(results: xr.Dataset, variable: str, source: str) -> xr.DataArray:
    """Return a variable, or say which function makes results that have it."""
    if not isinstance(results, xr.Dataset) or variable not in results:
        raise InputError(f"these results have no '{variable}'; pass the Dataset of {source}")
    return results[variable]


# Variables that are stored together or not at all.
_FAMILIES = (
    ("statistic", "pvalue", "combined_pvalue", "replicates", "test"),
    ("runner_up_rho", "runner_up_loglik"),
    ("sharpness", "sharpness_se"),
    ("estimate", "estimate_se", "estimate_robust_se"),
    ("term_statistic", "term_df", "term_pvalue"),
    ("dampening_statistic", "dampening_df", "dampening_pvalue"),
    ("loading", "loading_se", "factor_rank", "fitted_rank", "fitted_first", "factor_criterion"),
    ("membership_estimate", "membership_se", "membership_robust_se", "membership_pvalue"),
    ("profile", "profile_of_all"),
    ("misplaced", "misplaced_by_chance"),
    ("lr_statistic", "lr_pvalue", "lr_replicates"),
    ("resampled_support", "support_interval"),
    *(tuple(_tables(name, (), "")) for name in ("marginal", "paired", "iia")),
)


def _is_comparison(results: xr.Dataset) -> bool:
    # A study's trial can return a result of any name.
    custom = getattr(results, "attrs", {}).get("kind") == "custom"
    return not custom and "criterion" in getattr(results, "data_vars", ())


def leader_of(results: xr.Dataset) -> xr.Dataset:
    """Return what results hold beside any comparison: the analysis of its leader."""
    if not _is_comparison(results):
        return results
    rest = results.drop_dims("model")
    return rest.rename(leader_loglik="loglik") if "leader_loglik" in rest else rest


def require_whole(results: xr.Dataset) -> None:
    """Refuse to describe results that lack a part, as a selection or a damaged old store can."""
    if _is_comparison(results):
        for name in list(COMPARISON)[:-4] + (
            list(COMPARISON)[-2:] if "folds" in results.attrs else []
        ):
            require(results, name, "compare, whole")
        if not (results := leader_of(results)).data_vars:
            return
    kind = getattr(results, "attrs", {}).get("kind", "")
    mark = {"custom": "status", "standings": "strength"}.get(kind, "rho")
    require(results, mark, "fit, check, standings, run_study or open_results")
    if "study" in results.attrs:
        needed = ["status", "error"]
    elif kind == "standings":
        needed = list(STANDINGS)[:-4]
        if not np.array_equal(results["item"], results.get("rival", results["item"])):
            raise InputError("these standings are a selection; give the whole result")
    elif kind == "posterior":
        needed = list(POSTERIOR)
    else:
        needed = ["item", "support", "loglik", "bic", "boundary", "mean_rank"]
        needed += (
            ["group_mean_rank"] if "weights" in results else ["support_se", "aic", "exhaustive"]
        )
        needed += [name for family in _FAMILIES if set(family) & set(results) for name in family]
    for name in needed:
        if name not in results.variables:
            raise InputError(
                f"these results lack '{name}', so they cannot be described; give the whole "
                f"result or, if its store has lost the folder '{name}', copy that again"
            )
