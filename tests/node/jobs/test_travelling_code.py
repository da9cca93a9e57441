"""Code that goes with its job, on real nodes."""

import math
import shutil
import subprocess
import sys

import pytest

from tests.node.lab import PATIENCE_S, wait_for
from treeswarm.node.system.confinement import why_not_confinable

needs_confinement = pytest.mark.skipif(bool(why_not_confinable()), reason="cannot confine here")

SUBSETS = """
import treeswarm
import helper

class Subsets(treeswarm.Search):
    "The subsets of n things that have helper.SIZE of them."
    compiled = False

    def __init__(self, n: int):
        self.n, self.taken = n, 0

    def children(self, depth):
        return 2 * (depth < self.n)

    def descend(self, depth, child):
        self.taken += child

    def ascend(self, depth, child):
        self.taken -= child

    def is_solution(self, depth):
        from rules.sizes import fits

        return depth == self.n and fits(self.taken, helper.SIZE)
"""

COMPILED_HELPER = """
from pathlib import Path
import numba

HERE, SIZE = Path(__file__).parent, 5

@numba.njit(cache=True)
def fits(a, b):
    return a == b
"""


def project(folder, size=3, search=SUBSETS):
    files = {
        "subsets.py": search,
        "helper.py": f"SIZE = {size}\n",
        "rules/__init__.py": "",
        "rules/sizes.py": "from . import equal\ndef fits(a, b): return equal.same(a, b)\n",
        "rules/equal.py": "def same(a, b): return a == b\n",
        "unused.py": "SECRET = 1\n",
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / "subsets.py"


def why_it_skips(node, job):
    return wait_for(lambda: node.peers()[node.name]["sits_out"].get(job))


def reaching_outside(marker):
    """A search whose top level leaves a mark, wherever it is able to."""
    return f"try: open({str(marker)!r}, 'a').write('x')\nexcept OSError: pass\n{SUBSETS}"


@needs_confinement
def test_a_member_runs_a_search_with_its_modules_only_by_consent_and_then_confined(lab):
    marker = lab.folder / "marker"
    file = project(lab.folder / "project", search=reaching_outside(marker))
    laptop = lab.node("laptop", "--workers", 0)
    server = lab.node("server", via=laptop)

    done = lab.treeswarm("submit", file, 9, "--state", laptop.state)
    job = done.stdout.strip()
    shutil.rmtree(file.parent)
    marker.unlink()

    assert done.stderr == (
        "sent with the job, to every peer: "
        "subsets.py, helper.py, rules/__init__.py, rules/equal.py, rules/sizes.py\n"
    )
    assert "--accept-code" in why_it_skips(server, job)
    server.stop()
    server = lab.node("server", "--accept-code")
    assert server.result(job)["result"] == {"count": math.comb(9, 3)}
    assert not marker.exists()
    assert not list(server.state.rglob("*.code"))


def test_the_submitters_node_keeps_each_jobs_modules_through_edits_and_a_restart(lab):
    node = lab.node("desk", "--workers", 0)
    jobs = {size: node.submit(project(lab.folder / "project", size), 9) for size in (2, 4)}
    shutil.rmtree(lab.folder / "project")
    node.kill()

    node = lab.node("desk")

    for size, job in jobs.items():
        assert node.result(job)["result"] == {"count": math.comb(9, size)}


@pytest.mark.slow
@needs_confinement
def test_a_volunteer_runs_a_search_with_its_modules_only_by_consent(lab):
    member = lab.node("member")
    invite = member.command("node", "invite", "--role", "volunteer", "--label", "club").strip()
    (brake := lab.folder / "brake").touch()  # So that the member cannot finish alone.
    nap = f"        if os.path.exists({str(brake)!r}): time.sleep(0.002)\n"
    slowly = SUBSETS.replace("        from rules", nap + "        from rules")
    file = project(lab.folder / "project", search="import os, time\n" + slowly)
    join = ("node", "join", invite, "--state", lab.folder / "guest", "--workers", 1, "--nice", 0)
    guest = lab.spawn(*join)
    job = member.submit(file, 16)
    shutil.rmtree(file.parent)

    wait_for(lambda: "--accept-code" in lab.treeswarm("status", *join[3:5]).stdout)
    guest.terminate()
    guest.wait()
    lab.spawn(*join, "--accept-code")
    wait_for(lambda: member.job(job).get("volunteers"))
    brake.unlink()

    outcome = member.result(job)
    assert outcome["result"] == {"count": math.comb(16, 3)}
    assert outcome["volunteers"]["nodes"] > 0


@pytest.mark.slow
@needs_confinement
def test_consent_is_remembered_until_it_is_withdrawn_and_loaded_code_is_preferred(lab):
    marker = lab.folder / "marker"
    file = project(lab.folder / "project", search=reaching_outside(marker))
    laptop = lab.node("laptop", "--workers", 0)
    lab.node("server", "--accept-code", via=laptop).stop()

    server = lab.node("server", "--load", file)
    server.command("node", "pause")
    job = laptop.submit(file, 6)
    marker.unlink()
    server.command("node", "resume")
    assert laptop.result(job)["result"] == {"count": math.comb(6, 3)}
    assert marker.exists()  # It ran its own copy, as its own.

    other = laptop.submit(project(lab.folder / "other", size=2), 6)
    assert laptop.result(other)["result"] == {"count": math.comb(6, 2)}

    server.stop()
    server = lab.node("server", "--no-accept-code")
    reason = why_it_skips(server, laptop.submit(lab.folder / "other" / "subsets.py", 7))
    assert "other code" in reason
    assert "--accept-code" in reason


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        ("import helper", "import helper, networkx", "imports `networkx`"),
        ("        from rules", "        import networkx\n        from rules", "imports `networkx`"),
        ("import helper", "import helper; open(__file__ + '.txt')", "FileNotFoundError"),
    ],
)
def test_a_node_that_lacks_a_library_or_a_file_skips_the_job_and_never_fails_it(
    lab, before, after, words
):
    file = project(lab.folder / "project", search=SUBSETS.replace(before, after))
    file.with_suffix(".py.txt").touch()
    laptop = lab.node("laptop", "--workers", 0)
    job = laptop.submit(file, 8)
    environment = lab.environment
    lab.do_without("networkx")
    server = lab.node("server", "--accept-code", "--unconfined", via=laptop)

    assert words in why_it_skips(server, job)

    laptop.stop()
    lab.environment = environment
    assert lab.node("laptop").result(job)["result"] == {"count": math.comb(8, 3)}


