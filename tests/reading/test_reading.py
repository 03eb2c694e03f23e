"""Files as people save them."""

import io
import sys

import openpyxl
import pandas as pd
import pytest

from epldist import InputError, Rankings, read_rankings

ITEMS = ["Tea", "Café", "Milk", "Cola"]
RANKS = [[1, 2, 3, 4], [2, 3, 4, 1], [2, 3, 4, 1], [4, 1, 3, 2], [3, 4, 1, 2]]
DATA = Rankings.from_ranks(RANKS, ITEMS)
NAMED = [[ITEMS[row.index(place)] for place in (1, 2, 3, 4)] for row in RANKS]
NUMBERED = [[row.index(place) + 1 for place in (1, 2, 3, 4)] for row in RANKS]
POSITIONS = ["Rank_1", "Rank_2", "Rank_3", "Rank_4"]


def table(*rows, sep=",", cell="{}"):
    return "".join(
        sep.join(cell.format(x) if isinstance(x, int) else x for x in row) + "\n" for row in rows
    )


def read(content, name="file.csv", **options):
    stream = io.BytesIO(content.encode() if isinstance(content, str) else content)
    stream.name = name
    return read_rankings(stream, **options)


def beside(header, *columns, rows=RANKS, names=ITEMS, after=False):
    extra = [header, *zip(*columns, strict=True)]
    pairs = zip([names, *rows], extra, strict=True)
    return table(*([*row, *more] if after else [*more, *row] for row, more in pairs))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


