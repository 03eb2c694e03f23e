"""Progress on standard error: a bar on a terminal or in a notebook, and plain lines in a log."""

import sys
import time

from tqdm import tqdm

_QUIET_SECONDS = 2
_LINE_SECONDS = 10


class Progress:
    """Counts finished work. Work that ends within two seconds shows nothing.

    Where units differ in cost, `cost` is their total, and the time left follows it.
    """

    def __init__(self, total: int, unit: str, show: bool, cost: float | None = None) -> None:
        self._total, self.unit, self._done = total, unit, 0
        self._cost, self._spent = cost or total, 0.0
        self._start = time.monotonic()
        self._next_line = _QUIET_SECONDS
        live = show and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self._lines = show and not live
        self._bar = tqdm(
            total=1000,
            bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} left",
            delay=_QUIET_SECONDS,
            smoothing=0,
            disable=not live,
        )

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        self._bar.close()

    def advance(self, n: int, cost: float | None = None) -> None:
        """Record `n` more units as done."""
        self._done += n
        self._spent += cost or n
        share = min(1, self._spent / self._cost)
        count = f"{self._done:,}/{self._total:,} {self.unit}"
        self._bar.set_description_str(count, refresh=False)
        self._bar.update(round(1000 * share) - self._bar.n)
        elapsed = time.monotonic() - self._start
        last = self._done == self._total and self._next_line > _QUIET_SECONDS
        if self._lines and (elapsed >= self._next_line or last):
            self._next_line = int(elapsed) + _LINE_SECONDS
            spent, left = map(tqdm.format_interval, (elapsed, elapsed * (1 / share - 1)))
            print(f"{count}, {spent} elapsed, about {left} left", file=sys.stderr, flush=True)
