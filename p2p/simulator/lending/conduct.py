"""The ways in which a simulated volunteer behaves, and the record of what it really did."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Final, Literal, TypeAlias, cast, get_args

from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol.effects import Assign
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.loans import InviteKey
from treeswarm.p2p.protocol.records import JobId
from treeswarm.p2p.protocol.volunteers.sessions import volunteer_id
from treeswarm.p2p.simulator.lab import FALSE_WITNESS
from treeswarm.p2p.simulator.marked_tree import MarkedTree, marks_in
from treeswarm.p2p.simulator.swarm import Machine, Swarm
from treeswarm.p2p.simulator.volunteer import Volunteer

Lie: TypeAlias = Literal["miscounts", "says nothing is here", "offers a false witness"]
Conduct: TypeAlias = Literal[
    "is honest", "keeps its loans", "always lies", "lies rarely", "lies once trusted"
]
LIES: Final[tuple[Lie, ...]] = get_args(Lie)
RARE: Final = 0.15
HONEST_LOANS: Final = 8  # After which one that waits to be trusted takes it that it is.


class Stranger(Volunteer):
    """A volunteer on a `MarkedTree`, whose marks show where its returns have gone."""

    def __init__(
        self,
        swarm: Swarm,
        key: InviteKey,
        members: Iterable[Machine],
        conduct: Conduct = "is honest",
        lie: Lie = "miscounts",
        **traits: Any,
    ) -> None:
        super().__init__(swarm, key, members, **traits)
        self.id = volunteer_id(key, self.token)
        self.conduct, self.lie = conduct, lie
        self.marks: Counter[JobId] = Counter()  # Of all its returns, true or false.
        self.loans = self.lies = 0
        self.tamper = self._behave

    def _behave(self, order: Assign, report: Report) -> Report:
        self.loans += 1
        if self.conduct == "keeps its loans":
            return replace(report, busy_s=1e9)
        if self._lies_now():
            self.lies += 1
            report = self._falsified(order, report)
        assert report.segment
        self.marks[order.job] |= marks_in([report.segment])
        return report

    def _lies_now(self) -> bool:
        if self.conduct == "lies rarely":
            return self.swarm.rng.random() < RARE
        is_trusted = self.conduct == "lies once trusted" and self.loans > HONEST_LOANS
        return is_trusted or self.conduct == "always lies"

    def _falsified(self, order: Assign, report: Report) -> Report:
        assert report.segment
        tree = cast(MarkedTree, self.swarm.trees[order.job])
        mark, range_ = tree.mark(is_false=True), report.segment.range
        if self.lie == "offers a false witness":
            return replace(report, knowledge=FALSE_WITNESS)
        if self.lie == "miscounts":
            results = tuple((n + 1, *rest, mark) for n, *rest, _ in report.segment.results)
            return replace(report, segment=Segment(*range_, results))
        # It searches nothing, so it must guess its nodes. No other part of its result betrays it.
        range_ = order.item.range
        results = tuple((n, total, (), mark) for n, total, _, _ in tree.search(range_).results)
        segment, nodes = Segment(*range_, results), report.nodes + 1
        return replace(report, left=None, segment=segment, knowledge=None, nodes=nodes, busy_s=0.05)
