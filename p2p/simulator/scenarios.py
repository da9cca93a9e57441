"""One seed's story: jobs run through a storm of faults; it ends; the answers are exact."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, Final

from treeswarm.p2p import codec
from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.effects import Effect, Send
from treeswarm.p2p.protocol.events import Event, Report
from treeswarm.p2p.protocol.records import JobId, JobUpdate, Options, Schedule
from treeswarm.p2p.simulator.invariants import Invariants, demand
from treeswarm.p2p.simulator.listing import File
from treeswarm.p2p.simulator.network import NetworkFaults
from treeswarm.p2p.simulator.swarm import Machine, Swarm
from treeswarm.p2p.simulator.tree import Tree
from treeswarm.p2p.simulator.worker import Worker

CHECKPOINT_S: Final = 5.0
CONVERGE_S: Final = 1_500.0
MAX_MACHINES: Final = 7
SCHEDULES: Final = [
    Schedule("static"),
    Schedule("modulo"),
    Schedule("server", chunk=2),
    Schedule("budget", max_nodes=800, scale=4),
]


class Scenario:
    def __init__(self, seed: int, tell: Callable[[str], None] | None = None) -> None:
        """`tell` is given the story as it happens."""
        self.swarm = Swarm(seed, encoded=seed % 8 == 0)
        self.rng = self.swarm.rng
        self.invariants = Invariants(self.swarm)
        self.swarm.watch = self._watch
        self.verify = self.rng.choice([0.0, 0.0, 0.0, 0.2, 1.0])
        self.jobs: list[JobId] = []
        self._tell = tell
        self._disks: dict[Machine, tuple[JobUpdate, ...]] = {}

    def run(self) -> None:
        """Raises ViolationError."""
        swarm, rng = self.swarm, self.rng
        founder = swarm.join(**self._traits())
        for _ in range(rng.randrange(5)):
            swarm.join(founder, **self._traits())
        swarm.clock.run(rng.uniform(0, 2))
        for _ in range(rng.choice([1, 1, 1, 2])):
            tree = Tree.lopsided(rng, rng.randint(1, 10_000 * len(swarm.alive)))
            schedule = rng.choice([Schedule()] * len(SCHEDULES) + SCHEDULES)
            options = Options(rng.randint(1, 3), self.verify, schedule)
            is_listed = not self.verify and rng.random() < 0.4
            listing = File(optimises=rng.random() < 0.5) if is_listed else None
            self.jobs.append(swarm.submit(founder, tree, options, listing))
        self._checkpoint()
        for fault in rng.choices(FAULTS, k=rng.randint(1, 8)):
            swarm.clock.run(rng.expovariate(1 / 2.5))
            machine = rng.choice(swarm.alive)
            self._say(f"FAULT {fault.__name__} {machine.name}")
            fault(self, machine)
        swarm.clock.run(rng.uniform(0, 12))
        self._heal()
        for job in self.jobs:
            self._demand_the_answer(job)

    # The faults. Clocks are always hours apart.

    def kill(self, machine: Machine) -> None:
        if len(self.swarm.alive) > 1:
            machine.kill()

    def kill_all_but_one(self, survivor: Machine) -> None:
        for machine in self.swarm.alive:
            if machine is not survivor:
                machine.kill()

    def restart(self, machine: Machine) -> None:
        members = machine.peer.members
        contacts = [state.addresses for state in members.states.values()] + members.lost
        if machine.alive:
            machine.kill()
        saved = [codec.unpack_as(JobUpdate, codec.pack(n)) for n in self._disks.get(machine, ())]
        reborn = Machine(self.swarm, machine.name, contacts, saved=saved, **self._traits())
        reborn.tamper, self._disks[reborn] = machine.tamper, tuple(saved)
        while machine.writers:
            job, writer = machine.writers.popitem()
            reborn.write(job, writer.file)

    def power_cut(self, machine: Machine) -> None:
        self.kill_all_but_one(machine)
        self.restart(machine)

    def leave(self, machine: Machine) -> None:
        if len(self.swarm.alive) > 1:
            machine.handle(events.Paused(True))
            machine.handle(events.Leaving())
            machine.kill()

    def join(self, machine: Machine, **traits: Any) -> None:
        if len(self.swarm.alive) < MAX_MACHINES:
            self.swarm.join(machine, **self._traits(), **traits)

    def join_from_behind_a_firewall(self, machine: Machine) -> None:
        self.join(machine, dialable=False)

    def join_as_a_liar(self, machine: Machine) -> None:
        if self.verify and not self.invariants.liars:
            liar = self.swarm.join(machine, **self._traits())
            liar.tamper = self._miscount
            self.invariants.liars.add(liar.peer.state.author)

    def freeze(self, machine: Machine) -> None:
        machine.occupy(self.rng.uniform(1, 30))

    def pause(self, machine: Machine) -> None:
        machine.handle(events.Paused(not machine.peer.work.workers.paused))

    def partition(self, _: Machine) -> None:
        for machine in self.swarm.alive:
            machine.port.side = self.rng.randrange(2)

    def storm(self, _: Machine) -> None:
        loss, repeats = self.rng.uniform(0, 0.5), self.rng.uniform(0, 0.3)
        self.swarm.network.faults = NetworkFaults(0.001, self.rng.uniform(0, 4), loss, repeats)

    def move(self, machine: Machine) -> None:
        machine.move(f"{machine.name}@{self.swarm.clock.now}")

    def cancel(self, machine: Machine) -> None:
        for job in list(machine.peer.jobs)[:1]:
            machine.handle(events.Cancelled(job))

    def break_kernel(self, machine: Machine) -> None:
        self._tamper_once(machine, Worker.crash)

    def find_a_false_witness(self, machine: Machine) -> None:
        self._tamper_once(machine, lambda _, report: dataclasses.replace(report, knowledge=(-1, 0)))

    # The rest of the story

    def _traits(self) -> dict[str, Any]:
        return {"workers": self.rng.randint(1, 3), "speed": self.rng.uniform(300, 1500)}

    def _miscount(self, _: Worker, report: Report) -> Report:
        if not report.segment:
            return report
        (leaves, total), *rest = report.segment.results
        wrong = (leaves + self.rng.randint(1, 10**9), total)
        return dataclasses.replace(report, segment=Segment(*report.segment.range, (wrong, *rest)))

    def _tamper_once(self, machine: Machine, how: Callable[[Worker, Report], Report]) -> None:
        def tamper(usual: Callable[..., Report], worker: Worker, report: Report) -> Report:
            machine.tamper = usual
            return usual(worker, how(worker, report))

        machine.tamper = partial(tamper, machine.tamper)

    def _checkpoint(self) -> None:
        for machine in self.swarm.alive:
            self._disks[machine] = tuple(job.whole() for job in machine.peer.jobs.values())
        self.swarm.clock.at(self.swarm.clock.now + CHECKPOINT_S, self._checkpoint)

    def _heal(self) -> None:
        """End the faults. Peers that never met stay apart; each part must finish by itself."""
        self._say("HEAL")
        self.swarm.network.faults = NetworkFaults()
        for machine in [m for m in self.swarm.machines if m.writers and not m.alive]:
            self.restart(machine)
        for machine in self.swarm.alive:
            machine.port.side = 0
            machine.handle(events.Paused(False))

    def _demand_the_answer(self, job: JobId) -> None:
        swarm, tree = self.swarm, self.swarm.trees[job]
        deadline = swarm.clock.now + CONVERGE_S
        writer = next((m for m in swarm.alive if job in m.writers), None)
        while waiting := [m for m in swarm.alive if job in m.peer.jobs and not _is_done(m, job)]:
            if writer and writer.peer.state.peer not in waiting[-1].peer.members.states:
                waiting[-1].peer.members.remember(writer.peer.state.addresses)  # A new invite.
            demand(swarm.clock.now < deadline, f"the job never ends on {waiting[0].name}")
            self._do_as_its_owner_would(waiting[0], job)
            swarm.clock.run(2)
        if writer:
            is_right = writer.writers[job].file.holds_each_once(tree.leaves)
            demand(is_right, "an object is missing from the listing, or in it twice")
        for replica in (m.peer.jobs[job] for m in swarm.alive if job in m.peer.jobs):
            demand(replica.knowledge == min(tree.finds), "the optimum is wrong")
            if not (replica.audit.unsettled and self.invariants.liars):
                demand(replica.ledger.segments == (tree.search(WHOLE),), "the answer is wrong")

    def _do_as_its_owner_would(self, machine: Machine, job: JobId) -> None:
        """Resume a job that was cancelled or has failed; find a sound machine if none is left."""
        replica = machine.peer.jobs[job]
        states = [machine.peer.state, *machine.peer.members.states.values()]
        if replica.status != "running":
            machine.handle(events.Submitted(replica.spec, replica.control.options))
        elif all(
            job in state.participations and state.participations[job].skip_reason
            for state in states
        ):
            machine.port.dialable = True
            self.swarm.join(machine, **self._traits())

    def _watch(self, machine: Machine, event: Event, effects: list[Effect]) -> None:
        if self._tell:
            for effect in effects:
                if not isinstance(effect, Send):
                    self._say(f"{machine.name} {effect}")
        self.invariants.check(machine, event, effects)

    def _say(self, text: str) -> None:
        if self._tell:
            self._tell(f"{self.swarm.clock.now:9.3f} {text}")


def _is_done(machine: Machine, job: JobId) -> bool:
    return machine.peer.jobs[job].status == "done"


FAULTS: Final[tuple[Callable[[Scenario, Machine], None], ...]] = (
    Scenario.kill,
    Scenario.kill_all_but_one,
    Scenario.restart,
    Scenario.power_cut,
    Scenario.leave,
    Scenario.join,
    Scenario.join_from_behind_a_firewall,
    Scenario.join_as_a_liar,
    Scenario.join_as_a_liar,
    Scenario.freeze,
    Scenario.pause,
    Scenario.partition,
    Scenario.storm,
    Scenario.move,
    Scenario.cancel,
    Scenario.break_kernel,
    Scenario.find_a_false_witness,
)
