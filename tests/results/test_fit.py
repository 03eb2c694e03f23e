"""Maximum likelihood, the heuristics and the T matrix."""

import inspect
import itertools
import pickle

import literal
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from processes import ROOT

import epldist
from epldist import (
    EPL,
    BoundaryWarning,
    InputError,
    Rankings,
    fit,
    reference_order,
    regenerate,
    simulate,
    t_matrix,
)
from epldist._analyses.analysis import Analysis
from epldist._core.fitting.estimate import refit, starting_models
from epldist._core.likelihood.layout import ParameterLayout
from epldist._core.rows.indexing import arrangements

quiet = pytest.mark.filterwarnings("ignore::epldist.BoundaryWarning")


@pytest.mark.parametrize(("model", "k"), [("epl", 3), ("mallows_cayley", 4), ("thurstone", 5)])
def test_fit_is_the_best_of_all_orders_by_a_general_optimiser(model, k):
    data, _ = simulate(model, k, 60, rng=k)
    values = sorted(
        literal.best_loglik(literal.rows(data), rho)
        for rho in itertools.permutations(range(1, k + 1))
    )
    result = fit(data)
    assert result.exhaustive
    assert [result.loglik, *(value for _, value in result.runners_up)] == pytest.approx(
        values[:-7:-1], abs=1e-4
    )
    assert result.loglik == pytest.approx(result.model.logpmf(data) @ data.counts)
    assert (result.aic, result.bic) == pytest.approx(
        np.array([2, np.log(60)]) * (k - 1) - 2 * values[-1]
    )


@pytest.mark.slow
@quiet
@pytest.mark.parametrize(("model", "n"), [("epl", 12), ("mallows_hamming", 25), ("thurstone", 20)])
def test_the_search_finds_the_best_of_all_40320_orders(model, n):
    data, _ = simulate(model, 8, n, rng=n)
    result = fit(data)
    assert not result.exhaustive
    every = refit(
        rows := data._batch(),
        starting_models(rows, ParameterLayout.basic(8), arrangements([1] * 8)),
        1e-4,
    )
    assert result.loglik == pytest.approx(every.loglik.max(), abs=1e-3)


@pytest.mark.slow
@quiet
@pytest.mark.parametrize(("k", "n"), [(6, 15), (10, 50), (15, 200), (20, 30), (20, 500)])
def test_the_fit_is_no_worse_than_the_true_order(k, n):
    for seed in range(3):
        data, truth = simulate("epl", k, n, rng=seed)
        assert fit(data).loglik >= fit(data, truth["rho"]).loglik - 1e-4


@pytest.mark.parametrize(("number", "release_1"), [(21, -8936.237), (3, -9020.463)])
def test_many_nearly_uniform_rankers_are_searched_as_well_as_by_release_1(number, release_1):
    study = ROOT / "experiments/results/power.zarr.zip"
    data, _ = regenerate(study, model="mallows_hamming", n_items=10, n_rankings=600, dataset=number)
    assert fit(data).loglik == pytest.approx(release_1, abs=1e-3)


def test_a_large_sample_gives_the_true_parameters():
    model = EPL([4, 9, 1, 7, 2, 10, 3, 8, 6, 5], np.arange(1, 11))
    result = fit(model.sample(20_000, rng=0))
    assert result.rho.tolist() == model.rho.tolist()
    assert np.abs((result.support - model.support) / result.support_se).max() < 4


@pytest.mark.slow
def test_standard_errors_match_the_spread_of_repeated_fits():
    model, rng = EPL([3, 1, 4, 2, 5], [0.4, 0.25, 0.2, 0.1, 0.05]), np.random.default_rng(0)
    fits = [fit(model.sample(200, rng), model.rho) for _ in range(1000)]
    spread = np.std([result.support for result in fits], axis=0)
    assert np.mean([result.support_se for result in fits], axis=0) == pytest.approx(spread, rel=0.1)


def test_an_item_that_is_always_first_is_named_and_the_rest_are_fitted():
    rest = EPL([1, 2, 3], [3, 2, 1], ["a", "b", "c"]).sample(200, rng=0)
    data = Rankings.from_orderings([["top", *row] for row in rest.orderings], rest.counts)
    with pytest.warns(BoundaryWarning, match=r"\[top\] before \[a, b, c\]"):
        result = fit(data, [1, 2, 3, 4])
    supremum = fit(rest, [1, 2, 3])
    assert result.boundary
    assert not supremum.boundary
    assert -0.01 < result.loglik - supremum.loglik < 0
    assert result.support[:3] / result.support[:3].sum() == pytest.approx(
        supremum.support, rel=1e-3
    )


@quiet
@pytest.mark.parametrize(("k", "n"), [(3, 1), (5, 10**7), (12, 1000), (100, 1), (100, 10**7)])
def test_unanimous_rankings_give_finite_values(k, n):
    result = fit(Rankings.from_orderings([range(k)], [n]), None if k < 100 else range(1, k + 1))
    assert result.boundary
    assert np.isfinite([result.loglik, *result.support_se]).all()
    assert (result.model.marginals() > 0).all()


def test_a_maximum_beyond_floating_point_is_reported():
    swaps = [[*range(i), i + 1, i, *range(i + 2, 60)] for i in range(59)]
    data = Rankings.from_orderings([list(range(60)), *swaps], [10**6] + [1] * 59)
    with pytest.warns(BoundaryWarning, match="floating point"):
        assert np.isfinite(fit(data, range(1, 61)).loglik)


