"""The items from best to worst under a fit, whatever its order.

A support marks a liked item only under the forward order. The expected rank does so under any
order, so it is what tables are sorted by. For subsets it is taken in a random field of the usual
size, so that it does not depend on whom an item happened to meet.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._core.rows.indexing import Array, invert, is_forward_or_backward
from .._data.validation import MAX_ITEMS
from .._models.expected_ranks import Part, has_closed_form, ranks_in_random_fields
from .._models.model import EPL

# An item is rare if it is in fewer rankings than this, and in a fifth as many as is usual.
RARE = 10
_MOST_GROUPS = 12


class ItemRanks(NamedTuple):
    """Each item's expected rank in a field of so many, and its chance of first place among all.

    Either is NaN where it is out of reach. `best_first` numbers the items. Those that are rare
    could owe their place to one lucky ranking, and are in no other item's field.
    """

    expected: Array
    first_place: Array
    field: float
    best_first: Array
    is_rare: Array


def item_ranks(result: xr.Dataset) -> ItemRanks:
    """Return those of a fit, or of a posterior."""
    k = result.sizes["item"]
    field = float(result.sizes["stage"])
    is_rare = np.zeros(k, bool)
    if "n_compared" in result:
        field, is_rare = field_and_rare(result.n_compared.values, result.attrs["n_rankings"])

    def as_stored(expected: Array, first_place: Array) -> ItemRanks:
        key = expected if np.isfinite(expected).all() else result.mean_rank.values
        return ItemRanks(expected, first_place, field, _ascending(key), is_rare)

    if "fitted_rank" in result:
        return as_stored(result.fitted_rank.values, result.fitted_first.values)
    if "log_evidence" in result:
        # Its expected ranks are among all the items, and each rival counts alike in a field.
        in_field = 1 + (result.expected_rank.values - 1) * (field - 1) / (k - 1)
        return as_stored(in_field, np.full(k, np.nan))
    sharpness = result.sharpness.values if "sharpness" in result else None
    groups = [
        EPL._fitted(rho - 1, support, range(k), sharpness)
        for rho, support in zip(
            *np.atleast_2d(result.rho.values, result.support.values), strict=True
        )
    ]
    shares = result.weights.values if "weights" in result else np.ones(1)
    return fitted_ranks(groups, shares, field, result.mean_rank.values, is_rare)


def fitted_ranks(
    groups: Sequence[EPL], shares: Array, field: float, observed: Array, is_rare: Array
) -> ItemRanks:
    """Return those of groups with these shares. Failing all else, the `observed` ranks sort."""
    # The many nodes of factors share the work of any random fields, and each draws its own.
    n_sharing = len(groups) if len(groups) > _MOST_GROUPS else 1
    by_group = [
        _of_group(group, field, ~is_rare, Part(number % n_sharing, n_sharing))
        for number, group in enumerate(groups)
    ]
    expected, first_place = np.tensordot(shares, by_group, 1)
    if len(groups) == 1 and is_forward_or_backward(groups[0].rho):
        key = np.log(groups[0].support) * (-1 if groups[0].rho[0] == 1 else 1)
    else:
        key = expected if np.isfinite(expected).all() else observed
    return ItemRanks(expected, first_place, field, _ascending(key), is_rare)


def field_and_rare(times: Array, n_rankings: float) -> tuple[float, Array]:
    """Return the usual size of a field and flag the rare items, given the times each was seen."""
    usual_field = float(times.sum() / n_rankings)
    # The usual item is that of the median appearance, so that many rare ones do not set the bar.
    ascending = np.sort(times)
    usual = ascending[np.searchsorted(ascending.cumsum(), times.sum() / 2)]
    is_rare = (times < RARE) & (5 * times < usual)
    return usual_field, is_rare & ((~is_rare).sum() >= usual_field)


def _of_group(group: EPL, field: float, is_rival: Array, part: Part) -> tuple[Array, Array]:
    k, theta = len(group.items), np.log(group.support)
    first_place = np.full(k, np.nan)
    if field == len(group.rho) == k <= MAX_ITEMS:
        marginals = group._by_stage()[invert(group._rho)]
        first_place = marginals[0]
        if not has_closed_form(group._rho, group._sharpness):
            return np.arange(1, k + 1) @ marginals, first_place
    ranks = ranks_in_random_fields(group._rho, theta, group._sharpness, field, is_rival, part)
    return ranks, first_place


def _ascending(key: Array) -> Array:
    """Sort, with values that are equal but for rounding in the order of the items."""
    return np.argsort(key.round(7), kind="stable")
