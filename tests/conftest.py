import os
from pathlib import Path

import hypothesis
import matplotlib
import pytest
from processes import GatedStudy, Process, free_port, get, wait_until

from epldist._cli.main import main

matplotlib.use("Agg")
os.environ.pop("DASK_SCHEDULER_ADDRESS", None)
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real():
    """The folder of published data sets, which cannot be distributed with the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("EPLDIST_TEST_DATA", default))
    if not (folder / "expected.json").exists():
        pytest.skip("the published data sets are absent; set EPLDIST_TEST_DATA to their folder")
    return folder


@pytest.fixture
def cli(capsys):
    """Run a command in this process, and return its status, output and errors."""

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def refused(cli):
    """Run a command that must be refused as bad input, and return its one line."""

    def run(*words):
        status, out, err = cli(*words)
        assert (status, out, err.count("\n")) == (2, "", 1), err
        return err

    return run


@pytest.fixture
def start(tmp_path):
    """Start commands, each in a new folder; whatever is left of them is killed afterwards."""
    started = []

    def launch(*words, **options):
        started.append(Process(words, tmp_path / f"process-{len(started)}", **options))
        return started[-1]

    yield launch
    for process in started:
        process.signal()
        process.popen.wait()


@pytest.fixture
def gated(tmp_path):
    return GatedStudy(tmp_path / "study")


@pytest.fixture
def bucket(start):
    """Serve s3://bucket on loopback, and return the environment that leads there."""
    port = free_port()
    start("moto_server", "-H", "127.0.0.1", "-p", port)
    wait_until(lambda: get(port, "/moto-api/"))
    assert get(port, "/bucket", method="PUT")
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
    }
