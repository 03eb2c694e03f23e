"""The files that travel with a study: the study itself, and the user's modules that it imports."""

import ast
import ctypes
import importlib.util
import os
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from .._analyses.plugins import is_installed
from .._errors import InputError, printable, shown
from .._reading.source import decode, read_bytes
from .._studies.study_file import load_study

STUDY = "study.toml"
_LOAD = f"""
import sys
from epldist._studies.study_file import load_study
try:
    load_study({STUDY!r})
except Exception as error:
    sys.exit(error.args[0].rpartition("; ")[0].removeprefix("{STUDY}: "))
"""


def bundle(study: str) -> dict[str, bytes]:
    """Check a study, and return its files under their paths in the pods' folder."""
    if os.path.exists(study) and not os.path.isfile(study) and not os.path.isdir(study):
        raise InputError(f"{printable(study)} can be read only once; save the study as a file")
    if study == "-":
        raise InputError("the study cannot come from standard input; save it as a file")
    before = set(sys.modules)
    with _output_to_stderr():  # what a module prints is no part of the manifests
        load_study(study)
    text = decode(read_bytes(study), None, [])
    named = {entry.partition(":")[0] for entry in _texts(tomllib.loads(text)) if ":" in entry}
    # What has just been loaded includes the modules that are imported by a computed name.
    roots = (named & set(sys.modules)) | (set(sys.modules) - before)
    places = [str(Path(study).parent.resolve()), str(Path.cwd())]
    files = {STUDY: text.encode(), **_modules(roots, places)}
    if len(files) > 1:
        _require_complete(study, files)
    return files


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Divert the descriptor too, to which compiled code and other programs write."""
    _flush()
    saved = os.dup(1)
    try:
        os.dup2(2, 1)
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _flush()
        os.dup2(saved, 1)
        os.close(saved)


def _flush() -> None:
    if sys.__stdout__ is not None:
        sys.__stdout__.flush()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)  # C keeps a buffer of its own


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _texts(inner)


def _modules(roots: set[str], places: list[str]) -> dict[str, bytes]:
    """Follow imports through the source, since those inside a function have not yet run."""
    files, seen, waiting = {}, set(), list(roots)
    while waiting:
        name = waiting.pop()
        if not name or name in seen:
            continue
        seen.add(name)
        parent = name.rpartition(".")[0]
        waiting.append(parent)
        file = _users_file(name, places)
        if file is None:
            continue
        is_package = file.name == "__init__.py"
        path = name.replace(".", "/") + ("/__init__.py" if is_package else ".py")
        files[path] = file.read_bytes()
        waiting += _imported(files[path], name, name if is_package else parent)
    return dict(sorted(files.items()))


def _users_file(name: str, places: list[str]) -> Path | None:
    """Return the source of a module that the image cannot be expected to have."""
    top, *inner = name.split(".")
    if top in ("epldist", "__main__", "__mp_main__", *sys.stdlib_module_names):
        return None
    if name in sys.modules:
        file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
    else:
        spec = PathFinder.find_spec(top, [*places, *sys.path])
        if spec is None:
            return None
        folders = spec.submodule_search_locations or ()
        stems = [os.path.join(folder, *inner) for folder in folders]
        files = [stem + ending for stem in stems for ending in ("/__init__.py", ".py")]
        file = next(filter(os.path.isfile, files), None) if inner else spec.origin
    if not isinstance(file, str) or not file.endswith(".py") or is_installed(file):
        return None
    return Path(file)


def _imported(source: bytes, module: str, package: str) -> Iterator[str]:
    """Yield every name that an import, by a statement or a call, could take for a module."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # it fails there as it would here, if it is ever imported
        return
    importers = {"import_module", "__import__"}
    importers |= {
        n.asname or n.name for n in nodes if isinstance(n, ast.alias) and n.name in importers
    }
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                name = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{name}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and _called(node) in importers:
            yield from _named_in(node, module, package)


def _called(call: ast.Call) -> str | None:
    return getattr(call.func, "attr", getattr(call.func, "id", None))


def _named_in(call: ast.Call, module: str, package: str) -> Iterator[str]:
    """Yield the modules that a call of `import_module` or `__import__` spells out."""
    given: dict[str | None, ast.expr] = dict(
        zip(("name", "package", "locals", "fromlist"), call.args, strict=False)
    )
    given |= {keyword.arg: keyword.value for keyword in call.keywords}

    def text(node: ast.expr | None) -> str:
        if isinstance(node, ast.Name):
            return {"__name__": module, "__package__": package}.get(node.id, "")
        return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""

    with suppress(ImportError):
        name = importlib.util.resolve_name(text(given.get("name")), text(given.get("package")))
        if name:
            yield name
            yield from (
                f"{name}.{text(n)}" for n in getattr(given.get("fromlist"), "elts", ()) if text(n)
            )


def _require_complete(study: str, files: dict[str, bytes]) -> None:
    """Load the study from these files alone, so that a missing one is found now, not in a pod."""
    with tempfile.TemporaryDirectory() as folder:
        for path, content in files.items():
            Path(folder, path).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, path).write_bytes(content)
        # This epldist is the one to try, installed or not.
        code = f"import sys; sys.path.append({str(Path(__file__).parents[2])!r}){_LOAD}"
        done = subprocess.run(
            [sys.executable, "-c", code], cwd=folder, capture_output=True, check=False
        )
    if done.returncode:
        lines = done.stderr.decode(errors="replace").splitlines() or [shown(done.returncode)]
        cause = printable(lines[-1].replace(f"{folder}{os.sep}", ""))
        raise InputError(
            f"{printable(study)}: only Python files travel with a study, and with those alone: "
            f"{cause}; put the data in a module, or install it with its module in the image"
        )
