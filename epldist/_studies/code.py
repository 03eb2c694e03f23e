"""A digest of everything of the user's that decides what a function computes.

The function is taken apart into its instructions and the values that it refers to, and these in
turn, until only numbers and text are left. Instructions stand in for the source, which a notebook
may not have, and which holds comments. They differ between minor versions of Python.

The digest does not see files that the function reads, the state of a random generator, the inside
of most objects of installed packages, or what the function itself writes to, such as a cache.
"""

import bisect
import dataclasses
import dis
import enum
import functools
import hashlib
import importlib
import importlib.util
import itertools
import sys
import types
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._analyses.plugins import Function, is_installed

_PLAIN = {type(None), bool, int, float, complex, str, bytes, range, type(...)}
# Python shares equal ones or not as it pleases, so it says nothing that one was met before.
_IMMUTABLE = (tuple, frozenset, types.CodeType, types.MethodType, np.generic, np.dtype)
# Of installed packages, these have objects that are what they print,
_PRINTED = {"datetime", "decimal", "fractions", "pathlib", "uuid", "array", "operator"}
# and these have objects whose public attributes are their settings, like a frozen distribution.
_WITH_SETTINGS = {"types", "argparse", "collections", "numpy", "scipy", "sklearn"}
# Our rankings, models and fits keep their values in private attributes.
_OUR_VALUES = ("epldist._data", "epldist._models", "epldist._results")

_LAYOUT = {"NOP", "EXTENDED_ARG", "PUSH_NULL", "PRECALL", "RESUME", "NOT_TAKEN"}
_REMARKS = {"__doc__", "__firstlineno__", "__qualname__"}
_ATTRIBUTE = {"LOAD_ATTR", "LOAD_METHOD"}
_FILLING = {"append", "appendleft", "extend", "add", "setdefault"}
_CONSTRUCTORS = {"__init__", "__post_init__", "__new__", "__setstate__"}
# Beside fixed keys, code can write under keys that it computes, or replace the whole value.
_ANY_KEY, _WHOLE = object(), object()


def code_digest(function: Function) -> str:
    """Return a short digest of a function, and of the user's code and data that it depends on.

    The function is not run, but a module of the user's that it would import is imported.
    """
    # A helper met late may show that a dictionary met early is a cache, so the survey is repeated.
    survey, n_known = _Survey(), -1
    while len(survey.used) + len(survey.written) > n_known:
        n_known = len(survey.used) + len(survey.written)
        for _ in survey.pieces(function):
            pass
    return _hashed(survey.pieces(function))


def _hashed(pieces: Iterator[Any]) -> str:
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece.encode(errors="replace") + b"\0" if isinstance(piece, str) else piece)
    return digest.hexdigest()[:12]


