"""Who is best, and how sure that is."""

import json

import numpy as np
import xarray as xr

from ..._core.fitting.shrinkage import LEAST_SD
from ..._errors import counted, listed
from ..._text.coefficients import readable
from ..._text.display import number
from ..._text.words import DECISIVE, item_names, order_as_clause
from ..coefficient_text import interval_text
from ..document import Table
from .doubts import GUESS, NOT_CONVERGED, observed_leader, separate_sets
from .finding import Finding, Question, chance, in_a_list, percent

_RIVALS = 4
_FEW_RANKINGS = 5


def standings_findings(table: xr.Dataset) -> list[Finding]:
    """Return the findings of `standings`."""
    return [_who_is_best(table), _head_to_head(table), standings_model(table)]


def other_direction_is_better(table: xr.Dataset) -> bool:
    """Say whether filling the positions from the other end fits far better."""
    return bool(table.get("other_direction_lead", 0) >= 2 * DECISIVE)


def other_direction(table: xr.Dataset) -> str:
    """Name the direction that was not used."""
    return "backward" if table.attrs["rho"] == "forward" else "forward"


def _who_is_best(table: xr.Dataset) -> Finding:
    names, chances = item_names(table), table.chance_best.values
    ranked = np.flatnonzero(np.isfinite(chances)).tolist()
    opening = "The standings put"
    if "formula" in table.attrs:
        terms = [term for term, role in json.loads(table.attrs["roles"]).items() if role != "item"]
        opening = f"With {listed(terms, 4)} held equal, the standings put" if terms else opening
    claim = f"{opening} {names[0]} first, with a chance of {chance(chances[0])} of truly being best"

    likeliest = np.argsort(-chances[ranked], kind="stable").tolist()
    rivals = [i for i in likeliest if i and chances[i] >= 0.05][:3]
    well_seen = [i for i in ranked if not i or table.n_compared.values[i] >= _FEW_RANKINGS]
    observed = observed_leader(table, well_seen)
    doubts = []
    if table.n_compared[0] < _FEW_RANKINGS:
        doubts.append(f"it is in only {counted(int(table.n_compared[0]), 'ranking')}")
    if rivals:
        doubts.append(in_a_list(f"{names[i]} has {chance(chances[i])}" for i in rivals))
    doubts += [f"{names[i]} has the best observed record" for i in observed]

    labels = [str(item) for item in table["item"].values]
    base = [labels.index(table.attrs["base"])] if "base" in table.attrs else []
    note = f"A strength is the log-odds of beating {names[base[0]] if base else 'an average item'}."
    if "win_share" in table and table.attrs["n_level"]:
        note += " Observed wins are among the pairs that were not tied."
    rows, named = standings_table(table.isel(item=ranked)), [*rivals, *observed, *base]
    return Finding(Question.STANDINGS, claim, doubts + _doubts(table), rows, [note], True, named)


def _doubts(table: xr.Dataset) -> list[str]:
    doubts = [GUESS] if "reading_guess" in table.attrs else []
    if not table.converged:
        doubts.append(NOT_CONVERGED)
    if table.prior_sd < 1.05 * LEAST_SD:
        doubts.append("there is no sign that the items differ at all")
    if (unranked := np.flatnonzero(table.chance_best.isnull())).size:
        names = listed((item_names(table)[i] for i in unranked), 4)
        doubts.append(f"that leaves out {names}, with no finite strength unless it is shrunk")
    doubts += separate_sets(table)
    if tied := table.attrs["n_level"]:
        doubts.append(f"that ignores {counted(tied, 'ranking')} in which all were tied")
    if other_direction_is_better(table):
        doubts.append(f"the {other_direction(table)} order fits far better, and may rank otherwise")
    return doubts + table.attrs.get("cautions", "").splitlines()


