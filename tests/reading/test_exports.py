"""Published layouts, as small invented files with their right readings."""

import json
import re
import shlex

import pandas as pd
import pytest
from processes import ROOT

import epldist
from epldist import InputError, Rankings, read_rankings

pytestmark = pytest.mark.filterwarnings("ignore::epldist.ReadingWarning")

FOLDER = ROOT / "tests/reading/cases"
CASES = {
    f"{folder}/{name}": case
    for folder in ("files", "more_files", "hard_files")
    for name, case in json.loads((FOLDER / folder / "expected.json").read_text()).items()
}
CHOICE = r"with (--format \w+(?: --columns [0-9,-]*[0-9])?(?: --best \w+)?)"
# What the refusals have to say, which the files' notes give only in words.
CAUSES = {
    "hard_files/best_worst_by_position_wide.csv": "several tasks.*recipe",
    "hard_files/survey_with_no_ranking.csv": "found no ranking",
    "hard_files/maxdiff_one_block_a_task.csv": "the best and the worst.*recipe",
    "hard_files/best_worst_then_the_rest.csv": "does not run from best to worst.*recipe",
    "hard_files/two_contestants_only.csv": r"only two items \(Elm, Oak",
}


def options(flags):
    return {name[2:]: value for name, value in zip(flags[::2], flags[1::2], strict=True)}


def rows(data):
    """Return one row a ranker, as ranks by name."""
    names = [str(item) for item in data.items]
    found = [sorted(zip(names, row.tolist(), strict=True)) for row in data.ranks]
    return sorted(row for row, n in zip(found, data.counts, strict=True) for _ in range(n))


def expected_rows(case, meaning):
    orderings = [[set(x) if isinstance(x, list) else x for x in row] for row in case["orderings"]]
    return rows(Rankings.from_orderings(orderings, incomplete=meaning, items=case["items"]))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_each_case_is_read_rightly_with_its_flags_and_never_misread_without(name):
    case, given = CASES[name], options(CASES[name]["flags"])
    if case.get("refuse") or name in CAUSES:
        assert case.get("refuse") or case["may_refuse"]
        cause = CAUSES.get(name, "no stored value|no rankings below")
        with pytest.raises(InputError, match=cause) as refusal:
            read_rankings(FOLDER / name, **given)
        assert not re.search(CHOICE, refusal.value.args[0])
        return
    is_subset = given.get("incomplete") == "subset" or re.search("chosen|tricot_pref", name)
    expected = expected_rows(case, "subset" if is_subset else "top")
    for flags in (given, {}) if "exclude" not in given else (given,):
        try:
            data = read_rankings(FOLDER / name, **flags)
        except InputError as error:
            if flags == given and not case.get("may_refuse"):
                raise
            for choice in re.findall(CHOICE, error.args[0]):
                read_rankings(FOLDER / name, **options(shlex.split(choice)), incomplete="top")
            continue
        assert (rows(data), data.n_dropped) == (expected, case.get("dropped", data.n_dropped))


def by_recipe(number, name, **given):
    page = (ROOT / "docs/reading.md").read_text().partition("## Other layouts")[2]
    scope = {"epldist": epldist, "pd": pd, "wide": pd.read_csv(FOLDER / name), **given}
    exec(re.findall(r"```python\n(.*?)```", page, re.S)[number], scope)
    return scope["data"]


def test_the_manuals_recipes_give_the_right_rankings():
    name = "hard_files/best_worst_then_the_rest.csv"
    assert rows(by_recipe(0, name)) == expected_rows(CASES[name], "subset")
    name = "hard_files/maxdiff_one_block_a_task.csv"
    assert rows(by_recipe(2, name)) == expected_rows(CASES[name], "subset")
    name = "hard_files/best_worst_by_position_wide.csv"
    design = {task: [*"abcdefgabc"][task - 1 : task + 3] for task in range(1, 8)}
    orderings = []
    for row in pd.read_csv(FOLDER / name).to_dict("records"):
        for task, shown in design.items():
            best, worst = shown[row[f"b{task}"] - 1], shown[row[f"w{task}"] - 1]
            orderings.append([best, set(shown) - {best, worst}, worst])
    expected = Rankings.from_orderings(orderings, incomplete="subset")
    assert rows(by_recipe(1, name, design=design)) == rows(expected)
