"""Rankings from arrays, lists and DataFrames."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from epldist import InputError, Rankings, fit


def test_ranks_and_orderings_are_inverses():
    data = Rankings.from_orderings([["b", "c", "a"], ["a", "b", "c"], ["b", "c", "a"]])
    assert data == Rankings.from_ranks([[1, 2, 3], [3, 1, 2]], ["a", "b", "c"], counts=[1, 2])
    assert data != Rankings.from_ranks([[1, 2, 3], [2, 3, 1]], ["a", "b", "c"], counts=[1, 2])
    assert (data.ranks.tolist(), data.counts.tolist()) == ([[3, 1, 2], [1, 2, 3]], [2, 1])


@pytest.mark.parametrize(
    ("row", "items"),
    [
        ([10, 9, 100], (9, 10, 100)),
        (["10", "9", "007"], ("007", "9", "10")),
        ([2.0, 0.0, 1.0], (0, 1, 2)),
    ],
)
def test_items_of_orderings_are_sorted_as_numbers(row, items):
    assert Rankings.from_orderings([row]).items == items


def test_a_dataframe_keeps_its_column_order_and_can_hold_counts():
    frame = pd.DataFrame({"z": [1, 2], "a": [2, 1], "m": [3, 3], "n": [5, 0]})
    data = Rankings.from_ranks(frame, counts="n")
    assert (data.items, data.n_rankings, data.orderings.tolist()) == (
        ("z", "a", "m"),
        5,
        [["z", "a", "m"]],
    )
    assert Rankings.from_ranks(frame, items=["m", "z", "a"]).ranks[0].tolist() == [3, 1, 2]


@pytest.mark.parametrize("k", [4, 17, 100])
def test_equal_rows_are_merged_in_order_of_appearance(k):
    rng = np.random.default_rng(k)
    rows = np.tile(np.arange(k), (500, 1))
    rows[:, :2], rows[:, -2:] = (
        rng.permuted(rows[:, :2], axis=1),
        rng.permuted(rows[:, -2:], axis=1),
    )
    data = Rankings.from_orderings(rows)
    merged = list(zip(map(tuple, data.orderings), data.counts, strict=True))
    assert merged == list(Counter(map(tuple, rows)).items())


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Rankings.from_orderings([[1, 2, 3], [1, 2, 2]]), "row 2 repeats item 2"),
        (lambda: Rankings.from_orderings([[1, 2, 3], [1, 2]]), "row 2 has 2 values"),
        (lambda: Rankings.from_orderings([[1, 2, 3], [1, 2, 4]]), "row 2 has item 4"),
        (lambda: Rankings.from_orderings([[1, 2, 3], [1, 2, None]]), "row 2 has a missing"),
        (lambda: Rankings.from_orderings([]), "empty"),
        (lambda: Rankings.from_orderings([1, 2, 3]), "each row must be a list"),
        (lambda: Rankings.from_orderings([[1, 2]]), "at least 3 items"),
        (lambda: Rankings.from_orderings([[1, 2, 3]], [1.5]), "count of row 1 is 1.5"),
        (lambda: Rankings.from_orderings([[1, 2, 3]], [0]), "every count is 0"),
        (lambda: Rankings.from_orderings([[1, 2, 3]], [10**15]), "limit"),
        (lambda: Rankings.from_ranks([[1, 2, 3], [1, 1, 3]]), "row 2 is 1, 1, 3"),
        (lambda: Rankings.from_ranks([[1, 2, "x"]]), "row 1 is 1, 2, x"),
        (lambda: Rankings.from_ranks([[1, 2, 3]], ["a", "a", "b"]), "named 'a'"),
        (lambda: fit([[1, 2, 3]]), "expected Rankings"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_rankings_and_fits_show_names_as_text():
    data = Rankings.from_ranks(
        [[1, 2, 3], [3, 2, 1], [2, 1, 3], [1, 3, 2], [2, 3, 1]], ["<b>x</b>", "R&D", "\x1b[2J"]
    )
    for shown in (data, fit(data)):
        assert "<b>x</b>" in repr(shown)
        assert "\x1b" not in repr(shown)
        assert "&lt;b&gt;x&lt;/b&gt;" in shown._repr_html_()
        assert "<b>" not in shown._repr_html_()


SQUARE = [[1, 2, 3], [2, 1, 3], [3, 2, 1]]


@pytest.mark.parametrize(
    ("table", "counts"),
    [
        (SQUARE[:2], [5, 3]),
        (SQUARE, np.array([5, 5, 2])),
        (SQUARE * 2, pd.Series([9, 8, 7, 6, 5, 4])),
        (pd.DataFrame(SQUARE, columns=list("abc")).assign(n=2), "n"),
    ],
)
def test_counts_in_the_place_of_items_are_named_as_such(table, counts):
    with pytest.raises(InputError, match=r"second argument of from_ranks names the items.*counts="):
        Rankings.from_ranks(table, counts)


def test_numbers_that_fit_both_items_and_counts_are_items_with_a_warning():
    with pytest.warns(UserWarning, match="5, 3, 2 were taken as the names") as caught:
        assert Rankings.from_ranks(SQUARE, [5, 3, 2]).items == (5, 3, 2)
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_numbers_that_are_plainly_items_pass_in_silence():
    assert Rankings.from_ranks(SQUARE, items=[5, 3, 2]).items == (5, 3, 2)
    assert Rankings.from_ranks(SQUARE, [5, 3, 2], [1, 1, 2]).n_rankings == 4
    assert Rankings.from_ranks(SQUARE[:2], [5, 3, 2]).items == (5, 3, 2)
    assert Rankings.from_ranks(SQUARE, range(3)).items == (0, 1, 2)
    assert Rankings.from_ranks(SQUARE, None).items == (1, 2, 3)
    assert Rankings.from_orderings(SQUARE, [1, 2, 3]).n_rankings == 6


@pytest.mark.parametrize(
    ("rows", "items"), [(SQUARE[:2], [1, 2, 3]), ([list("abc")] * 3, ["a", "b", "c"])]
)
def test_items_in_the_place_of_counts_are_named_as_such(rows, items):
    with pytest.raises(
        InputError, match=r"second argument of from_orderings is the counts.*items="
    ):
        Rankings.from_orderings(rows, items)
