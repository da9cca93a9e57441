"""A lasting node, from `node start` or `node join` until it is stopped."""

import contextlib
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

from treeswarm.kernels.contract import InputError
from treeswarm.node.control import server
from treeswarm.node.control.handlers import Service
from treeswarm.node.errors import NodeError
from treeswarm.node.jobs.spec import Tuning
from treeswarm.node.launch import join
from treeswarm.node.monitoring import logs
from treeswarm.node.runtime import Identity, Node
from treeswarm.node.storage import swarm_file
from treeswarm.node.storage.checkpoints import Checkpoints
from treeswarm.node.storage.state_dir import StateFolder, owning
from treeswarm.node.storage.swarm_file import SwarmFile
from treeswarm.node.system import aio
from treeswarm.node.system.host import host_name
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.records import Address
from treeswarm.p2p.transports.invite import Invite, new_secret

MOST_CONTACTS: Final = 32
REMEMBER_S: Final = 1.0

log = logging.getLogger("treeswarm")


@dataclass(frozen=True)
class Plan:
    state: StateFolder
    invite: Invite | None
    listen: Address | None
    name: str | None
    workers: int
    niceness: int
    tuning: dict[str, Tuning]


def serve(plan: Plan, greet: Callable[[Invite], None]) -> None:
    """Run the node. `greet` is given an invite once the node is up."""
    part = plan.state.node
    taken = f"a node is already running on {plan.state.root}; give this one another --state"
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(owning(part, taken))
        except OSError as error:
            raise InputError(f"cannot keep state in {plan.state.root}: {error.strerror}") from None
        recent = held.enter_context(logs.for_a_node(part))
        aio.run(_serve(plan, _swarm_for(plan), recent, greet))


def _swarm_for(plan: Plan) -> SwarmFile:
    part, invite = plan.state.node, plan.invite
    swarm = swarm_file.load(part)
    if not invite:
        return swarm or SwarmFile(secret=new_secret())
    if swarm and swarm.secret == invite.secret:
        # Coming back: the inviter may be long gone, and the others are still worth a try.
        swarm.contacts += [(address,) for address in invite.addresses]
        return swarm
    if swarm and Checkpoints(part).jobs():
        raise InputError(
            f"{plan.state.root} holds the jobs of another swarm. Give another --state; or, to "
            f"bring those jobs into the new swarm, delete {swarm_file.path_in(part)}"
        )
    places = dict.fromkeys([join.find_inviter(invite), *invite.addresses])
    return SwarmFile(secret=invite.secret, contacts=[(address,) for address in places])


async def _serve(
    plan: Plan, swarm: SwarmFile, recent: logs.Recent, greet: Callable[[Invite], None]
) -> None:
    part = plan.state.node
    saves = Checkpoints(part)
    saved = [news for job in saves.jobs() if (news := saves.load(job))]
    transport = join.listen(swarm, plan.listen)
    swarm.name = plan.name or swarm.name
    try:
        swarm_file.save(part, swarm)
    except OSError as error:
        if not swarm_file.path_in(part).exists():
            raise NodeError(f"cannot write in {part}: {error.strerror}") from None
    name, home = swarm.name or host_name(), f"{swarm.home} {host_name()}"
    identity = Identity(name, home, plan.workers, plan.niceness, plan.tuning)
    node = Node(identity, transport, swarm.contacts, saves)
    node.stop_on_signals()
    for news in saved:
        node.handle(events.Restored(news))
        if job := node.peer.jobs.get(news.job):
            saves.vouch_for(job)
            if job.status == "running" and not job.unfit:
                log.info("resuming %s from its checkpoint", job.title)
    for job in list(node.peer.jobs.values()):
        if job.spec.listing:
            await node.desk.resume(job.id)
    node.start()
    node.every(REMEMBER_S, lambda: _remember(node, plan, swarm))
    service = Service(node, plan.state, recent, swarm.secret)
    async with server.serving(part, service.for_a_node()):
        places = node.peer.card.addresses
        log.info("%s is up at %s; workers: %d", name, ", ".join(places), plan.workers)
        greet(Invite(swarm.secret, places))
        await node.until(lambda: node.stopping)
        _remember(node, plan, swarm)
        await node.close()
    log.info("%s has left the swarm", name)


def _remember(node: Node, plan: Plan, swarm: SwarmFile) -> None:
    """Note where the members are, so that a restart needs no invite and no founder."""
    members = node.peer.members
    live = sorted(card.addresses for card in members.cards.values() if card.addresses)
    contacts = list(dict.fromkeys([*live, *members.lost]))[:MOST_CONTACTS]
    if set(contacts) != set(swarm.contacts):
        with contextlib.suppress(OSError):  # The checkpoints report a full disk.
            swarm.contacts = contacts
            swarm_file.save(plan.state.node, swarm)
