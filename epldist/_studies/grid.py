"""The record of a study that its store keeps."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any

from .._analyses.plugins import Choices
from .._errors import InputError, shown
from .._labelled.simulation import MODELS
from .._labelled.variables import FORMAT_VERSION, NEWEST_FORMAT
from .._storage.growing import Cell

# Raised by any change that makes a data set's stored values come out differently.
NUMERICS_VERSION = 1
# The axes of parameters whose own names are those of a study's fitted values.
DIMENSIONS = {"rho": "parameter_rho", "support": "parameter_support"}


@dataclass(frozen=True)
class Grid:
    """A study as plain values.

    `axes` and `n_datasets` can grow in a store, since a data set's random stream is keyed by its
    own labels. `settings` and `parameters` are shared by all of a store's results, as are
    the names and shapes of a trial's `outputs`, once one has succeeded.
    """

    kind: str
    seed: str
    axes: dict[str, list[Any]]
    n_datasets: int
    settings: dict[str, Any]
    parameters: dict[str, Any]
    outputs: dict[str, list[int]] | None = None

    @classmethod
    def from_json(cls, text: str) -> "Grid":
        """Read the ``study`` attribute of a store."""
        return cls(**json.loads(text))

    def to_json(self) -> str:
        """Return the ``study`` attribute of a store."""
        return json.dumps({key: value for key, value in asdict(self).items() if value is not None})

    @property
    def further_axes(self) -> list[str]:
        """The axes of the ``[grid]`` table."""
        own = () if self.kind == "custom" else ("model", "n_items", "n_rankings")
        return [name for name in self.axes if name not in own]

    @property
    def format_version(self) -> int:
        """The first format of a store that can hold it."""
        new = self.kind == "custom" or self.further_axes or "fit" in self.settings
        return NEWEST_FORMAT if new else FORMAT_VERSION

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

    def extended_by(self, other: "Grid", store: str) -> "Grid":
        """Return the grid that holds both, with new labels last; refuse what would mix results."""
        shared = self._parameters_in_use() & other._parameters_in_use()
        mine, theirs = self._fixed(shared), other._fixed(shared)
        for name in {*self.axes, *other.axes} if self.kind == other.kind else ():
            mine[f"the axis {name}"], theirs[f"the axis {name}"] = (
                _kind(grid.axes.get(name)) for grid in (self, other)
            )
        for name in mine | theirs:
            if theirs.get(name) != mine.get(name):
                raise InputError(
                    f"{store} holds a study with {name} = {shown(mine.get(name))}, "
                    f"not {shown(theirs.get(name))}; "
                    "restore that setting, or use a new store"
                )
        return replace(
            self,
            axes={
                name: list(dict.fromkeys(labels + other.axes[name]))
                for name, labels in self.axes.items()
            },
            n_datasets=max(self.n_datasets, other.n_datasets),
            parameters=other.parameters
            | {name: self.parameters[name] for name in self._parameters_in_use()},
        )

    def _parameters_in_use(self) -> set[str]:
        models = self.axes.get("model", ["epl"])
        used = {name for model in models if model in MODELS for name in MODELS[model].parameters}
        varied = self.given(next(self.cells())) if self.parameters else ()
        return used & set(self.parameters) - set(varied)

    def _fixed(self, parameters: set[str]) -> dict[str, Any]:
        settings = {k: sorted(v) if isinstance(v, list) else v for k, v in self.settings.items()}
        ranges = {f"parameters.{name}": self.parameters[name] for name in sorted(parameters)}
        return {"kind": self.kind, "seed": int(self.seed), **settings, **ranges}


def _kind(labels: list[Any] | None) -> str:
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
    """A grid, with the users' functions that its names stand for."""

    grid: Grid
    functions: dict[str, Choices]
    seeded: bool
