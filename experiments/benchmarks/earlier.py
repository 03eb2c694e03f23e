"""Whole analyses against release 3, which is taken from git and runs in its own process."""

import io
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
import pandas as pd
from timing import Row, ratio, side_by_side

import epldist

RELEASE_3 = "2fe1992"
_QUIET = {"progress": False}
_OPTIONS = {"fit": _QUIET, "read_rankings": {}, "fit_mixture": _QUIET, "compare": _QUIET}
# Published files, by their distinct rows. EPLDIST_TEST_DATA names their folder.
_SMALL_FILES = (
    "d_german.csv",
    "d_gaming.csv",
    "sports.csv",
    "d_occup.csv",
    "d_carconf.csv",
    "d_apa.csv",
)
_LARGE_FILES = ("dublin_west.csv",)
# By process, the mixtures that `check_groups` has fitted.
_fits: dict[tuple[Any, ...], Any] = {}


def check_groups(data: epldist.Rankings, model: tuple[Any, ...], n: int, **options: Any) -> None:
    """Check a mixture on `n` replicates. Only the first call fits it."""
    groups, rho, dampening = model
    if (key := (data.ranks.tobytes(), model)) not in _fits:
        _fits[key] = epldist.fit_mixture(data, groups, rho, dampening=dampening, **_QUIET)
    epldist.check(data, None, n, groups=_fits[key], **options)


def call(name: str, data: epldist.Rankings | Path, *arguments: Any) -> float:
    """Run an analysis on one thread, and return any log-likelihood."""
    with dask.config.set(scheduler="sync"), warnings.catch_warnings(action="ignore"):
        analysis = check_groups if name == "check_groups" else getattr(epldist, name)
        found = analysis(data, *arguments, **_OPTIONS.get(name, _QUIET | {"seed": 1}))
    return float(np.nanmax(getattr(found, "loglik", 0)))


@contextmanager
def old_call() -> Iterator[Callable[..., float]]:
    """Yield the release's `call`."""
    archive = subprocess.check_output(
        ["git", "archive", RELEASE_3, "epldist"], cwd=Path(__file__).parents[2]
    )
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        env = os.environ | {"PYTHONPATH": folder, "OPENBLAS_NUM_THREADS": "1"}
        pipe = subprocess.PIPE
        with subprocess.Popen([sys.executable, __file__], stdin=pipe, stdout=pipe, env=env) as old:

            def ask(name: str, data: epldist.Rankings | Path, *arguments: Any) -> float:
                plain = data if isinstance(data, Path) else (data.ranks, None, data.counts)
                pickle.dump((name, plain, arguments), old.stdin)
                old.stdin.flush()
                return pickle.load(old.stdout)

            for each in (ask, call):  # so that both have imported all that they need
                each("check", simulated(6, 50, 2), None, 9)
            yield ask


def simulated(k: int, n: int, top: int | None = None, model: str = "epl") -> epldist.Rankings:
    """Draw one sample, and perhaps cut it to tops."""
    return epldist.simulate(model, k, n, 0)[0]._top(top or k)


def grouped(k: int, n: int, top: int, rho: str | None = None) -> epldist.Rankings:
    """Draw tops from four groups, with this order or random ones."""
    rng = np.random.default_rng(0)
    groups = [
        epldist.EPL(rho or rng.permutation(k) + 1, np.exp(rng.normal(size=k))) for _ in range(4)
    ]
    return epldist.Mixture([4, 3, 2, 2], groups).sample(n, rng)._top(top)


def published(names: tuple[str, ...]) -> dict[str, epldist.Rankings]:
    """Read those of the files that are at hand."""
    paths = (Path(os.environ.get("EPLDIST_TEST_DATA", "absent"), name) for name in names)
    return {p.name: epldist.read_rankings(p, incomplete="top") for p in paths if p.exists()}


def _compared(
    work: dict[str, tuple[Any, ...]], target: float, rounds: int, warm: bool = False
) -> Iterator[Row]:
    with old_call() as old:
        for label, arguments in work.items():
            values: list[float] = []
            calls = (lambda f=f, a=arguments, v=values: v.append(f(*a)) for f in (old, call))
            seconds = side_by_side(*calls, rounds=rounds, warm=warm)
            measured = f"{ratio(seconds):.2f}x as fast; {np.median(seconds[:, 1]):.3g} s"
            if values[0]:
                measured += f"; log-likelihood {values[1] - values[0]:+.2f}"
            yield Row(label, measured, f"{target:.2g}x", ratio(seconds) >= target)


