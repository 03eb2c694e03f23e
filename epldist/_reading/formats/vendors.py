"""Exports whose layout is one program's own. They are named, and not read."""

import re

from ..._errors import InputError

_EXPORTS = {
    "a Dominion cast vote record": r'"Marks"\s*+:\s*+\[\s*+\{|CvrNumber\W{1,3}TabulatorNum',
    "a Clear Ballot cast vote record": r"Choice_[0-9]++_[0-9]++:[^:\n]*+:[0-9]++:",
    "a Debian tally sheet": r"(?m)(?:^V: [0-9A-Za-z-]{2,}+[ \t][^\n]*+\n){2}",
    "a VoteKit profile": r"\AVoteKit \w*Profile",
}
BRING = (
    "export or reshape it to one row a ballot and one column a choice (1st choice, 2nd choice, "
    "...), with the candidates' names in the cells"
)


def refuse_vendors(text: str) -> None:
    """Say what table to bring in place of an export that is recognised."""
    for what, mark in _EXPORTS.items():
        if re.search(mark, text[:100_000]):
            raise InputError(f"this is {what}, a layout that is not read; {BRING}")
