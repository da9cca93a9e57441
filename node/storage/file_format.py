"""Files that carry their own kind, version and checksum.

A file is its magic line, one byte of version, the SHA-256 of that byte and the rest, and the body.
"""

import hashlib

from treeswarm.node.errors import NodeError
from treeswarm.p2p.codec import MalformedError


def encode_file(magic: bytes, version: int, body: bytes) -> bytes:
    return magic + bytes([version]) + hashlib.sha256(bytes([version]) + body).digest() + body


def decode_file(magic: bytes, version: int, content: bytes) -> bytes:
    """The body of a file of that version, or of an earlier one.

    Raises MalformedError if it is damaged, and NodeError if it is from a later treeswarm.
    """
    rest = content.removeprefix(magic)
    found, checksum, body = rest[:1], rest[1:33], rest[33:]
    if (
        not (found and content.startswith(magic))
        or hashlib.sha256(found + body).digest() != checksum
    ):
        raise MalformedError("its checksum does not match")
    if found[0] > version:
        raise NodeError(f"it has format {found[0]}, from a later treeswarm: upgrade this one")
    return body
