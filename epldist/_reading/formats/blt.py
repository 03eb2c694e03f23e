"""BLT ballot files, after Hill, Wichmann and Woodall, with the additions of later counters.

A stream of tokens, in which line ends mean nothing: the numbers of candidates and seats; perhaps
withdrawn candidates, as negative numbers; ballots, each an optional (ID), a count, candidates and a
0; another 0; and the names. '=' ties, and '-' skips. The same is published with one ballot a line
and no zeros, or with commas and names as "Candidate 1","Name","Party".
"""

import re
from collections.abc import Iterator

import numpy as np

from ..._data.ballots import EMPTY, Ballots
from ..._data.validation import MAX_SUBSET_ITEMS, check_n_items
from ..._errors import InputError, counted, listed, shown
from ..tables.cells import check_size
from .names import check_length, told_apart

# Names and IDs are matched so that they can hold the marks of a comment.
_COMMENT = re.compile(r'("[^"\n]*+"?|\([^)\n]*+\)?)|/\*.*?(?:\*/|\Z)|#[^\n]*+', re.S)
_TOKEN = re.compile(r"\n|\([^)\n]*+\)?|[^\s(]++")
_START = re.compile(r"\s*+([0-9]{1,9})\s++[0-9]++(?=\s)")
_COUNT = re.compile(r"([0-9]{1,9})(?:\.0*+)?")
_PLACE = re.compile(r"-|[0-9]{1,9}(?:=[0-9]{1,9})*+")
_CANDIDATE = re.compile(r'^"?Candidate [0-9]+"?,("[^"\n]*+"|[^,\n]*+).*', re.M)
_STRINGS = re.compile(r'"[^"]*+"(?:[\s,]++"[^"]*+")*+,*+')
# The title may be followed by a source and a comment.
_MOST_TRAILERS = 3

# A ballot's line, its count, and the candidates in each place.
_Ballot = tuple[int, int, list[list[int]]]


def is_blt(text: str, name: str) -> bool:
    """Recognise the format by its extension, or by its first numbers and its end of ballots."""
    if _with_commas(text) or name.lower().endswith(".blt"):
        return True
    opens = re.match(r"\s*+[0-9]{1,9}[ \t]++[0-9]++[ \t]*+\n", _uncommented(text[:10_000]))
    return bool(opens and re.search(r'\s0\s++0\s++"|\n[ \t]*+0\s++"', _uncommented(text)))


def _with_commas(text: str) -> re.Match[str] | None:
    return _CANDIDATE.search(text) if re.match(r"[0-9]+,[0-9]+,*\n", text) else None


def _uncommented(text: str) -> str:
    return _COMMENT.sub(lambda found: found[1] or " " + "\n" * found[0].count("\n"), text)


def parse_blt(text: str, name: str, notes: list[str]) -> Ballots:
    """Read the ballots. Withdrawn candidates are left out, as a count leaves them out."""
    check_size(text.count("\n"), 1)
    if first := _with_commas(text):
        ballots, rest = text[: first.start()], _CANDIDATE.sub(r"\1", text[first.start() :])
        text = f"{ballots.replace(',', ' ')}0\n{rest}"
    text = _uncommented(text)
    if not (start := _START.match(text)):
        raise InputError(
            "a BLT file begins with the numbers of candidates and seats; add that line"
        )
    k = check_n_items(int(start[1]), MAX_SUBSET_ITEMS)
    notes.insert(0, "Read as BLT ballots: counts, then candidates, best first.")
    # A file with commas, or none of whose ballots ends in 0, ends each with its line.
    by_line = bool(first) or not re.search(
        r"[0-9)-]\s++0\s++0\s|[0-9-][ \t]++0\s", text[start.end() :]
    )
    stream = _Stream(text, start.end(), k, by_line)
    rows = list(stream.ballots())
    names, gone = _names(text[stream.end :], k), stream.withdrawn
    if not rows:
        raise InputError("the file has no ballots; fetch it again")
    if stream.wrapped:
        notes.append(
            f"{counted(len(stream.wrapped), 'ballot')} ran on over a line end, the first from line "
            f"{stream.wrapped[0]}; if that is a slip, end each with 0."
        )
    standing = [n for n in range(1, k + 1) if n not in gone]
    item = {n: place for place, n in enumerate(standing)}
    if len(standing) < k:
        withdrawn = listed(name for n, name in enumerate(names, 1) if n in gone)
        notes.append(f"Left out the withdrawn candidates {withdrawn}.")
    labels = told_apart([names[n - 1] for n in standing], standing, notes)
    entries = [
        [
            (item.get(n, EMPTY), rank)
            for rank, place in enumerate((p for p in places if set(p) - gone), 1)
            for n in place
        ]
        for _, _, places in rows
    ]
    lines, counts = (np.array([row[part] for row in rows]) for part in (0, 1))
    return Ballots.of_rows(labels, counts.astype(float), lines, entries)


