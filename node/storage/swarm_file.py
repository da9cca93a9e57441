"""swarm.json: what a node needs to find its swarm again."""

import secrets
from pathlib import Path
from typing import Final

import msgspec

from treeswarm.node.consent import Consent
from treeswarm.node.storage import json_file
from treeswarm.p2p.protocol.records import Address

VERSION: Final = 1


class SwarmFile(msgspec.Struct, kw_only=True):
    version: int = VERSION
    secret: bytes
    home: str = msgspec.field(default_factory=lambda: secrets.token_hex(8))
    name: str | None = None
    host: str | None = None  # To listen on. None: the interface that reaches the contacts.
    port: int = 0
    volunteer_port: int = 0  # Of its gateway. 0: none is chosen yet.
    contacts: list[tuple[Address, ...]] = []  # Where members were last seen, the latest first.
    load: list[str] = []  # The absolute paths of the files of `--load`.
    allow: list[str] = []  # And those of the programs of `--allow`.
    consent: Consent = Consent.NONE  # To code from this swarm, and from no other.

    def __repr__(self) -> str:
        return "SwarmFile(…)"


def path_in(subdir: Path) -> Path:
    return subdir / "swarm.json"


def load(subdir: Path) -> SwarmFile | None:
    advice = "Delete it and join again; the jobs beside it are kept"
    return json_file.load(path_in(subdir), SwarmFile, VERSION, advice)


class Keeper(json_file.Keeper):
    def __init__(self, subdir: Path, swarm: SwarmFile) -> None:
        super().__init__(path_in(subdir), swarm)
        self.swarm = swarm
