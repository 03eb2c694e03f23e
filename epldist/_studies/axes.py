"""The further axes of a study: its ``[grid]`` table."""

import json
import numbers
from collections.abc import Mapping
from typing import Any

from .._data.validation import MAX_ITEMS, real_number, whole_number
from .._errors import InputError, one_of, shown
from .._models.simulation import DEFAULT_RANGES, MODELS, check_ranges
from .common import as_list, distinct
from .custom import RESERVED
from .grid import DIMENSIONS

_OWN_KEYS = {
    "model": "models",
    "n_items": "n_items",
    "n_rankings": "n_rankings",
    "dataset": "n_datasets",
    "refit": "refit",
    "test": "tests",
    "method": "methods",
}


def custom_axes(table: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Return axes with any names, whose labels are all numbers, all texts or all booleans."""
    axes = {}
    for name, given in table.items():
        if not str(name).isidentifier() or name in (*RESERVED, "rng"):
            raise InputError(
                f"grid.{name} clashes with a name that the store uses, or is no plain word; "
                "rename it"
            )
        labels = [_label(name, value) for value in as_list(given)]
        if len({kind_of(label) for label in labels}) > 1:
            raise InputError(
                f"grid.{name} mixes numbers, texts or booleans: {shown(given)}; use one kind"
            )
        axes[name] = distinct(f"grid.{name}", labels)
    return axes


def kind_of(label: Any) -> type:
    """Return what all labels of an axis must have in common."""
    return type(label) if isinstance(label, str | bool) else float


def _label(name: str, value: Any) -> Any:
    value = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(value, str | bool):
        return value
    number = real_number(f"each value of grid.{name}", value)
    return int(value) if isinstance(value, numbers.Integral) and abs(number) < 2**53 else number


def built_in_axes(
    table: Mapping[str, Any], spec: Mapping[str, Any], sizes: list[int]
) -> dict[str, list[Any]]:
    """Return axes over parameters and `top`. A value that is a list is labelled by its text."""
    axes, models = {}, [m for m in as_list(spec.get("models", "epl")) if m in MODELS]
    for name, given in table.items():
        if name in _OWN_KEYS:
            raise InputError(
                f"grid.{name} clashes with a dimension that the study has; use the key "
                f"{_OWN_KEYS[name]}"
            )
        one_of("key in [grid]", name, [*DEFAULT_RANGES, "top"])
        if name in spec or name in spec.get("parameters", ()):
            raise InputError(f"{name} is given both in [grid] and outside it; keep one")
        labels: list[Any]
        if name == "top":
            labels = [
                whole_number("each value of grid.top", v, 1, MAX_ITEMS) for v in as_list(given)
            ]
        else:
            if not any(name in MODELS[model].parameters for model in models):
                raise InputError(
                    f"no model of this study has the parameter {name}; remove grid.{name}"
                )
            rules = [check_ranges({name: value}, sizes)[name] for value in as_list(given)]
            fixed = all(isinstance(value, numbers.Real) for value in as_list(given))
            labels = [r[0] if fixed else r if isinstance(r, str) else json.dumps(r) for r in rules]
        axes[DIMENSIONS.get(name, name)] = distinct(f"grid.{name}", labels)
    return axes
