"""A node outlives every job, and runs none of its code."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.node.lab import wait_for
from treeswarm.kernels.registry import FAMILIES, is_built_in

SEARCHES = Path(__file__).with_name("searches.py")
BUILT_IN = [name for name in FAMILIES if is_built_in(name)]
ROOT = Path(__file__).parents[3]

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="they look at /proc, or need libc")


def have_ended(numbers):
    def has_ended(number):
        try:
            return psutil.Process(number).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(has_ended, numbers))


def runners_of(node):
    return psutil.Process(node.process.pid).children()


def get_stuck(node, note):
    job = node.submit(f"{SEARCHES}:Stuck", note)
    wait_for(note.exists)
    return job, json.loads(note.read_text())


def test_an_init_that_crashes_the_command_is_named_with_its_line(tmp_path):
    (tmp_path / "wild.py").write_text(
        "import ctypes, treeswarm\n"
        "class Wild(treeswarm.Search):\n"
        "    def __init__(self):\n"
        "        ctypes.string_at(8)\n"
        "    def children(self, depth): return 0\n"
        "    def descend(self, depth, child): return True\n"
        "    def is_solution(self, depth): return True\n"
    )
    command = [sys.executable, "-m", "treeswarm", "run", "wild.py", "--state", "state"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "Segmentation fault" in ended.stderr
    assert 'wild.py", line 4 in __init__' in ended.stderr


@pytest.mark.slow
def test_a_crash_fails_its_job_and_not_another_in_the_same_runner(lab):
    lab.environment.pop("NUMBA_BOUNDSCHECK", None)
    node = lab.node("a", "--load", SEARCHES, "--workers", 2)
    node.command("node", "pause")
    sound, wild = (
        node.submit(f"{SEARCHES}:Bits", 60),
        node.submit(f"{SEARCHES}:Bits", 9, "--wild", 0),
    )
    node.command("node", "resume")

    wait_for(lambda: node.job(wild)["status"] == "failed")

    for words in ("`bits`", "segmentation fault", "selftest"):
        assert words in node.job(wild)["reason"]
    assert node.job(sound)["status"] == "running"
    assert sound not in node.peers()["a"]["sits_out"]
    node.command("cancel", sound)
    assert node.result(node.submit(f"{SEARCHES}:Bits", 12))["result"] == {"count": 2**12}


def test_a_stuck_runner_and_its_children_end_at_a_cancel_a_pause_and_the_nodes_death(lab):
    invite = "ts1-" + "abcdefgh" * 8
    lab.environment |= {"TREESWARM_INVITE": "invite.txt", "COPY": f"join {invite}", "OTHER": "kept"}
    node = lab.node("a", "--load", SEARCHES)
    job, seen = get_stuck(node, lab.folder / "first")
    assert seen["environment"].keys() & {"TREESWARM_INVITE", "COPY", "OTHER"} == {"OTHER"}

    node.command("cancel", job)
    note = lab.folder / "second"
    job, later = get_stuck(node, note)  # So the one worker is free again.
    wait_for(lambda: have_ended(seen["processes"]))

    note.unlink()
    node.command("node", "pause")
    wait_for(lambda: have_ended(later["processes"]))
    node.command("node", "resume")
    wait_for(note.exists)

    node.kill()
    wait_for(lambda: have_ended(json.loads(note.read_text())["processes"]), within_s=20)


def test_a_job_outlives_two_kills_and_the_deletion_of_its_file(lab):
    file = lab.folder / "mine.py"
    file.write_text(SEARCHES.read_text())
    node = lab.node("a", "--load", file)
    job = node.submit(f"{file}:Slow", 7)
    file.unlink()

    killed = set()
    while len(killed) < 2:
        node.wait_until_searching()
        runner, *_ = wait_for(lambda: [each for each in runners_of(node) if each not in killed])
        runner.kill()
        killed.add(runner)

    assert node.result(job)["result"] == {"count": 2**7}


@pytest.mark.slow
def test_an_init_that_ends_its_process_or_raises_anything_fails_its_job(lab):
    node = lab.node("a", "--load", SEARCHES)
    for statement, words in [
        ("os._exit(0)", "exited with status 0"),
        ("sys.exit('no data')", "SystemExit: no data"),
        ("raise KeyboardInterrupt", "KeyboardInterrupt"),
    ]:
        job = node.submit(f"{SEARCHES}:Fussy", statement)
        wait_for(lambda job=job: node.job(job)["status"] == "failed")
        assert words in node.job(job)["reason"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("import os; os._exit(0)", "exited with status 0"),
        ("import os; os.abort()", "an abort (SIGABRT)"),
        ("raise GeneratorExit", "line 1: GeneratorExit"),
    ],
)
def test_a_file_that_cannot_be_imported_is_refused_at_the_start(lab, text, words):
    (lab.folder / "bad.py").write_text(text)
    assert words in lab.refusal("node", "start", "--load", lab.folder / "bad.py")


def test_a_hub_shows_an_optimum_without_the_code_and_no_node_imports_it(lab):
    importers, site = lab.folder / "importers", lab.folder / "site"
    lab.environment["IMPORTERS"] = str(importers)
    hub = lab.node("hub", "--workers", 0)
    (site / "mine-1.dist-info").mkdir(parents=True)
    (site / "mine.py").write_text(SEARCHES.read_text())
    (site / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    (site / "mine-1.dist-info/entry_points.txt").write_text(
        "[treeswarm.families]\nsevenths = mine:Sevenths\n"
    )
    paths = lab.environment.get("PYTHONPATH")
    lab.environment["PYTHONPATH"] = f"{site}:{paths}" if paths else str(site)
    worker = lab.node("worker", via=hub)

    done = lab.treeswarm("submit", "sevenths", 7, "--state", hub.state)

    assert "this node skips the job" in done.stderr
    job = done.stdout.strip()
    truth = {"value": 122, "solution": "number 122", "shared": {"largest": [122, 115]}}
    assert hub.result(job)["result"] == worker.result(job)["result"] == truth
    for node in (hub, worker):
        assert str(node.process.pid) not in importers.read_text().split()
        assert "llvmlite" not in Path(f"/proc/{node.process.pid}/maps").read_text()


DAYS = """
import calendar_of_mine, treeswarm

