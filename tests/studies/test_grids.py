"""Further axes, tested models, custom studies, and tasks that are sized by measured time."""

import json
import sys
import tomllib

import dask
import numpy as np
import pytest
import xarray as xr
from processes import ROOT

import epldist
from epldist import InputError, open_results, plots, regenerate
from epldist._cluster.jobs import Done, Supply
from epldist._report.study_text import study_toml

POWER = {"kind": "power", "seed": 1, "models": "mallows_cayley", "n_items": 4, "n_rankings": 80}
POWER |= {"n_datasets": 3, "n_resamples": 9}


def trial(rng, effect, design):
    sample = rng.normal(effect, 2 if design == "paired" else 1, 4)
    return {"mean": sample.mean(), "ends": np.sort(sample)[[0, -1]], "odd": np.nan if effect else 1}


CUSTOM = {"kind": "custom", "trial": trial, "seed": 1, "n_datasets": 150}
CUSTOM["grid"] = {"effect": [0, 2], "design": ["paired", "full"]}


@pytest.fixture
def run(tmp_path):
    return lambda study, name="s": epldist.run_study(study, tmp_path / name, progress=False)


@pytest.mark.slow
def test_a_cell_of_a_grid_is_the_study_with_those_values_and_extending_changes_no_other(
    run, tmp_path
):
    first = run(POWER | {"grid": {"theta": [0.4], "top": [2, 3]}})
    grown = run(POWER | {"grid": {"top": [3], "theta": [0.1, 0.4]}})
    xr.testing.assert_equal(grown.sel(theta=[0.4]), first)
    assert (grown.status.sel(theta=0.1, top=2) == 0).all()
    alone = run(POWER | {"top": 3, "parameters": {"theta": 0.1}}, "alone")
    xr.testing.assert_equal(grown.sel(theta=0.1, top=3, drop=True), alone)
    assert (grown.attrs["format_version"], alone.attrs["format_version"]) == (2, 1)
    data, truth = regenerate(
        grown, model="mallows_cayley", n_items=4, n_rankings=80, theta=0.1, top=3, dataset=2
    )
    again = epldist.check(data, alone.test.values.tolist(), 9, seed=truth["seed"])
    assert (truth["theta"], again.pvalue.values.tolist()) == (
        0.1,
        alone.pvalue.sel(dataset=2).values.ravel().tolist(),
    )
    assert epldist.rejection_rates(grown).rate.dims[3:5] == ("theta", "top")
    assert plots.power(grown).get_xlabel() == "theta"
    epldist.write_report(grown, tmp_path / "r.html")
    assert run(tomllib.loads(study_toml(grown))).status.all()
    with pytest.raises(InputError, match="the axis theta = 'numbers', not 'absent'"):
        run(POWER | {"grid": {"top": [2]}})


def test_rejections_of_a_given_order_are_not_called_a_size(run, tmp_path):
    found = run(POWER | {"models": ["epl"], "fit": {"rho": "forward"}})
    assert "(the EPL, rho = forward)" in " ".join(epldist.summarise(found).split())
    assert plots.power(found).get_ylabel() == "share rejected"
    epldist.write_report(found, tmp_path / "r.html")
    assert "under a true EPL" not in (tmp_path / "r.html").read_text()


def test_a_pilots_fit_can_be_the_truth(run):
    study = {
        "kind": "recovery",
        "n_items": 3,
        "n_rankings": 2000,
        "n_datasets": 2,
        "methods": "mle",
        "seed": 1,
    }
    found = run(
        study | {"parameters": {"support": [6, 3, 1]}, "grid": {"rho": ["forward", [2, 3, 1]]}}
    )
    assert found.true_support.values.reshape(-1, 3) == pytest.approx(
        np.tile([0.6, 0.3, 0.1], (4, 1))
    )
    assert found.rho.sel(parameter_rho="[2, 3, 1]").values.ravel().tolist() == [2, 3, 1] * 2
    assert "parameter_rho" in epldist.summarise(found)
    assert len(plots.study(found).axes) == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::epldist.BoundaryWarning")
@pytest.mark.parametrize(
    "fit", [{"rho": "backward"}, {"dampening": "steady"}, {"groups": 2, "rho": "forward"}], ids=str
)
def test_a_power_study_tests_the_model_that_it_names(run, fit):
    found = run(POWER | {"fit": fit, "n_datasets": 1})
    data, truth = regenerate(found, model="mallows_cayley", n_items=4, n_rankings=80, dataset=1)
    again = epldist.check(data, None, 9, seed=truth["seed"], **fit)
    assert found.statistic.values.ravel() == pytest.approx(again.statistic.values, rel=1e-3)
    assert found.pvalue.values.ravel().tolist() == again.pvalue.values.tolist()


