"""A job's results and knowledge, kept apart by epoch and by author so that either can be dropped.

Witnessed knowledge belongs to the job. Claimed knowledge belongs to an epoch, and is shown only to
workers whose results go to that epoch, so that discarding the epoch leaves no trace of it.

Volunteers' returns fill the gaps between the members' results. They are never compared with those,
and never pass for them, so that a lie can neither put a job in dispute nor outlive its discovery.
"""

import functools
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Final

from treeswarm.p2p import index, ranges
from treeswarm.p2p.index import WHOLE, Range
from treeswarm.p2p.ledger import Ledger, Segment
from treeswarm.p2p.protocol.records import (
    ANYONE,
    MAX_DISPUTES,
    Author,
    Dispute,
    EpochName,
    ReturnsPart,
    Segments,
)
from treeswarm.p2p.protocol.returns import Difference, Returns
from treeswarm.p2p.protocol.rules import FamilyProtocol, merge_knowledge, witnessed


@dataclass
class EpochResults:
    claims: Any = None
    ledgers: dict[Author, Ledger] = field(default_factory=dict)
    returns: Returns = field(default_factory=Returns)

    @property
    def share(self) -> float:
        """Roughly how much of the tree's indices it covers."""
        covered = [each for ledger in self.ledgers.values() for each in ledger.coverage]
        covered += [segment.range for segment in self.returns.segments()]
        return sum(map(index.width, ranges.union(covered)))


