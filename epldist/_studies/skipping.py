"""The cells of a grid that a study does not want: its ``skip`` list."""

from collections.abc import Mapping
from typing import Any

from .._errors import InputError, listed, one_of, shown
from .axes import kind_of
from .common import as_list
from .grid import DIMENSIONS


def skip_rules(given: Any, axes: Mapping[str, list[Any]]) -> list[dict[str, Any]] | None:
    """Return rules that each give a label, or a list of labels, on some of the axes."""
    rules = []
    for rule in as_list(given):
        if not isinstance(rule, Mapping) or not rule:
            raise InputError(
                f"skip must list tables of axes and their values, as in [{{ n = 20 }}], got "
                f"{shown(rule)}"
            )
        own = {}
        for key, value in rule.items():
            axis = one_of("axis in skip", key if key in axes else DIMENSIONS.get(key, key), axes)
            labels = [_label(axis, axes[axis], label) for label in as_list(value) or [value]]
            own[axis] = labels[0] if len(labels) == 1 else labels
        rules.append(own)
    return rules or None


def _label(axis: str, labels: list[Any], given: Any) -> Any:
    given = given.item() if getattr(given, "shape", None) == () else given
    if kind_of(given) != kind_of(labels[0]) or given not in labels:
        raise InputError(
            f"skip has {axis} = {shown(given)}, which is not in the grid; use one of "
            f"{listed(labels)}"
        )
    return labels[labels.index(given)]