def standings_table(table: xr.Dataset) -> Table:
    """List the items from the best."""
    columns = {
        "best first": table["item"].values.tolist(),
        "strength (s.e.)": [
            f"{value + 0:.2f} ({error:.2f})" if error == error else "not finite"
            for value, error in zip(
                table.strength.values.round(2), table.strength_se.values, strict=True
            )
        ],
        f"{100 * table.attrs['level']:g}% of ranks": [
            "" if np.isnan(low) else f"{low:.0f}" if low == high else f"{low:.0f} to {high:.0f}"
            for low, high in table.rank_interval.values
        ],
        "chance best": [chance(value) for value in table.chance_best.values],
    }
    if (base := table.attrs.get("base")) is not None:
        place = [str(item) for item in table.rival.values].index(base)
        columns["chance above base"] = [*map(chance, table.chance_stronger.values[:, place])]
    if table.attrs["longest"] == 2:
        columns["observed wins"] = [*map(percent, table.win_share.values)]
    else:
        columns["observed rank"] = [
            number(rank, ".2f", "unseen") for rank in table.mean_rank.values
        ]
    columns["rankings"] = [f"{n:,}" for n in table.n_compared.values]
    return Table(list(columns), list(zip(*columns.values(), strict=True)))


def _head_to_head(table: xr.Dataset) -> Finding:
    names, items = item_names(table), table["item"].values.tolist()
    wins, stronger = table.win_chance.values, table.chance_stronger.values
    decided = " that is not tied" if table.attrs.get("ties") else ""
    claim = (
        f"In a new meeting{decided}, {names[0]} beats {names[1]} with a chance of "
        f"{chance(wins[0, 1])}, and the chance that it is truly the stronger is "
        f"{chance(stronger[0, 1])}"
    )
    seen = table.times_above.values
    rows = [
        [items[j], chance(wins[0, j]), chance(stronger[0, j]), _record(seen[0, j], seen[j, 0])]
        for j in range(1, min(_RIVALS + 1, int(table.chance_best.notnull().sum())))
    ]
    header = ["the leader against", "chance to win", "chance stronger", "observed"]
    return Finding(Question.HEAD_TO_HEAD, claim, table=Table(header, rows))


def _record(won: float, lost: float) -> str:
    if not won + lost:
        return "none decided"
    digits = 0 if abs(won - round(won)) + abs(lost - round(lost)) < 1e-6 else 1
    return f"won {won:,.{digits}f}, lost {lost:,.{digits}f}"


def standings_model(table: xr.Dataset) -> Finding:
    longest = table.attrs["longest"]
    if longest == 2:
        claim = "The model is Bradley-Terry's"
    else:
        rho = list(range(1, longest + 1))[:: 1 if table.attrs["rho"] == "forward" else -1]
        claim = f"The model is Plackett-Luce's, with positions filled {order_as_clause(rho)}"
    if table.attrs["shrink"]:
        claim += f", and strengths are shrunk by a prior whose s.d. is {float(table.prior_sd):.2f}"
    else:
        claim += ", by maximum likelihood"
    notes = table.attrs.get("slot_note", "").splitlines()
    if "design_effect" in table.attrs:
        notes.append(
            f"The chances allow for the {table.attrs['robust']}, whose design effect is "
            f"{table.attrs['design_effect']:.2f}."
        )
    if "formula" in table.attrs:
        notes.append("Covariates are held at their means, alike for all items.")
        if "item" in json.loads(table.attrs["roles"]).values():
            notes.append("Those that describe an item alone are part of its strength.")
    finding = Finding(Question.MODEL, claim, ["its fit is not tested here"], notes=notes)
    if "estimate" in table:
        effects = zip(
            table.coefficient.values, table.estimate.values, table.estimate_se.values, strict=True
        )
        rows = [[readable(name), f"{b:#.3g}", interval_text(b, se)] for name, b, se in effects]
        finding.table = Table(["taken out", "effect on the strength", "95% interval"], rows)
    return finding


def table_of_wins(table: xr.Dataset, most: int) -> Table:
    """Return the chance that each of the best items beats each other, which are numbered."""
    items = table["item"].values.tolist()[:most]
    rows = [
        [f"{n}. {item}", *map(chance, table.win_chance.values[n - 1, :most])]
        for n, item in enumerate(items, 1)
    ]
    return Table(["chance to beat number", *(str(n) for n in range(1, len(items) + 1))], rows)
