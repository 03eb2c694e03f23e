"""Tables as CSV files."""

import os
import re
import sys
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd

from .._errors import InputError
from .._labelled.rankings import Rankings
from .._reading.wording import number

_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")


def write_csv(parts: Iterable[pd.DataFrame], target: str | None, overwrite: bool) -> None:
    """Write the parts of one table to a file, or to standard output for None or "-"."""
    try:
        with (
            nullcontext(sys.stdout)
            if target in (None, "-")
            else Path(str(target)).open("w" if overwrite else "x", encoding="utf-8", newline="")
        ) as file:
            for place, part in enumerate(parts):
                _inert(part).to_csv(file, index=False, header=place == 0, lineterminator="\n")
    except FileExistsError:
        raise InputError(f"{target} exists; choose another name, or add --overwrite") from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"cannot write {target or 'the table'} ({error.strerror}); "
            "check the path and the space left"
        ) from None


def check_csv_path(target: str, overwrite: bool) -> None:
    """Refuse, before the work, a place that `write_csv` could not or must not write to."""
    path = Path(target)
    if target == "-" or path.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {target}; name a file in a folder that exists")
    if path.exists() and not overwrite:
        raise InputError(f"{target} exists; choose another name, or add --overwrite")


def ranker_rows(data: Rankings, rng: np.random.Generator) -> Iterable[pd.DataFrame]:
    """Yield the orderings, one row a ranker and shuffled, in parts of bounded size."""
    rows = rng.permutation(np.repeat(np.arange(len(data.counts)), data.counts))
    header = [f"rank_{place}" for place in range(1, data.n_items + 1)]
    for part in np.array_split(rows, 1 + len(rows) // 50_000):
        yield pd.DataFrame(np.array(data.items)[data._orders[part]], columns=header)


def _inert(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""

    def inert(cell: object) -> object:
        risky = isinstance(cell, str) and _FORMULA.match(cell) and np.isnan(number(cell))
        return f"'{cell}" if risky else cell

    columns = [c if pd.api.types.is_numeric_dtype(c) else c.map(inert) for _, c in table.items()]
    return pd.concat(columns, axis=1).set_axis([inert(name) for name in table.columns], axis=1)
