"""What each operating system does in its own way. These tests must pass on all of them."""

import ctypes
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from tests.node.lab import COINS, LANGFORD, wait_for
from treeswarm.kernels.user.compiling import libraries
from treeswarm.node.storage.state_dir import StateFolder, delete_run, owning, write_durably
from treeswarm.node.system.subprocesses import Child

pytestmark = pytest.mark.slow

CRASHING = """
import faulthandler, treeswarm

class Crashing(treeswarm.Search):
    compiled = False
    def children(self, depth): return 2 if depth < 12 else 0
    def descend(self, depth, child): return depth < 11 or faulthandler._read_null()
    def is_solution(self, depth): return False
"""
PARENT = """
import subprocess, sys, time
print(subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"]).pid, flush=True)
time.sleep(600)
"""


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def parent_module(tmp_path, monkeypatch):
    """It starts a process, prints its id, and like it sleeps through whatever happens."""
    (tmp_path / "parent.py").write_text(PARENT)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    return "parent"


def test_the_peers_of_a_run_share_a_count(lab):
    outcome = lab.json("run", "langford", 15, "--peers", 2, "--schedule", "modulo")

    assert outcome["result"] == {"count": LANGFORD[15]}
    assert [peer["nodes"] > 0 for peer in outcome["stats"]["peers"]] == [True, True]


def test_a_users_search_is_listed_by_a_runner(lab):
    listing = lab.folder / "größe.txt"

    assert lab.json("run", COINS, 8, "--list", listing)["result"] == {"count": 2**8}
    assert len(set(listing.read_bytes().splitlines())) == 2**8
    assert b"\r" not in listing.read_bytes()


def test_a_runners_crash_is_named(lab):
    (lab.folder / "crashing.py").write_text(CRASHING)

    done = lab.treeswarm("run", lab.folder / "crashing.py", "--workers", 1)

    assert done.returncode == 1
    assert ("access violation" if sys.platform == "win32" else "segmentation fault") in done.stderr


def test_what_a_child_started_ends_with_it(parent_module):
    child = Child(parent_module)
    with child.input, child.output:
        grandchild = int(child.output.readline())
        assert not has_ended(grandchild)
        child.wait(0)

    wait_for(lambda: has_ended(grandchild))


@pytest.mark.skipif(sys.platform == "darwin", reason="there a child must notice by itself")
def test_nothing_outlives_a_node_that_is_killed(parent_module):
    script = (
        f"from {Child.__module__} import Child; child = Child({parent_module!r}); "
        "print(child.pid, int(child.output.readline()), flush=True); child.wait()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as node:
        child, grandchild = map(int, node.stdout.readline().split())
        node.kill()

    wait_for(lambda: has_ended(child) and has_ended(grandchild))


def test_a_file_is_replaced_though_a_reader_has_it_open_for_a_moment(tmp_path, monkeypatch):
    path = tmp_path / "control.json"
    write_durably(path, b"old")
    with path.open("rb") as reader:
        monkeypatch.setattr(time, "sleep", lambda _: reader.close())
        write_durably(path, b"new")

    assert path.read_bytes() == b"new"


def test_a_run_is_deleted_with_its_lock(tmp_path):
    state = StateFolder(tmp_path)
    with owning(state.run("job"), "taken"):
        write_durably(state.run("job") / "job.checkpoint", b"")

    delete_run(state, "job")

    assert state.runs() == []


def test_a_foreign_function_is_traced_to_its_library():
    library = ctypes.CDLL(
        {"win32": "msvcrt", "darwin": "libm.dylib"}.get(sys.platform, "libm.so.6")
    )

    file, symbol = libraries.foreign(library.cos)

    assert (Path(file).is_absolute(), symbol) == (True, "cos")
    assert not libraries.is_users_library(Path(file))
