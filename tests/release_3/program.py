"""A program written against release 3: each name, argument, flag and JSON key that it added.

It runs in an empty folder. Never edit it to suit a later release.
"""

import contextlib
import io
import json
import runpy
import sys
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd

import epldist
from epldist import plots

READ_KEYS = "items n_rankings n_distinct n_dropped times_ranked times_first first_rankings reading"
CUSTOM_KEYS = "kind seed n_total n_done n_failed means failures"
COVARIATE_KEYS = "aic bic converged base coefficients terms"
ITEM_KEYS = "constants_statistic constants_df constants_pvalue"
COMPARISON_KEYS = "folds models tests misplaced misplaced_by_chance"
MODEL_KEYS = (
    "model loglik n_parameters criterion groups orders fit_converged obstacle covariate_gain "
    "heldout_loglik heldout_gap_se"
)
DAMPENED_KEYS = "dampening sharpness sharpness_se sharpness_interval"
DRINKS = ["Tea", "Milk", "Cola", "Juice"]
GRID_STUDY = """kind = "power"
seed = 1
models = ["dampened"]
tests = ["top"]
n_items = [4]
n_rankings = [60]
n_datasets = 1
n_resamples = 9
[parameters]
rho = "forward"
[grid]
dampening = [0.3, 0.6]
[fit]
rho = "forward"
groups = 1
dampening = "steady"
"""
CUSTOM_STUDY = """kind = "custom"
trial = "mine:trial"
seed = 1
n_datasets = 2
[grid]
effect = [0.0, 0.5]
design = ["paired", "full"]
"""
TRIAL = """def trial(rng, effect, design):
    return {"estimate": effect + rng.normal(), "sizes": [len(design), 1]}
"""
FILES = {
    "items.csv": "drink,sugar,size\nTea,1,2\nMilk,4,3\nCola,9,5\nJuice,7,2\n",
    "slots.csv": "variety_a,variety_b,variety_c,rank_a,rank_b,rank_c\n"
    "Oak,Elm,Ash,1,2,3\nYew,Oak,Elm,2,3,1\nAsh,Yew,Oak,3,1,2\nElm,Ash,Yew,2,1,3\n",
    "pairs.csv": "winner,loser\nOak,Elm\nElm,Ash\nAsh,Oak\nOak,Ash\n",
    "best_worst.csv": "a,b,c,best,worst\n"
    "Oak,Elm,Ash,Oak,Ash\nYew,Oak,Elm,Elm,Yew\nAsh,Yew,Oak,Yew,Oak\nElm,Ash,Yew,Ash,Elm\n",
    "grid.toml": GRID_STUDY,
    "custom.toml": CUSTOM_STUDY,
    "mine.py": TRIAL,
}


def command(line):
    sys.argv, out = ["epldist", *line.split()], io.StringIO()
    status = None
    with contextlib.redirect_stdout(out):
        try:
            runpy.run_module("epldist", run_name="__main__")
        except SystemExit as end:
            status = end.code
    assert status == 0, line
    return out.getvalue()


def has(keys, line):
    found = json.loads(command(f"{line} --json"))
    assert set(keys.split()) <= set(found), set(keys.split()) - set(found)
    return found


def survey(n=200):
    """Return a wide table of ranks, in which the old like tea and nobody likes to pay."""
    rng = np.random.default_rng(3)
    age, price = rng.integers(18, 80, n), rng.uniform(1, 3, (n, 4)).round(1)
    utility = np.outer(age - 50, [0.04, 0, 0, 0]) - price + rng.gumbel(size=(n, 4))
    table = pd.DataFrame((-utility).argsort().argsort() + 1, columns=DRINKS)
    table[[f"price_{drink}" for drink in DRINKS]] = price
    return table.assign(
        age=age,
        sex=rng.choice(["f", "m"], n),
        weight=rng.uniform(0.5, 2, n).round(2),
        town=[f"town {row % 50}" for row in range(n)],
    )


def dampening():
    model = epldist.EPL("forward", [16, 8, 3, 1], DRINKS, sharpness=[1, 0.6, 0.3])
    assert model.sharpness.tolist() == [1, 0.6, 0.3]
    data = model.sample(300, seed=1)
    assert data == model.sample(300, rng=1)
    fit = epldist.fit(data, "forward", dampening="steady", base="Tea", progress=False)
    assert (fit.dampening, fit.converged) == ("steady", True)
    assert fit.sharpness.shape == fit.sharpness_se.shape == (3,)
    assert abs(fit.model.logpmf(data) @ data.counts - fit.loglik) < 1e-6
    assert epldist.fit(data, "forward", dampening="free").loglik >= fit.loglik - 1e-6
    assert abs(epldist.fit(data).dampened_forward_loglik - fit.loglik) < 1e-3
    assert np.allclose(fit.predict().first_place, fit.model.marginals().sel(position=1), atol=1e-3)
    options = {"seed": 1, "dampening": "steady", "base": "Tea", "progress": False}
    merged = epldist.merge_results(
        epldist.check(data, n_resamples=9, rho="forward", **options),
        epldist.bootstrap_fit(data, 5, rho="forward", **options),
    )
    assert {"aic", "bic", "estimate_interval", "sharpness_interval"} <= set(merged)
    assert "lr_pvalue" in epldist.likelihood_ratio_test(data, 3, **options)
    for plot in (plots.sharpness, plots.preferences):
        assert plot(merged, ax=None).figure
    _, truth = epldist.simulate("dampened", 4, 10, seed=1, dampening=0.5)
    assert truth["dampening"] == 0.5


