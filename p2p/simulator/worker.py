"""A worker that takes the time a real one would, and computes its results by formula."""

from dataclasses import replace
from typing import Final

from treeswarm.p2p.index import Range, cut_by_size
from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.effects import Assign
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.records import SkipReason, WorkItem
from treeswarm.p2p.simulator.listing import lines_of
from treeswarm.p2p.simulator.tree import Kernel

REPORT_S: Final = 0.5


def search_loan(order: Assign, kernel: Kernel, speed: float) -> Report:
    """The last report on a loan, which follows from its terms alone."""
    assert order.terms
    tree, terms, (start, end) = kernel.tree, order.terms, order.item.range
    kernel = replace(kernel, informed=terms.knowledge, knowledge=terms.knowledge)
    per_leaf, first, last = int(kernel.version), tree.rank(start), tree.rank(end)
    stop = min(last, first + -(-terms.max_nodes // per_leaf))
    searched = Range(start, end if stop == last else tree.point(stop))
    segment, leaves = tree.explore(searched, kernel), stop - first
    return Report(
        order.worker,
        order.job,
        None if stop == last else Range(searched.end, end),
        released=True,
        segment=segment,
        knowledge=kernel.news,
        nodes=leaves * per_leaf,
        busy_s=max(leaves, 1) / speed,
        kernel_version=kernel.version,
    )


class Worker:
    def __init__(
        self, order: Assign, kernel: Kernel, speed: float, now: float, report_s: float
    ) -> None:
        self.number, self.job, item = order.worker, order.job, order.item
        self.kernel, self.tree = kernel, kernel.tree
        self.range = item.range
        self.budget = item.max_nodes or self.tree.leaves + 1
        self.slice_s = order.options.schedule.slice_s
        self.calm_at = now + timing.POST_STEAL_S
        self.speed = speed  # Leaves a second.
        self.since = now  # When the next leaf was begun. Time lost to other things moves it on.
        self.report_s = report_s
        self.items = 0
        self.recalled = False
        self.lists = order.lists
        self.gives_hashes = False
        self._on_loan = search_loan(order, kernel, speed) if order.terms else None
        own_hash = kernel.tree_hash(item.range.start)
        is_asked = order.only_hashes or item.tree_hash not in (None, own_hash)
        self._tree_hash = own_hash if is_asked else None  # To report in place of searching.

    def due(self) -> float:
        """When it would next report unasked."""
        if self._on_loan:
            return self.since + self._on_loan.busy_s
        if self._tree_hash is not None:
            return self.since + 1 / self.speed
        left = self.tree.rank(self.range.end) - self.tree.rank(self.range.start)
        return self.since + min(self.report_s, min(left, self.budget) / self.speed)

    def slice_end(self, now: float) -> float:
        """When it will next look at its orders."""
        slice_s = self.slice_s / (
            timing.POST_STEAL_SLICE_DIVISOR if self.since < self.calm_at else 1
        )
        # Rounding must not make it the present, or splits would follow each other in no time.
        return self.since + slice_s * (1 + max(0, (now - self.since + 1e-9) // slice_s))

    def report(self, now: float) -> Report:
        if self._on_loan:
            return (
                Report(self.number, self.job, self.range, True) if self.recalled else self._on_loan
            )
        if self._tree_hash is not None:
            return Report(self.number, self.job, self.range, True, tree_hash=self._tree_hash)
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
        segment = tree.explore(searched, self.kernel) if start < searched.end else None
        return Report(
            worker=self.number,
            job=self.job,
            left=None if position == end else self.range,
            released=self.recalled or position == end,
            segment=segment,
            knowledge=self.kernel.news,
            spare=spare,
            nodes=leaves,
            busy_s=leaves / self.speed,
            lines=lines_of(tree, searched) if self.lists else b"",
        )

    def crash(self, instead_of: Report) -> Report:
        if instead_of.skip_reason:
            return instead_of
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
            tree_hash = self.kernel.tree_hash(cut) if self.gives_hashes else None
            spare.append(WorkItem(Range(cut, self.range.end), tree_hash))
            self.range, self.items = Range(self.range.start, cut), self.items - 1
        return tuple(spare)
