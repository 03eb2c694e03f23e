"""Separate schedulers and workers, started with the Kubernetes manifests' own commands."""

import asyncio
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import uuid

import dask
import psutil
import pytest
import xarray as xr
import yaml
from distributed import Client, Security
from processes import ROOT, assert_same_values, free_port, get, n_done, wait_until

import epldist
from epldist._cluster.clients import local_cluster

pytestmark = pytest.mark.slow

MANIFESTS = ROOT / "experiments/kubernetes"
RUNNER, WORKER = (
    own["spec"]["template"]["spec"]
    for own in yaml.safe_load_all((MANIFESTS / "job.yaml").read_text())
    if own["kind"] == "Job"
)
STUDY = {"scheduler": RUNNER["initContainers"][0], "worker": WORKER["containers"][0]}
DASK_CLUSTER = next(yaml.safe_load_all((MANIFESTS / "cluster.yaml").read_text()))["spec"]
NOTEBOOK = {role: DASK_CLUSTER[role]["spec"]["containers"][0] for role in STUDY}


class Cluster:
    """Runs the manifests' containers as processes, with hosts and ports moved to loopback."""

    def __init__(self, start, spec=STUDY, supervised=False, **env):
        self.start, self.spec, self.supervised, port = start, spec, supervised, free_port()
        self.address, self.state_port = f"tcp://127.0.0.1:{port}", free_port()
        self.scheduler = self.container(spec["scheduler"], COMM_PORT=str(port), **env)
        self.assert_healthy(self.scheduler)

    def container(self, container, folder=None, **overrides):
        env = {entry["name"]: entry.get("value") for entry in container["env"]}
        env.pop("PYTHONPATH", None)
        env |= {
            "LISTEN_HOST": "127.0.0.1",
            "HTTP_PORT": str(free_port()),
            "STATE_PORT": str(self.state_port),
            "RUNNER": f"127.0.0.1:{self.state_port}",
            "PATH": os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]]),
            **overrides,
        }
        words = container["command"] + container["args"]
        # Most tests start and stop each process themselves, without the pods' supervisors.
        if words[0] == "python" and not self.supervised:
            words = container["args"]
        words = [re.sub("^/study", str(folder), word) for word in words]
        words = [re.sub(r"\$\((\w+)\)", lambda m: env[m[1]], word) for word in words]
        process = self.start(*words, env=env)
        process.http, process.probe = int(env["HTTP_PORT"]), container.get("livenessProbe")
        return process

    def assert_healthy(self, process):
        wait_until(lambda: get(process.http, process.probe["httpGet"]["path"]))

    def worker(self, **env):
        name = uuid.uuid4().hex
        return self.container(
            self.spec["worker"], DASK_WORKER_NAME=name, DASK_SCHEDULER_ADDRESS=self.address, **env
        )

    def runner(self, study, store, **env):
        return self.container(
            RUNNER["containers"][0],
            study.folder,
            STORE=str(store),
            DASK_SCHEDULER_ADDRESS=self.address,
            **{"RETRIES": "0", **env},
        )


def test_a_stopped_runner_keeps_its_workers_and_a_finished_one_dismisses_them(
    tmp_path, start, gated
):
    cluster = Cluster(start, supervised=True)
    gated.stop_after(0)
    worker, runner = cluster.worker(), cluster.runner(gated, tmp_path / "s")
    wait_until(lambda: gated.calls)
    runner.popen.terminate()
    assert runner.finish()[0] == 143
    gated.open()
    assert cluster.runner(gated, tmp_path / "s").finish()[0] == 0
    assert worker.finish()[0] == 0
    assert_same_values(tmp_path / "s", gated.expected)


