"""A job's history: which epochs stand, and which submissions are live.

Peers are away for weeks, and return with old commands. So a command names the epochs and the
submissions that its peer knew, and touches no others: both are observed-remove sets. Epochs that
know nothing of each other both stand, and a job runs while any submission of it is live.

A released peer has only the `JobControl`, with its counters. Its results belong to an epoch that
is named after the counter, and its commands act on all that the peer which hears of them knows.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Final, Literal

from msgspec.structs import replace

from treeswarm.p2p.protocol.records import Epoch, EpochName, History, JobControl, PeerId, Submission

RELEASED: Final = "v1"  # The submission that stands for all those of released peers.
CORRECTION: Final = "a correction to the first release's arithmetic, which its steps use"
_ENDINGS: Final = ("", "replaced", "cancelled", "removed")


def released_epoch(counter: int) -> EpochName:
    return f"{RELEASED}:{counter}"


def merged(one: History, other: History) -> History:
    """Keys are kept in order, so that equal histories have equal fingerprints."""
    if one is other or one == other:
        return one
    discarded, floor = _union(one.discarded, other.discarded, min), max(one.floor, other.floor)
    epochs = _union(one.epochs, other.epochs, _merged_epoch)
    return History(
        {
            name: each
            for name, each in epochs.items()
            if name not in discarded and each.counter >= floor
        },
        discarded,
        floor,
        _union(one.submissions, other.submissions, partial(max, key=_rank)),
        max(one.ticket, other.ticket),
        one.is_corrected or other.is_corrected,
    )


def released_epochs(history: History) -> list[EpochName]:
    return [name for name in history.epochs if name.startswith(f"{RELEASED}:")]


def without_released_epochs(history: History) -> History:
    names = released_epochs(history)
    return (
        merged(history, History(discarded=dict.fromkeys(names, CORRECTION))) if names else history
    )


def announced(history: History, counter: int) -> History:
    """With every standing epoch under the job's present counter."""
    if all(epoch.counter >= counter for epoch in history.epochs.values()):
        return history
    return replace(
        history,
        epochs={name: replace(each, counter=counter) for name, each in history.epochs.items()},
    )


def from_released(history: History, known: JobControl, theirs: JobControl) -> History:
    """What the control of a released peer, or of a released checkpoint, adds to a history."""
    is_first, added = not history.submissions, History()
    if is_first or theirs.epoch >= known.epoch:
        # A listing's writer raises the counter whenever it starts, with the code that it had.
        fingerprints = fingerprints_of(history) if theirs.writer else ()
        floor = theirs.epoch if theirs.epoch > known.epoch else 0
        added = History(
            {released_epoch(theirs.epoch): Epoch(theirs.epoch, fingerprints)}, floor=floor
        )
    if is_first or theirs.outranks(known):
        # At the same version it must still outrank what this peer's own command left there.
        is_tie = not is_first and theirs.version == known.version
        submission = Submission(
            theirs.version + is_tie,
            theirs.options,
            "cancelled" if theirs.state == "cancelled" else "",
            failure=(theirs.reason or "it failed") if theirs.state == "failed" else "",
        )
        if submission.failure:  # It may be a lone one that is passed on, and yet to be overruled.
            others = changed(history, 0, partial(replace, failure=submission.failure))
        else:
            others = {name: _ended(each, "replaced") for name, each in history.submissions.items()}
        added = replace(added, submissions=others | {RELEASED: submission})
    return merged(history, added)


def ended(
    history: History, version: int, how: Literal["replaced", "cancelled", "removed"]
) -> dict[str, Submission]:
    """Every known submission after a command of that version.

    Released peers pass the command on as their own. So it also outranks what they said before.
    """
    known = {RELEASED: Submission()} | history.submissions
    after = {name: _ended(submission, how) for name, submission in known.items()}
    return after | {RELEASED: replace(after[RELEASED], version=version)}


def changed(
    history: History, version: int, change: Callable[[Submission], Submission]
) -> dict[str, Submission]:
    """The live submissions after a failure or a retry of that version.

    An ended one must keep its version. A peer that hears the news from a released peer first lets
    that peer's submission replace the others, and would then be left with none.
    """
    after = {name: change(each) for name, each in history.submissions.items() if not each.ended}
    if RELEASED in after:
        after[RELEASED] = replace(after[RELEASED], version=version)
    return after


def control_for(history: History, control: JobControl) -> JobControl:
    """The control that follows from a history. If it differs, it outranks the given one."""
    ordered = sorted(history.submissions.values(), key=_rank, reverse=True)
    if ordered and ordered[0].version > control.version:
        control = replace(control, version=ordered[0].version)
    live = [each for each in ordered if not each.ended]
    if running := [each for each in live if not each.failure]:
        options = replace(running[0].options, verify=max(each.options.verify for each in running))
        wanted = replace(control, state="running", reason="", options=options)
    elif live:
        wanted = replace(control, state="failed", reason=live[0].failure, options=live[0].options)
    else:
        wanted = replace(control, state="cancelled", reason="")
    return control if wanted == control else replace(wanted, version=control.version + 1)


def is_removed(history: History) -> bool:
    endings = {name: submission.ended for name, submission in history.submissions.items()}
    # Any cancel rewrites that submission, even one that knew no more than the remove did.
    if endings.get(RELEASED) == "cancelled" and not history.epochs:
        del endings[RELEASED]
    return set(endings.values()) - {"replaced"} == {"removed"}


def lone_failures(history: History) -> set[PeerId]:
    """The peers whose word alone has failed the job."""
    return {each.failed_alone for each in history.submissions.values() if not each.ended} - {""}


def fingerprints_of(history: History) -> tuple[str, ...]:
    return tuple(sorted({each for epoch in history.epochs.values() for each in epoch.fingerprints}))


def _ended(submission: Submission, how: Literal["replaced", "cancelled", "removed"]) -> Submission:
    is_final = _ENDINGS.index(submission.ended) > _ENDINGS.index(how)
    return submission if is_final else replace(submission, ended=how)


def _rank(each: Submission) -> tuple[Any, ...]:
    failure = bool(each.failure), not each.failed_alone, each.failure, each.failed_alone
    return each.version, _ENDINGS.index(each.ended), each.attempt, failure, each.options


def _merged_epoch(one: Epoch, other: Epoch) -> Epoch:
    fingerprints = tuple(sorted({*one.fingerprints, *other.fingerprints}))
    # Peers that derive the same epoch may know a barred author by different names.
    later = max(one, other, key=lambda epoch: (epoch.counter, list(epoch.barred.items())))
    return replace(later, fingerprints=fingerprints)


def _union(
    one: dict[str, Any], other: dict[str, Any], merge: Callable[[Any, Any], Any]
) -> dict[str, Any]:
    both = {key: merge(one[key], other[key]) for key in one.keys() & other.keys()}
    return dict(sorted((one | other | both).items()))
