"""The commands that a running node answers on its control socket."""

import asyncio
from pathlib import Path
from typing import Final

from treeswarm.kernels.contract import InputError
from treeswarm.node.control import views
from treeswarm.node.control.server import Commands
from treeswarm.node.errors import NodeError
from treeswarm.node.jobs.spec import listed
from treeswarm.node.monitoring.logs import Recent
from treeswarm.node.runtime import Node
from treeswarm.node.storage.checkpoints import Checkpoints
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.p2p import codec
from treeswarm.p2p.protocol import events, timing
from treeswarm.p2p.protocol.job import Job, UnsupportedJobError
from treeswarm.p2p.protocol.records import MAX_JOBS, JobUpdate
from treeswarm.p2p.transports import addresses
from treeswarm.p2p.transports.invite import Invite

INVITE_ADDRESSES: Final = 4
TRACES_S: Final = 5.0
CATCH_UP_S: Final = 3 * timing.TICK_S


class Service:
    def __init__(self, node: Node, state: StateFolder, recent: Recent, secret: bytes = b"") -> None:
        self._node = node
        self._state = state
        self._recent = recent
        self._secret = secret

    def for_a_run(self) -> Commands:
        return {"status": self.status}

    def for_a_node(self) -> Commands:
        commands = (self.status, self.submit, self.result, self.cancel, self.invite)
        return {command.__name__: command for command in (*commands, self.pause, self.stop)}

    async def status(self) -> views.View:
        return views.status_view(self._node) | {"events": list(self._recent.events)}

    async def submit(
        self, payload: bytes, fresh: bool, kept: list[str], listing: str | None = None
    ) -> views.View:
        """The payload is a `JobUpdate` with the spec, the options and any prior knowledge."""
        update = codec.unpack_as(JobUpdate, payload)
        assert update.spec
        spec, sink = update.spec, None
        if listing:
            try:
                spec = listed(spec, self._node.peer.me.author, listing)
            except UnsupportedJobError as error:
                raise InputError(f"this node cannot write the listing: {error}") from None
            sink = await self._node.listings.open(spec.id, Path(listing), fresh)
        run = Checkpoints(self._state.run(spec.id))
        saved = tuple(filter(None, [await asyncio.to_thread(run.load, spec.id)]))
        known = saved or spec.id in self._node.peer.jobs
        options = update.control.options
        self._node.handle(
            events.Submitted(spec, options, update.knowledge, saved, fresh, tuple(kept))
        )
        if spec.id not in self._node.peer.jobs:
            raise NodeError(f"the swarm already has {MAX_JOBS:,} jobs, which is the limit")
        if sink:
            self._node.listings.claim(spec.id, sink)
        await self._node.save()
        return views.job_view(self._node, self._node.peer.jobs[spec.id]) | {
            "known": bool(known) and not fresh
        }

    async def result(self, job: str, wait: bool, report: bool) -> views.View:
        node, found = self._node, await self._find(job)
        if wait:
            await node.until(lambda: found.status != "running" or bool(found.unsupported))
        if not found.is_open:
            # The others' last statistics come a moment after the answer.
            await node.until(lambda: not _is_still_held(node, found), timing.TICK_S)
            if report and found.control.options.trace:
                await node.until(lambda: node.peer.others.keys() <= found.traces.keys(), TRACES_S)
        return views.result_view(node, found, with_report=report)

    async def cancel(self, job: str) -> views.View:
        found = await self._find(job)
        if found.is_open:
            self._node.handle(events.Cancelled(found.id))
            await self._node.save()
        return views.job_view(self._node, found)

    async def invite(self) -> str:
        """This node's addresses, and a few others', so that the invite outlives this node."""
        peer = self._node.peer
        others = [state.addresses[0] for state in peer.others.values() if state.addresses]
        if not all(map(addresses.is_loopback, peer.me.addresses)):
            others = [address for address in others if not addresses.is_loopback(address)]
        places = dict.fromkeys([*peer.me.addresses, *others])
        return Invite(self._secret, tuple(places)[:INVITE_ADDRESSES]).text()

    async def pause(self, paused: bool) -> None:
        self._node.handle(events.Paused(paused))
        await self._node.until(
            lambda: not (paused and self._node.peer.has_busy_workers), CATCH_UP_S
        )

    async def stop(self) -> None:
        self._node.stop()

    async def _find(self, prefix: str) -> Job:
        def matching() -> list[Job]:
            return [job for job in self._node.peer.jobs.values() if job.id.startswith(prefix)]

        prefix = prefix.strip().lower()
        # A job that was submitted elsewhere a moment ago may still be on its way.
        if not prefix or not await self._node.until(lambda: bool(matching()), CATCH_UP_S):
            raise InputError(f"no job's id starts with `{prefix:.40}`; `treeswarm jobs` lists them")
        if len(matching()) > 1:
            some = ", ".join(job.id for job in matching()[:5])
            raise InputError(f"several jobs start with `{prefix}`: {some}")
        return matching()[0]


def _is_still_held(node: Node, job: Job) -> bool:
    return any(participation.able for participation in node.peer.participations(job.id))