class Days(treeswarm.Search):
    def __init__(self): self.days = calendar_of_mine.LAST.day
    def children(self, depth): return 0 if depth else self.days
    def descend(self, depth, child): return True
    def is_solution(self, depth): return depth == 1
"""


@pytest.mark.slow
def test_a_warm_runner_that_holds_an_outdated_module_is_not_used(lab):
    file, module = lab.folder / "days.py", lab.folder / "calendar_of_mine.py"
    file.write_text(DAYS)
    module.write_text("import datetime; LAST = datetime.date(2027, 1, 5)")
    node = lab.node("a", "--load", file)
    assert node.result(node.submit(file))["result"] == {"count": 5}

    module.write_text("import datetime; LAST = datetime.date(2027, 1, 12)")

    assert node.result(node.submit(file))["result"] == {"count": 12}


def test_formulas_share_a_runner_for_each_worker(lab):
    node, formula = lab.node("a"), lab.folder / "formula.cnf"
    runners = set()
    for variable in (1, 2):
        formula.write_text(f"p cnf 2 2\n{variable} 0\n-{3 - variable} 0\n")
        assert variable in node.result(node.submit("sat", formula))["result"]["model"]
        runners.update(runners_of(node))

    assert len(runners) == 1


def test_ctrl_z_suspends_a_runs_peers_and_their_runners(lab):
    run = lab.spawn("run", f"{SEARCHES}:Slow", 40, "--peers", 2, "--workers", 1)
    lead = psutil.Process(run.pid)
    wait_for(lambda: len(lead.children(recursive=True)) >= 3)

    def stopped():
        return {each.status() == psutil.STATUS_STOPPED for each in [lead, *lead.children(True)]}

    run.send_signal(signal.SIGTSTP)
    wait_for(lambda: stopped() == {True})
    run.send_signal(signal.SIGCONT)
    wait_for(lambda: stopped() == {False})


NODES_PART = """
import contextlib, pathlib, sys
from treeswarm.kernels.contract import InputError, WrongResultError
from treeswarm.kernels.families.program.family import Program
from treeswarm.kernels.registry import is_built_in
from treeswarm.node.jobs.spec import family_of, holds_the_gil, listed, spec_of, why_not_allowed
from treeswarm.node.launch import daemon
from treeswarm.node.storage.checkpoints import decode
from treeswarm.p2p.protocol.job import replica_of

for path in pathlib.Path("tests/fixtures/v1/jobs").glob("*.checkpoint"):
    job = replica_of([decode(path.read_bytes())], family_of)
    rules, (result, *_) = job.rules, job.ledger.segments[0].results
    rules.title(), rules.last_lines(result), is_built_in(rules.name) and holds_the_gil(job.spec, ())
    if job.knowledge is not None:
        rules.provisional(rules.merge(job.knowledge, job.knowledge))
    with contextlib.suppress(WrongResultError):  # The result is of only one block.
        rules.describe(rules.answer(result, job.knowledge))
    with contextlib.suppress(InputError):
        listed(job.spec, "out")
    assert "numba" not in sys.modules, path
    print(job.spec.family)

rules = family_of(spec := spec_of(Program, Program.make_problem("true", parts=1, count="(1)")))
rules.describe(rules.answer(1, None)), holds_the_gil(spec, ()), why_not_allowed(spec, ())
assert "numba" not in sys.modules
print(spec.family)
"""


def test_no_familys_rules_or_presentation_import_numba():
    done = subprocess.run(
        [sys.executable, "-c", NODES_PART], cwd=ROOT, capture_output=True, text=True, check=False
    )

    assert done.returncode == 0, done.stderr
    assert set(done.stdout.split()) >= {"cheapest-path", *BUILT_IN}
