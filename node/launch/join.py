"""Getting into a swarm: checking an invite, and choosing where to listen."""

import contextlib
import errno
import socket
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
    raise _cannot_listen(asked or addresses.join(*choices[0]), refusal)


def check_is_own(address: Address) -> None:
    """Raises InputError unless this machine has that address."""
    if error := _try_host(addresses.split(address)[0]):
        raise _cannot_listen(address, error)


def missing_address(
    swarm: SwarmFile, asked: Address | None, waits_for_asked: bool, may_move: bool
) -> str | None:
    """What a node must wait for before it listens, in words; None if nothing. It blocks.

    With `may_move`, any interface that reaches the contacts will do for a remembered address.
    """
    host = addresses.split(asked)[0] if asked else swarm.host
    if asked and not waits_for_asked and host != swarm.host:
        return None  # It may be mistyped, and `listen` will say so.
    if host and not _is_yet_to_come(host):
        return None
    towards = None if asked else _host_towards(swarm.contacts)
    if not host:
        is_cut_off = bool(swarm.contacts) and not towards
        return "a network that reaches the other members" if is_cut_off else None
    if may_move and towards and not addresses.is_loopback(addresses.join(towards, 0)):
        return None
    return f"{host} to become an address of this machine"


def _is_yet_to_come(host: str) -> bool:
    error = _try_host(host)
    return isinstance(error, socket.gaierror) or bool(error and error.errno == errno.EADDRNOTAVAIL)


def _try_host(host: str) -> OSError | None:
    try:
        number = addresses.resolve(host)
        with socket.socket(socket.AF_INET6 if ":" in number else socket.AF_INET) as probe:
            probe.bind((number, 0))
    except OSError as error:
        return error
    return None


def _cannot_listen(where: Address, refusal: OSError) -> InputError | NodeError:
    if refusal.errno == errno.EADDRINUSE:
        return NodeError(f"{where} is already in use; choose another port, or 0 for any free one")
    return InputError(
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
