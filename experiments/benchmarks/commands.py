"""Whole commands at their defaults, on simulated files that no EPL fits. BALLOTS may add tops."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from string import ascii_uppercase

import numpy as np
import pandas as pd
from timing import Row

import epldist

COMMANDS = ("fit", "check", "compare")
# The rankers, the items, and the places that each gives.
SIZES = ((300, 5, 5), (1000, 10, 10), (2000, 7, 3), (100_000, 19, 3))


def _seconds(*words: object) -> float:
    start, command = time.perf_counter(), [sys.executable, "-m", "epldist", *map(str, words)]
    subprocess.run([*command, "--incomplete", "top"], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def whole_commands() -> Iterator[Row]:
    """Time each command, start-up included, with whatever workers it starts."""
    with tempfile.TemporaryDirectory() as folder:
        files = {}
        for n, k, top in SIZES:
            data = epldist.simulate("thurstone", k, n, 0, means=np.linspace(0, 2, k))[0]
            ranks = np.where(data.ranks <= top, data.ranks, None)
            table = pd.DataFrame(ranks, columns=list(ascii_uppercase[:k]))
            table.assign(count=data.counts).to_csv(path := Path(folder, f"{n}.csv"), index=False)
            files[f"{n:,} rankings of {k}, top {top}"] = path
        files |= {Path(name).name: Path(name) for name in os.environ.get("BALLOTS", "").split()}
        for label, path in files.items():
            times = (f"`{command}` {_seconds(command, path):.0f} s" for command in COMMANDS)
            yield Row(label, ", ".join(times))
