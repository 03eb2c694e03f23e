"""Every run ends: after a crash, a hang or a leak, and without giving up on a queue."""

import itertools
import logging
import signal
import threading
import time

import dask
import pytest
from distributed import Client, LocalCluster
from processes import assert_same_values, wait_until

import epldist
from epldist import _progress, open_results
from epldist._cluster import remote
from epldist._studies import overdue

pytestmark = pytest.mark.slow

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
MODULE = """
import os, re, sys, time

def trial(rng, case):
    x = rng.random()
    if case == "exits" and x < 0.3:
        os._exit(1)
    if case == "blocks" and x < 0.5:
        re.match("(a+)+$", "a" * 60 + "b")
    if case == "sleeps":
        time.sleep(1000)
    return {"x": x}

def generate(rng, case):
    return (case, rng.random()), 0.0

def hangs(rng):
    open(__file__ + ".hangs", "w").close()
    time.sleep(1000)

def harmless(data, rng):
    return {"estimate": data[1] + rng.random()}

def harmful(data, rng):
    if data[0] == "exits" and "HARM" in os.environ:
        os._exit(0)
    if data[0] == "blocks" and "HARM" in os.environ:
        re.match("(a+)+$", "a" * 60 + "b")
    return harmless(data, rng)
"""


def study_of(trial, n_datasets, **keys):
    return {"kind": "custom", "seed": 1, "trial": trial, "n_datasets": n_datasets, **keys}


def run_command(start, folder, keys):
    (folder / "ending.py").write_text(MODULE)
    (folder / "s.toml").write_text(f'kind = "custom"\nseed = 1\ntrial = "ending:trial"\n{keys}')
    status, log = start(
        "epldist", "run", folder / "s.toml", "--store", folder / "s", "--workers", 1
    ).finish()
    assert status == 1, log
    return open_results(folder / "s")


def draws(found, case):
    each = (epldist.regenerate(found, case=case, dataset=n)[0] for n in found.dataset.values)
    return [rng.random() for rng in each]


def test_a_data_set_that_exits_or_sleeps_fails_alone_on_the_commands_own_cluster(start, tmp_path):
    keys = 'n_datasets = 4\ntimeout = 1\n[grid]\ncase = ["fine", "exits", "sleeps"]'
    found = run_command(start, tmp_path, keys)
    exits = [1 + (x < 0.3) for x in draws(found, "exits")]
    assert set(exits) == {1, 2}
    assert found.status.values.tolist() == [[1] * 4, exits, [2] * 4]
    assert "its worker died" in "".join(found.error.sel(case="exits").values)
    assert found.error.sel(case="sleeps", dataset=1).item() == (
        "TimeoutError: it ran for over its timeout of 1 s (in trial, ending.py line 11: "
        "time.sleep(1000))"
    )


def test_code_that_blocks_its_worker_is_ended_too(start, tmp_path):
    found = run_command(start, tmp_path, 'n_datasets = 2\ntimeout = 1\n[grid]\ncase = ["blocks"]')
    assert found.status.values.ravel().tolist() == [1 + (x < 0.5) for x in draws(found, "blocks")]
    assert "beyond its timeout" in "".join(found.error.values.ravel())


@pytest.mark.parametrize("case", ["exits", "blocks"])
def test_a_method_that_kills_its_worker_fails_alone(start, tmp_path, case):
    (tmp_path / "ending.py").write_text(MODULE)
    (study := tmp_path / "s.toml").write_text(
        'kind = "custom"\nseed = 1\nn_datasets = 1\ngenerate = "ending:generate"\n'
        'methods = { a = "ending:harmless", b = "ending:harmful", c = "ending:harmless" }\n'
        f'{"timeout = 1" * (case == "blocks")}\n[grid]\ncase = ["fine", "{case}"]'
    )
    run = ("epldist", "run", study, "--workers", 1, "--store")
    status, log = start(*run, tmp_path / "s", env={"HARM": "1"}).finish()
    assert status == 1, log
    assert f"1 fit failed, first case={case}, method=b, dataset=1: KilledWorker" in log
    assert ("beyond its timeout of 1 s" in log) == ("timeout" in log) == (case == "blocks")
    assert "3/2" not in log
    assert start(*run, tmp_path / "whole").finish()[0] == 0
    found, whole = (open_results(tmp_path / name) for name in ("s", "whole"))
    assert found.status.sel(case=case).values.ravel().tolist() == [1, 2, 1]
    others = {"method": ["a", "c"]}
    assert found.estimate.sel(others).equals(whole.estimate.sel(others))


def test_ctrl_c_on_a_trial_that_hangs_prints_no_traceback(start, tmp_path):
    (tmp_path / "ending.py").write_text(MODULE)
    (tmp_path / "s.toml").write_text('kind = "custom"\ntrial = "ending:hangs"\nn_datasets = 1')
    run = start("epldist", "run", tmp_path / "s.toml", "--store", tmp_path / "s", "--workers", 2)
    wait_until((tmp_path / "ending.py.hangs").exists)
    run.signal(signal.SIGINT)
    status, log = run.finish()
    assert status == 1, log
    assert "Traceback" not in log
    assert log.splitlines()[-1].startswith("epldist: interrupted")


