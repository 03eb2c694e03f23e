"""Rough costs of work in seconds, to cut it into tasks.

They depend on the work's own values and never on a clock, so every run makes the same tasks.
"""

from collections.abc import Mapping, Sequence

from .._core.batch import CELLS
from .._core.bootstrap import Null
from .._core.mixture_bootstrap import MixtureNull
from .._core.partial import Data, PartialByPosition
from .._core.sampling import n_rows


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


def null_seconds(
    null: Null | MixtureNull, refits: Sequence[str], tests: Mapping[str, object]
) -> float:
    """Return the cost of one replicate of a fitted model."""
    if isinstance(null, MixtureNull):
        return (2e-3 + 5e-7 * null.work) * (len(refits) + 30 * ("full" in refits))
    k, m = len(null.theta), len(null.rho)
    if null.design is None:
        return check_seconds(k, null.n_rankings, refits, tests, null.thorough)
    subsets = len(null.design.counts) * m**3 * 2e-8 * (m < k)
    each = 1e-3 + 1e-7 * null.work + 3e-8 * m * null.n_rankings + 3e-8 * k**2 + subsets
    own = sum(function is not None for function in tests.values())
    return each * (len(refits) + own + 50 * ("full" in refits))


def refit_seconds(data: Data, thorough: bool) -> float:
    """Return the cost of one search on a sample like this one."""
    if isinstance(data, PartialByPosition):
        return 0.01 + 1e-7 * data.work * (min(data.n_slots**3, 500) if data.takes_any_order else 2)
    return search_seconds(data.n_items, int(data.total[0]), thorough)


def suits_threads(data: Data, seconds_each: float) -> bool:
    """Say whether units of work spend their time in long numpy calls, which free Python's lock.

    Otherwise threads only fight over it. Plain replicates do, in batches; a search of a small
    sample does not.
    """
    if isinstance(data, PartialByPosition):
        return False
    plain = replicate_seconds(data.n_items, int(data.total[0]))
    return seconds_each <= 1.01 * plain or data.work > CELLS
