"""One seed's story with volunteers in it, through the members' faults and commands as well."""

from collections.abc import Callable
from typing import Final
from unittest import mock

from treeswarm.p2p.protocol.effects import Effect
from treeswarm.p2p.protocol.events import Event
from treeswarm.p2p.protocol.records import Schedule
from treeswarm.p2p.protocol.volunteers import policy
from treeswarm.p2p.simulator.lending.crowd import HAPPENINGS, Crowd
from treeswarm.p2p.simulator.lending.invariants import LendingConvergence, LendingInvariants
from treeswarm.p2p.simulator.marked_tree import MarkedTree
from treeswarm.p2p.simulator.scenarios import Scenario
from treeswarm.p2p.simulator.swarm import Machine
from treeswarm.p2p.simulator.tree import lopsided_cells

FEW_SEGMENTS: Final = 3


class LendingScenario(Scenario):
    leaves_per_machine = 40_000
    schedules = (*[Schedule()] * 20, Schedule("static"))

    def __init__(self, seed: int, tell: Callable[[str], None] | None = None) -> None:
        super().__init__(seed, tell)
        rng = self.rng
        self._is_large, self._defect = False, None
        self._verify = rng.choice([0.0] * 5 + [0.2])
        # In half a minute, the real limits would seldom be reached.
        self._policy = {
            "FIRST_SECONDS": rng.choice([policy.FIRST_SECONDS, 0.5, 0.5]),
            "CHECKED_SHARE": rng.choice([policy.CHECKED_SHARE, 0.3]),
            "KEPT_SEGMENTS": rng.choice([policy.KEPT_SEGMENTS] * 5 + [FEW_SEGMENTS]),
        }
        self.swarm.splits = rng.choice([0, 0, 0, 2])
        self.crowd = Crowd(self._lab, self._say)
        may_settle = self.oracle.has_released_peers or self._policy["KEPT_SEGMENTS"] == FEW_SEGMENTS
        self._lending_invariants = LendingInvariants(self.crowd, may_settle)
        self._convergence = LendingConvergence(self._lab, self._say, self.crowd)

    def run(self) -> None:
        self._say(f"POLICY {self._policy}, splits={self.swarm.splits}")
        with mock.patch.multiple(policy, spec=None, **self._policy):  # type: ignore[call-overload]
            super().run()

    def _gather(self) -> None:
        super()._gather()
        host = (self.crowd.members or [self._lab.add(self.swarm.alive[0], is_released=False)])[0]
        self.crowd.invite(host)
        for _ in range(self.rng.randint(1, 5)):
            self.crowd.arrive(host)
        self.crowd.keep_renaming()

    def _draw_tree(self, most_leaves: int, is_listed: bool) -> MarkedTree:
        rng = self.rng
        if is_listed or rng.random() < 0.1:
            return super()._draw_tree(most_leaves // 10, is_listed)
        leaves = rng.randint(1, most_leaves)
        finds = [(rng.randrange(6), rng.randrange(leaves)) for _ in range(rng.choice([0, 1, 5]))]
        is_first = len(finds) < 2 and rng.random() < 0.3
        tree = MarkedTree(
            lopsided_cells(rng, leaves), finds, "first answer" if is_first else "count"
        )
        tree.has_final_check = rng.random() < 0.4
        return tree

    def _wait(self) -> None:
        for _ in range(self.rng.randint(1, 2)):
            self.swarm.clock.run(self.rng.expovariate(1 / 1.5))
            if self.crowd.members and self.rng.random() < 0.6:
                happening, machine = (
                    self.rng.choice(HAPPENINGS),
                    self.rng.choice(self.crowd.members),
                )
                self._say(f"CROWD {happening.__name__} {machine.name}")
                happening(self.crowd, machine)
        super()._wait()

    def _watch(self, machine: Machine, event: Event, effects: list[Effect]) -> None:
        super()._watch(machine, event, effects)
        self._lending_invariants.check(machine, effects)
