"""The bootstrap tests."""

import itertools
from functools import partial

import dask
import literal
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import epldist
from epldist import EPL, InputError, Rankings, simulate
from epldist._cluster.clients import local_cluster
from epldist._core.checks.statistics import REASONS, STATISTICS

pytestmark = pytest.mark.filterwarnings("ignore::epldist.BoundaryWarning")
check = partial(epldist.check, seed=0, progress=False)


@pytest.mark.parametrize(("k", "n"), [(3, 400), (5, 7), (6, 150), (9, 70)])
def test_statistics_are_the_papers_formulas(k, n):
    data, _ = simulate("mallows_kendall", k, n, rng=k, theta=0.3)
    result = check(data, [name for name in STATISTICS if name not in REASONS], 1)
    expected = literal.statistics(literal.rows(data), result.rho.values, result.support.values)
    assert result.statistic.to_series().to_dict() == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("refit", ["none", "support", "full"])
def test_pvalue_matches_an_enumeration_of_every_possible_sample(refit):
    """Four rankers of three items: ties and samples with no finite maximum abound."""
    orderings = list(itertools.permutations([1, 2, 3]))
    data = Rankings.from_orderings(orderings, [1, 1, 0, 1, 0, 1])
    result = check(data, ["marginal", "iia"], 3000, refit)
    model = EPL(result.rho, result.support)
    chances, exact = np.exp(model.logpmf(Rankings.from_orderings(orderings))), np.zeros(2)
    for draws in itertools.combinations_with_replacement(range(6), 4):
        counts = np.bincount(draws, minlength=6)
        sample = Rankings.from_orderings(orderings, counts)
        used = (
            model
            if refit == "none"
            else epldist.fit(sample, model.rho if refit == "support" else None)
        )
        values = literal.statistics(literal.rows(sample), used.rho, used.support)
        as_large = np.array([values["marginal"], values["iia"]]) >= result.statistic.values * (
            1 - 1e-4
        )
        exact += stats.multinomial.pmf(counts, 4, chances / chances.sum()) * as_large
    assert (np.abs(result.pvalue - exact) <= 4 * np.sqrt(exact * (1 - exact) / 3000 + 1e-7)).all()


@pytest.mark.slow
@pytest.mark.parametrize("refit", ["none", "support", "full"])
def test_each_replicate_is_refitted_as_asked(refit):
    data, _ = simulate("epl", 8, 400, rng=3)
    parent, seen = epldist.fit(data), []

    def own(sample, model):
        seen.append((sample, model))
        return literal.statistics(literal.rows(sample), model.rho, model.support)["paired"]

    result = check(data, ["paired", own], 5, refit)
    np.testing.assert_allclose(
        result.replicates.sel(test="own"), result.replicates.sel(test="paired")
    )
    assert seen[0][0] == data
    for sample, model in seen[1:]:
        expected = (
            parent
            if refit == "none"
            else epldist.fit(sample, parent.rho if refit == "support" else None)
        )
        assert sample.n_rankings == 400
        assert model.rho.tolist() == expected.rho.tolist()
        assert np.abs((model.support - expected.support) / expected.support_se).max() < 5e-3


@pytest.mark.slow
def test_size_is_nominal_under_a_true_epl():
    n = 200
    with dask.config.set(scheduler="sync"):
        results = [
            check(simulate("epl", 4, 300, rng=i)[0], n_resamples=199, seed=i) for i in range(n)
        ]
    p = np.array([[*r.pvalue.values[1:], r.combined_pvalue] for r in results])
    for level in (0.05, 0.5):
        assert np.abs((p <= level).mean(axis=0) - level).max() < 3 * np.sqrt(
            level * (1 - level) / n
        )


def test_a_wrong_model_is_rejected():
    data, _ = simulate("mallows_hamming", 6, 500, rng=0, theta=1)
    assert check(data, n_resamples=499).combined_pvalue <= 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("k", "n"), [(5, 3), (6, 100), (11, 12)])
def test_labels_and_row_order_change_nothing(k, n):
    data, _ = simulate("epl", k, n, rng=0)
    rng = np.random.default_rng(0)
    rows = rng.permutation(np.repeat(data.ranks, data.counts, axis=0))
    before = check(data, n_resamples=9)
    xr.testing.assert_identical(check(Rankings.from_ranks(rows), n_resamples=9), before)
    relabelled = check(Rankings.from_ranks(rows[:, rng.permutation(k)]), n_resamples=9)
    xr.testing.assert_allclose(relabelled.statistic, before.statistic, rtol=1e-6)


@pytest.mark.slow
def test_one_seed_gives_one_result_on_every_scheduler():
    data, _ = simulate("epl", 9, 200, rng=0)

    def analyses(client=None):
        return [
            check(data, ["iia", lambda sample, model: model.support[0]], 700, client=client),
            check(data, None, 60, "full", client=client),
            epldist.bootstrap_fit(data, 40, seed=0, client=client),
            epldist.likelihood_ratio_test(data, 4, seed=0, client=client),
        ]

    local = analyses()
    for workers in (1, 2):
        with local_cluster(workers) as client:
            for mine, theirs in zip(local, analyses(client), strict=True):
                xr.testing.assert_identical(mine, theirs)


def test_a_drawn_seed_is_recorded_and_more_replicates_extend_the_same_ones():
    data, _ = simulate("epl", 7, 100, rng=0)
    first = epldist.check(data, n_resamples=30)
    again = check(data, n_resamples=900, seed=first.attrs["seed"])
    np.testing.assert_allclose(again.replicates[:30], first.replicates, rtol=1e-9)
    assert len(np.unique(again.replicates.sel(test="iia"))) == 900
    assert epldist.check(data, n_resamples=1).attrs["seed"] != first.attrs["seed"]


def test_unanimous_rankings_are_not_rejected():
    result = check(Rankings.from_orderings([[1, 2, 3, 4, 5]], [50]), n_resamples=99)
    assert (result.pvalue == 1).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tests": ["margnal"]}, "did you mean 'marginal'"),
        ({"tests": []}, "at least one test"),
        ({"tests": ["top", "top"]}, "listed twice"),
        ({"tests": [lambda data, model: np.nan]}, "returned nan"),
        ({"tests": ["no_such_module:f"]}, "cannot import"),
        ({"refit": "all"}, "unknown refit"),
        ({"n_resamples": 0}, "n_resamples must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        check(simulate("epl", 4, 50, rng=0)[0], **arguments)
