"""Every number of a result and its JSON: what must not change it, and what it must agree with."""

import json
import re
from functools import cache

import numpy as np
import pytest
from scipy.stats import rankdata
from surveys import ITEMS, KINDS, survey

import epldist

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

OBSERVED = ("mean_rank", "n_compared", "first_share")
FORMULA = "price + age + C(region)"
READINGS = {
    "bare": {},
    "weights": {"survey_weights": "weight"},
    "covariates": {"covariates": FORMULA},
    "survey": {"covariates": FORMULA, "survey_weights": "weight", "cluster_by": "town"},
    "attributes": {"covariates": "sugar + age", "survey_weights": "weight"},
}


def compared(data, base):
    return epldist.compare(data, groups=1, factors=1)


def checked(data, base):
    """Leave out what rests on the replicates, which are other draws for other rows."""
    found = epldist.check(data, n_resamples=1, seed=1, rho="forward", base=base)
    random = ["replicates", "misplaced_by_chance", "pvalue", "combined_pvalue"]
    random += [name for name in found if name.endswith("_residual")]
    return found.assign(
        {name: found[name].copy(data=np.ones(found[name].shape)) for name in random}
    )


MODELS = {
    "forward": lambda data, base: epldist.fit(data, "forward", base=base),
    "searched": lambda data, base: epldist.fit(data, base=base),
    "dampened": lambda data, base: epldist.fit(data, "forward", dampening="free", base=base),
    "groups": lambda data, base: epldist.fit_mixture(data, 2, "forward", base=base),
    "compare": compared,
    "check": checked,
}
# Every kind of ranking meets every model, and each of those every reading.
CASES = [
    (kind, model, list(READINGS)[(row + column) % len(READINGS)])
    for row, kind in enumerate(KINDS)
    for column, model in enumerate(MODELS)
    if kind != "pairs" or model not in ("dampened", "groups")
]


@cache
def sample(kind, model, reading):
    """Return a survey in which some rankers stand twice or three times."""
    sharpness = (1, 0.6, 0.4) if model == "dampened" else (1, 1, 1)
    groups, covariates = 1 + (model == "groups"), "covariates" in READINGS[reading]
    drawn = survey(kind, 400 * groups, 1, sharpness=sharpness, groups=groups, covariates=covariates)
    counts = 1 + (drawn.rankers.age > 60) + (drawn.ranks[:, 0] == 1)
    return drawn, counts.to_numpy()


def numbers(result):
    """Return every number of a result and of its JSON, under names that say what it is of."""
    dataset = result.to_dataset() if hasattr(result, "to_dataset") else result
    found = {}
    for name, variable in dataset.data_vars.items():
        if name == "effect_value":
            for key, text in variable.to_series().items():
                found[name, *key] = text if key[0] == "region" else float(text or "nan")
        elif variable.dtype != object:
            cells = variable.to_series().items() if variable.dims else [((), variable.item())]
            found |= {(name, *np.atleast_1d(key).tolist()): value for key, value in cells}
    printed = json.loads(json.dumps(epldist.summarise(result, as_dict=True), allow_nan=False))
    items = printed.pop("items", [])

    def collect(path, value):
        if isinstance(value, list):
            by_item = path[0] in ("support", "support_se", "group_mean_rank", *OBSERVED)
            by_item &= not any(isinstance(part, list) for part in value)
            value = dict(zip(items, value, strict=True) if by_item else enumerate(value))
        if isinstance(value, dict):
            for key, part in value.items():
                collect((*path, key), part)
        elif isinstance(value, int | float):
            found[("json", *path)] = value

    for key, value in printed.items():
        collect((key,), value)
    screen = epldist.summarise(result)
    assert not re.search(r"\b(nan|inf)\b", screen + epldist.summarise(result, details=True))
    assert len(screen.splitlines()) <= 50
    # How many starts of a search met is no result, and depends on the draws of those starts.
    # Profiles are of the columns as they were written, in their own units.
    return {
        "/".join(map(str, key)).replace("#", ""): value
        for key, value in found.items()
        if not re.search("n_starts|n_reached|reason|sharpness_sign|profile", str(key))
    }


