"""Simulated machines, each driving a real `Peer`."""

import itertools
import random
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from msgspec import structs

from treeswarm.p2p import codec, frames
from treeswarm.p2p.protocol import events, timing
from treeswarm.p2p.protocol.effects import (
    Assign,
    Close,
    Effect,
    HangUp,
    Inform,
    Prepare,
    Recall,
    Send,
    Split,
    ToVolunteer,
    Write,
)
from treeswarm.p2p.protocol.events import Event
from treeswarm.p2p.protocol.messages import Message
from treeswarm.p2p.protocol.peer import Peer
from treeswarm.p2p.protocol.records import (
    Address,
    JobId,
    JobUpdate,
    Options,
    PeerId,
    PeerState,
    Spec,
)
from treeswarm.p2p.protocol.rules import FamilyProtocol
from treeswarm.p2p.protocol.volunteer_messages import Reply
from treeswarm.p2p.simulator.listing import File, Writer
from treeswarm.p2p.simulator.network import Clock, Network, Port
from treeswarm.p2p.simulator.released import without_extensions
from treeswarm.p2p.simulator.tree import Defect, Kernel, Tree
from treeswarm.p2p.simulator.worker import REPORT_S, Worker
from treeswarm.p2p.splitting import parts_of


@dataclass(frozen=True)
class Costs:
    """Processor time, which a machine's workers lose and its other messages wait for."""

    message_s: float = 0.0  # To send one, or to take one in; or a worker's report.
    item_s: float = 0.0  # More, for each peer state or segment in it.
    connect_s: float = 0.0  # For each end of a new link.
    prepare_s: float = 0.05


class Swarm:
    def __init__(self, seed: int, costs: Costs | None = None, encoded: bool = True) -> None:
        """Unless `encoded`, messages skip the codec, and thousands of peers share their memory."""
        self.rng = random.Random(seed)
        self.clock = Clock()
        self.network = Network(self.clock, self.rng)
        self.costs = costs or Costs()
        self.encoded = encoded
        self.splits = 0  # How many times each update is split, as if it were too large.
        self.machines: list[Machine] = []  # The dead ones too.
        self.trees: dict[JobId, Tree] = {}
        self.watch: Callable[[Machine, Event, list[Effect]], None] = lambda *_: None

    @property
    def alive(self) -> list["Machine"]:
        return [machine for machine in self.machines if machine.alive]

    def join(self, via: "Machine | None" = None, **traits: Any) -> "Machine":
        contacts = [(via.port.address,)] if via else []
        return Machine(self, f"m{len(self.machines)}", contacts, **traits)

    def start(self, peers: int, **traits: Any) -> list["Machine"]:
        founder = self.join(**traits)
        return [founder, *(self.join(founder, **traits) for _ in range(peers - 1))]

    def gather(self, peers: int, **traits: Any) -> list["Machine"]:
        """Start peers that know each other from the outset, as MPI ranks do."""
        machines = [self.join(**traits) for _ in range(peers)]
        for machine in machines:
            for other in machines:
                machine.peer.members.merge_state(
                    other.peer.state, 0.0, self.clock.now + machine.skew_s
                )
        return machines

    def submit(
        self,
        machine: "Machine",
        tree: Tree,
        options: Options | None = None,
        listing: File | None = None,
        bulk: bytes = b"",
    ) -> JobId:
        spec = Spec("simulated", 1, codec.pack(len(self.trees)) + bulk, "listed" if listing else "")
        self.trees[spec.id] = tree
        machine.handle(events.Submitted(spec, options or Options()))
        if listing:
            machine.write(spec.id, listing)
        return spec.id

    def rules_for(self, spec: Spec) -> FamilyProtocol:
        return self.trees[spec.id]

    def finish(self, job: JobId, within_s: float) -> bool:
        """Run until every live peer knows that a job has ended. Returns whether they do."""
        waiting: list[Machine] = []

        def all_know() -> bool:
            while waiting and (not waiting[-1].alive or waiting[-1].knows_end_of(job)):
                waiting.pop()
            if not waiting:
                waiting.extend(m for m in self.alive if not m.knows_end_of(job))
            return not waiting

        return self.clock.run(within_s, all_know)


