"""`predict` honours or refuses each input, and never answers another question."""

from functools import cache

import literal
import numpy as np
import pandas as pd
import pytest
from pandas import DataFrame

import epldist
from epldist import InputError, Rankings, read_rankings

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DRINKS = ["Tea", "Milk", "Cola", "Juice"]
SUGAR = {"Tea": 1, "Milk": 4, "Cola": 9, "Juice": 7}
MENU = {"price_Tea": 1.0, "price_Milk": 2.0, "price_Cola": 1.5, "price_Juice": 3.0}
PAIRS = {"drink": ["Tea", "Milk", "Cola", "Juice"], "price": [1, 2, 1.5, 3], "age": 40}


@cache
def survey(n=150):
    rng = np.random.default_rng(1)
    age, price = rng.integers(18, 80, n), rng.uniform(1, 3, (n, 4))
    utility = (
        np.outer(age - 50, [0.04, 0, 0, 0]) - price + [1, 0.5, 0, 0.2] + rng.gumbel(size=(n, 4))
    )
    table = DataFrame((-utility).argsort().argsort() + 1, columns=DRINKS)
    table[list(MENU)] = price
    return table.assign(id=range(n), age=age, favourite=rng.choice(DRINKS, n))


@cache
def fitted(formula=None):
    items = (
        DataFrame({"drink": DRINKS, "sugar": SUGAR.values()}) if "sugar" in str(formula) else None
    )
    data = read_rankings(survey(), columns=DRINKS, covariates=formula, item_table=items)
    return epldist.fit(data, "forward", base="Tea")


def chances(fit, offered, price=None, age=0, sugar=None):
    """Return each item's chance of first place, from the printed coefficients."""
    b = fit.coefficients.estimate
    price, sugar = price or [0] * len(offered), sugar or [SUGAR[item] for item in offered]
    support = np.exp(
        [
            b.get(item, 0)
            + b.get("price", 0) * p
            + b.get("sugar", 0) * s
            + b.get(f"age:{item}", 0) * age
            for item, p, s in zip(offered, price, sugar, strict=True)
        ]
    )
    return dict(zip(offered, support / support.sum(), strict=True))


def assert_predicts(found, *rankers):
    assert found.sizes["ranker"] == len(rankers)
    for row, expected in enumerate(rankers):
        own, k = found.isel(ranker=row), len(expected)
        assert own.first_place.sum() == pytest.approx(1, abs=1e-4)
        own, support = own.sel(item=list(expected)), list(expected.values())
        ranks = np.arange(1, k + 1) @ literal.marginals(range(1, k + 1), support)
        assert own.support.values == pytest.approx(support)
        assert own.first_place.values == pytest.approx(support, rel=1e-4)
        assert own.expected_rank.values == pytest.approx(ranks, rel=1e-4)


@pytest.mark.parametrize("formula", [None, "sugar"])
@pytest.mark.parametrize(
    "given",
    [
        {"frame": DataFrame({"item": ["Tea", "Cola"]})},
        {"frame": DataFrame({"id": [7, 8], "drink": pd.Categorical(["Tea", "Cola"]), "note": "x"})},
        {"frame": DataFrame(index=["Tea", "Cola"])},
        {"frame": DataFrame({"left": ["Tea"], "right": ["Cola"], "winner": ["Tea"]})},
        {"frame": DataFrame({"a": ["Tea"], "b": ["Cola"], "c": [None]})},
        {"frame": Rankings.from_orderings([["Tea", "Cola"]], incomplete="subset", items=DRINKS)},
        {"item_table": DataFrame({"code": [5, 6], "drink": ["Tea", "Cola"]})},
        {"item_table": DataFrame(index=["Tea", "Cola"])},
    ],
)
def test_a_pair_is_a_pair_however_it_is_given(formula, given):
    assert_predicts(fitted(formula).predict(**given), chances(fitted(formula), ["Tea", "Cola"]))


