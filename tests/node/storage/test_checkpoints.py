"""Checkpoints on a disk that is damaged, or full."""

import contextlib
import hashlib
import random

import pytest
from msgspec.structs import replace

from tests.node.lab import ENDLESS_JOB, LONG_COUNT, LONG_JOB
from tests.test_formats import V1
from treeswarm.kernels.families.langford.family import Langford
from treeswarm.node.errors import NodeError
from treeswarm.node.jobs.spec import family_of, spec_of
from treeswarm.node.storage import checkpoints
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.job import replica_of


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
            replica_of([update], family_of)


def test_a_later_format_is_refused_and_left_alone(tmp_path):
    (tmp_path / "job.checkpoint").write_bytes(sealed(b"\7", b"anything"))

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


def test_no_stored_job_keeps_a_node_from_starting_and_none_is_destroyed(lab):
    sound = checkpoints.decode((V1 / "miller.checkpoint").read_bytes())
    ruler = checkpoints.decode((V1 / "golomb.checkpoint").read_bytes())
    later = spec_of(Langford, Langford.make_problem(7)).id
    folder = lab.folder / "old" / "node"
    (folder / f"{'d' * 16}.checkpoint").mkdir(parents=True)
    contents = {
        sound.job: checkpoints.encode(sound),
        ruler.job: checkpoints.encode(replace(ruler, knowledge="no ruler")),
        later: sealed(b"\7", b"anything"),
        "a" * 16: checkpoints.encode(sound),
        "b" * 16: b"",
        "c" * 16: sealed(b"", b""),
    }
    for job, content in contents.items():
        (folder / f"{job}.checkpoint").write_bytes(content)

    node = lab.node("old", "--workers", 0)

    assert node.job(sound.job)["progress"] > 0
    warnings = [line for line in node.log().splitlines() if "warning" in line]
    for job in {*contents, "d" * 16} - {sound.job}:
        assert any(job in line for line in warnings)
    assert node.submit("langford", 7) == later
    assert "later treeswarm" in node.status()["save_error"]
    node.command("cancel", sound.job)  # The job that cannot be saved holds up no other.
    assert checkpoints.Checkpoints(folder).load(sound.job).control.state == "cancelled"
    node.stop()
    assert set(contents.values()) <= {p.read_bytes() for p in folder.iterdir() if p.is_file()}
