"""Where a fit rests on too few rankers or clusters for its intervals, or for a test."""

from collections.abc import Iterator, Mapping
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.special import chdtrc

from .._core.fitting.hypotheses import n_independent
from .._core.rows.batch import Rows
from .._core.rows.indexing import Array
from .._errors import counted, listed
from .specification import Specification
from .words import LEVEL

# Robust intervals need about so many independent rankers or clusters, and the usual ones fewer.
_ENOUGH_FOR_ROBUST, _ENOUGH = 30, 10
# An item is rare if it is in fewer rankings than this, and in a fifth as many as most items.
_RARE = 10


def scarcity_notes(spec: Specification, values: Mapping[str, Any]) -> list[str]:
    """Say which intervals and tests, among a fit's `values`, have too little behind them."""
    return [*_few_for_intervals(spec), *_few_for_tests(spec, values)]


def rare_note(spec: Specification) -> str:
    """Name the items that take part too seldom for their supports to be known."""
    times = spec.appearances()
    if not (rare := np.flatnonzero((times < _RARE) & (5 * times < np.median(times)))).size:
        return ""
    names = listed((f"{spec.data.items[i]} ({times[i]:.0f})" for i in rare), 20)
    return (
        f"Seldom compared: {names}. Supports sum to 1, so the doubt about these widens every "
        "support's interval; the other items' coefficients are unharmed."
    )


def _few_for_intervals(spec: Specification) -> Iterator[str]:
    rows, enough = spec.rows, _ENOUGH_FOR_ROBUST if spec.robust else _ENOUGH
    size, amount = _behind(rows, np.arange(rows.n_rows))
    if spec.robust and size < enough:
        yield (
            f"The fit rests on {amount}. Robust intervals need about {enough}, so all of these, "
            "and the p-values of single coefficients, may claim too much."
        )
        return
    for term, levels in _levels(spec):
        sizes = {name: _behind(rows, own) for name, own in sorted(levels, key=itemgetter(0))}
        if few := [f"{name} has {amount}" for name, (n, amount) in sizes.items() if n < enough]:
            yield (
                f"Too few for the intervals of {listed([term])}: {listed(few, 6)}. They need about "
                f"{enough} a level, and the term's test may miss a large effect; consider merging "
                "levels."
            )


def _behind(rows: Rows, own: Array) -> tuple[float, str]:
    """Return how many independent rankers or clusters some rows are worth, also in words.

    Units with the weights w are worth (sum w)^2 / sum(w^2) equal ones (Kish, 1965).
    """
    weights, rankers = rows.weights[0, own], rows.voters[0, own]
    if rows.clusters is None:
        n, noun, squares = round(rankers.sum()), "ranker", np.sum(weights**2 / rankers)
    else:
        totals = np.bincount(rows.clusters[own], weights)
        n, noun, squares = int(np.count_nonzero(totals)), "cluster", np.sum(totals**2)
    worth = round(weights.sum() ** 2 / squares)
    return worth, counted(n, noun) + (f" (worth {worth} of equal weight)" if worth < n else "")


def _levels(spec: Specification) -> Iterator[tuple[str, list[tuple[str, Array]]]]:
    """Yield each term that only tells levels apart, with each level's name and rows."""
    if spec.encoding is None or spec.data._extras is None or not spec.rows.is_personal:
        return
    present = spec.data.ranks > 0
    for term in spec.encoding.terms:
        if term.role == "item":
            continue
        columns = spec.columns_of(term)
        cells = present[:, :1] | True if term.role == "ranker" else present
        columns, row_of_cell = columns[cells], np.nonzero(cells)[0]
        most = len(term.columns) + 1
        if len(np.unique(columns[:, 0])) > most:
            continue
        level_of_cell = np.unique(columns.round(9), axis=0, return_inverse=True)[1].ravel()
        if level_of_cell.max() >= most:
            continue
        variables = {
            name: np.broadcast_to(values, cells.shape)[cells]
            for name, values in spec.data._extras.variables.items()
            if values.shape[1] <= cells.shape[1]
        }
        levels = []
        for level in range(level_of_cell.max() + 1):
            own = level_of_cell == level
            levels.append((_name(variables, own, level), np.unique(row_of_cell[own])))
        yield term.name, levels


def _name(variables: Mapping[str, Array], own: Array, level: int) -> str:
    """Name some cells by a variable that has one value in them, and in no others."""
    for name, values in variables.items():
        value = values[own.argmax()]
        if ((values == value) == own).all():
            return f"{name} = {value if isinstance(value, str) else format(value, 'g')}"
    return f"its level {level + 1}"


def _few_for_tests(spec: Specification, values: Mapping[str, Any]) -> Iterator[str]:
    tests: list[tuple[str, float, int]] = []
    if spec.encoding is not None:
        names = (listed([term.name]) for term in spec.encoding.terms)
        tests += zip(names, values["term_statistic"], values["term_df"], strict=True)
    for key, name in (("constants", "free constants"), ("dampening", "dampening")):
        if f"{key}_df" in values:
            tests.append((name, values[f"{key}_statistic"], values[f"{key}_df"]))
    n = n_independent(spec.rows)
    units = counted(n, "ranker" if spec.rows.clusters is None else "cluster")
    for name, statistic, df in tests:
        too_few = f"{units} are too few for a test of {counted(df, 'coefficient')}"
        if spec.robust and n <= df:
            yield f"There is no test of {name}: {too_few}."
        elif np.isnan(statistic):
            yield f"There is no test of {name}: the data do not determine all its coefficients."
        elif spec.robust and chdtrc(df, n) > LEVEL:  # a score statistic is at most n
            yield f"The test of {name} cannot reject at the 5% level: {too_few}."
