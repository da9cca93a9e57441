"""`treeswarm run sat`, and SAT in a swarm."""

import itertools
import signal

import pytest

from tests.kernels.families.test_sat import check, pigeonhole
from tests.node.lab import wait_for

ENDLESS = pigeonhole(16, first=2)


def written(lab, clauses):
    path = lab.folder / "formula.cnf"
    variables = max(abs(literal) for clause in clauses for literal in clause)
    lines = (" ".join(map(str, [*clause, 0])) for clause in clauses)
    path.write_text("\n".join([f"p cnf {variables} {len(clauses)}", *lines]))
    return path


def uncommented(text):
    return "".join(line for line in text.splitlines(keepends=True) if not line.startswith("c "))


def test_answers_are_printed_as_in_the_competition(lab):
    for clauses, status, text in (
        ([[1, 2], [-1]], 10, "s SATISFIABLE\nv -1 2 0\n"),
        (pigeonhole(4), 20, "s UNSATISFIABLE\n"),
    ):
        done = lab.treeswarm("run", "sat", written(lab, clauses), "--competition", "--workers", 1)
        assert (done.returncode, uncommented(done.stdout)) == (status, text)


def test_a_time_limit_stops_a_solver_that_has_no_budget_in_sight(lab):
    options = "--solver", "cadical", "--conflicts", 10**15, "--time-limit", 1, "--workers", 1

    done = lab.treeswarm("run", "sat", written(lab, ENDLESS), "--competition", *options)

    assert (done.returncode, uncommented(done.stdout)) == (0, "s UNKNOWN\n")


def test_a_switch_that_the_solver_lacks_is_refused(lab):
    line = lab.refusal("run", "sat", written(lab, [[1]]), "--solver", "minisat", "--no-restarts")

    assert "no such switch" in line


@pytest.mark.slow
def test_peers_with_different_solvers_share_units_and_the_first_model_stops_both(lab):
    first = lab.node("first")
    second = lab.node("second", "--tune", "sat.solver=glucose", via=first)
    wait_for(lambda: len(first.peers()) == 2)

    # Both peers are left with hopeless cubes, and have learnt the unit 300 on the way.
    job = first.submit("sat", written(lab, [*ENDLESS, [300, 301], [300, -301]]))
    wait_for(lambda: all(node.job(job).get("best", {}).get("units") for node in (first, second)))
    second.command("cancel", job)

    # The hopeless side of variable 1 comes first in the tree, so only a thief can find a model.
    clauses = [[1, *clause] for clause in ENDLESS]
    clauses += [[-1, a, -b] for a, b in itertools.permutations(range(300, 400), 2)]
    job = first.submit("sat", written(lab, clauses), "--solver", "lookahead")
    for node in first, second:
        check(node.result(job)["result"], clauses, 399, is_satisfiable=True)
    wait_for(lambda: all(peer["state"] == "idle" for peer in first.peers().values()))

    first.submit("sat", written(lab, ENDLESS), "--conflicts", 10**15)
    second.wait_until_searching()
    second.process.send_signal(signal.SIGINT)
    assert second.process.wait(30) == 0
