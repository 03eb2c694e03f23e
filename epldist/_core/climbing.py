"""Climbing among the orders of one sample, many walkers at a time."""

import numpy as np

from .batch import Array, ByPosition
from .moves import combine_moves, greedy_orders, kick, move_gains, single_moves
from .profile import N_BEST
from .scout import Scout, Walkers, joined

# Single moves that each step screens: one that loses at this support may gain at its own.
_NEAR = 3


class Climber(Scout):
    """A scout that remembers where each order led, so that no path is walked twice."""

    def __init__(self, data: ByPosition) -> None:
        super().__init__(data)
        # Walkers move a position by at most this many stages; only the leader tries further.
        self._reach = 10 if self.n_items <= 30 else 5
        self._uphill: dict[bytes, bytes] = {}
        self._polished: set[tuple[bytes, bool]] = set()

    def start(self, orders: Array) -> Walkers:
        """Fit orders afresh, and replace each by the greedy order for its support."""
        theta = self.fit(orders, self.guess(orders), self.total * self.n_items * 0.02).theta
        walkers = self.fit(greedy_orders(self, theta), theta, 1.0)
        # Among many positions, building again gains more than single moves do.
        for _ in range(self.n_items // 40):
            again = self.fit(greedy_orders(self, walkers.theta), walkers.theta, 1.0)
            walkers = joined(walkers, again).take(
                np.arange(len(orders)) + len(orders) * (again.values > walkers.values)
            )
        return walkers

    def kicked(self, parents: Walkers, rng: np.random.Generator) -> Walkers:
        """Return a random relative of each walker."""
        orders = kick(parents.orders, rng)
        # Items that move to other stages take on the typical log-support of those stages.
        before, after = (self.counts[o] / self.total for o in (parents.orders, orders))
        shift = ((after - before) * (before @ parents.theta[:, :, None])).sum(axis=1)
        return self.fit(orders, parents.theta + shift, 1.0)

    def climb(self, walkers: Walkers) -> Walkers:
        """Move single positions uphill from each order, and return the new peaks."""
        source, target, rearranged = single_moves(self.n_items, self._reach)
        peaks = [walkers]
        while len((walkers := self._unseen(walkers)).values):
            orders, theta, before = walkers
            rows = np.arange(len(orders))
            gains = move_gains(self, orders, theta, self._reach)[:, source, target]
            near = orders[rows[:, None, None], rearranged[np.argsort(-gains)[:, :_NEAR]]]
            trials = np.concatenate(
                [combine_moves(orders, gains, self._reach)[:, None], near], axis=1
            )
            inverse = self.inverse(orders, theta)
            values, steps, promise = self.screen(trials, theta, inverse)
            best = rows, (values + promise).argmax(axis=1)
            moved = Walkers(trials[best], theta + steps[best], (values + promise)[best])
            # A small promise can be trusted; a large one is followed up.
            doubtful = np.flatnonzero(promise[best] > 1 + 0.1 * (self.record - moved.values))
            if doubtful.size:
                unsure = moved.take(doubtful)
                fitted = self.fit(unsure.orders, unsure.theta, 1.0, inverse[doubtful])
                moved.theta[doubtful], moved.values[doubtful] = fitted[1:]
            # The first trial is the order itself, freshly judged, if no move gains at its support.
            rising = (moved.orders != orders).any(axis=1) & (moved.values > before - 0.05)
            # One that trails by far, and gains slowly, does not catch up.
            rising &= moved.values + 8 * (moved.values - before) > self.record - 3 * self.n_items
            for old, new in zip(orders[rising], moved.orders[rising], strict=True):
                self._uphill[old.tobytes()] = new.tobytes()
            peaks += [moved.take(~rising | (moved.values == moved.values.max()))]
            walkers = moved.take(rising)
        return joined(*peaks)

    def polish(self, met: Walkers, most: int, deep: bool = False) -> Walkers:
        """Fit the best orders closely, and try `most` moves of the leader until none gains.

        The moves are screened by one step, or if `deep` are all fitted.
        """
        source, target, rearranged = single_moves(self.n_items)
        close = met.best(N_BEST + 2 if deep else 2)
        close = self.fit(close.orders, close.theta, 0.01).best(N_BEST + 2)
        while (key := (close.orders[0].tobytes(), deep)) not in self._polished:
            self._polished.add(key)
            rho, theta, moves = close.orders[:1], close.theta[:1], rearranged
            if most < len(source):
                gains = move_gains(self, rho, theta, self.n_items)[0, source, target]
                moves = moves[np.argsort(-gains)[:most]]
            trials, inverse = rho[:, moves], self.inverse(rho, theta)
            values, steps, promise = (part[0] for part in self.screen(trials, theta, inverse))
            # One step promises too little for a move that changes the support by much.
            kept = np.argsort(-values - 1.3 * promise)[: most if deep else N_BEST + 2]
            near = self.fit(trials[0, kept], theta + steps[kept], 0.01, inverse[kept * 0])
            if near.values.max() > close.values[0]:
                peak = self.climb(near.best(1)).best(1)
                near = joined(near, self.fit(peak.orders, peak.theta, 0.01))
            close = joined(close, near).best(N_BEST + 2)
        return close

    def arrivals(self, starts: Walkers, leader: Array) -> int:
        """Count the starts whose climbs passed through the `leader`."""

        def arrives(key: bytes) -> bool:
            # Rough values can make a circle, so the walk is bounded.
            for _ in range(4 * self.n_items):
                if key == leader.tobytes():
                    return True
                key = self._uphill.get(key, b"")
            return False

        return sum(arrives(rho.tobytes()) for rho in starts.orders)

    def _unseen(self, walkers: Walkers) -> Walkers:
        new = []
        for row, rho in enumerate(walkers.orders):
            if (key := rho.tobytes()) not in self._uphill:
                self._uphill[key] = b""
                new.append(row)
        return walkers.take(np.array(new, int))
