"""A peer's open jobs and its workers: who searches what, in fair turns by priority."""

from collections.abc import Iterator

from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Effect, Prepare
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import REASON_LENGTH, JobId, PeerState, SkipReason
from treeswarm.p2p.protocol.work.holdings import Holdings
from treeswarm.p2p.protocol.work.local_job import LocalJob
from treeswarm.p2p.protocol.work.worker_table import Assignment, WorkerTable


class Scheduler:
    def __init__(self, me: PeerState, members: Membership) -> None:
        self.workers = WorkerTable(me.workers)
        self.local_jobs: dict[JobId, LocalJob] = {}
        self._me = me
        self._members = members

    def begin(self, job: Job, now: float) -> Iterator[Effect]:
        """Open a job; or open it again, and ignore whatever its workers have yet to report."""
        for assignment in self.workers.all_on(job.id):
            assignment.void = True
        yield from self.workers.recall(self.workers.all_on(job.id))
        local = LocalJob(Holdings(job, self._me, self.workers, self._members), now)
        self.local_jobs[job.id] = local
        if job.unsupported:
            yield from local.skip(SkipReason(job.unsupported[:REASON_LENGTH]))
        elif self.workers.size:
            yield Prepare(job.id)
        yield from local.review(now)

    def end(self, job: JobId, now: float) -> Iterator[Effect]:
        self.local_jobs.pop(job).clock(now)
        yield from self.workers.recall(self.workers.all_on(job))

    def take_on(self, job: JobId) -> None:
        """Start or resume a job from this peer, if it is open here."""
        if local := self.local_jobs.get(job):
            local.policy.begin()

    def pause(self, paused: bool) -> Iterator[Effect]:
        self.workers.paused = paused
        if paused:
            yield from self.workers.recall(list(self.workers.assignments.values()))

    def hungry_jobs(self) -> tuple[JobId, ...]:
        return tuple(job for job, local in self.local_jobs.items() if local.policy.hungry)

    def dispatch(self, now: float) -> Iterator[Effect]:
        """Put idle workers to work, and have each job look for more. Runs after every event."""
        in_turn = self._in_turn()
        for local in in_turn:
            yield from local.fill_idle_workers(now)
        for local in self.local_jobs.values():
            wanted = 0
            if local in in_turn:
                ahead = self._ahead_of(local)
                wanted = self.workers.idle or min(1, len(ahead)) if local.may_go_on else 0
                has_work = local.checker.due or (local.holdings.queue and local.may_go_on)
                if has_work and not any(
                    each.recalled for each in self.workers.assignments.values()
                ):
                    yield from self.workers.recall(ahead[:1])
            yield from local.policy.share(wanted, now)

    def _in_turn(self) -> list[LocalJob]:
        """The jobs that this peer can work on, the least served first."""
        able = [local for local in self.local_jobs.values() if local.is_able]
        if len(able) > 1:
            # A job that is new, or could find no work, is owed a few turns and no more.
            busy = [local.served_s for local in able if self.workers.all_on(local.job.id)]
            least_s = max(busy, default=0.0) - 3 * timing.TURN_S * self.workers.size
            for local in able:
                local.served_s = max(local.served_s, least_s)
            able.sort(key=lambda local: local.served_s)
        return able

    def _ahead_of(self, local: LocalJob) -> list[Assignment]:
        """The workers on jobs that have had a turn more than this one, the most served first."""
        served = {job: other.served_s for job, other in self.local_jobs.items()}
        due_s = local.served_s + timing.TURN_S
        searching = (each for each in self.workers.assignments.values() if not each.check)
        ahead = [each for each in searching if served.get(each.job, 0) > due_s]
        return sorted(ahead, key=lambda assignment: -served[assignment.job])
