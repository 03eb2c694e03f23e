"""Studies of several methods, labelled results, skipped cells, and failures."""

import json
import shutil
import time
import warnings
from collections import Counter
from functools import partial

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.distributed import Client, LocalCluster
from processes import wait_until
from released import unpacked

import epldist
from epldist import InputError, open_results, regenerate
from epldist._storage.location import Location

CALLS = Counter()


def generate(rng, n, effect):
    CALLS["generate"] += 1
    truth = pd.Series({"left": effect, "right": -effect})
    return pd.DataFrame(rng.normal(truth, 1, (n, 2)), columns=truth.index), truth


def mean(data, rng):
    CALLS["mean"] += 1
    return {"estimate": data.mean(), "se": data.sem()[::-1], "first": data.iloc[0, 0]}


def median(data, rng):
    CALLS["median"] += 1
    found = {"estimate": data.median().to_dict(), "first": data.iloc[0, 0], "draw": rng.random()}
    data.iloc[0, 0] = 99
    return found


def fragile(data, rng):
    if rng.random() < 0.3:
        np.linalg.inv(np.zeros((2, 2)))
    return {"estimate": data.max(), "draw": rng.random()}


STUDY = {"kind": "custom", "seed": 1, "generate": generate, "methods": [median, mean]}
STUDY |= {"n_datasets": 30, "grid": {"n": [5, 20], "effect": [0.0, 0.5]}}


@pytest.fixture
def run(tmp_path):
    def run(study, name="s", **options):
        CALLS.clear()
        return epldist.run_study(study, tmp_path / name, progress=False, **options)

    return run


@pytest.fixture(scope="module")
def fifty_slots():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=50, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def trial_of(function, n_datasets=30, **grid):
    return {"kind": "custom", "seed": 1, "trial": function, "n_datasets": n_datasets, "grid": grid}


