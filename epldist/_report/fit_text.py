"""One fitted EPL in words and tables."""

import numpy as np
import xarray as xr

from .._core.rows.indexing import is_forward_or_backward
from .._errors import counted, listed
from .._results.best_first import item_ranks
from .._results.variables import RobustTo
from .._text.display import number
from .._text.words import (
    DECISIVE,
    LEVEL,
    order_in_words,
    ordinal,
    p_text,
    rival_in_words,
    support_in_words,
)
from .covariate_text import chi_squared_text
from .document import Section, Table, Topic


def runners_up(result: xr.Dataset) -> list[tuple[list[int], float]]:
    """Return the next best orders, with their log-likelihoods."""
    if "runner_up_rho" not in result:
        return []
    return list(
        zip(
            result.runner_up_rho.values.tolist(),
            result.runner_up_loglik.values.tolist(),
            strict=True,
        )
    )


def rival_text(result: xr.Dataset) -> str:
    """Say how the order stands against the forward order with dampening, if that was fitted."""
    if "dampened_forward_lead" not in result:
        return ""
    lead = float(result.dampened_forward_lead)
    converged = bool(result.get("dampened_forward_converged", True))
    return rival_in_words(lead, float(result.dampened_forward_loglik), converged)


def advice_to_compare(result: xr.Dataset, purpose: str) -> str:
    """Return a sentence with the command that compares the models, unless that was just run."""
    if result.attrs.get("kind") == "comparison":
        return ""
    return f" {purpose}: {result.attrs.get('compare_command', 'epldist.compare(data)')}"


def sharpness_section(result: xr.Dataset) -> Section:
    """Give the sharpness of each stage."""
    header, values = ["stage", "sharpness", "95% interval given the order"], result.sharpness.values

    def interval(value: float, error: float) -> str:
        if not error > 0:
            return "the sharpest" if error == 0 else "at its limit" if value < 0.01 else "unknown"
        return f"{max(0, value - 1.96 * error):.2f} to {value + 1.96 * error:.2f}"

    columns = [
        result.choice.values,
        [f"{value:.2f}" for value in values],
        [*map(interval, values, result.sharpness_se.values)],
    ]
    if "sharpness_interval" in result:
        header.append(f"{100 * result.attrs['level']:g}% bootstrap interval")
        columns.append(
            [f"{low:.2f} to {high:.2f}" for low, high in result.sharpness_interval.values]
        )
    meaning = (
        f"Dampening is {result.attrs['dampening']}. A stage raises the supports to its sharpness, "
        "so 0 is a random "
        "choice. Supports are given at the sharpest stage, and any stage that no row shows "
        "repeats the last seen."
    )
    caution = (
        "Each interval is against the stage that came out sharpest, so one that excludes 1 does "
        "not show dampening."
    )
    parts: list[str | Table] = [meaning, Table(header, list(zip(*columns, strict=True))), caution]
    if np.isfinite(result.get("dampening_pvalue", np.nan)):
        answer = "There is no evidence that the stages differ in sharpness"
        if result.dampening_pvalue <= LEVEL:
            answer = "The stages differ in sharpness"
        parts.insert(0, f"{answer} ({chi_squared_text(result, 'dampening')}).")
    return Section("Sharpness by stage", parts, Topic.SHARPNESS)


def design_effect(result: xr.Dataset) -> float:
    """Return how far weights, clusters or persons inflate the gain of one set of supports."""
    return float(result.attrs.get("design_effect", 1) * result.attrs.get("person_effect", 1))


def design_effect_text(result: xr.Dataset) -> list[str]:
    """Say how the criteria allow for weights or clusters, if there are any."""
    attrs, lines = result.attrs, []
    if "n_persons" in attrs:
        lines.append(f"The criteria count the {attrs['n_persons']:,} people, not their rankings.")
    if "design_effect" in attrs and not (lines and attrs["design_effect"] == 1):
        lines.append(
            f"The design effect is {attrs['design_effect']:.2f}: the criteria divide the "
            "log-likelihood by it, and so must any difference in log-likelihood be divided."
        )
    return lines


def mean_rank_text(result: xr.Dataset) -> list[str]:
    """Say what a mean rank is where that is not plain."""
    if not (result.attrs.get("ties") or result.attrs.get("subsets")):
        return []
    return [
        "A mean rank is as observed, in the rankings that hold the item."
        + " A tied or unranked item takes the middle of the places that it shares."
        * bool(result.attrs.get("ties"))
    ]


