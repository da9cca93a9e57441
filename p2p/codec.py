"""Typed values to msgpack and back, with integers of any size. Only data is ever decoded."""

import hashlib
from typing import Any, Final, TypeVar

import msgpack
import msgspec

BIG_INTEGER: Final = 1  # The extension type: big-endian two's complement.
# A structure's field of this name, and any after it, hold what the first release lacks. It ignores
# them, and while they are None the structure is packed just as that release packed it.
EXTENSION: Final = "extension"

Value = TypeVar("Value")


class MalformedError(Exception):
    """Bytes that do not hold what they should."""


def pack(value: object) -> bytes:
    packed: bytes = msgpack.packb(value, default=_pack_other)
    return packed


def unpack(packed: bytes) -> Any:
    """Plain data, with tuples for arrays."""
    try:
        return msgpack.unpackb(packed, use_list=False, ext_hook=_unpack_extension)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise MalformedError(str(error) or type(error).__name__) from None


def unpack_as(kind: type[Value], packed: bytes) -> Value:
    """A value of that type, with every field checked against its annotation."""
    try:
        return msgspec.convert(unpack(packed), kind, builtin_types=(bytes,))
    except (msgspec.ValidationError, OverflowError, RecursionError) as error:
        raise MalformedError(str(error)) from None


def fingerprint(value: object) -> str:
    return hashlib.blake2b(pack(value), digest_size=8).hexdigest()


def _pack_other(value: object) -> object:
    if isinstance(value, int):
        size = value.bit_length() // 8 + 1
        return msgpack.ExtType(BIG_INTEGER, value.to_bytes(size, "big", signed=True))
    if isinstance(value, msgspec.Struct):
        tag, fields = value.__struct_config__.tag, msgspec.structs.astuple(value)
        while fields[-1:] == (None,) and EXTENSION in value.__struct_fields__[: len(fields)]:
            fields = fields[:-1]
        return fields if tag is None else (tag, *fields)
    raise TypeError(f"{type(value).__name__} is not plain data")


def _unpack_extension(code: int, content: bytes) -> int:
    if code != BIG_INTEGER:
        raise ValueError(f"unknown extension type {code}")
    return int.from_bytes(content, "big", signed=True)
