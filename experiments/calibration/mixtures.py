"""Mixtures: the search, the level of the tests, and the choice of the number of groups."""

from functools import partial

import numpy as np
import xarray as xr
from distributed import Client
from trials import alone, levels, repeat

import epldist
from epldist._core.fitting.estimate import refit
from epldist._core.likelihood.form import Form
from epldist._core.likelihood.model import Model


def truth(g: int, k: int, rng: np.random.Generator) -> epldist.Mixture:
    """Draw groups with uniform orders, standard normal log-supports and weights within 1 to 2."""
    groups = [epldist.EPL(rng.permutation(k) + 1, np.exp(rng.normal(size=k))) for _ in range(g)]
    return epldist.Mixture(1 + rng.random(g), groups)


def mixture_search(client: Client) -> None:
    """Compare the fit with one that starts from the truth."""

    def one(g: int, seed: int) -> float:
        rng = np.random.default_rng([g, seed])
        model = truth(g, 5 + seed % 6, rng)
        data = model.sample(600, rng)
        orders, supports = zip(*((c.rho - 1, c.support) for c in model.components), strict=True)
        start = Model.of(
            Form.plain(data.n_items),
            np.array([orders]),
            np.log([supports]),
            np.log([model.weights]),
        )
        known = refit(data._batch(), start, 1e-8).loglik[0]
        return alone(epldist.fit_mixture, data, g).loglik - known

    for g in (2, 3):
        gains = repeat(client, partial(one, g), 150)
        print(
            f"{g} groups, K = 5 to 10, N = 600: {(gains > -0.5).sum()} of 150 within 0.5 or above;",
            f"worst {gains.min():.1f}",
        )


def mixture_size(client: Client) -> None:
    """Measure the size of the tests under two true groups, K = 5 and N = 600."""

    def one(top: int, seed: int) -> xr.Dataset:
        rng = np.random.default_rng(seed)
        data, rho = truth(2, 5, rng).sample(600, rng), None
        if top < 5:
            data, rho = (
                epldist.simulate("two_groups", 5, 600, rng, spread=1)[0]._top(top),
                "forward",
            )
        return alone(epldist.check, data, "all", 159, seed=seed, groups=2, rho=rho)

    levels("complete, free orders", client, partial(one, 5), 200)
    levels("top threes, forward", client, partial(one, 3), 200)


def mixture_choice(client: Client) -> None:
    """Count how often "auto" finds the true number of groups, for K = 5 or 6."""

    def one(g: int, n: int, seed: int) -> bool:
        rng, k = np.random.default_rng(seed), 5 + seed % 2
        model = truth(g, k, rng)
        if g > 1:  # well separated: every group tells its items clearly apart
            supports = (rng.permutation(2.0 ** np.arange(k)) for _ in range(g))
            model = epldist.Mixture(
                model.weights, map(epldist.EPL, (c.rho for c in model.components), supports)
            )
        return len(alone(epldist.fit_mixture, model.sample(n, rng), "auto").weights) == g

    for g, n, samples in ((1, 300, 60), (2, 600, 30), (3, 1000, 30)):
        right = repeat(client, partial(one, g, n), samples).sum()
        print(f"{g} groups, N = {n}: chosen in {right} of {samples}", flush=True)


PARTS = (mixture_search, mixture_size, mixture_choice)