def test_the_job_gives_the_local_values_with_workers_that_join_late(tmp_path, start, gated):
    cluster = Cluster(start)
    runner = cluster.runner(gated, tmp_path / "s")
    wait_until(lambda: "no workers; waiting" in runner.log.read_text())
    gated.stop_after(0)
    workers = [cluster.worker(), cluster.worker()]
    for worker in workers:
        cluster.assert_healthy(worker)
    wait_until(lambda: gated.calls == 2)  # each worker is in a task of its own
    gated.open()
    assert runner.finish()[0] == 0
    assert_same_values(tmp_path / "s", gated.expected)
    data, _ = epldist.simulate("epl", 8, 100, rng=0)
    with Client(cluster.address, set_as_default=False) as client:
        xr.testing.assert_identical(
            epldist.check(data, seed=1, client=client), epldist.check(data, seed=1)
        )


def test_workers_killed_more_often_than_dask_allows(tmp_path, start, gated):
    cluster = Cluster(start)
    gated.stop_after(0)
    runner = cluster.runner(gated, tmp_path / "s")
    # The same tasks are on each worker that dies, and Dask gives up on a task at the fourth.
    for deaths in range(5):
        worker = cluster.worker()
        wait_until(lambda n=deaths: gated.calls > n)
        worker.signal()
    gated.open()
    cluster.worker()
    assert runner.finish()[0] == 0
    assert_same_values(tmp_path / "s", gated.expected)


