"""Mixtures, against enumeration, a general optimiser and published data."""

import itertools
import json

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import minimize
from scipy.stats import chisquare

import epldist
from epldist import EPL, BoundaryWarning, InputError, Mixture, Rankings, check, fit_mixture
from epldist._core.rows.streams import stream

quiet = pytest.mark.filterwarnings("ignore::epldist.BoundaryWarning")
TRUTH = Mixture([2, 1], [EPL([1, 4, 2, 3], [9, 4, 2, 1]), EPL("backward", [12, 1, 5, 2])])
DATA = TRUTH.sample(900, rng=1)
ALL = list(itertools.permutations(range(4)))


def chance(ordering, rho, support):
    chosen = [support[ordering[position - 1]] for position in rho]
    return np.prod([value / sum(chosen[stage:]) for stage, value in enumerate(chosen)])


def joint(ordering, model):
    groups = zip(model.weights, model.components, strict=True)
    return np.array([w * chance(ordering, c.rho, c.support) for w, c in groups])


@pytest.fixture(scope="module")
def fitted():
    return fit_mixture(DATA, "auto")


def test_the_model_agrees_with_enumeration():
    exact = np.array([joint(ordering, TRUTH).sum() for ordering in ALL])
    everything = Rankings.from_orderings(np.array(ALL) + 1)
    assert np.exp(TRUTH.logpmf(everything)) == pytest.approx(exact)
    table = np.tensordot(exact, np.eye(4)[np.array(ALL)], 1)
    assert TRUTH.marginals().values == pytest.approx(table, rel=1e-4)
    top = Rankings.from_orderings([[2]], incomplete="top", items=[1, 2, 3, 4])
    assert np.exp(TRUTH.logpmf(top)) == pytest.approx([table[0, 1]])
    large = TRUTH.sample(50_000, rng=2)
    assert chisquare(large.counts, 50_000 * np.exp(TRUTH.logpmf(large))).pvalue > 0.01


@pytest.mark.slow
def test_auto_finds_two_groups_and_says_how(fitted):
    assert fitted.selection.index.tolist() == [1, 2, 3]
    assert fitted.selection.criterion[2] == pytest.approx(fitted.bic + 4 * np.log(24))
    assert fitted.weights == pytest.approx(TRUTH.weights, abs=0.08)
    assert fitted.loglik == pytest.approx(fitted.model.logpmf(DATA) @ DATA.counts)
    assert fitted.loglik > TRUTH.logpmf(DATA) @ DATA.counts
    assert fitted.selection.n_reached[2] > 2


def triples():
    rng = np.random.default_rng(3)
    offered = rng.permuted(np.tile(np.arange(5), (400, 1)), axis=1)[:, :3]
    scores = rng.gumbel(offered * rng.choice([-1, 1], (400, 1)))
    rows = np.take_along_axis(offered, np.argsort(-scores), axis=1)
    return Rankings.from_orderings(rows, incomplete="subset")


def ties():
    ranks = np.repeat(DATA.ranks, DATA.counts, axis=0)
    ranks[::2][ranks[::2] == 3] = 2
    return Rankings.from_ranks(ranks, incomplete="top")


@pytest.mark.slow
@pytest.mark.parametrize("data", [DATA, DATA._top(2), ties(), triples()], ids=range(4))
@quiet
def test_no_general_optimiser_improves_the_fit(data):
    found, k = fit_mixture(data, 2), data.n_items

    def loss(x):
        groups = map(EPL, found.rho, np.exp(x[2:].reshape(2, k)), [data.items] * 2)
        return -Mixture(np.exp(x[:2]), groups).logpmf(data) @ data.counts

    start = np.log(np.r_[found.weights, found.support.ravel()])
    assert loss(start) == pytest.approx(-found.loglik)
    assert minimize(loss, start, options={"maxiter": 8}).fun > -found.loglik - 0.01
    result = check(data, n_resamples=39, seed=1, groups=found)
    assert result.combined_pvalue > 0.05
    assert "Group 2" in epldist.summarise(result, details=True)


