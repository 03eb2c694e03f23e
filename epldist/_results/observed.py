"""What the rankings show with no model: the figures that a fit is set beside."""

from typing import Any

import numpy as np

from .._core.fitting.boundary import linked
from .._core.rows.batch import ABSENT, Rows
from .._core.rows.indexing import Array
from .._data.validation import MAX_ITEMS


def times_offered(rows: Rows) -> Array:
    """Count the rankings that hold each item."""
    held = rows.slot_blocks[0] != ABSENT
    return np.bincount(rows.orders[0].ravel(), (held * rows.voters).ravel(), rows.n_items)


def times_above(rows: Rows) -> Array:
    """Return the (K, K) weighted counts of rankings with i above j. A tie counts for neither."""
    k, items, blocks = rows.n_items, rows.orders[0].astype(np.intp), rows.slot_blocks[0]
    counts = np.zeros(k * k)
    for slot in range(rows.n_slots - 1):
        later = blocks[slot + 1 :]
        is_below = (later > blocks[slot]) & (later != ABSENT)
        pairs = items[slot] * k + items[slot + 1 :]
        counts += np.bincount(pairs.ravel(), (is_below * rows.weights).ravel(), k * k)
    return counts.reshape(k, k)


def n_level(rows: Rows) -> int:
    """Count the rankings that tie all their items, and so say nothing of any."""
    return round(rows.voters[0] @ (rows.shapes[0, 2] == 1))


def subset_values(above: Array, rows: Rows) -> dict[str, Any]:
    """Return the sets of items that are compared, and for pairs the shares of the decided won."""
    values: dict[str, Any] = {"component": linked(above > 0) + 1}
    if rows.n_slots == 2:
        won, lost = above.sum(axis=1), above.sum(axis=0)
        values["win_share"] = won / np.where(won + lost > 0, won + lost, np.nan)
    return values


def observed_values(rows: Rows) -> dict[str, Any]:
    """Return the variables that every fit holds of its rankings."""
    values: dict[str, Any] = {"n_compared": times_offered(rows)}
    if rows.n_slots == rows.n_items <= MAX_ITEMS and not rows.is_ragged:
        values["first_share"] = rows.counts[0, 0] / rows.total[0]
        values["times_above"] = times_above(rows)
    elif not rows.is_complete:
        values |= subset_values(times_above(rows), rows)
    return values
