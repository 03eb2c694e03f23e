"""Messages from a task that is still running to the driver, wherever the task runs."""

from __future__ import annotations

import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client, Worker

_listeners: dict[str, Callable[[Any], None]] = {}


@contextmanager
def listening(listener: Callable[[Any], None]) -> Iterator[str]:
    """Yield the name of a new topic, whose messages go to `listener`."""
    _listeners[topic := f"epldist-{uuid.uuid4().hex}"] = listener
    try:
        yield topic
    finally:
        del _listeners[topic]


@contextmanager
def relayed(client: Client, topic: str | None) -> Iterator[None]:
    """Have a cluster pass on what its workers say on a topic."""
    if topic is not None:
        listener = _listeners[topic]
        client.subscribe_topic(topic, lambda event: listener(event[1]))
    try:
        yield
    finally:
        if topic is not None:
            with suppress(Exception):  # a lost scheduler is reported by the run itself
                client.unsubscribe_topic(topic)


def this_worker() -> Worker | None:
    """Return the Dask worker whose task this thread runs, if any."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].get_worker()
    return None


def sender(topic: str | None) -> Callable[[Any], None]:
    """Return what sends this task's messages, from any thread. They must be plain values."""
    if topic in _listeners:
        return _listeners[topic]
    if topic is None or (worker := this_worker()) is None:
        return lambda message: None
    return lambda message: worker.log_event(topic, message)
