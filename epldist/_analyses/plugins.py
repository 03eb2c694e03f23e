"""Users' own statistics, data models and estimators: finding them, and calling them."""

import functools
import hashlib
import importlib
import inspect
import numbers
import os
import sys
import sysconfig
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle
import numpy as np

from .._core.checks.fitted import FittedSamples
from .._core.checks.statistics import DEFAULT_TESTS, REASONS, STATISTICS, Statistic
from .._core.rows.indexing import Array
from .._errors import InputError, one_of, shown
from .._models.specification import Specification
from .._results.details import distribution

Function = Callable[..., Any]
# A user's function for each name, or None where the name is built in.
Choices = dict[str, Function | None]

# Earlier releases left these names to users, so a function of theirs may still take one.
_FREE = {*REASONS, "two_groups", "dampened"}

# The file of each of the user's modules, and what it held when the module was loaded.
_loaded: dict[str, tuple[Path, bytes | None]] = {}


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
            name, function = _name_of(entry), entry
            _send_with_arguments(entry)
        else:
            name = one_of(what, entry, built_in)
        if function is not None and name in {*built_in, "combined"} - _FREE:
            raise InputError(f"your {what} {shown(name)} has a built-in name; rename the function")
        if name in choices:
            remedy = "rename one function"
            if function is not None and not inspect.isfunction(function):
                remedy = "give each partial or object a __name__ of its own"
            raise InputError(f"the {what} {shown(name)} is listed twice; list it once, or {remedy}")
        choices[name] = function
    if not choices:
        raise InputError(f"at least one {what} is needed, but the list is empty")
    return choices


def _name_of(function: Function) -> str:
    """Name a partial after its function and an object after its class, unless they have names."""
    name = getattr(function, "__name__", None)
    if isinstance(name, str) and name:
        return name
    if callable(inner := getattr(function, "func", None)):
        return _name_of(inner)
    return type(function).__name__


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

    def __call__(self, fit: FittedSamples) -> Array:
        values = []
        for n in range(len(fit.model.orders)):
            sample = fit.rows.sample(n % fit.rows.size)
            model = distribution(self.spec, fit.model.take([n]), sample)
            value = self.function(self.spec.data._replicate(sample), model)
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
    _forget_if_outdated(places)
    _FINDER.watch(places)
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
        # Even after a failure, the helpers that did load stay loaded.
        beside = _modules_in(places)
        for other, file in beside.items():
            _loaded.setdefault(other, (file, _content(file)))
    function = getattr(module, name, None)
    if not callable(function):
        raise InputError(
            f"the module {shown(module_name)} has no function {shown(name)}; check the spelling"
        )
    # The modules that it brought in from the same folders must travel with it.
    for other in beside:
        _send_by_value(other)
    _send_by_value(module_name)
    return function


class _SourceLoader(SourceFileLoader):
    """Never reads a .pyc, which passes for fresh after an edit of equal size in the same second."""

    def get_code(self, fullname: str) -> CodeType:
        _loaded[fullname] = Path(self.path), (source := self.get_data(self.path))
        return compile(source, self.path, "exec", dont_inherit=True)


class _SourceFinder:
    """Has the modules beside the latest study loaded from their source."""

    def __init__(self) -> None:
        self.places: list[str] = []

    def watch(self, places: list[str]) -> None:
        """Take these folders until others are given, since a function may import as it runs."""
        self.places = places
        if self not in sys.meta_path:
            sys.meta_path.insert(sys.meta_path.index(PathFinder), self)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        files = [file for file in _files_for(name, self.places) if os.path.isfile(file)]
        spec = PathFinder.find_spec(name, path) if files else None
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        if Path(spec.loader.path) not in files:
            return None
        spec.loader = _SourceLoader(name, spec.loader.path)
        return spec


_FINDER = _SourceFinder()


def _files_for(module_name: str, places: list[str]) -> list[Path]:
    """Return the files in these folders that could be this module, in Python's order of choice."""
    if module_name.partition(".")[0] in ("__main__", "epldist"):
        return []
    stems = [Path(place, *module_name.split(".")) for place in places]
    return [file for stem in stems for file in (stem / "__init__.py", Path(f"{stem}.py"))]


def _modules_in(places: list[str]) -> dict[str, Path]:
    """Return the file of each loaded module that comes from these folders."""
    found = {}
    for name, module in list(sys.modules.items()):
        file = str(getattr(module, "__dict__", {}).get("__file__"))
        if file.startswith(tuple(places)) and Path(file) in _files_for(name, places):
            found[name] = Path(file)
    return found


def _content(file: Path) -> bytes | None:
    try:
        return file.read_bytes()
    except OSError:
        return None


def _forget_if_outdated(places: list[str]) -> None:
    """Make a long session see an edited file, or another folder's file of the same name."""
    current = {}
    for name, (loaded_from, _) in list(_loaded.items()):
        candidates = _files_for(name, places)
        file = next((file for file in candidates if file.is_file()), loaded_from)
        if file in candidates:
            current[name] = file, _content(file)
    if all(_loaded.get(name) == state for name, state in current.items()):
        return
    # All go, since an unchanged module holds on to what it imported from a changed one.
    packages = {name.partition(".")[0] for name in current}
    for name in [*_loaded, *packages]:
        if name.partition(".")[0] in packages:
            _loaded.pop(name, None)
            sys.modules.pop(name, None)


@functools.cache
def is_installed(file: str) -> bool:
    """Say whether a file belongs to an installed package or to the standard library."""
    if {"site-packages", "dist-packages"} & set(Path(file).parts):
        return True
    return Path(file).is_relative_to(sysconfig.get_path("stdlib"))


def _send_with_arguments(function: Function) -> None:
    """Ship a function's module, and those of the functions that a partial holds."""
    _send_by_value(getattr(function, "__module__", None) or "")
    if isinstance(function, functools.partial):
        for held in (function.func, *function.args, *function.keywords.values()):
            if callable(held):
                _send_with_arguments(held)


def _send_by_value(module_name: str) -> None:
    """Ship the code of a module that is not installed, since workers share no disk with us."""
    top = module_name.partition(".")[0]
    file = getattr(sys.modules.get(top), "__file__", None)
    if file is None or top in ("__main__", "epldist"):
        return
    if not is_installed(file):
        cloudpickle.register_pickle_by_value(sys.modules[top])
