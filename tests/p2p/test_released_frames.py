"""A frame of every message of the first release reads as it did, and is written as it was."""

import zlib
from pathlib import Path

import pytest

from treeswarm.p2p import frames
from treeswarm.p2p.index import Range
from treeswarm.p2p.protocol.messages import (
    CancelSteal,
    Chunk,
    Fetch,
    GossipDigest,
    Grant,
    Heartbeat,
    NoWork,
    Piece,
    Receipt,
    StealRequest,
    Update,
)
from treeswarm.p2p.protocol.records import WorkItem

FRAMES = Path(__file__).parents[1] / "fixtures/v1/frames"
SENDER, JOB = "0123456789ab", "7bca52f3adb60b12"
KINDS = {
    "digest": GossipDigest,
    "update": Update,
    "steal-request": StealRequest,
    "no-work": NoWork,
    "grant": Grant,
    "grant-deflated": Grant,
    "heartbeat": Heartbeat,
    "cancel-steal": CancelSteal,
    "chunk": Chunk,
    "receipt": Receipt,
    "fetch": Fetch,
    "piece": Piece,
}


def read(name):
    return frames.decode((FRAMES / f"{name}.frame").read_bytes())[1]


def inflated(frame):
    """Another zlib may deflate the same bytes differently."""
    head, body = frame[: frames.HEADER_BYTES + 1], frame[frames.HEADER_BYTES + 1 :]
    return head + zlib.decompress(body) if head.endswith(frames.DEFLATED) else frame


@pytest.mark.parametrize("name", KINDS)
def test_a_frame_is_read_and_written_as_it_was(name):
    frame = (FRAMES / f"{name}.frame").read_bytes()
    sender, message = frames.decode(frame)
    assert (sender, type(message)) == (SENDER, KINDS[name])
    assert inflated(frames.encode(sender, message)) == inflated(frame)


def test_fields_keep_their_meaning():
    item = WorkItem(range=Range("01", "1"), tree_hash=123, worker=1, max_nodes=5000, max_depth=2)
    assert read("grant") == Grant(JOB, (item,))
    (job,) = read("update").jobs
    assert (job.spec.id, job.control.epoch, job.control.version) == (JOB, 3, 4)
    assert (job.control.options.priority, job.control.options.verify) == (2, 0.5)
    (stats,) = job.stats.values()
    assert (stats.nodes, stats.steals, stats.busy_s) == (2**70, 5, 1.5)
    assert (read("digest").state.workers, read("digest").state.version) == (4, 9)
