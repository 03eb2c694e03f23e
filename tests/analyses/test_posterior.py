"""The posterior, against integration over every order and against published data."""

import itertools
import json

import dask
import numpy as np
import pytest
import xarray as xr
from scipy.special import logsumexp

import epldist
from epldist import EPL, ConvergenceWarning, InputError, Rankings, check, sample_posterior, simulate
from epldist._analyses.convergence import diagnose
from epldist._core.bayes import evidence
from epldist._core.bayes.mcmc import run_chains
from epldist._core.bayes.posterior import Space, Target
from epldist._core.bayes.proposals import Proposals, StudentT, propose

short = pytest.mark.filterwarnings("ignore::epldist.ConvergenceWarning")
SMALL = EPL([1, 2, 4, 3], [4, 3, 2, 1]).sample(16, rng=3)


def exact(data, prior=1.0, orders=None):
    """Average the likelihood over draws from the prior, listing each row's complete orderings."""
    supports = np.random.default_rng(0).dirichlet(np.full(data.n_items, prior), 30_000).T
    m = (data.ranks[0] > 0).sum()
    orders = orders or list(itertools.permutations(range(m)))
    logs = np.zeros((len(orders), supports.shape[1]))
    for ranks, count in zip(data.ranks, data.counts, strict=True):
        every = itertools.permutations(np.flatnonzero(ranks))
        agree = np.array([row for row in every if (np.diff(ranks[list(row)]) >= 0).all()])
        for number, rho in enumerate(orders):
            chosen = supports[agree[:, list(rho)[::-1]]]
            logs[number] += count * np.log(
                (chosen / chosen.cumsum(axis=1)).prod(axis=1).sum(axis=0)
            )
    weights = np.exp(logs - logsumexp(logs))
    return (
        np.array(orders),
        weights.sum(axis=1),
        supports @ weights.sum(axis=0),
        logsumexp(logs) - np.log(logs.size),
    )


def shares(draws, orders):
    return (draws.reshape(-1, 1, orders.shape[1]) == orders).all(axis=2).mean(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "prior"),
    [
        (SMALL, 1),
        (SMALL, 0.3),
        (SMALL._top(2), 2),
        (
            Rankings.from_ranks(
                np.maximum(SMALL.ranks, 2) - 1, None, SMALL.counts, incomplete="top"
            ),
            1,
        ),
        (
            Rankings.from_orderings(
                list(map(list, ["abc", "abd", "bcd", "acd", "bac"] * 2)), incomplete="subset"
            ),
            1,
        ),
    ],
    ids=["complete", "sparse prior", "tops", "ties", "subsets"],
)
@short
def test_the_posterior_matches_integration(data, prior):
    orders, chances, support, log_evidence = exact(data, prior)
    found = sample_posterior(data, 1000, 2, prior=prior, seed=1)
    assert shares(found.rho.values - 1, orders) == pytest.approx(chances, abs=0.035)
    assert found.support.mean(("chain", "draw")).values == pytest.approx(support, abs=0.02)
    assert found.log_evidence == pytest.approx(log_evidence, abs=0.1)
    forward = exact(data, prior, [tuple(orders[0])])[3]
    assert found.log_bayes_factor == pytest.approx(log_evidence - forward, abs=0.15)


@pytest.mark.slow
def test_the_sampler_for_many_items_crosses_between_two_distant_modes():
    half = EPL("forward", [5, 3, 2, 1]).sample(10, rng=1)
    data = Rankings.from_ranks([*half.ranks, *5 - half.ranks[:, ::-1]], counts=[*half.counts] * 2)
    orders, chances, _, log_evidence = exact(data)
    assert 0.15 < chances[0] < 0.45  # forward and backward, alike by symmetry
    target = Target(batch := data._batch(), Space.of(batch), 1.0)
    # An proposals of the two modes alone, and with the wrong odds: it may propose, but not decide.
    whole = propose(target)
    proposals = Proposals(
        whole.orders[:2], np.array([0, -2.0]), StudentT(*(p[:2] for p in whole.shapes)), 24
    )
    draws = run_chains(target, proposals, 2000, (1,), range(2))
    assert shares(draws[:, :, :4], orders) == pytest.approx(chances, abs=0.035)
    found, error = evidence.log_evidence(target, proposals, draws, np.random.default_rng(1))
    assert abs(found - log_evidence) < 0.1 > error
    # With no proposals to go by, the evidence comes from a density fitted to the draws.
    proposals._numbers.clear()
    found, error = evidence.log_evidence(target, proposals, draws, np.random.default_rng(1))
    assert abs(found - log_evidence) < 0.15 > error
    result = sample_posterior(data, 500, seed=1)
    assert "means nothing" in " ".join(epldist.summarise(result, details=True).split())
    assert result.expected_rank.values == pytest.approx(result.mean_rank.values, abs=0.25)
    assert len(epldist.plots.credible(result).containers) == 2