def test_the_statistics_are_sums_over_the_groups_expected_counts(fitted):
    result, model = check(DATA, n_resamples=19, seed=1, groups=fitted), fitted.model
    top = paired = 0
    for g, group in enumerate(model.components):
        first, wins = np.zeros(4), np.zeros((4, 4))
        for ordering, count in zip(DATA.orderings - 1, DATA.counts, strict=True):
            share = count * joint(ordering, model)[g] / joint(ordering, model).sum()
            first[ordering[group.rho[0] - 1]] += share
            for i, j in itertools.combinations(ordering[group.rho - 1], 2):
                wins[i, j] += share
        p, n = group.support, first.sum()
        top += ((first - n * p) ** 2 / (n * p)).sum()
        due = n * p[:, None] / (p[:, None] + p)
        paired += ((wins - due) ** 2 / due)[~np.eye(4, dtype=bool)].sum()
    assert result.statistic.sel(test=["top", "paired"]).values == pytest.approx([top, paired])
    assert result.marginal_expected.values == pytest.approx(
        900 * model.marginals().values, rel=1e-4
    )
    with pytest.raises(InputError, match="no sum over groups"):
        check(DATA, ["t_min"], groups=2)


def test_each_refit_gives_an_own_statistic_a_closer_mixture(fitted):
    def deviance(data, model):
        assert (data.n_rankings, len(model.weights)) == (900, 2)
        return -model.logpmf(data) @ data.counts

    none, support = (check(DATA, [deviance], 5, r, 1, groups=fitted) for r in ("none", "support"))
    assert none.statistic.item() == pytest.approx(-fitted.loglik)
    assert (support.replicates < none.replicates - 0.1).all()


@pytest.mark.slow
def test_a_full_refit_changes_the_orders_of_small_replicates():
    def deviance(data, model):
        return -model.logpmf(data) @ data.counts

    groups = [EPL([1, 2, 3, 4], [4, 3, 2, 1]), EPL([2, 4, 1, 3], [1, 2, 3, 4])]
    data = Mixture([1, 1], groups).sample(80, rng=1)
    mixture = fit_mixture(data, 2)
    held, free = (check(data, [deviance], 12, r, 1, groups=mixture) for r in ("support", "full"))
    gains = (held.replicates - free.replicates).values
    assert gains.min() > -0.01
    assert (gains > 0.1).sum() >= 3


@pytest.mark.slow
def test_an_item_that_owns_a_position_is_tried_at_both_ends_of_the_order(real):
    found = fit_mixture(epldist.read_rankings(real / "two_groups_hard.csv"), 2)
    assert found.loglik > -2983.82
    assert found.selection.n_reached[2] <= found.selection.n_starts[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    "number",
    [144, 69],
    ids=["two items that own two positions", "a move that wins a group other members"],
)
def test_three_groups_fit_as_well_as_from_the_truth(number):
    rng = stream(1, "custom", '{"groups": 3.0}', number)  # found by the calibration's study
    k = int(rng.integers(5, 11))
    groups = [epldist.EPL(rng.permutation(k) + 1, np.exp(rng.normal(size=k))) for _ in range(3)]
    data = epldist.Mixture(1 + rng.random(3), groups).sample(600, rng)
    assert fit_mixture(data, 3).loglik > {144: -2624.06, 69: -4701.97}[number]


def test_one_group_is_fit_and_check():
    one, plain = fit_mixture(DATA, 1), epldist.fit(DATA)
    assert (one.loglik, one.bic, one.rho[0].tolist()) == (plain.loglik, plain.bic, list(plain.rho))
    assert (one.support[0] == plain.support).all()
    expected = check(DATA, n_resamples=199, seed=1)
    xr.testing.assert_identical(check(DATA, n_resamples=199, seed=1, groups=1), expected)
    assert (check(DATA, n_resamples=199, seed=1, groups=one).pvalue == expected.pvalue).all()
    assert "epldist.compare(data)" in epldist.summarise(expected).splitlines()[-1]


def test_the_fit_depends_on_neither_the_scheduler_nor_the_order_of_rows(fitted):
    turned = Rankings.from_ranks(DATA.ranks[::-1], counts=DATA.counts[::-1])
    with dask.config.set(scheduler="threads"):
        assert (fit_mixture(turned, 2).support == fitted.support).all()


