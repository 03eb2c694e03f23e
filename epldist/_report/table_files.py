"""A study's table as a CSV, Markdown or LaTeX file, in which users' text stays text."""

import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from .._errors import one_of, printable
from .._studies.measure import free_name
from .document import Table
from .side_by_side import SideBySide, printed_table, side_by_side
from .study_measures import method_dimension, table_measures
from .tables import check_csv_path, write_csv, write_text

# An underscore within a word marks nothing up, so names such as empirical_se stay readable.
_MARKDOWN_MARKS = re.compile(r"[\\`*\[\]<>|&~$@^]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    # At the start of a row, these would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
}


def check_table_path(target: str, overwrite: bool) -> None:
    """Refuse, before the work, a file that `write_table` could not or must not write."""
    _ending(target)
    check_csv_path(target, overwrite)


def write_table(
    results: xr.Dataset, target: str, level: float, reference: str | None, overwrite: bool
) -> None:
    """Write a study's table in the format that the file's ending names."""
    table = side_by_side(table_measures(results, level, reference), method_dimension(results))
    ending = _ending(target)
    if ending == "csv":
        write_csv([_frame(table)], target, overwrite)
    else:
        render = _markdown if ending == "md" else _latex
        write_text([render(printed_table(table))], target, overwrite)


def _ending(target: str) -> str:
    return one_of("ending of --to", Path(target).suffix[1:].lower(), ("csv", "md", "tex"))


def _frame(table: SideBySide) -> pd.DataFrame:
    """Give each method three columns: its unrounded value, its error and its data sets."""
    taken: set[Hashable] = set(table.dims)
    methods = [free_name(taken, method) for method in table.methods]
    header = [free_name(taken, "measure"), *table.dims]
    for method in methods:
        header += [method, free_name(taken, f"{method}_mcse"), free_name(taken, f"{method}_n")]
    rows = []
    for row in table.rows:
        cells: list[Any] = [row.measure, *(row.labels.get(dim) for dim in table.dims)]
        for entry in row.entries:
            cells += entry or (None, None, None)
        # A carriage return in a label would start a new row, and so perhaps a formula.
        rows.append([_text(cell) if isinstance(cell, str) else cell for cell in cells])
    return pd.DataFrame(rows, columns=list(map(_text, header)), dtype=object)


def _text(cell: object) -> str:
    return str(printable(cell))


def _markdown(table: Table) -> str:
    def line(cells: Any) -> str:
        escaped = (_MARKDOWN_MARKS.sub(r"\\\g<0>", _text(cell)) for cell in cells)
        return f"| {' | '.join(escaped)} |\n"

    rule = ["---"] * table.left + ["---:"] * (len(table.header) - table.left)
    return "".join(map(line, [table.header, rule, *table.rows]))


def _latex(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    lines = [
        r"% Monte Carlo standard errors are in brackets.",
        r"\begin{tabular}{" + "l" * table.left + "r" * (len(table.header) - table.left) + "}",
        r"\hline",
        line([_latex_text(cell) for cell in table.header]),
        r"\hline",
    ]
    for row in table.rows:
        labels = [_latex_text(cell) for cell in row[: table.left]]
        numbers = [re.sub(r"^-(?=.)", "$-$", str(cell)) for cell in row[table.left :]]
        lines.append(line(labels + numbers))
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def _latex_text(cell: object) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in _text(cell))
    return re.sub("-(?=-)", "-{}", escaped)  # two hyphens would be set as a dash
