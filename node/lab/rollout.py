"""Carrying out one action on all the hosts at once."""

import asyncio
import base64
import contextlib
import functools
import time
from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import Final, Literal

from treeswarm.node.control import client
from treeswarm.node.errors import NodeError
from treeswarm.node.lab import distribution
from treeswarm.node.lab.agent.actions import Order
from treeswarm.node.lab.agent.channel import HostError
from treeswarm.node.lab.board import Board
from treeswarm.node.lab.hosts_file import Host, Settings
from treeswarm.node.lab.inviter import inviter_on
from treeswarm.node.lab.ssh import Connection, Connector
from treeswarm.node.storage.state_dir import StateFolder

MAX_STARTS_ON_A_MACHINE: Final = 4
RESTARTED_SHARE: Final = 0.25
APPEAR_S: Final = 60.0
POLL_S: Final = 0.25


@dataclass(frozen=True)
class Plan:
    action: Literal["up", "upgrade", "down"]
    hosts: list[Host]
    state: StateFolder
    settings: Settings  # For every host. Those on a host's line come first.
    needs_copy: bool = False
    as_service: bool = False


def carry_out(plan: Plan) -> list[Host]:
    """Returns the hosts that failed."""
    with Board([host.name for host in plan.hosts]).shown() as board:
        return asyncio.run(_Rollout(plan, board).run())


class _Rollout:
    def __init__(self, plan: Plan, board: Board) -> None:
        self._plan, self._board = plan, board
        self._connector = Connector()
        self._inviter = None if plan.action == "down" else asdict(inviter_on(plan.state))
        self._files = distribution.package_files()
        self._fingerprint = distribution.fingerprint(self._files)
        # Most of a swarm goes on searching during an upgrade, and takes the work that is left.
        share = RESTARTED_SHARE if plan.action == "upgrade" else 1
        self._turns = asyncio.Semaphore(max(1, int(len(plan.hosts) * share)))
        self._turns_by_machine: dict[str, asyncio.Semaphore] = defaultdict(
            lambda: asyncio.Semaphore(MAX_STARTS_ON_A_MACHINE)
        )
        self._peers: set[str] = set()
        self._asking = asyncio.Lock()

    async def run(self) -> list[Host]:
        hosts = self._plan.hosts
        successes = await asyncio.gather(*map(self._attend, hosts))
        return [host for host, success in zip(hosts, successes, strict=True) if not success]

    async def _attend(self, host: Host) -> bool:
        try:
            async with contextlib.AsyncExitStack() as turn:
                async with self._connector.connect(host.destination) as connection:
                    text, peer = await self._converse(host, connection, turn)
                if self._plan.action == "up":
                    await turn.aclose()
                if peer:
                    await self._wait_for(peer)
        except (HostError, NodeError, OSError) as error:
            self._board.finish(host.name, f"failed: {error}", has_failed=True)
            return False
        self._board.finish(host.name, text)
        return True

    async def _converse(
        self, host: Host, connection: Connection, turn: contextlib.AsyncExitStack
    ) -> tuple[str, str | None]:
        """Answer the agent until it has an outcome."""
        while True:
            match await connection.receive():
                case "order", _:
                    connection.send(asdict(self._order(host)))
                case "inviter", _:
                    connection.send(self._inviter)
                case "wheel", _:
                    connection.send(self._wheel)
                case "turn", machine:
                    await turn.enter_async_context(self._turns_by_machine[machine])
                    await turn.enter_async_context(self._turns)
                    connection.send(None)
                case "step", text:
                    self._board.step(host.name, text)
                case "failed", cause:
                    raise HostError(cause)
                case "done", [text, peer]:
                    return text, peer

    def _order(self, host: Host) -> Order:
        plan = self._plan
        return Order(
            action=plan.action,
            entry=host.entry,
            name=host.name,
            state=host.state,
            settings=plan.settings | host.settings,
            as_service=plan.as_service,
            fingerprint=self._fingerprint,
            senders=None if plan.needs_copy else distribution.this_program(),
        )

    @functools.cached_property
    def _wheel(self) -> tuple[str, str]:
        name, content = distribution.wheel(self._files)
        return name, base64.b64encode(content).decode()

    async def _wait_for(self, peer: str) -> None:
        """Until the local node lists it. All the hosts that wait share one poll."""
        deadline = time.monotonic() + APPEAR_S
        self._peers.discard(peer)
        while peer not in self._peers:
            if time.monotonic() > deadline:
                raise HostError(
                    f"its node runs, but has not reached this one in {APPEAR_S:.0f} s; "
                    "does a firewall block this machine's port?"
                )
            if not self._asking.locked():
                async with self._asking:
                    status = await asyncio.to_thread(client.ask_node, self._plan.state, "status")
                    self._peers = {each["name"] for each in status["peers"][1:]}
                    await asyncio.sleep(POLL_S)
            await asyncio.sleep(POLL_S / 5)
