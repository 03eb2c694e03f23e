"""The driver of a study: its cost for each task, and its memory as the study grows."""

import multiprocessing
import os
import pickle
import tempfile
import time
import tomllib
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

from timing import Row, peak_megabytes

from epldist._cluster.clients import local_cluster
from epldist._cluster.jobs import Job
from epldist._studies import runner, tasks
from epldist._studies.grid import Study
from epldist._studies.study_file import load_study
from epldist._studies.tasks import compute_job

PAPER = tomllib.loads((Path(__file__).parents[1] / "power.toml").read_text())


def _replay(folder: str, _: Study, job: Job) -> list[dict]:
    return pickle.loads(Path(folder, f"{job.cell}.pickle").read_bytes()) * len(job.numbers)


def capacity() -> Iterator[Row]:
    """Run the paper's grid with tasks that return at once, so that only the overhead is left."""
    paper = load_study(PAPER)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        for cell in paper.grid.cells():
            Path(folder, f"{cell}.pickle").write_bytes(
                pickle.dumps(compute_job(paper, Job(cell, [1])))
            )
        compute = (time.perf_counter() - start) * paper.grid.n_datasets
        with (
            local_cluster(1) as client,
            mock.patch.object(runner, "compute_job", partial(_replay, folder)),
        ):
            run = partial(runner.fill_store, client=client, progress=False)
            run(PAPER | {"n_datasets": 1}, os.path.join(folder, "warm"))
            flush, flushes = runner.StudyStore.flush, []

            def timed_flush(store: runner.StudyStore) -> None:
                began = time.process_time()
                flush(store)
                flushes.append(time.process_time() - began)

            with (
                mock.patch.object(runner.StudyStore, "flush", timed_flush),
                mock.patch.object(tasks, "Job", side_effect=Job) as jobs,
            ):
                # The scheduler of a local cluster runs in this process, so its time is counted too.
                start = time.process_time()
                run(PAPER, os.path.join(folder, "timed"))
                overhead = time.process_time() - start
    n = jobs.call_count
    yield Row(
        f"processor time of driver, scheduler and store for each of the paper's {n:,} tasks",
        (
            f"{1e3 * overhead / n:.1f} ms, {1e3 * sum(flushes) / n:.1f} ms of it in writing; "
            f"a task computes for {compute / n:.1f} s"
        ),
    )
    workers = compute / overhead
    yield Row(
        "workers that one driver keeps busy (a projection: the ratio of those)",
        f"{workers:.0f}",
        "at least 200",
        workers >= 200,
    )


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
