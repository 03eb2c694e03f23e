"""Finding the table of items in its file."""

from collections.abc import Collection
from contextlib import suppress

import pandas as pd

from ..._data.ballots import Ballots
from ..._errors import InputError, listed, printable
from ..formats.detect import parse
from ..formats.frames import frame_table
from ..formats.workbook import sheet_names
from ..source import Source, read_bytes, source_name
from ..tables.table import SeveralTablesError, Table
from ..tables.value_labels import apply_value_labels


def read_item_table(
    source: Source | pd.DataFrame, covariates: Collection[str], sheet: str | None, notes: list[str]
) -> Table:
    """Read the table whose header names some of the `covariates`. The rankings are on `sheet`."""
    if isinstance(source, pd.DataFrame):
        return frame_table(source)
    name = source_name(source)
    try:
        raw = read_bytes(source)
        try:
            if len(sheets := sheet_names(raw)) > 1:
                raise SeveralTablesError("", sheets)
            found = parse(raw, name, None, None, [], covariates)
        except SeveralTablesError as error:
            found = _one_of_several(raw, name, error.names, covariates, sheet, notes)
    except InputError as error:
        raise InputError(f"the table of items {printable(name)}: {error.args[0]}") from None
    if isinstance(found, Ballots):
        raise InputError(f"{printable(name)} holds ballots; give a table with one row an item")
    apply_value_labels(found, "orderings", notes)
    return found


def _one_of_several(
    raw: bytes,
    name: str,
    parts: list[str],
    covariates: Collection[str],
    sheet: str | None,
    notes: list[str],
) -> Table:
    """Choose by the columns, since --sheet belongs to the rankings."""
    tables = {}
    for part in parts:
        with suppress(InputError):  # such as a sheet of remarks
            table = parse(raw, name, part, None, [], covariates)
            if isinstance(table, Table) and any(
                column.name in covariates or column.code in covariates for column in table.columns
            ):
                tables[part] = table
    if len(tables) > 1:
        # Each item has one row, which a table of rankings seldom gives it.
        tables = {
            part: table
            for part, table in tables.items()
            if part != sheet and any(column.is_unique for column in table.columns)
        }
    if len(tables) != 1:
        raise InputError(
            f"it holds the tables {listed(parts)}, and not just one of them has a row for each "
            f"item and a column among {listed(covariates)}; save that table in a file of its own"
        )
    [(part, table)] = tables.items()
    notes.append(f"The table of items is {listed([part])}.")
    return table
