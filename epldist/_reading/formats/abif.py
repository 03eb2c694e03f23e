"""The Aggregated Ballot Information Format.

A ballot line is a count, a colon, and candidates parted by '>' or, when tied, '='. A candidate may
carry a score after '/', and scores alone may be parted by commas. '=token:[Name]' declares a name.
"""

import re

import numpy as np

from ..._errors import InputError, shown
from ..._labelled.ballots import Ballots
from ..cells import check_size
from .names import told_apart

_BALLOT = re.compile(r"([0-9]{1,9})\s*[:*]\s*(.*)")
_NAME = r'\[[^\]]*\]|"[^"]*"|[^\[\]">=,/:]+'
_ENTRY = re.compile(rf"\s*({_NAME})\s*(?:/\s*(-?[0-9]+(?:\.[0-9]+)?))?\s*([>=,]|$)")
_COMMENT = re.compile(r'(\[[^\]]*\]|"[^"]*")|#.*')


def is_abif(text: str, name: str) -> bool:
    """Recognise the format by its extension, or by lines that begin with a count and hold '>'."""
    lines = [line.strip() for line in text[:20_000].split("\n")]
    body = [line for line in lines if line and line[0] not in "#{=@"]
    counted = [line for line in body if re.match(r"[0-9]+\s*[:*]\s*(?![0-9]{2}\b)", line)]
    likely = len(counted) >= len(body) - 1 and 2 * sum(">" in line for line in counted) > len(body)
    return name.lower().endswith(".abif") or likely


def parse_abif(text: str, name: str, notes: list[str]) -> Ballots:
    """Read the ballots, by their order or else by their scores."""
    check_size(text.count("\n"), 1)
    names: dict[str, str] = {}
    rows, counts, numbers = [], [], []
    for number, whole in enumerate(text.split("\n"), 1):
        line = _COMMENT.sub(r"\1", whole).strip()
        if ballot := _BALLOT.fullmatch(line):
            rows.append(_ranks(re.sub(r":\s*\{.*\}$", "", ballot[2]).strip(), number))
            counts.append(int(ballot[1]))
            numbers.append(number)
        elif declared := re.fullmatch(rf"=\s*({_NAME})\s*:\s*(.+)", line):
            names[_bare(declared[1])] = _bare(declared[2])
        elif declared := re.fullmatch(r"(\[.*\])\s*:\s*(\S+)", line):
            names[declared[2]] = _bare(declared[1])
        elif line and not re.match(r"[{@]|ABIF\b", line):
            raise InputError(
                f"line {number} is {shown(line)}, not a count and a ballot; correct it"
            )
    token_of = {full: token for token, full in names.items() if full not in names}
    rows = [[(token_of.get(token, token), rank) for token, rank in row] for row in rows]
    tokens = list(dict.fromkeys([*names, *(token for row in rows for token, _ in row)]))
    item = {token: place for place, token in enumerate(tokens)}
    notes.insert(0, "Read as ABIF ballots: counts, then candidates, best or highest scored first.")
    labels = told_apart([names.get(token, token) for token in tokens], tokens, notes)
    entries = [[(item[token], rank) for token, rank in row] for row in rows]
    return Ballots.of_rows(labels, np.array(counts, float), np.array(numbers), entries)


def _bare(name: str) -> str:
    return re.sub(r'^\[(.*)\]$|^"(.*)"$', r"\1\2", name.strip()).strip()


def _ranks(ballot: str, number: int) -> list[tuple[str, int]]:
    entries = _ENTRY.findall(ballot)
    if _ENTRY.sub("", ballot):
        raise InputError(
            f"line {number} has the ballot {shown(ballot)}, which is not ABIF; correct it"
        )
    tokens, marks = [_bare(entry[0]) for entry in entries], [entry[2] for entry in entries]
    if "," not in marks:
        return [(token, 1 + marks[:place].count(">")) for place, token in enumerate(tokens)]
    if not all(score for _, score, _ in entries):
        raise InputError(f"line {number} parts candidates by commas, with no scores; use > or =")
    scores = [float(score) for _, score, _ in entries]
    return [
        (t, 1 + sum(other > s for other in scores)) for t, s in zip(tokens, scores, strict=True)
    ]
