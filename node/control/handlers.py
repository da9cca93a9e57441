"""The commands that a running node answers on its control socket."""

import asyncio
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Final

from treeswarm.kernels.contract import InputError, JobRules
from treeswarm.node.availability.monitor import AvailabilityMonitor
from treeswarm.node.control import saved_jobs, views
from treeswarm.node.control.server import Commands
from treeswarm.node.errors import NodeError
from treeswarm.node.jobs import submitted_code
from treeswarm.node.jobs.bundles import bundle as bundles
from treeswarm.node.jobs.request import refuse_if_edited
from treeswarm.node.jobs.spec import family_of, listed
from treeswarm.node.monitoring.logs import Recent
from treeswarm.node.runtime import Node
from treeswarm.node.storage.state_dir import StateFolder, delete_run
from treeswarm.p2p import codec
from treeswarm.p2p.protocol import events, timing
from treeswarm.p2p.protocol.job import Job, replica_of
from treeswarm.p2p.protocol.records import MAX_JOBS, Address, JobId, JobUpdate, Spec
from treeswarm.p2p.protocol.rules import UnsupportedJobError
from treeswarm.p2p.transports.addresses import is_loopback
from treeswarm.p2p.transports.invite import Invite

INVITE_ADDRESSES: Final = 4
TRACES_S: Final = 5.0
WATCH_S: Final = 0.4
CATCH_UP_S: Final = 3 * timing.TICK_S


def addresses_for_invite(own: Sequence[Address], others: Sequence[Address]) -> tuple[Address, ...]:
    """This node's addresses, and a few others', so that the invite outlives this node."""
    if not all(map(is_loopback, own)):
        others = [address for address in others if not is_loopback(address)]
    return tuple(dict.fromkeys([*own, *others]))[:INVITE_ADDRESSES]


