"""What the text of a cell means: a number, a rank in words, or a marker for no answer."""

import re
import unicodedata

import numpy as np

from ..._text.words import ORDINALS

# Between the entries, and the tied entries, of a list that a format keeps in one cell.
NEXT, TIED = "\x1f", "\x1e"
# The rank of a cell such as 'Last' or 'Least preferred'.
LAST = 1e9

_DIGITS = {0xFF10 + n: ord("0") + n for n in range(10)}
_NUMBER = re.compile(r"[+-]?[0-9]{1,30}([.,][0-9]+)?([eE][+-][0-9]{1,2})?")
# These can also be the names of items.
WEAK_MARKERS = {"na", "nan", "null", "none", "nil", "-", ".", "?", "nr", "dk", "blank", "empty"}
# In place of a rank this is not classified, but as an item it is a name.
_ONLY_FOR_RANKS = "nc"
_NO_ANSWER = re.compile(
    r"|n[/.]a\.?|#n/a|#null!|<na>|\\n|\.[a-z]|-{2,}|[\u2013\u2014]|-(9+|9[78]|99[78]|88+|77+|66+|1)(\.0+)?"
    r"|under[ _-]?voted?|skip(ped)?|missing|refused|abstain(ed)?|absent|withdrawn|dns|dnq|dnp|wd"
    r"|(un|not[ _])(ranked|answered|selected|applicable|asked|shown|seen|rated|chosen|used)"
    r"|no[ _](answer|response|rank|ranking|choice|selection|preference|opinion|vote|candidate)"
    r"|did not (start|answer|rank|vote|respond)|(i )?do(n.t| not) know|prefer not to (say|answer)"
    r"|[(\[<](blank|empty|none|skipped|missing)[)\]>]"
)
_UNPLACED = re.compile(
    r"dnf|dsq|dq|ret|retired|disqualified|did not finish|(un|not[ _])(placed|classified)"
)
_OVERVOTE = re.compile(r"over[ _-]?voted?")

GOOD = r"best|most|high(?:est)?|top|favou?rite"
BAD = r"worst|least|low(?:est)?|bottom|last"
SCALE_WORD = re.compile(
    rf"\b(?:{GOOD}|{BAD}|medium|middle|gold|silver|bronze|agree|disagree)\b", re.I
)
_SLOT = r"(?:rank(?:ed|ing)?|placed?|choice|position|pos|pref(?:erence)?|priority|pick|no|number)"
_ANCHOR = r"(?:\s*[(\[].*[)\]]|\s*[-=:\u2013\u2014]\s*\D.*|\.\s+\D.*)"
_TAIL = rf"(?:[ -](?:{_SLOT}|{GOOD})\b.*|{_ANCHOR})?"
_ENDING = r"st|nd|rd|th|er|re|e|\u00e8me|\u00ba|\u00aa|\u00b0|\u4f4d|\."
_RANKS = [
    re.compile(pattern)
    for pattern in (
        rf"(?:{_SLOT} )?([0-9]{{1,4}}) ?(?:{_ENDING}){_TAIL}",
        rf"(?:{_SLOT} )?({'|'.join(ORDINALS)}){_TAIL}",
        rf"(?:{_SLOT}[ .:_]*#?|#|\u7b2c) ?([0-9]{{1,4}})\u4f4d?{_TAIL}",
        rf"([0-9]{{1,4}})(?:{_ANCHOR}| (?:{GOOD}|{BAD})\b.*|=)",
        r"=([0-9]{1,4})",
    )
]
_ADJECTIVE = r"(?: (?:choice|place|priority|preference|preferred|important|liked|favou?rite))?"


def folded(text: str) -> str:
    """Return text without what sets it apart only in form: case, width, accents' coding, spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def plain_digits(text: str) -> str:
    """Turn full-width digits into ordinary ones."""
    return text if text.isascii() else text.translate(_DIGITS)


def number(text: str) -> float:
    """Return the number in a cell, with a decimal point or comma, or else NaN."""
    text = plain_digits(text)
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else np.nan


def rank(text: str) -> float:
    """Return the number in a cell, or the rank in words such as '1st' or 'Placed #2', or NaN."""
    if not np.isnan(value := number(text)) or len(text) > 60:
        return value
    words = plain_digits(text).lower()
    for pattern in _RANKS:
        if match := pattern.fullmatch(words):
            return ORDINALS.index(match[1]) + 1 if match[1] in ORDINALS else int(match[1])
    if re.fullmatch(rf"(?:{BAD}){_ADJECTIVE}", words):
        return LAST
    return 1 if re.fullmatch(rf"(?:{GOOD}){_ADJECTIVE}", words) else np.nan


def marker(text: str, for_rank: bool = False) -> str:
    """Return 'missing', 'unplaced' (took part, with no place) or 'overvote' for such a marker."""
    words = text.lower()
    if words in WEAK_MARKERS or _NO_ANSWER.fullmatch(words):
        return "missing"
    if _UNPLACED.fullmatch(words) or (for_rank and words == _ONLY_FOR_RANKS):
        return "unplaced"
    return "overvote" if _OVERVOTE.fullmatch(words) else ""


def is_no_name(text: str) -> bool:
    """Say whether this looks like a date, a time, an address or a machine's ID."""
    return bool(
        re.search(
            r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d:\d\d|\S@\S+\.\w|://|^R_\w{3,}$|^```", text[:200]
        )
        or re.fullmatch(r"[0-9a-fA-F-]{20,}|[0-9]{8,}", text)
    )