def test_intervals_keep_each_group_in_its_place():
    halves = Mixture([1, 1], [EPL("forward", [8, 4, 2, 1]), EPL("forward", [1, 2, 4, 8])])
    data = halves.sample(1500, rng=4)
    result = epldist.bootstrap_fit(data, 40, seed=1, groups=fit_mixture(data, 2, "forward"))
    low, high = result.weight_interval.values.T
    assert ((low < 0.5) & (high > 0.5) & (high - low < 0.2)).all()
    assert abs(result.resampled_support - result.support).max() < 0.15


def test_degenerate_groups_are_named_and_too_many_are_refused():
    rows = [*np.array(ALL) + 1]
    with pytest.warns(BoundaryWarning, match=r"no finite maximum: its rankers all choose \[1\]"):
        bloc = fit_mixture(Rankings.from_orderings(rows, [60] + [5] * 23), 2, "forward")
    assert bloc.boundary
    assert np.isfinite(bloc.mean_rank).all()
    with pytest.warns(BoundaryWarning, match="coincide|vanishes"):
        fit_mixture(Rankings.from_orderings(rows), 2, "forward")
    with pytest.raises(InputError, match="only 2 distinct"):
        fit_mixture(Rankings.from_orderings(rows[:2]), 3)
    with pytest.raises(InputError, match="as short as these"):
        fit_mixture(DATA._top(1), 2)


@pytest.mark.slow
def test_the_command_writes_members_in_the_files_order_a_store_and_a_report(cli, tmp_path):
    ranks = np.random.default_rng(0).permutation(np.repeat(DATA.ranks, DATA.counts, axis=0))
    table = pd.DataFrame(ranks, columns=list("abcd"))
    table.insert(0, "ResponseId", [f"=r{n}" for n in range(900)])
    table.to_csv(source := tmp_path / "in.csv", index=False)
    members, store, page = (tmp_path / name for name in ("m.csv", "s.zarr", "r.html"))
    flags = ["--groups", 2, "--members", members, "--store", store, "--report", page, "--json"]
    status, out, _ = cli("check", source, "--resamples", 19, "--uncertainty", 5, *flags)
    assert status == 0
    found, written = json.loads(out), pd.read_csv(members)
    assert written.line.tolist() == list(range(2, 902))
    assert written.ResponseId[7] == "'=r7"
    model = Mixture(found["weights"], map(EPL, found["rho"], found["support"]))
    exact = np.array([joint(np.argsort(row), model) for row in ranks[:20]])
    assert written.group_1[:20].values == pytest.approx(exact[:, 0] / exact.sum(axis=1))
    assert json.loads(cli("summary", store, "--json")[1]) == found
    assert "What each group prefers" in page.read_text()
    assert "itself" in cli("fit", source, "--groups", 2, "--members", source, "--overwrite")[2]


def test_two_groups_are_a_model_for_simulations_and_studies(tmp_path):
    data, truth = epldist.simulate("two_groups", 4, 30_000, rng=1, share=0.8, spread=1)
    first = (data.ranks == 1).T @ data.counts / 30_000
    assert first == pytest.approx([0.8, 0.2] @ truth["supports"], abs=0.01)
    study = {"kind": "power", "models": "two_groups", "n_items": 4, "n_rankings": 50, "seed": 1}
    found = epldist.run_study(study | {"n_datasets": 2, "n_resamples": 9}, tmp_path / "s.zarr")
    again, _ = epldist.regenerate(found, model="two_groups", n_items=4, n_rankings=50, dataset=2)
    assert epldist.fit(again).loglik == pytest.approx(found.loglik.values.ravel()[1])


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("name", ["d_german.csv", "idea.csv", "sports.csv", "d_occup.csv"])
def test_published_data_reach_the_best_known_values(real, name):
    expected = json.loads((real / "expected_extensions.json").read_text())["mixtures"][name]
    data = epldist.read_rankings(real / name, "ranks" if name == "idea.csv" else None, "top")
    for key, rho in (("forward_loglik", "forward"), ("loglik", None)):
        if known := {int(g): row[key] for g, row in expected.items() if key in row}:
            found = fit_mixture(data, known, rho).selection.loglik
            assert (found - pd.Series(known)).min() > -0.1
