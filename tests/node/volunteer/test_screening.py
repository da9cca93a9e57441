"""A volunteer's node, and a scripted member that sends it what no real one would."""

import asyncio
import logging
import random
import sys
import threading

import pytest
from msgspec.structs import replace

from tests.node.lab import LANGFORD, PATIENCE_S
from treeswarm.kernels.families.golomb.family import Golomb
from treeswarm.kernels.families.langford.family import Langford
from treeswarm.kernels.registry import family_named
from treeswarm.node.availability.monitor import AvailabilityMonitor
from treeswarm.node.availability.policy import Rules
from treeswarm.node.cli.status_view import status_lines
from treeswarm.node.consent import Consent
from treeswarm.node.jobs.spec import spec_of
from treeswarm.node.launch import join
from treeswarm.node.monitoring.logs import Recent
from treeswarm.node.runner.open_jobs import OpenJobs
from treeswarm.node.runner.pool import RunnerPool
from treeswarm.node.storage.json_file import Keeper
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.node.system import aio
from treeswarm.node.volunteer import refusals, screening
from treeswarm.node.volunteer.runtime import VolunteerNode
from treeswarm.node.volunteer.service import OwnerService
from treeswarm.p2p import codec
from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.protocol import volunteer_messages as wire
from treeswarm.p2p.protocol.loans import Loan, Terms
from treeswarm.p2p.protocol.volunteers.borrower import Borrower
from treeswarm.p2p.transports.invite import new_volunteer_invite

GOLOMB = spec_of(Golomb, Golomb.make_problem(5))
INVITE = new_volunteer_invite(bytes(20), ("127.0.0.1:1",), "\rlabel", 0)
LENDER = "0123456789ab"


class ScriptedMember:
    """It stands in for the link, and answers each request as a member with one job would."""

    def __init__(self, spec, **card):
        self.package = codec.pack(wire.Package(spec, "", b""))
        digest, size = codec.fingerprint(self.package), len(self.package)
        self.card = replace(wire.JobCard(spec.id, spec.family, "a job", 0.25, digest, size), **card)
        self.name, self.requests, self.loans, self.link = "member", [], {}, 0

    def start(self, deliver, on_close):
        self.deliver = deliver

    async def close(self):
        pass

    def send(self, link, addresses, frame):
        self.link = link
        self.requests.append(request := wire.decode_request(frame))
        if isinstance(request, wire.FetchPackage):
            self.say(wire.PackagePiece(request.job, 0, self.package))
            return
        if isinstance(request, wire.Return):
            self.loans.pop(request.number, None)
        self.say(self.offer())

    def offer(self):
        loans = tuple(self.loans.values())
        return wire.Offer(LENDER, self.name, (self.card,), tuple(self.loans), loans, 7200.0, 1.0)

    def lend(self, number, knowledge=None):
        self.loans[number] = Loan(number, self.card.job, WHOLE, Terms(knowledge, 1000, 10**9))
        self.say(self.offer())

    def say(self, reply):
        asyncio.get_running_loop().call_soon(self.deliver, self.link, wire.encode(reply))

    def heard(self, kind):
        return [each for each in self.requests if isinstance(each, kind)]


@pytest.fixture
def play(tmp_path):
    def play(member, script):
        async def session():
            borrower = Borrower(bytes(16), "desk", 1, [("127.0.0.1:1",)], random.Random(0))
            node = VolunteerNode(borrower, member, StateFolder(tmp_path), 0, Consent.NONE)
            node.start()
            try:
                return await script(node)
            finally:
                await node.close()

        return aio.run(session())

    return play


@pytest.fixture
def kernels(monkeypatch):
    """The specs that reach a kernel. None is built."""
    opened = []

    async def open_job(self, spec, *_):
        opened.append(spec)

    monkeypatch.setattr(OpenJobs, "open", open_job)
    return opened


async def settled(node):
    def jobs():
        return [e for e in node.borrower.jobs.values() if e.is_ready or e.skip_reason]

    assert await node.until(lambda: bool(jobs()), PATIENCE_S)
    return jobs()[0]


def a_program():
    family = family_named("program")
    return spec_of(family, family.make_problem(f"{sys.executable} -c {{part}}/{{parts}}", parts=2))


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (a_program(), "never runs a program"),
        (replace(GOLOMB, listing="somewhere"), "no part in a listing"),
        (replace(GOLOMB, problem=codec.pack({"marks": 10**6})), "the problem is not valid"),
        (replace(GOLOMB, problem=b"\xc1"), "the problem is not valid"),
        (replace(GOLOMB, tree_version=7), "upgrade treeswarm here"),
    ],
)
def test_a_job_that_must_not_run_reaches_no_kernel(play, kernels, spec, words):
    job = play(ScriptedMember(spec), settled)
    assert words in job.skip_reason
    assert not (job.is_ready or kernels)


def test_a_problem_past_the_limit_is_not_even_fetched(play, kernels):
    member = ScriptedMember(GOLOMB, size=screening.MAX_PACKAGE_BYTES + 1)
    assert play(member, settled).skip_reason == screening.TOO_LARGE
    assert not (member.heard(wire.FetchPackage) or kernels)


