"""What the rankers prefer, by name, with what is fitted beside what was observed."""

import numpy as np
import xarray as xr

from ..._errors import counted, listed
from ..._results.best_first import RARE, ItemRanks, item_ranks
from ..._text.display import number
from ..._text.words import item_names
from ..document import Table
from ..fit_text import design_effect
from .doubts import doubts_of_fit, doubts_of_groups, doubts_of_rankers, observed_leader
from .finding import Finding, Question, in_a_list, percent
from .model import rival_leads


def preference(result: xr.Dataset) -> Finding:
    """Name the best items and the worst, and list them all from the best."""
    ranks, names = item_ranks(result), item_names(result)
    rare = ranks.is_rare
    order = [item for item in ranks.best_first.tolist() if not rare[item]]
    first, *middle, last = (names[item] for item in order)
    then = f", then {in_a_list(middle[:2])}" if middle else ""
    claim = f"The fit puts {first} first{then}; {last} is last"
    if np.ptp(ranks.expected[order[-2:]]) < 1e-4:
        claim = f"The fit puts {first} first{then}"

    doubts = [*_doubts_of_leader(result, order), *doubts_of_fit(result)]
    if np.ptp(ranks.expected[order]) < np.ptp(result.mean_rank.values[order]) / 3:
        doubts.insert(0, "its ranks are far more level than those observed, so go by the latter")
    notes = _meanings(result, ranks)
    if rare.any():
        aside = listed((names[item] for item in ranks.best_first if rare[item]), 3)
        doubts.insert(0, f"that leaves out {counted(int(rare.sum()), 'item')} with few rankings")
        notes.append(f"Left out: {aside}. Standings place every item.")
    table = _table(result, ranks, order)
    named = [order.index(item) for item in observed_leader(result, order)]
    return Finding(Question.PREFERENCE, claim, doubts, table, notes, ranked=True, named=named)


def _doubts_of_leader(result: xr.Dataset, order: list[int]) -> list[str]:
    """Say where the rankings themselves do not bear the fit's leader out."""
    names, (first, second) = item_names(result), order[:2]
    doubts = []
    if "times_above" in result:
        above, below = result.times_above.values[[first, second], [second, first]]
        # A sign test: with equal items the variance of above - below is their sum.
        if above - below < 1.96 * np.sqrt((above + below) * design_effect(result)):
            share = percent(above / (above + below)) if above + below else "none"
            doubts.append(
                f"the lead is not sure: {names[first]} is above {names[second]} in {share} of the "
                "rankings that tell them apart"
            )
        shares = result.first_share.values
        if shares.max() > shares[first] + 1e-9:
            doubts.append(f"{names[shares.argmax()]} has the most first places")
    elif "n_compared" in result and result.n_compared[first] < RARE:
        times = counted(int(result.n_compared[first]), "ranking")
        doubts.append(f"{names[first]} is in only {times}")
    elif result.sizes["stage"] < result.sizes["item"] or result.attrs.get("subsets"):
        doubts.append("only standings say how sure that is")
    doubts += [f"{names[i]} has the best observed record" for i in observed_leader(result, order)]
    if rival_leads(result):
        doubts.append("a better model, named below, may order them otherwise")
    return doubts


def _table(result: xr.Dataset, ranks: ItemRanks, order: list[int]) -> Table:
    observed = result.mean_rank.values
    columns: dict[str, list[str]] = {}
    if result.sizes["stage"] == 2:
        columns["fitted wins"] = [percent(2 - rank) for rank in ranks.expected]
        columns["observed wins"] = [
            *map(percent, np.asarray(result.get("win_share", 2 - observed)))
        ]
    else:
        if np.isfinite(ranks.expected).all():
            columns["fitted rank"] = [f"{rank:.2f}" for rank in ranks.expected]
        columns["observed rank"] = [number(rank, ".2f", "unseen") for rank in observed]
    if "first_share" in result:
        if np.isfinite(ranks.first_place).all():
            columns["fitted first"] = [percent(share) for share in ranks.first_place]
        columns["observed first"] = [percent(share) for share in result.first_share.values.round(9)]
    elif "n_compared" in result:
        columns["rankings"] = [f"{n:,}" for n in result.n_compared.values]
    items = result["item"].values.tolist()
    rows = [[items[item], *(column[item] for column in columns.values())] for item in order]
    return Table(["best first", *columns], rows)


def _meanings(result: xr.Dataset, ranks: ItemRanks) -> list[str]:
    """Say how the fitted and the observed figures differ in meaning, where they do."""
    ties = bool(result.attrs.get("ties"))
    notes = []
    if result.sizes["stage"] == 2:
        notes.append(
            "Fitted wins are against all these alike, and observed ones against those met."
        )
        notes += ["Tied pairs are left out."] * (ties and "win_share" in result)
    elif not np.isfinite(ranks.expected).all():
        notes.append("Observed ranks are in the fields met; fitted ones are out of reach.")
    elif ranks.field < result.sizes["item"]:
        notes.append(
            f"Fitted ranks are in a random field of {ranks.field:.3g} of these, and observed "
            "ones in the fields met."
        )
    elif ties:
        notes.append("In observed ranks, tied or unranked items share the middle of their places.")
    if "formula" in result.attrs:
        notes.append("The fitted figures are those of a typical ranker.")
    return [" ".join(notes)] if notes else []


def group_differences(result: xr.Dataset) -> Finding:
    """Say which item each group puts first, and list the groups' observed ranks."""
    names, by_group = item_names(result), result.group_mean_rank.values
    shares = [percent(share) for share in result.weights.values]
    favourites = np.nanargmin(by_group, axis=1)
    clauses = [
        f"group {g} ({share}) {'ranks ' * (g == 1)}{names[item]}{' best' * (g == 1)}"
        for g, (share, item) in enumerate(zip(shares, favourites, strict=True), 1)
    ]
    if len(set(favourites)) == 1:
        clauses = [
            f"with {in_a_list(shares)} of the rankers, each ranks {names[favourites[0]]} best"
        ]
    widest = int(np.nanargmax(np.fmax.reduce(by_group) - np.fmin.reduce(by_group)))
    claim = (
        f"Of the {len(shares)} groups, {in_a_list(clauses)}; they differ most on {names[widest]}"
    )
    items, order = result["item"].values.tolist(), item_ranks(result).best_first.tolist()
    rows = [
        [items[item], *(number(rank, ".2f", "unseen") for rank in by_group[:, item])]
        for item in order
    ]
    header = ["observed rank", *(f"group {g}" for g in result["group"].values)]
    doubts = doubts_of_groups(result) + doubts_of_rankers(result.attrs, "group")
    named = [order.index(item) for item in (*favourites, widest)]
    return Finding(Question.GROUPS, claim, doubts, Table(header, rows), ranked=True, named=named)
