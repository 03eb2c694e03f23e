"""The covariate ``slot``: the side, or the place, in which a row lists each item."""

import numpy as np

from ..._core.rows.indexing import Array
from ..._data.ballots import Ballots
from ..._data.rankings import Rankings
from ..._errors import InputError, listed, unmarked

SLOT = "slot"


def slot_note(ballots: Ballots) -> str:
    """Say what the slots are."""
    sides = listed(f"{n} is {name}" for n, name in enumerate(ballots.slot_names, 1))
    meaning = "A slot is the place in which a ranking lists an item"
    return unmarked(f"{meaning}: {sides}." if sides else f"{meaning}, from 1.")


def slots_of(ballots: Ballots, data: Rankings, notes: list[str]) -> Array:
    """Return each ranking's (R, K) slots, from 1. An item that is not on offer has slot 1."""
    if ballots.items is None or ballots.ranks is None:
        raise InputError(
            f"there is no column '{SLOT}', and this layout does not say where each item was shown; "
            "add a column that does"
        )
    origin = data._source()
    number_of = {str(label): number for number, label in enumerate(data.items)}
    numbers = np.array([number_of.get(str(label), -1) for label in ballots.labels])
    listed_items = ballots.items[origin.kept]
    item_in_slot = np.where(listed_items >= 0, numbers[np.maximum(listed_items, 0)], -1)
    row, slot = np.nonzero(item_in_slot >= 0)
    slots = np.zeros((len(item_in_slot), data.n_items), int)
    slots[row, item_in_slot[row, slot]] = slot + 1

    ranks = data.ranks[origin.rows]
    for ranking in np.flatnonzero(((ranks > 0) & (slots == 0)).any(axis=1))[:1]:
        raise InputError(
            f"{ballots.noun} {origin.lines[ranking]} does not list every item on offer, so those "
            f"have no '{SLOT}'; add a column that says where each was shown"
        )
    steps = np.diff(ranks[row, item_in_slot[row, slot]])[np.diff(row) == 0]
    if (steps >= 0).all() or (steps <= 0).all():
        raise InputError(
            f"every row lists its items in the order of the result, so '{SLOT}' would be the "
            "result itself; give the sides as they were, with a column for the outcome"
        )
    notes.append(slot_note(ballots))
    return np.maximum(slots, 1)
