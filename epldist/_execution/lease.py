"""One writer a store: two that share a Zarr chunk lose each other's data in silence.

Object stores have no locks, so the writer keeps renewing a small file. Another run refuses while
that file changes, and takes over once it has stopped. The writer looks before each write that the
file is still its own, so a run that was taken for dead stops instead of writing.
"""

import json
import logging
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from typing import Any

import psutil

from .._errors import InputError, RunError, printable
from .location import Location

FOLDER = "lock"
# An empty Zarr group, so that tools which list the store find nothing strange in it.
_KEY = f"{FOLDER}/zarr.json"
_BEAT_SECONDS = 2.0
_EXPIRY_SECONDS = 15.0


def _machine() -> str:
    """Name the set of processes whose ids this one can look up."""
    namespace = ""
    with suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace}"


class Lease:
    """The right to write to a store, for the length of a ``with`` block."""

    def __init__(self, location: Location) -> None:
        self._location = location
        self._holder = {
            "token": uuid.uuid4().hex,
            "machine": _machine(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
        }
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._keep, daemon=True)

    def __enter__(self) -> "Lease":
        with self._location.access("write to"):
            if (other := self._read()) and self._is_alive(other):
                raise self._in_use(other)
            began = time.monotonic()
            self._renew()
            # Of two runs that start together, the later write stands.
            time.sleep(0.1 + 2 * min(time.monotonic() - began, 1))
            if not self._is_mine(other := self._read()):
                raise self._in_use(other)
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop.set()
        self._thread.join(_EXPIRY_SECONDS)
        with suppress(Exception):  # a lease left behind expires, and must not hide the real error
            if self._is_mine(self._read()):
                self._location.remove(FOLDER)

    def confirm(self) -> None:
        """Raise unless this run still holds the store."""
        if not self._is_mine(self._read()):
            raise RunError(f"another run has taken over {self._location.name}, so this one stopped")

    def _read(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self._location.read(_KEY) or b"")["attributes"])
        except (ValueError, KeyError, TypeError):
            return {}

    def _is_mine(self, holder: dict[str, Any]) -> bool:
        return holder.get("token") == self._holder["token"]

    def _renew(self) -> None:
        self._location.write_group(FOLDER, self._holder | {"beat": time.time()})

    def _keep(self) -> None:
        while not self._stop.wait(_BEAT_SECONDS):
            with suppress(
                Exception
            ):  # the next write of results meets the same fault, and reports it
                if not self._is_mine(self._read()):
                    return
                self._renew()

    def _is_alive(self, other: dict[str, Any]) -> bool:
        if other.get("machine") == self._holder["machine"]:
            try:
                process = psutil.Process(other["pid"])
                if (
                    abs(process.create_time() - other["started"]) > 2
                    or process.status() == psutil.STATUS_ZOMBIE
                ):
                    return False
                # A notebook outlives a run that failed to give its lease back.
                recent = time.time() < other["beat"] + _EXPIRY_SECONDS
                return bool(recent or process.status() == psutil.STATUS_STOPPED)
            except psutil.NoSuchProcess:
                return False
        # Clocks differ between machines, so watch for a change rather than read the time.
        logging.getLogger("epldist").warning(
            "waiting %g s to see whether the store's last run is still alive", _EXPIRY_SECONDS
        )
        deadline = time.monotonic() + _EXPIRY_SECONDS
        while time.monotonic() < deadline:
            time.sleep(_BEAT_SECONDS / 4)
            if (now := self._read()) != other:
                return bool(now)
        return False

    def _in_use(self, other: dict[str, Any]) -> InputError:
        host = printable(str(other.get("machine", "")).partition(" ")[0])
        return InputError(
            f"{self._location.name} is in use by another run (process "
            f"{printable(other.get('pid'))} on {host}); "
            "wait for it to end, or choose another store"
        )
