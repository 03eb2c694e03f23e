"""Pairs, best-worst tasks, readings that their structure refutes, and reading back."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from test_exports import CHOICE, options, rows
from test_kinds import text
from test_reading import read

from epldist import InputError, Rankings, read_rankings

TREES = np.array(["Oak", "Elm", "Ash", "Yew", "Fir", "Box", "Bay"])
RNG = np.random.default_rng(0)
# Each row: the items as shown, and the slots of the best and the worst.
SHOWN = [RNG.permutation(TREES)[:4].tolist() for _ in range(24)]
PICKS = [RNG.permutation(4)[:2].tolist() for _ in range(24)]
DUELS = [(row[0], row[1], best % 2) for row, (best, _) in zip(SHOWN, PICKS, strict=True)]
PAIRS = Rankings.from_orderings([[(a, b)[w], (b, a)[w]] for a, b, w in DUELS], incomplete="subset")
TASKS = list(zip(SHOWN, PICKS, strict=True))
BEST_WORST = Rankings.from_orderings(
    [[row[b], set(row) - {row[b], row[w]}, row[w]] for row, (b, w) in TASKS], incomplete="subset"
)


def duels(header, outcome):
    return text(header, *([a, b, *outcome(a, b, w)] for a, b, w in DUELS))


def tasks(header, pick):
    return text(header, *([*row, pick(row, b), pick(row, w)] for row, (b, w) in TASKS))


def long_tasks(header, code):
    body = (
        [n // 4, n % 4, item, *code((slot == b) - (slot == w))]
        for n, (row, (b, w)) in enumerate(TASKS)
        for slot, item in enumerate(row)
    )
    return text(["person", "task", "tree", *header], *body)


def choices(content):
    with pytest.raises(InputError) as caught:
        read(content)
    return [
        read(content, **options(shlex.split(c))) for c in re.findall(CHOICE, caught.value.args[0])
    ]


@pytest.mark.parametrize(
    "content",
    [
        text(["loser", "winner"], *([(b, a)[w], (a, b)[w]] for a, b, w in DUELS)),
        duels(["left", "right", "winner"], lambda a, b, w: [("left", "right")[w]]),
        duels(["right", "left", "winner"], lambda a, b, w: [("right", "left")[w]]),
        duels(["p1", "p2", "winner"], lambda a, b, w: [(a, b)[w]]),
        duels(["p1", "p2", "loser"], lambda a, b, w: [(b, a)[w]]),
        duels(["home", "away", "result"], lambda a, b, w: ["HA"[w]]),
        duels(["one", "other", "choice"], lambda a, b, w: [w + 1]),
        duels(["a", "b", "rank_b", "rank_a"], lambda a, b, w: [2 - w, 1 + w]),
        duels(["home", "away", "home_goals", "away_goals"], lambda a, b, w: [1 - w, 3 * w]),
    ],
    ids=range(9),
)
def test_pairs(content):
    assert rows(read(content)) == rows(PAIRS)


@pytest.mark.parametrize(
    "content",
    [
        text(["Sieger", "Verlierer"], *([(a, b)[w], (b, a)[w]] for a, b, w in DUELS)),
        duels(["links", "rechts", "Sieger"], lambda a, b, w: [("links", "rechts")[w]]),
        duels(["white", "black", "result"], lambda a, b, w: [1 - w]),
    ],
    ids=range(3),
)
def test_pairs_whose_direction_is_unsaid_are_offered_both_ways(content):
    assert sorted(rows(data) == rows(PAIRS) for data in choices(content)) == [False, True]


def test_tied_pairs_are_counted_and_said_to_be_silent():
    data = read(
        duels(["left", "right", "winner"], lambda a, b, w: [("left", "right")[w]]) + "Oak,Elm,tie\n"
    )
    assert data.n_rankings == 25
    assert "1 tied all their items, which is counted but carries no information" in data.notes[-1]


@pytest.mark.parametrize(
    "content",
    [
        tasks(["a", "b", "c", "d", "best", "worst"], lambda row, n: "ABCD"[n]),
        tasks(["i1", "i2", "i3", "i4", "Most", "Least"], lambda row, n: row[n]),
        tasks(["i1", "i2", "i3", "i4", "yield_pos", "yield_neg"], lambda row, n: n + 1),
        long_tasks(["value"], lambda sign: [sign]),
        long_tasks(["best", "worst"], lambda sign: [int(sign > 0), int(sign < 0)]),
        text(
            TREES,
            *(
                [(t == row[b]) - (t == row[w]) if t in row else "" for t in TREES.tolist()]
                for row, (b, w) in TASKS
            ),
        ),
    ],
    ids=range(6),
)
def test_best_worst_tasks(content):
    assert rows(read(content, incomplete="subset")) == rows(BEST_WORST)


def test_several_traits_are_asked_about_five_at_a_time():
    header = [*"abcd", *(f"t{n}_{end}" for n in range(7) for end in ("best", "worst"))]
    content = text(header, *([*row, *["ABCD"[b], "ABCD"[w]] * 7] for row, (b, w) in TASKS))
    assert [rows(data) for data in choices(content)] == [rows(BEST_WORST)] * 5
    with pytest.raises(InputError, match="there are more, 7 in all"):
        read(content)
    assert rows(read(content, columns="a:d,t6_best,t6_worst")) == rows(BEST_WORST)


def test_the_beans_trial(real):
    data = read_rankings(real / "covariates/beans.csv")
    assert (data.n_rankings, data.n_items) == (842, 10)
    assert data.notes[1] == "Line 2 is PM2 Don Rey > SJC 730-79 > BRT 103-182."


TOPS = "1st,2nd,3rd\nOak,Elm,Ash\nElm,Oak,\nYew,Elm,Ash\n"
DOUBTED = {
    tasks([*"abcd", "gut", "schlecht"], lambda row, n: "ABCD"[n]): "which column picks the best",
    text([*"abcd", "pick"], *([*row, row[b]] for row, (b, _) in TASKS)): "doubtful",
    TOPS + "Ash,Yew,Oak.\n": "spell each item one way",
    TOPS + "Ash,Ｏａｋ,Yew\n": "spell each item one way",
    TOPS + "Ash,Oak,Yew * 3\n": "spell each item one way",
    TOPS + "Ash,Oak,Yew (2)\n": "spell each item one way",
    "a,b,c,d\n1,2,3,-1\n2,-1,1,3\n-1,3,2,1\n": "-1 occurs exactly once",
    "best,second_pick,third_pick,worst\n2,3,1,4\n1,2,4,3\n": "ranks or orderings",
    "Oak,Elm,Ash\n": "no rankings below",
    "worst,middle,best\nOak,Elm,Ash\nElm,Ash,Oak\nAsh,Elm,Oak\n": "does not run from best",
}


@pytest.mark.parametrize(("content", "message"), DOUBTED.items(), ids=range(len(DOUBTED)))
def test_a_reading_that_its_structure_refutes_is_not_taken_or_offered_alone(content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content, incomplete="top")
    assert len(re.findall(CHOICE, caught.value.args[0])) != 1


AWKWARD = ["=1+1", "count", "Rank 1", "NA", "a, b"]
WRITTEN = {
    "complete": (Rankings.from_ranks([[2, 1, 3], [3, 1, 2]], list("zya"), [4, 1]), "csv soc toi"),
    "numbers": (Rankings.from_orderings([[2, 1, 3], [3, 1, 2]]), "csv soc"),
    "tops": (
        Rankings.from_orderings([list("ab"), ["d"], list("cab")], incomplete="top"),
        "csv soi toc",
    ),
    "pairs": (PAIRS, "csv soi"),
    "ties": (BEST_WORST, "csv toi"),
    "names": (Rankings.from_orderings([AWKWARD, AWKWARD[::-1]], [2, 3]), "csv soc"),
}


@pytest.mark.parametrize("name", WRITTEN)
def test_what_is_written_reads_back_the_same(name, tmp_path, cli, monkeypatch):
    data, suffixes = WRITTEN[name]
    monkeypatch.setattr("epldist.read_rankings", lambda *_, **__: data, raising=False)
    for path in (tmp_path / f"clean.{suffix}" for suffix in suffixes.split()):
        status, _, err = cli("read", "any", "--to", path)
        meaning = re.findall(r"--incomplete (\w+)", err) or ["error"]
        assert (status, read_rankings(path, incomplete=meaning[0])) == (0, data)


def test_read_shows_the_items_and_every_output_a_ranking(tmp_path, cli, refused):
    (path := tmp_path / "tops.csv").write_text(TOPS)
    found = json.loads(cli("read", path, "--incomplete", "top", "--json")[1])
    assert dict(zip(found["items"], found["times_first"], strict=True))["Oak"] == 1
    assert dict(zip(found["items"], found["times_ranked"], strict=True))["Ash"] == 2
    for command in ("read", "fit"):
        assert "Line 2 is Oak > Elm > Ash > Yew." in cli(command, path, "--incomplete", "top")[1]
    assert "use .toi" in cli("read", path, "--incomplete", "top", "--to", tmp_path / "a.soc")[2]
    assert "itself" in refused("read", path, "--to", path, "--overwrite")
    assert read_rankings(pd.read_csv(path), incomplete="top").notes[1].startswith("Row 1 is Oak")


def test_a_row_of_totals_is_no_top():
    content = "1st choice,2nd choice,3rd choice,n\nOak,Elm,,4\nAsh,Oak,Elm,3\nElm,,,2\nTotal,,,9\n"
    with pytest.raises(InputError, match=r"line 5 .* row of totals"):
        read(content, incomplete="top", counts="n")


def test_python_is_advised_of_arguments_and_users_text_is_left_alone():
    error = InputError("the item '--best lowest' is odd; use --best highest, or add --overwrite")
    assert str(error) == (
        "the item '--best lowest' is odd; use best=\"highest\", or add overwrite=True"
    )
