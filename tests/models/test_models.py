"""Probabilities, marginals and samplers, against enumeration."""

import itertools
import math

import literal
import numpy as np
import pytest
from scipy import special, stats

import epldist
from epldist import EPL, InputError, Rankings, simulate

RHO, SUPPORT = [2, 5, 1, 4, 3], np.array([0.15, 0.4, 0.12, 0.08, 0.25])
ALL = list(itertools.permutations(range(5)))


def assert_follows(samples, weights):
    seen = dict.fromkeys(ALL, 0)
    for data in samples:
        for row, count in zip(data.orderings - 1, data.counts, strict=True):
            seen[tuple(row)] += count
    expected = np.array(weights) / sum(weights) * sum(seen.values())
    assert stats.chisquare(list(seen.values()), expected).pvalue > 1e-3


def test_logpmf_is_the_product_over_stages():
    values = EPL(RHO, SUPPORT).logpmf(Rankings.from_orderings(np.array(ALL) + 1))
    assert np.exp(values) == pytest.approx([literal.probability(o, RHO, SUPPORT) for o in ALL])


def test_logpmf_matches_items_by_label():
    model = EPL([1, 2, 3], [5, 3, 2], items=["z", "y", "x"])
    assert np.exp(model.logpmf(Rankings.from_orderings([["z", "y", "x"]]))) == pytest.approx(0.3)
    with pytest.raises(InputError, match="the model's items are z, y, x"):
        model.logpmf(Rankings.from_orderings([["a", "y", "x"]]))


@pytest.mark.parametrize(("size", "times"), [(100, 500), (50_000, 1)], ids=["clocks", "counts"])
def test_epl_samples_follow_the_model(size, times):
    rng = np.random.default_rng(0)
    samples = [EPL(RHO, SUPPORT).sample(size, rng) for _ in range(times)]
    assert_follows(samples, [literal.probability(o, RHO, SUPPORT) for o in ALL])


def test_a_sample_drawn_in_several_runs_has_the_right_marginals():
    model = EPL(np.arange(12, 0, -1), np.arange(1, 13))
    data = model.sample(40_000, rng=0)
    seen = np.array([data.counts @ (data.ranks == place) for place in range(1, 13)])
    expected = 40_000 * model.marginals().values
    assert np.abs((seen - expected) / np.sqrt(expected)).max() < 4


@pytest.mark.parametrize("k", [3, 4, 6, 9, 12])
@pytest.mark.parametrize("spread", [0, 1, 4, 12])
def test_marginals_are_accurate_in_every_cell(k, spread):
    rng = np.random.default_rng([k, spread])
    model = EPL(rng.permutation(k) + 1, np.exp(spread * rng.normal(size=k)))
    exact = literal.marginals(model.rho, model.support)
    np.testing.assert_allclose(model.marginals().values, exact, rtol=1e-4, atol=1e-289)


@pytest.mark.parametrize("k", [5, 20, 50, 100])
@pytest.mark.parametrize("odd", [1e-9, 0.01, 1, 30, 1e3])
def test_marginals_with_many_items_match_a_closed_form(k, odd):
    # One item of weight `odd` among items of weight 1 is passed over with a known chance.
    others = np.arange(k - 1, -1, -1)
    exact = np.cumprod(np.r_[1, (others / (others + odd))[:-1]]) * odd / (others + odd)
    table = EPL(np.arange(1, k + 1), [odd] + [1] * (k - 1)).marginals()
    np.testing.assert_allclose(table.sel(item=1), exact, rtol=1e-4)
    np.testing.assert_allclose(table.sum("item"), 1, rtol=1e-4)


def kendall(ordering, centre):
    return sum(centre.index(a) > centre.index(b) for a, b in itertools.combinations(ordering, 2))


def cayley(ordering, centre):
    ordering, swaps = list(ordering), 0
    for place, item in enumerate(centre):
        if (other := ordering.index(item)) != place:
            ordering[other], swaps = ordering[place], swaps + 1
        ordering[place] = item
    return swaps


def hamming(ordering, centre):
    return sum(a != b for a, b in zip(ordering, centre, strict=True))


@pytest.mark.parametrize("distance", [kendall, cayley, hamming])
@pytest.mark.parametrize("theta", [0, 0.2, 0.7])
def test_mallows_samples_follow_the_enumerated_distribution(distance, theta):
    centre = [2, 0, 3, 4, 1]
    name = f"mallows_{distance.__name__}"
    data, _ = simulate(name, 5, 100_000, rng=0, centre=np.array(centre) + 1, theta=theta)
    assert_follows([data], [math.exp(-theta * distance(o, centre)) for o in ALL])


@pytest.mark.parametrize("name", ["mallows_kendall", "mallows_cayley", "mallows_hamming"])
def test_a_very_concentrated_mallows_model_gives_its_centre(name):
    data, truth = simulate(name, 100, 20, rng=0, theta=1000)
    assert data.orderings.tolist() == [truth["centre"].tolist()]


def test_thurstone_has_normal_pairwise_probabilities():
    means, n = np.array([0.0, 0.4, -1, 1.5]), 100_000
    data, _ = simulate("thurstone", 4, n, rng=0, means=means, variance=2)
    for i, j in itertools.combinations(range(4), 2):
        chance = special.ndtr((means[i] - means[j]) / 2)
        wins = int(data.counts @ (data.ranks[:, i] < data.ranks[:, j]))
        assert stats.binomtest(wins, n, chance).pvalue > 1e-3


@pytest.mark.parametrize(
    ("rho", "support", "message"),
    [
        ([1, 1, 3], [1, 1, 1], "lacks 2"),
        ([0, 1, 2], [1, 1, 1], "permutation of 1 to 3"),
        ([1, 2], [1, 1], "at least 3 items"),
        ([1, 2, 3], [1, 0, 1], "value 2 is 0"),
        ([1, 2, 3], [1, 1, np.nan], "value 3 is nan"),
        ([1, 2, 3], [1, 1], "2 values, but 3"),
        ("abc", [1, 1, 1], "list of numbers"),
        (range(1, 102), [1] * 101, "limit of 100"),
    ],
)
def test_bad_parameters(rho, support, message):
    with pytest.raises(InputError, match=message):
        EPL(rho, support)


def test_a_sample_past_the_limit_is_refused():
    with pytest.raises(InputError, match="limit of 10,000,000"):
        EPL(RHO, SUPPORT).sample(10**12)


def test_new_rankings_may_lack_items_and_have_a_membership():
    names = ["a", "b", "c", "d"]
    one, other = (epldist.EPL(rho, [4, 3, 2, 1], names) for rho in ("forward", "backward"))
    new = epldist.Rankings.from_orderings([["d", "a", "b"]])
    assert np.exp(one.logpmf(new)) == pytest.approx(1 / 8 * 4 / 7)
    assert np.exp(other.logpmf(new)) == pytest.approx(3 / 8 * 4 / 5)
    joint = np.array([3 * 4 / 56, 12 / 40])
    membership = epldist.Mixture([3, 1], [one, other]).membership(new)
    assert membership[0] == pytest.approx(joint / joint.sum())
    with pytest.raises(epldist.InputError, match="fills 4 positions"):
        epldist.EPL([2, 4, 1, 3], [4, 3, 2, 1], names).logpmf(new)
