"""What earlier releases stored, and how to compare with it."""

import json
import shutil

import numpy as np
import xarray as xr
from processes import ROOT


def unpacked(release, folder):
    shutil.unpack_archive(ROOT / f"tests/release_{release}/stores.zip", folder / "old")
    return folder / "old"


def recorded(old, name):
    """Return what the release itself held, from JSON that never passed through Zarr."""
    return xr.Dataset.from_dict(json.loads((old / "values.json").read_text())["results"][name])


def assert_same_draws(found, expected, rtol=1e-4):
    for name, variable in expected.data_vars.items():
        if variable.dtype.kind == "f":
            np.testing.assert_allclose(found[name], variable, rtol=rtol, atol=1e-9, err_msg=name)
        else:
            assert found[name].values.tolist() == variable.values.tolist(), name
