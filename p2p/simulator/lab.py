"""A swarm's machines with their state folders, and all that may befall them."""

import copy
import dataclasses
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, Final, NamedTuple

from treeswarm.p2p import codec
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.loans import RosterRow
from treeswarm.p2p.protocol.records import Address, JobId, JobUpdate
from treeswarm.p2p.simulator.listing import File
from treeswarm.p2p.simulator.network import NetworkFaults
from treeswarm.p2p.simulator.oracle import Oracle
from treeswarm.p2p.simulator.swarm import Machine, Swarm
from treeswarm.p2p.simulator.tree import Defect
from treeswarm.p2p.simulator.worker import Worker

CHECKPOINT_S: Final = 2.0
MAX_MACHINES: Final = 64
FALSE_WITNESS: Final = (-1, 0), 0, 0


class Folder(NamedTuple):
    """A state folder at one time."""

    saved: tuple[JobUpdate, ...] = ()
    bookmarks: tuple[tuple[JobId, int, JobUpdate | None], ...] = ()
    roster: tuple[RosterRow, ...] = ()


class Lab:
    def __init__(self, swarm: Swarm, oracle: Oracle) -> None:
        self.swarm = swarm
        self.rng = swarm.rng
        self.oracle = oracle
        self._folders: defaultdict[str, list[Folder]] = defaultdict(lambda: [Folder()])

    def add(self, via: Machine | None, **traits: Any) -> Machine:
        is_released = self.oracle.has_released_peers and self.rng.random() < 0.4
        return self.swarm.join(via, **(self._hardware() | {"is_released": is_released} | traits))

    def add_defective(self, via: Machine, defect: Defect) -> None:
        self.oracle.defects[self.add(via, defect=defect).peer.state.author] = defect

    def save(self, machine: Machine) -> None:
        files = ((job, writer.file) for job, writer in machine.writers.items())
        self._folders[machine.name].append(
            Folder(
                tuple(job.whole() for job in machine.peer.stored.values()),
                tuple((job, file.synced, file.saved) for job, file in files),
                machine.peer.lending.roster.rows(),
            )
        )

    def keep_saving(self) -> None:
        for machine in self.swarm.alive:
            self.save(machine)
        self.swarm.clock.at(self.swarm.clock.now + CHECKPOINT_S, self.keep_saving)

    def heal(self) -> None:
        self.swarm.network.faults = NetworkFaults()
        latest = {machine.name: machine for machine in self.swarm.machines}
        for machine in latest.values():
            if not machine.alive and (machine.writers or self.rng.random() < 0.3):
                self.restart(machine)
        for machine in self.swarm.alive:
            machine.port.side = 0
            machine.handle(events.Paused(False))

    # The faults. Clocks are always hours apart.

    def kill(self, machine: Machine) -> None:
        if len(self.swarm.alive) > 1:
            machine.kill()

    def kill_all_but_one(self, survivor: Machine) -> None:
        for machine in self.swarm.alive:
            if machine is not survivor:
                machine.kill()

    def restart(self, machine: Machine) -> None:
        if machine.alive:
            machine.kill()
        reborn = self._start_from(machine, machine.name, defect=machine.defect)
        reborn.tamper = machine.tamper
        while machine.writers:
            job, writer = machine.writers.popitem()
            self._write_on(reborn, job, writer.file)

    def power_cut(self, machine: Machine) -> None:
        self.kill_all_but_one(machine)
        self.restart(machine)

    def roll_back(self, machine: Machine) -> None:
        """Restart from a backup of the state folder."""
        folders = self._folders[machine.name]
        del folders[self.rng.randint(min(2, len(folders)), len(folders)) :]
        for job, synced, saved in folders[-1].bookmarks:
            if writer := machine.writers.get(job):
                writer.file.synced, writer.file.saved = synced, saved
        self.restart(machine)

    def clone(self, machine: Machine) -> None:
        """Start another machine from a copy of the state folder, and of any listing's file."""
        if len(self.swarm.alive) < MAX_MACHINES:
            name = f"m{len(self.swarm.machines)}"
            self._folders[name] = list(self._folders[machine.name])
            twin = self._start_from(machine, name)
            for job, writer in machine.writers.items():
                self._write_on(twin, job, copy.deepcopy(writer.file))

    def leave(self, machine: Machine) -> None:
        if len(self.swarm.alive) > 1:
            machine.handle(events.Paused(True))
            machine.handle(events.Leaving())
            self.save(machine)
            machine.kill()

    def join(self, machine: Machine, **traits: Any) -> None:
        if len(self.swarm.alive) < MAX_MACHINES:
            self.add(machine, **traits)

    def join_from_behind_a_firewall(self, machine: Machine) -> None:
        self.join(machine, dialable=False)

    def freeze(self, machine: Machine) -> None:
        machine.occupy(self.rng.uniform(1, 12))

    def pause(self, machine: Machine) -> None:
        machine.handle(events.Paused(not machine.peer.work.workers.paused))

    def partition(self, _: Machine) -> None:
        for machine in self.swarm.alive:
            machine.port.side = self.rng.randrange(2)

    def go_away_or_return(self, machine: Machine) -> None:
        machine.port.side = 0 if machine.port.side else 2 + self.swarm.machines.index(machine)

    def storm(self, _: Machine) -> None:
        loss, repeats = self.rng.uniform(0, 0.5), self.rng.uniform(0, 0.3)
        self.swarm.network.faults = NetworkFaults(0.001, self.rng.uniform(0, 4), loss, repeats)

    def move(self, machine: Machine) -> None:
        machine.move(f"{machine.name}@{self.swarm.clock.now}")

    def break_kernel(self, machine: Machine) -> None:
        self._fail_once(machine, Worker.crash)

    def break_kernel_while_away(self, machine: Machine) -> None:
        """It is away for so long that it fails the job alone."""
        self.go_away_or_return(machine)
        machine.peer.members.expire(float("inf"))
        contacts, machine.peer.members.lost = machine.peer.members.lost, []
        self.break_kernel(machine)
        self.swarm.clock.run(1.5)
        machine.peer.members.lost += contacts
        machine.port.side = 0

    def find_a_false_witness(self, machine: Machine) -> None:
        self._fail_once(machine, lambda _, it: dataclasses.replace(it, knowledge=FALSE_WITNESS))

    def _hardware(self) -> dict[str, Any]:
        return {"workers": self.rng.choice([1, 1, 2, 3]), "speed": self.rng.uniform(500, 1500)}

    def _start_from(self, machine: Machine, name: str, **traits: Any) -> Machine:
        members = machine.peer.members
        contacts: list[tuple[Address, ...]] = [each.addresses for each in members.states.values()]
        saved = [codec.unpack_as(JobUpdate, codec.pack(n)) for n in self._folders[name][-1].saved]
        traits |= self._hardware() if machine.peer.state.workers else {"workers": 0}
        traits |= {"is_released": machine.is_released, "saved": saved}
        reborn = Machine(self.swarm, name, contacts + members.lost, **traits)
        reborn.port.side = machine.port.side
        if roster := self._folders[name][-1].roster:
            reborn.handle(events.Enrolled(roster))
        return reborn

    def _write_on(self, machine: Machine, job: JobId, file: File) -> None:
        if job in machine.peer.jobs:
            machine.write(job, file)

    def _fail_once(self, machine: Machine, how: Callable[[Worker, Report], Report]) -> None:
        def tamper(usual: Callable[..., Report], worker: Worker, report: Report) -> Report:
            runs_it = next(each for each in self.swarm.alive if each.name == machine.name)
            runs_it.tamper = usual
            self.oracle.jobs[worker.job].crashed.add(runs_it.peer.state.peer)
            return usual(worker, how(worker, report))

        machine.tamper = partial(tamper, machine.tamper)


FAULTS: Final[tuple[Callable[[Lab, Machine], None], ...]] = (
    Lab.kill,
    Lab.kill_all_but_one,
    Lab.restart,
    Lab.power_cut,
    Lab.roll_back,
    Lab.clone,
    Lab.leave,
    Lab.join,
    Lab.join_from_behind_a_firewall,
    Lab.freeze,
    Lab.pause,
    Lab.partition,
    Lab.go_away_or_return,
    Lab.storm,
    Lab.move,
    Lab.break_kernel,
    Lab.break_kernel_while_away,
    Lab.find_a_false_witness,
)
