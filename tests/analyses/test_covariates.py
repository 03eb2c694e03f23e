"""Covariates, survey weights, clusters and prediction."""

import itertools
import json
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import epldist
from epldist import BoundaryWarning, InputError, read_rankings

ITEMS = list("abcd")
CONSTANTS = np.array([0, 0.8, -0.5, 0.3])
BY_AGE = np.array([0, 0.6, -0.6, 0.2])
MIXED = [2, 4, 1, 3]


def survey(n=300, rho=(1, 2, 3, 4), seed=0):
    """Return a long table from a known model."""
    rng = np.random.default_rng(seed)
    price, age = rng.normal(size=(n, 4)), rng.normal(size=(n, 1))
    stages = np.argsort(np.argsort(-rng.gumbel(CONSTANTS - price + age * BY_AGE)))
    rankers = {
        "person": np.arange(n),
        "age": age,
        "weight": rng.uniform(0.3, 3, n),
        "town": np.arange(n) // 5,
    }
    rankers["sex"] = rng.choice(["f", "m"], n)
    table = {name: np.repeat(values, 4) for name, values in rankers.items()}
    return pd.DataFrame(
        table | {"item": ITEMS * n, "rank": np.array(rho)[stages].ravel(), "price": price.ravel()}
    )


def literal_logp(table, point, rho, sharpness=(1, 1, 1)):
    """Sum over the orderings that agree with each ranker's ranks; a missing one is last."""
    price, age, ranks = (
        table[name].fillna(9).values.reshape(-1, 4) for name in ("price", "age", "rank")
    )
    theta = np.r_[0, point[:3]] + point[3] * price + age * np.r_[0, point[4:7]]
    total = 0
    for ordering in map(np.array, itertools.permutations(range(4))):
        own = np.exp(theta[:, ordering[np.array(rho) - 1]])
        chance = np.prod(
            [own[:, t] ** a / (own[:, t:] ** a).sum(axis=1) for t, a in enumerate(sharpness)],
            axis=0,
        )
        total = total + chance * (np.diff(ranks[:, ordering]) >= 0).all(axis=1)
    return np.log(total)


def fit(table, rho=None, dampening=None, covariates="price + age", **reading):
    data = read_rankings(table, incomplete="top", covariates=covariates, **reading)
    return epldist.fit(data, rho, dampening=dampening, base="a")


@pytest.mark.slow
@pytest.mark.parametrize(("top", "dampening"), [(4, None), (2, None), (2, "steady")])
def test_estimates_and_clustered_errors_follow_literal_formulas(top, dampening):
    table = survey(rho=MIXED)
    table["rank"] = table["rank"].where(table["rank"] <= top)
    found = fit(table, MIXED, dampening, survey_weights="weight", cluster_by="town")
    weights = table.weight.values[::4] / table.weight.mean()
    point, top = found.coefficients.estimate.values, found.sharpness.argmax()
    point = np.r_[point, np.log(found.sharpness[1] / found.sharpness[0])] if dampening else point

    def logp(x):
        return weights * literal_logp(table, x, MIXED, np.exp(x[7:].sum() * (np.arange(3) - top)))

    def logp_at_mean_1(x):
        """Away from the maximum, the information depends on how the sharpness is scaled."""
        sharpness = np.exp(x[7:].sum() * np.array([0, 1, 2, 2]))
        return weights * literal_logp(table, x, MIXED, sharpness[:3] / sharpness.mean())

    def scores(x, logp=logp):
        return np.array([logp(x + h) - logp(x - h) for h in 1e-4 * np.eye(len(x))]) / 2e-4

    assert logp(point).sum() == pytest.approx(found.loglik)
    assert np.abs(scores(point).sum(axis=1)).max() < 2e-3
    usual = -np.linalg.inv(optimize.approx_fprime(point, lambda x: scores(x).sum(axis=1), 1e-4))
    by_town = scores(point).reshape(len(point), -1, 5).sum(axis=2)
    for column, covariance in (("se", usual), ("robust_se", usual @ by_town @ by_town.T @ usual)):
        assert found.coefficients[column].values == pytest.approx(
            covariance.diagonal()[:7] ** 0.5, rel=2e-3
        )
    age = np.isin(np.arange(len(point)), [4, 5, 6])
    null = optimize.minimize(lambda x: -logp_at_mean_1(x * ~age).sum(), point).x * ~age
    information = -optimize.approx_fprime(null, lambda x: scores(x, logp_at_mean_1).sum(1), 1e-4)
    by_town = scores(null, logp_at_mean_1).reshape(len(point), -1, 5).sum(axis=2)
    others = np.linalg.solve(information[~age][:, ~age], by_town[~age])
    efficient = by_town[age] - information[age][:, ~age] @ others
    u = efficient.sum(axis=1)
    statistic = u @ np.linalg.solve(efficient @ efficient.T, u)
    assert found.to_dataset().term_statistic.sel(term="age") == pytest.approx(statistic, rel=2e-3)


