"""One peer's replica of a job: the part that is gossiped and saved. It only ever grows."""

import enum
import itertools
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Final, Literal, NamedTuple, Protocol, TypeAlias

from msgspec.structs import astuple, replace

from treeswarm.p2p import ranges
from treeswarm.p2p.codec import fingerprint
from treeswarm.p2p.index import WHOLE, Range
from treeswarm.p2p.ledger import Ledger, Segment
from treeswarm.p2p.protocol.records import (
    ANYONE,
    MAX_SEGMENTS,
    PIECE_BYTES,
    Author,
    Forecast,
    JobControl,
    JobUpdate,
    Manifest,
    PeerId,
    PeerState,
    SampleLog,
    Segments,
    Spec,
    Summary,
    Trace,
    WorkStats,
)
from treeswarm.p2p.protocol.verification.audit import Audit

MAX_AUTHORS_WITH_STATS: Final = 4_096  # Statistics are kept for this many peers; results, for all.
TRACES_AT_ONCE: Final = 256

Status: TypeAlias = Literal["running", "done", "cancelled", "failed"]


class FamilyProtocol(Protocol):
    """What the protocol needs from a family. `kernels.contract.Family` explains each."""

    def title(self) -> str: ...
    def is_result(self, result: Any) -> bool: ...
    def combine(self, left: Any, right: Any) -> Any: ...
    def trim(self, result: Any, knowledge: Any) -> Any: ...
    def accepts(self, knowledge: Any) -> bool: ...
    def merge(self, known: Any, update: Any) -> Any: ...
    def settle(self, knowledge: Any) -> Any: ...


class UnsupportedJobError(Exception):
    """This peer cannot take part in a job; the message says why."""


FamilyLookup: TypeAlias = Callable[[Spec], FamilyProtocol]  # Raises UnsupportedJobError.


class Change(enum.Flag):
    NOTHING = 0
    CONTROL = enum.auto()
    KNOWLEDGE = enum.auto()
    LEDGER = enum.auto()
    AUDIT = enum.auto()
    FORECAST = enum.auto()
    STATISTICS = enum.auto()
    EPOCH = enum.auto()
    COMPLETE = enum.auto()  # The ledger has just gained the root.
    NEW = enum.auto()  # The peer did not know the job before.


class Rejection(NamedTuple):
    """Why an update was not merged."""

    reason: str


