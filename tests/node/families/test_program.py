"""Programs of the tests' own, and nauty, as jobs of real processes."""

import contextlib
import os
import shutil
import sys
import time
from pathlib import Path

import psutil
import pytest

import treeswarm
from tests.node.lab import wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="they need sh and seq")
needs_nauty = pytest.mark.skipif(not shutil.which("nauty-geng"), reason="nauty is not installed")

CONNECTED_GRAPHS = {8: 11_117, 10: 11_716_571}  # OEIS A001349


def script(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def job_of(program, parts):
    return "program", f"{program} {{part}}", "--parts", parts


def has_ended(number):
    try:
        return psutil.Process(number).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def noted(note):
    """The numbers that a part has written, once it has. They are then cleared away."""
    wait_for(lambda: note.exists() and note.read_text().endswith("\n"))
    numbers = list(map(int, note.read_text().split()))
    note.unlink()
    return numbers


@needs_nauty
@pytest.mark.parametrize("vertices", [8, pytest.param(10, marks=pytest.mark.geng)])
def test_two_peers_list_each_connected_graph_once(lab, vertices):
    file, command = lab.folder / "graphs.g6", f"nauty-geng -c {vertices} {{part}}/{{parts}}"
    options = "--parts", 40, "--peers", 2, "--workers", 1, "--list", file

    view = lab.json("run", "program", command, *options)

    lines = file.read_bytes().splitlines()
    assert view["result"]["count"] == len(lines) == len(set(lines)) == CONNECTED_GRAPHS[vertices]


@needs_nauty
def test_mpi_ranks_add_up_a_pattern_from_a_job_file(lab):
    file = lab.folder / "job.toml"
    file.write_text(
        "family = 'program'\ncommand = 'nauty-geng -cu 8 {part}/{parts}'\nparts = 7\n"
        "count = '>Z (\\d+) graphs'\nworkers = 1\n"
    )
    mpiexec = Path(sys.executable).with_name("mpiexec"), "-n", "2"
    assert lab.json("run", file, "--mpi", prefix=mpiexec)["result"]["count"] == CONNECTED_GRAPHS[8]


def test_a_failed_part_leaves_no_lines_and_the_call_resumes_without_redoing_others(tmp_path):
    mended, runs, file = tmp_path / "mended", tmp_path / "runs", tmp_path / "lines"
    program = script(
        tmp_path / "flaky",
        f"echo $1 >> {runs}; seq $1 4 399999\n"
        f"[ $1 != 2 -o -e {mended} ] || {{ echo out of luck >&2; exit 7; }}",
    )

    def run():
        options = {"parts": 4, "workers": 1, "state": tmp_path / "state", "listing": file}
        return treeswarm.run("program", f"{program} {{part}}", **options)

    with pytest.raises(treeswarm.FailedError, match=r"part 2 .* status 7.*: out of luck"):
        run()
    assert not any(int(line) % 4 == 2 for line in file.read_text().split())
    mended.touch()

    assert run() == {"count": 400_000}
    assert sorted(map(int, file.read_text().split())) == list(range(400_000))
    assert sorted(runs.read_text().split()) == ["0", "1", "2", "2", "3"]


def test_a_node_runs_only_its_own_copy_of_what_it_allows_and_remembers_it(lab):
    note = lab.folder / "note"
    text = f'echo "$0" >> {note}; echo $1'
    own, theirs = (script(lab.folder / place / "count", text) for place in ("own", "theirs"))
    other = script(lab.folder / "other" / "count", f"{text}; echo more")
    node = lab.node("a")
    done = lab.treeswarm("submit", *job_of(theirs, 3), "--state", node.state)
    assert f"--allow {theirs}" in done.stderr
    wait_for(lambda: f"--allow {theirs}" in node.log())
    node.stop()
    assert not note.exists()

    config = lab.folder / "node.toml"
    config.write_text(f"allow = ['{own}']\n")
    lab.node("a", "--config", config, "--workers", 0).stop()
    node = lab.node("a")
    assert node.result(done.stdout.strip())["result"] == {"count": 3}
    node.submit(*job_of(other, 3))
    wait_for(lambda: "is another build" in node.log())
    assert node.result(node.submit(*job_of(other, 3), "--any-build"))["result"] == {"count": 3}
    assert note.read_text().split() == [str(own)] * 6
    node.stop()

    node = lab.node("a", "--disallow", "count", "--workers", 0)
    assert "--allow" in lab.treeswarm("submit", *job_of(own, 2), "--state", node.state).stderr


@pytest.mark.slow
def test_pause_and_cancel_end_a_part_with_its_children_and_it_does_not_count(lab):
    note, go = lab.folder / "note", lab.folder / "go"
    program = script(
        lab.folder / "slow",
        f"echo line; [ -e {go} ] && exit; sleep 600 &\n"
        f"echo $$ $! $(nice) $(env | grep -c TREESWARM_INVITE) $(wc -c) > {note}; wait",
    )
    environment = lab.environment | {"TREESWARM_INVITE": "secret"}
    node = lab.node("a", "--allow", program, "--nice", 19, "--on-battery", env=environment)
    job = node.submit(*job_of(program, 2))
    for end in ("node", "pause"), ("cancel", job):
        shell, child, *surroundings = noted(note)
        assert surroundings == [19, 0, 0]
        node.command(*end)
        wait_for(lambda: has_ended(shell) and has_ended(child))  # noqa: B023
        node.command("node", "resume")
    go.touch()

    assert node.result(node.submit(*job_of(program, 2)))["result"] == {"count": 2}
    assert "skipping" not in node.log()


def test_what_a_failed_part_leaves_running_ends_with_its_job(lab):
    note = lab.folder / "note"
    program = script(lab.folder / "untidy", f"sleep 600 & echo $! > {note}; echo oops >&2; exit 1")
    node = lab.node("a", "--allow", program)
    job = node.submit(*job_of(program, 1))
    (child,) = noted(note)

    wait_for(lambda: has_ended(child))
    assert node.job(job)["reason"].endswith("its standard error ends: oops")


@pytest.mark.slow
def test_long_parts_are_listed_once_though_their_writer_is_killed(lab):
    note, file, lines = lab.folder / "note", lab.folder / "lines", 300_000
    program = script(  # No two runs of a part print in the same order.
        lab.folder / "long",
        f"seq $(($1 * {lines})) $(($1 * {lines} + {lines - 1})) | shuf\n"
        f"[ $1 != 3 -o -e {note}.once ] || {{ touch {note}.once; echo $$ > {note}; sleep 2; }}",
    )
    writer = lab.node("writer", "--workers", 0)
    lab.node("worker", "--allow", program, via=writer)
    job = writer.submit(*job_of(program, 5), "--list", file)
    noted(note)
    wait_for(lambda: file.stat().st_size)
    writer.kill()

    assert lab.node("writer", "--workers", 0).result(job)["result"] == {"count": 5 * lines}
    assert sorted(map(int, file.read_bytes().split())) == list(range(5 * lines))


LAZY = """
import treeswarm

class Lazy(treeswarm.LegacySearch):
    root = 0

    def search(self, node, budget):
        for number in range(node * 7_000, (node + 1) * 7_000):
            yield f"{number:01000}" if node % 2 == 0 else number
        return {0: [2, 1], 2: [4, 3]}.get(node, [])
"""


def test_a_legacy_search_may_yield_more_lines_than_fit_in_a_message(lab):
    source, file = lab.folder / "lazy.py", lab.folder / "lines"
    source.write_text(LAZY)

    assert lab.json("run", source, "--workers", 1, "--list", file)["result"]["count"] == 35_000
    assert sorted(map(int, file.read_bytes().splitlines())) == list(range(35_000))


def test_a_users_search_that_is_called_program_keeps_its_name(lab):
    source = lab.folder / "mine.py"
    source.write_text(LAZY.replace("Lazy", "Program"))
    node = lab.node("a", "--load", source, "--allow", "seq")

    assert node.result(node.submit(source))["result"]["count"] == 35_000
    assert node.result(node.submit("program", "seq 5", "--parts", 1))["result"] == {"count": 5}


def test_a_part_lists_far_more_than_any_process_holds(lab):
    size = 400 << 20
    command = f"head -c {size} /dev/zero"
    process = lab.spawn(
        "run", "program", command, "--parts", 1, "--workers", 1, "--list", os.devnull
    )
    most = 0
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = psutil.Process(process.pid), *psutil.Process(process.pid).children()
            most = max(most, *(each.memory_info().rss for each in family))
        time.sleep(0.05)
    assert process.out.read_text().endswith(": 1 line\n"), process.err.read_text()
    assert 0 < most < size / 2
