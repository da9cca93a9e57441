"""The node on this machine, which invites the hosts."""

import subprocess
import sys
from typing import Final

from treeswarm.kernels.contract import InputError
from treeswarm.node.control import client
from treeswarm.node.errors import NodeError
from treeswarm.node.lab.agent.actions import Inviter
from treeswarm.node.lab.agent.channel import HostError
from treeswarm.node.lab.agent.placement import host_name, swarm_in
from treeswarm.node.lab.distribution import this_program
from treeswarm.node.lab.hosts_file import Host
from treeswarm.node.lab.ssh import find_ssh
from treeswarm.node.storage import swarm_file
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.p2p.transports import addresses
from treeswarm.p2p.transports.invite import read_invite

OPEN_TO_THE_LAB: Final = "0.0.0.0:7470"


def start_if_missing(state: StateFolder, hosts: list[Host], listen: str | None) -> None:
    try:
        client.ask_node(state, "invite")
    except client.NotRunningError:
        _start(state, listen or _where_to_listen(state, hosts))
    else:
        if listen:
            print("--listen is not used, since this machine's node is running.", file=sys.stderr)


def inviter_on(state: StateFolder) -> Inviter:
    invite = client.ask_node(state, "invite")
    if not (swarm := swarm_in(state.root)):
        raise InputError(f"the node on {state.root} has not saved its swarm; is that disk full?")
    places = read_invite(invite).addresses
    is_closed = all(map(addresses.is_loopback, places))
    loopback = [addresses.split(place) for place in places] if is_closed else []
    return Inviter(invite, swarm, host_name(), str(state.root.resolve()), loopback)


def _start(state: StateFolder, listen: str | None) -> None:
    options = ["--workers", "0", *(["--listen", listen] if listen else [])]
    try:
        this_program().run("node", "start", "--detach", "--state", state.root, *options)
    except HostError as error:
        raise NodeError(f"cannot start a node on this machine: {error}") from None
    where = f", listening on {listen}" if listen else ""
    print(f"Started a node with no workers on this machine{where}.", file=sys.stderr)


def _where_to_listen(state: StateFolder, hosts: list[Host]) -> str | None:
    """None leaves it to the node: as before, or else on loopback."""
    before = swarm_file.load(state.node)
    if before and before.host and not addresses.is_loopback(addresses.join(before.host, 0)):
        return None
    return None if all(map(_is_on_loopback, hosts)) else OPEN_TO_THE_LAB


def _is_on_loopback(host: Host) -> bool:
    """By ssh's configuration, which it prints without connecting."""
    shown = subprocess.run(
        [find_ssh(), "-G", "--", host.destination],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        check=False,
    ).stdout.decode(errors="replace")
    settings = dict(line.partition(" ")[::2] for line in shown.splitlines())
    try:
        is_loopback = addresses.is_loopback(addresses.join(settings.get("hostname", ""), 0))
    except ValueError:
        return False
    return is_loopback and settings.keys().isdisjoint({"proxyjump", "proxycommand"})
