"""A saved result opens only with the very files that were saved."""

import shutil
import zipfile

import numpy as np
import pytest
import xarray as xr
import zarr
from released import unpacked

import epldist
from epldist import InputError, open_results, save_results
from epldist._storage.location import Location


def checked(n_items, rng):
    data, _ = epldist.simulate("epl", n_items, 50, rng=rng)
    return epldist.check(data, n_resamples=9, seed=0)[["pvalue", "support", "rho", "boundary"]]


@pytest.fixture(scope="module")
def result():
    return checked(4, 0)


@pytest.fixture(scope="module")
def others(tmp_path_factory, result):
    folder = tmp_path_factory.mktemp("others")
    save_results(checked(4, 1).assign(boundary=~result.boundary), folder / "alike")
    save_results(checked(5, 1), folder / "larger")
    return folder


def put(store, key, content):
    if not str(store).endswith(".zip"):
        Location(store).write(key, content)
        return
    with zipfile.ZipFile(store) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(store, "w") as archive:
        for name, part in (files | {key: content}).items():
            archive.writestr(name, part)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.zarr", "a.zip"])
@pytest.mark.parametrize(
    ("other", "key", "cause"),
    [
        ("alike", "support/c/0", "does not match its checksum"),
        ("larger", "support/zarr.json", "does not match its checksum"),
        ("alike", "boundary/c", "was not saved with it"),
    ],
)
def test_a_file_from_another_save(tmp_path, result, others, name, other, key, cause):
    save_results(result, store := tmp_path / name)
    put(store, key, (others / other / key).read_bytes())
    with pytest.raises(InputError, match=f"'{key}'.* {cause}"):
        open_results(store)
    save_results(result, store, overwrite=True)
    xr.testing.assert_identical(open_results(store), result)


@pytest.mark.slow
def test_a_file_from_another_save_in_a_bucket(bucket, monkeypatch, result, others):
    s3fs = pytest.importorskip("s3fs")
    for name, value in bucket.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()
    save_results(result, store := "s3://bucket/a")
    for key in ("boundary/c", "support/c/0"):
        put(store, key, (others / "alike" / key).read_bytes())
        with pytest.raises(InputError, match=f"'{key}'"):
            open_results(store)


def flipped(content, place):
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


def test_a_flipped_byte_in_any_file(tmp_path, result):
    save_results(result, tmp_path)
    for path in [path for path in tmp_path.rglob("*") if path.is_file()]:
        content = path.read_bytes()
        is_root = path.parent == tmp_path
        path.write_bytes(flipped(content, content.index(b": 50") + 2 if is_root else 9))
        with pytest.raises(InputError, match=f"'{path.relative_to(tmp_path).as_posix()}' does not"):
            open_results(tmp_path)
        path.write_bytes(content)


def test_a_flipped_byte_in_a_zip(tmp_path, result):
    save_results(result, store := tmp_path / "a.zip")
    content = store.read_bytes()
    store.write_bytes(flipped(content, content.index(b"support/c/0") + 25))
    with pytest.raises(InputError, match="is damaged: 'support/c/0'"):
        open_results(store)


def test_a_result_of_release_3_is_verified(tmp_path):
    roots = sorted(unpacked(3, tmp_path).glob("*/zarr.json"))
    store = next(root.parent for root in roots if "epldist_files" in root.read_text())
    chunk = sorted(store.glob("*/c/0"))
    chunk = next(path for path in chunk if path.is_file())
    chunk.write_bytes(flipped(chunk.read_bytes(), 9))
    with pytest.raises(InputError, match=chunk.relative_to(store).as_posix()):
        open_results(store)


def test_added_arrays_and_attributes_are_read(tmp_path, result):
    save_results(result, tmp_path)
    zarr.create_array(tmp_path / "mine", data=np.arange(4), dimension_names=["stage"])
    plain = xr.open_zarr(tmp_path, consolidated=False).load()
    more = plain.assign(twice=plain.support * 2).assign_attrs(note="mine")
    more.to_zarr(tmp_path, mode="a", consolidated=False)
    found = open_results(tmp_path)
    assert set(found.data_vars) == {*result.data_vars, "mine", "twice"}
    assert found.attrs["note"] == "mine"


def test_a_copy_by_xarray_opens_and_an_edit_has_its_remedy(tmp_path, result):
    save_results(result, tmp_path / "a")
    plain = xr.open_zarr(tmp_path / "a", consolidated=False).load()
    plain.to_zarr(tmp_path / "copy", consolidated=False)
    xr.testing.assert_identical(open_results(tmp_path / "copy"), result)
    shutil.rmtree(tmp_path / "copy")
    plain.isel(test=[0]).to_zarr(tmp_path / "copy", consolidated=False)
    with pytest.raises(InputError, match="write it with save_results"):
        open_results(tmp_path / "copy")
    save_results(xr.open_zarr(tmp_path / "copy", consolidated=False), tmp_path / "kept")
    xr.testing.assert_identical(open_results(tmp_path / "kept"), result.isel(test=[0]))
