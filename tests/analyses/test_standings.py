"""Standings against a literal Laplace approximation, published data and draws."""

import itertools
import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, special

import epldist
from epldist import InputError, Rankings, read_rankings, standings

TEAMS = np.array([*"ABCDEF"])
TRUTH = np.array([1.0, 0.6, 0.2, 0.0, -0.6, -1.2])


def league(n=150, advantage=0.0, seed=0):
    """Team A plays at home far more often than the others."""
    rng = np.random.default_rng(seed)
    home, away = rng.random((n, 6)).argsort()[:, :2].T
    swap = (away == 0) & (rng.random(n) < 0.9)
    home, away = np.where(swap, away, home), np.where(swap, home, away)
    wins = rng.logistic(size=n) < TRUTH[home] - TRUTH[away] + advantage
    winner = np.where(wins, home, away)
    return pd.DataFrame({"home": TEAMS[home], "away": TEAMS[away], "winner": TEAMS[winner]})


def literal(games, with_side=False):
    """Return the prior's s.d., the mode and its covariance, by logistic regression."""
    x = (np.c_[games.home] == TEAMS) * 1.0 - (np.c_[games.away] == TEAMS)
    x = np.c_[x, np.ones(len(x))] if with_side else x
    y = (games.winner == games.home).to_numpy()

    def laplace(sd):
        precision, b = np.diag([sd**-2] * 6 + [0] * with_side), np.zeros(x.shape[1])
        for _ in range(30):
            p = special.expit(x @ b)
            hessian = (x.T * p * (1 - p)) @ x + precision
            b = b + np.linalg.solve(hessian, x.T @ (y - p) - precision @ b)
        loglik = np.log(np.where(y, p, 1 - p)).sum()
        evidence = (
            loglik - b @ precision @ b / 2 - 6 * np.log(sd) - np.linalg.slogdet(hessian)[1] / 2
        )
        return evidence, b, np.linalg.inv(hessian)

    sd = optimize.minimize_scalar(lambda sd: -laplace(sd)[0], bounds=(0.05, 5)).x
    return sd, *laplace(sd)[1:]


@pytest.mark.parametrize("with_side", [False, True])
def test_every_figure_against_a_literal_laplace_approximation(with_side):
    games = league(advantage=0.8)
    table = standings(read_rankings(games, covariates="C(slot)" if with_side else None), seed=1)
    sd, mode, covariance = literal(games, with_side)
    assert table["item"].values.tolist() == TEAMS[np.argsort(-mode[:6])].tolist()
    table = table.sel(item=TEAMS, rival=TEAMS)
    draws = np.random.default_rng(0).multivariate_normal(mode, covariance, 100_000)[:, :6]
    gaps, ranks = draws[:, :, None] - draws[:, None], (-draws).argsort().argsort() + 1
    off = ~np.eye(6, dtype=bool)
    assert table.prior_sd.item() == pytest.approx(sd, rel=2e-3)
    np.testing.assert_allclose(table.strength, mode[:6], atol=1e-3)
    np.testing.assert_allclose(table.strength_se, gaps.mean(axis=2).std(axis=0), rtol=0.01)
    np.testing.assert_allclose(table.chance_best, (ranks == 1).mean(axis=0), atol=0.012)
    np.testing.assert_allclose(
        table.win_chance.values[off], special.expit(gaps).mean(0)[off], atol=2e-3
    )
    np.testing.assert_allclose(
        table.chance_stronger.values[off], (gaps > 0).mean(0)[off], atol=6e-3
    )
    low, high = table.rank_interval.values.T
    assert ((ranks < low).mean(0) < 0.03).all()
    assert ((ranks <= low).mean(0) > 0.02).all()
    assert ((ranks > high).mean(0) < 0.03).all()
    assert ((ranks >= high).mean(0) > 0.02).all()
    losers = games.home.where(games.home != games.winner, games.away)
    wins = pd.crosstab(games.winner, losers).reindex(index=TEAMS, columns=TEAMS, fill_value=0)
    np.testing.assert_array_equal(table.times_above, wins)
    np.testing.assert_array_equal(table.n_compared, wins.sum(axis=0) + wins.sum(axis=1))
    if with_side:  # the second side is the visitors'
        assert table.estimate.item() == pytest.approx(-mode[6], abs=1e-3)
        assert table.estimate_se.item() == pytest.approx(covariance[6, 6] ** 0.5, rel=1e-3)