def test_a_loan_with_false_knowledge_is_given_back_unsearched(play, kernels, monkeypatch):
    member, assigned = ScriptedMember(GOLOMB), []
    monkeypatch.setattr(RunnerPool, "assign", lambda *order: assigned.append(order))

    async def script(node):
        job = await settled(node)
        member.lend(1, knowledge=(0, 1, 2, 3, 4))  # No ruler: it measures 1 four times.
        assert await node.until(lambda: not member.loans, PATIENCE_S)
        return job

    assert play(member, script).skip_reason == screening.FALSE_KNOWLEDGE
    assert member.heard(wire.Return)[0].outcome is None
    assert (kernels, assigned) == ([GOLOMB], [])


def test_jobs_that_come_and_go_start_one_check_at_a_time(play, kernels, monkeypatch):
    member, checked, may_end = ScriptedMember(GOLOMB), [], threading.Event()
    specs = [spec_of(Golomb, Golomb.make_problem(marks)) for marks in range(6, 12)]
    monkeypatch.setattr(screening, "rules_for", lambda e: (checked.append(e), may_end.wait()))

    async def script(node):
        def has_fetched():
            job = node.borrower.jobs.get(member.card.job)
            return bool(checked and job and job.package)

        for spec in specs:
            assert await node.until(has_fetched, PATIENCE_S)
            following = ScriptedMember(spec)
            member.card, member.package = following.card, following.package
            member.say(member.offer())
        assert await node.until(has_fetched, PATIENCE_S)
        may_end.set()
        await settled(node)

    play(member, script)
    assert (checked, kernels) == ([GOLOMB, specs[-1]], [specs[-1]])


def test_an_offer_cannot_fill_the_memory_or_put_a_volunteer_to_sleep():
    loans = tuple(Loan(n, GOLOMB.id, WHOLE, Terms(None, 1, 1)) for n in range(1000))
    members = (("no address", "127.0.0.1:1"),)
    offer = wire.Offer(LENDER, "member", (), tuple(range(1000)), loans, 0.0, 1e30, members)

    taken = screening.bounded(offer, workers=2)

    assert [loan.number for loan in taken.loans] == list(taken.standing) == list(range(8))
    assert (taken.poll_s, taken.members) == (60, (("127.0.0.1:1",),))


def test_frames_that_cannot_be_read_are_counted_and_change_nothing(play, kernels):
    member = ScriptedMember(GOLOMB)

    async def script(node):
        await settled(node)
        for frame in b"", wire.HEADER + b"\xc1", b"TV\x09":
            member.deliver(member.link, frame)
        return node

    node = play(member, script)
    assert node.dropped == {"malformed": 2, "another protocol": 1}
    assert node.borrower.jobs[GOLOMB.id].is_ready


def test_a_volunteer_that_finds_no_member_says_why_once(play, monkeypatch):
    member, warnings = ScriptedMember(GOLOMB), []
    member.say = lambda _: None
    monkeypatch.setattr(refusals, "WARN_AFTER_S", -1)
    monkeypatch.setattr(refusals.log, "warning", lambda form, cause: warnings.append(cause))
    monkeypatch.setattr(join, "try_invite", lambda _, places: dict.fromkeys(places, "refused"))

    async def script(node):
        warning = refusals.AbsenceWarning(node, INVITE)
        for _ in range(2):
            warning.look()
            asked = len(member.requests)
            await node.until(lambda n=asked: warnings and len(member.requests) > n, PATIENCE_S)

    play(member, script)
    (cause,) = warnings
    assert "it is for another swarm" in cause


def test_what_a_member_names_stays_text_in_the_status(play, kernels, tmp_path):
    member = ScriptedMember(GOLOMB, title="\x1b[2J[red]t", why_withheld="\x1b[31mwhy\n")
    member.name = "\x1b]0;x\x07[b]m"

    async def script(node):
        await settled(node)
        recent = Recent()
        recent.emit(logging.makeLogRecord({"msg": member.name, "levelno": logging.INFO}))
        keeper = Keeper(tmp_path / "none", member.card)
        service = OwnerService(node, INVITE, recent, keeper, AvailabilityMonitor(node, Rules()))
        return await service.status()

    view = play(member, script)
    lines = [line.text for line in status_lines(view)]
    assert all(line.isprintable() for line in lines)
    for words in "[red]t", "[b]m", "why", "25.0%", "2 core-hours":
        assert words in "\n".join(lines)
    assert view["volunteer"]["member"] == member.name


@pytest.mark.slow
def test_a_sound_loan_is_searched_in_a_runner(play):
    family = Langford(Langford.make_problem(7))
    member = ScriptedMember(spec_of(Langford, Langford.make_problem(7)))

    async def script(node):
        await settled(node)
        member.lend(1)
        assert await node.until(lambda: not member.loans, PATIENCE_S)

    play(member, script)
    segment = member.heard(wire.Return)[0].outcome.segment
    assert segment.range == WHOLE
    assert family.answer(segment.results[0], None)["count"] == LANGFORD[7]
