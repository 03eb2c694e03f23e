"""Whole analyses of ballots. BALLOTS may name files of tops."""

import os
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from earlier import call
from timing import Row, ratio, side_by_side

import epldist


def city(rho: str, n: int = 100_000) -> epldist.Rankings:
    """Simulate top threes of 19 candidates, four of them strong."""
    liking = np.r_[3, 2.6, 2.2, 1.5, np.linspace(0.5, -1, 15)]
    return epldist.EPL(rho, np.exp(liking if rho == "forward" else -liking)).sample(n, 1)._top(3)


def draw(data: epldist.Rankings, times: int = 100) -> None:
    """Sample as many complete rankings, and do nothing else."""
    rng, support = np.random.default_rng(0), np.linspace(1, 2, data.n_items)
    for _ in range(times):
        np.argsort(rng.standard_exponential((data.n_rankings, data.n_items)) / support, axis=1)


def whole_checks() -> Iterator[Row]:
    """Time the default check, search included, in draws for each of its 1,000 replicates."""
    samples = {
        f"100,000 top threes of 19, {rho}": (city(rho), 1) for rho in ("forward", "backward")
    }
    for name in os.environ.get("BALLOTS", "").split():
        samples[Path(name).name] = epldist.read_rankings(name, incomplete="top"), 2
    for label, (data, most) in samples.items():
        seconds = side_by_side(partial(call, "check", data, None), partial(draw, data), rounds=1)
        measured = f"{(cost := ratio(seconds) / 10):.2f} draws; {seconds[0, 0]:.1f} s"
        yield Row(f"a whole `check`, {label}", measured, f"at most {most}", cost <= most)
    data, peaks = city("forward"), []
    more = epldist.Rankings.from_ranks(data.ranks, None, 10 * data.counts, incomplete="top")
    calls = [partial(call, "check", d, None, 200) for d in (more, data)]
    for check in calls:
        tracemalloc.start()
        check()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    growth = ratio(side_by_side(*calls, rounds=1)), peaks[0] / peaks[1]
    measured = "{:.1f}x the time, {:.1f}x the memory".format(*growth)
    yield Row("ten times those ballots", measured, "under 3x", max(growth) < 3)


def rejections() -> Iterator[Row]:
    """Time a check that rejects, and so looks for the reason, against one that does not."""
    samples = [epldist.simulate(m, 15, 600, rng=0)[0] for m in ("mallows_kendall", "epl")]
    verdicts = [epldist.check(d, seed=1, progress=False).combined_pvalue <= 0.05 for d in samples]
    assert verdicts == [True, False]
    cost = ratio(side_by_side(*(partial(call, "check", d, None) for d in samples), rounds=3))
    yield Row("a rejected check, K = 15, N = 600", f"{cost:.2f}x", "at most 1.3x", cost <= 1.3)
