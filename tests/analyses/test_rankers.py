"""Membership, profiles and persons, against literal likelihoods and raw counts."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logsumexp, softmax
from scipy.stats import chi2

import epldist
from epldist import InputError, read_rankings

ITEMS = list("ABCD")
THETA = np.array([[1.2, 0.4, -0.4, -1.2], [-1.0, -0.4, 0.2, 1.2]])


def survey(n_people=400, each=1, seed=0, sharpness=1.0):
    """Simulate two groups, of which older people are more often in the second."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame(
        {
            "id": [f"p{n}" for n in range(n_people)],
            "age": rng.integers(20, 70, n_people),
            "sex": rng.choice(["F", "M"], n_people),
        }
    )
    people["truth"] = (rng.random(n_people) < expit(0.08 * (people.age - 55))).astype(int)
    rows = people.loc[people.index.repeat(each)].reset_index(drop=True)
    ranks = (-rng.gumbel(sharpness * THETA[rows.truth])).argsort().argsort() + 1
    return pd.DataFrame(ranks, columns=ITEMS).join(rows)


def read(table, **options):
    return read_rankings(table, "ranks", columns=ITEMS, **options)


def log_probability(table, theta):
    """Return the Plackett-Luce log-probability of each row."""
    chosen = theta[table[ITEMS].to_numpy().argsort()]
    return (chosen - np.logaddexp.accumulate(chosen[:, ::-1], axis=1)[:, ::-1]).sum(axis=1)


def joint(table, columns, parameters):
    """Return log P(group, rankings) by person, for 3 + 3 log-supports and then the log-odds."""
    theta = np.pad(parameters[:6].reshape(2, 3), ((0, 0), (1, 0)))
    first_rows = np.flatnonzero(~table.id.duplicated())
    by_person = np.add.reduceat(np.c_[*(log_probability(table, own) for own in theta)], first_rows)
    x = {"age": table.age.to_numpy(), "male": table.sex.to_numpy() == "M"}
    odds = parameters[6] + np.c_[*(x[name] for name in columns)][first_rows] @ parameters[7:]
    return by_person + log_expit(np.c_[-odds, odds])


def minus_loglik(table, columns, parameters):
    return -logsumexp(joint(table, columns, parameters), axis=1).sum()


def second_derivatives(f, x):
    steps = 1e-4 * np.eye(len(x))
    return (
        np.array(
            [
                [f(x + a + b) - f(x + a - b) - f(x - a + b) + f(x - a - b) for a in steps]
                for b in steps
            ]
        )
        / 4e-8
    )


def literal_fit(table, columns):
    start = np.r_[(THETA[:, 1:] - THETA[:, :1]).ravel(), -1, np.zeros(len(columns))]
    return minimize(partial(minus_loglik, table, columns), start)


