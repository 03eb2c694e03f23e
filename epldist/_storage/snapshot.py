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

from .._errors import InputError, counted, printable
from .damage import ARRAY_FILE, damaged, is_json
from .location import Location

Files = dict[str, bytes]

ROOT = "zarr.json"
# The root attribute that lists a result's own arrays. Release 1 wrote none.
OWN = "epldist_arrays"
# The one that lists its files, each with a checksum, so that other results have other root files.
# Releases 1 and 2 wrote none, and release 3 none for the root file itself.
MANIFEST = "epldist_files"
_INCOMING = "incoming-result.zip"
_OUTGOING = "outgoing.json"
# A wrong byte in a header can also read as an unknown compression, a password or a bad offset.
_BAD_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)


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
    attrs = root["attributes"]
    attrs[MANIFEST] = {key: zlib.crc32(part) for key, part in files.items() if key != ROOT}
    attrs[MANIFEST][ROOT] = _root_checksum(attrs)
    return files | {ROOT: json.dumps(root, indent=2).encode()}


def verify(location: Location, files: Files, attrs: dict[str, Any]) -> None:
    """Refuse a result whose files are not those that were saved, if it has a list of them."""
    manifest = attrs.get(MANIFEST, {})
    if ROOT in manifest and manifest[ROOT] != _root_checksum(attrs):
        raise _changed(location, [ROOT])
    for key in manifest:
        if not files.get(key):
            raise damaged(location, key)
    changed = [key for key in manifest if key != ROOT and zlib.crc32(files[key]) != manifest[key]]
    if changed:
        raise _changed(location, changed)
    # A chunk that equals the fill value has no file, so Zarr would read any that is put there.
    own = _listed_arrays(attrs)
    for key in sorted(files.keys() - manifest.keys()):
        if ARRAY_FILE.fullmatch(key) and key.partition("/")[0] in own:
            raise InputError(
                f"{location.name} holds '{printable(key)}', which was not saved with it, so it "
                "comes from another save or a later edit; remove that file"
            )


def _root_checksum(attrs: dict[str, Any]) -> int:
    """Return the checksum of the list of files, and of the attributes that were saved with it.

    Those stand before the list, and any that a user adds come after it. xarray rewrites the root
    file when it adds an array, and moves its own "coordinates", so the bytes would not do.
    """
    names = list(attrs)
    saved = {name: attrs[name] for name in names[: names.index(MANIFEST)] if name != "coordinates"}
    others = {key: checksum for key, checksum in attrs[MANIFEST].items() if key != ROOT}
    return zlib.crc32(json.dumps([saved, others], sort_keys=True).encode())


def _changed(location: Location, keys: list[str]) -> InputError:
    others = f" (and {counted(len(keys) - 1, 'other file')})" if keys[1:] else ""
    return InputError(
        f"{location.name} has changed since it was saved: '{printable(keys[0])}'{others} does not "
        f"match its checksum in the root {ROOT}, so a file is damaged, edited or from another "
        "save; copy or compute the result again, or, to keep an edit of your own, open it with "
        "xarray.open_zarr and write it with save_results"
    )


def _listed_arrays(attrs: dict[str, Any]) -> set[str]:
    return {key.partition("/")[0] for key in attrs.get(MANIFEST, ())} - {ROOT}


def _unpacked(location: Location) -> Files:
    arrays = _arrays(location)
    own = _own(location, arrays)
    sizes = {dim: n for name in own for dim, n in arrays.get(name, {}).items()}
    names = [name for name, dims in arrays.items() if dims.items() <= (dims | sizes).items()]
    # Release 1 lists no arrays, so one without its metadata is known only by its files.
    if OWN not in (location.attributes() or {OWN}):
        names += [n for n in location.entries() if not is_json(location.read(f"{n}/{ROOT}"))]
    # Metadata from another save can give other sizes, and must not make sound arrays seem lost.
    saved = _listed_arrays(location.attributes() or {}) & set(location.entries())
    keys = [ROOT, *_keys(location, sorted({*names, *saved}))]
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
    name = location.name if location.is_zip else _INCOMING
    try:
        archive = zipfile.ZipFile(io.BytesIO(content or b""))
    except _BAD_ZIP:
        if location.is_zip and not (content or b"").startswith(b"PK"):
            return {}
        raise damaged(location, name) from None
    files = {}
    for key in archive.namelist():
        try:
            files[key] = archive.read(key)
        except _BAD_ZIP:
            holder = name if location.is_zip else f"{location.name}/{name}"
            raise InputError(
                f"{holder} is damaged: '{printable(key)}' in it cannot be unpacked as it was "
                "saved; copy or compute the result again"
            ) from None
    return files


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
