"""JSON and JSON Lines."""

import json
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..._errors import InputError, listed, one_of
from ..tables.cells import check_padding
from ..tables.headers import are_generic
from ..tables.table import SeveralTablesError, Table
from .frames import frame_table

_DEEPEST = 20
_NEED = "it needs one record a ranking"


def is_json(text: str, name: str) -> bool:
    """Recognise the format by its extension, or by how it opens."""
    first = text[:10_000].lstrip().partition("\n")[0].rstrip()
    opens = re.match(r'\s*+(\{\s*+"[^"]*+"\s*+:|\[\s*+[\[{])', text[:10_000])
    a_list = first[:1] + first[-1:] == "[]" and "," in first
    return name.lower().endswith((".json", ".jsonl", ".ndjson")) or bool(opens) or a_list


def parse_json(text: str, sheet: str | None, notes: list[str]) -> Table:
    """Read a list of records or of lists, an object that holds one, or an object of columns."""
    try:
        found = _values(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno} is not valid JSON ({error.msg}); correct it"
        ) from None
    except ValueError:
        raise InputError("this JSON has a number with thousands of digits; correct it") from None
    except RecursionError:
        found = None
    if found is None or _is_too_deep(found):
        raise InputError(f"this JSON is nested too deeply; {_NEED}")
    if len(found) == 1 and isinstance(found[0], dict):
        return _object(found[0], sheet, notes)
    return _rows(found[0] if len(found) == 1 and isinstance(found[0], list) else found)


def _values(text: str) -> list[Any]:
    decoder, space, found = json.JSONDecoder(), re.compile(r"\s*"), []
    place = len(text) - len(text.lstrip())
    while place < len(text):
        value, place = decoder.raw_decode(text, place)
        found.append(value)
        place = next(space.finditer(text, place)).end()
    return found


def _is_too_deep(level: list[Any]) -> bool:
    for _ in range(_DEEPEST):
        inner = (
            value.values() if isinstance(value, dict) else value
            for value in level
            if isinstance(value, list | dict)
        )
        level = [v for values in inner for v in values if isinstance(v, list | dict)]
    return bool(level)


def _object(found: dict[str, Any], sheet: str | None, notes: list[str]) -> Table:
    if {"columns", "data"} <= set(found):  # as pandas writes it
        names, rows = found["columns"], found["data"]
        if not isinstance(names, list) or not isinstance(rows, list):
            raise InputError("'columns' and 'data' must be lists; correct them")
        for number, row in enumerate(rows, 1):
            if not isinstance(row, list) or len(row) != len(names):
                raise InputError(
                    f"row {number} of 'data' does not have the {len(names)} values that 'columns' "
                    "names; give every row that many"
                )
        return frame_table(pd.DataFrame(rows, columns=list(map(str, names)), dtype=object))
    tables = {
        key: value
        for key, value in found.items()
        if isinstance(value, list) and value and all(isinstance(row, list | dict) for row in value)
    }
    if len(tables) > 1 and sheet is None:
        raise SeveralTablesError(
            f"the object holds the lists {listed(tables)}; pick one with --sheet", tables
        )
    if tables:
        key = next(iter(tables)) if sheet is None else one_of("list", sheet, tables)
        notes.append(f"Read the list {listed([key])}.")
        return _rows(tables[key])
    if not all(isinstance(value, list | dict) for value in found.values()):
        raise InputError(f"this JSON object holds no list of rankings; {_NEED}")
    rows = {row for v in found.values() for row in (v if isinstance(v, dict) else range(len(v)))}
    check_padding(len(rows), len(found), sum(map(len, found.values())))
    return frame_table(pd.DataFrame({k: pd.Series(v, dtype=object) for k, v in found.items()}))


def _rows(rows: list[Any]) -> Table:
    if all(isinstance(row, dict) for row in rows):
        return _records([dict(_flattened(row)) for row in rows])
    if not all(isinstance(r, list) and not any(isinstance(v, list) for v in r) for r in rows):
        return frame_table(pd.DataFrame(pd.Series(rows, dtype=object, name="ranking")))
    check_padding(len(rows), max(map(len, rows)), sum(map(len, rows)))
    return frame_table(pd.DataFrame(rows, dtype=object))


def _flattened(record: dict[str, Any], path: str = "") -> Iterator[tuple[tuple[str, str], Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{path} {key}".strip())
        else:
            yield (path, key), value


def _records(records: list[dict[tuple[str, str], Any]]) -> Table:
    """Return the records' table. Their keys have no order, so numbered ones go by their numbers."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_padding(len(records), len(keys), sum(map(len, records)))
    place = {key: n for n, key in enumerate(keys)}
    varies = any(list(r) != sorted(r, key=place.__getitem__) for r in records[:1000])
    unordered = varies or keys == sorted(keys)
    families: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for path, name in keys:
        families.setdefault((path, re.sub("[0-9]+", "#", name)), []).append((path, name))
    for family in families.values():
        if are_generic([name for _, name in family]):
            family.sort(key=lambda key: [int(n[:18]) for n in re.findall("[0-9]+", key[1])])
            for key, slot in zip(family, sorted(map(place.__getitem__, family)), strict=True):
                keys[slot] = key
    frame = pd.DataFrame([[record.get(key) for key in keys] for record in records], dtype=object)
    frame.columns = pd.Index(keys, tupleize_cols=False)
    table = frame_table(frame)
    table.unordered = unordered
    return table
