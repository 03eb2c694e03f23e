"""The paper's formulas, one ranking at a time. Nothing here uses the package's core."""

import itertools
import math

import numpy as np
from scipy.optimize import minimize
from scipy.stats import rankdata


def rows(data):
    """Return one 0-based ordering for each ranker."""
    return np.repeat(np.argsort(data.ranks, axis=1), data.counts, axis=0).tolist()


def probability(ordering, rho, p):
    chosen = [p[ordering[position - 1]] for position in rho]
    return math.prod(chosen[t] / sum(chosen[t:]) for t in range(len(chosen)))


def marginals(rho, p):
    """Sum over the sets of items already chosen, which is exact and takes 2^K steps."""
    k = len(p)
    table, reach = np.zeros((k, k)), {frozenset(): 1.0}
    for position in rho:
        following = {}
        for taken, chance in reach.items():
            left = [i for i in range(k) if i not in taken]
            total = sum(p[i] for i in left)
            for i in left:
                table[position - 1, i] += chance * p[i] / total
                following[taken | {i}] = following.get(taken | {i}, 0) + chance * p[i] / total
        reach = following
    return table


def best_loglik(orderings, rho):
    staged = np.array(orderings)[:, np.array(rho) - 1]

    def loss(theta):
        chosen = np.r_[0, theta][staged]
        return (np.logaddexp.accumulate(chosen[:, ::-1], axis=1) - chosen).sum()

    return -minimize(loss, np.zeros(len(rho) - 1)).fun


def position_counts(orderings):
    k = len(orderings[0])
    return np.array([[sum(o[j] == i for o in orderings) for i in range(k)] for j in range(k)])


def t_matrix(orderings):
    ranks = rankdata(-position_counts(orderings), axis=1)
    return np.array([[np.abs(a + b - (len(a) + 1)).sum() for b in ranks] for a in ranks])


def statistics(orderings, rho, p):
    k, n = len(p), len(orderings)
    counts, expected = position_counts(orderings), n * marginals(rho, p)
    staged = [[o[position - 1] for position in rho] for o in orderings]
    terms = np.zeros((k - 1, k, k))
    for t, (i, j) in itertools.product(range(k - 1), itertools.permutations(range(k), 2)):
        both = [s for s in staged if i in s[t:] and j in s[t:]]
        if both:
            mean = len(both) * p[i] / (p[i] + p[j])
            terms[t, i, j] = (sum(s.index(i) < s.index(j) for s in both) - mean) ** 2 / mean
    return {
        "t_min": t_matrix(orderings)[np.triu_indices(k, 1)].min(),
        "top": ((counts[rho[0] - 1] - n * p) ** 2 / (n * p)).sum(),
        "paired": terms[0].sum(),
        "marginal": ((counts - expected) ** 2 / expected).sum(),
        "iia": terms.sum(),
        "paired_upper": np.triu(terms[0]).sum(),
        "iia_upper": np.triu(terms.sum(axis=0)).sum(),
    }


def completions(row):
    """Return the orderings that agree with a row, a list of lists of tied items."""
    parts = itertools.product(*map(itertools.permutations, row))
    return [list(itertools.chain(*blocks)) for blocks in parts]


def blocks(data):
    """Return each distinct row as lists of tied 0-based items."""
    return [[np.flatnonzero(r == x).tolist() for x in np.unique(r[r > 0])] for r in data.ranks]


def order_of(rho, m):
    return (
        {"forward": range(1, m + 1), "backward": range(m, 0, -1)}[rho]
        if isinstance(rho, str)
        else rho
    )


def partial_probability(row, rho, p):
    return sum(probability(o, order_of(rho, len(o)), p) for o in completions(row))


def partial_statistics(rows, weights, rho, p):
    """Spread each row over its completions, and count as for complete rankings."""
    k, m = len(p), max(sum(map(len, row)) for row in rows)
    counts, expected, pairs = np.zeros((m, k)), np.zeros((m, k)), np.zeros((m, k, k))
    for row, weight in zip(rows, weights, strict=True):
        offered = sorted(itertools.chain(*row))
        order = order_of(rho, len(offered))
        expected[: len(offered), offered] += weight * marginals(
            range(1, len(offered) + 1), p[offered]
        )
        for ordering in completions(row):
            share = weight * probability(ordering, order, p) / partial_probability(row, rho, p)
            staged = [ordering[position - 1] for position in order]
            for t, item in enumerate(staged):
                counts[t, item] += share
                pairs[: t + 1, item, staged[t + 1 :]] += share
    together, chance = pairs + pairs.mT, p[:, None] / (p[:, None] + p)
    terms = (pairs - together * chance) ** 2 / (np.maximum(together, 1) * chance)
    cells = (counts - expected) ** 2 / np.maximum(expected, 1e-200)
    return {
        "top": cells[0].sum(),
        "paired": terms[0].sum(),
        "marginal": cells.sum(),
        "iia": terms.sum(),
    }


def hidden(orderings, rng, tie=0.0, sizes=None):
    """Keep the first of some number of items of each ordering, and tie neighbours at random."""
    rows = []
    for ordering in orderings:
        rows.append(row := [])
        for item in ordering[: None if sizes is None else rng.choice(sizes)]:
            row.append({item}) if not row or rng.random() >= tie else row[-1].add(item)
    return rows