class _Stream:
    """The tokens between the opening numbers and the names, which begin at `end`."""

    def __init__(self, text: str, start: int, n_candidates: int, by_line: bool) -> None:
        self._text, self._k, self._by_line = text, n_candidates, by_line
        self.end = start
        self.withdrawn: set[int] = set()
        self.wrapped: list[int] = []

    def ballots(self) -> Iterator[_Ballot]:
        line, begun, length = self._text.count("\n", 0, self.end) + 1, False, 0
        ballot: _Ballot | None = None
        for token in _TOKEN.finditer(self._text, self.end):
            word = token[0]
            if word == "\n":
                line += 1
            if ballot and word == ("\n" if self._by_line else "0"):
                self.wrapped += [ballot[0]] if line > ballot[0] + self._by_line else []
                yield ballot
                ballot = None
            elif word == "\n" or (not ballot and word[0] + word[-1] == "()"):
                continue
            elif ballot:
                ballot[2].append(self._place(word, line))
                check_length(length := length + len(ballot[2][-1]), ballot[0])
            elif re.fullmatch("-[0-9]{1,9}", word) and not begun:
                self.withdrawn.add(-int(word))
            elif word == "0" and not re.match(
                r"[ \t]+[0-9]", self._text[token.end() : token.end() + 20]
            ):
                self.end = token.end()
                return
            elif count := _COUNT.fullmatch(word):
                ballot, begun, length = (line, int(count[1]), []), True, 0
            elif word[0] == '"':
                break
            else:
                raise InputError(f"line {line} has {shown(word)}, not a whole count; correct it")
        raise InputError("the lone 0 that ends the ballots is missing; fetch the file again")

    def _place(self, word: str, line: int) -> list[int]:
        if not _PLACE.fullmatch(word):
            raise InputError(
                f"line {line} has {shown(word)} where a candidate's number, or the 0 that ends "
                "a ballot, belongs; correct it"
            )
        place = [int(n) for n in word.replace("-", "0").split("=")]
        if max(place) > self._k:
            raise InputError(
                f"line {line} has candidate {max(place)}, but there are {self._k}; correct it"
            )
        return place


def _names(tail: str, k: int) -> list[str]:
    """Return the first `k` strings or, where a party follows each name, the first of each line."""
    lines = [line.strip() for line in tail.split("\n") if line.strip()]
    strings = [re.findall(r'"[^"]*+"', line) for line in lines]
    names = [string for line in strings for string in line]
    # Unquoted names, and names with quotes inside, can be told apart only by their lines.
    by_line = len(lines) >= k and not all(_STRINGS.fullmatch(line) for line in lines[:k])
    with_parties = len(lines) >= k and all(len(line) <= 2 for line in strings[:k])
    if not any(strings) and len(lines) < k:
        names = tail.split()
    elif by_line or (with_parties and len(names) >= min(2 * k, k + _MOST_TRAILERS + 1)):
        names = [re.sub(r'^"+(.*?)"+(?:[\s,]+"(.*)")?,*$', r"\1", line[:500]) for line in lines]
    elif (
        with_parties
        and len(lines) > k
        and re.search("12", "".join(str(len(s)) for s in strings[:k]))
    ):
        raise InputError(
            "some lines below the ballots hold two strings, of which the second may be a party or "
            "the next candidate; put each name on a line of its own"
        )
    if len(names) < k:
        raise InputError(f"the file names {len(names)} of its {k} candidates; fetch it again")
    return [name.strip('", ') or str(number) for number, name in enumerate(names[:k], 1)]
