"""Studies: their values, their stores, and how they grow and fail."""

import json
import shutil
from functools import partial

import numpy as np
import pytest
import xarray as xr
from processes import ROOT, assert_same_values
from scipy import stats

import epldist
from epldist import InputError, open_results, regenerate
from epldist._cluster.jobs import Job
from epldist._storage.growing import StudyStore
from epldist._studies.study_file import load_study
from epldist._studies.tasks import compute_job

run = partial(epldist.run_study, progress=False)
POWER = {
    "kind": "power",
    "seed": 3,
    "models": ["epl", "thurstone"],
    "n_items": [4],
    "n_rankings": [60],
    "n_datasets": 3,
    "n_resamples": 39,
    "refit": ["support", "none"],
}
RECOVERY = {"kind": "recovery", "seed": 3, "n_items": [4, 5], "n_rankings": [80], "n_datasets": 4}


def test_any_data_set_can_be_regenerated_and_checked_again(tmp_path):
    results = run(POWER, tmp_path / "s")
    assert results.pvalue.dims == ("model", "n_items", "n_rankings", "dataset", "refit", "test")
    where = {"model": "thurstone", "n_items": 4, "n_rankings": 60, "dataset": 2}
    data, truth = regenerate(tmp_path / "s", **where)
    np.testing.assert_array_equal(results.true_means.sel(where), truth["means"])
    for refit in ("support", "none"):
        again = epldist.check(data, None, 39, refit, truth["seed"])
        stored = results.sel(where | {"refit": refit})
        for name in ("pvalue", "combined_pvalue", "statistic", "rho", "support", "loglik"):
            np.testing.assert_array_equal(stored[name], again[name])
    assert len(np.unique(results.loglik)) == 6


def test_recovery_scores_each_method_against_the_truth(tmp_path):
    def backward(data):
        return range(data.n_items, 0, -1)

    results = run(RECOVERY | {"methods": ["pca", "mle", backward]}, tmp_path / "s")
    for dataset in range(1, 5):
        data, truth = regenerate(results, n_items=4, n_rankings=80, dataset=dataset)
        cell = results.sel(n_items=4, n_rankings=80, dataset=dataset)
        assert cell.true_rho.values.tolist() == [*truth["rho"], 0]
        for method in ("pca", "mle", "backward"):
            rho = (
                [4, 3, 2, 1]
                if method == "backward"
                else epldist.reference_order(data, method).tolist()
            )
            score = cell.sel({"method": method})
            assert score.rho.values[:4].tolist() == rho
            assert score.recovered == (rho == truth["rho"].tolist())
            assert score.spearman == pytest.approx(
                stats.spearmanr(np.argsort(rho), np.argsort(truth["rho"]))[0]
            )
    rates = epldist.recovery_rates(results).sel(
        {"n_items": 5, "n_rankings": 80, "method": "backward"}
    )
    values = results.spearman.sel({"n_items": 5, "n_rankings": 80, "method": "backward"}).values
    assert [rates.spearman, rates.spearman_se, rates.abs_spearman] == pytest.approx(
        [values.mean(), stats.sem(values), abs(values).mean()]
    )


def test_parameter_ranges_are_settings(tmp_path):
    ranges = {
        "rho": "backward",
        "support": [1, 2],
        "theta": 2,
        "centre": [2, 1, 4, 3],
        "means": [-5, -4],
    }
    results = run(
        POWER | {"models": ["epl", "mallows_cayley", "thurstone"], "parameters": ranges},
        tmp_path / "s",
    )
    epl, mallows, thurstone = (results.isel(model=n) for n in range(3))
    assert (epl.true_rho == [4, 3, 2, 1]).all()
    assert (epl.true_support.max("item") / epl.true_support.min("item") <= 2).all()
    assert (mallows.true_theta == 2).all()
    assert (mallows.true_centre == [2, 1, 4, 3]).all()
    assert (abs(thurstone.true_means + 4.5) <= 0.5).all()


