"""Schedules on real kernels, seen through their reports."""

import csv

import pytest

from tests.node.lab import LANGFORD, LONG_JOB

MILLER = ("langford", 11, "--method", "miller")
LONG_MILLER = ("langford", 13, "--skolem", "--method", "miller")
GOLOMB = ("golomb", 10, "--no-first-ruler")


def reported(lab, *words, plots=False):
    if not plots:
        lab.do_without("matplotlib")
    outcome = lab.json("run", *words, "--report", lab.folder / "report")
    return outcome, tables(lab.folder / "report")


def tables(folder):
    return {p.stem: list(csv.DictReader(p.read_text().splitlines())) for p in folder.glob("*.csv")}


@pytest.mark.parametrize("schedule", ["static", "modulo", "server", "jump", "budget"])
def test_each_schedule_counts_the_optimal_rulers_over_zeromq(lab, schedule):
    job = ("golomb", 11, "--all", "--no-first-ruler", "--schedule", schedule)

    result = lab.json("run", *job, "--peers", 2)["result"]

    assert (result["length"], result["count"]) == (72, 2)  # OEIS A003022 and A036501


def test_a_check_does_not_jump_past_its_sample(lab):
    job = ("golomb", 7, "--all", "--no-first-ruler", "--schedule", "jump", "--depth", 3)

    outcome = lab.json("run", *job, "--peers", 2, "--workers", 2, "--verify", 1)

    assert (outcome["result"]["count"], outcome["verification"]["checked"]) == (5, 1)


def test_a_run_stopped_under_one_schedule_resumes_under_another(lab):
    lab.do_without("matplotlib")
    stopping = ("--time-limit", 0.05, "--report", lab.folder / "first")
    lab.json("run", *LONG_MILLER, "--schedule", "modulo", "--workers", 1, *stopping, status=3)

    outcome, found = reported(lab, *LONG_MILLER, "--schedule", "server")

    assert outcome["result"] == {"count": 1_520_280}  # OEIS A059106
    assert [row["schedule"] for row in found["tasks"]] == ["modulo", "server"]


def test_the_tables_add_up(lab):
    outcome, found = reported(lab, *MILLER, "--peers", 2, "--schedule", "server", plots=True)

    assert outcome["result"] == {"count": LANGFORD[11]}
    assert "report" not in outcome
    assert sum(int(row["nodes"]) for row in found["depths"]) == outcome["stats"]["nodes"]
    assert int(found["depths"][11]["nodes"]) == LANGFORD[11]
    (tasks,) = found["tasks"]
    assert tasks["generated"] == tasks["handed_out"] == found["depths"][2]["nodes"]
    assert max(float(row["busy_workers"]) for row in found["timeline"]) <= 2.01
    assert len(found["peers"]) == 2
    page = (lab.folder / "report" / "report.html").read_text()
    assert page.count('src="data:image/png') == page.count("src=") == 7


def test_a_fixed_budget_gives_the_same_subproblems_on_any_number_of_workers(lab):
    fixed = (*MILLER, "--schedule", "budget", "--max-depth", 0, "--scale", 1)

    one, three = (reported(lab, *fixed, "--workers", workers)[1]["sizes"] for workers in (1, 3))

    assert one == three
    assert len(one) > 10


def test_jumping_skips_the_tasks_that_the_bound_has_made_useless(lab):
    plain, jumping = (
        reported(lab, *GOLOMB, "--workers", 1, "--schedule", schedule)[1]
        for schedule in ("server", "jump")
    )

    assert plain["tasks"][0]["useful"] == jumping["tasks"][0]["useful"]
    assert int(jumping["tasks"][0]["handed_out"]) < int(plain["tasks"][0]["handed_out"]) / 2
    assert float(jumping["bounds"][-1]["bound"]) == 55  # OEIS A003022


@pytest.mark.slow
def test_a_bound_kept_within_each_task_prunes_less(lab):
    job = (*GOLOMB, "--workers", 1, "--schedule", "static", "--share")

    task, worker = (lab.json("run", *job, level) for level in ("task", "worker"))

    assert task["result"]["length"] == worker["result"]["length"] == 55
    assert task["stats"]["nodes"] > 2 * worker["stats"]["nodes"]


@pytest.mark.slow
def test_a_swarm_reports_on_request_and_names_stay_text(lab):
    first = lab.node("first", "--name", "=1+1 <b>$x^$")
    lab.node("second", via=first)
    traced, plain = first.submit(*LONG_JOB, "--trace"), first.submit("langford", 7)

    first.command("result", traced, "--wait", "--report", lab.folder / "traced")
    first.command("result", plain, "--wait", "--report", lab.folder / "plain")

    names = {row["peer"] for row in tables(lab.folder / "traced")["peers"]}
    assert names == {"'=1+1 <b>$x^$", "second"}
    assert "<b>" not in (lab.folder / "traced" / "report.html").read_text()
    assert list(tables(lab.folder / "plain")) == ["peers"]


def test_options_of_another_schedule_and_too_many_tasks_are_refused(lab):
    assert "--depth is for --schedule static" in lab.refusal("run", *MILLER, "--depth", 2)
    assert "--schedule" in lab.refusal("submit", *MILLER, "--schedule", "static")
    too_deep = lab.treeswarm("run", *MILLER, "--schedule", "modulo", "--depth", 8, "--peers", 2)
    assert too_deep.returncode == 2
    assert "more than 10,000 tasks" in too_deep.stderr
    assert "Traceback" not in too_deep.stderr
    past_the_leaves = lab.treeswarm("run", "golomb", 13, "--schedule", "modulo", "--depth", 50)
    assert "too large to cut into tasks" in past_the_leaves.stderr
