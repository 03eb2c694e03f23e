"""The trials of the calibration studies. Each gets a generator and its cell's values.

Parameters are drawn as in a study unless stated. A test counts as rejecting at the 5% level.
"""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from corpus import mixture

import epldist
from epldist._core.fitting.estimate import refit, starting_models
from epldist._core.likelihood.layout import ParameterLayout
from epldist._core.likelihood.model import Model
from epldist._core.rows.indexing import arrangements

Rng = np.random.Generator
Result = dict[str, object]
TESTS = ("t_min", "top", "paired", "marginal", "iia", "sharpness", "heterogeneity")
MODELS = (
    "forward",
    "backward",
    "any_order",
    "forward_dampened",
    "any_order_dampened",
    "forward_groups",
    "forward_dampened_groups",
    "any_order_groups",
    "forward_factors",
    "forward_dampened_factors",
    "backward_factors",
)
warnings.simplefilter("ignore", epldist.BoundaryWarning)


def _sizes(case: str) -> list[int]:
    """Return the numbers in a label such as 'K = 8, N = 20'."""
    return [int(word.strip(",")) for word in case.split() if word[0].isdigit()]


def _rejections(result: xr.Dataset) -> Result:
    found = (result.pvalue.to_series() <= 0.05).to_dict()
    return {name: found.get(name, np.nan) for name in TESTS} | {
        "combined": result.combined_pvalue.values <= 0.05
    }


def search(rng: Rng, case: str) -> Result:
    """Compare the fit with that of the true order."""
    k, top, n = _sizes(case)
    data, truth = epldist.simulate("epl", k, n, rng)
    gain = epldist.fit(data := data._top(top)).loglik - epldist.fit(data, truth["rho"]).loglik
    return {"at_least_as_likely": gain > -0.01}


def every_order(rng: Rng, model: str) -> Result:
    """Compare the search with trying all orders, for K = 8 and N = 20."""
    rows = (data := epldist.simulate(model, 8, 20, rng)[0])._batch()
    every = refit(
        rows, starting_models(rows, ParameterLayout.basic(8), arrangements([1] * 8)), 1e-4
    )
    return {"best_found": epldist.fit(data).loglik > every.loglik.max() - 1e-3}


def intervals(rng: Rng, case: str) -> Result:
    """See whether 95% intervals hold supports in the ratio 1.5, with the order estimated too."""
    k, n = _sizes(case)
    model = epldist.EPL(np.random.default_rng(0).permutation(k) + 1, 1.5 ** np.arange(k))
    found = epldist.bootstrap_fit(model.sample(n, rng), 99, seed=rng)
    (low, high), support = found.support_interval.values.T, found.support.values
    normal = np.abs(np.log(support / model.support)) <= 1.96 * found.support_se.values / support
    return {
        "bootstrap": np.mean((low <= model.support) & (model.support <= high)),
        "standard_errors": normal.mean(),
    }


def ratio(rng: Rng, truth: str, case: str) -> Result:
    """Run the likelihood-ratio test with 9 replicates, at 10%, where the forward order is true."""
    k, top, n = _sizes(case)
    data = epldist.simulate(truth, k, n, rng, rho="forward")[0]._top(top)
    found = epldist.likelihood_ratio_test(
        data, 9, rng, dampening="steady" if truth == "dampened" else None
    )
    return {"rejects_at_10_percent": found.lr_pvalue.values <= 0.1}


def planted(rng: Rng) -> Result:
    """Move an item to one position in a tenth of 2,000 rankings of 7, and look for it."""
    data, (item, position) = epldist.simulate("epl", 7, 2000, rng)[0], rng.integers(1, 8, 2)
    rows = rng.permutation(np.repeat(data.orderings, data.counts, axis=0)).tolist()
    for row in rows[:200]:
        row.remove(item)
        row.insert(position - 1, item)
    result = epldist.check(epldist.Rankings.from_orderings(rows), n_resamples=1, seed=rng)
    return {
        "largest_residual": abs(result.marginal_residual).to_series().idxmax() == (position, item)
    }


def incomplete(rng: Rng, case: str, truth: str) -> Result:
    """Test 300 rankers' incomplete rankings, with 99 replicates."""
    if case == "triples of 8":
        offered = rng.permuted(np.tile(np.arange(8), (300, 1)), axis=1)[:, :3]
        stages = np.argsort(rng.standard_exponential(offered.shape) / rng.random(8)[offered])
        rows = np.take_along_axis(offered, stages, axis=1)[:, rng.permutation(3)]
        data = epldist.Rankings.from_orderings(rows, incomplete="subset")
    elif case.startswith("top threes of 16"):
        given = {"rho": case.split()[-1]} if truth == "epl" else {}
        data = epldist.simulate(truth, 16, 300, rng, **given)[0]._top(3)
    else:
        data = epldist.simulate(truth, 5, 300, rng)[0]
        ranks = rng.permutation(np.repeat(data.ranks, data.counts, axis=0))
        if case.startswith("tops"):
            ranks *= ranks <= np.resize([1, 2, 3, 5], (len(ranks), 1))
        else:
            starts = np.where(rng.random(ranks.shape) < 1 / 3, 1, np.arange(1, 6))
            ranks = np.take_along_axis(np.maximum.accumulate(starts, axis=1), ranks - 1, axis=1)
        data = epldist.Rankings.from_ranks(ranks, incomplete="top")
    return _rejections(epldist.check(data, "all", 99, seed=int(rng.integers(2**32))))


