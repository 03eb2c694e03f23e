"""The tests, the verdict and the residuals in words and tables."""

import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from .._core.rows.indexing import is_forward_or_backward
from .._errors import counted
from .._results.variables import RobustTo
from .._text.words import LEVEL, counts_are_imputed, item_names, ordinal, p_text
from .document import Section, Table, Topic
from .fit_text import advice_to_compare

_COMPARES = {
    "t_min": "whether some two positions rank the items oppositely",
    "top": "the item chosen at the first stage",
    "paired": "which of two items is chosen earlier",
    "marginal": "each item in each position",
    "iia": "each pair of items at each stage",
    "sharpness": "whether choices grow more or less random by stage",
    "heterogeneity": "whether rankers differ more than chance allows",
    "paired_upper": "paired, for i < j only (depends on the labels)",
    "iia_upper": "iia, for i < j only (depends on the labels)",
}
_REFITS = {
    "support": "the support",
    "full": "the order and the support",
    "none": "nothing (conservative)",
}


def model_name(result: xr.Dataset) -> str:
    """Name what was tested."""
    rho, extra = result.rho.values.tolist(), " with dampening" if "sharpness" in result else ""
    if "weights" in result:
        return f"the mixture of {result.sizes['group']} groups{extra}"
    if "loading" in result:
        factors = counted(result.sizes["factor"], "factor")
        extra = f" with {factors}{extra.replace('with', 'and')}"
    if result.sizes["stage"] == 2:
        return f"the Bradley-Terry model{extra}"
    if "runner_up_rho" in result and "loading" not in result:
        return f"the EPL{extra}"
    if not is_forward_or_backward(result.rho.values):
        return f"the EPL with this order{extra.replace(' and', ',').replace('with', 'and')}"
    return (
        "backward" if rho[0] > 1 else "forward" if extra else "plain"
    ) + f" Plackett-Luce{extra}"


def lets_rankers_differ(result: xr.Dataset) -> bool:
    """Say whether a fit has groups or factors."""
    return "weights" in result or "loading" in result


def ignores_clusters(result: xr.Dataset) -> bool:
    """Say whether the rankings have clusters, other than persons, that replicates do not share."""
    return RobustTo.of(result).has_clusters and bool(result.attrs.get("persons_in_clusters", 1))


def misfit_size(result: xr.Dataset) -> str:
    """Say by how much the model misses, unless its fit matches the counts of places anyway."""
    if "misplaced" not in result or result.sizes["stage"] == 2:
        return ""
    share, chance = float(result.misplaced), float(result.misplaced_by_chance)
    return f", and it misplaces {share:.1%} of the placements, against {chance:.1%} by chance"


def result_rows(result: xr.Dataset) -> Iterator[tuple[str, float, float]]:
    """Yield each test's name, statistic and p-value."""
    return zip(
        *(result[name].values.tolist() for name in ("test", "statistic", "pvalue")), strict=True
    )


def _method(result: xr.Dataset) -> str:
    n, seed = result.sizes["resample"], result.attrs["seed"]
    if "at_draws" in result:
        doubt = result.attrs.get("convergence_note")
        return (
            f"Posterior predictive p-values from {counted(n, 'draw')}, combined by Bonferroni; "
            f"seed "
            f"{seed}. They are conservative. Each statistic is the data's mean over the draws."
        ) + (f" Warning: {doubt}." if doubt else "")
    refit = _REFITS[result.attrs["refit"]]
    if "weights" in result:
        refit = refit.replace("the order", "the orders").replace("support", "weights and supports")
    if "loading" in result:
        refit = refit.replace("the support", "the support and the loadings")
    if "sharpness" in result and result.attrs["refit"] != "none":
        refit += ", with the sharpness"
    return f"{counted(n, 'bootstrap replicate')}, each re-estimating {refit}; seed {seed}."


def tests_section(result: xr.Dataset) -> Section:
    """Give each test's result, and how it was reached."""
    compares = dict(_COMPARES)
    if result.attrs.get("incomplete") and result.sizes["item"] > 13:
        compares["top"] += " (or last, if long ties hide that)"
    rows = [
        [name, compares.get(name, "your own statistic"), f"{value:.5g}", p_text(p)]
        for name, value, p in result_rows(result)
    ]
    rows.append(
        [
            "combined",
            "the smallest p-value, allowing for their number",
            "",
            p_text(result.combined_pvalue),
        ]
    )
    parts: list[str | Table] = [
        _method(result),
        Table(["test", "looks at", "statistic", "p-value"], rows, 2),
    ]
    left_out = json.loads(result.attrs.get("left_out", "{}"))
    parts += [f"{name} is left out: {reason}." for name, reason in left_out.items()]
    if "incomplete" in result.attrs:
        parts.append(
            "Replicates hide what the data hid. This assumes that how much a ranker reports does "
            "not depend on the ranking."
        )
    if "n_persons" in result.attrs and lets_rankers_differ(result):
        parts.append("In every replicate, all of one person's rankings share a group or scores.")
    if ignores_clusters(result):
        parts.append(
            "The tests assume independent rankings. Where a cluster's rankings are alike, they "
            "reject too often."
        )
    return Section("Goodness of fit", parts, Topic.TESTS)


