"""Tests of terms, constants and dampening; the clustered criterion; and what is said of them."""

import re

import numpy as np
import pandas as pd
import pytest
from processes import ROOT
from scipy.stats import chi2
from surveys import ITEMS, SUGAR, survey

import epldist
from epldist import plots


def text_of(result):
    return " ".join(epldist.summarise(result, details=True).split())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::epldist.BoundaryWarning", "ignore::epldist.ConvergenceWarning")
def test_a_null_term_with_a_rare_level_is_seldom_rejected_and_the_level_is_named():
    pvalues = []
    for seed in range(30):
        drawn = survey("complete", 300, seed, covariates=False)
        drawn.rankers["kind"] = np.where(np.arange(300) < 4, "rare", "usual")
        with pytest.warns(UserWarning, match="intervals of kind: kind = rare has 4 rankers"):
            found = epldist.fit(drawn.read(covariates="kind", survey_weights="weight"), "forward")
        pvalues.append(found.to_dataset().term_pvalue.item())
    assert min(pvalues) > 0.05
    assert "kind = rare has 4 rankers" in text_of(found)
    assert "kind = rare has 4 rankers" in repr(found)
    assert "cannot" not in " ".join(epldist.summarise(found, as_dict=True)["cautions"])


def test_too_few_clusters_give_a_reason_and_no_nan(cli):
    file = ROOT / "tests/reading/cases/hard_files/few_clusters_wald_nan.csv"
    status, out, err = cli("fit", file, "--rho=forward", "--covariates=room", "--cluster-by=judge")
    assert (status, re.search(r"\bnan\b", out + err)) == (0, None)
    for text in (" ".join(out.split()), err):
        assert "10 clusters are too few for a test of 12 coefficients" in text
        assert "The fit rests on 10 clusters" in text


@pytest.mark.parametrize("options", [{}, {"survey_weights": "weight"}])
def test_a_trait_does_not_stand_in_for_the_constants_that_an_attribute_replaces(options):
    drawn = survey("complete", 1500, covariates=False)
    both, attribute, trait = (
        epldist.fit(drawn.read(covariates=formula, **options), "forward")
        for formula in ("sugar + age", "sugar", "age")
    )
    sugar = [found.coefficients.estimate["sugar"] for found in (both, attribute)]
    assert sugar[0] == pytest.approx(sugar[1], abs=0.005)
    tests = [found.to_dataset().sel(term="age") for found in (both, trait)]
    assert tests[0].term_statistic.item() == pytest.approx(tests[1].term_statistic.item(), rel=1e-3)
    assert tests[0].term_pvalue > 0.05
    assert both.support == pytest.approx(np.exp(sugar[0] * SUGAR) / np.exp(sugar[0] * SUGAR).sum())


@pytest.mark.slow
def test_groups_are_tested_beside_free_constants_too():
    drawn = survey("complete", 800, groups=2, covariates=False)
    for options in ({}, {"survey_weights": "weight"}):
        found = epldist.fit_mixture(drawn.read(covariates="sugar + age", **options), 2, "forward")
        tests = found.to_dataset()
        assert tests.term_df.values.tolist() == [2, 6]
        assert tests.term_pvalue.sel(term="age") > 0.01
        assert (tests.constants_df, tests.constants_pvalue < 1e-6) == (4, True)


