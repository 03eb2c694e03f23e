"""Progress on standard error: a bar on a terminal or in a notebook, and plain lines in a log."""

import contextvars
import math
import sys
import threading
import time

from tqdm import tqdm

_QUIET_SECONDS, _LINE_SECONDS, _LONG_SECONDS = 2, 10, 600
# Until so long after the first result, the workers' start-up makes short work look long.
_SETTLED_SECONDS = 10
_current: contextvars.ContextVar["Progress | None"] = contextvars.ContextVar("bar", default=None)
# Work within a task shows nothing, and sends no tasks of its own to a cluster.
in_a_task = contextvars.ContextVar("in_a_task", default=False)


class Progress:
    """Shows work that lasts over two seconds, even while none of its units ends.

    With a `total` it gives the time left, and with none what has been counted so far.
    `remedy` is what shortens work of over ten minutes.
    """

    def __init__(self, total: int | None, unit: str, show: bool, remedy: str = "") -> None:
        self._total = total
        self.unit = unit
        self._remedy = remedy
        self._show = show and not in_a_task.get()
        self._share, self._done = 0.0, 0
        self._start, self._next_line = time.monotonic(), _QUIET_SECONDS
        # The time that was spent at work, as opposed to waiting for workers, began here.
        self._at_work, self._share_before = self._start, 0.0
        self._first_result = math.inf
        self._live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._bar: tqdm | None = None
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> "Progress":
        self._token = _current.set(self)
        if self._show:
            self._thread.start()
        return self

    def __exit__(self, kind: object, *exception: object) -> None:
        _current.reset(self._token)
        self._ended.set()
        if self._show:
            self._thread.join()
        if self._show and kind is None and time.monotonic() - self._start >= _QUIET_SECONDS:
            self._draw(last=True)
        if self._bar is not None:
            self._bar.close()

    def advance(self, n: int, share: float | None = None) -> None:
        """Record `n` more units as done and, where they differ in cost, the `share` of it all."""
        self._done += n
        self._first_result = min(self._first_result, time.monotonic())
        if self._total:
            self._share = self._done / self._total if share is None else share

    def restart_clock(self) -> None:
        """Judge the time left only by what happens from now on."""
        self._at_work, self._share_before = time.monotonic(), self._share

    def expect(self, seconds: float) -> None:
        """Say, once, that the work will be long."""
        if self._show and self._remedy and seconds > _LONG_SECONDS:
            length = (
                f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.0f} hours"
            )
            tqdm.write(f"This may take about {length}. {self._remedy}", file=sys.stderr)
            self._remedy = ""

    def _watch(self) -> None:
        while not self._ended.wait(0.25):
            if time.monotonic() - self._start >= _QUIET_SECONDS:
                self._draw()

    def _draw(self, last: bool = False) -> None:
        elapsed = time.monotonic() - self._start
        count = f"{self._done:,} " if self._done else ""
        if self._total:
            count = f"{self._done:,}/{self._total:,} "
        text = f"{count}{self.unit}, {tqdm.format_interval(elapsed)} elapsed"
        share, at_work = self._share, time.monotonic() - self._at_work
        if share > self._share_before:
            left = at_work * (1 - share) / (share - self._share_before)
            if min(at_work, time.monotonic() - self._first_result) >= _SETTLED_SECONDS:
                self.expect(left)
            text += f", about {tqdm.format_interval(left)} left"
        if self._live:
            layout = "{percentage:3.0f}%|{bar}| {desc}" if self._total else "{desc}"
            self._bar = tqdm(total=1, bar_format=layout) if self._bar is None else self._bar
            self._bar.n = share
            self._bar.set_description_str(text)
        elif last or elapsed >= self._next_line:
            print(text, file=sys.stderr, flush=True)
        if elapsed >= self._next_line:
            self._next_line = int(elapsed) + _LINE_SECONDS


def waiting() -> None:
    """Keep time without workers out of the forecast of whatever progress this thread shows."""
    if bar := _current.get():
        bar.restart_clock()


def count(n: int, unit: str) -> None:
    """Add to whatever progress this thread shows."""
    if bar := _current.get():
        bar.unit = unit
        bar.advance(n)
