"""Tops, ties and subsets: their likelihood and their fit, against enumeration."""

import itertools

import literal
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

from epldist import EPL, BoundaryWarning, InputError, Rankings, fit, reference_order, simulate

quiet = pytest.mark.filterwarnings("ignore::epldist.BoundaryWarning")


def sample(k, n, seed, tie=0.0, sizes=None, incomplete="top", model="epl"):
    data, truth = simulate(model, k, n, rng=seed)
    rows = literal.hidden(literal.rows(data), np.random.default_rng(seed), tie, sizes)
    return Rankings.from_orderings(rows, incomplete=incomplete, items=range(k)), truth


def loglik(data, rho, theta):
    p = np.exp(theta)
    return data.counts @ np.log(
        [literal.partial_probability(r, rho, p) for r in literal.blocks(data)]
    )


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(3, 7), st.sampled_from([1, 12]), st.booleans())
def test_probabilities_are_sums_over_the_orderings_that_agree(seed, m, spread, subsets):
    rng = np.random.default_rng(seed)
    k = m + 2 * subsets
    rows = literal.hidden([rng.permutation(k)[:m] for _ in range(6)], rng, 0.45)
    data = Rankings.from_orderings([*rows, range(m)], incomplete="subset", items=range(k))
    p = np.exp(rng.normal(0, spread, k))
    for rho in (rng.permutation(m) + 1, "forward", "backward"):
        exact = np.log([literal.partial_probability(row, rho, p) for row in literal.blocks(data)])
        assert EPL(rho, p, range(k)).logpmf(data) == pytest.approx(exact, abs=1e-8)


def test_twelve_tied_items_under_any_order_and_more_under_a_plain_one():
    rng = np.random.default_rng(0)
    for k, rho in ((13, rng.permutation(13) + 1), (40, "backward"), (100, "forward")):
        model = EPL(rho, np.exp(rng.normal(size=k)))
        firsts = Rankings.from_orderings([[item] for item in model.items], incomplete="top")
        assert np.exp(model.logpmf(firsts)) == pytest.approx(model.marginals().values[0], rel=1e-4)
    # With equal supports all orderings are alike, and a tie's chance is a count of them.
    halves = Rankings.from_orderings([[set(range(30)), set(range(30, 90))]], incomplete="top")
    exact = -np.log(special.comb(90, 30))
    assert EPL("forward", np.ones(90)).logpmf(halves) == pytest.approx(exact, abs=1e-7)


def test_supports_far_apart_do_not_overflow():
    p, row = np.array([1, 1e-60, 1e-90, 1e-120, 1e-100]), [[0, 1], [2, 3], [4]]
    data = Rankings.from_orderings([list(map(set, row))], incomplete="top")
    exact = literal.partial_probability(row, [1, 3, 2, 5, 4], p)
    assert EPL([1, 3, 2, 5, 4], p).logpmf(data) == pytest.approx(np.log(exact))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "rho"),
    [
        ({"sizes": [1, 2, 4]}, [2, 4, 1, 3]),
        ({"tie": 0.4}, [3, 1, 4, 2]),
        ({"sizes": [3], "incomplete": "subset"}, [2, 3, 1]),
        ({"sizes": [2, 3, 4], "tie": 0.2, "incomplete": "subset"}, "backward"),
    ],
)
def test_the_fit_and_its_errors_are_a_general_optimisers(shape, rho):
    data, _ = sample(4, 150, 1, **shape)
    result = fit(data, rho)

    def loss(support):
        return -loglik(data, rho, np.log([*support, 1 - sum(support)]))

    best = optimize.minimize(lambda x: -loglik(data, rho, np.r_[0, x]), np.zeros(3))
    assert (result.loglik, result.boundary) == (pytest.approx(-best.fun, abs=1e-6), False)
    at, steps = result.support[:3], 1e-4 * np.eye(3)
    bend = [
        [loss(at + a + b) - loss(at + a - b) - loss(at - a + b) + loss(at - a - b) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.linalg.inv(np.array(bend) / 4e-8).diagonal())
    assert result.support_se[:3] == pytest.approx(errors, rel=1e-3)


@pytest.mark.slow
def test_errors_of_large_ties_follow_the_curvature():
    data, _ = sample(16, 300, 0, sizes=[2, 3])
    result = fit(data, "backward")
    theta, steps = np.log(result.support), 1e-3 * np.eye(16)

    def value(x):
        return EPL("backward", np.exp(x), data.items).logpmf(data) @ data.counts

    bend = np.zeros((16, 16))
    for i, j in itertools.combinations(range(16), 2):
        # A shift of all log-supports changes nothing, so one difference a pair is enough.
        both, apart = steps[i] + steps[j], steps[i] - steps[j]
        change = value(theta + both) + value(theta - both) - value(theta + apart)
        bend[i, j] = bend[j, i] = (change - value(theta - apart)) / 4e-6
    jacobian = np.diag(result.support) - np.outer(result.support, result.support)
    covariance = jacobian @ np.linalg.pinv(np.diag(bend.sum(axis=1)) - bend, 1e-8) @ jacobian
    assert result.support_se == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-3)