@pytest.mark.parametrize("each", [1, 4])
def test_membership_and_persons_are_at_the_literal_maximum(each):
    table = survey(400 // each, each)
    data = read(table, membership="age + C(sex)", person="id" if each > 1 else None)
    fit, best = epldist.fit_mixture(data, 2, "forward"), literal_fit(table, ["age", "male"])
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-3)
    assert fit.bic == pytest.approx(2 * best.fun + 9 * np.log(400 // each), abs=0.01)
    found = fit.membership_coefficients.loc[2]
    assert found.index.tolist() == ["Intercept", "age", "C(sex)[T.M]"]
    np.testing.assert_allclose(found.estimate, best.x[6:], rtol=5e-3, atol=1e-3)
    information = second_derivatives(partial(minus_loglik, table, ["age", "male"]), best.x)
    np.testing.assert_allclose(found.se, np.linalg.inv(information).diagonal()[6:] ** 0.5, 0.01)
    chances = softmax(joint(table, ["age", "male"], best.x), axis=1)
    np.testing.assert_allclose(fit.members().group_2, chances[:, 1].repeat(each), atol=2e-3)
    np.testing.assert_allclose(fit.weights, chances.mean(axis=0), atol=1e-3)
    n_in_second = round(chances[:, 1].sum())
    assert f"About {n_in_second} rankers" in epldist.summarise(fit, details=True)


def test_each_term_has_its_likelihood_ratio():
    table = survey()
    fit = epldist.fit_mixture(read(table, membership="age + C(sex)"), 2, "forward")
    terms = epldist.summarise(fit, as_dict=True)["membership_terms"]
    for term, kept in (("age", "male"), ("C(sex)", "age")):
        ratio = 2 * (fit.loglik + literal_fit(table, [kept]).fun)
        assert terms[term] == pytest.approx(
            {"statistic": ratio, "df": 1, "pvalue": chi2.sf(ratio, 1)}, rel=0.01, abs=1e-3
        )
    text = " ".join(epldist.summarise(fit).split())
    assert "group depends on age" in text
    assert f"C(sex) (p = {terms['C(sex)']['pvalue']:.3f})" in text


def test_a_marginal_p_value_is_doubted_where_the_groups_overlap():
    for sharpness, is_doubted in ((0.6, True), (2, False)):
        data = read(survey(1000, sharpness=sharpness), membership="age")
        result = epldist.fit_mixture(data, 2, "forward").to_dataset()
        result["membership_pvalue"][:] = 0.03
        assert ("overlap" in epldist.summarise(result)) == is_doubted


def test_new_people_get_their_own_shares():
    fit = epldist.fit_mixture(read(survey(), membership="age + C(sex)"), 2, "forward")
    predicted = fit.predict(pd.DataFrame({"age": [25, 68], "sex": ["M", "F"]}))
    second = expit([[1, 25, 1], [1, 68, 0]] @ fit.membership_coefficients.estimate.to_numpy())
    np.testing.assert_allclose(predicted.membership.sel(group=2), second)
    np.testing.assert_allclose(predicted.first_place, np.c_[1 - second, second] @ fit.support, 1e-4)
    for frame, cause in (
        ({"age": [25]}, "'sex' is needed"),
        ({"age": [1], "sex": "X"}, "not seen"),
    ):
        with pytest.raises(InputError, match=cause):
            fit.predict(pd.DataFrame(frame))


def test_a_covariate_moves_the_ranks_through_membership_too():
    table = survey(800)
    fit = epldist.fit_mixture(read(table, covariates="age", membership="age"), 2, "forward")
    effect = fit.to_dataset().sel(covariate="age")
    ages = pd.DataFrame({"age": effect.effect_value.values.astype(float)})
    np.testing.assert_allclose(effect.effect_rank, fit.predict(ages).expected_rank, atol=1e-3)
    assert "--membership" not in epldist.summarise(fit)
    without = epldist.fit_mixture(read(table, covariates="age"), 2, "forward")
    assert "--membership" in epldist.summarise(without)


def test_profiles_are_weighted_means_of_any_column_that_was_read():
    table = survey().assign(weight=np.resize([1, 3], 400), town=np.resize(["x", "y", None], 400))
    fit = epldist.fit_mixture(read(table, membership="age", survey_weights="weight"), 2, "forward")
    profiles, weights = fit.profiles(), fit.members().group_2 * table.weight
    assert "id" not in " ".join(profiles.index)
    assert profiles.group_2["age"] == pytest.approx(np.average(table.age, weights=weights))
    assert profiles["all"]["sex = M"] == pytest.approx(
        np.average(table.sex == "M", 0, table.weight)
    )
    in_x = weights[table.town == "x"].sum() / weights[table.town.notna()].sum()
    assert profiles.group_2["town = x"] == pytest.approx(in_x)
    merged = epldist.fit_mixture(read(table.drop(columns="weight")), 2, "forward")
    assert merged.profiles().group_1["age"] == pytest.approx(
        np.average(table.age, weights=merged.members().group_1)
    )


def test_a_person_counts_once_in_a_profile_however_many_rows_have_the_value():
    table = survey(100, 4).query("age > 45 or index % 4 == 0")
    table = table.assign(once=table.age.mask(table.id.duplicated()))
    profiles = epldist.fit_mixture(read(table, person="id"), 2, "forward").profiles()
    np.testing.assert_allclose(profiles.loc["once"], profiles.loc["age"])
    assert profiles["all"]["age"] == pytest.approx(table.groupby("id").age.first().mean())


def test_resamples_give_membership_its_intervals():
    fit = epldist.fit_mixture(read(survey(), membership="age"), 2, "forward")
    result = epldist.bootstrap_fit(fit, 60, seed=1)
    width = np.diff(result.membership_interval.values).ravel()
    np.testing.assert_allclose(width / 3.92, fit.membership_coefficients.se, rtol=0.4)
    assert (
        "bootstrap interval" in epldist.summarise(result, details=True).partition("Membership\n")[2]
    )


def test_a_level_that_is_in_one_group_only_is_named():
    table = survey(sharpness=3)
    table["club"] = (table.truth == 0) & (table.index < 40)
    with pytest.warns(epldist.BoundaryWarning, match="no finite estimate for club"):
        fit = epldist.fit_mixture(read(table, membership="club"), 2, "forward")
    assert fit.to_dataset().membership_pvalue.item() < 0.001
    assert "club: group 2 no finite estimate" in " ".join(epldist.summarise(fit).split())


def maxdiff(n_people=150, n_tasks=8):
    rng, rows = np.random.default_rng(1), []
    theta, names = rng.normal(size=(2, 8)), np.array(list("ABCDEFGH"))
    for person in range(n_people):
        for _ in range(n_tasks):
            shown = rng.permutation(8)[:4]
            order = shown[np.argsort(-rng.gumbel(theta[person % 2, shown]))]
            rows.append([person, *names[shown], *names[order[[0, -1]]]])
    return pd.DataFrame(rows, columns=["respondent", "a", "b", "c", "d", "best", "worst"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::epldist.BoundaryWarning")
def test_a_persons_tasks_are_in_one_group_and_the_column_is_suggested():
    table, options = maxdiff(), {"format": "best_worst", "columns": "a,b,c,d,best,worst"}
    apart = epldist.fit_mixture(read_rankings(table, **options), 2, "forward")
    assert "give it as --person" in " ".join(epldist.summarise(apart).split())
    fit = epldist.fit_mixture(
        read_rankings(table, person="respondent", **options), "auto", "forward"
    )
    assert "--person" not in epldist.summarise(fit)
    groups = fit.members().groupby("respondent", sort=False).group
    assert (groups.nunique() == 1).all()
    wrong = [np.mean(own.members().group - 1 == table.respondent % 2) for own in (fit, apart)]
    together, one_by_one = (min(share, 1 - share) for share in wrong)
    assert together < one_by_one / 3


def test_a_persons_rankings_share_a_score():
    table = survey(80, 5)
    fit = epldist.fit(read(table, person="id"), "forward", factors=1)
    z = np.linspace(-6, 6, 601)
    by_row = [log_probability(table, np.log(fit.support) + n * fit.loadings[1].values) for n in z]
    by_person = np.reshape(by_row, (601, 80, 5)).sum(axis=2).T + np.log(softmax(-(z**2) / 2))
    assert fit.loglik == pytest.approx(logsumexp(by_person, axis=1).sum(), abs=0.15)
    scores = softmax(by_person, axis=1) @ z
    np.testing.assert_allclose(fit.scores().factor_1, scores.repeat(5), atol=0.02)
    assert fit.to_dataset().sizes["scored_ranker"] == 80


@pytest.mark.parametrize("model", [{"groups": 2}, {"factors": 1}])
def test_replicates_keep_people_whole(model):
    def agreement(data, model):
        """Minus the correlation of A's rank in two rankings by one person, which follow on."""
        return -np.corrcoef(data.ranks[:, 0].reshape(-1, 2).T)[0, 1]

    data = read(survey(150, 2, sharpness=1.5), person="id")
    result = epldist.check(data, [agreement], 10, seed=1, rho="forward", **model)
    assert result.statistic.item() < -0.3
    assert result.replicates.mean() == pytest.approx(result.statistic.item(), abs=0.12)
    assert "independent" not in epldist.summarise(result, details=True).partition("Goodness")[2]


@pytest.mark.slow
def test_resamples_and_folds_keep_people_whole():
    data = read(survey(60, 8, sharpness=1.5), person="id")
    shares = epldist.bootstrap_fit(data, 60, seed=1, rho="forward", groups=2).resampled_weights
    of_people = np.sqrt(shares.mean("fit_resample").prod() / 60)
    assert shares.sel(group=1).std().item() == pytest.approx(of_people.item(), rel=0.3)
    table = epldist.compare(data, 2, folds=3, seed=1, factors=1).sel(model="forward_groups")
    # Scored one ranking at a time, the held-out people would lose what their rankings share.
    assert table.loglik - 25 < table.heldout_loglik < table.loglik
    assert table.criterion.item() == pytest.approx(-2 * table.loglik.item() + 7 * np.log(60))


def test_the_test_of_the_order_says_that_it_ignores_persons():
    result = epldist.likelihood_ratio_test(read(survey(30, 3), person="id"), 19, seed=1)
    assert "takes the rankings as independent" in " ".join(epldist.summarise(result).split())


def test_standings_treat_persons_as_clusters():
    table = survey(60, 8)
    as_person, as_cluster = (
        epldist.standings(read(table, **{how: "id"}), seed=1) for how in ("person", "cluster_by")
    )
    np.testing.assert_allclose(as_person.strength_se, as_cluster.strength_se)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({"age": range(40)}, {"person": "id", "membership": "age"}, "both of 'p0'"),
        ({"w": range(1, 41)}, {"person": "id", "survey_weights": "w"}, "each person one value"),
        ({"town": np.arange(40) % 3}, {"person": "id", "cluster_by": "town"}, "'town' differs"),
        ({"n": 2}, {"person": "id", "counts": "n"}, "a row of its own"),
        ({"id": "same"}, {"person": "id"}, "gives one person"),
        ({"id": [None, *range(39)]}, {"person": "id"}, "lacks a value"),
        (
            {f"own_{i}": np.arange(40) % (n + 2) for n, i in enumerate(ITEMS)},
            {"membership": "own"},
            "differs between items",
        ),
        ({}, {"membership": "age + I(2 * age)"}, "determined by age"),
        ({}, {"membership": "0 + age"}, "intercept"),
    ],
)
def test_what_cannot_hold_is_refused(change, options, cause):
    with pytest.raises(InputError, match=cause):
        epldist.fit_mixture(read(survey(20, 2).assign(**change), **options), 2, "forward")


def test_membership_is_never_ignored_in_silence(refused, tmp_path):
    data = read(survey(), membership="age")
    with pytest.warns(UserWarning, match="plays no part"):
        fit = epldist.fit(data, "forward")
    assert "plays no part" in epldist.summarise(fit)
    with pytest.raises(InputError, match="membership or persons"):
        epldist.sample_posterior(data)
    survey().to_csv(tmp_path / "s.csv", index=False)
    assert "needs groups" in refused("fit", tmp_path / "s.csv", "--membership", "age")


def test_groups_on_tops_of_several_lengths_state_their_assumption():
    ranks = survey()[ITEMS]
    tops = ranks[ranks.le(np.resize([1, 2, 4], 400), axis=0)]
    for table, is_said in ((tops, True), (ranks, False)):
        fit = epldist.fit_mixture(read(table, incomplete="top"), 2, "forward")
        for text in (repr(fit), epldist.summarise(fit), epldist.summarise(fit, details=True)):
            assert ("length of a ballot" in " ".join(text.split())) == is_said


def test_published_data_give_the_expected_membership(real):
    ((name, own),) = json.loads((real / "expected_latent.json").read_text())["membership"].items()
    data = read_rankings(real / name, membership=own["membership"])
    fit = epldist.fit_mixture(data, own["groups"], own["rho"])
    assert fit.loglik == pytest.approx(own["loglik"], abs=0.005)
    np.testing.assert_allclose(fit.weights, own["weights"], atol=0.001)
    slope = fit.membership_coefficients.estimate[2, "hours"]
    assert slope == pytest.approx(own["slope_of_the_smaller_group"], abs=0.005)
