"""What a formula takes as levels, their order, and terms that look at other rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import epldist
from epldist import InputError, read_rankings
from epldist._models.encoding import Encoding

ITEMS, SIZES, N = list("abcd"), ["small", "medium", "large"], 90


def survey():
    rng = np.random.default_rng(0)
    price, age = rng.normal(size=(N, 4)), rng.integers(20, 70, N)
    ranks = np.argsort(np.argsort(-rng.gumbel(np.array([0, 1, 0, -1]) - price))) + 1
    rankers = {"person": np.arange(N), "age": age, "age_group": age // 25}
    rankers["size"] = rng.choice(SIZES, N)
    table = pd.DataFrame({name: np.repeat(values, 4) for name, values in rankers.items()})
    return table.assign(item=ITEMS * N, rank=ranks.ravel(), price=price.ravel())


def read(table, formula):
    return read_rankings(table, "long", columns="person,item,rank", covariates=formula)


def fit(table, formula):
    return epldist.fit(read(table, formula), "forward", base="a")


def encoding(table, formula):
    extras, present = read(table, formula)._extras, np.ones((N, 4), bool)
    return Encoding(formula, extras.variables, present, np.ones(N), str, extras.levels)


def encoded(own, **variables):
    """Return the traits of some rankers, in the units of the formula."""
    columns = {name: np.array(values)[:, None] for name, values in variables.items()}
    present = np.ones((max(map(len, columns.values())), 4), bool)
    return own.encode(columns, present, str)[0] * own._scale + own._centre


def as_in_release_3(own, **levels):
    del own._recipe, own._orders
    own._levels |= levels
    return pickle.loads(pickle.dumps(own))


@pytest.mark.parametrize(
    ("formula", "name", "levels"),
    [
        ("age + C(age_group)", "age", None),
        ("age + C(age_group)", "age_group", [0, 1, 2]),
        ("C( `age_group` , contr.sum)", "age_group", [0, 1, 2]),
        ("C(age > 50)", "age", None),
        ("size", "size", sorted(SIZES)),
        ("I(size == 'small')", "size", sorted(SIZES)),
        (f"C(size, levels={SIZES})", "size", SIZES),
    ],
)
def test_levels_are_those_that_formulaic_takes(formula, name, levels):
    own = encoding(survey(), formula)
    assert own.levels(name) == levels
    assert as_in_release_3(own, age={20.0, 21.0}).levels(name) == levels


def test_a_name_inside_another_is_still_a_number():
    table = survey().astype({"age": object})
    assert encoded(encoding(table, "C(age > 50)"), age=[50.5]).item() == pytest.approx(1)
    table.loc[:3, "age"] = "old"
    with pytest.raises(InputError, match="'old' under age; the rest are numbers"):
        read(table, "age + C(age_group)")


@pytest.mark.parametrize("kind", ["frame", "parquet", "stata", "spss", "r"])
def test_the_order_of_levels_is_kept(kind, tmp_path):
    table, source = survey(), tmp_path / "file"
    table["size"] = pd.Categorical(table["size"], ["tiny", *SIZES])
    if kind == "frame":
        source = table
    elif kind == "parquet":
        pytest.importorskip("pyarrow")
        table.to_parquet(source)
    elif kind == "stata":
        table.to_stata(source, write_index=False)
    elif kind == "spss":
        labels = {"size": dict(enumerate(["tiny", *SIZES]))}
        coded = table.assign(size=table["size"].cat.codes.astype(float))
        pytest.importorskip("pyreadstat").write_sav(coded, source, variable_value_labels=labels)
    else:
        pytest.importorskip("rdata").write_rds(source, table.astype({"item": "category"}))
    own = encoding(source, "size")
    assert (own.levels("size"), own.names) == (SIZES, ["size[T.medium]", "size[T.large]"])
    linear = encoded(encoding(source, "C(size, contr.poly)"), size=np.array(SIZES, object))[:, 0]
    assert linear == pytest.approx(np.array([-1, 0, 1]) / 2**0.5)


def test_a_categorical_of_numbers_is_levels_unless_it_is_computed_with():
    table = survey()
    table["age_group"] = pd.Categorical(table.age_group, [2, 1, 0])
    assert encoding(table, "age_group").levels("age_group") == ["2", "1", "0"]
    assert encoding(table, "C(age_group)").levels("age_group") == [2, 1, 0]
    assert encoding(table, "I(age_group**2)").levels("age_group") is None


def test_levels_with_a_unit_are_in_the_order_of_their_numbers_for_a_trend():
    table = survey().replace({"small": "5 mg", "medium": "10 mg", "large": "20 mg"})
    assert encoding(table, "C(size, contr.poly)").levels("size") == ["5 mg", "10 mg", "20 mg"]


@pytest.mark.parametrize(
    ("formula", "literal"),
    [
        ("I(age - np.mean(age))", lambda x, fitted: x - fitted.mean()),
        ("I(age / age.max())", lambda x, fitted: x / fitted.max()),
        ("I(`my age` / `my age`.max())", lambda x, fitted: x / fitted.max()),
        ("C(age > np.median(age))", lambda x, fitted: x > np.median(fitted)),
        ("center(age / np.ptp(age))", lambda x, fitted: (x - fitted.mean()) / np.ptp(fitted)),
        ("center(age)", lambda x, fitted: x - fitted.mean()),
        ("scale(age, ddof=0)", lambda x, fitted: (x - fitted.mean()) / fitted.std()),
    ],
)
def test_summaries_keep_their_fitted_values(formula, literal):
    name = "my age" if "my age" in formula else "age"
    own = pickle.loads(pickle.dumps(encoding(survey().rename(columns={"age": name}), formula)))
    for ages in ([30.0], [60.0, 61.5, 25.0]):
        expected = literal(np.array(ages), survey().age.to_numpy()) * 1.0
        assert encoded(own, **{name: ages})[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize("formula", ["poly(age, 2)", "bs(age, df=4)", "np.log(age)"])
def test_transforms_give_a_ranker_the_same_values_alone(formula):
    own, ages = encoding(survey(), formula), survey().age.to_numpy(float)[::4]
    fitted = own.arrays[0] * own._scale + own._centre
    assert encoded(own, age=ages[:1]) == pytest.approx(fitted[:1])
    assert encoded(as_in_release_3(own), age=ages[:1]) == pytest.approx(fitted[:1])


@pytest.mark.parametrize("term", ["age.rank()", "age.groupby(age // 25).transform('mean')"])
def test_other_terms_of_the_batch_are_fitted_and_not_predicted(term):
    formula = f"I(age - {term})"
    found = fit(survey(), formula)
    assert found.model.logpmf(read(survey(), formula)).sum() == pytest.approx(found.loglik)
    with pytest.raises(InputError, match="depends on the other rows"):
        found.predict(pd.DataFrame({"age": [30]}))


@pytest.mark.parametrize("formula", ["I(age - np.mean(age))", "I(age + age.rank())"])
def test_an_old_fit_refuses_what_it_cannot_compute(formula):
    with pytest.raises(InputError, match="depends on the other rows"):
        encoded(as_in_release_3(encoding(survey(), formula)), age=[30.0])


@pytest.mark.parametrize("formula", ["0 + price", "price - 1"])
def test_no_intercept_means_no_constants(formula):
    table = survey()
    price = table.sort_values(["person", "rank"]).price.to_numpy().reshape(N, 4)

    def loss(b):
        return sum(
            (special.logsumexp(b * price[:, t:], 1) - b * price[:, t]).sum() for t in range(3)
        )

    found, best = fit(table, formula), optimize.minimize_scalar(loss)
    assert found.coefficients.estimate.to_dict() == pytest.approx({"price": best.x}, abs=1e-4)
    assert found.loglik == pytest.approx(-best.fun)
    with pytest.raises(InputError, match=r"'age' describes the rankers.*0 \+ or - 1"):
        fit(table, f"{formula} + age")


def test_a_fit_follows_the_order_of_a_categorical():
    table = survey().astype({"size": pd.CategoricalDtype(SIZES, ordered=True)})
    assert "size[T.medium]:b" in fit(table, "size").coefficients.index
    assert fit(table, "size").to_dataset().effect_value.values[0, :3].tolist() == SIZES
    table["code"] = table["size"].cat.codes
    by_name, by_number = (fit(table, f"C({name}, contr.poly)") for name in ("size", "code"))
    np.testing.assert_allclose(by_name.coefficients, by_number.coefficients, atol=1e-6)


def test_a_term_that_cannot_be_predicted_is_still_summarised():
    text = epldist.summarise(fit(survey(), "I(price - price.rank())"), details=True)
    assert ("does it matter?" in text, "expected rank changes" in text) == (True, False)
