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
from .doubts import GUESS, NOT_CONVERGED
from .finding import Finding, Question, chance, in_a_list, percent

_SURE = 0.95
_RIVALS = 4
_FEW_RANKINGS = 5


def standings_findings(table: xr.Dataset) -> list[Finding]:
    """Return the findings of `standings`."""
    return [_who_is_best(table), _head_to_head(table), _model(table)]


def other_direction_is_better(table: xr.Dataset) -> bool:
    """Say whether filling the positions from the other end fits far better."""
    return bool(table.get("other_direction_lead", 0) >= 2 * DECISIVE)


def other_direction(table: xr.Dataset) -> str:
    """Name the direction that was not used."""
    return "backward" if table.attrs["rho"] == "forward" else "forward"


def _who_is_best(table: xr.Dataset) -> Finding:
    names, chances = item_names(table), table.chance_best.values
    likeliest = np.argsort(-np.nan_to_num(chances), kind="stable")
    claim = (
        f"The standings put {names[0]} first, whose chance of truly being the best is "
        f"{chance(chances[0])}"
    )
    rivals = [f"{names[i]} has {chance(chances[i])}" for i in likeliest if i and chances[i] >= 0.05]
    doubts = _doubts(table)
    if chances[0] < _SURE:
        doubts.insert(0, in_a_list(rivals[:3]) if rivals else "the rest is spread over many items")
    if table.n_compared[0] < _FEW_RANKINGS:
        doubts.insert(0, f"it is in only {counted(int(table.n_compared[0]), 'ranking')}")
    base = table.attrs.get("base")
    origin = (
        "an average item"
        if base is None
        else names[[str(item) for item in table["item"].values].index(base)]
    )
    notes = [f"A strength is the log-odds of beating {origin}."]
    return Finding(Question.STANDINGS, claim, doubts, standings_table(table), notes, ranked=True)


def _doubts(table: xr.Dataset) -> list[str]:
    doubts = [GUESS] if "reading_guess" in table.attrs else []
    if not table.converged:
        doubts.append(NOT_CONVERGED)
    if table.prior_sd < 1.05 * LEAST_SD:
        doubts.append("there is no sign that the items differ at all")
    if (unranked := np.flatnonzero(table.chance_best.isnull())).size:
        names = listed((item_names(table)[i] for i in unranked), 4)
        doubts.append(f"that leaves out {names}, with no finite strength unless it is shrunk")
    if (n_parts := len(np.unique(table.component))) > 1:
        doubts.append(f"the items fall into {n_parts} sets that no ranking compares")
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
        place = [str(item) for item in table["item"].values].index(base)
        columns["chance above base"] = [*map(chance, table.chance_stronger.values[:, place])]
    if table.attrs["longest"] == 2:
        columns["observed wins"] = [percent(2 - rank) for rank in table.mean_rank.values]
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
        return "no result"
    digits = 0 if abs(won - round(won)) + abs(lost - round(lost)) < 1e-6 else 1
    return f"won {won:,.{digits}f}, lost {lost:,.{digits}f}"


def _model(table: xr.Dataset) -> Finding:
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
