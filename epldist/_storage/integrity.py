"""Which finished data sets of a study's working store have lost values.

Zarr reads a missing chunk as the fill value. Our own studies never give that value where one is
due, so a blank shows the loss. A user's function may return NaN, so its results get a checksum.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._core.rows.indexing import Array

CHECKSUM = "_checksum"
DATASETS_A_CHUNK = 100
_UNCHECKED = ("status", "error", CHECKSUM)
_ODD = np.uint64(0x9E3779B97F4A7C15)


def checksums(values: Mapping[str, Any], n: int) -> Array:
    """Return a number other than 0 for each of `n` data sets, from all their values but NaN.

    It is a sum, so neither the order of the labels nor any that are added later change it.
    """
    total = np.zeros(n, np.uint64)
    for table in _results(values, n):
        bits = table.view(np.uint64)
        mixed = ((bits ^ (bits >> np.uint64(31))) + np.uint64(1)) * _ODD
        total += np.where(np.isnan(table), np.uint64(0), mixed).sum(axis=1, dtype=np.uint64)
    return np.where(total == 0, 1, total.view(np.int64))


def surely_damaged(values: Mapping[str, Array], done: Array) -> Array:
    """Flag the finished data sets, among a cell's, whose results are not what was written.

    Those that release 3 wrote have no checksum, and say only whether they hold any NaN.
    """
    n, written = len(done), values[CHECKSUM]
    blank = np.zeros(n, bool)
    for table in _results(values, n):
        blank |= np.isnan(table).any(axis=1)
    unexplained = blank & (values["has_nan"] == 0)
    return np.asarray(done & np.where(written == 0, unexplained, written != checksums(values, n)))


def perhaps_damaged(values: Mapping[str, Array], done: Array) -> Array:
    """Flag the finished data sets with no checksum whose whole chunk of some result is blank."""
    unchecked, flags = done & (values[CHECKSUM] == 0), np.zeros(len(done), bool)
    chunk = np.arange(len(done)) // DATASETS_A_CHUNK
    for table in _results(values, len(done)):
        has_values = np.bincount(chunk, unchecked & ~np.isnan(table).all(axis=1)) > 0
        flags |= unchecked & ~has_values[chunk]
    return flags


def _results(values: Mapping[str, Any], n: int) -> Iterable[Array]:
    for name, table in values.items():
        if name not in _UNCHECKED:
            yield np.ascontiguousarray(table, float).reshape(n, -1)
