"""Factors in words and tables."""

from typing import Any

import numpy as np
import xarray as xr

from .._core.rows.indexing import Array, is_forward_or_backward
from .._results.best_first import item_ranks
from .._text.display import for_json, number
from .coefficient_text import interval_text, is_forward
from .document import Section, Table, Topic
from .fit_text import design_effect_text

_MOST_NAMED = 3
# An item is named if it moves at least this share as far as the one that moves most that way.
_NOTABLE = 0.4


def rises(result: xr.Dataset) -> Array:
    """Return by (factor, item) the places gained from a score of -1 to one of +1.

    Where expected ranks are out of reach, the loadings stand in, with the sign of the direction.
    """
    low, high = result.factor_rank.transpose("score", "factor", "item").values
    if np.isfinite(low - high).all() or not is_forward_or_backward(result.rho.values):
        return np.asarray(low - high)
    return np.asarray(result.loading.values.T * (1 if is_forward(result) else -1))


def poles(result: xr.Dataset) -> list[tuple[list[int], list[int]]]:
    """Return for each factor the items that high scores favour most, and those that low ones do."""

    def most_favoured(rise: Array) -> list[int]:
        furthest = np.argsort(-rise, kind="stable")[:_MOST_NAMED]
        return [int(item) for item in furthest if rise[item] >= _NOTABLE * rise.max() > 0]

    by_factor = np.where(result.loading_determined, np.nan_to_num(rises(result)), 0)
    return [(most_favoured(rise), most_favoured(-rise)) for rise in by_factor]


def factor_sections(result: xr.Dataset) -> list[Section]:
    """Give each factor's loadings, and what each further factor gains."""
    meaning = "ranked higher" if is_forward(result) else "chosen earlier, which need not mean liked"
    parts: list[str | Table] = [
        "A loading is what one standard deviation of the factor adds to an item's log-support: at "
        f"a high score, an item with a positive one is {meaning}. A factor's sign is arbitrary."
    ]
    for factor in result.factor.values:
        own = result.sel(factor=factor)
        parts += [
            _loading_table(own, item_ranks(result).best_first),
            f"The rankers' scores capture {float(own.score_reliability):.0%} of the variance of "
            f"factor {factor}; the rest is what their rankings leave unknown.",
        ]
    if not result.loading_determined.all():
        parts.append(
            "An item with an unknown interval is too rare, or too often at one end, for its "
            "loading to mean much. The loadings are centred on the other items."
        )
    if result.sizes["factor"] > 1:
        parts.append(
            "Any rotation of the factors fits alike. These are the principal axes, which are "
            "poorly determined where the two are about as wide."
        )
    columns = result.n_factors.values, result.factor_loglik.values, result.factor_criterion.values
    rows = [[n, f"{loglik:.2f}", f"{bic:.1f}"] for n, loglik, bic in zip(*columns, strict=True)]
    numbers: list[str | Table] = [
        Table(["factors", "log-likelihood", "criterion"], rows),
        "The criterion is BIC; lower is better. A finer quadrature moves the log-likelihood of "
        f"this fit by {float(result.quadrature_error):.2f}.",
        *design_effect_text(result),
    ]
    return [Section("Factors", parts, Topic.FACTORS), Section("Number of factors", numbers)]


def _loading_table(factor: xr.Dataset, best_first: Array) -> Table:
    loading, error = factor.loading.values, factor.loading_se.values
    low, high = factor.factor_rank.values
    columns = {
        f"factor {int(factor.factor)}": factor["item"].values.tolist(),
        "loading": [f"{value:.2f}" for value in loading],
        "95% interval": [*map(interval_text, loading, error)],
        "rank at -1": [number(rank, ".2f", "") for rank in low],
        "at +1": [number(rank, ".2f", "") for rank in high],
    }
    if "loading_interval" in factor:
        columns[f"{100 * factor.attrs['level']:g}% bootstrap interval"] = [
            f"{lower:#.3g} to {upper:#.3g}" for lower, upper in factor.loading_interval.values
        ]
    return Table([*columns], [[own[item] for own in columns.values()] for item in best_first])


def factor_json(result: xr.Dataset) -> dict[str, Any]:
    """Return the keys that factors add to ``--json``."""
    items, factors = result["item"].values, []
    for factor, (high, low) in zip(result.factor.values, poles(result), strict=True):
        own = result.sel(factor=factor)
        names = (
            "loading",
            "loading_se",
            "loading_determined",
            "loading_interval",
            "score_reliability",
        )
        figures = {name: for_json(own[name].values) for name in names if name in own}
        figures["rank_at_low"], figures["rank_at_high"] = for_json(own.factor_rank.values)
        factors.append({"high": items[high].tolist(), "low": items[low].tolist()} | figures)
    of_fit = "factor_loglik", "factor_criterion", "quadrature_error", "fitted_rank"
    return {"factors": factors} | {name: for_json(result[name].values) for name in of_fit}
