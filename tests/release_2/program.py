"""A program written against release 2: each name, argument, flag and JSON key that it added.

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

FIT_KEYS = "forward_loglik backward_loglik"
GROUP_KEYS = "weights group_mean_rank selection notes weight_interval support_interval bic"
POSTERIOR_KEYS = (
    "orders rho support support_interval order_share expected_rank opposite_share log_evidence "
    "log_evidence_se forward_log_evidence forward_log_evidence_se log_bayes_factor support_rhat "
    "support_ess order_rhat order_ess converged n_chains n_draws prior seed"
)
STUDY = """kind = "power"
seed = 1
top = 2
models = ["two_groups"]
tests = "all"
n_items = [4]
n_rankings = [60]
n_datasets = 1
n_resamples = 9
refit = ["support", "posterior"]
[parameters]
share = [0.3, 0.6]
spread = 1
"""
FILES = {
    "long.csv": "judge,wine,place\n"
    + "".join(
        f"{judge},{wine},{(n * (1 + judge % 2) + judge) % 3 + 1}\n"
        for judge in range(9)
        for n, wine in enumerate(["Oak", "Elm", "Ash"])
    ),
    "scores.csv": "Oak,Elm,Ash,Yew\n4,3,2,1\n1,2,4,3\n2,4,1,3\n3,1,4,2\n4,?!,3,2\n",
    "votes.blt": '3 1\n4 1 2 3 0\n3 2 3 0\n2 3 1 0\n0\n"Oak"\n"Elm"\n"Ash"\n"Trees"\n',
    "votes.abif": "4:Oak>Elm>Ash\n3:Elm>Ash=Oak\n2:Ash>Oak\n",
    "rows.json": '[["Oak", "Elm", "Ash"], ["Elm", "Ash", "Oak"], ["Ash", "Oak", "Elm"]]',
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


def incomplete_rankings():
    rows = [["a", {"b", "c"}], ["d"], ["b", "a"], ["c", "d", "a", "b"], ["a", "d"], ["d", "c"]]
    tops = epldist.Rankings.from_orderings(rows, [5, 4, 3, 6, 2, 3], incomplete="top", items="abcd")
    assert not tops.is_complete
    assert tops.ranks[0].tolist() == [1, 2, 2, 4]
    assert tops.orderings[0] == ["a", {"b", "c"}, "d"]
    table = [[1, 2, 0, 3], [0, 1, 2, 3], [3, 0, 1, 2], [2, 3, 1, 0], [3, 2, 0, 1]]
    subsets = epldist.Rankings.from_ranks(table, incomplete="subset")
    assert len(epldist.fit(subsets).rho) == 3
    fit = epldist.fit(tops)
    assert fit.loglik >= max(fit.forward_loglik, fit.backward_loglik) - 1e-6
    assert abs(fit.model.logpmf(tops) @ tops.counts - fit.loglik) < 1e-6
    assert fit.to_dataset().rho.values.tolist() == fit.rho.tolist()
    result = epldist.check(tops, "all", 19, rho="forward", seed="3", progress=False)
    assert "t_min" in json.loads(result.attrs["left_out"])
    merged = epldist.merge_results(
        epldist.bootstrap_fit(tops, 5, seed=1, progress=False),
        epldist.likelihood_ratio_test(tops, 5, seed=1, progress=False),
    )
    assert "lr_pvalue" in epldist.summarise(merged, 0.05, as_dict=True)
    assert isinstance(epldist.summarise(fit), str)
    epldist.save_results(fit, "fit.zarr")
    epldist.write_report(fit, "fit.html")
    assert epldist.reference_order(tops, "mle").tolist() == fit.rho.tolist()


def groups():
    parts = [epldist.EPL("forward", [9, 5, 2, 1]), epldist.EPL("forward", [1, 2, 5, 9])]
    model = epldist.Mixture(weights=[2, 1], components=parts)
    data = model.sample(n_rankings=500, rng=1)
    assert (len(model.components), model.items) == (2, (1, 2, 3, 4))
    assert np.allclose(model.marginals().sum("item"), model.weights.sum())
    fit = epldist.fit_mixture(data, groups=range(1, 3), rho="forward", client=None, progress=False)
    assert isinstance(fit, epldist.MixtureFit)
    assert fit.rho.shape == fit.support.shape == fit.mean_rank.shape == (2, 4)
    assert abs(fit.model.logpmf(data) @ data.counts - fit.loglik) < 1e-6
    assert list(fit.selection)[:5] == ["loglik", "bic", "criterion", "n_starts", "n_reached"]
    assert (fit.bic, fit.boundary, fit.notes) == (fit.selection.bic[2], False, ())
    assert fit.membership.dims == ("ranker", "group")
    assert {"line", "group", "group_1", "group_2"} <= set(fit.members())
    assert fit.items == data.items

    def own(sample, mixture):
        return float(mixture.weights[0])

    checked = epldist.check(data, ["iia", own], 9, seed=1, groups=fit)
    sure = epldist.bootstrap_fit(data, 5, seed=1, groups=fit)
    assert (checked.weights.dims, sure.weight_interval.dims) == (("group",), ("group", "bound"))
    for plot in (plots.groups, plots.criterion):
        assert plot(fit.to_dataset(), ax=None).figure
    _, truth = epldist.simulate("two_groups", 4, 10, rng=1, share=0.3, spread=1)
    assert truth["supports"].shape == (2, 4)


def posterior():
    data = epldist.EPL([3, 1, 2], [6, 3, 1]).sample(100, rng=1)
    found = epldist.sample_posterior(data, 50, 2, "top_or_bottom", 2.0, 1, None, progress=False)
    assert found.support.dims == ("chain", "draw", "item")
    assert found.support.shape == found.rho.shape == (2, 50, 3)
    assert {"lp", "likely_rho", "likely_probability"} <= set(found)
    for plot in (plots.orders, plots.credible, plots.order_uncertainty):
        assert plot(found).figure
    assert "at_draws" in epldist.check(data, n_resamples=9, refit="posterior", seed=1)


def files():
    for name, text in FILES.items():
        Path(name).write_text(text)
    long = epldist.read_rankings("long.csv", format="long", columns="judge,wine,place")
    assert long == epldist.read_rankings(pd.read_csv("long.csv"))
    options = {"incomplete": "top", "best": "highest", "missing": "?!", "exclude": "Yew"}
    assert epldist.read_rankings("scores.csv", **options).items == ("Oak", "Elm", "Ash")
    has(FIT_KEYS, "fit scores.csv --incomplete subset --best highest --missing ?! --exclude Yew")
    for name, n in (("votes.blt", 9), ("votes.abif", 9), ("rows.json", 3)):
        assert epldist.read_rankings(name, incomplete="top").n_rankings == n


def commands():
    command("simulate two_groups --items 4 --rankings 400 --share 0.6 --spread 2 --seed 1 -o g.csv")
    has(GROUP_KEYS, "fit g.csv --groups 2 --uncertainty 5 --members m.csv --workers 1")
    assert len(pd.read_csv("m.csv")) == 400
    has("selection tests", "check g.csv --groups auto --rho forward --resamples 9")
    has("reasons sharpness_sign", "check g.csv --resamples 199 --seed 1")
    has("tests", "check g.csv --tests all --refit posterior --resamples 9")
    has(POSTERIOR_KEYS, "fit g.csv --bayes --draws 50 --chains 2 --prior 2 --rho top_or_bottom")
    Path("study.toml").write_text(STUDY)
    command("run study.toml --store study.zarr")
    assert has("rates", "summary study.zarr")["n_done"] == 1


if __name__ == "__main__":
    matplotlib.use("Agg")
    warnings.simplefilter("ignore", epldist.ConvergenceWarning)
    warnings.simplefilter("ignore", epldist.BoundaryWarning)
    for part in (incomplete_rankings, groups, posterior, files, commands):
        part()
    print("done")
