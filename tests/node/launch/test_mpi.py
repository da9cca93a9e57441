"""`treeswarm run --mpi`, under a real mpiexec."""

import json
import signal
import sys
from pathlib import Path

import psutil
import pytest

from tests.node.lab import ENDLESS_JOB, LANGFORD, LONG_COUNT, LONG_JOB, TREESWARM, wait_for
from treeswarm.node.storage import checkpoints
from treeswarm.node.system.host import allowed_cores, deal_cores, usable_cores

MPIEXEC = Path(sys.executable).with_name("mpiexec")
SMALL_JOB = ("langford", 11, "--method", "miller")


def ranks(count, *options):
    return (MPIEXEC, *options, "-n", str(count))


def after(code):
    """treeswarm, in a process that first runs some code."""
    return [sys.executable, "-c", f"{code}\nfrom treeswarm.node.cli import main\nmain()"]


def rank_process(launcher, rank):
    processes = psutil.Process(launcher.pid).children(recursive=True)
    return next(p for p in processes if p.environ().get("PMI_RANK") == str(rank))


def status_of(lab, state):
    done = lab.treeswarm("status", "--state", state, "--json")
    return json.loads(done.stdout) if done.returncode == 0 else {"peers": [], "jobs": []}


def all_searching(lab, state, count):
    def peers():
        found = status_of(lab, state)["peers"]
        return found if [peer["state"] for peer in found] == ["working"] * count else None

    return wait_for(peers)


def saved(state):
    (subdir,) = state.glob("runs/*")
    return checkpoints.Checkpoints(subdir).load(subdir.name)


def test_every_rank_searches_and_one_prints(lab):
    outcome = lab.json("run", "langford", 16, "--mpi", prefix=ranks(4))

    assert outcome["result"] == {"count": LANGFORD[16]}
    assert [peer["nodes"] > 0 for peer in outcome["stats"]["peers"]] == [True] * 4


def test_without_a_launcher_there_is_one_rank(lab):
    assert lab.json("run", *SMALL_JOB, "--mpi")["result"] == {"count": LANGFORD[11]}


def test_only_rank_0_reads_the_input(lab):
    job = lab.folder / "job.toml"
    job.write_text('family = "golomb"\nmarks = 9\nmpi = true')
    lead = (*ranks(1), *TREESWARM, "run", job, "--mpi", "--json", ":", "-n", "2")

    done = lab.treeswarm("run", "missing.toml", "--mpi", prefix=lead)

    assert json.loads(done.stdout)["result"]["length"] == 44  # OEIS A003022


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["langford", 33], "at most 32"),
        (["missing.toml"], "No such file"),
        (["langford", 7, "--peers", 2], "--mpi and --peers"),
        (["langford", 7, "--state", "/dev/null/state"], "cannot keep state"),
        (["langford", 16, "--method", "miller", "--schedule", "modulo", "--depth", 8], "tasks"),
    ],
)
def test_bad_input_ends_all_ranks_with_one_message(lab, words, cause):
    done = lab.treeswarm("run", *words, "--mpi", prefix=ranks(3))

    (line,) = [line for line in done.stderr.splitlines() if "compiling" not in line]
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in line


def test_a_job_file_alone_cannot_turn_mpi_on(lab):
    (lab.folder / "job.toml").write_text('family = "langford"\nn = 7\nmpi = true')

    assert "give --mpi" in lab.refusal("run", lab.folder / "job.toml")


def test_without_mpi4py_the_message_says_what_to_install(lab):
    run = lab.spawn(
        "run", *SMALL_JOB, "--mpi", program=after("import sys; sys.modules['mpi4py'] = None")
    )

    assert run.wait(60) == 1
    (line,) = run.err.read_text().splitlines()
    assert "pip install mpi4py" in line


def test_a_launcher_of_another_mpi_is_noticed(lab):
    lab.environment["SLURM_STEP_NUM_TASKS"] = "4"

    assert "each is alone" in lab.refusal("run", *SMALL_JOB, "--mpi", status=1)


@pytest.mark.parametrize(
    ("target", "how"), [("launcher", signal.SIGTERM), (0, signal.SIGINT), (2, signal.SIGTERM)]
)
def test_a_signal_to_any_rank_saves_the_progress_of_all(lab, target, how):
    state = lab.folder / "state"
    run = lab.spawn("run", *ENDLESS_JOB, "--mpi", "--state", state, "--json", prefix=ranks(3))
    peers = all_searching(lab, state, 3)
    assert sum(peer["workers"] for peer in peers) == max(3, usable_cores())

    (run if target == "launcher" else rank_process(run, target)).send_signal(how)

    assert run.wait(60) == 3
    assert json.loads(run.out.read_text())["status"] == "stopped"
    update = saved(state)
    assert [stats.nodes > 0 for stats in update.stats.values()] == [True] * 3
    assert sum(map(len, update.ledgers_by_author.values())) >= 3