@pytest.mark.slow
def test_published_data_give_the_known_values(real):
    folder = real / "covariates"
    for name, known in json.loads((folder / "expected.json").read_text()).items():
        keys = {
            key: known[key]
            for key in ("covariates", "survey_weights", "incomplete")
            if key in known
        }
        keys |= {"item_table": folder / known["item_table"]} if "item_table" in known else {}
        source = folder / known["file"]
        if "loglik_of_the_others" in known:
            table = pd.read_csv(source)
            source, others = table[table.chid <= 60], table[table.chid > 60]
        rho = known["rho"] if known["rho"] == "forward" else None
        found = epldist.fit(
            read_rankings(source, **keys),
            rho,
            dampening=known.get("dampening"),
            base=known.get("base"),
        )
        assert found.loglik == pytest.approx(known["loglik"], abs=1e-4), name
        assert set(found.coefficients.index) == set(known["coefficients"])
        for row, values in known["coefficients"].items():
            assert found.coefficients.loc[row].values[: len(values)] == pytest.approx(
                values, rel=1e-4, abs=2e-6
            ), (name, row)
        assert found.sharpness == pytest.approx(known.get("sharpness", 1), abs=1e-4)
        if "loglik_of_the_others" in known:
            assert found.model.logpmf(read_rankings(others, **keys)).sum() == pytest.approx(
                known["loglik_of_the_others"], abs=1e-4
            )
            first = found.predict(others.drop(columns="ch")).first_place.sel(ranker=61).to_series()
            assert first.to_dict() == pytest.approx(known["first_choice_of_ranker_61"], rel=1e-4)
        if "new_items" in known:
            new = pd.DataFrame(known["new_items"])
            assert found.predict(new.drop(columns="support")).support[0].values == pytest.approx(
                new.support, rel=1e-4
            )
    wide, long = (
        epldist.fit(
            read_rankings(folder / f"game_{form}.csv", covariates="own + hours"), base="PC"
        ).coefficients
        for form in ("wide", "long")
    )
    pd.testing.assert_frame_equal(wide.sort_index(), long.sort_index())


def test_the_order_is_found_and_no_unit_matters():
    table = survey(500, MIXED)
    found = fit(table)
    other = fit(table.assign(price=table.price * 1e5 + 1e7, age=table.age / 1e3))
    assert found.rho.tolist() == other.rho.tolist() == MIXED
    assert other.coefficients.estimate.values == pytest.approx(
        found.coefficients.estimate * np.r_[1, 1, 1, 1e-5, [1e3] * 3]
    )
    assert (
        np.abs(found.coefficients.estimate - np.r_[CONSTANTS[1:], -1, BY_AGE[1:]])
        < 3.5 * found.coefficients.se
    ).all()


def test_a_mixed_order_of_many_items_is_found_from_attributes_alone():
    rng = np.random.default_rng(0)
    rho, size = rng.permutation(8) + 1, rng.normal(size=(1500, 8))
    table = pd.DataFrame(
        rho[np.argsort(np.argsort(-rng.gumbel(1.5 * size)))], columns=list("abcdefgh")
    )
    table[[f"size_{item}" for item in "abcdefgh"]] = size
    assert epldist.fit(read_rankings(table, covariates=["size"])).rho.tolist() == rho.tolist()


def test_attributes_of_slots_follow_their_items():
    table = survey(200)
    shown = table.groupby("person").sample(3, random_state=0)
    shown["rank"] = shown.groupby("person")["rank"].rank().astype(int)
    for size, layout in ((3, "best_worst"), (2, "pairs")):
        own = (
            shown.groupby("person")
            .head(size)
            .assign(rank=lambda t: t.groupby("person")["rank"].rank().astype(int))
        )
        items, ranks, prices = (
            own[name].to_numpy().reshape(-1, size) for name in ("item", "rank", "price")
        )
        wide = pd.DataFrame({f"option_{n + 1}": items[:, n] for n in range(size)})
        wide["winner" if size == 2 else "best"] = items[ranks == 1]
        wide = wide.assign(worst=items[ranks == 3]) if size == 3 else wide
        wide[[f"price_{n + 1}" for n in range(size)]] = prices
        fits = (
            epldist.fit(read_rankings(t, f, "subset", covariates="price"), "forward")
            for t, f in ((own[["person", "item", "rank", "price"]], None), (wide, layout))
        )
        pd.testing.assert_frame_equal(*(found.coefficients for found in fits))


