"""Published data sets, against a separate implementation's results."""

import json
from contextlib import nullcontext

import literal
import numpy as np
import pytest

import epldist
from epldist import BoundaryWarning, InputError, read_rankings

EXPECTED = [
    "d_german.csv",
    "d_gaming.csv",
    "d_apa.csv",
    "d_carconf.csv",
    "idea.csv",
    "sports.csv",
    "00024-00000001.soc",
    "d_occup.csv",
    "00012-00000001.soc",
    "00035-00000005.soc",
]


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPECTED)
def test_fit_and_statistics_match_the_reference(real, name):
    expected = json.loads((real / "expected.json").read_text())[name]
    data = read_rankings(real / name, "ranks" if name == "idea.csv" else None, "drop")
    assert (data.n_rankings, data.n_items) == (expected["n_rankings"], expected["n_items"])
    result = epldist.check(data, list(expected["statistics"]), n_resamples=1)
    assert result.loglik >= expected["loglik"] - 1e-3
    assert result.rho.values.tolist() == expected["rho"]
    assert result.exhaustive == (expected["search"] == "exhaustive")
    assert result.support.values == pytest.approx(expected["support"], rel=1e-4)
    assert result.statistic.to_series().to_dict() == pytest.approx(expected["statistics"], rel=1e-3)
    assert epldist.fit(data, range(1, data.n_items + 1)).loglik == pytest.approx(
        expected["forward_loglik"]
    )


def test_appendix_b_gives_the_papers_t_matrix(real):
    printed = [
        [12, 12, 1, 6, 10],
        [12, 12, 2, 4, 11],
        [1, 2, 12, 9, 5],
        [6, 4, 9, 12, 10],
        [10, 11, 5, 10, 12],
    ]
    assert epldist.t_matrix(read_rankings(real / "appendix_b.csv")).values.tolist() == printed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "format", "best", "always_first"),
    [
        ("00009-00000001.soc", None, -1413.8, "Course 9"),
        ("potato_visual.csv", "ranks", -240.3, None),
    ],
)
def test_near_unanimous_data_gives_finite_results(real, name, format, best, always_first):
    data = read_rankings(real / name, format)
    with pytest.warns(BoundaryWarning, match=always_first) if always_first else nullcontext():
        result = epldist.check(data, n_resamples=99, seed=0)
    assert result.boundary == bool(always_first)
    assert abs(result.loglik - best) < 2
    assert result.loglik == pytest.approx(
        literal.best_loglik(literal.rows(data), result.rho.values), abs=0.02
    )
    for variable in ("pvalue", "replicates", "support_se", "marginal_residual"):
        assert np.isfinite(result[variable]).all()


def test_german_survey_needs_the_extension(real):
    data = read_rankings(real / "d_german.csv")
    assert epldist.likelihood_ratio_test(data, 99, seed=0).lr_pvalue == 0.01


def test_all_forms_of_one_preflib_data_set_agree(real):
    debian = [
        read_rankings(real / name, incomplete="drop")
        for name in ("00002-00000001.soi", "00002-00000001.toc", "preflib_old/00002-00000001.soi")
    ]
    assert debian[0] == debian[1] == debian[2]
    assert [(data.n_rankings, data.n_dropped) for data in debian] == [(434, 41)] * 3
    assert read_rankings(real / "00024-00000001.soc") == read_rankings(
        real / "preflib_old/00024-00000001.soc"
    )


def test_remaining_files_are_read(real):
    assert read_rankings(real / "leisure.white.csv", "ranks").n_rankings == 14
    assert read_rankings(real / "00017-00000001.toi", incomplete="drop").n_rankings == 2523


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("d_nascar.csv", "no row is a complete ranking"),
        ("d_apa.csv", "9,711 of 15,449 rankings .* line 2"),
        ("d_carconf.csv", "70 of 435 rankings"),
        ("00017-00000001.toi", "incomplete=.drop"),
        ("idea.csv", "format=.ranks"),
        ("leisure.white.csv", "format=.ranks"),
        ("potato_visual.csv", "format=.ranks"),
    ],
)
def test_files_are_refused_for_their_true_reason(real, name, message):
    with pytest.raises(InputError, match=message):
        read_rankings(real / name)


def extensions(real, part):
    return json.loads((real / "expected_extensions.json").read_text())[part]


def test_tops_match_the_reference(real):
    for name, expected in extensions(real, "top").items():
        fit = epldist.fit(read_rankings(real / name, incomplete="top"))
        assert (fit.n_rankings, fit.rho.tolist()) == (expected["n_rankings"], expected["rho"])
        assert fit.support == pytest.approx(expected["support"], abs=1e-5)
        for key in ("loglik", "forward_loglik", "backward_loglik"):
            assert getattr(fit, key) == pytest.approx(expected[key], abs=1e-3)


def test_subsets_match_the_reference(real):
    for name, expected in extensions(real, "subset").items():
        exclude = range(84, 88) if "without" in name else None
        data = read_rankings(real / name.split(",")[0], incomplete="subset", exclude=exclude)
        assert epldist.fit(data, "forward").loglik == pytest.approx(
            expected["forward_loglik"], abs=1e-3
        )


@pytest.mark.slow
def test_drivers_who_were_always_last_are_named(real):
    with pytest.warns(BoundaryWarning, match=r"\[84, 85, 86, 87\] always came last"):
        fit = epldist.fit(read_rankings(real / "d_nascar.csv", incomplete="subset"))
    assert np.isfinite([fit.loglik, *fit.support, *fit.support_se]).all()
