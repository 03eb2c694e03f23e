"""The search for orders against trying them all, and its rough arithmetic against the kernel."""

import itertools
from functools import partial

import numpy as np
import pytest

import epldist
from epldist import simulate
from epldist._core.fitting.estimate import refit, starting_models
from epldist._core.likelihood.layout import ParameterLayout
from epldist._core.likelihood.model import Likelihood, Model
from epldist._core.orders.screening import Screen
from epldist._core.orders.search import climber
from epldist._core.orders.space import distinguishable, kick, position_classes, single_moves


@pytest.mark.parametrize(("k", "n", "sd"), [(7, 100, 1), (6, 40, 25), (12, 9000, 1)])
def test_values_gradients_and_gains_match_the_exact_ones(k, n, sd):
    rng, rows = np.random.default_rng(k), simulate("thurstone", k, n, rng=k)[0]._batch()
    screen, rho, theta = Screen(rows), rng.permutation(k), rng.normal(0, sd, (1, k))
    source, target, rearranged = single_moves(k, 4)
    orders = np.vstack([rho, rho[rearranged]])
    models = starting_models(
        rows, ParameterLayout.basic(k), orders, theta.repeat(len(orders), axis=0)
    )
    exact, gradient = Likelihood(rows, models).loglik_and_gradient(models.parameters)
    values, gradients = screen.evaluate(orders[None], theta)
    assert values[0] == pytest.approx(exact, rel=1e-4)
    assert gradients[0] == pytest.approx(gradient, abs=3e-4 * n)
    gains = screen.move_gains(rho[None], theta, 4)[0, source, target]
    assert gains == pytest.approx(exact[1:] - exact[0], abs=1e-5 * n)


def test_the_information_of_a_small_sample_is_exact():
    rows, rho, theta = simulate("epl", 6, 80, rng=1)[0]._batch(), np.arange(6)[None], np.eye(6)[:1]
    exact = Likelihood(rows, starting_models(rows, ParameterLayout.basic(6), rho)).information(
        theta
    )
    assert np.linalg.inv(Screen(rows).inverse(rho, theta)) - 1 == pytest.approx(exact, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["epl", "mallows_kendall", "thurstone"])
@pytest.mark.parametrize(("k", "top"), [(6, 6), (6, 4), (7, 3), (8, 2)])
def test_climbs_reach_the_best_of_all_orders(model, k, top):
    rows, layout = simulate(model, k, 200, rng=top)[0]._top(top)._batch(), ParameterLayout.basic(k)
    every = refit(
        rows, starting_models(rows, layout, distinguishable(position_classes(rows))), 1e-4
    )
    assert climber(rows, layout).explore(thorough=True)[0].loglik[0] > every.loglik.max() - 0.02


@pytest.mark.slow
@pytest.mark.parametrize(("k", "top", "seed"), [(9, 3, 1002), (9, 3, 1054), (9, 4, 1010)])
def test_many_short_tops_reach_the_true_order_from_far_behind(k, top, seed):
    data, truth = simulate("epl", k, 30_000, seed)
    fit = partial(epldist.fit, data._top(top), progress=False)
    assert fit().loglik > fit(truth["rho"]).loglik - 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rho", "rare"),
    [([10, 9, 8, 6, 2, 7, 5, 1, 3, 4], 0.012), ([9, 3, 1, 5, 4, 7, 2, 6, 10, 8], 81)],
)
def test_an_item_that_hides_in_the_last_or_first_stage_is_found_there(rho, rare):
    data = epldist.EPL(rho, [rare, *np.linspace(0.1, 0.9, 9)]).sample(20_000, 0)
    fit = partial(epldist.fit, data._top(3), progress=False)
    assert fit().loglik > fit(rho).loglik - 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::epldist.BoundaryWarning")
@pytest.mark.parametrize("top", [2, 4])
def test_two_groups_reach_the_best_of_all_pairs_of_orders(top):
    groups = [epldist.EPL([2, 4, 1, 3], [8, 4, 2, 1]), epldist.EPL([1, 2, 4, 3], [1, 6, 2, 9])]
    data = epldist.Mixture([3, 2], groups).sample(500, rng=1)._top(top)
    rows = data._batch()
    pairs = np.array([*itertools.product(distinguishable(position_classes(rows)), repeat=2)])
    theta = np.random.default_rng(0).normal(size=(len(pairs), 2, 4))
    every = refit(rows, Model.of(ParameterLayout.basic(4), pairs, theta), 1e-4)
    assert epldist.fit_mixture(data, 2).loglik > every.loglik.max() - 0.02


def test_kicks_give_many_other_permutations():
    kicked = kick(np.tile(np.arange(9), (300, 1)), np.random.default_rng(0))
    assert (np.sort(kicked) == np.arange(9)).all()
    assert len(np.unique(kicked, axis=0)) > 120
