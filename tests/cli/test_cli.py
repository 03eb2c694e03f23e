"""The commands, as a user types them."""

import json
import re
import shlex
import subprocess
import sys

import pytest
import xarray as xr
from processes import ROOT

import epldist
from epldist import _progress as progress

EXAMPLE = ROOT / "experiments/simulated_drinks.csv"
QUICK = ("--resamples", 199, "--seed", 1)


def test_check_reads_at_once(cli):
    status, out, err = cli("check", EXAMPLE, *QUICK)
    assert status == 0
    assert "warning" not in err
    for phrase in (
        "300 rankings of 6 items",
        "Read as ranks",
        "first place, then last, then second, then fifth, then third, then fourth",
        "Verdict: the EPL is not rejected",
    ):
        assert phrase in out
    assert re.search(
        "it misplaces .*; but that does not show that it is true", " ".join(out.split())
    )


def test_a_backward_order_says_that_high_support_is_least_liked(tmp_path, cli):
    path = tmp_path / "sample.csv"
    cli(
        "simulate",
        "epl",
        "--rho",
        "4,3,2,1",
        "--support",
        "8,4,2,1",
        "--rankings",
        900,
        "--seed",
        0,
        "-o",
        path,
    )
    out = cli("fit", path, "--details")[1]
    assert "Backward" in out
    assert "least liked" in out
    assert re.findall(r"^  (\d) +0\.", out, re.M) == ["4", "3", "2", "1"]


def test_json_and_the_store_hold_the_librarys_result(tmp_path, cli):
    store = tmp_path / "it's here.zarr"
    printed = json.loads(
        cli("check", EXAMPLE, *QUICK, "--tests", "top, iia", "--json", "--store", store)[1]
    )
    direct = epldist.check(epldist.read_rankings(EXAMPLE), ["top", "iia"], 199, seed=1)
    stored = epldist.open_results(store)
    xr.testing.assert_identical(stored.drop_attrs(deep=False), direct.drop_attrs(deep=False))
    assert direct.attrs.items() <= stored.attrs.items()
    assert printed["tests"]["iia"] == {"statistic": direct.statistic[1], "pvalue": direct.pvalue[1]}
    for key in ("rho", "support", "loglik", "boundary", "combined_pvalue"):
        assert printed[key] == direct[key].values.tolist()
    assert (printed["items"][0], printed["n_rankings"]) == ("Coffee", 300)
    assert json.loads(cli("summary", store, "--json")[1]) == printed
    assert json.loads(cli(*shlex.split(stored.attrs["command"])[1:], "--json")[1]) == printed


def test_a_store_is_overwritten_only_when_asked(tmp_path, cli, refused):
    store = tmp_path / "s"
    cli("check", EXAMPLE, *QUICK, "--store", store)
    assert "--overwrite" in refused("check", EXAMPLE, "--store", store)
    assert epldist.open_results(store).sizes["resample"] == 199
    (store / "notes.txt").write_text("mine")
    assert cli("check", EXAMPLE, "--resamples", 9, "--store", store, "--overwrite")[0] == 0
    assert (store / "notes.txt").read_text() == "mine"
    (store / "notes.txt").unlink()
    assert epldist.open_results(store).sizes["resample"] == 9
    assert "never overwritten" in refused("check", EXAMPLE, "--store", tmp_path, "--overwrite")
    assert "never overwritten" in refused(
        "check", EXAMPLE, "--store", store / "zarr.json", "--overwrite"
    )


def test_dropped_rankings_and_a_missing_maximum_are_reported(tmp_path, cli):
    (tmp_path / "a.csv").write_text("x,y,z,w\n1,2,3,4\n1,3,2,4\n1,4,3,2\n1,,,\n")
    status, out, err = cli(
        "check", tmp_path / "a.csv", *QUICK, "--incomplete", "drop", "--store", tmp_path / "s"
    )
    assert status == 0
    assert "; 1 left out" in out
    assert "Dropped 1 of 4" in cli("summary", tmp_path / "s", "--details")[1]
    assert re.search(r"warning: .*no finite maximum.*\[x\]", err)
    assert epldist.open_results(tmp_path / "s").attrs["n_dropped"] == 1


@pytest.mark.parametrize(
    ("resamples", "verdict"), [(999, "does not fit"), (9, "none. With 9 replicates")]
)
def test_the_verdict_on_a_wrong_model(tmp_path, cli, resamples, verdict):
    (tmp_path / "a.csv").write_text(
        cli(
            "simulate",
            "mallows_hamming",
            "--items",
            5,
            "--rankings",
            900,
            "--theta",
            1,
            "--seed",
            0,
        )[1]
    )
    status, out, _ = cli("check", tmp_path / "a.csv", "--resamples", resamples, "--seed", 0)
    assert status == 0
    assert verdict in out


