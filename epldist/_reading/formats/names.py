"""The candidates of a ballot file."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._data.ballots import Ballots
from ..._data.validation import MAX_SUBSET_ITEMS, check_n_items
from ..._errors import InputError


class Row(NamedTuple):
    """A ballot's line, its count, and its candidates' tokens with their ranks."""

    line: int
    voters: int
    entries: list[tuple[str, int]]


def check_length(n_entries: int, line: int) -> None:
    """Refuse a ballot that no election has, before it widens every other."""
    if n_entries > MAX_SUBSET_ITEMS:
        raise InputError(
            f"the ballot on line {line} has more entries than the limit of {MAX_SUBSET_ITEMS:,} "
            "items; check that it is ended"
        )


def named_ballots(rows: list[Row], names: dict[str, str], notes: list[str]) -> Ballots:
    """Return the ballots, among the candidates that `names` declares and any others they list."""
    tokens = list(dict.fromkeys([*names, *(token for row in rows for token, _ in row.entries)]))
    if not rows:
        raise InputError("the file has no ballots; fetch it again")
    check_n_items(len(tokens), MAX_SUBSET_ITEMS)
    item = {token: place for place, token in enumerate(tokens)}
    return Ballots.of_rows(
        told_apart([names.get(token, token) for token in tokens], tokens, notes),
        np.array([row.voters for row in rows], float),
        np.array([row.line for row in rows]),
        [[(item[token], rank) for token, rank in row.entries] for row in rows],
    )


def told_apart(names: list[str], keys: Iterable[object], notes: list[str]) -> list[str]:
    """Add its number, or its token, to each name that several items share."""
    shared = {name for name, times in Counter(names).items() if times > 1}
    if shared:
        notes.append("Items that share a name are told apart by their numbers.")
    return [
        f"{name} ({key})" if name in shared else name for name, key in zip(names, keys, strict=True)
    ]
