"""A lasting node, from `node start` or `node join` until it is stopped."""

import contextlib
import logging
from collections.abc import Callable
from typing import Final

from msgspec.structs import replace

from treeswarm.kernels.contract import InputError
from treeswarm.node.availability.monitor import AvailabilityMonitor
from treeswarm.node.availability.settings import settled_rules
from treeswarm.node.consent import Consent, settled_consent
from treeswarm.node.control import server
from treeswarm.node.control.handlers import Service
from treeswarm.node.control.volunteer_handlers import VolunteerService
from treeswarm.node.errors import NodeError
from treeswarm.node.launch import join, succession
from treeswarm.node.launch.allowed import allowed_programs
from treeswarm.node.launch.lasting import REMEMBER_S, DaemonConfig, holding_folder, load_searches
from treeswarm.node.launch.waiting import wait_for_address
from treeswarm.node.lending import LendingDriver
from treeswarm.node.monitoring import logs
from treeswarm.node.runtime import Identity, Node
from treeswarm.node.storage import roster_file, swarm_file, volunteer_file
from treeswarm.node.storage.checkpoints import Checkpoints
from treeswarm.node.storage.swarm_file import SwarmFile
from treeswarm.node.system import aio
from treeswarm.node.system.host import host_name
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.records import Address, JobId
from treeswarm.p2p.transports.invite import Invite, VolunteerInvite, new_secret

MAX_CONTACTS: Final = 32
JOIN_WITHIN_S: Final = 10.0

log = logging.getLogger("treeswarm")


def serve(config: DaemonConfig, greet: Callable[[Invite], None]) -> None:
    """Run the node. `greet` is given an invite once the node is up."""
    with holding_folder(config.state) as recent:
        swarm = _swarm_for(config)
        swarm.consent = settled_consent(swarm.consent, config.consent)
        swarm.allow = allowed_programs(swarm.allow, config.allow, config.disallow)
        swarm.load = load_searches(config, swarm.load)
        aio.run(_serve(config, swarm, recent, greet))


def _swarm_for(config: DaemonConfig) -> SwarmFile:
    subdir, invite = config.state.node, config.invite
    assert not isinstance(invite, VolunteerInvite)
    if volunteer_file.path_in(subdir).exists():
        raise InputError(
            f"{config.state.root} is a volunteer's folder, and cannot be a member's too. "
            "Give another --state"
        )
    swarm = swarm_file.load(subdir)
    if not invite:
        if swarm and config.new_secret:
            return succession.moved(swarm, succession.secret_after(swarm.secret), [])
        return swarm or SwarmFile(secret=new_secret())
    if swarm and swarm.secret == invite.secret:
        # Coming back: the inviter may be long gone, and the others are still worth a try.
        swarm.contacts += [(address,) for address in invite.addresses]
        return swarm
    if swarm and (config.keep_jobs or succession.follows(invite.secret, swarm.secret)):
        contacts = _contacts_from(invite)
        log.info("moving to the invite's secret, with the jobs, the credit and the settings")
        if not succession.follows(invite.secret, swarm.secret):
            swarm = _without_permissions(swarm)
        return succession.moved(swarm, invite.secret, contacts)
    if swarm and succession.follows(swarm.secret, invite.secret):
        raise InputError(
            f"this invite is from before {config.state.root} moved to a new secret. "
            "`treeswarm node start` goes back to the new swarm, and needs no invite"
        )
    if swarm and Checkpoints(subdir).jobs():
        raise InputError(
            f"{config.state.root} holds the jobs of another swarm. Give another --state; or, to "
            "bring those jobs into the new swarm, add --keep-jobs"
        )
    contacts = _contacts_from(invite)
    if swarm:
        with contextlib.suppress(OSError):  # If it stays, its invites still count as revoked.
            roster_file.set_aside(subdir, ".earlier")
    return SwarmFile(secret=invite.secret, contacts=contacts, load=swarm.load if swarm else [])


def _without_permissions(swarm: SwarmFile) -> SwarmFile:
    """What the owner let one swarm's members run here is no consent for another's."""
    if swarm.consent is not Consent.NONE or swarm.allow:
        log.info("an earlier --accept-code or --allow does not hold for another swarm")
    return replace(swarm, consent=Consent.NONE, allow=[])


