"""Factors, against a literal integral, enumeration and published data."""

import json
import pickle

import literal
import numpy as np
import pandas as pd
import pytest

import epldist
from epldist import InputError

ITEMS = list("ABCD")
LOADINGS = np.array([1.4, 0.5, -0.7, -1.2])
Z = np.linspace(-6, 6, 121)
DENSITY = np.exp(-(Z**2) / 2) / np.exp(-(Z**2) / 2).sum()


def table(n=300, rho=(1, 2, 3, 4), seed=0, shift=0):
    """Simulate ranks, in which A and B are chosen early at a high score."""
    rng = np.random.default_rng(seed)
    theta = np.array([1, 0, 0.3, -1]) + np.outer(rng.normal(size=n), LOADINGS) + shift
    stages = (-rng.gumbel(theta)).argsort().argsort()
    return pd.DataFrame(np.array(rho)[stages], columns=ITEMS)


def given_z(data, rho, theta, loadings):
    """Return P(row | z) on the grid, summing over the completions of each row."""
    return np.array(
        [
            [literal.partial_probability(row, rho, np.exp(theta + z * loadings)) for z in Z]
            for row in literal.blocks(data)
        ]
    )


@pytest.fixture(scope="module")
def fit():
    return epldist.fit(epldist.read_rankings(table()), "forward", factors=1)


@pytest.mark.parametrize("rho", [(2, 4, 1, 3), (1, 2, 3, 4), (4, 3, 2, 1)])
def test_ties_under_any_order_are_at_the_maximum_of_the_enumerated_likelihood(rho):
    ranks = table(150, rho)
    ranks.iloc[::3] = ranks.iloc[::3].replace(3, 2)
    ranks.iloc[1::7] = ranks.iloc[1::7].replace(2, 1)
    data = epldist.Rankings.from_ranks(ranks, incomplete="top")
    fit = epldist.fit(data, rho, factors=1)
    best = np.r_[np.log(fit.support), fit.loadings[1]]

    def loglik(parameters):
        chances = given_z(data, rho, parameters[:4], parameters[4:])
        return np.log(chances @ DENSITY) @ data.counts

    assert fit.loglik == pytest.approx(loglik(best), abs=0.02)
    assert fit.model.logpmf(data) @ data.counts == pytest.approx(fit.loglik)
    step = 0.1 * np.random.default_rng(0).normal(size=8)
    assert max(loglik(best + step), loglik(best - step)) < fit.loglik


def test_scores_are_posterior_means_by_row_of_the_file(fit):
    data, scores = epldist.read_rankings(table()), fit.scores()
    joint = given_z(data, "forward", np.log(fit.support), fit.loadings[1].to_numpy()) * DENSITY
    posterior = joint / joint.sum(axis=1, keepdims=True)
    row = [data.ranks.tolist().index(own) for own in table().to_numpy().tolist()]
    mean = posterior @ Z
    np.testing.assert_allclose(scores.factor_1, mean[row], atol=0.01)
    np.testing.assert_allclose(scores.se_1, np.sqrt(posterior @ Z**2 - mean**2)[row], atol=0.01)


def test_predictions_and_printed_ranks_average_over_the_scores(fit):
    theta, loadings = np.log(fit.support), fit.loadings[1].to_numpy()
    by_z = [literal.marginals([1, 2, 3, 4], np.exp(theta + z * loadings)) for z in Z]
    marginals = np.tensordot(DENSITY, by_z, 1)
    predicted = fit.predict().isel(ranker=0)
    np.testing.assert_allclose(predicted.first_place, marginals[0], atol=0.002)
    np.testing.assert_allclose(predicted.expected_rank, np.arange(1, 5) @ marginals, atol=0.003)
    np.testing.assert_allclose(fit.to_dataset().fitted_rank, predicted.expected_rank, atol=1e-4)
    at_one = np.arange(1, 5) @ by_z[np.abs(Z - 1).argmin()]
    np.testing.assert_allclose(fit.to_dataset().factor_rank.sel(factor=1, score=1), at_one)
    pair = fit.predict(pd.DataFrame({"ranker": 1, "item": ["A", "D"]})).first_place.sel(item="A")
    odds = np.exp(theta[3] - theta[0] + Z * (loadings[3] - loadings[0]))
    assert pair.item() == pytest.approx(DENSITY @ (1 / (1 + odds)), abs=0.002)


