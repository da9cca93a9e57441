"""A peer's running jobs and its workers: who searches what, in fair turns by priority."""

from collections.abc import Iterator

from msgspec.structs import replace

from treeswarm.p2p import ranges
from treeswarm.p2p.protocol import timing
from treeswarm.p2p.protocol.cluster.membership import Membership
from treeswarm.p2p.protocol.effects import Effect, Note, Prepare
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.messages import Grant
from treeswarm.p2p.protocol.records import (
    REASON_LENGTH,
    JobId,
    JobParticipation,
    PeerId,
    PeerState,
    SkipReason,
    WorkStats,
)
from treeswarm.p2p.protocol.schedules import policy_for
from treeswarm.p2p.protocol.schedules.base import Policy
from treeswarm.p2p.protocol.verification.checker import Checker
from treeswarm.p2p.protocol.work.local_job import LocalJob
from treeswarm.p2p.protocol.work.worker_table import Assignment, WorkerTable


class Scheduler:
    def __init__(self, me: PeerState, members: Membership) -> None:
        self.workers = WorkerTable(me.workers)
        self.local_jobs: dict[JobId, LocalJob] = {}
        self.policies: dict[JobId, Policy] = {}
        self.checkers: dict[JobId, Checker] = {}
        self.paused = False
        self._me = me
        self._members = members
        self._clocked: dict[JobId, float] = {}
        self._nodes_then: dict[JobId, int] = {}

    def begin(self, job: Job, now: float) -> Iterator[Effect]:
        for assignment in self.workers.all_on(job.id):
            assignment.void = True
        yield from self.workers.recall(self.workers.all_on(job.id))
        local = self.local_jobs[job.id] = LocalJob(job, self.workers, self._members)
        self.policies[job.id] = policy_for(local, self._me)
        self.checkers[job.id] = Checker(local, self._me)
        self._clocked[job.id] = now
        if job.unsupported:
            yield from self.skip(local, SkipReason(job.unsupported[:REASON_LENGTH]))
        elif self.workers.size:
            yield Prepare(job.id)

    def must_begin_again(self, local: LocalJob) -> bool:
        """Whether a new record calls for a new local job: a second chance, schedule or epoch."""
        control, schedule = local.job.control, self.policies[local.job.id].schedule
        return bool(local.skip_reason) or (schedule, local.epoch) != (
            control.options.schedule,
            control.epoch,
        )

    def end(self, job: JobId, now: float) -> Iterator[Effect]:
        self.clock(self.local_jobs[job], now)
        del self.local_jobs[job], self.policies[job], self.checkers[job], self._clocked[job]
        self._nodes_then.pop(job, None)
        yield from self.workers.recall(self.workers.all_on(job))

    def skip(self, local: LocalJob, skip_reason: SkipReason) -> Iterator[Effect]:
        if not local.skip_reason:
            local.skip_reason = skip_reason
            yield Note(f"sitting out {local.job.title}: {skip_reason.reason}", warning=True)
        yield from self.workers.recall(self.workers.all_on(local.job.id))

    def pause(self, paused: bool) -> Iterator[Effect]:
        self.paused = paused
        if paused:
            yield from self.workers.recall(list(self.workers.assignments.values()))

    def is_able(self, local: LocalJob) -> bool:
        return local.ready and not local.skip_reason and not self.paused

    def participation(self, local: LocalJob, now: float) -> JobParticipation:
        stats = self.stats(local.job)
        return JobParticipation(
            stats, local.held(now), self.is_able(local), local.skip_reason, local.rate
        )

    def stats(self, job: Job) -> WorkStats:
        return job.stats.get(self._me.author) or WorkStats(self._me.name, job.control.epoch)

    def on_grant(self, sender: PeerId, grant: Grant) -> None:
        if local := self.local_jobs.get(grant.job):
            self.policies[grant.job].on_grant(sender, grant.items)
            stats = self.stats(local.job)
            local.job.credit(self._me.author, replace(stats, steals=stats.steals + 1))

    def on_report(self, job: Job, assignment: Assignment, report: Report) -> Iterator[Effect]:
        stats = self.stats(job)
        nodes = stats.nodes + (0 if assignment.check else report.nodes)
        busy_s = stats.busy_s + report.busy_s
        job.credit(self._me.author, replace(stats, nodes=nodes, busy_s=busy_s))
        if local := self.local_jobs.get(job.id):
            local.served_s += report.busy_s / job.control.options.priority
            local.enqueue(report.spare)
            if report.segment and self._members.is_large:
                local.recent.append(report.segment.range)
            if report.released and report.left and not assignment.check:
                local.take_back(report.left)
            if report.skip_reason:
                yield from self.skip(local, report.skip_reason)

    def on_tick(self, now: float) -> Iterator[Effect]:
        for job, local in self.local_jobs.items():
            passed_s, nodes = now - self._clocked[job], self.stats(local.job).nodes
            if passed_s > 0:
                rate = min(max(0, nodes - self._nodes_then.get(job, nodes)), 10**20) / passed_s
                local.rate += (rate - local.rate) * min(1.0, passed_s / 3)
            self._nodes_then[job] = nodes
            self.clock(local, now)
            self.policies[job].on_tick(now)
            if local.skip_reason or self.paused or not self.workers.size:
                yield from local.hand_over()

    def review(self, local: LocalJob, now: float) -> Iterator[Effect]:
        """Look at a job's audit: what to check, and whether this peer has been caught out."""
        if self._me.author in local.job.audit.distrusted:
            yield from self.skip(local, SkipReason("a check caught it miscounting"))
        willing = bool(self.workers.size) and not local.skip_reason and not self.paused
        self.checkers[local.job.id].review(willing, now)

    def clock(self, local: LocalJob, now: float) -> None:
        """Add the time since the last call to this peer's statistics, if it could have been working."""
        job = local.job
        passed_s, self._clocked[job.id] = now - self._clocked[job.id], now
        if self.is_able(local):
            stats = self.stats(job)
            elapsed_s = stats.elapsed_s or max(
                (other.elapsed_s for other in job.stats.values()), default=0.0
            )
            present_s = stats.present_s + passed_s * self.workers.size
            grown = replace(stats, present_s=present_s, elapsed_s=elapsed_s + passed_s)
            job.credit(self._me.author, grown)

    def failure(self, local: LocalJob, now: float) -> str | None:
        """Why the job must fail: this peer's kernel raised, and so did another's in the same
        place, or there is no other to try."""
        skip_reason = local.skip_reason
        if not (skip_reason and skip_reason.raised):
            return None
        others = [state for state in self._members.states.values() if state.workers]
        participations = [state.participations.get(local.job.id) for state in others]
        skip_reasons = [
            participation.skip_reason
            for participation in participations
            if participation and participation.skip_reason
        ]
        faults = ranges.union(other.fault for other in skip_reasons if other.fault)
        twice = skip_reason.fault and ranges.overlaps(faults, skip_reason.fault)
        if len(skip_reasons) < len(others) or local.last_runnable_at is None:
            local.last_runnable_at = now
        # A peer that has been in a swarm may only be cut off from it for the moment.
        patience_s = timing.UNRUNNABLE_FOR_S if self._members.lost else 0.0
        is_unrunnable = (
            len(skip_reasons) == len(others) and now - local.last_runnable_at >= patience_s
        )
        return (
            f"{self._me.name}: {skip_reason.reason}"[:REASON_LENGTH]
            if twice or is_unrunnable
            else None
        )

    def dispatch(self, now: float) -> Iterator[Effect]:
        """Put idle workers to work, and have each job look for more. Runs after every event."""
        in_turn = self._in_turn()
        for local in in_turn:
            checker = self.checkers[local.job.id]
            yield from checker.dispatch(now)
            policy = self.policies[local.job.id]
            yield from policy.arrange()
            if local.outbox.is_full:
                yield from self.workers.recall(self.workers.on(local.job.id))
            for worker in (
                self.workers.idle_workers() if local.queue and self._may_go_on(local) else ()
            ):
                if item := policy.take(worker):
                    yield self.workers.assign(worker, local.job.id, item, now)
        for job, local in self.local_jobs.items():
            wanted = 0
            checker = self.checkers[job]
            if local in in_turn:
                ahead = self._ahead_of(local)
                wanted = self.workers.idle or min(1, len(ahead)) if self._may_go_on(local) else 0
                has_work = checker.due or (local.queue and self._may_go_on(local))
                if has_work and not any(
                    assignment.recalled for assignment in self.workers.assignments.values()
                ):
                    yield from self.workers.recall(ahead[:1])
            yield from self.policies[job].share(wanted, now)

    def _may_go_on(self, local: LocalJob) -> bool:
        """Not while the checkers, or a listing's writer, are too far behind."""
        return not (self.checkers[local.job.id].must_wait or local.outbox.is_full)

    def _in_turn(self) -> list[LocalJob]:
        """The jobs that this peer can work on, the least served first."""
        able = [local for local in self.local_jobs.values() if self.is_able(local)]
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
        assignments = [
            assignment
            for assignment in self.workers.assignments.values()
            if served.get(assignment.job, 0) > due_s
        ]
        assignments = [assignment for assignment in assignments if not assignment.check]
        return sorted(assignments, key=lambda assignment: -served[assignment.job])
