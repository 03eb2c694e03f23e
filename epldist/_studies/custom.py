"""Studies of a user's own functions: one trial, or a generator of data and methods for them."""

import copy
import inspect
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._analyses.plugins import Choices, Function, resolve
from .._core.rows.streams import stream
from .._errors import InputError, listed, shown
from .._results.variables import Variable
from .._storage.growing import Cell
from .._storage.integrity import CHECKSUM
from .common import EVERY_STUDY, as_list, required
from .grid import Grid, Study
from .returned import Result, as_result

KEYS = ("trial", "generate", "methods")
WARNINGS = "warnings_by_kind"
OWN = {
    WARNINGS: Variable((), "number of warnings of this kind"),
    "has_nan": Variable((), "1 if the trial itself returned a NaN", "int8"),
    CHECKSUM: Variable((), "checksum of the results; 0 where there is none", "int64"),
    **{name: EVERY_STUDY[name] for name in ("error", "status")},
}
# Names that a store has a use for.
RESERVED = ("dataset", "lock", "working", *OWN)
# The results that describe the same parameters, and so share their labels.
ESTIMATES = ("truth", "estimate", "se", "lower", "upper", "pvalue")


def configure(
    spec: Mapping[str, Any], folder: Path | None, axes: dict[str, list[Any]]
) -> tuple[dict[str, list[Any]], dict[str, Any], dict[str, Choices]]:
    """Return this kind's own axes, its settings, and the functions that they name."""
    has_methods = "generate" in spec or "methods" in spec
    if has_methods == ("trial" in spec):
        raise InputError("a custom study needs either 'trial', or 'generate' and 'methods'")
    role = "generate" if has_methods else "trial"
    functions = {role: _one_function(role, required(spec, role), folder)}
    ((name, function),) = functions[role].items()
    _require_signature(name, function, "a generator and then the keys of [grid]", None, **axes)
    if has_methods:
        if "method" in axes:
            raise InputError("grid.method clashes with the dimension of the methods; rename it")
        functions["methods"] = _methods(required(spec, "methods"), folder)
    return {}, {role: name}, functions


def _one_function(role: str, given: Any, folder: Path | None) -> Choices:
    if not (callable(given) or (isinstance(given, str) and ":" in given)):
        raise InputError(
            f"{role} must be one function, written 'module:function', got {shown(given)}"
        )
    return resolve(role, [given], (), folder)


def _methods(given: Any, folder: Path | None) -> Choices:
    """Resolve a list of functions, or a table that gives each its name."""
    methods: Choices = {}
    entries = given.items() if isinstance(given, Mapping) else ((None, e) for e in as_list(given))
    for label, entry in entries:
        ((name, function),) = _one_function("each method", entry, folder).items()
        name = name if label is None else str(label)
        if name in methods:
            raise InputError(
                f"two methods are named {shown(name)}; list each once, or name them in a table, "
                "as in methods = {first = ..., second = ...}"
            )
        _require_signature(name, function, "the data and a generator", None, None)
        methods[name] = function
    if not methods:
        raise InputError("methods is empty; list at least one")
    return methods


def _require_signature(name: str, function: Any, takes: str, /, *given: Any, **named: Any) -> None:
    try:
        inspect.signature(function).bind(*given, **named)
    except TypeError as error:
        raise InputError(f"{name} must take {takes}, but {error}; correct it") from None
    except ValueError:  # it has no signature to check
        pass


def generator(
    grid: Grid, values: Mapping[str, Any], dataset: int, method: str | None = None
) -> np.random.Generator:
    """Return a data set's generator, or a method's own for that data set.

    Neither the order of the axes, nor 1 for 1.0, nor the other methods change it.
    """
    labels = {name: v if isinstance(v, str | bool) else float(v) for name, v in values.items()}
    key = int(grid.seed), "custom", json.dumps(labels, sort_keys=True), dataset
    return stream(*key) if method is None else stream(*key, "method", method)


