"""What strangers may take of a member: links, memory and time."""

import asyncio
import contextlib
import ipaddress
import sys
import time
from dataclasses import dataclass
from typing import Final

from treeswarm.p2p.transports.curve_link import FILES_PER_LINK

OTHER_FILES: Final = 512  # For the members' links, the runners and the disk.


@dataclass(frozen=True)
class Limits:
    links: int = 1_024  # A few more than a member serves, so that it can redirect the others.
    links_per_host: int = 256  # A class behind one NAT fits.
    new_links_per_s: float = 200
    held_bytes: int = 48 << 20  # Of all the messages on their way, in both directions.
    messages_per_s: float = 1_000
    bytes_per_s: float = 8 << 20
    link_messages_per_s: float = 100
    link_bytes_per_s: float = 1 << 20
    first_message_s: float = 10.0
    next_message_s: float = 120.0  # The protocol gives up on a silent volunteer before this.


class TokenBucket:
    """Those who take more than there is wait for it, in the order in which they came."""

    def __init__(self, per_s: float, burst_s: float = 2.0) -> None:
        self._per_s, self._burst_s = per_s, burst_s
        self._empty_at = float("-inf")

    async def take(self, tokens: float) -> None:
        now = time.monotonic()
        self._empty_at = max(self._empty_at, now - self._burst_s) + tokens / self._per_s
        if self._empty_at > now:
            await asyncio.sleep(self._empty_at - now)


def host_group(host: str) -> str:
    """What counts as one host. In IPv6 a single machine has a whole /64 to choose from."""
    number = ipaddress.ip_address(host.partition("%")[0])
    if isinstance(number, ipaddress.IPv4Address):
        return host
    return str(number.ipv4_mapped or ipaddress.ip_network((number, 64), strict=False))


def make_room_for(links: int) -> int:
    """Raise this process's limit on open files. Returns how many of these links then fit."""
    if sys.platform == "win32":
        return min(links, 100)  # Its `select` watches 512 sockets at most.
    import resource

    files_per_link = FILES_PER_LINK + 1  # One more while it opens.
    wanted = OTHER_FILES + links * files_per_link
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return links
    with contextlib.suppress(ValueError, OSError):
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
        soft = allowed
    return max(1, (soft - min(OTHER_FILES, soft // 2)) // files_per_link)
