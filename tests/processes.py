"""Real processes for the tests: all on loopback, and all ended by the test that started them."""

import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest
import xarray as xr

import epldist

ROOT = Path(__file__).parents[1]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"gave up waiting for {condition}")
        time.sleep(0.1)
    return value


def get(port, path, method="GET"):
    """Return a local page, or None while nothing serves it."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", method=method)
    with suppress(OSError), opener.open(request, timeout=5) as response:
        return response.read() or b"ok"


class Process:
    """A command from this environment, in a folder and a process group of its own."""

    def __init__(self, words, folder, env=None, stderr=None):
        folder.mkdir(parents=True, exist_ok=True)
        self.log = folder / f"log-{time.monotonic_ns()}.txt"
        program = Path(sys.executable).with_name(str(words[0]))
        with self.log.open("w") as log:
            self.popen = subprocess.Popen(
                [program, *map(str, words[1:])],
                cwd=folder,
                env=os.environ | (env or {}),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=stderr or log,
                start_new_session=True,
                # A script's background job ignores Ctrl-C, and its children would too.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    def signal(self, number=signal.SIGKILL):
        with suppress(ProcessLookupError):
            os.killpg(self.popen.pid, number)

    def finish(self):
        status = self.popen.wait(180)
        return status, self.log.read_text()


def n_done(store):
    try:
        return int((epldist.open_results(store).status == 1).sum())
    except epldist.InputError:
        return 0


def assert_same_values(first, second):
    xr.testing.assert_equal(
        *(r if isinstance(r, xr.Dataset) else epldist.open_results(r) for r in (first, second))
    )


# A model whose calls are logged, and which waits after the first few for as long as a gate file
# exists. That lets a test stop a run half-way, however fast or slow the machine is.
PLUGIN = """
import contextlib
import os
import pathlib
import time

import epldist

FOLDER = pathlib.Path({folder!r})


def gated(n_items, n_rankings, rng):
    data = epldist.simulate("epl", n_items, n_rankings, rng)[0]
    with open(FOLDER / "calls", "a") as calls:
        calls.write(".")
    with contextlib.suppress(FileNotFoundError):
        while (FOLDER / "calls").stat().st_size > int((FOLDER / "gate").read_text() or 0):
            time.sleep(0.02)
    return data


def poison(n_items, n_rankings, rng):
    if n_rankings == 41 and (FOLDER / "poison").exists():
        os._exit(1)
    return epldist.simulate("epl", n_items, n_rankings, rng)[0]
"""
STUDY = """
kind = "power"
seed = 7
models = ["{module}:gated"]
n_items = [4, 5]
n_rankings = [30, 40, 50, 60]
n_datasets = 3
n_resamples = 19
"""


class GatedStudy:
    """A study file of 24 data sets in 8 tasks, beside its plugin."""

    total = 24

    def __init__(self, folder):
        self.folder, self.path = folder, folder / "study.toml"
        self.module = f"plugin_{time.monotonic_ns()}"
        folder.mkdir()
        (folder / f"{self.module}.py").write_text(PLUGIN.format(folder=str(folder)))
        self.path.write_text(STUDY.format(module=self.module))
        self.expected = epldist.run_study(self.path, folder / "expected.zarr", progress=False)
        self.open()

    def stop_after(self, n):
        (self.folder / "gate").write_text(str(n))

    def open(self):
        (self.folder / "calls").write_text("")
        (self.folder / "gate").unlink(missing_ok=True)

    @property
    def calls(self):
        return (self.folder / "calls").stat().st_size
