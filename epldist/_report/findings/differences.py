"""How the rankers differ: along which factors, who is in each group, and which of the two it is."""

import numpy as np
import xarray as xr

from ..._errors import counted, listed
from ..._results.best_first import item_ranks
from ..._text.display import number
from ..._text.words import DECISIVE_FOR_CONTINUUM, LEVEL, item_names
from ..comparison_text import Answer, Contest
from ..document import Table
from ..factor_text import poles
from ..membership_text import coefficients_of
from .covariates import named_tests
from .doubts import NOT_CONVERGED, doubts_of_groups, doubts_of_rankers
from .finding import Finding, Question, in_a_list

# A quadrature that errs by more than this could move the criterion by a unit.
_COARSE = 0.5
# Where groups overlap more, a term's likelihood ratio rejects at 1% as it should at 5%.
_WELL_SEPARATED = 0.5


def factors(result: xr.Dataset) -> Finding:
    """Say what each factor sets against what, and list the ranks at a low and a high score."""
    names, clauses, named = item_names(result), [], []
    for factor, (high, low) in enumerate(poles(result), 1):
        favoured, others = (in_a_list([names[i] for i in pole] or ["none"]) for pole in (high, low))
        clauses.append(f"factor {factor} sets {favoured} against {others}")
        named += [*high[:1], *low[:1]]
    claim = "; ".join(clauses)
    items, best_first = result["item"].values.tolist(), item_ranks(result).best_first
    order = best_first[result.loading_determined.values[best_first]].tolist()
    header = [f"factor {d} {end}" for d in result.factor.values for end in ("low", "high")]
    ranks = result.factor_rank.values.reshape(len(header), -1)
    rows = [[items[i], *(number(rank, ".2f", "") for rank in ranks[:, i])] for i in order]
    table = Table(["fitted rank", *header], rows) if np.isfinite(ranks).all() else None
    notes = ["High scores favour the items named first."]
    if table:
        other = ", with the other at 0" * (result.sizes["factor"] > 1)
        notes.append(f"Low and high are scores of -1 and +1{other}.")
    return Finding(
        Question.FACTORS,
        claim[0].upper() + claim[1:],
        _doubts_of_factors(result),
        table,
        notes,
        ranked=True,
        named=[order.index(item) for item in named],
    )


def _doubts_of_factors(result: xr.Dataset) -> list[str]:
    doubts = [] if result.converged else [NOT_CONVERGED]
    n, best = result.sizes["factor"], int(result.factor_criterion.values.argmin())
    if best < n:
        fewer = counted(best, "factor") if best else "no factor"
        which = "the second" if n - best == 1 < n else "that"
        doubts.append(f"the criterion prefers {fewer}, so {which} may be noise")
    if (unknown := np.flatnonzero(~result.loading_determined.values)).size:
        names = listed((item_names(result)[item] for item in unknown), 3)
        doubts.append(f"that leaves out {names}, whose place on the factors is not determined")
    elif result.boundary:
        doubts.append("some loadings have no finite estimate")
    if (error := float(result.quadrature_error)) > _COARSE:
        doubts.append(
            f"the quadrature is too coarse, and may miss the log-likelihood by {error:.1f}"
        )
    return doubts + doubts_of_rankers(result.attrs, "score")


def membership(result: xr.Dataset) -> Finding:
    """Name the terms on which a ranker's group depends, with their coefficients."""
    terms, pvalues = result.membership_term.values.tolist(), result.membership_pvalue.values
    tests = list(zip(terms, pvalues, strict=True))
    clauses = []
    if matter := named_tests([(term, p) for term, p in tests if p <= LEVEL]):
        clauses.append(f"a ranker's group depends on {matter}")
    if unproven := named_tests([(term, p) for term, p in tests if p > LEVEL]):
        subject = "it" if clauses else "a ranker's group"
        clauses.append(f"there is no evidence that {subject} depends on {unproven}")
    if untested := [term for term, p in tests if np.isnan(p)]:
        clauses.append(f"there is no test of {in_a_list(untested)}")
    claim = "; ".join(clauses)

    doubts = doubts_of_groups(result)[:1]
    is_marginal = any(0.001 < p <= LEVEL for p in pvalues)
    if is_marginal and result.separation < _WELL_SEPARATED and not result.attrs.get("robust"):
        doubts.append(
            "the groups overlap so much that the p-values are too small, and one above 0.01 is no "
            "evidence"
        )
    notes = result.attrs.get("membership_note", "").splitlines()
    doubts += ["some coefficients have no finite estimate"] * len(notes)
    n_columns = result.sizes["membership_coefficient"]
    slopes = [own for n, own in enumerate(coefficients_of(result)) if n % n_columns]
    slopes.sort(key=lambda own: -np.nan_to_num(abs(own.estimate / own.error)) * own.is_finite)
    rows = [[f"{own.name}: group {own.group}", *own.cells(3)] for own in slopes]
    table = Table(["clearest first", "log-odds against group 1", "95% interval"], rows)
    return Finding(Question.MEMBERSHIP, claim[0].upper() + claim[1:], doubts, table, notes)


def groups_or_continuum(table: xr.Dataset, contest: Contest) -> Finding:
    """Say whether the data tell groups from a continuum."""
    groups = f"{contest.groups['groups']} groups"
    continuum = counted(contest.factors["factors"], "factor")
    by = f"by {contest.lead:,.0f} in the criterion"
    doubts = []
    if contest.answer is Answer.NEITHER:
        claim = "Neither groups nor a continuum does clearly better than a model with neither"
    elif contest.answer is Answer.UNDECIDED:
        claim = (
            f"The rankers differ, and the data cannot tell groups from a continuum: {groups} and "
            f"{continuum} are {contest.lead:.1f} apart in the criterion, where "
            f"{DECISIVE_FOR_CONTINUUM} would decide"
        )
    elif contest.answer is Answer.GROUPS:
        claim = f"The data favour groups over a continuum: {groups} lead {continuum} {by}"
        if contest.factors["factors"] == table.attrs["most_factors"]:
            doubts.append("more factors were not tried")
    else:
        verb = "leads" if contest.factors["factors"] == 1 else "lead"
        claim = f"The data favour a continuum over groups: {continuum} {verb} {groups} {by}"
        if contest.groups["groups"] == table.attrs["most_groups"]:
            doubts.append("more groups were not tried")
    if not (contest.groups["fit_converged"] and contest.factors["fit_converged"]):
        doubts.append("one of those fits did not converge")
    return Finding(Question.DIFFERENCES, claim, doubts)