@pytest.mark.parametrize("name", ["d_nascar.csv", "covariates/beans.csv"])
def test_published_data(real, name):
    expected = json.loads((real / "expected_latent.json").read_text())["standings"][name]
    table = standings(read_rankings(real / name, **expected["options"]), seed=1)
    strengths, chances = zip(*expected["first"].values(), strict=True)
    first = table.isel(item=slice(len(strengths)))
    assert list(map(str, first["item"].values)) == list(expected["first"])
    assert table.prior_sd.item() == pytest.approx(expected["prior_sd"], abs=0.002)
    np.testing.assert_allclose(first.strength, strengths, atol=0.005)
    np.testing.assert_allclose(first.chance_best, chances, atol=0.02)


@pytest.mark.parametrize("rho", ["forward", "backward"])
@pytest.mark.parametrize("top", [2, 5])
def test_with_no_shrinking_they_are_the_fits_coefficients_signed_for_the_better(rho, top):
    data = epldist.EPL(rho, [9, 5, 3, 2, 1]).sample(900, seed=1)._top(top)
    table, fit = standings(data, 3, rho, shrink=False, seed=1), epldist.fit(data, rho, base=3)
    others = table.sel(item=[1, 2, 4, 5])
    sign = 1 if rho == "forward" else -1
    np.testing.assert_allclose(others.strength, sign * fit.coefficients.estimate, atol=1e-4)
    np.testing.assert_allclose(others.strength_se, fit.coefficients.se, rtol=1e-3)
    assert table["item"].values.tolist() == [1, 2, 3, 4, 5][::sign]
    standard = table.sel(item=3)
    np.testing.assert_allclose([standard.strength, standard.strength_se], 0, atol=1e-7)


def test_the_other_direction_is_named_only_where_it_is_far_better():
    data = epldist.EPL("backward", [30, 9, 3, 2, 1]).sample(500, seed=1)
    wrong, right = (epldist.summarise(standings(data, rho=rho)) for rho in ("forward", "backward"))
    assert "the backward order fits far better" in " ".join(wrong.split())
    assert "far better" not in " ".join(right.split())


def test_one_lucky_win_does_not_lead_and_unshrunk_gets_no_rank():
    games = pd.concat([league(400), pd.DataFrame([["Z", "A", "Z"]], columns=league().columns)])
    data = read_rankings(games)
    assert standings(data, seed=1)["item"][0] == "A"
    with pytest.warns(epldist.BoundaryWarning, match="no finite strength for Z"):
        table = standings(data, shrink=False, seed=1)
    assert np.isnan([table.chance_best.sel(item="Z"), table.strength_se.sel(item="Z")]).all()
    assert table.chance_best.sum().item() == pytest.approx(1)
    assert table.strength_se.max() < 0.3
    assert "leaves out Z" in " ".join(epldist.summarise(table).split())
    json.dumps(epldist.summarise(table, as_dict=True), allow_nan=False)
    with pytest.raises(InputError, match="base item"):
        standings(data, "Z", shrink=False)


def test_equal_items_and_separate_leagues_are_said_to_be_so():
    level = Rankings.from_orderings(list(itertools.permutations("abc")), [20] * 6)
    np.testing.assert_allclose(standings(level, seed=1).chance_best, 1 / 3, atol=0.015)
    assert "no sign that the items differ" in " ".join(epldist.summarise(standings(level)).split())
    two = read_rankings(pd.concat([league(), league(seed=1).map(str.lower) + "2"]))
    assert "joins 2 sets" in " ".join(epldist.summarise(standings(two)).split())
    with pytest.warns(epldist.BoundaryWarning):
        assert "joins 2 sets" in " ".join(epldist.summarise(epldist.fit(two)).split())
    with pytest.raises(InputError, match="two leagues never meet"):
        standings(two, shrink=False)


def test_copies_of_a_game_in_a_cluster_add_nothing():
    games = league(600)
    copies = games.assign(match=games.index).loc[games.index.repeat(5)]
    once, five = (
        standings(read_rankings(games)),
        standings(read_rankings(copies, cluster_by="match")),
    )
    np.testing.assert_allclose(five.strength_se, once.strength_se, rtol=0.05)


def test_fans_who_repeat_one_vote_do_not_make_a_lead_certain():
    others = league(2400).replace({"A": "G", "B": "H"}).assign(judge=np.arange(2400) % 60)
    links = (
        league(600, seed=1).query("home > 'B' or away > 'B'").assign(judge=lambda t: t.index % 60)
    )
    fans = pd.DataFrame({"home": "A", "away": "B", "judge": np.arange(60).repeat(15)})
    games = pd.concat([others, links, fans.assign(winner=np.where(fans.judge < 34, "A", "B"))])
    data = read_rankings(games.reset_index(drop=True), cluster_by="judge")
    robust = epldist.fit(data, "forward", base="B").coefficients.robust_se["A"]
    assert standings(data, "B").strength_se.sel(item="A").item() == pytest.approx(robust, rel=0.2)


