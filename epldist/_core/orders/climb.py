"""The one climb over orders, and the exploration that is built on it.

A *walker* is a model on its way uphill. A climber knows how to judge its moves.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..likelihood.layout import ParameterLayout
from ..likelihood.model import Model
from ..rows.batch import Rows
from ..rows.indexing import Array
from ..rows.streams import stream

# The orders that a search reports.
N_BEST = 6
# Log-likelihoods this close belong to the same peak.
SAME = 0.02
# A walker gives up if, after so many more steps like its last, it would still trail the record by
# so much for each position.
_GAIN_BOUND, _TRAILING = 8, 3
# The walkers whose relatives are tried when climbs disagree.
_ELITE = 4


class Climber(ABC):
    """Walks uphill on one sample, and remembers where each order led."""

    # A move is taken if it seems to gain this much, which is negative where values are rough.
    least_gain: float
    # An order is left again if it is met with a value that is better by this: at another peak.
    other_maximum: float
    n_walkers: int

    def __init__(self, rows: Rows, layout: ParameterLayout) -> None:
        self.rows, self.layout, self.record = rows, layout, -np.inf
        self.trailing: float = _TRAILING * rows.n_slots
        # The values of peaks that need no more climbing.
        self.known: Array = np.zeros(0)
        self._left_at: dict[bytes, float] = {}
        self._uphill: dict[bytes, bytes] = {}

    @abstractmethod
    def starts(self, thorough: bool, rng: np.random.Generator) -> Model:
        """Return the first walkers."""

    @abstractmethod
    def fit(self, walkers: Model) -> Model:
        """Fit walkers well enough to compare them."""

    @abstractmethod
    def step(self, walkers: Model) -> Model:
        """Return each walker after its best move."""

    @abstractmethod
    def relatives(self, elite: Model, rng: np.random.Generator) -> Model:
        """Return walkers at some distance from the best ones."""

    @abstractmethod
    def polish(self, met: Model) -> Model:
        """Return the best walkers, best first, when the leader has no better neighbour."""

    @abstractmethod
    def patience(self, leader: Model, arrivals: int, thorough: bool) -> int:
        """Return how many rounds of relatives must fail, if so many starts met at the leader."""

    @abstractmethod
    def contenders(self, thorough: bool) -> Model | None:
        """Return the best walkers on a part of the rows, if the sample is worth thinning."""

    def climb(self, walkers: Model) -> Model:
        """Move each walker uphill until it reaches a peak, or a path that is known."""
        ends = walkers.take(going := np.arange(len(walkers.loglik)))
        while (new := self._unseen(walkers)).size:
            walkers, going = walkers.take(new), going[new]
            moved = self.step(walkers)
            gain = moved.loglik - walkers.loglik
            ends.put(going[gain > 0], moved.take(gain > 0))
            rising = (moved.orders != walkers.orders).any(axis=(1, 2)) & (gain > self.least_gain)
            rising &= self.hopeful(moved.loglik + _GAIN_BOUND * gain)
            for old, rho in zip(walkers.orders[rising], moved.orders[rising], strict=True):
                self._uphill[old.tobytes()] = rho.tobytes()
            walkers, going = moved.take(rising), going[rising]
        return ends

    def hopeful(self, values: Array) -> Array:
        """Flag the values that are within reach of the record."""
        return values > self.record - self.trailing

    def explore(self, thorough: bool) -> tuple[Model, Model]:
        """Return the best walkers, best first, and the peaks that were met.

        Resamples search quickly, and real data `thorough`ly.
        """
        if met := self.contenders(thorough):
            return self.polish(peaks := self.climb(self.fit(met))), peaks
        starts = self.starts(thorough, rng := stream("search"))
        best, idle = (peaks := self.climb(starts)).best(N_BEST), 0
        if not thorough and not self.patience(best, self._arrivals(starts, best), thorough):
            return best, peaks
        best = self.polish(peaks)
        patience = self.patience(best, self._arrivals(starts, best), thorough)
        while idle < patience:
            elite, record = Model.joined(best.best(), peaks).best(_ELITE), best.loglik[0]
            peaks = Model.joined(elite, self.climb(self.relatives(elite, rng)))
            best = self.polish(Model.joined(best, peaks))
            idle = idle + 1 if best.loglik[0] < record + SAME else 0
        return best, peaks

    def _arrivals(self, starts: Model, best: Model) -> int:
        """Count the starts whose climbs passed through the first of the `best`."""
        keys, leader = [rho.tobytes() for rho in starts.orders], best.orders[0].tobytes()
        for _ in range(4 * self.rows.n_slots):  # rough values can make a circle
            keys = [key if key == leader else self._uphill.get(key, b"") for key in keys]
        return keys.count(leader)

    def _unseen(self, walkers: Model) -> Array:
        """Number those that are worth a step. Orders alone say little of where groups are."""
        new = []
        for row, (rho, value) in enumerate(zip(walkers.orders, walkers.loglik, strict=True)):
            before = self._left_at.get(key := rho.tobytes())
            if before is None or value > before + self.other_maximum or self.layout.n_groups > 1:
                self._left_at[key] = value
                new.append(row)
        known = (np.abs(walkers.loglik[new, None] - self.known) < SAME / 4).any(axis=1)
        return np.array(new, int)[~known]


def each_way(met: Model, n: int, within: float = np.inf) -> Model:
    """Return the best `n` that run with the leader, and those that run against it.

    An order and its near reverse are far apart, so that no climb leads from one to the other.
    """
    theta = met.layout.centred(met.parameters)[:, : met.layout.n_coefficients]
    against = theta @ theta[met.loglik.argmax()] < 0
    return Model.joined(*(met.take(s).best(n, within) for s in (~against, against) if s.any()))