def reason_section(result: xr.Dataset) -> Section:
    """Word what the two tests that follow a rejection suggest."""
    p, leads = result.reason_pvalue.to_series().to_dict(), []
    if p.get("sharpness", 1) <= LEVEL:
        way = "less" if result.sharpness_sign > 0 else "more"
        leads.append(
            f"Later choices look {way} random than early ones, so try --dampening steady "
            f"(sharpness, p = {p_text(p['sharpness'])})."
        )
    if p.get("heterogeneity", 1) <= LEVEL and leads:
        leads.append(
            f"Rankers also look different (heterogeneity, p = {p_text(p['heterogeneity'])}), but "
            f"dampening alone does that.{advice_to_compare(result, 'To tell it from groups')}"
        )
    elif p.get("heterogeneity", 1) <= LEVEL:
        alike = "A Mallows model" if "sharpness" in result else "Dampening, or a Mallows model,"
        leads.append(
            f"Rankers seem to differ, so try {'more groups' if 'weights' in result else 'groups'} "
            "or factors "
            f"(heterogeneity, p = {p_text(p['heterogeneity'])}). {alike} can look the same."
            + advice_to_compare(result, "To tell them apart")
        )
    figures = "; ".join(f"{name}, p = {p_text(value)}" for name, value in p.items())
    neither = f"Neither test points to a reason ({figures}), so read the residuals."
    caution = "This is a lead and not a finding, and it does not change the verdict."
    return Section("Likely reason", [*(leads or [neither]), caution])


def _how_counted(result: xr.Dataset, table: str) -> str:
    """Say in what ways a table's counts are not plain counts of the rankings, if they are not."""
    ways = ["partly imputed"] if counts_are_imputed(result) else []
    if "weights" in result and table != "marginal":  # the stages depend on the ranker's group
        ways = ways or ["imputed from the groups"]
    if "stated_choices" in result.attrs:
        ways.append("of the stated choices")
    if RobustTo.of(result).has_weights:
        ways.append("weighted")
    return f" ({', '.join(ways)})" if ways else ""


def largest_cells(result: xr.Dataset) -> list[list[str]]:
    """Spell out the cells that fit worst, each with its residual."""
    names, n_places = item_names(result), result.sizes["stage"]
    given = "given the items left, " * ("given_items_left" in result.attrs and n_places > 2)

    def largest(
        table: str, size_of: Callable[[Any], Any], most: int
    ) -> Iterator[tuple[tuple[int, ...], str, str, str]]:
        if f"{table}_residual" not in result:
            return
        sizes = np.nan_to_num(size_of(result[f"{table}_residual"]).values)
        for flat in np.argsort(-sizes, axis=None, kind="stable")[:most]:
            cell = tuple(map(int, np.unravel_index(flat, sizes.shape)))
            seen, expected, residual = (
                result[f"{table}_{part}"].values[cell]
                for part in ("observed", "expected", "residual")
            )
            if sizes[cell] > 0:
                times = (
                    "once" if seen == 1 else f"{seen:,.{int(seen < 9.5 and seen % 1 > 0)}f} times"
                )
                expects = f"{expected:,.0f}" if expected >= 9.5 else f"{expected:.2g}"
                yield (
                    cell,
                    times + _how_counted(result, table),
                    f"{given * (table == 'marginal')}the model expects {expects}",
                    f"{residual:+.1f}",
                )

    precedes = "is chosen before"
    if n_places == 2:
        precedes = "beats" if result.rho.values.flat[0] == 1 else "loses to"
    rows = [
        [
            f"{names[item]} is ranked {ordinal(place + 1, n_places)} {seen}; {expects}",
            residual,
        ]
        for (place, item), seen, expects, residual in largest("marginal", abs, 3)
    ]
    # A pair's residual is minus that of its reverse, so the positive ones say it all.
    # The count leads, or it would run into a name that ends in a number.
    rows += [
        [f"{seen}, {names[i]} {precedes} {names[j]}; {expects}", residual]
        for (i, j), seen, expects, residual in largest("paired", np.positive, 1)
    ]
    rows += [
        [
            (
                f"{seen} with both left at stage {stage + 1}, "
                f"{names[i]} is chosen before {names[j]}; {expects}"
            ),
            residual,
        ]
        for (stage, i, j), seen, expects, residual in largest(
            "iia", lambda r: r.where(r.stage > 1), 1
        )
    ]
    return rows


def misfit_section(result: xr.Dataset) -> Section:
    """Give the cells that fit worst."""
    meaning = "Residuals are in standard deviations. 'Chosen before' means at an earlier stage."
    if "weights" in result:
        meaning += " Each ranker counts in each group's order, by the chance of belonging to it."
    if counts_are_imputed(result):
        meaning += (
            " Imputed: a ranker whose tie or top hides a cell counts towards it by its chance "
            "under the model."
        )
    if "given_items_left" in result.attrs and result.sizes["stage"] > 2:
        meaning += (
            " Each expected count is given the items that were left at its stage, so the last "
            "stage always fits, and the share misplaced is not that of other models."
        )
    if "stated_choices" in result.attrs:
        meaning += " Only the choices that a ranker stated are counted, and none within a tie."
    caution = (
        "The largest of so many cells stand out by chance too, most of all where few are expected."
    )
    return Section(
        "Largest residuals",
        [
            Table(["cell", "residual"], largest_cells(result)),
            meaning,
            caution,
        ],
        Topic.RESIDUALS,
    )
