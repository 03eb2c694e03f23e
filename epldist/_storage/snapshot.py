"""The files of a finished result, in a folder or a zip, replaced so that a kill loses nothing.

A folder cannot be replaced in one step, but a file can. So a new result first arrives whole as one
zip inside the folder, and counts as the result for as long as it is there. Only then do the old
files go and the new ones come.
"""

import io
import json
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .._errors import InputError
from .damage import ARRAY_FILE, damaged, is_json
from .location import Location

Files = dict[str, bytes]

ROOT = "zarr.json"
# The root attribute that lists a result's own arrays. Release 1 wrote none.
OWN = "epldist_arrays"
# The one that lists its files, each with a checksum, so that other results have other root files.
# Releases 1 and 2 wrote none.
MANIFEST = "epldist_files"
_INCOMING = "incoming-result.zip"
_OUTGOING = "outgoing.json"


def attributes(location: Location) -> dict[str, Any] | None:
    """Return the root attributes of the epldist results here, or None if there are none."""
    packed = _packed(location)
    return location.attributes() if packed is None else location.ours(packed.get(ROOT))


def fingerprint(location: Location) -> bytes | None:
    """Return bytes that change whenever the result here is replaced."""
    packed = _packed(location)
    return location.read(ROOT) if packed is None else packed.get(ROOT)


def read_files(location: Location) -> Files:
    """Return a result's files, with any arrays of the same shapes that its user has added."""
    for _ in range(3):
        before = fingerprint(location)
        if (packed := _packed(location)) is not None:
            return {key: part for key, part in packed.items() if key != _OUTGOING}
        files = _unpacked(location)
        if fingerprint(location) == before:
            return files
    raise InputError(f"{location.name} keeps changing; read it when the saves to it have ended")


def listed(files: Files) -> Files:
    """Return a result's files, with a root file that lists the others."""
    root = json.loads(files[ROOT])
    root["attributes"][MANIFEST] = {k: zlib.crc32(part) for k, part in files.items() if k != ROOT}
    return files | {ROOT: json.dumps(root, indent=2).encode()}


def _unpacked(location: Location) -> Files:
    arrays = _arrays(location)
    own = _own(location, arrays)
    sizes = {dim: n for name in own for dim, n in arrays.get(name, {}).items()}
    names = [name for name, dims in arrays.items() if dims.items() <= (dims | sizes).items()]
    # Release 1 lists no arrays, so one without its metadata is known only by its files.
    if OWN not in (location.attributes() or {OWN}):
        names += [n for n in location.entries() if not is_json(location.read(f"{n}/{ROOT}"))]
    keys = [ROOT, *_keys(location, names)]
    with ThreadPoolExecutor(16) as pool:
        contents = pool.map(location.read, keys)
    return {key: part for key, part in zip(keys, contents, strict=True) if part is not None}


def write_files(location: Location, files: Files) -> None:
    """Replace the result here, and touch nothing that it did not write."""
    if location.is_zip:
        location.write("", _pack(files))
        return
    stale = json.loads((_packed(location) or {}).get(_OUTGOING, "null"))
    if stale is None:
        stale = _own(location, _arrays(location))
    names = {key.partition("/")[0] for key in files} - {ROOT}
    if taken := sorted(names & set(location.entries()) - set(stale)):
        raise InputError(
            f"{location.name} holds '{taken[0]}', which is not part of the result there and has "
            "the name of a variable; move it, or choose another store"
        )
    outgoing = json.dumps(sorted({*stale, *names})).encode()
    location.write(_INCOMING, _pack(files | {_OUTGOING: outgoing}))
    # The root file goes first and comes back last, so half a store never passes for whole.
    for key in [ROOT, *_keys(location, stale)]:
        location.remove(key)
    for key in sorted(files, key=lambda key: key == ROOT):
        location.write(key, files[key])
    location.remove(_INCOMING)


def _packed(location: Location) -> Files | None:
    content = location.read("" if location.is_zip else _INCOMING)
    if content is None and not location.is_zip:
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(content or b"")) as archive:
            return {key: archive.read(key) for key in archive.namelist()}
    except (zipfile.BadZipFile, zlib.error, EOFError):
        if location.is_zip and not (content or b"").startswith(b"PK"):
            return {}
        raise damaged(location, location.name if location.is_zip else _INCOMING) from None


def _pack(files: Files) -> bytes:
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for key, part in files.items():
            archive.writestr(key, part, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def _arrays(location: Location) -> dict[str, dict[str, int]]:
    """Return the sizes, by dimension, of each labelled array directly in the folder."""
    found = {}
    for name in location.entries():
        try:
            metadata = json.loads(location.read(f"{name}/{ROOT}") or b"")
            dims = metadata.get("dimension_names") or []
            found[name] = dict(zip(dims, metadata["shape"], strict=True))
        except (ValueError, KeyError, AttributeError):  # a file, a group or a bare array
            continue
    return found


def _own(location: Location, arrays: dict[str, dict[str, int]]) -> list[str]:
    attrs = location.attributes()
    return [] if attrs is None else list(attrs.get(OWN, arrays))


def _keys(location: Location, names: list[str]) -> list[str]:
    return [key for name in names for key in location.files(name) if ARRAY_FILE.fullmatch(key)]
