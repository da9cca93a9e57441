"""The stand-in for a peer of the first release: its messages, in and out, lose every extension."""

from typing import Any, TypeVar

import msgspec

from treeswarm.p2p.codec import EXTENSION
from treeswarm.p2p.protocol.messages import GossipDigest, Grant, Heartbeat, Message, Update

Record = TypeVar("Record", bound=msgspec.Struct)


def without_extensions(message: Message) -> Message:
    changes: dict[str, Any] = {}
    match message:
        case GossipDigest():
            changes = {"jobs": {job: _bare(each) for job, each in message.jobs.items()}}
            changes[EXTENSION] = None
        case Update() | Heartbeat():
            changes = {"jobs": tuple(map(_bare, message.jobs))}
        case Grant():
            changes = {"items": tuple(map(_bare, message.items))}
    return msgspec.structs.replace(message, **changes)


def _bare(record: Record) -> Record:
    return msgspec.structs.replace(record, **{EXTENSION: None})
