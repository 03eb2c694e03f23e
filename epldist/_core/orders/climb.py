"""The hill climb over orders, and the search with restarts that is built on it.

A *walker* is a fitted model on its way uphill; many move at once, as the rows of one `Model`.

- `Climber.climb` gives each walker its best move until none gains, it meets an order that has been
  left before, or it is too far behind the *record*, the best log-likelihood so far.
- `Climber.explore` climbs from several starts. Unless enough of them end at the same order, it
  climbs again from *relatives* of the best, which are large random changes, until that stops
  gaining. A large sample is explored on a subsample first.

The subclasses `Rough` and `Exact` say what the starts and moves are, and how they are judged.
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
# Log-likelihoods this close belong to the same maximum.
SAME = 0.02
# What a walker can still gain is taken to be at most so many times the gain of its last step.
_GAIN_BOUND = 8
# It gives up if it would then still trail the record by this much for each position.
_TRAILING = 3
# The walkers whose relatives are tried when climbs disagree.
_ELITE = 4


class Climber(ABC):
    """Walks uphill on one sample, and remembers where each order led."""

    # A move is taken if it seems to gain this much, which is negative where values are rough.
    least_gain: float
    # An order that is met again is explored again if its log-likelihood is now higher by this,
    # since its other parameters are then at another local maximum.
    other_maximum: float
    n_walkers: int

    def __init__(self, rows: Rows, layout: ParameterLayout) -> None:
        self.rows = rows
        self.layout = layout
        self.record = -np.inf
        self.trailing: float = _TRAILING * rows.n_slots
        # The log-likelihoods of maxima that need no more climbing.
        self.known: Array = np.zeros(0)
        self._loglik_when_left: dict[bytes, float] = {}
        self._next_order: dict[bytes, bytes] = {}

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
        """Return the best walkers on a subsample, if the sample is worth thinning."""

    def climb(self, walkers: Model) -> Model:
        """Move each walker uphill until it reaches a local maximum, or a path that is known."""
        active = np.arange(len(walkers.loglik))  # where in `ends` each moving walker belongs
        ends = walkers.take(active)
        while True:
            new = self._unseen(walkers)
            if not new.size:
                return ends
            walkers, active = walkers.take(new), active[new]
            moved = self.step(walkers)
            gain = moved.loglik - walkers.loglik
            ends.put(active[gain > 0], moved.take(gain > 0))

            changed = (moved.orders != walkers.orders).any(axis=(1, 2))
            best_case = moved.loglik + _GAIN_BOUND * gain
            rising = changed & (gain > self.least_gain) & self.within_reach(best_case)
            for before, after in zip(walkers.orders[rising], moved.orders[rising], strict=True):
                self._next_order[before.tobytes()] = after.tobytes()
            walkers, active = moved.take(rising), active[rising]

    def within_reach(self, values: Array) -> Array:
        """Flag the values that are within reach of the record."""
        return values > self.record - self.trailing

    def explore(self, thorough: bool) -> tuple[Model, Model]:
        """Return the best walkers, best first, and the local maxima that were met.

        Resamples search quickly, and real data `thorough`ly.
        """
        contenders = self.contenders(thorough)
        if contenders is not None:
            maxima = self.climb(self.fit(contenders))
            return self.polish(maxima), maxima

        rng = stream("search")
        starts = self.starts(thorough, rng)
        maxima = self.climb(starts)
        best = maxima.best(N_BEST)
        if not thorough and self.patience(best, self._arrivals(starts, best), thorough) == 0:
            return best, maxima

        best = self.polish(maxima)
        patience = self.patience(best, self._arrivals(starts, best), thorough)
        idle_rounds = 0
        while idle_rounds < patience:
            before = best.loglik[0]
            elite = Model.joined(best.best(), maxima).best(_ELITE)
            maxima = Model.joined(elite, self.climb(self.relatives(elite, rng)))
            best = self.polish(Model.joined(best, maxima))
            idle_rounds = idle_rounds + 1 if best.loglik[0] < before + SAME else 0
        return best, maxima

    def _arrivals(self, starts: Model, best: Model) -> int:
        """Count the starts whose climbs passed through the first of the `best`."""
        keys = [rho.tobytes() for rho in starts.orders]
        leader = best.orders[0].tobytes()
        for _ in range(4 * self.rows.n_slots):  # rough values can make a circle
            keys = [key if key == leader else self._next_order.get(key, b"") for key in keys]
        return keys.count(leader)

    def _unseen(self, walkers: Model) -> Array:
        """Return the numbers of the walkers that are somewhere new, and note their visit."""
        # In a mixture, the same orders can go with quite different groups.
        is_mixture = self.layout.n_groups > 1
        new = []
        for number, (rho, loglik) in enumerate(zip(walkers.orders, walkers.loglik, strict=True)):
            key = rho.tobytes()
            before = self._loglik_when_left.get(key)
            if before is None or loglik > before + self.other_maximum or is_mixture:
                self._loglik_when_left[key] = loglik
                new.append(number)
        at_known_maximum = (np.abs(walkers.loglik[new, None] - self.known) < SAME / 4).any(axis=1)
        return np.array(new, int)[~at_known_maximum]


def each_way(met: Model, n: int, within: float = np.inf) -> Model:
    """Return the best `n` that run with the leader, and the best `n` that run against it.

    An order and its near reverse are far apart, so that no climb leads from one to the other. A
    model runs against the leader if their centred coefficients have a negative inner product.
    """
    theta = met.layout.centred(met.parameters)[:, : met.layout.n_coefficients]
    against = theta @ theta[met.loglik.argmax()] < 0
    sides = [side for side in (~against, against) if side.any()]
    return Model.joined(*(met.take(side).best(n, within) for side in sides))
