"""Numbers in covariates, weights, counts and scores, and the slips that would change a role."""

import io
import json
import shlex
import unicodedata

import numpy as np
import pandas as pd
import pytest
from processes import ROOT

import epldist
from epldist import InputError, read_rankings

ITEMS = ["Oak", "Elm", "Ash", "Yew"]
RANKS = np.argsort(np.random.default_rng(0).random((24, 4))) + 1


def wide(cells, name="x"):
    return pd.DataFrame(RANKS, columns=ITEMS).assign(**{name: np.resize(cells, len(RANKS))})


def as_file(table, separator=","):
    return io.StringIO(table.to_csv(index=False, sep=separator))


def read_x(cells, separator=",", covariates="x", **options):
    """Return the first values of a covariate, and the notes."""
    data = read_rankings(as_file(wide(cells), separator), covariates=covariates, **options)
    return data._extras.variables["x"][: len(cells), 0].tolist(), " ".join(data.notes)


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,200", "950", "12,345"], [1200, 950, 12345]),
        (["1,200.50", "950", "1,234"], [1200.5, 950, 1234]),
        (["1.200,50", "950", "1.234"], [1200.5, 950, 1234]),
        (["1,234", "0,5", "2"], [1.234, 0.5, 2]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["1,20,000", "5,000"], [120000, 5000]),
        (["1 200", "1\u202f300,5", "950"], [1200, 1300.5, 950]),
        (["1'200.5", "950"], [1200.5, 950]),
        (["$5", "$10.50", "-$2", "($3)", "7"], [5, 10.5, -2, -3, 7]),
        (["5 €", "7,50 €"], [5, 7.5]),
        (["\uff11\uff0c\uff12\uff10\uff10\uff0e\uff15", "7"], [1200.5, 7]),
        (["EUR 5", "EUR 12"], [5, 12]),
        (["5%", "12.5 %", "0"], [5, 12.5, 0]),
        (["12 kg", "9kg"], [12, 9]),
        (["1 year", "2 years"], [1, 2]),
    ],
)
def test_numbers_are_read_with_a_note(cells, numbers):
    found, notes = read_x(cells)
    assert found == numbers
    assert "was read as the number" in notes


@pytest.mark.parametrize(
    "cells", [["1.234", "0.5", "120"], ["1.250", "0.875"], ["-3", "2e-05", ".5"], ["1200", "950"]]
)
def test_ordinary_numbers_need_no_remark(cells):
    found, notes = read_x(cells)
    assert found == [float(cell) for cell in cells]
    assert "was read as" not in notes


@pytest.mark.parametrize(
    ("cells", "with_point", "with_comma"),
    [
        (["7", "1,200"], [7, 1200], [7, 1.2]),
        (["950", "1.200"], [950, 1.2], [950, 1200]),
        (["950", "1,234"], [950, 1234], [950, 1.234]),
        (["0", "$25.000"], [0, 25], [0, 25000]),
    ],
)
def test_a_doubt_is_named_and_settled(cells, with_point, with_comma):
    with pytest.raises(InputError, match=r"line 3 has .* under x; .*thousands separator.*decimal"):
        read_x(cells)
    assert read_x(cells, decimal=".")[0] == with_point
    assert read_x(cells, decimal=",")[0] == with_comma


def test_semicolons_speak_for_a_decimal_comma():
    assert read_x(["1,234", "2,500"], ";")[0] == [1.234, 2.5]
    with pytest.raises(InputError, match="thousands separator"):
        read_x(["25.000", "31.500"], ";")


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1,200", "950", "3,400", "2,47"], {}, "thousands separator"),
        (["12 kg", "9 kg", "500 g"], {}, "line 4 has '500 g'.*like '12 kg'"),
        (["5%", "7%", "0.05"], {}, "line 4 has '0.05'"),
        (["$5", "$6", "€5"], {}, "line 4 has '€5'"),
        (["$5", "$6", "free"], {}, "line 4 has 'free'.*the rest are numbers"),
        (["1,5", "2.5"], {"decimal": ","}, "line 3 has '2.5'.*decimal comma"),
        (["1", "2"], {"decimal": ";"}, "decimal mark must be"),
    ],
)
def test_cells_that_disagree_are_refused(cells, options, message):
    with pytest.raises(InputError, match=message):
        read_x(cells, **options)


@pytest.mark.parametrize(
    ("cells", "formula"),
    [
        (["4G", "5G"], "x"),
        (["18-24", "65+"], "x"),
        (["1 low", "2 high"], "x"),
        (["1 year", "2 years", "3+ years"], "x"),
        (["$5", "$10"], "C(x)"),
        (["$5", "$10"], "I(x == '$5')"),
    ],
)
def test_levels_with_digits_stay_levels(cells, formula):
    assert read_x(cells, covariates=formula)[0] == cells