class Results:
    def __init__(self, rules: FamilyProtocol) -> None:
        self.by_epoch: dict[EpochName, EpochResults] = {}  # Of all the epochs that stand.
        self.knowledge: Any = None  # The merge of all knowledge,
        self.trusted = Ledger()  # and of all the members' ledgers.
        self.retractions = 0  # Counts the times that results may have been dropped.
        self.is_settled = False  # Whether the root follows from the knowledge alone.
        self.disputes: set[Dispute] = set()
        self._rules = rules
        self._with_returns: Ledger | None = None  # If there are any.
        self._witnessed: Any = None
        self._barred: set[Author] = set()

    @property
    def ledger(self) -> Ledger:
        """The members' results and the volunteers'."""
        return self.trusted if self.trusted.complete else self._with_returns or self.trusted

    @property
    def relies_on_returns(self) -> bool:
        return self._with_returns is not None and not self.trusted.complete

    @property
    def has_claims(self) -> bool:
        return any(epoch.claims is not None for epoch in self.by_epoch.values())

    @property
    def root(self) -> tuple[Any, ...]:
        """The root's result as peers can compare it, or nothing."""
        if not self.trusted.complete or self.is_settled:
            return ()
        return (self._rules.trim(self.trusted.root, self.knowledge),)

    def knowledge_in(self, epoch: EpochName) -> Any:
        if len(self.by_epoch) < 2:
            return self.knowledge
        return merge_knowledge(self._rules, self._witnessed, self.by_epoch[epoch].claims)

    def by_author(self) -> dict[Author, Ledger]:
        ledgers: dict[Author, Ledger] = {}
        for _, author, ledger in self._ledgers():
            known = ledgers.get(author)
            ledgers[author] = known.merge(ledger.segments, self._rules.combine) if known else ledger
        return ledgers

    def segments_held(self) -> int:
        return sum(len(ledger.segments) for _, _, ledger in self._ledgers())

    def keep_epochs(self, standing: Collection[EpochName]) -> dict[EpochName, EpochResults]:
        """Returns the others, which are dropped."""
        dropped = {name: each for name, each in self.by_epoch.items() if name not in standing}
        self.by_epoch = {name: self.by_epoch.get(name) or EpochResults() for name in standing}
        if dropped:
            self._rebuild()
        return dropped

    def bar(self, distrusted: Collection[Author]) -> bool:
        """Drop these authors' results, now and later. Returns whether the authors have changed."""
        # Work from before verification has no author, so any of it may be a caught peer's.
        barred = {ANYONE, *distrusted} if distrusted else set()
        if barred == self._barred:
            return False
        self._barred = barred
        for epoch in self.by_epoch.values():
            epoch.ledgers = {who: each for who, each in epoch.ledgers.items() if who not in barred}
        self._rebuild()
        return True

    def drop_verdicts(self) -> bool:
        """Forget a solver's word that the job is settled. Returns whether there was one."""
        epochs = (each for each in self.by_epoch.values() if each.claims is not None)
        if doubted := [each for each in epochs if self._rules.is_verdict(each.claims)]:
            for epoch in doubted:
                epoch.claims, epoch.ledgers = None, {}
            self._rebuild()
        return bool(doubted)

    def learn(self, knowledge: Any, epoch: EpochName | None = None) -> bool:
        """Merge accepted knowledge; without an epoch, only what is witnessed. Returns whether
        it was new."""
        rules, before = self._rules, self.knowledge
        checked = witnessed(rules, knowledge)
        self._witnessed = merge_knowledge(rules, self._witnessed, checked)
        if epoch is None or checked == knowledge:
            is_all = not self.has_claims
            self.knowledge = self._witnessed if is_all else merge_knowledge(rules, before, checked)
            is_new = self.knowledge != before
        else:
            results = self.by_epoch[epoch]
            known, results.claims = (
                results.claims,
                merge_knowledge(rules, results.claims, knowledge),
            )
            self.knowledge = merge_knowledge(rules, before, knowledge)
            is_new = results.claims != known
        if is_new:
            self._settle()
        return bool(is_new)

    def adds_claims(self, knowledge: Any) -> bool:
        rules = self._rules
        checked = merge_knowledge(rules, self.knowledge, witnessed(rules, knowledge))
        return bool(merge_knowledge(rules, checked, knowledge) != checked)

    def add(self, epoch: EpochName, ledgers: Mapping[Author, Segments], compare: bool) -> bool:
        """Merge segments. With `compare`, one that contradicts the ledger is a dispute too."""
        own, combine, has_grown = self.by_epoch[epoch].ledgers, self._rules.combine, False
        for author, segments in ledgers.items():
            if author in self._barred:
                continue
            # A user's count may depend on when a shared array was heard of. That alone is no
            # fault, but two peers that end with different roots are in dispute all the same.
            if compare and not (self.is_settled or self.has_claims):
                self._compare((epoch, author), segments)
            known = own.get(author, _EMPTY)
            grown = known.merge(segments, combine)
            if grown is not known:
                is_all = self.trusted is known or not self.trusted.segments
                self.trusted = grown if is_all else self.trusted.merge(segments, combine)
                own[author], has_grown = grown, True
                if self._with_returns:
                    self._extend_with_returns(segments)
        return has_grown

    def add_returns(self, epoch: EpochName, part: ReturnsPart) -> Difference:
        difference = self.by_epoch[epoch].returns.merge(part)
        if difference.has_shrunk:
            self.retractions += 1
            self._merge_all_returns()
        elif difference.added:
            self._extend_with_returns(difference.added)
        return difference

    def _extend_with_returns(self, segments: Segments) -> None:
        if self._with_returns:
            self._with_returns = self._with_returns.merge(segments, self._rules.combine)
        # Where results overlap and differ, the root depends on their order, so all peers use one.
        if not self._with_returns or self._with_returns.complete:
            self._merge_all_returns()

    def _merge_all_returns(self) -> None:
        # A member that has been caught miscounting may have passed anything.
        epochs = [] if self._barred else [self.by_epoch[name] for name in sorted(self.by_epoch)]
        segments = [segment for epoch in epochs for segment in epoch.returns.segments()]
        self._with_returns = self.trusted.merge(segments, self._rules.combine) if segments else None

    def compare_root(self, root: Any) -> None:
        """With a peer whose ledgers are all merged here, and whose epochs all stand."""
        if self.root and self.root != (self._rules.trim(root, self.knowledge),):
            self.add_disputes([Dispute(self._owners_in(WHOLE))])

    def add_disputes(self, disputes: Iterable[Dispute]) -> None:
        standing = (
            dispute
            for dispute in {*self.disputes, *disputes}
            if all(
                epoch in self.by_epoch and who not in self._barred for epoch, who in dispute.owners
            )
        )
        self.disputes = set(sorted(standing)[:MAX_DISPUTES])

    def _compare(self, owner: tuple[EpochName, Author], segments: Segments) -> None:
        trim = partial(self._rules.trim, knowledge=self.knowledge)
        for segment in segments:
            if where := self.trusted.conflict(segment, lambda a, b: a == b or trim(a) == trim(b)):
                self.add_disputes([Dispute(tuple(sorted({owner, *self._owners_in(where)})))])

    def _owners_in(self, range_: Range) -> tuple[tuple[EpochName, Author], ...]:
        owners = (
            (epoch, who) for epoch, who, ledger in self._ledgers() if ledger.overlapping(range_)
        )
        return tuple(sorted(owners))

    def _ledgers(self) -> Iterator[tuple[EpochName, Author, Ledger]]:
        for name, epoch in self.by_epoch.items():
            yield from ((name, author, ledger) for author, ledger in epoch.ledgers.items())

    def _rebuild(self) -> None:
        claims = (epoch.claims for epoch in self.by_epoch.values())
        self.knowledge = functools.reduce(
            partial(merge_knowledge, self._rules), claims, self._witnessed
        )
        self.trusted, self.is_settled = _EMPTY, False
        self.retractions += 1
        self.add_disputes(())
        for _, _, ledger in self._ledgers():
            self.trusted = self.trusted.merge(ledger.segments, self._rules.combine)
        self._merge_all_returns()
        self._settle()

    def _settle(self) -> None:
        """Every peer draws this conclusion for itself, so it is in no epoch's ledger."""
        if self.knowledge is not None and not self.trusted.complete:
            root = self._rules.settle(self.knowledge)
            if root is not None:
                self.trusted = _EMPTY.merge([Segment(*WHOLE, (root,))], self._rules.combine)
                self.is_settled = True


_EMPTY: Final = Ledger()
