"""The maximiser, and the fits that are built on it."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import optimize

import epldist
from epldist._core.checks.pvalues import pvalues
from epldist._core.fitting.estimate import estimate
from epldist._core.fitting.maximise import maximise
from epldist._core.fitting.mle import fit_mle
from epldist._core.likelihood.layout import ParameterLayout
from epldist._core.likelihood.model import Likelihood, Model
from epldist._core.likelihood.sampling import StageOrders


class Valleys(NamedTuple):
    """Rosenbrock's function upside down, with a maximum at 1 + each shift."""

    shifts: np.ndarray

    def __call__(self, parameters):
        own = parameters - self.shifts
        return -optimize.rosen(own.T), -optimize.rosen_der(own.T).T

    def select(self, which):
        return Valleys(self.shifts[which])


def test_problems_that_are_not_concave_end_at_their_own_maxima():
    shifts = np.random.default_rng(0).normal(size=(9, 2))
    maximum = maximise(Valleys(shifts), np.zeros((9, 2)), np.eye(2), 1e-14)
    assert maximum.parameters == pytest.approx(1 + shifts, abs=1e-5)
    assert maximum.converged(1e-14).all()
    alone = maximise(Valleys(shifts[3:4]), np.zeros((1, 2)), np.eye(2), 1e-14)
    assert alone.parameters[0] == pytest.approx(maximum.parameters[3], abs=1e-14)
    assert not maximise(Valleys(shifts), np.zeros((9, 2)), np.eye(2), 1e-14, 3).converged(0).any()


def test_a_bad_preconditioner_or_start_does_not_change_the_answer():
    rows = StageOrders(np.geomspace(1, 1e-5, 8), 12).draw([np.random.default_rng(0)] * 20, 20)

    def fit(start, inverse):
        orders, theta = np.tile(np.arange(8), (20, 1, 1)), np.tile(start, (20, 1, 1))
        return estimate(
            Likelihood(rows, Model.of(ParameterLayout.basic(8), orders, theta)), 1e-10, inverse
        )

    usual = fit(np.zeros(8), None)
    assert 0 < usual.penalised.sum() < 20
    for other in (fit(np.linspace(-40, 40, 8), 50 * np.eye(8)), fit(np.zeros(8), -np.eye(8))):
        assert other.model.parameters == pytest.approx(usual.model.parameters, abs=1e-3)
        assert other.penalised.tolist() == usual.penalised.tolist()


@pytest.mark.slow
@pytest.mark.parametrize(("g", "top"), [(1, 2), (2, 3), (2, 5)])
def test_a_general_optimiser_finds_nothing_better(g, top):
    data = epldist.simulate("two_groups", 5, 600, rng=2, spread=1)[0]._top(top)
    orders = np.array([[[0, 1, 3, 2, 4], [0, 1, 2, 3, 4]][:g]], np.uint8)
    start = Model.of(
        ParameterLayout.basic(5), orders, np.random.default_rng(0).normal(size=(1, g, 5))
    )
    mle = fit_mle(data._batch(), start)

    def loss(parameters):
        groups = [
            epldist.EPL(orders[0, n] + 1, np.exp(parameters[5 * n : 5 * n + 5])) for n in range(g)
        ]
        shares = np.exp(parameters[5 * g :]) if g > 1 else [1]
        return -epldist.Mixture(shares, groups).logpmf(data) @ data.counts

    assert loss(mle.model.parameters[0]) == pytest.approx(-mle.loglik)
    found = optimize.minimize(loss, mle.model.parameters[0] + 0.01)
    assert found.fun == pytest.approx(-mle.loglik, abs=0.01 if mle.boundary else 1e-4)


def test_pvalues_follow_their_definition():
    pool = np.random.default_rng(0).integers(0, 30, (200, 3)) * 0.1
    each = np.array([(pool >= row).mean(axis=0) for row in pool])
    noisy = pool * (1 + 1e-7 * np.random.default_rng(1).normal(size=pool.shape))
    found, combined = pvalues(noisy[0], noisy[1:])
    assert found == pytest.approx(each[0])
    assert combined == pytest.approx(np.mean(each.min(axis=1) <= each[0].min()))
