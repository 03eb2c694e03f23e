"""Settings of the process under which the core runs fast and gives the same bits everywhere."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits = ExitStack()
_users = 0
# Below the size from which glibc maps a block apart from the heap.
_PIECE_BYTES = 120_000
_ROOM_BYTES = 48_000_000


@contextmanager
def tuned() -> Iterator[None]:
    """Hold BLAS to one thread, whose sums repeat to the last bit, and keep freed memory at hand.

    Both end with the block, since the process may be a notebook or a worker that others share.
    """
    global _users
    fence = _make_room()
    with _lock:
        if _users == 0:
            _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        del fence
        with _lock:
            _users -= 1
            if _users == 0:
                _limits.close()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def _make_room() -> object:
    """Leave a hole in this thread's heap, and return the block that keeps it from being trimmed.

    glibc returns freed arrays to the system, and faulting their pages back in makes a replicate
    twice as slow. Its settings cannot be read, and so not restored; a hole needs none.
    """
    return [np.empty(_PIECE_BYTES, np.uint8) for _ in range(_ROOM_BYTES // _PIECE_BYTES)][-1]
