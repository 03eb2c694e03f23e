"""A mixture in words and tables."""

from typing import Any

import numpy as np
import xarray as xr

from .._errors import counted, listed
from .._text.display import number
from .._text.words import order_in_words
from .document import Section, Table, Topic
from .fit_text import design_effect_text, mean_rank_text


def selection_rows(result: xr.Dataset) -> list[dict[str, Any]]:
    """Return one row for each number of groups that was tried."""
    names = ("loglik", "bic", "criterion", "n_starts", "n_reached")
    return [
        {"groups": g} | {name: result[f"selection_{name}"].values[row].item() for name in names}
        for row, g in enumerate(result.n_groups.values.tolist())
    ]


def selection_section(result: xr.Dataset) -> Section:
    """Show how the number of groups was chosen, and how sure the search is."""
    chosen, tried = result.sizes.get("group", 1), selection_rows(result)
    rows = [
        [
            f"{row['groups']}{' (chosen)' if row['groups'] == chosen and len(tried) > 1 else ''}",
            f"{row['loglik']:.2f}",
            f"{row['bic']:.1f}",
            f"{row['criterion']:.1f}",
            f"{row['n_reached']} of {row['n_starts']}" if row["groups"] > 1 else "",
        ]
        for row in tried
    ]
    parts: list[str | Table] = [
        Table(
            ["groups", "log-likelihood", "BIC", "criterion", "independent starts that reached it"],
            rows,
        ),
        "The criterion is BIC plus a charge for each order that was searched; lower is better.",
        *design_effect_text(result),
    ]
    if any(row["groups"] == chosen > 1 and row["n_reached"] < 3 for row in tried):
        parts.append("Few starts reached this fit, so a better one may exist.")
    return Section(
        "Number of groups", parts + result.attrs["group_notes"].splitlines(), Topic.N_GROUPS
    )


def group_sections(result: xr.Dataset) -> list[Section]:
    """Give each group's share, its order, and its items from best to worst."""
    sections = []
    level = f"{100 * result.attrs.get('level', 0.95):g}% interval"
    for g in result["group"].values.tolist():
        group = result.sel(group=g)
        rho, weight = group.rho.values.tolist(), float(group.weights)
        n_rankers = result.attrs.get("n_persons", result.attrs["n_rankings"])
        share = f"About {counted(round(weight * n_rankers), 'ranker')}."
        header = ["item, best first", "mean rank", "all rankers", "support"]
        columns = [
            result["item"].values.tolist(),
            [number(rank, ".2f", "unseen") for rank in group.group_mean_rank.values],
            [number(rank, ".2f", "unseen") for rank in result.mean_rank.values],
            [f"{value:#.3g}" for value in group.support.values],
        ]
        if "weight_interval" in result:
            low, high = group.weight_interval.values
            share += f" The {level} of the share, given the orders, is {low:.1%} to {high:.1%}."
            header.append(level)
            columns.append([f"{a:#.3g} to {b:#.3g}" for a, b in group.support_interval.values])
        best_first = np.argsort(group.group_mean_rank.values, kind="stable")
        given = " (given)" if result.attrs["order_given"] else ""
        parts: list[str | Table] = [
            share,
            f"Order {listed(rho, len(rho))}{given}. {order_in_words(rho)}",
            Table(header, [[column[i] for column in columns] for i in best_first]),
        ]
        sections.append(Section(f"Group {g}: {weight:.1%} of the rankers", parts))
    sections[-1].parts = [
        *sections[-1].parts,
        "Compare groups by mean rank: supports under different orders mean different things. Each "
        "ranker counts in a group's mean rank by the chance of belonging to it.",
        *mean_rank_text(result),
    ]
    return sections
