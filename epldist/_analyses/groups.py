"""Fitting mixtures, and choosing their number of groups."""

from __future__ import annotations

import itertools
import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from .._cluster.tuning import tuned
from .._core.orders.groups import Best, add_a_group
from .._core.orders.space import n_choices
from .._core.rows.batch import Rows
from .._core.rows.design import Design
from .._core.rows.indexing import Array
from .._errors import BoundaryWarning, ConvergenceWarning, InputError, counted, shown
from .._labelled.mixture_fit import MixtureFit
from .._labelled.rankings import Rankings, order_for
from .._labelled.remarks import NOT_CONVERGED, group_notes, search_note
from .._labelled.validation import Order, whole_number
from .._progress import Progress
from .analysis import Analysis

if TYPE_CHECKING:
    from distributed import Client

Groups: TypeAlias = int | str | Iterable[int] | MixtureFit

MAX_GROUPS = 12
# Every row has a gradient for every item and group.
MAX_ITEMS = 200
_COLUMNS = ["loglik", "bic", "criterion", "n_starts", "n_reached"]
_REMEDY = (
    "A given order (--rho forward) or fewer --groups shorten it; Ctrl-C prints the table so far."
)
# A search takes about so many times as long as one of its rounds.
_ROUNDS = 12


def fit_mixture(
    data: Rankings,
    groups: int | str | Iterable[int] = 2,
    rho: Order | None = None,
    client: Client | None = None,
    *,
    progress: bool = True,
) -> MixtureFit:
    """Fit groups of rankers, each with its own EPL.

    The search depends on the data alone, so a fit is repeatable with no seed.

    Parameters
    ----------
    data : Rankings
    groups : int, range or "auto"
        The number of groups, or the numbers to choose among. "auto" adds groups until the
        criterion stops improving. The criterion is BIC, plus 2 log K! for each order searched.
    rho : array_like of int, "forward" or "backward", optional
        One order for all groups; forward is the usual Plackett-Luce mixture. By default each
        group's is estimated.
    client, progress
        As for `check`.

    Returns
    -------
    MixtureFit

    Warns
    -----
    BoundaryWarning
        If groups vanish, coincide or have no finite maximum, or the data can hardly identify them.

    Examples
    --------
    >>> from epldist import EPL, Mixture
    >>> truth = Mixture([2, 1], [EPL("forward", [9, 5, 2, 1]), EPL("forward", [1, 2, 5, 9])])
    >>> fit_mixture(truth.sample(2000, rng=1), "auto", "forward").weights.round(1).tolist()
    [0.7, 0.3]
    """
    return _search(Analysis(data, client, progress), _numbers(groups), rho, stacklevel=3)


def fit_groups(analysis: Analysis, groups: Groups, rho: Order | None) -> None:
    """Give an analysis its fit: one EPL, a new mixture, or one that was fitted earlier."""
    if isinstance(groups, MixtureFit):
        if groups._data != analysis.data or rho is not None:
            raise InputError("a fitted mixture goes with its own data and orders; fit it again")
        found = groups
    elif (numbers := _numbers(groups)) == [1]:
        analysis.fit_one(rho, stacklevel=5)
        return
    else:
        found = _search(analysis, numbers, rho, stacklevel=4)
    if len(found.weights) > 1:
        with tuned():
            analysis.solution = found._solution()
    else:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            analysis.fit_one(None if found._given is None else found.rho[0])
    analysis.fit = found


def _numbers(groups: object) -> list[int] | None:
    """Return the numbers of groups that were asked for, or None for as many as help."""
    if isinstance(groups, str):
        if groups != "auto":
            raise InputError(f"groups must be a number, a range or 'auto', got {shown(groups)}")
        return None
    given = itertools.islice(groups, 100) if isinstance(groups, Iterable) else [groups]
    if not (numbers := sorted({whole_number("groups", g, 1, MAX_GROUPS) for g in given})):
        raise InputError("groups lists no number; give one, or a range such as range(1, 5)")
    return numbers


