"""The search against an earlier release's, which is taken from git and runs in its own process."""

import io
import itertools
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
from timing import Row, ratio, side_by_side

import epldist

COMMITS = {1: "0a55d68", 2: "ab38914"}
MODELS = ("epl", "mallows_kendall", "mallows_cayley", "mallows_hamming", "thurstone")


def call(name: str, data: epldist.Rankings, *arguments: Any, scheduler: Any = "sync") -> float:
    """Run an analysis, and return the log-likelihood of its fit."""
    with dask.config.set(scheduler=scheduler), warnings.catch_warnings(action="ignore"):
        options = {"progress": False} if arguments else {}
        options |= {"seed": 1} if arguments and name != "fit_mixture" else {}
        return float(getattr(epldist, name)(data, *arguments, **options).loglik)


@contextmanager
def old_call(release: int = 1) -> Iterator[Callable[..., float]]:
    """Yield a release's `call`."""
    archive = subprocess.check_output(
        ["git", "archive", COMMITS[release], "epldist"], cwd=Path(__file__).parents[2]
    )
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        env = os.environ | {"PYTHONPATH": folder, "OPENBLAS_NUM_THREADS": "1"}
        pipe = subprocess.PIPE
        with subprocess.Popen([sys.executable, __file__], stdin=pipe, stdout=pipe, env=env) as old:

            def ask(name: str, data: epldist.Rankings, *arguments: Any) -> float:
                pickle.dump((name, data.ranks, data.counts, arguments), old.stdin)
                old.stdin.flush()
                return pickle.load(old.stdout)

            yield ask


def search_speed() -> Iterator[Row]:
    """Time the work that the search dominates. FILES may name complete rankings to add."""
    small = {
        f"K = {k}, N = {n}": epldist.simulate("thurstone", k, n, rng=0, variance=variance)[0]
        for k, n, variance in ((10, 143, 0.02), (11, 30, 0.2))
    }
    small |= {Path(f).name: epldist.read_rankings(f) for f in os.environ.get("FILES", "").split()}
    with old_call() as old:
        for label, data in small.items():
            for name in ("bootstrap_fit", "likelihood_ratio_test"):
                calls = (old, call, partial(call, scheduler=None))
                seconds = side_by_side(*(partial(f, name, data, 60) for f in calls), rounds=3)
                measured = (
                    f"{ratio(seconds):.1f}x faster than release 1; with no client, "
                    f"{ratio(seconds, 2, 1):.2f}x the time of one thread"
                )
                yield Row(f"`{name}`, {label}", measured, "3x", ratio(seconds) >= 3)
        for k, n, target in ((100, 1_000, 3), (15, 100_000, 4)):
            data = epldist.simulate("epl", k, n, rng=0)[0]
            seconds = side_by_side(*(partial(f, "fit", data) for f in (old, call)), rounds=1)
            measured = f"{ratio(seconds):.1f}x faster than release 1; {seconds[0, 1]:.2g} s"
            yield Row(
                f"`fit`, K = {k}, N = {n:,}", measured, f"{target}x", ratio(seconds) >= target
            )


def search_quality() -> Iterator[Row]:
    """Count the samples on which each search finds the better fit."""
    rng, gains = np.random.default_rng(0), []
    with old_call() as old:
        for model, k, n in itertools.product(MODELS, (8, 10, 15, 20), (6, 12, 30, 150, 600)):
            sharp = {
                "epl": {"support": np.exp(-2.0 * np.arange(k))},
                "thurstone": {"variance": 3e-3},
            }
            for parameters in ({}, {}, sharp.get(model, {"theta": 3})):
                data = epldist.simulate(model, k, n, rng, **parameters)[0]
                gains.append(call("fit", data) - old("fit", data))
    found = np.array(gains)
    yield Row(
        f"log-likelihood against release 1's, on {len(found)} samples, a third near-unanimous",
        f"better in {(found > 0.01).sum()} (by up to {found.max():.1f}), "
        f"worse in {(found < -0.01).sum()} (by up to {-found.min():.1f})",
    )


def posterior_rate() -> Iterator[Row]:
    """Time 1,000 effective draws of the slowest support, in fits of release 1."""
    costs = []
    with old_call() as old, dask.config.set(scheduler="sync"):
        for seed in range(3):
            data = epldist.simulate("epl", 10, 500, rng=seed)[0]
            sample = partial(epldist.sample_posterior, data, seed=seed, progress=False)
            size = float(sample().support_ess.min())
            costs.append(
                ratio(side_by_side(sample, partial(old, "fit", data), rounds=2)) * 1e3 / size
            )
    measured = f"{np.mean(costs):.1f}x a `fit` of release 1 ({min(costs):.1f} to {max(costs):.1f})"
    yield Row("1,000 effective draws, K = 10, N = 500", measured, "at most 30x", max(costs) <= 30)


if __name__ == "__main__":
    while sys.stdin.buffer.peek():
        name, ranks, counts, arguments = pickle.load(sys.stdin.buffer)
        meaning = {} if (np.diff(np.sort(ranks)) == 1).all() else {"incomplete": "top"}
        value = call(name, epldist.Rankings.from_ranks(ranks, None, counts, **meaning), *arguments)
        pickle.dump(value, sys.stdout.buffer)
        sys.stdout.flush()
