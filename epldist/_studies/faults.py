"""What goes wrong in a user's function: its errors, with the user's own line, and its warnings."""

import contextvars
import linecache
import threading
import traceback
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

from .._analyses.plugins import is_installed
from .._errors import InputError
from .._storage.damage import FAILED
from .common import Record

_PACKAGE = Path(__file__).parents[1]
_counts: contextvars.ContextVar[Counter[tuple[str, str]] | None] = contextvars.ContextVar(
    "warnings", default=None
)
_lock, _filters, _n_counting = threading.Lock(), ExitStack(), 0


def failure(message: str, kind: str | None = None) -> Record:
    """Return the record of a data set that failed. Failures of one `kind` are alike."""
    text = message.encode(errors="backslashreplace").decode()
    return {"status": FAILED, "error": text, "kind": kind or text}


class _Line(NamedTuple):
    function: str
    file: str
    number: int


def failure_of(error: BaseException) -> Record:
    """Return the record of an error that was raised."""
    return failure_at(traceback.walk_tb(error.__traceback__), error)


def failure_at(steps: Iterable[tuple[FrameType, int]], error: BaseException) -> Record:
    """Return the record of an error, placed at the last line of the user's own among some calls."""
    lines = [_line(*step) for step in steps]
    is_ours = [Path(line.file).is_relative_to(_PACKAGE) for line in lines]
    others = [line for n, line in enumerate(lines) if any(is_ours[:n]) and not is_ours[n]]
    # Where the user's own package is installed, the line that we called stands in.
    own = [line for line in others if not _is_installed(line.file)] or others[:1]
    line, name = (own or lines)[-1], type(error).__name__
    place = f"in {line.function}, {Path(line.file).name} line {line.number}"
    if not own and isinstance(error, InputError):  # it is about what the user's function returned
        return failure(error.args[0], place)
    return failure(f"{name}: {str(error)[:1000]} ({place})", f"{name} {place}") | {"line": line}


def _line(frame: FrameType, number: int) -> _Line:
    file = frame.f_code.co_filename
    if file.startswith("<"):  # code that was sent to a worker loses its file's name
        file = frame.f_globals.get("__file__") or file
    return _Line(frame.f_code.co_name, file, number)


def with_source(record: Record) -> Record:
    """Add the text of a failure's line, which a worker on another machine could not read."""
    if "line" not in record:
        return record
    _, file, number = record["line"]
    linecache.checkcache(file)
    text = linecache.getline(file, number).strip()[:200]
    return failure(f"{record['error'][:-1]}: {text})") if text else record


def _is_installed(file: str) -> bool:
    # Compiled extensions give paths within their own source, such as numpy/random/_generator.pyx.
    return (
        is_installed(file) or file.startswith("<frozen") or file.endswith((".pyx", ".pxi", ".pxd"))
    )


@contextmanager
def counting_warnings() -> Iterator[Counter[tuple[str, str]]]:
    """Count this thread's warnings by their category and message, in place of showing them.

    Python's filters are shared by all threads, so they are set by the first and put back by the
    last. They let every warning through, so that no count depends on what ran before.
    """
    global _n_counting
    with _lock:
        if _n_counting == 0:
            _filters.enter_context(warnings.catch_warnings(action="always"))
            warnings.showwarning = _counted_or(warnings.showwarning)
        _n_counting += 1
    token = _counts.set(counts := Counter[tuple[str, str]]())
    try:
        yield counts
    finally:
        _counts.reset(token)
        with _lock:
            _n_counting -= 1
            if _n_counting == 0:
                _filters.close()


def _counted_or(show: Any) -> Any:
    def count(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if (counts := _counts.get()) is None:
            show(message, category, *place, **more)
        elif category is not ResourceWarning:  # that comes whenever memory happens to be freed
            counts[category.__name__, str(message)[:200]] += 1

    return count
