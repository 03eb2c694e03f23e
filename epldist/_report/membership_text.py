"""Who is in each group, in words and tables."""

from typing import Any

import xarray as xr

from .._text.coefficients import readable
from .._text.display import for_json, number
from .._text.words import p_text
from .coefficient_text import interval_text
from .covariate_text import statistic_name
from .document import Section, Table, Topic


def coefficient_rows(result: xr.Dataset) -> list[tuple[int, str, float, float]]:
    """Return each coefficient's group and name, its estimate, and the error that holds."""
    errors = result.membership_robust_se if result.attrs.get("robust") else result.membership_se
    return [
        (group, name, result.membership_estimate.values[g, z], errors.values[g, z])
        for g, group in enumerate(result.other_group.values.tolist())
        for z, name in enumerate(result.membership_coefficient.values.tolist())
    ]


def membership_section(result: xr.Dataset) -> Section:
    """Give the coefficients of membership, and each term's test."""
    kind = "robust s.e." if result.attrs.get("robust") else "s.e."
    rows = [
        [
            f"group {group}",
            readable(name),
            f"{estimate:#.4g}",
            number(error, "#.3g"),
            interval_text(estimate, error),
        ]
        for group, name, estimate, error in coefficient_rows(result)
    ]
    names = "term", "statistic", "df", "pvalue"
    tests = zip(*(result[f"membership_{name}"].values.tolist() for name in names), strict=True)
    statistic = statistic_name(result, "likelihood ratio")
    parts: list[str | Table] = [
        "Log-odds of being in each other group rather than in group 1, which is the largest.",
        Table(["", "coefficient", "estimate", kind, "95% interval"], rows, 2),
        Table(
            ["does it matter?", statistic, "degrees of freedom", "p-value"],
            [[term, number(value, ".2f", "none"), df, p_text(p)] for term, value, df, p in tests],
        ),
        "The tests take the number of groups and their orders as known.",
        *result.attrs.get("membership_note", "").splitlines(),
    ]
    return Section("Membership", parts, Topic.MEMBERSHIP)


def profile_section(result: xr.Dataset) -> Section:
    """Describe each group by the rankers' other columns."""
    columns = result.column.values, result.profile.values, result.profile_of_all.values
    rows = [
        [
            name,
            *(number(value, ",.3f" if abs(overall) < 10 else ",.1f") for value in (*own, overall)),
        ]
        for name, own, overall in zip(*columns, strict=True)
    ]
    header = ["mean or share", *(f"group {g}" for g in result["group"].values), "all"]
    caution = (
        "Each ranker counts in a group by the chance of belonging to it. That understates the "
        "differences in a column that membership does not depend on."
    )
    return Section("Profiles of the groups", [Table(header, rows), caution])


def membership_json(result: xr.Dataset) -> dict[str, Any]:
    """Return the keys that membership and profiles add to ``--json``."""
    out: dict[str, Any] = {}
    if "membership_estimate" in result:
        out["membership_coefficients"] = {
            name: {
                part: for_json(result[f"membership_{part}"].values[:, z])
                for part in ("estimate", "se", "robust_se")
            }
            for z, name in enumerate(result.membership_coefficient.values.tolist())
        }
        out["membership_terms"] = {
            term: {
                part: for_json(result[f"membership_{part}"].values[n])
                for part in ("statistic", "df", "pvalue")
            }
            for n, term in enumerate(result.membership_term.values.tolist())
        }
    if "profile" in result:
        names = result.column.values.tolist()
        out["profiles"] = dict(zip(names, for_json(result.profile.values), strict=True))
    return out
