"""A program written against release 1: each public name, argument, flag and JSON key.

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
from distributed import Client, LocalCluster

import epldist
from epldist import plots

FIT_KEYS = "items n_rankings n_dropped reading rho support support_se loglik aic bic boundary"
FIT_KEYS += " exhaustive runners_up"
SURE_KEYS = "order_share support_interval forward_loglik lr_statistic lr_pvalue seed"
CHECK_KEYS = "combined_pvalue tests n_resamples refit seed"
STUDY_KEYS = "kind seed n_total n_done n_failed rates failures"
POWER = """kind = "power"
seed = 1
models = ["epl", "mallows_kendall", "mallows_cayley", "mallows_hamming", "thurstone", "own:model"]
tests = ["t_min", "top", "paired", "marginal", "iia", "paired_upper", "iia_upper", "own:statistic"]
n_items = [4]
n_rankings = [40]
n_datasets = 1
n_resamples = 9
refit = ["none", "support", "full"]
[parameters]
rho = "forward"
support = [0.1, 1]
centre = [2, 1, 3, 4]
theta = 0.5
means = [0, 1]
variance = 2
"""
OWN = """import epldist
def model(n_items, n_rankings, rng):
    return epldist.simulate("epl", n_items, n_rankings, rng)[0]
def statistic(data, model):
    return -model.logpmf(data) @ data.counts