class _Survey:
    """Takes values apart, and learns on the way what the code uses and what it writes to."""

    def __init__(self) -> None:
        self.used: set[str] = set()  # the names of attributes
        # A place is an attribute's name, a global's name with its namespace, or an object's id.
        self.written: dict[Any, set[Any]] = {}

    def pieces(self, root: Any, depth: float = np.inf) -> Iterator[Any]:
        """Yield the texts and bytes that make up a value, without recursion, for it may be deep."""
        met: dict[int, tuple[int, Any]] = {}  # holds each object, lest another get its id
        waiting = [(root, 0)]
        while waiting:
            value, level = waiting.pop()
            if type(value) in _PLAIN:
                yield hex(value) if type(value) is int else ascii(value)
            elif type(value) is memoryview:
                yield value if value.c_contiguous else value.tobytes()
            elif id(value) in met:
                yield f"again {met[id(value)][0]}"
            elif level < depth:
                if not issubclass(type(value), _IMMUTABLE):
                    met[id(value)] = len(met), value
                try:
                    parts = self._parts(value, depth - level)
                except Exception:  # an odd object must not stop a study, and counts by its type
                    parts = [_name(type(value))]
                yield f"{len(parts)} parts"
                waiting.extend((part, level + 1) for part in reversed(parts))

    def _parts(self, value: Any, depth: float) -> list[Any]:
        kind = type(value)
        if kind is types.CodeType:
            return _instructions(value)
        if kind is types.FunctionType:
            return self._function(value)
        if kind is types.MethodType:
            self.used.add(getattr(value.__func__, "__name__", ""))
            return [value.__func__, value.__self__]
        if kind is types.BuiltinFunctionType:
            return [value.__qualname__, value.__self__]
        if issubclass(kind, types.ModuleType):
            return self._module(value)
        if issubclass(kind, type):
            return self._class(value)
        if kind in (staticmethod, classmethod):
            return [kind.__name__, value.__func__]
        if kind is property:
            return [value.fget, value.fset]
        if kind in (functools.cached_property, functools.singledispatchmethod):
            return [value.func]
        return [kind, *self._contents(value, depth), *self._attributes(value)]

    def _contents(self, value: Any, depth: float) -> list[Any]:
        """Return what a container holds, less what the code puts there as it runs."""
        if isinstance(value, functools.partial | functools.partialmethod):
            return [value.func, value.args, *sorted(value.keywords.items())]
        keys = self.written.get(id(value), set())
        if _ANY_KEY in keys and isinstance(value, dict | list | set | deque):
            return []
        if isinstance(value, dict | types.MappingProxyType):
            kept = [part for pair in value.items() if pair[0] not in keys for part in pair]
            factory = value.default_factory if isinstance(value, defaultdict) else None
            return [factory, *_joined(kept)]
        if isinstance(value, list | tuple | deque):
            return _joined([item for n, item in enumerate(value) if n not in keys])
        if isinstance(value, set | frozenset):
            # A set's own order changes from one process to the next.
            near = min(depth - 1, 4)
            return sorted(value, key=lambda item: _hashed(self.pieces(item, near)))
        return _data(value)

    def _attributes(self, value: Any) -> list[Any]:
        kind, found = type(value), _stored(value)
        package = str(kind.__module__).partition(".")[0]
        if _is_users_class(kind):
            return self._settled(found, kind)
        if "__wrapped__" in found:  # lru_cache, and decorators like it
            return [found["__wrapped__"]]
        if isinstance(value, enum.Enum):
            return [value.name]
        if dataclasses.is_dataclass(value) or kind.__module__.startswith(_OUR_VALUES):
            return sorted(found.items())
        if package in _WITH_SETTINGS or package == "epldist":
            # Private attributes may be caches, and scikit-learn ends what it has fitted with "_".
            return sorted(pair for pair in found.items() if "_" not in (pair[0][0], pair[0][-1]))
        return []

    def _settled(self, attributes: Mapping[str, Any], kind: type = object) -> list[Any]:
        """Return attributes by name, without those that change as the code runs."""
        parts = []
        for name, value in sorted(attributes.items()):
            keys = self.written.get(name, set())
            cached = (vars(base).get(name) for base in kind.__mro__)
            if _WHOLE in keys or any(type(c) is functools.cached_property for c in cached):
                continue
            if _ANY_KEY in keys and issubclass(type(value), dict | list | set | deque):
                continue
            if name.startswith("__") and name.endswith("__") and not _is_method(value):
                continue  # Python's bookkeeping: docstrings, lines, annotations
            if keys and type(value) is dict:
                value = {key: item for key, item in value.items() if key not in keys}
            parts += [name, value]
        return parts

    def _class(self, kind: type) -> list[Any]:
        if not _is_users_class(kind):
            return [_name(kind)]
        return [kind.__name__, type(kind), kind.__bases__, *self._settled(vars(kind))]

    def _module(self, module: types.ModuleType) -> list[Any]:
        """Follow a module that is passed around whole, by the attributes that any code uses."""
        if not _is_users(vars(module)):
            return [module.__name__]
        return self._settled({name: v for name, v in vars(module).items() if name in self.used})

    def _function(self, function: types.FunctionType) -> list[Any]:
        if not _is_users(function.__globals__):
            # An installed decorator may hold functions of the user's.
            held = [vars(function).get(name) for name in ("__wrapped__", "registry")]
            return [function.__globals__.get("__name__"), function.__code__.co_qualname, *held]
        code = function.__code__
        keywords = function.__kwdefaults__ or {}
        positional = reversed(code.co_varnames[: code.co_argcount])
        defaults = dict(zip(positional, reversed(function.__defaults__ or ()), strict=False))
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        parts = [code, defaults, keywords, *self._settled(vars(function))]
        for inner in _nested(code):
            steps = _steps(inner)
            self.used.update(s.argval for s in steps if s.opname in {*_ATTRIBUTE, "IMPORT_FROM"})
            parts += _imports(steps, function.__globals__)
            for use in _uses(inner):
                found: Mapping[str, Any]
                if use.is_global:
                    place, found = (id(function.__globals__), use.name), function.__globals__
                elif use.name in cells:
                    place, found = (id(cells[use.name]), ""), _filled(use.name, cells[use.name])
                else:
                    self._note_argument(use, code, defaults | keywords)
                    continue
                parts += self._referred(use, place, found)
        return parts

    def _referred(self, use: "_Use", place: Any, namespace: Mapping[str, Any]) -> list[Any]:
        """Return the value behind a global or a closure's variable, and note a write to it."""
        if use.is_assigned:
            self._note(use.attributes[-1] if use.attributes else place, _WHOLE)
        if use.name in ("globals", "eval") and use.name not in namespace:
            return _definitions(namespace)
        if place in self.written or use.name in ("__file__", "__name__", "__doc__"):
            return []
        if use.name not in namespace:  # built in, or not yet defined
            return []
        value, rest = namespace[use.name], list(use.attributes)
        while type(value) is types.ModuleType and _is_users(vars(value)):
            if not rest and use.keys:  # helpers.add(...) fills nothing
                return []
            if not rest:
                return _definitions(vars(value)) if use.is_searched else [value]
            name = rest.pop(0)
            if _WHOLE in self.written.get(name, ()) or (id(vars(value)), name) in self.written:
                return []
            value = vars(value).get(name)
        if use.keys:
            self._note(rest[-1] if rest else id(value), *use.keys)
        return [value]

    def _note_argument(self, use: "_Use", code: types.CodeType, defaults: dict[str, Any]) -> None:
        """Note a write to an attribute of ``self``, or to a default such as ``cache={}``."""
        if use.name in defaults and use.keys and not use.attributes:
            self._note(id(defaults[use.name]), *use.keys)
        # A method that only sets the object up, before the study, writes settings and no cache.
        runs = code.co_name in self.used - _CONSTRUCTORS or code.co_name == "__call__"
        if use.name in ("self", "cls") and use.attributes and runs:
            is_read = any(
                other.attributes == use.attributes and not other.is_assigned
                for other in _uses(code)
            )
            if use.is_assigned and (is_read or code.co_name == "__call__"):
                self._note(use.attributes[-1], _WHOLE)
            elif use.keys:
                self._note(use.attributes[-1], *use.keys)

    def _note(self, place: Any, *keys: Any) -> None:
        self.written.setdefault(place, set()).update(keys)


