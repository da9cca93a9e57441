"""--list, on real processes: every object exactly once, whatever is killed."""

import functools
import subprocess

import psutil
import pytest

from tests.node.lab import LANGFORD, wait_for

JOB = ("langford", 12)


@functools.cache
def sequences(n):
    """By brute force: each Langford sequence, or its mirror if that is the lesser."""

    def fill(row, k):
        if k == 0:
            yield min(row, row[::-1])
        for at in range(2 * n - k - 1) if k else ():
            if not (row[at] or row[at + k + 1]):
                yield from fill(
                    (*row[:at], k, *row[at + 1 : at + k + 1], k, *row[at + k + 2 :]), k - 1
                )

    return sorted(set(fill((0,) * 2 * n, n)))


def rows_in(text):
    rows = (tuple(map(int, line.split())) for line in text.splitlines())
    return sorted(min(row, row[::-1]) for row in rows)


def assert_each_once(path, n=12):
    rows = rows_in(path.read_text())
    assert len(set(rows)) == len(rows) == LANGFORD[n]
    assert all(row[row.index(k) + k + 1] == k for row in rows for k in range(1, n + 1))


def size_of(path):
    return path.stat().st_size if path.exists() else 0


@pytest.mark.parametrize("schedule", ["steal", "budget"])
def test_a_run_lists_what_brute_force_does(lab, schedule):
    options = ("--peers", 2, "--schedule", schedule)

    done = lab.treeswarm("run", "langford", 8, "--list", "-", *options)

    assert rows_in(done.stdout) == sequences(8)
    assert "L(2,8) = 150" in done.stderr


@pytest.mark.slow
def test_only_the_optimal_rulers_are_listed(lab):
    path = lab.folder / "rulers.txt"

    outcome = lab.json("run", "golomb", 7, "--no-first-ruler", "--list", path, "--workers", 2)

    assert outcome["result"]["length"] == 25
    assert sorted(path.read_text().splitlines()) == [  # Shearer's table
        "0 1 11 16 19 23 25",
        "0 1 4 10 18 23 25",
        "0 1 7 11 20 23 25",
        "0 2 3 10 16 21 25",
        "0 2 7 13 21 22 25",
    ]


def test_a_swarm_lists_each_once_through_a_killed_worker_and_a_killed_writer(lab):
    path = lab.folder / "all.txt"
    writer = lab.faulty_node("writer", "slow", None, "--workers", 0)
    first, second = (lab.faulty_node(name, "slow", writer) for name in ("first", "second"))
    job = writer.submit(*JOB, "--list", path)
    wait_for(lambda: second.job(job).get("progress"))

    first.kill()
    writer.kill()
    with path.open("a") as file:
        file.write("1 2 half a li")
    assert second.job(job)["status"] == "running"
    lab.node("writer")

    assert second.result(job)["result"] == {"count": LANGFORD[12]}
    assert_each_once(path)


@pytest.mark.slow
def test_a_stopped_run_goes_on_in_its_file_unless_that_has_changed(lab):
    path, other = lab.folder / "all.txt", lab.folder / "other.txt"
    for each in (path, other):
        run = lab.spawn("run", *JOB, "--list", each, "--workers", 1, fault="slow")
        wait_for(functools.partial(size_of, each))
        run.terminate()
        assert run.wait() == 3
    head = path.read_text()
    other.write_text("something else\n" * 100_000)

    lab.json("run", *JOB, "--list", path, "--peers", 2)
    refusal = lab.refusal("run", *JOB, "--list", other)
    assert other.read_text() == "something else\n" * 100_000
    other.unlink()
    again = lab.treeswarm("run", *JOB, "--list", other)

    assert "--fresh" in refusal
    assert path.read_text().startswith(head)
    assert "starts again" in again.stderr
    assert_each_once(path)
    assert_each_once(other)


def test_a_slow_reader_holds_the_search_up_and_one_that_leaves_ends_it_quietly(lab):
    run = lab.spawn("run", "langford", 20, "--list", "-", "--workers", 1, stdout=subprocess.PIPE)
    run.stdout.readline()
    process = psutil.Process(run.pid)

    wait_for(lambda: process.cpu_percent(interval=1) < 10)
    run.stdout.close()

    assert run.wait(30) == 141
    assert all(line.startswith("compiling") for line in run.err.read_text().splitlines())


def test_what_cannot_be_listed_is_refused_and_nothing_is_lost(lab):
    path, graph = lab.folder / "kept.txt", lab.folder / "graph.txt"
    path.write_text("kept")
    graph.write_text("2 1\n1 2\n")

    assert "--method miller" in lab.refusal("run", *JOB, "--method", "godfrey", "--list", path)
    assert "--verify" in lab.refusal("run", *JOB, "--verify", 1, "--list", path)
    assert "standard output" in lab.refusal("run", *JOB, "--list", "-", "--json")
    assert "plain file" in lab.refusal("submit", *JOB, "--list", "-")
    assert "overwrite the input" in lab.refusal("run", "topsorts", graph, "--list", graph)
    assert "cannot list to" in lab.treeswarm("run", *JOB, "--list", path / "below").stderr
    assert path.read_text() == "kept"


def test_a_full_disk_fails_the_job_with_the_cause(lab):
    outcome = lab.json("run", "langford", 8, "--list", "/dev/full", status=1)

    assert outcome["reason"] == "cannot write the listing: No space left on device"
