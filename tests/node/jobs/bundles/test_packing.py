"""What goes into a bundle, and that it makes the same search elsewhere."""

import importlib
import linecache
import sys
import types

import numpy as np
import pytest

from tests.node.client.searches import WORDS
from treeswarm.kernels.user.compiling.code_hash import code_hash
from treeswarm.kernels.user.family import family_for
from treeswarm.kernels.user.loading import import_file, searches_in
from treeswarm.node.control.outgoing_code import code_of_class
from treeswarm.node.jobs.bundles import packing
from treeswarm.node.jobs.bundles.bundle import decode
from treeswarm.node.jobs.bundles.literals import literal
from treeswarm.node.jobs.bundles.own_modules import own_modules
from treeswarm.node.jobs.traits import traits_of


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Puts files on the import path, and forgets their modules afterwards."""

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        importlib.invalidate_caches()

    monkeypatch.syspath_prepend(tmp_path)
    yield write
    for name, module in list(sys.modules.items()):
        if str(tmp_path) in str(getattr(module, "__dict__", {}).get("__file__")):
            del sys.modules[name]


@pytest.fixture
def notebook(monkeypatch):
    """Runs cells as IPython does, and gives their `Words`."""
    monkeypatch.setitem(sys.modules, "__main__", main := types.ModuleType("__main__"))
    monkeypatch.setattr(linecache, "cache", {})

    def run(*cells):
        for number, cell in enumerate(cells):
            name = f"/cells/{number}.py"
            linecache.cache[name] = len(cell), None, cell.splitlines(keepends=True), name
            exec(compile(cell, name, "exec"), vars(main))
        return main.Words

    return run


def using(expression):
    return WORDS.replace("return depth == self.length", f"return depth == ({expression})")


def test_own_modules_are_found_however_they_are_imported_and_none_is_run(write):
    never = "raise SystemExit\n"
    wanted = {
        "m_top.py": never + "import json, numpy.linalg, os.path, treeswarm, m_missing",
        "m_lazy.py": "import m_top",
        "m_named.py": "",
        "m_pkg/__init__.py": never,
        "m_pkg/a.py": "from . import b\nfrom .deep.c import name",
        "m_pkg/b.py": "",
        "m_pkg/deep/c.py": "from ..d import *",
        "m_pkg/d.py": "",
    }
    write(wanted | dict.fromkeys(["m_pkg/unused.py", "m_main.py", "m_types.py"], ""))
    script = """
import m_top, m_pkg.a
def step(): import m_lazy; importlib.import_module("m_named")
if TYPE_CHECKING: import m_types
if __name__ == "__main__": import m_main
"""

    assert set(own_modules(script)) == {
        name[:-3].replace("/", ".").removesuffix(".__init__") for name in wanted
    }


@pytest.mark.parametrize(
    ("cells", "expression"),
    [
        (["import os; N = len(os.sep); N += 8"], "N"),
        (["import numpy as np", "T = np.arange(6).reshape(2, 3); T[0, 0] = 9"], "T[0, 0]"),
        (["def f(n): return 1", "def g(n): return n", "def f(n): return g(n) + 0"], "f(9)"),
        (["import functools\n@functools.cache\ndef f(n): return n and f(n - 1) + 1"], "f(9)"),
        (["from fractions import Fraction\nHALF = Fraction(1, 2)\nf = lambda n: n * HALF"], "f(8)"),
        (["import enum\nclass Side(enum.IntEnum):\n    LEFT = 1"], "Side.LEFT"),
        (["import xml.dom\nfrom math import floor as down"], "down(xml.dom.SYNTAX_ERR)"),
        (["def adder(k):\n    def add(n): return n + k\n    return add\nf = adder(2)"], "f(1)"),
        (["class A:\n    def b(self): return B\nclass B(A): pass\nA.n = 4"], "A().b().n"),
    ],
)
def test_a_cells_class_is_the_same_from_its_excerpt(notebook, tmp_path, cells, expression):
    search = notebook("TOKEN = 'private'; print(TOKEN)", *cells, using(expression))
    family = family_for(search, code_hash(search, in_cells=True))

    packed = packing.pack_class(family)

    assert not packed.why_no_bundle
    text = decode(packed.bundle).home.text
    assert "private" not in text
    again = import_file(tmp_path / "excerpt.py", text).Words
    assert traits_of(family_for(again)) == traits_of(family)


def test_plain_data_keeps_its_types():
    plain = [None, -0.0, 1 << 20_000, "é\ud800", b"\0", (1,), set(), frozenset({2}), {1: [True]}]
    for value in [*plain, float("inf"), range(3), np.uint8(7), np.eye(2, order="F")]:
        again = eval(literal(value), {})
        assert type(again) is type(value)
        assert np.array_equal(again, value)
    assert literal([object()]) is literal(np.array([None])) is None


def test_a_class_without_text_or_past_the_limit_is_not_sent(notebook, write, tmp_path):
    search = notebook(WORDS)
    linecache.cache.clear()
    assert "no source text" in packing.pack_class(family_for(search)).why_no_bundle

    write({"m_large.py": "#" * (5 << 20), "search.py": WORDS + "def f(): import m_large"})
    family, path = family_for(*searches_in(tmp_path / "search.py")), tmp_path / "search.py"
    packed = packing.pack_file(family, path, path.read_bytes())
    assert (packed.bundle, list(packed.modules)) == (b"", ["m_large"])
    assert "past the limit" in packed.why_no_bundle


@pytest.mark.slow
def test_a_packages_class_is_sent_unless_its_state_differs_from_its_text(write):
    words = "from . import sizes\n" + using("sizes.N")
    write({"m_mine/__init__.py": "", "m_mine/sizes.py": "N = 3", "m_mine/words.py": words})
    module = importlib.import_module("m_mine.words")
    assert code_of_class(module.Words)[1].notice.endswith("m_mine/sizes.py, m_mine/words.py")

    module.sizes.N = 4

    _, code = code_of_class(module.Words)
    assert not code.bundle
    assert code.notice.startswith("warning: the code of `words` is not sent")
