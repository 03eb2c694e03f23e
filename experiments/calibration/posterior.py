"""The posterior sampler."""

import warnings

import numpy as np
from distributed import Client
from scipy.stats import chisquare
from trials import alone, repeat

import epldist


def posterior_ranks(client: Client) -> None:
    """Rank the truth among 19 thinned draws, with parameters from the prior, at K = 10."""

    def one(seed: int) -> list[int]:
        rng = np.random.default_rng(seed)
        truth = epldist.EPL(rng.permutation(10) + 1, rng.dirichlet(np.ones(10)))
        data = truth.sample((20, 100)[seed % 2], rng)
        with warnings.catch_warnings(action="ignore", category=epldist.ConvergenceWarning):
            found = alone(epldist.sample_posterior, data, 190, 1, seed=seed)
        draws = found.isel(chain=0, draw=slice(9, None, 10))
        models = [truth, *map(epldist.EPL, draws.rho.values, draws.support.values)]
        table = np.array(
            [
                [
                    m.support[0],
                    m.support.min(),
                    m.rho[0],
                    m.rho.argmin(),
                    m.logpmf(data) @ data.counts,
                ]
                for m in models
            ]
        )
        table += 1e-9 * rng.random(table.shape)  # ties fall at random
        return (table[1:] < table[0]).sum(axis=0)

    names = (
        "first support",
        "smallest support",
        "first position filled",
        "stage of first place",
        "log-likelihood",
    )
    for name, ranks in zip(names, repeat(client, one, 300).T, strict=True):
        counts = np.bincount(ranks // 2, minlength=10)
        print(f"{name}: {counts}, p = {chisquare(counts).pvalue:.2f} against uniform")


PARTS = (posterior_ranks,)
