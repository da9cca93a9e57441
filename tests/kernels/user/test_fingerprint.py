"""The fingerprint changes with whatever a search reads, and with nothing else."""

import ctypes.util
import json
import os
import subprocess
import sys
import sysconfig
import textwrap

import cloudpickle
import pytest

from tests.kernels.harness import posed, solve
from treeswarm.kernels.user.family import family_for
from treeswarm.kernels.user.loading import searches_in

HEAD = """
import argparse, array, collections, contextlib, ctypes, dataclasses, datetime, decimal, enum
import fractions, functools, ipaddress, logging, operator, os, pathlib, queue, random, re, string
import struct, sys, tempfile, threading, types, typing, uuid
import numpy as np
import treeswarm
from argparse import Namespace
HERE = pathlib.Path(__file__).parent
"""
SEARCH = """
class Reads(treeswarm.LegacySearch):
    root = 0
    def search(self, node, budget):
        return THING, []
"""
# Each is a search's constant, with @ in the place of an edit. The Namespace around it hides it
# from the code hash.
THINGS = {
    "date": "X = datetime.datetime(2027, 1, @, tzinfo=datetime.UTC)",
    "timedelta": "X = datetime.timedelta(@)",
    "Decimal": "X = decimal.Decimal('0.@'), decimal.getcontext()",
    "Fraction": "X = fractions.Fraction(1, @)",
    "poly1d": "X = np.poly1d([@, 0])",
    "Polynomial": "X = np.polynomial.Polynomial([@, 0])",
    "masked": "X = np.ma.array([5, 6], mask=[@ == 1, False])",
    "records": "X = np.array([(1, @)], np.dtype([('a', 'i1'), ('b', 'i8')], align=True))",
    "strided": "X = np.arange(9).reshape(3, 3)[:, @], np.datetime64('2027'), np.zeros(0)",
    "objects": "X = np.array([datetime.date(2027, 1, @), None])",
    "array": "X = array.array('q', [@]), bytearray(2), range(3), 10**5000",
    "network": "X = ipaddress.ip_network('10.@.0.0/16'), uuid.UUID(int=7)",
    "pattern": "X = re.compile('a' * 300 + '@')",
    "Struct": "X = struct.Struct('@i')",
    "Template": "X = string.Template('$a @')",
    "path": "X = HERE / 'data@', str(HERE / 'x')",
    "getter": "X = operator.itemgetter(@), operator.add",
    "builtin": "X = [min, max][@ - 1], np.add, np.sum, 'ab'.count",
    "deque": "X = collections.deque([@]), collections.Counter('aab'), collections.OrderedDict(a=1)",
    "order": "X = dict.fromkeys('ab'[:: 3 - 2 * @])",
    "set": "X = {'a', 'b', 'c', ('d', datetime.date(2027, 1, @)), frozenset('xyz')}",
    "tables": "X = [[1, 2.0], (@,)], {(1, 2), (None, 3)}",
    "C array": "X = (ctypes.c_int * 2)(@, 0)",
    "lambdas": "X = (lambda: 0, lambda: lambda: @)",
    "which lambda": "X = (lambda: 1, lambda: 2)[@ - 1]",
    "partial": "X = functools.partial(lambda a, b: a + b, b=@)",
    "vectorize": "X = np.vectorize(lambda a: a + @, otypes=[int])\ndef use(): X([1])",
    "frompyfunc": "X = np.frompyfunc(lambda a: a + @, 1, 1)",
    "cmp_to_key": "X = functools.cmp_to_key(lambda a, b: @)",
    "callback": "X = ctypes.CFUNCTYPE(ctypes.c_int)(lambda: @)",
    "cache": "@@functools.cache\ndef X(a): return a + @\ndef use(): X(1)",
    "contextmanager": "@@contextlib.contextmanager\ndef X(): yield @",
    "singledispatch": """
        @@functools.singledispatch
        def X(a): return 0
        X.register(int, lambda a: @)
        def use(): X(True)
    """,
    "closure": "def make(day): return lambda: day\nX = make(datetime.date(2027, 1, @))",
    "function's attribute": "def X(): return X.most\nX.most = @",
    "slots": """
        class Box:
            __slots__ = ("size", "unset")
        X = Box()
        X.size = @
    """,
    "dataclass": """
        @@dataclasses.dataclass(frozen=True, slots=True)
        class X:
            sizes: list = dataclasses.field(default_factory=lambda: [@])
    """,
    "named tuple": """
        class Pair(typing.NamedTuple):
            a: int
            b: int = 0
        X = Pair(@)
    """,
    "enum's method": """
        class Side(enum.Flag):
            LEFT, RIGHT = 1, 2
            def size(self): return @
        X = Side.LEFT
        def use(): Side.LEFT | Side.RIGHT
    """,
    "special method": "class X:\n    __call__ = lambda self: @",
    "subclass": "class Day(datetime.date): pass\nX = Day(2027, 1, @)",
    "cached attributes": """
        class Table:
            def __init__(self): self.size, self._cache = @, {}
            @@functools.cached_property
            def square(self): return self.size**2
        X = Table()
        def use(): X._cache[1] = X.square
    """,
    "cycles in sets": """
        class Town: pass
        X = [Town() for _ in range(9)]
        for at, town in enumerate(X):
            town.near, town.size = {X[at - 1], X[at - 2], X[at - 4]}, @ * (at == 5)
        X = set(X)
    """,
    "state beside it": """
        from os import environ
        from sys import stderr
        X = (@, logging.getLogger(__name__), threading.Lock(), threading.local(), queue.Queue(),
             random.Random(), np.random.default_rng(), random.random, environ, stderr,
             tempfile.TemporaryDirectory())
        def use():
            X[1].setLevel(5), X[2].acquire(), X[4].put(1), X[5].random(), X[6].random(), X[7]()
    """,
    "numba": "import numba\n@@numba.njit\ndef X(a): return a + @\ndef use(): X(1)",
}
PRINT = """
import json, pathlib, sys
from treeswarm.kernels.user.family import family_for
from treeswarm.kernels.user.loading import searches_in
kinds = [family_for(searches_in(pathlib.Path(file))[0]) for file in sys.argv[1:]]
print(json.dumps([kind(kind.make_problem()).fingerprint for kind in kinds]))
"""


