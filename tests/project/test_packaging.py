"""Installed copies, the manual's site with its notebooks, and its examples all run."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest
from processes import ROOT

import epldist
from epldist._cli.arguments import build_parser

pytestmark = pytest.mark.slow


def run(*words, **options):
    done = subprocess.run(
        list(map(str, words)), capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_runs_outside_the_checkout(tmp_path, route):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "epldist", source / "epldist")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", source)
        (package,) = (source / "dist").glob("*.whl")
    else:
        identity = (
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.org",
            "-c",
            "commit.gpgsign=false",
        )
        for words in (("init",), ("add", "."), (*identity, "commit", "-m", "test")):
            run("git", *words, cwd=source)
        package = f"git+{source.as_uri()}"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        site,
        package,
    )
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert run(
        sys.executable, "-c", "import epldist; print(epldist.__file__)", **outside
    ).startswith(str(site))
    example = ROOT / "experiments/simulated_drinks.csv"
    more = ("--report", "r.html", "--uncertainty", 0) if route == "wheel" else ()
    out = run(
        site / "bin/epldist",
        "check",
        example,
        "--resamples",
        19,
        "--store",
        "s",
        "--json",
        *more,
        **outside,
    )
    assert json.loads(out)["rho"] == [1, 6, 2, 5, 3, 4]


@pytest.mark.timeout(900)
def test_the_site_builds_with_every_notebook_name_and_command(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    site = tmp_path / "site"
    run("sphinx-build", "--fail-on-warning", "--quiet", "--conf-dir", ROOT / "docs", ROOT, site)
    for notebook in (ROOT / "notebooks").glob("*.ipynb"):
        assert "_images/" in (site / f"notebooks/{notebook.stem}.html").read_text()
    reference = (site / "docs/reference.html").read_text()
    names = [*epldist.__all__, *(f"plots.{name}" for name in epldist.plots.__all__)]
    assert [name for name in names if f'id="epldist.{name}"' not in reference] == ["__version__"]
    commands = (site / "docs/commands.html").read_text()
    for command in re.findall(r"^    (\w+)", build_parser().format_help(), re.M):
        assert f"epldist {command}" in re.sub("<[^>]+>", "", commands)


def test_the_manuals_own_functions_run_in_a_study(tmp_path, cli):
    page = (ROOT / "docs/extending.md").read_text()
    module, *_ = re.findall(r"```python\n(.*?)```", page, re.S)
    (tmp_path / "mine.py").write_text(module)
    for number, study in enumerate(re.findall(r"```toml\n(.*?)```", page, re.S)):
        (tmp_path / "study.toml").write_text(
            re.sub(r"(n_datasets|n_resamples) = \d+", r"\1 = 2", study)
        )
        status, out, _ = cli(
            "run", tmp_path / "study.toml", "--store", tmp_path / str(number), "--workers", 1
        )
        assert status == 0
        assert "; 0 of" in out
    assert number == 1


def test_the_readme_shows_what_its_commands_print(cli, tmp_path, monkeypatch):
    (tmp_path / "experiments").symlink_to(ROOT / "experiments")
    monkeypatch.chdir(tmp_path)
    console = re.search(r"```console\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    for example in console.split("$ epldist ")[1:]:
        command, *shown = example.splitlines()
        printed = cli(*command.split())[1].splitlines()
        assert [line for line in shown if line not in printed] == ["  ..."]