@pytest.mark.parametrize(("replicates", "answer"), [(19, "Yes: plain"), (18, "No answer: 18")])
def test_too_few_replicates_do_not_speak_for_plain_plackett_luce(tmp_path, cli, replicates, answer):
    model = ("epl", "--rho", "3,1,2", "--support", "9,3,1")
    sample = cli("simulate", *model, "--rankings", 200, "--seed", 0)[1]
    (tmp_path / "a.csv").write_text(sample)
    assert (
        answer
        in cli("fit", tmp_path / "a.csv", "--uncertainty", replicates, "--seed", 0, "--details")[1]
    )


def test_simulate_writes_what_the_library_draws(tmp_path, cli, refused):
    words = (
        "simulate",
        "thurstone",
        "--means",
        "-1,0,2",
        "--rankings",
        50,
        "--seed",
        2,
        "-o",
        tmp_path / "a.csv",
    )
    assert "means -1,0,2; variance 1" in cli(*words)[2]
    assert (
        epldist.read_rankings(tmp_path / "a.csv")
        == epldist.simulate("thurstone", 3, 50, 2, means=[-1, 0, 2])[0]
    )
    assert "exists" in refused(*words)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("fit", "absent.csv"), "absent.csv: cannot be read"),
        (("fit", ROOT), "cannot be read"),
        (("fit", EXAMPLE, "--rho", "1,2,3,4,5,5"), "lacks 6"),
        (("fit", EXAMPLE, "--rho", "a,b"), "expected numbers"),
        (("fit", EXAMPLE, "--encoding", "klingon"), "unknown encoding"),
        (("check", EXAMPLE, "--tests", "tpo"), "unknown test 'tpo'"),
        (("check", EXAMPLE, "--resamples", "0"), "--resamples must be"),
        (("check", EXAMPLE, "--workers", "0"), "--workers must be"),
        (("check", EXAMPLE, "--workers", "1", "--scheduler", "x"), "not allowed with"),
        (("check", EXAMPLE, "--scheduler", "127.0.0.1"), "write tcp://HOST:PORT"),
        (("check", EXAMPLE, "--scheduler", "nosuch://127.0.0.1:1"), "write tcp://HOST:PORT"),
        (("check", EXAMPLE, "--report", EXAMPLE), "choose another name"),
        (("check", EXAMPLE, "--store", "nosuch://a/b"), "nosuch"),
        (("check", EXAMPLE, "--store", EXAMPLE / "inside"), "simulated_drinks.csv/inside"),
        (("simulate", "epl", "--support", "1,-2,3", "--rankings", 5), "value 2 is -2"),
        (("simulate", "epl", "--items", 4, "--theta", 1, "--rankings", 5), "unknown epl parameter"),
        (("simulate", "epl", "--items", 5000, "--rankings", 5), "limit of 100"),
        (("summary", ROOT / "docs"), "no epldist results"),
        ((), "required"),
    ],
)
def test_bad_input_gets_one_line(refused, words, message):
    assert message in refused(*words)


@pytest.mark.slow
def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "epldist", "check", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--refit" in done.stdout
    assert "epldist._cli" in done.stderr
    assert not re.search(r"\b(numpy|dask|xarray|pandas)\b", done.stderr)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_a_bar_on_a_terminal_and_lines_elsewhere(cli, monkeypatch, terminal):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    err = cli("check", EXAMPLE, *QUICK)[2]
    assert re.search("199/199 replicates.* left", err)
    assert ("\r" in err) == terminal


@pytest.mark.slow
def test_python_can_save_report_and_summarise_a_plain_fit(tmp_path, cli):
    data = epldist.read_rankings(EXAMPLE)
    fit = epldist.fit(data)
    epldist.save_results(fit, tmp_path / "s")
    epldist.write_report(fit, tmp_path / "r.html")
    assert "1, 6, 2, 5, 3, 4" in (tmp_path / "r.html").read_text()
    assert cli("summary", tmp_path / "s")[1] == epldist.summarise(fit) + "\n"
    more = epldist.bootstrap_fit(data, 3, seed=1), epldist.likelihood_ratio_test(data, 3, seed=1)
    printed = json.loads(cli("fit", EXAMPLE, "--uncertainty", 3, "--seed", 1, "--json")[1])
    found = epldist.summarise(epldist.merge_results(fit, *more), as_dict=True)
    assert found | {"next": printed["next"]} == printed  # those steps are calls, and these commands
    with pytest.raises(epldist.InputError, match="different data or fits"):
        epldist.merge_results(epldist.fit(data, range(1, 7)), *more)