@pytest.mark.slow
def test_methods_see_the_same_data_and_keep_their_labels(run):
    with dask.config.set(scheduler="sync"):
        found = run(STUDY)
    assert CALLS == {"generate": 120, "mean": 120, "median": 120}
    assert (found.estimate / found.se - found.truth).dims == found.estimate.dims
    assert found.estimate.dims == ("n", "effect", "method", "dataset", "parameter")
    assert (found.truth.dims, found.attrs["format_version"]) == (
        ("n", "effect", "dataset", "parameter"),
        3,
    )
    assert (found["first"].diff("method") == 0).all()
    where = {"n": 20, "effect": 0.5, "dataset": 27}
    rng, values = regenerate(found, **where)
    (data, truth), own = generate(rng, **values), found.sel(where | {"method": "mean"})
    for name, expected in (("estimate", data.mean()), ("se", data.sem()), ("truth", truth)):
        assert own[name].to_series().to_dict() == expected.to_dict()
    other = found.sel(where | {"method": "median"})
    assert other.draw == regenerate(found, **where, method="median")[0].random()
    assert (other.se.isnull().all(), other.has_nan) == (True, 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_added_method_runs_alone_fails_alone_and_changes_nothing(run):
    together = run(STUDY | {"methods": [median, mean, fragile]}, "together")
    run(STUDY | {"methods": [median], "n_datasets": 10})
    run(STUDY | {"methods": [median]})
    with dask.config.set(scheduler="sync"):
        run(STUDY)
    assert CALLS == {"generate": 120, "mean": 120}
    with pytest.warns(RuntimeWarning, match=r"fits failed, first .*method=fragile"):
        one_by_one = run(STUDY | {"methods": [fragile, mean]})
    xr.testing.assert_equal(one_by_one, together)
    failed = (together.status == 2).sum(["n", "effect", "dataset"]).values
    assert (failed[:2].tolist(), 20 < failed[2] < 55) == ([0, 0], True)
    (error,) = set(together.error.values.ravel()) - {""}
    assert error.startswith("LinAlgError: Singular matrix (in fragile, test_methods.py line")
    assert error.endswith(": np.linalg.inv(np.zeros((2, 2))))")
    alone = run(STUDY | {"methods": {"other name": mean, "fragile": fragile}}, "alone")
    xr.testing.assert_equal(*(r.draw.sel({"method": "fragile"}) for r in (alone, together)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_one_slot_and_fifty_give_the_same_values(run, fifty_slots):
    study = STUDY | {"methods": [median, mean, fragile], "n_datasets": 120}
    with dask.config.set(scheduler="sync"):
        one = run(study, "one")
    xr.testing.assert_equal(run(study, client=fifty_slots), one)


MODULE = """
import pathlib, time

def generate(rng, n):
    return rng.normal(size=n), 0.0

def first(data, rng):
    return {"estimate": data.mean()}

def second(data, rng):
    with open(calls := pathlib.Path(FOLDER, "calls"), "a") as file:
        file.write(".")
    while calls.stat().st_size > 150 and pathlib.Path(FOLDER, "gate").exists():
        time.sleep(0.02)
    return {"estimate": data[0], "extra": {"a": rng.random(), "b": float("nan")}}
"""


@pytest.mark.slow
def test_a_kill_while_a_method_is_added_loses_nothing(run, tmp_path, start):
    (tmp_path / "two_methods.py").write_text(f"FOLDER = {str(tmp_path)!r}\n{MODULE}")

    def study(*methods):
        names = json.dumps([f"two_methods:{name}" for name in methods])
        keys = f'kind = "custom"\nseed = 1\ngenerate = "two_methods:generate"\nmethods = {names}\n'
        (tmp_path / "study.toml").write_text(f"{keys}n_datasets = 150\n[grid]\nn = [3, 9]")
        return tmp_path / "study.toml"

    before = run(study("first"))
    (tmp_path / "gate").touch()
    words = "run", study("first", "second"), "--store", tmp_path / "s", "--workers", 1
    process = start("epldist", *words)
    wait_until(lambda: (open_results(tmp_path / "s").status == 1).sum() > 300)
    process.signal()
    process.popen.wait()
    halfway = open_results(tmp_path / "s")
    assert 300 < (halfway.status == 1).sum() <= 450
    xr.testing.assert_equal(halfway.estimate.sel({"method": ["first"]}), before.estimate)
    (tmp_path / "gate").unlink()
    xr.testing.assert_equal(run(study("first", "second")), run(study("first", "second"), "whole"))


def sometimes_nan(rng):
    x = rng.normal()
    return {"y": np.nan if x > 0 else 1.0, "x": x, "never": np.nan, "true_zero": 0.0}


@pytest.mark.slow
@pytest.mark.parametrize(
    "study",
    [trial_of(sometimes_nan, 120), STUDY | {"n_datasets": 4, "grid": {"n": [5], "effect": [1]}}],
    ids=["trial", "methods"],
)
def test_the_loss_of_any_one_file_is_named_or_harmless_and_a_run_mends_it(run, tmp_path, study):
    whole, store, refused = run(study, "whole"), tmp_path / "s", []
    for path in sorted(path for path in (tmp_path / "whole").rglob("*") if path.is_file()):
        shutil.copytree(tmp_path / "whole", store)
        (store / (key := path.relative_to(tmp_path / "whole").as_posix())).unlink()
        try:
            xr.testing.assert_equal(open_results(store), whole)
        except InputError as error:
            refused.append((f"'{key}'", str(error)))
        xr.testing.assert_equal(run(study), whole)
        shutil.rmtree(store)
    assert len(refused) > 8
    assert [(key, message) for key, message in refused if key not in message] == []


def test_a_chunk_from_elsewhere_in_a_working_store_is_refused_and_refilled(run, tmp_path):
    whole = run(study := trial_of(sometimes_nan, 200))
    shutil.copy(tmp_path / "s/x/c/0", tmp_path / "s/x/c/1")
    with pytest.raises(InputError, match=r"other than those written.*x/c/1"):
        open_results(tmp_path / "s")
    xr.testing.assert_equal(run(study), whole)


def test_a_store_without_checksums_is_refilled_whole(run, tmp_path):
    whole = run(study := trial_of(sometimes_nan, 100) | {"trial": sometimes_nan})
    for folder in ("_checksum", "working/study", "x/c", "never/c"):
        shutil.rmtree(tmp_path / "s" / folder)
    xr.testing.assert_equal(run(study), whole)


def test_an_older_store_that_lost_its_root_file_names_it(run, tmp_path):
    (unpacked(2, tmp_path) / "power/zarr.json").unlink()
    for attempt in (
        partial(run, STUDY, "old/power"),
        partial(open_results, tmp_path / "old/power"),
    ):
        with pytest.raises(InputError, match=r"'zarr\.json' is missing"):
            attempt()


def labelled(rng):
    counts = pd.Series(rng.choice(list("abcd"), 4)).value_counts()
    table = pd.DataFrame(rng.random((2, 2)), ["u", "v"], ["u", "v"])
    return {
        "counts": counts,
        "shares": (counts / 4).to_dict(),
        "table": table,
        "array": xr.DataArray(table["u"].values[::-1], {"item": ["v", "u"]}),
        "masked": np.ma.array([1, 2], mask=[True, False]),
        "nullable": pd.Series([1, None], dtype="Int64"),
    }


def test_labelled_results_are_placed_by_label_and_a_masked_value_is_no_value(run):
    found = run(trial_of(labelled))
    assert found.counts.dims == found.shares.dims
    assert found[found.counts.dims[1]].values.tolist() == list("abcd")
    assert found.array.dims == ("dataset", "item")
    for dataset in range(1, 31):
        own, expected = found.sel(dataset=dataset), labelled(regenerate(found, dataset=dataset)[0])
        assert own.counts.to_series().dropna().to_dict() == expected["counts"].to_dict()
        assert own.table.values.tolist() == expected["table"].values.tolist()
        assert own.array.sel(item="u") == expected["table"]["u"]["u"]
    for name, expected in (("masked", [np.nan, 2]), ("nullable", [1, np.nan])):
        np.testing.assert_array_equal(found[name][0], expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ({"estimate": np.zeros(2)}, "estimate has the labels 0, 1, but truth has left, right"),
        ({"estimate": pd.Series({"lfet": 1})}, "return Series with the same labels"),
        ({"estimate": pd.Series([1, 2], ["left", "left"])}, "label 'left' twice"),
        ({"seed": 2**60 + 1}, "a float would round"),
        ({"truth": 1}, "taken by the store"),
        (0.5, "must return a dict"),
    ],
    ids=range(6),
)
def test_a_result_that_would_be_stored_wrongly_is_a_failure(run, returned, message):
    with pytest.warns(RuntimeWarning, match=message):
        assert not (run(STUDY | {"methods": [lambda data, rng: returned]}).status == 1).any()


def test_ordinary_names_are_stored(run):
    names = ["pvalue", "criterion", "row", "beta", "beta_se", "rho", "x_1"]

    def trial(rng, n, x_0, model):
        return dict.fromkeys(names, n) | {"x": [[x_0, 2], [3, 4]]}

    found = run(trial_of(trial, 2, n=[7], x_0=[1], model=["epl"]))
    assert [found[name].mean() for name in names] == [7] * 7
    assert found.x.squeeze()[0].values.tolist() == [[1, 2], [3, 4]]
    assert run(trial_of(lambda rng: {"n": 3}), "n").n.mean() == 3


def test_the_first_cell_fixes_the_shapes_however_late_it_ends(run, tmp_path, fifty_slots):
    def trial(rng, k):
        if k == 3:
            (tmp_path / "ended").touch()
        else:
            while not (tmp_path / "ended").exists():
                time.sleep(0.02)
            time.sleep(0.5)
        return {"x": np.ones(k)}

    with pytest.warns(RuntimeWarning, match=r"x\[3\], where.*x\[2\]"):
        found = run(trial_of(trial, 1, k=[2, 3]), client=fifty_slots)
    assert found.status.values.ravel().tolist() == [1, 2]


@pytest.mark.slow
def test_a_typing_slip_stops_the_run_early_at_the_users_own_line(run, tmp_path):
    def slip(rng, n):
        CALLS["slip"] += 1
        return {"x": np.quantile(rng.normal(size=n), 50)}

    with pytest.warns(RuntimeWarning, match=r"in slip.*np.quantile\(rng.*so the run stopped"):
        found = run(trial_of(slip, 1000, n=[5, 10]))
    assert (CALLS["slip"], (found.status == 2).sum()) == (20, 20)

    def mostly(rng, n):
        return {"x": 1 / (n == 39)}

    with pytest.warns(RuntimeWarning, match="78 data sets failed.*the next run retries"):
        assert (run(trial_of(mostly, 2, n=range(40)), "mostly").status == 1).sum() == 2


def test_warnings_are_counted_by_kind(run, caplog):
    def noisy(rng):
        n = rng.integers(3)
        for _ in range(n):
            warnings.warn("careful", epldist.BoundaryWarning, stacklevel=1)
        return {"n": n, "ratio": np.float64(1) / (n - 1)}

    filters = list(warnings.filters)
    found = run(trial_of(noisy, 200))
    counts = found.warnings_by_kind.to_pandas()
    assert counts["BoundaryWarning"].tolist() == found.n.values.tolist()
    assert counts["RuntimeWarning"].tolist() == (found.n == 1).values.tolist()
    assert (caplog.text.count("BoundaryWarning: careful"), warnings.filters) == (1, filters)


@pytest.mark.slow
def test_skipped_cells_are_not_run_until_they_are_wanted(run, tmp_path):
    skip = [{"n": 5, "effect": 0}, {"method": "median", "effect": [0.5]}]
    found = run(STUDY | {"skip": skip})
    assert found.status.max("dataset").values.tolist() == [[[3, 3], [3, 1]], [[1, 1], [3, 1]]]
    printed = epldist.summarise(found, as_dict=True)
    assert (printed["n_total"], printed["n_done"]) == (120, 120)
    other = run(STUDY | {"grid": {"n": [20], "effect": [0.5]}})
    assert other.status.max("dataset").values.tolist() == [[[3, 3], [3, 1]], [[1, 1], [1, 1]]]
    xr.testing.assert_equal(run(STUDY), run(STUDY, "whole"))
    recovery = {"kind": "recovery", "n_items": [3, 4], "n_rankings": 9, "n_datasets": 1}
    assert run(recovery | {"skip": [{"n_items": 3}]}, "r").status.values.ravel().tolist() == [3, 1]
    assert Location(tmp_path / "r").attributes()["format_version"] == 3


def test_a_changed_argument_of_a_partial_is_warned_of(run, caplog):
    def scaled(rng, scale):
        return {"x": scale * rng.random()}

    for n, scale, warned in ((1, 1, False), (2, 1, False), (3, 2, True)):
        run(trial_of(partial(scaled, scale=scale), n))
        assert ("trial.scaled changed" in caplog.text) == warned


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trial": sometimes_nan}, "either 'trial', or 'generate' and 'methods'"),
        ({"methods": []}, "methods is empty"),
        ({"methods": ["mle"]}, "written 'module:function'"),
        ({"methods": [mean, mean]}, "two methods are named 'mean'"),
        ({"methods": [sometimes_nan]}, "must take the data and a generator"),
        ({"grid": {"n": [5]}}, "keys of .grid., but .*effect"),
        ({"skip": [{"efect": 0}]}, "did you mean 'effect'"),
        ({"skip": [{"n": 6}]}, "n = 6, which is not in the grid"),
        ({"skip": [{"n": [5, 20]}]}, "no cell to compute"),
        ({"skip": ["n"]}, "must list tables"),
    ],
    ids=range(10),
)
def test_a_bad_study_is_refused_before_any_work(run, tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        run(STUDY | change)
    assert not (tmp_path / "s").exists()


@pytest.mark.slow
def test_a_label_of_another_cell_is_not_missing_and_a_broken_method_is_no_reference(run, tmp_path):
    def items(rng, k):
        return k, pd.Series(0.0, list("abc")[:k])

    def guess(k, rng):
        return {"estimate": pd.Series(rng.random(k), list("abc")[:k]), "pvalue": 0.01}

    methods = {"broken": lambda k, rng: 1 / 0, "guess": guess}
    methods["shrunk"] = lambda k, rng: {"estimate": {"a": np.ma.masked}}
    study = STUDY | {"generate": items, "methods": methods, "n_datasets": 5, "grid": {"k": [2, 3]}}
    with pytest.warns(RuntimeWarning):
        found = run(study)
    assert "warnings_by_kind" not in found
    measures = epldist.performance(found)
    assert measures.attrs["reference"] == "guess"
    assert measures.n_missing.sel(parameter="c").values.tolist() == [[0, 0, 0], [5, 0, 5]]
    assert measures.rejection.sel(parameter="c", k=2).isnull().all()
    rows = epldist.summarise(found, as_dict=True)["performance"]
    assert {(row["k"], row["parameter"]) for row in rows if row["k"] == 2} == {(2, "a"), (2, "b")}


def test_a_study_of_tests_alone_gives_their_rate_of_rejection(run):
    found = run(trial_of(lambda rng: {"pvalue": rng.random() ** 2}, 50))
    rate = (found.pvalue <= 0.05).mean().item()
    assert epldist.summarise(found, as_dict=True)["rejection"][0]["rejection"] == rate
    assert f"pvalue <= 0.05 50 {rate:.3f}" in " ".join(epldist.summarise(found).split())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_retry_of_old_failures_does_not_call_their_method_broken(run, caplog):
    run(STUDY | {"methods": [fragile]})
    run(STUDY | {"methods": [mean, fragile]})
    assert "failed on all" not in caplog.text
    run(STUDY | {"methods": {"median": median, "slip": lambda data, rng: data.maen()}}, "new")
    assert caplog.text.count("failed on all") == 1
