"""The question that is asked when no reading clearly wins, and what is said of a guess."""

import itertools
from dataclasses import replace

import numpy as np

from ..._data.ballots import resolve
from ..._errors import InputError, listed
from ..._text.words import row_in_words
from ..formats.vendors import BRING
from ..layout_parts.picking import spans, titles
from ..layout_parts.pointers import cells
from ..layout_parts.reading import Against, Options, Reading
from ..layouts import ranks
from ..tables.cells import Column
from ..tables.headers import side
from ..tables.table import Table

_MOST_CHOICES = 5
_HOW = (
    "name its columns with --columns, and their layout with --format (long: the ranker, the item, "
    "the rank; pairs: both contestants, the outcome; best_worst: the items, the best, the worst)"
)
_RESHAPE = "reshape it to the long form, with a recipe from 'Other layouts' in docs/reading.md"


def question(table: Table, sample: Table, found: list[Reading], options: Options) -> str:
    """Offer the readings that give real rankings, in flags that can be pasted."""
    for reading in found:
        if reading.doubt and reading.is_doubted(Against.UNREAD_LAYOUT):
            return f"{reading.doubt.text}. That layout is not read as it stands; {_RESHAPE}"
    pair = _two_contestants(sample.columns)
    if pair and all(reading.places & {column.place for column in pair} for reading in found):
        names = listed(sorted(pair[0].values | pair[1].values))
        return (
            f"there are only two items ({names}, under {titles(pair)}), "
            "and a ranking model needs three; for two, count the wins and use a binomial test"
        )
    found = [
        reading
        for reading in found
        if reading.format not in ("ranks", "orderings")
        or not any(_explains(other, reading) for other in found)
    ]
    if len(found) == 1 and found[0].is_doubted(Against.ITEMS_LIKE_RANKS):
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
        doubt = first.doubt.text if first.doubt else "its rows are mostly not rankings"
        return (
            f"found no sure ranking in {columns}. The nearest, in {where}, is "
            f"doubtful: {doubt}. If the file does hold one, {_HOW}"
        )
    if len(sets := {frozenset(reading.places): reading for reading in readings}) > 1:
        names = " and ".join(map(_name, sets.values()))
        opening = f"more than one set of columns looks like a ranking ({names})"
    elif len({reading.format for reading in readings}) == 1:
        opening = first.doubt.text if first.doubt else "the columns can be read in several ways"
    else:
        cause = "with no header, nothing says"
        if table.has_header:
            cause = f"the header ({titles(first.columns[:2])}, ...) does not say"
        opening = f"{cause} whether the rows are {' or '.join(r.format for r in readings)}"
        if [r.format for r in readings] == ["ranks", "orderings"] and len(first.columns) > 1:
            return f"{opening}. {_both_ways(first.columns, sample)}"
    choices = []
    for reading, example in offers[:_MOST_CHOICES]:
        doubt = reading.doubt.text if reading.doubt else opening
        but = "" if doubt == opening else f" (but {doubt})"
        choices.append(f"with {_flags(table, reading)} {example}{but}")
    return f"{opening}. Choose one: {'; '.join(choices)}{more}"


def guess_in_words(
    table: Table, reading: Reading, why: str, others: list[Reading], options: Options
) -> str:
    """Say why a reading is a guess, the flags that confirm it, and the nearest other reading."""
    offered = (r for r in others if not r.is_doubted(Against.UNREAD_LAYOUT))
    near = sorted(offered, key=lambda other: -len(other.places & reading.places))[:10]
    examples = (
        f"with {_flags(table, r)} {text}" for r in near if (text := _example(table, r, options))
    )
    otherwise = "the numbers are ratings or other answers, and the file holds no ranking there"
    if reading.format == "long":
        otherwise = "its ranks are only the order of showing; then name the answers' column last"
    elif reading.format in ("pairs", "best_worst"):
        otherwise = "another column gives the outcome; then name that one last"
    elif not reading.columns[0].is_numeric:
        otherwise = f"these are only the items that were shown; then {_RESHAPE}"
    confirming = _flags(table, reading, always_columns=True)
    return (
        f"This reading is a guess: {why}. If it is right, confirm it with {confirming}. The "
        f"nearest other reading: {next(examples, otherwise)}."
    )


def _flags(table: Table, reading: Reading, always_columns: bool = False) -> str:
    """Return the flags that choose a reading."""
    flags = [f"--format {reading.format}"]
    is_plain = len(reading.columns) == len(table.columns) and not reading.doubt
    if always_columns or not is_plain or reading.format in ("long", "pairs", "best_worst"):
        flags.append(f"--columns {_flag(table, reading.columns)}")
    return " ".join([*flags, f"--best {reading.best}"] if reading.best else flags)


def _two_contestants(columns: list[Column]) -> list[Column]:
    """Return two columns in which the same two names always meet, if there are any."""
    texts = [column for column in columns[:100] if not column.is_numeric]
    named = [column for column in texts if len(column.values) in (1, 2)]
    if len(texts) - len(named) > 2:  # beyond a judge and a date, others may hold the true items
        return []
    for pair in itertools.combinations(named, 2):
        first, second = map(cells, pair)
        always_meet = len({*first, *second} - {""}) == 2 and (first != second).all()
        if always_meet and (len(pair[0].values) == 2 or all(side(c.name) for c in pair)):
            return list(pair)
    return []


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
    best = reading.best or options.best
    signed = reading.format == "pairs" or any((c.numbers == -1).any() for c in reading.columns)
    asked = replace(
        options, format=reading.format, partial=True, best=best or (None if signed else "lowest")
    )
    try:
        ballots = reading.build(part, asked, [])
        is_subset = len(ballots.labels) > 100 or (options.partial and not options.spoilt)
        rows = resolve(ballots, "subset" if is_subset else "top", None, [])
    except InputError:
        return ""
    if not rows.counts.any():
        return ""
    row = int(np.argmax(rows.counts > 0))
    blocks = np.arange(len(rows.labels)) if rows.blocks is None else rows.blocks[row]
    ranking = row_in_words(rows.labels, rows.orders[row], blocks, 6)
    noun = "column" if reading.format == "transposed" else table.noun
    return f"{noun} {ballots.lines[row]} is {ranking}"
