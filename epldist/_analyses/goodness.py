"""The goodness-of-fit bootstrap, which `check` and power studies share."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.batch import Array
from .._core.bootstrap import Null, evaluate, statistic_block
from .._core.estimation import Solution
from .._core.mixture import Mixtures
from .._core.mixture_bootstrap import MixtureNull, fitted
from .._core.partial import Data
from .._core.posterior import Space, Target
from .._core.predictive import predictive_block
from .._core.pvalues import predictive_pvalues, pvalues
from .._core.statistics import Fitted
from .._labelled.rankings import Rankings
from .bayes import Replicate, draw_chains, orders_and_supports
from .convergence import diagnose
from .costs import null_seconds
from .eligibility import meaningless, require_testable, usable
from .plugins import Choices, statistics

REFITS = ("none", "support", "full", "posterior")


class Tested(NamedTuple):
    """The data's (test) statistics, with (replicate, refit, test) and (refit, test) results.

    A posterior predictive check adds the data's (replicate, test) statistics at its draws, and any
    `doubt` about the chains.
    """

    statistic: Array
    replicates: Array
    pvalue: Array
    combined_pvalue: Array
    null: Null | MixtureNull
    fitted: Fitted
    at_draws: Array | None
    doubt: str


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
    given: Array | None = None,
) -> Tested:
    """Compare the data's statistics with those of samples from its fit, or its posterior.

    `given` is the order, if it was held fixed.
    """
    null: Null | MixtureNull
    if isinstance(solution, Mixtures):
        fit, null = fitted(batch, solution), MixtureNull.of(batch, solution)
    else:
        fit, null = solution.fitted, Null.of(batch, solution, refits)
    usable(tests, meaningless(batch, fit.weights.shape[1]), by_name=True)
    require_testable(batch, fit.weights.shape[1])
    functions = statistics(tests, data.items)
    observed = evaluate(functions, fit)[0]
    found, at_draws, doubt = {}, None, ""
    if plain := [refit for refit in refits if refit != "posterior"]:
        kernel = partial(statistic_block, null, functions, plain, (seed, "check"))
        values = replicate(kernel, n_resamples, null_seconds(null, plain, tests)).swapaxes(0, 1)
        found = {r: (v, *pvalues(observed, v)) for r, v in zip(plain, values, strict=True)}
    if "posterior" in refits:
        orders, support, doubt = _draws(
            Target(batch, Space.of(batch, given), 1.0), n_resamples, seed, replicate
        )
        kernel = partial(predictive_block, batch, orders, support, functions, (seed, "predictive"))
        seconds = 2 * null_seconds(null, ["none"], tests) + 5e-4
        at_draws, values = replicate(kernel, n_resamples, seconds).swapaxes(0, 1)
        found["posterior"] = values, *predictive_pvalues(at_draws, values)
    replicates, each, combined = map(np.array, zip(*(found[r] for r in refits), strict=True))
    return Tested(observed, replicates.swapaxes(0, 1), each, combined, null, fit, at_draws, doubt)


def _draws(target: Target, n: int, seed: int, replicate: Replicate) -> tuple[Array, Array, str]:
    """Return at least `n` posterior orders and supports, from each chain in turn, and any doubt."""
    draws = draw_chains(target, max(50, -(-n // 4)), 4, seed, replicate)[1]
    orders, support = orders_and_supports(target, draws)
    # A p-value needs fewer effective draws than an interval does.
    doubt = diagnose(support, orders, most_rhat=1.1, least_ess=min(n / 4, 100))[1]
    return np.concatenate(orders.swapaxes(0, 1)), np.concatenate(support.swapaxes(0, 1)), doubt
