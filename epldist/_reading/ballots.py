"""Rows that may be partial or tied, and the rule that turns them into complete rankings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.batch import Array
from .._errors import InputError, counted, listed
from .._labelled.labels import Label
from .._labelled.rankings import Rankings


@dataclass
class Ballots:
    """(R, K) ranks from 1 with 0 for unranked, and each row's count and line."""

    ranks: Array
    counts: Array
    items: Sequence[Label]
    lines: Array


def complete(ballots: Ballots, incomplete: str, notes: list[str]) -> Rankings:
    """Fill in a missing last item, and refuse or drop what is still not a strict ranking."""
    ranks, counts, lines = ballots.ranks, ballots.counts, ballots.lines
    k = len(ballots.items)
    orders, whole = _orders(ranks)
    others = np.flatnonzero(~whole)
    rest = ranks[others]
    # Two unranked items would share the last place, and so stay incomplete.
    orders[others], whole[others] = _orders(np.where(rest == 0, k, rest))
    if n_completed := int(counts[others][whole[others]].sum()):
        notes.append(f"Completed {counted(n_completed, 'ranking')} that lacked only the last item.")
    faulty = others[~whole[others] & (counts[others] > 0)]
    ordered = np.sort(ranks[faulty], axis=1)
    partial = ordered[:, 0] == 0
    tied = ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] > 0)).any(axis=1)
    if not (partial | tied).all():
        row = faulty[(partial | tied).argmin()]
        raise InputError(
            f"line {lines[row]} has the ranks {listed(f'{rank:g}' for rank in ranks[row])}; "
            f"they must be the whole numbers 1 to {k}"
        )
    n_faulty, total = int(counts[faulty].sum()), int(counts.sum())
    if n_faulty:
        fault = (
            "has a tie (a repeated rank)"
            if tied[0]
            else f"ranks {np.count_nonzero(ordered[0])} of {k} items"
        )
        if n_faulty == total:
            raise InputError(
                f"no row is a complete ranking (line {lines[faulty[0]]} {fault}), "
                "and the EPL needs "
                "complete rankings without ties"
            )
        if incomplete == "error":
            raise InputError(
                f"{n_faulty:,} of {counted(total, 'ranking')} are incomplete or tied, "
                "the first on line "
                f"{lines[faulty[0]]}, which {fault}; use --incomplete drop to go on with the other "
                f"{total - n_faulty:,}"
            )
        notes.append(f"Dropped {n_faulty:,} of {counted(total, 'ranking')} as incomplete or tied.")
    data = Rankings._build(orders, counts * whole, ballots.items)
    data.notes, data.n_dropped = tuple(notes), n_faulty
    return data


def _orders(ranks: Array) -> tuple[Array, Array]:
    """Return each row's 0-based ordering, and whether the row is a complete, strict ranking."""
    n, k = ranks.shape
    slots = np.full((n, k + 1), 255, np.uint8)
    starts = np.arange(n) * (k + 1)
    for item, column in enumerate(ranks.T):
        whole = column.astype(np.uint8)
        whole *= whole == column
        slots.ravel()[starts + whole] = item
    # K ranks fill all K slots only if none is missing, repeated or fractional.
    filled = np.ones(n, bool)
    for column in slots.T[1:]:
        filled &= column != 255
    return slots[:, 1:], filled
