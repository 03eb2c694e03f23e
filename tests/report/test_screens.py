"""The default text of each kind of data and model, kept as files so that a change is reviewed.

After a change of wording, write them again with EPLDIST_WRITE_SCREENS=1, and read the difference.
"""

import html
import io
import itertools
import json
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epldist
from epldist._cli import commands

FOLDER = Path(__file__).parent / "screens"
TREES = np.array(["Oak", "Elm", "Ash", "Yew", "Fir", "Box", "Bay", "Lime"])
STRENGTHS = np.array([1.5, 0.9, 0.6, 0.0, -0.2, -0.8, -1.0, -1.6])


def ranks(n, k, rho=None, shift=0, seed=0):
    """Simulate a table of ranks. Under the backward order the same trees are the best."""
    rho = np.arange(1, k + 1) if rho is None else np.array(rho)
    theta = (STRENGTHS[:k] + shift) * (-1 if rho[0] == k else 1)
    stages = (-np.random.default_rng(seed).gumbel(theta, size=(n, k))).argsort().argsort()
    return pd.DataFrame(rho[stages], columns=TREES[:k])


def careless():
    model = epldist.EPL("forward", np.exp(2 * STRENGTHS[:6]), TREES[:6], sharpness=[1, 0.3, 0.1])
    data = model.sample(500, seed=1)
    return pd.DataFrame(data.ranks.repeat(data.counts, axis=0), columns=data.items)


def survey():
    rng = np.random.default_rng(1)
    people = pd.DataFrame(
        {"age": rng.integers(20, 70, 400), "sex": rng.choice(["Female", "Male"], 400)}
    )
    shift = np.outer(people.sex == "Male", [0, 0, 1.2, 0])
    return ranks(400, 4, shift=shift).join(people).assign(weight=rng.uniform(0.5, 2, 400).round(2))


def races():
    """A season of 20 races, and a guest who wins the only one that he enters."""
    rng, rows = np.random.default_rng(2), []
    for race in range(20):
        field = rng.permutation(24)[:16]
        order = [f"Car {n + 1}" for n in field[np.argsort(rng.gumbel(field / 8))]]
        order = ["Guest", *order[:-1]] if race == 0 else order
        rows += [(race, driver, place) for place, driver in enumerate(order, 1)]
    return pd.DataFrame(rows, columns=["race", "driver", "position"])


def games():
    rng = np.random.default_rng(3)
    home, away = rng.random((600, 8)).argsort()[:, :2].T
    wins = rng.logistic(size=600) < STRENGTHS[home] - STRENGTHS[away] + 0.5
    return pd.DataFrame(
        {"home": TREES[home], "away": TREES[away], "winner": TREES[np.where(wins, home, away)]}
    )


def trial():
    """Each farm ranks three varieties, from the worst."""
    rng = np.random.default_rng(4)
    shown = rng.random((900, 8)).argsort()[:, :3]
    order = np.take_along_axis(shown, rng.gumbel(-1.5 * STRENGTHS[shown]).argsort(), axis=1)
    return pd.DataFrame(TREES[order], columns=["1st", "2nd", "3rd"])


def camps():
    return pd.concat([ranks(400, 5), ranks(200, 5, shift=[-3, -2, 0, 2, 3], seed=1)])