CLEAN = table(ITEMS, *RANKS)
TIMES = [f"2024-05-0{day} 10:00" for day in range(1, 6)]
FORMS = {
    "comma": CLEAN,
    "semicolon": table(ITEMS, *RANKS, sep=";"),
    "tab": table(ITEMS, *RANKS, sep="\t"),
    "spaces": table(ITEMS, *RANKS, sep="   ").replace("\n", " \n "),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": table(ITEMS, *RANKS, sep="\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "sep line": "sep=;\r\n" + table(ITEMS, *RANKS, sep=";"),
    "titles": "Drinks, wave 2\n\nExported 2024-05-01\n" + CLEAN,
    "padded title": "Drinks survey,,,\n,,,\n" + CLEAN,
    "title over spaces": "Results of the 2024 survey of drinks\n" + table(ITEMS, *RANKS, sep=" "),
    "comments": "# made by a script, on a Monday, in May\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "empty columns far down": CLEAN + "\n" * 300 + ",,,,,,,,\n",
    "empty first column": "," + CLEAN.replace("\n", "\n,"),
    "stray spaces": CLEAN.replace(",", " , "),
    "quoted": table([f'"{item}"' for item in ITEMS], *RANKS, sep=", ", cell='"{}"'),
    "decimal point": table(ITEMS, *RANKS, cell="{}.0"),
    "decimal comma": table(ITEMS, *RANKS, sep=";", cell="{},0"),
    "quoted decimal comma": table(ITEMS, *RANKS, cell='"{},0"'),
    "spaced decimal comma": table(ITEMS, *RANKS, sep=" ", cell="{},0"),
    "from zero": table(ITEMS, *([rank - 1 for rank in row] for row in RANKS)),
    "last rank empty": CLEAN.replace("1,2,3,4", "1,2,3,"),
    "last rank NA": CLEAN.replace("4,1,3,2", "NA,1,3,2"),
    "last rank 0": CLEAN.replace("4,1,3,2", "0,1,3,2"),
    "counts": beside(["COUNT"], [1, 2, 0, 1, 1], after=True),
    "counts first": beside(["Freq"], [1, 0, 2, 1, 1]),
    "counts of one": beside(["n"], [1] * 5, after=True),
    "R row names": beside(['""'], [f'"{n}"' for n in range(1, 6)]),
    "R write.table": table(ITEMS, *([f'"{n}"', *row] for n, row in enumerate(RANKS, 1)), sep=" "),
    "row of types": table(ITEMS, ["int"] * 4, *RANKS),
    "pandas index": pd.DataFrame(RANKS, columns=ITEMS).to_csv(),
    "pandas index twice": beside(["", "Unnamed: 0"], range(5), range(5)),
    "survey": beside(
        ["ID", "Timestamp", "Age", "Gender"],
        range(1, 6),
        TIMES,
        [34, 21, 58, 40, 19],
        [1, 2, 2, 1, 2],
    ),
    "survey scales": beside(
        ["Happy", "Busy", "Member"], [5, 4, 4, 2, 3], [1, 1, 2, 3, 3], [0, 0, 1, 0, 0], after=True
    ),
    "sparse flag": beside(["Member"], [0, 0, 1, 0, 0], after=True),
    "fixed text": beside(["Status", "Language", "Channel"], ["Done"] * 5, ["EN"] * 5, ["web"] * 5),
    "comment column": beside(
        ["Comment"],
        ["", '"Fine, thanks,\nbut long, really, too long, sorry"', "", "ok", ""],
        after=True,
    ),
    "empty named column": beside(["Comment"], [""] * 5, after=True),
    "several header rows": table(
        ["Q1_1", "Q1_2", "Q1_3", "Q1_4"],
        ITEMS,
        [f'"{{""ImportId"":""{n}""}}"' for n in range(4)],
        *RANKS,
    ),
    "xlsx": workbook(
        Notes=[["Collected in May"]],
        Data=[["Drinks"], [], [None, *ITEMS], *([None, *row] for row in RANKS)],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_of_ranks_reads_alike(form):
    data = read(FORMS[form], "FILE.XLSX" if form == "xlsx" else "FILE.CSV")
    assert data == DATA
    assert data.notes[0].startswith("Read as ranks")


LONG = [
    [f"p{n}", item, rank]
    for n, row in enumerate(RANKS)
    for item, rank in zip(ITEMS, row, strict=True)
]
BY_NAME = {
    "no header": table(*NAMED),
    "positions": table(["1st choice", "2nd choice", "3RD CHOICE", "4th choice"], *NAMED),
    "any header": table(["best", "good", "poor", "worst"], *NAMED),
    "numbered header": table([0, 1, 2, 3], *NAMED),
    "shuffled positions": table(POSITIONS[::-1], *(row[::-1] for row in NAMED)),
    "survey": beside(
        ["Name", "When"],
        ["Al", "Bo", "Cy", "Di", "Ed"],
        TIMES,
        rows=NAMED,
        names=["a", "b", "c", "d"],
    ),
    "top three": table(POSITIONS[:3], *(row[:3] for row in NAMED)),
    "last one NA": table(POSITIONS, *NAMED[:-1], [*NAMED[-1][:3], "NA"]),
    "long": table(["Respondent", "Item", "Rank"], *LONG),
    "long shuffled": table(
        ["rank", "drink", "judge"], *(row[::-1] for row in sorted(LONG, key=lambda row: row[1]))
    ),
    "long with more": table(
        ["", "voter_id", "candidate", "position", "day"],
        *([n, *row, "Mon"] for n, row in enumerate(LONG)),
    ),
    "long without last": table(["ranker", "item", "rank"], *(row for row in LONG if row[2] < 4)),
}


@pytest.mark.parametrize("form", BY_NAME)
def test_every_form_of_named_orderings_reads_alike(form):
    assert read(BY_NAME[form]) == Rankings.from_orderings(NAMED)


def test_two_unicode_spellings_of_a_name_are_one_item():
    composed, decomposed = table(*NAMED), table(*NAMED).replace("é", "e\u0301")
    assert composed != decomposed
    assert read(composed + decomposed) in (read(composed * 2), read(decomposed * 2))


@pytest.mark.parametrize(
    "header",
    [None, ["V1", "V2", "V3", "V4"], ["Platz 1", "Platz 2", "Platz 3", "Platz 4"], [0, 1, 2, 3]],
)
def test_integers_with_no_evidence_need_a_format(header):
    content = table(*([header] if header else []), *NUMBERED[::-1])
    with pytest.raises(
        InputError, match=r"is 3, 4, 1, 2: with format=.ranks., .* has rank 3.*item 3 is first"
    ):
        read(content)
    assert read(content, format="orderings") == Rankings.from_orderings(NUMBERED)
    assert (
        read(content, format="ranks").ranks.tolist()
        == Rankings.from_ranks(NUMBERED[::-1]).ranks.tolist()
    )


@pytest.mark.parametrize("shift", [-1, 0, 100])
def test_numbered_orderings_keep_their_numbers(shift):
    rows = [[item + shift for item in row] for row in NUMBERED]
    assert read(table(POSITIONS, *rows)) == Rankings.from_orderings(rows)


@pytest.mark.parametrize(
    "names",
    [
        ["NA", "007", "null", "1e3"],
        ["007", "008", "2024", "101"],
        ["茶", "кофе", "حليب", "🥤"],
        ["Time", "N", "Age", "Rank"],
        ["Item 1", "Item 2", "Item 3", "Item 4"],
    ],
)
def test_items_keep_their_names(names):
    assert read(table(names, *RANKS)).items == tuple(names)
    rows = [[names[item - 1] for item in row] for row in NUMBERED]
    assert read(table(POSITIONS, *rows)) == Rankings.from_orderings(rows)


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["Чай", "Кофе", "Молоко", "Вода"], "cp1251"),
        (["Świeża woda", "Mleko", "Herbata słodka", "Sok jabłkowy"], "cp1250"),
    ],
)
def test_a_guessed_code_page_is_reported_and_can_be_set(names, encoding):
    content = table(names, *RANKS).encode(encoding)
    assert read(content, encoding=encoding).items == tuple(names)
    assert read(content).items == tuple(names)
    assert "--encoding" in " ".join(read(content).notes)


