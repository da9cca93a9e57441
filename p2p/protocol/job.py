"""One peer's copy of a job: the part that is gossiped and saved. It only ever grows."""

import enum
import itertools
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Final, Literal, Protocol, TypeAlias

from msgspec.structs import astuple, replace

from treeswarm.p2p import ranges
from treeswarm.p2p.index import WHOLE, Range
from treeswarm.p2p.ledger import Ledger, Run
from treeswarm.p2p.protocol.records import (
    ANYONE,
    MOST_RUNS,
    PIECE_BYTES,
    Author,
    Effort,
    Forecast,
    JobNews,
    Manifest,
    PeerId,
    Record,
    Runs,
    Spec,
    Summary,
    Trace,
    Trail,
)
from treeswarm.p2p.protocol.verification.audit import Audit
from treeswarm.p2p.wire.codec import MalformedError, fingerprint

MOST_EFFORTS: Final = 4_096  # Statistics are kept for this many peers; results, for all.
TRACES_AT_ONCE: Final = 256

Status: TypeAlias = Literal["running", "done", "cancelled", "failed"]


class Rules(Protocol):
    """What the protocol needs from a family. `kernels.contract.Family` explains each."""

    def title(self) -> str: ...
    def is_result(self, result: Any) -> bool: ...
    def combine(self, left: Any, right: Any) -> Any: ...
    def trim(self, result: Any, knowledge: Any) -> Any: ...
    def accepts(self, knowledge: Any) -> bool: ...
    def merge(self, known: Any, news: Any) -> Any: ...
    def settle(self, knowledge: Any) -> Any: ...


class UnfitError(Exception):
    """This peer cannot take part in a job; the message says why."""


RulesFor: TypeAlias = Callable[[Spec], Rules]  # Raises UnfitError.


class Change(enum.Flag):
    NOTHING = 0
    RECORD = enum.auto()
    KNOWLEDGE = enum.auto()
    LEDGER = enum.auto()
    AUDIT = enum.auto()
    FORECAST = enum.auto()


