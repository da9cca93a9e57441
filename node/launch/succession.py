"""Moving a member to a new secret, with all that it keeps.

A new secret is 128 random bits and a short tag that the old secret puts on them. The tag guards
nothing: it lets `node join` tell its own swarm's successor from a stranger's swarm.
"""

import hmac
import secrets
from pathlib import Path
from typing import Final

from msgspec.structs import replace

from treeswarm.node.errors import NodeError
from treeswarm.node.storage import json_file, swarm_file
from treeswarm.node.storage.swarm_file import SwarmFile
from treeswarm.p2p.protocol.records import Address
from treeswarm.p2p.transports.invite import SECRET_BYTES

RANDOM_BYTES: Final = 16


def secret_after(old: bytes) -> bytes:
    return _tagged(secrets.token_bytes(RANDOM_BYTES), old)


def follows(secret: bytes, old: bytes) -> bool:
    return hmac.compare_digest(secret, _tagged(secret[:RANDOM_BYTES], old))


def moved(swarm: SwarmFile, secret: bytes, contacts: list[tuple[Address, ...]]) -> SwarmFile:
    """The roster needs no change: its invites count as revoked under any other secret."""
    return replace(swarm, secret=secret, contacts=contacts)


def save_or_refuse(subdir: Path, swarm: SwarmFile) -> None:
    """If the node ran with a secret that it had not saved, a restart would bring the old back."""
    try:
        json_file.save(swarm_file.path_in(subdir), swarm)
    except OSError as error:
        raise NodeError(f"the new secret cannot be saved in {subdir}: {error.strerror}") from None


def _tagged(random: bytes, old: bytes) -> bytes:
    return (random + hmac.digest(old, b"treeswarm successor" + random, "sha256"))[:SECRET_BYTES]
