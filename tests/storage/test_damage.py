"""A store that lost a file gives the whole result or names the file, and saves do not mix."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr
from released import unpacked

import epldist
from epldist import InputError, open_results, save_results
from epldist._storage import results

STUDY = {
    "kind": "power",
    "seed": 3,
    "models": ["epl", "thurstone"],
    "n_items": 4,
    "n_rankings": 30,
    "n_datasets": 2,
    "n_resamples": 9,
}


def injuries(store, step=1):
    """Delete, and then halve, one file at a time, and yield its name while it is so."""
    for path in sorted(path for path in store.rglob("*") if path.is_file())[::step]:
        content = path.read_bytes()
        path.unlink()
        yield path.relative_to(store).as_posix()
        path.write_bytes(content[: len(content) // 2])
        yield path.relative_to(store).as_posix()
        path.write_bytes(content)


def assert_whole_or_named(store, step=1):
    whole, n_refused = open_results(store), 0
    for key in injuries(store, step):
        try:
            found = open_results(store)
        except InputError as error:
            found = str(error)
        if isinstance(found, str):
            assert f"'{key}'" in found
            n_refused += 1
        else:
            assert found.identical(whole), key
    assert n_refused > 10


def test_a_new_result(tmp_path):
    result = epldist.check(epldist.simulate("epl", 4, 50, rng=0)[0], n_resamples=9, seed=0)
    save_results(result[["combined_pvalue", "pvalue", "exhaustive", "boundary", "rho"]], tmp_path)
    assert_whole_or_named(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name"), [(1, "ratio"), (2, "posterior"), (2, "mixture")])
def test_a_result_of_an_earlier_release(tmp_path, release, name):
    assert_whole_or_named(unpacked(release, tmp_path) / name, step=3)


def test_the_lost_verdict_of_an_earlier_release(tmp_path, refused):
    old = unpacked(2, tmp_path)
    (old / "rejected/combined_pvalue/c").unlink()
    assert "'combined_pvalue/c'" in refused("summary", old / "rejected")
    shutil.rmtree(old / "tops/support")
    assert "'support/zarr.json'" in refused("summary", old / "tops")
    shutil.rmtree((old := unpacked(1, tmp_path / "first")) / "check/support")
    assert "'support'" in refused("summary", old / "check")
    (old / "check.zip").write_bytes((old / "check.zip").read_bytes()[:2000])
    assert "check.zip' is missing or cut short" in refused("summary", old / "check.zip")


@pytest.mark.slow
def test_a_study_names_its_lost_file_and_a_run_refills_it(tmp_path):
    whole = epldist.run_study(STUDY, tmp_path)
    assert_whole_or_named(tmp_path, step=2)
    (tmp_path / "combined_pvalue/c/0/0/0/0/0").unlink()
    (tmp_path / "true_means/c/1/0/0/0/0").write_bytes(b"")
    (tmp_path / "loglik/zarr.json").write_bytes(b"{")
    xr.testing.assert_identical(epldist.run_study(STUDY, tmp_path), whole)


def race(store, overwrite, monkeypatch):
    """Let two saves both look at the place before either writes."""
    both, alone = threading.Barrier(2), results._alone
    fits = [epldist.fit(epldist.simulate("epl", 4, 50, rng=n)[0]).to_dataset() for n in range(2)]

    def after_both_looked(location):
        both.wait(60)
        return alone(location)

    with monkeypatch.context() as patch, ThreadPoolExecutor(2) as pool:
        patch.setattr(results, "_alone", after_both_looked)
        saves = [pool.submit(save_results, fit, store, overwrite) for fit in fits]
        errors = [save.exception() for save in saves]
    assert sorted(type(error).__name__ for error in errors) == ["InputError", "NoneType"]
    xr.testing.assert_identical(open_results(store), fits[errors.index(None)])


@pytest.mark.slow
@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("name", ["a.zarr", "a.zip"])
def test_one_of_two_saves_wins(tmp_path, monkeypatch, name, overwrite):
    race(tmp_path / name, overwrite, monkeypatch)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.slow
def test_one_of_two_saves_wins_in_a_bucket(bucket, monkeypatch):
    s3fs = pytest.importorskip("s3fs")
    for name, value in bucket.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()
    for name, overwrite in (("a", False), ("b", True), ("c.zip", False)):
        race(f"s3://bucket/{name}", overwrite, monkeypatch)


@pytest.mark.parametrize(
    "flags",
    [
        "--groups 2 --members a.html --report ./a.html",
        "--groups 2 --members a.zip --store a.zip",
        "--store a.html --report a.html",
        "--report link.html",
        "--store in.csv --overwrite",
    ],
)
def test_outputs_that_collide_are_refused(tmp_path, monkeypatch, refused, flags):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text("x,y,z\n1,2,3\n")
    (tmp_path / "link.html").symlink_to("in.csv")
    assert "choose another name" in refused("fit", "in.csv", *flags.split())
    assert len(list(tmp_path.iterdir())) == 2
