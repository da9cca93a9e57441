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
from treeswarm.p2p.protocol.records import REASON_LENGTH, Card, Effort, Excuse, JobId, PeerId, Stake
from treeswarm.p2p.protocol.schedules import policy_for
from treeswarm.p2p.protocol.schedules.base import Policy
from treeswarm.p2p.protocol.verification.checker import Checker
from treeswarm.p2p.protocol.work.local_job import Shift
from treeswarm.p2p.protocol.work.worker_table import Crew, Post


class Workload:
    def __init__(self, me: Card, members: Membership) -> None:
        self.crew = Crew(me.workers)
        self.shifts: dict[JobId, Shift] = {}
        self.policies: dict[JobId, Policy] = {}
        self.checkers: dict[JobId, Checker] = {}
        self.paused = False
        self._me = me
        self._members = members
        self._clocked: dict[JobId, float] = {}
        self._nodes_then: dict[JobId, int] = {}

    def begin(self, job: Job, now: float) -> Iterator[Effect]:
        for post in self.crew.all_on(job.id):
            post.void = True
        yield from self.crew.recall(self.crew.all_on(job.id))
        shift = self.shifts[job.id] = Shift(job, self.crew, self._members)
        self.policies[job.id] = policy_for(shift, self._me)
        self.checkers[job.id] = Checker(shift, self._me)
        self._clocked[job.id] = now
        if job.unfit:
            yield from self.sit_out(shift, Excuse(job.unfit[:REASON_LENGTH]))
        elif self.crew.size:
            yield Prepare(job.id)

    def must_begin_again(self, shift: Shift) -> bool:
        """Whether a new record calls for a new shift: a second chance, schedule or epoch."""
        record, schedule = shift.job.record, self.policies[shift.job.id].schedule
        return bool(shift.excuse) or (schedule, shift.epoch) != (
            record.options.schedule,
            record.epoch,
        )

    def end(self, job: JobId, now: float) -> Iterator[Effect]:
        self.clock(self.shifts[job], now)
        del self.shifts[job], self.policies[job], self.checkers[job], self._clocked[job]
        self._nodes_then.pop(job, None)
        yield from self.crew.recall(self.crew.all_on(job))

    def sit_out(self, shift: Shift, excuse: Excuse) -> Iterator[Effect]:
        if not shift.excuse:
            shift.excuse = excuse
            yield Note(f"sitting out {shift.job.title}: {excuse.reason}", warning=True)
        yield from self.crew.recall(self.crew.all_on(shift.job.id))

    def pause(self, paused: bool) -> Iterator[Effect]:
        self.paused = paused
        if paused:
            yield from self.crew.recall(list(self.crew.posts.values()))

    def is_able(self, shift: Shift) -> bool:
        return shift.ready and not shift.excuse and not self.paused

    def stake(self, shift: Shift, now: float) -> Stake:
        effort = self.effort(shift.job)
        return Stake(effort, shift.held(now), self.is_able(shift), shift.excuse, shift.rate)

    def effort(self, job: Job) -> Effort:
        return job.efforts.get(self._me.author) or Effort(self._me.name, job.record.epoch)

    def on_grant(self, sender: PeerId, grant: Grant) -> None:
        if shift := self.shifts.get(grant.job):
            self.policies[grant.job].on_grant(sender, grant.parcels)
            effort = self.effort(shift.job)
            shift.job.credit(self._me.author, replace(effort, steals=effort.steals + 1))

    def on_report(self, job: Job, post: Post, report: Report) -> Iterator[Effect]:
        effort = self.effort(job)
        nodes = effort.nodes + (0 if post.check else report.nodes)
        busy_s = effort.busy_s + report.busy_s
        job.credit(self._me.author, replace(effort, nodes=nodes, busy_s=busy_s))
        if shift := self.shifts.get(job.id):
            shift.served_s += report.busy_s / job.record.options.priority
            shift.enqueue(report.spare)
            if report.run and self._members.is_large:
                shift.recent.append(report.run.span)
            if report.released and report.left and not post.check:
                shift.take_back(report.left)
            if report.excuse:
                yield from self.sit_out(shift, report.excuse)

    def on_tick(self, now: float) -> Iterator[Effect]:
        for job, shift in self.shifts.items():
            passed_s, nodes = now - self._clocked[job], self.effort(shift.job).nodes
            if passed_s > 0:
                rate = min(max(0, nodes - self._nodes_then.get(job, nodes)), 10**20) / passed_s
                shift.rate += (rate - shift.rate) * min(1.0, passed_s / 3)
            self._nodes_then[job] = nodes
            self.clock(shift, now)
            self.policies[job].on_tick(now)
            if shift.excuse or self.paused or not self.crew.size:
                yield from shift.hand_over()

    def review(self, shift: Shift, now: float) -> Iterator[Effect]:
        """Look at a job's audit: what to check, and whether this peer has been caught out."""
        if self._me.author in shift.job.audit.distrusted:
            yield from self.sit_out(shift, Excuse("a check caught it miscounting"))
        willing = bool(self.crew.size) and not shift.excuse and not self.paused
        self.checkers[shift.job.id].review(willing, now)

    def clock(self, shift: Shift, now: float) -> None:
        """Add the time since the last call to this peer's effort, if it could have been working."""
        job = shift.job
        passed_s, self._clocked[job.id] = now - self._clocked[job.id], now
        if self.is_able(shift):
            effort = self.effort(job)
            elapsed_s = effort.elapsed_s or max(
                (other.elapsed_s for other in job.efforts.values()), default=0.0
            )
            present_s = effort.present_s + passed_s * self.crew.size
            grown = replace(effort, present_s=present_s, elapsed_s=elapsed_s + passed_s)
            job.credit(self._me.author, grown)

    def failure(self, shift: Shift, now: float) -> str | None:
        """Why the job must fail: this peer's kernel raised, and so did another's in the same
        place, or there is no other to try."""
        excuse = shift.excuse
        if not (excuse and excuse.raised):
            return None
        others = [card for card in self._members.cards.values() if card.workers]
        stakes = [card.stakes.get(shift.job.id) for card in others]
        excuses = [stake.excuse for stake in stakes if stake and stake.excuse]
        faults = ranges.union(other.fault for other in excuses if other.fault)
        twice = excuse.fault and ranges.overlaps(faults, excuse.fault)
        if len(excuses) < len(others) or shift.last_hope is None:
            shift.last_hope = now
        # A peer that has been in a swarm may only be cut off from it for the moment.
        patience_s = timing.HOPELESS_FOR_S if self._members.lost else 0.0
        hopeless = len(excuses) == len(others) and now - shift.last_hope >= patience_s
        return f"{self._me.name}: {excuse.reason}"[:REASON_LENGTH] if twice or hopeless else None

    def dispatch(self, now: float) -> Iterator[Effect]:
        """Put idle workers to work, and have each job look for more. Runs after every event."""
        in_turn = self._in_turn()
        for shift in in_turn:
            checker = self.checkers[shift.job.id]
            yield from checker.dispatch(now)
            policy = self.policies[shift.job.id]
            yield from policy.arrange()
            if shift.outbox.is_full:
                yield from self.crew.recall(self.crew.on(shift.job.id))
            for worker in (
                self.crew.idle_workers() if shift.queue and self._may_go_on(shift) else ()
            ):
                if parcel := policy.take(worker):
                    yield self.crew.assign(worker, shift.job.id, parcel, now)
        for job, shift in self.shifts.items():
            wanted = 0
            checker = self.checkers[job]
            if shift in in_turn:
                ahead = self._ahead_of(shift)
                wanted = self.crew.idle or min(1, len(ahead)) if self._may_go_on(shift) else 0
                has_work = checker.due or (shift.queue and self._may_go_on(shift))
                if has_work and not any(post.recalled for post in self.crew.posts.values()):
                    yield from self.crew.recall(ahead[:1])
            yield from self.policies[job].share(wanted, now)

    def _may_go_on(self, shift: Shift) -> bool:
        """Not while the checkers, or a listing's writer, are too far behind."""
        return not (self.checkers[shift.job.id].must_wait or shift.outbox.is_full)

    def _in_turn(self) -> list[Shift]:
        """The jobs that this peer can work on, the least served first."""
        able = [shift for shift in self.shifts.values() if self.is_able(shift)]
        if len(able) > 1:
            # A job that is new, or could find no work, is owed a few turns and no more.
            busy = [shift.served_s for shift in able if self.crew.all_on(shift.job.id)]
            least_s = max(busy, default=0.0) - 3 * timing.TURN_S * self.crew.size
            for shift in able:
                shift.served_s = max(shift.served_s, least_s)
            able.sort(key=lambda shift: shift.served_s)
        return able

    def _ahead_of(self, shift: Shift) -> list[Post]:
        """The workers on jobs that have had a turn more than this one, the most served first."""
        served = {job: other.served_s for job, other in self.shifts.items()}
        due_s = shift.served_s + timing.TURN_S
        posts = [post for post in self.crew.posts.values() if served.get(post.job, 0) > due_s]
        posts = [post for post in posts if not post.check]
        return sorted(posts, key=lambda post: -served[post.job])
