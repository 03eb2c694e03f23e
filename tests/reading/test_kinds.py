"""Each kind of export, written from seeded rankings and read back."""

import csv
import io
import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_exports import CHOICE, options, rows
from test_reading import read

from epldist import InputError, Rankings, read_rankings
from epldist._report.tables import write_csv

NAMES = ["Oak", "Red fir", "Élm", "Yew", "Ash", "Box", "松"]
ORDINALS = ["1st", "2nd", "3rd", "4th", "5th", "6th", "7th"]
WORDS = ["First", "Second", "Third", "Fourth", "Fifth", "Sixth", "Seventh"]


def text(*lines):
    stream = io.StringIO()
    csv.writer(stream).writerows(lines)
    return stream.getvalue()


def listed(names, ranks):
    return [[names[i] for i in np.argsort(row)] for row in ranks]


def grid(word):
    def write(names, ranks):
        header = ["Timestamp", "Email", *(f"Rank the trees [{name}]" for name in names)]
        body = (
            [f"2026/01/02 10:00:{n:02}", f"p{n}@example.org", *map(word, row)]
            for n, row in enumerate(ranks)
        )
        return text(header, *body)

    return write


def qualtrics(names, ranks):
    codes = [f"Q3_{n}" for n in range(1, len(names) + 1)]
    return text(
        ["ResponseId", "Finished", *codes],
        ["Response ID", "Finished", *(f"Please rank these. - {name}" for name in names)],
        [json.dumps({"ImportId": code}) for code in ["_recordId", "finished", *codes]],
        *([f"R_x{n}yz", 1, *row] for n, row in enumerate(ranks)),
    )


def surveymonkey(names, ranks):
    return text(
        ["Respondent ID", "Rank these", *[""] * (len(names) - 1), "Region"],
        ["", *names, "Response"],
        *([10**10 + n, *row, "NS"[n % 2]] for n, row in enumerate(ranks)),
    )


def one_cell(mark, end=""):
    return lambda names, ranks: text(
        ["ID", "Rank the trees"],
        *([n, mark.join(row) + end] for n, row in enumerate(listed(names, ranks), 1)),
    )


def blt(names, ranks):
    ballots = (f"1 {' '.join(map(str, np.argsort(row) + 1))} 0" for row in ranks)
    return "\n".join([f"{len(names)} 1", *ballots, "0", *(f'"{n}"' for n in [*names, "Title"])])


def blt_with_commas(names, ranks):
    people = (f'"Candidate {n}","{name}","Party",' for n, name in enumerate(names, 1))
    ballots = (f"1,{','.join(map(str, np.argsort(row) + 1))}," for row in ranks)
    return "\n".join([f"{len(names)},1,", *ballots, *people, '"Ward",'])


def records(names, ranks):
    return [{"id": n, **dict(zip(names, row, strict=True))} for n, row in enumerate(ranks, 1)]


def long(names, ranks):
    cells = (
        [2026, f"heat {n}", name, "final", rank, f"{50 + rank}.{n}1"]
        for n, row in enumerate(ranks)
        for name, rank in zip(names, row, strict=True)
    )
    return text(["season", "event", "who", "round", "place", "seconds"], *cells)


def transposed(names, ranks):
    header = ["Tree", *(f"Judge {n}" for n in range(1, len(ranks) + 1))]
    return text(header, *zip(names, *ranks, strict=True))


WRITERS = {
    "ordinals": grid(lambda r: ORDINALS[r - 1]),
    "words": grid(lambda r: f"{WORDS[r - 1]} choice"),
    "anchors": grid(lambda r: f"{r} (best)" if r == 1 else r),
    "hashes": grid(lambda r: f"Placed #{r}"),
    "wide digits": grid(lambda r: chr(0xFF10 + r)),
    "qualtrics": qualtrics,
    "surveymonkey": surveymonkey,
    "semicolons": one_cell(";", ";"),
    "commas": one_cell(", "),
    "chevrons": lambda names, ranks: "\n".join(map(" > ".join, listed(names, ranks))),
    "blt": blt,
    "blt with commas": blt_with_commas,
    "abif": lambda n, r: "\n".join(f"1:[{']>['.join(row)}]" for row in listed(n, r)),
    "json": lambda names, ranks: json.dumps(records(names, ranks)),
    "json lines": lambda names, ranks: "\n".join(map(json.dumps, records(names, ranks))),
    "json lists": lambda n, r: json.dumps([{"ranking": row} for row in listed(n, r)]),
    "long": long,
    "transposed": transposed,
}


def draw(seed, k, n=12):
    rng = np.random.default_rng(seed)
    ranks = rng.permuted(np.tile(np.arange(1, k + 1), (n, 1)), axis=1)
    return rng.permutation(NAMES)[:k].tolist(), ranks.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(3, 7))
def test_each_kind_round_trips_with_no_flags(kind, seed, k):
    names, ranks = draw(seed, k)
    assert rows(read(WRITERS[kind](names, ranks), "file")) == rows(
        Rankings.from_ranks(ranks, names)
    )


