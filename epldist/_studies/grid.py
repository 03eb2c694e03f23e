"""The record of a study that its store keeps."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any

from .._analyses.plugins import Choices
from .._errors import InputError, shown
from .._labelled.simulation import MODELS
from .._storage.growing import Cell

# Raised by any change that makes a data set's stored values come out differently.
NUMERICS_VERSION = 1


@dataclass(frozen=True)
class Grid:
    """A study as plain values.

    `axes` and `n_datasets` can grow in a store, since a data set's random stream is keyed by its
    own labels. `settings` and `parameters` are shared by all of a store's results.
    """

    kind: str
    seed: str
    axes: dict[str, list[Any]]
    n_datasets: int
    settings: dict[str, Any]
    parameters: dict[str, Any]

    @classmethod
    def from_json(cls, text: str) -> "Grid":
        """Read the ``study`` attribute of a store."""
        return cls(**json.loads(text))

    def to_json(self) -> str:
        """Return the ``study`` attribute of a store."""
        return json.dumps(asdict(self))

    def cells(self) -> Iterator[Cell]:
        """Yield each combination of the axes' labels."""
        return product(*self.axes.values())

    def extended_by(self, other: "Grid", store: str) -> "Grid":
        """Return the grid that holds both, with new labels last; refuse what would mix results."""
        shared = self._parameters_in_use() & other._parameters_in_use()
        mine, theirs = self._fixed(shared), other._fixed(shared)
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
        return used & set(self.parameters)

    def _fixed(self, parameters: set[str]) -> dict[str, Any]:
        settings = {k: sorted(v) if isinstance(v, list) else v for k, v in self.settings.items()}
        ranges = {f"parameters.{name}": self.parameters[name] for name in sorted(parameters)}
        return {"kind": self.kind, "seed": int(self.seed), **settings, **ranges}


@dataclass(frozen=True)
class Study:
    """A grid, with the users' functions that its names stand for."""

    grid: Grid
    functions: dict[str, Choices]
    seeded: bool