def test_attributes_of_items_replace_their_constants():
    data = epldist.EPL("forward", np.exp([0, 1, 2, 1.0]), ITEMS).sample(400, seed=1)
    table = pd.DataFrame(np.repeat(data.ranks, data.counts, axis=0), columns=ITEMS).assign(w=1.0)
    items = pd.DataFrame({"name": ITEMS[::-1], "good": [1, 2, 1, 0], "bad": [3, 2, 1, 0]})
    for column, suffices in (("good", True), ("bad", False)):
        found = fit(table, "forward", None, column, item_table=items, columns=ITEMS)
        test = found.to_dataset()
        assert test.constants_statistic == pytest.approx(
            2 * (epldist.fit(data, "forward").loglik - found.loglik)
        )
        robust = fit(
            table, "forward", None, column, item_table=items, survey_weights="w"
        ).to_dataset()
        assert (
            test.constants_df,
            test.constants_pvalue > 0.01,
            robust.constants_pvalue > 0.01,
        ) == (2, suffices, suffices)
    with pytest.raises(InputError, match="no row for 'a'"):
        read_rankings(table, covariates="good", item_table=items[:3], columns=ITEMS)


def test_predictions_are_those_of_each_rankers_own_model():
    found = pickle.loads(
        pickle.dumps(fit(survey(rho=MIXED), MIXED, "steady", "price + age + C(sex)"))
    )
    wide = pd.DataFrame(
        {"age": 2.0, "sex": "m"} | {f"price.{item}": n for n, item in enumerate(ITEMS)}, ["Ann"]
    )
    long = pd.DataFrame({"item": ITEMS, "price": range(4), "age": 2.0, "sex": "m"})
    own = found.coefficients.estimate
    theta = [
        own.get(i, 0)
        + own["price"] * n
        + 2 * own.get(f"age:{i}", 0)
        + own.get(f"C(sex)[T.m]:{i}", 0)
        for n, i in enumerate(ITEMS)
    ]
    places = epldist.EPL(MIXED, np.exp(theta), sharpness=found.sharpness).marginals().values
    for frame in (wide, long):
        assert found.predict(frame).first_place.values[0] == pytest.approx(places[0])
        assert found.predict(frame).expected_rank.values[0] == pytest.approx([1, 2, 3, 4] @ places)
    for frame, message in (
        (wide.assign(sex="x"), "'sex' is 'x' on row Ann, a level"),
        (wide.drop(columns="age"), "'age' is needed"),
    ):
        with pytest.raises(InputError, match=message):
            found.predict(frame)


def changed(column, value, row=5):
    table = survey(40).astype({column: object})
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (survey(40), {"covariates": "prize"}, "unknown covariate 'prize' .did you mean 'price'"),
        (
            changed("price", None),
            {},
            "'price' lacks a value in 1 ranking, first in that of row 5.*drop_missing=True",
        ),
        (changed("price", "cheap"), {}, "row 6 has 'cheap' under price; the rest are numbers"),
        (
            survey(40).assign(sex=lambda t: np.where(t.index < 4, "Male.", "male")),
            {"covariates": "sex"},
            "has 'Male.' under sex; others have 'male'",
        ),
        (changed("weight", -1), {"survey_weights": "weight"}, "row 6.*weight.*from 0"),
        (
            changed("weight", 7),
            {"survey_weights": "weight"},
            "'weight' changes within a ranking, on row 6",
        ),
        (survey(40), {"counts": "weight"}, "survey_weights"),
        (survey(40), {"covariates": "price + age + I(2 * age - 1)"}, "determined by .*age.* row 1"),
        (survey(40), {"covariates": "price + I(price + age)"}, "determined by price"),
        (survey(40), {"covariates": "np.log(price)"}, r"log\(price\)' is nan on row"),
        (survey(40), {"covariates": "rank ~ price"}, "no ~"),
    ],
    ids=range(11),
)
def test_bad_input_names_the_column_and_a_row(table, options, message):
    with pytest.raises(InputError, match=message):
        fit(table, **options)


def test_missing_values_are_dropped_on_request_and_separation_is_named():
    data = read_rankings(changed("price", None), covariates="price", drop_missing=True)
    assert (data.n_rankings, data.n_dropped, "Dropped 1 ranking" in data.notes[-1]) == (39, 1, True)
    table = survey(60).assign(won=lambda t: t["rank"] == 1)
    with pytest.warns(BoundaryWarning, match="separated by won"):
        found = fit(table, "forward", None, "price + won")
    assert (found.boundary, np.isfinite(found.coefficients.estimate).all()) == (True, True)


