"""Whether a machine can confine, and what is left of a confined process."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.node.lab import wait_for
from tests.node.runner.test_runners import have_ended
from treeswarm.node.system import confinement, folders, quotas

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can confine")

why_not_confinable = confinement.why_not_confinable.__wrapped__
ROOT = Path(__file__).parents[3]
WITHOUT_CALL = """
import pyseccomp
calls = pyseccomp.SyscallFilter(pyseccomp.ALLOW)
calls.add_rule(pyseccomp.ERRNO(38), "landlock_create_ruleset")
calls.load()
"""


def test_this_machine_can_confine():
    assert why_not_confinable() is None


@pytest.mark.parametrize(
    ("at_start", "missing"),
    [
        (WITHOUT_CALL, "Landlock is not available"),
        ("import sys; sys.modules['landlock'] = None", "`landlock` is not installed"),
        ("import ctypes.util; ctypes.util.find_library = lambda _: None", "libseccomp is not"),
        ("import landlock; landlock.Ruleset.apply = lambda _: None", "Landlock does not hold"),
        ("import _thread, time; _thread.start_new_thread(time.sleep, (99,))", "starts a thread"),
        ("import sys; sys.modules['msgspec'] = None", "msgspec does not load"),
    ],
    ids=["kernel", "package", "library", "no effect", "thread", "import"],
)
def test_what_is_missing_is_named(tmp_path, monkeypatch, at_start, missing):
    (tmp_path / "sitecustomize.py").write_text(at_start)
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}:{ROOT}")
    assert missing in why_not_confinable()


def test_a_cap_that_is_no_number_is_named(monkeypatch):
    monkeypatch.setenv(quotas.MEMORY_VARIABLE, "4G")
    assert "MEMORY_MB must be a number of megabytes, not '4G'" in why_not_confinable()


def test_it_ends_with_a_killed_parent_though_it_has_closed_every_pipe(tmp_path):
    (tmp_path / "stubborn.py").write_text(
        "import os, time\n"
        "os.closerange(2, 512); os.close(0); print(os.getpid(), flush=True); os.close(1)\n"
        "time.sleep(150)\n"
    )
    (tmp_path / "stubborn-1.dist-info").mkdir()
    (tmp_path / "stubborn-1.dist-info/RECORD").write_text("stubborn.py,,\n")
    parent = (
        "import os; from treeswarm.node.system.confinement import *\n"
        "child = ConfinedChild(Confinement(None), 'stubborn')\n"
        "os.write(1, child.output.read()); os.kill(os.getpid(), 9)"
    )
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}:{ROOT}", "TMPDIR": str(tmp_path / "t")}
    (tmp_path / "t").mkdir()
    done = subprocess.run(
        [sys.executable, "-c", parent], env=environment, capture_output=True, check=False
    )
    wait_for(lambda: have_ended([int(done.stdout)]))


def test_only_the_latest_caches_are_kept(tmp_path):
    days = [*range(confinement.MAX_CACHES + 2), 31]
    for age in days:
        (cache := tmp_path / str(age)).mkdir()
        os.utime(cache, (then := time.time() - age * 24 * 3600, then))
    confinement.remove_old_caches(tmp_path)
    assert sorted(int(each.name) for each in tmp_path.iterdir()) == days[: confinement.MAX_CACHES]

    os.utime(tmp_path / "3", (0, 0))
    confinement.remove_old_caches(tmp_path)
    assert not (tmp_path / "3").exists()


@pytest.mark.slow
def test_a_folder_is_removed_however_deep_and_no_link_is_followed(tmp_path, monkeypatch):
    top, other = tmp_path / "top", tmp_path / "other"
    for folder in (top, other):
        folder.mkdir()
    (other / "kept").write_text("kept")
    monkeypatch.chdir(top)
    for _ in range(1100):  # Past both Python's recursion limit and the longest path.
        Path("deeper").mkdir()
        os.chdir("deeper")
    Path("link").symlink_to(other)
    Path("locked").mkdir(mode=0)

    folders.remove(top)
    assert (top.exists(), (other / "kept").read_text()) == (False, "kept")
