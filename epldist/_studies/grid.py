"""The record of a study that its store keeps."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any

from .._analyses.plugins import Choices
from .._errors import InputError, shown
from .._models.simulation import MODELS
from .._results.variables import FORMAT_VERSION
from .._storage.growing import Cell

# Raised by any change that makes a data set's stored values come out differently.
NUMERICS_VERSION = 1
# The axes of parameters whose own names are those of a study's fitted values.
DIMENSIONS = {"rho": "parameter_rho", "support": "parameter_support"}


@dataclass(frozen=True)
class Grid:
    """A study as plain values.

    `axes` and `n_datasets` can grow in a store, since a data set's random stream is keyed by its
    own labels. `settings` and `parameters` are shared by all of a store's results. Cells that match
    a rule of `skip` are not wanted.

    In a custom study, `outputs` gives each result's dimensions, once one has succeeded: a size, or
    the name of one of the labelled `dimensions`. Those that have `grown` met further labels later.
    """

    kind: str
    seed: str
    axes: dict[str, list[Any]]
    n_datasets: int
    settings: dict[str, Any]
    parameters: dict[str, Any]
    outputs: dict[str, list[int | str]] | None = None
    dimensions: dict[str, list[Any]] | None = None
    grown: list[str] | None = None
    skip: list[dict[str, Any]] | None = None

    @classmethod
    def from_json(cls, text: str) -> "Grid":
        """Read the ``study`` attribute of a store."""
        return cls(**json.loads(text))

    def to_json(self) -> str:
        """Return the ``study`` attribute of a store."""
        later = ("outputs", "dimensions", "grown", "skip")
        return json.dumps({key: v for key, v in asdict(self).items() if v or key not in later})

    @property
    def methods(self) -> list[str]:
        """The methods of a custom study that has any. They are its last axis."""
        return self.axes["method"] if "generate" in self.settings else []

    @property
    def further_axes(self) -> list[str]:
        """The axes of the ``[grid]`` table."""
        own: tuple[str, ...] = ("model", "n_items", "n_rankings")
        if self.kind == "custom":
            own = ("method",) if self.methods else ()
        return [name for name in self.axes if name not in own]

    @property
    def format_version(self) -> int:
        """The first format of a store that can hold it."""
        if self.methods or self.dimensions or self.skip:
            return 3
        if self.kind == "custom" or self.further_axes or "fit" in self.settings:
            return 2
        return FORMAT_VERSION

    def labels(self, cell: Cell) -> dict[str, Any]:
        """Return a cell's label on each axis."""
        return dict(zip(self.axes, cell, strict=True))

    def given(self, cell: Cell) -> dict[str, Any]:
        """Return a cell's values of the keys of ``[grid]``, as a built-in study's file has them."""
        keys, labels = {dim: key for key, dim in DIMENSIONS.items()}, self.labels(cell)
        found = {keys.get(name, name): labels[name] for name in self.further_axes}
        return {key: json.loads(v) if str(v).startswith("[") else v for key, v in found.items()}

    def cells(self) -> Iterator[Cell]:
        """Yield each combination of the axes' labels."""
        return product(*self.axes.values())

    def skips(self, cell: Cell) -> bool:
        """Say whether a cell matches a rule of `skip`."""
        labels = self.labels(cell)
        return any(
            all(labels[axis] in v if isinstance(v, list) else labels[axis] == v for axis, v in rule)
            for rule in map(dict.items, self.skip or ())
        )

    def extended_by(self, other: "Grid", store: str) -> "Grid":
        """Return the grid that holds both, with new labels last; refuse what would mix results."""
        shared = self._parameters_in_use() & other._parameters_in_use()
        mine, theirs = self._fixed(shared), other._fixed(shared)
        for name in {*self.axes, *other.axes} if self.kind == other.kind else ():
            mine[f"the axis {name}"], theirs[f"the axis {name}"] = (
                kind_of_labels(grid.axes.get(name)) for grid in (self, other)
            )
        for name in mine | theirs:
            if theirs.get(name) != mine.get(name):
                raise InputError(
                    f"{store} holds a study with {name} = {shown(mine.get(name))}, "
                    f"not {shown(theirs.get(name))}; "
                    "restore that setting, or use a new store"
                )
        grid = replace(
            self,
            axes={
                name: list(dict.fromkeys(labels + other.axes[name]))
                for name, labels in self.axes.items()
            },
            n_datasets=max(self.n_datasets, other.n_datasets),
            parameters=other.parameters
            | {name: self.parameters[name] for name in self._parameters_in_use()},
            skip=other.skip,
        )
        # Whether a cell is wanted is for the last study that holds it to say.
        still_skipped = [
            labels
            for labels in map(self.labels, filter(self.skips, self.cells() if self.skip else ()))
            if any(label not in other.axes[axis] for axis, label in labels.items())
            and not grid.skips(tuple(labels.values()))
        ]
        return replace(grid, skip=[*(other.skip or ()), *still_skipped] or None)

    def _parameters_in_use(self) -> set[str]:
        models = self.axes.get("model", ["epl"])
        used = {name for model in models if model in MODELS for name in MODELS[model].parameters}
        varied = self.given(next(self.cells())) if self.parameters else ()
        return used & set(self.parameters) - set(varied)

    def _fixed(self, parameters: set[str]) -> dict[str, Any]:
        settings = {k: sorted(v) if isinstance(v, list) else v for k, v in self.settings.items()}
        ranges = {f"parameters.{name}": self.parameters[name] for name in sorted(parameters)}
        return {"kind": self.kind, "seed": int(self.seed), **settings, **ranges}


def kind_of_labels(labels: list[Any] | None) -> str:
    """Say what all the labels of an axis are."""
    if labels is None:
        return "absent"
    return (
        "texts"
        if isinstance(labels[0], str)
        else "booleans"
        if isinstance(labels[0], bool)
        else "numbers"
    )


@dataclass(frozen=True)
class Study:
    """A grid, with the users' functions that its names stand for.

    The `timeout` changes no value, so it is no part of the grid, and may differ from run to run.
    """

    grid: Grid
    functions: dict[str, Choices]
    seeded: bool
    timeout: float | None = None
