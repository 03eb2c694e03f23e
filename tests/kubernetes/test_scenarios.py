"""The manual's commands against a real control plane. Run them with make kubernetes."""

import os
import re
import time
from unittest import mock

import pytest
from control_plane import ControlPlane
from distributed import Client
from processes import ROOT, assert_same_values, wait_until
from tenant import Tenant, manual

import epldist

pytestmark = pytest.mark.timeout(900)


@pytest.fixture(scope="session")
def plane(tmp_path_factory):
    plane = ControlPlane(tmp_path_factory.mktemp("plane"))
    # The tests read the bucket too, and must not do so with the caller's own settings.
    with mock.patch.dict(os.environ, plane.env | plane.aws, clear=True):
        yield plane
    plane.close()


@pytest.fixture
def user(plane, gated):
    user = Tenant(plane, gated)
    yield user
    user.leave()


def test_a_whole_study_and_applying_it_again(user):
    study = user.study
    user.apply("--keep 10s", manual("epldist kubernetes", "> run.yaml"))
    user.type(manual("apply -f run.yaml"))
    assert "Computed 24 data sets" in user.type(user.watch)
    user.assert_finishes()
    assert "24" in user.type(manual("epldist summary"), **user.plane.aws)

    wait_until(lambda: not user.jobs())
    user.type(manual("apply -f run.yaml"))
    assert "24 of 24 were already stored" in user.type(user.watch)
    user.assert_finishes()

    study.path.write_text(study.path.read_text().replace("n_datasets = 3", "n_datasets = 4"))
    user.apply()
    assert "24 of 32 were already stored" in user.type(user.watch)
    assert_same_values(user.store, epldist.run_study(study.path, study.folder / "expected.zarr"))
    user.assert_no_worker_is_left()
    user.type(user.stop)
    assert not user.jobs() + user.list("pods") + user.list("services")


def test_each_pod_deleted_midway_in_a_study_with_no_seed(user):
    study = user.study
    text = study.path.read_text()
    study.path.write_text(text.replace("seed = 7", ""))
    user.apply_until_midway()
    seed = epldist.open_results(user.store).attrs["seed"]
    study.path.write_text(text.replace("seed = 7", f"seed = {seed}"))

    for role, count in (("worker", 2), ("runner", 1)):
        lost = user.pods(role, "Running")[0]
        user.type(f"kubectl delete pod {lost}")
        wait_until(lambda role=role, count=count: len(user.pods(role, "Running")) == count)
    (runner,) = user.pods("runner", "Running")
    calls = study.calls
    wait_until(lambda: study.calls > calls)
    user.plane.node.container(user.namespace, runner, "scheduler").stop(0)

    study.open()
    study.expected = epldist.run_study(study.path, study.folder / "seeded.zarr")
    user.assert_finishes()


def test_a_full_cluster_gives_an_evicted_runner_room(user):
    user.plane.node.resize(cpu=3)  # for the runner and two workers
    user.apply_until_midway("--workers 4")
    assert len(user.pods("worker", "Pending")) == 2
    # As in a drain, the runner's room goes with it, and the workers hold all that is left.
    user.plane.node.resize(cpu=2)
    user.evict(*user.pods("runner", "Running"))
    wait_until(lambda: user.pods("runner", "Pending"))
    user.assert_finishes()


def test_a_runner_that_waits_for_room_still_gets_workers(user):
    user.plane.node.resize(cpu=0)
    user.apply()
    watching = user.begin(user.watch)
    time.sleep(40)  # longer than a worker waits for a runner
    user.plane.node.resize(cpu=3)
    assert "Computed 24 data sets" in user.finish(watching)
    user.assert_finishes()


def test_a_bucket_that_goes_away_for_a_minute(user):
    user.apply_until_midway()
    user.plane.stop("minio")
    user.study.open()
    time.sleep(60)
    user.plane.start_s3()
    user.assert_finishes()


def test_a_mistyped_bucket_is_not_retried(user):
    user.apply("--store s3://my-bukcet/power.zarr")
    log = user.type(user.watch)
    assert re.search("error: .*my-bukcet", log)
    assert "trying again" not in log
    status = user.ending()
    assert (status["reason"], status["failed"]) == ("PodFailurePolicy", 1)
    assert "exit code 2" in status["message"]
    user.assert_no_worker_is_left()


def test_a_volume(user, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    spec = {
        "capacity": {"storage": "1Gi"},
        "accessModes": ["ReadWriteOnce"],
        "hostPath": {"path": str(disk)},
    }
    user.plane.api("POST", "/api/v1/persistentvolumes", {"metadata": {"name": "v"}, "spec": spec})
    user.apply("--store '$(RETRIES) é.zarr'", manual("epldist kubernetes", "--volume"))
    user.assert_finishes(disk / "$(RETRIES) é.zarr")
    user.type(user.stop)
    assert user.list("persistentvolumeclaims")


def test_the_deadline_ends_the_workers(user):
    user.study.stop_after(0)
    user.apply("--deadline 30s")
    wait_until(lambda: user.pods("worker", "Running"))
    assert user.ending()["reason"] == "DeadlineExceeded"
    user.assert_no_worker_is_left()


def test_a_stopped_run_leaves_no_worker_and_resumes(user):
    user.apply_until_midway()
    user.type(user.stop)
    assert not user.list("pods")

    user.apply()
    wait_until(lambda: len(user.pods("worker", "Running")) == 2)
    runner = min((job["metadata"]["name"] for job in user.jobs()), key=len)
    user.type(f"kubectl delete job {runner}")
    wait_until(lambda: not user.running_containers() and len(user.pods("worker", "Pending")) == 2)

    user.apply()
    user.assert_finishes()


def test_a_notebooks_autoscaled_cluster_with_little_room(user, tmp_path):
    user.plane.start_operator()
    user.plane.node.resize(cpu=3)  # for the scheduler and two workers, of up to 50
    user.type(f"cd {ROOT} && {manual('apply', 'cluster.yaml')}")
    (scheduler,) = wait_until(lambda: user.pods("scheduler", "Running"))
    (address,) = re.findall(r'Client\("(.*?)"\)', (ROOT / "docs/clusters.md").read_text())

    with Client(address, timeout=90, set_as_default=False) as client:
        # As the queue shortens, Dask's own target falls while both workers are busy.
        naps = client.map(time.sleep, [12] * 12, pure=False)
        wait_until(lambda: len(client.nthreads()) == 2 and user.pods("worker", "Pending"))
        workers = set(client.nthreads())
        while sum(not nap.done() for nap in naps) > 2:
            assert set(client.nthreads()) == workers
            assert len(user.pods("worker", "Pending", "Running")) <= 4
            time.sleep(0.5)
        assert user.pods("worker", "Pending")
    user.type(f"kubectl delete pod {scheduler}")
    wait_until(lambda: user.pods("scheduler", "Running"), seconds=30)

    with Client(address, timeout=90, set_as_default=False) as client:
        results = epldist.run_study(user.study.path, tmp_path / "s", client)
    assert_same_values(results, user.study.expected)
    wait_until(lambda: len(user.pods("worker", "Pending", "Running")) == 1, seconds=180)
    user.type(f"cd {ROOT} && {manual('delete', 'cluster.yaml')}")
    user.assert_no_worker_is_left()
    user.plane.stop("kopf")
