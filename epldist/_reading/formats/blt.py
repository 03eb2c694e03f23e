"""BLT ballot files, after Hill, Wichmann and Woodall, with the additions of later counters.

A line of candidates and seats; perhaps withdrawn candidates, as negative numbers; one line a
ballot, with its count first and 0 last; a lone 0; and the names. '=' ties, and '-' or 0 skips.
The same is published with commas, no zeros, and names as "Candidate 1","Name","Party".
"""

import re

import numpy as np

from ..._errors import InputError, listed, shown
from ..._labelled.ballots import EMPTY, Ballots
from ..._labelled.validation import MAX_SUBSET_ITEMS, check_n_items
from ..cells import check_size
from .names import told_apart

_COMMENT = re.compile(r'("[^"\n]*")|#[^\n]*')
_START = re.compile(r"\s*[0-9]{1,9}[ \t]+[0-9]+[ \t]*\n")
_END = re.compile(r"^[ \t]*0[ \t]*$", re.M)
_CANDIDATE = re.compile(r'^"?Candidate [0-9]+"?,("[^"]*"|[^,\n]*).*', re.M)
_BALLOT = re.compile(
    r"(?:\([^)]*\)\s*)?([0-9]{1,9})(?:\.0*)?((?:\s+(?:-|[0-9]{1,9}(?:=[0-9]{1,9})*))*)"
)


def is_blt(text: str, name: str) -> bool:
    """Recognise the format by its extension, or by its first line and its end of ballots."""
    if _with_commas(text):
        return True
    opens = _START.match(_COMMENT.sub(r"\1", text[:10_000]))
    return name.lower().endswith(".blt") or bool(
        opens and re.search(r'\n\s*0\s*(#.*\s*)?\n\s*"', text)
    )


def _with_commas(text: str) -> re.Match[str] | None:
    return _CANDIDATE.search(text) if re.match(r"[0-9]+,[0-9]+,*\n", text) else None


def parse_blt(text: str, name: str, notes: list[str]) -> Ballots:
    """Read the ballots. Withdrawn candidates are left out, as a count leaves them out."""
    check_size(text.count("\n"), 1)
    if first := _with_commas(text):
        ballots, rest = text[: first.start()], _CANDIDATE.sub(r"\1", text[first.start() :])
        text = f"{ballots.replace(',', ' ')}0\n{rest}"
    text = _COMMENT.sub(r"\1", text)
    if not _START.match(text):
        raise InputError(
            "a BLT file begins with the numbers of candidates and seats; add that line"
        )
    if not (end := _END.search(text)):
        raise InputError(
            "the line with a lone 0 that ends the ballots is missing; fetch the file again"
        )
    lines = [
        (n, line.strip())
        for n, line in enumerate(text[: end.start()].split("\n"), 1)
        if line.strip()
    ]
    k = check_n_items(int(lines[0][1].split()[0]), MAX_SUBSET_ITEMS)
    names = _names(text[end.end() :], k)
    gone: set[int] = set()
    rows: list[list[tuple[int, int]]] = []
    counts, numbers = [], []
    for number, line in lines[1:]:
        if re.fullmatch(r"(-[0-9]+\s*)+", line) and not rows:
            gone |= {-int(word) for word in line.split()}
            continue
        if not (ballot := _BALLOT.fullmatch(line)):
            raise InputError(
                f"line {number} is {shown(line)}, not a whole count and a ballot; correct it"
            )
        places = [[int(n) for n in word.replace("-", "0").split("=")] for word in ballot[2].split()]
        if (highest := max((n for place in places for n in place), default=0)) > k:
            raise InputError(
                f"line {number} has candidate {highest}, but there are {k}; correct it"
            )
        places = [place for place in places if set(place) - gone]
        rows.append([(n, rank) for rank, place in enumerate(places, 1) for n in place])
        counts.append(int(ballot[1]))
        numbers.append(number)
    standing = [n for n in range(1, k + 1) if n not in gone]
    item = {n: place for place, n in enumerate(standing)}
    notes.insert(0, "Read as BLT ballots: counts, then candidates, best first.")
    if len(standing) < k:
        withdrawn = listed(name for n, name in enumerate(names, 1) if n in gone)
        notes.append(f"Left out the withdrawn candidates {withdrawn}.")
    labels = told_apart([names[n - 1] for n in standing], standing, notes)
    entries = [[(item.get(n, EMPTY), rank) for n, rank in row] for row in rows]
    return Ballots.of_rows(labels, np.array(counts, float), np.array(numbers), entries)


def _names(tail: str, k: int) -> list[str]:
    lines = [line.strip() for line in tail.split("\n") if line.strip()]
    if len(lines) < k:  # several names on a line
        lines = re.findall(r'"[^"]*"|\S+', tail)
    if len(lines) < k:
        raise InputError(f"the file names {len(lines)} of its {k} candidates; fetch it again")
    # A party may follow the name.
    names = [re.sub(r'^"+(.*?)"+(?:[\s,]+"(.*)")?,*$', r"\1", line).strip() for line in lines[:k]]
    return [name or str(number) for number, name in enumerate(names, 1)]