@pytest.mark.parametrize("rho", [(1, 2, 3, 4), (4, 3, 2, 1)])
def test_the_items_named_first_are_ranked_higher_at_high_scores(rho):
    ranks = table(1500, rho)
    fit = epldist.fit(epldist.read_rankings(ranks), factors=1)
    assert fit.rho.tolist() == list(rho)
    assert fit.bic == pytest.approx(-2 * fit.loglik + 6 * np.log(1500))
    np.testing.assert_allclose(fit.loadings[1], LOADINGS, atol=0.25)
    (factor,) = epldist.summarise(fit, as_dict=True)["factors"]
    with_score = ranks.corrwith(fit.scores().factor_1)
    assert (with_score[factor["high"]] < 0).all()
    assert (with_score[factor["low"]] > 0).all()
    assert f"sets {factor['high'][0]} " in epldist.summarise(fit)
    assert epldist.plots.factors(fit).get_yticklabels()[1].get_text() == factor["high"][0]


def test_two_factors_are_on_their_principal_axes():
    loadings = np.array([[1.5, 1.5, -1.5, -1.5, 0], [0.8, -0.8, 0.8, -0.8, 0]]).T
    data, _ = epldist.simulate("factors", None, 1500, 1, loadings=loadings, support=[1] * 5)
    fit = epldist.fit(data, "forward", factors=2)
    found = fit.loadings.to_numpy()
    np.testing.assert_allclose(np.abs(found), np.abs(loadings), atol=0.3)
    np.testing.assert_allclose([*found.sum(axis=0), found[:, 0] @ found[:, 1]], 0, atol=1e-9)
    assert fit.aic == pytest.approx(-2 * fit.loglik + 2 * (4 * 3 - 1))
    # A score rises with the ranks of the items that load on its own factor.
    pull = -(data.ranks - 3) @ found
    for d in (0, 1):
        assert np.corrcoef(fit.scores()[f"factor_{d + 1}"], pull[:, d])[0, 1] > 0.85
    assert len(epldist.plots.factors(fit).texts) == 5


def test_a_factor_that_is_not_there_is_doubted_and_never_fits_worse():
    data = epldist.EPL("forward", [4, 3, 2, 1]).sample(300, seed=2)
    fit = epldist.fit(data, "forward", factors=1)
    assert fit.loglik >= epldist.fit(data, "forward").loglik - 1e-6
    assert "the criterion prefers no factor" in " ".join(epldist.summarise(fit).split())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("n_factors", [1, 2])
@pytest.mark.parametrize("kind", ["always first", "seen twice"])
def test_one_wild_item_leaves_the_other_loadings_alone(kind, n_factors):
    loadings = np.array([[1.5, 1.5, -1.5, -1.5, 0], [0.8, -0.8, 0.8, -0.8, 0]]).T[:, :n_factors]
    data, _ = epldist.simulate("factors", None, 400, 1, loadings=loadings, support=[1] * 5)
    rows = np.repeat(data.orderings, data.counts, axis=0).tolist()
    wild = [[6, *row] if kind == "always first" else row.copy() for row in rows]
    if kind == "seen twice":
        wild[0].insert(0, 6)
        wild[-1].append(6)
    alone, beside = (
        epldist.fit(
            epldist.Rankings.from_orderings(own, incomplete="subset"), "forward", factors=n_factors
        )
        for own in (rows, wild)
    )
    np.testing.assert_allclose(beside.loadings[:5].abs(), alone.loadings.abs(), atol=0.05)
    errors = beside.to_dataset().loading_se.values
    np.testing.assert_allclose(errors[:5], alone.to_dataset().loading_se, rtol=0.1)
    assert np.isnan(errors[5]).all()
    assert "leaves out item 6, whose place" in " ".join(epldist.summarise(beside).split())


