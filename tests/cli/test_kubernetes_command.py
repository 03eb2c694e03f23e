"""What `epldist kubernetes` prints, and what it refuses."""

import base64
import re
import shlex
import subprocess
import sys
import uuid

import pytest
import yaml
from processes import ROOT

POWER = ROOT / "experiments/power.toml"
USUAL = ("--image", "epldist:1", "--store", "s3://bucket/s.zarr")


@pytest.fixture
def printed(cli):
    """Run the command, and return the first object of each kind."""

    def run(study, *flags):
        status, out, err = cli("kubernetes", study, *USUAL, *flags)
        assert status == 0, err
        assert out.isascii()
        return {own["kind"]: own for own in reversed(list(yaml.safe_load_all(out)))}

    return run


@pytest.fixture
def own_study(tmp_path):
    """Write a study whose trial is in a module of this source, and return its path."""

    def write(source):
        module = f"mine_{uuid.uuid4().hex}"
        (tmp_path / f"{module}.py").write_text(source)
        path = tmp_path / "own.toml"
        path.write_text(f'kind = "custom"\ntrial = "{module}:trial"\nn_datasets = 2\n')
        return path

    return write


def pod(objects):
    return objects["Job"]["spec"]["template"]["spec"]


def store(objects):
    return next(e["value"] for e in pod(objects)["containers"][0]["env"] if e["name"] == "STORE")


def test_the_modules_that_a_study_imports_travel_and_no_others(tmp_path, own_study, printed):
    wanted = {
        "shipped_kit/__init__.py": b"from . import inner\n",
        "shipped_kit/inner.py": "x = 'é $(HOME)'  \r\n'''\n---\n\t'''\n".encode(),
        "shipped_kit/late.py": b"from .later import *\n",
        "shipped_kit/later.py": b"# coding: latin-1\nx = '\xe9'\n",
        "shipped_by_name.py": b"",
    }
    for path, content in (wanted | {"passwords.py": b"", "shipped_kit/unused.py": b""}).items():
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_bytes(content)
    study = own_study(
        "import importlib, numpy, shipped_kit\n"
        "importlib.import_module('shipped_by_name')\n"
        "print('not: [yaml')\n"
        "def trial(rng):\n"
        "    from shipped_kit import late\n"
    )
    (module,) = tmp_path.glob("mine_*.py")
    wanted |= {"study.toml": study.read_bytes(), module.name: module.read_bytes()}
    objects = printed(study)
    held = {key: text.encode() for key, text in objects["ConfigMap"]["data"].items()}
    held |= {k: base64.b64decode(text) for k, text in objects["ConfigMap"]["binaryData"].items()}
    items = pod(objects)["volumes"][0]["configMap"]["items"]
    assert {item["path"]: held[item["key"]] for item in items} == wanted


@pytest.mark.parametrize(
    "call",
    [
        "importlib.import_module('lazy_kit.inner')",
        "importlib.import_module(name='.inner', package='lazy_kit')",
        "from importlib import import_module as load; load('.inner', 'lazy_kit')",
        "__import__('lazy_kit', fromlist=['inner'])",
    ],
)
def test_a_module_that_a_function_names_in_a_string_travels(tmp_path, own_study, printed, call):
    (kit := tmp_path / "lazy_kit").mkdir()
    for name in ("__init__", "last", "unused"):
        (kit / f"{name}.py").touch()
    (kit / "inner.py").write_text("import importlib\nimportlib.import_module('.last', __package__)")
    study = own_study(f"import importlib\ndef trial(rng):\n    {call}\n    __import__(str(rng))")
    paths = {item["path"] for item in pod(printed(study))["volumes"][0]["configMap"]["items"]}
    found = {path.removeprefix("lazy_kit/") for path in paths if "/" in path}
    assert found == {"__init__.py", "inner.py", "last.py"}


@pytest.mark.slow
def test_nothing_that_a_module_writes_lands_in_the_manifests(own_study):
    study = own_study(
        "import ctypes, os, sys\n"
        "os.system('echo shell')\n"
        "os.write(1, b'descriptor\\n')\n"
        "print('original', file=sys.__stdout__)\n"
        "ctypes.CDLL(None).puts(b'compiled')\n"
        "def trial(rng): pass"
    )
    command = [sys.executable, "-m", "epldist", "kubernetes", study, *USUAL]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    words = {"shell", "descriptor", "original", "compiled"}
    assert words <= set(done.stderr.splitlines())
    assert not words & set(done.stdout.splitlines())
    assert done.stdout.startswith("apiVersion")


def test_a_module_that_needs_a_data_file_is_refused(tmp_path, own_study, refused):
    (tmp_path / "table.csv").write_text("1")
    study = own_study(
        "import pathlib\npathlib.Path(__file__).with_name('table.csv').read_text()\n"
        "def trial(rng): pass"
    )
    message = refused("kubernetes", study, *USUAL)
    assert "only Python files travel" in message
    assert "'table.csv'" in message


def test_what_kubectl_cannot_apply_is_refused(tmp_path, refused):
    (study := tmp_path / "s.toml").write_text(f"{POWER.read_text()}# {'<' * 50_000}")
    assert "kubectl applies at most" in refused("kubernetes", study, *USUAL)


