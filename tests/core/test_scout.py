"""The search's rough arithmetic, against the exact likelihood."""

import numpy as np
import pytest

from epldist import simulate
from epldist._core.likelihood import gradient, information, loglik, to_support
from epldist._core.moves import kick, move_gains, single_moves
from epldist._core.scout import Scout


@pytest.mark.parametrize(("k", "n", "spread"), [(7, 100, 1), (6, 40, 25), (12, 9000, 1)])
def test_values_slopes_and_gains_match_the_exact_ones(k, n, spread):
    rng, data = np.random.default_rng(k), simulate("thurstone", k, n, rng=k)[0]._batch()
    scout, rho, theta = Scout(data), rng.permutation(k), rng.normal(0, spread, (1, k))
    source, target, rearranged = single_moves(k, 4)
    batch, support = data.in_order(rho[rearranged]), np.tile(to_support(theta), (len(source), 1))
    exact = loglik(batch, support)
    values, slopes = scout.evaluate(rho[None, rearranged], theta)
    assert values[0] == pytest.approx(exact, rel=1e-4)
    assert slopes[0] == pytest.approx(gradient(batch, support), abs=3e-4 * n)
    gains = move_gains(scout, rho[None], theta, 4)[0, source, target]
    own = loglik(data.in_order(rho[None]), support[:1])
    assert gains == pytest.approx(exact - own, abs=1e-5 * n)


def test_the_curvature_of_a_small_sample_is_exact():
    data, rho, theta = simulate("epl", 6, 80, rng=1)[0]._batch(), np.arange(6)[None], np.eye(6)[:1]
    exact = information(data.in_order(rho), to_support(theta))
    assert np.linalg.inv(Scout(data).inverse(rho, theta)) - 1 == pytest.approx(exact, abs=1e-3)


def test_kicks_give_many_other_permutations():
    kicked = kick(np.tile(np.arange(9), (300, 1)), np.random.default_rng(0))
    assert (np.sort(kicked) == np.arange(9)).all()
    assert len(np.unique(kicked, axis=0)) > 120
