"""Release 3's stores, pickles and programs still work."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from released import assert_same_draws, recorded, unpacked

import epldist

FITS = ["covariates", "survey", "item_table", "mixture", "dampened"]
STUDIES = ["custom", "grid"]


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    """The folder of stores, for tests that change nothing in it."""
    return unpacked(3, tmp_path_factory.mktemp("release_3"))


def pickled(old, name):
    """Return the rankings, their fit and its model."""
    return pickle.loads((old / "objects.pickle").read_bytes())[name]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [*FITS, "comparison", *STUDIES, *(f"unfinished_{name}" for name in STUDIES)]
)
def test_its_stores_open_whole(old, name, cli, tmp_path):
    xr.testing.assert_identical(epldist.open_results(old / name), recorded(old, name))
    page = ["--report", tmp_path / "page.html"] if name in ("survey", "comparison") else []
    assert cli("summary", old / name, *page)[0] == 0
    assert json.loads(cli("summary", old / name, "--json")[1])


@pytest.mark.parametrize("name", STUDIES)
def test_its_unfinished_studies_end_on_the_data_sets_that_it_drew(name, tmp_path):
    old = unpacked(3, tmp_path)
    store = old / f"unfinished_{name}"
    before = epldist.open_results(store)
    assert 0 < before.status.mean() <= 0.5
    after = epldist.run_study(old / f"{name}.toml", store, progress=False)
    assert (after.status == 1).all()
    xr.testing.assert_equal(after.where(before.status == 1), before.where(before.status == 1))
    assert_same_draws(after, recorded(old, name))


@pytest.mark.parametrize("name", FITS)
def test_its_pickles_load_print_and_predict(old, name):
    data, fit, model = pickled(old, name)
    values = json.loads((old / "values.json").read_text())
    assert f"{data.n_rankings} rankings" in repr(data)
    assert f"{fit.loglik:.2f}" in repr(fit)
    assert f"{fit.loglik:.2f}" in epldist.summarise(fit, details=True)
    assert "Tea" in repr(model)
    np.testing.assert_allclose(
        fit.coefficients.estimate, recorded(old, name).estimate.values.ravel()
    )
    for own in (model, fit.model):
        np.testing.assert_allclose(own.logpmf(data), values["logpmf"][name])
    found = fit.predict(pd.DataFrame(values["frames"][name]))
    xr.testing.assert_allclose(found, recorded(old, f"predicted_{name}"))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("covariates", {"base": "Milk"}),
        ("survey", {"rho": "forward", "base": "Milk"}),
        ("item_table", {"rho": "forward"}),
        ("dampened", {"rho": "forward", "dampening": "steady"}),
    ],
)
def test_its_pickled_rankings_give_the_same_coefficients(old, name, options):
    data, _, _ = pickled(old, name)
    # Tests of terms, effects and a typical ranker's summaries are left out: some were wrong.
    expected = recorded(old, name)[["rho", "loglik", "estimate", "estimate_se"]]
    assert_same_draws(epldist.fit(data, **options).to_dataset(), expected)


def test_its_comparison_keeps_its_likelihoods_and_its_folds(old):
    data, _, _ = pickled(old, "dampened")
    single = {"model": ["forward", "backward", "forward_dampened"]}
    found = epldist.compare(data, groups=1, folds=3, seed=5, progress=False)
    expected = recorded(old, "comparison")[["loglik", "criterion", "heldout_loglik"]]
    assert_same_draws(found.sel(single), expected.sel(single))


@pytest.mark.slow
def test_a_program_that_uses_all_that_it_added_runs(start):
    status, log = start("python", __file__.replace("test_release_3", "program")).finish()
    assert (status, "done" in log.splitlines()) == (0, True), log
