"""Tables about the rankers: one with a row for each that was read, and the groups' profiles."""

import numpy as np
import pandas as pd

from .._core.rows.indexing import Array
from .._data.extras import Description, Extras
from .._data.rankings import Rankings
from .._models.formula import parsed, use_of


def by_row_read(data: Rankings, columns: dict[str, Array]) -> pd.DataFrame:
    """Give each row that was read its line, any ID, person and count, and these of its ranking."""
    origin, extras = data._source(), data._extras
    table = pd.DataFrame({name: values[origin.rows] for name, values in columns.items()})
    if (origin.counts != 1).any():
        table.insert(0, "count", origin.counts)
    table.insert(0, "line", origin.lines)
    names = dict([origin.ids]) if origin.ids else {}
    if extras and extras.person_names is not None:
        names[extras.columns["person"]] = extras.person_names[extras.persons]
    for place, (name, values) in enumerate(names.items(), 1):
        table.insert(place, f"id_{name}" if name in table else name, values)
    return table


def profile_table(data: Rankings, chances: Array) -> pd.DataFrame:
    """Describe each group, given the (R, G) chances that each distinct row's ranker is in it.

    For a column x, or the indicator of one of its levels, and the rankers' weights w,

        profile of group g = sum(w_n chance_ng x_n) / sum(w_n chance_ng),

    over the rankers who have a value. A person counts once, by the rows that have one.
    """
    origin, rows = data._source(), data._rows()
    weights = origin.counts * (rows.weights[0] / rows.voters[0])[origin.rows]
    everyone = np.ones((len(weights), 1))
    in_group = weights[:, None] * np.hstack([chances[origin.rows], everyone])
    means = {}
    for name, (values, levels) in _descriptions(data).items():
        has_value = ~np.isnan(values)
        x, own = values[has_value], in_group[has_value]
        if rows.persons is not None:
            persons = rows.persons[has_value]
            own /= np.bincount(persons)[persons, None]
        totals = np.where(own.sum(axis=0) > 0, own.sum(axis=0), np.nan)
        if levels is None:
            means[name] = x @ own / totals
            continue
        for number in np.unique(x):
            means[f"{name} = {levels[int(number)]}"] = own[x == number].sum(axis=0) / totals
    header = [*(f"group_{g + 1}" for g in range(chances.shape[1])), "all"]
    return pd.DataFrame.from_dict(means, "index", columns=header).rename_axis("column")


def _descriptions(data: Rankings) -> dict[str, Description]:
    """Return the rankers' variables of membership and of the formula, then the other columns."""
    found: dict[str, Description] = {}
    for extras in (data._extras and data._extras.membership, data._extras):
        for name, values in extras.variables.items() if extras else ():
            if extras and values.shape[1] == 1:
                found.setdefault(name, _described(name, values[:, 0], extras))
    return found | (data._source().descriptions or {})


def _described(name: str, values: Array, extras: Extras) -> Description:
    if values.dtype != object and not use_of(parsed(extras.formula), name).as_levels:
        return Description(values)
    levels = list((extras.levels or {}).get(name) or np.unique(values))
    labels = [level if isinstance(level, str) else f"{level:.15g}" for level in levels]
    return Description(pd.Index(levels).get_indexer(values).astype(float), np.array(labels, object))
