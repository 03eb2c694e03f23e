"""Orders, items and p-values in words, for text and plots alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._core.rows.batch import ABSENT
from .._core.rows.indexing import Array
from .._errors import listed

# Verdicts on one data set are given at this level.
LEVEL = 0.05
# A smaller lead in the criterion leaves two models undecided.
DECISIVE = 6
# The criterion leans towards factors where groups lie close, so between the two it needs more.
DECISIVE_FOR_CONTINUUM = 12
# With more of a posterior on orders that run the other way, its supports are not averaged.
SPLIT = 0.05
_STAGES_IN_WORDS = 7
ORDINALS = (
    "first",
    "second",
    "third",
    "fourth",
    "fifth",
    "sixth",
    "seventh",
    "eighth",
    "ninth",
    "tenth",
    "eleventh",
    "twelfth",
)


def ordinal(position: int, n_items: int) -> str:
    """Name a 1-based position: 'first', 'second', '11th', 'last'."""
    if position == n_items:
        return "last"
    if position <= len(ORDINALS):
        return ORDINALS[position - 1]
    suffix = {1: "st", 2: "nd", 3: "rd"}.get(position % 10, "th") if position > 20 else "th"
    return f"{position}{suffix}"


def _trend(rho: Sequence[int]) -> int:
    """Return 1 for an order that runs mostly from best to worst, -1 for the reverse, else 0."""
    k = len(rho)
    correlation = np.corrcoef(rho, np.arange(k))[0, 1]
    # The strongest item lands in rho[0], so that must lie at the end that the trend names.
    if correlation >= 0.8 and rho[0] <= 1 + k // 8:
        return 1
    return -1 if correlation <= -0.8 and rho[0] >= k - k // 8 else 0


def order_as_clause(rho: Sequence[int]) -> str:
    """Say how a 1-based order fills the positions, in words that cannot pass for a ranking."""
    k = len(rho)
    if list(rho) == sorted(rho):
        return "from best to worst"
    if list(rho) == sorted(rho, reverse=True):
        return "from worst to best"
    first, *rest = (ordinal(position, k) for position in rho)
    if k > _STAGES_IN_WORDS:
        rest[3:] = [f"{k - 5} others, and {rest[-1]} place at the end"]
    return f"{first} place, then {', then '.join(rest)}"


def order_in_words(rho: Sequence[int]) -> str:
    """Describe a 1-based reference order in a sentence."""
    if list(rho) == sorted(rho):
        return "Forward: the model fills positions from best to worst, as in plain Plackett-Luce."
    if list(rho) == sorted(rho, reverse=True):
        return "Backward: the model fills positions from worst to best."
    kind = {1: "Mostly forward (best to worst)", -1: "Mostly backward (worst to best)", 0: "Mixed"}
    return f"{kind[_trend(rho)]}: the model fills {order_as_clause(rho)}."


def support_in_words(rho: Sequence[int]) -> str:
    """Say what a high support means under a 1-based reference order."""
    place = ordinal(rho[0], len(rho))
    meaning = {
        1: "so it marks the most liked items",
        -1: "so it marks the least liked items",
        0: "so it does not measure liking: see the mean rank for that",
    }
    return (
        f"A high support makes an item likely to be put in {place} place, {meaning[_trend(rho)]}."
    )


def rival_in_words(lead: float, loglik: float, converged: bool) -> str:
    """Say how a searched order stands against the forward order with dampening."""
    rival = f"the forward order with dampening (log-likelihood {loglik:.2f})"
    rival += "" if converged else ", whose fit did not converge,"
    if abs(lead) < DECISIVE:
        return (
            f"The data cannot tell this order from {rival.rstrip(',')}: the criterion differs by "
            f"{abs(lead):.1f}."
        )
    if lead < 0:
        return f"By {-lead:,.0f} in the criterion, this order leads its rival, {rival.rstrip(',')}."
    return (
        f"This order is not needed: {rival} leads it by {lead:,.0f} in the "
        "criterion. "
        "Rankers who go best first and grow careless can look like rankers who go worst first."
    )


def counts_are_imputed(result: xr.Dataset) -> bool:
    """Say whether a check's observed counts hold any places that ties or tops hid."""
    hides_places = result.attrs.get("ties", result.attrs.get("incomplete"))
    return bool(hides_places) and "stated_choices" not in result.attrs


def item_names(result: xr.Dataset) -> list[str]:
    """Name the items so that a number is not taken for a rank or a count."""
    return [
        item if isinstance(item, str) else f"item {item}" for item in result["item"].values.tolist()
    ]


def p_text(value: Any) -> str:
    """Format a p-value, never as 0."""
    if np.isnan(value):
        return "none"
    if value < 1e-300:
        return "< 1e-300"
    return f"{float(value):.3f}" if value >= 0.00095 else f"{float(value):.1e}"


def p_equals(value: Any) -> str:
    """Return, say, 'p = 0.031'."""
    text = p_text(value)
    return f"p {text}" if text.startswith("<") else f"p = {text}"


def row_in_words(labels: Sequence[object], items: Array, blocks: Array, most: int = 12) -> str:
    """Write a row as 'a > {b, c} > d', shortened if it has more than `most` items."""
    parts: list[str] = []
    for block in np.unique(blocks[blocks != ABSENT]):
        names = [labels[item] for item in items[blocks == block]]
        if block >= most:
            return " > ".join([*parts, "..."])
        parts.append(listed(names) if len(names) == 1 else f"{{{listed(names, most // 2)}}}")
    return " > ".join(parts)