def test_a_task_that_kills_every_worker_is_recorded_and_spares_the_rest(tmp_path, start, gated):
    text = (
        gated.path.read_text()
        .replace("gated", "poison")
        .replace("n_datasets = 3", "n_datasets = 1")
    )
    gated.path.write_text(text.replace("[4, 5]", "[4]").replace(" 40,", " 41,"))
    (gated.folder / "poison").touch()
    cluster = Cluster(start, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0")  # only to save time
    cluster.worker()
    status, log = cluster.runner(gated, tmp_path / "s").finish()
    assert status == 1
    assert "1 data set failed" in log
    results = epldist.open_results(tmp_path / "s").squeeze()
    assert results.status.values.tolist() == [1, 2, 1, 1]
    assert "KilledWorker" in results.error.sel(n_rankings=41).item()


def test_a_lost_scheduler_stops_the_run_and_it_resumes(tmp_path, start, gated):
    cluster, store = Cluster(start), tmp_path / "s"
    gated.stop_after(12)
    worker, runner = cluster.worker(), cluster.runner(gated, store)
    wait_until(lambda: n_done(store))
    cluster.scheduler.signal()
    # Well within the five minutes for which the manifest lets Dask try to reconnect.
    wait_until(lambda: runner.popen.poll() is not None, seconds=60)
    worker.signal()
    status, log = runner.finish()
    assert status == 1
    assert re.search(r"scheduler.*the same command resumes", log)
    assert "Traceback" not in log
    gated.open()
    assert_same_values(epldist.run_study(gated.path, store), gated.expected)


@pytest.mark.parametrize("fault", ["missing", "edited"])
def test_a_worker_without_this_epldist_is_named(tmp_path, start, gated, cli, fault):
    shadow = tmp_path / "shadow/epldist"
    shutil.copytree(ROOT / "epldist", shadow)
    with (shadow / "__init__.py").open("a") as file:
        file.write(
            "raise ModuleNotFoundError('No module named epldist')"
            if fault == "missing"
            else "# edited"
        )
    cluster = Cluster(start, PYTHONPATH=str(shadow.parent))
    cluster.worker(PYTHONPATH=str(shadow.parent))
    status, _, err = cli(
        "run", gated.path, "--store", tmp_path / "s", "--scheduler", cluster.address
    )
    assert status == 1
    assert (
        "a worker cannot import epldist" if fault == "missing" else "a worker has epldist 0."
    ) in err


def disguised(folder, package, version):
    """Return the environment of a process that reports another version of a package."""
    (info := folder / f"site/{package}-{version}.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text(f"Name: {package}\nVersion: {version}\n")
    return {"PYTHONPATH": str(info.parent)}


def test_a_frozen_worker_leaves_the_run_to_the_healthy_one(tmp_path, start, gated):
    cluster = Cluster(start)
    frozen, _ = cluster.worker(), cluster.worker()
    with Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2)
        frozen.signal(signal.SIGSTOP)
        assert_same_values(epldist.run_study(gated.path, tmp_path / "s", client), gated.expected)


def test_a_late_worker_on_another_python_is_named_and_fails_no_data_set(tmp_path, start, gated):
    cluster = Cluster(start)
    runner = cluster.runner(gated, tmp_path / "s", RETRIES="3")
    wait_until(lambda: "no workers; waiting" in runner.log.read_text())
    (tmp_path / "later.py").write_text(
        "import sys\ndef dask_setup(worker): sys.version_info = (3, 99, 0, 'final', 0)"
    )
    cluster.worker(DASK_DISTRIBUTED__WORKER__PRELOAD=str([str(tmp_path / "later.py")]))
    status, log = runner.finish()
    assert status == 1
    assert "a worker runs Python 3.99, but this is Python 3." in log
    assert not re.search("resumes|trying again", log)
    assert (epldist.open_results(tmp_path / "s").status == 0).all()


def test_another_dask_is_named_when_the_run_fails(tmp_path, start, gated):
    cluster = Cluster(start, **disguised(tmp_path, "dask", "2020.1.0"))
    runner = cluster.runner(gated, tmp_path / "s")
    wait_until(lambda: "no workers; waiting" in runner.log.read_text())
    cluster.scheduler.signal()
    last = runner.finish()[1].splitlines()[-1]
    assert f"runs dask 2020.1.0, but this is dask {dask.__version__}" in last
    assert "pip install dask==2020.1.0" in last
    assert "resumes" not in last


def test_results_record_the_versions_that_computed_them(tmp_path, start, gated, caplog):
    cluster = Cluster(start)
    cluster.worker(**disguised(tmp_path, "numpy", "1.2.3"))
    with Client(cluster.address, set_as_default=False) as client:
        study = epldist.run_study(gated.path, tmp_path / "s", client).attrs
        check = epldist.check(epldist.simulate("epl", 4, 50, rng=0)[0], client=client).attrs
    assert study["numpy_version"] == "1.2.3"
    for record in (study["runs"], check["workers"]):
        assert [run["numpy_version"] for run in json.loads(record)] == ["1.2.3"]
    assert caplog.text.count("a worker computes with numpy 1.2.3") == 2


def test_an_asynchronous_client_gets_a_remedy(start):
    async def attempt(address):
        async with Client(address, asynchronous=True):
            epldist.check(epldist.simulate("epl", 4, 50, rng=0)[0])

    with pytest.raises(epldist.InputError, match="without asynchronous=True"):
        asyncio.run(attempt(Cluster(start).address))


@pytest.mark.skipif(sys.platform != "linux", reason="needs glibc")
def test_a_process_frees_memory_after_our_work_as_it_did_before(start):
    code = (
        "import epldist, numpy, psutil\n"
        "epldist.check(epldist.simulate('epl', 10, 400, rng=0)[0], n_resamples=99)\n"
        "before = psutil.Process().memory_info().rss\n"
        "kept = [numpy.ones(10**6) for _ in range(100)][-1]\n"
        "print((psutil.Process().memory_info().rss - before) // 10**6)"
    )
    for env in ({}, {"MALLOC_TRIM_THRESHOLD_": "65536"}):  # a notebook, and a Dask worker
        assert int(start("python", "-c", code, env=env).finish()[1].split()[-1]) < 64


def test_the_job_retries_a_lost_cluster_and_is_never_restarted(tmp_path, start, gated):
    cluster = Cluster(start)
    runner = cluster.runner(gated, tmp_path / "s", RETRIES="9", DASK_EPLDIST__WORKER_TIMEOUT="1s")
    wait_until(lambda: "trying again" in runner.log.read_text())
    cluster.worker()
    assert runner.finish()[0] == 0
    assert RUNNER["restartPolicy"] == "Never"


def test_an_empty_cluster_and_an_absent_one(tmp_path, start, gated, cli):
    cluster = Cluster(start, NOTEBOOK)
    runner = cluster.runner(gated, tmp_path / "s", DASK_EPLDIST__WORKER_TIMEOUT="4s")
    # The autoscaler's question: waiting tasks must make the scheduler ask for workers.
    wait_until(
        lambda: json.loads(get(cluster.scheduler.http, "/api/v1/adaptive_target"))["workers"]
    )
    status, log = runner.finish()
    assert status == 1
    assert "has had no workers for 4 s" in log
    cluster.scheduler.signal()
    status, log = cluster.runner(
        gated, tmp_path / "s", DASK_EPLDIST__SCHEDULER_TIMEOUT="1s"
    ).finish()
    assert status == 1
    assert log.count("\n") == 1
    assert "cannot reach a Dask scheduler" in log


def test_the_manuals_tls_settings_work_and_are_asked_for(tmp_path, start, gated):
    security, port = Security.temporary(), free_port()
    files = {
        "ca.crt": security.tls_ca_file,
        "tls.crt": security.tls_client_cert,
        "tls.key": security.tls_client_key,
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    (script,) = re.findall(r"```sh\n(export .*?)```", (ROOT / "docs/clusters.md").read_text(), re.S)
    script = script.replace("/tls/", f"{tmp_path}/") + "env | grep COMM__"
    env = dict(
        line.split("=") for line in subprocess.check_output(["sh", "-c", script], text=True).split()
    )
    local = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0")
    start("dask", "scheduler", "--protocol", "tls", "--port", port, *local, env=env)
    start("dask", "worker", f"tls://127.0.0.1:{port}", "--nthreads", 1, *local, env=env)
    words = ("epldist", "run", gated.path, "--scheduler", f"tls://127.0.0.1:{port}", "--store")
    assert (
        start(
            *words, tmp_path / "s", env=env | {"DASK_EPLDIST__SCHEDULER_TIMEOUT": "60s"}
        ).finish()[0]
        == 0
    )
    assert_same_values(tmp_path / "s", gated.expected)
    status, log = start(*words, tmp_path / "t").finish()
    assert status != 0
    assert "TLS" in log
    assert "Traceback" not in log


def test_an_adaptive_cluster_grows_from_nothing_and_stays_on_loopback(tmp_path, gated):
    with local_cluster(1) as client:
        client.cluster.scale(0)
        wait_until(lambda: not client.nthreads())
        client.cluster.adapt(minimum=0, maximum=1, interval="200ms", wait_count=1000)
        assert_same_values(epldist.run_study(gated.path, tmp_path / "s", client), gated.expected)
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        hosts = [
            c.laddr.ip
            for p in family
            if p.status() != "zombie"
            for c in p.net_connections()
            if c.status == "LISTEN"
        ]
    assert len(hosts) >= 4
    assert set(hosts) == {"127.0.0.1"}


def test_a_bucket_survives_a_kill(tmp_path, start, gated, bucket):
    def python(code):
        status, log = start("python", "-c", code, env=bucket).finish()
        assert status == 0, log

    port = bucket["AWS_ENDPOINT_URL"].rpartition(":")[2]
    cluster, store = Cluster(start), "s3://bucket/s.zarr"
    cluster.worker()
    gated.stop_after(12)
    runner = cluster.runner(gated, store, **bucket)
    wait_until(lambda: b"status/c/" in get(port, "/bucket?prefix=s.zarr/status/c"))
    runner.signal()
    runner.finish()
    gated.open()
    status, log = cluster.runner(gated, store, **bucket).finish()
    assert status == 0
    assert re.search(r"; [1-9]\d* of 24 were already stored", log)
    python(
        "import epldist, xarray\n"
        "from epldist._cli.main import main\n"
        f"assert main(['summary', '{store}']) == 0\n"
        f"epldist.save_results(epldist.open_results('{store}'), '{tmp_path}/copy')\n"
        "result = epldist.check(epldist.simulate('epl', 4, 50)[0], n_resamples=9)\n"
        "for name in ('c.zarr', 'c.zarr', 'c.zip'):\n"
        "    epldist.save_results(result, f's3://bucket/{name}', overwrite=True)\n"
        "    xarray.testing.assert_identical(epldist.open_results(f's3://bucket/{name}'), result)\n"
        "assert main(['summary', 's3://no-such-bucket/s.zarr']) == 2\n"
    )
    assert_same_values(tmp_path / "copy", gated.expected)
