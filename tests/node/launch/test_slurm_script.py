"""The Slurm script, with stand-ins for srun and scontrol."""

import shlex
import subprocess
from pathlib import Path

import pytest

from tests.node.lab import ENDLESS_JOB, PATIENCE_S, TREESWARM

SCRIPT = Path(__file__).parents[3] / "configs" / "deploy" / "treeswarm.slurm"
REAL_RANK = f'while [ "$1" != treeswarm ]; do shift; done; shift; {shlex.join(TREESWARM)} "$@"'
SCONTROL = """case $1 in
show) echo "JobId=7 JobState=${JOB_STATE:-RUNNING}" ;;
*) [ -z "$REFUSE" ] && echo "$@" > requeued ;;
esac"""


def ranks_that(*lines, status):
    logging = "".join(f'echo {line} >> "$TREESWARM_ROUNDS"; ' for line in lines)
    return f"{logging}exit {status}"


STOPS = ranks_that("advanced", "stopped", "exit 3", status=3)
STALLS = ranks_that("stopped", "exit 3", status=3)


class BatchJob:
    def __init__(self, lab):
        self.folder, self.restarts = lab.folder, 0
        path = f"{lab.folder}:/usr/bin:/bin"
        self.environment = lab.environment | {"PATH": path, "SLURM_JOB_ID": "7"}
        self._install("scontrol", SCONTROL)

    def round(self, srun, *words, **variables):
        self._install("srun", srun)
        if self.restarts:
            variables["SLURM_RESTART_COUNT"] = str(self.restarts)
        self.restarts += 1
        done = subprocess.run(
            ["bash", SCRIPT, *map(str, words)],
            env=self.environment | variables,
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
            check=False,
        )
        request = self.folder / "requeued"
        done.requeued = request.exists() and request.read_text() == "requeue 7\n"
        request.unlink(missing_ok=True)
        return done

    def _install(self, name, body):
        (self.folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (self.folder / name).chmod(0o755)


@pytest.fixture
def batch(lab):
    return BatchJob(lab)


@pytest.mark.parametrize(
    ("lines", "srun_status", "status", "requeued"),
    [
        pytest.param(["exit 0"], 0, 0, False, id="done"),
        pytest.param(["stopped", "exit 3"], 3, 3, True, id="stopped"),
        pytest.param(["unsaved", "exit 3"], 3, 3, False, id="stopped with no checkpoint"),
        pytest.param(["stopped", "exit 0"], 0, 0, True, id="unknown"),
        pytest.param(["stopped", "exit 10"], 10, 10, True, id="maxsat stopped"),
        pytest.param(["exit 10"], 10, 10, False, id="sat done"),
        pytest.param(["exit 20"], 137, 20, False, id="done, and the last rank killed"),
        pytest.param(["exit 2"], 137, 2, False, id="bad input, and the last rank killed"),
        pytest.param([], 137, 137, True, id="killed"),
        pytest.param(["unsaved"], 137, 137, False, id="killed with no checkpoint"),
        pytest.param(["advanced"], 253, 253, False, id="out of memory"),
        pytest.param(["stopped", "exit 3"], 253, 253, False, id="another rank out of memory"),
        pytest.param([], 1, 1, False, id="not launched"),
    ],
)
def test_only_a_job_that_can_go_on_is_requeued(batch, lines, srun_status, status, requeued):
    batch.round(STOPS)

    done = batch.round(ranks_that(*lines, status=srun_status))

    assert (done.returncode, done.requeued) == (status, requeued)
    assert ("out of memory" in done.stderr) == (status == 253)


def test_the_ranks_are_unbound_and_get_the_users_words_last(batch):
    words = batch.round("printf '%s\\n' \"$@\"", "program", "--", "a b").stdout.splitlines()

    assert "--cpu-bind=none" in words[: words.index("treeswarm")]
    assert words[-3:] == ["program", "--", "a b"]


@pytest.mark.parametrize(
    ("srun", "state"), [(f"kill -TERM $PPID; {STOPS}", "RUNNING"), (STOPS, "COMPLETING")]
)
def test_a_job_that_slurm_has_ended_is_not_revived(batch, srun, state):
    done = batch.round(srun, JOB_STATE=state)

    assert not done.requeued
    assert "Slurm has ended round 1" in done.stderr


def test_three_rounds_in_a_row_without_progress_end_the_job(batch):
    rounds = [batch.round(srun) for srun in (STALLS, STALLS, STOPS, STALLS, "exit 137", STALLS)]

    assert [done.requeued for done in rounds] == [True] * 5 + [False]
    assert "3 rounds in a row have saved no progress" in rounds[-1].stderr


def test_the_last_round_says_that_it_is_the_last(batch):
    batch.restarts = 98

    before, last = batch.round(STOPS), batch.round(STOPS)

    assert (before.requeued, last.requeued) == (True, False)
    assert "Round 100 is the last" in last.stderr


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"REFUSE": "yes"}, "scontrol has failed"),
        ({"MAX_ROUNDS": "many"}, "MAX_ROUNDS must be a whole number"),
        ({"SLURM_JOB_ID": ""}, "with sbatch"),
    ],
)
def test_what_is_in_the_way_is_named(batch, variables, cause):
    done = batch.round(STOPS, **variables)

    assert (done.returncode != 0, done.requeued) == (True, False)
    assert cause in done.stderr


