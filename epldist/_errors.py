"""Errors and warnings, and the wording that their messages share.

Messages advise flags, and an `InputError` turns those into arguments when Python prints it. Users'
text must stay as it is, even an item named ``--overwrite``. So it enters a message through `shown`,
`listed` or `printable`, which put an invisible mark into anything that spells a flag. The mark
travels with the text, from one message into another, and is taken out on printing.
"""

import re
from collections.abc import Iterable
from difflib import get_close_matches

# Every flag of the command line; a test holds the parser to this list.
_SWITCHES = "bayes details drop-missing json no-shrink overwrite"
_WITH_VALUES = (
    "base best centre chains cluster-by columns counts covariates cpu dampening deadline decimal "
    "draws encoding exclude factors folds format groups image incomplete item-table items keep "
    "level loading-sd means members membership memory missing name namespace output person prior "
    "rankings reference refit report resamples retries rho scheduler secret seed share sheet "
    "spread store support survey-weights tests theta to uncertainty variance volume workers zero"
)
_NAMES = "|".join(f"{_SWITCHES} {_WITH_VALUES}".split())
# A flag is a word by itself, and so no part of a file's name such as --format.csv.
_FLAG = rf"(?<=[ (])--(?P<name>{_NAMES})(?![\w/-]|\.\w)"
_VALUE = (
    r"(?:top|subset|drop|highest|lowest|first|missing|ranks|orderings|long|transposed|slots|pairs"
    r"|best_worst|-?\d+(?:[-,]\d+)*)\b|(?<=decimal[ =])(?:[.,]|'[.,]'|\"[.,]\")"
)
# Text in quotes, which stays as it is, or a flag with any value.
_ADVICE = re.compile(rf"(?<!\w)'[^']*'|{_FLAG}(?:[ =](?P<value>{_VALUE}))?")
_SPELLS_A_FLAG = re.compile(rf"--(?=(?:{_NAMES})\b)")
_MARKED_DASHES = "-\N{WORD JOINER}-"
_RENAMED = {"items": "n_items"}


class InputError(ValueError):
    """Bad input. The message names the cause, the place and the remedy."""

    def __str__(self) -> str:
        """Advise arguments. Messages are written with flags, which commands print as `args[0]`."""
        return unmarked(_ADVICE.sub(_as_argument, super().__str__()))


class ModelNotAllowedError(InputError):
    """The rankings do not allow a model. A comparison gives the `cause`, and goes on."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause}; {remedy}" if remedy else cause)
        self.cause = cause


def _as_argument(found: re.Match[str]) -> str:
    flag, value = found["name"], found["value"]
    if flag is None:
        return found[0]
    if flag == "no-shrink":
        return "shrink=False"
    name = _RENAMED.get(flag, flag.replace("-", "_"))
    if flag in _SWITCHES.split():
        return f"{name}=True{found[0].removeprefix(f'--{flag}')}"
    if value is None:
        return f"{name}="
    value = value.strip("'\"")
    return f'{name}="{value}"'


def _marked(text: str) -> str:
    return _SPELLS_A_FLAG.sub(_MARKED_DASHES, text)


def unmarked(text: str) -> str:
    """Return text without the marks that tell users' words from our flags."""
    return text.replace(_MARKED_DASHES, "--")


class _Verbatim(str):
    """Text that is marked only if an f-string puts it into a message, and else prints as it is."""

    __slots__ = ()

    def __format__(self, spec: str) -> str:
        return _marked(super().__format__(spec))


class RunError(RuntimeError):
    """Work stopped for a reason other than its input, such as a lost cluster or a full disk."""


class MismatchError(RunError):
    """The cluster's software differs from ours, so that trying again cannot help."""


class ReadingWarning(UserWarning):
    """The layout of a file was guessed. The message gives the arguments that confirm it."""

    def __str__(self) -> str:
        """Advise arguments, as an `InputError` does."""
        return str(InputError(*self.args))


class ConvergenceWarning(UserWarning):
    """A fit stopped short of a maximum, or Markov chains disagree or are too short."""


class BoundaryWarning(UserWarning):
    """The likelihood has no finite maximum, so the support was estimated under a weak prior."""


def printable(value: object) -> str:
    """Return users' text with control characters escaped, so that it cannot drive a terminal."""
    text = "".join(
        repr(c)[1:-1] if c < " " or "\x7f" <= c <= "\x9f" or c in "\u2028\u2029" else c
        for c in unmarked(str(value))
    )
    return _Verbatim(text) if _SPELLS_A_FLAG.search(text) else text


def shown(value: object) -> str:
    """Quote a value for a message, shortened if long."""
    value = value.tolist() if hasattr(value, "tolist") else value
    text = f"'{value}'" if isinstance(value, str) else repr(value)
    return _marked(printable(text if len(text) <= 60 else f"{text[:55]}...{text[-1]}"))


def listed(values: Iterable[object], most: int = 12) -> str:
    """Join values with commas, shortened if many."""
    texts = [_marked(printable(value)) for value in values]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def counted(n: int, noun: str) -> str:
    """Return, say, '1 ranking' or '2,000 rankings'."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def one_of(what: str, value: object, allowed: Iterable[str]) -> str:
    """Return `value` if it is allowed; otherwise raise, suggesting the nearest choice."""
    choices = list(allowed)
    if isinstance(value, str) and value in choices:
        return value
    near = [own for own in choices if own.lower() == str(value).lower()]
    near += get_close_matches(str(value), choices, n=1)
    hint = f" (did you mean {shown(near[0])}?)" if near else ""
    raise InputError(f"unknown {what} {shown(value)}{hint}; choose from {listed(choices, 20)}")