def test_a_given_order_is_checked():
    data, _ = simulate("epl", 4, 50, rng=0)
    with pytest.raises(InputError, match="rho has 3 values, but 4"):
        fit(data, [1, 2, 3])


def test_t_matrix_is_the_papers_with_mid_ranks():
    data, _ = simulate("epl", 7, 15, rng=0)
    assert t_matrix(data).values.tolist() == literal.t_matrix(literal.rows(data)).tolist()


@pytest.mark.parametrize("method", ["pca", "mds", "marginal_pca"])
def test_heuristics_follow_their_steps_and_take_the_better_direction(method):
    data, _ = simulate("epl", 9, 80, rng=1)
    rows = literal.rows(data)
    d = np.abs(literal.t_matrix(rows) - 40)
    if method == "mds":
        centring = np.eye(9) - 1 / 9
        scores = np.linalg.eigh(-centring @ d**2 @ centring / 2)[1][:, -1]
    else:
        table = d if method == "pca" else literal.position_counts(rows)
        scores = np.linalg.svd(table - table.mean(axis=0))[0][:, 0]
    order = (np.argsort(scores) + 1).tolist()
    expected = max(order, order[::-1], key=lambda rho: literal.best_loglik(rows, rho))
    assert reference_order(data, method).tolist() == expected


def test_a_large_sample_is_explored_in_part_and_still_beats_its_true_order():
    data, truth = simulate("epl", 9, 12_000, rng=1)
    assert len(data.counts) > 7500
    assert fit(data).loglik >= fit(data, truth["rho"]).loglik - 1e-6


@pytest.mark.parametrize("options", [{}, {"rho": "backward"}, {"dampening": "steady"}])
def test_a_fit_that_is_given_is_analysed_as_its_rankings_are(options, monkeypatch):
    data = epldist.EPL([1, 4, 2, 3], [8, 4, 2, 1]).sample(200, seed=3)
    analyses = [epldist.check, epldist.bootstrap_fit]
    analyses += [] if "rho" in options else [epldist.likelihood_ratio_test]
    expected = [analyse(data, n_resamples=5, seed=1, **options) for analyse in analyses]
    found = pickle.loads(pickle.dumps(epldist.fit(data, **options)))
    monkeypatch.setattr(Analysis, "fit_one", None)  # so a second search would raise
    for analyse, wanted in zip(analyses, expected, strict=True):
        xr.testing.assert_allclose(analyse(found, n_resamples=5, rng=1), wanted, rtol=1e-3)


def test_a_fit_that_is_given_keeps_its_own_model():
    found = epldist.fit(epldist.EPL("forward", [4, 2, 1]).sample(50, seed=1), "forward")
    for options in ({"rho": "backward"}, {"groups": 2}, {"dampening": "free"}, {"refit": "full"}):
        with pytest.raises(epldist.InputError, match="drop"):
            epldist.check(found, **options)
    with pytest.raises(epldist.InputError, match="its own data"):
        epldist.check(epldist.EPL("forward", [4, 2, 1]).sample(60, seed=1), groups=found)
    with pytest.raises(epldist.InputError, match="searched order"):
        epldist.likelihood_ratio_test(found)


def test_rng_is_accepted_wherever_seed_is():
    public = [getattr(epldist, name) for name in epldist.__all__]
    public += [epldist.EPL.sample, epldist.Mixture.sample]
    functions = [own for own in public if inspect.isfunction(own)]
    seeded = [own for own in functions if "seed" in inspect.signature(own).parameters]
    assert len(seeded) >= 8
    assert all("rng" in inspect.signature(own).parameters for own in seeded)
    data = epldist.EPL("forward", [4, 2, 1]).sample(50, seed=1)
    assert epldist.compare(data, 1, 2, rng=7).attrs["seed"] == "7"
    assert epldist.sample_posterior(data, 500, rng=7).attrs["seed"] == "7"
    with pytest.raises(epldist.InputError, match="give one"):
        epldist.check(data, seed=1, rng=1)


def test_both_kinds_of_fit_have_the_same_attributes():
    groups = [epldist.EPL("forward", support) for support in ([30, 9, 3, 1], [1, 3, 9, 30])]
    data = epldist.Mixture([2, 1], groups).sample(3000, seed=1)
    single, mixture = epldist.fit(data, "forward"), epldist.fit_mixture(data, 2, "forward")
    for name in ("rho", "support", "support_se", "mean_rank"):
        assert getattr(mixture, name).shape == (2, *getattr(single, name).shape)
    for name in ("items", "n_rankings", "notes", "dampening", "sharpness", "sharpness_se"):
        assert np.array_equal(getattr(mixture, name), getattr(single, name))
    resampled = epldist.bootstrap_fit(mixture, 150, seed=1).resampled_support
    np.testing.assert_allclose(mixture.support_se, resampled.std("fit_resample"), rtol=0.25)


def test_rankings_show_what_they_carry():
    ranks = pd.DataFrame(np.random.default_rng(0).random((40, 3)).argsort() + 1, columns=[*"abc"])
    table = ranks.assign(age=np.arange(40), w=[1, 3] * 20, town=np.arange(40) // 4)
    options = {"covariates": "age", "survey_weights": "w", "cluster_by": "town"}
    data = epldist.read_rankings(table, "ranks", columns="1-3", **options)
    for line in ("Covariates: age.", "weights from w: 0.5 to 1.5", "Clusters from town: 10."):
        assert line in repr(data)
        assert line in data._repr_html_()
    assert repr(data).splitlines()[-5:] == repr(Rankings.from_ranks(ranks)).splitlines()[-5:]