@pytest.mark.parametrize("kind", ["memory", "parquet", "dta", "sav", "rds", "rda"])
def test_frames_and_the_packages_files_round_trip(kind, tmp_path):
    _, ranks = draw(1, 4)
    frame = pd.DataFrame(ranks, columns=["oak", "fir", "elm", "yew"], dtype=float)
    expected, path = Rankings.from_ranks(ranks, list(frame)), tmp_path / f"data.{kind}"
    frame.insert(0, "age", np.arange(30.0, 42))
    if kind == "parquet":
        frame.to_parquet(path)
    elif kind == "dta":
        frame.to_stata(path, write_index=False)
    elif kind == "sav":
        pytest.importorskip("pyreadstat").write_sav(frame, str(path))
    elif kind == "rds":
        pytest.importorskip("rdata").write_rds(path, frame)
    elif kind == "rda":
        pytest.importorskip("rdata").write_rda(path, {"votes": frame})
    assert read_rankings(frame if kind == "memory" else path) == expected


@pytest.mark.parametrize(
    ("content", "what"), [(b"%PDF-1.4\n", "a PDF"), (b"\x89HDF\r\n", "HDF5"), (b"<html>", "HTML")]
)
def test_a_format_that_is_not_read_is_named(content, what):
    with pytest.raises(InputError, match=f"{what}.*not read"):
        read(content)


def test_a_reversed_scale_is_asked_about():
    names, ranks = draw(2, 4)
    content = grid(lambda r: "4 (best)" if r == 1 else 5 - r)(names, ranks)
    with pytest.raises(InputError, match=r"best=.highest."):
        read(content)
    assert read(content, best="highest") == Rankings.from_ranks(ranks, names)


@pytest.mark.parametrize(
    "marker", ["-99", "\\N", "undervote", "skipped", "Not placed", "DNF", "??"]
)
def test_a_marker_is_never_an_item(marker):
    names, ranks = draw(3, 5)
    tops = [row[: 2 + n % 3] for n, row in enumerate(listed(names, ranks))]
    expected = rows(Rankings.from_orderings(tops, incomplete="top"))
    by_place = text(ORDINALS[:5], *(row + [marker] * (5 - len(row)) for row in tops))
    cells = ([row.index(x) + 1 if x in row else marker for x in names] for row in tops)
    for content in (by_place, text(names, *cells)):
        assert rows(read(content, incomplete="top", missing="??")) == expected


def test_those_who_did_not_finish_are_tied_last_and_the_absent_are_absent():
    content = "a,b,c,d,e\n1,2,DNF,DNF,\n2,1,3,4,5\n,3,1,2,DNF\n"
    races = [["a", "b", {"c", "d"}], list("bacde"), list("cdbe")]
    expected = Rankings.from_orderings(races, incomplete="subset")
    assert rows(read(content, incomplete="subset")) == rows(expected)


def test_spoilt_ballots_are_mended_or_dropped_and_counted():
    ballots = ["a,b,c,d", "b,skipped,a,", "c,c,a,c", "d,overvote,a,b", ",,,", "b,a,d,c"]
    content = "id,1st,2nd,3rd,4th\n" + "\n".join(f"{n},{b}" for n, b in enumerate(ballots))
    mended = read(content, incomplete="top")
    tops = list(map(list, ["abcd", "ba", "ca", "d", "badc"]))
    assert mended == Rankings.from_orderings(tops, incomplete="top")
    for note in ("1 blank row", "1 ranking at an overvote", "mention in 1", "places in 1"):
        assert note in " ".join(mended.notes)
    assert read(content, incomplete="drop") == Rankings.from_orderings([tops[0], tops[-1]])


def test_several_questions_are_listed_in_flags_that_can_be_pasted():
    (names, first), (_, second) = draw(4, 4), draw(5, 4)
    header = [f"{question} - {name}" for question in ("By height", "By beauty") for name in names]
    content = text(header, *(a + b for a, b in zip(first, second, strict=True)))
    with pytest.raises(InputError, match="By height and By beauty") as caught:
        read(content)
    found = [
        read(content, **options(shlex.split(c))) for c in re.findall(CHOICE, caught.value.args[0])
    ]
    assert found == [Rankings.from_ranks(ranks, names) for ranks in (first, second)]
    assert read(content, columns="By beauty") == found[1]


def test_columns_are_picked_by_code_or_label():
    names, ranks = draw(6, 4)
    for columns in ("Q3", "Q3_1:Q3_4", ",".join(names)):
        assert read(qualtrics(names, ranks), columns=columns) == Rankings.from_ranks(ranks, names)


def test_rows_that_are_rankings_win_over_columns_that_might_be():
    data = read("Timestamp,x,y,z\na,1,3,2\nb,2,1,3\nc,3,2,1\nd,1,3,2\ne,2,1,3\n")
    assert list(data.items) == ["x", "y", "z"]


def test_columns_that_never_vary_are_not_offered():
    body = ([n, "p", "s", f"yes {n % 2}", f"no {n % 3}"] for n in range(1, 9))
    with pytest.raises(InputError, match="found no ranking"):
        read(text(["Record", "Precinct", "Style", "Measure A", "Measure B"], *body))


def test_old_preflib_files_may_have_trailing_commas_and_miscount_their_orders():
    data = read("3\n1,a,\n2,b,\n3,c,\n5,5,9,\n3,1,2,3,\n2,3,2,1,\n", "old.soc")
    assert data == Rankings.from_orderings([list("abc"), list("cba")], [3, 2])
    assert any("9" in note for note in data.notes)


def test_text_in_a_written_table_cannot_become_a_formula(tmp_path):
    risky = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1"]
    write_csv([pd.DataFrame({"=x": [*risky, "-3", "a"]})], str(tmp_path / "t.csv"), False)
    with (tmp_path / "t.csv").open(newline="") as file:
        cells = [row[0] for row in csv.reader(file)]
    assert cells == ["'=x", *(f"'{cell}" for cell in risky), "-3", "a"]
