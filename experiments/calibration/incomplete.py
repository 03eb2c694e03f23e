"""Tops, ties and subsets."""

from functools import partial

import numpy as np
import xarray as xr
from distributed import Client
from trials import alone, levels, repeat

import epldist


def hidden(data: epldist.Rankings, kind: str, rng: np.random.Generator) -> epldist.Rankings:
    """Cut complete rankings to tops of 1, 2, 3 or all items, or tie a third of their neighbours."""
    ranks = rng.permutation(np.repeat(data.ranks, data.counts, axis=0))
    if kind == "tops":
        ranks *= ranks <= np.resize([1, 2, 3, data.n_items], (len(ranks), 1))
    else:
        starts = np.where(rng.random(ranks.shape) < 1 / 3, 1, np.arange(1, data.n_items + 1))
        ranks = np.take_along_axis(np.maximum.accumulate(starts, axis=1), ranks - 1, axis=1)
    return epldist.Rankings.from_ranks(ranks, incomplete="top")


def sample(kind: str, model: str, seed: int) -> epldist.Rankings:
    """Draw 300 rankers' tops or ties of 5 items, triples of 8, or top threes of 16."""
    rng = np.random.default_rng(seed)
    if kind == "triples":
        offered = rng.permuted(np.tile(np.arange(8), (300, 1)), axis=1)[:, :3]
        stages = np.argsort(rng.standard_exponential(offered.shape) / rng.random(8)[offered])
        rows = np.take_along_axis(offered, stages, axis=1)[:, rng.permutation(3)]
        return epldist.Rankings.from_orderings(rows, incomplete="subset")
    if kind.endswith("top threes"):
        given = {"rho": kind.split()[0]} if model == "epl" else {}
        return epldist.simulate(model, 16, 300, rng, **given)[0]._top(3)
    return hidden(epldist.simulate(model, 5, 300, rng)[0], kind, rng)


def partial_size(client: Client) -> None:
    """Measure the size of the tests on incomplete rankings, and their power on tops."""

    def one(kind: str, model: str, seed: int) -> xr.Dataset:
        return alone(epldist.check, sample(kind, model, seed), "all", 159, seed=seed)

    for kind, n in (("tops", 1000), ("ties", 300), ("triples", 1000)):
        levels(kind, client, partial(one, kind, "epl"), n)
    levels("tops of Mallows-Kendall", client, partial(one, "tops", "mallows_kendall"), 100)
    for kind in ("forward top threes", "backward top threes"):
        levels(kind, client, partial(one, kind, "epl"), 300)
    for model in ("mallows_kendall", "thurstone"):
        levels(f"top threes of {model}", client, partial(one, "top threes", model), 100)


def partial_search(client: Client) -> None:
    """Compare the fit to tops with the true order's."""

    def one(k: int, top: int, n: int, seed: int) -> float:
        data, truth = epldist.simulate("epl", k, n, seed)
        tops = data._top(top)
        return epldist.fit(tops).loglik - epldist.fit(tops, truth["rho"]).loglik

    for shape in ((7, 3, 500), (8, 3, 5000), (9, 3, 30_000), (10, 4, 2000)):
        gains = repeat(client, partial(one, *shape), 60)
        print(
            "K = {}, top {}, N = {}:".format(*shape),
            f"at least the true order's in {(gains > -0.01).sum()} of 60; worst {gains.min():.2f}",
        )


PARTS = (partial_size, partial_search)
