"""What a job's replica keeps for people to read. None of it bears on the answer."""

from typing import Final

from msgspec.structs import astuple, replace

from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.records import Author, JobUpdate, NodeCounts, PeerId, Trace, WorkStats

MAX_AUTHORS: Final = 4_096  # Statistics are kept for this many peers; results, for all.


class Statistics:
    def __init__(self) -> None:
        self.by_author: dict[Author, WorkStats] = {}
        self.traces: dict[PeerId, Trace] = {}

    def credit(self, author: Author, stats: WorkStats) -> bool:
        """Merge one author's numbers. Returns whether that is worth saving."""
        known = self.by_author.get(author)
        if stats == known or (not known and len(self.by_author) >= MAX_AUTHORS):
            return False
        self.by_author[author] = _merged(known, stats) if known else stats
        return not known or stats.nodes > known.nodes

    def merge(self, update: JobUpdate, counter: int) -> bool:
        is_new = False
        for author, stats in update.stats.items():
            is_new |= self.credit(author, replace(stats, epoch=counter))
        for peer, trace in update.traces.items():
            known = self.traces.get(peer)
            if trace.version > known.version if known else len(self.traces) < MAX_AUTHORS:
                self.traces[peer], is_new = trace, True
        return is_new

    def announce_under(self, counter: int) -> None:
        self.by_author = {who: replace(each, epoch=counter) for who, each in self.by_author.items()}


def with_report(stats: WorkStats, report: Report, is_check: bool) -> WorkStats:
    """A check takes time, but its nodes have been counted before."""
    nodes, kinds = 0 if is_check else report.nodes, stats.extension
    if nodes and report.refused is not None:
        entered, refused = astuple(kinds or NodeCounts())
        kinds = NodeCounts(entered + nodes - report.refused, refused + report.refused)
    busy_s = stats.busy_s + report.busy_s
    return replace(stats, nodes=stats.nodes + nodes, busy_s=busy_s, extension=kinds)


def _merged(known: WorkStats, stats: WorkStats) -> WorkStats:
    """A released peer passes statistics on without their extension."""
    numbers = map(max, astuple(known)[1:-1], astuple(stats)[1:-1])
    kinds = max(filter(None, (known.extension, stats.extension)), key=astuple, default=None)
    return replace(WorkStats(stats.name, *numbers), extension=kinds)
