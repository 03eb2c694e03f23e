"""Simulated surveys from a known model, of every kind of ranking, as tables in any layout."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import epldist

ITEMS = ["Tea", "Cola", "Milk", "Water"]
CONSTANTS = np.array([0.9, 0.1, -0.4, -1.0])
# In the second of two groups.
OTHER_CONSTANTS = np.array([-2.0, 0.0, -1.0, 2.0])
BY_AGE = np.array([0, 0.03, -0.04, 0.01])
BY_REGION = {"east": [0, 0, 0, 0], "north": [0, 1, 0, -1], "west": [0, 0.2, 0.3, 0]}
SUGAR = np.array([0.5, 3.0, 2.0, 0.0])
KINDS = ["complete", "tops", "ties", "subsets", "ragged", "pairs"]


class Survey(NamedTuple):
    """One row a ranker; (N, K) ranks with NaN for none, and prices; and what a gap means."""

    rankers: pd.DataFrame
    ranks: np.ndarray
    price: np.ndarray
    incomplete: str
    # The ranks among the items on offer, before tops or ties hid any.
    unhidden: np.ndarray
    items: list = ITEMS

    def take(self, rows):
        return self._replace(
            rankers=self.rankers.iloc[rows].reset_index(drop=True),
            **{name: getattr(self, name)[rows] for name in ("ranks", "price", "unhidden")},
        )

    def wide(self):
        table = pd.DataFrame(self.ranks, columns=self.items)
        table[[f"price_{item}" for item in self.items]] = self.price
        return table.join(self.rankers)

    def long(self):
        n, k = self.ranks.shape
        table = self.rankers.iloc[np.arange(n).repeat(k)].assign(
            person=np.arange(n).repeat(k),
            item=self.items * n,
            rank=self.ranks.ravel(),
            price=self.price.ravel(),
        )
        return table.dropna(subset="rank") if self.incomplete == "subset" else table

    def read(self, long=False, **options):
        if "sugar" in options.get("covariates", ""):
            sugar = [dict(zip(ITEMS, SUGAR, strict=True))[item.strip("#")] for item in self.items]
            options["item_table"] = pd.DataFrame({"item": self.items, "sugar": sugar})
        if "count" in self.rankers:
            options["counts"] = "count"
        layout = ("long", ["person", "item", "rank"]) if long else ("ranks", self.items)
        table = self.long() if long else self.wide()
        return epldist.read_rankings(
            table, layout[0], self.incomplete, columns=layout[1], **options
        )


def survey(kind, n, seed=0, rho=(1, 2, 3, 4), sharpness=(1, 1, 1), groups=1, covariates=True):
    """Draw each ranker's choices stage by stage. Weights rise with age, so that they matter."""
    rng = np.random.default_rng(seed)
    age, region = rng.integers(18, 80, n), rng.choice(list(BY_REGION), n)
    rankers = pd.DataFrame({"age": age * 1.0, "region": region, "town": rng.integers(0, 50, n)})
    rankers["weight"] = rng.uniform(0.5, 1.5, n) * (age / 40) ** 2
    rankers["group"] = (rng.random(n) < 0.35) * (groups > 1)
    price = rng.integers(1, 6, (n, 4)) * 1.0
    theta = np.where(rankers[["group"]], OTHER_CONSTANTS, CONSTANTS)
    if covariates:
        theta = theta - 0.4 * price + np.outer(age - 50, BY_AGE) + [BY_REGION[r] for r in region]
    sizes = {"subsets": 3, "pairs": 2, "ragged": rng.integers(2, 5, (n, 1))}.get(kind, 4)
    offered = rng.random((n, 4)).argsort().argsort() < sizes
    left, ranks = offered.copy(), np.full((n, 4), np.nan)
    for position, power in zip(rho, (*sharpness, 1), strict=True):
        going = np.flatnonzero(left.any(axis=1))
        chosen = np.where(left, rng.gumbel(power * theta), -np.inf).argmax(axis=1)[going]
        ranks[going, chosen], left[going, chosen] = position, False
    shown = ranks.copy()
    if kind == "tops":
        shown[ranks > rng.integers(1, 4, (n, 1))] = np.nan
    if kind == "ties":
        tie = rng.integers(1, 6, (n, 1))
        shown = np.where(ranks == tie + 1, tie, ranks)
    incomplete = "top" if offered.all() else "subset"
    return Survey(rankers, shown, np.where(offered, price, np.nan), incomplete, ranks)
