"""The question that is asked when no reading clearly wins."""

from dataclasses import replace

import numpy as np

from ..._errors import InputError, listed
from ..._labelled.ballots import resolve
from ..._labelled.words import row_in_words
from ..cells import Column
from ..table import Table
from . import ranks
from .picking import spans, titles
from .reading import Options, Reading


def question(table: Table, sample: Table, found: list[Reading], options: Options) -> str:
    """Offer each reading that gives real rankings, in flags that can be pasted."""
    found = [
        reading
        for reading in found
        if reading.format in ("long", "slots")
        or not any(reading.places < r.places and r.format == reading.format for r in found)
    ]
    if len(found) == 1 and "look like ranks" in found[0].doubt:
        found.insert(0, replace(found[0], format="ranks", build=ranks.build))
    examples = [(r, text) for r in found[:12] if (text := _example(table, r, options))]
    if not examples or (table.ragged and not all(r.may_be_ragged(sample) for r, _ in examples)):
        return table.ragged or (
            f"found no ranking in {listed((c.title for c in sample.columns), 8)}; name its columns "
            "with --columns, and their layout with --format (for long: the ranker, the item, the "
            "rank)"
        )
    sets = {spans(reading.columns): reading for reading, _ in examples}
    if len(sets) > 1:
        ends = (
            f"{titles(r.columns[:1])} to {titles(r.columns[-1:])}"
            if len(r.columns) > 1 and r.format != "long"
            else titles(r.columns[-1:])
            for r in sets.values()
        )
        names = (
            listed([r.columns[0].question]) or end
            for r, end in zip(sets.values(), ends, strict=True)
        )
        opening = f"more than one set of columns looks like a ranking ({' and '.join(names)})"
    elif len(examples) > 1:
        first = examples[0][0].columns
        cause = (
            f"the header ({titles(first[:2])}, ...) does not say"
            if table.has_header
            else "with no header, nothing says"
        )
        opening = f"{cause} whether the rows are {' or '.join(r.format for r, _ in examples)}"
        if [r.format for r, _ in examples] == ["ranks", "orderings"] and len(first) > 1:
            return f"{opening}. {_both_ways(first, sample)}"
    else:
        doubt = examples[0][0].doubt or "its rows are mostly not rankings"
        opening = f"the likeliest reading is doubtful: {doubt}"
    choices = []
    for reading, example in examples:
        everything = (
            len(reading.columns) == len(sample.columns) and len(examples) > 1 and not reading.doubt
        )
        where = _flag(table, reading.columns)
        flags = f"--format {reading.format}" + f" --columns {where}" * (
            not everything or reading.format == "long"
        )
        choices.append(f"with {flags} {example}")
    return f"{opening}. Choose one: {'; '.join(choices)}"


def _both_ways(columns: list[Column], sample: Table) -> str:
    """Spell out a row of numbers, since its two rankings can look alike."""
    cells = [column[0] for column in columns]
    item = columns[0].own_name or "item 1"
    where = f" --columns {_flag(sample, columns)}" * (len(columns) < len(sample.columns))
    return (
        f"{sample.noun.capitalize()} {sample.lines[0]} is {listed(cells, 6)}: with --format "
        f"ranks{where}, {listed([f'{item} has rank {cells[0]}'])}; with --format "
        f"orderings{where}, {listed([f'item {cells[0]} is first'])}"
    )


def _flag(table: Table, columns: list[Column]) -> str:
    """Write ``--columns``, as ranges where a lone number would be taken for a name."""
    if any(column.name.isdigit() for column in table.columns):
        return ",".join(f"{column.place}-{column.place}" for column in columns)
    return spans(columns)


def _example(table: Table, reading: Reading, options: Options) -> str:
    """Show the first ranking that a reading gives, or nothing if it gives none."""
    whole = reading.format in ("long", "transposed")
    part = (table if whole else table.sample()).part(reading.columns)
    asked = replace(options, format=reading.format, partial=True, best=options.best or "lowest")
    try:
        ballots = reading.build(part, asked, [])
        rows = resolve(ballots, "subset" if len(ballots.labels) > 100 else "top", None, [])
    except InputError:
        return ""
    if not rows.counts.any():
        return ""
    row = int(np.argmax(rows.counts > 0))
    blocks = np.arange(len(rows.labels)) if rows.blocks is None else rows.blocks[row]
    ranking = row_in_words(rows.labels, rows.orders[row], blocks, 6)
    noun = "column" if reading.format == "transposed" else table.noun
    return f"{noun} {ballots.lines[row]} is {ranking}"
