"""Fits with covariates, against xlogit on the exploded data."""

import time
import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from timing import Row, ratio, side_by_side
from xlogit import MultinomialLogit

import epldist

N, K = 100_000, 10
ATTRIBUTES, TRAITS = [f"x{n}" for n in range(5)], [f"z{n}" for n in range(3)]


def exploded(x: np.ndarray, z: np.ndarray, ranks: np.ndarray) -> float:
    """Fit each ranking as K - 1 choices, and return the seconds that takes."""
    stages, names = np.arange(1, K)[:, None], [*ATTRIBUTES, *TRAITS[: z.shape[1]]]
    table = np.concatenate([x, z[:, None].repeat(K, axis=1)], axis=2).repeat(K - 1, axis=0)
    cells = {"y": ranks[:, None] == stages, "avail": ranks[:, None] >= stages}
    cells = {name: flags.ravel() * 1 for name, flags in cells.items()}
    cells |= {"ids": np.arange(len(table)).repeat(K), "alts": np.tile(np.arange(K), len(table))}
    options = {"isvars": names[5:] or None, "fit_intercept": True, "num_hess": False, "verbose": 0}
    start, model = time.perf_counter(), MultinomialLogit()
    model.fit(table.reshape(-1, len(names)), varnames=names, **cells, **options)
    return time.perf_counter() - start


def against_xlogit(n: int = N) -> Iterator[Row]:
    """Time a forward fit with its standard errors, and the search for the order.

    With traits xlogit is given a fifth of the rankers, whose time is scaled, to fit in memory.
    """
    rng = np.random.default_rng(0)
    for n_traits, share in ((0, 1), (3, 5)):
        x, z = rng.normal(size=(n, K, 5)), rng.normal(size=(n, n_traits))
        theta = (
            rng.normal(size=K) + x @ rng.normal(0, 0.5, 5) + z @ rng.normal(0, 0.3, (n_traits, K))
        )
        ranks = np.argsort(np.argsort(-rng.gumbel(theta))) + 1
        columns = {f"item{i}": ranks[:, i] for i in range(K)} | dict(zip(TRAITS, z.T, strict=False))
        columns |= {f"{a}.item{i}": x[:, i, j] for j, a in enumerate(ATTRIBUTES) for i in range(K)}
        names = ATTRIBUTES + TRAITS[:n_traits]
        data = epldist.read_rankings(
            pd.DataFrame(columns), "ranks", covariates=names, progress=False
        )
        fit = partial(epldist.fit, data, progress=False)
        what = f"{n:,} rankings, {len(names)} covariates"
        tracemalloc.start()
        fit("forward")
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        seconds = side_by_side(fit, partial(fit, "forward"), rounds=1, warm=False)
        gain = share * exploded(x[::share], z[::share], ranks[::share]) / seconds[0, 1]
        measured = f"{gain:.1f}x faster than xlogit; {seconds[0, 1]:.1f} s, {peak:.0f} MB"
        yield Row(f"a forward fit, {what}", measured, "5x, under 1 GB", gain >= 5 and peak < 1e3)
        yield Row(
            "the search for its order",
            f"{ratio(seconds):.1f}x",
            "at most 20x",
            ratio(seconds) <= 20,
        )