def groups():
    parts = [epldist.EPL("forward", p, DRINKS) for p in ([20, 6, 2, 1], [1, 2, 6, 20])]
    model = epldist.Mixture([2, 1], parts)
    data = model.sample(300, seed=1)
    assert np.allclose(model.membership(data).sum(axis=1), 1)
    fit = epldist.fit_mixture(data, 2, "forward", dampening="steady", base="Tea", progress=False)
    assert (fit.dampening, fit.converged, fit.n_rankings) == ("steady", True, 300)
    assert fit.aic < fit.bic
    assert (len(fit.sharpness), len(fit.coefficients)) == (3, 6)
    assert fit.predict().support.dims == ("group", "ranker", "item")
    table = epldist.compare(data, groups=1, folds=2, seed=1, client=None, progress=False)
    names = "loglik n_parameters criterion groups orders fit_converged obstacle heldout_loglik"
    assert all("model" in table[name].dims for name in [*names.split(), "heldout_gap_se"])
    assert plots.comparison(table, ax=None).figure


def covariates():
    table = survey()
    data = epldist.read_rankings(
        table,
        columns=DRINKS,
        covariates="price + age + C(sex)",
        survey_weights="weight",
        cluster_by="town",
        drop_missing=True,
        progress=False,
    )
    fit = epldist.fit(data, "forward", base="Milk")
    assert {"estimate", "se", "robust_se", "lower", "upper", "pvalue"} <= set(fit.coefficients)
    assert fit.coefficients.estimate["price"] < 0 < fit.coefficients.estimate["age:Tea"]
    whole = fit.predict(table)
    assert {"support", "first_place", "expected_rank"} <= set(whole)
    assert whole.first_place.dims == ("ranker", "item")
    assert np.allclose(fit.predict(frame=data).first_place, whole.first_place)
    offer = pd.DataFrame({"drink": ["Tea", "Cola"], "price": [1, 2], "age": 30, "sex": "f"})
    assert fit.predict(offer).first_place.sel(item="Milk").values.tolist() == [0]
    assert plots.coefficients(fit.to_dataset(), term="age", ax=None).figure
    assert plots.effects(fit.to_dataset(), covariate="age", ax=None).figure

    items = pd.read_csv("items.csv")
    data = epldist.read_rankings(table, columns=DRINKS, covariates=["sugar"], item_table=items)
    fit = epldist.fit(data, "forward")
    new = pd.DataFrame({"drink": ["Water", "Syrup"], "sugar": [0, 20]})
    for found in (fit.predict(new), fit.predict(item_table=new)):
        assert found["item"].values.tolist() == ["Water", "Syrup"]


def layouts():
    for name, n_items in (("slots", 4), ("pairs", 3), ("best_worst", 4)):
        data = epldist.read_rankings(f"{name}.csv", format=name)
        assert (data.n_items, data.n_rankings) == (n_items, 4)
    found = has(READ_KEYS, "read pairs.csv --format pairs --columns winner,loser --to pairs.soi")
    assert {"line", "count", "ranking"} <= set(found["first_rankings"][0])
    command("read pairs.csv --to pairs.soi --overwrite")
    assert epldist.read_rankings("pairs.soi", incomplete="subset").n_rankings == 4


def studies():
    epldist.run_study("grid.toml", "grid.zarr", progress=False)
    assert has("rates", "summary grid.zarr")["n_done"] == 2
    labels = {"model": "dampened", "n_items": 4, "n_rankings": 60, "dampening": 0.6}
    data, truth = epldist.regenerate("grid.zarr", dataset=1, **labels)
    assert (data.n_rankings, truth["dampening"]) == (60, 0.6)
    results = epldist.run_study("custom.toml", "custom.zarr", progress=False)
    assert {"estimate", "estimate_se"} <= set(epldist.study_means(results))
    assert plots.means(results, name="estimate", along="effect", ax=None).figure
    cell = {"effect": 0.5, "design": "full", "dataset": 2}
    rng, values = epldist.regenerate("custom.zarr", **cell)
    assert values["effect"] + rng.normal() == results.estimate.sel(cell)
    means = has(CUSTOM_KEYS, "summary custom.zarr")["means"]
    assert {"effect", "design", "estimate", "estimate_se", "estimate_n"} <= set(means[0])


def commands():
    survey().to_csv("s.csv", index=False)
    file = "s.csv --columns Tea:Juice"
    design = "--survey-weights weight --cluster-by town --drop-missing --base Milk"
    found = has(COVARIATE_KEYS, f"fit {file} --covariates price+age {design}")
    assert {"estimate", "se", "robust_se"} <= set(found["coefficients"]["age:Tea"])
    assert {"role", "statistic", "df", "pvalue"} <= set(found["terms"]["age"])
    has(ITEM_KEYS, f"fit {file} --rho forward --covariates sugar --item-table items.csv")
    found = has(
        COMPARISON_KEYS, f"compare {file} --covariates age --groups 1 --folds 2 --resamples 9"
    )
    assert set(MODEL_KEYS.split()) <= set(found["models"][0])
    command("simulate dampened --items 4 --rankings 200 --dampening 0.4 --seed 1 -o d.csv")
    command("simulate epl --rho backward --support 9,5,2,1 --rankings 200 --seed 1 -o b.csv")
    has("dampened_forward_loglik dampened_forward_lead", "fit b.csv")
    found = has(
        DAMPENED_KEYS, "check d.csv --rho forward --dampening free --resamples 9 --uncertainty 5"
    )
    assert all("interval" in own for own in found["coefficients"].values())


if __name__ == "__main__":
    matplotlib.use("Agg")
    warnings.simplefilter("ignore", epldist.ConvergenceWarning)
    warnings.simplefilter("ignore", epldist.BoundaryWarning)
    for name, text in FILES.items():
        Path(name).write_text(text)
    for part in (dampening, groups, covariates, layouts, studies, commands):
        part()
    print("done")
