"""One seed's story: jobs run through faults and commands; the faults end; the answers are exact."""

from collections.abc import Callable, Sequence
from typing import Final, get_args

from treeswarm.p2p import codec
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.effects import Effect, Save, Send
from treeswarm.p2p.protocol.events import Event
from treeswarm.p2p.protocol.records import Options, Schedule, Spec
from treeswarm.p2p.simulator.convergence import Convergence
from treeswarm.p2p.simulator.invariants import Invariants
from treeswarm.p2p.simulator.lab import FAULTS, MAX_MACHINES, Lab
from treeswarm.p2p.simulator.listing import File
from treeswarm.p2p.simulator.marked_tree import MarkedTree
from treeswarm.p2p.simulator.oracle import Oracle, Verb
from treeswarm.p2p.simulator.swarm import Machine, Swarm
from treeswarm.p2p.simulator.tree import Defect

LARGE_EVERY: Final = 200  # seeds, since a large swarm costs as much as dozens of small ones
MOST_VERIFYING: Final = 20  # machines: updates carry everyone's samples, so 64 take many minutes
VERBS: Final[tuple[Verb, ...]] = get_args(Verb)
DEFECTS: Final[tuple[Defect, ...]] = get_args(Defect)
SCHEDULES: Final = [
    *[Schedule()] * 8,
    Schedule("static"),
    Schedule("modulo"),
    Schedule("server", chunk=2),
    Schedule("budget", max_nodes=800, scale=4),
]


class Scenario:
    leaves_per_machine = 3_000
    schedules: Sequence[Schedule] = SCHEDULES

    def __init__(self, seed: int, tell: Callable[[str], None] | None = None) -> None:
        """`tell` is given the story as it happens."""
        self._is_large = seed % LARGE_EVERY == LARGE_EVERY - 1
        self.swarm = Swarm(seed, encoded=seed % 8 == 0)
        self.rng = rng = self.swarm.rng
        self.oracle = Oracle(has_released_peers=rng.random() < 0.2)
        is_sound = self.oracle.has_released_peers or rng.random() < 0.6
        self._defect = None if is_sound else rng.choice(DEFECTS)
        self._verify = rng.choice([0.0, 0.2, 1.0] + [0.0] * 4 * is_sound)
        self._lab = Lab(self.swarm, self.oracle)
        self._invariants = Invariants(self.swarm, self.oracle)
        self._convergence = Convergence(self._lab, self._say)
        self._specs: list[Spec] = []
        self._tell = tell
        self.swarm.watch = self._watch

    def run(self) -> None:
        """Raises ViolationError."""
        swarm, rng = self.swarm, self.rng
        self._gather()
        jobs = rng.randint(5, 7) if rng.random() < 0.06 else rng.choice([1, 1, 1, 1, 2])
        for _ in range(jobs):
            most_leaves = self.leaves_per_machine * len(swarm.alive) // jobs
            self._submit_a_new_job(rng.choice(swarm.alive), most_leaves)
        self._lab.keep_saving()
        commands = rng.choice([0.0, 0.2, 0.5])
        for _ in range(rng.randint(1, 7)):
            self._wait()
            machine = rng.choice(swarm.alive)
            if rng.random() < commands:
                rng.choice([self._command, self._cross_commands])(machine, rng.choice(self._specs))
            else:
                fault = rng.choice(FAULTS)
                self._say(f"FAULT {fault.__name__} {machine.name}")
                fault(self._lab, machine)
        swarm.clock.run(rng.uniform(0, 2))
        self._say("HEAL")
        self._lab.heal()
        self._convergence.demand(self._specs)

    def _wait(self) -> None:
        self.swarm.clock.run(self.rng.expovariate(1 / 0.8) if self.rng.random() < 0.97 else 10)

    def _draw_tree(self, most_leaves: int, is_listed: bool) -> MarkedTree:
        return MarkedTree.drawn(self.rng, self.rng.randint(1, most_leaves), is_listed)

    def _gather(self) -> None:
        lab, rng = self._lab, self.rng
        has_hub = rng.random() < 0.15  # It has no workers, and the others reach only it.
        founder = lab.add(None, workers=0) if has_hub else lab.add(None)
        most = MOST_VERIFYING if self._verify else MAX_MACHINES - 1
        others = rng.randrange(16, most) if self._is_large else rng.randint(has_hub, 3)
        for _ in range(others):
            lab.add(founder, dialable=not has_hub)
        if self._defect:
            lab.add_defective(founder, self._defect)
        self.swarm.clock.run(rng.uniform(0, 1.5))
        for each in self.swarm.alive:
            state = each.peer.state
            self._say(
                f"{each.name} {state.peer} {state.workers=} {each.defect} {each.is_released=}"
            )

    def _submit_a_new_job(self, machine: Machine, most_leaves: int) -> None:
        rng = self.rng
        is_listed = not self._verify and rng.random() < 0.25
        spec = Spec("simulated", 1, codec.pack(len(self._specs)), "listed" * is_listed)
        tree = self._draw_tree(most_leaves, is_listed)
        self.swarm.trees[spec.id] = tree
        self._specs.append(spec)
        options = Options(rng.randint(1, 3), self._verify, rng.choice(self.schedules))
        self._say(f"NEW {spec.id} {spec.listing} at {machine.name}: {tree.goal}, {options}")
        self.oracle.command(machine, events.Submitted(spec, options))
        if is_listed:
            machine.write(spec.id, File(optimises=rng.random() < 0.5))
        self._lab.save(machine)

    def _cross_commands(self, laptop: Machine, spec: Spec) -> None:
        """It gives commands while it is away, and so may the others. It may return at once."""
        self._lab.go_away_or_return(laptop)
        for machine in [laptop, *self.rng.choices(self.swarm.alive, k=self.rng.randint(1, 3))]:
            self._command(machine, spec)
            self.swarm.clock.run(self.rng.uniform(0, 0.5))
        if self.rng.random() < 0.5:
            self._lab.go_away_or_return(laptop)

    def _command(self, machine: Machine, spec: Spec) -> None:
        rng, verb = self.rng, self.rng.choice(VERBS)
        known = machine.peer.jobs.get(spec.id)
        if spec.listing:
            verb = "submit" if spec.id in machine.writers else "cancel"
        elif verb == "remove" and machine.is_released:
            verb = "cancel"
        elif verb == "verify" and len(self.swarm.alive) > MOST_VERIFYING:
            verb = "submit"
        if verb in ("cancel", "remove") and not known:
            return
        self._say(f"COMMAND {verb} {spec.id} at {machine.name}, on side {machine.port.side}")
        if verb == "cancel":
            self.oracle.command(machine, events.Cancelled(spec.id))
        elif verb == "remove":
            self.oracle.command(machine, events.Removed(spec.id))
        else:
            share = 1.0 if verb == "verify" else self._verify
            options = Options(rng.randint(1, 3), share, rng.choice(self.schedules))
            self.oracle.command(machine, events.Submitted(spec, options, fresh=verb == "fresh"))
        self._lab.save(machine)

    def _watch(self, machine: Machine, event: Event, effects: list[Effect]) -> None:
        if self._tell:
            for effect in effects:
                if not isinstance(effect, Send | Save):
                    self._say(f"{machine.name} {effect}")
        self._invariants.check(machine, event, effects)
        self._convergence.listen(effects)

    def _say(self, text: str) -> None:
        if self._tell:
            self._tell(f"{self.swarm.clock.now:9.3f} {text}")