def tastes():
    """Each of 120 people ranks the trees three times, with a taste for tall or for small ones."""
    taste = np.random.default_rng(5).normal(size=120).repeat(3)
    table = ranks(360, 6, shift=np.outer(taste, [1.2, 0.8, 0.6, -0.8, 0, -1.8]))
    return table.assign(respondent=np.arange(360) // 3)


def blocs():
    """Older voters are more often in the second camp. Each lists two to five trees."""
    rng = np.random.default_rng(6)
    people = pd.DataFrame({"age": rng.integers(20, 70, 600), "sex": rng.choice(["F", "M"], 600)})
    in_second = rng.logistic(size=600) < 0.08 * (people.age - 55)
    table = ranks(600, 5, shift=np.outer(in_second, [-3, -2, 0, 2, 3]))
    return table[table <= rng.integers(2, 6, (600, 1))].join(people)


SUBSET = "--incomplete subset"
CASES = {
    "complete": (lambda: ranks(300, 5), "check --resamples 199"),
    "mixed_order": (lambda: ranks(600, 5, [1, 5, 2, 4, 3]), "fit --uncertainty 20"),
    "backward": (lambda: ranks(5000, 6, [6, 5, 4, 3, 2, 1]), "fit"),
    "careless": (careless, "fit"),
    "dampened": (careless, "fit --rho forward --dampening free"),
    "rejected": (careless, "check --rho forward --resamples 199"),
    "election": (lambda: ranks(2000, 7).pipe(lambda t: t[t <= 3]), "fit --incomplete top"),
    "groups": (camps, "fit --groups 2 --rho forward"),
    "membership": (blocs, "fit --groups 2 --rho forward --incomplete top --membership age+sex"),
    "factor": (tastes, "fit --factors 1"),
    "two_factors": (tastes, "check --factors 2 --rho forward --person respondent --resamples 9"),
    "continuum": (
        tastes,
        "compare --groups 2 --factors 1 --person respondent --resamples 0 --workers 1",
    ),
    "comparison": (careless, "compare --groups 1 --resamples 0"),
    "posterior": (lambda: ranks(40, 4), "fit --bayes"),
    "survey": (survey, "fit --rho forward --covariates age+C(sex) --survey-weights weight"),
    "season": (races, f"fit --rho forward {SUBSET}"),
    "season_standings": (races, f"standings {SUBSET}"),
    "pairs": (games, "check --resamples 99 --uncertainty 20"),
    "league_standings": (games, "standings --covariates C(slot)"),
    "trial": (trial, f"fit {SUBSET}"),
    "trial_standings": (trial, f"standings {SUBSET} --base Yew"),
}


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def printed(table, words, *more):
        table.to_csv("data.csv", index=False)
        command, *flags = words.split()
        status, out, _ = cli(command, "data.csv", *flags, "--seed", 1, *more)
        assert status == 0
        return out

    return printed


@pytest.mark.parametrize("name", CASES)
def test_the_default_text(name, run, cli):
    make, words = CASES[name]
    out = run(make(), words, "--store", "s.zarr")
    if os.environ.get("EPLDIST_WRITE_SCREENS"):
        (FOLDER / f"{name}.txt").write_text(out)
    assert out == (FOLDER / f"{name}.txt").read_text() == cli("summary", "s.zarr")[1]
    assert len(out.splitlines()) <= 50
    assert "[T." not in out
    details = cli("summary", "s.zarr", "--details")[1]
    for finding in json.loads(cli("summary", "s.zarr", "--json")[1])["findings"]:
        assert finding["text"] in " ".join(out.split())
        assert finding["text"] in details


@pytest.mark.parametrize("name", ["backward", "careless", "trial", "pairs"])
def test_every_table_has_the_truly_best_item_first(name, run):
    table = CASES[name][0]()
    fit = epldist.fit(epldist.read_rankings(table, incomplete="subset"))
    for text in (repr(fit), epldist.summarise(fit), epldist.summarise(fit, details=True)):
        assert re.search(rf"^  ({'|'.join(TREES)}) ", text, re.M)[1] == "Oak"
    assert epldist.plots.support(fit).get_yticklabels()[0].get_text() == "Oak"


def test_the_figures_of_the_table_are_those_of_the_rows_and_of_the_model():
    table = ranks(600, 5, [1, 5, 2, 4, 3])
    fit = epldist.fit(epldist.read_rankings(table))
    marginals = fit.model.marginals().to_pandas()
    for item in table:
        figures = marginals.index @ marginals[item], table[item].mean()
        shares = marginals[item][1], (table[item] == 1).mean()
        cells = [item, *(f"{x:.2f}" for x in figures), *(f"{x:.0%}" for x in shares)]
        assert " ".join(cells) in " ".join(epldist.summarise(fit).split())


@pytest.mark.parametrize("rho", ["forward", "backward", [2, 3, 1]])
def test_a_rank_in_a_random_field_is_the_mean_over_all_fields(rho):
    fit = epldist.fit(epldist.read_rankings(trial(), incomplete="subset"), rho)
    fields = pd.DataFrame(
        [(n, item) for n, own in enumerate(itertools.combinations(TREES, 3)) for item in own],
        columns=["ranker", "item"],
    )
    expected = fit.predict(fields).expected_rank.mean("ranker").to_series()
    printed = dict(re.findall(r"^  (\w+) +(\d\.\d\d) +\d\.\d\d", epldist.summarise(fit), re.M))
    np.testing.assert_allclose(
        [float(printed[item]) for item in TREES], expected[TREES], atol=0.0051
    )


def test_pairs_are_told_nothing_of_orders_or_places(run):
    for words in ("check --resamples 19 --uncertainty 20", "compare --groups 1 --resamples 19"):
        text = run(games(), words, "--details")
        assert not re.search("order that fits|more than 12|misplaces|extension", text)


@pytest.mark.slow
def test_a_headline_holds_every_doubt(run, monkeypatch):
    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(commands.epldist, "check", interrupted, raising=False)
    run(camps(), "compare --groups 2", "--store", "s.zarr", "--workers", 1)
    result = epldist.open_results("s.zarr")
    result["selection_n_reached"][:] = 0
    result["fit_converged"][-1] = False
    epldist.write_report(result, "r.html")
    headline = html.unescape(re.search('class="headline">(.*)</p>', Path("r.html").read_text())[1])
    as_json = " ".join(own["text"] for own in epldist.summarise(result, as_dict=True)["findings"])
    for text in (headline, as_json, " ".join(epldist.summarise(result).split())):
        for doubt in ("check was interrupted", r"none of \d+ starts", "did not converge"):
            assert re.search(doubt, text)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_real_season_is_not_led_by_guests_and_its_rival_is_doubted(real):
    data = epldist.read_rankings(real / "d_nascar.csv", incomplete="subset")
    assert "puts item 51 first" in epldist.summarise(epldist.fit(data, "forward"))
    fit = epldist.fit(data)
    assert not epldist.fit(data, "forward", dampening="steady").converged
    for text in (repr(fit), epldist.summarise(fit), epldist.summarise(fit, details=True)):
        assert "did not converge" in " ".join(text.split())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_fullest_result_still_fits_on_a_screen():
    rng = np.random.default_rng(0)
    names = [f"A variety with a very long name indeed, which is number {n}" for n in range(8)]
    table = ranks(300, 8).set_axis(names, axis=1)
    traits = pd.DataFrame(rng.normal(size=(300, 6)), columns=[f"trait_{n}" for n in range(6)])
    text = table.join(traits).assign(town=rng.integers(12, size=300)).to_csv(index=False)
    data = epldist.read_rankings(
        io.StringIO(text), "ranks", covariates=list(traits), cluster_by="town"
    )
    result = epldist.check(data, n_resamples=5, seed=1, groups=3, rho="forward", dampening="steady")
    assert len(epldist.summarise(result).splitlines()) <= 50