def test_a_header_of_positions_outranks_a_row_of_descriptions():
    content = table(POSITIONS, ["loved", "liked", "tolerated", "hated"], *NUMBERED)
    assert read(content) == Rankings.from_orderings(NUMBERED)


def test_notes_say_what_was_left_out():
    assert "Left out: ID, Timestamp, Age, Gender." in read(FORMS["survey"]).notes
    assert "Counts come from COUNT." in read(FORMS["counts"]).notes


@pytest.mark.parametrize("columns", ["5-8", "tea,CAFÉ,Milk,Cola", "Tea:Cola", [5, 6, 7, "Cola"]])
def test_two_questions_need_their_columns_picked(columns):
    content = beside(["a", "b", "c", "d"], *zip(*RANKS[::-1], strict=True))
    with pytest.raises(InputError, match=r"a to d and Tea to Cola.*columns="):
        read(content)
    assert read(content, columns=columns) == DATA


def test_a_column_that_may_be_counts_is_asked_about():
    content = table(
        [*ITEMS, "Anzahl"],
        *([*row, n] for row, n in zip(DATA.ranks.tolist(), [10, 20, 10, 10], strict=True)),
    )
    with pytest.raises(InputError, match=r"Anzahl.*counts=.5..*columns=.1-4."):
        read(content)
    assert (read(content, counts="anzahl").n_rankings, read(content, columns="1-4").n_rankings) == (
        50,
        4,
    )


@pytest.mark.parametrize(
    ("name", "values"), [("N", [1, 2, 3, 4, 5]), ("Weight", [70, 81, 64, 59, 90])]
)
def test_a_column_only_named_like_counts_is_asked_about(name, values):
    content = beside([name], values)
    with pytest.raises(InputError, match=r"counts=.1., and if not columns=.2-5."):
        read(content)
    assert read(content, columns="2-5") == DATA
    assert read(content, counts=name).n_rankings == sum(values)


def test_an_ambiguous_zero_is_asked_about():
    content = table(ITEMS, [1, 2, 3, 0], [0, 1, 2, 3], [2, 0, 1, 3], [1, 0, 0, 2])
    with pytest.raises(InputError, match=r"zero=.first. or zero=.missing."):
        read(content)
    assert read(content, zero="missing", incomplete="drop").ranks[0].tolist() == [1, 2, 3, 4]
    assert read(content, zero="first", incomplete="drop").ranks[0].tolist() == [2, 3, 4, 1]


def test_sheets_are_picked_when_several_hold_tables():
    content = workbook(May=[ITEMS, *RANKS], June=[ITEMS, *RANKS[:2]])
    with pytest.raises(InputError, match="May, June; pick one with sheet="):
        read(content)
    assert read(content, sheet="May") == DATA


@pytest.mark.parametrize("form", ["utf-16", "xlsx"])
def test_standard_input(monkeypatch, form):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FORMS[form])))
    assert read_rankings("-") == DATA


@pytest.mark.parametrize("row", ["1,2,,", "1,2,2,4", "1,2.5,2.5,4", "1,,3,4", "1,0,0,2"])
def test_partial_and_tied_rows_stop_the_reading_or_are_dropped(row):
    with pytest.raises(InputError, match=r"2 of 7 rankings .* line 8, .*incomplete=.drop."):
        read(f"{CLEAN}\n{row}\n{row}\n")
    data = read(f"{CLEAN}{row}\n", incomplete="drop")
    assert (data, data.n_dropped) == (DATA, 1)


