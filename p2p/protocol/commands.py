"""Commands as updates. Each names the epochs and submissions that its peer knows, and no others."""

import random
from typing import Final

from msgspec.structs import replace

from treeswarm.p2p.codec import fingerprint
from treeswarm.p2p.protocol import events, history
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import (
    ANYONE,
    Code,
    Epoch,
    EpochName,
    EpochPart,
    History,
    JobControl,
    JobExtension,
    JobUpdate,
    Options,
    PeerId,
    PeerState,
    Submission,
    as_reason,
)


def submit(
    job: Job, event: events.Submitted, me: PeerState, rng: random.Random, ticket: int
) -> JobUpdate:
    known, control = job.history, job.control
    is_known = bool(known.submissions) and not job.is_removed
    kept = {key: getattr(control.options, key) for key in event.kept if is_known}
    options, version = replace(event.options, **kept), control.version + bool(known.submissions)
    fingerprints = (event.fingerprint,) if event.fingerprint else ()

    outdated, cause = _outdated(job, event, options)
    epochs = {
        name: replace(each, fingerprints=fingerprints)
        for name, each in known.epochs.items()
        if name not in outdated
    }
    if outdated:
        control = replace(control, epoch=control.epoch + 1, writer="")
    if not epochs:
        checked = job.results.root if job.results and cause == _VERIFY and not job.dispute else ()
        # A listing has one epoch at a time, whose counter its writer raises.
        name = (
            history.released_epoch(control.epoch)
            if event.spec.listing
            else f"{rng.getrandbits(64):016x}"
        )
        epochs = {name: Epoch(control.epoch, fingerprints, earlier_root=checked)}

    submissions = history.ended(known, version, "replaced") | {
        me.peer: Submission(version, options)
    }
    discarded = dict.fromkeys(outdated, f"{cause} at {me.name}")
    added = History(
        epochs,
        discarded,
        control.epoch if event.spec.listing else 0,
        submissions,
        known.ticket or ticket,
    )
    control = replace(control, version=version, state="running", reason="", options=options)
    parts = dict.fromkeys(epochs, EpochPart(event.knowledge))
    extension = JobExtension(history.merged(known, added), parts, extension=_code(job, event.code))
    return JobUpdate(job.id, control, event.spec, extension=extension)


def _code(job: Job, content: bytes) -> Code | None:
    if not content or (job.code and job.code.content == content):
        return None
    return Code(job.code.serial + 1 if job.code else 0, fingerprint(content), content)


def correct(job: Job) -> JobUpdate:
    """Set aside released peers' results, now and later. A higher counter has them do so too.

    A listing's epochs are its writer's, which starts its file again if that is needed.
    """
    discards = bool(history.released_epochs(job.history)) and not job.spec.listing
    control = replace(job.control, epoch=job.control.epoch + discards)
    return _command(job, control, control.version, History(is_corrected=True))


def cancel(job: Job) -> JobUpdate:
    version = job.control.version + 1
    added = History(submissions=history.ended(job.history, version, "cancelled"))
    return _command(job, replace(job.control, state="cancelled", reason=""), version, added)


def remove(job: Job, me: PeerState) -> JobUpdate:
    """To released peers it is a cancelled job without results."""
    version, discarded = (
        job.control.version + 1,
        dict.fromkeys(job.history.epochs, f"remove at {me.name}"),
    )
    own = {me.peer: Submission(version, ended="removed")}  # No other peer's command rewrites it.
    added = History({}, discarded, 0, history.ended(job.history, version, "removed") | own)
    control = replace(
        job.control, epoch=job.control.epoch + 1, state="cancelled", reason="", writer=""
    )
    return _command(job, control, version, added)


def fail(job: Job, reason: str, alone: PeerId = "") -> JobUpdate:
    """`alone` is this peer, if no other has come to the same verdict."""
    version, reason = job.control.version + 1, as_reason(reason)
    failed = history.changed(
        job.history,
        version,
        lambda each: replace(each, failure=reason, failed_alone=alone),
    )
    return _command(
        job,
        replace(job.control, state="failed", reason=reason),
        version,
        History(submissions=failed),
    )


def retry(job: Job) -> JobUpdate:
    """Overrule a failure that one peer declared alone. A cancel that is on its way still holds."""

    def retried(each: Submission) -> Submission:
        return (
            replace(each, attempt=each.attempt + 1, failure="", failed_alone="")
            if each.failed_alone
            else each
        )

    version = job.control.version + 1
    added = History(submissions=history.changed(job.history, version, retried))
    return _command(job, replace(job.control, state="running", reason=""), version, added)


_VERIFY: Final = "--verify"


def _outdated(job: Job, event: events.Submitted, options: Options) -> tuple[list[EpochName], str]:
    """The epochs that a submission discards, and why."""
    epochs = job.history.epochs
    if event.fresh:
        return list(epochs), "--fresh"
    others = [name for name, each in epochs.items() if set(each.fingerprints) - {event.fingerprint}]
    if event.fingerprint and others:
        return others, "a submission with other code"
    return (list(epochs), _VERIFY) if _needs_checking(job, options.verify) else ([], "")


def _needs_checking(job: Job, share: float) -> bool:
    """A finished ledger has folded into its root, which leaves nothing to sample."""
    if not (share and job.rules and job.results and job.is_searched):
        return False
    if job.results.is_settled:
        return job.rules.is_verdict(job.knowledge)
    return share > job.control.options.verify or ANYONE in job.ledgers_by_author


def _command(job: Job, control: JobControl, version: int, added: History) -> JobUpdate:
    extension = JobExtension(history.merged(job.history, added))
    return JobUpdate(job.id, replace(control, version=version), extension=extension)
