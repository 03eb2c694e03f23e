"""Where a fit rests on too few rankers or clusters for its intervals, or for a test."""

from collections.abc import Iterable, Iterator, Mapping
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.special import chdtrc

from .._core.fitting.hypotheses import n_independent
from .._core.rows.batch import Rows
from .._core.rows.indexing import Array
from .._errors import counted, listed
from .._models.specification import Specification
from .._text.words import LEVEL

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
        f"Seldom compared: {names}. Supports sum to 1, so the doubt about these bears on every "
        "support; the other items' coefficients are unharmed."
    )


def few_for_design_effect(spec: Specification) -> str:
    """Say so if too few rankers or clusters stand behind a design effect."""
    size, amount = _behind(spec.rows, np.arange(spec.rows.n_rows))
    if not spec.robust or size >= _ENOUGH_FOR_ROBUST:
        return ""
    return f"the design effect rests on only {amount}, so the chances may claim too much"


def _few_for_intervals(spec: Specification) -> Iterator[str]:
    rows, enough = spec.rows, _ENOUGH_FOR_ROBUST if spec.robust else _ENOUGH
    size, amount = _behind(rows, np.arange(rows.n_rows))
    if spec.robust and size < enough:
        yield (
            f"The fit rests on {amount}. Robust intervals need about {enough}, so all of these, "
            "and the p-values of single coefficients, may claim too much."
        )
        return
    if spec.robust and (few := _scarce(rows, _items(spec), enough)):
        yield (
            f"Too few for robust intervals: {listed(few, 6)}. They need about {enough} an item, so "
            "the standard errors and p-values of these may be far too small."
        )
    for term, levels in _levels(spec):
        if few := _scarce(rows, sorted(levels, key=itemgetter(0)), enough):
            yield (
                f"Too few for the intervals of {listed([term])}: {listed(few, 6)}. They need about "
                f"{enough} a level, so they may claim too much, and the term's test may miss a "
                "large effect."
            )


def _scarce(rows: Rows, parts: Iterable[tuple[str, Array]], enough: int) -> list[str]:
    """Say which named sets of rows are worth fewer rankers or clusters than are enough."""
    sizes = ((name, *_behind(rows, own)) for name, own in parts if len(own))
    return [f"{name} has {amount}" for name, worth, amount in sizes if worth < enough]


def _items(spec: Specification) -> Iterator[tuple[str, Array]]:
    """Yield each item with the rows that hold it."""
    if not spec.rows.is_complete:
        for item, held in zip(spec.data.items, (spec.data.ranks > 0).T, strict=True):
            yield str(item), np.flatnonzero(held)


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
    """Yield each term that rests on some of the rows, with the name and rows of each such part.

    The parts are a factor's levels, or the rows in which a number leaves its commonest value.
    """
    if spec.encoding is None or spec.data._extras is None or not spec.rows.is_personal:
        return
    present = spec.data.ranks > 0
    for term in (term for term in spec.encoding.terms if term.role != "item"):
        cells = np.ones((len(present), 1), bool) if term.role == "ranker" else present
        columns, row_of_cell = spec.columns_of(term)[cells], np.nonzero(cells)[0]
        # Any irregular combination of the columns tells their distinct rows apart.
        combined = (columns @ np.sqrt(2 + np.pi * np.arange(columns.shape[1]))).round(9)
        _, level_of_cell, sizes = np.unique(combined, return_inverse=True, return_counts=True)
        if len(sizes) > len(term.columns) + 1:
            unusual = np.unique(row_of_cell[level_of_cell != sizes.argmax()])
            yield term.name, [("any value but its commonest", unusual)]
            continue
        variables = {
            name: np.broadcast_to(values, cells.shape)[cells]
            for name, values in spec.data._extras.variables.items()
            if values.shape[1] <= cells.shape[1] and name in term.name
        }
        levels = (level_of_cell == level for level in range(len(sizes)))
        yield term.name, [(_name(variables, own), np.unique(row_of_cell[own])) for own in levels]


def _name(variables: Mapping[str, Array], own: Array) -> str:
    """Name some cells by the values that they all share."""
    shared = {name: v[own][0] for name, v in variables.items() if (v[own] == v[own][0]).all()}
    texts = (
        f"{name} = {v if isinstance(v, str) else format(v, 'g')}" for name, v in shared.items()
    )
    return " with ".join(texts) or "one level"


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
