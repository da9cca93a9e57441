"""A volunteer's node, from `node join` or `node start` until it is stopped or turned away."""

import logging
import random
from typing import Final

from treeswarm.kernels.contract import InputError
from treeswarm.node.availability.monitor import AvailabilityMonitor
from treeswarm.node.availability.settings import settled_rules
from treeswarm.node.consent import Consent, settled_consent
from treeswarm.node.control import server
from treeswarm.node.errors import NodeError
from treeswarm.node.launch.lasting import REMEMBER_S, DaemonConfig, holding_folder, load_searches
from treeswarm.node.monitoring import formatting, logs
from treeswarm.node.storage import swarm_file, volunteer_file
from treeswarm.node.storage.checkpoints import Checkpoints
from treeswarm.node.storage.json_file import Keeper
from treeswarm.node.storage.volunteer_file import VolunteerFile
from treeswarm.node.system import aio
from treeswarm.node.system.host import host_name
from treeswarm.node.volunteer import refusals, screening
from treeswarm.node.volunteer.runtime import VolunteerNode
from treeswarm.node.volunteer.service import OwnerService
from treeswarm.p2p.protocol.records import NAME_LENGTH
from treeswarm.p2p.protocol.volunteers.borrower import Borrower
from treeswarm.p2p.transports.invite import VolunteerInvite
from treeswarm.p2p.transports.member_link import MemberLink

FIRST_ANSWER_WITHIN_S: Final = 30.0
# A member's clock decides when an invite ends; but this machine's, if none is heard for so long.
OWN_CLOCK_AFTER_S: Final = 5.0
# How long a command waits to hear whether a volunteer that comes back is still welcome.
RETURN_WITHIN_S: Final = OWN_CLOCK_AFTER_S + 1

log = logging.getLogger("treeswarm")


def is_asked_for(config: DaemonConfig) -> bool:
    """An invite decides which kind of node is meant; without one, the folder does."""
    if config.invite:
        return isinstance(config.invite, VolunteerInvite)
    return volunteer_file.path_in(config.state.node).exists()


def serve(config: DaemonConfig) -> None:
    """Run the node. Raises NodeError if the swarm turns it away."""
    _refuse_members_options(config)
    with holding_folder(config.state) as recent:
        kept, is_first_join = _state_for(config)
        kept.name = config.name or kept.name
        kept.consent = settled_consent(kept.consent, config.consent)
        kept.load = load_searches(config, kept.load)
        if is_first_join:
            refusals.check_reachable(kept.read_invite())
        aio.run(_serve(config, kept, is_first_join, recent))


def _refuse_members_options(config: DaemonConfig) -> None:
    for option, is_given, reason in (
        ("--listen", config.listen, "listens on no port"),
        ("--volunteer-port", config.volunteer_port is not None, "listens on no port"),
        ("--new-secret", config.new_secret, "does not hold the swarm's secret"),
        ("--keep-jobs", config.keep_jobs, "keeps no jobs"),
        ("--allow", config.allow, "never runs a program"),
        ("--disallow", config.disallow, "never runs a program"),
        ("--tune", config.tuning, "must search just as the members who check it do"),
    ):
        if is_given:
            raise InputError(f"{option} is for members: a volunteer {reason}")


def _state_for(config: DaemonConfig) -> tuple[VolunteerFile, bool]:
    """Also whether this is the first join with its invite."""
    subdir, invite = config.state.node, config.invite
    if swarm_file.path_in(subdir).exists() or Checkpoints(subdir).jobs():
        raise InputError(
            f"{config.state.root} is a member's folder, and cannot be a volunteer's too. "
            "Give another --state"
        )
    kept = volunteer_file.load(subdir)
    if not isinstance(invite, VolunteerInvite):
        assert kept
        return kept, False
    if not kept:
        return VolunteerFile(invite=invite.text()), True
    before, kept.invite = kept.read_invite(), invite.text()
    if before.server_key != invite.server_key:
        kept.members, kept.consent = [], Consent.NONE
    return kept, (before.server_key, before.key) != (invite.server_key, invite.key)


async def _serve(
    config: DaemonConfig, kept: VolunteerFile, is_first_join: bool, recent: logs.Recent
) -> None:
    invite, name = kept.read_invite(), kept.name or host_name()[:NAME_LENGTH]
    known = list(filter(None, map(screening.well_formed, kept.members)))
    named = [invite.addresses]
    members = dict.fromkeys(named + known if is_first_join else known + named)
    borrower = Borrower(kept.token_for_members(), name, config.workers, members, random.Random())
    node = VolunteerNode(borrower, MemberLink(invite), config.state, config.niceness, kept.consent)
    node.stop_on_signals()
    rules = settled_rules(config.state.node, config.availability, config.niceness)
    availability = AvailabilityMonitor(node, rules)
    if config.time_limit:
        config.time_limit.enforce(node)
    node.start()
    try:
        if is_first_join:
            await _be_admitted(node, invite)
        if not node.stopping:
            await _volunteer(node, config, kept, recent, availability)
    finally:
        availability.close()
        await node.close()
    hours = formatting.core_hours(borrower.core_seconds / 3600)
    log.info("%s has stopped volunteering%s", name, f", with {hours}" * bool(node.heard_at))


async def _be_admitted(node: VolunteerNode, invite: VolunteerInvite) -> None:
    """Nothing is stored before this, so an invite that does not work replaces none that does."""
    await node.until(
        lambda: bool(node.stopping or node.heard_at or node.other_version), FIRST_ANSWER_WITHIN_S
    )
    if node.borrower.refusal:
        raise refusals.refused(node.borrower.refusal, invite)
    if node.stopping or node.heard_at:
        return
    if node.other_version:
        raise NodeError(f"the swarm speaks {node.other_version}: install its version of treeswarm")
    raise NodeError("a member has admitted this volunteer, but does not answer it; try again later")


async def _volunteer(
    node: VolunteerNode,
    config: DaemonConfig,
    kept: VolunteerFile,
    recent: logs.Recent,
    availability: AvailabilityMonitor,
) -> None:
    invite, borrower, subdir = kept.read_invite(), node.borrower, config.state.node
    keeper = Keeper(volunteer_file.path_in(subdir), kept)

    def is_past_its_date() -> bool:
        return node.alone_s > OWN_CLOCK_AFTER_S and refusals.has_expired(invite)

    keeper.save()
    node.every(REMEMBER_S, lambda: _remember(borrower, kept, keeper))
    node.every(REMEMBER_S, refusals.AbsenceWarning(node, invite).look)
    service = OwnerService(node, invite, recent, keeper, availability)
    async with server.serving(subdir, config.with_options(service.commands())):
        log.info("%s is up as a volunteer; workers: %d", borrower.name, config.workers)
        if config.on_up:
            await node.until(lambda: bool(node.stopping or node.heard_at), RETURN_WITHIN_S)
            if not (borrower.refusal or is_past_its_date()):
                config.on_up()
        await node.until(lambda: bool(node.stopping or borrower.refusal or is_past_its_date()))
        _remember(borrower, kept, keeper)
        await node.close()
    if not node.stopping:
        raise refusals.refused(borrower.refusal or "expired", invite)


def _remember(borrower: Borrower, kept: VolunteerFile, keeper: Keeper) -> None:
    """Note where the members are, so that a restart needs none of the invite's addresses."""
    members = borrower.members
    has_changed = set(members) != set(kept.members) or members[:1] != kept.members[:1]
    if (borrower.offer and has_changed) or keeper.trouble:
        kept.members = list(members)
        keeper.save()
