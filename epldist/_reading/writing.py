"""Rankings as a clean file, which is read back before it is given out."""

import io
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._data.rankings import Rankings
from .._errors import InputError, ReadingWarning, one_of
from .formats.delimited import inert
from .read import read_rankings

SUFFIXES = ("csv", "soc", "soi", "toc", "toi")


def clean_text(data: Rankings, suffix: str) -> tuple[str, str]:
    """Return the text of a file, and the value of `incomplete` under which it reads the same."""
    one_of("kind of file", suffix, SUFFIXES)
    alike = []
    for text in _tables(data) if suffix == "csv" else [_preflib(data, suffix)]:
        for meaning in ["error"] if data.is_complete else ["top", "subset"]:
            (stream := io.BytesIO(text.encode())).name = f"clean.{suffix}"
            try:
                with warnings.catch_warnings(action="ignore", category=ReadingWarning):
                    again = read_rankings(stream, incomplete=meaning)
            except InputError:
                continue
            if again == data:
                return text, meaning
            alike += [(text, meaning)] if _by_name(again) == _by_name(data) else []
    if not alike:
        other = "toi" if suffix == "csv" else "csv"
        raise InputError(f"these items' names would not read back from .{suffix}; try .{other}")
    return alike[0]


def _by_name(data: Rankings) -> tuple[list[str], dict[bytes, int]]:
    names = np.array([str(item) for item in data.items])
    order = np.argsort(names)
    rows = (row.tobytes() for row in data.ranks[:, order])
    return names[order].tolist(), dict(zip(rows, data.counts.tolist(), strict=True))


def _tables(data: Rankings) -> Iterator[str]:
    """Yield the plainest layouts first. Ties are written out, so only subsets leave cells empty."""
    ranks, counts = data.ranks, pd.Series(data.counts, name="count")
    if (ranks > 0).mean() > 0.2 and not isinstance(data.items[0], int):
        wide = pd.DataFrame(ranks, columns=list(data.items), dtype="Int16").mask(ranks == 0)
        yield _csv(pd.concat([wide, counts], axis=1))
    if data.is_complete:
        places = [f"rank_{place + 1}" for place in range(data.n_items)]
        yield _csv(pd.concat([pd.DataFrame(data.orderings, columns=places), counts], axis=1))
    row, item = np.nonzero(ranks)
    cells = {
        "ranker": row + 1,
        "item": np.array(data.items, object)[item],
        "rank": ranks[row, item],
    }
    yield _csv(pd.DataFrame(cells | {"count": data.counts[row]}))


def _csv(table: pd.DataFrame) -> str:
    return str(inert(table).to_csv(index=False, lineterminator="\n"))


def _preflib(data: Rankings, kind: str) -> str:
    ranks = data.ranks
    rows = [[np.flatnonzero(row == rank) + 1 for rank in np.unique(row[row > 0])] for row in ranks]
    subsets = bool((ranks == 0).any())
    if kind.endswith("i") and not subsets:  # the items below a top go unsaid
        rows = [row[:-1] if len(row[-1]) > 1 and len(row) > 1 else row for row in rows]
    ties = any(len(block) > 1 for row in rows for block in row)
    if (kind.startswith("s") and ties) or (kind.endswith("c") and subsets):
        raise InputError(f"a .{kind} file cannot hold these ties or incomplete rankings; use .toi")
    lines = [f"# DATA TYPE: {kind}", f"# NUMBER ALTERNATIVES: {data.n_items}"]
    lines += [f"# NUMBER VOTERS: {data.n_rankings}", f"# NUMBER UNIQUE ORDERS: {len(rows)}"]
    if data.items != tuple(range(1, data.n_items + 1)):
        lines += [f"# ALTERNATIVE NAME {n}: {item}" for n, item in enumerate(data.items, 1)]
    for count, row in zip(data.counts, rows, strict=True):
        blocks = (",".join(map(str, block)) for block in row)
        lines.append(f"{count}: {','.join(f'{{{b}}}' if ',' in b else b for b in blocks)}")
    return "\n".join([*lines, ""])
