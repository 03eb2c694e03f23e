"""Where a custom study's results go in its store: their names, dimensions and labels.

The first result under a name fixes its dimensions. Labelled values are then placed by label, never
by position, and a label that is new is added to its dimension.
"""

import copy
import math
from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.rows.indexing import Array
from .._errors import InputError, listed, shown
from .custom import ESTIMATES, RESERVED, WARNINGS
from .grid import Grid, kind_of_labels
from .returned import MOST_VALUES, Result

_MOST_LABELS = 100_000


class Outputs:
    """The `grid` of a store, which learns the layout of the results as they are placed."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        # The order of the labels of results that a store of format 2 keeps by position.
        self._orders: dict[tuple[str, int], list[Any]] = {}

    def place(self, results: Mapping[str, Result]) -> dict[str, Array]:
        """Return results as the store holds them, or refuse them and change nothing."""
        self._require_same_names(results)
        grid = self.grid
        if any(self._is_new(name, result) for name, result in results.items()):
            grid = replace(grid, **copy.deepcopy(_layout_of(grid)))
            for name, result in results.items():
                _add(grid, name, result, results)
        placed = {name: self._placed(grid, name, result) for name, result in results.items()}
        self.grid = grid
        return placed

    def _require_same_names(self, results: Mapping[str, Result]) -> None:
        """Methods may each return their own names, but a trial always the same."""
        held = [name for name in self.grid.outputs or () if name != WARNINGS]
        given = [name for name in results if name != WARNINGS]
        if held and not self.grid.methods and set(given) != set(held):
            raise InputError(
                f"the trial returned {listed(given)}, where the store holds {listed(held)}; always "
                "return the same names, with NaN for no value"
            )

    def _is_new(self, name: str, result: Result) -> bool:
        """Say whether a result has a name or a label that the store lacks."""
        if (shape := (self.grid.outputs or {}).get(name)) is None:
            return True
        _require_same_shape(self.grid, name, result)
        known = self.grid.dimensions or {}
        return any(
            isinstance(dim, str) and not set(result.labels(axis)) <= set(known[dim])
            for axis, dim in enumerate(shape)
        )

    def _placed(self, grid: Grid, name: str, result: Result) -> Array:
        places = []
        for axis, dim in enumerate((grid.outputs or {})[name]):
            labels = result.labels(axis)
            if isinstance(dim, str):
                place_of = {label: n for n, label in enumerate((grid.dimensions or {})[dim])}
                places.append([place_of[label] for label in labels])
            elif self._orders.setdefault((name, axis), labels) == labels:
                places.append(list(range(dim)))
            else:
                raise InputError(
                    f"the store keeps {shown(name)} by position, and its labels vary, so the "
                    "values there are mixed up; use a new store"
                )
        values = np.full([max(own) + 1 for own in places], np.nan)
        values[np.ix_(*places)] = result.values
        return values


def _layout_of(grid: Grid) -> dict[str, Any]:
    return {
        "outputs": grid.outputs or {},
        "dimensions": grid.dimensions or {},
        "grown": grid.grown or [],
    }


def _require_same_shape(grid: Grid, name: str, result: Result) -> None:
    shape, known = (grid.outputs or {})[name], grid.dimensions or {}
    fits = len(shape) == result.values.ndim
    for axis, dim in enumerate(shape if fits else ()):
        labels = result.labels(axis)
        if not isinstance(dim, str):
            fits &= len(labels) == dim
        elif result.dimensions[axis].labels is None:
            fits &= known[dim] == list(range(len(known[dim])))
        else:
            fits &= kind_of_labels(labels) == kind_of_labels(known[dim])
    if not fits:
        held = [known[dim][:3] if isinstance(dim, str) else dim for dim in shape]
        sizes = zip(result.dimensions, result.values.shape, strict=True)
        given = [own.labels[:3] if own.labels else n for own, n in sizes]
        raise InputError(
            f"it returned {name}{given or ''}, where the store holds {name}{held or ''}; always "
            "return the same shape, padded with NaN, or a Series"
        )


def _add(grid: Grid, name: str, result: Result, beside: Container[str]) -> None:
    """Give a copy of a grid any name and labels that a result brings."""
    assert grid.outputs is not None
    assert grid.dimensions is not None
    assert grid.grown is not None
    if name not in grid.outputs:
        if name in grid.dimensions:
            raise InputError(f"the name {shown(name)} is taken by a dimension; rename the result")
        grid.outputs[name] = []
        for axis in range(result.values.ndim):
            grid.outputs[name].append(dim := _dimension_for(grid, name, result, axis, beside))
            if isinstance(dim, str):
                grid.dimensions.setdefault(dim, result.labels(axis))
        _require_same_shape(grid, name, result)
    for axis, dim in enumerate(grid.outputs[name]):
        if isinstance(dim, str):
            labels = list(dict.fromkeys(grid.dimensions[dim] + result.labels(axis)))
            if len(labels) > len(grid.dimensions[dim]):
                grid.dimensions[dim] = labels
                grid.grown[:] = sorted({*grid.grown, dim})
    sizes = [len(grid.dimensions[dim]) for dim in grid.outputs[name] if isinstance(dim, str)]
    if max(sizes, default=0) > _MOST_LABELS or math.prod(sizes) > MOST_VALUES:
        raise InputError(f"{shown(name)} has had too many different labels; return the same ones")


def _dimension_for(
    grid: Grid, name: str, result: Result, axis: int, beside: Container[str]
) -> int | str:
    """Return the name of the dimension that a new result gets, or its size if it has no labels."""
    outputs, known = grid.outputs or {}, grid.dimensions or {}
    own, labels = result.dimensions[axis], result.labels(axis)
    if own.labels is None and not grid.methods:
        return len(labels)
    # A square table needs two dimensions, though they have the same labels.
    free = [dim for dim in known if dim not in outputs[name]]
    wanted = own.name or f"{name}_{axis}"
    if grid.methods and name in ESTIMATES:
        shapes = (outputs.get(other, []) for other in ESTIMATES if other != name)
        for shape in (shape for shape in shapes if len(shape) == result.values.ndim):
            return shape[axis]
        wanted = own.name or ("parameter" if result.values.ndim == 1 else wanted)
    if name != WARNINGS:
        free = [dim for dim in free if dim not in outputs.get(WARNINGS, ())]
        if wanted in free and kind_of_labels(known[wanted]) == kind_of_labels(labels):
            return wanted
        for dim in () if own.keeps_name else free:
            if set(known[dim]) == set(labels):
                return dim
    while wanted in (*RESERVED, *grid.axes, *outputs, *known) or wanted in beside:
        wanted += "_"
    return wanted
