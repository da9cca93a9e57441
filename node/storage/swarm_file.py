"""swarm.json: what a node needs to find its swarm again."""

import secrets
from pathlib import Path
from typing import Final

import msgspec

from treeswarm.node.errors import NodeError
from treeswarm.node.storage.state_dir import write_durably
from treeswarm.p2p.protocol.records import Address

VERSION: Final = 1


class SwarmFile(msgspec.Struct, kw_only=True):
    version: int = VERSION
    secret: bytes
    home: str = msgspec.field(default_factory=lambda: secrets.token_hex(8))
    name: str | None = None
    host: str | None = None  # To listen on. None: the interface that reaches the contacts.
    port: int = 0
    contacts: list[tuple[Address, ...]] = []  # Where members were last seen, the latest first.

    def __repr__(self) -> str:
        return "SwarmFile(…)"


def path_in(subdir: Path) -> Path:
    return subdir / "swarm.json"


def load(subdir: Path) -> SwarmFile | None:
    path = path_in(subdir)
    try:
        fields = msgspec.json.decode(path.read_bytes(), type=dict)
        if fields.get("version", VERSION) != VERSION:
            raise NodeError(f"{path} is from a later treeswarm: upgrade this one")
        return msgspec.convert(fields, SwarmFile)
    except FileNotFoundError:
        return None
    except msgspec.MsgspecError as error:
        raise NodeError(
            f"{path} is damaged ({error}). Delete it and join again; the jobs beside it are kept"
        ) from None


def save(subdir: Path, swarm: SwarmFile) -> None:
    write_durably(path_in(subdir), msgspec.json.format(msgspec.json.encode(swarm)) + b"\n")
