"""The performance measures agree with published values, and with their formulas."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from epldist import InputError, performance

Z = 1.959963984540054
pytestmark = pytest.mark.filterwarnings("error")


def single(truth=0.0, **values):
    return xr.Dataset({name: ("dataset", v) for name, v in values.items()} | {"truth": truth})


def pair(measures, name):
    return [float(measures[name]), float(measures[f"{name}_mcse"])]


def test_every_published_value_is_reproduced(real):
    table = pd.read_csv(real / "MIsim.csv").set_index(["dataset", "method"])
    results = table.rename(columns={"b": "estimate"}).to_xarray().assign(truth=0.5)
    measures = performance(results, reference="CC")
    expected = json.loads((real / "expected_performance.json").read_text())
    assert sum(map(len, expected.values())) == 24
    for method, entries in expected.items():
        for name, values in entries.items():
            found = pair(measures.sel({"method": method}), name)
            assert found == pytest.approx(values, abs=5.1e-5), (method, name)


def test_literal_formulas_with_gaps_and_a_truth_that_varies():
    rng = np.random.default_rng(1)
    truth = rng.normal(0, 5, 60)
    estimate = truth + rng.normal(size=60) + rng.normal(0.2, [[1.0], [0.5]], (2, 60))
    se = rng.uniform(0.5, 1.5, (2, 60))
    estimate[0, :5], estimate[1, 3:10], se[1, 50:] = np.nan, np.nan, np.nan
    dims = ("method", "dataset")
    results = xr.Dataset(
        {"estimate": (dims, estimate), "se": (dims[::-1], se.T), "truth": ("dataset", truth)},
        {"method": ["a", "b"]},
    )
    found = performance(results).sel({"method": "b"})

    r, all_e = estimate - truth
    e = all_e[~np.isnan(all_e)]
    n, s, mse = 53, e.std(ddof=1), np.mean(e**2)
    has_se = ~np.isnan(all_e + se[1])
    v, k, s_k = se[1, has_se] ** 2, 43, all_e[has_se].std(ddof=1)
    m = np.sqrt(v.mean())
    q = r[10:].var() / all_e[10:].var()
    c = np.corrcoef(r[10:], all_e[10:])[0, 1]
    d = all_e[10:] ** 2 - r[10:] ** 2
    cover = np.mean(abs(all_e[has_se]) <= Z * v**0.5)
    reject = np.mean(abs(estimate[1, has_se]) > Z * v**0.5)
    expected = {
        "bias": [e.mean(), s / n**0.5],
        "empirical_se": [s, s / np.sqrt(2 * (n - 1))],
        "mse": [mse, np.sqrt(np.sum((e**2 - mse) ** 2) / (n * (n - 1)))],
        "model_se": [m, np.sqrt(v.var(ddof=1) / (4 * k * m**2))],
        "se_error": [
            100 * (m / s_k - 1),
            100 * m / s_k * np.sqrt(v.var(ddof=1) / (4 * k * m**4) + 1 / (2 * (k - 1))),
        ],
        "precision_gain": [100 * (q - 1), 200 * q * np.sqrt((1 - c**2) / 49)],
        "mse_difference": [d.mean(), d.std(ddof=1) / 50**0.5],
        "coverage": [cover, np.sqrt(cover * (1 - cover) / k)],
        "rejection": [reject, np.sqrt(reject * (1 - reject) / k)],
        "n_missing": [7, np.sqrt(7 * 53 / 60)],
    }
    assert len(found) == 2 * len(expected)
    for name, values in expected.items():
        assert pair(found, name) == pytest.approx(values), name
    assert pair(performance(results, "b").sel({"method": "b"}), "precision_gain") == [0, 0]


def test_a_methods_own_limits_and_pvalues_come_before_its_se():
    gaps, dims = [np.nan] * 4, ("method", "dataset")
    results = xr.Dataset(
        {
            "estimate": (dims, np.ones((3, 4))),
            "se": (dims, np.full((3, 4), 0.01)),
            "lower": (dims, [gaps, [-1, -np.inf, 0.6, np.nan], gaps]),
            "upper": (dims, [gaps, [2, 2, 2, np.nan], gaps]),
            "pvalue": (dims, [gaps, gaps, [0.1, 0.11, 0.5, 0.9]]),
            "truth": 0.5,
        }
    )
    found = performance(results, level=0.9)
    assert found.coverage.values == pytest.approx([0, 2 / 3, 0])
    assert found.rejection.values == pytest.approx([1, 1 / 3, 1 / 4])


def test_only_attempted_data_sets_can_be_missing():
    estimate = [1, 3, np.inf, np.nan, np.nan, np.nan, np.nan]
    found = performance(single(estimate=estimate, status=[1, 1, 1, 1, 2, 0, 3]))
    assert (int(found.n_missing), float(found.bias)) == (3, 2)
    # An optimiser's status, where 0 is success, is not a study's.
    assert float(performance(single(estimate=[1, 3, 8], status=[0, 0, 1])).bias) == 4


def test_unlabelled_arrays_are_matched_by_position_and_never_crossed():
    values = np.array([[1.0, 10], [3, 30]])
    results = xr.Dataset(
        {
            "estimate": (("dataset", "estimate_0"), values),
            "se": (("dataset", "se_0"), values),
            "truth": ("truth_0", [2, 19]),
        }
    )
    found = performance(results)
    assert (dict(found.sizes), found.bias.values.tolist()) == ({"estimate_0": 2}, [0, 1])
    assert found.model_se.values == pytest.approx([5**0.5, 500**0.5])
    for unmatched in (results.isel(se_0=[0]), results.rename(estimate_0="item")):
        with pytest.raises(InputError, match="cannot be matched"):
            performance(unmatched)


def test_what_the_data_sets_leave_undefined_is_nan():
    one = performance(single(estimate=[1.0], se=[1.0]))
    assert float(one.bias) == 1
    assert all(np.isnan(one[name]) for name in one if name.endswith(("_mcse", "empirical_se")))
    truth = np.random.default_rng(1).normal(size=50)
    results = xr.Dataset(
        {
            "estimate": (("method", "dataset"), [2 * truth, truth + 0.1]),
            "truth": ("dataset", truth),
            "se": 1.0,
        }
    )
    exact = performance(results).isel({"method": 1})
    assert pair(exact, "empirical_se") == [0, 0]
    assert np.isnan([*pair(exact, "precision_gain"), *pair(exact, "se_error")]).all()
    wide = performance(single(estimate=[3, 4], se=[1, np.inf]))
    assert (float(wide.model_se), float(wide.coverage)) == (np.inf, 0.5)
    assert np.isnan(wide.model_se_mcse)


def test_an_axis_keeps_a_measures_name():
    results = xr.Dataset({"estimate": (("bias", "dataset"), [[1, 3]]), "truth": 0}, {"bias": [7]})
    assert performance(results).bias_.sel(bias=7) == 2


@pytest.mark.parametrize(
    ("results", "options", "words"),
    [
        (single(estimate=[1, 2], se=[1, -1]), {}, "se is negative at dataset = 1"),
        (single(estimate=[1], lower=[2], upper=[0]), {}, "lower is above upper"),
        (single(estimate=[1], pvalue=[2]), {}, "pvalue is outside"),
        (single(np.inf, estimate=[1]), {}, "truth is infinite"),
        (single(estimate=["a"]), {}, "must hold numbers"),
        (single(b=[1]), {}, "no 'estimate', only b"),
        (single(estimate=[1]).rename(dataset="rep"), {}, "dimension 'dataset'"),
        (single(estimate=[1]), {"reference": "a"}, "drop reference="),
        (single(estimate=[1]).expand_dims(method=["mle"]), {"reference": "MLE"}, "mean 'mle'"),
        (single(estimate=[1]), {"level": 95}, "between 0 and 1"),
        (pd.DataFrame(), {}, "got a DataFrame"),
    ],
)
def test_bad_input_is_refused(results, options, words):
    with pytest.raises(InputError, match=words):
        performance(results, **options)