def no_slower() -> Iterator[Row]:
    """Time the common analyses."""
    small, usual = simulated(10, 143, model="thurstone"), simulated(15, 600)
    with tempfile.TemporaryDirectory() as folder:
        table = np.random.default_rng(0).permuted(np.tile(np.arange(1, 11), (10**6, 1)), axis=1)
        pd.DataFrame(table, columns=list("ABCDEFGHIJ")).to_csv(
            path := Path(folder, "large.csv"), index=False
        )
        work = {
            "`check`, K = 5, N = 300": ("check", simulated(5, 300), None, 5000),
            "`check`, K = 15, N = 600": ("check", usual),
            'the same with `refit="full"`': ("check", usual, None, 200, "full"),
            "`bootstrap_fit`, K = 10, N = 143": ("bootstrap_fit", small, 60),
            "`likelihood_ratio_test` on those": ("likelihood_ratio_test", small, 60),
            "`sample_posterior`, K = 10, N = 500": ("sample_posterior", simulated(10, 500)),
            "`fit`, K = 100, N = 1,000": ("fit", simulated(100, 1000)),
            "`fit`, K = 15, N = 100,000": ("fit", simulated(15, 100_000)),
            "reading a million rows": ("read_rankings", path),
        }
        yield from _compared(work, 1 / 1.1, 5)


def short_tops() -> Iterator[Row]:
    """Time the search where most is hidden."""
    sizes = (9, 150), (12, 500), (15, 1000)
    work = {f"`fit`, {n:,} top threes of {k}": ("fit", simulated(k, n, 3)) for k, n in sizes}
    return _compared(work, 1 / 1.1, 3)


def four_groups() -> Iterator[Row]:
    """Time the search for four groups with free orders."""
    rng, work = np.random.default_rng(0), {}
    for k, n, top in ((6, 800, 6), (10, 5000, 10), (6, 3000, 4)):
        groups = [epldist.EPL(rng.permutation(k) + 1, np.exp(rng.normal(size=k))) for _ in range(4)]
        data = epldist.Mixture([4, 3, 2, 2], groups).sample(n, rng)._top(top)
        work[f"four groups, {n:,} of {k} items, top {top}"] = "fit_mixture", data, 4
    return _compared(work, 1 / 1.1, 1)


def forward_groups() -> Iterator[Row]:
    """Time the search for four forward groups, on under 1,000 distinct rows and on more."""
    small = (6, 100, 6), (10, 150, 10), (7, 800, 7), (8, 3000, 3)
    large = (10, 5000, 10), (12, 50_000, 12), (12, 20_000, 5)
    for sizes, files, target in ((small, _SMALL_FILES, 3), (large, _LARGE_FILES, 1)):
        samples = {
            f"{n:,} of {k} items, top {top}": grouped(k, n, top, "forward") for k, n, top in sizes
        }
        work = {
            f"four forward groups, {label}": ("fit_mixture", data, 4, "forward")
            for label, data in (samples | published(files)).items()
        }
        yield from _compared(work, target, 3)


def comparisons() -> Iterator[Row]:
    """Time `compare`, whose models of factors the release did not have."""
    files = published(_SMALL_FILES + _LARGE_FILES)
    return _compared({f"`compare`, {name}": ("compare", own) for name, own in files.items()}, 1, 1)


def factors_against_groups() -> Iterator[Row]:
    """Time two factors against the release's four forward groups."""
    for name, data in published(_LARGE_FILES).items():
        with old_call() as old:
            calls = (
                partial(epldist.fit, data, "forward", factors=2, **_QUIET),
                partial(old, "fit_mixture", data, 4, "forward"),
            )
            seconds = side_by_side(*calls, rounds=3, warm=False)
        measured = f"{ratio(seconds):.1f}x the time; {np.median(seconds[:, 0]):.2g} s"
        yield Row(f"two factors against four groups, {name}", measured, "2x", ratio(seconds) <= 2)


def groups_on_tops() -> Iterator[Row]:
    """Time the search for four groups with free orders, where a pass is at its costliest."""
    work = {"four groups, 500 of 11 items, top 5": ("fit_mixture", grouped(11, 500, 5), 4)}
    return _compared(work, 1, 1)


def mixture_checks() -> Iterator[Row]:
    """Time the check of four groups that are fitted already."""
    work = {}
    for k, n, top, n_resamples in ((10, 150, 10, 200), (6, 3000, 4, 200), (9, 20_000, 5, 100)):
        for dampening in (None, "steady"):
            kind = "dampened " if dampening else ""
            label = f"`check` of four {kind}forward groups, {n:,} of {k} items, top {top}"
            model = 4, "forward", dampening
            work[label] = "check_groups", grouped(k, n, top, "forward"), model, n_resamples
    return _compared(work, 1, 3, warm=True)


if __name__ == "__main__":
    while sys.stdin.buffer.peek():
        name, data, arguments = pickle.load(sys.stdin.buffer)
        if not isinstance(data, Path):
            meaning = {} if (np.diff(np.sort(data[0])) == 1).all() else {"incomplete": "top"}
            data = epldist.Rankings.from_ranks(*data, **meaning)
        pickle.dump(call(name, data, *arguments), sys.stdout.buffer)
        sys.stdout.flush()