@pytest.mark.slow
def test_a_job_moves_between_zeromq_and_any_number_of_ranks(lab):
    command = ("run", *LONG_JOB, "--state", lab.folder / "state")
    briefly = ("--time-limit", 0.15)

    first = lab.json(*command, *briefly, "--peers", 2, status=3)
    second = lab.json(*command, *briefly, "--mpi", prefix=ranks(3), status=3)
    third = lab.json(*command, *briefly, "--mpi", prefix=ranks(2), status=3)
    last = lab.json(*command, "--peers", 2)

    assert 0 < first["stats"]["nodes"] < second["stats"]["nodes"] < third["stats"]["nodes"]
    assert last["result"] == {"count": LONG_COUNT}


def test_a_job_that_loses_a_rank_resumes_from_its_checkpoint(lab):
    state = lab.folder / "state"
    command = ("run", *LONG_JOB, "--mpi", "--state", state)
    slowly = after(
        "import time; from treeswarm.kernels.engine.cursor import Cursor\n"
        "from treeswarm.node.storage import checkpoints\n"
        "advance, checkpoints.EVERY_S = Cursor.advance, 0.1\n"
        "Cursor.advance = lambda *args, **more: time.sleep(0.1) or advance(*args, **more)"
    )
    run = lab.spawn(*command, prefix=ranks(3), program=slowly)
    wait_for(lambda: list(state.glob("runs/*/*.checkpoint")) and saved(state).ledgers_by_author)

    rank_process(run, 1).kill()

    assert run.wait(60) != 0
    done = lab.treeswarm(*command, "--json", prefix=ranks(2))
    assert "resuming" in done.stderr
    assert json.loads(done.stdout)["result"] == {"count": LONG_COUNT}


@pytest.mark.parametrize("rank", [0, 1])
def test_an_unexpected_error_on_one_rank_ends_them_all(lab, rank):
    broken = after(
        "import os; from treeswarm.node.runtime import Node\n"
        f"if os.environ['PMI_RANK'] == '{rank}': Node.stop_on_signals = None"
    )

    run = lab.spawn("run", *ENDLESS_JOB, "--mpi", prefix=ranks(3), program=broken)

    assert run.wait(60) == 1


@pytest.mark.parametrize("cache", ["cold", "/dev/null/unwritable"])
def test_ranks_start_cleanly_on_a_shared_cache(lab, cache):
    lab.environment["TREESWARM_CACHE"] = str(lab.folder / cache)

    done = lab.treeswarm("run", *SMALL_JOB, "--mpi", "--json", prefix=ranks(2))

    assert json.loads(done.stdout)["result"] == {"count": LANGFORD[11]}
    assert done.returncode == 0
    assert all("compiling" in line or "%" in line for line in done.stderr.splitlines())


def test_a_signal_while_the_ranks_compile_stops_them_cleanly(lab):
    lab.environment["TREESWARM_CACHE"] = str(lab.folder / "cold")
    run = lab.spawn("run", *ENDLESS_JOB, "--mpi", "--json", prefix=ranks(3))
    wait_for(lambda: "compiling" in run.err.read_text())

    run.terminate()

    assert run.wait(60) == 3
    assert json.loads(run.out.read_text())["status"] == "stopped"


@pytest.mark.skipif(len(allowed_cores()) < 2, reason="needs a core for each rank")
def test_a_rank_that_is_bound_to_a_core_has_one_worker(lab):
    state, bound = lab.folder / "state", ranks(1, "-bind-to", "hwthread")
    run = lab.spawn("run", *ENDLESS_JOB, "--mpi", "--state", state, prefix=bound)

    assert [peer["workers"] for peer in all_searching(lab, state, 1)] == [1]

    run.terminate()
    assert run.wait(60) == 3


@pytest.mark.parametrize(
    ("allowed", "most", "workers"),
    [
        ([range(8)] * 3, 8, [3, 3, 2]),
        ([range(2)] * 3, 2, [1, 1, 1]),
        ([range(4), range(4, 8)], 8, [4, 4]),
        ([range(4), range(4, 8)] * 2, 8, [2, 2, 2, 2]),
        ([range(8), range(2)], 8, [6, 2]),
        ([range(64)] * 2, 6, [3, 3]),
    ],
)
def test_ranks_on_a_host_share_its_cores(allowed, most, workers):
    assert deal_cores(allowed, most) == workers
