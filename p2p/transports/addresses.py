"""Network addresses: reading `HOST:PORT`, and finding this machine's own."""

import contextlib
import errno
import ipaddress
import re
import socket
from typing import Final

from treeswarm.p2p.protocol.records import MAX_ADDRESSES, Address

EVERY_INTERFACE: Final = ("0.0.0.0", "::")
LOOPBACKS: Final = ("127.0.0.1", "::1")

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


def has_loopback(host: str) -> bool:
    """Whether this machine has 127.0.0.1, or ::1."""
    try:
        with socket.socket(_family(host), socket.SOCK_DGRAM) as probe:
            probe.bind((host, 0))
            probe.connect((host, 1))  # Linux may bind an address to which it has no route.
    except OSError:
        return False
    return True


def loopback() -> str:
    """127.0.0.1, unless this machine has only ::1."""
    return next(filter(has_loopback, LOOPBACKS), LOOPBACKS[0])


def listen_on_loopback() -> socket.socket:
    """On any free TCP port. Raises OSError."""
    host = loopback()
    return socket.create_server((host, 0), family=_family(host))


def every_interface() -> str:
    """0.0.0.0, unless only IPv6 leads to this machine."""
    if outward_hosts(socket.AF_INET):
        return "0.0.0.0"
    return "::" if outward_hosts(socket.AF_INET6) or loopback() == "::1" else "0.0.0.0"


def resolve(host: str) -> str:
    """A host's number: one to which there is a route, by preference in IPv4. Raises OSError."""
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except UnicodeError:
        raise OSError(errno.EINVAL, "that is no host name") from None
    numbers = sorted((str(entry[4][0]) for entry in found), key=lambda number: ":" in number)
    if len(numbers) > 1:
        for number in numbers:
            with contextlib.suppress(OSError):
                _source_towards(number, 1)
                return number
    return numbers[0]


def host_towards(address: Address) -> str:
    """This machine's address on the interface that leads to another. Raises OSError."""
    host, port = split(address)
    return _source_towards(resolve(host), port or 1)


def _source_towards(number: str, port: int) -> str:
    with socket.socket(_family(number), socket.SOCK_DGRAM) as probe:
        probe.connect((number, port))  # This only asks the routing table; nothing is sent.
        return str(probe.getsockname()[0])


def _family(number: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in number else socket.AF_INET


def reachable_at(host: str, port: int) -> tuple[Address, ...]:
    """What to tell others about a socket bound there."""
    if host not in EVERY_INTERFACE:
        return (join(host, port),)
    if host == "::":
        hosts = outward_hosts(socket.AF_INET, socket.AF_INET6) or [loopback()]
    else:
        hosts = outward_hosts(socket.AF_INET) or ["127.0.0.1"]
    return tuple(join(found, port) for found in hosts[:MAX_ADDRESSES])


def outward_hosts(*families: socket.AddressFamily) -> list[str]:
    """This machine's addresses that others might reach, the likeliest first."""
    import psutil

    up = {name for name, state in psutil.net_if_stats().items() if state.isup}
    ranked = sorted(
        (name.startswith(("docker", "virbr", "br-")), entry.family, entry.address)
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if name in up and entry.family in families and _leads_out(entry.address)
    )
    return [found for *_, found in ranked]


def _leads_out(host: str) -> bool:
    number = ipaddress.ip_address(host.partition("%")[0])
    return not (number.is_loopback or number.is_link_local)
