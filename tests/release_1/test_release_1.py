"""Release 1's stores, pickles and programs still work."""

import json
import pickle
import shutil

import pytest
import xarray as xr
from processes import ROOT
from released import assert_same_draws, recorded, unpacked

import epldist

FOLDER = ROOT / "tests/release_1"
SAVED = ["check", "check.zip", "bootstrap", "ratio"]
STUDIES = ["power", "recovery"]


@pytest.fixture
def old(tmp_path):
    return unpacked(1, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", SAVED + STUDIES + [f"unfinished_{name}" for name in STUDIES])
def test_its_stores_open_whole(old, name, cli):
    xr.testing.assert_identical(epldist.open_results(old / name), recorded(old, name))
    assert cli("summary", old / name, "--report", old / "page.html")[0] == 0
    assert json.loads(cli("summary", old / name, "--json")[1])["seed"] in ("5", "11")


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_its_unfinished_studies_end_with_the_values_that_it_gave(old, name):
    store = old / f"unfinished_{name}"
    assert 0 < epldist.open_results(store).status.mean() <= 0.5
    keys = json.loads((old / "values.json").read_text())["studies"][name]
    assert_same_draws(epldist.run_study(keys, store, progress=False), recorded(old, name))


def test_its_pickles_load_and_its_seeds_keep_their_draws(old):
    data, model, fit = pickle.loads((old / "objects.pickle").read_bytes())
    assert (data.n_rankings, data.items) == (150, ("tea", "café", "007", "milk"))
    assert model.logpmf(data) @ data.counts == pytest.approx(fit.loglik)
    assert repr(fit).splitlines()[-4:] == repr(epldist.fit(data)).splitlines()[-4:]
    assert_same_draws(epldist.check(data, n_resamples=39, seed=5), recorded(old, "check"))
    assert_same_draws(epldist.bootstrap_fit(data, 19, seed=5), recorded(old, "bootstrap"))
    assert_same_draws(epldist.likelihood_ratio_test(data, 19, seed=5), recorded(old, "ratio"))


def test_its_results_can_be_overwritten(old):
    ratio = epldist.open_results(old / "ratio")
    shutil.copytree(old / "power", old / "check/power")
    epldist.save_results(ratio, old / "check", overwrite=True)
    xr.testing.assert_identical(epldist.open_results(old / "check"), ratio)
    xr.testing.assert_identical(epldist.open_results(old / "check/power"), recorded(old, "power"))


@pytest.mark.slow
def test_a_program_that_uses_all_of_its_interface_runs(start):
    status, log = start("python", FOLDER / "program.py").finish()
    assert (status, "done" in log.splitlines()) == (0, True), log
