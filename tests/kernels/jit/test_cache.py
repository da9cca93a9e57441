"""An edit to any source of a kernel changes the key of its machine code."""

import shutil

import pytest

from treeswarm.kernels.jit import cache

USER, NCSP = "user/steps/goals.py", "families/ncsp/tree.py"


@pytest.mark.parametrize(
    ("steps", "edited", "matters"),
    [
        (NCSP, "contract.py", True),
        (NCSP, "engine/steps.py", True),
        (NCSP, "engine/output.py", True),
        (NCSP, "jit/simd.py", True),
        (NCSP, "jit/bits.py", True),
        (NCSP, "jit/compiler.py", True),
        (NCSP, "families/ncsp/arithmetic/series.py", True),
        (NCSP, "families/golomb/sweep.py", False),
        (USER, "user/compiling/class_compiler.py", True),
        (USER, "user/kernel.py", True),
        (USER, "engine/driver.py", True),
    ],
)
def test_the_key_follows_the_sources(tmp_path, steps, edited, matters):
    kernels = shutil.copytree(
        cache.KERNELS, tmp_path / "kernels", ignore=lambda *_: ["__pycache__"]
    )
    before = cache.sources_hash([kernels / steps], kernels)

    (kernels / edited).write_text((kernels / edited).read_text() + "# edited\n")
    cache.source_hash.cache_clear()

    assert (cache.sources_hash([kernels / steps], kernels) != before) == matters
