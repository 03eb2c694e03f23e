"""Random rankings survive every way of saving them, and random damage is refused cleanly."""

import csv
import io
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_reading import BY_NAME, CURRENT, FORMS, OLD, read, workbook

from epldist import InputError, Rankings

NAMES = [
    "Tea",
    "NA",
    "007",
    "R&D",
    "a, b",
    "x;y",
    'the "one"',
    "Übel",
    "茶",
    "$5 or $6",
    "-1x",
    "Red wine",
]


@st.composite
def samples(draw):
    """Return names, ranks and counts in which no item has a fixed rank."""
    k = draw(st.integers(3, 12))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    ranks = rng.permuted(np.tile(np.arange(1, k + 1), (draw(st.integers(4, 30)), 1)), axis=1)
    ranks[1] = np.roll(ranks[0], 1)
    return (
        draw(st.permutations(NAMES))[:k],
        ranks,
        rng.integers(0, 50, len(ranks)) + np.eye(len(ranks), dtype=int)[0],
    )


def by_label(data):
    return sorted(zip(map(tuple, data.orderings.astype(str)), data.counts, strict=True))


@pytest.mark.slow
@settings(max_examples=250)
@given(
    samples(),
    st.sampled_from(["ranks", "names", "numbers", "long"]),
    st.sampled_from([",", ";", "\t", " ", "xlsx"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sets(st.sampled_from(["counts", "index", "id", "title", "zero", "decimal"])),
)
def test_tables_round_trip(sample, layout, separator, encoding, ending, extras):
    names, ranks, counts = sample
    k, n = len(names), len(ranks)
    counts = counts if "counts" in extras and layout != "long" else np.ones(n, int)
    numbers = (np.argsort(ranks, axis=1) + 1 if layout == "numbers" else ranks) - ("zero" in extras)
    cells = (numbers * 1.0 if "decimal" in extras else numbers).tolist()
    header = names if layout == "ranks" else [f"Choice {place}" for place in range(1, k + 1)]
    expected = Rankings.from_ranks(ranks, names, counts)
    if layout == "numbers":
        expected = Rankings.from_orderings(numbers, counts)
    elif layout == "names":
        cells = np.array(names)[np.argsort(ranks, axis=1)].tolist()
    elif layout == "long":
        header = ["ranker", "item", "rank"]
        cells = [
            [r, name, rank]
            for r, row in enumerate(cells)
            for name, rank in zip(names, row, strict=True)
        ]
    rows = [header, *cells]
    if "counts" in extras and layout != "long":
        rows = [[*row, count] for row, count in zip(rows, ["n", *counts.tolist()], strict=True)]
    if "id" in extras:
        rows = [
            [*pair, *row]
            for row, pair in zip(
                rows,
                [("ID", "Timestamp"), *((r, f"10:{r}") for r in range(1, len(rows)))],
                strict=True,
            )
        ]
    if "index" in extras and separator != " ":
        rows = [[r - 1 if r else "", *row] for r, row in enumerate(rows)]
    if "title" in extras:
        rows = [["Survey"], [], *rows]
    if separator == "xlsx":
        content = workbook(Sheet=rows)
    else:
        csv.writer(text := io.StringIO(), delimiter=separator, lineterminator=ending).writerows(
            rows
        )
        content = text.getvalue().encode(encoding)
    assert by_label(read(content)) == by_label(expected)


@given(samples(), st.booleans(), st.booleans())
def test_preflib_round_trips(sample, old, omit_last):
    names, ranks, counts = sample
    orders = (np.argsort(ranks, axis=1) + 1)[:, : len(names) - omit_last]
    rows = [
        f"{n}{',' if old else ': '}{','.join(map(str, row))}"
        for n, row in zip(counts, orders, strict=True)
    ]
    if old:
        head = [
            len(names),
            *(f"{i},{name}" for i, name in enumerate(names, 1)),
            f"{sum(counts)},{sum(counts)},{len(rows)}",
        ]
    else:
        head = [
            f"# NUMBER VOTERS: {sum(counts)}",
            *(f"# ALTERNATIVE NAME {i}: {name}" for i, name in enumerate(names, 1)),
        ]
    assert read("\n".join(map(str, head + rows)), "a.soi") == Rankings.from_ranks(
        ranks, names, counts
    )


FILES = [
    c.encode() if isinstance(c, str) else c
    for c in (*FORMS.values(), *BY_NAME.values(), *[CURRENT, OLD] * 5)
]
JUNK = st.binary(max_size=4) | st.sampled_from(
    [b'"', b"\n", b",", b";", b" ", b"\t", b"0", b"{", b"#", b"NA", b"9" * 30, b"1e+99"]
)


@pytest.mark.slow
@settings(max_examples=600)
@given(
    st.sampled_from(FILES),
    st.lists(
        st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 3, 20, 10**6]), JUNK),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from([None, "ranks", "orderings", "long"]),
)
def test_damage_gives_valid_rankings_or_an_input_error(content, edits, format):
    for where, length, junk in edits:
        place = int(where * len(content))
        content = content[:place] + junk + content[place + length :]
    with suppress(InputError):
        data = read(content, format=format, incomplete="drop")
        assert (np.sort(data.ranks) == np.arange(1, data.n_items + 1)).all()
        assert data.counts.min() > 0