# Data


def _joined(items: list[Any]) -> list[Any]:
    """Make one text of many plain values, which is much quicker than a piece for each."""
    return [ascii(items)] if set(map(type, items)) <= _PLAIN else [len(items), *items]


def _data(value: Any) -> list[Any]:
    """Return the values of an array, a table or the like, and nothing for any other object."""
    if isinstance(value, np.ma.MaskedArray):
        return [np.ma.getmaskarray(value), value.compressed()]
    if isinstance(value, np.ndarray | np.generic):
        array = np.asarray(value)
        if array.dtype.kind in "OTV":  # their bytes hold addresses, or padding
            return [str(array.dtype), array.shape, array.ravel().tolist()]
        return [array.dtype.str, array.shape, memoryview(array.ravel().view(np.uint8).data)]
    if isinstance(value, pd.DataFrame):
        return [value.columns, value.index, *(column.array for _, column in value.items())]
    if isinstance(value, pd.Series):
        return [value.name, value.index, value.array]
    if isinstance(value, pd.Index):
        return [list(value.names), value.to_numpy(copy=True)]
    if isinstance(value, pd.Categorical):
        return [value.categories, value.ordered, value.codes]
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return [str(value.dtype), np.asarray(value).view()]
    if isinstance(value, xr.Dataset):
        variables = [(name, v.dims, v.data) for name, v in value.variables.items()]
        return [value.attrs, *sorted(variables, key=lambda variable: str(variable[0]))]
    if isinstance(value, xr.DataArray):
        return [value.name, value.dims, value.data, value.attrs, value.coords.to_dataset()]
    if isinstance(value, np.ufunc):
        return [value.__name__]
    if isinstance(value, slice):
        return [value.start, value.stop, value.step]
    for base in (int, float, str, bytes, bytearray):
        if isinstance(value, base):
            return [base.__repr__(value)]
    package = str(type(value).__module__).partition(".")[0]
    if package == "re":
        return [value.pattern, value.flags]
    if package in _PRINTED or isinstance(value, np.dtype | pd.Timestamp | pd.Timedelta):
        text = repr(value)
        return [] if " at 0x" in text else [text]
    return []