@pytest.mark.slow
@needs_confinement
def test_a_scripts_class_runs_elsewhere_with_its_file_argument_and_without_its_top_level(lab):
    search = SUBSETS.replace("n: int", "file").replace(
        "= n, 0", "= int(file.read_text()) + MORE, 0"
    )
    main = """
import sys
MORE = int(sys.argv[2])
print(treeswarm.connect(sys.argv[1]).submit(Subsets, "n.txt").result(100)["count"])
"""
    file = project(lab.folder / "project", search=search + main)
    (file.parent / "n.txt").write_text("7")
    laptop = lab.node("laptop", "--workers", 0)
    lab.node("server", "--accept-code", via=laptop)

    done = subprocess.run(
        [sys.executable, file, laptop.state, "2"],
        env=lab.environment,
        cwd=file.parent,
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
        check=False,
    )

    assert done.stdout == f"{math.comb(9, 3)}\n", done.stderr
    assert "the class Subsets with what it uses, helper.py" in done.stderr


@pytest.mark.slow
@needs_confinement
def test_a_compiled_search_has_one_fingerprint_whatever_folder_it_lands_in(lab):
    search = SUBSETS.replace("    compiled = False\n", "")
    search = search.replace("        from rules.sizes import fits\n", "").replace(
        "fits", "helper.fits"
    )
    search = search.replace("= n, 0", "= n + 0 * len(helper.HERE.parts), 0")
    file = project(lab.folder / "project", search=search)
    file.with_name("helper.py").write_text(COMPILED_HELPER)
    laptop = lab.node("laptop", "--workers", 0)
    job = laptop.submit(file, 20)
    shutil.rmtree(file.parent)

    server = lab.node("server", "--accept-code", via=laptop)

    assert server.result(job)["result"] == {"count": math.comb(20, 5)}


def test_unconfined_alone_is_a_usage_error(lab):
    assert "only with --accept-code" in lab.refusal("node", "start", "--unconfined")
