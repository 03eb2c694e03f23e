"""From a path or a stream to bytes, and from bytes to text."""

import codecs
import os
import re
import sys
from pathlib import Path
from typing import IO, Any, TypeAlias

from .._errors import InputError, shown

Source: TypeAlias = str | os.PathLike[str] | IO[Any]

MAX_BYTES = 4_000_000_000

# UTF-32 comes first, since its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [
    f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 949, 950)
]


def source_name(source: Source) -> str:
    """Return what to call the source in a message."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "the input"))


def read_bytes(source: Source) -> bytes:
    """Read a file, a stream, or standard input for "-"."""
    too_large = InputError(
        f"the input is over the limit of {MAX_BYTES // 10**9} GB; use a count column"
    )
    try:
        if isinstance(source, str | os.PathLike) and source != "-":
            if Path(source).expanduser().stat().st_size > MAX_BYTES:
                raise too_large
            with Path(source).expanduser().open("rb") as file:
                return read_bytes(file)
        stream = sys.stdin.buffer if source == "-" else source
        if not hasattr(stream, "read"):
            raise InputError(
                f"expected a path, an open file or a DataFrame, got {type(source).__name__}; for "
                "lists and arrays use Rankings.from_ranks or Rankings.from_orderings"
            )
        parts, size = [], 0
        while part := stream.read(1 << 26):
            parts.append(part.encode() if isinstance(part, str) else part)
            if (size := size + len(parts[-1])) > MAX_BYTES:
                raise too_large
        return b"".join(parts)
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}); check the path") from None


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return the text, with every line ending in a newline."""
    encoding = encoding or _detect(raw, notes)
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise InputError(
            f"unknown encoding {shown(encoding)}; try utf-8, utf-16 or cp1252"
        ) from None
    except UnicodeError as error:
        raise InputError(
            f"byte {getattr(error, 'start', 0) + 1} is not valid {encoding}; the file is damaged, "
            "or needs another --encoding"
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = re.sub("\r+\n", "\n", text.replace("\r\n", "\n")).replace("\r", "\n")
    if text[:200].lstrip().startswith("```") or text[-200:].rstrip().endswith("```"):
        text = re.sub(r"(?m)^[ \t]*+```\w*+[ \t,;]*+$", "", text)
        notes.append("Code fences (```) around the data were ignored.")
    for control in "\x00\x01":
        if (place := text.find(control)) >= 0:
            line = text.count("\n", 0, place) + 1
            raise InputError(f"line {line} holds binary data; save the table as CSV or xlsx")
    if not text or text.isspace():
        raise InputError("the file is empty; check that it was saved, and is the one you meant")
    return text if text.endswith("\n") else text + "\n"


def _detect(raw: bytes, notes: list[str]) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:4000:2].count(0), raw[1:4000:2].count(0)
    if max(even, odd) > min(len(raw), 4000) / 8 > 2 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        raw.decode()
    except UnicodeDecodeError:
        encoding = _code_page(raw)
        notes.append(
            f"The text is not UTF-8 and was read as {encoding}; if names look wrong, "
            "use --encoding."
        )
        return encoding
    return "utf-8"


def _code_page(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    # The detector judges language, so it is shown the words and not the columns of digits.
    fields = dict.fromkeys(re.split(rb'[,;\t\r\n"]', raw[:200_000]))
    words = b" ".join(field for field in fields if not field.isascii())
    # A few accents among plain letters are too little to go on, and most often Western.
    western = words.decode("cp1252", "replace")
    accents = [c for c in western if not c.isascii()]
    odd = [c for c in accents if not (c.isalpha() or c in "€£°–—‘’“”…®™©\xa0")]  # noqa: RUF001
    if not odd and not re.search(r"[^\x00-\x7f]{3}", western):
        return "cp1252"
    best = from_bytes(words, cp_isolation=[*_CODE_PAGES, "gb18030"], threshold=0.5).best()
    return best.encoding if best else "cp1252"
