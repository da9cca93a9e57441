"""An invite: a swarm's secret and some of its addresses, as one word that survives pasting.

It is `ts1-` and then, in base 32: the secret, the addresses joined by commas, and a CRC-32.
"""

import base64
import binascii
import re
import secrets
import zlib
from dataclasses import dataclass, field
from typing import Final

from treeswarm.p2p.protocol.records import Address
from treeswarm.p2p.transports import addresses

VERSION: Final = 1
SECRET_BYTES: Final = 20


class InviteError(Exception):
    """Text that is no invite. The message never repeats it, for it may hold most of a secret."""


@dataclass(frozen=True)
class Invite:
    secret: bytes = field(repr=False)
    addresses: tuple[Address, ...]

    def text(self) -> str:
        content = self.secret + ",".join(self.addresses).encode()
        letters = base64.b32encode(content + zlib.crc32(content).to_bytes(4, "big"))
        return f"ts{VERSION}-{letters.decode().rstrip('=').lower()}"


def new_secret() -> bytes:
    return secrets.token_bytes(SECRET_BYTES)


def read_invite(text: str) -> Invite:
    """Find the invite in some text. Letter case, quotes and a mailer's line breaks do no harm."""
    found = re.search(r"\bts([0-9]{1,4})-([a-z2-7\s]{0,4000})", text.lower())
    if not found:
        raise InviteError(
            "that is not an invite, which starts with `ts1-`; "
            "`treeswarm node invite` prints one on any member"
        )
    if int(found[1]) != VERSION:
        raise InviteError(f"the invite has version {found[1]}: upgrade treeswarm on this machine")
    letters = ""
    for word in found[2].split():
        letters += word
        if invite := _decode(letters):
            return invite
    raise InviteError("the invite is cut off or mistyped; copy the whole line again")


def _decode(letters: str) -> Invite | None:
    try:
        raw = base64.b32decode(letters + "=" * (-len(letters) % 8), casefold=True)
        content, checksum = raw[:-4], int.from_bytes(raw[-4:], "big")
        found = tuple(content[SECRET_BYTES:].decode().split(","))
        for address in found:
            addresses.split(address)
    except (binascii.Error, ValueError):
        return None
    return Invite(content[:SECRET_BYTES], found) if zlib.crc32(content) == checksum else None
