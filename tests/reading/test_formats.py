"""Each format by its own definition, and input that is hostile to its parser."""

import io
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_exports import rows
from test_reading import read, workbook

from epldist import InputError, Rankings, read_rankings

VOTES = Rankings.from_orderings([["Oak", "Ash"], ["Elm"]], [3, 2], incomplete="top")
FILES = {
    "a.blt": '3 1 /* 0 "x" */ (#1) 3 1\n3 0 (a #2) 2 2 0 0 "Oak" "Elm"\n"Ash" "Title"',
    "b.blt": '3 1\n3 1 3 0\n2 2 0\n0\n"Oak" "P"\n"Elm" "Q"\n"Ash" "R"\n"Title"',
    "c.blt": "3 1\n3 1 3\n2 2\n0\nOak\nElm\nAsh\nTitle",
    "a.abif": "title:[Trees]\nA:[Oak]\n=B:[Elm]\n@divisions\n=N:[North]\n3:Ash*2,A*4\n2:B",
    "a.cvotes": "#/Candidates: Oak;Elm;Ash\nt, u || Oak > Fig > Ash * 3 # three\nElm ^7 * 2",
    "a.csv": "```csv\nn,Choice 1 (45),Choice 2 (46)\n2,Oak,Ash\n1,Oak,Ash\n2,Elm,\n```",
    "a.jsonl": '{"c2": "Ash", "c1": "Oak", "c3": "Elm", "n": 3}\n{"n": 2, "c1": "Elm"}',
}
RANKS = pd.DataFrame(np.random.default_rng(0).permuted([[1, 2, 3]] * 9, axis=1), columns=[*"abc"])


@pytest.mark.parametrize("name", FILES)
def test_the_same_votes(name):
    flags = {"format": "orderings", "columns": "c1,c2,c3"} if name == "a.jsonl" else {}
    assert rows(read(FILES[name], name, incomplete="top", **flags)) == rows(VOTES)


def test_the_order_of_keys_and_the_kind_of_dash_do_not_matter():
    records = [{f"c{n}": "xyz"[i] for n, i in enumerate(np.argsort(r), 1)} for r in RANKS.values]
    turned = json.dumps([dict(reversed(record.items())) for record in records])
    assert read(turned, "a.json") == read(json.dumps(records), "a.json")
    dashed = RANKS.set_axis(["Rank these - a", "Rank these – b", "Rank these - c"], axis=1)
    assert read_rankings(dashed) == Rankings.from_ranks(RANKS)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_describe_ranks_and_name_items(kind, tmp_path):
    def saved(frame, labels):
        frame, labels = (
            frame.assign(sex=1),
            dict.fromkeys(frame, labels) | {"sex": {1: "x", 2: "x"}},
        )
        pytest.importorskip("pyreadstat").write_sav(
            frame, str(tmp_path / "sav"), variable_value_labels=labels
        )
        frame.to_stata(tmp_path / "dta", write_index=False, value_labels=labels)
        return read_rankings(tmp_path / kind)

    named = RANKS.set_axis(["oak", "elm", "ash"], axis=1)
    assert saved(named, {1: "Liebling", 2: "Gut", 3: "Nie"}) == Rankings.from_ranks(named)
    places = RANKS.set_axis(["choice1", "choice2", "choice3"], axis=1)
    orderings = np.array(["", "Oak", "Elm", "Ash"])[RANKS.values]
    assert saved(places, {1: "Oak", 2: "Elm", 3: "Ash"}) == Rankings.from_orderings(orderings)


def test_arrow_maps_are_ranks_and_lists_are_orderings():
    pa = pytest.importorskip("pyarrow")
    maps = pa.array(
        [list(row.items()) for row in RANKS.to_dict("records")], pa.map_(pa.string(), pa.int8())
    )
    pytest.importorskip("pyarrow.parquet").write_table(
        pa.table({"ranks": maps}), file := io.BytesIO()
    )
    assert read(file.getvalue()) == Rankings.from_ranks(RANKS)
    lists = np.array([*"abc"])[np.argsort(RANKS.values)].tolist()
    column = pd.Series(lists, dtype=pd.ArrowDtype(pa.list_(pa.string())))
    assert read_rankings(column.to_frame("ranking")) == Rankings.from_ranks(RANKS)


def test_formulas_with_no_value_stop_the_reading_unless_their_column_is_left_out():
    content = workbook(Data=[[*"abc", "sum"], *([*row, "=A2+B2"] for row in RANKS.values.tolist())])
    with pytest.raises(InputError, match="cell D2 holds a formula with no stored value"):
        read(content)
    assert read(content, columns="a:c") == Rankings.from_ranks(RANKS)


HOSTILE = {
    "keys.jsonl": "\n".join(f'{{"key{n}": 1}}' for n in range(10_000)),
    "wide.json": json.dumps([[1, 2, 3]] * 20_000 + [list(range(20_000))]),
    "padded.json": json.dumps([[1]] * 20_000 + [list(range(2000))]),
    "long.blt": "3 1\n" + "1 1 0\n" * 5000 + "1 " + "1 2 3 " * 10_000 + '0\n0\n"a" "b" "c"',
    "spaces.abif": "1:A" + " " * 100_000 + "[",
    "many.abif": "1:" + ">".join(f"c{n}" for n in range(40_000)),
    "many.cvotes": ">".join(f"c{n}" for n in range(40_000)),
    "deep.json": "[" * 900 + "]" * 900,
    "digits.json": f"[[1, 2, {'9' * 5000}]]",
    "surrogate.json": r'[["a", "b", "\ud800"]]',
    "uneven.json": '{"columns": ["a", "b", "c"], "data": [[1, 2]]}',
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HOSTILE)
def test_limits_hold_before_memory_is_spent(name):
    tracemalloc.start()
    try:
        with pytest.raises(InputError):
            read(HOSTILE[name], name, incomplete="top")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


SEEDS = FILES | {
    "a.json": '{"columns": ["a", "b", "c"], "data": [[1, 2, 3], [2, 3, 1]]}',
    "b.json": '[{"id": 1, "r": {"a": 1, "b": 2, "c": 3}}, {"id": 2, "r": ["b", ["a", "c"]]}]',
    "b.csv": "left,right,winner\na,b,left\nb,c,tie\nc,a,right\na,c,left\n",
    "c.csv": "x,y,z,best,worst\na,b,c,A,C\nb,d,a,B,A\nd,c,b,C,B\n",
    "d.csv": "id,task,item,v\n1,1,a,1\n1,1,b,0\n1,1,c,-1\n1,2,d,1\n1,2,a,-1\n1,2,b,0\n",
    "e.csv": "a,b,rank_a,rank_b\nx,y,1,2\ny,z,2,1\nz,x,1,1\n",
}
PIECES = [*'0129-=>,;:*^/#"[]{}()\n @', "", "-1", "null", "||", "/*", "é", "99999999999999999999"]


@pytest.mark.slow
@settings(max_examples=500)
@given(
    st.sampled_from(sorted(SEEDS)),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), st.sampled_from(PIECES)), max_size=4),
    st.sampled_from(["top", "subset", "error"]),
)
def test_any_input_gives_rankings_or_an_input_error(name, edits, incomplete):
    content = SEEDS[name]
    for share, length, piece in edits:
        place = int(share * len(content))
        content = content[:place] + piece + content[place + length :]
    try:
        data = read(content, name, incomplete=incomplete)
    except InputError:
        return
    assert data.n_rankings > 0
    assert ((data.ranks == 1).any(axis=1) & (data.ranks <= data.n_items).all(axis=1)).all()