BAD = {
    "": "empty",
    " \n,,,\n": "empty",
    table(ITEMS): "no rankings below line 1",
    "a,b\n1,2\n2,1\n": "at least 3 items are needed, got 2",
    CLEAN + "1,2,3\n": "line 7 has 3 fields, but line 1 has 4",
    CLEAN + "1,2,3,4,5\n": "line 7 has 5 fields",
    CLEAN + "1,2,3,4\n" * 70_000 + "1,2,3,4,5,6\n": "line 70007 has 6 fields",
    CLEAN + "1,2,x,4\n": "line 7 has 'x' under Milk",
    CLEAN + "1,2,3,9\n": "line 7 has '9' under Cola",
    CLEAN + "1,2,3,-4\n": "line 7 has '-4'",
    CLEAN + "1,2.5,3,4\n": "line 7 has the ranks 1, 2.5, 3, 4",
    CLEAN + '1,2,"3,4\n1,2,3,4\n': "quote on line 7",
    CLEAN + "1,2\x00,3,4\n": "line 7 holds binary data",
    table(ITEMS, ["x", "y", "z", 4], *RANKS): "line 2 has 'x'",
    table(ITEMS, [1, 2, 3, 4], [1, 2, 3, 3]): "line 3, which has a tie",
    table(["a", "b", "a", "c"], *RANKS): "2 items are named 'a'",
    table(POSITIONS, *NUMBERED, [1, 2, 2, 4]): "line 7 repeats item 2",
    table(POSITIONS, *NUMBERED, [1, 2, 3, 44]): "line 7 has item 44",
    table(*NAMED, ["Tea", "Cola", "milk", "Café"]): "line 6 has item 'milk'",
    table(*NAMED[:3]) + table(*NAMED[3:]).replace("Tea", "Tee"): "line 4 has item 'Tee'",
    table(POSITIONS, [1, 2, 0, 0], [3, 4, 0, 0]): "no row is a complete ranking",
    table(["Rank_1", "Rank_2", "Rank_4"], [1, 2, 3]): "positions 1, 2, 4",
    table(["ranker", "item", "rank"], *LONG, LONG[0]): "line 22 repeats item 'Tea' for ranker 'p0'",
    table(["ranker", "item", "rank"], *LONG[:-1], ["p4", "Kola", 2]): "item 'Kola'",
    beside(["n"], [1, 2, "1.5", 1, 1]): "line 4 has '1.5' under n",
    beside(["n"], [1, 2, "1.200", 1, 1]): "thousands separator",
    beside(["n"], [1, 2, 10**18, 1, 1]): "over the limit",
    beside(["Note"], ['"open', "", "", 'shut"', ""], after=True): "quote on line 2 runs on",
    table([f"item {n}" for n in range(101)], range(1, 102)): "limit of 100",
    ",".join(["1"] * 3000) + "\n": "3,000 columns",
}


@pytest.mark.slow
@pytest.mark.parametrize(("content", "message"), BAD.items(), ids=BAD.values())
def test_bad_files_name_the_cause_and_the_place(content, message):
    with pytest.raises(InputError) as caught:
        read(content)
    assert message in str(caught.value)


def test_a_huge_count_stays_one_row_and_too_many_rows_are_refused_unparsed():
    data = read(beside(["n"], [9_000_000, 0, 0, 0, 0]))
    assert (data.n_rankings, len(data.counts)) == (9_000_000, 1)
    with pytest.raises(InputError, match="beyond the limit"):
        read(CLEAN + "\n" * 11_000_000)


NAMES = "".join(f"# ALTERNATIVE NAME {n}: {item}\n" for n, item in enumerate(ITEMS, 1))
CURRENT = f"# NUMBER ALTERNATIVES: 4\n# NUMBER VOTERS: 8\n# NUMBER UNIQUE ORDERS: 5\n{NAMES}"
CURRENT += "1: 1,2,3,4\n2: 4, 1, 2\n1: 2,4,3,{1}\n3: 1,{2,3},4\n1: 3,4,1,2\n"
OLD = (
    "4\n"
    + table(*enumerate(ITEMS, 1))
    + "8,8,5\n1,1,2,3,4\n2,4,1,2\n1,2,4,3,1\n3,1,{2,3},4\n1,3,4,1,2\n"
)


@pytest.mark.parametrize("content", [CURRENT, OLD])
@pytest.mark.parametrize("name", ["votes.TOI", "download.txt"])
def test_preflib_in_both_formats(content, name):
    data = read(content, name, incomplete="drop")
    assert (data, data.n_dropped) == (DATA, 3)
    with pytest.raises(InputError, match="promises 8 voters, but the rows hold 7"):
        read(content[: content.rindex("\n", 0, -1)], name, incomplete="drop")


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (CURRENT, "a.soc", "line 9 lists 3 of 4 items"),
        (CURRENT.replace("3,4,1,2", "3,4,1,1"), "a.toi", "line 12 repeats item 1"),
        (CURRENT.replace("3,4,1,2", "3,4,1,7"), "a.toi", "line 12 has item 7"),
        (CURRENT.replace("3,4,1,2", "3,{4,1"), "a.toi", "line 12 is"),
        (CURRENT.replace("ALTERNATIVES: 4", "ALTERNATIVES: 4000000000"), "a.toi", "limit of 2,000"),
        ("# DATA TYPE: wmd\n" + CURRENT, "a.txt", "data type 'wmd'"),
    ],
    ids=range(6),
)
def test_bad_preflib(content, name, message):
    with pytest.raises(InputError, match=message):
        read(content, name, incomplete="drop")
