"""A fit or a check in words and tables."""

import json
from typing import Any

import numpy as np
import xarray as xr

from .._core.rows.indexing import Array
from .._errors import counted
from .._results.remarks import NOT_CONVERGED
from .._results.variables import leader_of
from .cautions import cautions
from .check_text import misfit_section, reason_section, result_rows, tests_section, verdict
from .coefficient_text import coefficient_sections, coefficient_values
from .comparison_text import comparison_section, explanation, model_rows
from .document import Document, Section
from .fit_text import (
    extension_section,
    finding,
    order_section,
    runners_up,
    sharpness_section,
    support_section,
)
from .groups_text import group_sections, selection_rows, selection_section
from .posterior_text import posterior_headline, posterior_sections, posterior_values


def describe_analysis(result: xr.Dataset) -> Document:
    """Describe whichever of the fit, its uncertainty and the tests a result holds."""
    document = _describe(result)
    if guess := result.attrs.get("reading_guess"):
        document.caution = f"Warning: {guess}"
    return document


def _describe(result: xr.Dataset) -> Document:
    sections = [_data(result)]
    if "criterion" in result:
        sections.append(comparison_section(result))
        if not (leader := leader_of(result)).data_vars:
            return Document(explanation(result), sections)
        rest = _describe(leader)
        return Document(
            f"{explanation(result)} {rest.headline}".strip(), sections + rest.sections[1:]
        )
    if "log_evidence" in result:
        return Document(posterior_headline(result), sections + posterior_sections(result))
    if "selection_loglik" in result:
        sections.append(selection_section(result))
    if "weights" in result:
        sections += group_sections(result)
    else:
        sections += [order_section(result), support_section(result)]
    sections += coefficient_sections(result)
    if "sharpness" in result:
        sections.append(sharpness_section(result))
    if "lr_pvalue" in result:
        sections.append(extension_section(result))
    if notes := cautions(result):
        sections.append(Section("Cautions", [*notes]))
    doubt = "" if result.get("converged", True) else f"Warning: {NOT_CONVERGED}."
    if "pvalue" not in result:
        return Document(doubt, sections, finding(result))
    sections += [tests_section(result), misfit_section(result)]
    if "reason_pvalue" in result:
        sections.append(reason_section(result))
    return Document(f"{doubt} {verdict(result)}".strip(), sections, finding(result))


def analysis_json(result: xr.Dataset) -> dict[str, Any]:
    """Return the object that ``--json`` prints; lists follow the order of ``items``."""
    if "criterion" in result:
        rest = analysis_json(leader) if (leader := leader_of(result)).data_vars else {}
        own = {
            name: result.attrs[name]
            for name in (
                "n_rankings",
                "n_dropped",
                "seed",
                "folds",
                "design_effect",
                "reading_guess",
            )
            if name in result.attrs
        }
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
        "misplaced_by_chance dampening_statistic dampening_df dampening_pvalue"
    )
    out = {"items": result["item"].values.tolist(), "n_rankings": result.attrs["n_rankings"]}
    out |= {name: _plain(result[name].values) for name in names.split() if name in result}
    if "log_evidence" in result:
        out |= posterior_values(result)
    else:
        out["runners_up"] = [{"rho": rho, "loglik": value} for rho, value in runners_up(result)]
    out |= coefficient_values(result, _plain)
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


def _data(result: xr.Dataset) -> Section:
    source = f" from {result.attrs['source']}" if "source" in result.attrs else ""
    k = result.sizes.get("item", result.attrs.get("n_items"))
    size = f"{counted(result.attrs['n_rankings'], 'ranking')} of {k} items{source}."
    guess = result.attrs.get("reading_guess", "").splitlines()
    notes = (note for note in result.attrs["reading"].splitlines() if note not in guess)
    return Section("Data", [size, *notes])


def _plain(values: Array) -> Any:
    """Return lists for JSON, which has no NaN."""
    return np.where(np.isnan(values), np.array(None), values).tolist()
