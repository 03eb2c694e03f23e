"""A digest changes with whatever decides a function's values, and with nothing else."""

import functools
import os
import py_compile
import subprocess
import sys
import time
import uuid

import numpy as np
import pytest

from epldist import InputError
from epldist._analyses.plugins import resolve
from epldist._studies.code import code_digest

IMPORTS = """
import dataclasses, enum, functools, logging, threading, types
import numpy as np, pandas as pd, xarray as xr
from scipy import stats
import epldist
DATA = epldist.simulate("epl", 4, 30, rng=0)[0]
"""
# Each defines f(), and has a number at the place of "?".
PROGRAMS = [
    "f = lambda: ?",
    "def f(a=?): return a",
    "def f(*, a=?): return a",
    "f = functools.partial(lambda a: a, a=?)",
    "f = (lambda a: lambda: a)(?)",
    "A = ?\ndef f(): return [(lambda: A)() for _ in 'ab']",
    "def g(n): return f(n - 1) if n else ?\ndef f(n=2): return g(n)",
    "@functools.lru_cache\ndef g(): return ?\ndef f(): return g()",
    "def twice(g):\n  return functools.wraps(g)(lambda: ? * g())\n@twice\ndef f(): return 1",
    "class A:\n  def g(self): return ?\nclass B(A): pass\nf = B().g",
    "class A:\n  n = ?\ndef f(): return A.n",
    "@dataclasses.dataclass(slots=True)\nclass A:\n  n: int\n  def __call__(self): pass\nf = A(?)",
    "class A(enum.Enum):\n  X = ?\n  Y = 9\nS = set(A)\nf = lambda: S",
    "g = np.vectorize(lambda x: x + ?)\nf = lambda: g([1])",
    "A = [?]\nA.append(A)\nf = lambda: A",
    "A = ?\nfor _ in range(5000): A = [A]\nf = lambda: A",
    "def a(): return ?\ndef f(name='a'): return globals()[name]()",
    # What fills as the function runs does not count, and what stands beside it does.
    "C = {}\ndef g(k):\n  if k not in C: C[k, 1] = ?\ndef f(): return len(C), g(1)",
    "C = None\ndef f():\n  global C\n  C = C or ?",
    "C = {'a': ?}\ndef f(): C['b'] = 1",
    "C = types.SimpleNamespace(a=pd.Series([?]))\ndef f(): return C.a.add(1)",
    "C = []\ndef f(): C.append(?)",
    "def f(k=1, c={}): c[k] = ?",
    "def g(n):\n  def f():\n    nonlocal n\n    n += ?\n  return f\nf = g(0)",
    "class A:\n  def __init__(self): self.n, self.calls, self.c = ?, 0, {}\n"
    "  @functools.cached_property\n  def big(self): return self.n\n"
    "  def __call__(self):\n    self.calls += 1\n    self.c[self.big] = 1\nf = A()",
    "A = ?, np.random.default_rng(), logging.getLogger(), threading.Lock()\n"
    "f = lambda: A[1].random()",
    "A = stats.norm(0, ?)\nf = lambda: (A.rvs(), A.mean(), A.cdf(1))",
    "A = epldist.simulate('epl', 4, 30, rng=?)[0]\nf = lambda: epldist.fit(A)",
    "A = epldist.fit(epldist.simulate('epl', 4, 30, rng=?)[0])\nf = lambda: A.to_dataset()",
    "A = epldist.EPL([1, 2, 3], [?, 2, 3])\nf = lambda: repr(A)",
    *(
        f"A = {value}\nf = lambda: A"
        for value in [
            "{'a', 'b', 'c', ('d', ?)}",
            "types.SimpleNamespace(a=?)",
            "np.r_[np.zeros(5000), ?, np.zeros(5000)][::2]",
            "np.array(['a', ?], dtype=object)",
            "np.float32(?)",
            "np.ma.masked_equal([1, 2], ?)",
            "pd.DataFrame({'a': ['x', 'y?'], 'b': [1, 2]})",
            "pd.Series([1, 2], index=['a', 'b?'])",
            "pd.Series(['a', 'b?'], dtype='category')",
            "xr.DataArray([1], coords={'a': [?]})",
        ]
    ),
]


def defined(program):
    namespace = {}
    exec(IMPORTS, namespace)
    exec(program, namespace)
    return namespace["f"]


