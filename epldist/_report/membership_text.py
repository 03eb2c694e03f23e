"""Who is in each group, in words and tables."""

from typing import Any, NamedTuple

import xarray as xr

from .._text.coefficients import readable
from .._text.display import for_json, number
from .._text.words import p_text
from .coefficient_text import interval_text
from .covariate_text import statistic_name
from .document import Section, Table, Topic


class Coefficient(NamedTuple):
    """One coefficient of membership, with the standard error that holds."""

    group: int
    name: str
    estimate: float
    error: float
    is_finite: bool

    def cells(self, digits: int) -> list[str]:
        """Write its estimate and its 95% interval."""
        if not self.is_finite:
            return ["no finite estimate", ""]
        return [f"{self.estimate:#.{digits}g}", interval_text(self.estimate, self.error)]


def coefficients_of(result: xr.Dataset) -> list[Coefficient]:
    """Return the coefficients, group by group. Each group's first is its intercept."""
    errors = result.membership_robust_se if result.attrs.get("robust") else result.membership_se
    tables = result.membership_estimate.values, errors.values, result.membership_finite.values
    return [
        Coefficient(group, readable(name), *(table[g, z] for table in tables))
        for g, group in enumerate(result.other_group.values.tolist())
        for z, name in enumerate(result.membership_coefficient.values.tolist())
    ]


def membership_section(result: xr.Dataset) -> Section:
    """Give the coefficients of membership, and each term's test."""
    header = ["", "coefficient", "estimate", "95% interval"]
    header.append("robust s.e." if result.attrs.get("robust") else "s.e.")
    rows = [
        [
            f"group {own.group}",
            own.name,
            *own.cells(4),
            number(own.error, "#.3g") * bool(own.is_finite),
        ]
        for own in coefficients_of(result)
    ]
    if "membership_interval" in result:
        header.append(f"{100 * result.attrs['level']:g}% bootstrap interval")
        intervals = result.membership_interval.values.reshape(-1, 2)
        for row, (lower, upper) in zip(rows, intervals, strict=True):
            row.append(f"{lower:#.3g} to {upper:#.3g}" if row[3] else "")
    names = "term", "statistic", "df", "pvalue"
    tests = zip(*(result[f"membership_{name}"].values.tolist() for name in names), strict=True)
    statistic = statistic_name(result, "likelihood ratio")
    parts: list[str | Table] = [
        "Log-odds of being in each other group rather than in group 1, which is the largest.",
        Table(header, rows, 2),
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
                for part in ("estimate", "se", "robust_se", "finite", "interval")
                if f"membership_{part}" in result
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
