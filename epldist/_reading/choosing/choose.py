"""Weighing the readings of a table. It is read only when one clearly wins."""

from dataclasses import replace

import numpy as np

from ..._data.ballots import Ballots
from ..._errors import InputError
from ..extras.descriptions import descriptions, likely_person
from ..formats.workbook import refuse_uncomputed
from ..layout_parts.blocks import likeliest
from ..layout_parts.doubts import doubt_of_variety
from ..layout_parts.picking import count_column, find, pick, refuse_possible_counts, titles
from ..layout_parts.reading import Against, Doubt, Evidence, Options, Picks, Reading
from ..layout_parts.values import read_counts
from ..layouts import best_worst, lists, long, orderings, pairs, ranks, slots, transposed
from ..tables.cells import Column
from ..tables.headers import role
from ..tables.table import Table
from .asking import guess_in_words, question
from .certainty import are_scores, why_a_guess

# The modules that offer each format. Those in _WHOLE look at every row, and the rest at a sample.
_LAYOUTS = {
    "ranks": (ranks, lists),
    "orderings": (orderings, lists),
    "long": (long,),
    "transposed": (transposed,),
    "slots": (slots,),
    "pairs": (pairs,),
    "best_worst": (best_worst,),
}
_WHOLE = (long, transposed)
FORMATS = tuple(_LAYOUTS)


def read_table(
    table: Table, options: Options, picks: Picks | None, counts: str | int | None, notes: list[str]
) -> Ballots:
    """Choose a reading on evidence alone, or else ask; say what was decided in `notes`."""
    sample = table.sample()
    tally = None if counts is None else find(sample.columns, counts)[0]
    free = [column for column in sample.columns if column is not tally]
    spare = [column for column in free if column.place not in options.aside]
    offered = replace(sample, columns=spare if picks is None else pick(free, picks))
    places = [column.place for column in (*offered.columns, tally) if column]
    refuse_uncomputed(c for place, c in table.uncomputed.items() if not picks or place in places)
    found = _readings(table, offered, options)
    reading = _choose(table, offered, found, options)
    rest = [column for column in free if column.place not in {*reading.places, *options.named}]
    if table.ragged and not reading.may_be_ragged(sample):
        raise InputError(table.ragged)
    if reading.format != "transposed":
        tally = tally or count_column(rest)
    elif tally:
        raise InputError("in a transposed table each column is one ranker; drop --counts")
    if tally is None and picks is None and reading.format in ("ranks", "orderings"):
        refuse_possible_counts(rest, reading.columns)
    notes.insert(
        0, f"Read as {reading.meaning} ({'as asked' if options.format else reading.reason})."
    )
    if asked := reading.columns[0].question:
        notes.append(f"The question is: {asked}")
    if not table.has_header:
        notes.append(f"There is no header: {table.noun} {table.lines[0]} is data.")
    if tally is not None:
        notes.append(f"Counts come from {titles([tally])}.")
    if left_out := [column for column in rest if column is not tally]:
        notes.append(f"Left out: {titles(left_out)}.")
    ballots = reading.build(table.part(reading.columns), options, notes)
    if reading.format != "transposed":
        ballots.noun = table.noun
        _add_counts_and_ids(ballots, table, tally, left_out, notes)
        ballots.descriptions = descriptions(table, ballots, left_out)
        ballots.likely_person = likely_person(table, ballots)
    sampled = replace(reading, columns=sample.part(reading.columns).columns)
    if why := why_a_guess(
        reading if reading.format == "transposed" else sampled, ballots, table, left_out, options
    ):
        others = [other for other in found if other is not reading]
        others = [replace(reading, best="highest")] if are_scores(reading, options) else others
        ballots.guess = guess_in_words(table, reading, why, others, options)
    return ballots


def _add_counts_and_ids(
    ballots: Ballots, table: Table, tally: Column | None, rest: list[Column], notes: list[str]
) -> None:
    if tally is not None:
        counts = ballots.counts = read_counts(table.part([tally]).columns[0], table, notes)
        if (of := ballots.ballot_of_row) is not None:
            ballots.counts = counts[np.unique(of, return_index=True)[1]]
            if (differs := counts != ballots.counts[of]).any():
                place = f"{table.noun} {table.lines[differs.argmax()]}"
                raise InputError(f"{place} changes its ranker's count; give each ranker one count")
    named = [
        c
        for c in rest
        if role(c.name) == "ranker" or c.name.lower().endswith((" id", "_id", "index"))
    ]
    for column in table.part([c for c in named if c.is_unique][:1]).columns:
        ballots.ids = ballots.ids or (column.title, np.array(column.texts, object)[column.codes])