def test_a_method_that_spins_is_stopped_alone_in_local_threads(tmp_path):
    stopped = threading.Event()

    def spins(data, rng):
        try:
            for _ in itertools.count():
                pass
        finally:
            stopped.set()

    study = {"kind": "custom", "generate": lambda rng: (1, 1), "n_datasets": 1, "timeout": 0.5}
    methods = {"spins": spins, "ends": lambda data, rng: {"estimate": data}}
    with pytest.warns(RuntimeWarning, match="method=spins, dataset=1: TimeoutError.*in spins"):
        found = epldist.run_study(study | {"methods": methods}, tmp_path)
    assert found.status.values.ravel().tolist() == [2, 1]
    assert stopped.wait(60)


@pytest.mark.parametrize("timeout", [0, -1, "60s", float("inf")])
def test_a_bad_timeout_is_refused(tmp_path, timeout):
    with pytest.raises(epldist.InputError, match="timeout"):
        epldist.run_study(study_of(lambda rng: {"x": 1}, 1, timeout=timeout), tmp_path)


class Opener(logging.Handler):
    """Creates a file when a warning with these words is logged."""

    def __init__(self, words, path):
        super().__init__()
        self.words, self.path, self.seen = words, path, []

    def emit(self, record):
        if self.words in (message := record.getMessage()):
            self.seen.append(message)
            self.path.touch()

    def __enter__(self):
        logging.getLogger("epldist").addHandler(self)
        return self

    def __exit__(self, *exception):
        logging.getLogger("epldist").removeHandler(self)


@pytest.fixture
def small_workers():
    with (
        dask.config.set({"distributed.worker.memory.terminate": False}),
        LocalCluster(1, 1, memory_limit="700MB", **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("where", ["threads", "worker"])
def test_a_data_set_that_takes_far_longer_than_its_cells_others_is_named(
    tmp_path, monkeypatch, request, where
):
    def trial(rng, n):
        while rng.bit_generator.state == victim and not (tmp_path / "named").exists():
            time.sleep(0.05)
        return {"x": n}

    victim, client = None, None
    study = study_of(trial, 30, grid={"n": [5]})
    whole = epldist.run_study(study, tmp_path / "whole")
    victim = epldist.regenerate(whole, n=5, dataset=27)[0].bit_generator.state
    monkeypatch.setattr(overdue, "_SECONDS", 0.5)
    if where == "worker":
        client = request.getfixturevalue("small_workers")
        client.run(exec, "from epldist._studies import overdue; overdue._SECONDS = 0.5")
    with Opener("n=5, dataset=27 has run for", tmp_path / "named") as opener:
        assert_same_values(epldist.run_study(study, tmp_path / "s", client), whole)
    assert ["the others of its cell take" in message for message in opener.seen] == [True]


def test_a_worker_that_leaks_is_restarted(tmp_path, small_workers, caplog):
    def leaks(rng):
        import sys

        sys.__dict__.setdefault("leaked", []).append(b"x" * 60_000_000)
        time.sleep(0.4)
        return {"x": 1}

    found = epldist.run_study(study_of(leaks, 12), tmp_path, small_workers)
    assert (found.status == 1).all()
    assert "memory stays full" in caplog.text


def test_a_run_waits_for_the_jobs_that_a_queue_has_yet_to_start(tmp_path, monkeypatch):
    local = pytest.importorskip("dask_jobqueue.local")
    gate, submit = tmp_path / "gate", local.LocalJob._submit_job

    async def queued(job, script):
        import asyncio

        while not gate.exists():
            await asyncio.sleep(0.05)
        return await submit(job, script)

    # Were the queue not known of, the run would give up at once.
    monkeypatch.setattr(remote, "_EMPTY_SECONDS", 1)
    monkeypatch.setattr(local.LocalJob, "_submit_job", queued)
    study = study_of(lambda rng: {"x": rng.random()}, 5)
    worker = ["--host", "127.0.0.1", "--no-dashboard", "--no-nanny"]
    with local.LocalCluster(
        cores=1, processes=1, memory="1GB", scheduler_options=LOOPBACK, worker_extra_args=worker
    ) as cluster:
        cluster.adapt(maximum_jobs=1, interval="100ms")
        with Client(cluster, set_as_default=False) as client, Opener("72 hours", gate) as opener:
            found = epldist.run_study(study, tmp_path / "s", client)
    assert opener.seen == ["the cluster has no workers; waiting up to 72 hours for one"]
    assert_same_values(found, epldist.run_study(study, tmp_path / "local"))


def test_the_wait_for_workers_is_no_part_of_the_forecast(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(_progress, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    with _progress.Progress(100, "things", True, "Use fewer.") as bar:
        now[0] = 600
        _progress.waiting()
        now[0] = 620
        bar.advance(25)
    assert capsys.readouterr().err.endswith("25/100 things, 10:20 elapsed, about 01:00 left\n")
