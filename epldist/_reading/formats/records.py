"""JSON and JSON Lines."""

import json
import re
from typing import Any

import pandas as pd

from ..._errors import InputError, listed, one_of
from ..table import Table
from .frames import frame_table


def is_json(text: str, name: str) -> bool:
    """Recognise the format by its extension, or by how it opens."""
    opens = re.match(r'\s*(\{\s*"[^"]*"\s*:|\[\s*[\[{]|\[[^\n]*,[^\n]*\]\s*\n)', text[:10_000])
    return name.lower().endswith((".json", ".jsonl", ".ndjson")) or bool(opens)


def parse_json(text: str, sheet: str | None, notes: list[str]) -> Table:
    """Read a list of records or of lists, an object that holds one, or an object of columns."""
    try:
        found = _values(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno} is not valid JSON ({error.msg}); correct it"
        ) from None
    except RecursionError:
        raise InputError("this JSON is nested too deeply; it needs one record a ranking") from None
    if len(found) == 1 and isinstance(found[0], dict):
        return frame_table(_object(found[0], sheet, notes))
    whole = len(found) == 1 and isinstance(found[0], list)
    return frame_table(_rows(found[0] if whole else found))


def _values(text: str) -> list[Any]:
    decoder, space, found = json.JSONDecoder(), re.compile(r"\s*"), []
    place = len(text) - len(text.lstrip())
    while place < len(text):
        value, place = decoder.raw_decode(text, place)
        found.append(value)
        place = next(space.finditer(text, place)).end()
    return found


def _object(found: dict[str, Any], sheet: str | None, notes: list[str]) -> pd.DataFrame:
    if {"columns", "data"} <= set(found):  # as pandas writes it
        return pd.DataFrame(found["data"], columns=found["columns"])
    tables = {
        key: value
        for key, value in found.items()
        if isinstance(value, list) and value and all(isinstance(row, list | dict) for row in value)
    }
    if len(tables) > 1 and sheet is None:
        raise InputError(f"the object holds the lists {listed(tables)}; pick one with --sheet")
    if tables:
        key = next(iter(tables)) if sheet is None else one_of("list", sheet, tables)
        notes.append(f"Read the list {listed([key])}.")
        return _rows(tables[key])
    if not all(isinstance(value, list | dict) for value in found.values()):
        raise InputError(
            "this JSON object holds no list of rankings; it needs one record a ranking"
        )
    return pd.DataFrame({key: pd.Series(value, dtype=object) for key, value in found.items()})


def _rows(rows: list[Any]) -> pd.DataFrame:
    if all(isinstance(row, dict) for row in rows):
        frame = pd.json_normalize(rows, sep="\n")
        frame.columns = pd.Index(
            [tuple(key.rsplit("\n", 1)) for key in frame.columns], tupleize_cols=False
        )
        return frame
    flat = all(isinstance(row, list) and not any(isinstance(v, list) for v in row) for row in rows)
    return pd.DataFrame(
        rows if flat else pd.Series(rows, dtype=object, name="ranking"), dtype=object
    )