def group_search(rng: Rng, groups: int) -> Result:
    """Compare the fit to 600 rankings of 5 to 10 items with one that starts from the truth."""
    model = mixture(groups, k := int(rng.integers(5, 11)), rng)
    data = model.sample(600, rng)
    orders, supports = zip(*((c.rho - 1, c.support) for c in model.components), strict=True)
    start = Model.of(
        ParameterLayout.basic(k), np.array([orders]), np.log([supports]), np.log([model.weights])
    )
    gain = epldist.fit_mixture(data, groups).loglik - refit(data._batch(), start, 1e-8).loglik[0]
    return {"within_half": gain > -0.5}


def group_size(rng: Rng, case: str) -> Result:
    """Test two true groups, K = 5 and N = 600, with 99 replicates."""
    model, options = mixture(2, 5, rng), {}
    if case != "free orders":
        curve = np.geomspace(1, 0.3, 4) if "dampened" in case else None
        options = {"rho": "forward", "dampening": None if curve is None else "steady"}
        groups = [epldist.EPL("forward", c.support, sharpness=curve) for c in model.components]
        model = epldist.Mixture(model.weights, groups)
    data = model.sample(600, rng)._top(3 if "top threes" in case else 5)
    return _rejections(epldist.check(data, "all", 99, seed=rng, groups=2, **options))


def _explained_by(truth: str, rng: Rng) -> epldist.Rankings:
    """Draw 1,000 rankings of 5, with standard normal log-supports and loadings."""
    if truth == "thurstone":
        return epldist.simulate("thurstone", 5, 1000, rng, means=rng.normal(size=5))[0]
    curve, groups = np.geomspace(1, 0.3, 4) if "dampened" in truth else None, []
    for _ in range(2 if "groups" in truth else 1):
        rho = truth.split("_")[0]
        while rho in ("any", [1, 2, 3, 4, 5], [5, 4, 3, 2, 1]):
            rho = (rng.permutation(5) + 1).tolist()
        groups.append(epldist.EPL(rho, np.exp(rng.normal(size=5)), sharpness=curve))
    if "factors" in truth:  # every ranker is a group
        shifts = np.outer(rng.normal(size=1000), rng.normal(size=5))
        rankers = (epldist.EPL(rho, groups[0].support * np.exp(s), sharpness=curve) for s in shifts)
        return epldist.Rankings.from_orderings([own.sample(1, rng).orderings[0] for own in rankers])
    return epldist.Mixture([1] * len(groups), groups).sample(1000, rng)


def compare(rng: Rng, truth: str) -> Result:
    """Name the leader, with up to 2 groups and 1 factor, and say how the rankers differ."""
    table = epldist.compare(_explained_by(truth, rng), groups=2, factors=1)
    leader, behind = table.model.values[0], table.criterion - table.criterion[0]
    found: Result = {name: name == leader for name in MODELS}
    answer = epldist.summarise(table, as_dict=True)["differences"]["answer"]
    found |= {f"says_{own}": answer == own for own in ("groups", "continuum", "undecided")}
    if truth not in MODELS:
        return found | {"decided_against": np.nan}
    is_contest = {leader.rpartition("_")[2], truth.rpartition("_")[2]} == {"groups", "factors"}
    return found | {"decided_against": behind.sel(model=truth).item() >= (12 if is_contest else 6)}


def covariates(rng: Rng) -> Result:
    """Fit and test 400 rankings of 5 under a mixed order, with unequal weights and a null term."""
    n, rho, items = 400, [2, 5, 1, 4, 3], list("abcde")
    constants, by_age = np.array([0, 0.8, -0.5, 0.3, -1]), np.array([0, 0.6, -0.6, 0.2, 0])
    price, age = rng.normal(size=(n, 5)), rng.normal(size=(n, 1))
    ranks = np.array(rho)[np.argsort(np.argsort(-rng.gumbel(constants - price + age * by_age)))]
    table = pd.DataFrame(ranks, columns=items).assign(
        age=age, noise=rng.normal(size=n), weight=rng.lognormal(0, 0.5, n)
    )
    table[[f"price_{item}" for item in items]] = price
    data = epldist.read_rankings(table, covariates="price + age + noise", survey_weights="weight")
    found = epldist.check(data, "all", 39, seed=rng, base="a")
    errors = np.abs(found.estimate.values - np.r_[constants[1:], -1, by_age[1:], np.zeros(4)])
    return _rejections(found) | {
        "order_recovered": found.rho.values.tolist() == rho,
        "robust_intervals_cover": np.mean(errors < 1.96 * found.estimate_robust_se.values),
        "usual_intervals_cover": np.mean(errors < 1.96 * found.estimate_se.values),
        "null_term_rejected": found.term_pvalue.sel(term="noise").values <= 0.05,
    }


def posterior(rng: Rng, n_rankings: int) -> Result:
    """Rank a truth from the prior, K = 10, among 19 thinned draws: each tenth is as likely."""
    truth = epldist.EPL(rng.permutation(10) + 1, rng.dirichlet(np.ones(10)))
    with warnings.catch_warnings(action="ignore", category=epldist.ConvergenceWarning):
        found = epldist.sample_posterior(data := truth.sample(n_rankings, rng), 190, 1, seed=rng)
    draws = found.isel(chain=0, draw=slice(9, None, 10))
    models = [truth, *map(epldist.EPL, draws.rho.values, draws.support.values)]
    table = np.array([[m.support[0], m.rho[0], m.logpmf(data) @ data.counts] for m in models])
    table += 1e-9 * rng.random(table.shape)  # ties fall at random
    ranks = (table[1:] < table[0]).sum(axis=0)
    names = "first_support", "first_position", "loglik"
    return {
        f"{name}_{part}": flag
        for name, rank in zip(names, ranks, strict=True)
        for part, flag in (("in_lower_half", rank < 10), ("in_outer_fifth", not 2 <= rank < 18))
    }
