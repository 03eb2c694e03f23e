"""The question that is asked when no reading clearly wins."""

import itertools
from dataclasses import replace

import numpy as np

from ..._errors import InputError, listed
from ..._labelled.ballots import resolve
from ..._labelled.words import row_in_words
from ..cells import Column
from ..formats.vendors import BRING
from ..table import Table
from . import ranks
from .picking import spans, titles
from .reading import Options, Reading

_MOST_CHOICES = 5
_HOW = (
    "name its columns with --columns, and their layout with --format (long: the ranker, the item, "
    "the rank; pairs: both contestants, the outcome; best_worst: the items, the best, the worst)"
)


def question(table: Table, sample: Table, found: list[Reading], options: Options) -> str:
    """Offer the readings that give real rankings, in flags that can be pasted."""
    found = [
        reading
        for reading in found
        if reading.format not in ("ranks", "orderings")
        or not any(_explains(other, reading) for other in found)
    ]
    if len(found) == 1 and "look like ranks" in found[0].doubt:
        found.insert(0, replace(found[0], format="ranks", build=ranks.build))
    examples = ((r, text) for r in found[:40] if (text := _example(table, r, options)))
    offers = list(itertools.islice(examples, _MOST_CHOICES + 1))
    columns = listed((column.title for column in sample.columns), 8)
    if not offers or (table.ragged and not all(r.may_be_ragged(sample) for r, _ in offers)):
        if sum(bool(c.values) and c.values <= {"0", "1"} for c in sample.columns) >= 9:
            return f"found no ranking, only columns of marks, 0 and 1; {BRING}"
        return table.ragged or f"found no ranking in {columns}; {_HOW}"
    more = f"; and there are more, {len(found)} in all" if len(offers) > _MOST_CHOICES else ""
    readings = [reading for reading, _ in offers[:_MOST_CHOICES]]
    first = readings[0]
    if len(offers) == 1:  # on its own, a doubtful choice would read as advice
        where = listed((column.title for column in first.columns), 6)
        doubt = first.doubt or "its rows are mostly not rankings"
        return (
            f"found no sure ranking in {columns}. The nearest, in {where}, is "
            f"doubtful: {doubt}. If the file does hold one, {_HOW}"
        )
    if len(sets := {frozenset(reading.places): reading for reading in readings}) > 1:
        names = " and ".join(map(_name, sets.values()))
        opening = f"more than one set of columns looks like a ranking ({names})"
    elif len({reading.format for reading in readings}) == 1:
        opening = first.doubt
    else:
        cause = "with no header, nothing says"
        if table.has_header:
            cause = f"the header ({titles(first.columns[:2])}, ...) does not say"
        opening = f"{cause} whether the rows are {' or '.join(r.format for r in readings)}"
        if [r.format for r in readings] == ["ranks", "orderings"] and len(first.columns) > 1:
            return f"{opening}. {_both_ways(first.columns, sample)}"
    choices = []
    for reading, example in offers[:_MOST_CHOICES]:
        flags = [f"--format {reading.format}"]
        everything = len(reading.columns) == len(sample.columns) and not reading.doubt
        if not everything or reading.format in ("long", "pairs", "best_worst"):
            flags.append(f"--columns {_flag(table, reading.columns)}")
        doubt = f" (but {reading.doubt})" if reading.doubt not in ("", opening) else ""
        choices.append(f"with {' '.join([*flags, reading.flags]).strip()} {example}{doubt}")
    return f"{opening}. Choose one: {'; '.join(choices)}{more}"


def _explains(wider: Reading, reading: Reading) -> bool:
    """Say whether a reading is only a part of another, or takes items shown for an ordering."""
    if wider.format in ("pairs", "best_worst"):
        shown = {column.place for column in wider.columns[:2]}
        return shown <= reading.places and bool(reading.doubt)
    return reading.places < wider.places and reading.format == wider.format


def _name(reading: Reading) -> str:
    columns = reading.columns
    if reading.format in ("pairs", "best_worst"):
        return titles(columns[-2:])
    if len(columns) == 1 or reading.format == "long":
        return listed([columns[0].question]) or titles(columns[-1:])
    return listed([columns[0].question]) or f"{titles(columns[:1])} to {titles(columns[-1:])}"


def _both_ways(columns: list[Column], sample: Table) -> str:
    """Spell out a row of numbers, since its two rankings can look alike."""
    cells = [column[0] for column in columns]
    item = columns[0].own_name or "item 1"
    where = f" --columns {_flag(sample, columns)}" if len(columns) < len(sample.columns) else ""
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
    best = reading.flags.removeprefix("--best ") or options.best
    signed = reading.format == "pairs" or any((c.numbers == -1).any() for c in reading.columns)
    asked = replace(
        options, format=reading.format, partial=True, best=best or (None if signed else "lowest")
    )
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
