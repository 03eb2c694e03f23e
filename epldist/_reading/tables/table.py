"""Finding the table among a file's cells: what is title, what is header, and what is data."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from ..._core.rows.indexing import Array
from ..._errors import InputError, counted
from .cells import Column, Grid
from .headers import position
from .questions import split_stems, survey_header
from .wording import marker, number, rank

_MOST_TITLE_ROWS = 100
_SAMPLE = 500
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_PARTS = re.compile(r"[>=;|,\s\[\]'\"]+")


class SeveralTablesError(InputError):
    """A file holds the tables of these `names`, and none was picked."""

    def __init__(self, message: str, names: Collection[str]) -> None:
        super().__init__(message)
        self.names = list(names)


@dataclass
class Table:
    """Named columns of data, and the line that each row came from.

    `ragged` names a row that ends early, which only a list of items may do. The columns of an
    `unordered` table come in no order that means anything. A file may give its `format`, and
    the user its `decimal` mark.
    """

    columns: list[Column]
    lines: Array
    ragged: str = ""
    n_skipped: int = 0
    noun: str = "line"
    unordered: bool = False
    format: str | None = None
    uncomputed: dict[int, str] = field(default_factory=dict)
    decimal: str | None = None
    by_semicolons: bool = False

    @property
    def has_header(self) -> bool:
        """Whether any column has a name."""
        return any(column.name for column in self.columns)

    def part(self, columns: list[Column]) -> "Table":
        """Return the columns in the same places as these, which may be a sample's."""
        whole = {column.place: column for column in self.columns}
        return replace(self, columns=[whole[column.place] for column in columns])

    def sample(self) -> "Table":
        """Return rows spread over the table: enough to decide its layout, in constant time."""
        rows = np.linspace(0, len(self.lines) - 1, min(len(self.lines), _SAMPLE)).astype(int)
        return replace(self, columns=[c.rows(rows) for c in self.columns], lines=self.lines[rows])


def find_table(grid: Grid, notes: list[str], known: Collection[str] = ()) -> Table:
    """Drop blank rows, titles and empty unnamed columns, and refuse ragged rows.

    A row that has one of the `known` names of columns is the header.
    """
    extents = np.zeros(len(grid.lines), np.int16)
    for column in grid.columns:
        extents[column.filled] = column.place
    rows = np.flatnonzero(extents)
    if not rows.size:
        raise InputError("the file is empty; it needs one ranking a row")
    top = [column.rows(rows[: _MOST_TITLE_ROWS + _SAMPLE]) for column in grid.columns]
    survey = survey_header(top)
    named = None if survey else _row_naming(top, known)
    start = survey.n_rows if survey else _first_data_row(top) if named is None else named + 1
    if start is None or start == len(rows) or (start == len(rows) - 1 and _is_header(top, start)):
        raise InputError(
            f"found no rankings below line {grid.lines[rows[0]]}; "
            "the file needs one ranking a row, "
            "separated by commas, semicolons, tabs or spaces"
        )
    usual = int(np.bincount(grid.widths[rows[start : start + _SAMPLE]]).argmax())
    header, names = _header(top, start, usual, grid.by_spaces)
    if survey:
        header, names = start - 1, survey.names
    elif named is not None:
        header, names = named, _row(top, named)
    elif header is None and _numbers_its_columns(top, start):
        header, names = start, _row(top, start)
        start += 1
    if skipped := 0 if survey else start - (header is not None):
        notes.append(
            f"Skipped {counted(skipped, 'line')} above the data, "
            f"which begins on line {grid.lines[rows[start]]}."
        )
    body = rows[start:]
    reach = int(extents[body].max())
    if header is None:
        model = body[(grid.widths[body] == usual).argmax()]
        width = min(usual, reach)
        limit = reach
    else:
        model = rows[header]
        # R's write.table gives the column of row names no header.
        if (
            len(names) == grid.widths[model] == usual - 1
            and top[0].rows(slice(start, None)).is_unique
        ):
            names = ["", *names]
        width = max(len(names), min(int(grid.widths[model]), reach))
        limit = width
    problem = ""
    ragged = (grid.widths[body] < width) | (extents[body] > width)
    if ragged.any():
        row = body[ragged.argmax()]
        problem = (
            f"line {grid.lines[row]} has {counted(int(grid.widths[row]), 'field')}, but line "
            f"{grid.lines[model]} has {width}; give every row the same number, "
            "leaving missing values empty"
        )
        if reach > limit:
            raise InputError(problem)
    which = slice(body[0], body[-1] + 1) if body[-1] - body[0] < len(body) else body
    columns = [column.rows(which) for column in grid.columns[: max(width, limit)]]
    for column, name in zip(columns, names, strict=False):
        column.name = name
    if survey:
        for column, code, question in zip(columns, survey.codes, survey.questions, strict=False):
            column.code, column.question = code, question
    elif header is not None and header > 0 and len(_row(top, header - 1)) == len(names):
        for column, code in zip(columns, _row(top, header - 1), strict=False):
            column.code = code
    split_stems(columns)
    kept = [column for column in columns if column.name or any(column.texts)]
    return Table(
        kept,
        grid.lines[body],
        problem,
        skipped,
        uncomputed=grid.uncomputed,
        by_semicolons=grid.by_semicolons,
    )


