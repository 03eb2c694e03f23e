"""A Monte Carlo estimate over a study's cells, which tables and plots are made from."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .._storage.damage import SKIPPED


@dataclass(frozen=True)
class Measure:
    """A value, its Monte Carlo error, the data sets behind it, and the cells that are not skipped.

    The four arrays have the same dimensions. They are kept apart, since in one Dataset any name
    for them could be that of a user's axis.
    """

    name: str
    value: xr.DataArray
    mcse: xr.DataArray
    n: xr.DataArray
    wanted: xr.DataArray

    @classmethod
    def of(
        cls,
        name: str,
        value: xr.DataArray,
        mcse: xr.DataArray,
        n: xr.DataArray,
        status: xr.DataArray | None,
    ) -> "Measure":
        """Lay out the parts like `value`, and take the skipped cells from a study's `status`."""

        def like_value(part: xr.Variable) -> xr.DataArray:
            return value.copy(data=part.set_dims(dict(value.sizes)).transpose(*value.dims).values)

        wanted = xr.Variable((), True)
        if status is not None:
            others = [dim for dim in status.dims if dim not in value.dims]
            wanted = (status.variable != SKIPPED).any(others)
        parts = (mcse.variable, n.variable, wanted)
        return cls(name, value, *map(like_value, parts))

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension."""
        return {str(dim): size for dim, size in self.value.sizes.items()}

    def labels(self, dim: str) -> list[Any]:
        """Return the labels of a dimension, as plain values."""
        return list(self.value[dim].values.tolist())

    def at(self, place: Mapping[str, Any]) -> "Measure":
        """Select by position."""
        parts = (self.value, self.mcse, self.n, self.wanted)
        return Measure(self.name, *(part.isel(place) for part in parts))

    def places(self, dims: list[str]) -> Iterator[dict[str, int]]:
        """Yield the positions on these dimensions, but for those at which all is skipped."""
        others = [dim for dim in self.sizes if dim not in dims]
        wanted = self.wanted.any(others).transpose(*dims).values
        for place in np.argwhere(wanted):
            yield dict(zip(dims, place.tolist(), strict=True))


def free_name(taken: set[Hashable], *choices: str) -> str:
    """Take the first of the choices that is free, or else the last with trailing underscores."""
    name = next((choice for choice in choices if choice not in taken), choices[-1])
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def described(values: xr.DataArray, description: str) -> xr.DataArray:
    """Return the values with a description in place of their attributes."""
    copy = values.copy(deep=False)
    copy.attrs = {"description": description}
    return copy
