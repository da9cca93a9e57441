"""What a schedule decides for one job on one peer. By default a peer works through its queue."""

from collections.abc import Iterable

from treeswarm.p2p.index import Range
from treeswarm.p2p.protocol.effects import Effect
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.records import PeerId, WorkItem
from treeswarm.p2p.protocol.work import recovery
from treeswarm.p2p.protocol.work.holdings import Holdings


class Policy:
    def __init__(self, holdings: Holdings) -> None:
        self.schedule = holdings.job.control.options.schedule
        self.hungry = False  # Whether the gossip digests should ask for work.
        self._holdings = holdings
        self._me = holdings.me
        self._job = holdings.job.id
        self._members = holdings.members

    @property
    def has_thieves(self) -> bool:
        return False

    def begin(self) -> None:
        """This peer starts the job, or resumes it."""
        self._holdings.queue.add(map(WorkItem, self._holdings.unclaimed()))

    def arrange(self) -> Iterable[Effect]:
        """Send away what is not for this peer's workers, before they take from the queue."""
        return ()

    def take(self, worker: int) -> WorkItem | None:
        """The next range for an idle worker."""
        return self._holdings.queue.take_first() if self._holdings.queue else None

    def share(self, wanted: int, now: float) -> Iterable[Effect]:
        """Serve other peers, and find work for `wanted` more of this peer's own workers."""
        return ()

    def rank(self, orphan: Range) -> int:
        """This peer's place in the line for an orphan."""
        return recovery.rank(self._me.peer, self._holdings.able_peers(), orphan.end)

    def on_grant(self, sender: PeerId, items: tuple[WorkItem, ...]) -> None:
        self._holdings.receive(items)
        self._holdings.expect_return(sender, items)

    def on_request(self, thief: PeerId, on_lifeline: bool) -> None:
        """Another peer asks for work."""

    def on_withdrawal(self, thief: PeerId) -> None:
        """It has found some elsewhere."""

    def on_refusal(self, victim: PeerId) -> None:
        """A peer that was asked has none."""

    def on_report(self, report: Report) -> Iterable[Effect]:
        return ()

    def on_tick(self, now: float) -> None:
        """Time has passed."""

    def _take_tasks(self, place: int, tasks: int) -> WorkItem:
        """Take the first few tasks of the item at that place in the queue."""
        return self._holdings.queue.take_tasks(place, tasks, self._holdings.cuts)
