"""Invites: what a machine needs to join a swarm, as one word that survives pasting.

An invite is `ts1-` or `ts2-` and then, in base 32, its content and a CRC-32 of that. A member's
(`ts1`) holds the swarm's secret, and the addresses joined by commas. A volunteer's (`ts2`) holds
the fields of `VolunteerInvite` as a msgpack array, and nothing from which that secret follows.
"""

import base64
import re
import secrets
import zlib
from dataclasses import astuple, dataclass, field
from typing import Annotated, Any, Final

from msgspec import Meta
from zmq.utils import z85

from treeswarm.p2p import codec
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.loans import KEY_BYTES, InviteKey
from treeswarm.p2p.protocol.records import MAX_ADDRESSES, Address, Amount, Name
from treeswarm.p2p.transports import addresses
from treeswarm.p2p.transports.keys import Keys, gateway_keys

MEMBER_VERSION: Final = 1
VOLUNTEER_VERSION: Final = 2
SECRET_BYTES: Final = 20

_Addresses = Annotated[tuple[Address, ...], Meta(min_length=1, max_length=MAX_ADDRESSES)]
_VOLUNTEER_FIELDS: Any = tuple[InviteKey, InviteKey, _Addresses, Name, Amount]


class InviteError(Exception):
    """Text that is no invite. The message never repeats it, for it may hold most of a secret."""


@dataclass(frozen=True)
class Invite:
    secret: bytes = field(repr=False)
    addresses: tuple[Address, ...]

    def text(self) -> str:
        return _spell(MEMBER_VERSION, self.secret + ",".join(self.addresses).encode())


@dataclass(frozen=True)
class VolunteerInvite:
    """The label and the expiry are only for its holder to read. The members keep their own copy."""

    server_key: bytes  # The public key of every member's port for volunteers.
    secret: bytes = field(repr=False)  # The secret key of this invite alone.
    addresses: tuple[Address, ...]
    label: str
    expires: float  # In seconds since 1970; 0 is never.

    @property
    def keys(self) -> Keys:
        return Keys.of(self.secret)

    @property
    def key(self) -> bytes:
        """The public key by which the members know this invite."""
        return bytes(z85.decode(self.keys.public))

    def text(self) -> str:
        return _spell(VOLUNTEER_VERSION, codec.pack(astuple(self)))


def new_secret() -> bytes:
    return secrets.token_bytes(SECRET_BYTES)


def new_volunteer_invite(
    swarm_secret: bytes, addresses: tuple[Address, ...], label: str, expires: float
) -> VolunteerInvite:
    server_key = z85.decode(gateway_keys(swarm_secret).public)
    secret = secrets.token_bytes(KEY_BYTES)
    return VolunteerInvite(server_key, secret, addresses[:MAX_ADDRESSES], label, float(expires))


def read_invite(text: str) -> Invite | VolunteerInvite:
    """Find the invite in some text. Letter case, quotes and a mailer's line breaks do no harm."""
    found = re.search(r"\bts([0-9]{1,4})-([a-z2-7\s]{0,4000})", text.lower())
    if not found:
        raise InviteError(
            "that is not an invite, which starts with `ts1-` or `ts2-`; "
            "`treeswarm node invite` prints one on any member"
        )
    version = int(found[1])
    if version not in (MEMBER_VERSION, VOLUNTEER_VERSION):
        raise InviteError(f"the invite has version {found[1]}: upgrade treeswarm on this machine")
    letters = ""
    for word in found[2].split():
        letters += word
        if invite := _decode(version, letters):
            return invite
    raise InviteError("the invite is cut off or mistyped; copy the whole line again")


def _spell(version: int, content: bytes) -> str:
    letters = base64.b32encode(content + zlib.crc32(content).to_bytes(4, "big"))
    return f"ts{version}-{letters.decode().rstrip('=').lower()}"


def _decode(version: int, letters: str) -> Invite | VolunteerInvite | None:
    invite: Invite | VolunteerInvite
    try:
        raw = base64.b32decode(letters + "=" * (-len(letters) % 8), casefold=True)
        content, checksum = raw[:-4], int.from_bytes(raw[-4:], "big")
        if zlib.crc32(content) != checksum:
            return None
        if version == MEMBER_VERSION:
            places = content[SECRET_BYTES:].decode().split(",")
            invite = Invite(content[:SECRET_BYTES], tuple(places))
        else:
            invite = VolunteerInvite(*codec.unpack_as(_VOLUNTEER_FIELDS, content))
        for address in invite.addresses:
            addresses.split(address)
    except (ValueError, MalformedError):
        return None
    return invite
