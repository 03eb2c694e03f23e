"""Counting, p-values and the fit of the support, below the labelled layer."""

import itertools

import numpy as np
import pytest

from epldist._core.batch import ByStage
from epldist._core.pvalues import pvalues
from epldist._core.sampling import Sampler
from epldist._core.support import fit_support


def test_a_bad_preconditioner_or_start_does_not_change_the_answer():
    batch = Sampler(np.geomspace(1, 1e-3, 8), 40).draw([np.random.default_rng(0)] * 20, 20)
    plain = fit_support(batch)
    for start, inverse in ((np.linspace(-40, 40, 8), 50 * np.eye(8)), (np.zeros(8), -np.eye(8))):
        other = fit_support(ByStage(batch.orders, batch.weights), start, inverse)
        np.testing.assert_allclose(other.theta, plain.theta, atol=1e-3)
        assert other.boundary.tolist() == plain.boundary.tolist()


def test_counts_stay_exact_over_many_rows_with_large_weights():
    rng = np.random.default_rng(0)
    orders = rng.permuted(np.tile(np.arange(3, dtype=np.uint8)[:, None], 150_001), axis=0)
    weights = rng.integers(0, 60, 150_001)
    batch, stages = ByStage(orders[None], weights[None] * 1.0), np.argsort(orders, axis=0)
    for t, i, j in itertools.product(range(2), range(3), range(3)):
        assert batch.pairs[0, t, i, j] == weights @ ((stages[i] >= t) & (stages[i] < stages[j]))
        assert batch.counts[0, t, i] == weights @ (stages[i] == t)


def test_pvalues_follow_their_definition():
    pool = np.random.default_rng(0).integers(0, 30, (200, 3)) * 0.1
    each = np.array([(pool >= row).mean(axis=0) for row in pool])
    noisy = pool * (1 + 1e-7 * np.random.default_rng(1).normal(size=pool.shape))
    found, combined = pvalues(noisy[0], noisy[1:])
    assert found == pytest.approx(each[0])
    assert combined == pytest.approx(np.mean(each.min(axis=1) <= each[0].min()))
