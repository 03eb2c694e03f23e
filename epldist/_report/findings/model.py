"""The model in plain words: its order, its dampening, and how it stands against its rivals."""

from typing import Any

import numpy as np
import xarray as xr

from ..._core.rows.indexing import is_forward_or_backward
from ..._errors import counted
from ..._results.remarks import UNUSED_MEMBERSHIP
from ..._results.variables import RobustTo
from ..._text.words import DECISIVE, DECISIVE_FOR_CONTINUUM, LEVEL, order_as_clause, p_equals
from ..check_text import lets_rankers_differ
from ..comparison_text import MEANINGS, best_predictor, count_columns, distinct_models, model_rows
from ..document import Table
from ..fit_text import design_effect, runners_up
from ..posterior_text import bayes_factor_text
from .doubts import NOT_CONVERGED, doubts_of_rankers
from .finding import Finding, Question, chance, in_a_list, percent

_MOST_ORDERS = 4


def model(result: xr.Dataset) -> Finding:
    """Describe the model that was fitted."""
    if "log_evidence" in result:
        return _posterior(result)
    if result.sizes["stage"] == 2:
        claim = "Each item has a strength, and wins a pair in proportion to it (Bradley-Terry)"
        claim += "; the strengths differ between the rankers" * lets_rankers_differ(result)
        return Finding(Question.MODEL, claim)
    finding = _groups(result) if "weights" in result else _one_group(result)
    if "selection_criterion" in result and result.sizes["n_groups"] > 1:
        tried = result.n_groups.values
        chosen = counted(result.sizes.get("group", 1), "group")
        finding.notes.append(
            f"Among {tried.min()} to {tried.max()}, the criterion chooses {chosen}."
        )
    finding.notes += _dampening(result)
    if "membership" in result.attrs and "weights" not in result:
        finding.notes.append(UNUSED_MEMBERSHIP)
    return finding


def rival_leads(result: xr.Dataset) -> bool:
    """Say whether the forward order with dampening is decidedly ahead of the order found."""
    return bool(result.get("dampened_forward_lead", 0) >= DECISIVE)


def _one_group(result: xr.Dataset) -> Finding:
    order = order_as_clause(result.rho.values.tolist())
    if not runners_up(result):
        return Finding(Question.MODEL, f"The order of the positions is taken to be: {order}")
    lead = float(result.get("dampened_forward_lead", -np.inf))
    doubts = [] if result.get("converged", True) else [NOT_CONVERGED]
    if not result.get("dampened_forward_converged", True):
        doubts.append("the fit of the forward order with dampening did not converge")
    if rival_leads(result):
        claim = (
            "The forward order with dampening, in which choices change in sharpness from best to "
            f"worst, explains the rankings better than any other order found, by {lead:,.0f} in "
            "the criterion"
        )
        note = f"The fitted figures above are those of the best order found: {order}."
        return Finding(Question.MODEL, claim, doubts, notes=[note])
    if lead > -DECISIVE:
        doubts.insert(0, "the forward order with dampening does about as well")
    doubts += _doubts_of_order(result)
    claim = f"The order that fits best is: {order}"
    return Finding(Question.MODEL, claim, doubts, notes=_extension(result))


def _doubts_of_order(result: xr.Dataset) -> list[str]:
    rho, others = result.rho.values, runners_up(result)
    doubts = []
    if (float(result.loglik) - others[0][1]) / design_effect(result) < 2:
        doubts.append("another order fits almost as well")
    if "resampled_rho" in result:
        same = float((result.resampled_rho == result.rho).all("stage").mean())
        if same < 0.95:
            doubts.append(f"{percent(1 - same)} of the resamples give another order")
    if "loading" in result:
        doubts.append("with factors, only the forward and backward orders are tried")
    elif not result.exhaustive:
        tried = np.array([rho, *(order for order, _ in others)])
        doubts.append(
            "these rankings allow only the forward and backward orders"
            if is_forward_or_backward(tried).all() and result.attrs.get("search_note")
            else "not every order was tried"
        )
    return doubts


def _extension(result: xr.Dataset) -> list[str]:
    if "lr_pvalue" not in result or 1 / (result.sizes["lr_resample"] + 1) > LEVEL:
        return []
    null = "The forward order with dampening" if "sharpness" in result else "The forward order"
    answer = "is" if result.lr_pvalue <= LEVEL else "is not"
    doubt = "; but that test takes the rankings as independent" * RobustTo.of(result).has_clusters
    p = p_equals(result.lr_pvalue)
    return [f"{null} {answer} rejected against the best order ({p}){doubt}."]


