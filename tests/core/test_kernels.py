"""Each exact method of the likelihood, against the sum over all orderings that agree with a row."""

import itertools
import math

import numpy as np
import pytest

from epldist import Rankings
from epldist._core.likelihood import kernel as kernels
from epldist._core.likelihood.kernel import Kernel
from epldist._core.likelihood.method import Supports
from epldist._core.rows.batch import ABSENT, Rows

K = 6
FORWARD, BACKWARD, MIXED = np.arange(K), np.arange(K)[::-1], np.array([2, 5, 0, 3, 1, 4])


def random_rows(kind, rng, n=25):
    ranks = rng.permuted(np.tile(np.arange(1, K + 1), (n, 1)), axis=1)
    if kind in ("tops", "threes"):
        ranks *= ranks <= (rng.integers(1, K, (n, 1)) if kind == "tops" else 3)
    elif kind != "complete":
        ranks = np.where(ranks == 1, 1, rng.integers(2, 5, (n, K)))
    if kind == "subsets":
        ranks *= (ranks == 1) | (rng.random((n, K)) < 0.7)
    meaning = "subset" if kind == "subsets" else "top"
    return Rankings.from_ranks(ranks, None, rng.integers(1, 5, n), incomplete=meaning)._batch()


def paths(rows, row, support, sharpness):
    """Yield each stage order that agrees with a row, with its probability."""
    present = rows.slot_blocks[0, :, row] != ABSENT
    items, blocks = rows.orders[0, present, row], rows.slot_blocks[0, present, row]
    ties = [np.flatnonzero(blocks == block) for block in np.unique(blocks)]
    places, powers = np.concatenate(ties), (support ** sharpness[:, None]).tolist()
    for choice in itertools.product(*(itertools.permutations(items[tie]) for tie in ties)):
        order = np.empty(len(items), int)
        order[places] = sum(choice, ())
        left = [[powers[t][item] for item in order[t:].tolist()] for t in range(len(order))]
        yield order, math.prod(own[0] / sum(own) for own in left)


def literal_logp(rows, support, sharpness):
    each = range(rows.n_rows)
    return np.log([sum(p for _, p in paths(rows, row, support, sharpness)) for row in each])


CASES = [
    *itertools.product(["complete", "tops", "threes", "ties"], [FORWARD, BACKWARD, MIXED]),
    *itertools.product(["subsets"], [FORWARD, BACKWARD]),
]


@pytest.fixture(params=itertools.product(CASES, [False, True], [False, True]), ids=str)
def case(request, monkeypatch):
    (kind, rho), dampened, tables = request.param
    monkeypatch.setattr(kernels, "_TRIPLES", -(10**6))
    if not tables:
        monkeypatch.setattr(kernels, "MOST_FOR_SETS", 0)
    rng = np.random.default_rng(0)
    rows = random_rows(kind, rng).in_order(rho[None])
    sharpness = rng.uniform(0.1, 1, K) if dampened else np.ones(K)
    support = rng.dirichlet(np.ones(K))
    supports = Supports(support[None], sharpness[None] if dampened else None)
    return Kernel(rows, dampened, reused=True), supports, support, sharpness


@pytest.mark.slow
def test_values_and_gradients(case):
    kernel, supports, support, sharpness = case
    rows, weights, h = kernel.rows, kernel.rows.weights[0], 1e-6 * np.eye(K)
    exact = literal_logp(rows, support, sharpness)
    logp, backward = kernel.evaluate(supports)
    assert logp[0] == pytest.approx(exact)
    value, gradients = kernel.loglik_and_gradient(supports)
    assert value[0] == pytest.approx(exact @ weights)
    scores = kernel.scores(supports)
    by_item = [(literal_logp(rows, support * (1 + e), sharpness) - exact) / 1e-6 for e in h]
    assert scores[0][0] == pytest.approx(np.array(by_item), abs=1e-5)
    for total in (
        gradients,
        backward(rows.weights),
        kernel.loglik_and_gradient(supports, with_value=False)[1],
    ):
        assert total.table[0] == pytest.approx(scores[0][0] @ weights)
    if supports.sharpness is not None:
        by_stage = [(literal_logp(rows, support, sharpness + e) - exact) / 1e-6 for e in h]
        assert scores[1][0] == pytest.approx(np.array(by_stage), abs=1e-4)
        assert gradients.sharpness[0] == pytest.approx(scores[1][0] @ weights)


