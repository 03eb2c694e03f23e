"""All the figures of one data set's analysis, as sections and as JSON."""

import json
from typing import Any

import xarray as xr

from .._results.best_first import item_ranks
from .._results.remarks import NOT_CONVERGED
from .._results.variables import leader_of
from .._text.display import for_json
from .cautions import cautions
from .check_text import misfit_section, reason_section, result_rows, tests_section
from .coefficient_text import coefficient_sections, coefficient_values
from .comparison_text import comparison_section, groups_against_factors, model_rows
from .document import Document, Section
from .factor_text import factor_json, factor_sections
from .findings.screen import findings_json, findings_of, reading_notes, size_of_data
from .fit_text import (
    extension_section,
    order_section,
    runners_up,
    sharpness_section,
    support_section,
)
from .groups_text import group_sections, selection_rows, selection_section
from .membership_text import membership_json, membership_section, profile_section
from .posterior_text import posterior_sections, posterior_values
from .standings_text import standings_json, standings_sections


def describe_analysis(result: xr.Dataset) -> Document:
    """Give all the figures that a result holds, and sum them up with its findings."""
    headline = " ".join(finding.sentence for finding in findings_of(result))
    data = Section("Data", [f"{size_of_data(result)}.", *reading_notes(result)])
    guess = result.attrs.get("reading_guess")
    return Document(headline, [data, *_sections(result)], f"Warning: {guess}" if guess else "")


def _sections(result: xr.Dataset) -> list[Section]:
    if result.attrs.get("kind") == "standings":
        return standings_sections(result)
    if "criterion" in result:
        leader = leader_of(result)
        return [comparison_section(result), *(_sections(leader) if leader.data_vars else [])]
    if "log_evidence" in result:
        return posterior_sections(result)
    sections = [selection_section(result)] if "selection_loglik" in result else []
    if "weights" in result:
        sections += group_sections(result)
    else:
        sections += [order_section(result), support_section(result)]
    if "loading" in result:
        sections += factor_sections(result)
    if "membership_estimate" in result:
        sections.append(membership_section(result))
    if "profile" in result:
        sections.append(profile_section(result))
    sections += coefficient_sections(result)
    if "sharpness" in result:
        sections.append(sharpness_section(result))
    if "lr_pvalue" in result and result.sizes["stage"] > 2:
        sections.append(extension_section(result))
    notes = [] if result.get("converged", True) else [f"Warning: {NOT_CONVERGED}."]
    if notes := notes + cautions(result):
        sections.append(Section("Cautions", notes))
    if "pvalue" in result:
        sections += [tests_section(result), misfit_section(result)]
    if "reason_pvalue" in result:
        sections.append(reason_section(result))
    return sections


def analysis_json(result: xr.Dataset) -> dict[str, Any]:
    """Return the object that ``--json`` prints; lists follow the order of ``items``."""
    return _figures(result) | findings_json(result)


def _figures(result: xr.Dataset) -> dict[str, Any]:
    if result.attrs.get("kind") == "standings":
        return standings_json(result)
    if "criterion" in result:
        rest = _figures(leader) if (leader := leader_of(result)).data_vars else {}
        own = {
            name: result.attrs[name]
            for name in (
                "n_rankings",
                "n_dropped",
                "seed",
                "folds",
                "n_persons",
                "design_effect",
                "reading_guess",
            )
            if name in result.attrs
        }
        if (contest := groups_against_factors(result)) is not None:
            own["differences"] = {"answer": contest.answer.name.lower(), "lead": contest.lead}
        return (
            own
            | rest
            | {"models": model_rows(result), "reading": result.attrs["reading"].splitlines()}
        )
    names = (
        "rho support loglik boundary support_se aic bic exhaustive combined_pvalue order_share "
        "support_interval forward_loglik backward_loglik lr_statistic lr_pvalue "
        "sharpness_sign weights weight_interval group_mean_rank "
        "log_evidence log_evidence_se forward_log_evidence forward_log_evidence_se "
        "log_bayes_factor expected_rank opposite_share support_rhat support_ess order_rhat "
        "order_ess converged sharpness sharpness_se sharpness_interval dampened_forward_loglik "
        "dampened_forward_lead constants_statistic constants_df constants_pvalue misplaced "
        "misplaced_by_chance dampening_statistic dampening_df dampening_pvalue "
        "dampened_forward_converged mean_rank n_compared first_share"
    )
    out = {"items": result["item"].values.tolist(), "n_rankings": result.attrs["n_rankings"]}
    out |= {name: for_json(result[name].values) for name in names.split() if name in result}
    if "log_evidence" in result:
        out |= posterior_values(result)
    else:
        out["runners_up"] = [{"rho": rho, "loglik": value} for rho, value in runners_up(result)]
    out["best_first"] = result["item"].values[item_ranks(result).best_first].tolist()
    out |= coefficient_values(result, for_json) | membership_json(result)
    if "loading" in result:
        out |= factor_json(result)
    if "selection_loglik" in result:
        out |= {
            "selection": selection_rows(result),
            "notes": result.attrs["group_notes"].splitlines(),
        }
    if "pvalue" in result:
        out["tests"] = {
            name: {"statistic": value, "pvalue": p} for name, value, p in result_rows(result)
        }
    out |= {
        name: result.attrs[name]
        for name in (
            "n_dropped",
            "seed",
            "n_persons",
            "n_resamples",
            "refit",
            "dampening",
            "design_effect",
            "reading_guess",
        )
        if name in result.attrs
    }
    if notes := cautions(result):
        out["cautions"] = notes
    if "reason_pvalue" in result:
        out["reasons"] = result.reason_pvalue.to_series().to_dict()
    if "left_out" in result.attrs:
        out["left_out"] = json.loads(result.attrs["left_out"])
    return out | {"reading": result.attrs["reading"].splitlines()}
