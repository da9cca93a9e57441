"""Checkpoints on a disk that is damaged, or full."""

import contextlib
import hashlib
import random
import sys

import psutil
import pytest
from msgspec.structs import replace

from tests.node.lab import ENDLESS_JOB, LONG_COUNT, LONG_JOB, wait_for
from treeswarm.node.errors import NodeError
from treeswarm.node.jobs.spec import family_of
from treeswarm.node.storage import checkpoints
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.job import Job


def stopped_run(lab, *job):
    state = lab.folder / "state"
    lab.json("run", *job, "--workers", 1, "--time-limit", 0.1, "--state", state, status=3)
    (newest,) = state.glob("runs/*/*.checkpoint")
    return state, newest


def sealed(version, body):
    return checkpoints.MAGIC + version + hashlib.sha256(version + body).digest() + body


def test_a_damaged_checkpoint_falls_back_to_the_one_before_and_says_so(lab):
    stopped_run(lab, *LONG_JOB)
    state, newest = stopped_run(lab, *LONG_JOB)
    newest.write_bytes(newest.read_bytes()[:-1])

    done = lab.treeswarm("run", *LONG_JOB, "--state", state)

    assert "using the checkpoint before it" in done.stderr
    assert "resuming" in done.stderr
    assert f"{LONG_COUNT:,}" in done.stdout


def test_every_flipped_bit_is_noticed_and_fuzzed_content_does_no_harm(lab):
    content, rng = stopped_run(lab, *ENDLESS_JOB)[1].read_bytes(), random.Random(1)
    for at in range(len(content)):
        flipped = bytearray(content)
        flipped[at] ^= 1 << rng.randrange(8)
        with pytest.raises(MalformedError):
            checkpoints.decode(bytes(flipped))
    for _ in range(5_000):
        body = bytearray(content[len(sealed(b"\1", b"")) :])
        body[rng.randrange(len(body))] = rng.randrange(256)
        with contextlib.suppress(MalformedError):
            update = checkpoints.decode(sealed(b"\1", bytes(body)))
            Job(update.spec, update.control, family_of).merge(update)


def test_a_later_format_is_refused_and_left_alone(tmp_path):
    (tmp_path / "job.checkpoint").write_bytes(sealed(b"\2", b"anything"))

    with pytest.raises(NodeError, match="upgrade"):
        checkpoints.Checkpoints(tmp_path).load("job")


def test_a_node_keeps_the_checkpoint_of_a_job_that_it_cannot_read(lab):
    update = checkpoints.decode(stopped_run(lab, *ENDLESS_JOB)[1].read_bytes())
    spec = replace(update.spec, tree_version=99)
    content = checkpoints.encode(replace(update, job=spec.id, spec=spec))
    path = lab.folder / "old" / "node" / f"{spec.id}.checkpoint"
    path.parent.mkdir(parents=True)
    path.write_bytes(content)

    node = lab.node("old")
    assert "upgrade treeswarm here" in node.job(spec.id)["reason"]
    node.command("cancel", spec.id)
    node.command("node", "stop")

    assert path.read_bytes() == content


@pytest.mark.skipif(sys.platform != "linux", reason="limits a running process")
def test_a_full_disk_is_reported_and_the_search_goes_on(lab):
    node = lab.node("full")
    process = psutil.Process(node.process.pid)
    room = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (0, room[1]))

    job = node.submit("langford", 7)
    assert node.result(job)["result"] == {"count": 26}
    assert "progress is not being saved" in node.command("status")

    process.rlimit(psutil.RLIMIT_FSIZE, room)
    wait_for(lambda: node.saved(job) and not node.status()["save_error"])
