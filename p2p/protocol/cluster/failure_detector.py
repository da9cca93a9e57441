"""Quick recovery in a swarm so large that gossip is slow.

While a job runs, each peer sends a pulse every second to the next in the ring, its guardian, with
its ranges and its latest results. If the pulses stop without a farewell, the guardian takes the
ranges over. Should both be lost at once, gossip still finds the orphans in its own time.
"""

from collections.abc import Callable, Iterator
from typing import Final

from msgspec.structs import replace

from treeswarm.p2p import ranges
from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Effect, Note
from treeswarm.p2p.protocol.messages import News, Pulse
from treeswarm.p2p.protocol.records import Card, Parcel, PeerId, Sighting
from treeswarm.p2p.protocol.work.scheduler import Workload

PULSE_TICKS: Final = 2
SILENT_TICKS: Final = timing.LOST_AFTER_ROUNDS


class Guardian:
    """Both sides of it: this peer as a ward, and as the guardian of others."""

    def __init__(self, members: Membership, work: Workload) -> None:
        self._members = members
        self._work = work
        self._guardian: PeerId | None = None
        self._wards: dict[PeerId, int] = {}  # With the tick of the last pulse.
        self._ticks = 0  # Counted, not timed, so that a guardian that was frozen accuses no one.

    def on_pulse(self, ward: PeerId, is_last: bool) -> None:
        self._wards.pop(ward, None)
        if ward in self._members.cards and not is_last:
            self._wards[ward] = self._ticks

    def on_tick(self, beat: Callable[[], Card], now: float) -> Iterator[Effect]:
        self._ticks += 1
        if self._ticks % PULSE_TICKS == 0:
            yield from self._pulse(beat())
        for ward in [w for w, heard in self._wards.items() if self._ticks - heard > SILENT_TICKS]:
            del self._wards[ward]
            card = self._members.cards.get(ward)
            # Gossip may have brought a card from well after the last pulse: then it still lives.
            if card and now - self._members.seen[ward] > (SILENT_TICKS - 4) * timing.TICK_S:
                yield from self._inherit(card, now)

    def _pulse(self, me: Card) -> Iterator[Effect]:
        shifts = self._work.shifts.values()
        former, self._guardian = self._guardian, self._members.guardian() if shifts else None
        if former and former != self._guardian:
            yield self._members.send(former, Pulse(me, is_last=True))
        if self._guardian:
            jobs = tuple(s.job.news(span) for s in shifts for span in ranges.union(s.recent))
            yield self._members.send(self._guardian, Pulse(me, jobs))
        for shift in shifts:
            shift.recent.clear()

    def _inherit(self, ward: Card, now: float) -> Iterator[Effect]:
        # Say its farewell for it. If it lives after all, its next cards will outdo this one.
        farewell = replace(ward, beat=ward.beat + 1, state="left")
        self._members.sight(farewell, 0.0, now)
        for neighbour in self._members.lifelines():
            yield self._members.send(neighbour, News((Sighting(farewell),)))
        for job, stake in ward.stakes.items():
            if stake.held and job in self._work.shifts:
                self._work.shifts[job].receive(map(Parcel, stake.held))
                yield Note(f"{ward.name} has gone quiet; took over its work", warning=True)
