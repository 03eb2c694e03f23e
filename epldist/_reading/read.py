"""The reader's steps, in order."""

from collections.abc import Iterable

from .._errors import InputError, one_of, printable
from .._labelled.ballots import MEANINGS
from .._labelled.labels import Label
from .._labelled.rankings import Rankings
from .delimited import parse_delimited
from .layout import FORMATS, Picks, choose_layout
from .preflib import is_preflib, parse_preflib
from .source import Source, decode, read_bytes, source_name
from .table import find_table
from .values import read_ballots
from .workbook import is_workbook, parse_workbook


def read_rankings(
    path: Source,
    format: str | None = None,
    incomplete: str = "error",
    *,
    exclude: str | Iterable[Label] | None = None,
    columns: Picks | None = None,
    counts: str | int | None = None,
    zero: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Rankings:
    """Read rankings from delimited text, an xlsx workbook or a PrefLib file.

    The layout is decided on evidence alone. Where the file is ambiguous, the error names the
    command-line flag that settles it; the argument here has the same name.

    Parameters
    ----------
    path : str, path or open file
        "-" reads standard input.
    format : {"ranks", "orderings", "long"}, optional
        "ranks" has one column an item, "orderings" lists the items best first, and "long" has one
        row for each ranker and item.
    incomplete : {"error", "top", "subset", "drop"}
        What a row means that lacks items or has ties. Under "top" every item was on offer, and
        those not listed lie below the rest. Under "subset" only those listed took part. Except
        under "subset", a row that lacks only its last item is completed.
    exclude : str or sequence of str or int, optional
        Items to leave out; the others close the gaps.
    columns : str or sequence of str or int, optional
        The ranking's columns, by name or by number from 1, such as ``"3-7"``, ``"Tea:Milk"`` or
        ``["a", "b", "c"]``. For a long table: the ranker, the item and the rank.
    counts : str or int, optional
        The column that says how many rankers gave each row.
    zero : {"first", "missing"}, optional
        Whether 0 is the first rank or item number, or a missing value.
    sheet : str, optional
        The sheet of a workbook.
    encoding : str, optional
        The encoding of a text file.

    Returns
    -------
    Rankings
        Its `notes` say how the file was read, and `n_dropped` how many rankings were dropped.

    Raises
    ------
    InputError
        If the file is damaged, ambiguous or beyond the limits.
    """
    one_of("value of incomplete", incomplete, MEANINGS)
    if format is not None:
        one_of("format", format, FORMATS)
    if zero is not None:
        one_of("value of zero", zero, ("first", "missing"))
    name = source_name(path)
    notes: list[str] = []
    try:
        raw = read_bytes(path)
        if is_workbook(raw):
            grid = parse_workbook(raw, sheet, notes)
        elif sheet is not None:
            raise InputError("this is not a workbook; drop --sheet")
        elif is_preflib(text := decode(raw, encoding, notes), name):
            if format not in (None, "orderings") or (columns, counts, zero) != (None, None, None):
                raise InputError(
                    "a PrefLib file has a fixed layout; drop --format, --columns, "
                    "--counts and --zero"
                )
            return Rankings._from_ballots(
                parse_preflib(text, name, notes), incomplete, exclude, notes
            )
        else:
            del raw
            grid = parse_delimited(text)
        table = find_table(grid, notes)
        layout = choose_layout(table, format, columns, counts, notes)
        partial = incomplete in ("top", "subset") or exclude is not None
        ballots = read_ballots(layout, table.lines, zero, partial, notes)
        return Rankings._from_ballots(ballots, incomplete, exclude, notes)
    except InputError as error:
        raise InputError(f"{printable(name)}: {error}") from None