def order_section(result: xr.Dataset) -> Section:
    """Give the order, its rivals, and how sure it is."""
    rho, loglik = result.rho.values.tolist(), float(result.loglik)
    aic, bic = float(result.aic), float(result.bic)
    figures = f"Log-likelihood {loglik:.2f}, AIC {aic:.1f}, BIC {bic:.1f}."
    if len(rho) == 2:
        return Section("The fit", [figures, *design_effect_text(result)], Topic.ORDER)
    others = runners_up(result)[:3]
    search = (
        "Every order was tried."
        if result.exhaustive
        else "The search was not exhaustive: this is the best order found."
    )
    if limit := result.attrs.get("search_note"):
        tried = np.array([rho, *(order for order, _ in others)])
        had_two_orders = is_forward_or_backward(tried).all() and not result.exhaustive
        search = limit if had_two_orders else f"{search} {limit}"
    parts: list[str | Table] = [
        f"The order {'that fits best ' if others else ''}is {listed(rho, len(rho))} (positions).",
        order_in_words(rho),
        f"{figures} " + (search if others else limit or "The order was given, not estimated."),
    ]
    parts += design_effect_text(result)
    if rival := rival_text(result):
        if result.dampened_forward_lead > -DECISIVE:
            rival += advice_to_compare(result, "To compare the explanations")
        parts.insert(0 if result.dampened_forward_lead >= DECISIVE else 2, rival)
    if others:
        plain = {
            f"{name} ({ends})": float(result[f"{name}_loglik"])
            for name, ends in (("forward", "best first"), ("backward", "worst first"))
            if f"{name}_loglik" in result
        }
        mixed = {
            listed(order, len(order)): value
            for order, value in others
            if len(plain) < 2 or not is_forward_or_backward(np.array(order))
        }
        rows = [
            [order, f"{value:.3f}", f"{max(0, loglik - value):.3f}"]
            for order, value in (mixed | plain).items()
        ]
        parts.append(Table(["runner-up or plain order", "log-likelihood", "behind by"], rows))
        if (loglik - others[0][1]) / design_effect(result) < 2:
            parts.append("The order is uncertain: another fits almost as well.")
    if "order_share" in result:
        same = (result.resampled_rho == result.rho).all("stage")
        first = float(result.order_share.sel(stage=1, position=rho[0]))
        parts.append(
            f"Of {counted(same.size, 'resample')} of the rankers, "
            f"{float(same.mean()):.0%} give this very order, "
            f"and {first:.0%} begin with {ordinal(rho[0], len(rho))} place."
        )
    return Section("Reference order", parts, Topic.ORDER)


def wandering_order(result: xr.Dataset, what: str) -> list[str]:
    """Warn of intervals that mix orders which begin at different positions."""
    if "order_share" not in result or "weights" in result:
        return []
    if result.order_share.sel(stage=1, position=result.rho[0]) >= 0.9:
        return []
    return [
        f"Resamples that begin elsewhere give the {what} another meaning, which widens the "
        "intervals. Giving rho holds the order."
    ]


def support_section(result: xr.Dataset) -> Section:
    """List the items from the best, with their supports."""
    header = [
        "item",
        "support",
        f"{'robust ' if result.attrs.get('robust') else ''}s.e. given the order",
        "mean rank",
    ]
    columns = [
        result["item"].values.tolist(),
        [f"{value:#.3g}" for value in result.support.values],
        [number(value, "#.2g") for value in result.support_se.values],
        [number(value, ".2f", "unseen") for value in result.mean_rank.values],
    ]
    if "support_interval" in result:
        refitted = ", order refitted" if "order_share" in result else ""
        header.append(f"{100 * result.attrs['level']:g}% interval{refitted}")
        columns.append(
            [f"{low:#.3g} to {high:#.3g}" for low, high in result.support_interval.values]
        )
    rows = [[column[i] for column in columns] for i in item_ranks(result).best_first]
    if len(rows) > 100:
        rows[70:-30] = [["...", *[""] * (len(header) - 1)]]
    parts: list[str | Table] = [
        support_in_words(result.rho.values.tolist()),
        Table(header, rows),
    ]
    if "formula" in result.attrs:
        parts.append(
            "These are the supports of a typical ranker, whose covariates are all at their means; "
            "the coefficients give the rest."
        )
    if "loading" in result:
        parts.append("The supports are those of a ranker whose scores are 0.")
    parts += mean_rank_text(result)
    if result.sizes["item"] > 100:
        parts.append(
            f"These are 100 of {result.sizes['item']:,} items; --json and --store give all."
        )
    parts += wandering_order(result, "support")
    if note := result.attrs["boundary_note"]:
        parts.append(f"Warning: {note}.")
    return Section("Items, best first", parts, Topic.ITEMS)


def extension_section(result: xr.Dataset) -> Section:
    """Give the likelihood-ratio test's answer."""
    p, n = float(result.lr_pvalue), result.sizes["lr_resample"]
    if 1 / (n + 1) > LEVEL:
        line = f"No answer: {counted(n, 'replicate')} cannot reject at the 5% level; use more."
        return Section("Is the extension needed?", [line], Topic.EXTENSION)
    null = "the forward order with dampening" if "sharpness" in result else "plain Plackett-Luce"
    answer = f"Yes: {null} is" if p <= LEVEL else f"No evidence: {null} is not"
    line = (
        f"{answer} rejected against the EPL at the 5% level (likelihood ratio "
        f"{float(result.lr_statistic):.2f}, p = {p_text(p)} from {counted(n, 'replicate')})."
    )
    if RobustTo.of(result).has_clusters:
        line += " The test assumes independent rankings."
    gap = float(result.loglik - result.get("backward_loglik", -np.inf))
    if p <= LEVEL and gap / design_effect(result) < 5:
        line += (
            " The plain backward order is enough: it is the best one."
            if gap < 1e-3
            else f" But the plain backward order does nearly as well, only {gap:.2f} behind."
        )
    if (
        p <= LEVEL
        and result.get("dampened_forward_lead", -np.inf) > -DECISIVE
        and "sharpness" not in result
    ):
        line += (
            " Dampening alone may be the cause: with --dampening steady, this asks about the "
            "order beyond it."
        )
    return Section("Is the extension needed?", [line], Topic.EXTENSION)
