"""Network addresses: reading `HOST:PORT`, and finding this machine's own."""

import errno
import ipaddress
import re
import socket
from typing import Final

from treeswarm.p2p.protocol.records import MAX_ADDRESSES, Address

EVERY_INTERFACE: Final = ("0.0.0.0", "::")

_ADDRESS: Final = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([A-Za-z0-9._-]+)):([0-9]{1,5})")


def split(address: Address) -> tuple[str, int]:
    """The host and the port. Raises ValueError."""
    match = _ADDRESS.fullmatch(address)
    if not match or int(match[3]) > 65535:
        raise ValueError(f"`{address:.80}` is not HOST:PORT, such as 0.0.0.0:7470 or [::1]:0")
    return match[1] or match[2], int(match[3])


def join(host: str, port: int) -> Address:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(address: Address) -> bool:
    host, _ = split(address)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def resolve(host: str) -> str:
    """A host's number, by preference in IPv4. Raises OSError."""
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except UnicodeError:
        raise OSError(errno.EINVAL, "that is no host name") from None
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])


def host_towards(address: Address) -> str:
    """This machine's address on the interface that leads to another. Raises OSError."""
    host, port = split(address)
    host = resolve(host)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((host, port or 1))  # This only asks the routing table; nothing is sent.
        return str(probe.getsockname()[0])


def reachable_at(host: str, port: int) -> tuple[Address, ...]:
    """What to tell others about a socket bound there."""
    if host not in EVERY_INTERFACE:
        return (join(host, port),)
    import psutil

    families = [socket.AF_INET] + [socket.AF_INET6] * (host == "::")
    up = {name for name, state in psutil.net_if_stats().items() if state.isup}
    ranked = sorted(
        (name.startswith(("docker", "virbr", "br-")), entry.family, entry.address)
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if name in up and entry.family in families and _leads_out(entry.address)
    )
    hosts = [found for *_, found in ranked] or ["127.0.0.1"]
    return tuple(join(found, port) for found in hosts[:MAX_ADDRESSES])


def _leads_out(host: str) -> bool:
    number = ipaddress.ip_address(host.partition("%")[0])
    return not (number.is_loopback or number.is_link_local)
