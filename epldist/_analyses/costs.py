"""Rough costs of work in seconds, to cut it into tasks.

They depend on the work's own values and never on a clock, so every run makes the same tasks.
"""

from collections.abc import Mapping, Sequence

from .._core.fitting.solution import Solution
from .._core.likelihood.simulation import n_rows
from .._core.rows.batch import Rows
from .._core.rows.indexing import CELLS


def replicate_seconds(n_items: int, n_rankings: int) -> float:
    """Return the cost of sampling, refitting the support and computing the built-in tests."""
    rows = n_rows(n_items, n_rankings)
    return 2e-5 + 4e-8 * n_items * rows + 1e-9 * n_items**3 * (60 + rows / 64)


def search_seconds(n_items: int, n_rankings: int, thorough: bool) -> float:
    """Return the cost of one search for the reference order."""
    replicate = replicate_seconds(n_items, n_rankings)
    if n_items <= 5:
        return 0.005
    if thorough:
        return 0.012 + 80 * replicate
    return 0.004 + 10 * replicate + 0.006 * (n_rankings < 15 * n_items)


def check_seconds(
    n_items: int,
    n_rankings: int,
    refits: Sequence[str],
    tests: Mapping[str, object],
    thorough: bool = False,
) -> float:
    """Return the cost of one replicate; `tests` maps users' own names to functions."""
    own = sum(function is not None for function in tests.values())
    each = replicate_seconds(n_items, n_rankings) * (1 + own) + 5e-4 * own
    return each * (1 + len(refits)) / 2 + ("full" in refits) * search_seconds(
        n_items, n_rankings, thorough
    )


def fitted_seconds(
    solution: Solution, work: float, refits: Sequence[str], tests: Mapping[str, object]
) -> float:
    """Return the cost of one replicate of a fitted model, whose samples take this `work`."""
    rows = solution.rows
    if rows.is_complete and solution.model.form.is_plain:
        return check_seconds(rows.n_items, int(rows.total[0]), refits, tests)
    own = sum(function is not None for function in tests.values())
    return (1e-3 + 2e-7 * work + 3e-8 * rows.n_items**2) * (
        len(refits) + own + 50 * ("full" in refits)
    )


def refit_seconds(data: Rows, thorough: bool, plain: bool = True) -> float:
    """Return the cost of one search on a sample like this one."""
    if not (data.is_complete and plain):
        return 0.01 + 1e-7 * data.work * (min(data.n_slots**3, 500) if data.takes_any_order else 2)
    return search_seconds(data.n_items, int(data.total[0]), thorough)


def suits_threads(data: Rows, seconds_each: float) -> bool:
    """Say whether units of work spend their time in long numpy calls, which free Python's lock.

    Otherwise threads only fight over it. Plain replicates do, in batches; a search of a small
    sample does not.
    """
    if not data.is_complete:
        return False
    plain = replicate_seconds(data.n_items, int(data.total[0]))
    return seconds_each <= 1.01 * plain or data.work > CELLS
