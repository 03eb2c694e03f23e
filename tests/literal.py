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