@pytest.mark.slow
def test_top_or_bottom_orders_get_all_the_prior():
    def at_an_end(rho):
        return all(p in (min(rho[t:]), max(rho[t:])) for t, p in enumerate(rho))

    allowed = list(filter(at_an_end, itertools.permutations(range(4))))
    orders, chances, _, log_evidence = exact(SMALL, orders=allowed)
    found = sample_posterior(SMALL, rho="top_or_bottom", seed=1)
    assert shares(found.rho.values - 1, orders) == pytest.approx(chances, abs=0.03)
    assert found.log_evidence == pytest.approx(log_evidence, abs=0.1)
    large = sample_posterior(simulate("thurstone", 13, 100, 1)[0], 1000, 1, "top_or_bottom", seed=1)
    assert all(at_an_end(list(rho)) for rho in large.rho.values[0])


def test_chains_that_disagree_on_the_order_alone_are_named():
    support = np.random.default_rng(0).dirichlet(np.ones(3), (2, 500))
    orders = np.repeat([[[0, 1, 2]], [[2, 1, 0]]], 500, axis=1)
    assert diagnose(support, orders)[1].startswith("the chains disagree about the order")
    assert diagnose(support, orders[[0, 0]])[0]["converged"]
    with pytest.warns(ConvergenceWarning, match="take more draws"):
        assert not sample_posterior(SMALL, 20, seed=1).converged


@short
def test_a_seed_gives_its_chains_anywhere_and_arviz_reads_them():
    from arviz_stats.base import array_stats

    two = sample_posterior(SMALL, 100, 2, seed=1)
    with dask.config.set(scheduler="threads"):
        three = sample_posterior(SMALL, 100, 3, seed=1)
    xr.testing.assert_equal(three.support[:2], two.support)
    assert two.support.dims == ("chain", "draw", "item")
    walkers = two.support.values[:, :, 0].reshape(20, -1)
    assert two.support_rhat[0] == pytest.approx(array_stats.rhat(walkers))


@pytest.mark.slow
@short
def test_predictive_pvalues_compare_both_statistics_at_each_draw():
    def misfit(data, model):
        return -model.logpmf(data) @ data.counts

    data = simulate("mallows_kendall", 4, 2000, rng=1, theta=0.8)[0]
    result = check(data, ["iia", misfit], 99, "posterior", seed=1)
    as_large = (result.replicates >= result.at_draws).sum("resample")
    assert result.pvalue.values == pytest.approx((1 + as_large.values) / 100)
    assert result.combined_pvalue == 2 * result.pvalue.min() == 0.02
    # Twice the loss against the maximum is chi-squared with K - 1 degrees of freedom.
    assert result.statistic.sel(test="misfit") + result.loglik == pytest.approx(1.5, abs=0.4)
    true = check(simulate("epl", 4, 300, rng=1)[0]._top(2), "all", 99, "posterior", seed=1)
    assert true.combined_pvalue > 0.05
    with pytest.raises(InputError, match="one group"):
        check(data, refit="posterior", groups=2)


@pytest.mark.slow
@short
def test_a_study_gives_what_check_gives(tmp_path):
    study = {"kind": "power", "models": "thurstone", "n_items": 4, "n_rankings": 60, "seed": 1}
    study |= {"n_datasets": 1, "n_resamples": 39, "refit": ["posterior", "support"]}
    found = epldist.run_study(study, tmp_path / "s.zarr")
    data, truth = epldist.regenerate(found, model="thurstone", n_items=4, n_rankings=60, dataset=1)
    for refit in study["refit"]:
        again = check(data, None, 39, refit, truth["seed"])
        assert found.pvalue.sel(refit=refit).values.ravel() == pytest.approx(again.pvalue.values)


@pytest.mark.slow
def test_the_command_stores_and_reports_a_posterior(cli, tmp_path):
    source, store, page = (tmp_path / name for name in ("in.csv", "s.zarr", "r.html"))
    cli(
        "simulate",
        "epl",
        "--rho",
        "2,3,1",
        "--support",
        "6,3,1",
        "--rankings",
        400,
        "--seed",
        1,
        "-o",
        source,
    )
    flags = ["--seed", 1, "--draws", 300, "--store", store, "--report", page, "--json"]
    status, out, _ = cli("fit", source, "--bayes", *flags)
    assert status == 0
    assert json.loads(out)["orders"][0] == {
        "rho": [2, 3, 1],
        "probability": pytest.approx(1, abs=0.02),
    }
    assert cli("summary", store, "--json")[1] == out
    assert "--bayes --draws 300" in page.read_text()
    assert "add --bayes" in cli("fit", source, "--draws", 5)[2]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["leisure.white.csv", "idea.csv", "d_gaming.csv", "sports.csv"])
def test_published_data_match_the_reference(real, name):
    expected = json.loads((real / "expected_extensions.json").read_text())["posterior"][name]
    layout = "ranks" if name in ("idea.csv", "leisure.white.csv") else None
    found = sample_posterior(epldist.read_rankings(real / name, layout), seed=2)
    for key in ("log_evidence", "forward_log_evidence"):
        assert found[key] == pytest.approx(expected[key], abs=0.1)
    for row in expected["orders"]:
        assert (found.rho == row["rho"]).all("stage").mean() == pytest.approx(
            row["probability"], abs=0.03
        )
    assert found.converged
