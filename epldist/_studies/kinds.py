"""The kinds of study. Each is a module with the same few names."""

from types import ModuleType

from .._storage.growing import Layout
from . import custom, power, recovery
from .grid import Grid

KINDS: dict[str, ModuleType] = {"power": power, "recovery": recovery, "custom": custom}


def layout(grid: Grid) -> Layout:
    """Return the arrays that hold a grid's results."""
    (own, inner), outer = KINDS[grid.kind].variables(grid), (*grid.axes, "dataset")
    variables = {name: v._replace(dims=outer + v.dims) for name, v in own.items()}
    labels = {**grid.axes, "dataset": list(range(1, grid.n_datasets + 1)), **inner}
    used = {dim for variable in variables.values() for dim in variable.dims}
    labels = {dim: labels[dim] for dim in labels if dim in used}
    return Layout(grid.axes, labels, variables, tuple(grid.dimensions or ()))
