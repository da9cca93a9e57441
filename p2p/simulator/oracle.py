"""What really happened in a scenario: each command with what its peer knew, and each defect.

The invariants judge the peers by this record, and never by the peers' own merges.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from treeswarm.p2p.protocol import events, history
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import Author, EpochName, JobId, PeerId
from treeswarm.p2p.simulator.marked_tree import marks_in
from treeswarm.p2p.simulator.swarm import Machine
from treeswarm.p2p.simulator.tree import Defect

Verb: TypeAlias = Literal["submit", "verify", "fresh", "cancel", "remove"]
SubmissionId: TypeAlias = tuple[str, int]


class Command(NamedTuple):
    """A command, and what its peer knew of the job just before."""

    verb: Verb
    machine: Machine
    epochs: frozenset[EpochName]
    submissions: frozenset[SubmissionId]
    marks: int


@dataclass
class JobRecord:
    commands: list[Command] = field(default_factory=list)
    is_always_verified: bool = True
    crashed: set[PeerId] = field(default_factory=set)  # The peers whose kernels failed on it.

    def given(self, *verbs: Verb) -> list[Command]:
        return [command for command in self.commands if command.verb in verbs]


class Oracle:
    def __init__(self, has_released_peers: bool) -> None:
        # Released peers pass commands and results on without the epochs that they belong to.
        self.has_released_peers = has_released_peers
        self.defects: dict[Author, Defect] = {}
        self.jobs: defaultdict[JobId, JobRecord] = defaultdict(JobRecord)

    def command(
        self, machine: Machine, event: events.Submitted | events.Cancelled | events.Removed
    ) -> None:
        """Record a command, and give it."""
        verb: Verb
        if isinstance(event, events.Submitted):
            job = event.spec.id
            verb = "fresh" if event.fresh else "verify" if event.options.verify else "submit"
            self.jobs[job].is_always_verified &= bool(event.options.verify)
        else:
            job, verb = event.job, "cancel" if isinstance(event, events.Cancelled) else "remove"
        if known := machine.peer.stored.get(job):
            epochs, submissions = frozenset(known.history.epochs), frozenset(submissions_of(known))
            if verb == "remove":  # It leaves a submission of its own, which has ended already.
                submissions |= {(machine.peer.state.peer, known.control.version + 1)}
            self.jobs[job].commands.append(
                Command(verb, machine, epochs, submissions, marks_of(known))
            )
        machine.handle(event)

    def may_discard(self, job: JobId, epoch: EpochName) -> bool:
        commands = self.jobs[job].given("fresh", "verify", "remove")
        return any(self.has_released_peers or epoch in each.epochs for each in commands)

    def may_end(self, job: JobId, submission: SubmissionId) -> bool:
        return any(submission in each.submissions for each in self.jobs[job].commands)

    def may_fail(self, job: Job) -> bool:
        return bool(self.jobs[job.id].crashed or (self.defects and job.dispute))


def submissions_of(job: Job) -> dict[SubmissionId, bool]:
    """Whether each is live. The one that stands for released peers' submissions is left out."""
    return {
        (name, each.version): not each.ended
        for name, each in job.history.submissions.items()
        if name != history.RELEASED
    }


def marks_of(job: Job) -> int:
    return marks_in(job.ledger.segments, job.knowledge)
