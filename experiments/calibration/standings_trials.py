"""Whether the standings' intervals cover, and their chances come true as often as they say."""

import numpy as np
import pandas as pd

import epldist

N_ITEMS = 30
NAMES = np.array([f"item {n}" for n in range(N_ITEMS)])
SURE = 0.7


def _strengths(case: str, rng: np.random.Generator) -> np.ndarray:
    if case == "all equal":
        return rng.normal(0, 1e-6, N_ITEMS)
    strengths = rng.normal(0, 0.7, N_ITEMS)
    if case == "one outstanding":
        strengths[rng.integers(N_ITEMS)] = 2.5
    return strengths


def _rankings(case: str, strengths: np.ndarray, rng: np.random.Generator) -> epldist.Rankings:
    """Draw rankings of 4, or pairs, in which some items are shown 20 times as often as others."""
    n, size = {"pairs": (600, 2)}.get(case, (600 if "clusters" in case else 150, 4))
    popularity = np.linspace(0, 3, N_ITEMS)
    shown = np.argsort(-rng.gumbel(popularity, size=(n, N_ITEMS)), axis=1)[:, :size]
    person = np.arange(n) // 10
    liking = rng.gumbel(strengths, size=(n, N_ITEMS))
    if case == "clusters with tastes":
        liking += rng.normal(0, 1, (n // 10, N_ITEMS))[person]
    if case == "clusters that repeat":
        source = np.where(rng.random(n) < 0.7, 10 * person, np.arange(n))
        shown, liking = shown[source], liking[source]
    ranks = np.argsort(np.argsort(-np.take_along_axis(liking, shown, axis=1))) + 1
    each = {"ranker": np.arange(n), "town": person, "w": rng.lognormal(0, 0.7, n)}
    table = pd.DataFrame(each).loc[np.arange(n).repeat(size)]
    table = table.assign(item=NAMES[shown].ravel(), rank=ranks.ravel())
    options = {"cluster_by": "town"} if "clusters" in case else {}
    options |= {"survey_weights": "w"} if case == "weights" else {}
    columns = "ranker,item,rank"
    return epldist.read_rankings(table, "long", "subset", columns=columns, **options)


def standings(rng: np.random.Generator, case: str) -> dict[str, float]:
    """Set the intervals, and the chances of the leader and the runner-up, against the truth."""
    strengths = _strengths(case, rng)
    table = epldist.standings(_rankings(case, strengths, rng), seed=rng, progress=False)
    true_rank = pd.Series(strengths, NAMES)[table["item"].values].rank(ascending=False).to_numpy()
    low, high = table.rank_interval.values.T
    first, second = np.argsort(-table.chance_best.values)[:2]
    said = table.chance_best.values
    is_sure = said[first] >= SURE
    return {
        "covered": np.mean((low <= true_rank) & (true_rank <= high)),
        "favourite_is_best": true_rank[first] == 1,
        "favourite_said": said[first],
        "next_is_best": true_rank[second] == 1,
        "next_said": said[second],
        "sure_is_best": float(true_rank[first] == 1) if is_sure else np.nan,
        "sure_said": said[first] if is_sure else np.nan,
    }