def _search(
    analysis: Analysis, numbers: list[int] | None, rho: Order | None, stacklevel: int
) -> MixtureFit:
    data, batch = analysis.data, analysis.batch
    most, limit = _most_groups(batch)
    if numbers and numbers[0] > most:
        raise InputError(f"{numbers[0]} groups cannot be identified: {limit}; use fewer")
    given = None if rho is None else order_for(batch, rho)
    choices = n_choices(batch) if given is None else 1
    rows: dict[int, tuple[float, ...]] = {}
    found, notes = {}, []
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        solution, single = analysis.fit_one(rho)
    bar = Progress(None, "starts", analysis.progress, _REMEDY)

    def table() -> pd.DataFrame:
        return pd.DataFrame.from_dict(rows, "index", columns=_COLUMNS).rename_axis("groups")

    try:
        with bar:
            ladder = _ladder(analysis, Best(solution), given, bar)
            for g, best in zip(range(1, most + 1), ladder, strict=False):
                loglik = best.solution.loglik
                bic = math.log(data.n_rankings) * (g * data.n_items - 1) - 2 * loglik
                criterion = bic + 2 * g * math.log(choices)
                if numbers is None or g in numbers:
                    found[g], rows[g] = (
                        best,
                        (loglik, bic, criterion, best.n_starts, best.n_reached),
                    )
                if g == numbers[-1] if numbers else g > 1 and criterion >= rows[g - 1][2]:
                    break
            else:
                notes.append(f"No more than {counted(most, 'group')} can be tried: {limit}.")
    except KeyboardInterrupt as stop:
        if rows:
            text = table().reset_index().to_string(index=False, float_format="{:.2f}".format)
            stop.add_note(f"The numbers of groups so far; a lower criterion is better:\n{text}")
        raise
    selection = table()
    solution = found[g := int(selection.criterion.idxmin())].solution
    if not solution.converged:
        warnings.warn(NOT_CONVERGED, ConvergenceWarning, stacklevel=stacklevel)
    notes += [
        f"The fit of {counted(other, 'group')} did not converge, so its criterion may be too high."
        for other, best in found.items()
        if other != g and not best.solution.converged
    ]
    if g == 1:
        faults = [(single._record or {})["boundary_note"]] if single.boundary else []
    else:
        with tuned():
            faults = group_notes(data.items, solution) + _thin(batch, g)
    if faults:
        warnings.warn(" ".join(faults), BoundaryWarning, stacklevel=stacklevel)
    if g > 1:
        notes = faults + notes + [note for note in [search_note(batch)] if note and given is None]
    return MixtureFit(
        weights=solution.model.shares[0],
        rho=solution.model.orders[0].astype(int) + 1,
        support=solution.model.support[0],
        loglik=solution.loglik,
        boundary=solution.boundary,
        converged=solution.converged,
        selection=selection,
        notes=tuple(notes),
        _data=data,
        _given=given,
        _single=single if g == 1 else None,
    )


def _ladder(analysis: Analysis, best: Best, given: Array | None, bar: Progress) -> Iterator[Best]:
    """Yield the best mixtures of 1, 2, ... groups. Each gives the next some of its starts."""

    def run(kernel: Callable[[range], Any], n: int, seconds: float) -> list[Any]:
        start, g = time.monotonic(), best.solution.model.form.n_groups + 1
        bar.unit = f"tasks in the search, now for {g} groups"
        found = analysis.run(kernel, n, seconds, bar.unit, bar)
        bar.expect(_ROUNDS * (time.monotonic() - start))
        return found

    while True:
        yield best
        with tuned():
            best = add_a_group(best.solution, given, run)


def _most_groups(batch: Rows) -> tuple[int, str]:
    """Return the most groups that can be fitted, and why no more."""
    k, free = batch.n_items, Design.of(batch).freedom
    limits = [
        (MAX_GROUPS, f"{MAX_GROUPS} is the limit"),
        (batch.n_rows, f"there are only {counted(batch.n_rows, 'distinct ranking')}"),
        (
            max(1, int(min((free + 1) // k, 99))),
            f"rankings as short as these determine at most {free:,.0f} numbers, and each group "
            f"takes {k}",
        ),
        (1 if k > MAX_ITEMS else 99, f"mixtures are limited to {MAX_ITEMS} items"),
    ]
    return min(limits)


def _thin(batch: Rows, g: int) -> list[str]:
    n = g * batch.n_items - 1
    if batch.n_rows > n + 1:
        return []
    return [
        f"{g} groups have {n} parameters, and there are only "
        f"{counted(batch.n_rows, 'distinct ranking')}, so other groups may fit as well."
    ]
