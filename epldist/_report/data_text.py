"""Rankings as they were read, in words and tables."""

from typing import Any

import numpy as np

from .._data.rankings import Rankings
from .._errors import counted
from .._results.remarks import guess_record
from .document import Document, Section, Table

_FIRST = 5


def data_json(data: Rankings) -> dict[str, Any]:
    """Return what ``read --json`` prints. An item below a top, or absent, is not ranked."""
    orders, blocks, origin = data._orders, data._slot_blocks(), data._source()
    below = (blocks == blocks[:, -1:]) & (blocks[:, -2:-1] == blocks[:, -1:])
    placed = (blocks < data.n_items) & ~(below & (blocks.shape[1] == data.n_items))
    ranked, first = (
        np.bincount(orders.ravel(), (flags * data.counts[:, None]).ravel(), data.n_items)
        for flags in (placed, (blocks == 0) & (blocks[:, 1:2] != 0))
    )
    rows = zip(origin.rows[:_FIRST], origin.lines, origin.counts, strict=False)
    return {
        "items": list(data.items),
        "n_rankings": data.n_rankings,
        "n_distinct": len(data.counts),
        "n_dropped": data.n_dropped,
        "times_ranked": ranked.astype(int).tolist(),
        "times_first": first.astype(int).tolist(),
        "first_rankings": [
            {"line": int(line), "count": int(count), "ranking": data._in_words(row, 30)}
            for row, line, count in rows
        ],
        "reading": list(data.notes),
        **guess_record(data),
    }


def describe_data(data: Rankings, source: str) -> Document:
    """Show the notes, the items and the first rankings."""
    found = data_json(data)
    size = f"{counted(data.n_rankings, 'ranking')} of {data.n_items} items"
    items = [
        [item, f"{ranked:,}", f"{first:,}"]
        for item, ranked, first in zip(
            data.items, found["times_ranked"], found["times_first"], strict=True
        )
    ]
    rows = [[row["line"], row["ranking"], f"{row['count']:,}"] for row in found["first_rankings"]]
    notes = [note for note in data.notes if note != data._guess]
    sections = [
        Section("Data", [f"{size} from {source}; {len(data.counts):,} distinct.", *notes]),
        Section("Items", [Table(["item", "times ranked", "times first"], items)]),
        Section(
            "First rankings", [Table(["line", "best first; {...} is a tie", "count"], rows, 2)]
        ),
    ]
    caution = f"Warning: {data._guess}" if data._guess else ""
    return Document(f"Read {size}. Nothing was fitted.", sections, caution=caution)
