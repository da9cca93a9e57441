"""Kernels compile with numba's own compiler too, where its internals have changed."""

import sys

import pytest

from treeswarm.kernels.jit import pipeline

ON_ANOTHER_NUMBA = """
from numba.core.codegen import JITCodeLibrary as Library
finalize = Library.finalize
Library.finalize = lambda self, new_parameter=None: finalize(self)

import numba, treeswarm
from treeswarm.kernels.jit import pipeline
print(pipeline.differences(), pipeline.EntryCompiler is numba.core.compiler.Compiler)
print(treeswarm.run("langford", 7, method="miller")["count"])
"""


def test_the_installed_numba_is_as_expected():
    assert pipeline.differences() == []


@pytest.mark.slow
def test_a_kernel_is_right_on_a_numba_with_other_internals(lab):
    lab.environment["TREESWARM_CACHE"] = str(lab.folder / "cache")
    process = lab.spawn(program=[sys.executable, "-c", ON_ANOTHER_NUMBA])
    assert process.wait() == 0, process.err.read_text()
    assert process.out.read_text() == "['JITCodeLibrary.finalize'] True\n26\n"  # OEIS A014552
