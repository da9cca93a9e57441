"""`treeswarm run`."""

import json
import signal
from pathlib import Path

import psutil
import pytest

from tests.node.lab import ENDLESS_JOB, LANGFORD, LONG_COUNT, LONG_JOB, wait_for

CONFIGS = Path(__file__).parents[3] / "configs"


def test_three_peer_processes_share_a_count(lab):
    outcome = lab.json("run", CONFIGS / "langford-16.toml")

    assert (outcome["status"], outcome["progress"]) == ("done", 1)
    assert outcome["result"] == {"count": LANGFORD[16]}
    assert len(outcome["stats"]["peers"]) == 3
    assert outcome["stats"]["steals"] >= 2
    assert not list(lab.folder.glob("home/**/*.checkpoint"))


def test_options_may_come_before_the_family_and_the_answer_reads_well(lab):
    done = lab.treeswarm("run", "--workers", 3, "langford", 11, "--method", "miller")

    assert (done.returncode, done.stdout) == (0, "L(2,11) = 17,792\n")


def test_a_time_limit_keeps_the_progress_for_the_same_command(lab):
    stopped = lab.json("run", *LONG_JOB, "--workers", 1, "--time-limit", 0.2, status=3)
    assert stopped["status"] == "stopped"
    assert 0 < stopped["progress"] < 1

    done = lab.treeswarm("run", *LONG_JOB, "--peers", 2, "--json")

    assert "resuming" in done.stderr
    assert json.loads(done.stdout)["result"] == {"count": LONG_COUNT}


def test_a_finished_run_is_kept_where_asked_until_fresh(lab):
    command = ("run", "langford", 7, "--state", lab.folder / "state")
    lab.json(*command)

    assert "had finished" in lab.treeswarm(*command).stderr
    assert "had finished" not in lab.treeswarm(*command, "--fresh").stderr


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_no_process_behind(lab, how):
    state = lab.folder / "state"
    run = lab.spawn("run", *ENDLESS_JOB, "--peers", 3, "--state", state, "--json")
    wait_for(lambda: list(state.glob("runs/*/*.checkpoint")))
    children = psutil.Process(run.pid).children()
    assert len(children) == 2

    run.send_signal(how)

    assert run.wait(30) == (-how if how == signal.SIGKILL else 3)
    wait_for(lambda: all(not c.is_running() or c.status() == "zombie" for c in children), 30)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["langford", "seven"], "integer"),
        (["langford"], "Missing argument"),
        (["langford", 33], "at most 32"),
        (["langfrod", 7], "`langford`"),
        (["langford", 7, "--worker", 2], "--workers"),
        (["langford", 7, "--workers", 0], "--workers"),
        (["langford", 7, "--time-limit", "soon"], "15m"),
        (["missing.toml"], "missing.toml: No such file"),
        (["langford", 7, "--state", "/dev/null/state"], "cannot keep state"),
    ],
)
def test_bad_arguments_get_one_message(lab, words, cause):
    assert cause in lab.refusal("run", *words)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('family = "langford"\nn = ', "not valid TOML"),
        ("n = 7", "needs a line"),
        ('family = "langford"', "`n` is missing"),
        ('family = "langford"\n\nn = 0', "line 3: n must be at least 1"),
        ('family = "langford"\nn = "7"', "line 2: n must be a whole number"),
        ('family = "langford"\nn = 7\nskolen = true', "line 3: unknown key `skolen`. Did you mean"),
        ('family = "langford"\nn = 7\npeers = 0', "line 3: peers must be between"),
        ('version = 2\nfamily = "langford"\nn = 7', "later treeswarm"),
        ("n = " + "[" * 5000, "nested too deeply"),
    ],
)
def test_bad_job_files_get_one_message(lab, text, cause):
    (lab.folder / "job.toml").write_text(text)

    assert cause in lab.refusal("run", lab.folder / "job.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_job_file_reads_the_same_however_it_was_saved(lab, encoding):
    text = '\r\n# é\r\nFamily\t= "Langford"\r\n\r\nN = 7\r\nTime-Limit = "1h"\r\npriority = 2'
    (lab.folder / "job.toml").write_bytes(text.encode(encoding))

    assert lab.json("run", lab.folder / "job.toml")["result"] == {"count": LANGFORD[7]}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_an_answer_that_cannot_be_printed_is_kept(lab):
    with Path("/dev/full").open("wb") as full:
        assert lab.spawn("run", "langford", 7, "--json", stdout=full).wait(120) == 1

    assert "had finished" in lab.treeswarm("run", "langford", 7).stderr
