"""Verification's share of a job's copy: samples, the votes on them, and who has been caught.

An author puts some of its runs up as samples, which others search again. A sample is settled once
two authors agree on it, and whoever disagrees with those two is distrusted. All of it only grows,
except that a trail's settled samples shrink to a count, so that a long job's audit stays small.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

from msgspec.structs import replace

from treeswarm.p2p.protocol.records import MOST_SAMPLES, Author, PeerId, Sample, Trail
from treeswarm.p2p.wire.codec import fingerprint

Trim: TypeAlias = Callable[[Any], Any]


class Check(NamedTuple):
    """Names a sample."""

    trail: PeerId
    number: int


class Audit:
    def __init__(self) -> None:
        self.trails: dict[PeerId, Trail] = {}
        self.distrusted: dict[Author, str] = {}  # With their names.
        self.unsettled: dict[Check, Sample] = {}
        self._fingerprints: dict[PeerId, str] = {}

    def fingerprints(self) -> dict[PeerId, str]:
        for peer in self.trails.keys() - self._fingerprints.keys():
            self._fingerprints[peer] = fingerprint(self.trails[peer])
        return dict(sorted(self._fingerprints.items()))

    def beyond(self, theirs: dict[PeerId, str]) -> dict[PeerId, Trail]:
        mine = self.fingerprints()
        return {
            peer: trail for peer, trail in self.trails.items() if theirs.get(peer) != mine[peer]
        }

    def voters(self, sample: Sample) -> set[Author]:
        return sample.votes.keys() - self.distrusted.keys()

    def checked_share(self) -> float:
        """Of the trusted authors' nodes, the share that a second author has confirmed."""
        trusted = {p: t for p, t in self.trails.items() if t.author not in self.distrusted}
        searched = sum(trail.searched for trail in trusted.values())
        checked = sum(trail.passed_nodes for trail in trusted.values()) + sum(
            sample.nodes
            for peer, trail in trusted.items()
            for sample in trail.samples
            if Check(peer, sample.number) not in self.unsettled
        )
        return min(1.0, checked / searched) if searched else 0.0

    def disputes(self) -> list[Sample]:
        """The samples on which authors disagree, with no two to outvote the rest."""
        return [sample for sample in self.unsettled.values() if len(self.voters(sample)) > 1]

    def merge(self, trails: dict[PeerId, Trail], distrusted: dict[Author, str], trim: Trim) -> bool:
        """Returns whether anything was news."""
        caught, changed = len(self.distrusted), []
        self.distrusted = distrusted | self.distrusted
        for peer, theirs in trails.items():
            mine = self.trails.get(peer)
            if (merged := _merged(mine or replace(theirs, samples=()), theirs)) != mine:
                self.trails[peer] = merged
                changed.append(peer)
        is_news = bool(changed) or len(self.distrusted) > caught
        while changed or len(self.distrusted) > caught:
            # A new catch voids that author's votes everywhere.
            stale = list(self.trails) if len(self.distrusted) > caught else changed
            caught, changed = len(self.distrusted), []
            self.unsettled = {c: s for c, s in self.unsettled.items() if c.trail not in stale}
            for peer in stale:
                self._settle(peer, trim)
        return is_news

    def _settle(self, peer: PeerId, trim: Trim) -> None:
        trail = self.trails[peer]
        passed, nodes = trail.passed, trail.passed_nodes
        for sample in trail.samples:
            if trail.author not in self.distrusted and not self._judge(sample, trim):
                self.unsettled[Check(peer, sample.number)] = sample
            elif sample.number == passed:
                passed, nodes = passed + 1, nodes + sample.nodes
        samples = tuple(sample for sample in trail.samples if sample.number >= passed)
        self.trails[peer] = replace(trail, passed=passed, passed_nodes=nodes, samples=samples)
        self._fingerprints.pop(peer, None)

    def _judge(self, sample: Sample, trim: Trim) -> bool:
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
            (trail.name for trail in self.trails.values() if trail.author == author), author
        )


def _merged(mine: Trail, theirs: Trail) -> Trail:
    passed, passed_nodes = max((trail.passed, trail.passed_nodes) for trail in (mine, theirs))
    samples = tuple(_merged_samples(mine.samples + theirs.samples, passed))[:MOST_SAMPLES]
    searched = max(mine.searched, theirs.searched)
    return Trail(mine.author, mine.name, searched, passed, passed_nodes, samples)


def _merged_samples(samples: tuple[Sample, ...], passed: int) -> Iterator[Sample]:
    by_number: dict[int, Sample] = {}
    for sample in samples:
        known = by_number.setdefault(sample.number, sample)
        if known.span == sample.span and known.votes != sample.votes:
            votes = sorted([*known.votes.items(), *sample.votes.items()], key=fingerprint)
            by_number[sample.number] = replace(known, votes=dict(sorted(dict(votes).items())))
    return (by_number[number] for number in sorted(by_number) if number >= passed)