class Job:
    def __init__(self, spec: Spec, control: JobControl, rules_for: FamilyLookup) -> None:
        self.id = spec.id
        self.spec = spec
        self.control = control
        self.knowledge: Any = None
        self.ledgers_by_author: dict[Author, Ledger] = {}  # Of the trusted authors.
        self.ledger = Ledger()  # Their merge.
        self.audit = Audit()
        self.stats: dict[Author, WorkStats] = {}
        self.forecast: Forecast | None = None
        self.traces: dict[PeerId, Trace] = {}
        self.revision = 0  # Counts the changes.
        self.lacks_checkers = False  # This peer's own view, which is neither gossiped nor saved.
        self.rules: FamilyProtocol | None = None
        self.unsupported = ""
        self.epoch = ""  # The name of the epoch that this peer works in.
        self.fingerprint = ""  # Of the submitter's code, if known.
        try:
            self.rules = rules_for(spec)
        except UnsupportedJobError as error:
            self.unsupported = str(error)

    @property
    def title(self) -> str:
        return self.rules.title() if self.rules else self.spec.family

    @property
    def is_searched(self) -> bool:
        """A listing's tree may be searched twice: for the optimum, and then for its writer."""
        return self.ledger.complete and bool(self.control.writer or not self.spec.listing)

    @property
    def is_open(self) -> bool:
        """Whether there is something to search, if only to check it."""
        settled = self.is_searched and not self.audit.unsettled
        return self.control.state == "running" and not settled

    @property
    def status(self) -> Status:
        if self.is_searched and (self.lacks_checkers or not self.is_open):
            return "done"
        return self.control.state

    @property
    def elapsed_s(self) -> float:
        return max((stats.elapsed_s for stats in self.stats.values()), default=0.0)

    def summary(self) -> Summary:
        return Summary(
            self.control,
            fingerprint(self.knowledge),
            {author: ledger.coverage for author, ledger in sorted(self.ledgers_by_author.items())}
            if self.rules
            else None,
            self.audit.fingerprints(),
            tuple(sorted(self.audit.distrusted)),
            self.forecast.sampled_s if self.forecast else 0.0,
            {peer: trace.version for peer, trace in sorted(self.traces.items())},
        )

    def whole(self) -> JobUpdate:
        update = self.update(WHOLE, self.stats)
        update = replace(update, forecast=self.forecast, traces=dict(self.traces))
        if len(self.spec.problem) <= PIECE_BYTES:
            return replace(update, spec=self.spec)
        manifest = Manifest(replace(self.spec, problem=b""), len(self.spec.problem))
        return replace(update, manifest=manifest)

    def update(self, range_: Range | None = None, authors: Iterable[Author] = ()) -> JobUpdate:
        """The control and the knowledge, with the results in a range and some authors' stats."""
        ledgers_by_author = {
            author: ledger.overlapping(range_)
            for author, ledger in self.ledgers_by_author.items()
            if range_
        }
        return self._update(ledgers_by_author, authors, self.audit.sample_logs if range_ else {})

    def beyond(self, theirs: Summary) -> JobUpdate | None:
        """What a replica with that summary lacks, if anything."""
        is_behind = self.control.merged(theirs.control) != theirs.control
        if theirs.coverage is None or self.rules is None:
            return JobUpdate(self.id, self.control) if is_behind else None
        if theirs.control.epoch < self.control.epoch:
            return self.whole()
        ledgers_by_author = {
            author: segments
            for author, ledger in self.ledgers_by_author.items()
            if (segments := ledger.beyond(ranges.union(theirs.coverage.get(author, ()))))
        }
        sample_logs = self.audit.beyond(theirs.sample_logs)
        is_behind |= theirs.knowledge != fingerprint(self.knowledge)
        is_behind |= bool(self.audit.distrusted.keys() - theirs.distrusted)
        forecast = (
            self.forecast if self.forecast and self.forecast.sampled_s > theirs.sampled_s else None
        )
        newer = (p for p, trace in self.traces.items() if trace.version > theirs.traces.get(p, -1))
        traces = {peer: self.traces[peer] for peer in itertools.islice(newer, TRACES_AT_ONCE)}
        if not (ledgers_by_author or sample_logs or is_behind or forecast or traces):
            return None
        update = self._update(
            ledgers_by_author, self.stats if self.ledger.complete else (), sample_logs
        )
        return replace(update, forecast=forecast, traces=traces)

    def merge(self, update: JobUpdate) -> Change | Rejection:
        """Take an update in, all or nothing."""
        if rejection := self.check(update):
            return rejection
        change, was_complete = Change.NOTHING, self.ledger.complete
        if self.rules:
            change |= self._merge_knowledge(self.rules, update.knowledge)
            if update.control.epoch > self.control.epoch:
                self.ledgers_by_author, self.ledger, self.audit = {}, Ledger(), Audit()
            if update.control.epoch >= self.control.epoch:
                change |= self._merge_results(self.rules, update)
            if change and self.knowledge is not None and not self.ledger.complete:
                change |= self._settle(self.rules)
        if update.control != self.control and self.control.merged(update.control) != self.control:
            if update.control.epoch > self.control.epoch:
                self.stats, self.traces, change = {}, {}, change | Change.EPOCH
            self.control, change = self.control.merged(update.control), change | Change.CONTROL
        if update.forecast and (not self.forecast or update.forecast > self.forecast):
            self.forecast, change = update.forecast, change | Change.FORECAST
        for peer, trace in (
            update.traces.items() if update.control.epoch == self.control.epoch else ()
        ):
            known = self.traces.get(peer)
            if (
                trace.version > known.version
                if known
                else len(self.traces) < MAX_AUTHORS_WITH_STATS
            ):
                self.traces[peer], change = trace, change | Change.STATISTICS
        for author, stats in update.stats.items():
            if self.credit(author, stats):
                change |= Change.STATISTICS
        self.revision += bool(change)
        return change | Change.COMPLETE if self.ledger.complete and not was_complete else change

    def stats_of(self, peer: PeerState) -> WorkStats:
        return self.stats.get(peer.author) or WorkStats(peer.name, self.control.epoch)

    def credit(self, author: Author, stats: WorkStats) -> bool:
        """Merge one author's statistics. Returns whether that is worth saving."""
        known = self.stats.get(author)
        is_full = not known and len(self.stats) >= MAX_AUTHORS_WITH_STATS
        if stats.epoch != self.control.epoch or stats == known or is_full:
            return False
        numbers = map(max, astuple(known or stats)[1:], astuple(stats)[1:])
        self.stats[author] = WorkStats(stats.name, *numbers)
        return not known or stats.nodes > known.nodes

    def _update(
        self,
        ledgers_by_author: dict[Author, Segments],
        authors: Iterable[Author],
        sample_logs: dict[PeerId, SampleLog],
    ) -> JobUpdate:
        return JobUpdate(
            self.id,
            self.control,
            knowledge=self.knowledge,
            ledgers_by_author={
                author: segments for author, segments in ledgers_by_author.items() if segments
            },
            stats={author: self.stats[author] for author in authors if author in self.stats},
            sample_logs=dict(sample_logs),
            distrusted=dict(self.audit.distrusted),
        )

    def check(self, update: JobUpdate) -> Rejection | None:
        rules = self.rules
        if not rules:
            return None
        is_new = update.knowledge is not None and update.knowledge != self.knowledge
        if is_new and not _holds(rules.accepts, update.knowledge):
            return Rejection("a witness does not hold")
        samples = (sample for log in update.sample_logs.values() for sample in log.samples)
        votes = [Segment(*each.range, vote) for each in samples for vote in each.votes.values()]
        segments = list(itertools.chain(*update.ledgers_by_author.values()))
        for each in votes + segments:
            if not (
                each.is_well_formed() and all(_holds(rules.is_result, r) for r in each.results)
            ):
                return Rejection("a run is malformed")
        held = (len(ledger.segments) for ledger in self.ledgers_by_author.values())
        if segments and sum(held) > MAX_SEGMENTS:
            grown = self.ledger.merge(segments, rules.combine)
            return (
                Rejection("too many runs")
                if len(grown.segments) > len(self.ledger.segments)
                else None
            )
        return None

    def _merge_knowledge(self, rules: FamilyProtocol, update: Any) -> Change:
        known = self.knowledge
        if update is not None and update != known:
            self.knowledge = update if known is None else rules.merge(known, update)
        return Change.NOTHING if self.knowledge == known else Change.KNOWLEDGE

    def _settle(self, rules: FamilyProtocol) -> Change:
        """Every peer draws this conclusion for itself, so it is in no author's ledger."""
        if (root := rules.settle(self.knowledge)) is None:
            return Change.NOTHING
        self.ledger = Ledger().merge([Segment(*WHOLE, (root,))], rules.combine)
        return Change.LEDGER

    def _merge_results(self, rules: FamilyProtocol, update: JobUpdate) -> Change:
        before, change = self.ledger, Change.NOTHING
        if update.sample_logs or update.distrusted:
            trim = partial(rules.trim, knowledge=self.knowledge)
            change = (
                Change.AUDIT
                if self.audit.merge(update.sample_logs, update.distrusted, trim)
                else change
            )
        # Work from before verification has no author, so any of it may be a caught peer's.
        barred = {ANYONE, *self.audit.distrusted} if self.audit.distrusted else set()
        if caught := self.ledgers_by_author.keys() & barred:
            self.ledgers_by_author = {
                who: ledger for who, ledger in self.ledgers_by_author.items() if who not in caught
            }
            kept = (
                segment for ledger in self.ledgers_by_author.values() for segment in ledger.segments
            )
            self.ledger = Ledger().merge(kept, rules.combine)
        for author, segments in update.ledgers_by_author.items():
            ledger = self.ledgers_by_author.get(author, Ledger())
            grown = ledger if author in barred else ledger.merge(segments, rules.combine)
            if grown is not ledger:
                self.ledgers_by_author[author], change = grown, change | Change.LEDGER
                is_all = len(self.ledgers_by_author) == 1
                self.ledger = grown if is_all else self.ledger.merge(segments, rules.combine)
        return change if self.ledger is before else change | Change.LEDGER


def _holds(check: Callable[[Any], bool], data: Any) -> bool:
    """A family's check, on data of any shape: one that it chokes on has not passed."""
    try:
        return check(data)
    except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError):
        return False
