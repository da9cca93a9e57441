"""Getting into a swarm: checking an invite, and choosing where to listen."""

import contextlib
import errno
from typing import Final

from treeswarm.kernels.contract import InputError
from treeswarm.node.errors import NodeError
from treeswarm.node.storage.swarm_file import SwarmFile
from treeswarm.p2p.protocol.records import Address
from treeswarm.p2p.transports import addresses, member_link, zeromq
from treeswarm.p2p.transports.invite import Invite, VolunteerInvite
from treeswarm.p2p.transports.zeromq import ZeroMQ

ANSWER_WITHIN_S: Final = 5.0


def try_invite(
    invite: Invite | VolunteerInvite, places: tuple[Address, ...]
) -> dict[Address, zeromq.Answer]:
    """Try these addresses, until a member at one admits the invite. It blocks."""
    if isinstance(invite, VolunteerInvite):
        return member_link.try_addresses(invite, places, ANSWER_WITHIN_S)
    return zeromq.try_addresses(invite.secret, places, ANSWER_WITHIN_S)


def find_inviter(invite: Invite) -> Address:
    """An address of the invite at which a member admits this peer."""
    answers = try_invite(invite, invite.addresses)
    for address, answer in answers.items():
        if answer == "admitted":
            return address
    raise failure(answers)


def failure(answers: dict[Address, zeromq.Answer]) -> InputError | NodeError:
    """Why none of these addresses admits this peer, and what to change."""
    for address, answer in answers.items():
        if answer == "refused":
            return InputError(
                f"{address} refused this invite: it is for another swarm. "
                "Ask a member for a new one (`treeswarm node invite`)"
            )
    places = ", ".join(answers)
    if all(map(addresses.is_loopback, answers)):
        hint = (
            "That is a loopback address: if the inviter is another machine, start it again "
            "with `--listen 0.0.0.0:7470`, and use its new invite"
        )
    elif "closed" in answers.values():
        hint = (
            "The port is closed: is that node still running, or does a firewall reject it? "
            "Any other member can print a new invite"
        )
    else:
        hint = "Check that the machine is up, and that no firewall blocks that TCP port"
    return NodeError(f"no node answers at {places}. {hint}")


def listen(swarm: SwarmFile, asked: Address | None) -> ZeroMQ:
    """Listen where asked; or else where this node did before, as far as that is possible.

    The choice is noted in `swarm`.
    """
    if asked:
        swarm.host, swarm.port = addresses.split(asked)
        choices = [(swarm.host, swarm.port)]
    else:
        hosts = [swarm.host, _host_towards(swarm.contacts), addresses.loopback()]
        choices = [(host, port) for host in hosts if host for port in (swarm.port, 0)]
    for host, port in choices:
        try:
            transport = ZeroMQ(swarm.secret, _number_of(host), port)
        except OSError as error:
            refusal = error
        else:
            swarm.port = transport.port
            return transport
    where = asked or addresses.join(*choices[0])
    if refusal.errno == errno.EADDRINUSE:
        raise NodeError(f"{where} is already in use; choose another port, or 0 for any free one")
    raise InputError(
        f"cannot listen on {where}: {refusal.strerror}. "
        "Give one of this machine's addresses, or 0.0.0.0 for all of them"
    )


def _number_of(host: str) -> str:
    """0.0.0.0 stands for every interface, also on a host that has only IPv6."""
    return addresses.every_interface() if host == "0.0.0.0" else addresses.resolve(host)


def _host_towards(contacts: list[tuple[Address, ...]]) -> str | None:
    for contact in contacts:
        for address in contact:
            with contextlib.suppress(OSError, ValueError):
                return addresses.host_towards(address)
    return None
