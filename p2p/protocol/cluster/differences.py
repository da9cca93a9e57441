"""Summing up a job's replica, and telling from another peer's summary what that peer lacks."""

import itertools
from collections.abc import Mapping
from typing import Final

from msgspec.structs import replace

from treeswarm.p2p import ranges
from treeswarm.p2p.codec import fingerprint
from treeswarm.p2p.ledger import Ledger
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import (
    ANYONE,
    Author,
    EpochName,
    EpochSummary,
    JobExtension,
    JobUpdate,
    ReturnsPart,
    Segments,
    Summary,
    SummaryExtension,
)
from treeswarm.p2p.protocol.returns import Returns
from treeswarm.p2p.ranges import RangeSet

TRACES_AT_ONCE: Final = 256


def released_summary_of(job: Job) -> Summary:
    """Just as the first release makes it, since released peers compare fingerprints of these."""
    return Summary(
        job.control,
        fingerprint(job.released_knowledge()),
        _coverage(job.ledgers_by_author) if job.rules else None,
        job.audit.fingerprints(),
        tuple(sorted(job.audit.distrusted)),
        job.forecast.sampled_s if job.forecast else 0.0,
        {peer: trace.version for peer, trace in sorted(job.traces.items())},
    )


def summary_of(job: Job) -> Summary:
    by_epoch, root = (job.results.by_epoch, job.results.root) if job.results else ({}, ())
    epochs = {
        name: EpochSummary(
            fingerprint(each.claims),
            _coverage(each.ledgers) if len(by_epoch) > 1 else None,
            each.returns.summary(),
        )
        for name, each in by_epoch.items()
    }
    if root and job.results and (job.results.disputes or _is_settled_anyway(job)):
        root = ()  # It depends on what came first, so the peers' buckets would never match.
    code = (job.code.serial, job.code.digest) if job.code else None
    extension = SummaryExtension(verdicts_of(job), epochs, fingerprint(root) if root else "", code)
    return replace(released_summary_of(job), extension=extension)


def _is_settled_anyway(job: Job) -> bool:
    return bool(
        job.rules and job.knowledge is not None and job.rules.settle(job.knowledge) is not None
    )


def verdicts_of(job: Job) -> str:
    disputes = sorted(job.results.disputes) if job.results else []
    return fingerprint((job.history, disputes, job.audit.tree_votes))


def beyond(job: Job, theirs: Summary) -> JobUpdate | None:
    """What a replica with that summary lacks, if anything."""
    extension, results = theirs.extension, job.results
    is_behind = job.control.merged(theirs.control) != theirs.control
    is_behind |= bool(extension and extension.verdicts != verdicts_of(job))
    if theirs.coverage is None or results is None:
        return (
            JobUpdate(job.id, job.control, extension=JobExtension(job.history))
            if is_behind
            else None
        )
    if not extension and (finished := _root_for_a_released_peer(job, theirs)):
        return finished
    root = fingerprint(results.root) if extension and extension.root and results.root else ""
    if theirs.control.epoch < job.control.epoch or (
        extension and root and root != extension.root and not results.disputes
    ):
        return job.whole()
    for name, each in results.by_epoch.items() if extension else ():
        known = extension.epochs.get(name) if extension else None
        is_behind |= not known or known.claims != fingerprint(each.claims)
        is_behind |= each.returns.is_ahead_of(known.extension if known else None)
    is_behind |= theirs.knowledge != fingerprint(job.released_knowledge())
    is_behind |= bool(job.audit.distrusted.keys() - theirs.distrusted)

    def lacking(epoch: EpochName | None, author: Author, ledger: Ledger) -> Segments:
        if epoch is None and len(results.by_epoch) == 1:
            (epoch,) = results.by_epoch
        return ledger.beyond(ranges.union(_their_coverage(theirs, epoch).get(author, ())))

    def lacking_returns(epoch: EpochName, returns: Returns) -> ReturnsPart | None:
        known = extension.epochs.get(epoch) if extension else None
        return returns.beyond(known.extension if known else None) if extension else None

    authors, logs = job.stats if job.ledger.complete else (), job.audit.beyond(theirs.sample_logs)
    update = job.update_with(lacking, authors, logs, False, lacking_returns)
    if extension and job.code and (job.code.serial, job.code.digest) > (extension.extension or ()):
        update, is_behind = job.with_code(update), True
    is_newer = job.forecast and job.forecast.sampled_s > theirs.sampled_s
    newer = (p for p, trace in job.traces.items() if trace.version > theirs.traces.get(p, -1))
    traces = {peer: job.traces[peer] for peer in itertools.islice(newer, TRACES_AT_ONCE)}
    parts = update.extension.parts.values() if extension and update.extension else ()
    has_blocks = update.ledgers_by_author or any(part.ledgers for part in parts)
    if not (has_blocks or update.sample_logs or is_behind or is_newer or traces):
        return None
    return replace(update, forecast=job.forecast if is_newer else None, traces=traces)


def _root_for_a_released_peer(job: Job, theirs: Summary) -> JobUpdate | None:
    """It cannot keep volunteers' results apart, so it gets them only once the job is done."""
    if not (job.results and job.results.relies_on_returns and job.status == "done"):
        return None
    covered = ranges.union(each for some in (theirs.coverage or {}).values() for each in some)
    if covered == job.ledger.coverage:
        return None
    update = job.update(None, job.stats)
    return replace(update, ledgers_by_author={ANYONE: job.ledger.segments}, extension=None)


def _their_coverage(theirs: Summary, epoch: EpochName | None) -> Mapping[Author, RangeSet]:
    if epoch is None or not theirs.extension:
        return theirs.coverage or {}
    known = theirs.extension.epochs.get(epoch)
    return (
        {} if not known else (theirs.coverage or {}) if known.coverage is None else known.coverage
    )


def _coverage(ledgers: Mapping[Author, Ledger]) -> dict[Author, RangeSet]:
    return {author: ledger.coverage for author, ledger in sorted(ledgers.items())}
