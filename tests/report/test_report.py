"""Plots and reports."""

import base64
import html
import re
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from processes import ROOT

import epldist
from epldist import plots
from epldist._studies.study_file import load_study

NAMES = ["<b>x</b>", "R&D", r"$5 \or$ 6", "_under", "茶"]


def pictures(page):
    sources = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page)
    return [
        "".join(ElementTree.fromstring(base64.b64decode(source)).itertext()) for source in sources
    ]


@pytest.mark.slow
def test_a_report_is_self_contained_and_shows_names_as_typed(tmp_path, cli):
    data, _ = epldist.simulate("epl", 5, 200, rng=0)
    source, report = tmp_path / "<i> $x.csv", tmp_path / "r.html"
    pd.DataFrame(np.repeat(data.ranks, data.counts, axis=0), columns=NAMES).to_csv(
        source, index=False
    )
    status, out, err = cli(
        "check", source, "--resamples", 199, "--uncertainty", 19, "--seed", 5, "--report", report
    )
    assert status == 0
    assert err.splitlines()[-1] == f"Wrote the report {report}"
    assert "warning" not in err
    page = report.read_text()
    assert not re.search(r"<b>|<i>|<script|https?:|(src|href)=\"(?!data:)", page)
    text = html.unescape(page)
    verdict = " ".join(re.search(r"Verdict: .*?\.$", out, re.S | re.M)[0].split())
    assert text.index(verdict) < text.index("<h2>")
    assert f"'{source}' --resamples 199" in text
    assert f"numpy {np.__version__}" in text
    drawn = pictures(page)
    assert len(drawn) == 15
    for name in NAMES:
        assert name in text
        assert sum(name in picture for picture in drawn) >= 4


@pytest.mark.slow
@pytest.mark.parametrize(("name", "n_pictures"), [("power", 3), ("recovery", 1)])
def test_a_study_report_holds_a_study_file_that_runs(tmp_path, cli, name, n_pictures):
    store = ROOT / f"experiments/results/{name}.zarr.zip"
    assert cli("summary", store, "--report", tmp_path / "r.html")[0] == 0
    page = (tmp_path / "r.html").read_text()
    assert len(pictures(page)) == n_pictures
    (tmp_path / "study.toml").write_text(html.unescape(re.search("<pre>(.*)</pre>", page, re.S)[1]))
    assert (
        load_study(tmp_path / "study.toml").grid.to_json()
        == epldist.open_results(store).attrs["study"]
    )


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def test_plots_draw_the_results_own_numbers(ax):
    result = epldist.check(epldist.simulate("epl", 6, 100, rng=0)[0], n_resamples=50, seed=0)
    assert plots.marginals(result, ax) is ax
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), result.marginal_observed.values.ravel())
    np.testing.assert_array_equal(
        plots.residuals(result).images[0].get_array(), result.marginal_residual.T
    )
    deviates = np.sort(np.abs(result.paired_residual.values[np.triu_indices(6, 1)]))
    np.testing.assert_array_equal(plots.half_normal(result).lines[1].get_ydata(), deviates)
    histogram = plots.bootstrap(result, "iia")
    assert sum(bar.get_height() for bar in histogram.patches) == 50
    assert histogram.lines[0].get_xdata()[0] == result.statistic.sel(test="iia")
    with pytest.raises(epldist.InputError, match="bootstrap_fit"):
        plots.order_uncertainty(result)


def test_long_names_stay_distinct_when_shortened(ax):
    names = [f"{'a' * 40}{n}{'z' * 40}" for n in range(4)]
    result = epldist.check(
        epldist.EPL([1, 2, 3, 4], [4, 3, 2, 1], names).sample(100, 0), n_resamples=1
    )
    for drawn in (plots.support(result), plots.residuals(result), plots.residuals(result, "iia")):
        labels = [label.get_text() for label in drawn.get_yticklabels()]
        assert len(set(labels)) == len(labels) >= 4
        assert max(map(len, labels)) < 80


def test_study_plots_take_a_selection(ax):
    results = epldist.open_results(ROOT / "experiments/results/power.zarr.zip")
    cell = results.sel(model="thurstone", n_items=10, refit="none")
    drawn = plots.power(cell, level=0.1, ax=ax).containers[3].lines[0].get_ydata()[:3]
    np.testing.assert_allclose(
        drawn.astype(float), (cell.pvalue.sel(test="marginal") <= 0.1).mean("dataset")
    )