@pytest.mark.slow
def test_a_custom_study_has_keyed_streams_and_means(run, tmp_path):
    found = run(CUSTOM)
    rng, values = regenerate(found, effect=2.0, design="full", dataset=120)
    assert (
        found.ends.sel(effect=2, design="full", dataset=120).values.tolist()
        == trial(rng, **values)["ends"].tolist()
    )
    means = epldist.study_means(found).sel(design="paired")
    assert np.abs((means["mean"] - [0, 2]) / means.mean_se).max() < 3
    assert means.mean_se.values == pytest.approx(150**-0.5, rel=0.2)
    assert (means.odd_n.values.tolist(), means.n.values.tolist()) == ([150, 0], [150, 150])
    with dask.config.set(scheduler="sync"):
        run(CUSTOM | {"n_datasets": 7, "grid": {"design": ["full"], "effect": [2]}}, "parts")
        grown = run(
            CUSTOM | {"grid": {"design": ["full", "paired"], "effect": [0.0, 0.5, 2.0]}}, "parts"
        )
    xr.testing.assert_equal(
        grown.sel(effect=found.effect, design=found.design).transpose(*found.ends.dims), found
    )
    assert (
        json.loads(json.dumps(epldist.summarise(found, as_dict=True), allow_nan=False))["n_done"]
        == 600
    )
    epldist.write_report(found, tmp_path / "r.html")
    epldist.save_results(found, tmp_path / "s.zip")
    xr.testing.assert_identical(packed := open_results(tmp_path / "s.zip"), found)
    assert list(packed) == sorted(found)  # the same in every process
    (tmp_path / "s/mean/c/0/0/1").unlink()
    with pytest.raises(InputError, match="mean/c/0/0/1"):
        open_results(tmp_path / "s")
    xr.testing.assert_equal(run(CUSTOM), found)


def test_a_result_that_changes_or_fails_is_kept_as_a_failure(run):
    def unsteady(rng, case):
        return {
            "fine": {"x": 1},
            "shape": {"x": [1, 2]},
            "name": {"y": 1},
            "text": {"x": "a"},
            "clash": {"case": 1},
        }[case]

    study = CUSTOM | {
        "trial": unsteady,
        "n_datasets": 2,
        "grid": {"case": ["raises", "fine", "shape", "name", "text", "clash"]},
    }
    with pytest.warns(RuntimeWarning, match="10 data sets failed"):
        errors = run(study).error.values[:, 1]
    expected = (
        "KeyError",
        "",
        "returned x[2], where the store holds x",
        "returned y,",
        "return a number",
        "is taken by an axis",
    )
    assert [words in error for words, error in zip(expected, errors, strict=True)] == [True] * 6
    with pytest.warns(RuntimeWarning, match="2 data sets failed"):
        assert "KeyError" in epldist.summarise(run(study | {"grid": {"case": ["raises"]}}, "none"))


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (POWER | {"grid": {"thetta": [1]}}, "did you mean 'theta'"),
        (POWER | {"grid": {"theta": []}}, "at least one value"),
        (POWER | {"grid": {"theta": [-1]}}, "at least 0"),
        (POWER | {"grid": {"n_items": [5]}}, "clashes with a dimension"),
        (POWER | {"grid": {"variance": [1]}}, "no model of this study"),
        (POWER | {"grid": {"top": [2]}, "top": 3}, "keep one"),
        (POWER | {"parameters": {"support": [1, 2, 3]}}, "3 values, but 4"),
        (POWER | {"fit": {"order": "forward"}}, "unknown key in .fit."),
        (CUSTOM | {"grid": {"dataset": [1]}}, "clashes"),
        (CUSTOM | {"grid": {"efect": [1], "design": ["full"]}}, "keys of .grid., but .*effect"),
        (CUSTOM | {"grid": {"effect": [1, "a"], "design": ["full"]}}, "mixes"),
        (CUSTOM | {"n_items": 4}, "no key 'n_items'"),
    ],
    ids=range(12),
)
def test_a_bad_study_is_refused_before_any_work(run, tmp_path, study, message):
    with pytest.raises(InputError, match=message):
        run(study)
    assert not (tmp_path / "s").exists()


def test_tasks_start_small_follow_measured_time_and_shrink_at_the_end():
    seconds = {("slow",): 5, ("quick",): 0.001}
    supply = Supply({("slow",): (20, iter(range(20))), ("quick",): (10**5, iter(range(10**5)))})
    jobs = []
    for job in supply.jobs(slots=4):
        supply.record(Done(job, None, len(job.numbers) * seconds[job.cell], None))
        jobs.append(job)
    slow, quick = ([len(job.numbers) for job in jobs if job.cell == cell] for cell in seconds)
    assert (slow, quick[0], sum(quick), supply.share_done) == ([1] * 20, 1, 10**5, pytest.approx(1))
    assert (max(quick), quick[-2]) == pytest.approx((3000, 200), abs=1)


@pytest.mark.slow
def test_the_calibration_tables_are_those_of_the_stored_results(monkeypatch):
    monkeypatch.syspath_prepend(folder := ROOT / "experiments/calibration")
    monkeypatch.delitem(sys.modules, "tables", raising=False)
    import tables

    assert (page := tables.page()) == tables.PAGE.read_text()
    for path in folder.glob("*.toml"):
        assert f"<!-- {path.stem} -->" in page
        stored = open_results(tables.PACKED / f"{path.stem}.zarr.zip")
        assert stored.sizes["dataset"] == tomllib.loads(path.read_text())["n_datasets"]
