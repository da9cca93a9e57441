"""Peers whose code is compiled for different processors give the same result for a block."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.kernels.harness import posed, search
from treeswarm.kernels.families.golomb.family import Golomb
from treeswarm.kernels.families.langford.family import Langford
from treeswarm.p2p.index import block_range


def results():
    """Of the two kernels that lean most on vectors and bit tricks."""
    langford, golomb = posed(Langford, 28), posed(Golomb, 11, all=True, limit=80)
    leaves = [f"{number * 0x9E3779B97F4A7C15 % 2**30:030b}" for number in range(1, 9)]
    return (
        [search(langford, block_range(leaf))[0] for leaf in leaves],
        [search(golomb, block_range(f"{number:03b}")) for number in range(8)],
    )


@pytest.mark.slow
def test_code_for_the_plainest_processor_agrees_with_code_for_this_one():
    done = subprocess.run(
        [sys.executable, "-c", "from tests.kernels.jit.test_processors import *; print(results())"],
        env=os.environ | {"NUMBA_CPU_NAME": "generic"},
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
        check=True,
    )
    sums, rulers = here = results()
    assert done.stdout == f"{here}\n"
    assert all(sums)
    assert any(result for result, _ in rulers)
