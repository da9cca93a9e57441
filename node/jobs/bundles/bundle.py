"""The format of a bundle: a line of magic, one byte of version, and deflated msgpack.

It holds source text under relative names, and nothing else that could run. Any member may have
made it, so `decode` trusts nothing, and `encode` makes only what `decode` takes.
"""

import hashlib
import re
import unicodedata
import zlib
from typing import Annotated, Final

import msgspec
from msgspec import Meta

from treeswarm.node.jobs.traits import Traits
from treeswarm.p2p import codec
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.records import MAX_CODE_BYTES, Name

MAGIC: Final = b"treeswarm bundle\n"
VERSION: Final = 1
MAX_MODULES: Final = 500
MAX_UNPACKED_BYTES: Final = 4 << 20
MAX_NAME_BYTES: Final = 240

SCRIPT_NAME: Final = re.compile(r"\w[\w .+-]{0,50}\.py", re.IGNORECASE)
_WINDOWS_DEVICE: Final = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *", re.IGNORECASE)


class LaterBundleError(MalformedError):
    """It was made by a later treeswarm."""


class File(msgspec.Struct, frozen=True, array_like=True):
    name: Annotated[str, Meta(max_length=MAX_NAME_BYTES)]  # Relative, with `/` on every system.
    text: str

    @property
    def module(self) -> str:
        return self.name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


class Bundle(msgspec.Struct, frozen=True, array_like=True):
    family: Name
    traits: Traits
    class_name: Annotated[str, Meta(max_length=MAX_NAME_BYTES)]  # Qualified, as `Outer.Inner`.
    # The file that defines the class, which is imported under a name of treeswarm's choosing;
    # or else the name of a module that does.
    home: File | Annotated[str, Meta(max_length=MAX_NAME_BYTES)]
    modules: Annotated[tuple[File, ...], Meta(max_length=MAX_MODULES)] = ()

    @property
    def files(self) -> list[File]:
        """A module may import the home file by its own name, which is then among them too."""
        home = [self.home] if isinstance(self.home, File) else []
        return list(dict.fromkeys([*home, *self.modules]))


def encode(bundle: Bundle) -> bytes:
    """Raises MalformedError, in words for the code's author."""
    if len(bundle.modules) > MAX_MODULES:
        raise MalformedError(f"it has more than {MAX_MODULES} modules")
    if len(body := codec.pack(bundle)) > MAX_UNPACKED_BYTES:
        raise MalformedError(f"it is past the limit of {MAX_UNPACKED_BYTES:,} bytes")
    content = MAGIC + bytes([VERSION]) + zlib.compress(body)
    decode(content)
    return content


def decode(content: bytes) -> Bundle:
    """Raises MalformedError."""
    if len(content) > MAX_CODE_BYTES:
        raise MalformedError(f"it is past the limit of {MAX_CODE_BYTES:,} bytes, compressed")
    rest = content.removeprefix(MAGIC)
    if not (content.startswith(MAGIC) and rest and rest[0]):
        raise MalformedError("it is not a bundle")
    if rest[0] > VERSION:
        raise LaterBundleError(f"it has format {rest[0]}, from a later treeswarm")
    bundle = codec.unpack_as(Bundle, _inflated(rest[1:]))
    _check_names(bundle)
    return bundle


def hash_of(content: bytes) -> str:
    """It names the kernel cache of this code, so nobody must be able to make another with it."""
    return hashlib.sha256(content).hexdigest()


def _inflated(deflated: bytes) -> bytes:
    inflater = zlib.decompressobj()
    try:
        body = inflater.decompress(deflated, MAX_UNPACKED_BYTES + 1)
    except zlib.error as error:
        raise MalformedError(str(error)) from None
    if len(body) > MAX_UNPACKED_BYTES:
        raise MalformedError(f"it is past the limit of {MAX_UNPACKED_BYTES:,} bytes")
    if not inflater.eof or inflater.unused_data:
        raise MalformedError("it does not end where it should")
    return body


def _check_names(bundle: Bundle) -> None:
    home = bundle.home
    for name in [bundle.class_name] if isinstance(home, File) else [bundle.class_name, home]:
        if not all(map(str.isidentifier, name.split("."))):
            raise MalformedError(f"{name!r} is not a name in Python")
    if isinstance(home, File) and not SCRIPT_NAME.fullmatch(home.name):
        raise MalformedError(f"{home.name!r} is not a plain name of a Python file")
    for name in (each.name for each in bundle.modules):
        parts = name.removesuffix(".py").split("/")
        if not (name.endswith(".py") and all(map(str.isidentifier, parts))):
            raise MalformedError(f"{name!r} is not the relative name of a module's file")
    for name in (each.name for each in bundle.files):
        is_device = any(map(_WINDOWS_DEVICE.fullmatch, name.partition(".")[0].split("/")))
        if is_device or len(name.encode()) > MAX_NAME_BYTES:
            raise MalformedError(f"{name!r} cannot be a file's name on every system")
    _check_distinct([each.name for each in bundle.files])
    _check_distinct([each.module for each in bundle.modules])


def _check_distinct(names: list[str]) -> None:
    """Some file systems take no heed of case, or of how an accent is encoded."""
    seen: set[str] = set()
    for name in names:
        if (folded := unicodedata.normalize("NFKC", name).casefold()) in seen:
            raise MalformedError(f"two of its files are called {name!r}")
        seen.add(folded)
