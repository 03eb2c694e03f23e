"""The trials of tests and criteria under survey weights and clusters.

Every sample ranks 6 items in the forward order, with standard normal log-supports. Weights are
log-normal, with a standard deviation of 0.5 in their logarithm, and unrelated to the rankings.
"""

import warnings

import numpy as np
import pandas as pd

import epldist
from epldist._core.fitting.hypotheses import wald_test
from epldist._core.fitting.precision import robust_covariance
from epldist._core.orders.search import solve
from epldist._models.specification import Specification

Rng = np.random.Generator
ITEMS, N = list("abcdef"), 600
# What a unit of a trait adds to each item's log-support, for an effect of 1.
PATTERN = np.array([1, -1, 0, 1, -1, 0])
warnings.simplefilter("ignore", UserWarning)


def _table(theta: np.ndarray, rng: Rng) -> pd.DataFrame:
    """Draw a ranking for each row of log-supports, and give it a weight."""
    ranks = np.argsort(np.argsort(-rng.gumbel(theta))) + 1
    return pd.DataFrame(ranks, columns=ITEMS).assign(weight=rng.lognormal(0, 0.5, len(ranks)))


def _number(case: str) -> int:
    return next(int(word) for word in case.split() if word.isdigit())


def _survey(rng: Rng, case: str, effect: float) -> epldist.Rankings:
    """Draw a case's 600 rankers, whose trait has this effect."""
    theta = np.tile(rng.normal(size=6), (N, 1))
    options: dict = {"covariates": "C(trait)"}
    options |= {"survey_weights": "weight"} if "weights" in case else {}
    cluster = np.arange(N)
    if "clusters" in case:  # each has tastes of its own, and lies in one region
        cluster %= _number(case)
        theta += rng.normal(0, 0.5, (N, 6))[cluster]
        trait = cluster % (4 if "four" in case else 2)
        options["cluster_by"] = "cluster"
    elif "a level of" in case:
        trait = 1 * (np.arange(N) < _number(case))
    elif "attribute" in case:  # the price explains only a part of the items' supports
        trait, price = rng.normal(40, 12, N), theta[0] + rng.normal(size=6)
        options["covariates"] = "price + trait"
        options["item_table"] = pd.DataFrame({"item": ITEMS, "price": price})
    else:
        trait = np.arange(N) % (5 if "five" in case else 2)
    table = _table(theta + effect * np.outer(trait, PATTERN), rng)
    table = table.assign(trait=trait, cluster=cluster)
    return epldist.read_rankings(table, "ranks", columns=ITEMS, **options)


def _wald_pvalue(data: epldist.Rankings, term: str) -> float:
    """Return that of the Wald test in the model as it is written, robust where it has to be."""
    spec = Specification(data)
    mle = solve(spec.rows, *spec.model("forward", None))[0]
    usual, contrasts = mle.covariance, spec.contrasts_of(term)
    covariance = robust_covariance(mle, usual) if spec.robust else usual
    estimates = contrasts @ mle.model.parameters[0]
    return wald_test(estimates, contrasts @ covariance @ contrasts.T).pvalue


def term(rng: Rng, case: str, effect: float = 0) -> dict[str, bool]:
    """Test a trait of the rankers."""
    data = _survey(rng, case, effect)
    tests = epldist.summarise(epldist.fit(data, "forward"), as_dict=True)["terms"]
    name = list(tests)[-1]
    return {"our_test": tests[name]["pvalue"] <= 0.05, "wald": _wald_pvalue(data, name) <= 0.05}


def dampening(rng: Rng, case: str, d: float) -> dict[str, bool]:
    """Fit free dampening to 300 rankings whose last choice has d times the first's sharpness."""
    model = epldist.EPL("forward", np.exp(rng.normal(size=6)), sharpness=np.geomspace(1, d, 5))
    data = model.sample(300, rng)
    table = pd.DataFrame(rng.permutation(np.repeat(data.ranks, data.counts, 0)), columns=ITEMS)
    table = table.assign(weight=rng.lognormal(0, 0.5, 300))
    options = {"survey_weights": "weight"} if "weights" in case else {}
    data = epldist.read_rankings(table, "ranks", columns=ITEMS, **options)
    found = epldist.fit(data, None if "searched" in case else "forward", dampening="free")
    return {
        "our_test": found.to_dataset().dampening_pvalue.item() <= 0.05,
        "some_interval_excludes_1": (found.sharpness + 1.96 * found.sharpness_se < 1).any(),
    }


def clustered(rng: Rng) -> dict[str, bool]:
    """Compare the models for 100 people with 8 tasks, in 70% of which they repeat one ranking."""
    theta, person = np.tile(rng.normal(size=6), (800, 1)), np.arange(800) // 8
    usual, fresh = _table(theta, rng).iloc[person], _table(theta, rng)
    ranks = np.where(rng.random((800, 1)) < 0.7, usual[ITEMS], fresh[ITEMS])
    table = pd.DataFrame(ranks, columns=ITEMS).assign(person=person)
    data = epldist.read_rankings(table, "ranks", columns=ITEMS, cluster_by="person")
    criterion = epldist.compare(data, groups=2, progress=False).criterion
    behind = criterion.sel(model="forward").item() - criterion.values[0]
    return {"forward_leads": behind == 0, "decided_against": behind >= 6}