def test_expected_counts_are_the_models_or_say_what_they_are_given(fit):
    checked = epldist.check(fit, n_resamples=2, seed=1)
    np.testing.assert_allclose(checked.marginal_expected, 300 * fit.model.marginals(), atol=1.5)
    dampened = epldist.check(fit._data, None, 2, seed=1, rho="forward", dampening="steady")
    for result, is_said in ((checked, False), (dampened, True)):
        assert ("given the items left" in epldist.summarise(result, details=True)) == is_said


def test_a_coarse_quadrature_is_refined():
    """Long, sharp rankings place each ranker more finely than the usual grid does."""
    loadings = np.linspace(-9, 9, 12)
    data, _ = epldist.simulate("factors", None, 60, 1, loadings=loadings, support=[1] * 12)
    fit = epldist.fit(data, "forward", factors=1)
    z = np.linspace(-6, 6, 4001)
    theta = (np.log(fit.support) + np.outer(z, fit.loadings[1]))[:, data.orderings.astype(int) - 1]
    left = np.logaddexp.accumulate(theta[..., ::-1], axis=-1)
    density = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
    exact = np.log(density @ np.exp((theta - left).sum(axis=-1))) @ data.counts
    assert fit.loglik == pytest.approx(exact, abs=0.15)
    assert len(fit.model.weights) > 33


def test_covariates_and_factors_go_together():
    sex = np.arange(600) % 2
    ranks = table(600, shift=np.outer(sex, [0, 1.5, 0, 0])).assign(sex=sex)
    data = epldist.read_rankings(ranks, covariates="sex")
    fit = epldist.fit(data, "forward", factors=1, base="A")
    assert fit.coefficients.estimate["sex:B"] == pytest.approx(1.5, abs=0.4)
    assert fit.model.logpmf(data).sum() == pytest.approx(fit.loglik)
    predicted = fit.predict(pd.DataFrame({"sex": [0, 1]})).expected_rank.values
    np.testing.assert_allclose(predicted, ranks.groupby("sex").mean(), atol=0.12)
    np.testing.assert_allclose(fit.to_dataset().effect_rank[0, :2], predicted, atol=1e-3)


def test_a_fit_is_checked_resampled_stored_and_pickled_as_it_stands(fit, tmp_path):
    fit = pickle.loads(pickle.dumps(fit))
    checked = epldist.check(fit, n_resamples=19, seed=1)
    resampled = epldist.bootstrap_fit(fit, 60, seed=1)
    assert "t_min" in json.loads(checked.left_out)
    low, high = resampled.loading_interval.sel(factor=1).values.T
    np.testing.assert_allclose((high - low) / 3.92, resampled.loading_se[:, 0], rtol=0.4)
    result = epldist.merge_results(checked, resampled)
    epldist.save_results(result, tmp_path / "s.zarr")
    stored = epldist.open_results(tmp_path / "s.zarr")
    assert epldist.summarise(stored, details=True) == epldist.summarise(result, details=True)


def test_a_users_statistic_gets_the_whole_continuum(fit):
    def deviance(data, model):
        return -2 * model.logpmf(data) @ data.counts

    assert epldist.check(fit, [deviance], 2, seed=1).statistic.item() == pytest.approx(
        -2 * fit.loglik, abs=1e-3
    )


