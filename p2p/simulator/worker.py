"""A worker that takes the time a real one would, and computes its results by formula."""

from typing import Final

from treeswarm.p2p.index import Range, cut_by_size
from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.effects import Assign
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.records import SkipReason, WorkItem
from treeswarm.p2p.simulator.listing import lines_of
from treeswarm.p2p.simulator.tree import Tree

REPORT_S: Final = 0.5


class Worker:
    def __init__(self, order: Assign, tree: Tree, speed: float, now: float) -> None:
        self.number, self.job, item = order.worker, order.job, order.item
        self.tree = tree
        self.range = item.range
        self.budget = item.max_nodes or tree.leaves + 1
        self.slice_s = order.options.schedule.slice_s
        self.calm_at = now + timing.POST_STEAL_S
        self.speed = speed  # Leaves a second.
        self.since = now  # When the next leaf was begun. Time lost to other things moves it on.
        self.items = 0
        self.recalled = False
        self.lists = order.lists

    def due(self) -> float:
        """When it would next report unasked."""
        left = self.tree.rank(self.range.end) - self.tree.rank(self.range.start)
        return self.since + min(REPORT_S, min(left, self.budget) / self.speed)

    def slice_end(self, now: float) -> float:
        """When it will next look at its orders."""
        slice_s = self.slice_s / (
            timing.POST_STEAL_SLICE_DIVISOR if self.since < self.calm_at else 1
        )
        # Rounding must not make it the present, or splits would follow each other in no time.
        return self.since + slice_s * (1 + max(0, (now - self.since + 1e-9) // slice_s))

    def report(self, now: float) -> Report:
        tree, (start, end) = self.tree, self.range
        first, last = tree.rank(start), tree.rank(end)
        leaves = min(last - first, self.budget, max(0, int((now - self.since) * self.speed + 1e-3)))
        self.since += leaves / self.speed
        position = end if first + leaves == last else tree.point(first + leaves)
        searched = Range(start, position)
        self.range = Range(position, end)
        self.budget -= leaves
        if position != end and not self.budget:
            self.items = 3  # Stand-ins for the unexplored siblings on its path.
            spare, position = (*self._cut(), WorkItem(self.range)), end
        else:
            spare = () if position == end else self._cut()
        return Report(
            worker=self.number,
            job=self.job,
            left=None if position == end else self.range,
            released=self.recalled or position == end,
            segment=tree.search(searched) if start < searched.end else None,
            knowledge=tree.best_in(searched),
            spare=spare,
            nodes=leaves,
            busy_s=leaves / self.speed,
            lines=lines_of(tree, searched) if self.lists else b"",
        )

    def crash(self, instead_of: Report) -> Report:
        left = Range(
            instead_of.segment.start if instead_of.segment else self.range.start, self.range.end
        )
        return Report(
            self.number,
            self.job,
            left,
            released=True,
            skip_reason=SkipReason("it raised", True, left),
        )

    def _cut(self) -> tuple[WorkItem, ...]:
        spare = []
        while self.items:
            self.calm_at = self.since + timing.POST_STEAL_S
            cut = cut_by_size(self.range, self.items + 1)
            spare.append(WorkItem(Range(cut, self.range.end)))
            self.range, self.items = Range(self.range.start, cut), self.items - 1
        return tuple(spare)
