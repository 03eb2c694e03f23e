"""The core on one thread, against the cost of only sampling and against choix."""

from collections.abc import Callable, Iterator
from functools import partial

import choix
import dask
import numpy as np
from timing import Row, ratio, side_by_side

import epldist
from epldist._analyses.goodness import Bootstrap
from epldist._core.checks.fitted import FittedSamples
from epldist._core.checks.replicates import Refitter
from epldist._core.checks.statistics import DEFAULT_TESTS, REASONS, STATISTICS
from epldist._core.fitting.estimate import estimate
from epldist._core.likelihood.layout import ParameterLayout
from epldist._core.likelihood.marginals import stage_marginals
from epldist._core.likelihood.model import Likelihood
from epldist._core.likelihood.sampling import StageOrders
from epldist._core.orders.search import solve
from epldist._core.rows.batch import Rows
from epldist._core.rows.indexing import batch_size
from epldist._models.specification import Specification

TESTS = dict.fromkeys(DEFAULT_TESTS)
# Each ratio to the draw is the mean over these models, drawn as in the paper's studies.
MODELS = range(8)


def fitted_null(k: int, n: int, seed: int) -> Bootstrap:
    """Simulate a data set and fit it, as `check` does before its replicates."""
    data = epldist.simulate("epl", k, n, rng=seed)[0]
    return Bootstrap(solve(data._batch(), ParameterLayout.basic(k))[0], Specification(data), 0)


def replicates(null: Bootstrap, count: int, refit: str = "support") -> Callable[[], object]:
    """Return what computes the replicates of a check, in this thread."""
    return partial(null.test, TESTS, [refit], count)


def draws(null: Bootstrap, count: int) -> Callable[[], object]:
    """Return the yardstick: sampling the replicates and nothing else."""
    rng, p = np.random.default_rng(0), null.mle.model.support[0, 0]
    shape = round(null.mle.rows.total[0]), len(p)

    def draw() -> None:
        for _ in range(count):
            np.argsort(rng.standard_exponential(shape) / p, axis=1)

    return draw


def as_lists(data: epldist.Rankings) -> list[list[int]]:
    """Return rankings as choix takes them."""
    return np.repeat(data.orderings - 1, data.counts, axis=0).tolist()


def against_the_draw() -> Iterator[Row]:
    """Time a replicate in units of the draw."""
    for k, n, refit, count, most in (
        (15, 600, "support", 96, 4),
        (10, 450, "support", 96, None),
        (5, 300, "support", 480, None),
        (15, 600, "full", 32, 50),
    ):
        nulls = [fitted_null(k, n, seed) for seed in MODELS]
        timings = [side_by_side(replicates(x, count, refit), draws(x, count)) for x in nulls]
        ratios = np.array([ratio(seconds) for seconds in timings])
        each = 1e3 * np.median(np.array(timings)[:, :, 0]) / count
        yield Row(
            f"one replicate, refit = {refit}, K = {k}, N = {n}",
            (
                f"{ratios.mean():.1f}x the draw ({ratios.min():.1f} to {ratios.max():.1f}); "
                f"{each:.2g} ms"
            ),
            f"at most {most}x" if most else "",
            ratios.mean() <= most if most else None,
        )


def against_choix() -> Iterator[Row]:
    """Time a replicate, and a whole fit, against choix's fit of a fixed order."""
    peer = partial(choix.ilsr_rankings, 15, as_lists(epldist.simulate("epl", 15, 600, rng=0)[0]))
    gain = 96 * ratio(side_by_side(peer, replicates(fitted_null(15, 600, 0), 96), rounds=3))
    yield Row(
        "one replicate against `choix.ilsr_rankings`, K = 15, N = 600",
        f"{gain:.0f}x faster",
        "100x",
        gain >= 100,
    )
    data = epldist.simulate("epl", 15, 10_000, rng=0)[0]
    seconds = side_by_side(
        partial(choix.ilsr_rankings, 15, as_lists(data)), partial(epldist.fit, data), rounds=3
    )
    measured = f"{ratio(seconds):.1f}x faster; {np.median(seconds[:, 1]):.2g} s"
    yield Row(
        "`fit` with its search against choix, K = 15, N = 10,000",
        measured,
        "faster",
        ratio(seconds) > 1,
    )


def growth() -> Iterator[Row]:
    """Time a replicate as the number of rankings grows."""
    counts = {600: 1600, 6_000: 160, 60_000: 16}
    seconds = side_by_side(
        *(replicates(fitted_null(15, n, 0), count) for n, count in counts.items()), rounds=5
    )
    steps = [10 * ratio(seconds, 1, 0), 10 * ratio(seconds, 2, 1)]
    yield Row(
        "a replicate at N = 6,000, then 60,000 (K = 15)",
        "{:.1f}x, then {:.1f}x".format(*steps),
        "at most 12x each",
        max(steps) <= 12,
    )
    more = ratio(
        side_by_side(*(replicates(fitted_null(5, n, 0), 960) for n in (1_000_000, 10_000)))
    )
    yield Row(
        "a replicate at N = 1,000,000 against 10,000 (K = 5)",
        f"{more:.2f}x",
        "at most 2x",
        more <= 2,
    )


