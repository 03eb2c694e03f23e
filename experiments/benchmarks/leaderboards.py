"""Standings of a million pairs, against evalica's and choix's bare fits."""

import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np
from timing import Row, peak_megabytes, ratio, side_by_side

import epldist

N_PAIRS = 1_000_000


def pairs(k: int) -> np.ndarray:
    """Return a million (winner, loser) among k items with standard normal strengths."""
    rng = np.random.default_rng(0)
    strength, first = rng.normal(size=k), rng.integers(k, size=N_PAIRS)
    sides = np.column_stack([first, (first + rng.integers(1, k, size=N_PAIRS)) % k])
    first_wins = rng.logistic(size=N_PAIRS) < strength[sides] @ [1, -1]
    return np.where(first_wins[:, None], sides, sides[:, ::-1])


def standings_of(games: np.ndarray) -> None:
    """Go from the array of pairs to the whole table."""
    data = epldist.Rankings.from_orderings(games, incomplete="subset")
    epldist.standings(data, seed=1, progress=False)


def million_pairs() -> Iterator[Row]:
    """Time standings with all their intervals, from the same pairs as the peers get."""
    import choix
    import evalica

    games = pairs(200)
    winners, losers = (np.char.add("item ", side.astype(str)).tolist() for side in games.T)
    outcomes, as_lists = [evalica.Winner.X] * N_PAIRS, games.tolist()
    seconds = side_by_side(
        lambda: standings_of(games),
        lambda: evalica.bradley_terry(winners, losers, outcomes),
        lambda: choix.ilsr_pairwise(200, as_lists),
        rounds=3,
    )
    measured = (
        f"{ratio(seconds):.1f}x evalica's fit, and {ratio(seconds, 0, 2):.2f}x choix's; "
        f"{np.median(seconds[:, 0]):.1f} s"
    )
    what = "standings of a million pairs of 200 items"
    yield Row(what, measured, "at most 3x evalica", ratio(seconds) <= 3)
    time_taken, memory = map(float, subprocess.check_output([sys.executable, __file__]).split())
    measured, met = f"{time_taken:.0f} s, {memory:.0f} MB", time_taken < 30 and memory < 1500
    yield Row("the same for 2,000 items", measured, "under 30 s and 1.5 GB", met)


if __name__ == "__main__":  # in a process of its own, whose peak memory is then that of the work
    many = pairs(2000)
    start = time.perf_counter()
    standings_of(many)
    print(time.perf_counter() - start, peak_megabytes())
