"""Summaries, plots and tables of studies, whatever their results and axes are called."""

import csv
import json
import tomllib
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import epldist
from epldist import plots
from epldist._report.rounding import with_error
from epldist._report.study_text import study_toml

NAMES = "pvalue criterion rho support recovered weights row model item all values true_theta"
ODD = "=1+1 | *a* & <b> 5%"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def run(folder, **study):
    study = {"kind": "custom", "seed": 1, "n_datasets": 4} | study
    return epldist.run_study(study, folder / "s", progress=False)


def as_json(results, **options):
    found = epldist.summarise(results, as_dict=True, **options)
    return json.loads(json.dumps(found, allow_nan=False))


def generate(rng, n, effect):
    truth = pd.Series({"a": effect, "b": 1.0})
    return pd.DataFrame(rng.normal(truth, 1, (n, 2)), columns=truth.index), truth


def mean(data, rng):
    return {"estimate": data.mean(), "se": data.sem(), "coverage": len(data)}


def median(data, rng):
    if len(data) == 20:
        raise ValueError("too many")
    warnings.warn("rough", RuntimeWarning, stacklevel=1)
    return {"estimate": data.median()}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("methods")
    with warnings.catch_warnings(action="ignore"):
        run(
            folder,
            generate=generate,
            methods={"mean": mean, ODD: median},
            n_datasets=6,
            grid={"n": [5, 10, 20], "effect": [0.0, 0.5]},
            skip=[{"n": 5, "effect": 0.0}],
        )
    return folder / "s"


@pytest.mark.slow
def test_results_can_have_any_ordinary_name(tmp_path):
    def trial(rng, x_0, x_n):
        ours = {"x": np.array([1.0, 2.0]), "n": 3, "beta": rng.normal(), "beta_se": 7}
        return dict.fromkeys(NAMES.split(), 1.23456e-14) | ours | {"far": np.inf}

    results = run(tmp_path, trial=trial, grid={"x_0": [1], "x_n": ["a", "b"]})
    means = epldist.study_means(results).isel(x_0=0, x_n=0)
    assert [means[name] for name in ("n", "n_done", "beta_se", "beta_n")] == [3, 4, 7, 4]
    assert means["beta_mcse"] == pytest.approx(results.beta[0, 0].values.std(ddof=1) / 2)
    assert means["x_count"].values.tolist() == [4, 4]
    rows = as_json(results)["means"]
    for name in NAMES.split():
        assert [row[name] for row in rows if name in row] == [1.23456e-14] * 2
    assert [(row["far"], row["far_se"]) for row in rows if "far" in row] == [(None, None)] * 2
    assert "1.23456e-14 (0)" in epldist.summarise(results)
    epldist.write_report(results, tmp_path / "r.html")
    assert "The means of the results" in (tmp_path / "r.html").read_text()
    with pytest.raises(epldist.InputError, match="of a custom study"):
        epldist.recovery_rates(results)


def test_a_plot_shows_every_label(tmp_path):
    def trial(rng, n, design):
        return {"x": pd.Series([1.0, 2, 3], list("abc")), "long": np.arange(30.0)}

    results = run(tmp_path, trial=trial, grid={"n": [1, 2], "design": ["p", "q"]})
    assert {line[0].get_ydata()[0] for line in plots.means(results, "x").containers} == {1, 2, 3}
    assert plots.means(results, "long").containers[0][0].get_ydata().tolist() == list(range(30))
    assert "n_done" in epldist.study_means(results)


@pytest.mark.slow
def test_a_summary_gives_the_measures_and_counts_what_went_wrong(store, cli):
    results = epldist.open_results(store)
    found = json.loads(cli("summary", store, "--json", "--reference", ODD)[1])
    counts = [found[f"n_{name}"] for name in ("total", "done", "failed", "skipped")]
    assert counts == [60, 48, 12, 12]
    assert len(found["performance"]) == 5 * 2 * 2
    assert (5, 0) not in {
        (row["n"], row["effect"]) for row in found["performance"] + found["means"]
    }
    first = epldist.performance(results, ODD).sel({"n": 5, "effect": 0.5, "method": "mean"})
    assert found["performance"][0]["precision_gain"] == first.precision_gain[0]
    ((failure,), (warned,)) = found["failure_counts"], found["warnings"]
    assert (failure["method"], failure["count"], failure["first"]["n"]) == (ODD, 12, 20)
    assert warned == {"method": ODD, "warning": "RuntimeWarning", "count": 18, "n_datasets": 18}
    text = " ".join(epldist.summarise(results).split())
    assert with_error(float(first.bias[0]), float(first.bias_mcse[0])) in text
    for words in ("compare with mean", "too many", "RuntimeWarning", "12 more skipped", "Means"):
        assert words in text


