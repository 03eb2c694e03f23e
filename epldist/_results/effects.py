"""What a covariate does to the ranks: each item's expected rank as it runs from low to high.

The covariate is set to one value for every ranker, who keeps all other covariates and the items
that were on offer. Item i's expected rank r_ni is then averaged over the rankers n who were offered
it, with their counts and survey weights w:

    effect_i = sum(w_n r_ni) / sum(w_n).

A covariate that differs between items is set for one item at a time. One that membership depends
on moves the groups' shares too.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from .._core.rows.indexing import Array
from .._data.rankings import Rankings
from .._errors import InputError
from .._models.expected_ranks import expected_ranks, has_closed_form
from .._models.regression import Regression
from .population import Population

_MOST_ITEMS = 30
# A number is set to so many values, which span all but this share of the data at each end.
_VALUES, _TAIL = 7, 0.05
# Expected ranks that need integrals or recursions are worked out for about so many terms a
# covariate, and for at least so many rankers.
_WORK, _FEWEST = 2e7, 100
_MOST_RANKERS = 20_000


class Rankers(NamedTuple):
    """The covariates of R rows, the (R, K) items that they were offered, and their weights."""

    variables: Mapping[str, Array]
    present: Array
    weights: Array

    @classmethod
    def of(cls, data: Rankings) -> "Rankers":
        """Return those of rankings with covariates."""
        assert data._extras is not None
        return cls(data._extras.every_variable, data.ranks > 0, data._rows().weights[0])

    @classmethod
    def kept_by(cls, group: Regression) -> "Rankers":
        """Return the few that a fit pickled by release 3 holds."""
        variables = group._extras.variables
        n = max(len(values) for values in variables.values())
        return cls(variables, np.ones((n, len(group.items)), bool), np.ones(n))

    def take(self, rows: Array, weights: Array) -> "Rankers":
        """Return some rows, with new weights."""
        variables = {name: v[rows % len(v)] for name, v in self.variables.items()}
        return Rankers(variables, self.present[rows], weights)


def effects(population: Population, rankers: Rankers) -> dict[str, Any]:
    """Return the variables of the effects, or none where expected ranks are out of reach."""
    groups = cast(list[Regression], population.components)
    k = rankers.present.shape[1]
    if k > _MOST_ITEMS:
        return {}
    longest = rankers.take(rankers.present.sum(axis=1).argmax(keepdims=True), np.ones(1))
    try:
        theta = _log_supports(groups, longest.variables, longest.present)
    except InputError:  # a term depends on the other rankers, as a rank does
        return {}
    if np.isnan(_expected_ranks(groups, population.shares[None], theta)).all():
        return {}
    distinct = _distinct(rankers)
    curves: list[tuple[list[str], Array]] = []
    sample_sizes = []
    for name in groups[0]._extras.variables:
        own = rankers.variables[name]
        if own.shape == (1, k) and own.dtype == object and set(own[0]) == set(groups[0].items):
            curves.append(([], np.zeros((0, k))))  # it names the items, and so cannot be changed
            sample_sizes.append(0)
            continue
        n_changes = 1 if own.shape[1] == 1 else k
        values = _steps(groups[0], name, rankers, _TAIL)
        budget = _WORK / (len(values) * n_changes * _cost(groups, rankers.present))
        some = _representatives(groups, distinct, int(np.clip(budget, _FEWEST, _MOST_RANKERS)))
        ranks = _along(population, some, name, values, by_item=n_changes > 1)
        if not (np.ptp(ranks, axis=0) > 1e-9).any():  # it acts only near an end, if at all
            values = _steps(groups[0], name, rankers, 0)
            ranks = _along(population, some, name, values, by_item=n_changes > 1)
        curves.append((_labels(values), ranks))
        sample_sizes.append(0 if some is distinct else len(some.weights))
    n_steps = max(_VALUES, *(len(ranks) for _, ranks in curves))
    effect_value = np.full((len(curves), n_steps), "", object)
    effect_rank = np.full((len(curves), n_steps, k), np.nan)
    for row, (labels, ranks) in enumerate(curves):
        effect_value[row, : len(ranks)], effect_rank[row, : len(ranks)] = labels, ranks
    return {"effect_value": effect_value, "effect_rank": effect_rank, "effect_sample": sample_sizes}


def _along(
    population: Population, rankers: Rankers, name: str, values: Array, by_item: bool
) -> Array:
    """Return the (value, item) mean expected ranks as one covariate takes these values."""
    groups = cast(list[Regression], population.components)
    variables, present, weights = rankers
    as_observed = _log_supports(groups, variables, present)
    means = np.full((len(values), present.shape[1]), np.nan)
    for step in range(len(values)):
        setting = np.broadcast_to(values[step : step + 1], (len(present), 1))
        try:
            as_set = _log_supports(groups, {**variables, name: setting}, present)
            shares = population.shares_of({**variables, name: setting}, present, str)
        except InputError:  # the formula has no value there, beside some ranker's other covariates
            continue
        ranks = None if by_item else _expected_ranks(groups, shares, as_set)
        for item in np.flatnonzero(present.any(axis=0)):
            offered = present[:, item]
            if ranks is None:
                theta = as_observed[:, offered]
                theta[:, :, item] = as_set[:, offered, item]
                own = _expected_ranks(groups, shares[offered], theta)[:, item]
            else:
                own = ranks[offered, item]
            means[step, item] = np.average(own, weights=weights[offered])
    return means


def _log_supports(
    groups: Sequence[Regression], variables: Mapping[str, Array], present: Array
) -> Array:
    """Return each group's (G, R, K) log-supports, which are -inf for an item not on offer."""
    encoding, items = groups[0]._encoding, np.arange(present.shape[1])
    traits, attributes = encoding.encode(variables, present, str)
    theta = [group._log_supports(traits, attributes, items) for group in groups]
    return np.where(present, theta, -np.inf)


