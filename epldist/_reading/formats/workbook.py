"""An xlsx workbook to cells."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from ..._errors import InputError, listed, one_of
from ..._progress import count
from ..source import MAX_BYTES
from ..tables.cells import Grid, cell_text, check_padding, check_size, grid_of, is_stored_number
from ..tables.table import Table, find_table

# A formula whose result is text may have an empty one.
_NO_VALUE = re.compile(
    rb'<(?:\w+:)?c (?![^>]*t="str")[^>]*?\br="([A-Z]+[0-9]+)"[^>]*+>\s*+<(?:\w+:)?f\b[^>]*+>[^<]*+'
    rb"(?:</(?:\w+:)?f>)?\s*+(?:<(?:\w+:)?v\s*+/>|<(?:\w+:)?v></(?:\w+:)?v>)?\s*+</(?:\w+:)?c>"
)


def parse_workbook(
    raw: bytes, sheet: str | None, notes: list[str], known: Collection[str] = ()
) -> Table:
    """Return the named sheet, or else the only one that holds a table."""
    sheets = _read_sheets(raw, sheet)
    tables = [
        name for name, grid in sheets.items() if len(grid.columns) >= 3 and len(grid.lines) > 0
    ]
    if len(tables) > 1:
        raise InputError(
            f"the workbook has tables on the sheets {listed(tables)}; pick one with --sheet"
        )
    name = tables[0] if tables else max(sheets, key=lambda name: len(sheets[name].columns))
    notes.append(f"Read the sheet {listed([name])}.")
    try:
        return find_table(sheets[name], notes, known)
    except InputError:
        refuse_uncomputed(sheets[name].uncomputed.values())
        raise


def sheet_names(raw: bytes) -> list[str]:
    """Return a workbook's sheets, and none for any other file."""
    return list(_read_sheets(raw, None)) if raw.startswith(b"PK\x03\x04") else []


def refuse_uncomputed(cells: Iterable[str]) -> None:
    """Refuse formulas that no spreadsheet has worked out, which would read as empty."""
    for cell in cells:
        raise InputError(
            f"cell {cell} holds a formula with no stored value; open the workbook in a spreadsheet "
            "program and save it, or if that column is no part of the ranking, use --columns"
        )


def _uncomputed(xml: bytes) -> dict[int, str]:
    found: dict[int, str] = {}
    for match in _NO_VALUE.finditer(xml) if re.search(rb"[<:]f[ >]", xml) else ():
        letters = match[1].decode().rstrip("0123456789")
        place = sum((ord(c) - 64) * 26**n for n, c in enumerate(letters[::-1]))
        found.setdefault(place, match[1].decode())
    return found


def _read_sheets(raw: bytes, only: str | None) -> dict[str, Grid]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if "xl/workbook.xml" not in (names := archive.namelist()):
                kinds = {
                    "word/document.xml": "a Word file",
                    "xl/workbook.bin": "a binary Excel file",
                }
                what = next((kinds[name] for name in names if name in kinds), "a zip archive")
                raise InputError(
                    f"this is {what}, a format that is not read; give a CSV or xlsx file"
                )
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise InputError(
                    "the workbook unpacks to more than the limit of 4 GB; use a count column"
                )
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            grids = {}
            for name in [one_of("sheet", only, sheets)] if only is not None else sheets:
                sheets[name].reset_dimensions()  # some programs record them wrongly
                grids[name] = _grid(sheets[name].iter_rows(values_only=True))
                with sheets[name]._get_source() as xml:
                    grids[name].uncomputed = _uncomputed(xml.read())
        if not grids:
            raise InputError("the workbook has no sheet of cells; it needs one ranking a row")
        return grids
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in zlib, XML or openpyxl in many ways
        raise InputError(
            f"this is not a readable xlsx workbook ({type(error).__name__}); "
            "save it again as xlsx or CSV"
        ) from None


def _grid(rows: Iterable[Sequence[object]]) -> Grid:
    kept, width = [], 0
    stored: defaultdict[int, set[str]] = defaultdict(set)
    for line, row in enumerate(rows, 1):
        count(1, "rows read")
        texts = [cell_text(value) for value in row]
        for place, value in enumerate(row):
            if is_stored_number(value):
                stored[place].add(texts[place])
        while texts and not texts[-1]:
            texts.pop()
        width = max(width, len(texts))
        check_size(line, width)
        if texts:
            kept.append((line, texts))
    check_padding(len(kept), width, sum(len(row) for _, row in kept))
    grid = grid_of([(line, row + [""] * (width - len(row))) for line, row in kept])
    for place, numbers in stored.items():
        grid.columns[place].stored_numbers = frozenset(numbers)
    return grid
