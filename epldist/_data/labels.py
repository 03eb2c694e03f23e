"""Item labels: all whole numbers, or all text."""

import numbers
import re
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from typing import TypeAlias

import numpy as np

from .._core.rows.indexing import Array
from .._errors import InputError, shown

Label: TypeAlias = int | str

_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")


def as_labels(values: Iterable[object]) -> tuple[Label, ...]:
    """Return distinct labels: integers if every value is one, and otherwise text."""
    plain = [_plain(value) for value in values]
    labels = plain if all(isinstance(value, int) for value in plain) else list(map(str, plain))
    for label, times in Counter(labels).items():
        if times > 1:
            raise InputError(f"{times} items are named {shown(label)}; give each its own name")
    return tuple(labels)


def sorting(labels: Sequence[Label]) -> Array:
    """Return the indices that sort labels: numbers as numbers, and before other text."""

    def key(index: int) -> tuple[bool, float, str]:
        text = str(labels[index])
        number = _NUMBER.fullmatch(text)
        return number is None, float(text) if number else 0, text

    return np.array(sorted(range(len(labels)), key=key), int)


def label_array(labels: Sequence[Label]) -> Array:
    """Return labels as an array that Zarr can store."""
    return np.array(labels, int if isinstance(labels[0], int) else object)


def split_names(text: str, known: Container[str]) -> list[str]:
    """Split a list at its commas, except those inside a known name."""
    parts, found = text.split(","), []
    while parts:
        n = next((n for n in range(len(parts), 1, -1) if ",".join(parts[:n]).strip() in known), 1)
        found.append(",".join(parts[:n]).strip())
        del parts[:n]
    return found


def _plain(value: object) -> Label:
    if isinstance(value, numbers.Real) and abs(float(value)) < 2**53 and float(value).is_integer():
        return int(float(value))
    return str(value)
