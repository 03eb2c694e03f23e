"""Residuals, the bootstrap of the whole fit, and the likelihood-ratio test."""

import dask
import literal
import numpy as np
import pytest

import epldist
from epldist import EPL, Rankings, bootstrap_fit, check, fit, likelihood_ratio_test, simulate


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="sync"):
        yield


def test_observed_and_expected_counts_are_literal():
    data = EPL([3, 1, 4, 2], [4, 3, 2, 1]).sample(300, rng=0)
    result = check(data, n_resamples=1)
    rho, p, rows = result.rho.values, result.support.values, literal.rows(data)
    np.testing.assert_array_equal(result.marginal_observed, literal.position_counts(rows))
    np.testing.assert_allclose(result.marginal_expected, 300 * literal.marginals(rho, p), rtol=1e-4)
    for stage, name in ((1, "paired"), (3, "iia")):
        left = [[row[place - 1] for place in rho[stage - 1 :]] for row in rows]
        wins = [s.index(0) < s.index(2) for s in left if 0 in s and 2 in s]
        cell = result.sel(stage=stage, item=1, other_item=3)
        assert cell[f"{name}_observed"] == sum(wins)
        assert cell[f"{name}_expected"] == pytest.approx(len(wins) * p[0] / (p[0] + p[2]))


@pytest.mark.slow
def test_every_residual_is_standard_under_the_model():
    model = EPL([3, 1, 4, 2], [4, 3, 2, 1])
    results = [check(model.sample(2000, seed), ["top"], 1) for seed in range(200)]
    for name in ("marginal_residual", "paired_residual", "iia_residual"):
        values = np.array([result[name].values.ravel() for result in results])
        values = values[:, ~np.isnan(values[0])]
        assert np.abs(values.mean(axis=0)).max() < 4 / np.sqrt(200)
        excess = (values.std(axis=0) - 1) * np.sqrt(400)
        assert excess.max() < 4
        # Leverage is capped, which errs on the small side where a cell all but fixes a support.
        assert np.mean(excess > -4) > 0.9


@pytest.mark.parametrize(("item", "position"), [(2, 1), (5, 4), (7, 7)])
def test_a_planted_misfit_is_the_largest_residual(item, position):
    data = EPL([7, 1, 6, 2, 5, 3, 4], np.arange(3, 10)).sample(2000, rng=item)
    rows = (
        np.random.default_rng(0)
        .permutation(np.repeat(data.orderings, data.counts, axis=0))
        .tolist()
    )
    for row in rows[:200]:
        row.remove(item)
        row.insert(position - 1, item)
    residual = check(Rankings.from_orderings(rows), n_resamples=1).marginal_residual
    assert abs(residual).to_series().idxmax() == (position, item)


@pytest.mark.slow
def test_intervals_cover_where_the_order_is_clear():
    model, n = EPL([2, 3, 1], [0.6, 0.3, 0.1]), 50
    covered = []
    for seed in range(n):
        low, high = bootstrap_fit(model.sample(500, seed), 39, 0.8, seed).support_interval.values.T
        covered.append((low <= model.support) & (model.support <= high))
    assert np.abs(np.mean(covered, axis=0) - 0.8).max() < 3 * np.sqrt(0.8 * 0.2 / n)


def test_order_shares_show_which_stages_are_uncertain():
    # Stages differ only through the support, so equal supports say nothing of the order.
    clear = bootstrap_fit(EPL([3, 1, 4, 2], [8, 4, 2, 1]).sample(3000, rng=0), 100, seed=0)
    vague = bootstrap_fit(EPL([3, 1, 4, 2], [1, 1, 1, 1]).sample(3000, rng=0), 100, seed=0)
    np.testing.assert_array_equal(clear.order_share, np.eye(4)[[2, 0, 3, 1]])
    np.testing.assert_allclose(
        [vague.order_share.sum("stage"), vague.order_share.sum("position")], 1
    )
    assert vague.order_share.max() < 0.9


@pytest.mark.slow
def test_the_likelihood_ratio_test_holds_its_level():
    n, rng = 100, np.random.default_rng(0)
    # Nearly equal supports leave the order open, which is where the search inflates the ratio.
    samples = [EPL([1, 2, 3], 3 + rng.random(3)).sample(60, rng) for _ in range(n)]
    p = np.array(
        [likelihood_ratio_test(data, 19, seed).lr_pvalue for seed, data in enumerate(samples)]
    )
    assert 0 < np.mean(p <= 0.1) < 0.1 + 3 * np.sqrt(0.09 / n)


def test_the_ratio_is_twice_the_gain_and_is_zero_for_a_forward_fit():
    data, _ = simulate("epl", 4, 300, rng=0, rho=[4, 2, 1, 3])
    result = likelihood_ratio_test(data, 19, seed=0)
    assert result.lr_statistic == pytest.approx(
        2 * (fit(data).loglik - literal.best_loglik(literal.rows(data), [1, 2, 3, 4])), abs=1e-4
    )
    assert result.lr_pvalue == 0.05
    forward = likelihood_ratio_test(EPL([1, 2, 3], [6, 3, 1]).sample(2000, 0), 19, seed=0)
    assert (forward.lr_statistic, forward.lr_pvalue) == (0, 1)


def test_plain_plackett_luce_has_intervals_too(cli, tmp_path):
    data = epldist.EPL("forward", [5, 3, 2, 1]).sample(800, seed=1)
    found = epldist.bootstrap_fit(data, 400, seed=np.random.default_rng(1), rho="forward")
    assert "order_share" not in found
    spread = found.resampled_support.std("fit_resample")
    assert spread.values == pytest.approx(epldist.fit(data, "forward").support_se, rel=0.15)
    again = epldist.bootstrap_fit(data, 400, seed=found.attrs["seed"], rho="forward")
    assert again.identical(found)
    cli("simulate", "epl", "--items", 4, "--rankings", 50, "-o", file := tmp_path / "s.csv")
    flags = "--rho", "forward", "--uncertainty", 20, "--report", tmp_path / "r.html"
    status, out, _ = cli("fit", file, *flags, "--details")
    assert (status, "95% interval" in out) == (0, True)