def _contacts_from(invite: Invite) -> list[tuple[Address, ...]]:
    return [(address,) for address in dict.fromkeys([join.find_inviter(invite), *invite.addresses])]


async def _serve(
    config: DaemonConfig, swarm: SwarmFile, recent: logs.Recent, greet: Callable[[Invite], None]
) -> None:
    subdir = config.state.node
    saves = Checkpoints(subdir)
    swarm.name = config.name or swarm.name
    if config.volunteer_port is not None:
        swarm.volunteer_port = config.volunteer_port
    rules = settled_rules(subdir, config.availability, config.niceness)
    if not await wait_for_address(config, swarm):
        return
    transport = join.listen(swarm, config.listen)
    if config.new_secret:
        succession.save_or_refuse(subdir, swarm)
    keeper = swarm_file.Keeper(subdir, swarm)
    keeper.save()
    name, home = swarm.name or host_name(), f"{swarm.home} {host_name()}"
    identity = Identity(
        name,
        home,
        config.workers,
        config.niceness,
        config.tuning,
        is_lasting=True,
        allowed=tuple(swarm.allow),
        consent=swarm.consent,
    )
    node = Node(identity, transport, swarm.contacts, saves)
    node.stop_on_signals()
    availability = AvailabilityMonitor(node, rules)
    if config.time_limit:
        config.time_limit.enforce(node)
    roster = roster_file.RosterFile(subdir, swarm.secret)
    lending = LendingDriver(node, keeper, roster, transport.host)
    lending.restore()
    await _restore(node, saves)
    node.start()
    lending.start()
    node.every(REMEMBER_S, lambda: _remember(node, keeper))
    service = Service(node, config.state, recent, swarm.secret, availability)
    commands = VolunteerService(service, node, lending, swarm.secret).commands()
    async with server.serving(subdir, config.with_options(commands)):
        places = node.peer.me.addresses
        log.info("%s is up at %s; workers: %d", name, ", ".join(places), config.workers)
        with contextlib.suppress(OSError):  # Its output may be a file on the full disk.
            greet(Invite(swarm.secret, places))
        if config.on_up:
            if config.invite:
                await _be_joined(node)
            config.on_up()
        await node.until(lambda: node.stopping)
        _remember(node, keeper)
        availability.close()
        await node.close()
        await lending.close()
    log.info("%s has left the swarm", name)


async def _be_joined(node: Node) -> None:
    if not await node.until(lambda: bool(node.stopping or node.peer.others), JOIN_WITHIN_S):
        log.warning("no other member has answered yet; this node keeps trying")


async def _restore(node: Node, saves: Checkpoints) -> None:
    """No stored job, whatever is wrong with it, may keep the node from starting."""
    for job in saves.jobs():
        try:
            await _restore_job(node, saves, job)
        except NodeError as error:
            log.warning("%s; going on without that job", error)
        except Exception as error:
            log.warning("the job %s cannot be restored (%r); going on without it", job, error)
            saves.mark_damaged(job)


async def _restore_job(node: Node, saves: Checkpoints, job_id: JobId) -> None:
    if not (saved := saves.load(job_id)):
        return
    dropped = node.peer.dropped
    node.handle(events.Restored(saved))
    saves.mark_clean(job_id)
    if reasons := [why for why, count in node.peer.dropped.items() if count != dropped.get(why)]:
        raise ValueError(reasons[0])
    if job := node.peer.jobs.get(job_id):
        if job.status == "running" and not job.unsupported:
            log.info("resuming %s from its checkpoint", job.title)
        if job.spec.listing:
            await node.listings.resume(job_id)


def _remember(node: Node, keeper: swarm_file.Keeper) -> None:
    """Note where the members are, so that a restart needs no invite and no founder."""
    live = sorted(state.addresses for state in node.peer.others.values() if state.addresses)
    contacts = list(dict.fromkeys([*live, *node.peer.lost_addresses]))[:MAX_CONTACTS]
    if set(contacts) != set(keeper.swarm.contacts) or keeper.trouble:
        keeper.swarm.contacts = contacts
        keeper.save()