def in_other_units(found):
    """Turn numbers for an age of 12 x + 600 and a price of 100 x back into those for x."""
    found = dict(found)
    for key, value in found.items():
        parts = key.split("/")
        if parts[0] == "effect_value" and parts[1] in ("age", "price"):
            found[key] = value / 12 - 50 if parts[1] == "age" else value / 100
        elif parts[0].startswith("estimate") or parts[1:2] == ["coefficients"]:
            factor = 100 if "price" in parts else 12 if "age:" in key else 1
            found[key] = value * factor
    return found


@pytest.mark.parametrize(("kind", "model", "reading"), CASES)
def test_no_number_depends_on_how_the_data_were_written(kind, model, reading):
    drawn, counts = sample(kind, model, reading)
    repeated = drawn.take(np.arange(len(counts)).repeat(counts))
    options, rankers = READINGS[reading], repeated.rankers

    def analysed(own, base="Tea", long=False):
        return numbers(MODELS[model](own.read(long, **options), base))

    # The new names sort in another order, and stand in another.
    order = [2, 0, 3, 1]
    names = ["#" * (3 - n) + ITEMS[item] for n, item in enumerate(order)]
    renamed = repeated._replace(
        items=names, ranks=repeated.ranks[:, order], price=repeated.price[:, order]
    )
    shuffled = repeated.take(np.random.default_rng(0).permutation(len(rankers)))
    variants = {
        "shuffled, with weights scaled": analysed(
            shuffled._replace(rankers=shuffled.rankers.assign(weight=lambda t: 730 * t.weight))
        ),
        "tallied": analysed(drawn._replace(rankers=drawn.rankers.assign(count=counts))),
        "renamed": analysed(renamed, "##Tea"),
        "long": analysed(repeated, long=True),
    }
    expected = analysed(repeated)
    assert len(expected) > 40
    if "covariates" in options:
        other = repeated._replace(
            rankers=rankers.assign(age=12 * rankers.age + 600), price=100 * repeated.price
        )
        # The constants are those of an age of 0, which has moved.
        constant = re.compile(rf"(estimate\w*(/\d)?|json/coefficients)/({'|'.join(ITEMS)})\b")
        found = in_other_units(analysed(other))
        variants["other units"] = found | {k: v for k, v in expected.items() if constant.match(k)}
    for name, found in variants.items():
        assert found.keys() == expected.keys(), name
        changed = {key: (value, found[key]) for key, value in expected.items()}
        assert {key: pair for key, pair in changed.items() if differ(*pair)} == {}, name


def differ(one, other):
    if isinstance(one, str):
        return one != other
    return not np.isclose(one, other, rtol=2e-3, atol=2e-4, equal_nan=True)


def mean_ranks(ranks, weights, incomplete):
    """Count each item's mean rank from raw rows: a tie, or what lies below a top, in its middle."""
    filled = np.nan_to_num(ranks, nan=99) if incomplete == "top" else ranks
    middles = rankdata(filled, axis=1, nan_policy="omit")
    return weights @ np.nan_to_num(middles) / (weights @ np.isfinite(middles))


MIXED = [2, 4, 1, 3]
TRUTHS = {
    "forward": {},
    "mixed": {"rho": MIXED},
    "backward": {"rho": [4, 3, 2, 1]},
    "dampened": {"sharpness": (1, 0.6, 0.36)},
    "groups": {"groups": 2},
}
LARGE = [
    (kind, truth)
    for kind in KINDS
    for truth in TRUTHS
    if (kind in KINDS[:3] or truth not in ("mixed", "backward"))
    and (kind != "pairs" or truth == "forward")
]


def fitted(data, truth):
    rho = TRUTHS[truth].get("rho", "forward")
    if truth == "groups":
        return epldist.fit_mixture(data, 2, rho)
    return epldist.fit(data, rho, dampening="steady" if truth == "dampened" else None)


