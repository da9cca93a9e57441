"""`treeswarm run maxsat`."""

import random
import shutil

from tests.node.lab import wait_for


def evaluated(lab, text, *options):
    """The exit status and the lines that a script of the MaxSAT Evaluation would get."""
    path = lab.folder / "formula.wcnf"
    path.write_text(text)
    done = lab.treeswarm("run", "maxsat", path, "--competition", "--workers", 1, *options)
    return done.returncode, done.stdout.splitlines()


def test_two_peers_count_the_balanced_cuts_of_a_complete_graph(lab):
    edges = [(a, b) for a in range(1, 17) for b in range(1, a)]
    text = "".join(f"1 {a} {b} 0\n1 {-a} {-b} 0\n" for a, b in edges)

    status, lines = evaluated(lab, text, "--count", "--peers", 2)

    assert status == 30
    assert lines[-4:] == [
        "c optimal assignments: 12870",  # C(16, 8)
        "o 56",  # 2 C(8, 2)
        "s OPTIMUM FOUND",
        "v 0000000011111111",
    ]


def test_a_time_limit_prints_the_best_answer_so_far(lab):
    rng = random.Random(1)
    clauses = [[rng.choice([v, -v]) for v in rng.sample(range(1, 251), 3)] for _ in range(3000)]
    text = "".join(f"1 {a} {b} {c} 0\n" for a, b, c in clauses)

    status, lines = evaluated(lab, text, "--time-limit", 1)

    cost, verdict, values = (line[2:] for line in lines if not line.startswith("c "))
    assert (status, verdict) == (10, "SATISFIABLE")
    assert int(cost) == sum(all(values[abs(v) - 1] == "10"[v > 0] for v in c) for c in clauses)


def test_a_false_word_that_a_cost_is_optimal_survives_neither_verify_nor_fresh(lab):
    edges = [(a, b) for a in range(1, 13) for b in range(1, a)]
    path = lab.folder / "formula.wcnf"
    path.write_text("".join(f"1 {a} {b} 0\n1 {-a} {-b} 0\n" for a, b in edges))
    least = 30  # 2 C(6, 2)
    faulty = lab.faulty_node("faulty", "calls_any_cost_optimal")
    job = faulty.submit("maxsat", path)
    assert faulty.result(job)["result"]["cost"] > least
    sound = lab.node("sound", via=faulty)
    wait_for(lambda: sound.job(job).get("status") == "done")
    shutil.copytree(faulty.state, lab.folder / "copy", ignore=shutil.ignore_patterns("*.sock"))

    faulty.submit("maxsat", path, "--verify", 0.01)

    assert faulty.result(job)["result"]["cost"] == least
    again = ("run", "maxsat", path, "--state", lab.folder / "copy")
    assert lab.json(*again)["result"]["cost"] > least
    assert lab.json(*again, "--fresh")["result"]["cost"] == least
