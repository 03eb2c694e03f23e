"""Which covariates matter, and what they do."""

import json

import numpy as np
import xarray as xr

from ..._errors import listed
from ..._text.coefficients import readable_names
from ..._text.words import LEVEL, p_equals
from ..coefficient_text import errors_of, interval_text, is_forward
from ..covariate_text import effect_rows
from ..document import Table
from .doubts import NOT_CONVERGED
from .finding import Finding, Question, in_a_list

_MOST_TERMS = 4


def covariates(result: xr.Dataset) -> Finding:
    """Name the terms that matter, with their coefficients or, under other orders, their effects."""
    tests = list(zip(result.term.values.tolist(), result.term_pvalue.values, strict=True))
    matter = named_tests([(term, p) for term, p in tests if p <= LEVEL])
    unproven = named_tests([(term, p) for term, p in tests if p > LEVEL])
    untested = [term for term, p in tests if np.isnan(p)]
    clauses = []
    if matter:
        clauses.append(f"the rankings depend on {matter}")
    if unproven:
        clauses.append(f"there is no evidence of an effect of {unproven}")
    if untested:
        clauses.append(f"there is no test of {listed(untested, _MOST_TERMS)}")
    claim = "; ".join(clauses)

    doubts = [] if result.get("converged", True) else [NOT_CONVERGED]
    if result.attrs.get("cautions"):
        doubts.append("some of that rests on too few rankers or clusters")
    if result.boundary:
        doubts.append("some coefficients have no finite estimate")
    if result.get("constants_pvalue", 1) <= LEVEL:
        doubts.append("the attributes do not explain all that sets the items apart")
    if _membership_is_missing(result):
        doubts.append(
            "the groups' shares are the same for everyone, so a difference between people that "
            "lies in their group cannot show here: give those columns as --membership too"
        )
    finding = Finding(Question.COVARIATES, claim[0].upper() + claim[1:], doubts)
    finding.notes += result.attrs.get("cautions", "").splitlines()
    finding.notes += result.attrs.get("slot_note", "").splitlines()
    if is_forward(result) and "weights" not in result:
        _add_coefficients(finding, result)
    elif "effect_rank" in result:
        header = ["as this goes", "from", "to", "the fitted rank of", "goes from", "to"]
        finding.table = Table(header, effect_rows(result), 4)
    return finding


def _membership_is_missing(result: xr.Dataset) -> bool:
    """Say whether groups have covariates of the rankers, on which their shares cannot depend."""
    has_traits = "ranker" in json.loads(result.attrs["roles"]).values()
    return "weights" in result and has_traits and "membership" not in result.attrs


def named_tests(tests: list[tuple[str, float]]) -> str:
    """List terms with their p-values."""
    parts = [f"{term} ({p_equals(p)})" for term, p in tests[:_MOST_TERMS]]
    parts += [f"{len(tests) - _MOST_TERMS} more"] * (len(tests) > _MOST_TERMS)
    return in_a_list(parts) if parts else ""


def _add_coefficients(finding: Finding, result: xr.Dataset) -> None:
    """List every term's clearest coefficient, then every term's second, and so on."""
    estimate, error = result.estimate.values, errors_of(result).values
    terms, names = result.estimate_term.values, readable_names(result)
    with np.errstate(all="ignore"):
        clearest_first = np.argsort(-np.nan_to_num(np.abs(estimate / error)), kind="stable")
    place_in_term: dict[int, int] = {}
    for term in result.term.values[np.argsort(result.term_pvalue.values, kind="stable")]:
        own = clearest_first[terms[clearest_first] == term]
        place_in_term |= {int(n): place for place, n in enumerate(own)}
    rows = [
        [names[n], f"{estimate[n]:#.3g}", interval_text(estimate[n], error[n])]
        for n in sorted(place_in_term, key=place_in_term.__getitem__)
    ]
    finding.table = Table(["clearest first", "log-odds of a higher place", "95% interval"], rows)
