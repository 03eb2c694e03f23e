"""The kinds of study. Each is a module with the same few names."""

from types import ModuleType

from .._storage.growing import Layout
from . import power, recovery
from .grid import Grid

KINDS: dict[str, ModuleType] = {"power": power, "recovery": recovery}


def layout(grid: Grid) -> Layout:
    """Return the arrays that hold a grid's results."""
    kind, outer = KINDS[grid.kind], (*grid.axes, "dataset")
    variables = {name: v._replace(dims=outer + v.dims) for name, v in kind.VARIABLES.items()}
    slots = list(range(1, max(grid.axes["n_items"]) + 1))
    labels = {
        **grid.axes,
        "dataset": list(range(1, grid.n_datasets + 1)),
        **dict.fromkeys(("stage", "item", "position"), slots),
        **{dim: grid.settings[key] for dim, key in kind.DIMENSIONS.items()},
    }
    used = {dim for variable in variables.values() for dim in variable.dims}
    return Layout(grid.axes, {dim: labels[dim] for dim in labels if dim in used}, variables)
