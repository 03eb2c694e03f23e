"""DataFrames, and the statistical packages' files that become one."""

import importlib
import io
import tempfile
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, listed, one_of, printable
from ..cells import Column, cell_text, check_size, column_of
from ..questions import split_stems
from ..table import Table

Labels = Mapping[str, str | None]


def frame_table(frame: pd.DataFrame, labels: Labels | None = None) -> Table:
    """Return a DataFrame's table. Where variables have `labels`, their names are their codes."""
    check_size(*frame.shape)
    if frame.empty:
        raise InputError("the table is empty; it needs one ranking a row")
    named = not isinstance(frame.columns, pd.RangeIndex)
    columns = []
    for place, (key, series) in enumerate(frame.items(), 1):
        *question, name = map(cell_text, key if isinstance(key, tuple) else [key])
        columns.append(column := _column(series, place))
        column.name = ((labels or {}).get(name) or name or "".join(question)) * named
        column.code, column.question = name * named, " ".join(question) * bool(name)
    # Labels that were cut short, or that only repeat the question, name no item.
    names = [column.name for column in columns]
    for column in columns:
        column.name = column.code if labels and names.count(column.name) > 1 else column.name
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        for level, name in enumerate(frame.index.names):
            columns.append(column := _column(frame.index.get_level_values(level), len(columns) + 1))
            column.name = cell_text(name) or "index"
    split_stems(columns)
    return Table(columns, np.arange(1, len(frame) + 1), noun="row")


def _column(values: Any, place: int) -> Column:
    try:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
    except TypeError:  # cells that are lists
        return column_of([cell_text(value) for value in values], place=place)
    return Column(codes, [cell_text(value) for value in distinct], place=place)


def read_frame(kind: str, raw: bytes, sheet: str | None) -> Table:
    """Read a Parquet, Stata, SPSS or R file."""
    package, reader = _READERS[kind]
    try:
        module = importlib.import_module(package)
    except ImportError:
        raise InputError(
            f"reading {kind} files needs {package}; install it, or epldist's formats extra"
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):
            return frame_table(*reader(module, raw, sheet))
    except InputError:
        raise
    except Exception as error:  # each reader has errors of its own
        cause = printable(f"{type(error).__name__}: {error}")[:200]
        raise InputError(
            f"this {kind} file cannot be read ({cause}); save it again, or as CSV"
        ) from None


def _parquet(_: Any, raw: bytes, sheet: str | None) -> tuple[pd.DataFrame, Labels]:
    return pd.read_parquet(io.BytesIO(raw)), {}


def _stata(_: Any, raw: bytes, sheet: str | None) -> tuple[pd.DataFrame, Labels]:
    with pd.read_stata(io.BytesIO(raw), iterator=True) as reader:
        return reader.read(), reader.variable_labels()


def _spss(pyreadstat: Any, raw: bytes, sheet: str | None) -> tuple[pd.DataFrame, Labels]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "data.sav")).write_bytes(raw)
        frame, about = pyreadstat.read_sav(str(path), apply_value_formats=True)
    return frame, about.column_names_to_labels


def _r(rdata: Any, raw: bytes, sheet: str | None) -> tuple[pd.DataFrame, Labels]:
    found = rdata.conversion.convert(rdata.parser.parse_data(raw))
    objects = found if isinstance(found, dict) else {"": found}
    tables = {str(name): value for name, value in objects.items() if getattr(value, "ndim", 0) == 2}
    if not tables:
        raise InputError("this R file holds no data frame or matrix; save one by itself")
    if len(tables) > 1 and sheet is None:
        raise InputError(f"this R file holds the tables {listed(tables)}; pick one with --sheet")
    table = tables[next(iter(tables)) if sheet is None else one_of("table", sheet, tables)]
    return pd.DataFrame(table.to_pandas() if hasattr(table, "to_pandas") else table), {}


_READERS: dict[str, tuple[str, Callable[[Any, bytes, str | None], tuple[pd.DataFrame, Labels]]]] = {
    "Parquet": ("pyarrow", _parquet),
    "Stata": ("pandas", _stata),
    "SPSS": ("pyreadstat", _spss),
    "R": ("rdata", _r),
}