def _row(columns: list[Column], row: int) -> list[str]:
    cells = [column[row] for column in columns]
    while not cells[-1]:
        cells.pop()
    return cells


def _row_naming(top: list[Column], known: Collection[str]) -> int | None:
    for row in range(min(len(top[0].codes), _MOST_TITLE_ROWS) if known else 0):
        cells = _row(top, row)
        if len(cells) > 1 and any(cell in known for cell in cells):
            return row
    return None


def _is_header(top: list[Column], row: int) -> bool:
    """Say whether a last row is words that nothing above it explains, or that name positions."""
    cells = [cell for cell in _row(top, row) if cell]
    if any(np.isfinite(number(cell)) or ">" in cell for cell in cells) or len(cells) < 2:
        return False
    places = [place for cell in cells if (place := position(cell)) is not None]
    return row == 0 or (len(places) > 1 and places == sorted(places))


def _first_data_row(top: list[Column]) -> int | None:
    """Find the first row made of values that the rows below it use too."""
    n_rows = len(top[0].codes)
    last_seen: dict[str, int] = {}
    for column in top:
        for code, row in dict(zip(column.codes.tolist(), range(n_rows), strict=True)).items():
            last_seen[column.texts[code]] = max(row, last_seen.get(column.texts[code], 0))

    lower = [column.rows(slice(n_rows // 2, None)) for column in top]
    numeric = [column.is_numeric for column in lower]
    in_words = {
        place
        for place, column in enumerate(lower)
        if numeric[place] and any(np.isnan(number(text)) for text in column.values)
    }

    def is_list(cell: str, row: int, place: int) -> bool:
        parts = set(_PARTS.split(cell)) - {""}
        if len(parts) < 2 or len(cell) > 5000 or not np.isnan(rank(cell)):
            return False
        column = top[place]
        below = (column[r] for r in range(row + 1, min(row + 30, n_rows)))
        seen = {part for text in below if _PARTS.search(text) for part in _PARTS.split(text)}
        return 4 * len(parts & seen) > 3 * len(parts) or (">" in cell and row == n_rows - 1)

    def recurs(cell: str, row: int, place: int) -> bool:
        """Say whether a word comes again among its column's kin, unlike 'left' under 'winner'."""
        if n_rows - row < 5 or marker(cell):
            return True
        kin = (set(c.rows(slice(row + 1, None)).texts) for c in top if cell in c.texts)
        own = set(top[place].rows(slice(row + 1, None)).texts) - {""}
        return not own or any(cell in texts and texts & own for texts in kin)

    def is_value(cell: str, row: int, place: int) -> bool:
        if np.isnan(value := number(cell)):
            # 'Rank 1' heads a column of numbers, but is a value in a column of ranks in words.
            worded = place in in_words and not np.isnan(rank(cell))
            may = not numeric[place] or bool(marker(cell))
            return worded or (last_seen[cell] > row and may and recurs(cell, row, place))
        # 007 or 2024 may name an item, but a small plain number is a rank.
        small = value <= len(top) and not (cell[0] == "0" and cell[1:2].isdigit())
        return small or last_seen[cell] > row

    header_seen = False
    for row in range(min(n_rows, _MOST_TITLE_ROWS)):
        cells = _row(top, row)
        values = [is_value(cell, row, place) for place, cell in enumerate(cells) if cell]
        if cells[0].startswith("#") and not values[0] and not header_seen:
            continue
        if all(values) or sum(values) >= 3 or (len(values) > 2 and 2 * sum(values) >= len(values)):
            return row
        if any(is_list(cell, row, place) for place, cell in enumerate(cells)):
            return row
        # Below a header, a row with any value is data, if damaged; so is a lone row of names.
        if header_seen and (any(values) or row == n_rows - 1) and len(values) >= 3:
            return row
        is_under_names = row > 0 and len(values) >= 3 and len(_row(top, row - 1)) == len(top)
        if is_under_names and _DATE.fullmatch(cells[0]):  # its names may occur nowhere else
            return row
        header_seen |= (
            len(values) >= 3 and row + 1 < n_rows and len(_row(top, row + 1)) - len(cells) in (0, 1)
        )
    return None


def _header(
    top: list[Column], start: int, usual: int, by_spaces: bool
) -> tuple[int | None, list[str]]:
    """Return the row above the data that names its columns, if any does.

    Of several, as in a survey's export, one that names positions wins, and otherwise the nearest.
    """
    found = []
    for row in range(start - 1, -1, -1):
        cells = _row(top, row)
        # A header as numpy.savetxt writes it.
        if cells[0].startswith("# ") or (by_spaces and cells[0] == "#"):
            cells = cells[1:] if cells[0] == "#" else [cells[0][2:], *cells[1:]]
            if len(cells) != usual:
                continue
        if by_spaces and len(cells) not in (usual - 1, usual):
            continue
        named = [cell for cell in cells if cell and not cell.startswith('{"ImportId"')]
        if len(named) >= min(3, usual):
            found.append((row, cells))

    def merit(cells: list[str]) -> tuple[bool, bool]:
        # A row of units or types repeats itself.
        return sum(position(cell) is not None for cell in cells) >= 2, 2 * len(set(cells)) > len(
            cells
        )

    return max(found, key=lambda pair: merit(pair[1])) if found else (None, [])


def _numbers_its_columns(top: list[Column], start: int) -> bool:
    """Say whether a first row such as 0,1,2,3 or id,1,2,3 cannot be data, and so is a header."""
    cells = _row(top, start)
    below = [column.rows(slice(start + 1, None)) for column in top]
    run = [place for place, cell in enumerate(cells) if cell.isascii() and cell.isdigit()]
    values = [number(cells[place]) for place in run]
    if len(run) < 3 or not len(below[0].codes) or values[0] > 1 or (np.diff(values) != 1).any():
        return False
    if not any(below[place].is_numeric for place in run):
        return True
    if values[0] == 0 and not any((below[place].numbers == 0).any() for place in run):
        return True
    for place, cell in enumerate(cells):
        if place not in run and np.isfinite(below[place].numbers).all():
            is_index = place == 0 and (np.diff(below[0].numbers[below[0].codes]) > 0).all()
            if np.isnan(number(cell)) and (not marker(cell) or (is_index and not cell)):
                return True
    return False