@pytest.mark.slow
def test_check_rejects_sharp_groups():
    groups = [epldist.EPL("forward", np.roll([30, 9, 3, 1, 1], 2 * g)) for g in range(3)]
    data = epldist.Mixture([1, 1, 1], groups).sample(900, seed=1)
    assert epldist.check(data, None, 99, seed=1, rho="forward", factors=1).combined_pvalue <= 0.05


@pytest.mark.slow
def test_compare_tells_a_continuum_from_groups():
    continuum, _ = epldist.simulate("factors", None, 3000, 1, loadings=np.linspace(-2, 2, 5))
    groups = [epldist.EPL("forward", np.roll([30, 9, 3, 1, 1], 2 * g)) for g in range(2)]
    in_groups = epldist.Mixture([1, 1], groups).sample(3000, seed=1)
    for data, answer in ((continuum, "continuum"), (in_groups, "groups")):
        found = epldist.compare(data, groups=2, factors=1)
        assert epldist.summarise(found, as_dict=True)["differences"]["answer"] == answer
    without = epldist.compare(in_groups, groups=2, factors=0)
    assert without.criterion.equals(found.criterion.sel(model=without.model))
    alone = epldist.fit(in_groups, "forward", factors=1)
    assert found.criterion.sel(model="forward_factors") == pytest.approx(alone.bic)

    # A lead of 8 would decide between other models, and does not between these.
    found["criterion"].loc["forward_factors"] = found.criterion[0] + 8
    text = " ".join(epldist.summarise(found.sortby("criterion")).split())
    assert "cannot tell groups from a continuum" in text
    assert "that is undecided" in text


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda data: epldist.fit(data, factors=3), "factors must"),
        (lambda data: epldist.check(data, groups=2, factors=1), "no model has both"),
        (lambda data: epldist.bootstrap_fit(data, groups="auto", factors=1), "no model has both"),
        (lambda data: epldist.check(data, refit="posterior", factors=1), "does not cover factors"),
        (lambda data: epldist.check(data, ["t_min"], factors=1), "no meaning"),
        (lambda data: epldist.fit(data._top(1), factors=1), "determine at most 3"),
        (lambda data: epldist.fit(data).scores(), "no factors"),
    ],
)
def test_what_cannot_go_with_factors_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call(epldist.read_rankings(table()))


@pytest.mark.slow
def test_a_study_simulates_and_tests_factors(tmp_path):
    study = {"kind": "power", "models": ["factors"], "n_items": 4, "n_rankings": 200, "seed": 1}
    study |= {"n_datasets": 2, "n_resamples": 9, "fit": {"factors": 1, "rho": "forward"}}
    results = epldist.run_study(study | {"grid": {"loading_sd": [0.5, 2]}}, tmp_path / "s.zarr")
    data, truth = epldist.regenerate(
        results, model="factors", n_items=4, n_rankings=200, dataset=2, loading_sd=2
    )[:2]
    assert truth["loadings"].shape == (4, 1)
    stored = results.loglik.sel(dataset=2, loading_sd=2).item()
    assert stored == pytest.approx(epldist.fit(data, "forward", factors=1).loglik)


@pytest.mark.parametrize(
    "name",
    [
        "sports.csv",
        "d_gaming.csv",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("d_occup.csv", "d_carconf.csv", "d_apa.csv", "dublin_west.csv")
        ),
    ],
)
def test_published_data_give_the_expected_factors(real, name):
    expected = json.loads((real / "expected_latent.json").read_text())["factors"][name]
    data = epldist.read_rankings(real / name, **expected["options"])
    for own in expected["fits"]:
        fit = epldist.fit(data, "forward", dampening=own["dampening"], factors=own["factors"])
        assert fit.converged
        assert fit.loglik == pytest.approx(own["loglik"], abs=0.2)
        if "loadings" in own:
            wanted = np.array([own["loadings"][str(item)] for item in fit.items])
            found = fit.loadings[1] * np.sign(fit.loadings[1] @ wanted)
            np.testing.assert_allclose(found, wanted, atol=0.02)
