"""swarm.json: what a node needs to find its swarm again."""

import json
import logging
import secrets
from pathlib import Path
from typing import Final

import msgspec

from treeswarm.node.consent import Consent
from treeswarm.node.errors import NodeError
from treeswarm.node.storage.state_dir import write_durably
from treeswarm.p2p.protocol.records import Address

VERSION: Final = 1

log = logging.getLogger("treeswarm")


class SwarmFile(msgspec.Struct, kw_only=True):
    version: int = VERSION
    secret: bytes
    home: str = msgspec.field(default_factory=lambda: secrets.token_hex(8))
    name: str | None = None
    host: str | None = None  # To listen on. None: the interface that reaches the contacts.
    port: int = 0
    contacts: list[tuple[Address, ...]] = []  # Where members were last seen, the latest first.
    load: list[str] = []  # The absolute paths of the files of `--load`.
    allow: list[str] = []  # And those of the programs of `--allow`.
    consent: Consent = Consent.NONE  # To code from this swarm, and from no other.

    def __repr__(self) -> str:
        return "SwarmFile(…)"


def path_in(subdir: Path) -> Path:
    return subdir / "swarm.json"


def load(subdir: Path) -> SwarmFile | None:
    path = path_in(subdir)
    try:
        # Not msgspec's JSON, which refuses a file name that is not UTF-8.
        fields = msgspec.convert(json.loads(path.read_bytes()), dict)
        if fields.get("version", VERSION) != VERSION:
            raise NodeError(f"{path} is from a later treeswarm: upgrade this one")
        return msgspec.convert(fields, SwarmFile)
    except FileNotFoundError:
        return None
    except (ValueError, RecursionError, msgspec.MsgspecError) as error:
        raise NodeError(
            f"{path} is damaged ({error}). Delete it and join again; the jobs beside it are kept"
        ) from None


def save(subdir: Path, swarm: SwarmFile) -> None:
    write_durably(
        path_in(subdir), json.dumps(msgspec.to_builtins(swarm), indent=2).encode() + b"\n"
    )


class Keeper:
    """Saves a running node's file. A failure is reported once, and stops nothing."""

    def __init__(self, subdir: Path, swarm: SwarmFile) -> None:
        self.swarm = swarm
        self.trouble: str | None = None  # Why the last save failed, if it did.
        self._subdir = subdir

    def save(self) -> None:
        try:
            save(self._subdir, self.swarm)
        except OSError as error:
            if not self.trouble:
                where = path_in(self._subdir)
                log.warning("cannot write %s (%s); will try again", where, error.strerror)
            self.trouble = error.strerror or str(error)
        else:
            self.trouble = None