def test_stored_numbers_do_not_hang_on_the_mark(tmp_path):
    table = wide([1.234, 950.0, 2.125])
    table.to_excel(book := tmp_path / "a.xlsx", index=False)
    for source in (table, book):
        for mark in (None, ","):
            data = read_rankings(source, covariates="x", decimal=mark)
            assert data._extras.variables["x"][:, 0].tolist() == table.x.tolist()


def test_weights_counts_and_scores():
    weights = read_rankings(as_file(wide(["1,200", "400"])), survey_weights="x")._extras.weights
    assert weights[:2] == pytest.approx([1.5, 0.5])
    counted = wide(["1,000", "7"], "n")
    with pytest.raises(InputError, match="thousands separator"):
        read_rankings(as_file(counted))
    assert read_rankings(as_file(counted), decimal=".").n_rankings == 12 * 1007
    scores = pd.DataFrame(np.array(["", "2,500", "1,200", "950", "80"])[RANKS], columns=ITEMS)
    found = read_rankings(as_file(scores), "ranks", best="highest", columns="1-4")
    assert found == read_rankings(pd.DataFrame(RANKS, columns=ITEMS))


def test_a_table_of_items_is_read_likewise_and_found_among_sheets(tmp_path):
    items = pd.DataFrame({"name": ITEMS, "cost": ["$1,200", "$950", "$80", "$2,000"]})
    ranks = pd.DataFrame(RANKS, columns=ITEMS)
    with pd.ExcelWriter(book := tmp_path / "both.xlsx") as writer:
        ranks.to_excel(writer, sheet_name="ranks", index=False)
        items.to_excel(writer, sheet_name="trees", index=False)
    for source in (as_file(items), items, book):
        data = read_rankings(book, covariates="cost", item_table=source)
        assert data._extras.variables["cost"].tolist() == [[1200, 950, 80, 2000]]
    with pytest.raises(InputError, match=r"ranks, trees.*a file of its own"):
        read_rankings(book, covariates="height", item_table=book)


def long():
    n = len(RANKS)
    return pd.DataFrame(
        {
            "person": np.arange(n).repeat(4),
            "item": ITEMS * n,
            "rank": RANKS.ravel(),
            "age": np.arange(20, 20 + n).repeat(4),
            "sex": np.resize(["f", "m"], n).repeat(4),
            "height": [20, 14, 17, 9] * n,
            "offer": 0,
        }
    )


@pytest.mark.parametrize(
    ("name", "value", "whose"),
    [("age", 12, "ranker"), ("sex", "f", "ranker"), ("height", 41, "item")],
)
def test_a_slip_does_not_change_a_role(name, value, whose):
    table = long()
    table.loc[5, name] = value
    with pytest.raises(InputError, match=f"each {whose}, but for 1 cell: it is '{value}' on row 6"):
        read_rankings(table, covariates=name)
    assert read_rankings(table, covariates=f"I({name})")._extras.variables[name].shape == (24, 4)


def test_a_rare_attribute_is_no_slip_and_several_odd_cells_are_noted():
    table = long()
    table.loc[5, "offer"] = 1
    table.loc[[5, 10, 15, 20, 25], "age"] = 70
    data = read_rankings(table, covariates="offer + age")
    assert data._extras.variables["offer"].sum() == 1
    assert "'age' has one value for each ranker, but for 5 cells" in " ".join(data.notes)


def test_a_value_on_the_first_row_and_a_name_in_two_forms():
    table = long().replace("Oak", "Chêne")
    other = table.assign(age=table.age.where(table.index % 4 == 0))
    other.loc[8, "item"] = unicodedata.normalize("NFD", "Chêne")
    other.loc[8, "offer"] = table.loc[8, "offer"] = 1
    found, twin = (read_rankings(t, covariates="age + offer") for t in (other, table))
    assert found == twin
    assert "only on the first row" in " ".join(found.notes)


def test_the_recorded_command_has_the_mark(cli, tmp_path):
    wide(["1.200", "950", "80"]).to_csv(file := tmp_path / "a.csv", index=False)
    flags = "--rho", "forward", "--covariates", "x", "--decimal", ","
    assert cli("fit", file, *flags, "--store", tmp_path / "a.zarr")[0] == 0
    attrs = epldist.open_results(tmp_path / "a.zarr").attrs
    for key in ("command", "compare_command"):
        words = shlex.split(attrs[key])
        assert words[words.index("--decimal") + 1] == ","


def test_hard_files_give_the_fit_of_their_twins(cli, monkeypatch):
    folder = ROOT / "tests/reading/cases/hard_files"
    monkeypatch.chdir(folder)
    for name, case in json.loads((folder / "expected_fit.json").read_text()).items():
        status, out, err = cli("fit", name, *case["flags"], "--json")
        if name == "long_one_slip_in_age.csv":
            assert (status, "'52' on line 7" in err) == (2, True)
            continue
        assert status == 0, err
        if "same_as" in case:
            twin = cli("fit", case["same_as"], *case["flags"], "--json")[1]
            found, expected = (json.loads(text)["coefficients"].values() for text in (out, twin))
            assert list(found) == list(expected), name
