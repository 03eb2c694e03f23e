"""The sharpness and heterogeneity tests, and the likely reason that they give."""

import itertools

import numpy as np
import pytest

import epldist
from epldist import EPL, Mixture, Rankings, check, simulate, summarise

BOTH = ["sharpness", "heterogeneity"]
quiet = pytest.mark.filterwarnings("ignore::epldist.BoundaryWarning")


def literal(stage_orders, weights, support, n_known=None):
    """Return both statistics, one ranker and one stage at a time."""
    k, theta = len(support), np.log(support)
    (u, v), (outer, info) = np.zeros((2, k)), np.zeros((2, k, k))
    for row, weight in zip(stage_orders, weights, strict=True):
        score = np.zeros(k)
        for t in range(n_known or k):
            chance = support * np.isin(np.arange(k), row[t:])
            chance /= chance.sum()
            u[t] += weight * (theta[row[t]] - chance @ theta)
            v[t] += weight * (chance @ (theta - chance @ theta) ** 2)
            score += np.eye(k)[row[t]] - chance
            info += weight * (np.diag(chance) - np.outer(chance, chance))
        outer += weight * np.outer(score, score)
    c = np.array([sum(1 / (k - s) for s in range(t + 1)) for t in range(k)])
    c -= c @ v / v.sum()
    pairs = itertools.combinations(range(k), 2)
    white = sum((outer - info)[i, j] ** 2 / (info[i, i] * info[j, j]) for i, j in pairs)
    return np.array([(c @ u) ** 2 / (c**2 @ v), white])


def test_each_equals_its_formula_whatever_the_labels_and_the_order_of_rows():
    data = simulate("thurstone", 6, 120, rng=1)[0]
    result = check(data, BOTH, 1)
    rows = (data.orderings - 1)[:, result.rho.values - 1]
    assert result.statistic.values == pytest.approx(
        literal(rows, data.counts, result.support.values)
    )
    other = Rankings.from_ranks(data.ranks[::-1, [3, 1, 5, 0, 2, 4]], counts=data.counts[::-1])
    assert check(other, BOTH, 1).statistic.values == pytest.approx(result.statistic.values)


def test_forward_tops_use_the_choices_that_were_seen():
    data = simulate("thurstone", 6, 120, rng=2)[0]
    result = check(data._top(3), BOTH, 1, rho="forward")
    expected = literal(data.orderings - 1, data.counts, result.support.values, 3)
    assert result.statistic.values == pytest.approx(expected, rel=1e-5)


def test_a_mixture_adds_its_groups():
    data = simulate("two_groups", 4, 400, rng=3, spread=1.5)[0]
    found = epldist.fit_mixture(data, 2, "forward")
    shares = found.members()[["group_1", "group_2"]].values.T * data.counts
    expected = sum(map(literal, [data.orderings - 1] * 2, shares, found.support))
    assert check(data, BOTH, 1, groups=found).statistic.values == pytest.approx(expected)


@quiet
@pytest.mark.parametrize("counts", [[2] * 24, [90, 1, 1] + [0] * 20 + [1], [9, 4] + [0] * 22])
def test_uniform_near_unanimous_and_boundary_data_give_finite_pvalues(counts):
    data = Rankings.from_orderings(list(itertools.permutations("abcd")), counts)
    result = check(data, "all", 49, seed=1)
    assert result.test.values.tolist() == ["t_min", "top", "paired", "marginal", "iia", *BOTH]
    assert np.isfinite(result.statistic).all()
    assert ((result.pvalue > 0) & (result.pvalue <= 1)).all()


@pytest.mark.slow
@quiet
def test_both_hold_their_level():
    samples = (simulate("epl", 5, 200, rng=seed)[0] for seed in range(100))
    p = np.array([check(d, BOTH, 19, seed=n).pvalue.values for n, d in enumerate(samples)])
    assert p.mean(axis=0) == pytest.approx(0.525, abs=0.09)
    assert ((p <= 0.05).mean(axis=0) <= 0.12).all()


def dampened(powers):
    rng, theta = np.random.default_rng(1), np.linspace(1.5, -1.5, 5) * np.ones((3000, 1))
    rows = np.empty((3000, 5), int)
    for stage, power in enumerate(powers):
        rows[:, stage] = rng.gumbel(theta * power).argmax(axis=1)
        theta[np.arange(3000), rows[:, stage]] = -1e9
    return Rankings.from_orderings(rows)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (dampened([1, 0.7, 0.5, 0.3, 1]), "more random"),
        (dampened([0.3, 0.5, 0.7, 1, 1]), "less random"),
        (
            Mixture([2, 1], [EPL("forward", [6, 6, 1, 1]), EPL("forward", [1, 2, 4, 8])]).sample(
                3000, 1
            ),
            "try groups",
        ),
    ],
    ids=range(3),
)
def test_a_rejection_gets_its_likely_reason_from_the_same_replicates(data, words):
    result = check(data, None, 199, seed=1, rho="forward")
    assert words in " ".join(summarise(result, details=True).partition("Likely reason")[2].split())
    direct = check(data, BOTH, 59, seed=1, rho="forward")
    assert result.reason_pvalue.values.tolist() == direct.pvalue.values.tolist()


def test_a_function_of_ones_own_may_keep_a_name_that_is_now_built_in():
    def sharpness(data, model):
        return 7.0

    assert check(simulate("epl", 4, 50, rng=1)[0], [sharpness], 3).statistic.item() == 7
