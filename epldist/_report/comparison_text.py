"""A comparison of models in words and a table."""

from enum import Enum, auto
from typing import Any, NamedTuple

import xarray as xr

from .._text.words import DECISIVE, DECISIVE_FOR_CONTINUUM
from .document import Section, Table, Topic
from .fit_text import design_effect_text

MEANINGS = {
    "forward": "plain Plackett-Luce, which fills positions from best to worst",
    "backward": "the backward order, from worst to best",
    "any_order": "one group with an order of its own",
    "forward_dampened": (
        "the forward order, with choices that change in sharpness from stage to stage"
    ),
    "any_order_dampened": "one group with its own order, and choices that change in sharpness",
    "forward_groups": "{groups} groups of rankers, each in the forward order",
    "forward_dampened_groups": (
        "{groups} groups in the forward order, with choices that change in sharpness"
    ),
    "any_order_groups": "{groups} groups of rankers, each with its own order",
    "forward_factors": "a continuum of rankers along {n_factors}, in the forward order",
    "backward_factors": "a continuum of rankers along {n_factors}, in the backward order",
    "forward_dampened_factors": (
        "a continuum of rankers along {n_factors}, in the forward order with choices that change "
        "in sharpness"
    ),
}


class Answer(Enum):
    """How the rankers differ, as far as the criterion can say."""

    GROUPS = auto()
    CONTINUUM = auto()
    UNDECIDED = auto()
    # A model in which they do not differ is ahead of both, or nearly.
    NEITHER = auto()


class Contest(NamedTuple):
    """The best model of groups against the best of factors, and the better one's lead."""

    answer: Answer
    lead: float
    groups: dict[str, Any]
    factors: dict[str, Any]


def groups_against_factors(table: xr.Dataset) -> Contest | None:
    """Say whether the data tell groups from a continuum, if both were fitted."""
    rows = [row for row in model_rows(table) if not row["obstacle"]]
    groups = next((row for row in rows if row["groups"] > 1), None)
    factors = next((row for row in rows if row.get("factors")), None)
    if groups is None or factors is None:
        return None
    alike = next(row for row in rows if row["groups"] == 1 and not row["factors"])
    better, worse = sorted([groups, factors], key=lambda row: row["criterion"])
    lead = worse["criterion"] - better["criterion"]
    if alike["criterion"] - better["criterion"] < DECISIVE:
        answer = Answer.NEITHER
    elif lead < DECISIVE_FOR_CONTINUUM:
        answer = Answer.UNDECIDED
    else:
        answer = Answer.GROUPS if better is groups else Answer.CONTINUUM
    return Contest(answer, lead, groups, factors)


def model_rows(table: xr.Dataset) -> list[dict[str, Any]]:
    """Return each model's values, best first, with None where it has none."""
    names = [str(name) for name in table if table[name].dims == ("model",)]
    columns = (table[name].values.tolist() for name in ["model", *names])
    rows = (dict(zip(["model", *names], row, strict=True)) for row in zip(*columns, strict=True))
    return [
        {name: None if value != value else value for name, value in row.items()} for row in rows
    ]


def count_columns(table: xr.Dataset) -> list[str]:
    """Name the columns that count what a model has; factors only if they were tried."""
    return ["groups", "factors"] if table.attrs.get("most_factors") else ["groups"]


def comparison_section(table: xr.Dataset) -> Section:
    """List the models."""
    fitted = [row for row in model_rows(table) if not row["obstacle"]]
    counts = count_columns(table)
    header = ["model", *counts, "log-likelihood", "parameters", "criterion", "behind by"]
    folds = table.attrs.get("folds")
    header += ["covariates gain"] if "covariate_gain" in table else []
    rows = []
    for row in fitted:
        cells = [row["model"], *(row[name] for name in counts)]
        cells += [f"{row['loglik']:.2f}", f"{row['n_parameters']:.0f}"]
        cells += [f"{row['criterion']:.1f}", f"{row['criterion'] - fitted[0]['criterion']:.1f}"]
        if "covariate_gain" in table:
            cells.append("" if row["covariate_gain"] is None else f"{row['covariate_gain']:+.1f}")
        rows.append(cells + (_held_out(row, fitted[0]) if folds else []))
    parts: list[str | Table] = [
        Table(header + (["held out", "gap (s.e.)"] if folds else []), rows),
        (
            "The criterion is BIC plus a charge for each order that was searched; lower is "
            f"better, and a lead under {DECISIVE} is undecided"
            + f", as is one under {DECISIVE_FOR_CONTINUUM} between groups and factors"
            * (len(counts) > 1)
            + "."
        ),
        *design_effect_text(table),
    ]
    if 1 < fitted[0]["groups"] == table.attrs["most_groups"]:
        parts.append("The leader has the most groups that were tried, so more may fit better.")
    if folds:
        best = best_predictor(fitted)["model"]
        parts.append(
            f"Held out: the log-likelihood of each of {folds} parts of the rankers, under a fit "
            "to the others; "
            f"seed {table.attrs['seed']}. By that, {best} predicts best."
        )
    parts += [
        f"{row['model']} is not allowed: {row['obstacle']}."
        for row in model_rows(table)
        if row["obstacle"]
    ]
    parts += [
        f"The fit of {row['model']} did not converge, so its criterion may be too high."
        for row in fitted
        if not row["fit_converged"]
    ]
    return Section("Explanations compared", parts, Topic.COMPARISON)


def _held_out(row: dict[str, Any], leader: dict[str, Any]) -> list[str]:
    if None in (row["heldout_loglik"], leader["heldout_loglik"]):
        return ["none", ""]
    gap = row["heldout_loglik"] - leader["heldout_loglik"]
    return [
        f"{row['heldout_loglik']:.2f}",
        "" if row is leader else f"{gap:+.1f} ({row['heldout_gap_se']:.1f})",
    ]


def best_predictor(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the model with the highest held-out log-likelihood; of equal ones, the first."""
    scored = [row for row in rows if row["heldout_loglik"] is not None] or rows[:1]
    return max(scored, key=lambda row: round(row["heldout_loglik"] or 0, 2))


def distinct_models(table: xr.Dataset) -> list[dict[str, Any]]:
    """Return the fitted models, best first, less any search that only found the leader again."""
    first, *others = (row for row in model_rows(table) if not row["obstacle"])
    same = first["orders"], first["n_parameters"]
    return [first, *(row for row in others if (row["orders"], row["n_parameters"]) != same)]
