"""Coefficients in words and tables."""

import json
from typing import Any

import numpy as np
import xarray as xr

from .._errors import listed
from .._text.coefficients import readable_names
from .._text.display import number
from .covariate_text import covariate_section
from .document import Section, Table, Topic
from .fit_text import wandering_order

_MOST_ROWS = 100


def errors_of(result: xr.Dataset) -> xr.DataArray:
    """Return the standard errors that hold for these data."""
    return result.estimate_robust_se if result.attrs.get("robust") else result.estimate_se


def is_forward(result: xr.Dataset) -> bool:
    """Say whether every group fills the positions from the best."""
    return bool((np.diff(result.rho.values) == 1).all())


def interval_text(estimate: float, error: float) -> str:
    """Write the normal 95% interval."""
    if np.isnan(error):
        return "unknown"
    return f"{estimate - 1.959964 * error:#.3g} to {estimate + 1.959964 * error:#.3g}"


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
    header = ["coefficient", "estimate", kind, "95% interval"] + (
        [f"{100 * attrs['level']:g}% bootstrap interval"] if "estimate_interval" in result else []
    )
    meaning = (
        "and so ranked higher"
        if is_forward(result)
        else "which under this order need not mean liked; see the expected ranks"
    )
    by_item = "formula" not in attrs or (result.estimate_term == "").any()
    by_item = by_item or "ranker" in json.loads(attrs["roles"]).values()
    against = f" against {listed([attrs['base']])}" if by_item else ""
    parts: list[str | Table] = [
        f"Log-odds{against}. A positive one means chosen earlier, {meaning}."
    ]
    if attrs.get("robust"):
        parts.append(f"Standard errors are robust to the {attrs['robust']}.")
    for g, group in enumerate(groups, 1):
        columns = [
            readable_names(result),
            *(
                [number(v, f"#.{digits}g") for v in part.values]
                for part, digits in ((group.estimate, 4), (errors_of(group), 3))
            ),
        ]
        columns.append([*map(interval_text, group.estimate.values, errors_of(group).values)])
        if "estimate_interval" in result:
            columns.append(
                [f"{low:#.3g} to {high:#.3g}" for low, high in group.estimate_interval.values]
            )
        title = f"group {g}" if len(groups) > 1 else header[0]
        parts.append(Table([title, *header[1:]], list(zip(*columns, strict=True))[:_MOST_ROWS]))
    if (n := result.sizes["coefficient"]) > _MOST_ROWS:
        parts.append(f"These are {_MOST_ROWS} of {n:,}; --json and --store give all.")
    parts += filter(None, [*wandering_order(result, "coefficients"), attrs.get("rare_note")])
    covariates = [covariate_section(result)] if "term_pvalue" in result else []
    return [Section("Coefficients", parts, Topic.COEFFICIENTS), *covariates]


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