def test_one_item_on_offer_is_first():
    assert_predicts(fitted().predict(DataFrame({"item": ["Milk"]})), {"Milk": 1})


@pytest.mark.parametrize("formula", [None, "sugar", "price + age"])
def test_the_surveys_own_file_will_do(formula):
    fit, rows = fitted(formula), survey().head(3)
    expected = [
        chances(fit, DRINKS, row[list(MENU)].tolist(), row.age) for _, row in rows.iterrows()
    ]
    assert_predicts(fit.predict(rows), *expected)
    orderings = np.array(DRINKS)[rows[DRINKS].to_numpy().argsort()]
    rows = rows.drop(columns=[*DRINKS, "favourite"])
    assert_predicts(fit.predict(rows.join(DataFrame(orderings).add_prefix("choice_"))), *expected)
    long = rows.melt(["id", "age"], list(MENU), "drink", "price")
    assert_predicts(fit.predict(long.assign(drink=long.drink.str[6:])), *expected)


@pytest.mark.slow
@pytest.mark.parametrize("formula", [None, "sugar", "price + age"])
@pytest.mark.parametrize("name", ["ranker", "person", "Customer ID"])
def test_two_people_are_not_merged(formula, name):
    fit, frame = fitted(formula), DataFrame(PAIRS | {name: ["Ann", "Ann", "Bob", "Bob"]})
    expected = chances(fit, DRINKS[:2], [1, 2], 40), chances(fit, DRINKS[2:], [1.5, 3], 40)
    for given in (frame, frame.set_index(name), frame.set_index([name, "drink"])):
        assert_predicts(found := fit.predict(given), *expected)
        assert found.ranker.values.tolist() == ["Ann", "Bob"]


def test_a_column_of_any_name_tells_rankers_apart_where_there_must_be_several():
    fit, who = fitted("price + age"), {"who": ["Ann", "Ann", "Bob", "Bob"]}
    ann = chances(fit, ["Tea", "Milk"], [1, 2], 40)
    found = fit.predict(DataFrame(PAIRS | who | {"drink": ["Tea", "Milk", "Cola", "Tea"]}))
    assert_predicts(found, ann, chances(fit, ["Cola", "Tea"], [1.5, 3], 40))
    found = fit.predict(DataFrame(PAIRS | who | {"age": [40, 40, 70, 70]}))
    assert_predicts(found, ann, chances(fit, ["Cola", "Juice"], [1.5, 3], 70))


def test_attributes_come_by_item_by_slot_or_from_a_table():
    fit = fitted("price + age")
    expected = chances(fit, ["Milk", "Tea"], [2, 1], 30)
    slots = {"drink_a": "Milk", "drink_b": "Tea", "price_a": 2, "price_b": "1", "age": [30]}
    assert_predicts(fit.predict(DataFrame(slots)), expected)
    table = DataFrame({"drink": ["Milk", "Tea"], "price": [2, 1]})
    for frame in ({"age": [30]}, {"age": [30], **MENU}):
        assert_predicts(fit.predict(DataFrame(frame), item_table=table), expected)
    assert_predicts(fit.predict(DataFrame({"age": [30], "price": 5})), chances(fit, DRINKS, age=30))


def test_new_items_take_their_attributes():
    fit, new = fitted("sugar"), DataFrame({"drink": ["Water", "Syrup"], "sugar": [0, 20]})
    expected = chances(fit, ["Water", "Syrup"], sugar=[0, 20])
    for frame in (new, new.set_index("drink")):
        assert_predicts(fit.predict(frame), expected)
        assert_predicts(fit.predict(item_table=frame), expected)
    assert_predicts(fit.predict(new[["sugar"]]), chances(fit, [0, 1], sugar=[0, 20]))
    rankings = Rankings.from_orderings(
        [["Syrup", "Water"]], incomplete="subset", items=["Syrup", "Water", "Tea"]
    )
    table = pd.concat([new, DataFrame({"drink": ["Tea"], "sugar": [1]})])
    assert_predicts(fit.predict(rankings, item_table=table), expected)


