"""A reading is sure or says that it is a guess, and a refusal gives the true cause."""

import io
import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import epldist
from epldist import InputError, ReadingWarning, read_rankings
from epldist._reading.layout_parts import pointers

N, ITEMS = 60, ["Oak", "Elm", "Ash", "Yew", "Fir"]
RNG = np.random.default_rng(0)
RANKS = pd.DataFrame(RNG.random((N, 5)).argsort() + 1, columns=ITEMS)
NAMES = pd.DataFrame(np.array(ITEMS)[RNG.random((N, 5)).argsort()[:, :3]], columns=["a", "b", "c"])
PLACES = NAMES.set_axis(["1st choice", "2nd choice", "3rd choice"], axis=1)
RATINGS = pd.DataFrame(RNG.integers(1, 4, (N, 5)), columns=ITEMS).rank(axis=1, method="dense")
SCORES = pd.DataFrame(RNG.integers(10, 99, (N, 3)), columns=["score_a", "score_b", "score_c"])
PEOPLE = pd.DataFrame({"id": np.arange(N) + 100, "age": RNG.integers(18, 80, N)})
PEOPLE = PEOPLE.assign(income=RNG.integers(20, 90, N), sex=RNG.choice(["f", "m"], N))
LONG = NAMES.stack().rename_axis(["judge", "slot"]).reset_index(name="item").drop(columns="slot")
PAIRS = NAMES[["a", "b"]].set_axis(["winner", "loser"], axis=1)

SURE = {
    "strict ranks in a survey": PEOPLE.join(RANKS),
    "tops": PEOPLE.join(RANKS.where(RANKS <= 3)),
    "tops with the rest last": PEOPLE.join(RANKS.where(RANKS <= 3, 5)),
    "some ties": PEOPLE.join(pd.concat([RANKS[:45], RANKS[45:].replace(3, 2)])),
    "ballots in a survey": PEOPLE.join(PLACES).assign(mood=RNG.integers(1, 4, N)),
    "names alone": PEOPLE[["id"]].join(NAMES),
    "long": LONG.assign(rank=[1, 2, 3] * N, price=RNG.random(3 * N)),
    "pairs": PEOPLE.join(PAIRS),
}
GUESSES = {
    "one or two rows": RANKS[:2],
    "so few rows": pd.DataFrame([[1, 2, 3], [2, 1, 3], [3, 2, 1]], columns=ITEMS[:3]),
    "picked out of a wider table": PEOPLE.join(RATINGS),
    "as ratings or counts would": RATINGS,
    "leaves out score_a": NAMES.join(SCORES),
    "repeat an item": NAMES.assign(c=NAMES.c.where(NAMES.index % 3 > 0, NAMES.a)),
    "named like scores": RANKS.add_suffix("_score"),
    "leaves out result": NAMES.assign(result=RNG.choice(["BCA", "ABC", "CAB"], N)),
    "leaves out outcome": NAMES[["a", "b"]]
    .set_axis(["choice1", "choice2"], axis=1)
    .assign(outcome=RNG.choice(["W", "L"], N)),
    "leaves out item_A": NAMES.set_axis(["item_A", "item_B", "item_C"], axis=1).assign(
        **dict(
            zip(["first", "second", "third"], RNG.permuted([[*"ABC"]] * N, axis=1).T, strict=True)
        )
    ),
    "order of showing": LONG.assign(display_order=[1, 2, 3] * N),
    "leaves out chosen": LONG.assign(
        position=[1, 2, 3] * N, chosen=RNG.choice(["yes", "no"], 3 * N)
    ),
    "leaves out answer": NAMES.assign(answer=RNG.integers(1, 4, N)),
    "leaves out response": LONG.rename(columns={"judge": "person"}).assign(
        position=[1, 2, 3] * N, response=RNG.permuted([["Most", "", "Least"]] * N, axis=1).ravel()
    ),
    "leaves out option1": NAMES.set_axis(["option1", "option2", "option3"], axis=1).assign(
        result=RNG.choice(["B>C>A", "A>B>C", "C>A>B"], N)
    ),
    "leaves out Answer": PLACES.iloc[:, :2].assign(Answer=RNG.choice(["former", "latter"], N)),
    "leaves out tie": PAIRS.assign(tie=RNG.integers(0, 2, N)),
    "leaves out y": LONG.assign(order=[1, 2, 3] * N, y=np.eye(3)[RNG.integers(3, size=N)].ravel()),
}


@pytest.mark.filterwarnings("error::epldist.ReadingWarning")
@pytest.mark.parametrize("name", SURE)
def test_an_ordinary_table_is_sure(name):
    found = epldist.fit(read_rankings(SURE[name], incomplete="top"), "forward")
    assert found.n_rankings == N
    assert "reading_guess" not in epldist.summarise(found, as_dict=True)


