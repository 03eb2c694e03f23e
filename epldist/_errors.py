"""Errors and warnings, and the wording that their messages share."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

# Users' text in quotes, which stays as it is, or a flag with any value.
_FLAG = re.compile(
    r"(?<!\w)'[^']*'|(?<=[ (])--(?P<name>[a-z]+(?:-[a-z]+)*)(?:[ =](?P<value>"
    r"top|subset|drop|highest|lowest|first|missing|ranks|orderings|long|transposed|slots|pairs"
    r"|best_worst|-?\d+(?:[-,]\d+)*)\b)?"
)
_RENAMED = {"items": "n_items"}


class InputError(ValueError):
    """Bad input. The message names the cause, the place and the remedy."""

    def __str__(self) -> str:
        """Advise arguments. Messages are written with flags, which commands print as `args[0]`."""
        return _FLAG.sub(_as_argument, super().__str__())


def _as_argument(found: re.Match[str]) -> str:
    name, value = found["name"], found["value"]
    if name is None:
        return found[0]
    name = _RENAMED.get(name, name.replace("-", "_"))
    return (
        f'{name}="{value}"'
        if value
        else f"{name}=True"
        if name in ("overwrite", "drop_missing")
        else f"{name}="
    )


class RunError(RuntimeError):
    """Work stopped for a reason other than its input, such as a lost cluster or a full disk."""


class MismatchError(RunError):
    """The cluster's software differs from ours, so that trying again cannot help."""


class ConvergenceWarning(UserWarning):
    """A fit stopped short of a maximum, or Markov chains disagree or are too short."""


class BoundaryWarning(UserWarning):
    """The likelihood has no finite maximum, so the support was estimated under a weak prior."""


def printable(value: object) -> str:
    """Return users' text with control characters escaped, so that it cannot drive a terminal."""
    return "".join(
        repr(c)[1:-1] if c < " " or "\x7f" <= c <= "\x9f" or c in "\u2028\u2029" else c
        for c in str(value)
    )


def shown(value: object) -> str:
    """Quote a value for a message, shortened if long."""
    value = value.tolist() if hasattr(value, "tolist") else value
    text = f"'{value}'" if isinstance(value, str) else repr(value)
    return printable(text if len(text) <= 60 else f"{text[:55]}...{text[-1]}")


def listed(values: Iterable[object], most: int = 12) -> str:
    """Join values with commas, shortened if many."""
    texts = [printable(value) for value in values]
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
    hint = f" (did you mean '{near[0]}'?)" if near else ""
    raise InputError(f"unknown {what} {shown(value)}{hint}; choose from {listed(choices, 20)}")