def test_groups_are_averaged_over_the_items_on_offer():
    groups = [epldist.EPL("forward", p, DRINKS) for p in ([20, 6, 2, 1], [1, 2, 6, 20])]
    fit = epldist.fit_mixture(epldist.Mixture([2, 1], groups).sample(300, 1), 2, "forward")
    found = fit.predict(DataFrame({"drink": ["Tea", "Cola"]})).isel(ranker=0)
    tea = fit.weights @ (fit.support[:, 0] / fit.support[:, [0, 2]].sum(axis=1))
    assert found.first_place.values == pytest.approx([tea, 0, 1 - tea, 0], rel=1e-4)
    assert found.expected_rank.sel(item="Tea") == pytest.approx(2 - tea, rel=1e-4)


def test_numbered_items_are_named_under_item():
    fit = epldist.fit(epldist.EPL("forward", [8, 4, 2, 1]).sample(100, 1), "forward")
    pair = dict(zip([1, 3], fit.support[[0, 2]] / fit.support[[0, 2]].sum(), strict=True))
    assert_predicts(fit.predict(DataFrame({"item": [1.0, 3.0]})), pair)
    everything = dict(enumerate(fit.support, 1))
    assert_predicts(fit.predict(DataFrame({"id": [1, 3]})), everything, everything)
    with pytest.raises(InputError, match="numbers under horse could be items"):
        fit.predict(DataFrame({"horse": [1, 3]}))


@pytest.mark.parametrize(
    ("formula", "frame", "message"),
    [
        (None, {"1st": ["Tea"], "2nd": ["Milk"]}, "1st, 2nd look like places"),
        (None, dict(zip(DRINKS, [[1], [2], [None], [None]], strict=True)), "some ranks under Tea"),
        ("price", {**MENU, "price_Water": [0]}, "price_Water matched no item"),
    ],
)
def test_what_may_be_meant_otherwise_is_warned_of(formula, frame, message):
    with pytest.warns(UserWarning, match=message) as caught:
        found = fitted(formula).predict(DataFrame(frame))
    assert caught[0].filename == __file__
    assert_predicts(found, chances(fitted(formula), DRINKS, list(MENU.values())))