def _expected_ranks(groups: Sequence[Regression], shares: Array, theta: Array) -> Array:
    """Return the (R, K) expected ranks among the items on offer, averaged by (R, G) `shares`."""
    by_group = zip(groups, theta, strict=True)
    ranks = [expected_ranks(group._rho, own, group._sharpness) for group, own in by_group]
    return np.asarray(np.einsum("rg,grk->rk", shares, ranks))


def _cost(groups: Sequence[Regression], present: Array) -> float:
    """Return roughly the number of terms in one ranker's expected ranks."""
    m = float(present.sum(axis=1).max())
    group = groups[0]
    by_marginals = 2 * m**3 if group._sharpness is None else m * 2**m / 2
    return sum(m**2 / 2 if has_closed_form(g._rho, g._sharpness) else by_marginals for g in groups)


def _distinct(rankers: Rankers) -> Rankers:
    """Merge the rows that have the same covariates and the same items on offer."""
    present, columns = rankers.present, [rankers.present]
    for values in rankers.variables.values():
        if len(values) > 1:
            codes = np.unique(values, return_inverse=True)[1].reshape(values.shape)
            columns.append(codes if values.shape[1] == 1 else codes * present)
    _, first, kind = np.unique(np.hstack(columns), axis=0, return_index=True, return_inverse=True)
    return rankers.take(first, np.bincount(kind.ravel(), rankers.weights))


def _representatives(groups: Sequence[Regression], rankers: Rankers, n: int) -> Rankers:
    """Return all the rankers or, of more than `n`, a systematic sample by weight.

    They are first sorted by how far their log-supports follow the mean ones. That spreads the
    sample over the kinds of ranker, whatever the order of the rows, the items or the units.
    """
    if len(rankers.weights) <= n:
        return rankers
    present, weights = rankers.present, rankers.weights
    theta = np.where(present, _log_supports(groups[:1], rankers.variables, present)[0], np.nan)
    centred = np.nan_to_num(theta - np.nanmean(theta, axis=1, keepdims=True))
    order = np.argsort(centred @ np.average(centred**3, axis=0, weights=weights))
    places = (np.arange(n) + 0.5 - 1e-6) / n * weights.sum()
    return rankers.take(order[np.searchsorted(weights[order].cumsum(), places)], np.ones(n))


def _steps(group: Regression, name: str, rankers: Rankers, tail: float) -> Array:
    """Return all a covariate's levels, or observed values evenly spread between two quantiles."""
    own, present = rankers.variables[name], rankers.present
    if (levels := group._encoding.levels(name)) is not None:
        return np.array(levels, own.dtype)
    seen, which = np.unique(np.broadcast_to(own, present.shape)[present], return_inverse=True)
    if len(seen) <= _VALUES:
        return seen
    of_cell = (rankers.weights / present.sum(axis=1))[np.nonzero(present)[0]]
    below = np.bincount(which, of_cell).cumsum() / of_cell.sum()
    # The margins keep rounding from choosing between two neighbours.
    low, high = seen[np.searchsorted(below, np.array([tail, 1 - tail]) - 1e-9)]
    if low == high:
        low, high = seen[[0, -1]]
    grid = np.linspace(low, high, _VALUES) - 1e-9 * (high - low)
    return seen[np.unique(np.searchsorted(seen, grid))]


def _labels(values: Array) -> list[str]:
    """Write numbers with as many digits as tell them apart, and at least four."""
    if values.dtype == object:
        return [str(value) for value in values]
    for digits in range(4, 18):
        rounded = (float(f"{value:.{digits}g}") for value in values)
        labels = [f"{value:.17g}" if value.is_integer() else repr(value) for value in rounded]
        if np.ptp(np.array(labels, float) - values) <= 1e-2 * np.ptp(values):
            break
    return labels