def source_of(thing, number):
    text = textwrap.dedent(thing).replace("@@", "\0").replace("@", str(number)).replace("\0", "@")
    return f"{HEAD}{text}\nTHING = Namespace(x=X)\n{SEARCH}"


def written(path, source):
    path.parent.mkdir(exist_ok=True)
    path.write_text(source)
    return path


def loaded(path, source):
    return searches_in(written(path, source))[0]


def fingerprint(search_class):
    return posed(family_for(search_class)).fingerprint


def elsewhere(*files, script=PRINT, **environment):
    command = [sys.executable, "-c", script, *map(str, files)]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


@pytest.mark.parametrize("name", THINGS)
def test_an_edit_changes_it_and_use_does_not(tmp_path, caplog, name):
    search = loaded(tmp_path / "reads.py", source_of(THINGS[name], 1))
    before = fingerprint(search)
    getattr(sys.modules[search.__module__], "use", lambda: None)()

    assert fingerprint(search) == before
    assert fingerprint(loaded(tmp_path / "reads.py", source_of(THINGS[name], 2))) != before
    assert not caplog.records


def test_it_is_the_same_in_another_process_folder_file_and_environment(tmp_path):
    sources = [source_of(thing, 1) for thing in THINGS.values()]
    here = [fingerprint(loaded(tmp_path / "reads.py", source)) for source in sources]
    files = [written(tmp_path / "b" / f"s{k}.py", f"# A note.\n{s}") for k, s in enumerate(sources)]

    there = elsewhere(*files, PYTHONHASHSEED="17", ANYTHING="else")

    assert dict(zip(THINGS, there, strict=True)) == dict(zip(THINGS, here, strict=True))


def test_an_import_and_a_child_without_the_source_agree_with_the_file(tmp_path, monkeypatch):
    path = written(tmp_path / "imported_reads.py", source_of(THINGS["partial"], 1))
    monkeypatch.syspath_prepend(tmp_path)
    expected, module = fingerprint(searches_in(path)[0]), __import__(path.stem)
    kind = family_for(module.Reads)
    cloudpickle.register_pickle_by_value(module)
    (tmp_path / "class").write_bytes(cloudpickle.dumps(module.Reads))
    path.unlink()
    child = f"""
import json, pickle, sys
from treeswarm.kernels.user.family import family_for
kind = family_for(pickle.load(open(sys.argv[1], "rb")), "{kind.code_hash}", "{kind.deep_hash}")
print(json.dumps(kind(kind.make_problem()).fingerprint))
"""
    assert posed(kind).fingerprint == elsewhere(tmp_path / "class", script=child) == expected


def test_a_constant_in_another_module_counts_if_it_is_named(tmp_path, monkeypatch):
    def with_rules(used, unused):
        rules = f"import datetime\nLAST = datetime.timedelta({used})\nOTHER = {unused}\n"
        written(tmp_path / "house_rules.py", rules)
        sys.modules.pop("house_rules", None)
        source = source_of("import house_rules\nX = house_rules, lambda: X[0].LAST", 1)
        return fingerprint(loaded(tmp_path / "reads.py", source))

    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    assert with_rules(1, 1) == with_rules(1, 2) != with_rules(2, 1)


