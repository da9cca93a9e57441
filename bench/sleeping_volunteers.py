"""What a real member spends on 200 connected volunteers, whose workers sleep in place of computing.

The volunteers are real `Borrower`s on real links, all in this process, with a thread each.
"""

import asyncio
import queue
import random
import secrets
import statistics
import subprocess
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Final

import psutil

from bench.harness import SCRATCH, TREESWARM, Row, timed
from bench.real_scale import with_sleepers
from treeswarm.node.control.client import ENDPOINT_FILE, ask
from treeswarm.node.jobs.builder import PreparedJob
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol import volunteer_messages as wire
from treeswarm.p2p.protocol.effects import Assign, Effect, Prepare, Recall, ToMember
from treeswarm.p2p.protocol.volunteers.borrower import Borrower
from treeswarm.p2p.transports.invite import VolunteerInvite, read_invite
from treeswarm.p2p.transports.limits import make_room_for
from treeswarm.p2p.transports.member_link import MemberLink

MEMBERS_WORKERS: Final = 16  # Enough to check a twentieth of what 200 return.
ARRIVALS_S: Final = 20
MINUTES: Final = 4
MINUTE_S: Final = 60


class SleepingVolunteer:
    def __init__(self, invite: VolunteerInvite, name: str, prepared: PreparedJob) -> None:
        token = secrets.token_bytes(wire.TOKEN_BYTES)
        self.borrower = Borrower(token, name, 1, [invite.addresses], random.Random(name))
        self.link, self.sent = MemberLink(invite), 0
        self._prepared, self._loop = prepared, asyncio.get_running_loop()
        self._orders: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._search: threading.Thread | None = None
        self._has_left = False
        self._alarm = self._loop.call_later(
            random.uniform(0, ARRIVALS_S), self._handle, events.Tick()
        )
        self.link.start(
            lambda link, frame: self._handle(events.FromMember(link, wire.decode_reply(frame))),
            lambda link: self._handle(events.LinkClosed(link)),
        )

    async def leave(self) -> None:
        self._has_left = True
        self._orders.put(Recall(0))
        await self.link.close()
        if self._search:
            await asyncio.to_thread(self._search.join)

    def _handle(self, event: events.Event) -> None:
        if self._has_left:
            return
        for effect in self.borrower.handle(event, self._loop.time()):
            self._perform(effect)
        if self.borrower.refusal:
            raise RuntimeError(f"an honest volunteer was refused: {self.borrower.refusal}")
        self._alarm.cancel()
        self._alarm = self._loop.call_at(self.borrower.wake_at, self._handle, events.Tick())

    def _tell(self, report: events.Report) -> None:
        self._loop.call_soon_threadsafe(self._handle, report)

    def _perform(self, effect: Effect) -> None:
        from treeswarm.node.runner.loan_search import LoanSearch

        match effect:
            case ToMember(link, addresses, message):
                self.sent += 1
                self.link.send(link, addresses, wire.encode(message))
            case Prepare(job):
                self._loop.call_soon(self._handle, events.Prepared(job))
            case Assign():
                self._orders = queue.SimpleQueue()
                search = LoanSearch(self._orders, self._tell, self._prepared, effect)
                self._search = threading.Thread(target=search.run)
                self._search.start()
            case Recall():
                self._orders.put(effect)


def sleeping_volunteers(count: int = 200) -> Iterator[Row]:
    # These import numba, which other benchmarks are spared.
    from bench.sleepers import MAX_NAPS, Sleepers
    from treeswarm.kernels.engine.cursor import Cursor
    from treeswarm.p2p.index import WHOLE

    family, state = Sleepers(Sleepers.make_problem(MAX_NAPS)), SCRATCH / "lender"
    prepared = PreparedJob(family, family.kernel())
    Cursor(prepared.kernel, WHOLE).advance(1)  # It is compiled now, and not by 200 threads.
    make_room_for(count)
    options = ("--workers", MEMBERS_WORKERS, "--nice", 0)
    start = [*TREESWARM, "node", "start", "--state", state, *options]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        list(map(str, start)), env=with_sleepers(), stdout=quiet, stderr=quiet
    ) as member:
        try:
            while not (state / "node" / ENDPOINT_FILE).exists() and member.poll() is None:
                time.sleep(0.1)
            submit = (*TREESWARM, "submit", "sleepers", MAX_NAPS, "--state", state)
            timed(*submit, environment=with_sleepers())
            invite = read_invite(ask(state / "node", "invite_volunteers", label="bench")["invite"])
            assert isinstance(invite, VolunteerInvite)
            yield from asyncio.run(
                _measure(psutil.Process(member.pid), state, invite, prepared, count)
            )
        finally:
            member.terminate()


async def _measure(
    member: psutil.Process, state: Path, invite: VolunteerInvite, prepared: PreparedJob, count: int
) -> list[Row]:
    volunteers = [SleepingVolunteer(invite, f"pc-{number}", prepared) for number in range(count)]
    try:
        return [await _watch(minute, member, state, volunteers) for minute in range(1, MINUTES + 1)]
    finally:
        await asyncio.gather(*(each.leave() for each in volunteers))


async def _watch(
    minute: int, member: psutil.Process, state: Path, volunteers: list[SleepingVolunteer]
) -> Row:
    def counters() -> list[float]:
        runners_s = sum(sum(each.cpu_times()[:2]) for each in member.children(recursive=True))
        return [sum(member.cpu_times()[:2]), runners_s, sum(each.sent for each in volunteers)]

    before, began, busy = counters(), time.monotonic(), []
    while (took_s := time.monotonic() - began) < MINUTE_S:
        await asyncio.sleep(0.5)
        busy += [bool(each.borrower.busy) for each in volunteers]
    node, runners, requests = ((a - b) / took_s for a, b in zip(counters(), before, strict=True))
    connected = sum(row["connected"] for row in ask(state / "node", "volunteers")["volunteers"])
    runners_mb = sum(each.memory_info().rss for each in member.children(recursive=True)) / 1e6
    return Row(
        f"a member with {connected} volunteers, in minute {minute}",
        f"{node:.1%} of a core, {member.memory_info().rss / 1e6:.0f} MB",
        f"its own {MEMBERS_WORKERS} sleeping workers: {runners:.1%}, {runners_mb:.0f} MB; "
        f"{requests:.0f} requests/s; volunteers busy {statistics.mean(busy):.0%} of the time",
    )