@pytest.mark.parametrize("why", GUESSES)
def test_a_guess_says_why_and_its_own_arguments_confirm_it(why):
    with pytest.warns(ReadingWarning, match=f"is a guess: .*{why}.*nearest other") as caught:
        guessed = read_rankings(GUESSES[why], incomplete="top")
    given = re.search(
        r'confirm it with format="(\w+)" columns="([0-9,-]+)"', str(caught[0].message)
    )
    with warnings.catch_warnings(action="error"):
        confirmed = read_rankings(GUESSES[why], given[1], "top", columns=given[2])
    assert confirmed == guessed
    assert ("guess" in guessed.notes[-1], "guess" in "".join(confirmed.notes)) == (True, False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "read",
        "fit --rho forward",
        "fit --rho forward --groups 2",
        "compare --groups 1 --resamples 0",
    ],
)
def test_a_guess_stands_beside_the_finding_in_every_form(cli, tmp_path, words):
    GUESSES["leaves out score_a"].to_csv(file := tmp_path / "s.csv", index=False)
    command = *words.split(), file, "--incomplete", "subset"
    page = ["--report", tmp_path / "r.html"] if words == "fit --rho forward" else []
    status, out, err = cli(*command, *page)
    flags = "confirm it with --format orderings --columns 1-3"
    text = " ".join(out.split())
    assert (status, text.count(flags), flags in err) == (0, 1, True)
    assert words == "read" or re.search(
        "The fit puts [^.]* the reading of the file is a guess", text
    )
    assert flags in json.loads(cli(*command, "--json")[1])["reading_guess"]
    if page:
        assert flags in re.search('class="headline">(.*)</p>', page[1].read_text())[1]


def test_a_line_of_candidates_with_commas_is_named():
    with pytest.raises(InputError, match="Candidates parts its names with commas"):
        read_rankings(io.StringIO("#/Candidates: Oak, Elm, Ash\nOak > Elm > Ash * 3\n"))


@pytest.mark.parametrize("by_name", [True, False])
def test_pairs_of_two_thousand_contestants_are_read(by_name):
    left, right = (np.char.add("p", (RNG.permutation(6000) % 2000).astype(str)) for _ in range(2))
    table = pd.DataFrame({"left": left, "right": right})[left != right]
    sides = (table.left, table.right) if by_name else ("left", "right")
    data = read_rankings(table.assign(winner=np.where(np.arange(len(table)) % 3, *sides)))
    assert (data.n_items, data.n_rankings) == (2000, len(table))
    assert data.orderings[0] == [table.right.iloc[0], table.left.iloc[0]]


def test_a_person_and_a_task_make_up_a_ranker_without_a_format():
    table = LONG.assign(person=LONG.judge // 6, task=LONG.judge % 6, rank=[1, 2, 3] * N)
    expected = epldist.Rankings.from_orderings(NAMES, incomplete="subset")
    assert read_rankings(table, None, "subset", columns="person,task,item,rank") == expected


@pytest.mark.parametrize("drop", [False, True])
def test_dropping_is_not_advised_where_it_would_leave_nothing(drop):
    table = RANKS.assign(age=PEOPLE.age[::2], income=PEOPLE.income[1::2])
    with pytest.raises(InputError, match="every ranking lacks some value") as refusal:
        read_rankings(table, covariates="age + income", drop_missing=drop)
    assert "drop" not in str(refusal.value)


@pytest.mark.slow
def test_the_work_on_a_wide_table_with_no_ranking_is_bounded(monkeypatch):
    calls, pointed = [], pointers.pointed
    monkeypatch.setattr(pointers, "pointed", lambda *given: calls.append(1) or pointed(*given))
    table = pd.DataFrame(RNG.choice(list("abcdefgh"), (300, 200))).add_prefix("q")
    with pytest.raises(InputError):
        read_rankings(table)
    assert 0 < len(calls) <= 25 * 200


@pytest.mark.filterwarnings("error::epldist.ReadingWarning")
def test_shares_beside_places_and_a_first_game_of_rare_teams_do_not_mislead():
    shares = {f"{name} (%)": RNG.random(N) for name in PLACES}
    table = PLACES.assign(**shares).sort_index(axis=1)
    assert read_rankings(table, incomplete="top") == read_rankings(PLACES, incomplete="top")
    games = [f"2001-02-03,{a},{b},{(a, b)[n % 2]},32" for n, (a, b) in enumerate(PAIRS.to_numpy())]
    text = "\n".join(["date,home,away,winner,draw_size", "2000-01-01,Bay,Box,Box,", *games])
    assert read_rankings(io.StringIO(text)).n_rankings == N + 1
