"""Whether the model fits."""

import xarray as xr

from ..._errors import counted
from ..._text.words import LEVEL, p_equals
from ..check_text import (
    ignores_clusters,
    largest_cells,
    lets_rankers_differ,
    misfit_size,
    model_name,
)
from .doubts import NOT_CONVERGED
from .finding import Finding, Question


def verdict(result: xr.Dataset) -> Finding:
    """Say whether the model is rejected, by how much it misses, and where."""
    if "pvalue" not in result:
        why = result.attrs.get("check_note")
        return Finding(Question.FIT, f"The fit was not tested{f': {why}' if why else ''}")
    p, n = float(result.combined_pvalue), result.sizes["resample"]
    model, figure = model_name(result), f"combined {p_equals(p)}"
    doubts = [] if result.get("converged", True) else [NOT_CONVERGED]
    doubts += [note] if (note := result.attrs.get("convergence_note")) else []
    size = misfit_size(result)
    if p <= LEVEL:
        claim = f"Verdict: {model} does not fit: it is rejected at the 5% level ({figure}){size}"
        if ignores_clusters(result):
            doubts.append("the tests take rankings as independent, so clusters may be the cause")
        elif "n_persons" in result.attrs and not lets_rankers_differ(result):
            doubts.append("it takes all people as alike, so their differences may be the cause")
        worst = [f"One misfit: {cell}." for cell, _ in largest_cells(result)[:1]]
        return Finding(Question.FIT, claim, doubts, notes=[*worst, *_lead(result)])
    # Each test gives one replicate the smallest p-value, which sets a floor to the combined one.
    at_the_floor = result.pvalue.min() <= 1 / (n + 1) or 1 / (n + 1) > LEVEL
    if result.sizes["test"] / (n + 1) > LEVEL and at_the_floor:
        claim = (
            f"Verdict: none. With {counted(n, 'replicate')} the test could not reject at the 5% "
            f"level ({figure}); use more"
        )
        return Finding(Question.FIT, claim, doubts)
    claim = f"Verdict: {model} is not rejected at the 5% level ({figure}){size}"
    doubts.append("that does not show that it is true")
    if result.attrs.get("kind") == "comparison":
        doubts.append("the test does not allow for its having been chosen")
    return Finding(Question.FIT, claim, doubts)


def _lead(result: xr.Dataset) -> list[str]:
    """Give the likely reason for a rejection. Dampening alone makes rankers seem to differ."""
    p = result.reason_pvalue.to_series().to_dict() if "reason_pvalue" in result else {}
    if p.get("sharpness", 1) <= LEVEL:
        way = "less" if result.sharpness_sign > 0 else "more"
        return [f"A lead: later choices look {way} random, so try --dampening steady."]
    if p.get("heterogeneity", 1) <= LEVEL:
        return ["A lead: the rankers seem to differ more than the model allows."]
    return []