class Job:
    def __init__(self, spec: Spec, record: Record, rules_for: RulesFor) -> None:
        self.id = spec.id
        self.spec = spec
        self.record = record
        self.knowledge: Any = None
        self.books: dict[Author, Ledger] = {}  # Of the trusted authors.
        self.ledger = Ledger()  # Their merge.
        self.audit = Audit()
        self.efforts: dict[Author, Effort] = {}
        self.forecast: Forecast | None = None
        self.traces: dict[PeerId, Trace] = {}
        self.revision = 0  # Counts the changes that are worth saving.
        self.lacks_checkers = False  # This peer's own view, which is neither gossiped nor saved.
        self.rules: Rules | None = None
        self.unfit = ""
        try:
            self.rules = rules_for(spec)
        except UnfitError as error:
            self.unfit = str(error)

    @property
    def title(self) -> str:
        return self.rules.title() if self.rules else self.spec.family

    @property
    def is_searched(self) -> bool:
        """A listing's tree may be searched twice: for the optimum, and then for its writer."""
        return self.ledger.complete and bool(self.record.writer or not self.spec.listing)

    @property
    def is_open(self) -> bool:
        """Whether there is something to search, if only to check it."""
        settled = self.is_searched and not self.audit.unsettled
        return self.record.state == "running" and not settled

    @property
    def status(self) -> Status:
        if self.is_searched and (self.lacks_checkers or not self.is_open):
            return "done"
        return self.record.state

    def summary(self) -> Summary:
        return Summary(
            self.record,
            fingerprint(self.knowledge),
            {author: book.coverage for author, book in sorted(self.books.items())}
            if self.rules
            else None,
            self.audit.fingerprints(),
            tuple(sorted(self.audit.distrusted)),
            self.forecast.sampled_s if self.forecast else 0.0,
            {peer: trace.version for peer, trace in sorted(self.traces.items())},
        )

    def whole(self) -> JobNews:
        news = self.news(WHOLE, self.efforts)
        news = replace(news, forecast=self.forecast, traces=dict(self.traces))
        if len(self.spec.problem) <= PIECE_BYTES:
            return replace(news, spec=self.spec)
        manifest = Manifest(replace(self.spec, problem=b""), len(self.spec.problem))
        return replace(news, manifest=manifest)

    def news(self, span: Range | None = None, authors: Iterable[Author] = ()) -> JobNews:
        """The record and the knowledge, with the results in a range and some authors' efforts."""
        books = {author: book.overlapping(span) for author, book in self.books.items() if span}
        return self._news(books, authors, self.audit.trails if span else {})

    def beyond(self, theirs: Summary) -> JobNews | None:
        """What a copy with that summary lacks, if anything."""
        is_behind = self.record.merged(theirs.record) != theirs.record
        if theirs.coverage is None or self.rules is None:
            return JobNews(self.id, self.record) if is_behind else None
        if theirs.record.epoch < self.record.epoch:
            return self.whole()
        books = {
            author: runs
            for author, book in self.books.items()
            if (runs := book.beyond(ranges.union(theirs.coverage.get(author, ()))))
        }
        trails = self.audit.beyond(theirs.trails)
        is_behind |= theirs.knowledge != fingerprint(self.knowledge)
        is_behind |= bool(self.audit.distrusted.keys() - theirs.distrusted)
        forecast = (
            self.forecast if self.forecast and self.forecast.sampled_s > theirs.sampled_s else None
        )
        newer = (p for p, trace in self.traces.items() if trace.version > theirs.traces.get(p, -1))
        traces = {peer: self.traces[peer] for peer in itertools.islice(newer, TRACES_AT_ONCE)}
        if not (books or trails or is_behind or forecast or traces):
            return None
        news = self._news(books, self.efforts if self.ledger.complete else (), trails)
        return replace(news, forecast=forecast, traces=traces)

    def merge(self, news: JobNews) -> Change:
        """Take news in, all or nothing. Raises MalformedError, for a false witness too."""
        change = Change.NOTHING
        if self.rules:
            self.check(news)
            change |= self._merge_knowledge(self.rules, news.knowledge)
            if news.record.epoch > self.record.epoch:
                self.books, self.ledger, self.audit = {}, Ledger(), Audit()
            if news.record.epoch >= self.record.epoch:
                change |= self._merge_results(self.rules, news)
            if change and self.knowledge is not None and not self.ledger.complete:
                change |= self._settle(self.rules)
        if news.record != self.record and self.record.merged(news.record) != self.record:
            if news.record.epoch > self.record.epoch:
                self.efforts, self.traces = {}, {}
            self.record, change = self.record.merged(news.record), change | Change.RECORD
        if news.forecast and (not self.forecast or news.forecast > self.forecast):
            self.forecast, change = news.forecast, change | Change.FORECAST
        for peer, trace in news.traces.items() if news.record.epoch == self.record.epoch else ():
            known = self.traces.get(peer)
            if trace.version > known.version if known else len(self.traces) < MOST_EFFORTS:
                self.traces[peer], self.revision = trace, self.revision + 1
        for author, effort in news.efforts.items():
            self.credit(author, effort)
        self.revision += bool(change)
        return change

    def credit(self, author: Author, effort: Effort) -> None:
        if effort.epoch != self.record.epoch:
            return
        known = self.efforts.get(author)
        if known and known != effort:
            numbers = map(max, astuple(known)[1:], astuple(effort)[1:])
            self.efforts[author] = Effort(effort.name, *numbers)
            self.revision += effort.nodes > known.nodes
        elif not known and len(self.efforts) < MOST_EFFORTS:
            self.efforts[author] = effort
            self.revision += 1

    def _news(
        self, books: dict[Author, Runs], authors: Iterable[Author], trails: dict[PeerId, Trail]
    ) -> JobNews:
        return JobNews(
            self.id,
            self.record,
            knowledge=self.knowledge,
            books={author: runs for author, runs in books.items() if runs},
            efforts={author: self.efforts[author] for author in authors if author in self.efforts},
            trails=dict(trails),
            distrusted=dict(self.audit.distrusted),
        )

    def check(self, news: JobNews) -> None:
        """Raises MalformedError."""
        rules = self.rules
        assert rules
        is_news = news.knowledge is not None and news.knowledge != self.knowledge
        if is_news and not _holds(rules.accepts, news.knowledge):
            raise MalformedError("a witness does not hold")
        samples = (sample for trail in news.trails.values() for sample in trail.samples)
        votes = [Run(*sample.span, vote) for sample in samples for vote in sample.votes.values()]
        for run in itertools.chain(votes, *news.books.values()):
            if not (run.is_well_formed() and all(_holds(rules.is_result, r) for r in run.results)):
                raise MalformedError("a run is malformed")
        if news.books and sum(len(book.runs) for book in self.books.values()) > MOST_RUNS:
            fresh = (run for runs in news.books.values() for run in runs)
            if len(self.ledger.merge(fresh, rules.combine).runs) > len(self.ledger.runs):
                raise MalformedError("too many runs")

    def _merge_knowledge(self, rules: Rules, news: Any) -> Change:
        known = self.knowledge
        if news is not None and news != known:
            self.knowledge = news if known is None else rules.merge(known, news)
        return Change.NOTHING if self.knowledge == known else Change.KNOWLEDGE

    def _settle(self, rules: Rules) -> Change:
        """Every peer draws this conclusion for itself, so it is in no author's book."""
        if (root := rules.settle(self.knowledge)) is None:
            return Change.NOTHING
        self.ledger = Ledger().merge([Run(*WHOLE, (root,))], rules.combine)
        return Change.LEDGER

    def _merge_results(self, rules: Rules, news: JobNews) -> Change:
        before, change = self.ledger, Change.NOTHING
        if news.trails or news.distrusted:
            trim = partial(rules.trim, knowledge=self.knowledge)
            change = (
                Change.AUDIT if self.audit.merge(news.trails, news.distrusted, trim) else change
            )
        # Work from before verification has no author, so any of it may be a caught peer's.
        barred = {ANYONE, *self.audit.distrusted} if self.audit.distrusted else set()
        if caught := self.books.keys() & barred:
            self.books = {who: book for who, book in self.books.items() if who not in caught}
            kept = (run for book in self.books.values() for run in book.runs)
            self.ledger = Ledger().merge(kept, rules.combine)
        for author, runs in news.books.items():
            book = self.books.get(author, Ledger())
            grown = book if author in barred else book.merge(runs, rules.combine)
            if grown is not book:
                self.books[author], change = grown, change | Change.LEDGER
                is_all = len(self.books) == 1
                self.ledger = grown if is_all else self.ledger.merge(runs, rules.combine)
        return change if self.ledger is before else change | Change.LEDGER


def _holds(check: Callable[[Any], bool], data: Any) -> bool:
    """A family's check, on data of any shape: one that it chokes on has not passed."""
    try:
        return check(data)
    except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError):
        return False