@pytest.mark.slow
def test_an_extended_store_equals_one_run_in_one_go(tmp_path, cli):
    larger = POWER | {
        "models": ["epl", "thurstone", "mallows_hamming"],
        "n_items": [3, 4],
        "n_datasets": 5,
        "refit": ["none", "support"],
    }
    run(POWER, tmp_path / "grown")
    (tmp_path / "larger.toml").write_text(
        "\n".join(f"{k} = {json.dumps(v)}" for k, v in larger.items())
    )
    status, out, _ = cli(
        "run", tmp_path / "larger.toml", "--store", tmp_path / "grown", "--workers", 2
    )
    assert (status, out[:54]) == (0, "Computed 24 data sets; 6 of 30 were already stored. Fo")
    whole = run(larger, tmp_path / "whole").sel(refit=["support", "none"])
    assert_same_values(tmp_path / "grown", whole)
    plain = xr.open_zarr(tmp_path / "grown", consolidated=False).load().sortby("n_items")
    np.testing.assert_array_equal(plain.pvalue, whole.pvalue)
    assert all(variable.attrs["description"] for variable in plain.variables.values())
    assert {"format_version", "seed", "study", "numpy_version"} <= set(plain.attrs)
    assert_same_values(run(POWER, tmp_path / "grown"), whole)