@pytest.mark.slow
def test_information_is_the_change_of_the_gradient(case):
    kernel, supports, *_ = case

    def gradient(change):
        moved = supports._replace(table=supports.table * np.exp(change))
        return kernel.loglik_and_gradient(moved)[1].table[0]

    exact = np.array([gradient(-h) - gradient(h) for h in 1e-5 * np.eye(K)]) / 2e-5
    assert kernel.information(supports)[0] == pytest.approx(exact, abs=1e-4)


@pytest.mark.slow
def test_counts_are_those_expected_given_the_rows(case):
    kernel, supports, support, sharpness = case
    counts, pairs = np.zeros((2, K, K)), np.zeros((2, K, K, K))
    for row, weight in enumerate(kernel.rows.weights[0]):
        found = list(paths(kernel.rows, row, support, sharpness))
        for order, chance in found:
            share = weight * chance / sum(p for _, p in found)
            for t, item in enumerate(order):
                own = support ** sharpness[t]
                counts[0, t, item] += share
                counts[1, t, order[t:]] += share * own[order[t:]] / own[order[t:]].sum()
                for other in order[t + 1 :]:
                    pairs[0, : t + 1, item, other] += share
                    pairs[1, : t + 1, item, other] += share * own[item] / (own[item] + own[other])
                    pairs[1, : t + 1, other, item] += share * own[other] / (own[item] + own[other])
    seen, firsts = kernel.tallies(supports)
    assert seen[:, 0] == pytest.approx(counts[: len(seen)], abs=1e-8)
    assert firsts[:, 0] == pytest.approx(pairs[: len(seen), : K - 1], abs=1e-8)


@pytest.mark.parametrize(("kind", "rho"), [(k, r) for k, r in CASES[3:] if r is not MIXED])
def test_large_ties_by_their_integral(kind, rho, monkeypatch):
    rng = np.random.default_rng(1)
    rows, supports = random_rows(kind, rng).in_order(rho[None]), Supports(rng.dirichlet([1] * K, 1))
    exact = Kernel(rows)
    expected = [exact.evaluate(supports)[0], exact.information(supports), *exact.tallies(supports)]
    monkeypatch.setattr(kernels, "MAX_TIED", 0)
    monkeypatch.setattr(kernels, "MOST_FOR_SETS", 0)
    monkeypatch.setattr(kernels, "_CHEAP_TIES", 0)
    kernel = Kernel(rows)
    assert kernel.evaluate(supports)[0] == pytest.approx(expected[0])
    assert kernel.information(supports) == pytest.approx(expected[1], abs=1e-4)
    counts, pairs = kernel.tallies(supports)
    assert counts.sum(axis=2) == pytest.approx(expected[2].sum(axis=2))
    # A tie that ends a row is left out of the pairs, since it tells nothing of them.
    gaps = [
        table - (table + table.mT) * supports.table.T / (supports.table + supports.table.T)
        for table in (pairs[0, 0, 0], expected[3][0, 0, 0])
    ]
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)


def test_counts_stay_exact_over_many_rows_with_large_weights():
    rng = np.random.default_rng(0)
    orders = rng.permuted(np.tile(np.arange(3, dtype=np.uint8)[:, None], 150_001), axis=0)
    weights, stages = rng.integers(0, 60, 150_001), np.argsort(orders, axis=0)
    counts, pairs = Kernel(Rows.of(orders.T, weights, 3)).tallies(Supports(np.ones((1, 3))))
    for t, i, j in itertools.product(range(2), range(3), range(3)):
        assert pairs[0, 0, t, i, j] == weights @ ((stages[i] >= t) & (stages[i] < stages[j]))
        assert counts[0, 0, t, i] == weights @ (stages[i] == t)
