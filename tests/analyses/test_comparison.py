"""Comparing the explanations of one data set."""

import json

import numpy as np
import pytest

import epldist
from epldist import EPL, Rankings
from epldist._analyses.folds import deal_folds

pytestmark = pytest.mark.filterwarnings("ignore::epldist.BoundaryWarning")
SUPPORT = np.array([8.0, 4, 2, 1])
TRUTHS = {
    "forward": EPL("forward", SUPPORT),
    "backward": EPL("backward", SUPPORT),
    "any_order": EPL([2, 4, 1, 3], SUPPORT),
    "forward_dampened": EPL("forward", SUPPORT**1.5, sharpness=[1, 0.3, 0.09]),
    "forward_groups": epldist.Mixture(
        [3, 2], [EPL("forward", s**1.5) for s in (SUPPORT, SUPPORT[::-1])]
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUTHS)
def test_the_truth_leads(name):
    table = epldist.compare(TRUTHS[name].sample(4000, seed=1), groups=2)
    assert (table.model.values[0], table.sizes["model"]) == (name, 11)
    assert (np.diff(table.criterion) >= 0).all()


def test_each_row_is_the_fit_of_its_name_and_folds_refit_it():
    data = TRUTHS["any_order"].sample(300, seed=1)
    table = epldist.compare(data, 1, folds=3, seed=1)
    assert table.sel(model="any_order").criterion == pytest.approx(
        epldist.fit(data).bic + 2 * np.log(24)
    )
    assert table.sel(model="forward_dampened").criterion == pytest.approx(
        epldist.fit(data, "forward", dampening="steady").bic
    )
    rows, scores = data._batch(), []
    held, orderings = deal_folds(rows, 3, 1).astype(int), rows.orders[0].T + 1
    assert (held.sum(axis=0) == rows.weights[0]).all()
    for counts in held:
        rest, own = (
            Rankings.from_orderings(orderings, n) for n in (held.sum(axis=0) - counts, counts)
        )
        logp = [epldist.fit(rest, rho).model.logpmf(own) for rho in (None, "backward")]
        scores.append(np.repeat(logp, own.counts, axis=1))
    first, other = np.hstack(scores)
    assert table.heldout_loglik.sel(model=["any_order", "backward"]).values == pytest.approx(
        [first.sum(), other.sum()]
    )
    assert table.heldout_gap_se.sel(model="backward") == pytest.approx(
        np.std(other - first, ddof=1) * 300**0.5
    )


@pytest.mark.slow
def test_models_that_the_data_do_not_allow_have_a_reason_and_a_fold_may_lack_an_item():
    rng = np.random.default_rng(0)
    rows = [rng.permutation(6)[: rng.integers(2, 5)].tolist() for _ in range(60)] + [[1, 9, 2]]
    table = epldist.compare(Rankings.from_orderings(rows, incomplete="subset"), 2, 2, seed=1)
    assert table.obstacle.sel(model="any_order").item() == "the subsets differ in size"
    assert (np.isfinite(table.heldout_loglik) == (table.obstacle == "")).all()
    assert "any_order_groups is not allowed" in epldist.summarise(table, details=True)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["dampened", "two_groups"])
def test_the_command_checks_the_leader_and_stores_and_reports(cli, tmp_path, model):
    file, store, page = (tmp_path / name for name in ("s.csv", "c.zarr", "r.html"))
    flags = (
        ["--spread", 1.5]
        if model == "two_groups"
        else ["--rho", "forward", "--support", "20,6,2,1"]
    )
    cli("simulate", model, "--items", 4, "--rankings", 3000, "--seed", 3, *flags, "-o", file)
    flags = "--groups", 2, "--resamples", 199, "--seed", 1, "--store", store, "--report", page
    status, out, _ = cli("compare", file, *flags, "--details")
    last = out.splitlines()[-1]
    assert (status, "The best explanation is" in last) == (0, True)
    assert ("Verdict:" in last, "misplaces" in last) == (True, True)
    assert ("more may fit better" in out) == (model == "two_groups")
    assert "epldist compare" not in out
    assert cli("summary", store, "--details")[1] == out
    found = json.loads(cli("summary", store, "--json")[1])
    assert found["models"][0]["loglik"] == pytest.approx(found["loglik"])
    assert found["models"][0]["model"] == {"dampened": "forward_dampened"}.get(
        model, "forward_groups"
    )
    text = page.read_text()
    assert text.index("best explanation") < text.index("<figure") < text.index("<h2>Data")
