"""Tables as CSV files."""

import os
import sys
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd

from .._data.rankings import Rankings
from .._errors import InputError
from .._reading.formats.delimited import inert


def write_csv(parts: Iterable[pd.DataFrame], target: str | None, overwrite: bool) -> None:
    """Write the parts of one table to a file, or to standard output for None or "-"."""
    texts = (
        inert(part).to_csv(index=False, header=place == 0, lineterminator="\n")
        for place, part in enumerate(parts)
    )
    write_text(texts, target, overwrite)


def write_text(parts: Iterable[str], target: str | None, overwrite: bool) -> None:
    """Write to a file, which is replaced only if asked, or to standard output."""
    try:
        with (
            nullcontext(sys.stdout)
            if target in (None, "-")
            else Path(str(target)).open("w" if overwrite else "x", encoding="utf-8", newline="")
        ) as file:
            file.writelines(parts)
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
