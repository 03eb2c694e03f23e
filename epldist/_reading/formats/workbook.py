"""An xlsx workbook to cells."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Sequence

from ..._errors import InputError, listed, one_of
from ..cells import Grid, cell_text, check_size, grid_of
from ..source import MAX_BYTES


def parse_workbook(raw: bytes, sheet: str | None, notes: list[str]) -> Grid:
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
    return sheets[name]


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
    for line, row in enumerate(rows, 1):
        texts = [cell_text(value) for value in row]
        while texts and not texts[-1]:
            texts.pop()
        width = max(width, len(texts))
        check_size(line, width)
        if texts:
            kept.append((line, texts))
    return grid_of([(line, row + [""] * (width - len(row))) for line, row in kept])