def _readings(table: Table, sample: Table, options: Options) -> list[Reading]:
    modules = _LAYOUTS[options.format] if options.format else sum(_LAYOUTS.values(), ())
    found = [
        reading
        for module in dict.fromkeys(modules)
        for reading in module.readings(
            table.part(sample.columns) if module in _WHOLE else sample, options
        )
        if options.format in (None, reading.format)
    ]
    for reading in found:
        blank = np.all([column.missing[column.codes] for column in reading.columns], axis=0).mean()
        skipped = table.n_skipped > max(5, len(table.lines))
        if blank > 0.5 or skipped:
            reading.doubt = reading.doubt or Doubt("it skips most of the lines")
    return found


def _choose(table: Table, sample: Table, found: list[Reading], options: Options) -> Reading:
    sure = _unbeaten([reading for reading in found if not reading.doubt])
    if options.picked and not sure:
        # Naming the columns answers every doubt but which layout they have.
        sure = [r for r in found if options.format or not r.is_doubted(Against.ITEMS_LIKE_RANKS)]
        sure = [r for r in sure if r.format == "pairs"] or sure
    if options.named and not sure and len(found) == 1 and found[0].format == "long":
        sure = found  # with the other columns' uses given, nothing else can be the ranking
    if len(sure) == 1:
        return sure[0]
    doubted = [
        r for r in found if r.doubt and not r.is_doubted(Against.NO_VARIETY) and r not in sure
    ]
    is_unread = any(reading.is_doubted(Against.UNREAD_LAYOUT) for reading in found)
    if not sure and not options.picked and not is_unread:
        # Reading the likeliest columns names the fault that kept them from being recognised.
        columns = likeliest(sample.columns)
        guesses = (
            _readings(table, replace(sample, columns=columns), replace(options, picked=True))
            if columns
            else []
        )
        plain = all(
            role(column.name) or not column.name
            for column in sample.columns
            if column not in columns
        )
        if options.format and plain and len(guesses) == 1 and not table.n_skipped > 5:
            return guesses[0]
        guesses = [
            guess for guess in guesses if guess.format in ("ranks", "orderings", "long", "slots")
        ]
        if table.ragged and not any(guess.may_be_ragged(sample) for guess in guesses):
            raise InputError(table.ragged)
        if guesses and all(
            r.places <= guesses[0].places and r.format in ("ranks", "orderings", "transposed")
            for r in doubted
        ):
            if _is_near_miss(guesses[0]):
                guesses[0].build(table.part(guesses[0].columns), options, [])
            for guess in guesses:
                guess.doubt = guess.doubt or next((r.doubt for r in doubted), None)
            doubted = [g for g in guesses if not doubt_of_variety(g.columns, sample.columns)]
    # Names and ranks that each win by themselves may also belong together.
    both = [r for r in doubted if r.format == "slots" and any(s.places < r.places for s in sure)]
    raise InputError(question(table, sample, sure + both or doubted, options))


def _is_near_miss(guess: Reading) -> bool:
    """Say whether most rows suit a reading, so that a cell which does not is the one to blame."""
    if guess.format == "ranks" and len(guess.columns) > 1:
        return len(guess.columns) < 3 or ranks.validity(guess.columns)[0] >= 0.5
    return not guess.doubt


def _unbeaten(found: list[Reading]) -> list[Reading]:
    """Drop the readings that another explains, with more of the table."""

    def beaten(reading: Reading, by: Reading) -> bool:
        if reading.format == "transposed":  # a Latin square has rankings both ways
            names = (column.name.rstrip("0123456789 _") for column in reading.columns[1:])
            covered = by.places >= reading.places - {reading.columns[0].place}
            return covered and by.format != "transposed" and set(map(role, names)) != {"ranker"}
        if reading.format == "pairs" and by.format in ("ranks", "orderings"):
            return by.evidence is Evidence.POSITIONS and reading.places < by.places
        if by.evidence is Evidence.ROLES:
            return reading is not by
        ambiguous = by.format == "slots" and any(r.evidence is Evidence.POSITIONS for r in found)
        return reading.places < by.places and not ambiguous

    # A transposed reading that is beaten must not beat its rival in turn, by its label column.
    found = [r for r in found if r.format != "transposed" or not any(beaten(r, b) for b in found)]
    return [reading for reading in found if not any(beaten(reading, by) for by in found)]
