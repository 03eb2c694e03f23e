"""Keeping a command's outputs off each other, and off its input."""

import itertools
from argparse import Namespace
from pathlib import Path

from .._errors import InputError
from .._storage.damage import ARRAY_FILE
from .._storage.location import Location


def check_apart(arguments: Namespace, *names: str) -> None:
    """Refuse, before any work, arguments that lead to one file, by whatever path or link."""
    given = {
        name: value for name in names if (value := getattr(arguments, name)) not in (None, "-")
    }
    paths = {name: Path(value).expanduser().resolve() for name, value in given.items()}
    if "store" in given:
        if (location := Location(given["store"])).is_local:
            paths["store"] = Path(location.path).resolve()
        else:
            del paths["store"]
    for first, second in itertools.combinations(paths, 2):
        if _overlap(paths[first], paths[second]) or _overlap(paths[second], paths[first]):
            taken = "the file of rankings itself" if first == "file" else f"taken by {_flag(first)}"
            raise InputError(f"{_flag(second)} {given[second]} is {taken}; choose another name")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _overlap(outer: Path, inner: Path) -> bool:
    """Say whether two paths are one file, or the second is a file of a store at the first."""
    if outer == inner or (outer.exists() and inner.exists() and outer.samefile(inner)):
        return True
    key = inner.relative_to(outer).as_posix() if inner.is_relative_to(outer) else ""
    return key == "zarr.json" or ARRAY_FILE.fullmatch(key) is not None
