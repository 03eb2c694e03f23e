"""Whether each covariate matters, and what it does to the ranks, in words and tables."""

import json
from typing import Any

import numpy as np
import xarray as xr

from .._errors import counted, listed
from .._models.encoding import ROLES
from .._results.variables import RobustTo
from .._text.display import number
from .._text.words import LEVEL, p_equals, p_text
from .document import Section, Table, Topic


def covariate_section(result: xr.Dataset) -> Section:
    """Give each term's role and test, and each covariate's largest effect."""
    roles = json.loads(result.attrs["roles"])
    names = "term", "term_statistic", "term_df", "term_pvalue"
    tests = zip(*(result[name].values.tolist() for name in names), strict=True)
    rows = [[term, number(value, ".2f", "none"), df, p_text(p)] for term, value, df, p in tests]
    header = ["does it matter?", statistic_name(result, "Wald statistic")]
    parts: list[str | Table] = [f"{term} {ROLES[role]}." for term, role in roles.items()]
    parts.append(Table([*header, "degrees of freedom", "p-value"], rows))
    if "constants_df" in result and "effect_sample" in result and set(roles.values()) != {"item"}:
        parts.append(
            "Terms that do not describe the items alone are tested beside free constants, so their "
            "tests need not agree with their coefficients above."
        )
    if np.isfinite(result.get("constants_pvalue", np.nan)):
        p = float(result.constants_pvalue)
        finding = "There is no evidence that free constants would fit better than the attributes"
        if p <= LEVEL:
            finding = "The attributes do not suffice: free constants fit better"
        parts.append(f"{finding} ({chi_squared_text(result, 'constants')}).")
    if "effect_rank" in result:
        parts += _effects(result)
    return Section("Covariates", parts, Topic.COVARIATES)


def statistic_name(result: xr.Dataset, usual: str) -> str:
    """Name a test's statistic, given its `usual` name for rankers who are equal and independent."""
    if not result.attrs.get("robust"):
        return usual
    return "robust score statistic" if "design_effect" in result.attrs else "robust Wald statistic"


def chi_squared_text(result: xr.Dataset, test: str) -> str:
    """Give the figures of the test of "constants" or of "dampening"."""
    statistic, df, p = (result[f"{test}_{part}"].item() for part in ("statistic", "df", "pvalue"))
    name = statistic_name(result, "likelihood ratio")
    return f"{name} {statistic:.2f} on {counted(df, 'degree')} of freedom, {p_equals(p)}"


def effect_rows(result: xr.Dataset) -> list[list[Any]]:
    """Return each covariate's largest effect on an expected rank."""
    each = (result.sel(covariate=name) for name in result.covariate.values)
    return [_largest(effect) for effect in each if effect.effect_value[0]]


def _effects(result: xr.Dataset) -> list[str | Table]:
    header = ["as this goes", "from", "to", "the expected rank changes most for", "from", "to"]
    rows = effect_rows(result)
    if "effect_sample" not in result:
        return [Table(header, rows, 4)]
    meaning = "Expected ranks are means over the rankers, each with the other covariates as given"
    if RobustTo.of(result).has_weights:
        meaning += " and with the survey weight"
    if result.attrs.get("subsets"):
        meaning += ", and among the items that were on offer"
    sizes = result.effect_sample.to_series()
    sampled = [f"{n:,} for {name}" for name, n in sizes.items() if n]
    if sampled:
        meaning += f". To save time they come from an even sample of them: {listed(sampled)}"
    return [Table(header, rows, 4), f"{meaning}."]


def _largest(effect: xr.Dataset) -> list[Any]:
    """Find the item, and the two values of a covariate, whose expected ranks lie furthest apart."""
    name, ranks = effect.covariate.item(), effect.effect_rank.values
    changes = np.nan_to_num(np.fmax.reduce(ranks) - np.fmin.reduce(ranks))
    if changes.max() < 1e-9:
        return [name, "", "", "no item, at the values tried", "", ""]
    item = int(changes.argmax())
    # Of values that give the same rank, as on each side of a threshold, the outermost are named.
    own = ranks[:, item].round(9)
    ends = sorted((np.flatnonzero(own == end) for end in (np.nanmin(own), np.nanmax(own))), key=min)
    steps = [ends[0][0], ends[1][-1]]
    return [
        name,
        *effect.effect_value.values[steps],
        effect["item"].values[item],
        *(f"{rank:.2f}" for rank in own[steps]),
    ]