def _groups(result: xr.Dataset) -> Finding:
    orders = [order_as_clause(rho) for rho in result.rho.values.tolist()]
    if result.attrs["order_given"]:
        return Finding(Question.MODEL, f"Every group's order is taken to be: {orders[0]}")
    if len(set(orders)) == 1:
        return Finding(Question.MODEL, f"Every group's best order is: {orders[0]}")
    notes = [f"Group {g}: {order}." for g, order in enumerate(orders[:_MOST_ORDERS], 1)]
    return Finding(Question.MODEL, "Each group fills the positions in its own order", notes=notes)


def _dampening(result: xr.Dataset) -> list[str]:
    if "sharpness" not in result:
        return []
    first, last = result.sharpness.values[[0, -1]]
    curve = f"{first:.2f} at the first choice and {last:.2f} at the last, where 0 is random"
    p = float(result.get("dampening_pvalue", np.nan))
    if np.isnan(p):
        return [f"The sharpness is {curve}."]
    if p > LEVEL:
        return [f"There is no evidence that choices differ in sharpness ({p_equals(p)})."]
    return [f"Choices differ in sharpness ({p_equals(p)}): it is {curve}."]


def _posterior(result: xr.Dataset) -> Finding:
    order = order_as_clause(result.likely_rho.values[0].tolist())
    doubts = [note] if (note := result.attrs["convergence_note"]) else []
    if result.attrs["orders"] == "given" or result.sizes["stage"] == 2:
        return Finding(
            Question.MODEL, f"The order of the positions is taken to be: {order}", doubts
        )
    probability = float(result.likely_probability[0])
    claim = f"The most probable order ({chance(probability)}) is: {order}"
    if probability < 0.5:
        doubts.append("the order is not determined")
    return Finding(Question.MODEL, claim, doubts, notes=[bayes_factor_text(result)])


def comparison(table: xr.Dataset) -> Finding:
    """Say which model leads, and what might unseat it."""
    first, *others = distinct_models(table)
    claim = f"The best explanation is {_in_words(first, table.attrs.get('longest') == 2)}"
    close = [row["model"] for row in others if _is_close(first, row)]
    doubts = []
    if close:
        verb = "does" if len(close) == 1 else "do"
        doubts.append(f"that is undecided, since {in_a_list(close)} {verb} nearly as well")
    elif others:
        claim += f", by {others[0]['criterion'] - first['criterion']:,.0f} in the criterion"
    else:
        doubts.append("no other model could be fitted")
    if stopped := [row["model"] for row in model_rows(table) if not row["fit_converged"]]:
        doubts.append(f"the fit of {in_a_list(stopped)} did not converge")
    if 1 < first["groups"] == table.attrs["most_groups"]:
        doubts.append("more groups than were tried may fit better")
    if "heldout_loglik" in table:
        doubts += _dissent(first, others)
    if first["groups"] > 1 and "weights" not in table:  # else the groups' own finding says these
        doubts += doubts_of_rankers(table.attrs, "group")
    counts = count_columns(table)
    rows = [
        [row["model"], *(row[n] for n in counts), f"{row['criterion'] - first['criterion']:,.1f}"]
        for row in (first, *others)
    ]
    return Finding(Question.COMPARISON, claim, doubts, Table(["model", *counts, "behind by"], rows))


def _in_words(row: dict[str, Any], are_pairs: bool) -> str:
    n_factors = counted(row.get("factors", 0), "factor")
    if not are_pairs:
        return MEANINGS[row["model"]].format(n_factors=n_factors, **row)
    if row.get("factors"):
        return f"a continuum of rankers along {n_factors}"
    return (
        f"{row['groups']} groups of rankers" if row["groups"] > 1 else "one strength for each item"
    )


def _is_close(first: dict[str, Any], other: dict[str, Any]) -> bool:
    """Say whether a model is too near the leader for the criterion to decide between them."""
    rows = first, other
    is_contest = any(row["groups"] > 1 for row in rows) and any(row.get("factors") for row in rows)
    needed = DECISIVE_FOR_CONTINUUM if is_contest else DECISIVE
    return bool(other["criterion"] - first["criterion"] < needed)


def _dissent(first: dict[str, Any], others: list[dict[str, Any]]) -> list[str]:
    best = best_predictor([first, *others])
    if best is first or first["heldout_loglik"] is None:
        return []
    gap, error = best["heldout_loglik"] - first["heldout_loglik"], best["heldout_gap_se"]
    perhaps = ", which may be chance" if gap < 2 * error else ""
    return [
        f"the folds disagree: {best['model']} predicts the held-out rankings better, by {gap:.1f} "
        f"with a standard error of {error:.1f}{perhaps}"
    ]
