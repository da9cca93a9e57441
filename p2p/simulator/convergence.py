"""What must come about once the faults have ended: every job ends, all agree, and all go quiet."""

from collections.abc import Callable, Sequence
from typing import Any, Final, cast

from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.effects import Effect, Send
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.messages import GossipDigest, Update
from treeswarm.p2p.protocol.records import JobId, Spec
from treeswarm.p2p.simulator.invariants import demand
from treeswarm.p2p.simulator.lab import Lab
from treeswarm.p2p.simulator.marked_tree import MarkedTree, best_of
from treeswarm.p2p.simulator.oracle import marks_of, submissions_of
from treeswarm.p2p.simulator.swarm import Machine

QUIET_ROUNDS: Final = 3


class Convergence:
    within_s = 200.0

    def __init__(self, lab: Lab, say: Callable[[str], None]) -> None:
        self._lab = lab
        self._swarm = lab.swarm
        self._oracle = lab.oracle
        self._say = say
        self._last_noise_at = 0.0

    def listen(self, effects: list[Effect]) -> None:
        for effect in effects:
            match effect:
                case Send(message=Update(jobs=jobs)) if any(self._can_agree(it.job) for it in jobs):
                    self._last_noise_at = self._swarm.clock.now
                case Send(message=GossipDigest(extension=catalogue, is_reply=True)) if catalogue:
                    if catalogue.listed and not self._oracle.has_released_peers:
                        self._last_noise_at = self._swarm.clock.now

    def demand(self, specs: Sequence[Spec]) -> None:
        self._settle(specs)
        for spec in specs:
            self._check_commands(spec.id)
        if unfinished := [spec for spec in specs if not self._is_exact(spec.id)]:
            self._do_as_the_owner_would(unfinished)
            self._settle(specs)
            for spec in unfinished:
                demand(self._is_exact(spec.id), "the job has no exact answer, even at a second try")

    def _can_agree(self, job: JobId) -> bool:
        """After a discard, released peers' claims are refused, and they offer them for ever."""
        tree, oracle = self._tree(job), self._oracle
        if not (oracle.has_released_peers and (tree.lemma_leaves or tree.goal == "proof")):
            return True
        return not oracle.jobs[job].given("fresh", "verify", "remove")

    def _settle(self, specs: Sequence[Spec]) -> None:
        clock = self._swarm.clock
        deadline, self._last_noise_at = clock.now + self.within_s, clock.now
        while unmet := self._what_is_unmet(specs):
            demand(clock.now < deadline, unmet)
            self._invite_strangers()
            for spec in specs:
                self._find_a_machine_for(spec.id)
            clock.run(0.5)

    def _what_is_unmet(self, specs: Sequence[Spec]) -> str | None:
        alive = self._swarm.alive
        for job in (spec.id for spec in specs):
            if any(replica.status == "running" for replica in self._replicas(job)):
                return f"the job {job} never ends"
            if len(outcomes := {self._outcome(each, job) for each in self._judged(job)}) > 1:
                return f"peers disagree on {job}: {outcomes}"
        if any(machine.busy_until > self._swarm.clock.now for machine in alive):
            self._last_noise_at = self._swarm.clock.now  # A frozen peer may yet have news.
        round_s = max(machine.peer.members.round_s for machine in alive)
        if self._swarm.clock.now - self._last_noise_at < QUIET_ROUNDS * round_s:
            return "the swarm never goes quiet"
        return None

    def _outcome(self, machine: Machine, job_id: JobId) -> tuple[Any, ...]:
        job, tree = machine.peer.jobs.get(job_id), self._tree(job_id)
        if self._oracle.has_released_peers and (not job or job.status == "cancelled"):
            return ("cancelled",)  # Which is all that a removed job is to released peers.
        if job and job.control.state != "running" and not self._can_agree(job_id):
            return (job.control.state,)  # Released peers may have finished it with refused blocks.
        if not job or job.status != "done":
            return (job.status if job else "removed",)
        if not self._can_agree(job_id) or (job.knowledge and tree.settle(job.knowledge)):
            return "done", best_of(job.knowledge)
        return "done", best_of(job.knowledge), tree.trim(job.ledger.root, job.knowledge)

    def _check_commands(self, job_id: JobId) -> None:
        """A command whose peer still runs has reached everyone."""
        commands = self._oracle.jobs[job_id].commands
        stored = (machine.peer.stored.get(job_id) for machine in self._swarm.alive)
        for job in () if self._oracle.has_released_peers else filter(None, stored):
            submissions = submissions_of(job)
            if any(not self._oracle.may_end(job_id, each) for each in submissions):
                is_going = job.has_spec and job.status != "cancelled"
                demand(is_going, "a job is stopped, though no command knew its last submission")
            for command in (each for each in commands if each.machine.alive):
                is_last = submissions.keys() <= command.submissions
                if command.verb in ("fresh", "remove"):
                    demand(command.epochs.isdisjoint(job.history.epochs), "a discard is undone")
                if command.verb == "remove" and is_last:
                    demand(not job.has_spec, "a removed job has come back")
                if command.verb == "cancel" and is_last:
                    demand(job.control.state == "cancelled", "a cancelled job has gone on")

    def _is_exact(self, job_id: JobId) -> bool:
        """False if a command, a crash or a defect accounts for the lack of an exact answer."""
        tree, replicas = self._tree(job_id), self._replicas(job_id)
        for job in replicas:
            demand(
                job.status != "failed" or self._oracle.may_fail(job), "the job fails for nothing"
            )
            if job.status != "done" or marks_of(job) & tree.false_marks:
                return False
        for job in replicas:
            best, is_settled = best_of(job.knowledge), job.knowledge and tree.settle(job.knowledge)
            demand(best == min(tree.finds, default=None), "the optimum is wrong")
            truth = tree.trim(tree.search(WHOLE).results[0], job.knowledge)
            is_right = is_settled or tree.trim(job.ledger.root, job.knowledge) == truth
            demand(is_right, "the answer is wrong")
        for writer in (m.writers[job_id] for m in self._swarm.alive if job_id in m.writers):
            is_whole = writer.file.holds_each_once(tree.leaves)
            demand(is_whole, "an object is missing from the listing, or in it twice")
        return True

    def _do_as_the_owner_would(self, specs: Sequence[Spec]) -> None:
        """Mend the machines. Then resume what was stopped, and start afresh what is wrong."""
        for machine in self._swarm.alive:
            machine.tamper = lambda _, report: report
            if machine.defect:
                machine.defect = None
                self._lab.save(machine)
                self._lab.restart(machine)
        self._settle(specs)
        for spec in specs:
            owner = next((m for m in self._swarm.alive if spec.id in m.peer.jobs), None)
            if owner:
                options = owner.peer.jobs[spec.id].control.options
                fresh = bool(self._oracle.defects) and not spec.listing
                self._say(f"OWNER submits {spec.id} at {owner.name}, {fresh=}")
                self._oracle.command(owner, events.Submitted(spec, options, fresh=fresh))

    def _invite_strangers(self) -> None:
        """Peers that have never met, or that all only dial out, need an invite."""
        alive = self._swarm.alive
        if not (hosts := [m for m in alive if m.port.dialable and not m.is_released]):
            hosts = [self._lab.add(None, is_released=False)]
        host = hosts[0].peer.state
        for members in (machine.peer.members for machine in alive if machine is not hosts[0]):
            if host.peer not in members.states and host.addresses not in members.lost:
                members.remember(host.addresses)

    def _find_a_machine_for(self, job: JobId) -> None:
        def is_unable(machine: Machine) -> bool:
            local = machine.peer.work.local_jobs.get(job)
            reason = local.holdings.skip_reason if local else None
            return bool(reason) or not machine.peer.state.workers

        is_running = any(replica.status == "running" for replica in self._replicas(job))
        if is_running and all(map(is_unable, self._swarm.alive)):
            self._lab.add(next(machine for machine in self._swarm.alive if machine.port.dialable))

    def _replicas(self, job: JobId) -> list[Job]:
        return [machine.peer.jobs[job] for machine in self._judged(job) if job in machine.peer.jobs]

    def _judged(self, job: JobId) -> list[Machine]:
        """A released peer cannot remove a job, and may go on showing its answer. And its stand-in
        refuses claims after a discard, as no released peer does."""
        if self._can_agree(job) and not self._oracle.jobs[job].given("remove"):
            return self._swarm.alive
        return [machine for machine in self._swarm.alive if not machine.is_released]

    def _tree(self, job: JobId) -> MarkedTree:
        return cast(MarkedTree, self._swarm.trees[job])