@pytest.mark.slow
def test_copies_of_each_ranker_in_a_cluster_change_no_criterion():
    drawn = survey("complete", 150, covariates=False)
    drawn.rankers["town"] = np.arange(150)
    tables = [
        epldist.compare(drawn.take(np.arange(150).repeat(n)).read(cluster_by="town"), groups=2)
        for n in (2, 10)
    ]
    assert tables[0].model.values[0] == "forward"
    np.testing.assert_allclose(tables[1].criterion, tables[0].criterion, atol=0.05)
    assert tables[1].attrs["design_effect"] == pytest.approx(10, rel=0.15)
    assert "The design effect is" in text_of(tables[1])
    # The plain fit of one copy is the reference, but for the noise in the design effect.
    fits = (
        epldist.fit(drawn.read()),
        epldist.fit(drawn.take(np.arange(1500) // 10).read(cluster_by="town")),
    )
    assert fits[1].bic == pytest.approx(fits[0].bic, rel=0.15)


def test_a_close_runner_up_stays_close_when_clusters_multiply_the_gap():
    drawn = survey("complete", 40, 5, covariates=False)
    drawn.rankers["town"] = np.arange(40)
    found = epldist.fit(drawn.take(np.arange(40).repeat(20)).read(cluster_by="town"))
    assert 2 < found.loglik - found.runners_up[0][1] < 2 * found.to_dataset().attrs["design_effect"]
    assert "The order is uncertain" in text_of(found)


def test_the_conclusion_says_when_the_folds_disagree():
    table = epldist.compare(survey("complete", 200, covariates=False).read(), 1, 2, seed=1)
    assert table.model.values[0] == "forward"
    scores = {"forward_dampened": 7.0, "backward": -30.0}
    for gap, error, ending in ((7, 2.0, "error of 2.0."), (7, 5.0, "which may be chance.")):
        scores["forward_dampened"] = gap
        table["heldout_loglik"] = "model", [scores.get(m, 0) - 500 for m in table.model.values]
        table["heldout_gap_se"][:] = error
        conclusion = epldist.summarise(table, details=True).splitlines()[-1]
        assert "the folds disagree: forward_dampened predicts" in conclusion
        assert conclusion.endswith(ending)
    table["heldout_loglik"][0] = -400
    assert "disagree" not in text_of(table)


@pytest.mark.parametrize(("kind", "df"), [("steady", 1), ("free", 2)])
def test_one_test_says_whether_there_is_dampening(kind, df):
    for sharpness, answer in (((1, 1, 1), "There is no evidence"), ((1, 0.5, 0.2), "The stages d")):
        drawn = survey("complete", 600, sharpness=sharpness, covariates=False)
        found = epldist.fit(drawn.read(), "forward", dampening=kind)
        ratio = 2 * (found.loglik - epldist.fit(drawn.read(), "forward").loglik)
        printed = epldist.summarise(found, as_dict=True)
        assert (printed["dampening_statistic"], printed["dampening_df"]) == (
            pytest.approx(ratio),
            df,
        )
        assert printed["dampening_pvalue"] == pytest.approx(chi2.sf(ratio, df))
        assert answer in text_of(found)
        # Five copies of each ranker, in a cluster, are no more evidence than one.
        drawn.rankers["town"] = np.arange(600)
        one, five = (
            epldist.fit(own.read(cluster_by="town"), "forward", dampening=kind).to_dataset()
            for own in (drawn, drawn.take(np.arange(600).repeat(5)))
        )
        assert (five.dampening_df, five.dampening_pvalue < 0.05) == (df, sharpness[1] < 1)
        assert five.dampening_statistic.item() == pytest.approx(
            one.dampening_statistic.item(), rel=1e-3
        )


def effect_row(found, name):
    (row,) = re.findall(
        rf"^  {name}  +(\S+) +(\S+) +(\w+) +([\d.]+) +([\d.]+)$",
        epldist.summarise(found, details=True),
        re.M,
    )
    return row


@pytest.mark.parametrize("threshold", [50, 77])
def test_the_effect_of_a_threshold_is_that_between_its_sides(threshold):
    drawn = survey("complete", 6000)
    found = epldist.fit(drawn.read(covariates=f"C(age > {threshold})"), "forward")
    low, high, item, *ranks = effect_row(found, "age")
    assert float(low) <= threshold < float(high)
    counted = pd.Series(drawn.ranks[:, ITEMS.index(item)]).groupby(drawn.rankers.age > threshold)
    assert (np.abs(np.array(ranks, float) - counted.mean()) < 3 * counted.sem()).all()


def test_the_effect_of_levels_is_between_the_two_that_differ_most():
    drawn = survey("complete", 3000)
    drawn.rankers["region"] += np.where(
        drawn.rankers.region == "east", drawn.rankers.town % 9, 0
    ).astype(str)
    found = epldist.fit(drawn.read(covariates="region"), "forward")
    assert found.to_dataset().sizes["step"] == 11
    assert effect_row(found, "region")[1] == "north0"


def test_the_groups_mean_ranks_average_to_that_of_all_rankers():
    data = survey("tops", 1000, groups=2, covariates=False).read()
    found = epldist.fit_mixture(data, 2, "forward").to_dataset()
    np.testing.assert_allclose(found.weights @ found.group_mean_rank, found.mean_rank, atol=1e-4)


def test_an_item_that_never_takes_part_has_no_bare_nan_and_a_fit_is_plotted():
    rows = [["a", "b"], ["b", "c"], ["c", "a"], ["a", "c"]]
    data = epldist.Rankings.from_orderings(rows, incomplete="subset", items=list("abcd"))
    with pytest.warns(epldist.BoundaryWarning):
        found = epldist.fit(data, "forward")
    assert not re.search(r"\bnan\b", text_of(found) + repr(found))
    assert len(plots.support(found).get_yticklabels()) == 4


@pytest.mark.filterwarnings("ignore::epldist.BoundaryWarning")
def test_an_item_or_a_number_that_few_clusters_inform_is_named():
    table = survey("subsets", 400).long()
    table.loc[(table.town == 3) & (table["item"] == "Milk"), "item"] = "Once"
    table["dose"] = table.age * (table.town < 2)
    data = epldist.read_rankings(
        table, "long", "subset", columns="person,item,rank", covariates="dose", cluster_by="town"
    )
    with pytest.warns(UserWarning, match="Once has 1 cluster.*commonest has 2 clusters"):
        epldist.fit(data, "forward")


def test_a_covariate_that_names_the_items_has_no_effect_of_its_own():
    table = survey("complete", 300).long()
    data = epldist.read_rankings(
        table.assign(drink=table["item"]), columns="person,item,rank", covariates="price:drink"
    )
    found = epldist.fit(data, "forward")
    assert found.to_dataset().effect_rank.sel(covariate="drink").isnull().all()
    assert plots.effects(found).get_xlabel() == "price"
    assert not re.search(r"^  drink  ", epldist.summarise(found, details=True), re.M)


def test_a_cell_that_the_fit_all_but_matches_is_not_the_largest_residual(real):
    data = epldist.read_rankings(real / "00002-00000001.soi", incomplete="top")
    found = epldist.check(data, n_resamples=100, seed=1, rho="forward")
    cell = found.sel(item="None Of The Above", position=4)
    assert abs(cell.marginal_observed - cell.marginal_expected) < 5
    assert abs(cell.marginal_residual) < 2