"""


def command(line, status=0):
    sys.argv = ["epldist", *line.split()]
    with contextlib.redirect_stdout(out := io.StringIO()):
        try:
            runpy.run_module("epldist", run_name="__main__")
        except SystemExit as stop:
            found = stop.code
    assert found == status, line
    return out.getvalue()


def has(holder, names):
    assert set(names.split()) <= set(holder), set(names.split()) - set(holder)


def objects():
    model = epldist.EPL(rho=[3, 1, 4, 2], support=[4, 3, 2, 1], items=list("abcd"))
    data = model.sample(n_rankings=200, rng=1)
    assert (data.counts[:3].tolist(), data.ranks[0].tolist()) == (COUNTS, RANKS)
    assert data == epldist.Rankings.from_orderings(rows=data.orderings, counts=data.counts)
    assert data == epldist.Rankings.from_ranks(table=data.ranks, items="abcd", counts=data.counts)
    has(dir(data), "items counts notes n_dropped n_items n_rankings")
    fit = epldist.fit(data=data, rho=None)
    assert isinstance(fit, epldist.Fit)
    assert isinstance(epldist.Fit(**{name: getattr(fit, name) for name in FIELDS}).aic, float)
    has(dir(fit), "aic bic model")
    assert np.isclose(fit.model.logpmf(data=data) @ data.counts, fit.loglik)
    assert model.marginals().dims == ("position", "item")
    assert (model.rho[0], model.items[0], round(model.support[0], 9)) == (3, "a", 0.4)
    assert epldist.t_matrix(data=data).dims == ("position", "other_position")
    for method in ("pca", "mds", "marginal_pca", "mle"):
        assert sorted(epldist.reference_order(data=data, method=method)) == [1, 2, 3, 4]
    has(epldist.simulate(model="thurstone", n_items=4, n_rankings=9, rng=1, variance=2)[1], "means")
    with warnings.catch_warnings(record=True, action="always") as caught:
        epldist.fit(epldist.Rankings.from_orderings([[1, 2, 3]]), [1, 2, 3])
    assert caught[0].category is epldist.BoundaryWarning
    assert issubclass(epldist.InputError, ValueError)
    assert issubclass(epldist.RunError, RuntimeError)
    return data


def analyses(data, client):
    shared = {"data": data, "n_resamples": 19, "seed": 1, "client": client, "progress": False}
    check = epldist.check(tests=None, refit="support", **shared)
    has(check, "rho support support_se mean_rank loglik aic bic boundary exhaustive runner_up_rho")
    has(check, "runner_up_loglik statistic pvalue combined_pvalue replicates t_matrix")
    for table in ("marginal", "paired", "iia"):
        has(check, f"{table}_observed {table}_expected {table}_residual")
        plots.residuals(result=check, table=table, ax=None)
    assert check.test.values.tolist() == ["t_min", "top", "paired", "marginal", "iia"]
    assert epldist.check(data, None, 19, "support", 1, client).pvalue.equals(check.pvalue)
    resampled = epldist.bootstrap_fit(level=0.9, **shared)
    has(resampled, "order_share support_interval resampled_rho resampled_support")
    ratio = epldist.likelihood_ratio_test(**shared)
    has(ratio, "lr_statistic lr_pvalue forward_loglik lr_replicates")
    epldist.save_results(results=check, store="a.zarr", overwrite=True)
    assert epldist.open_results(store="a.zarr").identical(check)
    epldist.write_report(results=resampled, path="a.html", level=0.05)
    for plot in (plots.support, plots.t_matrix, plots.marginals, plots.half_normal):
        plot(result=check, ax=None)
    plots.order_uncertainty(result=resampled, ax=None)
    plots.bootstrap(result=ratio, test="likelihood_ratio", ax=None)


def studies(client):
    Path("own.py").write_text(OWN)
    Path("power.toml").write_text(POWER)
    power = epldist.run_study(study="power.toml", store="p.zarr", client=client, progress=False)
    has(power, "pvalue combined_pvalue statistic rho support loglik boundary error status")
    has(power, "true_rho true_support true_centre true_theta true_means true_variance")
    has(power.attrs, "format_version seed study runs numerics_version")
    has(epldist.rejection_rates(results=power, level=0.1), "rate rate_se n")
    where = {"n_items": 4, "n_rankings": 40, "dataset": 1}
    has(epldist.regenerate(results=power, model="epl", **where)[1], "rho support seed")
    keys = {"kind": "recovery", "n_items": 4, "n_rankings": 40, "n_datasets": 2, "methods": "mle"}
    recovery = epldist.run_study(keys, "r.zarr")
    has(epldist.recovery_rates(results=recovery), "rate spearman abs_spearman_se n")
    plots.study(results=power, level=0.05, figure=None)
    plots.power(results=power, model="epl", refit="none", level=0.05, ax=None)
    plots.null_pvalues(results=power, refit="none", ax=None)
    plots.recovery(results=recovery, n_items=4, ax=None)


def commands(address):
    assert command("--version").startswith("epldist ")
    command("simulate mallows_kendall --centre 1,2,3 --theta 1 --rankings 9 --output m.csv")
    command("simulate thurstone --means 0,1,2 --variance 2 --items 3 --rankings 9")
    command("simulate epl --rho 2,1,3 --support 3,2,1 --rankings 90 --seed 1 -o m.csv --overwrite")
    Path("t.csv").write_text("a,b,c,n\n0,1,2,5\n1,0,2,3\n2,1,0,2\n0,,,1\n1,2,0,1\n")
    options = {"columns": "a:c", "counts": "n", "zero": "first", "encoding": "utf-8"}
    data = epldist.read_rankings("t.csv", "ranks", "drop", sheet=None, **options)
    assert (data.n_rankings, data.n_dropped) == (11, 1)
    flags = " ".join(f"--{name} {value}" for name, value in options.items())
    fit = command(f"fit t.csv --format ranks --incomplete drop {flags} --rho 1,2,3 --json")
    has(json.loads(fit), FIT_KEYS)
    command("fit t.csv --sheet none", 2)
    where = f"--scheduler {address}"
    sure = json.loads(command(f"fit m.csv --uncertainty 5 --seed 1 --json {where}"))
    has(sure, f"{FIT_KEYS} {SURE_KEYS}")
    has(sure["runners_up"][0], "rho loglik")
    flags = "--tests top,own:statistic --resamples 9 --refit none --uncertainty 0 --seed 1"
    check = json.loads(command(f"check m.csv {flags} --store a.zarr --overwrite --json {where}"))
    has(check, f"{FIT_KEYS} {CHECK_KEYS}")
    has(check["tests"]["top"], "statistic pvalue")
    assert json.loads(command("summary a.zarr --json")) == check
    command("check m.csv --resamples 9 --uncertainty 0 --tests top --report c.html --workers 1")
    command(f"run power.toml --store p.zarr {where}")
    command("run power.toml --store p.zarr --workers 1")
    summary = json.loads(command("summary p.zarr --level 0.1 --json"))
    has(summary, f"{STUDY_KEYS} level")
    has(summary["rates"][0], "model n_items n_rankings refit test rate rate_se n")
    has(json.loads(command("summary r.zarr --json --report r.html")), STUDY_KEYS)


COUNTS, RANKS = [27, 19, 15], [3, 1, 4, 2]
FIELDS = "items n_rankings rho support support_se loglik boundary exhaustive runners_up".split()  # noqa: SIM905

if __name__ == "__main__":
    matplotlib.use("Agg")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, worker_dashboard_address="127.0.0.1:0", **loopback) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        analyses(objects(), connected)
        studies(connected)
        commands(cluster.scheduler_address)
    print("done")