def test_a_rare_item_is_named_and_harms_no_other_coefficient():
    common = np.repeat(
        (data := epldist.EPL("forward", [3, 2, 1], list("abc")).sample(300, seed=1)).orderings,
        data.counts,
        axis=0,
    ).tolist()
    rows = [*common, ["z", "a"], ["z", "b"], ["c", "z"]]
    with_rare, without = (
        epldist.bootstrap_fit(
            epldist.Rankings.from_orderings(r, incomplete="subset"), 99, seed=1, rho="forward"
        )
        for r in (rows, common)
    )
    assert "Seldom compared: z (3)" in epldist.summarise(with_rare, details=True)
    widths = [
        found.estimate_interval.sel(coefficient=["b", "c"]).diff("bound").values
        for found in (with_rare, without)
    ]
    assert widths[0] == pytest.approx(widths[1], rel=0.35)


def test_replicates_keep_each_ranker_and_resamples_each_cluster():
    table = survey(60, MIXED)
    read = partial(read_rankings, covariates="price + age", survey_weights="weight")

    def loglik(data, model):
        assert data._extras.weights.tolist() == read(table)._extras.weights.tolist()
        return -model.logpmf(data) @ data.counts

    result = epldist.check(read(table), [loglik], 19, seed=1, rho=MIXED)
    assert abs(result.statistic - result.replicates.mean()) < 3 * result.replicates.std()
    # Each town holds five copies of one ranker, so that it counts for one.
    copies = pd.concat(
        [table.assign(person=table.person + 100 * n, town=table.person) for n in range(5)]
    )
    results = [
        epldist.bootstrap_fit(data, 30, seed=1, rho=MIXED)
        for data in (read(table), read(copies, cluster_by="town"))
    ]
    assert results[1].estimate_interval.values == pytest.approx(
        results[0].estimate_interval.values, abs=1e-3
    )
    assert results[1].estimate_robust_se.values == pytest.approx(
        results[0].estimate_robust_se.values, rel=1e-4
    )


def test_groups_have_their_own_coefficients_and_compare_shows_the_gain():
    other = survey(400, seed=1).assign(price=lambda t: -t.price, person=lambda t: t.person + 1000)
    data = read_rankings(pd.concat([survey(600), other]), covariates="price")
    mixture = epldist.fit_mixture(data, 2, "forward")
    assert mixture.coefficients.estimate.xs("price", level=1).values == pytest.approx(
        [-1, 1], abs=0.25
    )
    assert mixture.model.logpmf(data) @ data.counts == pytest.approx(mixture.loglik)
    assert mixture.predict(other).expected_rank.sum("item").values == pytest.approx(10, abs=1e-3)
    table = epldist.compare(
        data := read_rankings(survey(100), covariates="price", cluster_by="town"), 1, 2, 1
    )
    gain = (
        epldist.fit(data, "forward").loglik
        - epldist.fit(read_rankings(survey(100), columns="person,item,rank"), "forward").loglik
    )
    assert table.covariate_gain.sel(model="forward") == pytest.approx(gain)


@pytest.mark.slow
def test_the_command_stores_and_reports_and_never_runs_a_stored_formula(
    cli, refused, tmp_path, monkeypatch
):
    survey(150, MIXED).to_csv(file := tmp_path / "s.csv", index=False)
    model = (
        "--covariates",
        "price + age + C(sex)",
        "--survey-weights",
        "weight",
        "--cluster-by",
        "town",
    )
    flags = "--resamples", 9, "--uncertainty", 2, "--base", "b", "--store", tmp_path / "s.zarr"
    status, out, _ = cli("check", file, *model, *flags)
    assert status == 0
    details = cli("summary", tmp_path / "s.zarr", "--details")[1]
    for phrase in (
        "robust s.e.",
        "age describes the rankers",
        "assume independent",
        "expected rank",
    ):
        assert phrase in details
    assert "posterior" in refused("fit", file, *model, "--bayes")
    monkeypatch.setattr("formulaic.Formula", None)
    assert cli("summary", tmp_path / "s.zarr", "--report", tmp_path / "r.html")[1] == out
    found = json.loads(cli("summary", tmp_path / "s.zarr", "--json")[1])
    assert (
        found["base"],
        found["terms"]["age"]["df"],
        len(found["coefficients"]["price"]["interval"]),
    ) == ("b", 3, 2)
