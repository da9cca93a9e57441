"""The Slurm script under a real Slurm: `make test-slurm`."""

import json
import os
import sys

import pytest

from tests.node.lab import ENDLESS_JOB, LANGFORD, wait_for
from tests.node.launch.slurm_cluster import Cluster
from tests.node.launch.test_slurm_script import SCRIPT

pytestmark = pytest.mark.slurm

# While the file `slowly` exists, a short job outlasts any number of rounds.
TREESWARM = f"""#!{sys.executable}
import os, time
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.node.cli import main

if os.path.exists("slowly"):
    advance = Cursor.advance
    Cursor.advance = lambda *args, **more: time.sleep(0.5) or advance(*args, **more)
with open("cores", "a") as file:
    print(len(os.sched_getaffinity(0)), file=file)
with open("pid-of-rank-" + os.environ.get("SLURM_PROCID", "none"), "w") as file:
    file.write(str(os.getpid()))
main()
"""


@pytest.fixture
def cluster(tmp_path):
    assert os.geteuid() == 0, "Slurm's daemons need root"
    (tmp_path / "treeswarm").write_text(TREESWARM)
    (tmp_path / "treeswarm").chmod(0o755)
    (tmp_path / "slowly").touch()
    cluster = Cluster(tmp_path)
    try:
        cluster.wait_until_up()
        yield cluster
    finally:
        cluster.close()


class BatchJob:
    def __init__(self, cluster, *words):
        self.cluster = cluster
        self.id = cluster.run("sbatch", "--parsable", "--nodes=2", "-e", "%j.err", SCRIPT, *words)

    def text(self, name):
        path = self.cluster.folder / name.format(self.id)
        return path.read_text() if path.exists() else ""

    def wait_until_advanced(self, number):
        wait_for(lambda: "advanced" in self.text("slurm-{}.rounds").partition(f"round {number}")[2])

    def wait_until(self, state):
        wait_for(lambda: self.cluster.job(self.id)["JobState"] == state)
        return self.cluster.job(self.id)


def test_a_job_outlives_its_time_limit_preemption_and_a_failed_node(cluster):
    job = BatchJob(cluster, "langford", 16, "--fresh", "--json")

    job.wait_until_advanced(1)
    cluster.run("scontrol", "update", f"JobId={job.id}", "TimeLimit=2")  # The signal is now due.
    job.wait_until("PENDING")
    cluster.run("scontrol", "update", f"JobId={job.id}", "TimeLimit=60")

    job.wait_until_advanced(2)
    cluster.run("sbatch", "--partition=urgent", "--nodes=2", "--exclusive", "--wrap=true")

    job.wait_until_advanced(3)
    (cluster.folder / "slowly").unlink()
    cluster.run("scontrol", "update", "NodeName=n2", "State=DOWN", "Reason=test")
    cluster.run("scontrol", "update", "NodeName=n2", "State=RESUME")

    assert job.wait_until("COMPLETED")["Restarts"] == "3"
    first, *_, last = map(json.loads, job.text("slurm-{}.out").splitlines())
    assert (first["status"], last["result"]) == ("stopped", {"count": LANGFORD[16]})
    assert job.text("{}.err").count("resuming from the checkpoint") == 3
    assert job.text("{}.err").count("requeueing") == 1  # Slurm did the other two itself.
    assert job.text("cores").split() == [str(len(os.sched_getaffinity(0)))] * 8


def test_a_job_is_requeued_when_a_rank_is_killed_but_not_when_it_is_cancelled(cluster):
    job = BatchJob(cluster, *ENDLESS_JOB, "--fresh")
    job.wait_until_advanced(1)
    cluster.run("sh", "-c", "kill -KILL $(cat pid-of-rank-1)")
    job.wait_until_advanced(2)

    cluster.run("scancel", job.id)

    assert job.wait_until("CANCELLED")["Restarts"] == "1"
    assert "resuming from the checkpoint" in job.text("{}.err")
    assert "the progress is kept" in job.text("{}.err")
    assert "Slurm has ended round 2" in job.text("{}.err")


def test_bad_input_is_not_requeued(cluster):
    ended = BatchJob(cluster, "langford", 33).wait_until("FAILED")

    assert (ended["ExitCode"], ended["Restarts"]) == ("2:0", "0")


def test_a_batch_job_works_for_a_lab_until_its_time_limit(cluster):
    def at_the_lab(*words):
        return cluster.run("treeswarm", *words, "--state", "lab")

    (cluster.folder / "slowly").unlink()
    at_the_lab("node", "start", "--workers", 0, "--detach")
    (cluster.folder / "invite.txt").write_text(at_the_lab("node", "invite"))
    search = at_the_lab("submit", "langford", 12)
    join = "srun --cpu-bind=none treeswarm node join invite.txt --time-limit 20 --nice 0"

    cluster.run("sbatch", "--wait", "--exclusive", f"--wrap={join} --state batch")

    assert json.loads(at_the_lab("result", search, "--json"))["result"] == {"count": LANGFORD[12]}
