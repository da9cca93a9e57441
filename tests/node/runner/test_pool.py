"""The node's side of its runners: what it believes, whom it blames, and what it has completed."""

import io
import pickle
import time
from pathlib import Path

import pytest

from treeswarm.node.jobs import user_code
from treeswarm.node.jobs.spec import spec_of
from treeswarm.node.runner import handle, messages
from treeswarm.node.runner.crashes import Crashes
from treeswarm.node.runtime import Identity, Node
from treeswarm.node.system import aio
from treeswarm.p2p import codec
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.index import WHOLE, Range
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.effects import Assign
from treeswarm.p2p.protocol.records import Options, Schedule, Spec, WorkItem
from treeswarm.p2p.transports.base import NullTransport

JOB = "0123456789abcdef"
NEAR, FAR = Range(WHOLE.start, "1"), Range("1", WHOLE.end)


def framed(body):
    return io.BytesIO(messages.LENGTH.pack(len(body)) + body)


def test_a_report_crosses_the_pipe_whole():
    segment, spare = Segment(*NEAR, (2**200,)), (WorkItem(FAR, 5),)
    report = events.Report(1, JOB, FAR, True, segment, (1, b"a"), spare, 7, 0.5, tree_hash=9)
    answer = messages.Reported(report)

    assert messages.read_answer(io.BytesIO(messages.framed(answer))) == answer


@pytest.mark.parametrize(
    "pipe",
    [
        framed(pickle.dumps(messages.Heartbeat())),
        framed(codec.pack(("Reported", {"worker": "one", "job": JOB, "left": None}))),
        framed(codec.pack(("Reported", {"worker": 0, "job": JOB, "left": ("1", "01")}))),
        framed(codec.pack(("Reported", {"worker": 0, "job": JOB, "left": None, "nodes": -1}))),
        framed(codec.pack(("Opened", 1, ("no index",), True, ""))),
        io.BytesIO(b"\xff\xff\xff\xff"),
    ],
)
def test_an_answer_that_is_not_plain_valid_data_is_refused(pipe):
    with pytest.raises(MalformedError):
        messages.read_answer(pipe)


def test_a_range_is_blamed_for_three_deaths_with_no_real_progress_between():
    crashes = Crashes()
    assert [crashes.add(NEAR), crashes.add(FAR), crashes.add(NEAR)] == [False] * 3
    crashes.note_progress(Range("1", "11"), busy_s=60)  # Another worker's.
    crashes.note_progress(Range(WHOLE.start, "001"), busy_s=0.1)
    assert crashes.add(NEAR)

    crashes = Crashes()
    for _ in range(5):
        assert not crashes.add(NEAR)
        crashes.note_progress(Range(WHOLE.start, "001"), busy_s=20)
    assert not crashes


def test_a_slow_worker_is_vouched_for_only_while_its_runner_answers(monkeypatch):
    class Mute:
        def __init__(self, niceness, hear, on_end):
            self.send = lambda order: None

    monkeypatch.setattr(handle, "ChildProcess", Mute)

    async def reports():
        runner, now = handle.RunnerHandle(True, False, 0, None), time.monotonic()
        kernel = handle.OpenKernel(0, Spec("slow", 1, b""), Schedule())
        runner.search(kernel, Assign(3, kernel.spec.id, WorkItem(FAR), Options()))
        assert not list(runner.slow_reports(now + 5))
        assert not list(runner.slow_reports(now + 60))
        runner._heard_at = now + 55
        assert list(runner.slow_reports(now + 60)) == [events.Report(3, kernel.spec.id, FAR)]

    aio.run(reports())


@pytest.mark.parametrize(("path", "shown"), [((0, 0, 1, 1), "number 3"), ((0, 0, 1, 0), False)])
def test_a_released_witness_is_shown_only_once_a_runner_has_replayed_it(path, shown):
    families = user_code.load_file(Path(__file__).with_name("searches.py"))
    (kind,) = (each for each in families if each.name == "sevenths")
    spec = spec_of(kind, kind.make_problem(4, goal="first"))

    async def answer():
        node = Node(Identity("a", "a", 1, is_lasting=True), NullTransport())
        node.start()
        node.handle(events.Submitted(spec, Options(), ((0, path), (bytes(16),))))
        job = node.peer.jobs[spec.id]
        assert "solution" not in job.rules.answer(0, job.knowledge)
        await node.complete(job.id)
        await node.close()
        return job.status == "done" and job.rules.answer(job.ledger.root, job.knowledge)["solution"]

    assert aio.run(answer()) == shown
