"""What needs processes of its own: workers, their memory, and starting the command."""

import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from timing import Row, peak_megabytes, ratio, side_by_side

import epldist
from epldist._cluster import tuning
from epldist._cluster.clients import local_cluster

check = partial(epldist.check, seed=0, progress=False)


def two_workers() -> Iterator[Row]:
    """Time one long bootstrap on one worker and on two."""
    data = epldist.simulate("epl", 15, 600, rng=0)[0]
    seconds, busy = {1: [], 2: []}, {1: [], 2: []}
    for workers in (1, 2, 2, 1) * 2:  # symmetric, so that a drift in speed cancels
        with local_cluster(workers) as client:
            check(data, n_resamples=2000, client=client)
            used, start = sum(client.run(time.process_time).values()), time.perf_counter()
            check(data, n_resamples=60_000, client=client)
            seconds[workers].append(time.perf_counter() - start)
            busy[workers].append(sum(client.run(time.process_time).values()) - used)
    slow, fast = np.mean(seconds[1]), np.mean(seconds[2])
    measured = f"{slow / fast:.2f}x ({slow:.0f} s, {fast:.0f} s)"
    yield Row(
        "two workers against one, 60,000 replicates", measured, "at least 1.8x", slow / fast >= 1.8
    )
    alone, paired = (sum(busy[n]) / (n * sum(seconds[n])) for n in (1, 2))
    yield Row(
        "share of that time in which a worker runs",
        f"{alone:.0%} alone, {paired:.0%} as one of two",
    )


def worker_memory() -> Iterator[Row]:
    """Measure a worker's peak after a few replicates, and after ten times as many."""
    for k, n in ((15, 100_000), (100, 1_000)):
        data, peaks = epldist.simulate("epl", k, n, rng=0)[0], []
        with local_cluster(1) as client:
            for n_resamples in (10, 100):
                check(data, n_resamples=n_resamples, client=client)
                peaks.append(max(client.run(peak_megabytes).values()))
        measured = "{:.0f} MB after 10 replicates, {:.0f} MB after 100".format(*peaks)
        yield Row(
            f"peak memory of a worker, K = {k}, N = {n:,}",
            measured,
            "under 1 GB",
            max(peaks) < 1000,
        )


def freed_memory() -> Iterator[Row]:
    """Time a bootstrap on a worker left to return freed memory at once, and on a tuned one."""
    bootstrap = partial(check, epldist.simulate("epl", 15, 600, rng=0)[0], n_resamples=4000)
    with local_cluster(1) as untuned, local_cluster(1) as usual:
        untuned.run(lambda: setattr(tuning, "_make_room", lambda: None))
        seconds = side_by_side(
            partial(bootstrap, client=untuned), partial(bootstrap, client=usual), rounds=5
        )
    yield Row(
        "a bootstrap on a worker that returns freed memory", f"{ratio(seconds):.1f}x the time"
    )


def start_up() -> Iterator[Row]:
    """Time the help text."""
    command = partial(
        subprocess.run, [sys.executable, "-m", "epldist", "--help"], capture_output=True, check=True
    )
    seconds = float(np.median(side_by_side(command)))
    yield Row("`epldist --help`", f"{seconds:.2f} s", "under 0.3 s", seconds < 0.3)