class Service:
    def __init__(
        self,
        node: Node,
        state: StateFolder,
        recent: Recent,
        secret: bytes = b"",
        availability: AvailabilityMonitor | None = None,
    ) -> None:
        """Only a lasting node has the last two."""
        self._availability = availability
        self._node = node
        self._state = state
        self._recent = recent
        self._secret = secret
        self._job_views = views.JobViews(node.peer)

    def for_a_run(self) -> Commands:
        return {"status": self.status, "result": self.result_of_run}

    def for_a_node(self) -> Commands:
        commands = (self.status, self.submit, self.result, self.cancel, self.remove, self.invite)
        return {each.__name__: each for each in (*commands, self.watch, self.pause, self.stop)}

    async def status(self, with_jobs: bool = True) -> views.View:
        node = self._node
        return {
            "name": node.peer.me.name,
            "peers": views.peer_views(node.peer),
            "jobs": views.with_lending(node.peer, self._job_views.all() if with_jobs else []),
            "sent_bytes": node.sent_bytes,
            "dropped": node.peer.dropped,
            "save_error": node.saves.trouble if node.saves else None,
            "events": list(self._recent.events),
        }

    async def submit(
        self,
        payload: bytes,
        fresh: bool,
        kept: list[str],
        listing: str | None = None,
        fingerprint: str = "",
        code_at: int | None = None,
        bundle_at: int | None = None,
    ) -> views.View:
        """The payload is a `JobUpdate` with the spec, the options and any prior knowledge;
        from `code_at` on, the owner's own code for the job; and from `bundle_at` on, the source
        that goes to the other peers."""
        update = codec.unpack_as(JobUpdate, payload[:code_at])
        code = _code_in(payload[code_at:bundle_at]) if code_at else None
        if bundle := payload[bundle_at:] if bundle_at else b"":
            bundles.decode(bundle)
        assert update.spec
        spec, sink = update.spec, None
        if listing:
            try:
                spec = listed(spec, self._node.peer.me.author, listing)
            except UnsupportedJobError as error:
                raise InputError(f"this node cannot write the listing: {error}") from None
        run = self._state.run(spec.id)
        saved = await asyncio.to_thread(saved_jobs.checkpoints_of, spec.id, run)
        known = None if fresh else self._known(spec, saved)
        refuse_if_edited(known, fingerprint)
        was_searched = bool(known and known.is_searched)
        if listing:
            fresh = fresh or await self._node.listings.is_outdated(spec, known)
            sink = await self._node.listings.open(spec.id, Path(listing), fresh)
        if code:
            self._node.code.hold(spec.id, code)
        options, prior = update.control.options, update.knowledge
        self._node.handle(
            events.Submitted(spec, options, prior, saved, fresh, tuple(kept), fingerprint, bundle)
        )
        if not (job := self._node.peer.jobs.get(spec.id)):
            self._node.code.drop(spec.id)
            raise NodeError(f"the swarm already has {MAX_JOBS:,} jobs, which is the limit")
        if sink:
            self._node.listings.claim(spec.id, sink)
        await self._node.review_released_results(spec.id)
        await self._save(spec.id)
        await self._node.code.save()
        before = {"known": bool(known), "again": was_searched and not job.is_searched}
        view = views.job_view(self._node.peer, job) | before
        if view["status"] == "running" and not (view["reason"] or code):
            view["reason"] = self._node.why_not_runnable(job)
        return view

    async def result(self, job: str, wait: bool, report: bool) -> views.View:
        node, found = self._node, await self._find(job)
        if wait:
            await node.until(lambda: not _is_worth_waiting_for(node, found))
        if found.fingerprint and found.status == "done":
            # It was submitted to today's code, but released peers may have been the quicker.
            await node.review_released_results(found.id)
        if wait:
            await node.until(lambda: not _is_worth_waiting_for(node, found))
            found = await self._find(found.id)  # It may have been removed meanwhile.
        if not found.is_open:
            await node.complete(found.id)
            # The others' last statistics come a moment after the answer.
            await node.until(lambda: not _is_still_held(node, found), timing.TICK_S)
            if report and found.control.options.trace:
                await node.until(lambda: node.peer.others.keys() <= found.traces.keys(), TRACES_S)
        return await self._result_view(found, report)

    async def watch(self, jobs: list[JobId], running: list[JobId]) -> views.View:
        """News of many jobs: soon, or as soon as one ends. `running` were open when last seen."""
        node, ended_before = self._node, self._node.ended_jobs
        known = node.peer.jobs
        if jobs and all(job in known and known[job].status == "running" for job in jobs):
            await node.until(lambda: node.ended_jobs != ended_before, WATCH_S)
        return views.news_of(node.peer, jobs, running)

    async def result_of_run(self, job: str, wait: bool, report: bool) -> views.View:
        """It answers at once when the job ends, because the run does not stay."""
        found = await self._find(job)
        if wait:
            await self._node.until(lambda: found.status != "running")
        return await self._result_view(found, report)

    async def _result_view(self, job: Job[JobRules], report: bool) -> views.View:
        gap = await self._node.gap(job)
        return views.result_view(self._node.peer, job, with_report=report) | gap

    async def cancel(self, job: str, if_known: bool = False) -> views.View | None:
        if if_known and job not in self._node.peer.jobs:
            return None
        found = await self._find(job)
        if found.is_open:
            self._node.handle(events.Cancelled(found.id))
            await self._save(found.id)
        return views.job_view(self._node.peer, found)

    async def remove(self, job: str) -> JobId:
        of_runs = saved_jobs.jobs_of_runs(self._state)
        job = await self._id_starting(job, of_runs)
        if (found := self._node.peer.jobs.get(job)) and found.status == "running":
            raise InputError(f"{found.title} has not ended; `treeswarm cancel {job}` stops it")
        delete_run(self._state, job)
        if found:
            self._node.handle(events.Removed(job))
            await self._save(job)
        return job

    async def invite(self, addresses: Sequence[Address] = ()) -> str:
        peer = self._node.peer
        others = [state.addresses[0] for state in peer.others.values() if state.addresses]
        places = tuple(addresses) or addresses_for_invite(peer.me.addresses, others)
        return Invite(self._secret, places).text()

    async def pause(self, paused: bool, seconds: float | None = None) -> views.View:
        assert self._availability
        standing = self._availability.ask(paused, seconds)
        await self._node.until(
            lambda: not (paused and self._node.peer.has_busy_workers), CATCH_UP_S
        )
        return standing

    async def stop(self) -> None:
        self._node.stop()

    def _known(self, spec: Spec, saved: tuple[JobUpdate, ...]) -> Job[JobRules] | None:
        """The job as it would be with a run's checkpoints merged in."""
        if saved and (stored := self._node.peer.stored.get(spec.id)):
            saved = (*saved, stored.whole())
        return replica_of(saved, family_of) if saved else self._node.peer.jobs.get(spec.id)

    async def _save(self, job: JobId) -> None:
        if self._node.saves:
            await self._node.saves.save(self._node.peer.stored, only=job)

    async def _find(self, prefix: str) -> Job[JobRules]:
        return self._node.peer.jobs[await self._id_starting(prefix)]

    async def _id_starting(self, prefix: str, others: Sequence[JobId] = ()) -> JobId:
        def known() -> list[JobId]:
            return [*self._node.peer.jobs, *others]

        start = prefix.strip().lower()
        # A job that was submitted elsewhere a moment ago may still be on its way.
        await self._node.until(lambda: any(job.startswith(start) for job in known()), CATCH_UP_S)
        return saved_jobs.job_starting(prefix, known())


def _code_in(content: bytes) -> submitted_code.Code:
    code = submitted_code.decode(content)
    if not code.is_for_this_python:
        raise InputError(
            f"a class from {code.python} cannot run on this node's {sys.implementation.cache_tag}: "
            "use the same Python for both, or put the class in a file for `treeswarm submit`"
        )
    return code


def _is_worth_waiting_for(node: Node, job: Job[JobRules]) -> bool:
    return job.id in node.peer.jobs and job.status == "running" and not job.unsupported


def _is_still_held(node: Node, job: Job[JobRules]) -> bool:
    return any(participation.able for participation in node.peer.participations(job.id))
