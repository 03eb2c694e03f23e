"""Reading and validating a study, before any work starts."""

import math
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._core.replicates import REFITS
from .._errors import InputError, one_of, printable, shown
from .._labelled.models import MODELS, check_ranges
from .._labelled.order import ESTIMATORS
from .._labelled.validation import MAX_ITEMS, MAX_RANKINGS, MAX_RESAMPLES, check_seed, whole_number
from .._reading.source import decode, read_bytes
from .grid import Grid
from .plugins import Choices, resolve, resolve_tests

StudySource = str | os.PathLike[str] | Mapping[str, Any]

MAX_DATASETS = 10_000_000

_COMMON = ("kind", "seed", "n_items", "n_rankings", "n_datasets", "parameters")
_KEYS = {
    "power": (*_COMMON, "models", "n_resamples", "refit", "tests"),
    "recovery": (*_COMMON, "methods"),
}


@dataclass(frozen=True)
class Study:
    """A grid, with the users' functions that its names stand for."""

    grid: Grid
    functions: dict[str, Choices]
    seeded: bool


def load_study(source: StudySource) -> Study:
    """Read a TOML file, or take a mapping with the same keys."""
    if isinstance(source, Mapping):
        return _study(source, None)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a study is the path of a TOML file or a dict, got {shown(source)}")
    try:
        return _study(tomllib.loads(decode(read_bytes(source), None, [])), Path(source).parent)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{printable(source)}: not valid TOML: {error}") from None
    except InputError as error:
        raise InputError(f"{printable(source)}: {error}") from None


def _study(spec: Mapping[str, Any], folder: Path | None) -> Study:
    def required(key: str) -> Any:
        if key not in spec:
            raise InputError(f"the key '{key}' is missing; add it")
        return spec[key]

    for key in spec:
        one_of("key", key, dict.fromkeys(_KEYS["power"] + _KEYS["recovery"]))
    kind = one_of("kind", required("kind"), _KEYS)
    for key in spec:
        if key not in _KEYS[kind]:
            raise InputError(f"a {kind} study has no key '{key}'; remove it")
    axes: dict[str, list[Any]] = {
        key: sorted(
            _distinct(key, [whole_number(key, n, low, high) for n in _as_list(required(key))])
        )
        for key, low, high in (("n_items", 3, MAX_ITEMS), ("n_rankings", 1, MAX_RANKINGS))
    }
    settings: dict[str, Any]
    if kind == "power":
        functions = {
            "models": resolve("model", required("models"), MODELS, folder),
            "tests": resolve_tests(spec.get("tests"), folder),
        }
        axes = {"model": list(functions["models"]), **axes}
        settings = {
            "n_resamples": whole_number(
                "n_resamples", spec.get("n_resamples", 1000), 1, MAX_RESAMPLES
            ),
            "refit": _distinct(
                "refit",
                [one_of("refit", r, REFITS) for r in _as_list(spec.get("refit", "support"))],
            ),
            "tests": list(functions["tests"]),
        }
    else:
        functions = {
            "methods": resolve("method", spec.get("methods", list(ESTIMATORS)), ESTIMATORS, folder)
        }
        settings = {"methods": list(functions["methods"])}
    n_datasets = whole_number("n_datasets", required("n_datasets"), 1, MAX_DATASETS)
    if (total := n_datasets * math.prod(map(len, axes.values()))) > MAX_DATASETS:
        raise InputError(
            f"the grid has {total:,} data sets, over the limit of {MAX_DATASETS:,}; "
            "lower n_datasets"
        )
    parameters = spec.get("parameters", {})
    if not isinstance(parameters, Mapping):
        raise InputError(
            f"parameters must be a table, written [parameters], got {shown(parameters)}"
        )
    ranges = check_ranges(parameters, axes["n_items"])
    grid = Grid(kind, str(check_seed(spec.get("seed"))), axes, n_datasets, settings, ranges)
    return Study(grid, functions, spec.get("seed") is not None)


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


def _distinct(key: str, values: list[Any]) -> list[Any]:
    if not values or len(set(values)) < len(values):
        raise InputError(f"{key} must list at least one value and none twice, got {shown(values)}")
    return values