@pytest.mark.parametrize(("kind", "truth"), LARGE)
def test_effects_and_predictions_agree_with_the_raw_rows(kind, truth):
    # The covariates are independent, so setting one is like picking the rankers who have it.
    drawn = survey(kind, 6000 if truth == "groups" else 20_000, 2, **TRUTHS[truth])
    weights, ages = drawn.rankers.weight.to_numpy(), drawn.rankers.age.to_numpy()
    data = drawn.read(covariates=FORMULA, survey_weights="weight")
    fit = fitted(data, truth)
    result = fit.to_dataset()

    def assert_agrees(value, item, rows):
        rows = rows & np.isfinite(drawn.unhidden[:, item])
        own, w = drawn.unhidden[rows, item], weights[rows]
        mean = np.average(own, weights=w)
        error = np.sqrt(np.sum((w * (own - mean)) ** 2)) / w.sum()
        assert abs(value - mean) < 4 * error + 0.02

    checked = 0
    for (name, step), text in result.effect_value.to_series().items():
        for item in range(4) if text else ():
            rows = {
                "age": lambda value: np.abs(ages - float(value)) <= 2,
                "region": lambda value: drawn.rankers.region.to_numpy() == value,
                "price": lambda value, item=item: drawn.price[:, item] == float(value),
            }[name](text)
            assert_agrees(result.effect_rank.sel(covariate=name, step=step)[item], item, rows)
            checked += 1
    assert checked == 4 * (7 + 3 + 5)
    np.testing.assert_allclose(result.mean_rank, mean_ranks(drawn.ranks, weights, drawn.incomplete))
    some = drawn.take(np.arange(4000))
    predicted = fit.predict(some.read(covariates=FORMULA))
    assert np.nanmean(predicted.expected_rank, axis=0) == pytest.approx(
        np.nanmean(some.unhidden, axis=0), abs=0.07
    )
    assert predicted.first_place.mean("ranker").values == pytest.approx(
        (some.unhidden == 1).mean(axis=0), abs=0.03
    )


@pytest.mark.parametrize(("kind", "truth"), LARGE)
def test_supports_shares_and_counts_agree_with_the_raw_rows(kind, truth):
    drawn = survey(kind, 40_000, 3, covariates=False, **TRUTHS[truth])
    data, ones, rho = drawn.read(), np.ones(40_000), TRUTHS[truth].get("rho", [1])
    fit = fitted(data, truth)
    model = {"groups": fit} if truth == "groups" else {"rho": fit.rho, "dampening": fit.dampening}
    result = epldist.check(data, ["paired"], 1, seed=1, **model)
    np.testing.assert_allclose(result.mean_rank, mean_ranks(drawn.ranks, ones, drawn.incomplete))
    groups = [drawn.rankers.group.to_numpy() == g for g in range(1 + (truth == "groups"))]
    for rows, support in zip(groups, np.atleast_2d(result.support), strict=True):
        offered = np.isfinite(drawn.unhidden[rows]) * support
        chances = (offered / offered.sum(axis=1, keepdims=True)).mean(axis=0)
        assert chances == pytest.approx((drawn.unhidden[rows] == rho[0]).mean(axis=0), abs=0.02)
    if truth == "groups":
        assert result.weights.values == pytest.approx(np.mean(groups, axis=1), abs=0.02)
        counted = [mean_ranks(drawn.ranks, 1.0 * rows, drawn.incomplete) for rows in groups]
        assert result.group_mean_rank.values == pytest.approx(np.array(counted), abs=0.04)
    if "marginal_observed" in result:
        positions = np.arange(1, result.sizes["position"] + 1)
        counted = (drawn.unhidden == positions[:, None, None]).mean(axis=1)
        for name in ("marginal_observed", "marginal_expected"):
            assert result[name].values / 40_000 == pytest.approx(counted, abs=0.012)
    # A count in a sentence is a raw count, or its own line says that it is not.
    lines = re.findall(
        r"(\w+) is ranked (\w+) ([\d,]+) times(.*?);", epldist.summarise(result, details=True)
    )
    assert len(lines) == 3 * ("marginal_observed" in result)
    for item, place, count, remark in lines:
        position = {"first": 1, "second": 2, "third": 3, "last": result.sizes["position"]}[place]
        seen = (drawn.ranks[:, ITEMS.index(item)] == position).sum()
        assert (
            "imputed" in remark
            if kind in ("tops", "ties")
            else (count, remark) == (f"{seen:,}", "")
        )
