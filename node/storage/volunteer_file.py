"""volunteer.json: what a volunteer's node needs to come back, under the same name and credit."""

import hashlib
import secrets
from pathlib import Path
from typing import Annotated, Final

import msgspec

from treeswarm.node.consent import Consent
from treeswarm.node.storage import json_file
from treeswarm.p2p.protocol.records import Address, Name
from treeswarm.p2p.protocol.volunteer_messages import TOKEN_BYTES
from treeswarm.p2p.transports.invite import InviteError, VolunteerInvite, read_invite

VERSION: Final = 1

Token = Annotated[bytes, msgspec.Meta(min_length=TOKEN_BYTES, max_length=TOKEN_BYTES)]


class VolunteerFile(msgspec.Struct, kw_only=True):
    version: int = VERSION
    invite: str
    token: Token = msgspec.field(default_factory=lambda: secrets.token_bytes(TOKEN_BYTES))
    name: Name | None = None
    members: list[tuple[Address, ...]] = []  # Where they take volunteers, its latest lender first.
    load: list[str] = []  # The absolute paths of the files of `--load`.
    consent: Consent = Consent.NONE  # To code from this swarm, and from no other.

    def __post_init__(self) -> None:
        self.read_invite()

    def __repr__(self) -> str:
        return "VolunteerFile(…)"

    def read_invite(self) -> VolunteerInvite:
        try:
            invite = read_invite(self.invite)
        except InviteError as error:
            raise ValueError(str(error)) from None
        if not isinstance(invite, VolunteerInvite):
            raise ValueError("its invite is not a volunteer's")
        return invite

    def token_for_members(self) -> bytes:
        """One for each invite, so that no swarm can pass for this volunteer in another."""
        invite = self.read_invite()
        swarm = invite.server_key + invite.key
        return hashlib.blake2b(swarm, key=self.token, digest_size=TOKEN_BYTES).digest()


def path_in(subdir: Path) -> Path:
    return subdir / "volunteer.json"


def load(subdir: Path) -> VolunteerFile | None:
    advice = "Delete it and join again; the credit then starts from nothing"
    return json_file.load(path_in(subdir), VolunteerFile, VERSION, advice)