def _stored(value: Any) -> dict[str, Any]:
    """Return an object's attributes and slots, without running any of its properties."""
    found = {}
    with suppress(AttributeError):
        found.update(object.__getattribute__(value, "__dict__"))
    for base in type(value).__mro__:
        slots = vars(base).items() if "__slots__" in vars(base) else ()
        for name, slot in slots:
            if type(slot) is types.MemberDescriptorType:
                with suppress(AttributeError):
                    found[name] = slot.__get__(value)
    return found


def _filled(name: str, cell: types.CellType) -> dict[str, Any]:
    try:
        return {name: cell.cell_contents}
    except ValueError:  # the enclosing function has not assigned it yet
        return {}


# Whose code it is


def _name(kind: type) -> str:
    return f"{str(kind.__module__).partition('.')[0]}.{kind.__qualname__}"


def _is_method(value: Any) -> bool:
    return callable(value) or type(value) in (classmethod, property)


def _is_users(namespace: Mapping[str, Any]) -> bool:
    """Say whether these are the globals of a user's module, script or notebook."""
    package = str(namespace.get("__name__")).partition(".")[0]
    if package in ("__main__", "epldist"):
        return package == "__main__"
    places = [namespace["__file__"]] if namespace.get("__file__") else namespace.get("__path__")
    if places:
        return not any(is_installed(place) for place in places)
    return package not in sys.stdlib_module_names


def _is_users_class(kind: type) -> bool:
    # A class that `exec` made claims to come from the standard library, where it is not found.
    module = sys.modules.get(kind.__module__)
    if kind.__module__ in ("builtins", "abc", "types") and not hasattr(module, kind.__name__):
        return "__module__" in vars(kind)
    return module is None or _is_users(vars(module))


def _definitions(namespace: Mapping[str, Any]) -> list[Any]:
    """Return all functions and classes, for code that picks one by a name that it computes."""
    found = [pair for pair in namespace.items() if callable(pair[1]) and pair[0][:1] != "_"]
    return sorted(found)


def _imports(steps: list[dis.Instruction], namespace: dict[str, Any]) -> list[Any]:
    """Return the user's modules that these steps import, whether or not they have yet run."""
    modules = []
    for n, step in enumerate(steps):
        if step.opname != "IMPORT_NAME":
            continue
        level, names = steps[n - 2].argval, steps[n - 1].argval
        # A module that cannot be imported is the function's failure, and is reported when it runs.
        with suppress(Exception, SystemExit):
            name = "." * level + step.argval
            name = importlib.util.resolve_name(name, namespace.get("__package__"))
            if _is_users_package(name.partition(".")[0]):
                modules.append(importlib.__import__(name, fromlist=names or ()))
    return modules


def _is_users_package(name: str) -> bool:
    if name in sys.modules:
        return _is_users(vars(sys.modules[name]))
    spec = importlib.util.find_spec(name)
    if spec is None:
        return False
    file = spec.origin if spec.has_location else None
    return _is_users(
        {"__name__": name, "__file__": file, "__path__": spec.submodule_search_locations}
    )


# Instructions


