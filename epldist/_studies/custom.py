"""Studies of a user's own trial, which returns named numbers or arrays."""

import inspect
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._analyses.plugins import Choices, resolve
from .._core.rows.streams import stream
from .._errors import InputError, listed, shown
from .._labelled.variables import Variable
from .._storage.growing import Cell
from .common import EVERY_STUDY, Record, required
from .grid import Grid, Study

KEYS = ("trial",)
OWN = {
    "has_nan": Variable((), "1 if the trial itself returned a NaN", "int8"),
    **{name: EVERY_STUDY[name] for name in ("error", "status")},
}
# Names that a store, or its means, have a use for.
RESERVED = ("dataset", "n", "rng", "lock", "working", *OWN)
_MOST_VALUES = 1_000_000


def configure(
    spec: Mapping[str, Any], folder: Path | None, axes: dict[str, list[Any]]
) -> tuple[dict[str, list[Any]], dict[str, Any], dict[str, Choices]]:
    """Return this kind's own axes, its settings, and the functions that they name."""
    trial = required(spec, "trial")
    if not (callable(trial) or (isinstance(trial, str) and ":" in trial)):
        raise InputError(
            f"trial must be one function, written 'module:function', got {shown(trial)}"
        )
    ((name, function),) = (found := resolve("trial", [trial], (), folder)).items()
    try:
        inspect.signature(function).bind(None, **axes)  # type: ignore[arg-type]
    except TypeError as error:
        raise InputError(
            f"{name} must take a generator and then the keys of [grid], but {error}; correct one"
        ) from None
    except ValueError:  # it has no signature to check
        pass
    return {}, {"trial": name}, {"trial": found}


def generator(grid: Grid, values: Mapping[str, Any], dataset: int) -> np.random.Generator:
    """Return a data set's generator. Neither the order of the axes nor 1 for 1.0 changes it."""
    labels = {name: v if isinstance(v, str | bool) else float(v) for name, v in values.items()}
    return stream(int(grid.seed), "custom", json.dumps(labels, sort_keys=True), dataset)


def compute(study: Study, cell: Cell, dataset: int) -> Record:
    """Run the trial once."""
    values, (trial,) = study.grid.labels(cell), study.functions["trial"].values()
    assert trial is not None
    result, record = trial(generator(study.grid, values, dataset), **values), {}
    if not isinstance(result, Mapping) or not result:
        raise InputError(f"the trial must return a dict of numbers or arrays, got {shown(result)}")
    for name, value in result.items():
        taken = {
            *RESERVED,
            *values,
            *(f"{other}_{end}" for other in result for end in ("se", "n", "0", "1", "2")),
        }
        if not (isinstance(name, str) and name.isidentifier()) or name in taken:
            raise InputError(
                f"the trial returned the name {shown(name)}, which is taken or is no plain word; "
                "rename it"
            )
        array = np.asarray(value)
        if array.dtype.kind not in "biuf" or array.ndim > 3 or not 0 < array.size <= _MOST_VALUES:
            raise InputError(
                f"the trial's {shown(name)} is {shown(value)}; return a number, or an array of up "
                f"to three dimensions and {_MOST_VALUES:,} numbers"
            )
        record[name] = array.astype(float)
    return record | {"has_nan": int(any(np.isnan(array).any() for array in record.values()))}


def shapes_of(record: Record) -> dict[str, list[int]]:
    """Return the names and shapes of what a trial returned."""
    return {name: list(value.shape) for name, value in record.items() if name not in OWN}


def mismatch(record: Record, shapes: Mapping[str, list[int]]) -> str:
    """Say how a trial's result differs from those in the store, if it does."""
    if (own := shapes_of(record)) == shapes:
        return ""
    found, due = (
        listed(f"{name}{shape or ''}" for name, shape in part.items()) for part in (own, shapes)
    )
    return (
        f"the trial returned {found}, where the store holds {due}; always return the same names "
        "and shapes, padded with NaN"
    )


def variables(grid: Grid) -> tuple[dict[str, Variable], dict[str, list[Any]]]:
    """Return one data set's variables, and the labels of their dimensions."""
    labels: dict[str, list[Any]] = {}
    found = {}
    for name, shape in (grid.outputs or {}).items():
        own = {f"{name}_{axis}": list(range(n)) for axis, n in enumerate(shape)}
        found[name] = Variable(tuple(own), f"{name}, as the trial returned it")
        labels = labels | own
    return found | OWN, labels
