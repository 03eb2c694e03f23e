"""One writer a store: two that share a Zarr chunk lose each other's data in silence.

Object stores have no locks, but can create a file on condition that there is none. The writer
creates a small file and keeps renewing it. Another run refuses while that file changes, and takes
over once it has stopped. The writer looks before each write that the file is still its own, so a
run that was taken for dead stops instead of writing.
"""

import hashlib
import json
import logging
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from .._errors import InputError, RunError, printable
from .location import Location, group_metadata

FOLDER = "lock"
# An empty Zarr group, so that tools which list the store find nothing strange in it.
_KEY = f"{FOLDER}/zarr.json"
_BEAT_SECONDS = 2.0
_EXPIRY_SECONDS = 15.0
# The tokens of this process's leases. A notebook outlives a run that could not give its own back.
_held: set[str] = set()


def _machine() -> str:
    """Name the set of processes whose ids this one can look up."""
    # Two hosts can share a name and the number of a namespace, but not the random id of a boot.
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        boot += os.readlink("/proc/self/ns/pid")
    except OSError:
        boot = f"{uuid.getnode():x}-{psutil.boot_time():.0f}"
    return f"{socket.gethostname()} {boot}"


class Lease:
    """The right to write to a store, for the length of a ``with`` block."""

    def __init__(self, location: Location) -> None:
        self._location, self._token = location, uuid.uuid4().hex
        self._holder = {
            "token": self._token,
            "machine": _machine(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
        }
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._keep, daemon=True)

    def __enter__(self) -> "Lease":
        _held.add(self._token)
        try:
            with self._location.access("write to"):
                self._take()
        except BaseException:
            _held.discard(self._token)
            raise
        self._thread.start()
        return self

    def _take(self) -> None:
        key = _KEY
        while not self._location.create(key, self._content()):
            if self._location.read(key) is None:  # given back just now
                continue
            other = self._read(key)
            if self._is_alive(other):
                raise self._in_use(other or self._read())
            # Of all the runs that find this holder dead, one gets to create the next claim.
            claim = f"{key} {other.get('token')}".encode()
            key = f"{FOLDER}/{hashlib.sha256(claim).hexdigest()[:16]}.claim"
            key = _KEY if self._location.read(_KEY) is None else key
        if key != _KEY:
            self._renew()

    def __exit__(self, *exception: object) -> None:
        self._stop.set()
        self._thread.join(_EXPIRY_SECONDS)
        with suppress(Exception):  # a lease left behind expires, and must not hide the real error
            if self._is_mine(self._read()):
                claims = [key for key in self._location.files(FOLDER) if key.endswith(".claim")]
                for key in [*claims, _KEY]:
                    self._location.remove(key)
        _held.discard(self._token)

    def confirm(self) -> None:
        """Raise unless this run still holds the store."""
        if not self._is_mine(self._read()):
            raise RunError(f"another run has taken over {self._location.name}, so this one stopped")

    def _read(self, key: str = _KEY) -> dict[str, Any]:
        try:
            return dict(json.loads(self._location.read(key) or b"")["attributes"])
        except (ValueError, KeyError, TypeError):
            return {}

    def _is_mine(self, holder: dict[str, Any]) -> bool:
        return holder.get("token") == self._holder["token"]

    def _content(self) -> bytes:
        return group_metadata(self._holder | {"beat": time.time()})

    def _renew(self) -> None:
        self._location.write(_KEY, self._content())

    def _keep(self) -> None:
        while not self._stop.wait(_BEAT_SECONDS):
            # The next write of results meets the same fault, and reports it.
            with suppress(Exception):
                if not self._is_mine(self._read()):
                    return
                self._renew()

    def _is_alive(self, other: dict[str, Any]) -> bool:
        if other.get("machine") == self._holder["machine"]:
            if other["pid"] == os.getpid():
                return other["token"] in _held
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
        before, deadline = self._read(), time.monotonic() + _EXPIRY_SECONDS
        while time.monotonic() < deadline:
            time.sleep(_BEAT_SECONDS / 4)
            if (now := self._read()) != before:
                return bool(now)
        return False

    def _in_use(self, other: dict[str, Any]) -> InputError:
        host = printable(str(other.get("machine", "")).partition(" ")[0])
        return InputError(
            f"{self._location.name} is in use by another run (process "
            f"{printable(other.get('pid'))} on {host}); "
            "wait for it to end, or choose another store"
        )
