"""Overwriting a result removes only that result, and never before the new one is safe."""

import itertools

import numpy as np
import pytest
import xarray as xr
import zarr

import epldist
from epldist import open_results, save_results
from epldist._storage.location import Location

STUDY = {"kind": "recovery", "seed": 3, "n_items": 4, "n_rankings": 30, "n_datasets": 2}


@pytest.fixture(scope="module")
def pair():
    first = epldist.check(epldist.simulate("epl", 4, 50, rng=0)[0], n_resamples=9, seed=0)
    second = epldist.bootstrap_fit(epldist.simulate("epl", 5, 50, rng=0)[0], 9, seed=0)
    return first[["pvalue", "rho"]].assign(mine=first.support * 2), second[["order_share", "rho"]]


def test_an_overwrite_spares_all_that_the_result_did_not_write(tmp_path, pair):
    save_results(pair[0], tmp_path)
    study = epldist.run_study(STUDY, tmp_path / "power.zarr")
    save_results(pair[0], tmp_path / "inner.zarr")
    zarr.save_array(tmp_path / "bare", np.arange(3))
    zarr.create_array(tmp_path / "labelled", data=np.arange(4), dimension_names=["stage"])
    (tmp_path / "rho/notes.txt").write_text("mine")
    save_results(pair[1], tmp_path, overwrite=True)
    xr.testing.assert_identical(open_results(tmp_path), pair[1])
    xr.testing.assert_identical(open_results(tmp_path / "power.zarr"), study)
    xr.testing.assert_identical(open_results(tmp_path / "inner.zarr"), pair[0])
    assert [len(zarr.load(tmp_path / name)) for name in ("bare", "labelled")] == [3, 4]
    assert (tmp_path / "rho/notes.txt").read_text() == "mine"


def test_a_store_in_the_way_of_a_variable_is_not_written_over(tmp_path, pair):
    save_results(pair[0], tmp_path)
    study = epldist.run_study(STUDY, tmp_path / "order_share")
    with pytest.raises(epldist.InputError, match="holds 'order_share'"):
        save_results(pair[1], tmp_path, overwrite=True)
    xr.testing.assert_identical(open_results(tmp_path), pair[0])
    xr.testing.assert_identical(open_results(tmp_path / "order_share"), study)


def test_a_study_spares_the_files_of_others(tmp_path):
    epldist.run_study(STUDY, tmp_path)
    theirs = [tmp_path / name for name in ("a.partial", f"inner/{'0' * 32}.partial", "lock/a.txt")]
    for path in [*theirs, leftover := tmp_path / f"status/{'0' * 32}.partial"]:
        path.parent.mkdir(exist_ok=True)
        path.touch()
    epldist.run_study(STUDY, tmp_path)
    assert [path.exists() for path in [*theirs, leftover]] == [True, True, True, False]


@pytest.mark.slow
def test_a_stop_at_any_step_of_an_overwrite_leaves_one_result_whole(tmp_path, monkeypatch, pair):
    def failing(real, left):
        def step(*arguments):
            if next(left, None) is None:
                raise OSError(28, "No space left on device")
            return real(*arguments)

        return step

    for steps in itertools.count(0, 2):
        save_results(pair[0], tmp_path, overwrite=True)
        xr.testing.assert_identical(open_results(tmp_path), pair[0])
        with monkeypatch.context() as patch:
            left = iter(range(steps))
            for name in ("write", "remove"):
                patch.setattr(Location, name, failing(getattr(Location, name), left))
            try:
                save_results(pair[1], tmp_path, overwrite=True)
                break
            except epldist.RunError:
                xr.testing.assert_identical(open_results(tmp_path), pair[steps > 0])
    assert steps > 15
    xr.testing.assert_identical(xr.open_zarr(tmp_path, consolidated=False).rho, pair[1].rho)