def test_fresh_in_a_job_file_is_applied_once(batch):
    (batch.folder / "job.toml").write_text('family = "langford"\nn = 28\nfresh = true')

    first, second = (batch.round(REAL_RANK, "job.toml", "--time-limit", 0.01) for _ in range(2))

    assert (first.requeued, second.requeued) == (True, True)
    assert ("resuming" in first.stderr, "resuming" in second.stderr) == (False, True)


@pytest.mark.slow
def test_fresh_waits_for_the_first_round_that_starts_and_applies_to_each_submission(batch):
    def resumes(srun=REAL_RANK):
        return "resuming" in batch.round(srun, *ENDLESS_JOB, "--fresh", "--time-limit", 0.1).stderr

    assert [resumes(), resumes()] == [False, True]
    batch.restarts = 0
    assert [resumes("exit 137"), resumes(), resumes()] == [False, False, True]


@pytest.mark.slow
def test_a_round_that_searches_nothing_has_stalled(batch):
    stuck = "from treeswarm.kernels.engine.cursor import Cursor; import time; "
    stuck += "Cursor.advance = lambda *_, **__: time.sleep(600); "
    stuck += "from treeswarm.node.cli import main; main()"
    srun = REAL_RANK.replace("-m treeswarm", f"-c {shlex.quote(stuck)}")

    done = batch.round(srun, *ENDLESS_JOB, "--time-limit", 0.1, MAX_STALLED_ROUNDS="1")

    assert (done.returncode, done.requeued) == (3, False)
    assert "saved no progress" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "holes", "status", "requeued"),
    [
        ("sat", 2, 20, False),
        ("sat", 20, 0, True),
        ("maxsat", 2, 30, False),
        ("maxsat", 20, 10, True),
    ],
)
def test_a_competition_run_is_requeued_until_it_is_done(batch, family, holes, status, requeued):
    pigeons = [range(first, first + holes) for first in range(1, holes * (holes + 1), holes)]
    clauses = [*pigeons]
    for hole in zip(*pigeons, strict=True):
        clauses += [(-one, -other) for one in hole for other in hole if one < other]
    lines = [f"p cnf {pigeons[-1][-1]} {len(clauses)}"]
    lines += [" ".join(map(str, [*clause, 0])) for clause in clauses]
    (batch.folder / "pigeons.cnf").write_text("\n".join(lines))
    limit = ("--time-limit", 2) if requeued else ()

    done = batch.round(REAL_RANK, family, "pigeons.cnf", "--competition", *limit)

    assert (done.returncode, done.requeued) == (status, requeued)
