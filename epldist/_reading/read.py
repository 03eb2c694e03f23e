"""The reader's steps, in order."""

import warnings
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace

import pandas as pd

from .._data.ballots import MEANINGS, Ballots
from .._data.labels import Label
from .._data.rankings import Rankings
from .._errors import InputError, ReadingWarning, listed, one_of, printable, shown, unmarked
from .._models.formula import formula_of, parsed, variables_of
from .._progress import Progress
from .choosing.choose import FORMATS, read_table
from .extras.covariates import Wanted
from .extras.item_table import read_item_table
from .extras.persons import person_advice
from .formats.detect import parse
from .formats.frames import frame_table
from .layout_parts.reading import Options, Picks
from .source import Source, read_bytes, source_name
from .tables.cells import cell_text
from .tables.numbers import DECIMAL_MARKS
from .tables.table import Table
from .tables.value_labels import apply_value_labels


def read_rankings(
    path: Source | pd.DataFrame,
    format: str | None = None,
    incomplete: str = "error",
    *,
    exclude: str | Iterable[Label] | None = None,
    columns: Picks | None = None,
    counts: str | int | None = None,
    zero: str | None = None,
    best: str | None = None,
    missing: str | Iterable[object] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    covariates: str | Iterable[str] | None = None,
    item_table: Source | pd.DataFrame | None = None,
    survey_weights: str | int | None = None,
    cluster_by: str | int | None = None,
    person: str | int | None = None,
    membership: str | Iterable[str] | None = None,
    drop_missing: bool = False,
    progress: bool = True,
) -> Rankings:
    """Read rankings from a file or a DataFrame.

    Text, xlsx, JSON, PrefLib, ballot, Parquet, Stata, SPSS and R files are told by content.

    The layout is decided on evidence alone. Where the file is ambiguous, the error names the
    command-line flag that settles it; the argument here has the same name.

    Parameters
    ----------
    path : str, path, open file or pandas.DataFrame
        "-" reads standard input.
    format : str, optional
        "ranks" has one column an item, "orderings" lists the items best first, "long" has one row
        for each ranker and item, "transposed" one column a ranker, and "slots" the items that were
        shown followed by their ranks. "pairs" has two contestants a row, and "best_worst" the items
        shown followed by the best and the worst; both imply that only those took part.
    incomplete : {"error", "top", "subset", "drop"}
        What a row means that lacks items or has ties. Under "top" every item was on offer, and
        those not listed lie below the rest. Under "subset" only those listed took part. Except
        under "subset", a row that lacks only its last item is completed.
    exclude : str or sequence of str or int, optional
        Items to leave out; the others close the gaps.
    columns : str or sequence of str or int, optional
        The ranking's columns, by name, code, question or number from 1, such as
        ``"3-7"``, ``"Tea:Milk"`` or
        ``["a", "b", "c"]``. For a long table: the ranker, which may be several columns, the item
        and the rank. For pairs: the winner and the loser, or both contestants and then the outcome
        or the rank of each. For best-worst tasks: the items, the best and the worst.
    counts : str or int, optional
        The column that says how many rankers gave each row.
    zero : {"first", "missing"}, optional
        Whether 0 is the first rank or item number, or a missing value.
    best : {"lowest", "highest"}, optional
        Which number is the best rank. By default the lowest, unless the file suggests otherwise.
    missing : str or sequence, optional
        Further markers for no answer, beside the usual ones such as NA, -99 and "undervote".
    sheet : str, optional
        The sheet of a workbook, the table of an R file, or the list in a JSON object.
    encoding : str, optional
        The encoding of a text file.
    decimal : {".", ","}, optional
        The decimal mark of covariates, weights, counts and scores; the other parts thousands. It
        is needed only where a column leaves a number such as 1,200 in doubt.
    covariates : str or sequence of str, optional
        A formula such as ``"own + hours + C(sex)"``, or a list of columns. A name is a column, or
        the stem of one for each item, such as ``own.Xbox``. Unless a column has that name,
        ``slot`` is the side or place in which a row lists an item. A formula is Python code, and is
        run.
    item_table : str, path, open file or pandas.DataFrame, optional
        Further covariates, with one row an item and a column of their names.
    survey_weights : str or int, optional
        The column of each ranker's weight. Weights are scaled to a mean of 1.
    cluster_by : str or int, optional
        The column that says which rankings may be alike, as those from one place are.
    person : str or int, optional
        The column that says which rankings come from one person. They share that person's group
        or scores, and are a cluster too.
    membership : str or sequence of str, optional
        A formula of the rankers' columns on which their chance of each group depends.
    drop_missing : bool
        Whether to leave out, and count, rankings that lack a value in any of those columns.
    progress : bool
        Whether to show progress on standard error when the work is long.

    Returns
    -------
    Rankings
        Its `notes` say how the file was read, and `n_dropped` how many rankings were dropped.

    Raises
    ------
    InputError
        If the file is damaged, ambiguous or beyond the limits.

    Warns
    -----
    ReadingWarning
        If the layout is a guess. Giving `format` and `columns` confirms it.
    """
    one_of("value of incomplete", incomplete, MEANINGS)
    for what, value, allowed in (
        ("format", format, FORMATS),
        ("value of zero", zero, ("first", "missing")),
        ("value of best", best, ("lowest", "highest")),
    ):
        if value is not None:
            one_of(what, value, allowed)
    if decimal is not None and decimal not in DECIMAL_MARKS:
        raise InputError(f"the decimal mark must be '.' or ',', got {shown(decimal)}")
    in_memory = isinstance(path, pd.DataFrame)
    name = "the DataFrame" if in_memory else source_name(path)
    notes: list[str] = []
    more: list[str] = []  # on covariates, which come after those on the rankings
    bar = ExitStack()
    try:
        raw = b"" if in_memory else read_bytes(path)
        bar.enter_context(Progress(None, "reading", progress))
        found = frame_table(path) if in_memory else parse(raw, name, sheet, encoding, notes)
        if isinstance(found, Table):
            format = format or found.format
            found.decimal = decimal
            apply_value_labels(found, format, notes)
            _blank(found, missing, notes)
        covariates = None if covariates is None else formula_of(covariates)
        membership = None if membership is None else formula_of(membership)
        asked, wanted = (covariates, survey_weights, cluster_by, person, membership), None
        if item_table is not None or any(value is not None for value in asked):
            items = _items(item_table, covariates, sheet, decimal, more)
            wanted = Wanted(found if isinstance(found, Table) else None, items, *asked)
        if isinstance(found, Ballots):
            if format not in (None, "orderings") or any(
                value is not None for value in (columns, counts, zero, best, missing)
            ):
                raise InputError(
                    "a ballot file has a fixed layout; drop --format, --columns, "
                    "--counts, --zero, --best and --missing"
                )
            if decimal is not None and item_table is None:
                raise InputError("a ballot file has no decimal numbers; drop --decimal")
        else:
            partial = incomplete in ("top", "subset") or exclude is not None
            spoilt = incomplete in ("top", "drop")
            options = Options(format, columns is not None, zero, best, partial, spoilt)
            if wanted:
                options = replace(options, aside=wanted.aside, named=wanted.named)
            found = read_table(found, options, columns, counts, notes)
        if wanted:
            wanted.name_items(found)
        data = Rankings._from_ballots(found, incomplete, exclude, notes)
        if wanted:
            data = wanted.attach(data, found, drop_missing, more)
            data.notes += tuple(dict.fromkeys(more))
        if found.likely_person and person is None:
            data._likely_person = found.likely_person
            data.notes += (person_advice(found.likely_person),)
        origin = data._source()
        first = f"{found.noun.capitalize()} {origin.lines[0]} is {data._in_words(origin.rows[0])}"
        data.notes = (
            *data.notes[:1],
            first if first.endswith("...") else f"{first}.",
            *data.notes[1:],
        )
        if found.guess:
            data._guess = unmarked(found.guess)
            data.notes += (data._guess,)
            warnings.warn(ReadingWarning(f"{printable(name)}: {found.guess}"), stacklevel=2)
        return data
    except InputError as error:
        raise InputError(f"{printable(name)}: {error.args[0]}") from None
    finally:
        bar.close()


def _items(
    source: Source | pd.DataFrame | None,
    covariates: str | None,
    sheet: str | None,
    decimal: str | None,
    notes: list[str],
) -> Table | None:
    """Read any table of items."""
    if source is None:
        return None
    if covariates is None:
        raise InputError("a table of items needs --covariates, to say which of its columns to use")
    table = read_item_table(source, variables_of(parsed(covariates)), sheet, notes)
    table.decimal = decimal
    return table


def _blank(table: Table, missing: str | Iterable[object] | None, notes: list[str]) -> None:
    """Empty the cells that hold one of the user's markers."""
    if missing is None:
        return
    given = missing.split(",") if isinstance(missing, str) else missing
    names = [cell_text(name) for name in (given if isinstance(given, Iterable) else [given])]
    markers = {name.lower() for name in names} | {f"{name}.0" for name in names}
    table.columns = [
        replace(column, texts=["" if text.lower() in markers else text for text in column.texts])
        for column in table.columns
    ]
    notes.append(f"Taken as no answer, as asked: {listed(names)}.")