@pytest.mark.slow
@quiet
@pytest.mark.parametrize(
    ("k", "n", "shape"),
    [
        (7, 60, {"tie": 0.3}),
        (9, 400, {"sizes": [2, 4, 6]}),
        (14, 100, {"tie": 0.1}),
        (8, 9000, {"sizes": [5]}),
    ],
)
def test_the_search_is_no_worse_than_the_true_order(k, n, shape):
    data, truth = sample(k, n, k, **shape)
    result = fit(data)
    assert result.loglik >= fit(data, truth["rho"]).loglik - 1e-3
    assert [result.forward_loglik, result.backward_loglik] == pytest.approx(
        [fit(data, rho).loglik for rho in ("forward", "backward")], abs=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k", "top", "n", "seed"), [(8, 3, 5000, 113), (10, 4, 2000, 20), (10, 4, 2000, 33)]
)
def test_short_tops_whose_support_has_lesser_peaks_still_reach_the_true_order(k, top, n, seed):
    data, truth = simulate("epl", k, n, seed)
    tops = data._top(top)
    assert fit(tops).loglik >= fit(tops, truth["rho"]).loglik - 1e-3


def test_positions_below_every_top_keep_a_plain_order():
    rows = EPL("backward", 2.0 ** np.arange(6)).sample(20_000, 0)
    result = fit(Rankings.from_orderings(rows.orderings[:, :3], rows.counts, incomplete="top"))
    assert (result.rho.tolist(), result.exhaustive) == ([6, 5, 4, 3, 2, 1], True)
    assert "Positions 4, 5, 6 are tied in every row" in repr(result)


def test_too_many_tied_items_leave_forward_and_backward():
    data, _ = sample(15, 200, 0, sizes=[2])
    result = fit(data)
    assert result.loglik == pytest.approx(max(result.forward_loglik, result.backward_loglik))
    assert "13 tied or unranked items, more than 12, so only the forward" in repr(result)
    with pytest.raises(InputError, match="a general rho allows 12; give forward or backward"):
        fit(data, np.roll(np.arange(1, 16), 1))


@pytest.mark.slow
def test_thousands_of_items_in_small_subsets():
    rng = np.random.default_rng(0)
    theta = rng.normal(0, 0.5, 600)
    offered = rng.permuted(np.tile(np.arange(600), (100, 1)), axis=1)
    offered = offered.reshape(-1, 5)
    rows = np.take_along_axis(offered, np.argsort(-rng.gumbel(theta[offered]), axis=1), axis=1)
    result = fit(Rankings.from_orderings(rows, incomplete="subset"), "forward")
    errors = np.log(result.support) - np.log(special.softmax(theta))
    assert np.std(errors / (result.support_se / result.support)) == pytest.approx(1, abs=0.1)


def test_items_with_no_finite_support_and_separate_parts_are_named():
    cycle = [list("abc"), list("cba"), list("bac")]
    with pytest.warns(
        BoundaryWarning, match=r"choose \[z\] before the rest.*\[z\] always came last"
    ):
        result = fit(Rankings.from_orderings([*cycle, list("abz")], incomplete="subset"), "forward")
    assert np.isfinite([result.loglik, *result.support_se]).all()
    with pytest.warns(BoundaryWarning, match=r"2 separate parts.*\[x, y\], \[a, b, c\]"):
        fit(Rankings.from_orderings([*cycle, list("xy"), list("yx")], incomplete="subset"))


def test_a_maximum_that_ties_leave_open_is_decided_by_the_likelihood():
    data, _ = sample(4, 400, 2, sizes=[1])
    assert not fit(data, [2, 1, 3, 4]).boundary
    never = Rankings.from_orderings([[1], [2], [3]], [5, 4, 3], incomplete="top", items=range(1, 5))
    with pytest.warns(BoundaryWarning, match=r"\[4\]"):
        assert fit(never, [2, 1, 3, 4]).boundary


def test_ranks_orderings_and_both_meanings():
    rows = [["a", {"b", "c"}], ["d", "a", "b"]]
    top, subset = (Rankings.from_orderings(rows, incomplete=way) for way in ("top", "subset"))
    assert top.ranks.tolist() == [[1, 2, 2, 4], [2, 3, 4, 1]]
    assert subset.ranks.tolist() == [[1, 2, 2, 0], [2, 3, 0, 1]]
    assert subset.orderings.tolist() == rows
    assert subset == Rankings.from_ranks(
        [[1, 2.5, 2.5, np.nan], [2, 3, 0, 1]], "abcd", incomplete="subset"
    )
    assert "a > {b, c} > d" in repr(top)
    assert not top.is_complete
    assert Rankings.from_orderings([[1, 2], [3, 1, 2]], incomplete="top").is_complete


RAGGED = Rankings.from_orderings([[1, 2], [3, 2, 1], [1, 4, 3]], incomplete="subset")


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Rankings.from_orderings([[1, {1, 2}, 3]], incomplete="top"), "repeats item 1"),
        (lambda: Rankings.from_orderings([[1, {2, 3}]]), "incomplete=.top."),
        (lambda: Rankings.from_orderings([[1], [2], [3]], incomplete="subset"), "no row compares"),
        (lambda: Rankings.from_orderings([range(101)], incomplete="subset"), "limit of 100"),
        (
            lambda: Rankings.from_orderings(np.arange(2002).reshape(-1, 2), incomplete="subset"),
            "2,000",
        ),
        (lambda: Rankings.from_ranks([[1, 2, 9]], incomplete="top"), "from 1 to 3"),
        (lambda: fit(RAGGED, [2, 1, 3]), "differ in size .2 to 3 items.*forward or backward"),
        (lambda: fit(RAGGED, "forwards"), "'forward', 'backward' or a list"),
        (lambda: reference_order(RAGGED, "pca"), "incomplete rankings hide"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
