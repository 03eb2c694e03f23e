"""Runs that are really killed, and then resumed."""

import itertools
import json
import resource
import signal
import subprocess
import sys
import threading

import pytest
from processes import assert_same_values, n_done, wait_until

import epldist
from epldist._results.variables import NEWEST_FORMAT
from epldist._storage import lease
from epldist._storage.location import Location

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "number", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM], ids=lambda s: s.name
)
def test_a_killed_run_resumes_with_only_what_is_missing(
    tmp_path, start, gated, cli, refused, number
):
    store = tmp_path / "s.zarr"
    gated.stop_after(12)
    first = start("epldist", "run", gated.path, "--store", store, "--workers", 1)
    wait_until(lambda: n_done(store))
    assert "in use by another run" in refused("run", gated.path, "--store", store)
    first.popen.send_signal(number) if number == signal.SIGTERM else first.signal(number)
    status, log = first.finish()
    if number != signal.SIGKILL:
        assert status == 1
        assert "the same command resumes" in log
        assert "Traceback" not in log
    kept = n_done(store)
    assert 0 < kept <= 12
    assert f"{kept} of 24 data sets done" in cli("summary", store)[1]
    gated.open()
    assert_same_values(epldist.run_study(gated.path, store), gated.expected)
    assert gated.calls == gated.total - kept


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_run_that_cannot_write_stops_with_a_remedy_and_resumes(tmp_path, start, gated):
    """A limit on the size of files makes real writes fail half-way, as a full disk does."""
    store = tmp_path / "s.zarr"
    gated.stop_after(12)
    process = start(
        "epldist", "run", gated.path, "--store", store, "--workers", 1, stderr=subprocess.PIPE
    )
    wait_until(lambda: n_done(store))
    resource.prlimit(process.popen.pid, resource.RLIMIT_FSIZE, (60, 60))
    gated.open()
    assert (
        b"free some space; finished data sets are stored"
        in process.popen.communicate(timeout=120)[1]
    )
    assert process.finish()[0] == 1
    assert 0 < n_done(store) < gated.total
    assert_same_values(epldist.run_study(gated.path, store), gated.expected)


def test_a_lease_from_another_machine_holds_only_while_it_is_renewed(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "_BEAT_SECONDS", 0.05)
    monkeypatch.setattr(lease, "_EXPIRY_SECONDS", 2)
    location = Location(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(lease, "_machine", lambda: "elsewhere")
        other = lease.Lease(location)
    with other:
        with pytest.raises(epldist.InputError, match="on elsewhere"), lease.Lease(location):
            pass
        other._stop.set()  # as if its machine had frozen
        with lease.Lease(location) as mine:
            mine.confirm()
            with pytest.raises(epldist.RunError, match="taken over"):
                other.confirm()
    assert location.entries() == []


def test_a_host_with_the_same_name_and_namespace_is_another_machine(monkeypatch):
    here = lease._machine()
    monkeypatch.setattr(lease.Path, "read_text", lambda path: "another boot")
    assert lease._machine() != here or sys.platform != "linux"


def test_runs_that_start_together_leave_a_whole_store(tmp_path, gated):
    store, outcomes = tmp_path / "s.zarr", []

    def attempt():
        try:
            outcomes.append(epldist.run_study(gated.path, store))
        except (epldist.InputError, epldist.RunError) as error:
            outcomes.append(str(error))

    threads = [threading.Thread(target=attempt) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(outcomes) == 3
    assert [text for text in outcomes if isinstance(text, str) and "another run" not in text] == []
    assert_same_values(epldist.run_study(gated.path, store), gated.expected)


def test_a_store_that_appears_between_two_looks_is_not_called_foreign(gated, monkeypatch):
    looks, attributes = itertools.count(), Location.attributes
    monkeypatch.setattr(Location, "attributes", lambda at: attributes(at) if next(looks) else None)
    assert_same_values(
        epldist.run_study(gated.path, gated.folder / "expected.zarr"), gated.expected
    )


def test_a_store_from_a_later_format_is_refused(tmp_path, gated, refused):
    path = gated.folder / "expected.zarr/zarr.json"
    root = json.loads(path.read_text())
    root["attributes"]["format_version"] = NEWEST_FORMAT + 1
    path.write_text(json.dumps(root))
    assert "upgrade epldist" in refused("summary", path.parent)
    assert "upgrade epldist" in refused("run", gated.path, "--store", path.parent)


def test_a_killed_custom_study_resumes_with_the_same_values(tmp_path, start):
    (tmp_path / "waiting.py").write_text(
        "import os, time\n"
        "def trial(rng, a, b):\n"
        "    time.sleep(0.3 * ('SLOW' in os.environ))\n"
        "    return {'x': rng.normal(a, size=2)}\n"
    )
    (path := tmp_path / "study.toml").write_text(
        'kind = "custom"\ntrial = "waiting:trial"\nseed = 1\nn_datasets = 50\n'
        '[grid]\na = [0, 1]\nb = ["u", "v"]\n'
    )
    store = tmp_path / "s.zarr"
    first = start("epldist", "run", path, "--store", store, "--workers", 1, env={"SLOW": "1"})
    wait_until(lambda: n_done(store))
    first.signal(signal.SIGKILL)
    first.finish()
    assert 0 < n_done(store) < 200
    assert epldist.run_study(path, store).equals(epldist.run_study(path, tmp_path / "whole"))
