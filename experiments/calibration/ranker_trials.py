"""The trials of how rankers differ: factors, persons and membership.

There are 5 items, with standard normal log-supports and loadings, under the forward order. A test
counts as rejecting at the 5% level.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import epldist

Rng = np.random.Generator
ITEMS = list("ABCDE")
warnings.simplefilter("ignore", UserWarning)


def _table(theta: np.ndarray, rng: Rng) -> pd.DataFrame:
    """Draw a table of ranks, with a row for each row of log-supports."""
    return pd.DataFrame((-rng.gumbel(theta)).argsort().argsort() + 1, columns=ITEMS)


def factor_size(rng: Rng, case: str) -> dict[str, float]:
    """Test a true model with 99 replicates: 400 rankers, or 80 people with 5 rankings each."""
    each = 5 if "people" in case else 1
    person = np.arange(400) // each
    if "groups" in case:
        theta = rng.normal(size=(2, 5))[rng.integers(2, size=400)]
        model = {"groups": 2}
    else:
        theta = rng.normal(size=5) + np.outer(rng.normal(size=400), rng.normal(size=5))
        model = {"factors": 1}
    table = _table(theta[person], rng)
    table = table[table <= 3] if "top threes" in case else table
    named = {"person": "who"} if "named" in case else {}
    data = epldist.read_rankings(table.assign(who=person), "ranks", "top", columns=ITEMS, **named)
    result = epldist.check(data, None, 99, seed=rng, rho="forward", progress=False, **model)
    rejects = (result.pvalue.to_series() <= 0.05).to_dict()
    found = {name: rejects[name] for name in ("top", "paired", "marginal", "iia")}
    return found | {"combined": result.combined_pvalue.item() <= 0.05}


def loadings(rng: Rng, case: str) -> dict[str, float]:
    """See whether 95% intervals hold one factor's loadings, in the same two designs."""
    person = np.arange(400) // (5 if "people" in case else 1)
    truth = rng.normal(size=5)
    theta = rng.normal(size=5) + np.outer(rng.normal(size=400), truth)
    table = _table(theta[person], rng).assign(who=person)
    named = {"person": "who"} if "people" in case else {}
    data = epldist.read_rankings(table, "ranks", columns=ITEMS, **named)
    fit = epldist.fit(data, "forward", factors=1, progress=False).to_dataset().sel(factor=1)
    truth = (truth - truth.mean()) * np.sign(truth @ fit.loading.values)
    return {"covered": np.mean(np.abs(fit.loading.values - truth) <= 1.96 * fit.loading_se.values)}


def membership(rng: Rng, case: str) -> dict[str, float]:
    """Fit two groups whose log-odds rise by 1 with `x`, and test two terms that do nothing.

    There are 400 rankers. `z` is normal, and `level` has three levels, of which one has 5% of them.
    """
    x, z = rng.normal(size=(2, 400))
    level = rng.choice(list("abc"), 400, p=[0.6, 0.35, 0.05])
    in_second = rng.random(400) < expit(x - 0.7)
    first = rng.normal(size=5)
    gap = (2 if "far" in case else 1) * rng.permutation(np.linspace(-np.sqrt(2), np.sqrt(2), 5))
    people = pd.DataFrame({"x": x, "z": z, "level": level, "w": rng.lognormal(0, 0.5, 400)})
    table = _table(first + np.outer(in_second, gap), rng).join(people)
    weights = {"survey_weights": "w"} if "weights" in case else {}
    data = epldist.read_rankings(
        table, "ranks", columns=ITEMS, membership="x + z + level", **weights
    )
    fit = epldist.fit_mixture(data, 2, "forward", progress=False)
    result = fit.to_dataset()
    p = result.membership_pvalue.to_series()
    slope = fit.membership_coefficients.loc[2, "x"]
    # The smaller group of the fit may be either of the truth's.
    truth = np.sign(np.log(fit.support[1] / fit.support[0]) @ gap)
    return {
        "null_number": p["z"] <= 0.05,
        "null_levels": p["level"] <= 0.05,
        "null_number_at_1_percent": p["z"] <= 0.01,
        "said_to_overlap": result.separation.item() < 0.5,
        "true_term": p["x"] <= 0.05,
        "slope_covered": slope.lower <= truth <= slope.upper,
    }