def test_estimates_that_are_refused_still_have_means(tmp_path):
    results = run(tmp_path, trial=lambda rng: {"estimate": 1, "truth": 1, "se": -1})
    assert "Not computed: se is negative" in epldist.summarise(results)
    found = as_json(results)
    assert (found["performance"], len(found["means"]), len(plots.study(results).axes)) == (
        None,
        3,
        3,
    )


@pytest.mark.slow
def test_each_method_has_a_line_and_the_report_each_measure(store, tmp_path):
    results = epldist.open_results(store)
    figure = plots.performance(results, "mse")
    assert len(figure.axes) == 4
    assert [line.get_label() for line in figure.axes[0].containers] == ["mean", ODD]
    x, y = figure.axes[0].containers[0][0].get_data()
    assert x.tolist() == [10, 20]
    assert y.tolist() == epldist.performance(results).mse[1:, 0, 0, 0].values.tolist()
    epldist.write_report(results.sel(effect=[0.5]), tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text().count("<figure") == 11


def test_the_study_file_is_valid_toml(store):
    study = tomllib.loads(study_toml(epldist.open_results(store)))
    assert (study["generate"], study["methods"]) == ("generate", ["mean", ODD])
    assert (study["skip"], list(study["grid"])) == ([{"n": 5, "effect": 0}], ["n", "effect"])


@pytest.mark.slow
def test_tables_keep_numbers_whole_and_text_inert(store, tmp_path, cli):
    for ending in ("csv", "md", "tex"):
        assert cli("summary", store, "--to", tmp_path / f"t.{ending}")[0] == 0
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    measures = epldist.performance(epldist.open_results(store)).sel(n=5, effect=0.5)
    assert float(rows[0][f"'{ODD}"]) == measures.bias[1, 0]
    assert (float(rows[0]["mean_mcse"]), rows[0]["mean_n"]) == (measures.bias_mcse[0, 0], "6")
    assert rows[-1]["measure"] == "mean of coverage"
    markdown = (tmp_path / "t.md").read_text().splitlines()
    assert markdown[0].endswith(r"| mean | =1+1 \| \*a\* \& \<b\> 5% |")
    assert len(markdown) == len(rows) + 2
    latex = (tmp_path / "t.tex").read_text()
    assert r"=1+1 \textbar{} {*}a{*} \& \textless{}b\textgreater{} 5\% \\" in latex
    assert r"empirical\_se & 5 & 0.5 & a & 6 &" in latex


@pytest.mark.parametrize(
    ("study", "column", "rates"),
    [
        ({"kind": "power", "models": "epl", "n_resamples": 9}, "combined", epldist.rejection_rates),
        ({"kind": "recovery", "methods": ["pca", "mle"]}, "mle", epldist.recovery_rates),
    ],
)
def test_power_and_recovery_studies_have_tables_without_skipped_cells(
    tmp_path, cli, study, column, rates
):
    results = run(tmp_path, **study, n_items=[3, 4], n_rankings=40, skip=[{"n_items": 3}])
    assert cli("summary", tmp_path / "s", "--to", tmp_path / "t.csv")[0] == 0
    table = pd.read_csv(tmp_path / "t.csv")
    assert set(table.n_items) == {row["n_items"] for row in as_json(results)["rates"]} == {4}
    assert table[column][0] == rates(results).rate.values.ravel()[-1]
    assert "4 of 4 data sets done; 4 more skipped." in epldist.summarise(results)
    assert len(plots.study(results).axes) == 1


@pytest.mark.slow
def test_a_bad_table_or_reference_is_refused_before_any_output(store, tmp_path, cli, refused):
    (target := tmp_path / "t.md").write_text("mine")
    assert "csv, md, tex" in refused("summary", "absent", "--to", tmp_path / "t.xlsx")
    assert "add --overwrite" in refused("summary", store, "--to", target)
    assert "did you mean 'mean'" in refused("summary", store, "--reference", "Mean")
    fit = epldist.fit(epldist.simulate("epl", 3, 50, np.random.default_rng(1))[0])
    epldist.save_results(fit, tmp_path / "fit")
    assert "holds no study" in refused("summary", tmp_path / "fit", "--to", target, "--overwrite")
    assert "drop --reference" in refused("summary", tmp_path / "fit", "--reference", "a")
    assert target.read_text() == "mine"
    assert cli("summary", store, "--to", target, "--overwrite")[0] == 0
    assert target.read_text().startswith("| measure |")


@pytest.mark.parametrize(
    ("value", "mcse", "text"),
    [
        (1000.12345, 0.0012, "1000.1235 (0.0012)"),
        (-0.00001, 0.0996, "0.00 (0.10)"),
        (3.14159e12, 2e9, "3.1416e+12 (2.0e+09)"),
        (0.5, np.nan, "0.5 (-)"),
        (np.nan, np.nan, "-"),
    ],
)
def test_a_value_has_the_digits_that_its_error_supports(value, mcse, text):
    assert with_error(value, mcse) == text
