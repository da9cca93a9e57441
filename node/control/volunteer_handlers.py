"""The commands about volunteers that a member answers on its control socket."""

import dataclasses
import time
from typing import Final

from msgspec.structs import replace

from treeswarm.kernels.contract import InputError
from treeswarm.node.control import volunteer_views
from treeswarm.node.control.handlers import (
    CATCH_UP_S,
    INVITE_ADDRESSES,
    Service,
    addresses_for_invite,
)
from treeswarm.node.control.overview import Overview
from treeswarm.node.control.server import Commands
from treeswarm.node.control.views import View
from treeswarm.node.errors import NodeError
from treeswarm.node.lending import LendingDriver
from treeswarm.node.runtime import Node
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.loans import Invitation
from treeswarm.p2p.protocol.records import Address
from treeswarm.p2p.transports.invite import new_volunteer_invite

LABELS_SHOWN: Final = 20


class VolunteerService:
    def __init__(self, service: Service, node: Node, lending: LendingDriver, secret: bytes) -> None:
        self._service = service
        self._node = node
        self._lending = lending
        self._secret = secret
        self._overview = Overview(node.peer)

    def commands(self) -> Commands:
        """All that a member answers."""
        own = (self.status, self.overview, self.invite_volunteers, self.volunteers, self.revoke)
        return {**self._service.for_a_node(), **{each.__name__: each for each in own}}

    async def status(self, with_jobs: bool = True) -> View:
        errors = {
            "gateway_error": self._lending.trouble,
            "roster_error": self._lending.file.trouble,
        }
        status = await self._service.status(with_jobs)
        return status | {key: text for key, text in errors.items() if text}

    async def overview(self, since: tuple[str, int] | None = None) -> View:
        """The status for a dashboard: with maps, and without the jobs that it has already."""
        began_s = time.thread_time()
        view = await self.status(with_jobs=False) | self._overview.since(since)
        return view | {"cpu_seconds": time.thread_time() - began_s}

    async def invite_volunteers(
        self, label: str, lasts_s: float | None = None, addresses: list[Address] | None = None
    ) -> View:
        """Without `addresses` it names this member and a few others, and so outlives this one."""
        node, lending = self._node, self._lending
        lending.open()
        if lending.trouble and not self._other_gateways():
            raise NodeError(lending.trouble)
        namesakes = sum(not each.is_revoked for each in self._labelled(label))
        expires = int(time.time() + lasts_s) + 1 if lasts_s else 0
        places = tuple(addresses or self._addresses())
        invite = new_volunteer_invite(self._secret, places, label, expires)
        await self._enrol([Invitation(invite.key, label, float(expires))])
        if not addresses:
            # The others open their gateways only when they hear of the first invite.
            wanted = min(len(node.peer.others), INVITE_ADDRESSES - 1)
            await node.until(lambda: len(self._other_gateways()) >= wanted, CATCH_UP_S)
            invite = dataclasses.replace(invite, addresses=self._addresses() or places)
        return {
            "invite": invite.text(),
            "addresses": invite.addresses,
            "listening": lending.addresses,
            "expires": expires or None,
            "namesakes": namesakes,
            "gateway_error": lending.trouble,
            "save_error": lending.file.trouble,
        }

    async def volunteers(self) -> View:
        return volunteer_views.of_peer(self._node.peer)

    async def revoke(self, label: str) -> View:
        """End every invite with that label."""
        # An invite that was made elsewhere a moment ago may still be on its way.
        if not await self._node.until(lambda: bool(self._labelled(label)), CATCH_UP_S):
            raise InputError(f"no invite has the label `{label:.80}`; {self._known_labels()}")
        standing = [each for each in self._labelled(label) if not each.is_revoked]
        await self._enrol([replace(each, is_revoked=True) for each in standing])
        return {"revoked": len(standing), "save_error": self._lending.file.trouble}

    async def _enrol(self, invitations: list[Invitation]) -> None:
        if self._node.stopping:  # It might no longer hear of them.
            raise NodeError("the node is stopping; start it again, or ask another member")
        self._node.handle(events.Enrolled(tuple(invitations)))
        await self._lending.save()

    def _labelled(self, label: str) -> list[Invitation]:
        return [each for each in self._node.peer.roster.invitations.values() if each.label == label]

    def _known_labels(self) -> str:
        labels = sorted({each.label for each in self._node.peer.roster.invitations.values()})
        if not labels:
            return "this swarm has invited no volunteers"
        more = ", and more that `treeswarm volunteers` lists" * (len(labels) > LABELS_SHOWN)
        return f"the labels are {', '.join(f'`{each}`' for each in labels[:LABELS_SHOWN])}{more}"

    def _addresses(self) -> tuple[Address, ...]:
        return addresses_for_invite(self._lending.addresses, self._other_gateways())

    def _other_gateways(self) -> list[Address]:
        gateways = (state.extension for state in self._node.peer.others.values())
        return [gateway.addresses[0] for gateway in gateways if gateway and gateway.addresses]
