"""The goodness-of-fit bootstrap, which `check` and power studies share."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from .._core.batch import Array
from .._core.bootstrap import Null, evaluate, statistic_block
from .._core.estimation import Solution
from .._core.mixture import Mixtures
from .._core.mixture_bootstrap import MixtureNull, fitted
from .._core.partial import Data
from .._core.pvalues import pvalues
from .._core.statistics import Fitted
from .._labelled.rankings import Rankings
from .costs import null_seconds
from .eligibility import meaningless, require_testable, usable
from .plugins import Choices, statistics

# Computes the numbered replicates of a kernel, given their number and rough cost in seconds.
Replicate: TypeAlias = Callable[[Callable[[range], Array], int, float], Array]


class Tested(NamedTuple):
    """The data's (test) statistics, with (replicate, refit, test) and (refit, test) results."""

    statistic: Array
    replicates: Array
    pvalue: Array
    combined_pvalue: Array
    null: Null | MixtureNull
    fitted: Fitted


def in_this_task(kernel: Callable[[range], Array], n_resamples: int, seconds: float) -> Array:
    """Compute all replicates here and now."""
    return kernel(range(n_resamples))


def bootstrap_tests(
    data: Rankings,
    batch: Data,
    solution: Solution | Mixtures,
    tests: Choices,
    refits: Sequence[str],
    n_resamples: int,
    seed: int,
    replicate: Replicate = in_this_task,
) -> Tested:
    """Compare the data's statistics with those of samples from its fit."""
    null: Null | MixtureNull
    if isinstance(solution, Mixtures):
        fit, null = fitted(batch, solution), MixtureNull.of(batch, solution)
    else:
        fit, null = solution.fitted, Null.of(batch, solution, refits)
    usable(tests, meaningless(batch, fit.weights.shape[1]), by_name=True)
    require_testable(batch, fit.weights.shape[1])
    functions = statistics(tests, data.items)
    observed = evaluate(functions, fit)[0]
    seconds = null_seconds(null, refits, tests)
    kernel = partial(statistic_block, null, functions, refits, (seed, "check"))
    replicates = replicate(kernel, n_resamples, seconds)
    each, combined = zip(*(pvalues(observed, v) for v in replicates.swapaxes(0, 1)), strict=True)
    return Tested(observed, replicates, np.array(each), np.array(combined), null, fit)