@pytest.mark.parametrize(
    ("formula", "frame", "table", "message"),
    [
        (None, "Tea", None, "takes a DataFrame or Rankings, got str"),
        (None, ["Tea", "Milk"], None, "got list"),
        (None, None, "items.csv", "item_table takes a DataFrame"),
        (None, {"item": []}, None, "no rows"),
        (None, {"item": ["Water", "Syrup"]}, None, "'item' is 'Water' on row 0"),
        (None, {"drink": ["Tea", "Mlik"]}, None, "'drink' is 'Mlik' on row 1"),
        (None, {"drink": ["tea", "milk"]}, None, "'drink' is 'tea' on row 0"),
        (None, {"drink": ["Tea", None]}, None, "'drink' has no value on row 1"),
        (None, None, {"drink": ["Tea", "Water"]}, "has not seen Water"),
        (None, None, {"size": [1.5, 2.5]}, "no column of the table of items names them"),
        (None, {"Tea": [1], "Milk": [2]}, None, "Tea, Milk cannot say which items are on offer"),
        (None, {item: [item == "Tea"] for item in DRINKS}, None, "cannot say which items"),
        (None, {"item": ["Tea"], "rival": ["Milk"]}, None, "both 'item' and 'rival' name items"),
        (None, {"drink": DRINKS, "favourite": "Milk"}, None, "row 1 names fewer than two items"),
        (
            None,
            {"drink": ["Tea", "Milk"], "person": ["Ann", "Bob"]},
            None,
            "each 'person' one item",
        ),
        (None, {"drink": ["Tea", "Milk", "Tea"]}, None, "no column says to whom"),
        (None, {"drink": ["Tea", "Tea"], "person": 1}, None, "twice for one 'person', on row 1"),
        (None, {"drink": DRINKS, "who": list("AABB")}, None, "who could tell rankers apart"),
        ("sugar", {"sugarr": [1, 2], "drink": DRINKS[:2]}, None, "not given, but 'sugarr' is"),
        ("sugar", None, {"Sugar": [1, 2], "drink": DRINKS[:2]}, "not given, but 'Sugar' is"),
        ("sugar", {f"suger_{item}": [1] for item in DRINKS}, None, "but 'suger_Cola' is"),
        ("sugar", {"sugar_tea": [3]}, None, "but 'sugar_tea' is"),
        ("sugar", {"sugar_Tea": [3]}, None, "as sugar_Tea, but not for Milk, Cola, Juice"),
        ("sugar", {"drink": ["Tea", "Water"]}, None, "'sugar' is needed"),
        ("sugar", {"drink": ["Tea", "Milk"]}, {"drink": ["Tea"], "sugar": 1}, "'Milk' on row 1"),
        (
            "sugar",
            {"drink": DRINKS, "sugar": 1},
            {"drink": DRINKS, "sugar": [1, 1, 2, 1]},
            "'sugar' of 'Cola' is 2.0 in the table",
        ),
        ("price", {"pricee": [1, 2], "drink": DRINKS[:2]}, None, "but 'pricee' is"),
        ("price", {"price_Tea": [1]}, None, "not for Milk, Cola, Juice"),
        ("price", {"price": [1, 2]}, None, "does not say whose it is"),
        ("price", {"price": [1], **MENU}, None, "'price' is given twice"),
        ("price", {"Tea_price": [1], **MENU}, None, "a second time"),
        ("price", {**MENU, "price_Tea": ["cheap"]}, None, "is 'cheap' on row 0; give a number"),
        ("price", None, {"drink": ["Tea", "Water"], "price": 1}, "has not seen Water"),
        ("price + age", {**MENU, "age": [30, -99]}, None, "'age' has no value on row 1"),
        ("price + age", PAIRS | {"age": [40, 40, 70, 70]}, None, "'age' describes a ranker"),
        ("price + age", None, PAIRS | {"age": [1, 2, 3, 4]}, "'age' describes a ranker"),
    ],
)
def test_what_cannot_be_honoured_is_refused(formula, frame, table, message):
    frame, table = (DataFrame(part) if isinstance(part, dict) else part for part in (frame, table))
    with pytest.raises(InputError, match=message):
        fitted(formula).predict(frame, item_table=table)


@pytest.mark.parametrize(("layout", "decimal"), [("{}.000", ","), ("${},000", ".")])
def test_written_numbers_keep_the_values_that_they_had_in_the_fit(layout, decimal):
    table = survey()[DRINKS].assign(income=[layout.format(20 + n % 30) for n in range(150)])
    data = read_rankings(table, "ranks", columns=DRINKS, covariates="income", decimal=decimal)
    found = epldist.fit(data, "forward")
    plain = DataFrame({"income": [20_000, 21_000]})
    np.testing.assert_allclose(found.predict(table[:2]).support, found.predict(plain).support)
    with pytest.raises(InputError, match=r"give (a )?number"):
        found.predict(DataFrame({"income": [layout.format(99)]}))


def test_a_slot_whose_only_item_is_misspelt_is_refused_and_a_lost_rank_is_warned_of():
    data = read_rankings(survey(), "ranks", columns=DRINKS, covariates="age")
    pair = DataFrame({"drink_a": ["Tea"], "drink_b": ["Mlik"], "age": 40})
    with pytest.raises(InputError, match="'drink_b' is 'Mlik'"):
        epldist.fit(data, "forward").predict(pair)
    with pytest.warns(UserWarning, match="NaN for 1 ranker.*mixed order"):
        epldist.fit(data, [1, 4, 2, 3]).predict(pair.assign(drink_b="Milk"))
