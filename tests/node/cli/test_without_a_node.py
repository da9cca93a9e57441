"""`result` and `jobs` read the state folder when no node runs on it."""

import json
import shutil

from tests.node.lab import COINS, ENDLESS_JOB, wait_for


def test_answers_are_read_with_no_node_and_without_the_code(lab):
    code, formula = shutil.copy(COINS, lab.folder), lab.folder / "formula.cnf"
    formula.write_text("p cnf 2 2\n1 2 0\n-1 0\n")
    node = lab.node("desk", "--load", code)
    coins, sat = node.submit(code, 5), node.submit("sat", formula)
    node.result(sat)
    live = node.result(coins)
    node.stop()
    (lab.folder / COINS.name).unlink()

    saved = lab.json("result", coins[:5], "--state", node.state, "--report", lab.folder / "report")

    assert (saved["status"], saved["result"]["count"]) == ("done", 2**5)
    assert saved.keys() == live.keys()
    assert saved["summary"] == live["summary"]
    assert (lab.folder / "report" / "peers.csv").exists()
    solver = lab.treeswarm("result", sat, "--competition", "--state", node.state)
    assert solver.returncode == 10
    assert "v -1 2 0" in solver.stdout
    assert {job["job"] for job in lab.json("jobs", "--state", node.state)["jobs"]} == {coins, sat}
    assert "no job's id starts" in lab.refusal("result", "xyz", "--state", node.state)


def test_a_run_is_shown_as_running_and_then_as_stopped(lab):
    state = lab.folder / "state"
    assert "no node is running" in lab.refusal("jobs", "--state", state, status=1)
    run = lab.spawn("run", *ENDLESS_JOB, "--workers", 1, "--state", state, "--json")

    def going_on():
        jobs = json.loads(lab.treeswarm("jobs", "--state", state, "--json").stdout or "{}")
        return [job["job"] for job in jobs.get("jobs", ()) if job["progress"]]

    (job,) = wait_for(going_on)
    assert lab.json("result", job, "--state", state, status=3)["status"] == "running"
    run.terminate()
    assert run.wait() == 3

    done = lab.treeswarm("result", job, "--wait", "--json", "--state", state)
    view, last = json.loads(done.stdout), json.loads(run.out.read_text())
    assert (done.returncode, view["status"], view["progress"]) == (3, "stopped", last["progress"])
    assert "nothing is running" in done.stderr
