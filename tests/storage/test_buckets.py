"""Stores on S3, as moto's server plays it on loopback."""

import pytest
import s3fs
import xarray as xr
from processes import assert_same_values

import epldist
from epldist import open_results, save_results
from epldist._storage.lease import Lease
from epldist._storage.location import Location

STUDY = {"kind": "recovery", "seed": 3, "n_items": 4, "n_rankings": 30, "n_datasets": 2}


@pytest.fixture(autouse=True)
def _in_this_process(bucket, monkeypatch):
    for name, value in bucket.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()


def test_a_name_is_no_pattern_and_no_listing_is_stale():
    data, _ = epldist.simulate("epl", 4, 50, rng=0)
    ratio, check = epldist.likelihood_ratio_test(data, 3), epldist.check(data, n_resamples=3)
    save_results(ratio, "s3://bucket/run1.zarr")
    for result in (ratio, check):
        save_results(result, "s3://bucket/run[1].zarr", overwrite=True)
        xr.testing.assert_identical(open_results("s3://bucket/run[1].zarr"), result)
    xr.testing.assert_identical(open_results("s3://bucket/run1.zarr"), ratio)


def test_a_study_that_empties_a_chunk_spares_its_neighbour():
    def guess(data):
        return order

    study, order = STUDY | {"methods": [guess]}, [1, 1, 1, 1]
    with pytest.warns(RuntimeWarning):
        failed, _ = (epldist.run_study(study, f"s3://bucket/{name}") for name in ("a1", "a[1]"))
    order = [1, 2, 3, 4]
    assert (epldist.run_study(study, "s3://bucket/a[1]").error == "").all()
    assert_same_values("s3://bucket/a1", failed)


def test_only_one_of_two_writers_creates_a_file_or_holds_the_lease():
    location = Location("s3://bucket/s")
    assert [location.create("claim", content) for content in (b"a", b"b")] == [True, False]
    assert location.read("claim") == b"a"
    with Lease(location), pytest.raises(epldist.InputError, match="in use"), Lease(location):
        pass


def test_a_mistyped_bucket_is_bad_input_and_is_not_retried(tmp_path, refused):
    (tmp_path / "a.toml").write_text("\n".join(f"{k} = {v!r}" for k, v in STUDY.items()))
    assert "bukcet" in refused(
        "run", tmp_path / "a.toml", "--store", "s3://bukcet/s", "--retries", 3
    )
