"""The tables in an R file, however deep in its lists."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import InputError, listed, one_of
from ..tables.table import SeveralTablesError


class _Ranks(NamedTuple):
    """PlackettLuce's class 'rankings': a matrix of ranks, in which 0 did not take part."""

    matrix: Any


def r_table(rdata: Any, raw: bytes, sheet: str | None) -> tuple[pd.DataFrame, bool]:
    """Return the only table, or the one that is named, and whether its class says it has ranks."""
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": partial(_data_frame, rdata.conversion.DEFAULT_CLASS_MAP["data.frame"]),
        "rankings": lambda matrix, attrs: _Ranks(matrix),
        "grouped_rankings": lambda groups, attrs: _Ranks(attrs["rankings"]),
    }

    class Converter(rdata.conversion.SimpleConverter):
        def _convert_next(self, data: Any) -> Any:
            value = super()._convert_next(data)
            part = getattr(data, "object", data)
            # rdata leaves a matrix of text flat.
            if part.info.type.name == "STR" and part.attributes is not None:
                return _shaped(value, rdata.conversion.convert_attrs(part, self._convert_next))
            return value

    tables = dict(_tables(Converter(classes).convert(rdata.parser.parse_data(raw)), ""))
    if not tables:
        raise InputError("this R file holds no data frame or matrix; save one by itself")
    if len(tables) > 1 and sheet is None:
        raise SeveralTablesError(
            f"this R file holds the tables {listed(tables)}; pick one with --sheet", tables
        )
    named = [path for path in tables if sheet in (None, path.rpartition("$")[2])]
    table = tables[named[0] if len(named) == 1 else one_of("table", sheet, tables)]
    return (_frame(table.matrix), True) if isinstance(table, _Ranks) else (_frame(table), False)


def _data_frame(construct: Any, columns: Mapping[str, Any], attrs: Mapping[str, Any]) -> Any:
    """Spread a column that holds a matrix over several, which keep its name as their question."""
    flat: dict[Any, Any] = {}
    for name, column in columns.items():
        if isinstance(column, _Ranks) or getattr(column, "ndim", 1) == 2:
            matrix = _frame(column)
            is_named = not isinstance(matrix.columns, pd.RangeIndex)
            for place, (label, part) in enumerate(matrix.items(), 1):
                flat[name, label if is_named else place] = part.to_numpy()
        else:
            flat[name] = column
    frame = construct({str(key): column for key, column in flat.items()}, attrs)
    frame.columns = pd.Index(list(flat), tupleize_cols=False)
    return frame


def _shaped(value: Any, attrs: Mapping[str, Any]) -> Any:
    if len(shape := attrs.get("dim", ())) != 2 or np.ndim(value) != 1:
        return value
    names = attrs.get("dimnames")
    rows, columns = names.values() if isinstance(names, dict) else names or (None, None)
    return pd.DataFrame(np.reshape(value, shape, order="F"), rows, columns)


def _tables(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, _Ranks) or getattr(value, "ndim", 0) == 2:
        yield path, value
    elif isinstance(value, dict | list):
        for name, part in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _tables(part, f"{path}${name}" if path else str(name))


def _frame(table: Any) -> pd.DataFrame:
    table = table.matrix if isinstance(table, _Ranks) else table
    frame = pd.DataFrame(table.to_pandas() if hasattr(table, "to_pandas") else table)
    # The converter invents names for a matrix's dimensions.
    return frame.rename_axis(
        [None if re.fullmatch(r"dim_\d", str(n)) else n for n in frame.index.names]
    )
