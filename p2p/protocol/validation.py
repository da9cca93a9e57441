"""Checking an update against a job's rules, before any of it is merged."""

from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol.changes import Rejection
from treeswarm.p2p.protocol.records import MAX_SEGMENTS, JobUpdate
from treeswarm.p2p.protocol.results import Results
from treeswarm.p2p.protocol.rules import FamilyProtocol, holds


def rejection_of(update: JobUpdate, rules: FamilyProtocol, results: Results) -> Rejection | None:
    extension = update.extension
    parts = extension.parts.values() if extension else ()
    accepted = [None, results.knowledge, *(epoch.claims for epoch in results.by_epoch.values())]
    for knowledge in [update.knowledge, *(part.claims for part in parts)]:
        if knowledge not in accepted and not holds(rules.accepts, knowledge):
            return Rejection("a witness does not hold")
        accepted.append(knowledge)
    ledgers = [update.ledgers_by_author, *(part.ledgers for part in parts if part.ledgers)]
    segments = [each for ledger in ledgers for some in ledger.values() for each in some]
    samples = (sample for log in update.sample_logs.values() for sample in log.samples)
    others = [Segment(*each.range, vote) for each in samples for vote in each.votes.values()]
    logs = (log for part in parts if part.extension for log in part.extension.logs.values())
    others += [each for log in logs for account in log.accounts for each in account.segments]
    if extension:
        roots = [
            extension.root,
            *(epoch.earlier_root for epoch in extension.history.epochs.values()),
        ]
        others += [Segment(*WHOLE, root) for root in roots if root]
    for each in segments + others:
        if not is_sound(each, rules):
            return Rejection("a run is malformed")
    if segments and results.segments_held() > MAX_SEGMENTS:
        grown = results.trusted.merge(segments, rules.combine)
        if len(grown.segments) > len(results.trusted.segments):
            return Rejection("too many runs")
    return None


def is_sound(segment: Segment, rules: FamilyProtocol) -> bool:
    """Whether it has a result of the right form for each of its blocks."""
    return segment.is_well_formed() and holds(
        lambda results: all(map(rules.is_result, results)), segment.results
    )
