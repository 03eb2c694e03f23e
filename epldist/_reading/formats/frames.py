"""DataFrames, and the statistical packages' files that become one."""

import importlib
import io
import itertools
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, printable
from ..tables.cells import Column, cell_text, check_padding, check_size, column_of, is_stored_number
from ..tables.questions import split_stems
from ..tables.table import Table
from .r import r_table

Labels = Mapping[str, str | None]


def frame_table(
    frame: pd.DataFrame, labels: Labels | None = None, value_labels: Mapping[str, Any] | None = None
) -> Table:
    """Return a DataFrame's table. Where variables have `labels`, their names are their codes."""
    check_size(*frame.shape)
    if frame.empty:
        raise InputError("the table is empty; it needs one ranking a row")
    named = not isinstance(frame.columns, pd.RangeIndex)
    columns = []
    for place, (key, series) in enumerate(_series(frame), 1):
        *question, name = map(cell_text, key if isinstance(key, tuple) else [key])
        columns.append(column := _column(series, place))
        if named:
            column.name = (labels or {}).get(name) or name or "".join(question)
            column.code, column.question = name, " ".join(question) if name else ""
        described = (value_labels or {}).get(name, {})
        column.value_labels = {
            cell_text(value): cell_text(text) for value, text in described.items()
        }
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


def _series(frame: pd.DataFrame) -> Iterator[tuple[Any, pd.Series]]:
    """Yield the columns, with one for each key of a column of maps or structs."""
    for key, series in frame.items():
        nested = series.dtype == object or isinstance(series.dtype, pd.ArrowDtype)
        if not nested or not any(map(_is_map, series.iloc[:100])):
            yield key, series
            continue
        maps = [dict(cell) if _is_map(cell) else {} for cell in series]
        inner = list(dict.fromkeys(name for cell in maps for name in cell))
        check_padding(len(maps), len(inner), sum(map(len, maps)))
        for name in inner:
            yield (key, name), pd.Series([cell.get(name) for cell in maps], dtype=object)


def _is_map(cell: Any) -> bool:
    """Recognise a dict, or the (key, number) pairs in which Arrow gives a map."""
    if not isinstance(cell, list) or not cell:
        return isinstance(cell, dict)
    pairs = all(isinstance(pair, tuple) and len(pair) == 2 for pair in cell)
    return pairs and all(isinstance(k, str) != isinstance(v, str) for k, v in cell)


def _column(values: Any, place: int) -> Column:
    try:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
    except (TypeError, NotImplementedError, UnicodeError):  # cells that are lists
        return column_of([cell_text(value) for value in values], place=place)
    distinct = list(distinct)
    column = Column(codes, [cell_text(value) for value in distinct], place=place)
    stored = map(is_stored_number, distinct)
    column.stored_numbers = frozenset(itertools.compress(column.texts, stored))
    if isinstance(values.dtype, pd.CategoricalDtype):
        column.order = tuple(cell_text(level) for level in values.dtype.categories)
        column.is_categorical = True
    return column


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
            return reader(module, raw, sheet)
    except InputError:
        raise
    except Exception as error:  # each reader has errors of its own
        cause = printable(f"{type(error).__name__}: {error}")[:200]
        raise InputError(
            f"this {kind} file cannot be read ({cause}); save it again, or as CSV"
        ) from None


def _parquet(_: Any, raw: bytes, sheet: str | None) -> Table:
    return frame_table(pd.read_parquet(io.BytesIO(raw)))


def _stata(_: Any, raw: bytes, sheet: str | None) -> Table:
    with pd.read_stata(io.BytesIO(raw), iterator=True, convert_categoricals=False) as reader:
        frame, sets = reader.read(), reader.value_labels()
        # pandas does not otherwise say which set of labels belongs to which variable.
        names = zip(frame, getattr(reader, "_lbllist", frame), strict=True)
        return frame_table(frame, reader.variable_labels(), {c: sets.get(n, {}) for c, n in names})


def _spss(pyreadstat: Any, raw: bytes, sheet: str | None) -> Table:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "data.sav")).write_bytes(raw)
        frame, about = pyreadstat.read_sav(str(path))
    return frame_table(frame, about.column_names_to_labels, about.variable_value_labels)


def _r(rdata: Any, raw: bytes, sheet: str | None) -> Table:
    frame, of_ranks = r_table(rdata, raw, sheet)
    table = frame_table(frame.mask(frame == 0).reset_index(drop=True) if of_ranks else frame)
    table.format = "ranks" if of_ranks else None
    return table


_READERS: dict[str, tuple[str, Callable[[Any, bytes, str | None], Table]]] = {
    "Parquet": ("pyarrow", _parquet),
    "Stata": ("pandas", _stata),
    "SPSS": ("pyreadstat", _spss),
    "R": ("rdata", _r),
}
