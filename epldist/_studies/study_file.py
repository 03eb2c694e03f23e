"""Reading and validating a study, before any work starts."""

import math
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._data.validation import MAX_ITEMS, MAX_RANKINGS, check_seed, real_number, whole_number
from .._errors import InputError, one_of, printable, shown
from .._models.simulation import check_ranges
from .._reading.source import decode, read_bytes
from .axes import built_in_axes, custom_axes
from .common import as_list, distinct, required
from .grid import Grid, Study
from .kinds import KINDS
from .skipping import skip_rules

StudySource = str | os.PathLike[str] | Mapping[str, Any]

MAX_DATASETS = 10_000_000

_LATER_PARAMETERS = {
    "two_groups": ("share", "spread"),
    "dampened": ("dampening",),
    "factors": ("factors", "loading_sd"),
}
_COMMON = ("kind", "seed", "n_datasets", "grid", "skip", "timeout")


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
        raise InputError(f"{printable(source)}: {error.args[0]}") from None


def _study(spec: Mapping[str, Any], folder: Path | None) -> Study:
    for key in spec:
        one_of("key", key, [*_COMMON, *(name for kind in KINDS.values() for name in kind.KEYS)])
    kind = one_of("kind", required(spec, "kind"), KINDS)
    for key in spec:
        if key not in _COMMON + KINDS[kind].KEYS:
            raise InputError(f"a {kind} study has no key '{key}'; remove it")
    for key in ("grid", "parameters", "fit"):
        if not isinstance(table := spec.get(key, {}), Mapping):
            raise InputError(f"{key} must be a table, written [{key}], got {shown(table)}")
    if kind == "custom":
        given, ranges = custom_axes(spec.get("grid", {})), {}
    else:
        given = {
            key: sorted(
                distinct(
                    key, [whole_number(key, n, low, high) for n in as_list(required(spec, key))]
                )
            )
            for key, low, high in (("n_items", 3, MAX_ITEMS), ("n_rankings", 1, MAX_RANKINGS))
        }
        ranges = check_ranges(spec.get("parameters", {}), given["n_items"])
        given |= built_in_axes(spec.get("grid", {}), spec, given["n_items"])
    axes, settings, functions = KINDS[kind].configure(spec, folder, given)
    axes |= given
    if "methods" in functions and kind == "custom":
        axes["method"] = list(functions["methods"])
    if "top" in spec:
        settings["top"] = whole_number("top", spec["top"], 1, MAX_ITEMS)
    n_datasets = whole_number("n_datasets", required(spec, "n_datasets"), 1, MAX_DATASETS)
    if (total := n_datasets * math.prod(map(len, axes.values()))) > MAX_DATASETS:
        raise InputError(
            f"the grid has {total:,} data sets, over the limit of {MAX_DATASETS:,}; "
            "lower n_datasets"
        )
    for model, keys in _LATER_PARAMETERS.items():
        if model not in axes.get("model", ()):  # other studies keep release 1's record
            ranges = {key: ranges[key] for key in ranges if key not in keys}
    seed, skip = str(check_seed(spec.get("seed"))), skip_rules(spec.get("skip", []), axes)
    grid = Grid(kind, seed, axes, n_datasets, settings, ranges, skip=skip)
    if all(map(grid.skips, grid.cells())):
        raise InputError("skip leaves no cell to compute; remove a rule")
    return Study(grid, functions, spec.get("seed") is not None, _timeout(spec.get("timeout")))


def _timeout(given: Any) -> float | None:
    if given is not None and not 0 < real_number("timeout, in seconds,", given) <= 1e7:
        raise InputError(f"timeout must be above 0 and at most 10 million seconds, got {given}")
    return None if given is None else float(given)
