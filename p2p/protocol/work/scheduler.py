"""A peer's running jobs and its workers: which jobs are open, and who searches what.

Only the first few jobs in `JobOrder` are open, and share the workers in fair turns by priority. The
others wait as data, so neither memory nor the cost of an event grows with their number.
"""

from collections.abc import Callable, Collection, Iterator
from typing import Final

from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.changes import Change
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Close, Effect, Inform, Prepare
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import JobId, PeerId, PeerState, SkipReason
from treeswarm.p2p.protocol.work.holdings import Holdings
from treeswarm.p2p.protocol.work.job_order import JobOrder
from treeswarm.p2p.protocol.work.local_job import OTHER_TREE, LocalJob
from treeswarm.p2p.protocol.work.worker_table import Assignment, WorkerTable

OPEN_JOBS: Final = 4
# A job that takes no workers here is cheap. It is open to tell others why, and to relay its ranges.
OPEN_IDLE_JOBS: Final = 16


class Scheduler:
    def __init__(self, me: PeerState, members: Membership) -> None:
        self.workers = WorkerTable(me.workers)
        self.running: dict[JobId, Job] = {}
        self.local_jobs: dict[JobId, LocalJob] = {}  # Of those that are open.
        self.on_open: Callable[[JobId], None] = lambda job: None
        self._me = me
        self._members = members
        self._active, self._idle = JobOrder(), JobOrder()
        self._room = OPEN_JOBS if me.workers else OPEN_IDLE_JOBS
        self._skip_reasons: dict[JobId, SkipReason] = {}  # Which outlast a job's turn.
        self._may_have_room = False

    def follow(self, job: Job, change: Change, now: float) -> Iterator[Effect]:
        """Bring the work on a running job into line with its replica."""
        is_new, local = job.id not in self.running, self.local_jobs.get(job.id)
        self.running[job.id] = job
        skip_reason = self._skip_reasons.get(job.id)
        is_cleared = skip_reason == OTHER_TREE and not job.audit.tree_disputants()
        restarts = bool(
            change & Change.RESTART
            or is_cleared
            or (skip_reason and change & (Change.CONTROL | Change.CODE))
        )
        if restarts or (local and local.policy.schedule != job.control.options.schedule):
            self._skip_reasons.pop(job.id, None)
            yield from self.forget_workers(job.id)
            if local:
                yield from self._open(job, now)
        elif local:
            if change & (Change.AUDIT | Change.VERDICT):
                yield from local.review(now)
            if Change.KNOWLEDGE in change and self.workers.size:
                yield Inform(job.id, job.knowledge_for_workers)
        if not local or restarts or Change.CONTROL in change:
            self.reorder(job)
        if is_new and self._open_count() < self._room and job.id in self._wanted():
            yield from self.forget_workers(job.id)
            yield from self._open(job, now)

    def end(self, job: JobId, now: float) -> Iterator[Effect]:
        del self.running[job]
        self._active.discard(job)
        self._idle.discard(job)
        self._skip_reasons.pop(job, None)
        if job in self.local_jobs:
            yield from self._close(job, now)

    def forget_workers(self, job: JobId) -> Iterator[Effect]:
        """Recall them, and ignore whatever they have yet to report."""
        for assignment in self.workers.all_on(job):
            assignment.void = True
        yield from self.workers.recall(self.workers.all_on(job))

    def reorder(self, job: Job) -> None:
        """Its running time, its priority or this peer's part in it may have changed."""
        if job.id not in self.running:
            return
        local = self.local_jobs.get(job.id)
        if local and local.holdings.skip_reason:
            self._skip_reasons[job.id] = local.holdings.skip_reason
        skip_reason = self._skip_reasons.get(job.id)
        is_idle = bool(skip_reason) or (job.is_searched and job.lacks_checkers)
        order, other = (self._idle, self._active) if is_idle else (self._active, self._idle)
        self._may_have_room |= job.id in other
        other.discard(job.id)
        # Until the verdict, other peers must be able to see where its kernel failed.
        order.put(job, goes_first=bool(skip_reason and skip_reason.raised))

    def rotate(self) -> Iterator[Effect]:
        """Have the jobs whose turn is over make way. Call it once a round."""
        for local in self.local_jobs.values():
            self.reorder(local.job)
        wanted = self._wanted()
        for job, local in self.local_jobs.items():
            local.holdings.is_closing = job not in wanted
            if local.holdings.is_closing:
                yield from self.workers.recall(self.workers.all_on(job))
        self._may_have_room = True

    def could_try(self, job: JobId, but_for: Collection[PeerId]) -> bool:
        """Whether this peer, or one that it sees besides those, has not given up on a job."""
        local = self.local_jobs.get(job)
        if local and set(local.holdings.able_peers()).difference(but_for):
            return True
        has_skipped = job in self._skip_reasons or bool(local and local.holdings.skip_reason)
        return job in self.running and bool(self.workers.size) and not has_skipped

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
        yield from self._open_and_close(now)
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
            yield from local.policy.share(max(wanted, local.holdings.volunteers_wait), now)

    def _wanted(self) -> list[JobId]:
        return self._active.first(self._room) + self._idle.first(OPEN_IDLE_JOBS)

    def _open_count(self) -> int:
        staying = (job for job, local in self.local_jobs.items() if not local.holdings.is_closing)
        return sum(job in self._active for job in staying)

    def _open_and_close(self, now: float) -> Iterator[Effect]:
        for job, local in list(self.local_jobs.items()):
            if local.holdings.skip_reason and job not in self._skip_reasons:
                self.reorder(local.job)
            if local.holdings.is_closing and not self.workers.all_on(job):
                yield from local.holdings.hand_over()
                yield from self._close(job, now)
        if not self._may_have_room:
            return
        self._may_have_room = False
        for job in self._wanted():
            if job not in self.local_jobs and (
                job in self._idle or self._open_count() < self._room
            ):
                yield from self._open(self.running[job], now)
                # Its submitter may be long gone, so it falls to one peer that all can name.
                if self.local_jobs[job].holdings.lowest_peer() == self._me.peer:
                    self.take_on(job)

    def _open(self, job: Job, now: float) -> Iterator[Effect]:
        local = LocalJob(Holdings(job, self._me, self.workers, self._members), now)
        self.local_jobs[job.id] = local
        self.on_open(job.id)
        local.holdings.skip_reason = self._skip_reasons.get(job.id)
        if job.unsupported:
            yield from local.skip(SkipReason(job.unsupported))
        yield from local.review(now)
        if self.workers.size and not local.holdings.skip_reason:
            yield Inform(job.id, job.knowledge_for_workers)
            yield Prepare(job.id, job.epoch, job.fingerprint)

    def _close(self, job: JobId, now: float) -> Iterator[Effect]:
        self.local_jobs.pop(job).clock(now)
        self._may_have_room = True
        yield from self.workers.recall(self.workers.all_on(job))
        yield Close(job)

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
