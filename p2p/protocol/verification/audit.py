"""Verification's share of a job's replica: samples, the votes on them, and who has been caught.

An author puts some of its segments up as samples, which others search again. A sample is settled
once two authors agree on it, and whoever disagrees with those two is distrusted. All of it only
grows, except that a log's settled samples shrink to a count, so a long job's audit stays small.

Two authors whose trees differ are judged in the same way, by a third one's hash of the tree.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

from msgspec.structs import replace

from treeswarm.p2p.codec import fingerprint
from treeswarm.p2p.index import END, Index, Range
from treeswarm.p2p.protocol.records import (
    MAX_DISPUTES,
    MAX_SAMPLES,
    AuditSample,
    Author,
    PeerId,
    SampleLog,
    TreeVotes,
)

Trim: TypeAlias = Callable[[Any], Any]


class Check(NamedTuple):
    """Names a sample."""

    sample_log: PeerId
    number: int


class TreeCheck(NamedTuple):
    """Names a place at which two authors have hashed the tree differently."""

    start: Index


class OpenCheck(NamedTuple):
    range: Range
    voters: set[Author]


class Audit:
    def __init__(self, number: int = 0) -> None:
        """A replica starts a new audit, with the next number, whenever it loses all its epochs."""
        self.number = number
        self.sample_logs: dict[PeerId, SampleLog] = {}
        self.distrusted: dict[Author, str] = {}  # With their names.
        self.unsettled: dict[Check, AuditSample] = {}
        self.tree_votes: TreeVotes = {}
        self._fingerprints: dict[PeerId, str] = {}

    @property
    def has_open_checks(self) -> bool:
        return bool(self.unsettled or (self.tree_votes and self._undecided_trees()))

    def log_of(self, me: PeerId) -> PeerId:
        """The key of this peer's own sample log. Peers in whom another epoch stands still have its
        earlier log, and would take new samples under that key for ones that have passed."""
        return fingerprint((me, self.number))[: len(me)] if self.number else me

    def open_checks(self) -> dict[Check | TreeCheck, OpenCheck]:
        checks: dict[Check | TreeCheck, OpenCheck] = {
            TreeCheck(start): OpenCheck(Range(start, END), set(self.tree_votes[start]))
            for start in self._undecided_trees()
        }
        return checks | {
            check: OpenCheck(each.range, self.voters(each))
            for check, each in self.unsettled.items()
        }

    def tree_disputants(self) -> list[str]:
        """The names of the authors whose trees differ, with no two to outvote the rest."""
        votes = (self.tree_votes[start] for start in self._undecided_trees())
        return sorted({name for each in votes for name, _ in each.values()})

    def has_voted_on_the_tree(self, author: Author) -> bool:
        return any(author in votes for votes in self.tree_votes.values())

    def fingerprints(self) -> dict[PeerId, str]:
        for peer in self.sample_logs.keys() - self._fingerprints.keys():
            self._fingerprints[peer] = fingerprint(self.sample_logs[peer])
        return dict(sorted(self._fingerprints.items()))

    def beyond(self, theirs: dict[PeerId, str]) -> dict[PeerId, SampleLog]:
        mine = self.fingerprints()
        return {
            peer: sample_log
            for peer, sample_log in self.sample_logs.items()
            if theirs.get(peer) != mine[peer]
        }

    def voters(self, sample: AuditSample) -> set[Author]:
        return sample.votes.keys() - self.distrusted.keys()

    def checked_share(self) -> float:
        """Of the trusted authors' nodes, the share that a second author has confirmed."""
        trusted = {
            p: log for p, log in self.sample_logs.items() if log.author not in self.distrusted
        }
        searched = sum(sample_log.searched for sample_log in trusted.values())
        checked = sum(sample_log.passed_nodes for sample_log in trusted.values()) + sum(
            sample.nodes
            for peer, sample_log in trusted.items()
            for sample in sample_log.samples
            if Check(peer, sample.number) not in self.unsettled
        )
        return min(1.0, checked / searched) if searched else 0.0

    def disputes(self) -> list[AuditSample]:
        """The samples on which authors disagree, with no two to outvote the rest."""
        return [sample for sample in self.unsettled.values() if len(self.voters(sample)) > 1]

    def merge(
        self,
        sample_logs: dict[PeerId, SampleLog],
        distrusted: dict[Author, str],
        trim: Trim,
        tree_votes: TreeVotes,
    ) -> bool:
        """Returns whether anything was new."""
        caught, changed = len(self.distrusted), []
        self.distrusted = distrusted | self.distrusted
        for peer, theirs in sample_logs.items():
            mine = self.sample_logs.get(peer)
            if (merged := _merged(mine or replace(theirs, samples=()), theirs)) != mine:
                self.sample_logs[peer] = merged
                changed.append(peer)
        has_new_votes = self._merge_tree_votes(tree_votes)
        has_grown = has_new_votes or bool(changed) or len(self.distrusted) > caught
        while changed or len(self.distrusted) > caught:
            # A new catch voids that author's votes everywhere.
            stale = list(self.sample_logs) if len(self.distrusted) > caught else changed
            caught, changed = len(self.distrusted), []
            self.unsettled = {c: s for c, s in self.unsettled.items() if c.sample_log not in stale}
            for peer in stale:
                self._settle(peer, trim)
        return has_grown

    def _undecided_trees(self) -> list[Index]:
        return [start for start in self.tree_votes if len(self._tree_hashes(start)) > 1]

    def _tree_hashes(self, start: Index) -> Counter[int]:
        votes = self.tree_votes[start]
        return Counter(votes[author][1] for author in votes.keys() - self.distrusted.keys())

    def _merge_tree_votes(self, theirs: TreeVotes) -> bool:
        before, merged = self.tree_votes, {}
        for start in sorted(before.keys() | theirs.keys())[:MAX_DISPUTES]:
            votes = [*before.get(start, {}).items(), *theirs.get(start, {}).items()]
            merged[start] = dict(sorted(votes))
        self.tree_votes = merged
        for start in self._undecided_trees():
            ranked = self._tree_hashes(start).most_common(2)
            if len(ranked) == 2 and ranked[0][1] > ranked[1][1]:
                losers = {
                    who: name for who, (name, vote) in merged[start].items() if vote != ranked[0][0]
                }
                self.distrusted = losers | self.distrusted
        return merged != before

    def _settle(self, peer: PeerId, trim: Trim) -> None:
        sample_log = self.sample_logs[peer]
        passed, nodes = sample_log.passed, sample_log.passed_nodes
        for sample in sample_log.samples:
            if sample_log.author not in self.distrusted and not self._judge(sample, trim):
                self.unsettled[Check(peer, sample.number)] = sample
            elif sample.number == passed:
                passed, nodes = passed + 1, nodes + sample.nodes
        samples = tuple(sample for sample in sample_log.samples if sample.number >= passed)
        self.sample_logs[peer] = replace(
            sample_log, passed=passed, passed_nodes=nodes, samples=samples
        )
        self._fingerprints.pop(peer, None)

    def _judge(self, sample: AuditSample, trim: Trim) -> bool:
        """Distrust whoever two others outvote. Returns whether two agree."""
        votes = {who: tuple(map(trim, sample.votes[who])) for who in sorted(self.voters(sample))}
        cast = list(votes.values())
        agreed = max(cast, key=cast.count, default=None)
        if agreed is None or cast.count(agreed) < 2:
            return False
        for author, vote in votes.items():
            if vote != agreed:
                self.distrusted[author] = self.name_of(author)
        return True

    def name_of(self, author: Author) -> str:
        return next(
            (
                sample_log.name
                for sample_log in self.sample_logs.values()
                if sample_log.author == author
            ),
            author,
        )


def _merged(mine: SampleLog, theirs: SampleLog) -> SampleLog:
    passed, passed_nodes = max(
        (sample_log.passed, sample_log.passed_nodes) for sample_log in (mine, theirs)
    )
    samples = tuple(_merged_samples(mine.samples + theirs.samples, passed))[:MAX_SAMPLES]
    searched = max(mine.searched, theirs.searched)
    return SampleLog(mine.author, mine.name, searched, passed, passed_nodes, samples)


def _merged_samples(samples: tuple[AuditSample, ...], passed: int) -> Iterator[AuditSample]:
    by_number: dict[int, AuditSample] = {}
    for sample in samples:
        known = by_number.setdefault(sample.number, sample)
        if known.range == sample.range and known.votes != sample.votes:
            votes = sorted([*known.votes.items(), *sample.votes.items()], key=fingerprint)
            by_number[sample.number] = replace(known, votes=dict(sorted(dict(votes).items())))
    return (by_number[number] for number in sorted(by_number) if number >= passed)