@pytest.mark.parametrize("wrapped", ["[X]", "Namespace(next=X)", "frozenset([X])"])
def test_an_edit_is_seen_at_any_depth(tmp_path, wrapped):
    thing = f"X = datetime.timedelta(@)\nfor _ in range(2_000): X = {wrapped}"
    sources = (source_of(thing, n).replace("Namespace(x=X)", "X") for n in (1, 2))
    assert len({fingerprint(loaded(tmp_path / "reads.py", source)) for source in sources}) == 2


@pytest.mark.parametrize(("version", "warnings"), [("None", 1), ("1", 0)])
def test_handles_get_one_warning_unless_there_is_a_version(tmp_path, caplog, version, warnings):
    source = source_of("X = open(__file__), (n for n in [1])", 1) + f"    version = {version}\n"
    search = loaded(tmp_path / "reads.py", source)

    fingerprint(search)

    sys.modules[search.__module__].X[0].close()
    assert ["`version`" in record.message for record in caplog.records] == [True] * warnings


def build(library, source):
    include = f"-I{sysconfig.get_path('include')}"
    command = ["cc", "-shared", "-fPIC", include, "-xc", "-", "-o", library]
    subprocess.run(command, input=source.encode(), check=True)


def in_init(loading):
    return HEAD + "THING = 0" + SEARCH + f"    def __init__(self): self._held = {loading}\n"


EXTENSION = """#include <Python.h>
static PyModuleDef module = {PyModuleDef_HEAD_INIT, "sizes", "%d"};
PyObject *PyInit_sizes(void) { return PyModule_Create(&module); }
"""
CFFI = "import cffi\nffi = cffi.FFI()\nffi.cdef('int size(void);')\n"
LOADERS = [
    source_of("X = ctypes.CDLL(HERE / 'size.so')", 1),
    source_of("X = ctypes.CDLL(HERE / 'size.so').size", 1),
    source_of("@@functools.cache\ndef X(): return ctypes.CDLL(f'{HERE}/size.so')", 1),
    source_of(CFFI + "X = ffi, ffi.dlopen(str(HERE / 'size.so'))", 1),
    source_of(CFFI + "lib = ffi.dlopen(str(HERE / 'size.so'))\nX = lib.size", 1),
    source_of("import sizes as X", 1),
    in_init("[np.ctypeslib.load_library('size', HERE)]"),
]


def test_a_rebuilt_library_changes_it_unless_a_version_stands_for_it(tmp_path):
    sources = [*LOADERS, LOADERS[0] + "    version = 1\n"]

    def built_with(number, folder):
        files = [written(folder / f"s{k}.py", source) for k, source in enumerate(sources)]
        build(folder / "size.so", f"int size(void) {{ return {number}; }}")
        build(folder / "sizes.so", EXTENSION % number)
        return elsewhere(*files)

    before, moved = built_with(1, tmp_path / "a"), built_with(1, tmp_path / "b")
    after = built_with(2, tmp_path / "a")

    assert before == moved
    assert list(map(str.__eq__, before, after)) == [False] * len(LOADERS) + [True]


def test_the_systems_libraries_are_no_part_of_it(tmp_path, caplog):
    source = in_init("ctypes.CDLL(os.environ['LIBRARY']), ctypes.CDLL(None).abs, ctypes.pythonapi")
    search, found = loaded(tmp_path / "reads.py", source), set()
    for name in ("m", "c"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("LIBRARY", ctypes.util.find_library(name))
            found.add(fingerprint(search))

    assert len(found) == 1
    assert not caplog.records


def test_a_process_that_holds_an_old_library_does_not_pass_for_the_new(tmp_path, caplog):
    build(tmp_path / "size.so", "int size(void) { return 1; }")
    before = fingerprint(loaded(tmp_path / "reads.py", LOADERS[0]))
    build(tmp_path / "size.so", "int size(void) { return 2; }")

    assert fingerprint(loaded(tmp_path / "reads.py", LOADERS[0])) == before
    assert "restart" in caplog.text


def test_compiled_steps_call_the_c_function_that_is_named_now(tmp_path):
    build(tmp_path / "widths.so", "int two(void) { return 2; } int three(void) { return 3; }")
    source = """
width = ctypes.CDLL(HERE / "widths.so").%s
width.argtypes = ()
class Full(treeswarm.Search):
    def __init__(self): self.levels = 2
    def children(self, depth): return width() * (depth < self.levels)
    def descend(self, depth, child): return True
    def is_solution(self, depth): return depth == self.levels
"""
    for name, count in (("two", 4), ("three", 9)):
        search = loaded(tmp_path / "full.py", HEAD + source % name)
        assert solve(posed(family_for(search))) == {"count": count}
