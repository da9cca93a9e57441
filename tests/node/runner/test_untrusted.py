"""What the node takes from a confined runner's pipes."""

import contextlib
import io
import logging
import os
import sys

import pytest

from treeswarm.node.runner import messages, untrusted
from treeswarm.node.system import quotas
from treeswarm.node.system.file_lines import FileLines, take_from_runner
from treeswarm.p2p import codec
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.records import SkipReason

JOB = "0123456789abcdef"


@pytest.fixture(autouse=True)
def five_log_lines(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "treeswarm")
    monkeypatch.setattr(untrusted, "_LOG_LINES", untrusted.TokenBucket(1e-9, 5))


def heard(*answers):
    frames = (each if isinstance(each, bytes) else messages.framed(each) for each in answers)
    found = []
    with contextlib.suppress(EOFError):
        for answer in untrusted.answers_in(io.BytesIO(b"".join(frames))):
            found.append(answer)
    return found


def reported(**fields):
    return messages.Reported(Report(0, JOB, None, **fields))


def test_its_words_are_short_and_cannot_control_a_terminal():
    words = "\x1b[2J\nerror: " * 40
    logged, refused, report = heard(
        messages.Logged(logging.CRITICAL, words * 100),
        messages.Refused(1, words * 100),
        reported(skip_reason=SkipReason(words)),
    )
    (printed,) = untrusted.printed_in(io.BytesIO(b"\x1b[2J\xff\r\n"))
    for text in (logged.text, refused.reason, report.report.skip_reason.reason, printed.text):
        assert text.isprintable() and r"\x1b[2J" in text and len(text) < 1100
    assert logged.level == logging.WARNING


def test_a_flood_of_lines_is_dropped_and_other_answers_still_come():
    flood = [messages.Logged(logging.INFO, "again"), messages.Doubted(0)] * 100
    kinds = [type(each).__name__ for each in heard(*flood, messages.Heartbeat())]
    assert sorted(kinds) == ["Doubted", "Heartbeat", *["Logged"] * 5]
    assert not list(untrusted.printed_in(io.BytesIO(b"x" * 100_000)))


def test_a_bucket_lets_through_its_capacity_and_then_its_rate(monkeypatch):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    monkeypatch.setattr(untrusted, "time", clock := Clock())
    bucket = untrusted.TokenBucket(per_s=8, capacity=16)
    for _ in range(16 + 80):
        bucket.wait_for(1)
    assert clock.now == 10


def test_an_answer_that_would_swell_in_memory_is_refused():
    body = codec.pack(("Completed", 0, [{}] * 300_000, False))
    for frame in (messages.LENGTH.pack(len(body)) + body, messages.LENGTH.pack(2**24 + 1)):
        with pytest.raises(MalformedError):
            heard(frame)
    assert heard(large := reported(lines=bytes(6 << 20))) == [large]


@pytest.mark.parametrize(
    "fields",
    [
        {"nodes": 10**400},
        {"busy_s": 1e308},
        {"tree_hash": -1},
        {"kernel_version": "v" * 10_000},
        {"segment": Segment("1", "01", ())},
    ],
)
def test_a_report_that_no_worker_could_make_is_refused(fields):
    with pytest.raises(MalformedError):
        heard(reported(**fields))


@pytest.mark.skipif(sys.platform == "win32", reason="it makes links and pipes")
@pytest.mark.parametrize("name", ["../other", "{other}", "..", "", "link", "pipe", "up/other", 7])
def test_a_spool_is_only_ever_a_plain_file_in_the_scratch_folder(tmp_path, name):
    scratch, other = tmp_path / "scratch", tmp_path / "other"
    scratch.mkdir()
    other.write_text("kept")
    (scratch / "link").symlink_to(other)
    (scratch / "up").symlink_to(tmp_path)
    os.mkfifo(scratch / "pipe")

    with pytest.raises(ValueError, match="not a"):
        take_from_runner(scratch, name.format(other=other) if isinstance(name, str) else name)
    assert other.read_text() == "kept"


def test_spools_cannot_change_once_taken_nor_pass_the_cap_together(monkeypatch):
    monkeypatch.setenv(quotas.DISK_VARIABLE, "2")
    file = io.BytesIO(lines := b"a line\n" * 200_000)
    copy = untrusted.copy_of_spool(spool := FileLines(file))
    with pytest.raises(ValueError, match="too many lines"):
        untrusted.copy_of_spool(spool)
    file.truncate(0)
    assert copy[:] == lines
