"""Counting by bit sets: one bit a ranking, so that one operation counts 64 rankings."""

import numpy as np

from .indexing import Array

_WORDS_AT_ONCE = 150_000


class BitTable:
    """(B, K, R) orders with (B, R) whole weights, as sets of rows."""

    MOST_ROWS = 60_000  # so that a count fits 16 bits

    def __init__(self, orders: Array, weights: Array) -> None:
        size, k, n = orders.shape
        width = n + -n % 64
        padded = np.full((k, size, width), k, np.uint8)
        padded[:, :, :n] = orders.transpose(1, 0, 2)
        matches = padded.ravel() == np.arange(k, dtype=np.uint8)[:, None]
        # (word, item, slot, B): the rows that have that item in that slot.
        self._chosen = _pack(matches.reshape(k, k, size, width))
        whole = np.zeros((1, 1, size, width), np.int32)
        whole[..., :n] = weights
        # Weights are split into powers of two, each with the set of rows that contain it.
        self._digits = [
            _pack(whole & (1 << d) != 0) for d in range(int(whole.max() | 1).bit_length())
        ]

    def slot_counts(self) -> Array:
        """Return the (item, slot, B) counts."""
        counts = np.zeros(self._chosen.shape[1:])
        for digit, rows in enumerate(self._digits):
            counts += 2.0**digit * _population(self._chosen & rows)
        return counts

    def first_choices(self) -> Array:
        """Return (i, j, stage, B) counts of rankers who take i at that stage while j is left."""
        n_words, k, _, size = self._chosen.shape
        later = np.bitwise_or.accumulate(self._chosen[:, :, :0:-1], axis=2)[:, :, ::-1].copy()
        counts = np.zeros((k, k, k - 1, size), np.uint32)
        step = max(1, _WORDS_AT_ONCE // counts.size)
        for digit, rows in enumerate(self._digits):
            chosen = self._chosen[:, :, :-1] & rows
            for first in range(0, n_words, step):
                words = slice(first, first + step)
                both = _population(chosen[words, :, None] & later[words, None])
                counts += both * np.uint32(1 << digit) if digit else both
        return counts


class ShareTable:
    """The same counts for any weights, by matrix products."""

    def __init__(self, orders: Array, weights: Array) -> None:
        self._orders, self._weights = orders, weights

    def slot_counts(self) -> Array:
        """Return the (item, slot, B) counts."""
        size, k, _ = self._orders.shape
        cells = self._orders + np.arange(0, size * k * k, k).reshape(size, k, 1)
        weights = np.broadcast_to(self._weights[:, None], cells.shape)
        return np.bincount(cells.ravel(), weights.ravel(), size * k * k).reshape(size, k, k).T

    def first_choices(self) -> Array:
        """Return (i, j, stage, B) counts of rankers who take i at that stage while j is left."""
        size, k, n = self._orders.shape
        counts, later = np.empty((k - 1, size, k, k)), np.ones((size, k, n))
        for stage in range(k - 1):
            chosen = self._orders[:, stage, None] == np.arange(k, dtype=np.uint8)[:, None]
            later -= chosen
            counts[stage] = (chosen * self._weights[:, None]) @ later.mT
        return counts.transpose(2, 3, 0, 1)


def count_table(orders: Array, weights: Array) -> BitTable | ShareTable:
    """Return the fastest table that can count these weights."""
    whole = (weights == np.floor(weights)).all()
    return BitTable(orders, weights) if whole else ShareTable(orders, weights)


def _pack(flags: Array) -> Array:
    """Pack the last of four axes into 64-bit words, and bring it to the front."""
    words = np.packbits(flags, bitorder="little").view(np.uint64)
    return np.ascontiguousarray(words.reshape(*flags.shape[:3], -1).transpose(3, 0, 1, 2))


def _population(sets: Array) -> Array:
    return np.add.reduce(np.bitwise_count(sets), axis=0, dtype=np.uint16)
