"""Where the classes that released pickles name are now.

A pickle holds the module and the name of each class as they were when it was written. This is the
one place that forwards them.
"""

import sys
from collections import namedtuple
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "epldist._labelled.described": "epldist._results.details",
    "epldist._labelled.encoding": "epldist._models.encoding",
    "epldist._labelled.extras": "epldist._data.extras",
    "epldist._labelled.fitting": "epldist._results.fit",
    "epldist._labelled.mixture_fit": "epldist._results.mixture_fit",
    "epldist._labelled.mixture_model": "epldist._models.mixture_model",
    "epldist._labelled.model": "epldist._models.model",
    "epldist._labelled.rankings": "epldist._data.rankings",
    "epldist._labelled.regression": "epldist._models.regression",
    "epldist._core.mixture": __name__,
}
_PACKAGE = "epldist._labelled"
_RENAMED_CLASSES = {"Described": "Details"}
_RENAMED_FIELDS = {"_described": "_details", "_point": "_parameters"}

# Release 2 pickled a fitted mixture with one of these in it. Nothing reads its values.
Mixtures = namedtuple("Mixtures", "orders point loglik")


class _Forwarder:
    """Imports each old module as one that hands out the names of its successor."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != _PACKAGE and name not in _MOVED:
            return None
        return ModuleSpec(name, self, is_package=name == _PACKAGE)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in _MOVED:
            names = vars(import_module(_MOVED[module.__name__]))
            vars(module).update({key: names[key] for key in names if not key.startswith("__")})
            vars(module).update(
                {old: names[new] for old, new in _RENAMED_CLASSES.items() if new in names}
            )


def forward_old_modules() -> None:
    """Let the old modules be imported, without loading anything until they are."""
    sys.meta_path.append(_Forwarder())


def current_fit_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a pickled fit under their present names."""
    state = {_RENAMED_FIELDS.get(name, name): value for name, value in state.items()}
    if "items" not in state:  # a mixture left these to its rankings, and had no standard errors
        state["items"] = state["_data"].items
        state["n_rankings"] = state["_data"].n_rankings
        state["support_se"] = state["support"] * float("nan")
    return state
