"""A message as one frame of bytes.

The header is the same in every version: "TS", the protocol's number, and the sender's id. So any
two peers can at least tell which of them is the older.
"""

import re
import zlib
from typing import Any, Final, cast

from treeswarm.p2p import codec
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.messages import Chunk, Fragment, Message, Piece
from treeswarm.p2p.protocol.records import PeerId

PROTOCOL: Final = 1
MAX_BYTES: Final = 8 << 20  # of a message, before and after compression
HEADER_BYTES: Final = 15
PLAIN, DEFLATED = b"\0", b"\1"
DEFLATE_FROM: Final = 1024  # Indices are spelt a bit to a byte, so large messages shrink well.

_HEADER: Final = re.compile(rb"TS.[0-9a-f]{12}", re.DOTALL)


class OtherProtocolError(MalformedError):
    def __init__(self, protocol: int) -> None:
        side = "this machine" if protocol > PROTOCOL else "that peer"
        super().__init__(
            f"a peer speaks protocol {protocol} and this one speaks {PROTOCOL}: "
            f"upgrade treeswarm on {side}"
        )


class TooLargeError(Exception):
    """A message that no peer would accept."""


def header(sender: PeerId) -> bytes:
    """The start of every frame. Alone, it is the answer to a peer of another protocol."""
    return b"TS" + bytes([PROTOCOL]) + sender.encode()


def sender_of(frame: bytes) -> PeerId | None:
    return frame[3:HEADER_BYTES].decode() if _HEADER.match(frame) else None


def encode(sender: PeerId, message: Message) -> bytes:
    body = codec.pack(message)
    if len(body) > MAX_BYTES:
        raise TooLargeError(f"a message of {len(body):,} bytes is past the limit of {MAX_BYTES:,}")
    # Compressing would slow the messages that carry bulk.
    if len(body) < DEFLATE_FROM or isinstance(message, Chunk | Fragment | Piece):
        return header(sender) + PLAIN + body
    return header(sender) + DEFLATED + zlib.compress(body, 1)


def decode(frame: bytes) -> tuple[PeerId, Message]:
    """Raises MalformedError for anything but a valid message."""
    sender = sender_of(frame)
    if sender is None:
        raise MalformedError("no header")
    if frame[2] != PROTOCOL:
        raise OtherProtocolError(frame[2])
    form, body = frame[HEADER_BYTES : HEADER_BYTES + 1], frame[HEADER_BYTES + 1 :]
    if form == DEFLATED:
        body = _inflate(body)
    elif form != PLAIN or len(body) > MAX_BYTES:
        raise MalformedError("not a message")
    return sender, codec.unpack_as(cast(Any, Message), body)


def _inflate(body: bytes) -> bytes:
    inflater = zlib.decompressobj()
    try:
        inflated = inflater.decompress(body, MAX_BYTES)
    except zlib.error as error:
        raise MalformedError(str(error)) from None
    if not inflater.eof:
        raise MalformedError("cut off, or too large")
    return inflated
