"""The Condorcet Election Format.

Parameters such as '#/Candidates: A ; B' come first. A vote is 'tags || A > B = C ^weight * count',
of which only the ranking is needed. Votes for anyone whom a list of candidates lacks are ignored.
"""

import re

from ..._data.ballots import Ballots
from ..._errors import InputError, listed, shown
from ..tables.cells import check_size
from .names import Row, check_length, named_ballots

_PARAMETER = re.compile(r"#/([^:]*+):(.*)")
_VOTE = re.compile(r"([^*^]*+)((?:[*^]\s*+[0-9]{1,9}\s*+){0,2})")


def is_cvotes(text: str, name: str) -> bool:
    """Recognise the format by its extension, its candidates, or rankings that end in a count."""
    lines = [line.strip() for line in text[:20_000].split("\n")]
    votes = [line for line in lines if line and line[0] != "#"]
    return (
        name.lower().endswith(".cvotes")
        or any(line.lower().startswith("#/candidates:") for line in lines)
        or (
            any(re.search(r"\* ?[0-9]+$", line) for line in votes)
            and 2 * sum(">" in line for line in votes) > len(votes)
            and not any(re.search("[,;\t:]", line.rpartition("||")[2]) for line in votes)
        )
    )


def parse_cvotes(text: str, name: str, notes: list[str]) -> Ballots:
    """Read the votes."""
    check_size(text.count("\n"), 1)
    parameters: dict[str, str] = {}
    rows, weighted = [], []
    for number, whole in enumerate(text.split("\n"), 1):
        if parameter := _PARAMETER.fullmatch(whole.strip()):
            parameters[parameter[1].strip().lower()] = parameter[2].strip()
        if not (line := whole.partition("#")[0].strip()):
            continue
        vote = _VOTE.fullmatch(line.rpartition("||")[2])
        ranking = vote[1].strip() if vote else ""
        check_length(ranking.count(">") + ranking.count("="), number)
        places = [] if ranking == "/EMPTY_RANKING/" else ranking.split(">")
        entries = [(n.strip(), rank) for rank, tie in enumerate(places, 1) for n in tie.split("=")]
        extras = re.findall(r"([*^])\s*([0-9]+)", vote[2] if vote else "")
        if len(dict(extras)) < len(extras) or any(re.search("^$|[;,]", n) for n, _ in entries):
            raise InputError(
                f"line {number} is {shown(line)}, not a vote like A > B * 3; correct it"
            )
        rows.append(Row(number, int(dict(extras).get("*", 1)), entries))
        weighted += [number] if int(dict(extras).get("^", 1)) != 1 else []
    notes.insert(0, "Read as Condorcet votes: candidates, best first, then any count.")
    if weighted and parameters.get("weight allowed", "").lower() == "true":
        raise InputError(
            f"line {weighted[0]} gives a vote a weight with ^, which is no count of voters; write "
            "* for a count, or set '#/Weight Allowed: false' to ignore weights"
        )
    if weighted:
        notes.append("Weights after ^ were ignored, since the file does not allow them.")
    names = {n.strip(): n.strip() for n in parameters.get("candidates", "").split(";") if n.strip()}
    if len(names) == 1 and "," in (only := next(iter(names))):
        raise InputError(
            f"the line #/Candidates parts its names with commas, in {shown(only)}; part them with "
            "semicolons, as the format asks"
        )
    if names and (others := {n for row in rows for n, _ in row.entries} - set(names)):
        notes.append(f"Left out {listed(sorted(others))}, whom the list of candidates lacks.")
        for row in rows:
            kept = [(n, rank) for n, rank in row.entries if n in names]
            closed = {rank: n for n, rank in enumerate(sorted({rank for _, rank in kept}), 1)}
            row.entries[:] = [(n, closed[rank]) for n, rank in kept]
    return named_ballots(rows, names, notes)