def test_draws_are_counted_and_left_out_of_the_observed_wins():
    games = league(300)
    games.loc[::5, "winner"] = "tie"
    decided = games.query("winner != 'tie' and (home == 'A' or away == 'A')")
    data = read_rankings(games)
    for result in (standings(data), epldist.fit(data)):
        assert re.search(
            rf"  A .* {(decided.winner == 'A').mean():.0%} +\d+\n", epldist.summarise(result)
        )
    assert "ignores 60 rankings in which all were tied" in " ".join(
        epldist.summarise(standings(data)).split()
    )


def test_neither_the_order_of_the_rows_nor_of_the_columns_changes_a_chance():
    ranks = pd.DataFrame(np.random.default_rng(0).gumbel(TRUTH, size=(20, 6)), columns=TEAMS)
    ranks = ranks.rank(axis=1, ascending=False)
    tables = (standings(read_rankings(own), seed=1) for own in (ranks, ranks.iloc[::-1, ::-1]))
    xr.testing.assert_allclose(*tables, atol=1e-4)


def test_a_slot_that_is_the_result_or_unknown_is_refused():
    games = league()
    losers = games.home.where(games.home != games.winner, games.away)
    with pytest.raises(InputError, match="would be the result itself"):
        read_rankings(pd.DataFrame({"winner": games.winner, "loser": losers}), covariates="C(slot)")
    ranks = pd.DataFrame(np.random.default_rng(0).random((30, 3)).argsort() + 1, columns=[*"abc"])
    with pytest.raises(InputError, match="does not say where each item was shown"):
        read_rankings(ranks, covariates="C(slot)")


def test_a_slot_survives_rows_and_items_that_are_left_out():
    games = league(300, advantage=0.8)
    games.loc[::7, "winner"] = None
    kept = games.dropna().query("home != 'F' and away != 'F'")
    fits = (
        epldist.fit(read_rankings(table, covariates="C(slot)", **options), "forward", base="A")
        for table, options in ((games, {"exclude": "F"}), (kept, {}))
    )
    pd.testing.assert_frame_equal(*(fit.coefficients for fit in fits), rtol=1e-4)


def test_bad_arguments():
    data = read_rankings(league())
    for options, cause in (
        ({"rho": [2, 1]}, "forward or backward"),
        ({"base": "Q"}, "unknown base"),
    ):
        with pytest.raises(InputError, match=cause):
            standings(data, **options)


@pytest.mark.slow
def test_the_command_stores_and_reports(cli, tmp_path):
    league().replace("A", "<b>$x$").to_csv(file := tmp_path / "games.csv", index=False)
    store, page = tmp_path / "s.zip", tmp_path / "r.html"
    flags = "--no-shrink", "--base", "D", "--seed", 4, "--store", store, "--report", page
    found = json.loads(cli("standings", file, "--json", *flags)[1])
    expected = standings(read_rankings(file), "D", shrink=False, seed=4)
    xr.testing.assert_equal(epldist.open_results(store), expected)
    assert found["chance_best"] == expected.chance_best.values.tolist()
    text = page.read_text()
    assert ("<b>" in text, text.count("<figure"), "--no-shrink" in text) == (False, 2, True)


@pytest.mark.parametrize("options", [{}, {"cluster_by": "day"}])
def test_a_fits_covariance_is_that_of_logistic_regression(options):
    games = league().assign(day=np.arange(150) // 3)
    fit = epldist.fit(read_rankings(games, covariates="C(slot)", **options), "forward", base="A")
    sides = (np.c_[games.home] == TEAMS) * 1.0 - (np.c_[games.away] == TEAMS)
    x = np.c_[sides[:, 1:], -np.ones(150)]
    p = special.expit(x @ fit.coefficients.estimate.values)
    expected = np.linalg.inv((x.T * p * (1 - p)) @ x)
    if options:
        scores = (x.T * ((games.winner == games.home).values - p)).reshape(6, -1, 3).sum(axis=2)
        expected = expected @ scores @ scores.T @ expected
    assert fit.covariance.index.equals(fit.coefficients.index)
    assert fit.covariance.columns.equals(fit.coefficients.index)
    np.testing.assert_allclose(fit.covariance, expected, atol=1e-5)


def test_a_mixtures_covariance_is_by_group():
    groups = [epldist.EPL("forward", support) for support in ([30, 9, 3, 1], [1, 3, 9, 30])]
    fit = epldist.fit_mixture(epldist.Mixture([2, 1], groups).sample(900, seed=1), 2, "forward")
    assert fit.covariance.index.equals(fit.coefficients.index)
    np.testing.assert_allclose(np.diag(fit.covariance), fit.coefficients.se**2)
