"""Which code produced a result."""

import hashlib
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

from .._version import __version__


@cache
def build() -> str:
    """Return the version with a digest of the source, which tells two checkouts apart."""
    root = Path(__file__).parent.parent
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
