"""Delimited text to cells."""

import csv
import io
import itertools
import re
import statistics
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._errors import InputError
from ..tables.cells import Column, Grid, check_padding, grid_of
from ..tables.wording import number

# pandas pads short rows in silence, so each line is given a last field that shows where it ended.
_END = "\x01"
_HEAD = 200
_SPACED_DECIMALS = re.compile(r"([0-9]+,[0-9]+ +){2}[0-9]+,[0-9]+")
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")


def inert(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""

    def escaped(cell: object) -> object:
        risky = isinstance(cell, str) and _FORMULA.match(cell) and np.isnan(number(cell))
        return f"'{cell}" if risky else cell

    columns = [c if pd.api.types.is_numeric_dtype(c) else c.map(escaped) for _, c in table.items()]
    return pd.concat(columns, axis=1).set_axis([escaped(name) for name in table.columns], axis=1)


def _unescaped(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell, 1) and cell[-1] != "'" else cell


def parse_delimited(text: str) -> Grid:
    """Split text whose lines all end in a newline."""
    head = text[:2_000_000].split("\n", _HEAD)[:_HEAD]
    if declared := re.fullmatch(r'"?sep=(\t|[ -~])"?[,;\t ]*', head[0], re.IGNORECASE):
        separator = declared[1]
        text, head = text[len(head[0]) :], head[1:]
    else:
        separator = _find_separator(head)
    width = max(1, *(len(fields) for _, fields in _records(head, separator)))
    n_lines = text.count("\n")
    check_padding(n_lines, width, len(text))
    grid = _parse(text, separator, width) or _parse_wider(text, separator, n_lines)
    grid.by_spaces = separator == " "
    grid.by_semicolons = separator == ";"
    return grid


def _records(lines: list[str] | io.StringIO, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the first line number and the fields of each record, slowly but surely."""
    cleaned = (line.replace("\t", " ").strip(" \n") if separator == " " else line for line in lines)
    reader = csv.reader(itertools.chain(cleaned, [""]), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for fields in reader:
            yield line, fields
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line} has an unclosed quote or a huge cell; correct it") from None


def _find_separator(head: list[str]) -> str:
    unquoted = re.sub(r'"[^"]*"', "x", "\n".join(head))
    lines = [line for line in unquoted.split("\n") if line.strip()]
    body = lines[len(lines) // 2 :] or [""]  # clear of any title
    widths = {
        separator: statistics.median_high(
            len(line.split(separator.strip(" ") or None)) for line in body
        )
        for separator in "\t;,| "
    }
    if all(_SPACED_DECIMALS.search(line) for line in body):
        del widths[","]
    if 2 * sum(">" in line for line in body) > len(body):
        del widths[" "]
    # Commas and spaces also occur inside cells, so the rarer marks are trusted first.
    likely = [
        separator
        for least in (3, 2)
        for separator, width in widths.items()
        if width >= least and (separator != " " or widths.get(",", 1) == 1)
    ]
    # But a mark that the header lacks may only part the entries of one cell.
    even = [
        separator
        for separator in likely
        if separator != " " and {line.count(separator) for line in lines} == {widths[separator] - 1}
    ]
    return even[0] if even and likely[0] not in lines[0] else [*likely, ","][0]


def _parse(text: str, separator: str, width: int) -> Grid | None:
    """Parse rows of at most `width` fields; return None if some row has more."""
    ending = f"{separator}{_END}\n"
    # A first row of text keeps pandas from turning a column such as 007, 008 into numbers.
    first = separator.join([_END] * (width + 1)) + "\n"
    marked = io.BytesIO(
        first.encode() + text.encode(errors="replace").replace(b"\n", ending.encode())
    )
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.ParserWarning):
            frame = pd.read_csv(
                marked,
                sep=r"\s+" if separator == " " else separator,
                names=list(range(width + 1)),
                index_col=False,
                dtype="category",
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace='"' in text,  # slower, and needed only before a quote
            ).iloc[1:]
    except pd.errors.ParserError:
        return None
    widths = np.full(len(frame), -1, np.int16)
    spans = np.ones(len(frame), np.int64)
    columns, wrapped = [], []
    for place, (_, series) in enumerate(frame.items()):
        codes, texts = series.cat.codes.to_numpy(), series.cat.categories.tolist()
        for code in [code for code, cell in enumerate(texts) if cell == _END]:
            widths[codes == code] = place
            texts[code] = ""
        if broken := [code for code, cell in enumerate(texts) if _END in cell]:
            breaks = np.zeros(len(texts), int)
            for code in broken:
                breaks[code] = texts[code].count(_END)
                texts[code] = texts[code].replace(ending, "\n")
            spans += breaks[codes]
            wrapped.append((codes, texts, broken))
        columns.append(Column(codes, [_unescaped(cell.strip()) for cell in texts], place=place + 1))
    if (widths < 0).any():
        return None
    lines = spans.cumsum() - spans + 1
    for codes, texts, broken in wrapped:
        for code in broken:
            line = lines[(codes == code).argmax()]
            _refuse_runaway_quote([texts[code]], line, separator, width)
    return Grid(columns[:-1], lines, widths)


def _refuse_runaway_quote(cells: list[str], line: int, separator: str, width: int) -> None:
    """Stop at a stray quote: it swallows the rows up to the next, and they would be lost unseen."""
    if any(_looks_like_a_row(p, separator, width) for cell in cells for p in cell.split("\n")[1:]):
        raise InputError(f"a quote on line {line} runs on over other rows; close it")


def _looks_like_a_row(line: str, separator: str, width: int) -> bool:
    """Tell a row of the table from a line of prose, which has a space after each comma."""
    fields = line.split(separator)
    if separator == " ":
        return sum(field.isdigit() for field in fields) >= 3
    terse = sum(not field.startswith(" ") or field.strip().isdigit() for field in fields)
    return terse >= max(3, width - 1)


def _parse_wider(text: str, separator: str, n_lines: int) -> Grid:
    """Parse a file with a row longer than any near its top, or name its unclosed quote."""
    records = list(_records(io.StringIO(text), separator))
    width = max(len(fields) for _, fields in records)
    check_padding(n_lines, width, len(text))
    if grid := _parse(text, separator, width):
        return grid
    if records[-1][1]:  # it has swallowed the empty line that _records adds
        raise InputError(f"a quote on line {records[-1][0]} is never closed; close it or remove it")
    # Before 3.1, pandas can overflow a buffer as it pads many short rows.
    for line, fields in records:
        _refuse_runaway_quote(fields, line, separator, width)
    return grid_of(records)
