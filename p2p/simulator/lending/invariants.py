"""What must hold of lending after every event, and once the faults have ended."""

from collections.abc import Callable, Iterable, Sequence
from typing import Final, cast

from treeswarm.p2p import index
from treeswarm.p2p.protocol.effects import Effect, SaveRoster
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.loans import Loan
from treeswarm.p2p.protocol.records import JobId, Spec, VolunteerId
from treeswarm.p2p.protocol.volunteers.sessions import Session
from treeswarm.p2p.simulator.convergence import Convergence
from treeswarm.p2p.simulator.invariants import demand
from treeswarm.p2p.simulator.lab import Lab
from treeswarm.p2p.simulator.lending.crowd import Crowd
from treeswarm.p2p.simulator.marked_tree import MarkedTree, marks_in
from treeswarm.p2p.simulator.oracle import marks_of
from treeswarm.p2p.simulator.swarm import Machine

MAX_INDEX_BITS: Final = 160  # No leaf of a scenario's tree needs more than 80.


class LendingInvariants:
    def __init__(self, crowd: Crowd, may_settle: bool) -> None:
        """With `may_settle`, returns can come to pass for members' results: when they are settled,
        or when a released peer is given a finished job's root."""
        self._crowd = crowd
        self._may_settle = may_settle
        self._loans: set[tuple[Machine, int]] = set()
        self._seen: dict[tuple[Machine, JobId], tuple[int, int]] = {}

    def check(self, machine: Machine, effects: list[Effect]) -> None:
        caught = machine.peer.lending.roster.caught
        if any(isinstance(effect, SaveRoster) for effect in effects):
            demand(self._have_lied(caught), "an honest volunteer is convicted")
        for session in machine.peer.lending.sessions:
            for loan in session.loans.values():
                if (machine, loan.number) not in self._loans:
                    self._loans.add((machine, loan.number))
                    self._check_loan(machine, session, loan)
        for job in machine.peer.jobs.values():
            if self._seen.get((machine, job.id)) != (job.revision, len(caught)):
                self._seen[machine, job.id] = job.revision, len(caught)
                self._check_replica(job, caught)

    def _have_lied(self, volunteers: Iterable[VolunteerId]) -> bool:
        return all(self._crowd.strangers[each].lies for each in volunteers)

    def _check_loan(self, machine: Machine, session: Session, loan: Loan) -> None:
        lending, job = machine.peer.lending, machine.peer.jobs[loan.job]
        left = index.exact_width(job.ledger.gaps())
        demand(20 * index.exact_width([loan.range]) <= left, "a loan is over a twentieth")
        demand(max(map(len, loan.range)) <= MAX_INDEX_BITS, "an index grows without end")
        is_lent = not (job.spec.listing or machine.swarm.trees[job.id].why_not_lent())
        demand(is_lent, "a job is lent that must stay with the members")
        is_revoked = lending.roster.invitations[session.key].is_revoked
        demand(not is_revoked, "a volunteer borrows under a revoked invite")
        demand(session.volunteer not in lending.roster.caught, "a caught liar borrows")

    def _check_replica(self, job: Job, caught: set[VolunteerId]) -> None:
        if not job.results:
            return
        tree, strangers = cast(MarkedTree, job.rules), self._crowd.strangers.values()
        returned = marks_in([s for each in job.returns.values() for s in each.segments()])
        everywhere, trusted = returned | marks_of(job), marks_in(job.results.trusted.segments)
        for each in strangers:
            marks = each.marks[job.id]
            if each.id in caught:
                trace = marks & (returned if self._may_settle else everywhere)
                demand(not trace, "a caught liar's work stands")
            if each.conduct == "always lies":
                is_harmless = each.lie == "says nothing is here" and not tree.finds
                demand(is_harmless or not marks & everywhere, "a newcomer's lie is believed")
            demand(self._may_settle or not marks & trusted, "a return passes for a member's result")
        for returns in job.returns.values():
            demand(self._have_lied(returns.discarded), "an honest volunteer's work is discarded")
            demand(tree.false_marks or not returns.is_void, "true returns are voided")
        if not self._may_settle:
            demand(not job.dispute, "a lie has put a job in dispute")
            if job.status == "done" and job.results.relies_on_returns:
                is_checked = tree.passes_final_check(job.ledger.root, job.knowledge)
                demand(is_checked, "a job is done though its final check fails")


class LendingConvergence(Convergence):
    within_s = 900.0  # One slow member may be left to do what the volunteers were meant to.

    def __init__(self, lab: Lab, say: Callable[[str], None], crowd: Crowd) -> None:
        super().__init__(lab, say)
        self._crowd = crowd

    def _what_is_unmet(self, specs: Sequence[Spec]) -> str | None:
        rosters = [machine.peer.lending.roster for machine in self._crowd.members]
        if any(roster.caught != rosters[0].caught for roster in rosters):
            return "members disagree on who has been caught"
        revoked = [key for key, machine in self._crowd.revoked_at.items() if machine.alive]
        for roster in rosters:
            if not all(
                k in roster.invitations and roster.invitations[k].is_revoked for k in revoked
            ):
                return "a revocation does not reach every member"
        for each in self._crowd.present:
            expires = self._crowd.invitations[each.key].expires
            if each.borrower.offer and (each.key in revoked or 0 < expires < self._swarm.clock.now):
                return "a volunteer stays linked under an invite that has ended"
        return super()._what_is_unmet(specs)

    def _is_exact(self, job_id: JobId) -> bool:
        """A lie that no check has met may stand. The invariants say which may not."""
        lies, replicas = self._tree(job_id).false_marks, self._replicas(job_id)
        is_spoilt = any(marks_of(job) & lies or (lies and job.dispute) for job in replicas)
        return is_spoilt or super()._is_exact(job_id)
