"""The Aggregated Ballot Information Format.

A ballot line is a count, a colon, and candidates parted by '>' or, when tied, '='. A candidate may
carry a score after '/' or a weight after '*', and those alone may be parted by commas.
'=token:[Name]' declares a member of the list that the last '@' line named, by default '@choices'.
"""

import re

from ..._data.ballots import Ballots
from ..._errors import InputError, shown
from ..tables.cells import check_size
from .names import Row, check_length, named_ballots

_BALLOT = re.compile(r"([0-9]{1,9})\s*+[:*](.*)")
# Possessive throughout, so that no line takes more than one pass.
_NAME = r'\[[^\[\]]*+\]|"[^"]*+"|[^\[\]">=,/*:]++'
_ENTRY = re.compile(rf"\s*+({_NAME})\s*+(?:[/*]\s*+(-?[0-9]{{1,30}}(?:\.[0-9]++)?))?\s*+([>=,]|$)")
_DECLARED = re.compile(rf"(=?)\s*+({_NAME})\s*+:\s*+(.+)")
_COMMENT = re.compile(r'(\[[^\]]*+\]?|"[^"]*+"?)|#.*')


def is_abif(text: str, name: str) -> bool:
    """Recognise the format by its extension, or by lines that begin with a count and hold '>'."""
    lines = [line.strip() for line in text[:20_000].split("\n")]
    body = [line for line in lines if line and line[0] not in "#{=@" and line[-1:] != "]"]
    body += [line for line in lines if line[:1].isdigit() and line[-1] == "]"]
    counted = [line for line in body if re.match(r"[0-9]+\s*[:*]\s*(?![0-9]{2}\b)", line)]
    likely = len(counted) >= len(body) - 1 and 2 * sum(">" in line for line in counted) > len(body)
    return name.lower().endswith(".abif") or likely


def parse_abif(text: str, name: str, notes: list[str]) -> Ballots:
    """Read the ballots, by their order or else by their scores."""
    check_size(text.count("\n"), 1)
    names: dict[str, str] = {}
    # Without '=', 'key:[value]' declares a candidate only if a ballot or '@choices' says so.
    perhaps: dict[str, str] = {}
    rows, current = [], ""
    for number, whole in enumerate(text.split("\n"), 1):
        line = _COMMENT.sub(r"\1", whole).strip()
        if ballot := _BALLOT.fullmatch(line):
            rows.append(Row(number, int(ballot[1]), _ranks(ballot[2], number)))
        elif line.startswith("@"):
            current = line[1:].strip().lower()
        elif not line or re.match(r"\{|ABIF\b", line):
            continue
        elif not (declared := _DECLARED.fullmatch(line)):
            raise InputError(
                f"line {number} is {shown(line)}, not a count and a ballot; correct it"
            )
        elif current in ("", "choices"):
            marked, token, full = declared.groups()
            name_first = token.startswith("[") and not full.startswith("[") and not marked
            token, full = (full, token) if name_first else (token, full)
            (names if marked or current or name_first else perhaps)[_bare(token)] = _bare(full)
    used = {token for row in rows for token, _ in row.entries}
    names |= {token: full for token, full in perhaps.items() if {token, full} & used}
    token_of = {full: token for token, full in names.items() if full not in names}
    for row in rows:
        row.entries[:] = [(token_of.get(token, token), rank) for token, rank in row.entries]
    notes.insert(0, "Read as ABIF ballots: counts, then candidates, best or highest scored first.")
    return named_ballots(rows, names, notes)


def _bare(name: str) -> str:
    name = name.strip()
    return name[1:-1].strip() if name[:1] + name[-1:] in ("[]", '""') else name


def _ranks(ballot: str, number: int) -> list[tuple[str, int]]:
    if ballot.endswith("}") and (extended := re.search(r":\s*+\{", ballot)):
        ballot = ballot[: extended.start()]
    ballot, entries, place = ballot.strip(), [], 0
    while place < len(ballot):
        if not (entry := _ENTRY.match(ballot, place)):
            raise InputError(
                f"line {number} has the ballot {shown(ballot)}, which is not ABIF; correct it"
            )
        entries.append((_bare(entry[1]), entry[2], entry[3]))
        check_length(len(entries), number)
        place = entry.end()
    marks = [mark for _, _, mark in entries]
    if "," not in marks:
        return [(entry[0], 1 + marks[:n].count(">")) for n, entry in enumerate(entries)]
    if not all(score for _, score, _ in entries):
        raise InputError(f"line {number} parts candidates by commas, with no scores; use > or =")
    scores = sorted({float(score) for _, score, _ in entries}, reverse=True)
    return [(token, 1 + scores.index(float(score))) for token, score, _ in entries]
