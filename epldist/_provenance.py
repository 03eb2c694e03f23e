"""Which code produced a result."""

import hashlib
import logging
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

from ._version import __version__


@cache
def build() -> str:
    """Return the version with a digest of the source, which tells two checkouts apart."""
    root = Path(__file__).parent
    digest = hashlib.sha256()
    for path in sorted(root.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:8]}"


@cache
def versions() -> dict[str, str]:
    """Return the attributes that record the software."""
    libraries = {name: version(name) for name in ("numpy", "scipy", "dask", "xarray", "zarr")}
    found = {"epldist": __version__, "python": platform.python_version(), **libraries}
    return {f"{name}_version": value for name, value in found.items()} | {"epldist_build": build()}


class Computers:
    """The software of the processes that computed a result, which need not be this one's."""

    # These decide the values; Dask, xarray and Zarr only move them.
    _KEYS = ("python_version", "numpy_version", "scipy_version")

    def __init__(self) -> None:
        self.seen: list[dict[str, str]] = []

    def add(self, theirs: dict[str, str] | None) -> bool:
        """Note a process's versions, warn if they are not ours, and say whether they are new."""
        if (
            theirs is None
            or (found := versions() | {k: theirs[k] for k in self._KEYS}) in self.seen
        ):
            return False
        self.seen.append(found)
        if others := [key for key in self._KEYS[1:] if found[key] != versions()[key]]:
            logging.getLogger("epldist").warning(
                "a worker computes with %s, but this process has %s; the last digits, and random "
                "draws, can differ from a local run's. The results record both",
                *(
                    " and ".join(f"{key.removesuffix('_version')} {side[key]}" for key in others)
                    for side in (found, versions())
                ),
            )
        return True