@pytest.mark.slow
def test_a_store_grows_across_chunks(tmp_path):
    small = RECOVERY | {"methods": "pca", "n_items": [3], "n_datasets": 99}
    run(small, tmp_path / "grown")
    large = small | {"n_items": [3, 21], "n_datasets": 102}
    assert_same_values(run(large, tmp_path / "grown"), run(large, tmp_path / "whole"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "calls"),
    [("_require", 0), ("_require", 3), ("_require", 12), ("_write", 2), ("_write", 29)],
)
def test_a_stop_between_any_two_writes_is_repaired(tmp_path, monkeypatch, step, calls):
    store, larger = tmp_path / "s", POWER | {"n_items": [4, 5], "models": ["epl"], "n_datasets": 4}
    before = run(POWER | {"models": ["epl"]}, store)
    real, left = getattr(StudyStore, step), iter(range(calls))

    def failing(*arguments):
        if next(left, None) is None:
            raise OSError(28, "No space left on device")
        return real(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(StudyStore, step, failing)
        with pytest.raises(epldist.RunError, match=r"No space left.*same command resumes"):
            run(larger, store)
    halfway = open_results(store)
    np.testing.assert_array_equal(halfway.pvalue.sel(n_items=[4], dataset=[1, 2, 3]), before.pvalue)
    assert (halfway.pvalue.notnull() == (halfway.status == 1)).all()
    assert_same_values(run(larger, store), run(larger, tmp_path / "whole"))


def test_a_lost_chunk_is_noticed_and_refilled(tmp_path):
    whole = run(POWER, tmp_path / "s")
    shutil.rmtree(tmp_path / "s/pvalue/c/1")
    with pytest.raises(InputError, match="lost some of its files"):
        open_results(tmp_path / "s")
    assert_same_values(run(POWER, tmp_path / "s"), whole)


def test_a_change_that_would_mix_results_is_refused(tmp_path):
    before = run(POWER, tmp_path / "s")
    for name, study in {
        "seed": POWER | {"seed": 4},
        "n_resamples": POWER | {"n_resamples": 99},
        "tests": POWER | {"tests": ["top"]},
        "refit": POWER | {"refit": "full"},
        "parameters.means": POWER | {"parameters": {"means": [0, 2]}},
        "kind": RECOVERY,
    }.items():
        with pytest.raises(InputError, match=f"holds a study with {name} = "):
            run(study, tmp_path / "s")
    xr.testing.assert_identical(open_results(tmp_path / "s"), before)


def test_a_study_with_no_seed_keeps_the_one_it_drew(tmp_path):
    unseeded = {key: value for key, value in RECOVERY.items() if key != "seed"}
    seed = run(unseeded, tmp_path / "s").attrs["seed"]
    grown = run(unseeded | {"n_datasets": 5}, tmp_path / "s")
    assert_same_values(grown, run(unseeded | {"n_datasets": 5, "seed": int(seed)}, tmp_path / "t"))


@pytest.mark.slow
def test_a_failed_data_set_is_recorded_left_out_and_retried(tmp_path, cli):
    flag = tmp_path / "mended"

    def fragile(data, model):
        if data == victim and not flag.exists():
            raise ZeroDivisionError("oops")
        return model.support[0]

    victim = None
    study = POWER | {"tests": ["top", fragile]}
    whole = run(study, tmp_path / "whole")
    where = {"model": "epl", "n_items": 4, "n_rankings": 60}
    victim, _ = regenerate(whole, **where, dataset=2)
    with pytest.warns(
        RuntimeWarning, match="1 data set failed.*dataset=2: ZeroDivisionError: oops"
    ):
        cell = run(study, tmp_path / "s").sel(where)
    assert cell.status.values.tolist() == [1, 2, 1]
    assert "in fragile" in cell.error.sel(dataset=2).item()
    rates = epldist.rejection_rates(cell, 0.5).sel(refit="support", test="top")
    rate = (
        whole.pvalue.sel(where | {"dataset": [1, 3], "refit": "support", "test": "top"}) <= 0.5
    ).mean()
    assert [rates.n, rates.rate, rates.rate_se] == [2, rate, np.sqrt(rate * (1 - rate) / 2)]
    assert "ZeroDivisionError" in cli("summary", tmp_path / "s")[1]
    assert json.loads(cli("summary", tmp_path / "s", "--json")[1])["n_failed"] == 1
    flag.touch()
    assert_same_values(run(study, tmp_path / "s"), whole)


def test_a_mended_module_is_read_again_and_the_change_is_noted(tmp_path, caplog):
    study = tmp_path / "a.toml"
    study.write_text(
        "kind='recovery'\nn_items=3\nn_rankings=9\nn_datasets=2\nmethods='to_mend:guess'"
    )
    (tmp_path / "to_mend.py").write_text("def guess(data): return [1, 1, 1]")
    with pytest.warns(RuntimeWarning, match="must be a permutation"):
        run(study, tmp_path / "s")
    (tmp_path / "to_mend.py").write_text("def guess(data): return [3, 2, 1]  # mended")
    assert (run(study, tmp_path / "s").rho == [3, 2, 1]).all()
    assert "methods.guess changed since the last run" in caplog.text


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("n_dataset = 3", "unknown key 'n_dataset' (did you mean 'n_datasets'?)"),
        ("n_resamples = 5", "a recovery study has no key 'n_resamples'"),
        ("methods = ['pcaa']", "unknown method 'pcaa'"),
        ("methods = ['os:nothing']", "no function 'nothing'"),
        ("seed = 1.5", "seed must be a whole number"),
        ("seed = ", "not valid TOML"),
        ("[parameters]\nsupport = [2, 1]", "parameters.support must be"),
        ("[parameters]\nsuport = 1", "did you mean 'support'"),
        ("[parameters]\nrho = [1, 2, 3]", "parameters.rho has 3 values"),
    ],
)
def test_a_bad_study_file_is_refused_before_any_work(tmp_path, refused, line, message):
    (tmp_path / "a.toml").write_text(
        f"kind = 'recovery'\nn_items = 4\nn_rankings = 9\nn_datasets = 2\n{line}"
    )
    assert message in refused("run", tmp_path / "a.toml", "--store", tmp_path / "s")
    assert not (tmp_path / "s").exists()


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(InputError, match="something other than a study"):
        run(RECOVERY, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.txt"]


@pytest.mark.slow
def test_a_snapshot_opens_whole_and_cannot_be_resumed(tmp_path):
    results = run(POWER, tmp_path / "s")
    for name in ("copy", "copy.zip"):
        epldist.save_results(results, tmp_path / name)
        xr.testing.assert_identical(open_results(tmp_path / name), results)
    part = xr.open_zarr(tmp_path / "s", consolidated=False).sel(model=["thurstone"]).drop_encoding()
    part.to_zarr(tmp_path / "part", consolidated=False)
    np.testing.assert_array_equal(open_results(tmp_path / "part").pvalue, results.pvalue[1:])
    with pytest.raises(InputError, match="cannot add to"):
        run(POWER, tmp_path / "copy")
    with pytest.raises(InputError, match="never overwritten"):
        epldist.save_results(results, tmp_path / "s", overwrite=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["power", "recovery", "new_tests", "posterior"])
def test_published_results_are_complete_and_come_from_this_code(name):
    """A failure here means raising NUMERICS_VERSION and running `make studies` again."""
    results = open_results(ROOT / f"experiments/results/{name}.zarr.zip")
    study = load_study(ROOT / f"experiments/{name}.toml")
    assert results.attrs["study"] == study.grid.to_json()
    assert (results.status == 1).all()
    if results.attrs["numpy_version"].split(".")[:2] != np.__version__.split(".")[:2]:
        pytest.skip("another version of numpy may draw other random numbers")
    for cell in list(study.grid.cells())[::9]:
        stored = results.sel(dict(zip(study.grid.axes, cell, strict=True)) | {"dataset": 100})
        for key, value in compute_job(study, Job(cell, [100]))[0].items():
            corner = tuple(map(slice, np.shape(value)))
            np.testing.assert_allclose(
                stored[key].values[corner], value, rtol=1e-6, atol=2e-3 * ("pvalue" in key)
            )
