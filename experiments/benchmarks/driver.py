"""The driver of a study: the slots that it keeps busy, and its memory as the study grows."""

import multiprocessing
import os
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from distributed import Client, LocalCluster
from timing import Row, peak_megabytes

import epldist
from epldist._cluster.clients import local_cluster
from epldist._studies import runner

_SECONDS_A_SLOT = 40


def _waiting_study(slots: int, n_datasets: int, seconds: float) -> tuple[float, float, object]:
    """Return the seconds in all and to the first stored result, and the values."""

    def wait(rng: object, cell: int) -> dict[str, float]:
        time.sleep(seconds)
        return {"x": rng.random()}

    study = {"kind": "custom", "trial": wait, "seed": 1, "grid": {"cell": [1, 2, 3, 4]}}
    where = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=1, threads_per_worker=slots, **where) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        runner.fill_store(study | {"n_datasets": 1}, f"{folder}/warm", client, False)
        start, first = time.perf_counter(), []

        def watch() -> None:
            while not any(Path(folder, "timed/status/c").glob("*/0")):
                time.sleep(0.1)
            first.append(time.perf_counter() - start)

        threading.Thread(target=watch, daemon=True).start()
        found = epldist.run_study(
            study | {"n_datasets": n_datasets // 4}, f"{folder}/timed", client, progress=False
        )
        return time.perf_counter() - start, min(first, default=0), found.x


def capacity() -> Iterator[Row]:
    """Double the slots, for a trial that waits for a second, until under 80% of them are busy."""
    slots, busy, alone = 200, 1.0, _waiting_study(1, 400, 0)[2]
    while busy >= 0.8:
        seconds, first, values = _waiting_study(slots, slots * _SECONDS_A_SLOT, 1)
        busy, same = _SECONDS_A_SLOT / seconds, values.isel(dataset=slice(100)).equals(alone)
        measured = (
            f"{busy:.0%} busy; first stored after {first:.1f} s; the same values as on 1: {same}"
        )
        met = (busy >= 0.85 and first < 10 and same) if slots == 200 else None
        yield Row(
            f"{slots * _SECONDS_A_SLOT:,} data sets on {slots} slots",
            measured,
            "" if met is None else "85%, 10 s",
            met,
        )
        slots *= 2


def _drive(n_datasets: int) -> tuple[float, float]:
    cheap = {
        "kind": "recovery",
        "seed": 1,
        "n_items": 4,
        "n_rankings": 50,
        "methods": "pca",
        "n_datasets": n_datasets,
    }
    with tempfile.TemporaryDirectory() as folder, local_cluster(2) as client:
        run = partial(runner.fill_store, client=client, progress=False)
        run(cheap | {"n_datasets": 100}, os.path.join(folder, "warm"))
        start = time.perf_counter()
        run(cheap, os.path.join(folder, "timed"))
        return 1e3 * (time.perf_counter() - start) / n_datasets, peak_megabytes()


def flatness() -> Iterator[Row]:
    """Run a study of cheap data sets, and one ten times as large, each in a new driver."""
    found = []
    for n_datasets in (4_000, 40_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found.append(pool.submit(_drive, n_datasets).result())
    (time_few, peak_few), (time_many, peak_many) = found
    yield Row(
        "a study of 4,000 data sets, then 40,000",
        (
            f"driver's peak {peak_few:.0f} MB, then {peak_many:.0f} MB; "
            f"{time_few:.2f} ms a data set, then {time_many:.2f}"
        ),
        "flat (within 15%)",
        peak_many < 1.15 * peak_few and time_many < 1.15 * time_few,
    )
