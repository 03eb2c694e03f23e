"""Tests, bootstraps, reports and studies of incomplete rankings."""

import json
from functools import partial

import literal
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import epldist
from epldist import EPL, InputError, Rankings

pytestmark = pytest.mark.filterwarnings("ignore::epldist.BoundaryWarning")
check = partial(epldist.check, seed=0, progress=False)
SHAPES = {
    "tops": ({"sizes": [1, 2, 3, 5]}, "top", [2, 5, 1, 4, 3]),
    "ties": ({"tie": 0.4}, "top", [3, 1, 5, 2, 4]),
    "triples": ({"sizes": [3]}, "subset", [2, 3, 1]),
    "ragged": ({"sizes": [2, 3, 5], "tie": 0.2}, "subset", "backward"),
}


def sample(name, n=120):
    shape, meaning, rho = SHAPES[name]
    rows = literal.rows(epldist.simulate("thurstone", 5, n, rng=0)[0])
    rows = literal.hidden(rows, np.random.default_rng(0), **shape)
    return Rankings.from_orderings(rows, incomplete=meaning), rho


@pytest.mark.parametrize("name", SHAPES)
def test_statistics_take_the_counts_expected_given_the_rows(name):
    data, rho = sample(name)
    result = check(data, n_resamples=1, rho=rho)
    exact = literal.partial_statistics(
        literal.blocks(data), data.counts, rho, result.support.values
    )
    left_out = json.loads(result.attrs["left_out"])
    assert set(left_out) == ({"t_min", "marginal"} if name == "ragged" else {"t_min"})
    expected = {test: value for test, value in exact.items() if test not in left_out}
    assert result.statistic.to_series().to_dict() == pytest.approx(expected, rel=1e-3)
    with pytest.raises(InputError, match="'t_min' has no meaning here"):
        check(data, ["t_min"])


@pytest.mark.slow
@pytest.mark.parametrize("name", SHAPES)
def test_replicates_hide_what_the_data_hid_and_follow_the_model(name):
    (data, rho), seen = sample(name, 1500), []

    def design(rows):
        kinds = [(tuple(r > 0), tuple(sorted(r))) for r in rows.ranks]
        return sorted(kind for kind, n in zip(kinds, rows.counts, strict=True) for _ in range(n))

    def spy(rows, model):
        seen.append((rows, model))
        return 0

    check(data, [spy], 1, "none", rho=rho)
    (_, model), (drawn, _) = seen
    assert design(drawn) == design(data)
    totals = {kind: design(data).count(kind) for kind in set(design(data))}
    offered = [totals[tuple(r > 0), tuple(sorted(r))] for r in drawn.ranks]
    expected = offered * np.exp(model.logpmf(drawn))
    common = expected > 5
    statistic = ((drawn.counts - expected) ** 2 / expected)[common].sum()
    assert stats.chi2.sf(statistic, common.sum()) > 0.001


def test_residuals_of_tops_are_standard_under_the_model():
    model, results = EPL([2, 5, 1, 4, 3], np.arange(3, 8)), []
    for seed in range(12):
        rows = literal.rows(model.sample(300, seed))
        rng = np.random.default_rng(seed)
        data = Rankings.from_orderings(literal.hidden(rows, rng, sizes=[2, 3, 5]), incomplete="top")
        results.append(check(data, ["top"], 1, rho=model.rho))
    for table in ("marginal", "iia"):
        assert 0.85 < np.nanstd([result[f"{table}_residual"] for result in results]) < 1.15


def test_first_choices_alone_cannot_be_tested():
    with pytest.raises(InputError, match="too short to test"):
        check(Rankings.from_orderings([[1], [2], [3]], [5, 6, 7], incomplete="top"))


def test_plain_plackett_luce_can_be_checked_by_itself(tmp_path, cli):
    words = ("simulate", "epl", "--rho", "backward", "--support", "9,5,2,1", "--rankings", 900)
    (tmp_path / "a.csv").write_text(cli(*words, "--seed", 0)[1])
    for rho, verdict in (("forward", "plain Plackett-Luce does not"), ("backward", "Luce is not")):
        out = cli("check", tmp_path / "a.csv", "--rho", rho, "--resamples", 199, "--seed", 0)[1]
        assert verdict in out.split("Verdict")[-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tops", "ragged"])
def test_every_analysis_is_stored_and_reported(tmp_path, name):
    data, _ = sample(name)
    result = epldist.merge_results(
        check(data, None, 5, "full"),
        epldist.bootstrap_fit(data, 5, seed=0),
        epldist.likelihood_ratio_test(data, 5, seed=0),
    )
    epldist.save_results(result, tmp_path / "s")
    xr.testing.assert_identical(epldist.open_results(tmp_path / "s"), result)
    epldist.write_report(result, tmp_path / "r.html")
    for phrase in ("t_min is left out", "does not depend on the ranking"):
        assert phrase in (tmp_path / "r.html").read_text()


def test_a_study_cuts_the_same_rankers_to_their_top(tmp_path):
    study = {"kind": "power", "seed": 1, "models": "epl", "n_items": 5, "n_rankings": 90}
    study |= {"n_datasets": 1, "n_resamples": 19}
    whole, cut = (
        epldist.run_study(study | more, tmp_path / str(len(more))) for more in ({}, {"top": 2})
    )
    where = {"n_items": 5, "n_rankings": 90, "dataset": 1}
    (full, _), (tops, truth) = (epldist.regenerate(results, **where) for results in (whole, cut))
    assert tops == Rankings.from_orderings(full.orderings[:, :2], full.counts, incomplete="top")
    again = check(tops, n_resamples=19, seed=truth["seed"])
    np.testing.assert_array_equal(cut.pvalue.squeeze(), again.pvalue)
    with pytest.raises(InputError, match="with top = 2, not 3"):
        epldist.run_study(study | {"top": 3}, tmp_path / "1")
    recovery = {"kind": "recovery", "seed": 1, "n_items": 5, "n_rankings": 10**6, "n_datasets": 2}
    assert epldist.run_study(recovery | {"top": 3}, tmp_path / "r").recovered.all()


@pytest.mark.parametrize("rho", ["forward", "backward"])
def test_top_takes_the_first_place_where_long_ties_hide_the_last(rho):
    data = epldist.EPL(rho, np.linspace(1, 2, 16)).sample(400, 1)._top(3)
    result = epldist.check(data, ["top"], 1, seed=1, rho=rho)
    expected = 400 * epldist.EPL(rho, result.support.values).marginals().values[0]
    observed = data.counts @ (data.ranks == 1)
    literal = ((observed - expected) ** 2 / expected).sum()
    assert result.statistic.item() == pytest.approx(literal, rel=1e-3)
    assert "if long ties hide that" in epldist.summarise(result, details=True)
