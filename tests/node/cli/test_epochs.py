"""Commands that discard, check again or remove results, on real nodes."""

import shutil

import pytest

from tests.node.lab import COINS, ENDLESS_JOB, wait_for
from treeswarm.kernels.families.langford.family import Langford
from treeswarm.node.control.client import ask
from treeswarm.node.jobs.spec import spec_of
from treeswarm.node.storage.checkpoints import Checkpoints
from treeswarm.node.system.host import host_name
from treeswarm.p2p import codec
from treeswarm.p2p.protocol.records import JobControl, JobUpdate

EDITED = """
from datetime import date
LAST = date(2027, 1, {})

class Days(Coins):
    def is_solution(self, depth):
        return depth == self.tosses and date(2027, 1, 2) <= LAST
"""


def start(lab, name, *options, via=None, miscounts=False):
    environment = lab.environment | ({"MISCOUNT": "1"} if miscounts else {})
    return lab.node(name, "--load", COINS, *options, via=via, env=environment)


def count(node, *words):
    return node.result(node.submit(COINS, *words))["result"]["count"]


@pytest.mark.slow
def test_what_a_run_discards_stays_discarded_and_can_be_brought_back(lab):
    state = lab.folder / "desk"
    lab.environment["XDG_STATE_HOME"] = str(lab.folder)
    default = lab.folder / "treeswarm" / host_name()
    default.parent.mkdir()
    default.symlink_to(state)  # A run with no --state is the kind that is forgotten.
    node = start(lab, "desk", miscounts=True)
    wrong = count(node, 4)
    node.stop()

    fresh = lab.treeswarm("run", COINS, 4, "--fresh", "--workers", 1)

    assert "resum" not in fresh.stderr
    (job,) = lab.json("jobs")["jobs"]
    assert wrong != job["result"]["count"] == 2**4
    assert count(start(lab, "desk", "--workers", 0), 4) == 2**4
    (discarded,) = state.glob("runs/*/*.discarded")
    (lab.folder / "back" / "node").mkdir(parents=True)
    shutil.copy(discarded, lab.folder / "back" / "node" / f"{job['job']}.checkpoint")
    back = lab.json("result", job["job"], "--state", lab.folder / "back")
    assert back["result"]["count"] == wrong


def test_an_edit_that_keeps_the_id_is_refused_until_fresh(lab):
    file, state = lab.folder / "days.py", lab.folder / "desk"
    file.write_text(COINS.read_text() + EDITED.format(1))
    before = lab.json("run", f"{file}:Days", 3, "--workers", 1, "--state", state)
    file.write_text(COINS.read_text() + EDITED.format(2))
    node = lab.node("desk", "--load", file)

    for command in "run", "submit":
        assert "edited" in lab.refusal(command, f"{file}:Days", 3, "--state", state)

    after = node.result(node.submit(f"{file}:Days", 3, "--fresh"))
    assert after["job"] == before["job"]
    assert (before["result"]["count"], after["result"]["count"]) == (0, 2**3)


def test_an_old_fresh_and_cancel_do_not_undo_what_was_done_since(lab):
    desk = start(lab, "desk")
    laptop = start(lab, "laptop", "--workers", 0, via=desk)
    desk.stop()
    laptop.submit(COINS, 4)
    laptop.command("cancel", job := laptop.submit(COINS, 4, "--fresh"))
    laptop.stop()
    desk = start(lab, "desk")
    assert count(desk, 4) == 2**4

    laptop = start(lab, "laptop", "--workers", 0, via=desk)

    wait_for(lambda: laptop.job(job)["status"] == "done")
    assert desk.job(job)["result"]["count"] == laptop.job(job)["result"]["count"] == 2**4


def test_two_answers_are_a_dispute_and_neither_is_given(lab):
    desk = start(lab, "desk", miscounts=True)
    laptop = start(lab, "laptop", via=desk)
    laptop.stop()
    assert count(desk, 4) != 2**4
    desk.stop()
    laptop = start(lab, "laptop")
    job = laptop.result(laptop.submit(COINS, 4))["job"]

    desk = start(lab, "desk", "--workers", 0, via=laptop)

    for node in desk, laptop:
        wait_for(lambda node=node: node.job(job)["status"] == "failed")
        view = lab.json("result", job, "--state", node.state, status=1)
        assert (view["disputed"], view["result"]) == (True, {})
        assert view["reason"]


def test_verify_checks_a_finished_job_and_says_that_its_answer_did_not_hold(lab):
    faulty = start(lab, "faulty", miscounts=True)
    job = faulty.result(faulty.submit(COINS, 4))["job"]
    first, second = start(lab, "first", via=faulty), start(lab, "second", via=faulty)
    wait_for(lambda: all(node.job(job) and len(node.peers()) == 3 for node in (first, second)))

    again = lab.treeswarm("submit", COINS, 4, "--verify", 1, "--state", first.state)

    assert "searched again" in again.stderr
    view = first.result(job)
    assert view["result"]["count"] == 2**4
    assert view["verification"]["earlier_answer_held"] is False
    assert "did not hold" in lab.treeswarm("result", job, "--state", first.state).stderr


@pytest.mark.slow
def test_a_removed_job_is_gone_from_every_peer_and_starts_anew(lab):
    first, second = lab.swarm(2)
    lab.json("run", *ENDLESS_JOB, "--time-limit", 0.1, "--state", first.state, status=3)
    job = first.submit(*ENDLESS_JOB)
    wait_for(lambda: second.job(job).get("progress"))
    assert "cancel" in lab.refusal("remove", job, "--state", first.state)
    first.command("cancel", job)

    first.command("remove", job[:6])

    wait_for(lambda: Checkpoints(second.state / "node").has_tombstone(job))
    assert not first.job(job)
    assert not second.job(job)
    assert not (first.state / "runs" / job).exists()
    assert not (first.state / "node" / f"{job}.previous").exists()
    first.stop()
    second.stop()
    assert lab.json("jobs", "--state", second.state) == {"jobs": []}
    second = lab.node("n1", "--workers", 0)
    assert not second.job(job)
    assert second.submit(*ENDLESS_JOB) == job
    assert (second.job(job)["status"], second.job(job)["progress"]) == ("running", 0)


def test_a_stopped_run_is_removed_with_no_node(lab):
    job = lab.json("run", *ENDLESS_JOB, "--time-limit", 0.1, status=3)["job"]

    assert lab.treeswarm("remove", job).returncode == 0

    assert "resuming" not in lab.treeswarm("run", *ENDLESS_JOB, "--time-limit", 0.1).stderr


def test_jobs_that_no_peer_has_open_are_shown_as_waiting(lab):
    node = lab.node("desk")
    for pairs in range(20, 32):
        spec = spec_of(Langford, Langford.make_problem(pairs, copies=3, method="miller"))
        payload = codec.pack(JobUpdate(spec.id, JobControl(), spec))
        ask(node.state / "node", "submit", payload=payload, fresh=False, kept=[])

    jobs = node.status()["jobs"]

    assert {(job["status"], job["waiting"]) for job in jobs} == {
        ("running", False),
        ("running", True),
    }
    assert " waiting " in node.command("status")
