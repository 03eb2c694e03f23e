"""Fits and chains that have not converged say so."""

import re

import numpy as np
import pytest

import epldist
from epldist import ConvergenceWarning
from epldist._analyses.convergence import diagnose
from epldist._core.fitting import estimate, mle

DATA = epldist.simulate("two_groups", 4, 400, rng=1, spread=1.5)[0]


def assert_says_so(fit):
    assert not fit.converged
    assert "did not converge" in repr(fit)
    assert "did not converge" in epldist.summarise(fit, details=True).splitlines()[-1]
    assert epldist.summarise(fit, as_dict=True)["converged"] is False


def test_a_fit_that_runs_out_of_steps_says_so(monkeypatch):
    assert epldist.fit(DATA._top(2), "forward").converged
    monkeypatch.setattr(estimate, "_MOST_STEPS", 0)
    monkeypatch.setattr("epldist._core.orders.many_starts._MOST_BFGS_STEPS", 0)
    monkeypatch.setattr("epldist._core.orders.many_starts._EM_STEPS", 1)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        assert_says_so(epldist.fit(DATA._top(2), "forward"))
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        assert_says_so(epldist.fit_mixture(DATA, 2, "forward"))


def test_a_negative_variance_is_no_standard_error_of_zero(monkeypatch):
    covariance = mle._covariance
    monkeypatch.setattr(mle, "_covariance", lambda *given: -covariance(*given))
    with pytest.warns(ConvergenceWarning):
        fit = epldist.fit(DATA)
    assert np.isnan(fit.support_se).all()
    assert_says_so(fit)


@pytest.mark.parametrize("offset", [0, 0.35])
def test_walkers_with_lasting_offsets_are_caught(offset):
    orders = np.tile(np.arange(5), (4, 1000, 1))
    for seed in range(8):
        rng = np.random.default_rng(seed)
        draws = rng.normal(size=(4, 10, 100, 5)) + offset * rng.normal(size=(4, 10, 1, 5))
        values, _ = diagnose(draws.reshape(4, 1000, 5), orders)
        assert (values["converged"], values["support_rhat"].shape) == (offset == 0, (5,))


@pytest.mark.parametrize("n_draws", [10, 50])
def test_a_held_order_is_not_blamed(n_draws):
    with pytest.warns(ConvergenceWarning, match="take more draws$") as caught:
        epldist.sample_posterior(DATA, n_draws, rho="forward", seed=1)
    assert "order" not in str(caught[0].message)


@pytest.mark.slow
def test_the_headline_of_a_posterior_leads_with_its_finding(real):
    found = epldist.sample_posterior(epldist.read_rankings(real / "sports.csv"), seed=1)
    headline = epldist.summarise(found, details=True).splitlines()[-1]
    assert re.search(
        r"most probable order \(\d+%\) is: [^.]*; but the order is not determined", headline
    )
    assert re.search("factor is 2.* in favour of plain Plackett-Luce", epldist.summarise(found))
