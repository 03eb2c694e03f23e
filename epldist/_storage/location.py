"""A place for results: a local path or any fsspec URL."""

import errno
import json
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import fsspec
import zarr
from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import Store

from .._errors import InputError, RunError, printable, shown
from .._results.variables import NEWEST_FORMAT

Url = str | os.PathLike[str]

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# What s3fs makes of a server's own faults; 121 is EREMOTEIO, which only Linux names.
_OUT_OF_ORDER = (errno.EIO, errno.EBUSY, errno.ETIMEDOUT, 121)
_OUT_OF_REACH = ("ConnectionError", "TimeoutError", "HTTPClientError", "ClientConnectionError")
_ATTEMPTS = 3
# Another process, or another filesystem object in this one, may have changed the store.
_UNCACHED = {"use_listings_cache": False}


class _LiteralStore(zarr.storage.FsspecStore):
    """Zarr deletes emptied chunks through fsspec's ``rm``, which takes a name for a pattern."""

    async def delete(self, key: str) -> None:
        with suppress(FileNotFoundError):
            await self.fs._rm_file(f"{self.path}/{key}")

    async def delete_dir(self, prefix: str) -> None:
        await Store.delete_dir(self, prefix)  # one key at a time


class Location:
    """Small files, and the Zarr store, under one URL. No name is ever a pattern."""

    def __init__(self, url: Url) -> None:
        if not isinstance(url, str | os.PathLike) or not os.fspath(url):
            raise InputError(f"a store is a path or a URL, got {shown(url)}")
        self.url = os.fspath(url)
        self.name = printable(self.url)
        try:
            if "://" in self.url:
                self.fs, self.path = fsspec.core.url_to_fs(self.url, **_UNCACHED)
            else:
                self.fs = LocalFileSystem()
                self.path = Path(self.url).expanduser().absolute().as_posix()
        except ImportError as error:
            remedy = "install epldist's s3 extra, or s3fs" if self.url.startswith("s3") else error
            raise InputError(f"{self.name}: no driver for this kind of URL; {remedy}") from None
        except ValueError as error:
            raise InputError(
                f"{self.name}: {error}; give a path, or a URL such as s3://bucket/name"
            ) from None
        self.path = self.path.rstrip("/")
        self.is_local = isinstance(self.fs, LocalFileSystem)
        self.is_zip = self.path.lower().endswith(".zip")

    def zarr_store(self, read_only: bool = False) -> Store:
        """Return the store that Zarr and xarray take."""
        if self.is_local:
            return zarr.storage.LocalStore(self.path, read_only=read_only)
        return _LiteralStore.from_url(self.url, _UNCACHED, read_only=read_only)

    def read(self, key: str = "") -> bytes | None:
        """Return a file's bytes, or None if there is no such file."""
        try:
            return bytes(self.fs.cat_file(self._at(key)))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, content: bytes) -> None:
        """Replace a file in one step, as object stores do by themselves."""
        if not self.is_local:
            self.fs.pipe_file(self._at(key), content)
            return
        target = Path(self._at(key))
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f"{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(content)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)

    def create(self, key: str, content: bytes) -> bool:
        """Write a file only if there is none, and say whether this call was the one that did."""
        if not self.is_local:
            return self._create_object(key, content)
        Path(self._at(key)).parent.mkdir(parents=True, exist_ok=True)
        try:
            with Path(self._at(key)).open("xb") as file:
                file.write(content)
        except FileExistsError:
            return False
        except FileNotFoundError:  # another writer has just removed the empty folder
            return self.create(key, content)
        except OSError:
            self.remove(key)
            raise
        return True

    def _create_object(self, key: str, content: bytes) -> bool:
        """Create a file in a bucket. The `content` must be this caller's alone.

        Servers have several errors for a lost race, and give the same ones when our own write is
        sent again after its reply was lost. So after any error, what is there decides.
        """
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                self.fs.pipe_file(self._at(key), content, mode="create")
                return True
            except OSError as error:
                if (found := self.read(key)) is not None:
                    return found == content
                if error.errno == errno.ENOSYS:  # the server says that it has no such condition
                    break
                if not attempts_left or isinstance(error, FileNotFoundError | PermissionError):
                    raise
        self.write(key, content)
        time.sleep(2)  # of two such writes, the later stands
        return self.read(key) == content

    def write_group(self, folder: str, attributes: dict[str, Any]) -> None:
        """Write one Zarr group's metadata, and not, as Zarr would, its parents' too."""
        self.write(f"{folder}/zarr.json".lstrip("/"), group_metadata(attributes))

    def remove(self, key: str) -> None:
        """Delete one file, if it is there, and the folders that this leaves empty."""
        with suppress(FileNotFoundError):
            self.fs.rm_file(self._at(key))
        if self.is_local:
            with suppress(OSError):
                for folder in Path(key).parents[:-1]:
                    Path(self.path, folder).rmdir()

    def files(self, folder: str) -> list[str]:
        """List the keys of all files below a folder."""
        start = len(self.fs._strip_protocol(self.path)) + 1
        return [path[start:] for path in self.fs.find(self._at(folder)) if path[-1] != "/"]

    def entries(self) -> list[str]:
        """List what is here, less the leftovers of a killed write. A plain file lists itself."""
        try:
            paths = self.fs.ls(self.path, detail=False)
        except FileNotFoundError:
            return []
        names = [path.rstrip("/").rpartition("/")[2] for path in paths if not path.endswith("/")]
        return [name for name in names if not name.endswith(".partial") and name != "lost+found"]

    def attributes(self) -> dict[str, Any] | None:
        """Return the root attributes of the epldist results here, or None if there are none."""
        return self.ours(self.read("zarr.json"))

    def ours(self, metadata: bytes | None) -> dict[str, Any] | None:
        """Parse a root ``zarr.json``, and refuse a format that this release does not know."""
        try:
            attrs = json.loads(metadata or b"")["attributes"]
            version, _ = attrs["format_version"], attrs["epldist_version"]
        except (ValueError, KeyError, TypeError):
            return None
        if version not in range(1, NEWEST_FORMAT + 1):
            raise InputError(
                f"{self.name} has store format {shown(version)}, and this epldist reads formats "
                "up to "
                f"{NEWEST_FORMAT}; upgrade epldist"
            )
        return dict(attrs)

    @contextmanager
    def access(self, verb: str, working: bool = False) -> Iterator[None]:
        """Turn a failure of storage into a line: bad input, unless it may pass or work is on."""
        try:
            yield
        except (InputError, RunError):
            raise
        except Exception as error:  # every filesystem, and every codec, has errors of its own
            cause = printable(
                getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
            )
            if getattr(error, "errno", None) in _FULL:
                raise RunError(f"cannot {verb} {self.name} ({cause}); free some space") from error
            kind = RunError if working or (not self.is_local and _may_pass(error)) else InputError
            raise kind(
                f"cannot {verb} {self.name} ({cause}); check the location and your access to it"
            ) from error

    def _at(self, key: str) -> str:
        return f"{self.path}/{key}" if key else self.path


def _may_pass(error: Exception) -> bool:
    """Say whether a server was out of reach or out of order, as opposed to refusing us."""
    if getattr(error, "errno", None) in _OUT_OF_ORDER:
        return True
    # Those of botocore and aiohttp are known by name, since neither need be installed.
    return any(kind.__name__ in _OUT_OF_REACH for kind in type(error).__mro__)


def group_metadata(attributes: dict[str, Any]) -> bytes:
    """Return the ``zarr.json`` of a group."""
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    return json.dumps(group, indent=2).encode()
