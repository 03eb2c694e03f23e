"""Complete rankings in one group: the search, sizes, errors, intervals and residuals."""

import tempfile
from functools import partial

import numpy as np
from distributed import Client
from trials import alone, repeat, share

import epldist
from epldist._core.fitting.estimate import guessed, refit
from epldist._core.likelihood.form import Form
from epldist._core.rows.indexing import arrangements


def search(client: Client) -> None:
    """Compare the search with the true order, and with trying every order."""

    def beats_truth(k: int, n: int, seed: int) -> bool:
        data, truth = epldist.simulate("epl", k, n, seed)
        return epldist.fit(data).loglik >= epldist.fit(data, truth["rho"]).loglik - 1e-4

    for k in (8, 10, 15, 20):
        found = [repeat(client, partial(beats_truth, k, n), 100).sum() for n in (20, 100, 1000)]
        print(
            f"K = {k}, N = 20, 100, 1000: at least the true order's likelihood in", *found, "of 100"
        )

    def finds_best(seed: int) -> bool:
        model = ("epl", "mallows_kendall", "mallows_hamming", "thurstone")[seed % 4]
        data, _ = epldist.simulate(model, 8, 20, seed)
        every = refit(
            rows := data._batch(), guessed(rows, Form.plain(8), arrangements([1] * 8)), 1e-4
        )
        return epldist.fit(data).loglik >= every.loglik.max() - 1e-3

    print(
        "K = 8, N = 20, four models: the best of all orders in",
        repeat(client, finds_best, 60).sum(),
        "of 60",
    )


def size(client: Client) -> None:
    """Measure the size of each refit mode in small samples."""
    refits = ["none", "support", "full"]
    for k, n, n_modes in ((5, 30, 3), (8, 150, 3), (10, 10, 2)):
        study = {"kind": "power", "seed": 1, "models": "epl", "n_items": k, "n_rankings": n}
        study |= {"n_datasets": 400, "n_resamples": 199, "refit": refits[:n_modes]}
        with tempfile.TemporaryDirectory() as store:
            rates = epldist.rejection_rates(epldist.run_study(study, store, client, progress=False))
        print(f"K = {k}, N = {n}\n{rates.rate.squeeze().to_pandas().round(3)}")


def errors(client: Client) -> None:
    """Compare standard errors with the spread of fits whose order is estimated too."""

    def one(model: epldist.EPL, n: int, seed: int) -> list[np.ndarray]:
        fit = epldist.fit(model.sample(n, seed))
        return [fit.support, fit.support_se]

    for k, n in ((5, 300), (10, 1000)):
        model = epldist.EPL(np.random.default_rng(0).permutation(k) + 1, 1.5 ** np.arange(k))
        fits = repeat(client, partial(one, model, n), 1000)
        ratios = fits[:, 1].mean(axis=0) / fits[:, 0].std(axis=0, ddof=1)
        print(
            f"K = {k}, N = {n}: standard error over spread {ratios.min():.2f} to {ratios.max():.2f}"
        )


def coverage(client: Client) -> None:
    """Measure how often 95% intervals hold the true support."""

    def one(model: epldist.EPL, n: int, seed: int) -> list[np.ndarray]:
        result = alone(epldist.bootstrap_fit, model.sample(n, seed), seed=seed)
        low, high = result.support_interval.values.T
        error = np.abs(np.log(result.support.values / model.support))
        normal = error <= 1.96 * result.support_se.values / result.support.values
        return [(low <= model.support) & (model.support <= high), normal]

    for k, n, times in ((4, 500, 400), (7, 500, 150)):
        model = epldist.EPL(np.random.default_rng(0).permutation(k) + 1, 1.5 ** np.arange(k))
        covered = repeat(client, partial(one, model, n), times).mean(axis=2)
        mean, error = covered.mean(axis=0), covered.std(axis=0, ddof=1) / np.sqrt(times)
        print(
            f"K = {k}, N = {n}, {times} data sets: bootstrap, normal cover",
            mean.round(3),
            "+-",
            error.round(3),
        )


def ratio(client: Client) -> None:
    """Measure the level of the likelihood-ratio test under plain Plackett-Luce."""

    def one(k: int, n: int, n_resamples: int, seed: int) -> float:
        data, _ = epldist.simulate("epl", k, n, seed, rho=range(1, k + 1))
        return float(alone(epldist.likelihood_ratio_test, data, n_resamples, seed).lr_pvalue)

    for k, n, n_resamples, times in ((5, 100, 39, 600), (8, 40, 19, 200)):
        rejected = repeat(client, partial(one, k, n, n_resamples), times) <= 0.05
        print(
            f"K = {k}, N = {n}, {times} data sets, {n_resamples} replicates: "
            f"rejects {share(rejected)}"
        )


def planted(client: Client) -> None:
    """Move a random item to a random position in a tenth of the rankings, and look for it."""

    def one(seed: int) -> list[bool]:
        rng = np.random.default_rng(seed)
        data, _ = epldist.simulate("epl", 7, 2000, rng)
        item, position = rng.integers(1, 8, 2)
        rows = rng.permutation(np.repeat(data.orderings, data.counts, axis=0)).tolist()
        for row in rows[:200]:
            row.remove(item)
            row.insert(position - 1, item)
        result = alone(epldist.check, epldist.Rankings.from_orderings(rows), n_resamples=1)
        largest = abs(result.marginal_residual).to_series().idxmax()
        return [largest == (position, item), largest[1] == item]

    cell, item = repeat(client, one, 200).T
    print(
        f"K = 7, N = 2000: the largest residual is the cell in {share(cell)}, "
        f"its item in {share(item)}"
    )


PARTS = (search, size, errors, coverage, ratio, planted)
