"""What the name of a column says about its content."""

import itertools
import re
from collections.abc import Sequence
from functools import lru_cache

from ..._text.words import ORDINALS
from .wording import plain_digits

_SLOT = r"(?:rank|ranked|ranking|choice|position|pos|place|pref|preference|priority|pick)"
_POSITIONS = [
    re.compile(pattern)
    for pattern in (
        rf"(?:.* )?{_SLOT} (?:no )?([0-9]{{1,3}})",
        rf"(?:.* )?{_SLOT} ([0-9]{{1,3}}) of [0-9]+(?: .*)?",
        rf"(?:x )?([0-9]{{1,3}}) (?:st|nd|rd|th)(?: {_SLOT})?",
        rf"(?:.* )?([0-9]{{1,3}}) (?:st|nd|rd|th) {_SLOT}(?: .*)?",
        rf"({'|'.join(ORDINALS)})(?: ?{_SLOT})?",
        rf"(?:.* )?({'|'.join(ORDINALS)}) {_SLOT}(?: .*)?",
    )
]
_ITEM = (
    "items?|candidate|alternative|option|object|product|brand|course|team|player|driver|runner"
    "|athlete"
)
_ENDS = {
    "best": "best|most|top|winner|winning|won|better|preferred|chosen|selected|favou?rite"
    "|pos|positive",
    "worst": "worst|least|bottom|last|loser|losing|lost|worse|rejected|defeated|neg|negative"
    "|(?:un|not|non|less|least)(?:chosen|selected|preferred)",
}
_NEGATIONS = ("not", "non", "less", "least")
_PERSON = re.compile(
    r"id|(?:ranker|voter|judge|resp|respondent|subject|participant|person|user|rater|assessor"
    r"|panell?ist|consumer|customer|annotator)(?: ?(?:id|name|no|num|number))?"
)
_ROLES = {
    "count": "n|counts?|freq|frequency|frequencies|weights?|votes|voters|ballots|multiplicity",
    "rank": "rank|ranks|ranking|position|place|order|preference|finish",
    "item": rf"(?:{_ITEM})(?: ?(?:id|name))?",
    "ranker": (
        r"id|(?:ranker|voter|judge|respondent|response|subject|participant|"
        r"person|user|rater|assessor"
        r"|ballot|race|case)(?: ?(?:id|name|no|number))?"
    ),
    "other": (
        r"(?:.* )?(?:id|time|timestamp|date|age|year|sex|gender|name|email|"
        r"index|duration|progress)(?: .*)?"
        r"|row(?: ?(?:names?|no|number))?|no|nr|x|unnamed 0"
    ),
}


@lru_cache(maxsize=10_000)
def words(name: str) -> str:
    """Return a name's words and numbers, in lower case and parted by spaces."""
    return " ".join(re.findall(r"[0-9]+|[^\W0-9_]+", plain_digits(name[:300]).lower()))


def parts(name: str) -> list[str]:
    """Return a name's words, which capitals part too."""
    return words(re.sub("([a-z])([A-Z])", r"\1 \2", name)).split()


def differences(names: Sequence[str]) -> list[str]:
    """Return the words of each name that not all the others have."""
    each = [parts(name) for name in names]
    return [" ".join(w for w in own if not all(w in other for other in each)) for own in each]


def tags(names: Sequence[str]) -> list[str]:
    """Return what tells the names apart, if that is a number or one letter."""
    own = [difference.replace(" ", "") for difference in differences(names)]
    return own if all(re.fullmatch("[0-9]+|[a-z]", tag) for tag in own) else []


@lru_cache(maxsize=10_000)
def side(name: str) -> str:
    """Return 'best' or 'worst' for a name that has a word for just one of them, or else ''."""
    found = [
        end for end, pattern in _ENDS.items() if any(re.fullmatch(pattern, w) for w in parts(name))
    ]
    if any(_negates(*pair) for pair in itertools.pairwise(parts(name))):
        return "worst"
    return found[0] if len(found) == 1 else ""


def _negates(word: str, following: str) -> bool:
    return word in _NEGATIONS and re.fullmatch(_ENDS["best"], following) is not None


def is_outcome(name: str) -> bool:
    """Say whether a name has a word for the result of a contest or a choice."""
    pattern = r"\b(result|outcome|choice|chose|vote|decision|judge?ment|verdict|preference)"
    return re.search(pattern, words(name)) is not None or words(name) in ("answer", "response")


def is_about_side(word: str) -> bool:
    """Say whether a word of a name only helps to tell the best from the worst."""
    return word in _NEGATIONS or bool(side(word))


def is_place(name: str) -> bool:
    """Say whether a name is a position, or the best or the worst of something."""
    rest = [word for word in parts(name) if not is_about_side(word)]
    about = f"{_SLOT}|{_ITEM}|one|liked|important"
    return position(name) is not None or (
        bool(side(name)) and all(re.fullmatch(about, w) for w in rest)
    )


@lru_cache(maxsize=10_000)
def position(name: str) -> int | None:
    """Return the position that a name such as 'Rank_1' or '2nd choice' stands for."""
    # An election office may add the number of the contest.
    text = words(re.sub(r"\([0-9]+\)\s*$", "", name[:300])) if "(" in name else ""
    for pattern in _POSITIONS:
        if match := pattern.fullmatch(text) or pattern.fullmatch(words(name)):
            return ORDINALS.index(match[1]) + 1 if match[1] in ORDINALS else int(match[1])
    return None


@lru_cache(maxsize=10_000)
def role(name: str) -> str | None:
    """Return 'count', 'rank', 'item', 'ranker' or 'other' for a name that is commonly one."""
    text = words(name)
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, text)), None)


def are_generic(names: Sequence[str]) -> bool:
    """Say whether names only number their columns, as V1, V2 or Platz 1, Platz 2 do.

    Such columns can be items or positions, unless the word beside the numbers means an item.
    """
    if not any(names):
        return True
    if all(re.fullmatch("[0-9]+", name) for name in names):
        # Column numbers are small and plain, unlike 007 or 2024.
        return set(names) <= {str(number) for number in range(len(names) + 10)}
    stems = {re.sub(r"[0-9]+", "#", words(name)) for name in names}
    if len(stems) > 1:
        return False
    stem = stems.pop()
    return "#" in stem and not names_an_item(stem)


def hints_at_ranks(name: str) -> bool:
    """Say whether a name has a word for ranking in it."""
    return bool(
        re.search(r"rank|order|prefer|priorit|\b(place|placing|position|pos|finish)", words(name))
    )


def names_an_item(text: str) -> bool:
    """Say whether a text has a word for an item in it, as 'Option 3' does."""
    return bool(re.search(rf"\b(?:{_ITEM})\b", words(text)))


def names_a_person(name: str) -> bool:
    """Say whether a column is headed like one of people, and not of ballots or races."""
    return _PERSON.fullmatch(" ".join(parts(name))) is not None
