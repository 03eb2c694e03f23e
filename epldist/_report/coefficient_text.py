"""Coefficients, their joint tests and their effects in words and tables."""

import json
from typing import Any

import numpy as np
import xarray as xr

from .._errors import listed
from .._labelled.encoding import ROLES
from .._labelled.words import p_text
from .document import Section, Table
from .fit_text import wandering_order

_MOST_ROWS = 100


def errors_of(result: xr.Dataset) -> xr.DataArray:
    """Return the standard errors that hold for these data."""
    return result.estimate_robust_se if result.attrs.get("robust") else result.estimate_se


def coefficient_sections(result: xr.Dataset) -> list[Section]:
    """Give the coefficients where they add to the supports, and what any covariates do."""
    attrs = result.attrs
    if "estimate" not in result or not any(
        attrs.get(key) for key in ("formula", "robust", "rare_note", "base_given")
    ):
        return []
    kind = "robust s.e." if attrs.get("robust") else "s.e."
    groups = (
        [result.sel(group=g) for g in result["group"].values] if "weights" in result else [result]
    )
    header = ["coefficient", "estimate", kind] + (
        [f"{100 * attrs['level']:g}% bootstrap interval"] if "estimate_interval" in result else []
    )
    forward = all((np.diff(group.rho.values) == 1).all() for group in groups)
    meaning = (
        "and so ranked higher"
        if forward
        else "which under this order need not mean liked; see the expected ranks"
    )
    parts: list[str | Table] = [
        f"Log-odds against {listed([attrs['base']])}. A positive one means chosen earlier, "
        f"{meaning}."
    ]
    if attrs.get("robust"):
        parts.append(f"Standard errors and tests are robust to the {attrs['robust']}.")
    for number, group in enumerate(groups, 1):
        columns = [
            group.coefficient.values,
            *(
                [f"{v:#.{digits}g}" for v in part.values]
                for part, digits in ((group.estimate, 4), (errors_of(group), 3))
            ),
        ]
        if "estimate_interval" in result:
            columns.append(
                [f"{low:#.3g} to {high:#.3g}" for low, high in group.estimate_interval.values]
            )
        title = f"group {number}" if len(groups) > 1 else header[0]
        parts.append(Table([title, *header[1:]], list(zip(*columns, strict=True))[:_MOST_ROWS]))
    if (n := result.sizes["coefficient"]) > _MOST_ROWS:
        parts.append(f"These are {_MOST_ROWS} of {n:,}; --json and --store give all.")
    parts += filter(None, [*wandering_order(result, "coefficients"), attrs.get("rare_note")])
    return [Section("Coefficients", parts), *([_terms(result)] if "term_pvalue" in result else [])]


def _terms(result: xr.Dataset) -> Section:
    tests = zip(
        *(
            result[name].values.tolist()
            for name in ("term", "term_statistic", "term_df", "term_pvalue")
        ),
        strict=True,
    )
    rows = [
        [term, f"{value:.2f}", df, p_text(p) if p >= 0 else "none"] for term, value, df, p in tests
    ]
    parts: list[str | Table] = [
        f"{term} {ROLES[role]}." for term, role in json.loads(result.attrs["roles"]).items()
    ]
    parts += [Table(["does it matter?", "Wald statistic", "degrees of freedom", "p-value"], rows)]
    if "constants_pvalue" in result:
        p = float(result.constants_pvalue)
        test = "Wald statistic" if result.attrs.get("robust") else "likelihood ratio"
        finding = "There is no evidence that free constants would fit better than the attributes"
        if p <= 0.05:
            finding = "The attributes do not suffice: free constants fit better"
        parts.append(
            f"{finding} ({test} {float(result.constants_statistic):.2f} on "
            f"{int(result.constants_df)} degrees of freedom, p = {p_text(p)})."
        )
    if "effect_rank" in result:
        parts.append(
            Table(
                ["as this goes", "from", "to", "the expected rank changes most for", "from", "to"],
                [*map(_largest, (result.sel(covariate=c) for c in result.covariate.values))],
                4,
            )
        )
    return Section("Covariates", parts)


def _largest(effect: xr.Dataset) -> list[Any]:
    values = [value for value in effect.effect_value.values.tolist() if value]
    low, high = effect.effect_rank.values[[0, len(values) - 1]]
    item = int(np.abs(high - low).argmax())
    return [
        effect.covariate.item(),
        values[0],
        values[-1],
        effect["item"].values[item],
        f"{low[item]:.2f}",
        f"{high[item]:.2f}",
    ]


def coefficient_values(result: xr.Dataset, plain: Any) -> dict[str, Any]:
    """Return the coefficients and the joint tests as ``--json`` prints them."""
    if "estimate" not in result:
        return {}
    parts = {
        name: plain(
            result[f"estimate_{name}"].values.T
            if name != "interval"
            else np.moveaxis(result.estimate_interval.values, -2, 0)
        )
        for name in ("se", "robust_se", "interval")
        if f"estimate_{name}" in result
    }
    parts = {"estimate": plain(result.estimate.values.T)} | parts
    names = enumerate(result.coefficient.values.tolist())
    out = {
        "base": result.attrs["base"],
        "coefficients": {name: {key: part[n] for key, part in parts.items()} for n, name in names},
    }
    if "term_pvalue" in result:
        roles = json.loads(result.attrs["roles"])
        tests = {key: plain(result[f"term_{key}"].values) for key in ("statistic", "df", "pvalue")}
        out["terms"] = {
            term: {"role": role} | {key: part[n] for key, part in tests.items()}
            for n, (term, role) in enumerate(roles.items())
        }
    return out