class _Use(NamedTuple):
    """One mention of a variable, such as ``name.a.b``, and what is done to it."""

    name: str
    is_global: bool
    attributes: tuple[str, ...] = ()
    is_assigned: bool = False
    keys: tuple[Any, ...] = ()  # under which something is stored in it
    is_searched: bool = False  # by getattr


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _steps(code: types.CodeType) -> list[dis.Instruction]:
    """Return the instructions, less those that come from layout or from a class's docstring."""
    steps: list[dis.Instruction] = []
    for step in dis.get_instructions(code):
        if step.opname == "STORE_NAME" and step.argval in _REMARKS:
            steps.pop()
        elif step.opname not in _LAYOUT:
            steps.append(step)
    return steps


def _instructions(code: types.CodeType) -> list[Any]:
    """Return the signature and the steps, with values and steps in place of numbers and offsets."""
    steps = _steps(code)
    step_at = functools.partial(bisect.bisect_left, [step.offset for step in steps])
    starred = code.co_flags & 0b1100  # *args and **kwargs
    parts: list[Any] = [code.co_argcount, code.co_kwonlyargcount, starred, *code.co_varnames]
    for step in steps:
        argument = step.argval
        if step.opcode in dis.hasconst:
            argument = code.co_consts[step.arg or 0]
        elif step.opcode in dis.hasjrel:
            argument = step_at(step.argval)
        # Which of the two is compiled depends on whether the same cell holds the import.
        parts += ["LOAD_ATTR" if step.opname in _ATTRIBUTE else step.opname, argument]
    for entry in dis.Bytecode(code).exception_entries:  # type: ignore[attr-defined]
        parts += [step_at(entry.start), step_at(entry.end), step_at(entry.target)]
    return parts


def _uses(code: types.CodeType) -> Iterator[_Use]:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for n, step in enumerate(steps):
        is_global = step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "STORE_GLOBAL")
        if step.opname in ("STORE_GLOBAL", "STORE_DEREF"):
            yield _Use(step.argval, is_global, is_assigned=True)
        elif is_global or step.opname.endswith("DEREF") or "LOAD_FAST" in step.opname:
            # From Python 3.13 on, one step can load two variables.
            name = step.argval[-1] if isinstance(step.argval, tuple) else step.argval
            is_searched = n > 0 and any(s.argval == "getattr" for s in steps[max(n - 2, 0) : n])
            yield from _continued(_Use(name, is_global, is_searched=is_searched), steps[n + 1 :])


def _continued(use: _Use, after: list[dis.Instruction]) -> Iterator[_Use]:
    """Complete a use from the steps that follow the loading of its variable."""
    chain = itertools.takewhile(lambda step: step.opname in _ATTRIBUTE, after)
    attributes = tuple(step.argval for step in chain)
    after = after[len(attributes) :]
    if attributes and attributes[-1] in _FILLING:
        yield use._replace(attributes=attributes)  # it may be a module's function of that name
        yield use._replace(attributes=attributes[:-1], keys=(_ANY_KEY,))
    elif after[0].opname == "STORE_ATTR":
        yield use._replace(attributes=(*attributes, after[0].argval), is_assigned=True)
    elif after[0].opname == "COPY" and after[1].opname == "LOAD_ATTR":  # name.count += 1
        yield use._replace(attributes=(*attributes, after[1].argval))
        yield use._replace(attributes=(*attributes, after[1].argval), is_assigned=True)
    else:
        yield use._replace(attributes=attributes, keys=_stored_key(after))


def _stored_key(after: list[dis.Instruction]) -> tuple[Any, ...]:
    """Return the key if these steps go on as ``[key] = ...`` or ``[key] += ...``, else nothing."""
    height = 0  # of the stack, above the container
    for n, step in enumerate(after):
        is_augmented = step.opname == "COPY" and step.arg == 2
        if height == 1 and (step.opname == "STORE_SUBSCR" or is_augmented):
            is_constant = n == 1 and after[0].opname in ("LOAD_CONST", "LOAD_SMALL_INT")
            return (after[0].argval if is_constant else _ANY_KEY,)
        height += dis.stack_effect(step.opcode, step.arg, jump=False)
        if height < 1 or step.opcode in dis.hasjrel or step.opname == "SWAP":
            break
    return ()
