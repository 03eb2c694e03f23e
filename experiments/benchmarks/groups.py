"""The search for groups."""

import os
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import dask
import numpy as np
from timing import Row, ratio, side_by_side

import epldist
from epldist._cluster.clients import local_cluster


def choosing_groups() -> Iterator[Row]:
    """Time "auto" on two workers. BALLOTS may name a file of tops to add."""
    rng = np.random.default_rng(0)
    groups = [epldist.EPL(rng.permutation(10) + 1, np.exp(rng.normal(size=10))) for _ in range(3)]
    model = epldist.Mixture([5, 3, 2], groups)
    samples = {"5,000 rankings of 10 items": model.sample(5000, rng)}
    for name in os.environ.get("BALLOTS", "").split():
        samples[Path(name).name] = epldist.read_rankings(name, incomplete="top")
    with local_cluster(2) as client:
        for label, data in samples.items():
            one, start = np.median(side_by_side(partial(epldist.fit, data))), time.perf_counter()
            found = epldist.fit_mixture(data, "auto", client=client, progress=False)
            seconds = time.perf_counter() - start
            measured = (
                f"{seconds:.0f} s, {seconds / one:.0f}x one `fit`; {len(found.weights)} groups"
            )
            yield Row(
                f"`--groups auto` on two workers, {label}", measured, "a minute", seconds < 60
            )
    fit = partial(epldist.fit_mixture, groups=2, progress=False)
    with dask.config.set(scheduler="sync"):
        calls = (partial(fit, model.sample(n, rng)) for n in (50_000, 5000))
        more = ratio(side_by_side(*calls, rounds=1))
    yield Row("two groups, ten times the rows", f"{more:.1f}x the time", "at most 12x", more <= 12)
