"""Fits to tops and subsets, against choix and against complete rankings."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import choix
import numpy as np
from timing import Row, ratio, side_by_side

import epldist


def tops(n: int, sizes: list[int]) -> tuple[epldist.Rankings, epldist.Rankings]:
    """Return complete rankings of 9 items, and the same cut to tops of the given sizes."""
    data = epldist.simulate("epl", 9, n, rng=0)[0]
    ranks = np.repeat(data.ranks, data.counts, axis=0)
    ranks *= ranks <= np.random.default_rng(0).choice(sizes, (n, 1))
    return data, epldist.Rankings.from_ranks(ranks, incomplete="top")


def subsets(k: int, m: int, n: int) -> np.ndarray:
    """Return Plackett-Luce orderings of random subsets of m among k items."""
    rng = np.random.default_rng(0)
    offered = rng.permuted(np.tile(np.arange(k), (n * m // k, 1)), axis=1).reshape(n, m)
    scores = rng.gumbel(rng.normal(0, 0.5, k)[offered])
    return np.take_along_axis(offered, np.argsort(-scores, axis=1), axis=1)


def partial_against_choix() -> Iterator[Row]:
    """Time a forward fit against choix's, which takes a top as one choice after another."""
    data = tops(3000, [3])[1]
    choices = [
        (int(np.argmax(row == place)), np.flatnonzero(row > place).tolist())
        for row in np.repeat(data.ranks, data.counts, axis=0)
        for place in (1, 2, 3)
    ]
    rows = subsets(200, 5, 4000)
    small = epldist.Rankings.from_orderings(rows, incomplete="subset")
    for what, peer, ours in (
        ("3,000 top threes of 9", partial(choix.ilsr_top1, 9, choices), data),
        ("4,000 subsets of 5 among 200", partial(choix.ilsr_rankings, 200, rows.tolist()), small),
    ):
        gain = ratio(side_by_side(peer, partial(epldist.fit, ours, "forward"), rounds=3))
        yield Row(f"a forward fit against choix, {what}", f"{gain:.0f}x faster", "faster", gain > 1)


def partial_fits() -> Iterator[Row]:
    """Time the search on tops, and its growth with the rows."""
    for sizes in ([3], list(range(1, 9))):
        complete, cut = tops(30_000, sizes)
        calls = [partial(epldist.fit, data) for data in (cut, complete, tops(300_000, sizes)[1])]
        seconds = side_by_side(*calls, rounds=2)
        what = f"`fit` on 30,000 tops of 9 items, of {sizes[0]} to {sizes[-1]} places"
        measured = f"{ratio(seconds):.1f}x complete rankings; {np.median(seconds[:, 0]):.2g} s"
        yield Row(what, measured, "at most 20x", ratio(seconds) <= 20)
        tracemalloc.start()
        calls[2]()
        peak, more = tracemalloc.get_traced_memory()[1] / 1e6, ratio(seconds, 2, 0)
        tracemalloc.stop()
        measured = f"{more:.1f}x the time, {peak:.0f} MB"
        yield Row(
            "ten times the rows", measured, "at most 12x, under 1 GB", more <= 12 and peak < 1e3
        )
    samples = (subsets(2000, 10, n) for n in (10_000, 100_000))
    few, many = (epldist.Rankings.from_orderings(rows, incomplete="subset") for rows in samples)
    seconds = side_by_side(*(partial(epldist.fit, d, "forward") for d in (many, few)), rounds=1)
    measured = f"{seconds[0, 1]:.2g} s, then {ratio(seconds):.1f}x"
    what = "a forward fit to 10,000 subsets of 10 among 2,000, then 100,000"
    yield Row(what, measured, "at most 12x", ratio(seconds) <= 12)