def _function(study: Study, role: str) -> Function:
    (function,) = study.functions[role].values()
    assert function is not None
    return function


def run_trial(study: Study, cell: Cell, dataset: int) -> dict[str, Result]:
    """Run the trial once."""
    values = study.grid.labels(cell)
    returned = _function(study, "trial")(generator(study.grid, values, dataset), **values)
    return _results("the trial", returned, study.grid)


def generate_data(
    study: Study, values: Mapping[str, Any], dataset: int
) -> tuple[Any, dict[str, Result]]:
    """Return a data set, and its truth as a result, if it has one."""
    returned = _function(study, "generate")(generator(study.grid, values, dataset), **values)
    if not isinstance(returned, tuple) or len(returned) != 2:
        raise InputError(f"generate must return (data, truth), got {shown(returned)}")
    data, truth = returned
    return data, {} if truth is None else {"truth": as_result("the truth", truth)}


def run_method(
    study: Study, values: Mapping[str, Any], dataset: int, name: str, generated: tuple[Any, Any]
) -> dict[str, Result]:
    """Run one method on a copy of the data, which it is then free to change."""
    data, truth = generated
    try:
        data = copy.deepcopy(data)
    except (TypeError, copy.Error):  # such as an iterator
        data = generate_data(study, values, dataset)[0]
    method = study.functions["methods"][name]
    assert method is not None
    returned = method(data, generator(study.grid, values, dataset, name))
    results = truth | _results("the method", returned, study.grid)
    _require_same_parameters(results)
    return dict(results)


def _results(who: str, returned: Any, grid: Grid) -> dict[str, Result]:
    if not isinstance(returned, Mapping) or not returned:
        example = ", such as {'estimate': 0.4}" if grid.methods else ""
        raise InputError(f"{who} must return a dict of results{example}, got {shown(returned)}")
    taken = {*RESERVED, *grid.axes, *(["truth"] if grid.methods else [])}
    for name in returned:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"{who} returned the name {shown(name)}; use one plain word")
        if name in taken:
            owner = "an axis" if name in grid.axes else "the store itself"
            raise InputError(f"{who} returned {shown(name)}, which is taken by {owner}; rename it")
    return {name: as_result(f"{who}'s {shown(name)}", value) for name, value in returned.items()}


def _require_same_parameters(results: Mapping[str, Result]) -> None:
    """Refuse estimates that could be matched with the truth, or each other, only by a guess."""
    arrays = [name for name in ESTIMATES if name in results and results[name].values.ndim]
    for name in arrays[1:]:
        first, own = results[arrays[0]], results[name]
        fits = own.values.ndim == first.values.ndim
        for axis in range(own.values.ndim if fits else 0):
            if own.dimensions[axis].labels is None:
                fits &= own.labels(axis) == first.labels(axis)
            else:
                fits &= set(own.labels(axis)) <= set(first.labels(axis))
        if not fits:
            raise InputError(
                f"{name} has the labels {listed(own.labels(0), 4)}, but {arrays[0]} has "
                f"{listed(first.labels(0), 4)}; return Series with the same labels"
            )


def variables(grid: Grid) -> tuple[dict[str, Variable], dict[str, list[Any]]]:
    """Return one data set's variables, and the labels of their dimensions."""
    outputs, labels, found = grid.outputs or {}, dict(grid.dimensions or {}), {}
    for name, shape in outputs.items():
        dims = []
        for axis, dim in enumerate(shape):
            if not isinstance(dim, str):
                size, dim = dim, f"{name}_{axis}"
                while dim in (*grid.axes, *outputs, *labels):
                    dim += "_"
                labels[dim] = list(range(size))
            dims.append(dim)
        source = "generate" if name == "truth" else "the method"
        text = f"{name}, as {source if grid.methods else 'the trial'} returned it"
        described = OWN.get(name, Variable((), text))
        found[name] = described._replace(dims=tuple(dims))
    return found | {name: own for name, own in OWN.items() if name != WARNINGS}, labels
