"""Settings of the process under which the core runs fast and gives the same bits everywhere."""

import ctypes
import platform
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits = ExitStack()
_users = 0


@contextmanager
def tuned() -> Iterator[None]:
    """Hold BLAS to one thread while any task runs; threaded sums differ in their last bits."""
    global _users
    with _lock:
        if _users == 0:
            _keep_freed_memory()
            _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limits.close()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _keep_freed_memory() -> None:
    # Dask starts workers with glibc set to return every freed array to the system, and faulting the
    # pages back in makes a replicate two to three times slower. These are the ceilings that glibc's
    # own adaptive thresholds reach, so a process holds on to 64 MB at most.
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        m_trim_threshold, m_mmap_threshold = -1, -3
        mallopt(m_mmap_threshold, 32 << 20)
        mallopt(m_trim_threshold, 64 << 20)