def all_tests() -> Iterator[Row]:
    """Time a replicate with all seven tests against one with the default five."""
    seven = TESTS | dict.fromkeys(REASONS)
    for k, n in ((5, 300), (10, 450), (15, 600)):
        five = replicates(null := fitted_null(k, n, 0), 192)
        cost = ratio(side_by_side(partial(null.test, seven, *five.args[1:]), five))
        what = f'`tests="all"`, K = {k}, N = {n}'
        yield Row(what, f"{cost:.2f}x the default five", "at most 2x", cost <= 2)


def through_check() -> Iterator[Row]:
    """Time a replicate as a user gets it, with supports evenly spaced."""
    support = np.linspace(0.05, 1, 15)
    data = epldist.EPL(np.random.default_rng(0).permutation(15) + 1, support).sample(600, 0)
    calls = (partial(epldist.check, data, None, n, seed=1, progress=False) for n in (1100, 100))
    with dask.config.set(scheduler="sync"):
        many, few, draw = side_by_side(*calls, draws(fitted_null(15, 600, 0), 1000)).T
    cost = np.median((many - few) / draw)
    what = "one replicate through `check`, K = 15, N = 600, supports from 0.05 to 1"
    yield Row(what, f"{cost:.1f}x the draw", "at most 3x", cost <= 3)


def profile() -> Iterator[Row]:
    """Split a replicate into its steps."""
    null, size = fitted_null(15, 600, 0), batch_size(15, 600)
    model, rngs = null.mle.model, [np.random.default_rng(0)] * size
    sampler, refitter = StageOrders(model.support[0, 0], 600), Refitter.of(null.mle, [])
    rows, start = sampler.draw(rngs, size), model.take([0] * size)
    start.orders[:] = np.arange(15)
    fit = FittedSamples(Likelihood(rows, start), start)
    others = [STATISTICS[name] for name in TESTS if name != "marginal"]
    steps = {
        "sampling": partial(sampler.draw, rngs, size),
        "counting": lambda: (
            FittedSamples(Likelihood(rows.weighted(rows.weights), start), start).pairs
        ),
        "refitting": lambda: estimate(Likelihood(rows, start), 1e-4, refitter.inverse),
        "marginals": partial(stage_marginals, fit.support),
        "other tests": lambda: [test(fit) for test in others],
    }
    _ = rows.counts  # so that refitting does not pay for them
    seconds = side_by_side(*steps.values(), draws(null, size), rounds=100)
    parts = [f"{name} {ratio(seconds, column, -1):.1f}" for column, name in enumerate(steps)]
    yield Row("the steps of a replicate in draws, K = 15, N = 600", ", ".join(parts))


def counting() -> Iterator[Row]:
    """See where counting pairs by bit sets (K^3 N / 64) loses to tallying each pair (K^2 N)."""

    def tally(orders: np.ndarray) -> None:
        wide = orders.astype(np.intp)
        for stage in range(len(wide) - 1):
            np.bincount(
                (wide[stage] * len(wide) + wide[stage + 1 :]).ravel(), minlength=len(wide) ** 2
            )

    parts = []
    for k in (15, 30, 60, 100):
        batch = StageOrders(np.ones(k), 5000).draw([np.random.default_rng(0)], 1)
        seconds = side_by_side(
            lambda b=batch: Rows(b.orders, b.weights, b.n_items).first_choices(),
            partial(tally, batch.orders[0]),
        )
        parts.append(f"{ratio(seconds):.1f}x at K = {k}")
    yield Row("time of pair counts by bit sets over `np.bincount`, N = 5,000", ", ".join(parts))


def posterior_rate() -> Iterator[Row]:
    """Time 1,000 effective draws of the slowest support."""
    costs = []
    with dask.config.set(scheduler="sync"):
        for seed in range(3):
            data = epldist.simulate("epl", 10, 500, rng=seed)[0]
            sample = partial(epldist.sample_posterior, data, seed=seed, progress=False)
            seconds = side_by_side(sample, partial(epldist.fit, data), rounds=2)
            costs.append(ratio(seconds) * 1e3 / float(sample().support_ess.min()))
    measured = f"{np.mean(costs):.1f}x one `fit` ({min(costs):.1f} to {max(costs):.1f})"
    yield Row("1,000 effective draws, K = 10, N = 500", measured)
