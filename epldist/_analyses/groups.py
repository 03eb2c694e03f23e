"""Fitting mixtures, and choosing their number of groups."""

from __future__ import annotations

import itertools
import time
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._cluster.tuning import tuned
from .._core.fitting.mle import MLE
from .._data.labels import Label
from .._data.rankings import Rankings
from .._data.validation import Order, whole_number
from .._errors import InputError, counted, shown
from .._progress import Progress
from .._results.base_fit import BaseFit
from .._results.mixture_fit import MixtureFit
from .analysis import Analysis
from .factors import GROUPS_OR_FACTORS, check_factors
from .ladder import MAX_GROUPS, best_mixture, ladder, most_groups, selection

if TYPE_CHECKING:
    from distributed import Client

Groups: TypeAlias = int | str | Iterable[int] | MixtureFit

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
    dampening: str | None = None,
    base: Label | None = None,
    progress: bool = True,
) -> MixtureFit:
    """Fit groups of rankers, each with its own EPL.

    The search depends on the data alone, so a fit is repeatable with no seed.

    Parameters
    ----------
    data : Rankings
    groups : int, range or "auto"
        The number of groups, or the numbers to choose among. "auto" adds groups until the
        criterion stops improving. The criterion is BIC, plus a charge for each order searched:
        2 log K!, or less where the rows cannot tell all orders apart.
    rho : array_like of int, "forward" or "backward", optional
        One order for all groups; forward is the usual Plackett-Luce mixture. By default each
        group's is estimated.
    client, base, progress
        As for `check`.
    dampening : {"steady", "free"}, optional
        As for `fit`, with one curve for all groups.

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
    return _search(Analysis(data, client, progress, rho, dampening, base), _numbers(groups), 4)


def analysis_of(
    data: Rankings | BaseFit,
    client: Any,
    progress: bool,
    groups: Groups,
    rho: Order | None,
    dampening: str | None,
    base: Label | None,
    factors: int = 0,
) -> tuple[Analysis, Groups | BaseFit]:
    """Begin an analysis of the model that these arguments name, or of a fit that is given.

    Also return what `fit_groups` is to make of it: that fit, or else the numbers of groups.
    """
    if isinstance(data, BaseFit):
        if not isinstance(groups, int) or groups != 1:
            raise InputError("a fit has its own groups; drop groups, or give its rankings instead")
        fit = data
    elif isinstance(groups, BaseFit):
        if groups._data != data:
            raise InputError("a fit goes with its own data and orders; fit it again")
        fit = groups
    else:
        if check_factors(factors) and _numbers(groups) != [1]:
            raise InputError(GROUPS_OR_FACTORS)
        return Analysis(data, client, progress, rho, dampening, base, factors), groups

    if fit._data is None:
        raise InputError("this fit kept no rankings, as those of earlier releases; fit them again")
    if rho is not None or dampening not in (None, fit.dampening):
        raise InputError(
            "a fit goes with its own data and orders, and its own dampening; drop rho and "
            "dampening, or fit it again"
        )
    own_factors = fit._factors.mixing.n_factors if fit._factors else 0
    if check_factors(factors) not in (0, own_factors):
        raise InputError("a fit has its own factors; drop factors, or give its rankings instead")
    attrs = fit._details.attrs if fit._details else {}
    if base is not None and str(base) != attrs.get("base", str(base)):
        raise InputError("a fit has its own base; give that one to fit or fit_mixture")
    base = attrs["base"] if "base_given" in attrs else None
    if fit._given is not None:
        held = np.atleast_2d(fit.rho)[0]
        rho = held if len(held) > 2 else ("forward", "backward")[held[0] - 1]
    return Analysis(fit._data, client, progress, rho, fit.dampening, base, own_factors), fit


def fit_groups(analysis: Analysis, groups: Groups | BaseFit) -> None:
    """Give an analysis its fit: one group, a new mixture, or a fit that was made earlier."""
    if isinstance(groups, BaseFit):
        found = groups
    elif (numbers := _numbers(groups)) == [1]:
        analysis.fit_one(stacklevel=5)
        return
    else:
        found = _search(analysis, numbers, 5)
    if isinstance(found, MixtureFit) and len(found.weights) == 1:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            analysis.fit_one()
    else:
        with tuned():
            analysis.mle = found._mle(analysis.spec)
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


def _search(analysis: Analysis, numbers: list[int] | None, stacklevel: int) -> MixtureFit:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        mle, single = analysis.fit_one()
    most, limit = most_groups(mle)
    if numbers and numbers[0] > most:
        raise InputError(f"{numbers[0]} groups cannot be identified: {limit}; use fewer")
    bar = Progress(None, "", analysis.progress, _REMEDY)
    found = list[MLE]()
    searched = analysis.given is None

    def run(kernel: Callable[[range], Any], n: int) -> list[Any]:
        start, fits = time.monotonic(), analysis.run(kernel, n, "starts", bar)
        bar.expect(_ROUNDS * (time.monotonic() - start))
        return fits

    last = min(most, numbers[-1]) if numbers else most
    steps = ladder(mle, analysis.given, last, not numbers, run)
    try:
        with bar:
            for g, best in enumerate(steps, 1):
                bar.unit = f"tasks in the search, now for {min(g + 1, last)} groups"
                found += [best] if numbers is None or g in numbers else []
    except KeyboardInterrupt as stop:
        if found:
            text = (
                selection(found, searched)
                .reset_index()
                .to_string(index=False, float_format="{:.2f}".format)
            )
            stop.add_note(f"The numbers of groups so far; a lower criterion is better:\n{text}")
        raise
    stopped = (
        numbers[-1] > most if numbers else selection(found, searched).criterion.idxmin() == most
    )
    notes = [f"No more than {counted(most, 'group')} can be tried: {limit}."] if stopped else []
    return best_mixture(analysis.spec, found, analysis.given, single, notes, stacklevel)