class Machine:
    def __init__(
        self,
        swarm: Swarm,
        name: str,
        contacts: Iterable[tuple[Address, ...]],
        workers: int = 1,
        speed: float = 1000.0,
        dialable: bool = True,
        saved: Iterable[JobUpdate] = (),
        defect: Defect | None = None,
        is_released: bool = False,
        report_s: float = REPORT_S,
    ) -> None:
        self.swarm = swarm
        self.name = name
        self.speed, self.report_s = speed, report_s
        self.defect = defect  # It spares listings, which nothing checks.
        self.is_released = is_released
        self.alive = True
        self.skew_s = swarm.rng.uniform(-1e5, 1e5)
        self.busy_until = 0.0
        self.is_metered = False  # Whether to count its bytes, even if messages are not encoded.
        self.sent = self.sent_bytes = self.leaves = 0
        self.tamper: Callable[[Worker, events.Report], events.Report] = lambda _, report: report
        state = PeerState(f"{swarm.rng.getrandbits(48):012x}", name, name, (name,), workers)
        rng = random.Random(swarm.rng.random())
        self.peer = Peer(state, swarm.rules_for, rng, contacts)
        self.port = Port(state.peer, name, self._receive, dialable)
        self.writers: dict[JobId, Writer] = {}
        self.kernels: dict[JobId, Kernel] = {}
        self._workers: dict[int, Worker] = {}
        self._backlog: deque[Callable[[], None]] = deque()
        self._wakings: dict[int, float] = {}
        self._volunteers: dict[int, Callable[[Reply | None], None]] = {}  # By link. None closes it.
        self._links = itertools.count()
        swarm.network.ports[name] = self.port
        swarm.machines.append(self)
        if not is_released:
            self.peer.lending.addresses = (name,)
        for update in saved:
            self.handle(events.Restored(update))
        self._later(swarm.rng.uniform(0, timing.TICK_S), self._tick)

    def knows_end_of(self, job: JobId) -> bool:
        return job in self.peer.jobs and self.peer.jobs[job].status != "running"

    def handle(self, event: Event) -> None:
        effects = self.peer.handle(event, self.swarm.clock.now + self.skew_s)
        self.swarm.watch(self, event, effects)
        for effect in effects:
            self._perform(effect)

    def accept(self, deliver: Callable[[Reply | None], None]) -> int:
        """Open a volunteer's link."""
        self._volunteers[link := next(self._links)] = deliver
        return link

    def take(self, event: events.FromVolunteer | events.LinkClosed) -> None:
        def take() -> None:
            if event.link in self._volunteers:
                if isinstance(event, events.LinkClosed):
                    del self._volunteers[event.link]
                self.occupy(self.swarm.costs.message_s)
                self.handle(event)

        self._when_free(take)

    def write(self, job: JobId, file: File) -> None:
        self.writers[job] = Writer(job, file, self.peer, self.handle, self._later)
        self.writers[job].claim()

    def age(self, job: JobId, seconds: float) -> None:
        """Have it believe that a job has run for so long."""
        found, me = self.peer.jobs[job], self.peer.state
        found.credit(me.author, structs.replace(found.stats_of(me), elapsed_s=seconds))

    def kill(self) -> None:
        self.alive = False
        del self.swarm.network.ports[self.port.address]

    def occupy(self, seconds: float) -> None:
        """Take the processor for a while: to handle a message, or because the lid was closed."""
        self.busy_until = max(self.busy_until, self.swarm.clock.now) + seconds
        for worker in self._workers.values():
            worker.since += seconds

    def move(self, address: Address) -> None:
        """Change address, which breaks every link."""
        ports, old = self.swarm.network.ports, self.port
        del ports[old.address]
        self.port = ports[address] = Port(old.peer, address, self._receive, old.dialable, old.side)
        self.handle(events.Moved((address,)))

    def _later(self, delay_s: float, action: Callable[[], None]) -> None:
        self.swarm.clock.at(self.swarm.clock.now + delay_s, partial(self._when_free, action))

    def _when_free(self, action: Callable[[], None]) -> None:
        self._backlog.append(action)
        if len(self._backlog) == 1:
            self._work_off()

    def _work_off(self) -> None:
        while self._backlog and self.alive:
            if self.swarm.clock.now < self.busy_until:
                self.swarm.clock.at(self.busy_until, self._work_off)
                return
            self._backlog[0]()
            self._backlog.popleft()

    def _tick(self) -> None:
        self.handle(events.Tick())
        self._later(timing.TICK_S, self._tick)

    def _receive(self, sender: PeerId, payload: Any) -> None:
        def take() -> None:
            message = frames.decode(payload)[1] if self.swarm.encoded else payload
            message = without_extensions(message) if self.is_released else message
            self._pay_for(message)
            self.handle(events.Received(sender, message))

        self._when_free(take)

    def _pay_for(self, message: Message) -> None:
        if (costs := self.swarm.costs).message_s:
            jobs = getattr(message, "jobs", ())
            items = (
                len(getattr(message, "peer_updates", ()))
                + len(getattr(message, "versions", ())) / 10
            )
            if isinstance(jobs, tuple):
                items += sum(
                    len(segments)
                    for update in jobs
                    for segments in update.ledgers_by_author.values()
                )
            self.occupy(costs.message_s + items * costs.item_s)

    def _perform(self, effect: Effect) -> None:
        clock = self.swarm.clock
        match effect:
            case Send(to, addresses, message) if self.is_released:
                self._send(Send(to, addresses, without_extensions(message)))
            case Send(to, addresses, message) if self.swarm.splits:
                parts = [message]
                for _ in range(self.swarm.splits):
                    parts = [part for each in parts for part in parts_of(each) or [each]]
                for part in parts:
                    self._send(Send(to, addresses, part))
            case Send():
                self._send(effect)
            case ToVolunteer(link, reply) if link in self._volunteers:
                self._volunteers[link](reply)
            case HangUp(link) if link in self._volunteers:
                self._volunteers.pop(link)(None)
            case Write(chunk):
                self.writers[chunk.job].write(chunk)
            case Inform(job, knowledge):
                kernel = self._kernel(job)
                kernel.informed = knowledge
                kernel.learn(knowledge)
            case Close(job):
                self.kernels.pop(job, None)
            case Prepare(job, epoch):
                if (kernel := self._kernel(job)).epoch != epoch:
                    self.kernels[job] = replace(kernel, epoch=epoch, knowledge=kernel.informed)
                self._later(self.swarm.costs.prepare_s, partial(self._prepared, job))
            case Assign(number, job):
                kernel, began = self._kernel(job), max(clock.now, self.busy_until)
                worker = Worker(effect, kernel, self.speed, began, self.report_s)
                self._workers[number] = worker
                self._wakings[number] = float("inf")
                self._wake(worker, worker.due())
            case Split(number, items, tree_hashes):
                self._workers[number].gives_hashes = tree_hashes
                self._workers[number].items = items
                self._interrupt(self._workers[number])
            case Recall(number):
                self._workers[number].recalled = True
                self._interrupt(self._workers[number])

    def _kernel(self, job: JobId) -> Kernel:
        if job not in self.kernels:
            is_spared = job not in self.peer.jobs or self.peer.jobs[job].spec.listing
            self.kernels[job] = Kernel(self.swarm.trees[job], None if is_spared else self.defect)
        return self.kernels[job]

    def _prepared(self, job: JobId) -> None:
        if job not in self.peer.jobs:
            return
        schedule = self.peer.jobs[job].control.options.schedule
        cuts = self.swarm.trees[job].cuts(schedule.depth) if schedule.has_tasks else ()
        self.handle(events.Prepared(job, cuts=cuts))

    def _send(self, send: Send) -> None:
        payload: Any = send.message
        if self.swarm.encoded:
            payload = frames.encode(self.port.peer, send.message)
            self.sent_bytes += len(payload)
        elif self.is_metered:
            self.sent_bytes += len(frames.encode(self.port.peer, send.message))
        self.sent += 1
        if send.to not in self.port.links:
            self.occupy(2 * self.swarm.costs.connect_s)
        self._pay_for(send.message)
        self.swarm.network.send(self.port, send.to, send.addresses, payload)

    def _interrupt(self, worker: Worker) -> None:
        """A worker looks at its orders between slices."""
        self._wake(worker, min(worker.due(), worker.slice_end(self.swarm.clock.now)))

    def _wake(self, worker: Worker, when: float) -> None:
        if when < self._wakings[worker.number]:
            self._wakings[worker.number] = when
            self._later(when - self.swarm.clock.now, partial(self._hear, worker, when))

    def _hear(self, worker: Worker, when: float) -> None:
        if self._workers.get(worker.number) is not worker or self._wakings[worker.number] != when:
            return
        if self.swarm.clock.now + 1e-9 < (due := min(worker.due(), worker.slice_end(0.0))):
            self._wakings[worker.number] = float("inf")  # Messages have held its slice up.
            self._wake(worker, due)
            return
        report = self.tamper(worker, worker.report(self.swarm.clock.now))
        self.leaves += report.nodes
        self._wakings[worker.number] = float("inf")
        if report.released:
            del self._workers[worker.number]
        else:
            self._wake(worker, worker.due())
        self.occupy(self.swarm.costs.message_s)
        self.handle(report)