def test_the_study_is_checked(tmp_path, refused):
    (study := tmp_path / "s.toml").write_text('kind = "powr"')
    assert "did you mean 'power'" in refused("kubernetes", study, *USUAL)


def test_only_a_changed_run_has_another_name(tmp_path, printed):
    study = tmp_path / "s.toml"
    study.write_text(POWER.read_text().replace("seed", "# seed"))
    first, again, other = printed(study), printed(study), printed(study, "--workers", 3)
    assert first == again
    assert first["Job"]["metadata"]["name"] != other["Job"]["metadata"]["name"]
    name = printed(study, "--store", f"s3://b/Größe: {'x' * 80}.zarr")["Job"]["metadata"]["name"]
    assert re.fullmatch("epldist-gr-e-x{18}(-[0-9a-f]{8}){2}", name)


def test_the_stop_command_spares_the_runs_of_other_stores(tmp_path, cli):
    def stop(flags, study=POWER):
        lines = cli("kubernetes", study, *USUAL, "--store", *flags.split())[2].splitlines()
        return "\n".join(lines[2:4])

    stores = ["s3://b/a.zarr", "s3://b/A.zarr", "s3://c/a.zarr", "a --volume v", "a --volume w"]
    assert len(set(map(stop, stores))) == len(stores)
    (other := tmp_path / "other.toml").write_text(POWER.read_text())
    assert stop("s3://b/a.zarr/ --workers 3", other) == stop("s3://b/a.zarr")
    assert stop("/results/a --volume v:1Gi") == stop("a --volume v")
    assert "Stop every run named mine," in stop("s3://b/a.zarr --name mine")


def test_users_text_stays_text(cli, printed):
    assert store(printed(POWER, "--store", "s3://b/$(HOME) #: é")) == "s3://b/$$(HOME) #: é"
    flags = ("--name", "y", "--namespace", "1e3", "--secret", "no")
    _, out, err = cli("kubernetes", POWER, *USUAL, *flags)
    for quoted in ('name: "y"', 'namespace: "1e3"', "name: 'no'"):
        assert quoted in out
    watch, stop = (shlex.split(line) for line in err.splitlines() if line.startswith("  "))
    assert watch[:3] == stop[:3] == ["kubectl", "-n", "1e3"]
    assert "--for=jsonpath={.status.ready}=1" in watch


def test_cores_may_be_spelled_as_kubernetes_does(printed):
    assert printed(POWER, "--cpu", "500m") == printed(POWER, "--cpu", "0.5") != printed(POWER)


@pytest.mark.parametrize(
    ("image", "warns"),
    [("REGISTRY/epldist:1", True), ("a.io/Me/epldist", True), ("My.io:5000/epldist:RC1", False)],
)
def test_capitals_in_an_images_name_are_warned_of(cli, image, warns):
    status, _, err = cli("kubernetes", POWER, *USUAL, "--image", image)
    assert (status, "warning: --image has capitals" in err) == (0, warns)


def test_a_volume_is_made_only_with_a_size_and_outlives_the_run(printed):
    objects = printed(POWER, "--store", "s.zarr", "--volume", "results:1Gi")
    assert store(objects) == "/results/s.zarr"
    assert objects["PersistentVolumeClaim"]["metadata"] == {"name": "results"}
    assert "PersistentVolumeClaim" not in printed(POWER, "--store", "s", "--volume", "results")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--store s3://key:hunter2@bucket/s", "holds a credential"),
        ("--store s3://key:hunter2/x@bucket/s.zip", "holds a credential"),
        ("--store https://host/s?sig=hunter2", "holds a credential"),
        ("--image me:hunter2@registry/epldist", "not an image's name"),
        ("--secret KEY=hunter2", "not a name that Kubernetes takes"),
        ("--store s.zarr", "would be lost with its pod"),
        ("--store file:///results/s.zarr", "would be lost with its pod"),
        ("--store ../s.zarr --volume v", "not in the volume"),
        ("--store memory://s --volume v", "not in the volume"),
        ("--store s3://bucket/s.zip", "zip file"),
        ("--volume v", "drop --volume"),
        ("--store s --volume v:big", "such as 2Gi"),
        ("--name Power", "lower-case"),
        (f"--name {'x' * 41}", "at most 40"),
        ("--name 1st", "start it with a letter"),
        ("--namespace a.b", "--namespace is not a name"),
        ("--workers 0", "--workers"),
        ("--cpu nan", "number of cores"),
        ("--cpu 0m", "number of cores"),
        ("--cpu 500M", "number of cores"),
        ("--store s4://b/x.zarr", "no driver is known for 's4'"),
        ("--store simplecache::s4://b/x.zarr", "no driver is known for 's4'"),
        ("--store ://b/x.zarr", "no driver is known"),
        ("--store s3://", "names no bucket"),
        ("--store s3:///x.zarr", "names no bucket"),
        ("--store sftp://", "names no place"),
        ("--memory 500m", "such as 2Gi"),
        ("--deadline 0", "such as 90s"),
        ("--keep soon", "such as 90s"),
    ],
)
def test_bad_settings_are_refused_and_no_credential_is_shown(refused, flags, message):
    line = refused("kubernetes", POWER, *USUAL, *flags.split())
    assert message in line
    assert "hunter2" not in line
