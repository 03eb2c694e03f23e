"""Standings in full, and as JSON."""

from typing import Any

import xarray as xr

from .._text.display import for_json
from .document import Section, Topic
from .findings.standings import standings_model, standings_table, table_of_wins

_MOST_RIVALS = 12
_SETTINGS = "n_rankings n_dropped rho level seed n_draws base design_effect reading_guess"


def standings_sections(table: xr.Dataset) -> list[Section]:
    """Give every item, the table of wins, and the method."""
    method = (
        f"Ranks and the chances of being best are counted in {table.attrs['n_draws']:,} draws from "
        f"the normal approximation to the posterior; seed {table.attrs['seed']}."
    )
    if "other_direction_lead" in table:
        lead = float(table.other_direction_lead)
        side = "ahead" if lead > 0 else "behind"
        method += f" The other direction is {side} by {abs(lead):,.1f} in twice the log evidence."
    is_cut = table.sizes["item"] > _MOST_RIVALS
    note = [f"These are the best {_MOST_RIVALS}; --json and --store give all."] * is_cut
    wins = Section("Table of wins", [table_of_wins(table, _MOST_RIVALS), *note], Topic.WINS)
    model = standings_model(table)
    effects = [model.table] if model.table else []
    return [
        Section("All the standings", [standings_table(table)], Topic.ITEMS),
        wins,
        Section("The method", [*effects, *model.notes, method]),
    ]


def standings_json(table: xr.Dataset) -> dict[str, Any]:
    """Return the object that ``--json`` prints; lists follow the order of ``items``."""
    found: dict[str, Any] = {"items": table["item"].values.tolist()}
    effects = ("estimate", "estimate_se")
    found |= {str(name): for_json(own.values) for name, own in table.items() if name not in effects}
    if "estimate" in table:
        rows = zip(
            *(table[name].values.tolist() for name in ("coefficient", *effects)), strict=True
        )
        found["coefficients"] = {name: {"estimate": value, "se": se} for name, value, se in rows}
    found |= {name: table.attrs[name] for name in _SETTINGS.split() if name in table.attrs}
    found["shrink"] = bool(table.attrs["shrink"])
    return found | {"reading": table.attrs["reading"].splitlines()}
