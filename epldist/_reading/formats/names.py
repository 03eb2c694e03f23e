"""The names of candidates in a ballot file."""

from collections import Counter
from collections.abc import Iterable


def told_apart(names: list[str], keys: Iterable[object], notes: list[str]) -> list[str]:
    """Add its number, or its token, to each name that several items share."""
    shared = {name for name, times in Counter(names).items() if times > 1}
    if shared:
        notes.append("Items that share a name are told apart by their numbers.")
    return [
        f"{name} ({key})" if name in shared else name for name, key in zip(names, keys, strict=True)
    ]