@pytest.mark.slow
@pytest.mark.parametrize("program", PROGRAMS)
def test_an_edit_changes_the_digest_and_a_run_does_not(program):
    function = defined(program.replace("?", "1"))
    digest = code_digest(function)
    assert code_digest(defined(program.replace("?", "2"))) != digest
    assert code_digest(defined(program.replace("?", "1"))) == digest
    function()
    assert code_digest(function) == digest


@pytest.mark.slow
def test_another_process_gives_the_same_digests():
    sources = [program.replace("?", "1") for program in PROGRAMS]
    script = f"""
from epldist._studies.code import code_digest
for source in {sources!r}:
    exec({IMPORTS!r} + source, namespace := {{}})
    print(code_digest(namespace["f"]))
"""
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    theirs = dict(zip(sources, printed.split(), strict=True))
    assert theirs == {source: code_digest(defined(source)) for source in sources}


def test_remarks_layout_and_other_functions_do_not_count():
    plain = "def f(x):\n  if x: return np.sum(x)\ndef other(): return 1"
    edited = (
        "import numpy as np\n\ndef other(): return 2\ndef f(x):\n  'Sum.'\n  # why\n"
        "  if x:\n    return np.sum(\n      x)"
    )
    assert code_digest(defined(plain)) == code_digest(defined(edited))


def test_nothing_of_the_users_is_run():
    program = """
CALLS = []
class A:
    def __getattr__(self, name): CALLS.append(name); raise RuntimeError
    def __repr__(self): CALLS.append("repr")
    def __call__(self): CALLS.append("call")
a = A()
def f(): return CALLS, a, undefined
"""
    function = defined(program)
    assert len(code_digest(function)) == 12
    assert function.__globals__["CALLS"] == []


def test_a_large_array_is_quick():
    table = np.ones(10_000_000)
    start = time.process_time()
    code_digest(lambda: table)
    assert time.process_time() - start < 2


@pytest.mark.parametrize(
    "source",
    [
        "import HELPER\ndef f(): return HELPER.g()",
        "from HELPER import g\ndef f(): return g()",
        "def f():\n  import HELPER\n  return HELPER.g()",
        "def f():\n  from HELPER import g\n  return g()",
    ],
)
def test_an_edited_helper_is_loaded_and_counts(tmp_path, monkeypatch, source):
    monkeypatch.syspath_prepend(tmp_path)
    name = f"m{uuid.uuid4().hex}"
    (tmp_path / f"{name}.py").write_text(source.replace("HELPER", f"{name}_helper"))
    helper = tmp_path / f"{name}_helper.py"

    def loaded(used, unused):
        helper.write_text(f"def g(): return {used}\ndef other(): return {unused}")
        os.utime(helper, (1e9, 1e9))  # the same second and size, so a .pyc passes for fresh
        if not (tmp_path / "__pycache__").exists():
            py_compile.compile(helper)
        function = resolve("trial", f"{name}:f", (), tmp_path)["f"]
        return code_digest(function), function()

    first, unrelated, edited = loaded(1, 1), loaded(1, 2), loaded(2, 2)
    assert first == unrelated
    assert edited[0] != first[0]
    assert edited[1] == 2


def test_a_helper_of_the_same_name_in_another_folder(tmp_path):
    name = f"m{uuid.uuid4().hex}"
    for n in (1, 2):
        (folder := tmp_path / str(n)).mkdir()
        (folder / f"{name}.py").write_text(f"from {name}_helper import f")
        (folder / f"{name}_helper.py").write_text(f"def f(): return {n}")
        assert resolve("trial", f"{name}:f", (), folder)["f"]() == n


def test_partials_and_objects_have_names():
    class Wrapper:  # stores of release 3 are labelled after what it wraps
        func = max

        def __call__(self):
            return self.func(1, 2)

    class Trimmed:
        def __call__(self, share=0):
            return share

    named = functools.partial(Trimmed(), 1)
    named.__name__ = "heavy"
    entries = [functools.partial(round, ndigits=1), Trimmed(), named, Wrapper()]
    assert list(resolve("method", entries, ())) == ["round", "Trimmed", "heavy", "max"]
    with pytest.raises(InputError, match="a __name__ of its own"):
        resolve("method", [functools.partial(Trimmed(), n) for n in (1, 2)], ())
