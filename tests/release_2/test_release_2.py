"""Release 2's stores, pickles and programs still work."""

import json
import pickle

import numpy as np
import pytest
import xarray as xr
from released import assert_same_draws, recorded, unpacked

import epldist

SAVED = ["mixture", "mixture_check", "posterior", "predictive", "rejected", "tops", "tops.zip"]
STUDIES = ["power", "recovery"]


@pytest.fixture
def old(tmp_path):
    return unpacked(2, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", SAVED + STUDIES + [f"unfinished_{name}" for name in STUDIES])
def test_its_stores_open_whole(old, name, cli):
    xr.testing.assert_identical(epldist.open_results(old / name), recorded(old, name))
    page = ["--report", old / "page.html"] if name in ("mixture_check", "posterior", "tops") else []
    assert cli("summary", old / name, *page)[0] == 0
    assert json.loads(cli("summary", old / name, "--json")[1])


@pytest.mark.parametrize("name", STUDIES)
def test_its_unfinished_studies_end_on_the_data_sets_that_it_drew(old, name):
    store = old / f"unfinished_{name}"
    before = epldist.open_results(store)
    assert 0 < before.status.mean() <= 0.5
    keys = json.loads((old / "values.json").read_text())["studies"][name]
    after = epldist.run_study(keys, store, progress=False)
    assert (after.status == 1).all()
    xr.testing.assert_equal(after.where(before.status == 1), before.where(before.status == 1))
    # Replicates of tops may be other draws, so p-values are left out.
    assert_same_draws(
        after, recorded(old, name).drop_vars(["pvalue", "combined_pvalue"], errors="ignore"), 2e-3
    )


def test_its_pickles_load_and_its_seeds_keep_their_draws(old):
    data, tops, model, mixture, single, fit = pickle.loads((old / "objects.pickle").read_bytes())
    assert model.sample(400, 1) == data
    assert fit.model.logpmf(tops) @ tops.counts == pytest.approx(fit.loglik)
    assert epldist.fit(tops).loglik == pytest.approx(fit.loglik)
    for found in (mixture, single):
        assert np.allclose(found.membership.sum("group"), 1)
        assert f"{found.loglik:.2f}" in repr(found)
        assert f"{found.loglik:.2f}" in epldist.summarise(found, details=True)
    assert epldist.fit_mixture(data, 2).loglik >= mixture.loglik - 1e-6
    again = epldist.check(data, n_resamples=9, seed=5, groups=mixture)
    np.testing.assert_allclose(again.statistic, recorded(old, "mixture_check").statistic, rtol=1e-6)
    assert_same_draws(epldist.check(data, "all", 199, seed=5), recorded(old, "rejected"))
    found = epldist.check(tops, n_resamples=9, seed=5)
    np.testing.assert_allclose(found.statistic, recorded(old, "tops").statistic, rtol=1e-4)


@pytest.mark.slow
def test_a_program_that_uses_all_that_it_added_runs(start):
    status, log = start("python", __file__.replace("test_release_2", "program")).finish()
    assert (status, "done" in log.splitlines()) == (0, True), log
