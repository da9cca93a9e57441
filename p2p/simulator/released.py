"""The stand-in for a peer of the first release: its messages, in and out, lose every extension."""

from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from treeswarm.p2p.codec import EXTENSION
from treeswarm.p2p.protocol.messages import (
    CheckReply,
    CheckRequest,
    GossipDigest,
    Grant,
    Heartbeat,
    Message,
    RosterNews,
    RosterRequest,
    RosterRows,
    Update,
)

Record = TypeVar("Record", bound=msgspec.Struct)


def without_extensions(message: Message) -> Message:
    changes: dict[str, Any] = {}
    match message:
        case GossipDigest():
            changes = {"jobs": {job: _bare(each) for job, each in message.jobs.items()}}
            changes |= {"state": _bare(message.state), EXTENSION: None}
        case Update():
            states = (replace(each, state=_bare(each.state)) for each in message.peer_updates)
            changes = {"jobs": tuple(map(_bare, message.jobs)), "peer_updates": tuple(states)}
        case Heartbeat():
            changes = {"jobs": tuple(map(_bare, message.jobs)), "state": _bare(message.state)}
        case RosterNews() | RosterRequest() | RosterRows() | CheckRequest() | CheckReply():
            raise AssertionError(f"a released peer cannot read a {type(message).__name__}")
        case Grant():
            changes = {"items": tuple(map(_bare, message.items))}
    return replace(message, **changes)


def _bare(record: Record) -> Record:
    return replace(record, **{EXTENSION: None})
