"""Telling a file's format, and handing it to that format's reader."""

import bz2
import lzma
import re
import zlib
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

from ..._data.ballots import Ballots
from ..._errors import InputError
from ..source import decode
from ..tables.table import Table, find_table
from .abif import is_abif, parse_abif
from .blt import is_blt, parse_blt
from .cvotes import is_cvotes, parse_cvotes
from .delimited import parse_delimited
from .frames import read_frame
from .preflib import is_preflib, parse_preflib
from .records import is_json, parse_json
from .vendors import refuse_vendors
from .workbook import parse_workbook

_FRAMES = {
    "Parquet": rb"PAR1[\x00-\x1f]",
    "Stata": rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "R": rb"RD[XAB][23]\n|X\n\x00\x00\x00",
}
_UNREAD = {
    "an old or password-protected Excel or Word file": rb"\xd0\xcf\x11\xe0",
    "an OpenDocument file": rb"PK\x03\x04.{26}mimetype",
    "a PDF": rb"%PDF-",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a",
    "a SAS file": rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*",
    "a Feather or Arrow file": rb"ARROW1|FEA1",
    "an HDF5 file": rb"\x89HDF",
    "an SQLite database": rb"SQLite format 3",
    "a NumPy file": rb"\x93NUMPY",
    "a MATLAB file": rb"MATLAB \d",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "XML or HTML": rb"(\xef\xbb\xbf)?\s*<(\?xml|!(?i:doctype)|html|table)",
}
_PACKED: dict[bytes, Callable[[], Any]] = {
    b"\x1f\x8b": lambda: zlib.decompressobj(31),
    b"BZh91AY": bz2.BZ2Decompressor,
    b"\xfd7zXZ": lzma.LZMADecompressor,
}
_BALLOT_FILES = (
    (is_preflib, parse_preflib),
    (is_blt, parse_blt),
    (is_cvotes, parse_cvotes),
    (is_abif, parse_abif),
)


def parse(
    raw: bytes,
    name: str,
    sheet: str | None,
    encoding: str | None,
    notes: list[str],
    known: Collection[str] = (),
) -> Table | Ballots:
    """Return the table, or the ballots, that a file's bytes hold.

    Names of columns that are `known` help to find the header.
    """
    head, packed = _head(raw)
    kind = next((kind for kind, mark in _FRAMES.items() if re.match(mark, head)), "")
    if packed and kind != "R":
        raise InputError("this file is compressed; unpack it first")
    for what, mark in _UNREAD.items():
        if re.match(mark, head, re.S):
            raise InputError(f"this is {what}, a format that is not read; save it as CSV or xlsx")
    if head.startswith(b"PK\x03\x04"):
        return parse_workbook(raw, sheet, notes, known)
    text = "" if kind else decode(raw, encoding, notes)
    refuse_vendors(text)
    ballot_file = next((read for test, read in _BALLOT_FILES if text and test(text, name)), None)
    json = not kind and not ballot_file and is_json(text, name)
    if sheet is not None and kind != "R" and not json:
        raise InputError("this is not a workbook; drop --sheet")
    if kind:
        return read_frame(kind, raw, sheet)
    if ballot_file:
        return ballot_file(text, name, notes)
    if json:
        return parse_json(text, sheet, notes)
    return find_table(parse_delimited(text), notes, known)


def _head(raw: bytes) -> tuple[bytes, bool]:
    """Return the first bytes, unpacked if need be, and whether they were packed."""
    for mark, unpacker in _PACKED.items():
        if raw.startswith(mark):
            with suppress(zlib.error, lzma.LZMAError, OSError):
                return unpacker().decompress(raw[:2_000_000], 100), True
            return b"", True
    return raw[:200], False
