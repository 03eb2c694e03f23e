"""Stores on S3, as moto's server plays it on loopback."""

import errno
from types import SimpleNamespace

import pytest
import s3fs
import xarray as xr
from botocore.exceptions import EndpointConnectionError
from processes import assert_same_values

import epldist
from epldist import open_results, save_results
from epldist._storage.lease import Lease
from epldist._storage.location import Location
from epldist._studies import runner

pytestmark = pytest.mark.slow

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


@pytest.mark.parametrize("error", [FileExistsError(), OSError(errno.EINVAL, "412")], ids=repr)
def test_a_lock_whose_write_was_sent_twice_is_ours(monkeypatch, error):
    location = Location("s3://bucket/s")
    pipe = location.fs.pipe_file

    def sent_twice(path, content, mode="overwrite"):
        pipe(path, content, mode=mode)
        if mode == "create":
            raise error

    monkeypatch.setattr(location.fs, "pipe_file", sent_twice)
    with Lease(location) as lease:
        lease.confirm()
        assert len(location.files("lock")) == 1


def test_an_unexpected_error_never_leads_to_a_write_without_its_condition(monkeypatch):
    location, modes = Location("s3://bucket/s"), []

    def failing(path, content, mode="overwrite"):
        modes.append(mode)
        raise OSError(errno.EBUSY, "slow down")

    monkeypatch.setattr(location.fs, "pipe_file", failing)
    with pytest.raises(epldist.RunError, match="slow down"), Lease(location):
        pass
    assert set(modes) == {"create"}


def test_retries_outlast_a_minute_without_the_server(monkeypatch):
    pauses, call = [], s3fs.S3FileSystem._call_s3

    async def away_for_a_minute(*arguments, **options):
        if sum(pauses) < 60:
            raise EndpointConnectionError(endpoint_url="loopback")
        return await call(*arguments, **options)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", away_for_a_minute)
    monkeypatch.setattr(runner, "time", SimpleNamespace(sleep=pauses.append))
    with pytest.raises(epldist.RunError, match="cannot read s3://bucket/s"):
        epldist.run_study(STUDY, "s3://bucket/s")
    assert epldist.run_study(STUDY, "s3://bucket/s", retries=3).status.all()
