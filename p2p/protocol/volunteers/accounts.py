"""The updates by which a member changes the volunteers' accounts: adding, discarding, settling."""

from collections.abc import Collection, Iterator

from msgspec.structs import replace

from treeswarm.p2p import ranges
from treeswarm.p2p.ledger import Ledger
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.loans import Outcome
from treeswarm.p2p.protocol.records import (
    ANYONE,
    Account,
    EpochPart,
    JobUpdate,
    PeerId,
    ReturnLog,
    ReturnsPart,
    Settlement,
    VolunteerId,
)
from treeswarm.p2p.protocol.returns import Log
from treeswarm.p2p.protocol.volunteers import policy


def with_outcome(
    job: Job, lender: PeerId, volunteer: VolunteerId, outcome: Outcome, is_checked: bool
) -> ReturnLog:
    """The lender's next change: the volunteer's account, with one more return in it."""
    assert job.rules
    returns = job.returns.get(job.home)
    log = (returns.logs.get(lender) if returns else None) or Log()
    known = log.accounts.get(volunteer) or Account(volunteer, 0, (), 0, 0)
    own = Ledger(known.segments, tuple(segment.range for segment in known.segments))
    account = Account(
        volunteer,
        log.until + 1,
        own.merge([outcome.segment], job.rules.combine).segments,
        known.nodes + outcome.nodes,
        known.checked_nodes + outcome.nodes * is_checked,
    )
    return ReturnLog(log.until, account.serial, (account,), log.settlement)


def discards(job: Job, volunteers: Collection[VolunteerId]) -> Iterator[JobUpdate]:
    """Only those that have an account are named, since the names go with every later update."""
    for epoch, returns in job.returns.items():
        if known := returns.among(volunteers):
            yield job.returns_update(ReturnsPart(discarded=known), epoch)


def screened(update: JobUpdate, caught: Collection[VolunteerId]) -> JobUpdate:
    """An update that discards whatever accounts it has of volunteers who are known to have lied.

    Its sender may not have heard yet, and those accounts might be all that the job still lacks.
    """

    def screen(part: EpochPart) -> EpochPart:
        if not (returns := part.extension):
            return part
        named = (account.volunteer for log in returns.logs.values() for account in log.accounts)
        liars = tuple(volunteer for volunteer in named if volunteer in caught)
        return replace(part, extension=replace(returns, discarded=returns.discarded + liars))

    if not (caught and update.extension):
        return update
    parts = {name: screen(part) for name, part in update.extension.parts.items()}
    return replace(update, extension=replace(update.extension, parts=parts))


def settlements(job: Job) -> Iterator[JobUpdate]:
    """Make room, by moving the accounts that have rested longest to the members' ledger."""
    for epoch, returns in job.returns.items():
        if returns.size <= policy.KEPT_SEGMENTS:
            continue
        assert job.results
        lender, log = max(returns.logs.items(), key=lambda each: each[1].size)
        oldest = list(log.accounts.values())[: (len(log.accounts) + 1) // 2]
        settlement = Settlement(
            oldest[-1].serial,
            log.settlement.nodes + sum(each.nodes for each in oldest),
            log.settlement.checked_nodes + sum(each.checked_nodes for each in oldest),
        )
        covered = job.results.trusted.coverage
        segments = (segment for account in oldest for segment in account.segments)
        moved = tuple(each for each in segments if not ranges.overlaps(covered, each.range))
        part = ReturnsPart({lender: ReturnLog(log.until, log.until, (), settlement)})
        yield replace(job.returns_update(part, epoch), ledgers_by_author={ANYONE: moved})
