"""Users' own statistics, data models and estimators: finding them, and calling them."""

import hashlib
import importlib
import inspect
import numbers
import sys
import sysconfig
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from .._core.checks.fitted import Fitted
from .._core.checks.statistics import DEFAULT_TESTS, REASONS, STATISTICS, Statistic
from .._core.rows.indexing import Array
from .._errors import InputError, one_of, shown
from .._labelled.described import regressions
from .._labelled.mixture_model import Mixture
from .._labelled.model import EPL
from .._labelled.specification import Specification

Function = Callable[..., Any]
# A user's function for each name, or None where the name is built in.
Choices = dict[str, Function | None]

# Earlier releases left these names to users, so a function of theirs may still take one.
_FREE = {*REASONS, "two_groups", "dampened"}

_loaded: dict[str, tuple[Path, bytes]] = {}


def resolve(
    what: str, entries: Any, built_in: Collection[str], folder: Path | None = None
) -> Choices:
    """Turn names, functions and ``module:function`` strings into functions under their names."""
    choices: Choices = {}
    for entry in _entries(entries):
        function = None
        if isinstance(entry, str) and ":" in entry:
            name, function = entry.partition(":")[2], _load(entry, folder)
        elif callable(entry):
            inner = getattr(entry, "func", entry)  # of a functools.partial
            name = getattr(entry, "__name__", None) or getattr(
                inner, "__name__", type(inner).__name__
            )
            function = entry
            _send_by_value(getattr(inner, "__module__", ""))
        else:
            name = one_of(what, entry, built_in)
        if function is not None and name in {*built_in, "combined"} - _FREE:
            raise InputError(f"your {what} {shown(name)} has a built-in name; rename the function")
        if name in choices:
            raise InputError(
                f"the {what} {shown(name)} is listed twice; list it once, or rename one function"
            )
        choices[name] = function
    if not choices:
        raise InputError(f"at least one {what} is needed, but the list is empty")
    return choices


def resolve_tests(tests: Any, folder: Path | None = None) -> Choices:
    """Resolve a list of tests; None means the five defaults, and "all" adds the two reasons."""
    entries = _entries(DEFAULT_TESTS if tests is None else tests)
    groups = ([*DEFAULT_TESTS, *REASONS] if entry == "all" else [entry] for entry in entries)
    return resolve("test", [test for group in groups for test in group], STATISTICS, folder)


def by_name(tests: Any) -> bool:
    """Say whether tests were asked for one by one, so that none may be left out."""
    return tests is not None and "all" not in _entries(tests)


def _entries(given: Any) -> list[Any]:
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)


def statistics(tests: Choices, spec: Specification) -> list[Statistic]:
    """Return the tests as the core calls them."""
    return [
        STATISTICS[name] if function is None else _UserStatistic(name, function, spec)
        for name, function in tests.items()
    ]


def source_digest(function: Function) -> str:
    """Return a digest of a function's own source, or '' where it has none to show."""
    try:
        return hashlib.sha256(inspect.getsource(function).encode()).hexdigest()[:12]
    except (OSError, TypeError):
        return ""


@dataclass
class _UserStatistic:
    name: str
    function: Function
    spec: Specification

    def __call__(self, fit: Fitted) -> Array:
        values, models = [], fit.model
        sharpness = models.form.sharpest(models.point)[1]
        for n, shares in enumerate(models.shares):
            pairs = zip(models.orders[n], models.support[n], strict=True)
            curve = None if sharpness is None else sharpness[n, :-1]
            groups: list[EPL] = [*regressions(self.spec, models.take([n]))]
            groups = groups or [EPL._fitted(*pair, self.spec.data.items, curve) for pair in pairs]
            data = self.spec.data._replicate(fit.rows.sample(n % fit.rows.size))
            value = self.function(data, Mixture(shares, groups) if groups[1:] else groups[0])
            value = value.item() if getattr(value, "shape", None) == () else value
            if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
                raise InputError(
                    f"the statistic {shown(self.name)} returned {shown(value)}; it must return one "
                    "finite number for every sample"
                )
            values.append(float(value))
        return np.array(values)


def _load(entry: str, folder: Path | None) -> Function:
    module_name, _, name = entry.partition(":")
    places = [str(path.resolve()) for path in (folder, Path.cwd()) if path is not None]
    _forget_if_outdated(module_name, places)
    sys.path[:0] = places
    try:
        importlib.invalidate_caches()
        module = importlib.import_module(module_name)
    except Exception as error:
        raise InputError(
            f"cannot import {shown(module_name)} for {shown(entry)} ({type(error).__name__}: "
            f"{error}); "
            "it must be installed, beside the study file or in the working directory"
        ) from None
    finally:
        for place in places:
            sys.path.remove(place)
    function = getattr(module, name, None)
    if not callable(function):
        raise InputError(
            f"the module {shown(module_name)} has no function {shown(name)}; check the spelling"
        )
    # The modules that it brought in from the same folders must travel with it.
    for other in list(sys.modules.values()):
        file = getattr(other, "__dict__", {}).get("__file__")
        top = str(getattr(other, "__dict__", {}).get("__name__", "")).partition(".")[0]
        if file and any(
            Path(file) in (Path(p, f"{top}.py"), Path(p, top, "__init__.py")) for p in places
        ):
            _send_by_value(top)
    _send_by_value(module_name)
    return function


def _forget_if_outdated(module_name: str, places: list[str]) -> None:
    """Make a long session see an edited file, or another folder's file of the same name."""
    paths = [path for place in places if (path := Path(place, f"{module_name}.py")).is_file()]
    if paths:
        current = paths[0], paths[0].read_bytes()
        if _loaded.setdefault(module_name, current) != current:
            _loaded[module_name] = current
            sys.modules.pop(module_name, None)


def _send_by_value(module_name: str) -> None:
    """Ship the code of a module that is not installed, since workers share no disk with us."""
    top = module_name.partition(".")[0]
    file = getattr(sys.modules.get(top), "__file__", None)
    if file is None or top in ("__main__", "epldist"):
        return
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    if not installed and not Path(file).is_relative_to(sysconfig.get_path("stdlib")):
        cloudpickle.register_pickle_by_value(sys.modules[top])
