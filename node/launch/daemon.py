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

MAX_CONTACTS: Final = 32
REMEMBER_S: Final = 1.0

log = logging.getLogger("treeswarm")


@dataclass(frozen=True)
class DaemonConfig:
    state: StateFolder
    invite: Invite | None
    listen: Address | None
    name: str | None
    workers: int
    niceness: int
    tuning: dict[str, Tuning]


def serve(config: DaemonConfig, greet: Callable[[Invite], None]) -> None:
    """Run the node. `greet` is given an invite once the node is up."""
    subdir = config.state.node
    taken = f"a node is already running on {config.state.root}; give this one another --state"
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(owning(subdir, taken))
        except OSError as error:
            raise InputError(
                f"cannot keep state in {config.state.root}: {error.strerror}"
            ) from None
        recent = held.enter_context(logs.for_a_node(subdir))
        aio.run(_serve(config, _swarm_for(config), recent, greet))


def _swarm_for(config: DaemonConfig) -> SwarmFile:
    subdir, invite = config.state.node, config.invite
    swarm = swarm_file.load(subdir)
    if not invite:
        return swarm or SwarmFile(secret=new_secret())
    if swarm and swarm.secret == invite.secret:
        # Coming back: the inviter may be long gone, and the others are still worth a try.
        swarm.contacts += [(address,) for address in invite.addresses]
        return swarm
    if swarm and Checkpoints(subdir).jobs():
        raise InputError(
            f"{config.state.root} holds the jobs of another swarm. Give another --state; or, to "
            f"bring those jobs into the new swarm, delete {swarm_file.path_in(subdir)}"
        )
    places = dict.fromkeys([join.find_inviter(invite), *invite.addresses])
    return SwarmFile(secret=invite.secret, contacts=[(address,) for address in places])


async def _serve(
    config: DaemonConfig, swarm: SwarmFile, recent: logs.Recent, greet: Callable[[Invite], None]
) -> None:
    subdir = config.state.node
    saves = Checkpoints(subdir)
    saved = [update for job in saves.jobs() if (update := saves.load(job))]
    transport = join.listen(swarm, config.listen)
    swarm.name = config.name or swarm.name
    try:
        swarm_file.save(subdir, swarm)
    except OSError as error:
        if not swarm_file.path_in(subdir).exists():
            raise NodeError(f"cannot write in {subdir}: {error.strerror}") from None
    name, home = swarm.name or host_name(), f"{swarm.home} {host_name()}"
    identity = Identity(name, home, config.workers, config.niceness, config.tuning)
    node = Node(identity, transport, swarm.contacts, saves)
    node.stop_on_signals()
    for update in saved:
        node.handle(events.Restored(update))
        if job := node.peer.jobs.get(update.job):
            saves.mark_clean(job.id)
            if job.status == "running" and not job.unsupported:
                log.info("resuming %s from its checkpoint", job.title)
    for job in list(node.peer.jobs.values()):
        if job.spec.listing:
            await node.listings.resume(job.id)
    node.start()
    node.every(REMEMBER_S, lambda: _remember(node, config, swarm))
    service = Service(node, config.state, recent, swarm.secret)
    async with server.serving(subdir, service.for_a_node()):
        places = node.peer.me.addresses
        log.info("%s is up at %s; workers: %d", name, ", ".join(places), config.workers)
        greet(Invite(swarm.secret, places))
        await node.until(lambda: node.stopping)
        _remember(node, config, swarm)
        await node.close()
    log.info("%s has left the swarm", name)


def _remember(node: Node, config: DaemonConfig, swarm: SwarmFile) -> None:
    """Note where the members are, so that a restart needs no invite and no founder."""
    live = sorted(state.addresses for state in node.peer.others.values() if state.addresses)
    contacts = list(dict.fromkeys([*live, *node.peer.lost_addresses]))[:MAX_CONTACTS]
    if set(contacts) != set(swarm.contacts):
        with contextlib.suppress(OSError):  # The checkpoints report a full disk.
            swarm.contacts = contacts
            swarm_file.save(config.state.node, swarm)
